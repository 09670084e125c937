//! Shares out one device's memory for a run of branches: first the table, if it fits, then an equal part for
//! each stream.

use super::Devices;
use super::gpu::Gpu;
use crate::base::error::{Error, Result};
use crate::base::option::{GPU_MEMORY, STREAMS};

/// A stream's counters, column offsets and padding take less than this, and 8 bytes for each column.
const OVERHEAD: usize = 512;
/// With a smaller eighth of a stream's part, a batch or a queue would hold next to nothing.
const LEAST_EIGHTH: usize = 384;

/// The bytes that one stream has for each purpose.
#[derive(Clone, Copy)]
pub struct Budget {
    pub table_is_resident: bool,
    /// A task's program and candidates and, unless the table is resident, its rows.
    pub buffers: usize,
    pub batch: usize,
    /// The pairs of a round, with their states and queues.
    pub pairs: usize,
    pub scratch: usize,
    pub slots: usize,
    pub leaders: usize,
    /// All but `buffers`.
    pub arena: usize,
}

impl Budget {
    pub fn new(devices: &Devices, gpu: &Gpu, table_bytes: usize, columns: usize) -> Result<Self> {
        let memory = devices.memory_of(gpu);
        let table_is_resident = table_bytes <= memory / 2;
        let free = memory - if table_is_resident { table_bytes } else { 0 };
        let overhead = OVERHEAD + 8 * columns;
        let eighth = (free / devices.options.streams).saturating_sub(overhead) / 8;
        if eighth < LEAST_EIGHTH {
            return Err(Error::failure(format!(
                "the {memory} bytes of GPU {} are too few for these rules; raise {GPU_MEMORY} or lower {STREAMS}",
                gpu.number
            )));
        }
        let (half, quarter) = (eighth / 2, eighth / 4);
        Ok(Self {
            table_is_resident,
            buffers: 4 * eighth,
            batch: eighth,
            pairs: eighth + half,
            scratch: eighth,
            slots: quarter,
            leaders: quarter,
            arena: 4 * eighth + overhead,
        })
    }
}
