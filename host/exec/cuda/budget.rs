//! Shares out a device's memory: first what stays for the whole run, then an equal part for each stream.

use hyperblocker_kernels::launch::{LEFTOVER_WORDS, WARP};

use super::tasks::Room;
use crate::base::error::{Error, Result};
use crate::exec::{Job, Prepared};

/// A stream's launch record, counters and padding take less than this.
const OVERHEAD: usize = 512;
/// A batch or a result buffer smaller than this would hold next to nothing.
const LEAST_ROOM: usize = 512;

pub struct Budget {
    pub table_is_resident: bool,
    pub threads: usize,
    /// The most in a grid.
    pub blocks: usize,
    /// For each thread.
    pub scratch_bytes: usize,
    pub result_pairs: usize,
    /// The most that a stream's arena needs.
    pub arena_bytes: usize,
    pub room: Room,
}

impl Budget {
    pub fn new(job: &Job, free_memory: usize, plan_bytes: usize, table_bytes: usize) -> Result<Self> {
        let (options, Prepared { encoded, planned, searched }) = (job.gpu, job.prepared);
        let memory = (free_memory / 5 * 4).min(options.memory.unwrap_or(usize::MAX));
        let table_is_resident = plan_bytes + table_bytes <= memory / 2;
        let resident = plan_bytes + if table_is_resident { table_bytes } else { 0 };
        let overhead = OVERHEAD + 8 * (encoded.columns.len() + searched.cutoffs.len() + encoded.values.len());
        let share = (memory.saturating_sub(resident) / options.streams).saturating_sub(overhead);
        let scratch_bytes =
            4 * (planned.plan.scratch_words.to_native() as usize + (job.seams.kernel.words)(&planned.plan));
        // Beside its scratch and leftovers, a thread has a share of a slot and of a mailbox.
        let warp_bytes = WARP as usize * (scratch_bytes + 8 * LEFTOVER_WORDS + 1);
        let warps = (share / 4 / warp_bytes).max(1);
        // The rest is shared in sixths: one for results, one for a batch and four for a task's own buffers.
        let sixth = share.saturating_sub(warps * warp_bytes) / 6;
        let threads = (options.interval as usize).min(warps * WARP as usize);
        if sixth < LEAST_ROOM {
            let remedy = "raise --gpu-memory, lower --streams, or use --backend cpu";
            return Err(Error::failure(format!(
                "{memory} bytes of GPU memory are too few for these rules; {remedy}"
            )));
        }
        Ok(Self {
            table_is_resident,
            threads,
            blocks: (warps * WARP as usize / threads).min(options.window as usize),
            scratch_bytes,
            result_pairs: options.result_pairs.min(sixth / 8).min(1 << 30),
            arena_bytes: warps * warp_bytes + 2 * sixth + overhead,
            room: Room { batch: sixth, buffers: 4 * sixth },
        })
    }
}
