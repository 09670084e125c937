//! The allocator of the command and of the Python package: mimalloc, and for the command a plain message when memory runs out.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

// mimalloc reuses freed pages and asks for huge ones. Page faults otherwise take a large part of a short run.
use mimalloc::MiMalloc;

/// mimalloc's option for the milliseconds that it keeps freed pages. With its default of a second,
/// one stage's garbage counts towards the next stage's peak.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

static IS_COMMAND: AtomicBool = AtomicBool::new(false);

/// A program's global allocator.
pub struct Allocator;

/// Says that the process is the command. It is to be called before there are other threads.
pub fn configure() {
    IS_COMMAND.store(true, Relaxed);
    // SAFETY: this only sets a number.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, 20) };
}

#[inline]
fn or_exit(pointer: *mut u8) -> *mut u8 {
    if pointer.is_null() && IS_COMMAND.load(Relaxed) {
        crate::cli::unfinished::abandon_now(
            1,
            "error: out of memory; raise the memory limit, or run fewer rules at a time\n",
        );
    }
    pointer
}

// SAFETY: each method passes its caller's promises on to mimalloc, and none unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { MiMalloc.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { MiMalloc.realloc(pointer, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(pointer, layout) }
    }
}
