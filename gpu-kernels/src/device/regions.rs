//! The regions of device memory that a [`Launch`] names, as one thread sees them. Each is looked up
//! when it is needed, because their addresses and lengths together would fill the thread's registers.

use core::slice::{from_raw_parts, from_raw_parts_mut};
use core::sync::atomic::AtomicU64;

use super::target::{coordinates, opaque};
use crate::data::Data;
use crate::launch::{COUNTERS, LEFTOVER_WORDS, Launch, WARP};
use crate::plan::ArchivedPlan;
use crate::steal::Schedule;
use crate::work::Work;

/// The thread's number in the grid.
#[inline(always)]
pub fn thread() -> u32 {
    let [index, threads, block, _] = coordinates();
    block * threads + index
}

/// The items `first..first + count` of the array at `address`.
///
/// # Safety
/// The array must have those items, and while the thread runs they may only change through atomics.
#[inline(always)]
unsafe fn items<T>(address: u64, first: u32, count: usize) -> &'static [T] {
    // SAFETY: as the caller promises.
    unsafe { from_raw_parts((address as *const T).add(first as usize), count) }
}

/// # Safety
/// As for [`items`].
#[inline(always)]
unsafe fn item<T>(address: u64, index: u32) -> &'static T {
    // SAFETY: as the caller promises.
    unsafe { &*(address as *const T).add(index as usize) }
}

/// A launch whose addresses are known to be valid. Its methods are safe because each reads only the
/// region, and the size, that the doc of one field of [`Launch`] promises.
#[derive(Clone, Copy)]
pub struct Regions(&'static Launch);

impl Regions {
    /// # Safety
    /// `launch` must be as its fields' docs say, for as long as the thread runs.
    #[inline(always)]
    pub unsafe fn new(launch: *const Launch) -> Self {
        // SAFETY: as the caller promises.
        Self(unsafe { &*launch })
    }

    /// A copy that the optimiser cannot relate to this one. It then reads the launch again, and does not
    /// keep earlier reads in registers.
    #[inline(always)]
    pub fn opaque(self) -> Self {
        // SAFETY: it is the same launch.
        unsafe { Self::new(opaque(self.0 as *const Launch as u64) as *const Launch) }
    }

    #[inline(always)]
    pub fn schedule(self) -> &'static Schedule {
        &self.0.schedule
    }

    #[inline(always)]
    pub fn plan(self) -> &'static ArchivedPlan {
        // SAFETY: `plan` is the root of an archived plan.
        unsafe { item(self.0.plan, 0) }
    }

    #[inline(always)]
    pub fn data(self) -> Data<'static> {
        let Launch { table, columns, values, .. } = *self.0;
        // SAFETY: `table` holds the addresses of that many columns, and then of that many values.
        unsafe {
            Data {
                columns: items(table, 0, columns as usize),
                values: items(table, columns as u32, values as usize),
            }
        }
    }

    #[inline(always)]
    pub fn work(self) -> Work<'static> {
        let branch = &self.plan().branches[self.0.branch as usize];
        // SAFETY: `candidates` and `batch` are the roots of those archives.
        unsafe { Work { branch, candidates: item(self.0.candidates, 0), batch: item(self.0.batch, 0) } }
    }

    #[inline(always)]
    pub fn positions(self) -> &'static [u32] {
        // SAFETY: `positions` has a number for each unit, and one more.
        unsafe { items(self.0.positions, 0, self.work().batch.units.len() + 1) }
    }

    #[inline(always)]
    pub fn intervals(self) -> u32 {
        (self.work().batch.units.len() as u32).div_ceil(coordinates()[1])
    }

    #[inline(always)]
    pub fn claimed(self) -> &'static [AtomicU64] {
        // SAFETY: `claimed` has a bit for each interval, in whole words.
        unsafe { items(self.0.claimed, 0, self.intervals().div_ceil(64) as usize) }
    }

    #[inline(always)]
    pub fn counters(self) -> &'static [AtomicU64; COUNTERS] {
        // SAFETY: `counters` has that many words.
        unsafe { item(self.0.counters, 0) }
    }

    #[inline(always)]
    pub fn results(self) -> &'static [AtomicU64] {
        // SAFETY: `results` has `capacity` words.
        unsafe { items(self.0.results, 0, self.0.capacity as usize) }
    }

    /// The slots of every warp in the grid.
    #[inline(always)]
    pub fn grid_slots(self) -> &'static [AtomicU64] {
        let [_, threads, _, blocks] = coordinates();
        // SAFETY: `slots` has a word for each warp of the grid.
        unsafe { items(self.0.slots, 0, (blocks * (threads / WARP)) as usize) }
    }

    /// The slots of the warps in the thread's block.
    #[inline(always)]
    pub fn block_slots(self) -> &'static [AtomicU64] {
        let [_, threads, block, _] = coordinates();
        // SAFETY: `slots` has a word for each warp of the grid, and the block is in the grid.
        unsafe { items(self.0.slots, block * (threads / WARP), (threads / WARP) as usize) }
    }

    /// The slot of the thread's warp. Only its first lane writes it, and warps that steal from it.
    #[inline(always)]
    pub fn slot(self) -> &'static AtomicU64 {
        // SAFETY: `slots` has a word for each warp of the grid.
        unsafe { item(self.0.slots, thread() / WARP) }
    }

    #[inline(always)]
    pub fn mailbox(self) -> &'static AtomicU64 {
        // SAFETY: `mailboxes` has a word for each block of the grid.
        unsafe { item(self.0.mailboxes, coordinates()[2]) }
    }

    #[inline(always)]
    pub fn leftovers(self) -> &'static [AtomicU64; LEFTOVER_WORDS] {
        // SAFETY: `leftovers` has that many words for each thread of the grid.
        unsafe { item(self.0.leftovers, thread()) }
    }

    /// # Safety
    /// What an earlier call returned must no longer be in use.
    #[inline(always)]
    pub unsafe fn scratch(self) -> &'static mut [u32] {
        let words = self.0.scratch_words as usize;
        // SAFETY: each thread has its own words, and the caller holds no other reference to them.
        unsafe { from_raw_parts_mut((self.0.scratch as *mut u32).add(thread() as usize * words), words) }
    }
}
