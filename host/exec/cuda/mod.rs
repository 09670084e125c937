//! The GPU back end, a pipeline (section 3 of the paper). Producers on the CPU's pool build
//! partitions and queue them; a thread for each stream runs them; receivers hand on the pairs. Every
//! link is bounded, so memory does not grow when one stage is slower than another.

mod budget;
mod buffers;
mod driver;
mod schedule;
mod stream;
mod tasks;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;

use budget::Budget;
use buffers::DeviceBuffers;
use hyperblocker_kernels::launch::WARP;
use schedule::Queues;
use stream::Run;
use tasks::{Cutter, MOST_COMPARISONS};

use super::scatter::{self, Part};
use super::{DeviceTally, Job, Origin, Prepared, Tally};
use crate::base::error::{Error, Result};
use crate::base::ids::RowPair;
use crate::base::parallel;

/// A partition of this many rows has enough units to fill a window.
const PARTITION_ROWS: usize = 1 << 18;
/// A launch slides over up to about this many windows.
const WINDOWS_PER_LAUNCH: usize = 4;

pub fn run(job: &Job) -> Result<Tally> {
    let (options, Prepared { encoded, planned, searched }) = (job.gpu, job.prepared);
    let counts =
        [options.devices.unwrap_or(1), options.window as usize, options.streams, options.result_pairs];
    if !options.interval.is_multiple_of(WARP)
        || !(WARP..=1024).contains(&options.interval)
        || counts.contains(&0)
        || options.window > 1 << 20
    {
        return Err(Error::input(
            "--interval is a multiple of 32 up to 1024, --window is at most 1048576, and no GPU setting is 0",
        ));
    }
    let gpus = driver::open(
        driver::device_count()?.min(options.devices.unwrap_or(usize::MAX)),
        job.seams.kernel.name,
    )?;
    let plan = || [planned.plan.image()].into_iter();
    let table = || {
        encoded
            .columns
            .iter()
            .chain(&searched.cutoffs)
            .map(|column| column.image())
            .chain(encoded.values.iter().map(|values| values.image()))
    };
    let free_memory = gpus.iter().map(|gpu| gpu.free_memory).min().unwrap_or(0);
    let budget =
        Budget::new(job, free_memory, DeviceBuffers::new(plan()).bytes, DeviceBuffers::new(table()).bytes)?;
    let resident = DeviceBuffers::new(plan().chain(table().filter(|_| budget.table_is_resident)));
    let queues = Queues::new(job.seams.placement.clone(), gpus.len(), options.streams);
    let run = Run { job, gpus: &gpus, budget: &budget, resident: &resident, queues: &queues };
    // A pool of their own, since the producers' threads may all be waiting for room in a queue.
    let receivers = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build();
    let receivers =
        receivers.map_err(|error| Error::failure(format!("cannot start threads: {error}; ask for fewer")))?;

    let mut tallies = vec![DeviceTally::default(); gpus.len() * options.streams];
    let candidate_pairs: Vec<AtomicU64> = planned.choices.iter().map(|_| AtomicU64::new(0)).collect();
    std::thread::scope(|scope| {
        let (run, queues, (sender, results)) = (&run, &queues, sync_channel::<Vec<RowPair>>(tallies.len()));
        for (index, tally) in tallies.iter_mut().enumerate() {
            let sender = sender.clone();
            scope.spawn(move || {
                reporting(queues, || stream::serve(run, &run.gpus[index / options.streams], &sender, tally))
            });
        }
        drop(sender);
        let receive = |pairs: Vec<RowPair>| {
            reporting(queues, || {
                queues.outcome().and_then(|()| parallel::try_each(pairs.chunks(1 << 13), job.emit))
            })
        };
        scope.spawn(move || receivers.install(move || results.into_iter().for_each(receive)));
        reporting(queues, || {
            candidate_pairs
                .iter()
                .enumerate()
                .try_for_each(|(branch, candidate_pairs)| produce(run, branch, candidate_pairs))
        });
        queues.close();
    });
    queues.outcome()?;
    let devices = tallies
        .chunks(options.streams)
        .zip(&gpus)
        .map(|(streams, gpu)| DeviceTally::sum(&gpu.name, streams))
        .collect();
    Ok(Tally {
        backend: "cuda".to_owned(),
        candidate_pairs: candidate_pairs.into_iter().map(AtomicU64::into_inner).collect(),
        evaluations: Vec::new(),
        devices,
    })
}

/// Ends the run if `stage` fails or panics, so that the other stages do not wait for it.
fn reporting(queues: &Queues, stage: impl FnOnce() -> Result<()>) {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(stage));
    queues.report(outcome.unwrap_or_else(|_| Err(Error::failure("a thread of the GPU pipeline panicked"))));
}

fn produce(run: &Run, branch: usize, candidate_pairs: &AtomicU64) -> Result<()> {
    let Run { job, budget, .. } = run;
    let Prepared { encoded, planned, .. } = job.prepared;
    let (choice, devices) = (&planned.choices[branch], run.gpus.len());
    if choice.index.join.is_some() {
        candidate_pairs.store(super::cpu::run_branch(job, branch)?, Relaxed);
        return Ok(());
    }
    let least_tasks = job.seams.placement.least_partitions(devices);
    let rows = encoded.rows[0].max(encoded.rows[1]);
    let partitions = job.partitions.unwrap_or(rows.div_ceil(PARTITION_ROWS).max(least_tasks));
    let cutter = Cutter {
        prepared: job.prepared,
        index: &choice.index,
        branch,
        room: budget.room,
        table_is_resident: budget.table_is_resident,
    };
    scatter::for_each(job.prepared, choice, Some(partitions), |part: Part| {
        let (partition, probes) = (&part.partition, part.partition.probes());
        let shared = DeviceBuffers::new([partition.candidates.image()]);
        // A sample of the probes tells how many tasks keep each launch within its units and its comparisons.
        let step = probes.div_ceil(64).max(1);
        let (trial, _) = partition.batch((0..probes).step_by(step));
        let by_units =
            (trial.units.len() * step).div_ceil(WINDOWS_PER_LAUNCH * budget.threads * budget.blocks);
        let by_comparisons = (2 * trial.comparisons() * step as u64).div_ceil(MOST_COMPARISONS) as usize;
        let by_share = if job.seams.placement.splits_large_partitions() || part.place.count == 1 {
            (part.place.share * least_tasks as f64) as usize
        } else {
            1
        };
        let size = probes.div_ceil(by_units.max(by_comparisons).max(by_share).max(1)).max(1);
        parallel::try_each(parallel::ranges(probes, size), |range| {
            let (batch, _) = partition.batch(range.clone());
            let (all, work) = (batch.comparisons(), super::work_of(choice, &part, range.clone()));
            if all == 0 {
                job.progress.add_work(work);
                return Ok(());
            }
            candidate_pairs.fetch_add(all, Relaxed);
            let origin = Origin {
                branch,
                turn: 0,
                comparisons: 0,
                partition: part.place.number,
                partitions: part.place.count,
                depth: (range.start + range.end) as f64 / (2 * probes) as f64,
            };
            cutter.cut(&partition.candidates, &shared, &batch, &mut |mut task| {
                task.work = work * task.comparisons as f64 / all as f64;
                let origin = Origin { comparisons: task.comparisons, ..origin };
                run.queues.push(task, origin)
            })
        })
    })
}
