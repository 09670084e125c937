//! Shares out a device's memory: first what stays for the whole run, then an equal part for each stream.

use hyperblocker_kernels::launch::{LEFTOVER_WORDS, WARP};

use super::pieces::Room;
use crate::backend::Job;
use crate::error::{Error, Result};

/// A stream's launch record, counters and padding take less than this.
const OVERHEAD: usize = 512;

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
        let options = job.gpu;
        let memory = (free_memory / 5 * 4).min(options.memory.unwrap_or(usize::MAX));
        let table_is_resident = plan_bytes + table_bytes <= memory / 2;
        let resident = plan_bytes + if table_is_resident { table_bytes } else { 0 };
        let overhead = OVERHEAD + 8 * (job.encoded.columns.len() + job.encoded.values.len());
        // In eighths: one for results, two for the threads, one for a batch and four for a bundle.
        let eighth = (memory.saturating_sub(resident) / options.streams).saturating_sub(overhead) / 8;
        let scratch_bytes = 4 * job.planned.plan.scratch_words.to_native() as usize;
        // Beside its scratch and leftovers, a thread has a share of a slot and of a mailbox.
        let all_threads = 2 * eighth / (scratch_bytes + 8 * LEFTOVER_WORDS + 1);
        let threads = (options.interval as usize).min(all_threads / WARP as usize * WARP as usize);
        if threads == 0 {
            let remedy = "raise --gpu-memory, lower --streams, or use --backend cpu";
            return Err(Error::failure(format!(
                "{memory} bytes of GPU memory are too few for these rules; {remedy}"
            )));
        }
        Ok(Self {
            table_is_resident,
            threads,
            blocks: (all_threads / threads).min(options.window as usize),
            scratch_bytes,
            result_pairs: options.result_pairs.min(eighth / 8).min(1 << 30),
            arena_bytes: 4 * eighth + overhead,
            room: Room { batch: eighth, bundle: 4 * eighth },
        })
    }
}
