//! The GPU back end, a pipeline (section 3 of the paper). Producers on the CPU's pool build
//! partitions and queue them; a thread for each stream runs them; receivers hand on the pairs. Every
//! link is bounded, so memory does not grow when one stage is slower than another.

mod budget;
mod bundle;
mod driver;
mod pieces;
mod schedule;
mod stream;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;

use budget::Budget;
use bundle::Bundle;
use hyperblocker_kernels::launch::WARP;
use pieces::{Cutter, MOST_COMPARISONS, comparisons};
use rayon::prelude::*;
use schedule::{Origin, Queues};
use stream::Run;

use super::{DeviceTally, Job, Pair, Scheduler, Tally};
use crate::error::{Error, Result};
use crate::partition::{self, Part};

/// A partition of this many rows has enough units to fill a window.
const PARTITION_ROWS: usize = 1 << 18;
/// A launch slides over up to about this many windows.
const WINDOWS_PER_LAUNCH: usize = 4;
/// With several devices, work is cut into at least this many tasks for each, to leave a choice.
const TASKS_PER_DEVICE: usize = 8;

pub fn run(job: &Job) -> Result<Tally> {
    let options = job.gpu;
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
    let gpus = driver::open(driver::device_count()?.min(options.devices.unwrap_or(usize::MAX)))?;
    let plan = || [job.planned.plan.image()].into_iter();
    let table = || {
        job.encoded
            .columns
            .iter()
            .map(|column| column.image())
            .chain(job.encoded.values.iter().map(|values| values.image()))
    };
    let free_memory = gpus.iter().map(|gpu| gpu.free_memory).min().unwrap_or(0);
    let budget = Budget::new(job, free_memory, Bundle::new(plan()).bytes, Bundle::new(table()).bytes)?;
    let resident = Bundle::new(plan().chain(table().filter(|_| budget.table_is_resident)));
    let queues = Queues::new(options.scheduler, gpus.len(), options.streams);
    let run = Run { job, gpus: &gpus, budget: &budget, resident: &resident, queues: &queues };
    // A pool of their own, since the producers' threads may all be waiting for room in a queue.
    let receivers = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build();
    let receivers =
        receivers.map_err(|error| Error::failure(format!("cannot start threads: {error}; ask for fewer")))?;

    let mut tallies = vec![DeviceTally::default(); gpus.len() * options.streams];
    let offered: Vec<AtomicU64> = job.planned.choices.iter().map(|_| AtomicU64::new(0)).collect();
    std::thread::scope(|scope| {
        let (run, queues, (sender, results)) = (&run, &queues, sync_channel::<Vec<Pair>>(tallies.len()));
        for (index, tally) in tallies.iter_mut().enumerate() {
            let sender = sender.clone();
            scope.spawn(move || {
                reporting(queues, || stream::serve(run, &run.gpus[index / options.streams], &sender, tally))
            });
        }
        drop(sender);
        let receive = |pairs: Vec<Pair>| {
            reporting(queues, || {
                queues.outcome().and_then(|()| pairs.par_chunks(1 << 13).try_for_each(job.emit))
            })
        };
        scope.spawn(move || receivers.install(move || results.into_iter().for_each(receive)));
        reporting(queues, || {
            offered.iter().enumerate().try_for_each(|(branch, offered)| produce(run, branch, offered))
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
        offered: offered.into_iter().map(AtomicU64::into_inner).collect(),
        evaluations: Vec::new(),
        devices,
    })
}

/// Ends the run if `stage` fails or panics, so that the other stages do not wait for it.
fn reporting(queues: &Queues, stage: impl FnOnce() -> Result<()>) {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(stage));
    queues.report(outcome.unwrap_or_else(|_| Err(Error::failure("a thread of the GPU pipeline panicked"))));
}

fn produce(run: &Run, branch: usize, offered: &AtomicU64) -> Result<()> {
    let Run { job, budget, .. } = run;
    let (choice, devices) = (&job.planned.choices[branch], run.gpus.len());
    let least_tasks = match job.gpu.scheduler {
        Scheduler::EvenSplit => devices,
        _ if devices == 1 => 1,
        _ => devices * TASKS_PER_DEVICE,
    };
    let rows = job.encoded.rows[0].max(job.encoded.rows[1]);
    let partitions = job.partitions.unwrap_or(rows.div_ceil(PARTITION_ROWS).max(least_tasks));
    let cutter = Cutter {
        encoded: job.encoded,
        index: &choice.index,
        branch,
        room: budget.room,
        table_is_resident: budget.table_is_resident,
    };
    partition::for_each(job.encoded, choice, Some(partitions), |part: Part| {
        let (partition, probes) = (&part.partition, part.partition.probes());
        let shared = Bundle::new([partition.candidates.image()]);
        // A few probes show how many make the widest launch, or the longest.
        let step = probes.div_ceil(64).max(1);
        let (trial, _) = partition.batch((0..probes).step_by(step));
        let by_units =
            (trial.units.len() * step).div_ceil(WINDOWS_PER_LAUNCH * budget.threads * budget.blocks);
        let by_comparisons = (2 * comparisons(&trial) * step as u64).div_ceil(MOST_COMPARISONS) as usize;
        let by_share = if job.gpu.scheduler == Scheduler::Hashing || part.count == 1 {
            (part.share * least_tasks as f64) as usize
        } else {
            1
        };
        let size = probes.div_ceil(by_units.max(by_comparisons).max(by_share).max(1)).max(1);
        crate::parallel::ranges(probes, size).with_max_len(1).try_for_each(|range| {
            let (batch, _) = partition.batch(range.clone());
            let (all, work) = (comparisons(&batch), job.work_of(branch, &part, range.clone()));
            if all == 0 {
                job.progress.add_work(work);
                return Ok(());
            }
            offered.fetch_add(all, Relaxed);
            let origin = Origin {
                partition: part.number,
                partitions: part.count,
                depth: (range.start + range.end) as f64 / (2 * probes) as f64,
            };
            cutter.cut(&partition.candidates, &shared, &batch, &mut |mut task| {
                task.work = work * task.comparisons as f64 / all as f64;
                run.queues.push(task, origin)
            })
        })
    })
}
