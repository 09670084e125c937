//! A join for rules that have several weak predicates and no strong one, as the cover of a sum has.
//!
//! It groups a block's rows by the [pieces](signing) of one edit distance, and each large group again by those of another.
//! Then it scans each group with the sketches of the branch's predicates, and with a [ceiling] on its sum. Two rows may meet
//! in several groups, and count only in that of the greatest signature that they share.

mod ceiling;
mod groups;
mod lanes;
mod records;
mod scan;
mod signing;

use std::ops::Range;
use std::sync::Arc;

pub use ceiling::{Ceiling, DISTANCES, TermCeiling};
use groups::{Entry, Groups};
use hyperblocker_kernels::plan::{Operand, SIZE_BUCKETS};
pub use records::{Records, Word};
use scan::{Run, Scan, Scanning};
pub use signing::Pieces;
use signing::Signatures;

use super::{Blocks, ByRole, Role, SketchFilter, sketch};
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowId};
use crate::base::parallel;
use crate::base::simd::Isa;
use crate::encode::Encoded;

/// The most predicates that it groups by.
const TIERS: usize = 2;
/// The filters that every pair is tested by, if there are so many.
pub const SCANNED: usize = 2;
/// A task takes groups with about this many members, or this many probes of a larger group that is not cut further.
const TASK_MEMBERS: usize = 1 << 13;
const TASK_PROBES: usize = 1 << 9;

#[derive(Clone)]
pub struct PieceJoin {
    pub tiers: Vec<Tier>,
    /// Each has a sketch of one word, whose place in a record is beside it.
    pub filters: Vec<(usize, SketchFilter)>,
    pub records: Arc<Records>,
    /// The [loosest](sketch::loosest) limits of the first filters.
    limits: Vec<[u8; SIZE_BUCKETS]>,
    /// A group is only cut further if it has more than this many pairs for each of its rows.
    cut_above: f64,
}

/// A predicate that rows are grouped by.
#[derive(Clone)]
pub struct Tier {
    pub predicate: PredicateId,
    pub operands: ByRole<Operand>,
    pub pieces: Arc<Pieces>,
}

/// Takes pairs that have passed the filters, with the share of the blocks' work that has been done since the last call.
pub type Found<'a> = &'a (dyn Fn(&[ByRole<RowId>], f64) -> Result<()> + Sync);

/// The join of some blocks.
struct Joining<'a> {
    join: &'a PieceJoin,
    encoded: &'a Encoded,
    /// The members: all the candidates, and then any probes.
    rows: ByRole<&'a [RowId]>,
    is_two_sided: bool,
    isa: Isa,
    found: Found<'a>,
}

impl PieceJoin {
    /// It needs [`SCANNED`] filters, or else the records of a sum, which have a ceiling.
    pub fn new(
        tiers: Vec<Tier>,
        filters: Vec<SketchFilter>,
        of_sum: Option<Arc<Records>>,
        cut_above: f64,
    ) -> Self {
        let word = |filter: &SketchFilter| Word {
            operands: filter.operands,
            sketcher: Some(filter.sketcher.clone()),
        };
        let own =
            Records::new(of_sum.as_ref().and_then(|shared| shared.ceiling.clone()), filters.iter().map(word));
        let records =
            of_sum.filter(|shared| shared.words.len() == own.words.len()).unwrap_or_else(|| Arc::new(own));
        let limits = filters.iter().take(SCANNED).map(|filter| sketch::loosest(&filter.limits)).collect();
        let placed = |filter| {
            (records.words.iter().take_while(|known| !known.is_like(&word(&filter))).count(), filter)
        };
        Self { tiers, filters: filters.into_iter().map(placed).collect(), records, limits, cut_above }
    }

    /// The ceiling, if every pair is tested by that and not by filters.
    pub fn scanned_ceiling(&self) -> Option<&Ceiling> {
        self.records.ceiling.as_deref().filter(|_| self.filters.len() < SCANNED)
    }

    /// Computes every value's signatures and every row's record, before the blocks ask for them.
    pub fn prepare(&self, encoded: &Encoded) {
        self.tiers.iter().for_each(|tier| _ = tier.pieces.table());
        self.records.prepare(encoded);
    }

