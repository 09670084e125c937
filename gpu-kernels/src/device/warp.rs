//! What the kernels share: a thread's place, and appending to a queue with one atomic for a warp.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::convergent::{ballot, shuffle};
use super::ptx::opaque;
use super::target::coordinates;
use crate::bits::ones32;
use crate::launch::{Counter, WARP};

/// The thread's number in the grid.
#[inline(always)]
pub fn thread() -> u32 {
    let [index, threads, block, _] = coordinates();
    block * threads + index
}

/// The number of threads in the grid.
#[inline(always)]
pub fn grid_threads() -> u32 {
    let [_, threads, _, blocks] = coordinates();
    blocks * threads
}

#[inline(always)]
pub fn lane() -> u32 {
    // SAFETY: a move touches no memory.
    unsafe { opaque(coordinates()[0]) % WARP }
}

/// An item of an array that outlives the launch.
#[inline(always)]
pub unsafe fn item<T>(array: *const T, index: u32) -> &'static T {
    &*array.add(index as usize)
}

#[inline(always)]
pub unsafe fn put<T>(array: *mut T, index: u32, value: T) {
    array.add(index as usize).write(value);
}

/// Adds to a counter, and returns what it was.
#[inline(always)]
pub unsafe fn count(counters: *const AtomicU32, counter: Counter, more: u32) -> u32 {
    item(counters, counter as u32).fetch_add(more, Relaxed)
}

/// Reserves a place in a queue for each of `lanes`, in their order, and returns this lane's.
#[inline(always)]
pub unsafe fn reserve(counters: *const AtomicU32, counter: Counter, lanes: u32) -> u32 {
    let first = if lane() == 0 { count(counters, counter, ones32(lanes)) } else { 0 };
    shuffle(first, 0) + ones32(lanes & ((1 << lane()) - 1))
}

/// The lane's place in a queue, if it wants one.
#[inline(always)]
pub unsafe fn place(counters: *const AtomicU32, counter: Counter, is_wanted: bool) -> Option<u32> {
    let lanes = ballot(is_wanted);
    let place = if lanes == 0 { 0 } else { reserve(counters, counter, lanes) };
    is_wanted.then_some(place)
}
