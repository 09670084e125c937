//! A partition: some blocks of rows, laid out as a candidate array and cut into units of work.

use std::ops::Range;

use hyperblocker_kernels::data::{native32, native64};
use hyperblocker_kernels::work::{Batch, Candidates, SPARE, Unit};
use rayon::prelude::*;

use super::blocks::Blocks;
use super::buckets::Buckets;
use super::picking::{pick, pick_planes};
use super::{AccessPath, ByRole, Index, Role, SketchFilter};
use crate::base::archive::Archive;
use crate::base::error::{Error, Result};
use crate::base::hash::mix;
use crate::base::ids::{RowId, ValueId};
use crate::base::message::grouped;
use crate::base::option::PARTITIONS;
use crate::base::parallel;
use crate::base::sizes::Sizes;
use crate::encode::Encoded;

/// How the candidates of a block are found.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    /// By a scan of them all.
    Whole,
    /// In a window of the access path's sort order.
    Ordered,
    /// By signatures, within that window.
    Signed,
}

struct Block {
    members: Range<u32>,
    probes_end: u32,
    layout: Layout,
    /// The entry of its first member, unless it is signed.
    first_entry: u32,
}

pub struct Partition<'a> {
    index: &'a Index,
    encoded: &'a Encoded,
    pub candidates: Archive<Candidates>,
    /// `None` where each member probes the members before it.
    probes: Option<Vec<RowId>>,
    blocks: Vec<Block>,
    /// Each member's place in the access path's order, in blocks that are sorted.
    orders: Vec<u32>,
    buckets: Buckets,
}

impl<'a> Partition<'a> {
    pub fn new(index: &'a Index, encoded: &'a Encoded, blocks: Blocks) -> Result<Self> {
        Self::of_sample(index, encoded, blocks, 1.0)
    }

    /// For one candidate in `scale`. Up to a limit, its signatures get the slots that those of all candidates would have, so
    /// that a pair collides about as often as in the real run. Past the limit, collisions still make an estimate too high.
    pub fn of_sample(index: &'a Index, encoded: &'a Encoded, blocks: Blocks, scale: f64) -> Result<Self> {
        let layouts: Vec<Layout> = blocks.spans.iter().map(|spans| layout(index, &blocks, spans)).collect();
        let Blocks { candidates: mut rows, mut probes, spans } = blocks;
        let (mut orders, mut entries, mut filed, mut laid) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut signatures = 0;
        for (ByRole { candidate: members, probe: probe_span }, layout) in spans.into_iter().zip(layouts) {
            if let Some(access) = index.access.as_ref().filter(|_| layout != Layout::Whole) {
                orders.resize(members.start as usize, 0);
                orders.extend(sort(access, access.ids(encoded, Role::Candidate), &mut rows[widen(&members)]));
                if let Some(probes) = &mut probes {
                    sort(access, access.ids(encoded, Role::Probe), &mut probes[widen(&probe_span)]);
                }
                if layout == Layout::Signed {
                    signatures += file(access, encoded, &rows, &members, &mut filed);
                    // Entries are numbered in 32 bits.
                    if signatures + rows.len() > Sizes::current().index_entries {
                        return Err(too_large(access, encoded));
                    }
                }
            }
            let first_entry = entries.len() as u32;
            if layout != Layout::Signed {
                entries.extend(members.clone());
            }
            laid.push(Block { members, probes_end: probe_span.end, layout, first_entry });
        }
        let buckets = Buckets::new(filed, &mut entries, scale);
        let (by_member, later_sketches) = index.sketches(encoded, &rows, Role::Candidate);
        let stride = entries.len() + SPARE;
        let mut sketches = vec![0; stride * index.words().0];
        parallel::each(
            sketches.chunks_mut(stride).zip(by_member.chunks(rows.len().max(1))),
            |(plane, words)| {
                plane.iter_mut().zip(&entries).for_each(|(slot, &member)| *slot = words[member as usize]);
            },
        );
        drop(by_member);
        let bytes = 4 * (rows.len() + entries.len()) + 8 * (sketches.len() + later_sketches.len());
        let candidates = Archive::new(&Candidates { rows, entries, sketches, later_sketches }, bytes);
        Ok(Self { index, encoded, candidates, probes, blocks: laid, orders, buckets })
    }

