//! A join for few edits, by deletion neighbourhoods (FastSS, Bocek et al. 2007).
//!
//! No pair is lost: an edit script of cost at most `k` deletes the substituted and the surplus characters of
//! each text, at most `k` from the longer, and what is left of the two is equal. So every way to delete
//! `t ≤ k` characters from the longer texts is hashed, and met with the ways to cut shorter texts to the
//! same length. A pair comes out once, because only the deletions of its first script report it.
//!
//! The hashes are joined by radix partitioning, so that each table stays in cache.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::Symbol;
use hyperblocker_kernels::measures::levenshtein;

use super::{Direction, EqualLengths, Found, Join, JoinInput, JoinPrices, SameLength};
use crate::base::error::Result;
use crate::base::hash::mix;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::index::{Bounds, ByRole};

/// Texts that are longer, or that allow more edits, have too many neighbours. They are compared pair by pair.
const LONGEST: usize = 48;
const MOST_EDITS: usize = 3;
/// The hashes in a bucket, whose table then fits the second-level cache.
const BUCKET: usize = if cfg!(test) { 16 } else { 1 << 13 };
/// The buckets that are filled at once. More hashes than they hold take several passes, which bounds memory.
const BUCKETS_AT_ONCE: usize = if cfg!(test) { 4 } else { 1 << 11 };
/// The pairs that are passed on at a time.
const BATCH: usize = 1 << 11;

pub struct Deletions {
    bounds: Bounds,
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
            hashes: sample.iter().map(hashes).sum::<f64>() / sample.len().max(1) as f64,
        }
    }
}

/// The edits that a text of this length allows with one that is no longer.
fn edits_for(bounds: &Bounds, length: u32) -> u32 {
    bounds.edits(length, length).unwrap_or(0).min(length)
}

fn is_hashed(length: u32, edits: u32) -> bool {
    length as usize <= LONGEST && edits as usize <= MOST_EDITS
}

impl Join for Deletions {
    fn name(&self) -> &'static str {
        "deletion neighbourhoods"
    }

    fn prices(&self) -> JoinPrices {
        JoinPrices { block: 60_000.0, row: 60.0 + 15.0 * self.hashes, pair: 0.0, comparison: 50.0 }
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
                let job = OneLength { values, direction, longer, shorter, edits, share, found };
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
    values: &'a ArchivedValues,
    direction: &'a Direction<'a>,
    longer: &'a SameLength,
    shorter: Vec<&'a SameLength>,
    edits: u32,
    share: f64,
    found: Found<'a>,
}

/// Texts of one length, one after another.
struct Texts<'a, S> {
    same: &'a SameLength,
    symbols: Vec<S>,
}

impl<S> Texts<'_, S> {
    fn get(&self, index: usize) -> &[S] {
        &self.symbols[index * self.same.length as usize..][..self.same.length as usize]
    }
}

/// One way to delete characters.
#[derive(Clone, Copy)]
struct Deletion {
    /// A bit for each deleted position.
    positions: u64,
    /// A bit for each place, in what is left, where something was deleted.
    gaps: u64,
    /// The terms of its hash: see [`Source::hash`].
    terms: [u8; MOST_EDITS],
}

/// The term that adds nothing.
const NO_TERM: u8 = u8::MAX;

/// Every way to delete `count` of `length` characters.
fn deletions(length: u32, count: u32) -> Vec<Deletion> {
    let none = vec![Deletion { positions: 0, gaps: 0, terms: [NO_TERM; MOST_EDITS] }];
    (0..count).fold(none, |fewer, rank| {
        let extended = fewer.into_iter().flat_map(|Deletion { positions, gaps, mut terms }| {
            (u64::BITS - positions.leading_zeros()..length).map(move |position| {
                terms[rank as usize] = (64 * rank + position) as u8;
                Deletion { positions: positions | 1 << position, gaps: gaps | 1 << (position - rank), terms }
            })
        });
        extended.collect()
    })
}

/// Texts with every way to cut them to one length.
struct Source<'a, S> {
    texts: &'a Texts<'a, S>,
    deleted: usize,
    deletions: Vec<Deletion>,
}

impl<'a, S: Symbol> Source<'a, S> {
    fn new(texts: &'a Texts<S>, deleted: u32) -> Self {
        Self { texts, deleted: deleted as usize, deletions: deletions(texts.same.length, deleted) }
    }

    fn hashes(&self) -> usize {
        self.texts.same.members.len() * self.deletions.len()
    }

