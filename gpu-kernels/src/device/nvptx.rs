//! The device, through rustc's own NVPTX target.

use core::alloc::{GlobalAlloc, Layout};
use core::arch::nvptx;

// Intrinsics and not `asm!`, because only they are marked convergent, which keeps the optimiser
// from copying a vote into the two sides of a branch.
unsafe extern "C" {
    #[link_name = "llvm.nvvm.vote.ballot.sync"]
    fn vote_ballot(members: u32, vote: bool) -> u32;
    #[link_name = "llvm.nvvm.shfl.sync.idx.i32"]
    fn shuffle_index(members: u32, value: u32, lane: u32, clamp: u32) -> u32;
}

/// Declares a kernel that calls `run` with `launch`.
macro_rules! entry {
    ($name:ident($($parameter:ident: $type:ty),*) $run:expr, $launch:expr) => {
        #[unsafe(no_mangle)]
        pub unsafe extern "ptx-kernel" fn $name($($parameter: $type),*) {
            $run($launch)
        }
    };
}
pub(crate) use entry;

/// The thread's index, its thread block's size, the block's index, and the number of blocks.
#[inline(always)]
pub fn coordinates() -> [u32; 4] {
    // SAFETY: these only read special registers.
    unsafe {
        [nvptx::_thread_idx_x(), nvptx::_block_dim_x(), nvptx::_block_idx_x(), nvptx::_grid_dim_x()]
            .map(|n| n as u32)
    }
}

/// # Safety
/// Every thread of the thread block must make this call.
#[inline(always)]
pub unsafe fn sync_threads() {
    // SAFETY: as the caller promises.
    unsafe { nvptx::_syncthreads() }
}

/// # Safety
/// Every lane of the warp must make this call.
#[inline(always)]
pub unsafe fn ballot(vote: bool) -> u32 {
    // SAFETY: as the caller promises.
    unsafe { vote_ballot(u32::MAX, vote) }
}

/// # Safety
/// Every lane of the warp must make this call.
#[inline(always)]
pub unsafe fn shuffle(value: u32, lane: u32) -> u32 {
    // SAFETY: as the caller promises.
    unsafe { shuffle_index(u32::MAX, value, lane, 31) }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: a trap ends the launch with an error, which the host reports.
    unsafe { nvptx::trap() }
}

/// The archives' types need `alloc` to exist, but no device code allocates.
struct NoHeap;

// SAFETY: an allocator may always fail.
unsafe impl GlobalAlloc for NoHeap {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        core::ptr::null_mut()
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[global_allocator]
static HEAP: NoHeap = NoHeap;
