//! The kernel's one argument. It is the only thing that host and device share outside an archive,
//! because it holds the archives' device addresses.

use crate::steal::Schedule;

/// The kernel's name in the PTX.
pub const KERNEL: &str = "block_pairs";

/// The threads in a warp.
pub const WARP: u32 = 32;

/// The words of [`Launch::counters`].
#[derive(Clone, Copy)]
pub enum Counter {
    /// The pairs appended, or refused for want of room. The host resets it between launches.
    Pairs,
    /// The intervals that a block took from another.
    IntervalSteals,
    /// The half ranges that a warp took from another.
    RangeSteals,
}

/// The number of counters.
pub const COUNTERS: usize = 3;

/// The words that a thread leaves for the next launch.
pub const LEFTOVER_WORDS: usize = 3;

/// Device addresses and sizes. An archive's address is that of its root.
///
/// If more pairs are counted than `capacity`, the launch stopped early. Launching it again with
/// that counter at zero and all else as it was left goes on from where each thread stopped.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Launch {
    /// The archived [`Plan`](crate::plan::Plan).
    pub plan: u64,
    /// The index of the branch.
    pub branch: u64,
    /// The addresses of the archived columns, and after them of the archived values.
    pub table: u64,
    /// The number of columns.
    pub columns: u64,
    /// The number of value archives.
    pub values: u64,
    /// The archived [`Candidates`](crate::work::Candidates).
    pub candidates: u64,
    /// The archived [`Batch`](crate::work::Batch).
    pub batch: u64,
    /// A `u32` for each unit, its first position, and then the number of positions.
    pub positions: u64,
    /// [`COUNTERS`] words, zero at first.
    pub counters: u64,
    /// A bit for each interval, zero at first.
    pub claimed: u64,
    /// A word for each warp, zero at first: the range of positions that it has yet to do, which others may steal.
    pub slots: u64,
    /// [`LEFTOVER_WORDS`] for each thread, zero at first: its unfinished work when the results filled up.
    pub leftovers: u64,
    /// A word for each block, by which its first thread tells the rest their interval.
    pub mailboxes: u64,
    /// `scratch_words` of `u32` for each thread.
    pub scratch: u64,
    /// The plan's scratch words, and then any that the kernel's [`Walk`](crate::evaluate::Walk) needs.
    pub scratch_words: u64,
    /// `capacity` words, each a left row in the low half and a right row in the high one.
    pub results: u64,
    /// The pairs that `results` has room for, which is not 0.
    pub capacity: u64,
    /// How the blocks share the intervals.
    pub schedule: Schedule,
}
