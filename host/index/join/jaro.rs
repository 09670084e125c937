//! A join for the Jaro and Jaro-Winkler similarities, with bit-parallel matching and a shorter text in each lane.
//!
//! A lane holds a bit for each position of its pattern. Each character of the longer text takes the first
//! free position, within its window, that has the same character. The window depends only on the longer
//! length, so all lanes share it. A second pass counts the matches that are in order.
//!
//! No pair is lost: lengths and match counts only reject a pair if it would fail even with no
//! transposition and the longest prefix that its first characters allow. The rest are decided exactly.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::{Symbol, least};
use hyperblocker_kernels::measures::jaro_winkler::{fraction, reach};

use super::{Direction, EqualLengths, Found, Join, JoinInput, JoinPrices, SameLength};
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::{Kernel, Lanes, MAX_LANES};
use crate::index::{Bounds, ByRole};

/// The patterns that are matched at once.
const WIDTH: usize = 2 * MAX_LANES;
/// Longer patterns are compared pair by pair.
const MOST_WORDS: usize = 6;
/// The texts between two checks for cancellation.
const TEXTS: usize = 1 << 12;

pub struct JaroLanes {
    bounds: Bounds,
    /// The most characters of a common prefix that earn a bonus.
    most_prefix: u32,
    /// The mean nanoseconds for a pair.
    pair: f64,
}

impl JaroLanes {
    pub fn new(bounds: &Bounds, most_prefix: u32, sample: &[ValueId]) -> Self {
        let lengths = sample.iter().map(|&id| bounds.sizes.values.length(id));
        let cost = |(x, y): (u32, u32)| match x.min(y).div_ceil(64) {
            _ if bounds.shared(x, y).is_none() => 0.0,
            words if words as usize > MOST_WORDS => (bounds.measure.cost)(x, y, bounds.threshold),
            words => 0.5 + 0.2 * f64::from(words) * f64::from(x.max(y)),
        };
        let pair = lengths.clone().zip(lengths.rev()).map(cost).sum::<f64>() / sample.len().max(1) as f64;
        Self { bounds: bounds.clone(), most_prefix, pair }
    }
}

impl Join for JaroLanes {
    fn name(&self) -> &'static str {
        "matching in lanes"
    }

    fn prices(&self) -> JoinPrices {
        let mean = self.bounds.sizes.mean;
        JoinPrices { block: 20_000.0, row: 300.0 + mean * mean, pair: self.pair, comparison: 8.0 }
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        let values = &*self.bounds.sizes.values;
        input.by_longer(values, |direction, share| {
            let members = direction
                .shorter
                .by_length
                .iter()
                .flat_map(|same| same.members.iter().map(|&member| (same.length, member)));
            let (patterns, comparisons): (Vec<(u32, u32)>, _) = (members.collect(), AtomicU64::new(0));
            parallel::try_each(patterns.chunks(WIDTH), |some| {
                let job = Patterns {
                    bounds: &self.bounds,
                    most_prefix: self.most_prefix,
                    values,
                    direction,
                    patterns: some,
                    found,
                };
                let counted = match values.is_narrow() {
                    true => input.isa.run(Matching { job, text: |id| values.narrow_value(id).symbols }),
                    false => input.isa.run(Matching { job, text: |id| values.wide_value(id).symbols }),
                };
                comparisons.fetch_add(counted?, Relaxed);
                found(&[], share * some.len() as f64 / patterns.len() as f64)
            })?;
            Ok(comparisons.into_inner())
        })
    }
}

/// Up to [`WIDTH`] shorter texts, to be compared with every longer one.
struct Patterns<'a> {
    bounds: &'a Bounds,
    most_prefix: u32,
    values: &'a ArchivedValues,
    direction: &'a Direction<'a>,
    /// Each one's length and member, ascending.
    patterns: &'a [(u32, u32)],
    found: Found<'a>,
}

/// A number for each lane.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Row([[u64; MAX_LANES]; 2]);

impl Row {
    fn lane(&mut self, lane: usize) -> &mut u64 {
        &mut self.0.as_flattened_mut()[lane]
    }

