//! A join for few edits, by deletion neighbourhoods (FastSS, Bocek et al. 2007).
//!
//! No pair is lost: an edit script of cost at most `k` deletes the substituted and the surplus characters of
//! each text, at most `k` from the longer, and what is left of the two is equal. So every way to delete
//! `t ≤ k` characters from the longer texts is hashed, and met with the ways to cut shorter texts to the
//! same length. A pair comes out once, because only the deletions of its first script report it. A swap of two
//! neighbours deletes one of them from each text, as a substitution does, so the same neighbourhoods cover it.
//!
//! The hashes are joined by radix partitioning, so that each table stays in cache.

mod hashing;
mod matching;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashing::{Packing, SOURCE_BITS, Source, Texts};
use hyperblocker_kernels::measure::Symbol;
use matching::{Checker, Table};

use super::{Direction, EqualLengths, Found, Join, JoinInput, JoinPrices, SameLength};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::sizes::Sizes;
use crate::index::Bounds;

/// Texts that are longer, or that allow more edits, have too many neighbours. They are compared pair by pair.
const LONGEST: usize = 48;
const MOST_EDITS: usize = 3;
/// The nanoseconds that deciding a pair whose hashes have met takes.
const COMPARISON: f64 = 50.0;

pub struct Deletions {
    bounds: Bounds,
    /// Whether a swap is one edit.
    has_swaps: bool,
    /// The mean number of hashes for a value.
    hashes: f64,
}

impl Deletions {
    pub fn new(bounds: &Bounds, sample: &[ValueId]) -> Self {
        let hashes = |&id: &ValueId| {
            let length = bounds.sizes.values.length(id);
            let edits =
                Some(edits_for(bounds, length)).filter(|&edits| is_hashed(length, edits)).unwrap_or(0);
            // The ways to delete `t` characters are hashed once as the longer text and `edits - t` times as the shorter.
            let ways = |t: u32| {
                (0..t).map(|at| f64::from(length.saturating_sub(at)) / f64::from(at + 1)).product::<f64>()
            };
            (0..=edits).map(|t| ways(t) * f64::from(edits - t + 1)).sum::<f64>()
        };
        Self {
            bounds: bounds.clone(),
            has_swaps: bounds.has_swaps(),
            hashes: sample.iter().map(hashes).sum::<f64>() / sample.len().max(1) as f64,
        }
    }
}

/// The edits that a text of this length allows with one that is no longer.
fn edits_for(bounds: &Bounds, length: u32) -> u32 {
    bounds.own_edits(length, length).unwrap_or(0).min(length)
}

fn is_hashed(length: u32, edits: u32) -> bool {
    length as usize <= LONGEST && edits as usize <= MOST_EDITS
}

impl Join for Deletions {
    fn name(&self) -> &'static str {
        "deletion neighbourhoods"
    }

    fn prices(&self) -> JoinPrices {
        JoinPrices { block: 60_000.0, row: 60.0 + 15.0 * self.hashes, pair: 0.0, comparison: COMPARISON }
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        let values = &*self.bounds.sizes.values;
        input.by_longer(values, |direction, share| {
            let (mut comparisons, rows) = (0, direction.longer.ids.len() as f64);
            for longer in &direction.longer.by_length {
                let edits = edits_for(&self.bounds, longer.length);
                let longest = longer.length - u32::from(direction.equal == EqualLengths::None);
                let is_near =
                    |shorter: &&SameLength| (longer.length - edits..=longest).contains(&shorter.length);
                let shorter = direction.shorter.by_length.iter().filter(is_near).collect();
                let share = share * longer.members.len() as f64 / rows;
                let job = OneLength { join: self, direction, longer, shorter, edits, share, found };
                comparisons += match is_hashed(longer.length, edits) {
                    false => job.pair_by_pair()?,
                    true if values.is_narrow() => job.by_hashes(|id| values.narrow_value(id).symbols)?,
                    true => job.by_hashes(|id| values.wide_value(id).symbols)?,
                };
            }
            Ok(comparisons)
        })
    }
}

/// The pairs whose longer text has one length.
struct OneLength<'a> {
    join: &'a Deletions,
    direction: &'a Direction<'a>,
    longer: &'a SameLength,
    shorter: Vec<&'a SameLength>,
    edits: u32,
    share: f64,
    found: Found<'a>,
}

/// The entries that one thread has made, by bucket.
type Buckets = Vec<Vec<u64>>;

