//! Tests candidates against the first filter, in parallel sliding windows with both kinds of stealing
//! (section 5.2 of the paper), and queues the few that pass.
//!
//! Thread mapping: the grid is one window. A thread block takes an interval, and each of its warps a share. The lanes
//! take 32 neighbouring positions at a time, so their loads coalesce. A warp with nothing left steals from
//! the other warps of its thread block and, once no interval is left, from those of any block.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::convergent::{ballot, shuffle, sync_threads};
use super::ptx::{Shared, event, opaque};
use super::target::coordinates;
use super::warp::{count, grid_threads, item, lane, put, reserve, thread};
use crate::bits::{lowest, nth, ones, ones32};
use crate::launch::{Counter, Filter, WARP};
use crate::plan::SIZE_BUCKETS;
use crate::steal::{Claims, Schedule, Word, give_back, pack, steal_half, take, unpack};
use crate::tiles::Quad;

/// The positions that a warp takes from its slot at a time.
const CHUNK: u32 = 32 * WARP;
const NO_INTERVAL: u32 = u32::MAX;
/// In shared memory: the thread block's interval, and its [`Claims`], which would otherwise take registers of every thread.
const MAILBOX: u32 = 0;
const CLAIMS: u32 = 16;

#[inline(always)]
pub unsafe fn run<const WORDS: usize>(launch: Filter) {
    let ([index, threads, block, _], shared) = (coordinates(), Shared::reserve::<32>());
    let (warps, mut unit) = (threads / WARP, 0);
    if index == 0 {
        let Filter { block_step, step, share, stealable, least_steal, .. } = launch;
        let schedule = Schedule { block_step, step, share, stealable, least_steal };
        shared.store(CLAIMS, Quad(Claims::new(block, launch.share_count.div_ceil(warps), &schedule).into()));
    }
    loop {
        sync_threads();
        if index == 0 {
            shared.store(MAILBOX, Quad([next_interval(&launch, shared); 4]));
        }
        sync_threads();
        let interval = shared.load(MAILBOX).0[0];
        if interval != NO_INTERVAL && interval * warps + index / WARP < launch.share_count {
            let share = item(launch.shares, interval * warps + index / WARP);
            unit = share.unit;
            if lane() == 0 {
                slot(&launch).set(pack(share.start..share.end));
            }
        }
        loop {
            drain::<WORDS>(&launch, &mut unit);
            // The interval is read again, so that it takes no register meanwhile.
            let is_last = shared.load(MAILBOX).0[0] == NO_INTERVAL;
            let victims = if is_last { 0..grid_threads() / WARP } else { block * warps..(block + 1) * warps };
            // A warp that has stopped still has work in its slot, which a steal would overwrite.
            if launch.least_steal == Schedule::NO_RANGE_STEALS
                || ballot(is_stopped(&launch)) != 0
                || !steal(&launch, victims)
            {
                if is_last { return } else { break }
            }
        }
    }
}

#[inline(always)]
unsafe fn slot(launch: &Filter) -> &'static AtomicU64 {
    item(launch.slots, opaque(thread()) / WARP)
}

#[inline(always)]
unsafe fn is_stopped(launch: &Filter) -> bool {
    item(launch.counters, Counter::Stopped as u32).load(Relaxed) != 0
}

#[inline(always)]
unsafe fn stop(launch: &Filter) {
    item(launch.counters, Counter::Stopped as u32).store(1, Relaxed);
}

/// Claims the thread block's next interval, unless the launch has stopped.
#[inline(always)]
unsafe fn next_interval(launch: &Filter, shared: Shared) -> u32 {
    if is_stopped(launch) {
        return NO_INTERVAL;
    }
    let mut claims = Claims::from(shared.load(CLAIMS).0);
    let claim = claims.claim(|word| item(launch.claimed, word));
    shared.store(CLAIMS, Quad(claims.into()));
    let Some(claim) = claim else { return NO_INTERVAL };
    if claim.stolen {
        count(launch.counters, Counter::IntervalSteals, 1);
        event::<0>();
    }
    claim.interval
}

