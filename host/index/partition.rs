//! A partition: some groups of rows, laid out as a candidate array and cut into units of work.

use std::ops::Range;

use hyperblocker_kernels::data::native32;
use hyperblocker_kernels::work::{Batch, Candidates, SPARE, Unit};
use rayon::prelude::*;

use super::buckets::Buckets;
use super::groups::Groups;
use super::{Index, Lead};
use crate::archive::Archive;
use crate::encode::Encoded;
use crate::parallel::mix;

/// Smaller groups are scanned whole sooner than they are sorted.
const SORT_ABOVE: usize = 96;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Whole,
    Ordered,
    Signed,
}

struct Group {
    members: Range<u32>,
    probes_end: u32,
    access: Access,
    /// The entry of its first member, unless it is signed.
    first_entry: u32,
}

pub struct Partition<'a> {
    index: &'a Index,
    encoded: &'a Encoded,
    pub candidates: Archive<Candidates>,
    /// `None` where each member probes the members before it.
    probes: Option<Vec<u32>>,
    groups: Vec<Group>,
    /// Each member's place in the lead's order, in groups that are sorted.
    orders: Vec<u32>,
    buckets: Buckets,
}

impl<'a> Partition<'a> {
    pub fn new(index: &'a Index, encoded: &'a Encoded, groups: Groups) -> Self {
        let accesses: Vec<Access> = groups.spans.iter().map(|spans| access(index, &groups, spans)).collect();
        let Groups { candidates: mut rows, mut probes, spans } = groups;
        let (mut orders, mut entries, mut filed, mut laid) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for ([members, probe_span], mut access) in spans.into_iter().zip(accesses) {
            if let Some(lead) = index.lead.as_ref().filter(|_| access != Access::Whole) {
                orders.resize(members.start as usize, 0);
                orders.extend(sort(lead, encoded.ids(lead.columns.candidate), &mut rows[widen(&members)]));
                if let Some(probes) = &mut probes {
                    sort(lead, encoded.ids(lead.columns.probe), &mut probes[widen(&probe_span)]);
                }
                if access == Access::Signed && !file(lead, encoded, &rows, &members, &mut filed) {
                    access = Access::Ordered;
                }
            }
            let first_entry = entries.len() as u32;
            if access != Access::Signed {
                entries.extend(members.clone());
            }
            laid.push(Group { members, probes_end: probe_span.end, access, first_entry });
        }
        let buckets = Buckets::new(filed, &mut entries);
        let (by_member, later_sketches) = index.sketches(encoded, &rows, false);
        let stride = entries.len() + SPARE;
        let mut sketches = vec![0; stride * index.words().0];
        sketches.par_chunks_mut(stride).zip(by_member.par_chunks(rows.len().max(1))).for_each(
            |(plane, words)| {
                plane.iter_mut().zip(&entries).for_each(|(slot, &member)| *slot = words[member as usize]);
            },
        );
        drop(by_member);
        let bytes = 4 * (rows.len() + entries.len()) + 8 * (sketches.len() + later_sketches.len());
        let candidates = Archive::new(&Candidates { rows, entries, sketches, later_sketches }, bytes);
        Self { index, encoded, candidates, probes, groups: laid, orders, buckets }
    }

    fn probe_rows(&self) -> &[u32] {
        self.probes.as_deref().unwrap_or(native32(&self.candidates.rows))
    }

    pub fn probes(&self) -> usize {
        self.probe_rows().len()
    }

    /// The work of these probes, which ascend, and the number of signatures looked up for it.
    pub fn batch(&self, probes: impl Iterator<Item = usize>) -> (Archive<Batch>, usize) {
        let (mut batch, mut looked_up, rows) = (Batch::default(), 0, self.probe_rows());
        let (mut at, mut finder) = (0, Finder::default());
        for probe in probes {
            if self.groups[at].probes_end as usize <= probe {
                let near = self.groups[at + 1].probes_end as usize > probe;
                at += if near {
                    1
                } else {
                    self.groups[at..].partition_point(|group| group.probes_end as usize <= probe)
                };
                finder.forget();
            }
            let group = &self.groups[at];
            let end = if self.probes.is_some() { group.members.end } else { probe as u32 };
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
                let entry = |member: u32| member - group.members.start + group.first_entry;
                entry(members.start)..entry(members.end)
            };
            match self.index.lead.as_ref().filter(|_| group.access != Access::Whole) {
                None => push(plain(group.members.start..end)),
                Some(lead) => {
                    looked_up += finder.find(
                        self,
                        lead,
                        group,
                        self.encoded.ids(lead.columns.probe)[rows[probe] as usize],
                    );
                    if group.access == Access::Ordered {
                        push(plain(finder.window.start..finder.window.end.min(end)));
                    }
                    let entries = native32(&self.candidates.entries);
                    finder.ranges.iter().for_each(|range| push(range.start..first_from(entries, range, end)));
                }
            }
            if batch.units.len() > before {
                batch.rows.push(rows[probe]);
            }
        }
        (batch.sketches, batch.later_sketches) = self.index.sketches(self.encoded, &batch.rows, true);
        let bytes = 4 * batch.rows.len()
            + 8 * (batch.sketches.len() + batch.later_sketches.len())
            + 12 * batch.units.len();
        (Archive::new(&batch, bytes), looked_up)
    }
}