    /// For each of some pairs, whether any ceiling admits it.
    pub fn admitted(&self, encoded: &Encoded, pairs: &[ByRole<RowId>]) -> Vec<bool> {
        let mut records = ByRole::<Vec<u64>>::default();
        for role in [Role::Candidate, Role::Probe] {
            self.records.copy(
                encoded,
                role,
                &Vec::from_iter(pairs.iter().map(|pair| pair[role])),
                &mut records[role],
            );
        }
        let both =
            records.probe.chunks(self.records.width()).zip(records.candidate.chunks(self.records.width()));
        both.map(|(ours, theirs)| {
            self.records.ceiling.as_ref().is_none_or(|ceiling| ceiling.admits(ours, theirs))
        })
        .collect()
    }

    /// Finds the pairs of some blocks, and returns how many it compared.
    pub fn run(&self, encoded: &Encoded, blocks: &Blocks, isa: Isa, found: Found) -> Result<u64> {
        let rows =
            ByRole { candidate: &blocks.candidates[..], probe: blocks.probes.as_deref().unwrap_or_default() };
        let is_two_sided = blocks.probes.is_some();
        let joining = Joining { join: self, encoded, rows, is_two_sided, isa, found };
        let signatures = self.tiers.first().map_or(Vec::new(), |tier| tier.signatures(encoded, rows));
        let first_probe = blocks.candidates.len() as u32;
        let mut groups = Groups::default();
        let mut spans = Vec::new();
        for block in &blocks.spans {
            let probes = if is_two_sided {
                first_probe + block.probe.start..first_probe + block.probe.end
            } else {
                0..0
            };
            let roles = [block.candidate.clone(), probes];
            match !self.tiers.is_empty() && joining.is_large(roles[0].len(), roles[1].len()) {
                true => spans.extend(groups.add(roles, &signatures)),
                false => spans.push(groups.add_whole(roles)),
            }
        }
        drop(signatures);
        let entries = groups.entries();
        joining.run(entries, spans.into_iter().filter_map(|span| joining.as_run(entries, span, first_probe)))
    }
}

impl Tier {
    /// Those of the candidates, and then those of the probes.
    fn signatures(&self, encoded: &Encoded, rows: ByRole<&[RowId]>) -> Vec<Signatures> {
        let table = self.pieces.table();
        // Ids are fetched in one loop and signatures in another, so that each loop's cache misses overlap.
        let mut ids = Vec::with_capacity(rows.candidate.len() + rows.probe.len());
        for role in [Role::Candidate, Role::Probe] {
            let column = encoded.ids(self.operands[role]);
            ids.extend(rows[role].iter().map(|&row| column[row]));
        }
        ids.into_iter().map(|id| table[id]).collect()
    }
}

