//! A warp's share of a launch. Its lanes filter 32 neighbouring positions at a time, so their loads
//! coalesce. The few pairs that pass are handed to idle lanes, and the path is walked once every lane
//! holds one, so the costly part runs with a full warp too.
//!
//! Every `unsafe` method here must be called by all the lanes of the warp together.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::regions::{Regions, thread};
use super::target::{ballot, event, shuffle};
use crate::bits::{nth, ones};
use crate::data::native32;
use crate::evaluate::{Evaluator, Walk};
use crate::ids::{RowId, RowPair};
use crate::launch::{Counter, WARP};
use crate::steal::{Word, pack, steal_half, take, unpack};
use crate::work::Work;

/// The positions that a warp takes from its slot at a time.
const CHUNK: u32 = 8 * WARP;
/// No pair. A pair is `t + 1` in the low half and `s` in the high one.
const VACANT: u64 = 0;

/// One lane's view of its warp.
pub struct Warp {
    pub regions: Regions,
    /// Positions that are taken and not yet filtered; the same in every lane.
    chunk: Range<u32>,
    /// A pair that has passed the filters, and waits for an idle lane.
    found: u64,
    /// The pair that this lane will walk the path with.
    held: u64,
    /// The unit that the lane's last position was in.
    unit: usize,
    /// Whether the results had no room for a held pair; the same in every lane.
    stopped: bool,
}

impl Warp {
    /// Restores the unfinished work, if any, that the thread saved when the last launch stopped.
    #[inline(always)]
    pub fn resume(regions: Regions) -> Self {
        let [chunk, found, held] = regions.leftovers();
        Self {
            regions,
            chunk: unpack(chunk.get()),
            found: found.get(),
            held: held.get(),
            unit: 0,
            stopped: false,
        }
    }

    #[inline(always)]
    pub fn suspend(self) {
        let [chunk, found, held] = self.regions.leftovers();
        chunk.set(pack(self.chunk));
        found.set(self.found);
        held.set(self.held);
    }

    #[inline(always)]
    fn lane(&self) -> u32 {
        thread() % WARP
    }

    /// How many of `lanes` come before this one.
    #[inline(always)]
    fn rank(&self, lanes: u32) -> u32 {
        ones((lanes & ((1 << self.lane()) - 1)).into())
    }

    /// Adds to a counter, and returns what it was.
    #[inline(always)]
    pub fn count(&self, counter: Counter, more: u32) -> u64 {
        self.regions.counters()[counter as usize].fetch_add(more.into(), Relaxed)
    }

