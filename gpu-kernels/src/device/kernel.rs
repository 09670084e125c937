//! The kernel: parallel sliding windows, with both kinds of stealing (section 5.2 of the paper).
//!
//! Thread mapping: the grid is one window. A block takes an interval of as many units as it has
//! threads, and thread `i` the interval's unit `i`. When no interval is left, thread `i` steals
//! from thread `i` of other blocks.
//!
//! Lanes of a warp look for a candidate that passes the filters, each at its own pace, and then walk
//! the path and append together, so the costly part runs with as many lanes as can be had.

use core::ops::Range;
use core::slice::{from_raw_parts, from_raw_parts_mut};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::target::{ballot, coordinates, event, shuffle, sync_threads};
use crate::bits::{lowest, ones};
use crate::data::{Data, native32};
use crate::evaluate::Evaluator;
use crate::launch::{COUNTERS, Counter, Launch, WARP, switch};
use crate::plan::ArchivedPlan;
use crate::steal::{Claims, Word, pack, steal_half, take, unpack};
use crate::work::Work;

/// The positions that a thread takes from its slot at a time, and the least that is worth stealing.
const CHUNK: u32 = 32;
const NO_INTERVAL: u64 = u64::MAX;

struct Thread<'a> {
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    work: Work<'a>,
    positions: &'a [u32],
    counters: &'a [AtomicU64; COUNTERS],
    results: &'a [AtomicU64],
    slot: &'a AtomicU64,
    scratch: &'a mut [u32],
    lane: u32,
    /// Positions that are taken and not yet done.
    chunk: Range<u32>,
    /// The unit that the last position was in.
    unit: usize,
    /// Whether the results had no room for the pair at the chunk's start.
    stopped: bool,
}

/// # Safety
/// `launch` must be as its fields' docs say, and a block must be whole warps.
#[inline(always)]
pub unsafe fn run(launch: &Launch) {
    let [index, threads, block, blocks] = coordinates();
    let (id, all) = ((block * threads + index) as usize, (blocks * threads) as usize);
    // SAFETY: the caller vouches for every address and size, and each thread takes its own scratch.
    let (mut thread, slots, leftover, mailbox, claimed, intervals) = unsafe {
        let words = |address: u64, count: usize| from_raw_parts(address as *const AtomicU64, count);
        let plan = &*(launch.plan as *const ArchivedPlan);
        let work = Work {
            branch: &plan.branches[launch.branch as usize],
            candidates: &*(launch.candidates as *const _),
            batch: &*(launch.batch as *const _),
        };
        let (slots, scratch) = (words(launch.slots, all), plan.scratch_words.to_native() as usize);
        let intervals = (work.batch.units.len() as u32).div_ceil(threads);
        let leftover = &words(launch.leftovers, all)[id];
        let thread = Thread {
            plan,
            data: Data {
                columns: from_raw_parts(launch.table as *const _, launch.columns as usize),
                values: from_raw_parts(
                    (launch.table + 8 * launch.columns) as *const _,
                    launch.values as usize,
                ),
            },
            work,
            positions: from_raw_parts(launch.positions as *const u32, work.batch.units.len() + 1),
            counters: &*(launch.counters as *const _),
            results: words(launch.results, launch.capacity as usize),
            slot: &slots[id],
            scratch: from_raw_parts_mut((launch.scratch as *mut u32).add(id * scratch), scratch),
            lane: index % WARP,
            chunk: unpack(leftover.get()),
            unit: 0,
            stopped: false,
        };
        let mailbox = &words(launch.mailboxes, blocks as usize)[block as usize];
        (thread, slots, leftover, mailbox, words(launch.claimed, intervals.div_ceil(64) as usize), intervals)
    };
    let stealing = launch.switches & switch::STEALING != 0;
    let mut claims = Claims::new(block, blocks, intervals, launch.switches & switch::WINDOWS != 0, stealing);
    let (mut has_intervals, mut victim) = (true, block);
    loop {
        // SAFETY: `has_intervals` is the same across a block and the loop's exits across a warp, so
        // all who must make each of these calls do.
        unsafe {
            thread.drain();
            if has_intervals {
                sync_threads();
                if index == 0 {
                    mailbox.set(thread.next_interval(&mut claims, claimed));
                }
                sync_threads();
                let interval = mailbox.get();
                has_intervals = interval != NO_INTERVAL;
                if has_intervals {
                    thread.begin(interval as usize * threads as usize + index as usize);
                    continue;
                }
            }
            if !stealing || ballot(thread.is_full()) != 0 || ballot(thread.steal(slots, &mut victim)) == 0 {
                break;
            }
        }
    }
    leftover.set(pack(thread.chunk));
}

