//! A ceiling on a sum of evidence, from one word for each term of each row.
//!
//! The word is the sketch of the term's value, or else a hash of it. The more bits two words differ in, the fewer levels can
//! hold, so that number bounds the term's weight. A pair whose ceiling is under the threshold is rejected unread.

use hyperblocker_kernels::formula::{self, Weight};
use hyperblocker_kernels::plan::Operand;

use super::records::Word;
use crate::base::ids::PredicateId;
use crate::encode::Encoded;
use crate::index::{ByRole, Role};

/// Weights are rounded up to whole units, of which the largest has about this many.
const UNITS: i64 = 1000;
/// The numbers of bits that two words can differ in.
pub const DISTANCES: usize = u64::BITS as usize + 1;
/// The gains that a word of a record holds.
const GAINS_IN_WORD: usize = 4;
/// In the millionths of a rarity.
const HALF_BIT: u32 = 500_000;

/// Each term has its least weight, and gains more where its words differ in few bits, or in none. A row with a missing value
/// also gains what that weighs beyond the least.
pub struct Ceiling {
    pub sum: PredicateId,
    pub terms: Vec<TermCeiling>,
    /// For each term, the two steps by which its weight rises before the words are equal.
    pub(super) steps: Vec<[Step; 2]>,
    /// For each term, what a row brings to it.
    gains: Vec<RowGains>,
    /// The units that the gains must add up to.
    pub(super) needed: i64,
}

/// All its weights are in millionths.
pub struct TermCeiling {
    pub word: Word,
    /// By the number of differing bits, the most that the term weighs, but for the levels below. It never rises.
    pub weights: [i64; DISTANCES],
    /// The most that it weighs under a level that needs the value to be missing.
    pub missing: i64,
    /// A level that needs equal values and grows with their rarity, with its columns of rarities and its greatest weight.
    pub equal: Option<(Weight, ByRole<Operand>, i64)>,
}

/// A pair whose words differ in fewer than `below` bits gains so many units.
#[derive(Clone, Copy)]
pub struct Step {
    pub below: u32,
    pub gain: u32,
}

/// The units that one term gains, by what one row has.
struct RowGains {
    /// If its value is missing.
    missing: u64,
    /// If the other row's word is equal: for each half bit of rarity, the gain at its upper end.
    equal: [u16; 128],
}

impl RowGains {
    fn new(term: &TermCeiling, unit: i64) -> Self {
        let gain = |weight: i64, over: usize| (units(weight, unit) - units(term.weights[over], unit)).max(0);
        let equal = std::array::from_fn(|step| {
            let rare = term.equal.map(|(weight, _, most)| weight.at(HALF_BIT * (step as u32 + 1)).min(most));
            gain(rare.unwrap_or(i64::MIN).max(term.weights[0]), 1) as u16
        });
        Self { missing: gain(term.missing, DISTANCES - 1) as u64, equal }
    }
}

impl Ceiling {
    /// `least` is what `terms` must add up to, if the sum's other terms are at their greatest.
    pub fn new(sum: PredicateId, terms: Vec<TermCeiling>, least: i64) -> Self {
        let weights = terms.iter().flat_map(|term| {
            term.weights.into_iter().chain([term.missing]).chain(term.equal.map(|(.., most)| most))
        });
        let unit = weights.map(i64::abs).max().unwrap_or(0) / UNITS + 1;
        let steps_of = |term: &TermCeiling| {
            let weights = term.weights.map(|weight| units(weight, unit));
            let end = |from: usize| weights.iter().rposition(|&weight| weight > weights[from]).unwrap_or(0);
            // If there are more levels, the tightest share a step.
            let loosest = end(DISTANCES - 1).max(1);
            let next = end(loosest).max(1);
            [(loosest, weights[loosest] - weights[DISTANCES - 1]), (next, weights[1] - weights[loosest])]
                .map(|(last, gain)| Step { below: last as u32 + 1, gain: gain as u32 })
        };
        let lowest: i64 = terms.iter().map(|term| units(term.weights[DISTANCES - 1], unit)).sum();
        Self {
            sum,
            steps: terms.iter().map(steps_of).collect(),
            gains: terms.iter().map(|term| RowGains::new(term, unit)).collect(),
            terms,
            needed: units(least, unit) - lowest,
        }
    }

    /// The words that a row's gains take in its record.
    pub(super) fn gain_words(&self) -> usize {
        (self.terms.len() + 1).div_ceil(GAINS_IN_WORD)
    }

    /// Writes the gains of some rows, from `first` on: that of their missing values, and then each term's for equal words.
    /// Each of `records` ends with the words for those.
    pub(super) fn write_gains(
        &self,
        encoded: &Encoded,
        role: Role,
        first: usize,
        records: &mut [u64],
        width: usize,
    ) {
        let start = width - self.gain_words();
        for ((place, term), gains) in (1..).zip(&self.terms).zip(&self.gains) {
            let ids = &encoded.ids(term.word.operands[role])[first..];
            let rarities = term.equal.map(|(_, rarities, _)| &encoded.ids(rarities[role])[first..]);
            for (at, (record, id)) in records.chunks_exact_mut(width).zip(ids).enumerate() {
                let rarity = rarities.map_or(0, |rarities| formula::rarity((rarities[at], rarities[at])));
                let own =
                    if id.is_present() { u64::from(gains.equal[(rarity / HALF_BIT) as usize]) } else { 0 };
                record[start] += if id.is_present() { 0 } else { gains.missing };
                record[start + place / GAINS_IN_WORD] |= own << (16 * (place % GAINS_IN_WORD));
            }
        }
    }

    /// The gain at some place in a row's record.
    #[inline(always)]
    pub(super) fn gain(&self, record: &[u64], place: usize) -> u32 {
        u32::from(
            (record[record.len() - self.gain_words() + place / GAINS_IN_WORD]
                >> (16 * (place % GAINS_IN_WORD))) as u16,
        )
    }

    /// Whether the sum may reach its threshold, given two rows' records.
    #[inline(always)]
    pub(super) fn admits(&self, ours: &[u64], theirs: &[u64]) -> bool {
        let mut total = self.gain(ours, 0) + self.gain(theirs, 0);
        for (term, steps) in self.steps.iter().enumerate() {
            let differing = Word::differing(ours[term], theirs[term]);
            total += u32::from(differing == 0) * self.gain(ours, term + 1);
            total += steps.iter().map(|step| u32::from(differing < step.below) * step.gain).sum::<u32>();
        }
        i64::from(total) >= self.needed
    }
}

/// Rounded up.
fn units(weight: i64, unit: i64) -> i64 {
    -(-weight).div_euclid(unit)
}