/// Moves half of a large range among the slots `victims` to the warp's own, which is empty.
#[inline(always)]
unsafe fn steal(launch: &Filter, victims: Range<u32>) -> bool {
    let mut first = victims.start;
    while first < victims.end {
        let theirs = unpack(item(launch.slots, (first + lane()).min(victims.end - 1)).get());
        let large =
            ballot((first + lane() < victims.end) & (theirs.end - theirs.start >= 2 * launch.least_steal));
        if large != 0 {
            // Each warp picks a victim by its own number, so that they do not all contend for one.
            let victim = first + nth(large, (thread() / WARP % WARP * ones32(large)) / WARP);
            let half =
                if lane() == 0 { steal_half(item(launch.slots, victim), launch.least_steal) } else { None };
            if let Some(half) = half.clone() {
                slot(launch).set(pack(half));
                count(launch.counters, Counter::RangeSteals, 1);
                event::<1>();
            }
            if ballot(half.is_some()) != 0 {
                return true;
            }
        }
        first += WARP;
    }
    false
}

/// Filters the positions in the warp's slot, until it is empty or the launch has stopped. `unit` is the last
/// that the warp was in.
#[inline(always)]
unsafe fn drain<const WORDS: usize>(launch: &Filter, unit: &mut u32) {
    loop {
        let mut chunk = 0..0;
        if lane() == 0 && !is_stopped(launch) {
            chunk = take(slot(launch), CHUNK);
            if !chunk.is_empty()
                && count(launch.counters, Counter::Taken, chunk.end - chunk.start) >= launch.allowance
            {
                stop(launch);
            }
        }
        let (mut at, end) = (shuffle(chunk.start, 0), shuffle(chunk.end, 0));
        if at == end {
            return;
        }
        while at < end {
            *unit = locate(launch, *unit, at);
            let run = end.min(*item(launch.positions, *unit + 1)) - at;
            let mut tested = match run {
                ..WARP => across_units::<WORDS>(launch, *unit, at, end),
                _ if WORDS == 1 && run >= 4 * WARP => within_unit::<WORDS, 4>(launch, *unit, at, run),
                _ => within_unit::<WORDS, 1>(launch, *unit, at, run),
            };
            (*unit, at) = (shuffle(tested.unit, WARP - 1), tested.at);
            while at < tested.end {
                let lanes = ballot(tested.passed & 1 != 0);
                if lanes != 0 && !append(launch, lanes, tested.unit..tested.entry, at) {
                    return;
                }
                (tested.passed, tested.entry, at) = (tested.passed >> 1, tested.entry + WARP, at + WARP);
            }
        }
    }
}

/// A lane's part in the last few groups of 32 positions that were tested. No earlier position has passed.
struct Tested {
    /// The positions of those groups, which are the same in every lane.
    at: u32,
    end: u32,
    unit: u32,
    /// The lane's entry in the first group.
    entry: u32,
    /// A bit for each group in which its entry passed.
    passed: u32,
}

/// The unit that holds a position. It is `last` or the next, unless the position was stolen.
#[inline(always)]
unsafe fn locate(launch: &Filter, last: u32, position: u32) -> u32 {
    let near = last + u32::from(position >= *item(launch.positions, last + 1));
    if (*item(launch.positions, near) <= position) & (position < *item(launch.positions, near + 1)) {
        return near;
    }
    let (mut low, mut high) = (0, launch.unit_count);
    while high - low > 1 {
        let middle = (low + high) / 2;
        (low, high) =
            if *item(launch.positions, middle) <= position { (middle, high) } else { (low, middle) };
    }
    low
}

/// A probe's side of the filter.
struct Probe<const WORDS: usize> {
    sketch: [u64; WORDS],
    /// The limit for each size of candidate.
    limits: *const u8,
}

