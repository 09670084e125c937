//! Compares the members of each group by their records. Every pair is tested in vector [lanes](super::lanes), under two filters or
//! else under the ceiling. The few that pass are then tested one by one.

use std::ops::Range;

use hyperblocker_kernels::plan::SIZE_BUCKETS;

use super::groups::Entry;
use super::lanes::{Filters, Gains, Screen};
use super::signing::{Signatures, greatest_shared};
use super::{Found, PieceJoin, SCANNED};
use crate::base::error::Result;
use crate::base::ids::RowId;
use crate::base::simd::{Kernel, Lanes};
use crate::encode::Encoded;
use crate::index::{ByRole, Role};

/// Pairs are tested further, and passed on, this many at a time.
const BATCH: usize = 1024;
/// Filling a vector takes as long as meeting this many entries with it.
const HOLDING: usize = 4;

/// Some entries that are one group, with the candidates first, and those of them that are to probe. If all are candidates,
/// each probes those before it.
pub struct Run {
    pub entries: Range<usize>,
    pub candidates: usize,
    pub probes: Range<usize>,
}

/// One thread's work. Its members are some rows that have been copied into the cache.
pub struct Scan<'a> {
    join: &'a PieceJoin,
    encoded: &'a Encoded,
    is_two_sided: bool,
    pub rows: Vec<RowId>,
    pub records: Vec<u64>,
    /// The sketches that the lanes read, of each member and of each entry.
    of_members: Vec<[u64; SCANNED]>,
    of_entries: Vec<[u64; SCANNED]>,
    /// The pairs of entries that have passed the lanes, with the probe first.
    open: Vec<[u32; 2]>,
    pairs: Vec<ByRole<RowId>>,
    compared: u64,
    found: Found<'a>,
}

/// Scans some groups of the members.
pub struct Scanning<'s, 'a> {
    pub scan: &'s mut Scan<'a>,
    pub entries: &'s [Entry],
    pub runs: &'s [Run],
    /// If the entries are of the second tier: the signature that all have at the first, and each member's at the second.
    pub cut: Option<(u16, &'s [Signatures])>,
}

impl<'a> Scan<'a> {
    pub fn new(join: &'a PieceJoin, encoded: &'a Encoded, is_two_sided: bool, found: Found<'a>) -> Self {
        Self {
            join,
            encoded,
            is_two_sided,
            rows: Vec::new(),
            records: Vec::new(),
            of_members: Vec::new(),
            of_entries: Vec::new(),
            open: Vec::new(),
            pairs: Vec::new(),
            compared: 0,
            found,
        }
    }

    /// Passes on the last pairs, with the share of the work that this scan has been. It returns the pairs that it compared.
    pub fn finish(self, share: f64) -> Result<u64> {
        (self.found)(&self.pairs, share).map(|()| self.compared)
    }
}

impl Kernel for Scanning<'_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lanes>(mut self) -> Result<()> {
        let join = self.scan.join;
        let width = join.records.width();
        let records = std::mem::take(&mut self.scan.records);
        let mut sketches = std::mem::take(&mut self.scan.of_entries);
        sketches.clear();
        let outcome = match join.scanned_ceiling() {
            Some(ceiling) => {
                self.screen::<L>(Gains::new(ceiling, self.entries, &records, width), &records, &[])
            }
            None => {
                // The entries are in no order of their members, so those are first packed to fit the cache.
                let words = [join.filters[0].0, join.filters[1].0];
                let packed = &mut self.scan.of_members;
                packed.clear();
                packed.extend(records.chunks_exact(width).map(|record| words.map(|word| record[word])));
                sketches.extend(self.entries.iter().map(|entry| packed[entry.member as usize]));
                self.screen::<L>(Filters::new(&sketches, &join.limits), &records, &sketches)
            }
        };
        self.scan.records = records;
        self.scan.of_entries = sketches;
        outcome
    }
}

