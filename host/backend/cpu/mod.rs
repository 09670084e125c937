//! The CPU back end. Partitions, and the batches within each, are tasks on one work-stealing pool,
//! so a hot key spreads over all threads.

mod edits;
mod lanes;
pub mod myers;
mod scan;
mod short;
mod verify;
mod worker;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use hyperblocker_kernels::work::Work;
pub use lanes::Isa;
use rayon::prelude::*;
use verify::Verifier;
use worker::Worker;

use super::{Job, Tally};
use crate::error::Result;
use crate::parallel::ranges;
use crate::partition::{self, Part};

/// Below this many rows, branches run side by side, which hides the serial parts of building an
/// index. Above it they run in turn, so that one index is in memory at a time.
const SIDE_BY_SIDE: usize = 1 << 18;

pub fn run(job: &Job) -> Result<Tally> {
    let (archives, plan) = (job.encoded.archives(), &*job.planned.plan);
    // Not one for each thread: a thread that waits on the pool may start on another batch.
    let idle = Mutex::new(Vec::new());
    let idle_workers = || idle.lock().unwrap_or_else(PoisonError::into_inner);
    let run_branch = |branch: usize| {
        let offered = AtomicU64::new(0);
        partition::for_each(job.encoded, &job.planned.choices[branch], job.partitions, |part: Part| {
            let probes = part.partition.probes();
            let size = (probes / (4 * rayon::current_num_threads())).clamp(16, 1024) * job.probe_step;
            ranges(probes, size).with_max_len(1).try_for_each(|range| {
                let (batch, _) = part.partition.batch(range.clone().step_by(job.probe_step));
                offered.fetch_add(batch.units.iter().map(|unit| unit.range().len() as u64).sum(), Relaxed);
                let spare = idle_workers().pop();
                let mut worker =
                    spare.unwrap_or_else(|| Worker::new(job, Verifier::new(plan, archives.data(), job.isa)));
                worker.execute(Work {
                    branch: &plan.branches[branch],
                    candidates: &part.partition.candidates,
                    batch: &batch,
                })?;
                idle_workers().push(worker);
                job.progress.add_work(job.work_of(branch, &part, range));
                Ok(())
            })
        })?;
        Ok(offered.into_inner())
    };
    let branches = 0..plan.branches.len();
    let offered = if job.encoded.rows[0].max(job.encoded.rows[1]) < SIDE_BY_SIDE {
        branches.into_par_iter().with_max_len(1).map(run_branch).collect::<Result<_>>()?
    } else {
        branches.map(run_branch).collect::<Result<_>>()?
    };
    let total = |predicate: usize| {
        idle_workers().iter().map(|worker: &Worker| worker.verifier.evaluations[predicate]).sum()
    };
    Ok(Tally {
        backend: format!("cpu ({})", job.isa),
        offered,
        evaluations: (0..plan.predicates.len()).map(total).collect(),
        devices: Vec::new(),
    })
}
