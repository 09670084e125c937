//! One stream's thread: takes its device's tasks, cuts each to fit, and runs it in rounds.

use std::sync::mpsc::SyncSender;

use super::budget::Budget;
use super::buffers::{DeviceBuffers, Holder};
use super::channel::Channel;
use super::gpu::Gpu;
use super::pipeline::{Delivery, Pipeline};
use super::round::{Placed, Rounds};
use super::table::DeviceTable;
use super::tasks::{Positions, Task};
use crate::base::error::Result;
use crate::base::parallel::lock;

struct Stream<'a, 'p, 'r> {
    pipeline: &'a Pipeline<'a, 'p, 'r>,
    budget: Budget,
    holder: Holder<'a>,
    deliveries: &'a SyncSender<Delivery<'p>>,
}

/// Serves the device in one place of the pipeline's list, until there is no more work or the device fails.
pub fn serve<'p>(pipeline: &Pipeline<'_, 'p, '_>, device: usize, deliveries: &SyncSender<Delivery<'p>>) {
    let ((gpu, budget), mut unfinished) = (pipeline.gpus[device], Vec::new());
    let served = Channel::new(gpu).map(|channel| {
        let mut stream =
            Stream { pipeline, budget, holder: Holder::new(pipeline.devices, channel), deliveries };
        while let Some((task, _running)) = pipeline.queues.pop(device) {
            unfinished.push(task);
            // The work is handed back before `_running` ends, so that other streams wait for it.
            if let Err(error) = stream.finish(&mut unfinished) {
                pipeline.devices.fail(gpu, error);
            }
            pipeline.queues.hand_back(std::mem::take(&mut unfinished));
        }
    });
    served.unwrap_or_else(|error| pipeline.devices.fail(gpu, error));
    pipeline.queues.hand_back(unfinished);
    pipeline.queues.report(pipeline.devices.outcome());
}

impl<'p> Stream<'_, 'p, '_> {
    fn gpu(&self) -> &Gpu {
        self.holder.channel.gpu
    }

    fn may_go_on(&self) -> bool {
        self.pipeline.queues.report(self.pipeline.job.progress.check());
        self.gpu().is_alive() && self.pipeline.queues.outcome().is_ok()
    }

    /// Does some tasks. Whatever is not done stays among them.
    fn finish(&mut self, tasks: &mut Vec<Task<'p>>) -> Result<()> {
        while let Some(task) = tasks.pop_if(|_| self.may_go_on()) {
            let Some(placed) = self.place(&task) else {
                match task.halves() {
                    Some(halves) => tasks.extend(halves),
                    // The receiver stays until every stream has gone.
                    None => drop(self.deliveries.send(Delivery::Task(task))),
                }
                continue;
            };
            let mut positions = Positions::new(&task);
            let outcome = self.run(&placed, &mut positions);
            match positions.shares.is_empty() {
                true => self.pipeline.job.progress.add_work(task.work),
                false => tasks.push(task.with_only(&positions)),
            }
            outcome?;
        }
        Ok(())
    }

    /// The task as the device would hold it, if it fits.
    fn place(&self, task: &Task<'p>) -> Option<Placed<'p>> {
        let room = self.budget.buffers.checked_sub(task.program.buffers.bytes + task.buffers.bytes)?;
        if task.batch_bytes() > self.budget.batch || task.batch.comparisons() > Task::MOST_COMPARISONS {
            return None;
        }
        let (program, prepared) = (task.program, self.pipeline.job.prepared);
        if self.budget.table_is_resident {
            let (candidates, buffers, batch) =
                (task.candidates.clone(), task.buffers.clone(), task.batch.clone());
            return Some(Placed { program, table: self.pipeline.table.clone(), candidates, buffers, batch });
        }
        let (candidates, batch, rows) = task.renumbered(prepared.encoded.one_table);
        let table = DeviceTable::of_rows(prepared, rows);
        let buffers = DeviceBuffers::new([candidates.image()]);
        (table.buffers.bytes <= room).then(|| Placed {
            program,
            table: table.into(),
            candidates,
            buffers,
            batch,
        })
    }

    /// Runs rounds, and takes the work of each out of `positions` as its pairs are handed on.
    fn run(&mut self, placed: &Placed<'p>, positions: &mut Positions) -> Result<()> {
        let rounds = Rounds::new(&mut self.holder, placed, positions, &self.budget, self.pipeline)?;
        lock(&self.gpu().tally).tasks += 1;
        while !positions.shares.is_empty() && self.may_go_on() {
            let (found, left) = rounds.next(&mut self.holder, positions)?;
            let before = positions.comparisons();
            positions.shares = left;
            lock(&self.gpu().tally).comparisons += before - positions.comparisons();
            drop(self.deliveries.send(Delivery::Pairs(placed.program, found)));
        }
        Ok(())
    }
}
