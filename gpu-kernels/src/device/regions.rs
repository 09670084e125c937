//! The regions of device memory that a [`Launch`] names, as one thread sees them. Each is looked up
//! when it is needed: kept at hand, their addresses and lengths would fill the thread's registers.

use core::slice::{from_raw_parts, from_raw_parts_mut};
use core::sync::atomic::AtomicU64;

use super::target::{afresh, coordinates};
use crate::data::Data;
use crate::launch::{COUNTERS, LEFTOVER_WORDS, Launch, WARP};
use crate::plan::ArchivedPlan;
use crate::work::Work;

/// The thread's number in the grid.
#[inline(always)]
pub fn thread() -> u32 {
    let [index, threads, block, _] = coordinates();
    block * threads + index
}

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

    /// A copy through which nothing is known to have been read, so no read is hoisted above this call.
    #[inline(always)]
    pub fn afresh(self) -> Self {
        // SAFETY: it is the same launch.
        unsafe { Self::new(afresh(self.0 as *const Launch as u64) as *const Launch) }
    }

    /// Private, since only this module's addresses and counts are vouched for by [`Self::new`].
    #[inline(always)]
    fn slice<T>(self, address: u64, count: usize) -> &'static [T] {
        // SAFETY: see above.
        unsafe { from_raw_parts(address as *const T, count) }
    }

    #[inline(always)]
    fn one<T>(self, address: u64) -> &'static T {
        &self.slice(address, 1)[0]
    }

    #[inline(always)]
    pub fn is_on(self, switch: u64) -> bool {
        self.0.switches & switch != 0
    }

    #[inline(always)]
    pub fn plan(self) -> &'static ArchivedPlan {
        self.one(self.0.plan)
    }

    #[inline(always)]
    pub fn data(self) -> Data<'static> {
        let Launch { table, columns, values, .. } = *self.0;
        Data {
            columns: self.slice(table, columns as usize),
            values: self.slice(table + 8 * columns, values as usize),
        }
    }

    #[inline(always)]
    pub fn work(self) -> Work<'static> {
        let branch = &self.plan().branches[self.0.branch as usize];
        Work { branch, candidates: self.one(self.0.candidates), batch: self.one(self.0.batch) }
    }

    #[inline(always)]
    pub fn positions(self) -> &'static [u32] {
        self.slice(self.0.positions, self.work().batch.units.len() + 1)
    }

    #[inline(always)]
    pub fn intervals(self) -> u32 {
        (self.work().batch.units.len() as u32).div_ceil(coordinates()[1])
    }

    #[inline(always)]
    pub fn claimed(self) -> &'static [AtomicU64] {
        self.slice(self.0.claimed, self.intervals().div_ceil(64) as usize)
    }

    #[inline(always)]
    pub fn counters(self) -> &'static [AtomicU64; COUNTERS] {
        self.one(self.0.counters)
    }

    #[inline(always)]
    pub fn results(self) -> &'static [AtomicU64] {
        self.slice(self.0.results, self.0.capacity as usize)
    }

    /// Those of the thread's block, or of the `whole` grid.
    #[inline(always)]
    pub fn slots(self, whole: bool) -> &'static [AtomicU64] {
        let [_, threads, block, blocks] = coordinates();
        let (first, count) = if whole { (0, blocks) } else { (block, 1) };
        self.slice(
            self.0.slots + 8 * u64::from(first * (threads / WARP)),
            (count * (threads / WARP)) as usize,
        )
    }

    /// The warp's own. Only its first lane writes it, and thieves.
    #[inline(always)]
    pub fn slot(self) -> &'static AtomicU64 {
        self.one(self.0.slots + 8 * u64::from(thread() / WARP))
    }

    #[inline(always)]
    pub fn mailbox(self) -> &'static AtomicU64 {
        self.one(self.0.mailboxes + 8 * u64::from(coordinates()[2]))
    }

    #[inline(always)]
    pub fn leftovers(self) -> &'static [AtomicU64; LEFTOVER_WORDS] {
        self.one(self.0.leftovers + 8 * LEFTOVER_WORDS as u64 * u64::from(thread()))
    }

    /// # Safety
    /// What an earlier call returned must no longer be in use.
    #[inline(always)]
    pub unsafe fn scratch(self) -> &'static mut [u32] {
        let words = self.plan().scratch_words.to_native() as usize;
        // SAFETY: each thread has its own, and the caller holds no other reference to it.
        unsafe { from_raw_parts_mut((self.0.scratch as *mut u32).add(thread() as usize * words), words) }
    }
}
