//! The kernel: parallel sliding windows, with both kinds of stealing (section 5.2 of the paper).
//!
//! Thread mapping: the grid is one window. A block takes an interval of as many units as it has
//! threads, and each [`Warp`] the positions of 32 of those units. A warp with nothing left steals from
//! the other warps of its block and, once no interval is left, from those of any block.

use super::regions::Regions;
use super::target::{ballot, coordinates, event, sync_threads};
use super::warp::Warp;
use crate::launch::{Counter, Launch, WARP, switch};
use crate::steal::{Claims, Word};

const NO_INTERVAL: u64 = u64::MAX;

/// # Safety
/// `launch` must be as its fields' docs say, and a block must be whole warps.
#[inline(always)]
pub unsafe fn run(launch: *const Launch) {
    let [index, threads, block, blocks] = coordinates();
    // SAFETY: as the caller promises.
    let mut warp = Warp::resume(unsafe { Regions::new(launch) });
    let (windows, stealing) = (warp.regions.is_on(switch::WINDOWS), warp.regions.is_on(switch::STEALING));
    let mut claims = Claims::new(block, blocks, warp.regions.intervals(), windows, stealing);
    let (mut has_intervals, mut is_last) = (true, false);
    loop {
        // SAFETY: `has_intervals` is the same across a block and every other condition across a warp,
        // so all who must make each of these calls do.
        unsafe {
            warp.drain(is_last);
            if is_last {
                break;
            }
            warp.regions = warp.regions.afresh();
            if stealing && ballot(warp.is_full()) == 0 && warp.steal(warp.regions.slots(!has_intervals)) {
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

/// None is claimed once the results are full, since a stopped warp's slot is not empty.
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
