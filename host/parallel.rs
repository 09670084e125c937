//! Small pieces that parallel and cache-aware loops share.

use std::ops::Range;

use rayon::prelude::*;

/// `0..count` in runs of `size`.
pub fn ranges(count: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (0..count.div_ceil(size)).into_par_iter().map(move |run| run * size..count.min((run + 1) * size))
}

/// Asks for `items[index]` to be brought into cache. Any index is harmless.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch does not dereference its address, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Folds `value` into a hash. Fixed, so that plans and partitions are the same on every machine.
#[inline(always)]
pub fn mix(hash: u64, value: u64) -> u64 {
    let product = u128::from(hash ^ value ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93).rotate_left(29)
}

/// Folds a text into a hash, as [`mix`] does a number.
pub fn hash_text(hash: u64, text: &str) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    text.as_bytes().chunks(8).map(word).fold(mix(hash, text.len() as u64), mix)
}