impl<const WORDS: usize> Probe<WORDS> {
    #[inline(always)]
    unsafe fn of(launch: &Filter, unit: u32) -> Self {
        let (probe, mut sketch) = (item(launch.units, unit).probe.to_native(), [0; WORDS]);
        for (bits, &plane) in
            sketch.iter_mut().zip(&[launch.probes_0, launch.probes_1, launch.probes_2, launch.probes_3])
        {
            *bits = *item(plane, probe);
        }
        let bucket = sketch.first().map_or(0, |&bits| bits as usize % SIZE_BUCKETS);
        Self { sketch, limits: launch.limits.wrapping_add(bucket * SIZE_BUCKETS) }
    }

    /// As [`Work::admits`](crate::work::Work::admits), for the entry that is `ahead` of `entry`.
    #[inline(always)]
    unsafe fn admits(&self, launch: &Filter, entry: u32, ahead: usize) -> bool {
        let planes = [launch.entries_0, launch.entries_1, launch.entries_2, launch.entries_3];
        let (mut differing, mut limit) = (0, 1);
        for (word, ours) in self.sketch.iter().enumerate() {
            let theirs = *planes[word].add(entry as usize).add(ahead);
            differing += ones(ours ^ theirs);
            if word == 0 {
                limit = (*item(self.limits, theirs as u32 % SIZE_BUCKETS as u32)).into();
            }
        }
        differing < limit
    }
}

#[inline(always)]
unsafe fn entry_at(launch: &Filter, unit: u32, position: u32) -> u32 {
    item(launch.units, unit).start.to_native() + (position - *item(launch.positions, unit))
}

/// Tests a run of positions in one unit, `GROUPS` times 32 at a time, until some pass or too few are left.
#[inline(always)]
unsafe fn within_unit<const WORDS: usize, const GROUPS: u32>(
    launch: &Filter,
    unit: u32,
    at: u32,
    run: u32,
) -> Tested {
    let (probe, mut entry) = (Probe::<WORDS>::of(launch, unit), entry_at(launch, unit, at) + lane());
    let last = entry + run - run % (GROUPS * WARP) - GROUPS * WARP;
    loop {
        let mut passed = 0;
        for group in 0..GROUPS {
            passed |= u32::from(probe.admits(launch, entry, (group * WARP) as usize)) << group;
        }
        if ballot((passed != 0) | (entry == last)) != 0 {
            let unit = opaque(unit);
            let at =
                entry - lane() - item(launch.units, unit).start.to_native() + *item(launch.positions, unit);
            return Tested { at, end: at + GROUPS * WARP, unit, entry, passed };
        }
        entry += GROUPS * WARP;
    }
}

/// Tests up to 32 positions of any units.
#[inline(always)]
unsafe fn across_units<const WORDS: usize>(launch: &Filter, first: u32, at: u32, end: u32) -> Tested {
    // Each lane holds where one of the next units starts, and searches among the lanes for its own unit.
    let (start, position, mut later) =
        (*item(launch.positions, first + 1 + lane()), (at + lane()).min(end - 1), 0);
    for step in [16, 8, 4, 2, 1] {
        later += if shuffle(start, later + step - 1) <= position { step } else { 0 };
    }
    let (unit, entry) = (first + later, entry_at(launch, first + later, position));
    let passes = Probe::<WORDS>::of(launch, unit).admits(launch, entry, 0);
    Tested { at, end: at + WARP, unit, entry, passed: (passes & (at + lane() < end)).into() }
}

/// Queues the unit and the entry of each of `lanes`, whose first lane is at the position `at`. If there is no room
/// for all, it gives back the positions from the first that was refused, stops the launch and returns false.
#[inline(always)]
unsafe fn append(launch: &Filter, lanes: u32, survivor: Range<u32>, at: u32) -> bool {
    let (place, passes) = (reserve(launch.counters, Counter::Queued, lanes), lanes >> lane() & 1 != 0);
    if passes & (place < launch.capacity) {
        put(launch.survivors, place, pack(survivor));
    }
    let refused = ballot(passes & (place >= launch.capacity));
    if refused != 0 && lane() == 0 {
        give_back(slot(launch), at + lowest(refused));
        stop(launch);
    }
    refused == 0
}
