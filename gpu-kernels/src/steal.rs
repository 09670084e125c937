//! How work is claimed and stolen (section 5.2 of the paper). No thread block ever waits for another, since
//! CUDA does not promise that thread blocks run at the same time. Relaxed ordering is enough: no other memory
//! is published through these atomics.
//!
//! A *position* numbers one comparison of a batch: the units' ranges laid end to end.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::launch::WARP;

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

/// Returns the last positions that the caller took from its own slot, from `start` on. Thieves only move the
/// slot's end, so its range still adjoins them.
#[inline(always)]
pub fn give_back(slot: &impl Word, start: u32) {
    let mut word = slot.get();
    while let Err(now) = slot.replace(word, pack(start..unpack(word).end)) {
        word = now;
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

/// How the thread blocks of a grid share a launch's intervals.
#[derive(Clone, Copy, Debug, Default)]
pub struct Schedule {
    /// The distance between the first intervals of neighbouring thread blocks.
    pub block_step: u32,
    /// The distance from one of a thread block's intervals to its next.
    pub step: u32,
    /// The most intervals that are assigned to a thread block. All the blocks' must cover every interval.
    pub share: u32,
    /// A thread block that has done its own intervals may steal any that are numbered below this.
    pub stealable: u32,
    /// The fewest positions that a warp steals from another, or [`Self::NO_RANGE_STEALS`].
    pub least_steal: u32,
}

impl Schedule {
    /// More positions than any range has.
    pub const NO_RANGE_STEALS: u32 = u32::MAX;

    /// Parallel sliding windows: each thread block has one interval in each window, and anything may be stolen.
    pub fn sliding_windows(blocks: u32, intervals: u32) -> Self {
        let (share, least_steal) = (intervals.div_ceil(blocks), 4 * WARP);
        Self { block_step: 1, step: blocks, share, stealable: intervals, least_steal }
    }
}

/// The intervals that one thread block claims: those assigned to it, and then any that are unclaimed.
pub struct Claims {
    next: u32,
    step: u32,
    end: u32,
    /// Intervals from here up are known to be claimed.
    unseen: u32,
}

impl From<[u32; 4]> for Claims {
    #[inline(always)]
    fn from([next, step, end, unseen]: [u32; 4]) -> Self {
        Self { next, step, end, unseen }
    }
}

impl From<Claims> for [u32; 4] {
    #[inline(always)]
    fn from(Claims { next, step, end, unseen }: Claims) -> Self {
        [next, step, end, unseen]
    }
}

/// An interval that is now the caller's alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    /// Its number.
    pub interval: u32,
    /// Whether it was assigned to another thread block.
    pub stolen: bool,
}

impl Claims {
    /// Starts on the intervals of `block`, of `intervals` in all.
    #[inline(always)]
    pub fn new(block: u32, intervals: u32, schedule: &Schedule) -> Self {
        let (next, step) = (block * schedule.block_step, schedule.step);
        let end = intervals.min(next + schedule.share * step);
        Self { next, step, end, unseen: schedule.stealable }
    }

    /// Claims an interval. `bitmap` gives each word of a bitmap that has a bit for each interval.
    #[inline(always)]
    pub fn claim<'a, W: Word + 'a>(&mut self, bitmap: impl Fn(u32) -> &'a W) -> Option<Claim> {
        let is_won =
            |interval: u32| bitmap(interval / 64).or(1 << (interval % 64)) >> (interval % 64) & 1 == 0;
        while self.next < self.end {
            let interval = self.next;
            self.next += self.step;
            if is_won(interval) {
                return Some(Claim { interval, stolen: false });
            }
        }
        // Steal from the far end, which the intervals' owners will reach last.
        while self.unseen > 0 {
            let last = self.unseen - 1;
            let free = !bitmap(last / 64).get() & u64::MAX >> (63 - last % 64);
            self.unseen = last / 64 * 64 + crate::bits::width(free).saturating_sub(1);
            if free != 0 && is_won(self.unseen) {
                return Some(Claim { interval: self.unseen, stolen: true });
            }
        }
        None
    }
}
