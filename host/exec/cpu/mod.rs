//! The CPU back end. Partitions, and the batches within each, are tasks on one work-stealing pool,
//! so a hot key is shared among all threads.

mod by_row;
mod diagonals;
mod edits;
mod items;
mod join;
pub mod myers;
mod scan;
mod short;
mod verify;
mod worker;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use by_row::ByRow;
use hyperblocker_kernels::data::Data;
use hyperblocker_kernels::plan::ArchivedBranch;
use hyperblocker_kernels::work::Work;
pub use verify::Verifier;
use worker::Worker;

use super::scatter::{self, Part};
use super::{Inspector, Job, Prepared, Tally};
use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair, Side};
use crate::base::parallel::{self, ranges};
use crate::index::tiles::Offload;
use crate::plan::Choice;

/// Below this many rows, branches run side by side, which hides the serial parts of building an
/// index. Above it they run in turn, so that one index is in memory at a time.
const SIDE_BY_SIDE: usize = 1 << 18;

/// Runs every branch. With a `probe_step` above 1 it only runs one probe in so many, as an estimate does.
pub fn run(job: &Job, probe_step: usize) -> Result<Tally> {
    let Prepared { encoded, planned, searched } = job.prepared;
    let (archives, plan) = (searched.archives(encoded), &*planned.plan);
    // One branch has no earlier path to test, and an estimate tests few pairs.
    let runner = Runner::new(job, archives.data(), probe_step, probe_step == 1 && planned.choices.len() > 1);
    let run_branch = |branch: usize| {
        let choice = &planned.choices[branch];
        match choice.index.pieces.as_ref().zip(planned.twins[branch]) {
            Some((join, twin)) => {
                runner.join_pieces(choice, join, &plan.branches[branch], Some(&plan.branches[twin]))
            }
            None if planned.twins.contains(&Some(branch)) => {
                job.progress.add_work(choice.cost);
                Ok(0)
            }
            None => runner.run(choice, &plan.branches[branch], None),
        }
    };
    let branches = 0..plan.branches.len();
    let candidate_pairs = if encoded.rows.iter().all(|&rows| rows < SIDE_BY_SIDE) {
        parallel::try_map(branches, run_branch)?
    } else {
        branches.map(run_branch).collect::<Result<_>>()?
    };
    let mut evaluations = vec![0; plan.predicates.len()];
    for worker in runner.idle().iter() {
        evaluations.iter_mut().zip(worker.verifier.evaluations()).for_each(|(total, count)| *total += count);
    }
    Ok(Tally {
        backend: name(job),
        choices: planned.choices.clone(),
        candidate_pairs,
        evaluations,
        devices: Vec::new(),
        notes: Vec::new(),
    })
}

pub fn name(job: &Job) -> String {
    format!("cpu ({})", job.seams.isa)
}

/// Runs one branch as if there were no others, so that it also emits the pairs that belong to an earlier
/// one. Returns its candidate pairs.
pub fn run_alone(job: &Job, choice: &Choice, probe_step: usize) -> Result<u64> {
    let archives = job.prepared.searched.archives(job.prepared.encoded);
    Runner::new(job, archives.data(), probe_step, false).run(
        choice,
        &Archive::new(&choice.branch(0), 0),
        None,
    )
}

/// Emits each group of duplicate rows whose rows pair with each other. No index gives those pairs.
pub fn pair_duplicates(job: &Job) -> Result<()> {
    let Prepared { encoded, planned, .. } = job.prepared;
    let Some(groups) = encoded.duplicates_of(Side::Left).filter(|_| encoded.one_table) else { return Ok(()) };
    parallel::try_each(ranges(groups.count(), 1 << 12), |range| {
        let mut inspector = Inspector::new(job.prepared);
        let repeated = RowId::range(range)
            .filter(|&group| group.index() >= encoded.first_new.unwrap_or(0) && groups.rows(group).len() > 1);
        let holds = |&pair: &RowPair| {
            inspector.first_on_path(pair).is_some_and(|rule| rule >= planned.options.first_rule)
        };
        (job.emit)(
            &repeated.map(|group| RowPair { left: group, right: group }).filter(holds).collect::<Vec<_>>(),
        )
    })
}

pub struct Runner<'a> {
    pub job: &'a Job<'a>,
    data: Data<'a>,
    probe_step: usize,
    by_row: Arc<ByRow>,
    /// Workers are pooled and not tied to threads, because a thread that waits on the pool may start
    /// another batch in the middle of one.
    idle: Mutex<Vec<Worker<'a>>>,
}

impl<'a> Runner<'a> {
    /// It `copies_rows` into a [`ByRow`] if that is worth its time, which it is not for the pairs of new rows.
    pub fn new(job: &'a Job<'a>, data: Data<'a>, probe_step: usize, copies_rows: bool) -> Self {
        let by_row = Arc::new(if copies_rows && job.prepared.encoded.first_new.is_none() {
            ByRow::new(job.prepared.encoded, job.seams.by_row_from)
        } else {
            ByRow::default()
        });
        Self { job, data, probe_step, by_row, idle: Mutex::default() }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Worker<'a>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_worker(&self, work: impl FnOnce(&mut Worker) -> Result<()>) -> Result<()> {
        let (job, spare) = (self.job, self.idle().pop());
        let mut worker = spare.unwrap_or_else(|| {
            let mut verifier = (job.seams.verifier)(&job.prepared.planned.plan, self.data, job.seams.isa);
            verifier.offer(&job.prepared.searched.neighbours, &self.by_row);
            Worker::new(job, verifier)
        });
        work(&mut worker).map(|()| self.idle().push(worker))
    }

    /// Emits those of some pairs that belong to a branch.
    #[cfg(feature = "cuda")]
    pub fn verify(&self, branch: &ArchivedBranch, pairs: &[RowPair]) -> Result<()> {
        self.with_worker(|worker| worker.verify(branch, pairs.iter().copied()))
    }

    /// Does the units that a device has not.
    #[cfg(feature = "cuda")]
    pub fn finish(&self, work: Work, done: &[bool]) -> Result<()> {
        self.with_worker(
            |worker| if done.contains(&true) { worker.finish(work, done) } else { worker.execute(work) },
        )
    }

    /// Returns the branch's candidate pairs. Devices may take the scans of its join.
    pub fn run(
        &self,
        choice: &Choice,
        branch: &ArchivedBranch,
        offload: Option<&dyn Offload>,
    ) -> Result<u64> {
        let (job, candidate_pairs) = (self.job, AtomicU64::new(0));
        if let Some(items) = &choice.items {
            return self.join_items(items, branch, |job| run(job, self.probe_step));
        }
        if let Some(join) = &choice.index.pieces {
            return self.join_pieces(choice, join, branch, None);
        }
        if let Some(path) = &choice.index.join {
            return self.join(choice, path, branch, offload);
        }
        scatter::for_each(job.prepared, choice, job.partitions, |part: Part| {
            let probes = part.partition.probes();
            let size = (probes / (4 * rayon::current_num_threads())).clamp(16, 1024) * self.probe_step;
            parallel::try_each(ranges(probes, size), |range| {
                let (batch, _) = part.partition.batch(range.clone().step_by(self.probe_step));
                candidate_pairs.fetch_add(batch.comparisons(), Relaxed);
                self.with_worker(|worker| {
                    worker.execute(Work { branch, candidates: &part.partition.candidates, batch: &batch })
                })?;
                job.progress.add_work(super::work_of(choice, &part, range));
                Ok(())
            })
        })?;
        Ok(candidate_pairs.into_inner())
    }
}