    fn probe_rows(&self) -> &[RowId] {
        self.probes.as_deref().unwrap_or(&self.candidates.rows)
    }

    pub fn probes(&self) -> usize {
        self.probe_rows().len()
    }

    /// The units of work for these probes, which must ascend, and the number of signatures that were looked up.
    pub fn batch(&self, probes: impl Iterator<Item = usize>) -> (Archive<Batch>, usize) {
        let (mut batch, mut looked_up, rows) = (Batch::default(), 0, self.probe_rows());
        let (mut at, mut finder) = (0, Finder::default());
        let mut kept = Vec::new();
        for probe in probes {
            if self.blocks[at].probes_end as usize <= probe {
                let near = self.blocks[at + 1].probes_end as usize > probe;
                at += if near {
                    1
                } else {
                    self.blocks[at..].partition_point(|block| block.probes_end as usize <= probe)
                };
                finder.forget();
            }
            let block = &self.blocks[at];
            let end = if self.probes.is_some() { block.members.end } else { probe as u32 };
            let before = batch.units.len();
            let mut push = |range: Range<u32>| {
                if !range.is_empty() {
                    batch.units.push(Unit {
                        probe: batch.rows.len() as u32,
                        start: range.start,
                        end: range.end,
                    });
                }
            };
            let plain = |members: Range<u32>| {
                let entry = |member: u32| member - block.members.start + block.first_entry;
                entry(members.start)..entry(members.end)
            };
            match self.index.access.as_ref().filter(|_| block.layout != Layout::Whole) {
                None => push(plain(block.members.start..end)),
                Some(access) => {
                    looked_up +=
                        finder.find(self, access, block, access.ids(self.encoded, Role::Probe)[rows[probe]]);
                    if block.layout == Layout::Ordered {
                        push(plain(finder.window.start..finder.window.end.min(end)));
                    }
                    let entries = native32(&self.candidates.entries);
                    finder.ranges.iter().for_each(|range| push(range.start..first_from(entries, range, end)));
                }
            }
            if batch.units.len() > before {
                batch.rows.push(rows[probe]);
                kept.push(probe as u32);
            }
        }
        (batch.sketches, batch.later_sketches) = self
            .filed_sketches(&kept)
            .unwrap_or_else(|| self.index.sketches(self.encoded, &batch.rows, Role::Probe));
        let bytes = 4 * batch.rows.len()
            + 8 * (batch.sketches.len() + batch.later_sketches.len())
            + 12 * batch.units.len();
        (Archive::new(&batch, bytes), looked_up)
    }

    /// The sketches of some probes, where each is also the entry of its number. Copying those saves their cache misses.
    fn filed_sketches(&self, probes: &[u32]) -> Option<(Vec<u64>, Vec<u64>)> {
        let is_alike =
            |filter: &SketchFilter| filter.operands.probe.column == filter.operands.candidate.column;
        if self.probes.is_some() || self.index.access.is_some() || !self.index.filters.iter().all(is_alike) {
            return None;
        }
        let filed = &self.candidates;
        Some((
            pick_planes(native64(&filed.sketches), filed.stride(), probes, 0),
            pick(native64(&filed.later_sketches), probes, self.index.words().1),
        ))
    }
}

/// Finds the candidates of each probe value in turn. Probes are sorted, so the next usually has the
/// same value or at least the same size, and most binary searches are saved.
#[derive(Default)]
struct Finder {
    id: Option<ValueId>,
    /// The members that the value's window holds.
    window: Range<u32>,
    /// The entries of each signature.
    ranges: Vec<Range<u32>>,
    lookups: Vec<super::scheme::Lookup>,
    buckets: Vec<Range<u32>>,
    /// The binary searches for the last value: the place sought in the order, and the first member at or past it.
    searches: Vec<Option<(u64, u32)>>,
}

