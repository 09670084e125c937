//! Bounds the cosines of weighted tokens, by sums over inverted lists.
//!
//! Thread mapping: a thread block takes one probe, and keeps a tally for each candidate of a slab in shared memory. The probe's
//! tokens are dealt out to the warps. Each lane looks one up, and then the warp reads their lists in turn.

use super::convergent::{ballot, shuffle, sync_threads};
use super::ptx::Shared;
use super::target::coordinates;
use super::vectors::offer;
use super::warp::{item, lane};
use crate::bits::lowest;
use crate::data::native32;
use crate::launch::{Scan, WARP};
use crate::tiles::{ArchivedDocuments, ArchivedLists, Quad, SLAB_BITS, THREADS, ZERO_LEVEL};

#[inline(always)]
pub unsafe fn run(launch: Scan) {
    let ([index, _, probe, _], tallies) = (coordinates(), Shared::reserve::<{ 4 << SLAB_BITS }>());
    if launch.from as i32 >= probe as i32 + launch.lead {
        return;
    }
    let (probes, lists) =
        (&*launch.probes.cast::<ArchivedDocuments>(), &*launch.candidates.cast::<ArchivedLists>());
    // The tallies of unwanted candidates are added to, but never cleared or read.
    let own_quads = || (launch.from + 4 * index..launch.to).step_by(4 * THREADS as usize);
    own_quads().for_each(|first| tallies.store(4 * first, Quad([ZERO_LEVEL; 4])));
    sync_threads();

    let word = |words, index: u32| *item(native32(words).as_ptr(), index);
    let (mut first, end) = (word(&probes.starts, probe) + index / WARP, word(&probes.starts, probe + 1));
    while first < end {
        let own = first + lane() * (THREADS / WARP);
        let (token, weight) =
            (word(&probes.tokens, own.min(end - 1)), word(&probes.weights, own.min(end - 1)));
        let (mut list, mut left) = (0, lists.tokens.len() as u32);
        while left > 1 {
            list += if word(&lists.tokens, list + left / 2) <= token { left / 2 } else { 0 };
            left -= left / 2;
        }
        let (start, stop) = (word(&lists.starts, list), word(&lists.starts, list + 1));
        let mut found = ballot((own < end) & (word(&lists.tokens, list) == token));
        while found != 0 {
            let [start, stop, weight] = [start, stop, weight].map(|number| shuffle(number, lowest(found)));
            let mut at = start + lane();
            while at < stop {
                let posting = word(&lists.postings, at);
                tallies.add(posting % (1 << SLAB_BITS) * 4, weight * (posting >> SLAB_BITS));
                at += WARP;
            }
            found &= found - 1;
        }
        first += THREADS;
    }
    sync_threads();
    own_quads().for_each(|first| offer(&launch, probe, first, tallies.load(4 * first).0));
}
