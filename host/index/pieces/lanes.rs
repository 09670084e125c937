//! The test that every pair of a group gets. A vector holds several entries of the group, and meets the others one at a time.

use std::ops::Range;

use hyperblocker_kernels::plan::SIZE_BUCKETS;

use super::groups::Entry;
use super::{Ceiling, SCANNED};
use crate::base::bits::set_bits;
use crate::base::simd::{Lanes, MAX_LANES};

/// A test of pairs that gives the same verdict whichever of the two rows is in the vector.
pub trait Screen<L: Lanes> {
    /// Puts some entries in the lanes. If there are too few, the last one fills the rest.
    fn hold(&mut self, entries: Range<usize>);

    /// Calls `found` with each lane and each of `others` that pass together.
    fn meet(&self, others: Range<usize>, found: impl FnMut(usize, usize));
}

/// Tests the sketches of two predicates.
pub struct Filters<'a, L> {
    /// Those of each entry.
    sketches: &'a [[u64; SCANNED]],
    /// For each predicate, the bits that two sketches must differ in fewer than, by the size of either value.
    limits: &'a [[u8; SIZE_BUCKETS]],
    held: [L; SCANNED],
    held_limits: [L; SCANNED],
}

/// Tests the ceiling of a sum.
pub struct Gains<'a, L> {
    ceiling: &'a Ceiling,
    entries: &'a [Entry],
    records: &'a [u64],
    width: usize,
    terms: Vec<HeldTerm<L>>,
    /// The most that each held entry can gain from another and still fall short.
    too_few: L,
}

struct HeldTerm<L> {
    word: L,
    equal_gain: L,
    /// The bits that the words must differ in fewer than, and the gain, for each step.
    steps: [[L; 2]; 2],
}

impl<'a, L: Lanes> Filters<'a, L> {
    #[inline(always)]
    pub fn new(sketches: &'a [[u64; SCANNED]], limits: &'a [[u8; SIZE_BUCKETS]]) -> Self {
        Self { sketches, limits, held: [L::splat(0); SCANNED], held_limits: [L::splat(0); SCANNED] }
    }
}

impl<L: Lanes> Screen<L> for Filters<'_, L> {
    #[inline(always)]
    fn hold(&mut self, entries: Range<usize>) {
        let held = &self.sketches[entries];
        for (at, limits) in self.limits.iter().enumerate().take(SCANNED) {
            let sketch = |lane: usize| held[lane.min(held.len() - 1)][at];
            self.held[at] = L::from_fn(sketch);
            self.held_limits[at] = L::from_fn(|lane| limits[sketch(lane) as usize % SIZE_BUCKETS].into());
        }
    }

    #[inline(always)]
    fn meet(&self, others: Range<usize>, mut found: impl FnMut(usize, usize)) {
        let step = u64::BITS as usize / L::COUNT;
        for (sketches, first) in self.sketches[others.clone()].chunks(step).zip(others.step_by(step)) {
            let mut passed = 0;
            for sketch in sketches.iter().rev() {
                let first_excess = differing(self.held[0], sketch[0]).sub(self.held_limits[0]);
                let second_excess = differing(self.held[1], sketch[1]).sub(self.held_limits[1]);
                passed = passed << L::COUNT | first_excess.and(second_excess).less_bits(L::splat(0));
            }
            for bit in set_bits(passed) {
                found(bit as usize % L::COUNT, first + bit as usize / L::COUNT);
            }
        }
    }
}

impl<'a, L: Lanes> Gains<'a, L> {
    /// Each member has a record of `width` words.
    #[inline(always)]
    pub fn new(ceiling: &'a Ceiling, entries: &'a [Entry], records: &'a [u64], width: usize) -> Self {
        let mut terms = Vec::new();
        for [looser, tighter] in &ceiling.steps {
            let steps = [
                [L::splat(looser.below.into()), L::splat(looser.gain.into())],
                [L::splat(tighter.below.into()), L::splat(tighter.gain.into())],
            ];
            terms.push(HeldTerm { word: L::splat(0), equal_gain: L::splat(0), steps });
        }
        Self { ceiling, entries, records, width, terms, too_few: L::splat(0) }
    }

    #[inline(always)]
    fn record(&self, entry: &Entry) -> &'a [u64] {
        &self.records[entry.member as usize * self.width..][..self.width]
    }
}

impl<L: Lanes> Screen<L> for Gains<'_, L> {
    #[inline(always)]
    fn hold(&mut self, entries: Range<usize>) {
        let held = &self.entries[entries];
        let records: [_; MAX_LANES] =
            std::array::from_fn(|lane| self.record(&held[lane.min(held.len() - 1)]));
        let ceiling = self.ceiling;
        for (at, term) in self.terms.iter_mut().enumerate() {
            term.word = L::from_fn(|lane| records[lane][at]);
            term.equal_gain = L::from_fn(|lane| ceiling.gain(records[lane], at + 1).into());
        }
        self.too_few =
            L::from_fn(|lane| (ceiling.needed - i64::from(ceiling.gain(records[lane], 0)) - 1) as u64);
    }

    #[inline(always)]
    fn meet(&self, others: Range<usize>, mut found: impl FnMut(usize, usize)) {
        let step = u64::BITS as usize / L::COUNT;
        for (entries, first) in self.entries[others.clone()].chunks(step).zip(others.step_by(step)) {
            let mut passed = 0;
            for entry in entries.iter().rev() {
                let record = self.record(entry);
                let mut total = L::splat(self.ceiling.gain(record, 0).into());
                for (term, &word) in self.terms.iter().zip(record) {
                    let bits = differing(term.word, word);
                    let [[looser, looser_gain], [tighter, tighter_gain]] = term.steps;
                    let stepped =
                        bits.less(looser).and(looser_gain).add(bits.less(tighter).and(tighter_gain));
                    total = total.add(stepped.add(bits.less(L::splat(1)).and(term.equal_gain)));
                }
                passed = passed << L::COUNT | self.too_few.less_bits(total);
            }
            for bit in set_bits(passed) {
                found(bit as usize % L::COUNT, first + bit as usize / L::COUNT);
            }
        }
    }
}

/// The bits in which each lane differs from a word, without those in which a sketch has its size.
#[inline(always)]
fn differing<L: Lanes>(held: L, word: u64) -> L {
    held.xor(L::splat(word)).and(L::splat(!(SIZE_BUCKETS as u64 - 1))).count_ones()
}