impl Finder {
    fn forget(&mut self) {
        self.id = None;
        self.searches.clear();
        self.ranges.clear();
    }

    fn find(&mut self, partition: &Partition, access: &AccessPath, block: &Block, id: ValueId) -> usize {
        if self.id.replace(id) == Some(id) {
            return 0;
        }
        let (orders, searches) = (&partition.orders[widen(&block.members)], &mut self.searches);
        let mut member_from = |search: usize, order: u64| {
            searches.resize(searches.len().max(search + 1), None);
            let known = searches[search].filter(|&(sought, _)| sought == order).map(|(_, member)| member);
            let find =
                || block.members.start + orders.partition_point(|&other| u64::from(other) < order) as u32;
            searches[search].insert((order, known.unwrap_or_else(find))).1
        };
        let window = access.scheme.sort_order.window(id);
        self.window = member_from(0, (*window.start()).into())..member_from(1, u64::from(*window.end()) + 1);
        self.ranges.clear();
        let Some(signatures) = access.scheme.signatures.as_ref().filter(|_| block.layout == Layout::Signed)
        else {
            return 0;
        };
        self.lookups.clear();
        if partition.probes.is_none() {
            signatures.earlier_lookups(id, &mut self.lookups);
        } else {
            signatures.lookups(id, &mut self.lookups);
        }
        for lookup in &mut self.lookups {
            lookup.signature = filed_as(lookup.signature, &block.members);
            partition.buckets.prefetch(lookup.signature);
        }
        let entries = native32(&partition.candidates.entries);
        self.buckets.clear();
        self.buckets.extend(self.lookups.iter().map(|lookup| partition.buckets.get(lookup.signature)));
        self.buckets.iter().for_each(|bucket| parallel::prefetch(entries, bucket.start as usize));
        for (search, (lookup, bucket)) in self.lookups.iter().zip(&self.buckets).enumerate() {
            if !bucket.is_empty() {
                let end = match lookup.up_to {
                    u32::MAX => self.window.end,
                    up_to => member_from(search + 2, u64::from(up_to) + 1),
                };
                self.ranges
                    .push(first_from(entries, bucket, self.window.start)..first_from(entries, bucket, end));
            }
        }
        self.ranges.retain(|range| !range.is_empty());
        self.lookups.len()
    }
}

/// The first entry of a range, which is not empty, whose member is at least `member`.
#[inline(always)]
fn first_from(entries: &[u32], range: &Range<u32>, member: u32) -> u32 {
    let entries = &entries[widen(range)];
    if entries[0] >= member {
        range.start
    } else if entries[entries.len() - 1] < member {
        range.end
    } else {
        range.start + entries.partition_point(|&other| other < member) as u32
    }
}

fn layout(index: &Index, blocks: &Blocks, spans: &ByRole<Range<u32>>) -> Layout {
    let Some(access) = &index.access else { return Layout::Whole };
    let rows = (spans.candidate.len() + spans.probe.len()) as f64;
    if access.scheme.signatures.is_some() && blocks.pairs(spans) as f64 >= access.sign_above * rows {
        Layout::Signed
    } else if spans.candidate.len() > access.sort_above {
        Layout::Ordered
    } else {
        Layout::Whole
    }
}

/// Sorts rows by their value's place in the access path's order, and equal values together. Returns the places.
fn sort(access: &AccessPath, ids: &[ValueId], rows: &mut [RowId]) -> Vec<u32> {
    let key = |&row: &RowId| {
        let id = ids[row];
        u128::from(access.scheme.sort_order.order(id)) << 64
            | u128::from(id.get()) << 32
            | u128::from(row.get())
    };
    let mut keys: Vec<u128> = parallel::tabulate(rows.len(), 1 << 13, |at| key(&rows[at]));
    keys.par_sort_unstable();
    rows.iter_mut().zip(&keys).for_each(|(row, &key)| *row = RowId::new(key as u32));
    keys.iter().map(|key| (key >> 64) as u32).collect()
}

