//! Runs branches on devices, as a pipeline (section 3 of the paper). Producers on the CPU's pool build
//! partitions and queue tasks; a thread for each stream runs them; receivers hand on the pairs. Every
//! link is bounded, so memory does not grow when one stage is slower than another.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;

use hyperblocker_kernels::work::Work;

use super::budget::Budget;
use super::buffers::DeviceBuffers;
use super::gpu::Gpu;
use super::program::Program;
use super::round::Found;
use super::schedule::Queues;
use super::table::DeviceTable;
use super::tasks::Task;
use super::{Devices, stream};
use crate::base::error::{Error, Result};
use crate::base::parallel;
use crate::exec::cpu::Runner;
use crate::exec::scatter::{self, Part};
use crate::exec::{Contest, Job, Origin, work_of};
use crate::index::SizeStatistics;
use crate::plan::Choice;

/// A partition of this many rows has enough units to fill a window.
const PARTITION_ROWS: usize = 1 << 18;
/// A launch slides over up to about this many windows.
const WINDOWS_PER_LAUNCH: usize = 4;

/// What all the stages share.
pub struct Pipeline<'a, 'p, 'r> {
    pub job: &'a Job<'a>,
    pub devices: &'a Devices,
    pub gpus: Vec<(&'a Gpu, Budget)>,
    pub table: Arc<DeviceTable>,
    pub queues: Queues<'a, 'p>,
    /// For what devices cannot do.
    cpu: &'a Runner<'r>,
}

/// What a stream sends to the receivers.
pub enum Delivery<'p> {
    Pairs(&'p Program<'p>, Found),
    /// A task of one pair that does not fit on the device.
    Task(Task<'p>),
}

/// Runs some branches, each given with its number. Returns the candidate pairs of each.
pub fn run(
    devices: &Devices,
    cpu: &Runner,
    branches: &[(usize, Choice)],
    contest: Option<Contest>,
) -> Result<Vec<u64>> {
    let (job, streams) = (cpu.job, devices.options.streams);
    let table = Arc::new(DeviceTable::whole(job.prepared));
    let budgeted = |gpu| {
        let budget = Budget::new(devices, gpu, table.buffers.bytes, table.columns.len());
        budget.map(|budget| (gpu, budget)).map_err(|error| devices.fail(gpu, error)).ok()
    };
    let gpus: Vec<(&Gpu, Budget)> = devices.alive().filter_map(budgeted).collect();
    devices.outcome()?;
    let sizes = parallel::map(&table.values, |values| SizeStatistics::new(values.clone()));
    let programs: Vec<Program> =
        branches.iter().map(|(number, choice)| Program::new(job, *number, choice, &sizes, contest)).collect();
    let queues =
        Queues::new(job.seams.placement.clone(), gpus.iter().map(|&(gpu, _)| gpu).collect(), streams);
    let pipeline = &Pipeline { job, devices, gpus, table, queues, cpu };
    // A pool of their own, since the producers' threads may all be waiting for room in a queue.
    let receivers = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build();
    let receivers =
        receivers.map_err(|error| Error::failure(format!("cannot start threads: {error}; ask for fewer")))?;

    let mut candidate_pairs = Vec::new();
    std::thread::scope(|scope| {
        let (sender, deliveries) = sync_channel(pipeline.gpus.len() * streams);
        for stream in 0..pipeline.gpus.len() * streams {
            let sender = sender.clone();
            scope.spawn(move || {
                pipeline.reporting(|| {
                    stream::serve(pipeline, stream / streams, &sender);
                    Ok(())
                })
            });
        }
        drop(sender);
        let receive = move |delivery| {
            pipeline.reporting(|| pipeline.queues.outcome().and_then(|()| pipeline.receive(delivery)))
        };
        scope.spawn(move || receivers.install(move || deliveries.into_iter().for_each(receive)));
        pipeline.reporting(|| {
            let produced =
                programs.iter().zip(branches).map(|(program, (_, choice))| pipeline.produce(program, choice));
            produced.collect::<Result<_>>().map(|counts| candidate_pairs = counts)
        });
        pipeline.queues.close();
    });
    pipeline.queues.outcome().and_then(|()| devices.outcome())?;
    parallel::try_each(pipeline.queues.leftovers(), |task| pipeline.on_cpu(&task)).map(|()| candidate_pairs)
}

