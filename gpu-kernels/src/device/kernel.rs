//! The kernel: parallel sliding windows, with both kinds of stealing (section 5.2 of the paper).
//!
//! Thread mapping: the grid is one window. A block takes an interval of as many units as it has
//! threads, and each [`Warp`] the positions of 32 of those units. A warp with nothing left steals from
//! the other warps of its block and, once no interval is left, from those of any block.

use core::slice::{from_raw_parts, from_raw_parts_mut};
use core::sync::atomic::AtomicU64;

use super::target::{ballot, coordinates, event, sync_threads};
use super::warp::Warp;
use crate::data::Data;
use crate::launch::{Counter, LEFTOVER_WORDS, Launch, WARP, switch};
use crate::plan::ArchivedPlan;
use crate::steal::{Claims, Word};
use crate::work::Work;

const NO_INTERVAL: u64 = u64::MAX;

/// # Safety
/// `launch` must be as its fields' docs say, and a block must be whole warps.
#[inline(always)]
pub unsafe fn run(launch: &Launch) {
    let [index, threads, block, blocks] = coordinates();
    let (id, warps) = (block * threads + index, (threads / WARP) as usize);
    // SAFETY: the caller vouches for every address and size, and each thread takes its own scratch.
    let (mut warp, slots, mailbox, claimed, intervals) = unsafe {
        let words = |address: u64, count: usize| from_raw_parts(address as *const AtomicU64, count);
        let plan = &*(launch.plan as *const ArchivedPlan);
        let work = Work {
            branch: &plan.branches[launch.branch as usize],
            candidates: &*(launch.candidates as *const _),
            batch: &*(launch.batch as *const _),
        };
        let (slots, scratch) =
            (words(launch.slots, blocks as usize * warps), plan.scratch_words.to_native() as usize);
        let intervals = (work.batch.units.len() as u32).div_ceil(threads);
        let warp = Warp {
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
            slot: &slots[(id / WARP) as usize],
            scratch: from_raw_parts_mut((launch.scratch as *mut u32).add(id as usize * scratch), scratch),
            id,
            state: Default::default(),
        };
        let mailbox = &words(launch.mailboxes, blocks as usize)[block as usize];
        (warp, slots, mailbox, words(launch.claimed, intervals.div_ceil(64) as usize), intervals)
    };
    // SAFETY: as above.
    let leftovers = unsafe { &*(launch.leftovers as *const [AtomicU64; LEFTOVER_WORDS]).add(id as usize) };
    warp.state.resume(leftovers);
    let stealing = launch.switches & switch::STEALING != 0;
    let mut claims = Claims::new(block, blocks, intervals, launch.switches & switch::WINDOWS != 0, stealing);
    let (mut has_intervals, mut is_last) = (true, false);
    loop {
        // SAFETY: `has_intervals` is the same across a block and every other condition across a warp,
        // so all who must make each of these calls do.
        unsafe {
            warp.drain(is_last);
            if is_last {
                break;
            }
            let victims = if has_intervals { &slots[block as usize * warps..][..warps] } else { slots };
            if stealing && ballot(warp.is_full()) == 0 && warp.steal(victims) {
                continue;
            }
            is_last = !has_intervals;
            if has_intervals {
                sync_threads();
                if index == 0 {
                    mailbox.set(next_interval(&warp, &mut claims, claimed));
                }
                sync_threads();
                let interval = mailbox.get();
                has_intervals = interval != NO_INTERVAL;
                if has_intervals {
                    warp.begin(interval as usize * threads as usize + (index - index % WARP) as usize);
                }
            }
        }
    }
    warp.state.suspend(leftovers);
}

/// None is claimed once the results are full, since a stopped warp's slot is not empty.
#[inline(always)]
fn next_interval(warp: &Warp, claims: &mut Claims, claimed: &[AtomicU64]) -> u64 {
    let Some(claim) = (if warp.is_full() { None } else { claims.claim(claimed) }) else {
        return NO_INTERVAL;
    };
    if claim.stolen {
        warp.count(Counter::IntervalSteals, 1);
        event::<0>();
    }
    claim.interval.into()
}
