//! The device, through rust-cuda. It keeps to the API that `cuda_std`'s release and its maintained
//! source have in common; votes and shuffles are inline PTX, since the library's crash the compiler.
//! On a host this module is only type-checked.

use cuda_std::{kernel, thread};

use crate::evaluate::Sequential;
use crate::launch::Launch;
use crate::paper::DepthFirst;

/// # Safety
/// `launch` must point to a [`Launch`] that is as its fields' docs say.
#[kernel]
pub unsafe fn block_pairs(launch: *const Launch) {
    // SAFETY: `run` asks for what the caller has promised.
    unsafe { super::kernel::run::<Sequential>(launch) }
}

/// # Safety
/// As for [`block_pairs`].
#[kernel]
pub unsafe fn block_pairs_depth_first(launch: *const Launch) {
    // SAFETY: `run` asks for what the caller has promised.
    unsafe { super::kernel::run::<DepthFirst>(launch) }
}

/// The thread's index, its block's size, the block's index, and the number of blocks.
#[inline(always)]
pub fn coordinates() -> [u32; 4] {
    [thread::thread_idx_x(), thread::block_dim_x(), thread::block_idx_x(), thread::grid_dim_x()]
}

/// # Safety
/// Every thread of the block must make this call.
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

/// Returns `address` through an instruction that the optimiser cannot see into.
#[inline(always)]
pub fn opaque(address: u64) -> u64 {
    #[cfg(target_os = "cuda")]
    // SAFETY: a move touches no memory.
    unsafe {
        let same: u64;
        core::arch::asm!("mov.b64 {}, {};", out(reg64) same, in(reg64) address);
        same
    }
    #[cfg(not(target_os = "cuda"))]
    address
}

/// Raises a performance-monitor event, for profilers to count.
#[inline(always)]
pub fn event<const NUMBER: u32>() {
    #[cfg(target_os = "cuda")]
    // SAFETY: the instruction touches no register or memory.
    unsafe {
        core::arch::asm!("pmevent {};", const NUMBER);
    }
}
