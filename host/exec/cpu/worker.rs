//! One thread's execution of batches: scan each unit, drop repeats, verify, and emit.

use std::ops::Range;

use hyperblocker_kernels::data::native32;
use hyperblocker_kernels::plan::ArchivedBranch;
use hyperblocker_kernels::work::Work;

use super::scan::scan;
use crate::base::error::Result;
use crate::base::ids::RowPair;
use crate::base::parallel::prefetch;
use crate::base::simd::{Kernel, Lanes};
use crate::exec::{Job, Verify};

/// Pairs are verified this many at a time.
const VERIFY_AT: usize = 2048;
/// The entries of a tile, whose sketches stay in the first-level cache while every probe meets them.
const TILE: usize = 1024;
/// Shorter ranges are scanned whole, since the second-level cache holds them.
const TILE_ABOVE: usize = 8 * TILE;

pub struct Worker<'a> {
    job: &'a Job<'a>,
    pub verifier: Box<dyn Verify + 'a>,
    /// The entries of the current range that pass the first filter.
    admitted: Vec<u32>,
    pairs: Vec<RowPair>,
    /// A bit for each member that the current probe has met, and a list of those members.
    met: Vec<u64>,
    met_list: Vec<u32>,
}

impl<'a> Worker<'a> {
    pub fn new(job: &'a Job<'a>, verifier: Box<dyn Verify + 'a>) -> Self {
        Self { job, verifier, admitted: Vec::new(), pairs: Vec::new(), met: Vec::new(), met_list: Vec::new() }
    }

    pub fn execute(&mut self, work: Work) -> Result<()> {
        self.job.seams.isa.run(Execution { worker: self, work })?;
        self.flush(work.branch)
    }

    /// Does the units that are not `done`. It is slower than [`Self::execute`], and only takes what a failed device has left.
    #[cfg(feature = "cuda")]
    pub fn finish(&mut self, work: Work, done: &[bool]) -> Result<()> {
        for (at, unit) in work.batch.units.iter().enumerate().filter(|&(at, _)| !done[at]) {
            let probe = unit.probe.to_native() as usize;
            let members = unit
                .range()
                .filter(|&entry| work.admits(probe, entry))
                .map(|entry| work.candidates.entries[entry].to_native());
            let members =
                members.filter(|&member| work.admits_later(probe, member) && !work.met_before(at, member));
            self.pairs.extend(members.filter_map(|member| {
                work.branch.pair(work.batch.rows[probe], work.candidates.rows[member as usize])
            }));
            if self.pairs.len() >= VERIFY_AT {
                self.flush(work.branch)?;
            }
        }
        self.flush(work.branch)
    }

    /// Emits those of some pairs that belong to `branch`.
    pub fn verify(&mut self, branch: &ArchivedBranch, pairs: impl Iterator<Item = RowPair>) -> Result<()> {
        self.pairs.extend(pairs);
        self.flush(branch)
    }

    fn flush(&mut self, branch: &ArchivedBranch) -> Result<()> {
        self.verifier.retain(branch, &mut self.pairs);
        let emitted = (self.job.emit)(&self.pairs);
        self.pairs.clear();
        emitted.and(self.job.progress.check())
    }

    /// Scans a range. With `REPEATS`, other ranges of the probe may hold the same members.
    #[inline(always)]
    fn compare<L: Lanes, const REPEATS: bool>(
        &mut self,
        work: &Work,
        probe: usize,
        range: Range<usize>,
    ) -> Result<()> {
        let (entries, rows) = (native32(&work.candidates.entries), &work.candidates.rows[..]);
        let probe_row = work.batch.rows[probe];
        for start in range.clone().step_by(TILE_ABOVE) {
            self.admitted.clear();
            scan::<L>(work, probe, start..range.end.min(start + TILE_ABOVE), |entry| {
                self.admitted.push(entry as u32)
            });
            for &entry in &self.admitted {
                let member = entries[entry as usize];
                if REPEATS {
                    let (word, bit) = (&mut self.met[member as usize / 64], 1 << (member % 64));
                    if *word & bit != 0 {
                        continue;
                    }
                    *word |= bit;
                    self.met_list.push(member);
                }
                if work.admits_later(probe, member)
                    && let Some(pair) = work.branch.pair(probe_row, rows[member as usize])
                {
                    self.pairs.push(pair);
                }
            }
            if self.pairs.len() >= VERIFY_AT {
                self.flush(work.branch)?;
            }
        }
        Ok(())
    }
}

struct Execution<'w, 'a> {
    worker: &'w mut Worker<'a>,
    work: Work<'w>,
}

impl Kernel for Execution<'_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Result<()> {
        let Self { worker, work } = self;
        let (mut long, mut ahead) = (Vec::new(), work.batch.units.iter().skip(4));
        let words = work.branch.filters.first().map_or(0, |filter| filter.words.to_native() as usize);
        for units in work.batch.units.chunk_by(|a, b| a.probe == b.probe) {
            let probe = units[0].probe.to_native() as usize;
            if let [unit] = units {
                ahead.next();
                if unit.range().len() > TILE_ABOVE {
                    long.push((probe, unit.range()));
                } else {
                    worker.compare::<L, false>(&work, probe, unit.range())?;
                }
                continue;
            }
            worker.met.resize(worker.met.len().max(work.candidates.rows.len().div_ceil(64)), 0);
            for unit in units {
                if let Some(next) = ahead.next() {
                    (0..words).for_each(|word| {
                        prefetch(
                            &work.candidates.sketches,
                            word * work.candidates.stride() + next.range().start,
                        )
                    });
                }
                worker.compare::<L, true>(&work, probe, unit.range())?;
            }
            worker.met_list.drain(..).for_each(|member| worker.met[member as usize / 64] = 0);
        }
        // The long ranges go a tile at a time, each tile against every probe that reaches it.
        let mut at = 0;
        while let Some(start) = long.iter().map(|(_, range)| range.start).min() {
            at = at.max(start) + TILE;
            for (probe, range) in long.iter_mut().filter(|(_, range)| range.start < at) {
                worker.compare::<L, false>(&work, *probe, range.start..range.end.min(at))?;
                range.start = at;
            }
            long.retain(|(_, range)| !range.is_empty());
            worker.job.progress.check()?;
        }
        Ok(())
    }
}
