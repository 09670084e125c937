//! The settings of the GPU back end. They exist in every build, and none of them changes a result.

/// How work is shared among devices (section 5.3 of the paper).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheduler {
    /// Consistent hashing with bounded loads: a partition goes to its own device on a ring, or to
    /// the next one that is not overloaded.
    #[default]
    Hashing,
    /// Each partition to the next device in turn.
    RoundRobin,
    /// One equal share of the rows to each device.
    EvenSplit,
}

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
    pub(crate) scheduler: Scheduler,
    /// Whether blocks take their intervals from parallel sliding windows.
    pub(crate) windows: bool,
    pub(crate) stealing: bool,
}

impl Default for GpuOptions {
    fn default() -> Self {
        Self {
            devices: None,
            interval: 256,
            window: 1024,
            streams: 3,
            result_pairs: 1 << 20,
            memory: None,
            scheduler: Scheduler::Hashing,
            windows: true,
            stealing: true,
        }
    }
}