    /// Calls `each` with the text, the deletion and the hash of what is left, for some of the texts.
    ///
    /// The hash is the sum of each symbol times a number for its position. Deleting a character moves
    /// the rest down by one, which changes the sum by a term that depends only on where it is and on how
    /// many were deleted before it.
    #[inline(always)]
    fn hash(&self, texts: Range<usize>, mut each: impl FnMut(usize, usize, u64)) {
        let factors: [u64; LONGEST + MOST_EDITS] = std::array::from_fn(|at| mix(5, at as u64) | 1);
        let (mut terms, mut sums) = ([0_u64; 256], [[0_u64; LONGEST + 1]; MOST_EDITS + 1]);
        for index in texts {
            let text = self.texts.get(index);
            for (shift, sums) in sums.iter_mut().enumerate().take(self.deleted + 1) {
                let mut sum = 0_u64;
                for ((slot, &symbol), &factor) in
                    sums[1..].iter_mut().zip(text).zip(&factors[MOST_EDITS - shift..])
                {
                    sum = sum.wrapping_add(factor.wrapping_mul(u64::from(symbol.into()) + 1));
                    *slot = sum;
                }
            }
            for (rank, terms) in terms.chunks_mut(64).enumerate().take(self.deleted) {
                for (term, (kept, moved)) in
                    terms[..text.len()].iter_mut().zip(sums[rank].iter().zip(&sums[rank + 1][1..]))
                {
                    *term = kept.wrapping_sub(*moved);
                }
            }
            let all_moved = sums[self.deleted][text.len()];
            for (number, deletion) in self.deletions.iter().enumerate() {
                each(
                    index,
                    number,
                    deletion
                        .terms
                        .iter()
                        .fold(all_moved, |sum, &term| sum.wrapping_add(terms[usize::from(term)])),
                );
            }
        }
    }
}

/// How an entry packs its hash, its text, its deletion and its source into 64 bits, from the top down.
#[derive(Clone, Copy)]
struct Packing {
    deletion_bits: u32,
    hash_mask: u64,
}

const SOURCE_BITS: u32 = 3;

impl Packing {
    #[inline(always)]
    fn pack(self, hash: u64, source: usize, text: usize, deletion: usize) -> u64 {
        hash & self.hash_mask | ((text << self.deletion_bits | deletion) << SOURCE_BITS | source) as u64
    }

    /// The source, the text and the deletion.
    #[inline(always)]
    fn unpack(self, entry: u64) -> [usize; 3] {
        let (low, below) = ((entry & !self.hash_mask) as usize, |bits: u32| (1 << bits) - 1);
        [
            low & below(SOURCE_BITS),
            low >> SOURCE_BITS >> self.deletion_bits,
            low >> SOURCE_BITS & below(self.deletion_bits),
        ]
    }
}

/// The entries that one thread has made, by bucket.
type Buckets = Vec<Vec<u64>>;