/// Finds the candidates of one value after another. Probes are sorted, so the next usually has the
/// same value or at least the same size, and most searches are saved.
#[derive(Default)]
struct Finder {
    id: Option<u32>,
    /// The members that the value's window holds.
    window: Range<u32>,
    /// The entries of each signature.
    ranges: Vec<Range<u32>>,
    lookups: Vec<super::scheme::Lookup>,
    /// For each search of the last value: the order sought, and the first member at or past it.
    searches: Vec<Option<(u64, u32)>>,
}

impl Finder {
    fn forget(&mut self) {
        self.id = None;
        self.searches.clear();
        self.ranges.clear();
    }

    fn find(&mut self, partition: &Partition, lead: &Lead, group: &Group, id: u32) -> usize {
        if self.id.replace(id) == Some(id) {
            return 0;
        }
        let (orders, searches) = (&partition.orders[widen(&group.members)], &mut self.searches);
        let mut member_from = |search: usize, order: u64| {
            searches.resize(searches.len().max(search + 1), None);
            let known = searches[search].filter(|&(sought, _)| sought == order).map(|(_, member)| member);
            let find =
                || group.members.start + orders.partition_point(|&other| u64::from(other) < order) as u32;
            searches[search].insert((order, known.unwrap_or_else(find))).1
        };
        let window = lead.scheme.ordering.window(id);
        self.window = member_from(0, (*window.start()).into())..member_from(1, u64::from(*window.end()) + 1);
        self.ranges.clear();
        let Some(signatures) = lead.scheme.signatures.as_ref().filter(|_| group.access == Access::Signed)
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
            lookup.signature = filed_as(lookup.signature, &group.members);
            partition.buckets.prefetch(lookup.signature);
        }
        let entries = native32(&partition.candidates.entries);
        for (search, lookup) in self.lookups.iter().enumerate() {
            let bucket = partition.buckets.get(lookup.signature);
            if !bucket.is_empty() {
                let end = match lookup.up_to {
                    u32::MAX => self.window.end,
                    up_to => member_from(search + 2, u64::from(up_to) + 1),
                };
                self.ranges
                    .push(first_from(entries, &bucket, self.window.start)..first_from(entries, &bucket, end));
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

fn access(index: &Index, groups: &Groups, spans: &[Range<u32>; 2]) -> Access {
    let Some(lead) = &index.lead else { return Access::Whole };
    if groups.pairs(spans) as f64 >= lead.sign_above * (spans[0].len() + spans[1].len()) as f64 {
        Access::Signed
    } else if spans[0].len() > SORT_ABOVE || lead.always_sort {
        Access::Ordered
    } else {
        Access::Whole
    }
}

/// Sorts rows by their value's place in the lead's order, and equal values together. Returns the places.
fn sort(lead: &Lead, ids: &[u32], rows: &mut [u32]) -> Vec<u32> {
    let key = |&row: &u32| {
        let id = ids[row as usize];
        u128::from(lead.scheme.ordering.order(id)) << 64 | u128::from(id) << 32 | u128::from(row)
    };
    let mut keys: Vec<u128> = rows.par_iter().with_min_len(1 << 13).map(key).collect();
    keys.par_sort_unstable();
    rows.iter_mut().zip(&keys).for_each(|(row, &key)| *row = key as u32);
    keys.iter().map(|key| (key >> 64) as u32).collect()
}

/// Appends the signatures of a group's members to `filed`, unless that is more than `u32` can number.
fn file(
    lead: &Lead,
    encoded: &Encoded,
    rows: &[u32],
    members: &Range<u32>,
    filed: &mut Vec<Vec<(u32, u32)>>,
) -> bool {
    let Some(signatures) = &lead.scheme.signatures else { return false };
    let ids = encoded.ids(lead.columns.candidate);
    let before = filed.len();
    filed.par_extend(crate::parallel::ranges(members.len(), 1 << 12).map(|run| {
        let (mut filed, mut own) = (Vec::new(), Vec::new());
        for member in run.map(|offset| members.start + offset as u32) {
            own.clear();
            signatures.entries(ids[rows[member as usize] as usize], &mut own);
            filed.extend(own.iter().map(|&signature| (filed_as(signature, members) as u32, member)));
        }
        filed
    }));
    let fits = filed.iter().map(Vec::len).sum::<usize>() + rows.len() + SPARE < u32::MAX as usize;
    if !fits {
        filed.truncate(before);
    }
    fits
}

/// Groups share the buckets, so each files a signature under a hash of its own.
#[inline(always)]
fn filed_as(signature: u64, members: &Range<u32>) -> u64 {
    mix(signature, u64::from(members.start).wrapping_mul(0xa076_1d64_78bd_642f))
}

fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}