impl Scanning<'_, '_> {
    #[inline(always)]
    fn screen<L: Lanes>(
        &mut self,
        mut screen: impl Screen<L>,
        records: &[u64],
        sketches: &[[u64; SCANNED]],
    ) -> Result<()> {
        let is_two_sided = self.scan.is_two_sided;
        for run in self.runs {
            let candidates = run.entries.start..run.entries.start + run.candidates;
            let work = |held: &Range<usize>, met: &Range<usize>| {
                held.len().div_ceil(L::COUNT) * (met.len() + HOLDING)
            };
            let holds_candidates =
                is_two_sided && work(&candidates, &run.probes) < work(&run.probes, &candidates);
            let [held, met] =
                if holds_candidates { [&candidates, &run.probes] } else { [&run.probes, &candidates] };
            self.scan.compared += match is_two_sided {
                true => held.len() * met.len(),
                false => held.len() * (held.start + held.end - 1 - 2 * met.start) / 2,
            } as u64;
            for first in held.clone().step_by(L::COUNT) {
                let end = held.end.min(first + L::COUNT);
                screen.hold(first..end);
                let open = &mut self.scan.open;
                screen.meet(
                    met.start..if is_two_sided { met.end } else { end - 1 },
                    #[inline(always)]
                    |lane, other| {
                        let own = first + lane;
                        // A probe's entry is after its candidate's. Dropping a pair after pushing it needs no branch.
                        open.push([own.max(other) as u32, own.min(other) as u32]);
                        let is_wanted = (own < end) & (is_two_sided | (other < own));
                        open.truncate(open.len() - usize::from(!is_wanted));
                    },
                );
                if self.scan.open.len() >= BATCH {
                    self.decide(records, sketches)?;
                }
            }
        }
        self.decide(records, sketches)
    }

    /// Keeps those of the open pairs that pass every filter and the ceiling, and that belong to no other group.
    /// `sketches` is empty if the lanes tested the ceiling.
    #[inline(always)]
    fn decide(&mut self, records: &[u64], sketches: &[[u64; SCANNED]]) -> Result<()> {
        let Scan { join, encoded, rows, open, pairs, found, .. } = &mut *self.scan;
        let width = join.records.width();
        let member = |entry: u32| self.entries[entry as usize].member as usize;
        let record = |entry: u32| &records[member(entry) * width..][..width];
        let signature = |entry: u32| self.entries[entry as usize].signature;
        for (at, (word, filter)) in join.filters.iter().enumerate() {
            let sketch = |entry: u32| match sketches.get(entry as usize).and_then(|packed| packed.get(at)) {
                Some(&sketch) => sketch,
                None => record(entry)[*word],
            };
            sift(
                open,
                #[inline(always)]
                |ours, theirs| {
                    let [ours, theirs] = [sketch(ours), sketch(theirs)];
                    let sizes = ours as usize % SIZE_BUCKETS * SIZE_BUCKETS + theirs as usize % SIZE_BUCKETS;
                    (ours ^ theirs).count_ones() < filter.limits.limits[sizes].into()
                },
            );
        }
        if let Some((_, inner)) = self.cut {
            sift(
                open,
                #[inline(always)]
                |ours, theirs| {
                    greatest_shared(&inner[member(ours)], &inner[member(theirs)]) == signature(ours)
                },
            );
        }
        if let Some(ceiling) = join.records.ceiling.as_ref().filter(|_| !sketches.is_empty()) {
            sift(
                open,
                #[inline(always)]
                |ours, theirs| ceiling.admits(record(ours), record(theirs)),
            );
        }
        if let Some(tier) = join.tiers.first() {
            let table = tier.pieces.table();
            let ids = ByRole::from_fn(|role| encoded.ids(tier.operands[role]));
            let pieces = |role: Role, entry: u32| &table[ids[role][rows[member(entry)]]];
            sift(
                open,
                #[inline(always)]
                |ours, theirs| {
                    let outer = self.cut.map_or(signature(ours), |(outer, _)| outer);
                    // A small block is one group, with no signature.
                    outer == 0
                        || greatest_shared(pieces(Role::Probe, ours), pieces(Role::Candidate, theirs))
                            == outer
                },
            );
        }
        pairs.extend(
            open.drain(..)
                .map(|[ours, theirs]| ByRole { probe: rows[member(ours)], candidate: rows[member(theirs)] }),
        );
        if pairs.len() >= BATCH {
            found(pairs, 0.0)?;
            pairs.clear();
        }
        Ok(())
    }
}

/// Keeps the pairs that `keep` accepts, with no branch to mispredict.
#[inline(always)]
fn sift(pairs: &mut Vec<[u32; 2]>, keep: impl Fn(u32, u32) -> bool) {
    let mut count = 0;
    for at in 0..pairs.len() {
        let pair = pairs[at];
        pairs[count] = pair;
        count += usize::from(keep(pair[0], pair[1]));
    }
    pairs.truncate(count);
}
