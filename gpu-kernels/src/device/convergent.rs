//! The instructions that several threads must reach together: the barrier, the vote and the shuffle.
//!
//! An optimiser may copy an ordinary call, or inline PTX, into both sides of a branch. Threads would then wait for each other at
//! different copies, which can hang a device. LLVM and NVIDIA's libNVVM never copy these intrinsics, since they are marked
//! convergent. So both flavours call them directly, and every function of a kernel is inlined, since a call of a function that
//! holds one has no such mark. rustc's own jump threading copies calls too (rust-lang/rust#137086), so the rust-cuda build, whose
//! compiler may be older than the mend, turns it off. The stock build keeps it, since its kernels spill registers without it; the
//! simulator checks their barriers.

// On a host, which only type-checks this, the names are plain symbols.
unsafe extern "C" {
    #[cfg_attr(target_arch = "nvptx64", link_name = "llvm.nvvm.barrier0")]
    fn barrier();
    #[cfg_attr(target_arch = "nvptx64", link_name = "llvm.nvvm.vote.ballot.sync")]
    fn vote_ballot(members: u32, vote: bool) -> u32;
    #[cfg_attr(target_arch = "nvptx64", link_name = "llvm.nvvm.shfl.sync.idx.i32")]
    fn shuffle_index(members: u32, value: u32, lane: u32, clamp: u32) -> u32;
}

/// Every thread of the thread block must make this call.
#[inline(always)]
pub unsafe fn sync_threads() {
    barrier()
}

/// A bit for each lane's vote. Every lane of the warp must make this call.
#[inline(always)]
pub unsafe fn ballot(vote: bool) -> u32 {
    vote_ballot(u32::MAX, vote)
}

/// The `value` that another lane has. Every lane of the warp must make this call.
#[inline(always)]
pub unsafe fn shuffle(value: u32, lane: u32) -> u32 {
    shuffle_index(u32::MAX, value, lane, 31)
}
