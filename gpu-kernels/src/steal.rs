//! How work is claimed and stolen (section 5.2 of the paper). No one ever waits, since CUDA does
//! not promise that blocks run at the same time; each word is its own truth, so no ordering is needed.
//!
//! A *position* numbers one comparison of a batch: the units' ranges laid end to end.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// An atomic word. The trait lets a model checker run this module's own code.
pub trait Word {
    /// A relaxed load.
    fn get(&self) -> u64;
    /// A relaxed store.
    fn set(&self, value: u64);
    /// A relaxed `fetch_or`.
    fn or(&self, bits: u64) -> u64;
    /// A relaxed compare-and-swap.
    fn replace(&self, old: u64, new: u64) -> Result<u64, u64>;
}

impl Word for AtomicU64 {
    #[inline(always)]
    fn get(&self) -> u64 {
        self.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, value: u64) {
        self.store(value, Relaxed);
    }

    #[inline(always)]
    fn or(&self, bits: u64) -> u64 {
        self.fetch_or(bits, Relaxed)
    }

    #[inline(always)]
    fn replace(&self, old: u64, new: u64) -> Result<u64, u64> {
        self.compare_exchange(old, new, Relaxed, Relaxed)
    }
}

/// A range of positions in one word, so that one compare-and-swap moves either end.
#[inline(always)]
pub fn pack(range: Range<u32>) -> u64 {
    u64::from(range.start) | u64::from(range.end) << 32
}

/// The inverse of [`pack`].
#[inline(always)]
pub fn unpack(word: u64) -> Range<u32> {
    word as u32..(word >> 32) as u32
}

/// Takes up to `most` positions from the front of the caller's own slot; none if it is empty.
#[inline(always)]
pub fn take(slot: &impl Word, most: u32) -> Range<u32> {
    let mut word = slot.get();
    loop {
        let Range { start, end } = unpack(word);
        let cut = start + most.min(end - start);
        if cut == start {
            return 0..0;
        }
        match slot.replace(word, pack(cut..end)) {
            Ok(_) => return start..cut,
            Err(now) => word = now,
        }
    }
}

/// Takes the later half of another's slot, if that half has at least `least` positions, which is not 0.
#[inline(always)]
pub fn steal_half(slot: &impl Word, least: u32) -> Option<Range<u32>> {
    let mut word = slot.get();
    loop {
        let Range { start, end } = unpack(word);
        if (end - start) / 2 < least {
            return None;
        }
        let middle = start + (end - start) / 2;
        match slot.replace(word, pack(start..middle)) {
            Ok(_) => return Some(middle..end),
            Err(now) => word = now,
        }
    }
}

/// One block's way through the intervals: those assigned to it, and then any that are unclaimed.
pub struct Claims {
    next: u32,
    step: u32,
    end: u32,
    intervals: u32,
    /// Intervals from here up are known to be claimed.
    unseen: u32,
}

/// An interval that is now the caller's alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    /// Its number.
    pub interval: u32,
    /// Whether it was assigned to another block.
    pub stolen: bool,
}

impl Claims {
    /// With sliding `windows`, a block has one interval in each window; else a stretch of them.
    #[inline(always)]
    pub fn new(block: u32, blocks: u32, intervals: u32, windows: bool, stealing: bool) -> Self {
        let share = intervals.div_ceil(blocks);
        let (next, step, end) = if windows {
            (block, blocks, intervals)
        } else {
            (block * share, 1, intervals.min((block + 1) * share))
        };
        Self { next, step, end, intervals, unseen: if stealing { intervals } else { 0 } }
    }

    /// Claims an interval in `bitmap`, which has a bit for each.
    #[inline(always)]
    pub fn claim(&mut self, bitmap: &[impl Word]) -> Option<Claim> {
        let is_won = |interval: u32| {
            bitmap[interval as usize / 64].or(1 << (interval % 64)) >> (interval % 64) & 1 == 0
        };
        while self.next < self.end.min(self.intervals) {
            let interval = self.next;
            self.next += self.step;
            if is_won(interval) {
                return Some(Claim { interval, stolen: false });
            }
        }
        // From the far end, which its owners will reach last.
        while self.unseen > 0 {
            let last = self.unseen - 1;
            let free = !bitmap[last as usize / 64].get() & u64::MAX >> (63 - last % 64);
            self.unseen = last / 64 * 64 + crate::bits::width(free).saturating_sub(1);
            if free != 0 && is_won(self.unseen) {
                return Some(Claim { interval: self.unseen, stolen: true });
            }
        }
        None
    }
}