/// Appends the signatures of a block's members to `filed`, and returns their number.
fn file(
    access: &AccessPath,
    encoded: &Encoded,
    rows: &[RowId],
    members: &Range<u32>,
    filed: &mut Vec<Vec<(u32, u32)>>,
) -> usize {
    let Some(signatures) = &access.scheme.signatures else { return 0 };
    let ids = access.ids(encoded, Role::Candidate);
    let before = filed.len();
    filed.extend(parallel::map(parallel::ranges(members.len(), 1 << 12), |chunk| {
        let (mut filed, mut own) = (Vec::new(), Vec::new());
        for member in chunk.map(|offset| members.start + offset as u32) {
            own.clear();
            signatures.entries(ids[rows[member as usize]], &mut own);
            filed.extend(own.iter().map(|&signature| (filed_as(signature, members) as u32, member)));
        }
        filed
    }));
    filed[before..].iter().map(Vec::len).sum()
}

fn too_large(access: &AccessPath, encoded: &Encoded) -> Error {
    Error::input(format!(
        "the index of `{}` needs more than {} signatures in one partition; tighten the threshold, or give the rule an equality and raise {PARTITIONS}",
        encoded.bound.written(access.predicate),
        grouped(Sizes::current().index_entries as u64)
    ))
}

/// All blocks share one hash table, so a signature is hashed together with its block.
#[inline(always)]
fn filed_as(signature: u64, members: &Range<u32>) -> u64 {
    mix(signature, u64::from(members.start).wrapping_mul(0xa076_1d64_78bd_642f))
}

fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use hyperblocker_kernels::measure::Access;
    use hyperblocker_kernels::measures::MEASURES;
    use hyperblocker_kernels::plan::Pairing;

    use super::*;
    use crate::base::ids::{PredicateId, Side};
    use crate::index::{Bounds, Scheme, SizeStatistics};
    use crate::rules::Rules;
    use crate::table::Table;

    /// Builds an index in which each row has two signatures.
    fn build(rows: usize) -> Result<()> {
        let rules = Rules::parse("r: levenshtein(t.a, s.a) <= 1")?;
        let table = Table::from_rows("t", ["a"], (0..rows).map(|row| [format!("{row:08}")]))?;
        let encoded = Encoded::of_tables(&rules, &mut [table], &Default::default(), None, &mut Vec::new())?;
        let predicate = encoded.bound.predicates[0];
        let sizes = Arc::new(SizeStatistics::new(encoded.values[0].clone()));
        let measure = &MEASURES[predicate.test.measure().unwrap()];
        let bounds =
            Bounds { sizes, measure, threshold: predicate.threshold, first: Role::Probe, descending: true };
        let access = AccessPath {
            predicate: PredicateId::new(0),
            search_keys: None,
            operands: ByRole { probe: predicate.x, candidate: predicate.y },
            scheme: Scheme::new(Access::Segments, &bounds, ByRole::default()).unwrap(),
            neighbours: None,
            sign_above: 0.0,
            sort_above: 0,
        };
        let (keys, needed, eligible, filters) = Default::default();
        let index = Index {
            pairing: Pairing::Once,
            probe_side: Side::Left,
            keys,
            needed,
            eligible,
            access: Some(access),
            join: None,
            pieces: None,
            filters,
        };
        Partition::new(&index, &encoded, Blocks::single(RowId::range(0..rows).collect(), None)).map(drop)
    }

    /// Unit tests are built with a low limit.
    #[test]
    fn too_many_signatures_are_refused_by_name() {
        Sizes::tiny(|| {
            assert!(build(Sizes::current().index_entries / 4).is_ok());
            let message = build(Sizes::current().index_entries / 2).unwrap_err().to_string();
            assert!(
                message.contains("`levenshtein(t.a, s.a) <= 1` needs more than 100,000 signatures"),
                "{message}"
            );
        });
    }
}
