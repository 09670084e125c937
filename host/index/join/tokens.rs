//! A join for sets under a loose threshold, where no signature is selective. It counts the tokens that each pair shares, for
//! one set against a tile of 512. The tile has a row of bits for each token, and the rows of the set's tokens are added up
//! eight at a time (Harley and Seal). The measure itself decides the pairs that share enough.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::sliced::{MEMBERS, Row, VECTORS, WORDS, add_one, add_two};
use super::{Found, Join, JoinInput, JoinPrices, by_length};
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::{Kernel, Lanes};
use crate::index::{Bounds, ByRole, Role};

/// The sets that meet a tile between two reports of progress.
const BATCH: usize = 1 << 8;
/// The rows that are added at a time, and the bits of the counters that this fills.
const GROUP: usize = 8;
const LOW_BITS: usize = 3;

pub struct Tokens {
    bounds: Bounds,
    /// The mean tokens that the scan reads for a pair; none for one whose sizes are too far apart.
    scanned: f64,
    /// About how many distinct tokens there are.
    vocabulary: f64,
}

struct Tile {
    /// For each token, its row. The first row is empty, and the last index stands for all later tokens.
    index: Vec<u32>,
    rows: Vec<Row>,
}

impl Tokens {
    pub fn new(bounds: &Bounds, sample: &[ValueId]) -> Self {
        let values = &*bounds.sizes.values;
        let sizes = sample.iter().map(|&id| values.length(id));
        let near = sizes.clone().zip(sizes.rev()).filter(|&(x, y)| bounds.shared(x, y).is_some());
        let scanned = near.map(|(x, _)| f64::from(x) + 12.0).sum::<f64>() / sample.len().max(1) as f64;
        let last = sample.iter().filter_map(|&id| values.wide_value(id).symbols.last()).max();
        Self { bounds: bounds.clone(), scanned, vocabulary: last.map_or(0.0, |&last| last.into()) }
    }
}

impl Tile {
    fn new<'a>(sets: impl Iterator<Item = &'a [u32]> + Clone) -> Self {
        let last = sets.clone().filter_map(<[u32]>::last).max().map_or(0, |&token| token as usize);
        let mut tile = Self { index: vec![0; last + 2], rows: vec![Row::default()] };
        for (member, set) in sets.enumerate() {
            for &token in set {
                let row = &mut tile.index[token as usize];
                if *row == 0 {
                    *row = tile.rows.len() as u32;
                    tile.rows.push(Row::default());
                }
                tile.rows[*row as usize].flip(member);
            }
        }
        tile
    }
}

impl Join for Tokens {
    fn name(&self) -> &'static str {
        "tokens in tiles"
    }

    fn prices(&self) -> JoinPrices {
        let Bounds { sizes, measure, threshold, .. } = &self.bounds;
        JoinPrices {
            block: 30_000.0 + 0.3 * self.vocabulary,
            row: 80.0 + 8.0 * sizes.mean + 0.3 * self.vocabulary / MEMBERS as f64,
            pair: 0.006 * self.scanned,
            comparison: (measure.cost)(sizes.mean as u32, sizes.mean as u32, *threshold),
        }
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        let Bounds { sizes, measure, threshold, first, .. } = &self.bounds;
        let values = &*sizes.values;
        let is_self_join = input.probes.is_none();
        let probes = input.probes.unwrap_or(input.candidates);
        // The longer list fills the tiles, and the other streams past each.
        let tiles_probes = probes.len() > input.candidates.len();
        let [tiled_ids, streamed_ids] =
            if tiles_probes { [probes, input.candidates] } else { [input.candidates, probes] };
        let roles = |tiled, streamed| match tiles_probes {
            true => ByRole { probe: tiled, candidate: streamed },
            false => ByRole { probe: streamed, candidate: tiled },
        };
        let tiled = Vec::from_iter(by_length(values, tiled_ids).into_iter().flat_map(|same| same.members));
        let streamed = by_length(values, streamed_ids);
        let comparisons = AtomicU64::new(0);
        parallel::try_each(tiled.chunks(MEMBERS).enumerate(), |(number, members)| {
            let tile = Tile::new(
                members.iter().map(|&member| values.wide_value(tiled_ids[member as usize]).symbols),
            );
            let tiled_sizes =
                Vec::from_iter(members.iter().map(|&member| values.length(tiled_ids[member as usize])));
            let mut scratch = Vec::new();
            // Within one list, a set meets those that come after it in the order of sizes.
            let mut place = 0;
            for same in &streamed {
                let wanted = if is_self_join {
                    (number * MEMBERS + members.len()).saturating_sub(place)
                } else {
                    usize::MAX
                };
                let sets = &same.members[..same.members.len().min(wanted)];
                if sets.is_empty() {
                    break;
                }
                let first_place = place;
                place += same.members.len();
                let needed = |size| {
                    let ByRole { probe, candidate } = roles(size, same.length);
                    self.bounds.shared(probe, candidate)
                };
                let Some(goals) = Goals::new(&tiled_sizes, same.length, needed) else { continue };
                let mut high = vec![Row::default(); goals.bits.len() - LOW_BITS];
                scratch.resize(
                    (measure.scratch)(same.length.max(tiled_sizes[members.len() - 1]), Some(*threshold)),
                    0,
                );
                for (first_place, sets) in (first_place..).step_by(BATCH).zip(sets.chunks(BATCH)) {
                    let mut pairs = Vec::new();
                    for (place, &set) in (first_place..).zip(sets) {
                        let tokens = values.wide_value(streamed_ids[set as usize]).symbols;
                        let passed =
                            input.isa.run(Count { tile: &tile, tokens, goals: &goals, high: &mut high });
                        for (word, bits) in passed.0.into_iter().enumerate() {
                            let at = set_bits(bits).map(|bit| 64 * word + bit as usize);
                            let later = at.filter(|at| !is_self_join || number * MEMBERS + at > place);
                            pairs.extend(later.map(|at| roles(members[at], set)));
                        }
                    }
                    comparisons.fetch_add(pairs.len() as u64, Relaxed);
                    pairs.retain(|pair| {
                        let ids = ByRole {
                            probe: probes[pair.probe as usize],
                            candidate: input.candidates[pair.candidate as usize],
                        };
                        (measure.holds_by_ids)(
                            values,
                            if *first == Role::Probe {
                                (ids.probe, ids.candidate)
                            } else {
                                (ids.candidate, ids.probe)
                            },
                            *threshold,
                            &mut scratch,
                        )
                    });
                    found(&pairs, 0.0)?;
                }
            }
            found(&[], members.len() as f64 / tiled.len() as f64)
        })?;
        Ok(comparisons.into_inner())
    }
}