    /// Two neighbouring vectors, from the lane `first`.
    #[inline(always)]
    fn vectors<L: Lanes>(&self, first: usize) -> [L; 2] {
        let lanes = &self.0.as_flattened()[first..][..2 * L::COUNT];
        [L::read(lanes), L::read(&lanes[L::COUNT..])]
    }
}

/// What one length of text needs of each lane's pattern.
struct Needs {
    /// The fewest matches that can pass, if the first characters differ and if they agree.
    matches: [Row; 2],
    /// The lanes that can pass at all.
    lanes: u64,
}

impl Patterns<'_> {
    fn needs(&self, length: u32) -> Needs {
        let mut needs = Needs { matches: [Row([[u32::MAX.into(); MAX_LANES]; 2]); 2], lanes: 0 };
        let mut known = (0, [0; 2]);
        for (lane, &(own, _)) in self.patterns.iter().enumerate() {
            if own > length || (own == length && self.direction.equal == EqualLengths::None) {
                break;
            }
            let passes = |matches: u32, prefix: u32| {
                let (numerator, denominator) = fraction(own, length, matches, 0, prefix.min(matches));
                self.bounds.threshold.reached_by_wide(numerator, denominator)
            };
            if known.0 != own {
                known =
                    (own, [0, self.most_prefix].map(|prefix| least(own, |matches| passes(matches, prefix))));
            }
            needs.matches.iter_mut().zip(known.1).for_each(|(row, matches)| *row.lane(lane) = matches.into());
            needs.lanes |= u64::from(known.1[1] <= own) << lane;
        }
        needs
    }

    /// The texts that some pattern could pass with, by length.
    fn longer(&self) -> impl Iterator<Item = (&SameLength, Needs)> {
        let (shortest, longest) = (self.patterns[0].0, self.patterns[self.patterns.len() - 1].0);
        let lengths = self.direction.longer.by_length.iter().filter(move |same| same.length >= shortest);
        // A longer text never needs fewer matches.
        let all = lengths.map(|same| (same, self.needs(same.length)));
        all.take_while(move |(same, needs)| needs.lanes != 0 || same.length <= longest)
            .filter(|(_, needs)| needs.lanes != 0)
    }

    /// Whether the pair of a lane's pattern and a text is this direction's to report.
    fn is_taken(&self, lane: usize, length: u32, member: u32) -> bool {
        self.direction.equal != EqualLengths::Earlier || self.patterns[lane] < (length, member)
    }

    fn pair_by_pair(&self) -> Result<u64> {
        let (Self { bounds, values, direction, .. }, mut comparisons) = (self, 0);
        let mut scratch = vec![0; (bounds.measure.scratch)(bounds.sizes.longest(), Some(bounds.threshold))];
        for (same, needs) in self.longer() {
            for &member in &same.members {
                let lanes = set_bits(needs.lanes)
                    .map(|lane| lane as usize)
                    .filter(|&lane| self.is_taken(lane, same.length, member));
                let passing = lanes.map(|lane| self.patterns[lane].1).filter(|&shorter| {
                    comparisons += 1;
                    let ids =
                        (direction.longer.ids[member as usize], direction.shorter.ids[shorter as usize]);
                    (bounds.measure.holds_by_ids)(values, ids, bounds.threshold, &mut scratch)
                });
                (self.found)(
                    &passing.map(|shorter| direction.pair(member, shorter)).collect::<Vec<_>>(),
                    0.0,
                )?;
            }
        }
        Ok(comparisons)
    }

    /// The exact verdict, from a pair's matches and from how many of them are in order.
    #[inline(never)]
    fn passes<S: Symbol>(&self, x: &[S], y: &[S], matches: u64, in_order: u64) -> bool {
        let prefix =
            x.iter().zip(y).take(self.most_prefix as usize).take_while(|(a, b)| a == b).count() as u32;
        let (numerator, denominator) =
            fraction(x.len() as u32, y.len() as u32, matches as u32, (matches - in_order) as u32 / 2, prefix);
        self.bounds.threshold.reached_by_wide(numerator, denominator)
    }
}

struct Matching<'a, T> {
    job: Patterns<'a>,
    text: T,
}