impl<'a> OneLength<'a> {
    fn pair_by_pair(&self) -> Result<u64> {
        let Bounds { sizes, measure, threshold, .. } = &self.join.bounds;
        let direction = self.direction;
        let comparisons = AtomicU64::new(0);
        parallel::try_each(&self.longer.members, |&longer| {
            let x = direction.longer.ids[longer as usize];
            let mut scratch = vec![0; (measure.scratch)(self.longer.length, Some(*threshold))];
            let is_taken = |same: &SameLength, shorter: u32| {
                direction.equal != EqualLengths::Earlier
                    || same.length < self.longer.length
                    || shorter < longer
            };
            let others = self
                .shorter
                .iter()
                .flat_map(|same| same.members.iter().filter(move |&&shorter| is_taken(same, shorter)));
            let each = (measure.cost_alone)(self.longer.length, self.longer.length, *threshold) / COMPARISON;
            comparisons.fetch_add(each.ceil() as u64 * others.clone().count() as u64, Relaxed);
            let near = others.filter(|&&shorter| {
                (measure.holds_by_ids)(
                    &sizes.values,
                    (x, direction.shorter.ids[shorter as usize]),
                    *threshold,
                    &mut scratch,
                )
            });
            let pairs: Vec<_> = near.map(|&shorter| direction.pair(longer, shorter)).collect();
            (self.found)(&pairs, self.share / self.longer.members.len() as f64)
        })?;
        Ok(comparisons.into_inner())
    }

    fn by_hashes<S: Symbol + Send + Sync + 'a>(
        &self,
        text: impl Fn(ValueId) -> &'a [S] + Sync,
    ) -> Result<u64> {
        let is_self_join = self.direction.equal == EqualLengths::Earlier;
        let others = self.shorter.iter().filter(|same| !is_self_join || same.length < self.longer.length);
        let lists = [(self.longer, self.direction.longer.ids)]
            .into_iter()
            .chain(others.map(|&same| (same, self.direction.shorter.ids)));
        let texts = parallel::map(lists, |(same, ids)| {
            let mut symbols = Vec::with_capacity(same.members.len() * same.length as usize);
            same.members.iter().for_each(|&member| symbols.extend_from_slice(text(ids[member as usize])));
            Texts { same, symbols }
        });
        let mut comparisons = 0;
        for deleted in 0..=self.edits {
            // The first source is the longer texts.
            let left = self.longer.length - deleted;
            let sources = texts
                .iter()
                .filter_map(|texts| Some(Source::new(texts, texts.same.length.checked_sub(left)?)));
            let sources: Vec<_> = sources.collect();
            if is_self_join || sources.len() > 1 {
                comparisons += self.meet(&sources, if deleted == self.edits { self.share } else { 0.0 })?;
            }
        }
        Ok(comparisons)
    }

    /// Finds the pairs whose first script leaves what these sources do.
    fn meet<S: Symbol + Sync>(&self, sources: &[Source<S>], share: f64) -> Result<u64> {
        let bits = |most: Option<usize>| most.unwrap_or(0).next_power_of_two().ilog2();
        let deletion_bits = bits(sources.iter().map(|source| source.deletions.len()).max());
        let text_bits = bits(sources.iter().map(|source| source.texts.same.members.len()).max());
        let packing =
            Packing { deletion_bits, hash_mask: u64::MAX << (text_bits + deletion_bits + SOURCE_BITS) };
        let buckets =
            sources.iter().map(Source::hashes).sum::<usize>().div_ceil(Sizes::current().bucket_hashes);
        let (passes, comparisons) = (buckets.div_ceil(Sizes::current().buckets_at_once), AtomicU64::new(0));
        for pass in parallel::ranges(buckets, buckets.div_ceil(passes)) {
            let threads = rayon::current_num_threads().min(pass.len());
            let tasks = sources.iter().enumerate().flat_map(|(number, source)| {
                let texts = source.texts.same.members.len();
                parallel::ranges(texts, texts.div_ceil(threads)).map(move |texts| (number, source, texts))
            });
            let filled: Vec<(usize, Buckets)> = parallel::map(tasks, |(number, source, texts)| {
                let expected = texts.len() * source.deletions.len() / buckets;
                let mut filled: Buckets =
                    pass.clone().map(|_| Vec::with_capacity(expected + expected / 8 + 8)).collect();
                source.hash(texts, |text, deletion, hash| {
                    // The high half picks the bucket, and the low half is what its table goes by.
                    let wide = u128::from(hash) * buckets as u128;
                    if let Some(bucket) = filled.get_mut(((wide >> 64) as usize).wrapping_sub(pass.start)) {
                        bucket.push(packing.pack(wide as u64, number, text, deletion));
                    }
                });
                (number, filled)
            });
            parallel::try_each(parallel::ranges(pass.len(), 8), |range| {
                let (mut table, done) = (Table::default(), share * range.len() as f64 / buckets as f64);
                let mut checker = Checker {
                    job: self,
                    sources,
                    packing,
                    meetings: Vec::new(),
                    pairs: Vec::new(),
                    comparisons: 0,
                };
                for bucket in range {
                    let of = |is_longer: bool| {
                        filled
                            .iter()
                            .filter(move |(source, _)| (*source == 0) == is_longer)
                            .map(move |(_, buckets)| &buckets[bucket][..])
                    };
                    table.join(
                        of(true),
                        of(false),
                        self.direction.equal == EqualLengths::Earlier,
                        &mut checker,
                    )?;
                }
                checker.check()?;
                comparisons.fetch_add(checker.comparisons, Relaxed);
                (self.found)(&checker.pairs, done)
            })?;
        }
        Ok(comparisons.into_inner())
    }
}
