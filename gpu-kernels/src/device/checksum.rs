//! A checksum of a buffer, by which the host checks a copy between devices.
//!
//! Thread mapping: the grid strides over the words, and each thread adds its sum once.

use core::sync::atomic::Ordering::Relaxed;

use super::warp::{grid_threads, thread};
use crate::launch::Checksum;

#[inline(always)]
pub unsafe fn run(launch: Checksum) {
    let (mut at, mut sum) = (u64::from(thread()), 0_u64);
    while at < launch.count {
        // Each step is one to one, so a change to any single word changes the sum.
        let mixed = (*launch.words.add(at as usize) ^ at).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        sum = sum.wrapping_add((mixed ^ mixed >> 32).wrapping_mul(2 * at + 1));
        at += u64::from(grid_threads());
    }
    (*launch.sum).fetch_add(sum, Relaxed);
}