impl Joining<'_> {
    fn is_large(&self, candidates: usize, probes: usize) -> bool {
        let pairs = if self.is_two_sided {
            candidates * probes
        } else {
            candidates * candidates.saturating_sub(1) / 2
        };
        pairs as f64 > self.join.cut_above * (candidates + probes) as f64
    }

    /// Whether a group of the first tier is to be cut by the second.
    fn is_cut(&self, run: &Run) -> bool {
        self.join.tiers.len() == TIERS && self.is_large(run.candidates, run.entries.len() - run.candidates)
    }

    /// A group, if it has any pair. Its members from `first_probe` on are probes.
    fn as_run(&self, entries: &[Entry], span: Range<usize>, first_probe: u32) -> Option<Run> {
        let candidates = if self.is_two_sided {
            entries[span.clone()].partition_point(|entry| entry.member < first_probe)
        } else {
            span.len()
        };
        let probes = span.start + if self.is_two_sided { candidates } else { 1 }..span.end;
        (candidates > 0 && !probes.is_empty()).then_some(Run { entries: span, candidates, probes })
    }

    fn run(&self, entries: &[Entry], groups: impl Iterator<Item = Run>) -> Result<u64> {
        let mut tasks = Vec::<(usize, Vec<Run>)>::new();
        for group in groups {
            let size = group.entries.len();
            let step = if size <= TASK_MEMBERS || self.is_cut(&group) {
                size
            } else {
                TASK_PROBES.max(TASK_PROBES * size / group.candidates)
            };
            for first in group.probes.clone().step_by(step) {
                let run = Run {
                    entries: group.entries.clone(),
                    probes: first..group.probes.end.min(first + step),
                    ..group
                };
                match tasks.last_mut().filter(|(total, _)| *total < TASK_MEMBERS) {
                    Some((total, runs)) => {
                        *total += size;
                        runs.push(run);
                    }
                    None => tasks.push((size, vec![run])),
                }
            }
        }
        let total = tasks.iter().map(|(size, _)| *size).sum::<usize>().max(1) as f64;
        let compared = parallel::try_map(tasks, |(size, runs)| {
            let mut scan = Scan::new(self.join, self.encoded, self.is_two_sided, self.found);
            let (cut, whole): (Vec<_>, Vec<_>) = runs.into_iter().partition(|run| self.is_cut(run));
            self.scan_whole(&mut scan, entries, &whole)?;
            let mut inner = Groups::default();
            cut.iter().try_for_each(|run| {
                self.scan_cut(&mut scan, &entries[run.entries.clone()], run.candidates, &mut inner)
            })?;
            scan.finish(size as f64 / total)
        });
        Ok(compared?.into_iter().sum())
    }

    /// Makes some entries of one role members of a scan.
    fn add_members(&self, scan: &mut Scan, role: Role, entries: &[Entry]) {
        let first = if role == Role::Probe { self.rows.candidate.len() } else { 0 };
        let start = scan.rows.len();
        scan.rows.extend(entries.iter().map(|entry| self.rows[role][entry.member as usize - first]));
        self.join.records.copy(self.encoded, role, &scan.rows[start..], &mut scan.records);
    }

    /// Scans groups as they are. Of each, it copies the candidates and just the probes that are wanted.
    fn scan_whole(&self, scan: &mut Scan, entries: &[Entry], groups: &[Run]) -> Result<()> {
        let mut own = Vec::new();
        let mut runs = Vec::new();
        let mut by_role = ByRole::<Vec<Entry>>::default();
        let candidates_of =
            |group: &Run| group.entries.start..group.probes.end.min(group.entries.start + group.candidates);
        let first_probe: usize = groups.iter().map(|group| candidates_of(group).len()).sum();
        for group in groups {
            let start = own.len();
            let probes = if self.is_two_sided { group.probes.clone() } else { 0..0 };
            for (role, span, first) in
                [(Role::Candidate, candidates_of(group), 0), (Role::Probe, probes, first_probe)]
            {
                let members = (first + by_role[role].len()) as u32..;
                own.extend(
                    entries[span.clone()]
                        .iter()
                        .zip(members)
                        .map(|(&entry, member)| Entry { member, ..entry }),
                );
                by_role[role].extend_from_slice(&entries[span]);
            }
            runs.push(Run {
                entries: start..own.len(),
                probes: own.len() - group.probes.len()..own.len(),
                ..*group
            });
        }
        [Role::Candidate, Role::Probe]
            .into_iter()
            .for_each(|role| self.add_members(scan, role, &by_role[role]));
        self.isa.run(Scanning { scan, entries: &own, runs: &runs, cut: None })
    }

    /// Scans the groups that the second tier cuts one group into.
    fn scan_cut(
        &self,
        scan: &mut Scan,
        group: &[Entry],
        candidates: usize,
        inner: &mut Groups,
    ) -> Result<()> {
        scan.rows.clear();
        scan.records.clear();
        self.add_members(scan, Role::Candidate, &group[..candidates]);
        self.add_members(scan, Role::Probe, &group[candidates..]);
        let (candidate, probe) = scan.rows.split_at(candidates);
        let signatures = self.join.tiers[1].signatures(self.encoded, ByRole { candidate, probe });
        let first_probe = candidates as u32;
        inner.clear();
        let spans = inner.add([0..first_probe, first_probe..group.len() as u32], &signatures);
        let runs = Vec::from_iter(
            spans.into_iter().filter_map(|span| self.as_run(inner.entries(), span, first_probe)),
        );
        self.isa.run(Scanning {
            scan,
            entries: inner.entries(),
            runs: &runs,
            cut: Some((group[0].signature, &signatures)),
        })
    }
}