impl Thread<'_> {
    /// True from the moment that any thread is stopped. A stopped thread's slot is not empty.
    #[inline(always)]
    fn is_full(&self) -> bool {
        self.counters[Counter::Pairs as usize].get() > self.results.len() as u64
    }

    #[inline(always)]
    fn next_interval(&self, claims: &mut Claims, claimed: &[AtomicU64]) -> u64 {
        let Some(claim) = (if self.is_full() { None } else { claims.claim(claimed) }) else {
            return NO_INTERVAL;
        };
        if claim.stolen {
            self.counters[Counter::IntervalSteals as usize].fetch_add(1, Relaxed);
            event::<0>();
        }
        claim.interval.into()
    }

    #[inline(always)]
    fn begin(&mut self, unit: usize) {
        if unit + 1 < self.positions.len() {
            self.unit = unit;
            self.slot.set(pack(self.positions[unit]..self.positions[unit + 1]));
        }
    }

    /// Goes round the blocks from `victim`, and moves half of the first large range to its own slot.
    #[inline(always)]
    fn steal(&self, slots: &[AtomicU64], victim: &mut u32) -> bool {
        let [index, threads, _, blocks] = coordinates();
        for _ in 0..blocks {
            if let Some(half) = steal_half(&slots[(*victim * threads + index) as usize], CHUNK) {
                self.slot.set(pack(half));
                self.counters[Counter::RangeSteals as usize].fetch_add(1, Relaxed);
                event::<1>();
                return true;
            }
            *victim = if *victim + 1 == blocks { 0 } else { *victim + 1 };
        }
        false
    }

    /// Works until every lane's chunk and slot are empty, or it is stopped.
    ///
    /// # Safety
    /// Every lane of the warp must make this call.
    #[inline(always)]
    unsafe fn drain(&mut self) {
        loop {
            let pair = if self.stopped { None } else { self.search() };
            // SAFETY: all lanes come here, and they leave the loop together.
            if unsafe { ballot(pair.is_some()) } == 0 {
                return;
            }
            let belongs =
                |pair| Evaluator::new(self.plan, self.data, pair, self.scratch).belongs_to(self.work.branch);
            let is_ours = pair.is_some_and(belongs);
            // SAFETY: as above.
            self.stopped |= unsafe { !self.append(is_ours, pair.unwrap_or_default()) };
            self.chunk.start += u32::from(pair.is_some() && !self.stopped);
        }
    }

    /// Moves on to the next position whose pair is worth a walk along the path.
    #[inline(always)]
    fn search(&mut self) -> Option<(u32, u32)> {
        let Work { branch, candidates, batch } = self.work;
        loop {
            if self.chunk.is_empty() {
                self.chunk = take(self.slot, CHUNK);
                if self.chunk.is_empty() {
                    return None;
                }
            }
            let position = self.chunk.start;
            if !(self.positions[self.unit]..self.positions[self.unit + 1]).contains(&position) {
                self.unit = self.positions.partition_point(|&first| first <= position) - 1;
            }
            let unit = &batch.units[self.unit];
            let (probe, entry) = (
                unit.probe.to_native() as usize,
                unit.range().start + (position - self.positions[self.unit]) as usize,
            );
            if self.work.admits(probe, entry) {
                let member = native32(&candidates.entries)[entry];
                let pair = branch.pair(batch.rows[probe].into(), candidates.rows[member as usize].into());
                if pair.is_some()
                    && self.work.admits_later(probe, member)
                    && !self.work.met_before(self.unit, member)
                {
                    return pair;
                }
            }
            self.chunk.start += 1;
        }
    }

    /// Appends the pairs of the lanes that have one, with one atomic for the warp. Returns false to a
    /// lane whose pair found no room.
    ///
    /// # Safety
    /// Every lane of the warp must make this call.
    #[inline(always)]
    unsafe fn append(&self, has_pair: bool, (t, s): (u32, u32)) -> bool {
        // SAFETY: as the caller promises.
        let lanes = unsafe { ballot(has_pair) };
        if lanes == 0 {
            return true;
        }
        let mut first = 0;
        if self.lane == lowest(lanes) {
            // Each thread is refused at most once in a launch, so the count stays far below 2³².
            first =
                self.counters[Counter::Pairs as usize].fetch_add(ones(lanes.into()).into(), Relaxed) as u32;
        }
        // SAFETY: `lanes` is the same in every lane, so all come here.
        let at = unsafe { shuffle(first, lowest(lanes)) } + ones((lanes & ((1 << self.lane) - 1)).into());
        !has_pair || self.results.get(at as usize).map(|result| result.set(pack(t..s))).is_some()
    }
}
