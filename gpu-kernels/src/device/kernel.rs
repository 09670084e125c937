//! The kernel: parallel sliding windows, with both kinds of stealing (section 5.2 of the paper).
//!
//! Thread mapping: the grid is one window. A block takes an interval of as many units as it has
//! threads, and each [`Warp`] the positions of 32 of those units. A warp with nothing left steals from
//! the other warps of its block and, once no interval is left, from those of any block.

use super::regions::Regions;
use super::target::{ballot, coordinates, event, sync_threads};
use super::warp::Warp;
use crate::evaluate::Walk;
use crate::launch::{Counter, Launch, WARP};
use crate::steal::{Claims, Schedule, Word};

const NO_INTERVAL: u64 = u64::MAX;

/// # Safety
/// `launch` must be as its fields' docs say, and a block must be whole warps.
#[inline(always)]
pub unsafe fn run<W: Walk>(launch: *const Launch) {
    let [index, threads, block, _] = coordinates();
    // SAFETY: as the caller promises.
    let mut warp = Warp::resume(unsafe { Regions::new(launch) });
    let mut claims = Claims::new(block, warp.regions.intervals(), warp.regions.schedule());
    let (mut has_intervals, mut is_last) = (true, false);
    loop {
        // SAFETY: `has_intervals` is the same across a block and every other condition across a warp,
        // so all who must make each of these calls do.
        unsafe {
            warp.drain::<W>(is_last);
            if is_last {
                break;
            }
            warp.regions = warp.regions.opaque();
            let victims = if has_intervals { warp.regions.block_slots() } else { warp.regions.grid_slots() };
            let may_steal = warp.regions.schedule().least_steal != Schedule::NO_RANGE_STEALS;
            if may_steal && ballot(warp.is_full()) == 0 && warp.steal(victims) {
                continue;
            }
            is_last = !has_intervals;
            if has_intervals {
                sync_threads();
                if index == 0 {
                    warp.regions.mailbox().set(next_interval(&warp, &mut claims));
                }
                sync_threads();
                let interval = warp.regions.mailbox().get();
                has_intervals = interval != NO_INTERVAL;
                if has_intervals {
                    warp.begin(interval as usize * threads as usize + (index - index % WARP) as usize);
                }
            }
        }
    }
    warp.suspend();
}

/// Claims the block's next interval. It claims none once the result buffer is full, because a warp that
/// has stopped still has work in its slot, which a new interval would overwrite.
#[inline(always)]
fn next_interval(warp: &Warp, claims: &mut Claims) -> u64 {
    let Some(claim) = (if warp.is_full() { None } else { claims.claim(warp.regions.claimed()) }) else {
        return NO_INTERVAL;
    };
    if claim.stolen {
        warp.count(Counter::IntervalSteals, 1);
        event::<0>();
    }
    claim.interval.into()
}