impl<'a, S: Symbol + 'a, T: Fn(ValueId) -> &'a [S]> Kernel for Matching<'a, T> {
    type Output = Result<u64>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Result<u64> {
        match self.job.patterns[self.job.patterns.len() - 1].0.div_ceil(64) as usize {
            1 => self.compare::<L, 1>(),
            2 => self.compare::<L, 2>(),
            3 => self.compare::<L, 3>(),
            4..=MOST_WORDS => self.compare::<L, MOST_WORDS>(),
            _ => self.job.pair_by_pair(),
        }
    }
}

impl<'a, S: Symbol + 'a, T: Fn(ValueId) -> &'a [S]> Matching<'a, T> {
    #[inline(always)]
    fn compare<L: Lanes, const WORDS: usize>(&self) -> Result<u64> {
        let (job, direction) = (&self.job, self.job.direction);
        let patterns: Vec<&[S]> = job
            .patterns
            .iter()
            .map(|&(_, member)| (self.text)(direction.shorter.ids[member as usize]))
            .collect();
        let positions = Positions::<WORDS>::new(&patterns);
        let (mut pairs, mut comparisons, mut steps) = (Vec::<ByRole<u32>>::new(), 0, Vec::new());
        let least = job.bounds.threshold.approximate() as f32 - 1e-4;
        let bonus = 0.1 * job.most_prefix as f32;
        for (same, needs) in job.longer() {
            // Later characters have no pattern position in their window.
            let reach = reach(same.length as usize);
            let windows: Vec<[u64; WORDS]> =
                (0..(same.length as usize).min(64 * WORDS + reach)).map(|at| window(at, reach)).collect();
            steps.resize(windows.len(), [L::splat(0); 2]);
            for members in same.members.chunks(TEXTS) {
                for &member in members {
                    let text = (self.text)(direction.longer.ids[member as usize]);
                    for first in (0..WIDTH).step_by(2 * L::COUNT).filter(|first| needs.lanes >> first != 0) {
                        let Some(counts) = positions.count::<L, S>(text, first, &windows, &needs, &mut steps)
                        else {
                            continue;
                        };
                        for at in set_bits(counts.lanes).map(|at| at as usize) {
                            let [matches, in_order, agrees] =
                                counts.rows.each_ref().map(|row| row.0.as_flattened()[at]);
                            let (lane, shared) = (first + at, matches as f32);
                            // In floats, with a margin, and with the longest prefix that could be.
                            let jaro =
                                (shared / patterns[lane].len() as f32 + shared / text.len() as f32 + 1.0
                                    - ((matches - in_order) / 2) as f32 / shared.max(1.0))
                                    / 3.0;
                            comparisons += 1;
                            if jaro + bonus * agrees as f32 * (1.0 - jaro) >= least
                                && job.is_taken(lane, same.length, member)
                                && job.passes(patterns[lane], text, matches, in_order)
                            {
                                pairs.push(direction.pair(member, job.patterns[lane].1));
                            }
                        }
                    }
                }
                if members.len() == TEXTS || pairs.len() >= TEXTS {
                    (job.found)(&pairs, 0.0)?;
                    pairs.clear();
                }
            }
        }
        (job.found)(&pairs, 0.0).map(|()| comparisons)
    }
}

/// The positions that the character at `at` may match.
fn window<const WORDS: usize>(at: usize, reach: usize) -> [u64; WORDS] {
    let below = |end: usize, word: usize| {
        u64::MAX.checked_shl(end.saturating_sub(64 * word).min(64) as u32).map_or(u64::MAX, |above| !above)
    };
    std::array::from_fn(|word| below(at + reach + 1, word) & !below(at.saturating_sub(reach), word))
}

/// For each symbol, its positions in each lane's pattern.
struct Positions<const WORDS: usize> {
    /// By symbol, its index in `rows`. The last stands for every larger symbol.
    index: Vec<u16>,
    rows: Vec<[Row; WORDS]>,
}

/// For the lanes from some first one: the matches, those of them that are in order, and whether the
/// first characters agree.
struct Counts {
    rows: [Row; 3],
    /// The lanes that have enough matches.
    lanes: u64,
}

