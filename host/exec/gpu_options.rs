//! The settings of the GPU back end. They exist in every build, and none of them changes a result.

/// The settings of the GPU back end. Start from [`GpuOptions::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GpuOptions {
    /// The most devices to use; by default, all.
    pub devices: Option<usize>,
    /// The units in an interval and the threads in a block, a multiple of 32: the paper's `n_t`.
    pub interval: u32,
    /// The intervals in a window and the blocks in a grid: the paper's `n_w`.
    pub window: u32,
    /// The streams on each device.
    pub streams: usize,
    /// The pairs that a stream's result buffer holds.
    pub result_pairs: usize,
    /// The most bytes to use on each device; by default, four fifths of what is free.
    pub memory: Option<usize>,
}

impl Default for GpuOptions {
    fn default() -> Self {
        Self { devices: None, interval: 256, window: 1024, streams: 3, result_pairs: 1 << 20, memory: None }
    }
}
