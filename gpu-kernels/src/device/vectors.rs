//! Bounds the cosines of dense vectors, by tiles of `dp4a` in shared memory.
//!
//! Thread mapping: a thread block takes a panel of probes and a panel of candidates, and brings them through shared memory
//! 64 coordinates at a time. Its threads are a 16 by 16 square, and each sums 4 probes by 4 candidates in registers.

use core::sync::atomic::Ordering::Relaxed;

use super::convergent::sync_threads;
use super::ptx::{QUAD_BYTES, Shared, dp4a};
use super::target::coordinates;
use super::warp::{count, item, put};
use crate::launch::{Counter, Scan};
use crate::tiles::{ArchivedVectors, PANEL, Quad, THREADS, level};

/// The quads that hold one word of each vector of a panel.
const ROW: u32 = PANEL / 4;
/// The words of each vector that are in shared memory at once. Each thread brings one quad of each panel.
const DEPTH: u32 = THREADS / ROW;
/// Where the candidates are in shared memory, after the probes.
const THEIRS: u32 = THREADS * QUAD_BYTES;

#[inline(always)]
pub unsafe fn run(launch: Scan) {
    let ([index, _, block, _], shared) = (coordinates(), Shared::reserve::<{ 2 * THEIRS }>());
    let across = (launch.to - launch.from).div_ceil(PANEL).max(1);
    let (our_panel, their_panel) = (block / across, launch.from / PANEL + block % across);
    if (their_panel * PANEL) as i32 >= ((our_panel + 1) * PANEL) as i32 + launch.lead {
        return;
    }
    let (probes, candidates) =
        (&*launch.probes.cast::<ArchivedVectors>(), &*launch.candidates.cast::<ArchivedVectors>());
    let (groups, mut sums, mut group) = (probes.groups.to_native(), [[0; 4]; 4], 0);
    while group < groups {
        let depth = DEPTH.min(groups - group);
        if index < depth * ROW {
            let quad = |vectors: &ArchivedVectors, panel: u32| {
                *item(vectors.words.as_ptr(), (panel * groups + group) * ROW + index)
            };
            shared.store(index * QUAD_BYTES, quad(probes, our_panel));
            shared.store(THEIRS + index * QUAD_BYTES, quad(candidates, their_panel));
        }
        sync_threads();
        for word in 0..depth {
            let ours = shared.load((word * ROW + index / ROW) * QUAD_BYTES);
            let theirs = shared.load(THEIRS + (word * ROW + index % ROW) * QUAD_BYTES);
            for (sums, &x) in sums.iter_mut().zip(&ours.0) {
                for (sum, &y) in sums.iter_mut().zip(&theirs.0) {
                    *sum = dp4a(x, y, *sum);
                }
            }
        }
        sync_threads();
        group += DEPTH;
    }

    let (first_probe, first_candidate) =
        (our_panel * PANEL + index / ROW * 4, their_panel * PANEL + index % ROW * 4);
    // Written out, since a loop would put the sums in local memory.
    let [first, second, third, fourth] = sums;
    finish(&launch, first_probe, first_candidate, first);
    finish(&launch, first_probe + 1, first_candidate, second);
    finish(&launch, first_probe + 2, first_candidate, third);
    finish(&launch, first_probe + 3, first_candidate, fourth);
}

/// Turns a probe's dot products with four neighbouring candidates into bounds.
#[inline(always)]
unsafe fn finish(launch: &Scan, probe: u32, first: u32, sums: [i32; 4]) {
    let terms = |root: *const u8, index: u32| *item((*root.cast::<ArchivedVectors>()).terms.as_ptr(), index);
    let ([scale, bias, rest, _], mut levels) = (terms(launch.probes, probe).0.map(f32::from_bits), [0; 4]);
    for at in 0..4 {
        let [their_scale, their_bias, their_rest, slack] =
            terms(launch.candidates, first + at as u32).0.map(f32::from_bits);
        let upper = sums[at] as f32 * scale * their_scale + rest * their_rest + (bias + their_bias);
        levels[at] = level(if launch.leader_slots == 0 { upper } else { upper - slack });
    }
    if probe < launch.probe_count {
        offer(launch, probe, first, levels);
    }
}

/// Takes the levels of a probe with four neighbouring candidates, as hits or as a leader.
#[inline(always)]
pub unsafe fn offer(launch: &Scan, probe: u32, first: u32, mut levels: [u32; 4]) {
    let end = (launch.to as i32).min(probe as i32 + launch.lead);
    for (candidate, level) in (first as i32..).zip(&mut levels) {
        *level = if candidate < end { *level } else { 0 };
    }
    let highest = levels[0].max(levels[1]).max(levels[2].max(levels[3]));
    if highest < *item(launch.floors, probe) {
        return;
    }
    if launch.leader_slots != 0 {
        let leader =
            item(launch.leaders, probe * launch.leader_slots + ((first / 4) & (launch.leader_slots - 1)));
        if highest > leader.load(Relaxed) {
            leader.fetch_max(highest, Relaxed);
        }
        return;
    }
    for (candidate, &level) in (first..).zip(&levels) {
        if level >= *item(launch.floors, probe) {
            let place = count(launch.counters, Counter::Queued, 1);
            if place < launch.capacity {
                put(launch.hits, place, Quad([probe, candidate, level, 0]));
            }
        }
    }
}