impl<'a> OneLength<'a> {
    fn pair_by_pair(&self) -> Result<u64> {
        let (values, direction, comparisons) = (self.values, self.direction, AtomicU64::new(0));
        parallel::try_each(&self.longer.members, |&longer| {
            let (x, mut scratch) =
                (direction.longer.ids[longer as usize], vec![0; levenshtein::scratch(self.edits)]);
            let is_taken = |same: &SameLength, shorter: u32| {
                direction.equal != EqualLengths::Earlier
                    || same.length < self.longer.length
                    || shorter < longer
            };
            let others = self
                .shorter
                .iter()
                .flat_map(|same| same.members.iter().filter(move |&&shorter| is_taken(same, shorter)));
            // One of these costs as much as several comparisons of short texts.
            comparisons.fetch_add(u64::from(2 + self.edits) * others.clone().count() as u64, Relaxed);
            let near = others.filter(|&&shorter| {
                match direction.shorter.ids[shorter as usize] {
                    y if values.is_narrow() => levenshtein::distance(
                        values.narrow_value(x).symbols,
                        values.narrow_value(y).symbols,
                        self.edits,
                        &mut scratch,
                    ),
                    y => levenshtein::distance(
                        values.wide_value(x).symbols,
                        values.wide_value(y).symbols,
                        self.edits,
                        &mut scratch,
                    ),
                }
                .is_some()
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
        let buckets = sources.iter().map(Source::hashes).sum::<usize>().div_ceil(BUCKET);
        let (passes, comparisons) = (buckets.div_ceil(BUCKETS_AT_ONCE), AtomicU64::new(0));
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

/// A hash table with chains, for one bucket at a time.
#[derive(Default)]
struct Table {
    /// Each slot's last entry, counted from 1; 0 if it has none.
    heads: Vec<u32>,
    /// Each entry, with the one before it in its slot.
    chains: Vec<(u64, u32)>,
}

impl Table {
    /// Files the entries of the longer texts, and gives the checker each that has the hash of a shorter
    /// one's or, in a self-join, of an earlier one.
    fn join<'e, S: Symbol>(
        &mut self,
        longer: impl Iterator<Item = &'e [u64]> + Clone,
        shorter: impl Iterator<Item = &'e [u64]>,
        is_self_join: bool,
        checker: &mut Checker<S>,
    ) -> Result<()> {
        let hash_mask = checker.packing.hash_mask;
        let slots = 4 * longer.clone().map(<[u64]>::len).sum::<usize>();
        // The slot may only depend on the bits of the hash.
        let bits = slots.next_power_of_two().ilog2().clamp(1, hash_mask.count_ones());
        self.heads.clear();
        self.heads.resize(1 << bits, 0);
        self.chains.clear();
        self.chains.push((0, 0));
        let slot = |entry: u64| (entry >> (u64::BITS - bits)) as usize;
        let mut look_up = |chains: &[(u64, u32)], mut at: u32, entry: u64| {
            while at != 0 {
                let (other, before) = chains[at as usize];
                if (other ^ entry) & hash_mask == 0 {
                    checker.meetings.push([other, entry]);
                }
                at = before;
            }
            if checker.meetings.len() >= BATCH { checker.check() } else { Ok(()) }
        };
        for entries in longer {
            for &entry in entries {
                let before = std::mem::replace(&mut self.heads[slot(entry)], self.chains.len() as u32);
                self.chains.push((entry, before));
            }
        }
        if is_self_join {
            // Most entries are alone in their slot, and are passed over 64 at a time with no branch on each.
            for entries in self.chains.chunks(64) {
                let shared =
                    entries.iter().rev().fold(0, |mask, &(_, before)| mask << 1 | u64::from(before != 0));
                for (entry, before) in crate::base::bits::set_bits(shared).map(|at| entries[at as usize]) {
                    look_up(&self.chains, before, entry)?;
                }
            }
        }
        for entries in shorter {
            for &entry in entries {
                look_up(&self.chains, self.heads[slot(entry)], entry)?;
            }
        }
        Ok(())
    }
}

/// Decides the pairs of entries that have met.
struct Checker<'a, S> {
    job: &'a OneLength<'a>,
    sources: &'a [Source<'a, S>],
    packing: Packing,
    /// A longer text's entry, and then the other's.
    meetings: Vec<[u64; 2]>,
    pairs: Vec<ByRole<u32>>,
    comparisons: u64,
}

impl<S: Symbol> Checker<'_, S> {
    fn check(&mut self) -> Result<()> {
        let Self { job, sources, packing, .. } = *self;
        let (longer, spare_edits) = (&sources[0], job.edits - sources[0].deleted as u32);
        let parts = |entries: [u64; 2]| {
            let [[_, x, ours], [source, y, theirs]] = entries.map(|entry| packing.unpack(entry));
            // In a self-join the earlier text is always first, so that a pair has one first script.
            let ((x, ours), (y, theirs)) =
                if source == 0 && y < x { ((y, theirs), (x, ours)) } else { ((x, ours), (y, theirs)) };
            (x, longer.deletions[ours], source, y, sources[source].deletions[theirs])
        };
        // A deletion from the shorter text is an edit of its own, unless it pairs up into a substitution.
        self.meetings.retain(|&entries| {
            let (x, ours, source, y, theirs) = parts(entries);
            parallel::prefetch(longer.texts.get(x), 0);
            parallel::prefetch(sources[source].texts.get(y), 0);
            let are_two = source != 0 || x != y;
            self.comparisons += u64::from(are_two);
            are_two && (theirs.gaps & !ours.gaps).count_ones() <= spare_edits
        });
        for entries in self.meetings.drain(..) {
            let (x, ours, source, y, theirs) = parts(entries);
            let shorter = sources[source].texts;
            if first_script(longer.texts.get(x), shorter.get(y), [0, 0], job.edits)
                == Some([ours.positions, theirs.positions])
            {
                self.pairs.push(job.direction.pair(longer.texts.same.members[x], shorter.same.members[y]));
            }
        }
        if self.pairs.len() >= BATCH {
            (job.found)(&self.pairs, 0.0)?;
            self.pairs.clear();
        }
        Ok(())
    }
}

/// The positions that the first script within `edits` deletes from each text, from `i` and `j` on. Scripts
/// skip what matches, and then try a substitution, a deletion and an insertion, in that order.
fn first_script<S: Symbol>(x: &[S], y: &[S], [i, j]: [usize; 2], edits: u32) -> Option<[u64; 2]> {
    if (x.len() - i).abs_diff(y.len() - j) > edits as usize {
        return None;
    }
    let matching = x[i..].iter().zip(&y[j..]).take_while(|(a, b)| a == b).count();
    let (i, j) = (i + matching, j + matching);
    if i == x.len() || j == y.len() {
        return Some([(1 << x.len()) - (1 << i), (1 << y.len()) - (1 << j)]);
    }
    let edits = edits.checked_sub(1)?;
    [[1, 1], [1, 0], [0, 1]].into_iter().find_map(|[from_x, from_y]| {
        let [later_x, later_y] = first_script(x, y, [i + from_x, j + from_y], edits)?;
        Some([later_x | (from_x as u64) << i, later_y | (from_y as u64) << j])
    })
}