impl<const WORDS: usize> Positions<WORDS> {
    fn new<S: Symbol>(patterns: &[&[S]]) -> Self {
        let largest = patterns.iter().copied().flatten().max().map_or(0, |&symbol| symbol.into() as usize);
        let (mut index, mut rows) = (vec![0; largest + 2], vec![[Row::default(); WORDS]]);
        for (lane, pattern) in patterns.iter().enumerate() {
            for (at, &symbol) in pattern.iter().enumerate() {
                let index = &mut index[symbol.into() as usize];
                if *index == 0 {
                    *index = rows.len() as u16;
                    rows.push([Row::default(); WORDS]);
                }
                *rows[usize::from(*index)][at / 64].lane(lane) |= 1 << (at % 64);
            }
        }
        Self { index, rows }
    }

    #[inline(always)]
    fn of<S: Symbol>(&self, symbol: S) -> &[Row; WORDS] {
        &self.rows[usize::from(self.index[(symbol.into() as usize).min(self.index.len() - 1)])]
    }

    /// Matches a text with two vectors of patterns; `None` if none has enough matches. `steps` is room to
    /// note, for each character, 1 in the lanes where it matched.
    #[inline(always)]
    fn count<L: Lanes, S: Symbol>(
        &self,
        text: &[S],
        first: usize,
        windows: &[[u64; WORDS]],
        needs: &Needs,
        steps: &mut [[L; 2]],
    ) -> Option<Counts> {
        let (zero, one, top) = (L::splat(0), L::splat(1), L::splat(63));
        let mut taken = [[zero; 2]; WORDS];
        for ((&symbol, window), step) in text.iter().zip(windows).zip(&mut *steps) {
            // Subtracting 1 across the words finds the lowest free bit. The borrow is left over if there is none.
            let (positions, mut borrow) = (self.of(symbol), [one; 2]);
            for word in 0..WORDS {
                let positions = positions[word].vectors::<L>(first);
                for half in 0..2 {
                    let free = positions[half].and(L::splat(window[word])).and(taken[word][half].not());
                    let less = free.sub(borrow[half]);
                    taken[word][half] = taken[word][half].or(free.and(less.not()));
                    borrow[half] = less.and(free.not()).shift_right(top);
                }
            }
            *step = [borrow[0].xor(one), borrow[1].xor(one)];
        }
        let (starts, [differing, agreeing]) = (
            self.of(text[0])[0].vectors::<L>(first),
            needs.matches.each_ref().map(|row| row.vectors::<L>(first)),
        );
        let (mut counts, mut too_few) = ([[zero; 2]; 3], 0);
        for half in 0..2 {
            for taken in &taken {
                counts[0][half] = counts[0][half].add(taken[half].count_ones());
            }
            counts[2][half] = starts[half].and(one);
            let needed = agreeing[half].or_else(zero.sub(counts[2][half]), differing[half]);
            too_few |= counts[0][half].less_bits(needed) << (half * L::COUNT);
        }
        let lanes = !too_few & ((1 << (2 * L::COUNT)) - 1);
        if lanes == 0 {
            return None;
        }
        // The nth character that matched is in order if it equals the nth taken position's.
        let mut in_order = [[zero; 2]; WORDS];
        for (&symbol, &step) in text.iter().zip(&*steps) {
            let (positions, mut borrow) = (self.of(symbol), step);
            for word in 0..WORDS {
                let positions = positions[word].vectors::<L>(first);
                for half in 0..2 {
                    let (left, less) = (taken[word][half], taken[word][half].sub(borrow[half]));
                    in_order[word][half] = in_order[word][half].or(left.and(less.not()).and(positions[half]));
                    (taken[word][half], borrow[half]) =
                        (left.and(less), less.and(left.not()).shift_right(top));
                }
            }
        }
        let mut rows = [Row::default(); 3];
        for half in 0..2 {
            for in_order in &in_order {
                counts[1][half] = counts[1][half].add(in_order[half].count_ones());
            }
            for (row, counts) in rows.iter_mut().zip(&counts) {
                counts[half].write(&mut row.0.as_flattened_mut()[half * L::COUNT..]);
            }
        }
        Some(Counts { rows, lanes })
    }
}
