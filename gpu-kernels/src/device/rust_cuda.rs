//! The device, through rust-cuda. It keeps to the API that `cuda_std`'s release and its maintained
//! source have in common; votes and shuffles are inline PTX, since the library's crash the compiler.
//! On a host this module is only type-checked.

use cuda_std::thread;

/// Declares a kernel that calls `run` with `launch`.
macro_rules! entry {
    ($name:ident($($parameter:ident: $type:ty),*) $run:expr, $launch:expr) => {
        #[cuda_std::kernel]
        #[allow(clippy::too_many_arguments)]
        pub unsafe fn $name($($parameter: $type),*) {
            $run($launch)
        }
    };
}
pub(crate) use entry;

/// The thread's index, its thread block's size, the block's index, and the number of blocks.
#[inline(always)]
pub fn coordinates() -> [u32; 4] {
    [thread::thread_idx_x(), thread::block_dim_x(), thread::block_idx_x(), thread::grid_dim_x()]
}

/// # Safety
/// Every thread of the thread block must make this call.
#[inline(always)]
pub unsafe fn sync_threads() {
    thread::sync_threads();
}

/// # Safety
/// Every lane of the warp must make this call.
#[inline(always)]
pub unsafe fn ballot(vote: bool) -> u32 {
    #[cfg(target_os = "cuda")]
    // SAFETY: as the caller promises.
    unsafe {
        let votes: u32;
        core::arch::asm!(
            "{{ .reg .pred %vote; setp.ne.u32 %vote, {vote}, 0; vote.sync.ballot.b32 {votes}, %vote, 0xffffffff; }}",
            vote = in(reg32) u32::from(vote),
            votes = out(reg32) votes,
        );
        votes
    }
    #[cfg(not(target_os = "cuda"))]
    unreachable!("a host has no warp to take the vote {vote}")
}

/// # Safety
/// Every lane of the warp must make this call.
#[inline(always)]
pub unsafe fn shuffle(value: u32, lane: u32) -> u32 {
    #[cfg(target_os = "cuda")]
    // SAFETY: as the caller promises.
    unsafe {
        let theirs: u32;
        core::arch::asm!("shfl.sync.idx.b32 {}, {}, {}, 31, 0xffffffff;", out(reg32) theirs, in(reg32) value, in(reg32) lane);
        theirs
    }
    #[cfg(not(target_os = "cuda"))]
    unreachable!("a host has no lane {lane} to exchange {value} with")
}