/// What each member must share with a set of one size.
struct Goals {
    /// Sliced into as many bits as the size has, from the lowest.
    bits: Vec<Row>,
    /// The members that can pass at all.
    possible: Row,
}

impl Goals {
    /// `None` if no member of these `sizes` can pass.
    fn new(sizes: &[u32], size: u32, needed: impl Fn(u32) -> Option<u32>) -> Option<Self> {
        let bits = LOW_BITS.max(size.ilog2() as usize + 1);
        let mut goals = Self { bits: vec![Row::default(); bits], possible: Row::default() };
        let mut end = 0;
        for same in sizes.chunk_by(|a, b| a == b) {
            end += same.len();
            let Some(needed) = needed(same[0]) else { continue };
            let [before, through] = [end - same.len(), end].map(Row::of_first);
            let rows = goals
                .bits
                .iter_mut()
                .enumerate()
                .filter(|(bit, _)| needed >> bit & 1 != 0)
                .map(|(_, row)| row);
            for row in rows.chain([&mut goals.possible]) {
                (0..WORDS).for_each(|word| row.0[word] |= through.0[word] & !before.0[word]);
            }
        }
        (goals.possible.0 != [0; WORDS]).then_some(goals)
    }
}

/// Finds the members that share enough of some tokens.
struct Count<'a> {
    tile: &'a Tile,
    tokens: &'a [u32],
    goals: &'a Goals,
    /// Room for the bits of the counters above the lowest.
    high: &'a mut [Row],
}

impl Kernel for Count<'_> {
    type Output = Row;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Row {
        let Self { tile, tokens, goals, high } = self;
        let zero = L::splat(0);
        let mut low = [[zero; LOW_BITS]; VECTORS];
        high.fill(Row::default());
        for group in tokens.chunks(GROUP) {
            let mut rows = [&tile.rows[0]; GROUP];
            for (row, &token) in rows.iter_mut().zip(group) {
                *row = &tile.rows[tile.index[(token as usize).min(tile.index.len() - 1)] as usize];
            }
            for (vector, [ones, twos, fours]) in low[..WORDS / L::COUNT].iter_mut().enumerate() {
                let mut carries = [zero; GROUP / 2];
                for (carry, two) in carries.iter_mut().zip(rows.as_chunks::<2>().0) {
                    *carry = add_two(ones, two[0].vector(vector), two[1].vector(vector));
                }
                let first = add_two(twos, carries[0], carries[1]);
                let second = add_two(twos, carries[2], carries[3]);
                let mut carry = add_two(fours, first, second);
                for bit in high.iter_mut() {
                    let mut sum: L = bit.vector(vector);
                    carry = add_one(&mut sum, carry);
                    sum.write(&mut bit.0[vector * L::COUNT..]);
                }
            }
        }
        let mut passed = Row::default();
        for (vector, low) in low[..WORDS / L::COUNT].iter().enumerate() {
            // From the lowest bit up, whether the count so far is at least the goal so far.
            let mut reaches = zero.not();
            for (bit, goal) in goals.bits.iter().enumerate() {
                let count = if bit < LOW_BITS { low[bit] } else { high[bit - LOW_BITS].vector(vector) };
                reaches = count.or_else(count.xor(goal.vector(vector)), reaches);
            }
            reaches.and(goals.possible.vector(vector)).write(&mut passed.0[vector * L::COUNT..]);
        }
        passed
    }
}