    /// True from the moment that any warp is stopped.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.regions.counters()[Counter::Pairs as usize].get() > self.regions.results().len() as u64
    }

    /// Puts the positions of the 32 units from `first` in the slot, which is empty.
    #[inline(always)]
    pub fn begin(&mut self, first: usize) {
        let positions = self.regions.positions();
        let units = positions.len() - 1;
        if first < units {
            self.unit = first;
            if self.lane() == 0 {
                self.regions.slot().set(pack(positions[first]..positions[units.min(first + WARP as usize)]));
            }
        }
    }

    /// Moves half of a large range among `victims` to the slot, which is empty.
    #[inline(always)]
    pub unsafe fn steal(&self, victims: &[AtomicU64]) -> bool {
        let (rounds, number) = ((victims.len() as u32).div_ceil(WARP), thread() / WARP);
        let (mut round, least) = (number / WARP % rounds, self.regions.schedule().least_steal as u32);
        for _ in 0..rounds {
            let size = |victim: &AtomicU64| unpack(victim.get()).len() as u32;
            let is_large = victims.get((round * WARP + self.lane()) as usize).map_or(0, size) >= 2 * least;
            // SAFETY: the votes are reached by all lanes or by none.
            unsafe {
                let large = ballot(is_large);
                if large != 0 {
                    // Each warp picks a victim by its own number, so that they do not all contend for one.
                    let victim = &victims[(round * WARP + nth(large, number % ones(large.into()))) as usize];
                    let half = if self.lane() == 0 { steal_half(victim, least) } else { None };
                    if let Some(half) = half.clone() {
                        self.regions.slot().set(pack(half));
                        self.count(Counter::RangeSteals, 1);
                        event::<1>();
                    }
                    if ballot(half.is_some()) != 0 {
                        return true;
                    }
                }
            }
            round = if round + 1 == rounds { 0 } else { round + 1 };
        }
        false
    }

    /// Works until the slot is empty or the warp is stopped. Unless it `is_last`, some lanes may
    /// still hold pairs, which wait until the other lanes have some too.
    #[inline(always)]
    pub unsafe fn drain<W: Walk>(&mut self, is_last: bool) {
        // SAFETY: every condition here is the same in all lanes, and each scratch ends with its evaluator.
        unsafe {
            while !self.stopped {
                let frequencies = self.fill();
                if frequencies == 0 || (frequencies != u32::MAX && !is_last) {
                    return;
                }
                let Range { start, end: s } = unpack(self.held);
                let pair = RowPair { left: RowId::new(start.wrapping_sub(1)), right: RowId::new(s) };
                let regions = self.regions.opaque();
                let is_ours = self.held != VACANT && {
                    let (scratch, memory) =
                        regions.scratch().split_at_mut(regions.plan().scratch_words.to_native() as usize);
                    Evaluator::new(regions.plan(), regions.data(), pair, scratch)
                        .belongs_to::<W>(regions.work().branch, memory)
                };
                self.regions = regions.opaque();
                if self.append(is_ours, pair) {
                    self.held = VACANT;
                }
                self.stopped = ballot(self.held != VACANT) != 0;
            }
        }
    }

    /// Filters positions until every lane holds a pair or none is left. Returns the lanes that hold one.
    #[inline(always)]
    unsafe fn fill(&mut self) -> u32 {
        self.regions = self.regions.opaque();
        let (work, positions) = (self.regions.work(), self.regions.positions());
        // SAFETY: every condition around a vote or a shuffle is the same in all lanes.
        unsafe {
            loop {
                let finders = ballot(self.found != VACANT);
                if finders != 0 {
                    // The nth idle lane takes the pair of the nth finder.
                    let idle = ballot(self.held == VACANT);
                    let pair = shuffled(self.found, nth(finders, self.rank(idle)));
                    if self.held == VACANT && self.rank(idle) < ones(finders.into()) {
                        self.held = pair;
                    }
                    if self.rank(finders) < ones(idle.into()) {
                        self.found = VACANT;
                    }
                    if ones(finders.into()) >= ones(idle.into()) {
                        return u32::MAX;
                    }
                }
                if self.chunk.is_empty() {
                    let chunk = if self.lane() == 0 { take(self.regions.slot(), CHUNK) } else { 0..0 };
                    self.chunk = unpack(shuffled(pack(chunk), 0));
                    if self.chunk.is_empty() {
                        return ballot(self.held != VACANT);
                    }
                }
                let Range { start, end } = self.chunk;
                if start + self.lane() < end {
                    self.found = self.filter(work, positions, start + self.lane());
                }
                self.chunk.start = end.min(start + WARP);
            }
        }
    }

    /// The pair at a position, if it is worth a walk along the path.
    #[inline(always)]
    fn filter(&mut self, work: Work, positions: &[u32], position: u32) -> u64 {
        let Work { branch, candidates, batch } = work;
        let mut at = self.unit;
        if !(positions[at]..positions[at + 1]).contains(&position) {
            // No unit is empty, so the next position of a lane is at most 32 units on, unless it was stolen.
            let near = (at + WARP as usize + 1).min(positions.len() - 1);
            let is_near = (positions[at]..positions[near]).contains(&position);
            let (low, high) = if is_near { (at, near) } else { (0, positions.len()) };
            at = low + positions[low..high].partition_point(|&first| first <= position) - 1;
            self.unit = at;
        }
        let unit = &batch.units[at];
        let (probe, entry) =
            (unit.probe.to_native() as usize, unit.range().start + (position - positions[at]) as usize);
        if !work.admits(probe, entry) {
            return VACANT;
        }
        let member = native32(&candidates.entries)[entry];
        match branch.pair(batch.rows[probe], candidates.rows[member as usize]) {
            Some(pair) if work.admits_later(probe, member) && !work.met_before(at, member) => {
                pack(pair.left.get() + 1..pair.right.get())
            }
            _ => VACANT,
        }
    }

    /// Appends the pairs of the lanes that have one, with one atomic for the warp. Returns false to a
    /// lane whose pair found no room.
    #[inline(always)]
    unsafe fn append(&self, has_pair: bool, pair: RowPair) -> bool {
        // SAFETY: as the caller promises.
        let lanes = unsafe { ballot(has_pair) };
        if lanes == 0 {
            return true;
        }
        // Each warp is refused at most once in a launch, so the count stays below 2³².
        let first = if self.lane() == 0 { self.count(Counter::Pairs, ones(lanes.into())) as u32 } else { 0 };
        // SAFETY: `lanes` is the same in every lane, so all come here.
        let at = unsafe { shuffle(first, 0) } + self.rank(lanes);
        let word = pack(pair.left.get()..pair.right.get());
        !has_pair || self.regions.results().get(at as usize).map(|result| result.set(word)).is_some()
    }
}

/// The `word` of another lane.
#[inline(always)]
unsafe fn shuffled(word: u64, lane: u32) -> u64 {
    // SAFETY: as the caller promises.
    unsafe { pack(shuffle(word as u32, lane)..shuffle((word >> 32) as u32, lane)) }
}
