//! Turns the filter's survivors into pairs of rows, and drops those that a later filter rejects or that an earlier
//! signature has given.
//!
//! Thread mapping: a thread for each survivor.

use super::warp::{item, put, thread};
use crate::data::native32;
use crate::launch::MakePairs;
use crate::route::FINISHED;
use crate::steal::{pack, unpack};
use crate::work::Work;

#[inline(always)]
pub unsafe fn run(launch: MakePairs) {
    if thread() >= launch.count {
        return;
    }
    let work = Work { branch: &*launch.branch, candidates: &*launch.candidates, batch: &*launch.batch };
    let survivor = unpack(*item(launch.pairs, thread()));
    let (unit, member) = (survivor.start as usize, native32(&work.candidates.entries)[survivor.end as usize]);
    let probe = work.batch.units[unit].probe.to_native() as usize;
    let pair = work.branch.pair(work.batch.rows[probe], work.candidates.rows[member as usize]);
    put(launch.pairs, thread(), pair.map_or(0, |pair| pack(pair.left.get()..pair.right.get())));
    let counts = pair.is_some() && work.admits_later(probe, member) && !work.met_before(unit, member);
    put(launch.states, thread(), if counts { launch.first_stop } else { FINISHED } << 2);
}
