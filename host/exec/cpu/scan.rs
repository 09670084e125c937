//! The vector form of [`Work::admits`]: one probe's sketches against a range of candidates.

use std::ops::Range;

use hyperblocker_kernels::data::native64;
use hyperblocker_kernels::plan::SIZE_BUCKETS;
use hyperblocker_kernels::work::{SPARE, Work};

use crate::base::bits::set_bits;
use crate::base::simd::{Lanes, MAX_LANES};

const _: () = assert!(SPARE >= MAX_LANES && SIZE_BUCKETS == 64);

/// Calls `found` with each entry of `range` that passes the first filter with `probe`.
#[inline(always)]
pub fn scan<L: Lanes>(work: &Work, probe: usize, range: Range<usize>, found: impl FnMut(usize)) {
    match work.branch.filters.first().map(|filter| filter.words.to_native()) {
        None => range.for_each(found),
        Some(1) => scan_from::<L, 1>(work, probe, range, found),
        Some(2) => scan_from::<L, 2>(work, probe, range, found),
        Some(_) => scan_from::<L, 4>(work, probe, range, found),
    }
}

#[inline(always)]
fn scan_from<L: Lanes, const WORDS: usize>(
    work: &Work,
    probe: usize,
    range: Range<usize>,
    mut found: impl FnMut(usize),
) {
    let (sketch, mut start) = (Probe::<L, WORDS>::new(work, probe), range.start);
    while start < range.end {
        let count = (range.end - start).min(64);
        for offset in set_bits(sketch.block(start, count) & u64::MAX >> (64 - count)) {
            found(start + offset as usize);
        }
        start += count;
    }
}

/// A probe's side of the filter, which stays in registers throughout a range.
struct Probe<'a, L: Lanes, const WORDS: usize> {
    sketch: [L; WORDS],
    limits: L::Table,
    planes: &'a [u64],
    stride: usize,
}

impl<'a, L: Lanes, const WORDS: usize> Probe<'a, L, WORDS> {
    #[inline(always)]
    fn new(work: &Work<'a>, probe: usize) -> Self {
        let (probes, stride) = (work.batch.rows.len(), work.candidates.stride());
        let words = &native64(&work.batch.sketches)[probe..];
        let mut sketch = [L::splat(0); WORDS];
        for (word, lanes) in sketch.iter_mut().enumerate() {
            *lanes = L::splat(words[word * probes]);
        }
        let limits = L::table(&work.branch.filters[0].limits.as_chunks().0[words[0] as usize % SIZE_BUCKETS]);
        Self { sketch, limits, planes: &native64(&work.candidates.sketches)[..WORDS * stride], stride }
    }

    /// A bit for each of `count` entries, up to 64, that passes. Higher bits mean nothing.
    #[inline(always)]
    fn block(&self, start: usize, count: usize) -> u64 {
        assert!(start + count + SPARE <= self.stride);
        let mut passed = 0;
        if count == 64 {
            for vector in 0..64 / L::COUNT {
                // SAFETY: the entry is below `start + count`, which is asserted above.
                passed |= unsafe { self.vector(start + vector * L::COUNT) } << (vector * L::COUNT);
            }
        } else {
            for offset in (0..count).step_by(L::COUNT) {
                // SAFETY: as above.
                passed |= unsafe { self.vector(start + offset) } << offset;
            }
        }
        passed
    }

    /// # Safety
    /// `entry + SPARE` must be at most the stride.
    #[inline(always)]
    unsafe fn vector(&self, entry: usize) -> u64 {
        let (mut differing, mut limit) = (L::splat(0), L::splat(0));
        for word in 0..WORDS {
            // SAFETY: `planes` holds `WORDS` strides, and the caller keeps the load within one.
            let theirs = L::load(unsafe { &*self.planes.as_ptr().add(word * self.stride + entry).cast() });
            differing = differing.add(theirs.xor(self.sketch[word]).count_ones());
            if word == 0 {
                limit = theirs.look_up(self.limits);
            }
        }
        differing.less_bits(limit)
    }
}
