//! One stream's thread: takes its device's tasks, and for each uploads, launches and downloads.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use hyperblocker_kernels::launch::{COUNTERS, Counter, LEFTOVER_WORDS, Launch, WARP};
use hyperblocker_kernels::steal::{Schedule, unpack};

use super::budget::Budget;
use super::buffers::{ALIGNMENT, DeviceBuffers, Held};
use super::driver::{Buffer, Channel, Gpu};
use super::schedule::Queues;
use super::tasks::Task;
use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair, Side};
use crate::exec::{DeviceTally, Job};

/// A grid gets a block for each interval, and more while each thread could steal this many comparisons.
const COMPARISONS_PER_THREAD: u64 = 256;

/// What all the streams of a run share.
pub struct Run<'a> {
    pub job: &'a Job<'a>,
    pub gpus: &'a [Gpu],
    pub budget: &'a Budget,
    /// The plan and, if they fit, the columns and values.
    pub resident: &'a Arc<DeviceBuffers>,
    pub queues: &'a Queues,
}

struct Stream<'a> {
    run: &'a Run<'a>,
    resident: Held,
    /// The last task's buffers, which the next may share.
    held: Option<Held>,
    /// Kept between tasks, since allocating stalls all the device's streams.
    arena: Option<Buffer>,
    channel: Channel<'a>,
    tally: &'a mut DeviceTally,
}

pub fn serve(
    run: &Run,
    gpu: &Gpu,
    results: &SyncSender<Vec<RowPair>>,
    tally: &mut DeviceTally,
) -> Result<()> {
    let mut channel = Channel::new(gpu)?;
    let resident = run.resident.hold(&mut channel, run.gpus)?;
    tally.peer_copies += u64::from(resident.is_from_peer);
    let (mut stream, mut done) = (Stream { run, resident, held: None, arena: None, channel, tally }, 0);
    while let Some(task) = run.queues.pop(gpu.number, done) {
        stream.execute(&task, results)?;
        run.job.progress.add_work(task.work);
        done = task.comparisons;
    }
    Ok(())
}

/// Hands out the offsets of an arena's regions.
#[derive(Default)]
struct Layout(usize);

impl Layout {
    fn take(&mut self, bytes: usize) -> usize {
        let offset = self.0;
        self.0 += bytes.next_multiple_of(ALIGNMENT);
        offset
    }
}

impl Stream<'_> {
    fn execute(&mut self, task: &Task, results: &SyncSender<Vec<RowPair>>) -> Result<()> {
        let Run { job, budget, .. } = self.run;
        let roots = self.roots(task)?;
        let (threads, units) = (budget.threads, task.batch.units.len());
        let intervals = units.div_ceil(threads);
        let blocks =
            intervals.max((task.comparisons / COMPARISONS_PER_THREAD) as usize / threads).min(budget.blocks);
        let mut positions = vec![0_u32];
        task.batch
            .units
            .iter()
            .for_each(|unit| positions.push(positions[positions.len() - 1] + unit.range().len() as u32));
        let (image, table) = (task.batch.image(), &roots[2..]);

        let mut layout = Layout::default();
        let [_, at_table, at_batch, at_positions] =
            [size_of::<Launch>(), 8 * table.len(), image.bytes.len(), 4 * positions.len()]
                .map(|bytes| layout.take(bytes));
        let [counters, claimed, slots, leftovers] = [
            COUNTERS,
            intervals.div_ceil(64),
            blocks * threads / WARP as usize,
            blocks * threads * LEFTOVER_WORDS,
        ]
        .map(|words| layout.take(8 * words));
        let [mailboxes, scratch, found] =
            [8 * blocks, blocks * threads * budget.scratch_bytes, 8 * budget.result_pairs]
                .map(|bytes| layout.take(bytes));
        let arena = match self.arena.take().filter(|arena| arena.len() >= layout.0) {
            Some(arena) => arena,
            None => {
                self.channel.allocate(layout.0.next_power_of_two().min(budget.arena_bytes).max(layout.0))?
            }
        };
        let at = |offset: usize| arena.address() + offset as u64;
        let mut schedule = Schedule::sliding_windows(blocks as u32, intervals as u32);
        job.seams.schedule.iter().for_each(|change| change(&mut schedule));
        let values = job.prepared.encoded.values.len();
        let launch = Launch {
            plan: roots[0],
            branch: task.branch as u64,
            table: at(at_table),
            columns: (table.len() - values) as u64,
            values: values as u64,
            candidates: roots[1],
            batch: at(at_batch + image.root),
            positions: at(at_positions),
            counters: at(counters),
            claimed: at(claimed),
            slots: at(slots),
            leftovers: at(leftovers),
            mailboxes: at(mailboxes),
            scratch: at(scratch),
            scratch_words: budget.scratch_bytes as u64 / 4,
            results: at(found),
            capacity: budget.result_pairs as u64,
            schedule,
        };
        // SAFETY: a `Launch` is `repr(C)` and all `u64`, so it has no padding.
        let mut upload = unsafe { std::mem::transmute::<Launch, [u8; size_of::<Launch>()]>(launch) }.to_vec();
        upload.resize(at_table, 0);
        upload.extend(table.iter().flat_map(|root| root.to_le_bytes()));
        upload.resize(at_batch, 0);
        upload.extend_from_slice(&image.bytes);
        upload.resize(at_positions, 0);
        upload.extend(positions.iter().flat_map(|position| position.to_le_bytes()));
        self.channel.upload(&arena, 0, &upload)?;
        self.channel.zero(&arena, counters, mailboxes - counters)?;

        self.tally.tasks += 1;
        self.tally.comparisons += task.comparisons;
        loop {
            // SAFETY: the launch is at the arena's start, and its regions were laid out for this grid.
            unsafe { self.channel.launch(blocks as u32, threads as u32, arena.address()) }?;
            let counts = self.channel.download(&arena, counters, COUNTERS)?;
            let counted = counts[Counter::Pairs as usize] as usize;
            let words = self.channel.download(&arena, found, counted.min(budget.result_pairs))?;
            self.tally.launches += 1;
            self.tally.interval_steals += counts[Counter::IntervalSteals as usize];
            self.tally.range_steals += counts[Counter::RangeSteals as usize];
            // The receiver stays until every stream has gone.
            let _ = results.send(words.into_iter().map(|word| pair_of(task, word)).collect());
            job.progress.check().and_then(|()| self.run.queues.outcome())?;
            if counted <= budget.result_pairs {
                self.arena = Some(arena);
                return Ok(());
            }
            self.channel.zero(&arena, counters, 8 * COUNTERS)?;
        }
    }

    /// The device addresses of the plan, the candidates, the columns and the values.
    fn roots(&mut self, task: &Task) -> Result<Vec<u64>> {
        let held = match self.held.take().filter(|held| Arc::ptr_eq(&held.buffers, &task.buffers)) {
            Some(held) => held,
            None => task
                .buffers
                .hold(&mut self.channel, self.run.gpus)
                .inspect(|held| self.tally.peer_copies += u64::from(held.is_from_peer))?,
        };
        let mut roots: Vec<u64> = self.resident.roots().collect();
        roots.splice(1..1, self.held.insert(held).roots());
        Ok(roots)
    }
}

fn pair_of(task: &Task, word: u64) -> RowPair {
    let std::ops::Range { start, end } = unpack(word);
    let [left, right] = Side::BOTH.map(|side| {
        let row = RowId::new(side.pick(start, end));
        task.rows.as_ref().map_or(row, |by_table| side.of(by_table)[row])
    });
    RowPair { left, right }
}