impl<'p> Pipeline<'_, 'p, '_> {
    /// Ends the run if `stage` fails or panics, so that the other stages do not wait for it.
    fn reporting(&self, stage: impl FnOnce() -> Result<()>) {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(stage));
        self.queues
            .report(outcome.unwrap_or_else(|_| Err(Error::failure("a thread of the GPU pipeline panicked"))));
    }

    fn receive(&self, delivery: Delivery) -> Result<()> {
        match delivery {
            Delivery::Task(task) => self.on_cpu(&task),
            Delivery::Pairs(program, Found { accepted, deferred }) => {
                parallel::try_each(accepted.chunks(1 << 13), self.job.emit)?;
                parallel::try_each(deferred.chunks(64), |pairs| self.cpu.verify(&program.branch, pairs))
            }
        }
    }

    fn on_cpu(&self, task: &Task) -> Result<()> {
        let work = Work { branch: &task.program.branch, candidates: &task.candidates, batch: &task.batch };
        self.cpu.finish(work, &task.done).map(|()| self.job.progress.add_work(task.work))
    }

    /// Queues a branch's tasks, and returns its candidate pairs. A stream cuts a task further if it has to.
    fn produce(&self, program: &'p Program<'p>, choice: &Choice) -> Result<u64> {
        let (job, options, candidate_pairs) = (self.job, &self.devices.options, AtomicU64::new(0));
        let least_tasks = job.seams.placement.least_partitions(self.gpus.len().max(1));
        let rows = job.prepared.encoded.rows.into_iter().max().unwrap_or(0);
        let partitions = job.partitions.unwrap_or(rows.div_ceil(PARTITION_ROWS).max(least_tasks));
        scatter::for_each(job.prepared, choice, Some(partitions), |part: Part| {
            let (partition, probes) = (&part.partition, part.partition.probes());
            let buffers = DeviceBuffers::new([partition.candidates.image()]);
            // A sample of the probes tells how many tasks keep each within its units and its comparisons.
            let step = probes.div_ceil(64).max(1);
            let (trial, _) = partition.batch((0..probes).step_by(step));
            let by_units = (trial.units.len() * step)
                .div_ceil(WINDOWS_PER_LAUNCH * (options.interval * options.window) as usize);
            let by_comparisons =
                (2 * trial.comparisons() * step as u64).div_ceil(Task::MOST_COMPARISONS) as usize;
            let splits = job.seams.placement.splits_large_partitions() || part.place.count == 1;
            let by_share = if splits { (part.place.share * least_tasks as f64) as usize } else { 1 };
            let size = probes.div_ceil(by_units.max(by_comparisons).max(by_share).max(1)).max(1);

            parallel::try_each(parallel::ranges(probes, size), |range| {
                let (batch, work) = (partition.batch(range.clone()).0, work_of(choice, &part, range.clone()));
                let (comparisons, done) = (batch.comparisons(), vec![false; batch.units.len()]);
                if comparisons == 0 {
                    job.progress.add_work(work);
                    return Ok(());
                }
                candidate_pairs.fetch_add(comparisons, Relaxed);
                let depth = (range.start + range.end) as f64 / (2 * probes) as f64;
                let origin = Origin {
                    branch: program.number,
                    turn: 0,
                    comparisons,
                    partition: part.place.number,
                    partitions: part.place.count,
                    depth,
                };
                let task = Task {
                    program,
                    candidates: partition.candidates.clone(),
                    buffers: buffers.clone(),
                    batch,
                    done,
                    comparisons,
                    work,
                };
                let refused = self.queues.push(task, origin)?;
                refused.map_or(Ok(()), |task| self.devices.outcome().and_then(|()| self.on_cpu(&task)))
            })
        })?;
        Ok(candidate_pairs.into_inner())
    }
}
