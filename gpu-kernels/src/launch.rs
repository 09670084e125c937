//! The kernels' parameters. They are all that host and device share outside an archive, and hold the
//! device addresses of archives and of the arrays in them.
//!
//! Each field is passed as a parameter of its own. The compiler then knows that a pointer is to global
//! memory, and an instruction can read a field from the constant bank, without a register.

use alloc::vec::Vec;
use core::sync::atomic::{AtomicU32, AtomicU64};

use crate::ids::ValueId;
use crate::plan::ArchivedBranch;
use crate::route::ArchivedStop;
use crate::tiles::Quad;
use crate::work::{ArchivedBatch, ArchivedCandidates, ArchivedUnit};

/// The threads in a warp.
pub const WARP: u32 = 32;

/// The threads in a thread block of any kernel but the filter and the scans.
pub const VERIFY_THREADS: u32 = 128;

/// The words at a launch's `counters`, which are zero when it starts.
#[derive(Clone, Copy)]
pub enum Counter {
    /// The items that were put in the launch's queue, or refused for want of room.
    Queued,
    /// The positions that the filter has taken.
    Taken,
    /// Not 0 once the filter has stopped with work left.
    Stopped,
    /// The intervals that a thread block took from another.
    IntervalSteals,
    /// The half ranges that a warp took from another.
    RangeSteals,
    /// The pairs that belong to the branch. This and the next add up over all the walks of a round.
    Accepted,
    /// The pairs that are left for the host, since a value is too long for a device, or a test has parts.
    Deferred,
}

/// The number of counters.
pub const COUNTERS: usize = 8;

/// Up to 32 neighbouring units, which one warp starts on.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Share {
    /// Its first position.
    pub start: u32,
    /// One past its last position.
    pub end: u32,
    /// The unit that holds `start`.
    pub unit: u32,
}

/// A kernel's parameters, in their order.
pub trait Parameters {
    /// Each parameter in the low bytes of a word.
    fn words(&self) -> Vec<u64>;
}

