//! The device, through rustc's own NVPTX target.

use core::alloc::{GlobalAlloc, Layout};
use core::arch::nvptx;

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