/// Declares some parameters, and a macro that declares a kernel which takes them.
macro_rules! parameters {
    ($(#[$doc:meta])* $name:ident, $kernel:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub struct $name { $($(#[$field_doc])* pub $field: $type,)* }

        impl Parameters for $name {
            fn words(&self) -> Vec<u64> {
                alloc::vec![$(self.$field as u64),*]
            }
        }

        #[cfg(any(target_arch = "nvptx64", feature = "rust-cuda"))]
        macro_rules! $kernel {
            ($entry:ident, $run:expr) => {
                crate::device::target::entry!($entry($($field: $type),*) $run, crate::launch::$name { $($field),* });
            };
        }
        #[cfg(any(target_arch = "nvptx64", feature = "rust-cuda"))]
        pub(crate) use $kernel;
    };
}

parameters! {
    /// For the kernels `filter_0`, `filter_1`, `filter_2` and `filter_4`, by the words in the first filter's sketch.
    ///
    /// If the launch stops early, the work left is in `slots` and in the intervals that are not `claimed`.
    Filter, filter_kernel {
        /// The work. An interval has a share for each warp of a thread block.
        shares: *const Share,
        /// The number of shares.
        share_count: u32,
        /// The batch's units, none of which is empty.
        units: *const ArchivedUnit,
        /// The number of units.
        unit_count: u32,
        /// Each unit's first position, then the number of positions, and then [`WARP`] times `u32::MAX`.
        positions: *const u32,
        /// The first filter's limits.
        limits: *const u8,
        /// Each plane of the batch's sketches, as far as there are any.
        probes_0: *const u64,
        /// See above.
        probes_1: *const u64,
        /// See above.
        probes_2: *const u64,
        /// See above.
        probes_3: *const u64,
        /// Likewise for the candidates.
        entries_0: *const u64,
        /// See above.
        entries_1: *const u64,
        /// See above.
        entries_2: *const u64,
        /// See above.
        entries_3: *const u64,
        /// See [`Counter`].
        counters: *const AtomicU32,
        /// A bit for each interval, zero at first.
        claimed: *const AtomicU64,
        /// A word for each warp, zero at first: the positions that it has yet to do, which others may steal.
        slots: *const AtomicU64,
        /// Takes each unit and entry that pass, the unit in the low half.
        survivors: *mut u64,
        /// The room in `survivors`, which is not 0.
        capacity: u32,
        /// The launch stops once it has taken this many positions.
        allowance: u32,
        /// This and the rest are the fields of a [`Schedule`](crate::steal::Schedule).
        block_step: u32,
        /// See above.
        step: u32,
        /// See above.
        share: u32,
        /// See above.
        stealable: u32,
        /// See above.
        least_steal: u32,
    }
}

parameters! {
    /// For the kernel `make_pairs`, with a thread for each survivor.
    MakePairs, make_pairs_kernel {
        /// The branch whose index made the work.
        branch: *const ArchivedBranch,
        /// The candidate array.
        candidates: *const ArchivedCandidates,
        /// The probes and units.
        batch: *const ArchivedBatch,
        /// The filter's survivors. Each becomes a pair, with the left row in the low half.
        pairs: *mut u64,
        /// The number of pairs.
        count: u32,
        /// Takes each pair's [`State`](crate::route::State).
        states: *mut u32,
        /// The stop that the route begins with.
        first_stop: u32,
    }
}

parameters! {
    /// For the kernel `walk`, with a thread for each pair.
    Walk, walk_kernel {
        /// The route's stops.
        stops: *const ArchivedStop,
        /// The start of the buffer that holds the id columns.
        table: *const u8,
        /// Where each column's ids are in that buffer.
        columns: *const u64,
        /// The pairs.
        pairs: *const u64,
        /// Each pair's [`State`](crate::route::State).
        states: *mut u32,
        /// The number of pairs.
        count: u32,
        /// For each sixteen of the route's memo slots, a word for each pair; zero before the first walk.
        memo: *mut u32,
        /// Each pair's sum so far, if the route has additions.
        sums: *mut i64,
        /// The stop whose pairs are put in `queue`.
        wanted: u32,
        /// Room for `count` indexes of pairs.
        queue: *mut u32,
        /// Room for `count` pairs. Those that are accepted fill it from the start, and deferred ones from the end.
        results: *mut u64,
        /// See [`Counter`].
        counters: *const AtomicU32,
    }
}

parameters! {
    /// For the kernels `verify_*` and `rank_*`, of which each measure has one, with a thread for each item.
    Verify, verify_kernel {
        /// The indexes of the pairs to decide, or [`VACANT`](crate::route::VACANT).
        queue: *const u32,
        /// The launch's first item.
        first: u32,
        /// One past its last item.
        end: u32,
        /// The pairs.
        pairs: *const u64,
        /// Each pair's [`State`](crate::route::State), which takes the verdict.
        states: *mut u32,
        /// The first operand's column.
        x: *const ValueId,
        /// 0 if it is read at the left row, and 32 if at the right.
        x_shift: u32,
        /// The second operand's column.
        y: *const ValueId,
        /// As `x_shift`.
        y_shift: u32,
        /// This and the next five are the operands' [`Values`](crate::data::Values).
        starts: *const u64,
        /// Their symbols, narrow or wide.
        symbols: *const u8,
        /// 1 if the symbols are bytes, and else 0.
        is_narrow: u32,
        /// Their weights, where the measure's input has any.
        weights: *const u32,
        /// Their statistics.
        statistics: *const u64,
        /// How many statistics each value has.
        statistics_per_value: u32,
        /// A pair with a longer value is deferred.
        longest: u32,
        /// `scratch_words` for each thread of the grid.
        scratch: *mut u32,
        /// What the measure needs for values of up to `longest` symbols.
        scratch_words: u32,
        /// For `verify_*`, this and the next three are the [words](crate::threshold::Threshold::words) of the threshold.
        numerator: u64,
        /// See above.
        denominator: u64,
        /// See above.
        estimate: u64,
        /// See above.
        strict: u64,
        /// For `rank_*`, the column of cut-offs.
        cutoffs: *const ValueId,
        /// For `rank_*`, 1 under `rank` and 0 under `best`.
        is_rank: u32,
        /// If this is not 0, `rank_*` scores all of `pairs` and uses no queue or cut-off. It puts each one's
        /// [`Score::key`](crate::score::Score::key) in `states`, and raises one of its row's `leaders` to it.
        leader_slots: u32,
        /// `leader_slots` keys for each row of `x`.
        leaders: *const AtomicU32,
    }
}

parameters! {
    /// For the kernel `cull`, with a thread for each pair that `rank_*` has scored.
    Cull, cull_kernel {
        /// The pairs.
        pairs: *const u64,
        /// Their keys.
        keys: *const u32,
        /// The number of pairs.
        count: u32,
        /// As in [`Verify`].
        x_shift: u32,
        /// As in [`Verify`].
        leader_slots: u32,
        /// As in [`Verify`].
        leaders: *const u32,
        /// Takes the pairs that some leader of their row may not beat.
        kept: *mut u64,
        /// See [`Counter`].
        counters: *const AtomicU32,
    }
}

parameters! {
    /// For the kernels `scan_vectors` and `scan_lists`. Cosines are [levels](crate::tiles::level).
    Scan, scan_kernel {
        /// The root of the probes' archive.
        probes: *const u8,
        /// The number of probes.
        probe_count: u32,
        /// The root of the candidates' archive.
        candidates: *const u8,
        /// The first candidate that is wanted, a multiple of [`PANEL`](crate::tiles::PANEL).
        from: u32,
        /// One past the last candidate that is wanted.
        to: u32,
        /// A pair is only wanted if the candidate's index is less than the probe's plus this.
        lead: i32,
        /// For each probe, the least upper bound that makes a hit.
        floors: *const u32,
        /// Takes each hit's probe, candidate and upper bound.
        hits: *mut Quad,
        /// The room in `hits`.
        capacity: u32,
        /// See [`Counter`].
        counters: *const AtomicU32,
        /// If this is not 0, it is a power of two and there are no hits. Each pair raises one of its probe's
        /// `leaders` to its upper bound less the candidate's slack. Different leaders come from different candidates.
        leader_slots: u32,
        /// `leader_slots` levels for each probe.
        leaders: *const AtomicU32,
    }
}

parameters! {
    /// For the kernel `checksum`.
    Checksum, checksum_kernel {
        /// A buffer.
        words: *const u64,
        /// Its length.
        count: u64,
        /// Zero at first, and takes the checksum.
        sum: *const AtomicU64,
    }
}
