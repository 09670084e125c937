//! Scans some probes against panels of candidates. Tiles of the leading coordinates rule out nearly all pairs, and the whole
//! vectors bound the rest one by one.

use super::Dense;
use super::depth::Depth;
use super::sifting::{PANEL, Panel, Panels, ROWS, Tiles, Words};
use super::wholes::Wholes;
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{Kernel, Lanes};
use crate::index::tiles::{Floors, Hit};
use crate::index::{ByRole, Role};

/// Hits are passed on, and the probes' floors read afresh, at least once in so many panels. A stale floor only admits more pairs.
const FLOORS_EVERY: usize = 32;
/// Hits are passed on sooner once there is one for so many probes.
const PROBES_PER_HIT: usize = 8;

pub struct Sieve<'a> {
    pub dense: &'a Dense,
    pub probes: &'a [u32],
    pub panels: &'a Panels<'a>,
    /// Those of the panels' members.
    pub wholes: &'a Wholes,
    /// The place among those members that the scan goes back from, and round to. It should be that of the probes' nearest.
    pub start: usize,
    /// Where the probes are among the panels' members, the place of the first. Each then only meets those before it.
    pub among: Option<usize>,
    /// The leaf of each probe and of each member of the panels, if the pairs within a leaf have been scanned.
    pub leaves: Option<ByRole<&'a [u32]>>,
    pub floors: &'a Floors,
    /// Takes hits, and the number of candidates that were scanned to find them.
    pub visit: &'a dyn Fn(&[Hit], usize) -> Result<()>,
}

/// One of a task's probes, with a bit for each candidate of a panel that the tiles have not ruled out.
#[derive(Clone, Copy, Default)]
struct Survivors {
    row: usize,
    lanes: u64,
}

impl Kernel for Sieve<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Result<()> {
        let Self { dense, probes, panels, wholes, among, floors, .. } = self;
        let leads = dense.leads(Role::Probe);
        let mut tiles = Tiles::new(leads, probes);
        let count = probes.len().div_ceil(ROWS);
        let ours = Wholes::of_probes(&dense.rounded, probes, L::BYTE_LEVELS);
        let mut depth = Depth::new::<L>(leads.layout, count * ROWS * PANEL);
        let mut survivors = vec![Survivors::default(); probes.len()];
        let mut hits = Vec::new();
        let mut stale = Vec::new();
        let read = |tiles: &mut Tiles, row: usize| {
            tiles.floors.as_flattened_mut()[row] = floors.get(probes[row] as usize)
        };
        (0..probes.len()).for_each(|row| read(&mut tiles, row));
        let mut scanned = 0;
        let all = &panels.members[..among.map_or(panels.members.len(), |first| first + probes.len())];
        let turns = all.len().div_ceil(PANEL);
        for turn in 0..turns {
            let number = (self.start / PANEL + turns - turn) % turns;
            let members = &all[number * PANEL..all.len().min((number + 1) * PANEL)];
            let mut panel =
                Panel { words: panels.get(number), floors: Words([f32::INFINITY.to_bits(); PANEL]) };
            for (floor, &member) in panel.floors.0.iter_mut().zip(members).filter(|_| among.is_some()) {
                *floor = floors.get(member as usize).to_bits();
            }
            // What is needed next is asked for bit by bit, so that it arrives while the tiles keep the processor busy.
            for (part, some) in parallel::ranges(count, count.div_ceil(PANEL)).enumerate() {
                panels.prefetch(number.saturating_sub(1), depth.get(), part);
                wholes.prefetch(number * PANEL + part);
                tiles.sift::<L>(&panel, depth.get(), some);
            }
            let mut rows =
                self.list(tiles.passed.as_flattened(), number * PANEL, members.len(), &mut survivors);
            let mut bounded = 0;
            let before = hits.len();
            // Each pass takes one survivor of each probe, so that no branch depends on how many a probe has.
            while rows > 0 {
                bounded += rows;
                let mut kept = 0;
                for at in 0..rows {
                    let Survivors { row, lanes } = survivors[at];
                    let lane = lanes.trailing_zeros() as usize % PANEL;
                    survivors[kept] = Survivors { row, lanes: lanes & (lanes - 1) };
                    kept += usize::from(lanes & (lanes - 1) != 0);
                    let upper = ours.upper::<L>(row, wholes, number * PANEL + lane);
                    if upper >= tiles.floors.as_flattened()[row].min(f32::from_bits(panel.floors.0[lane])) {
                        hits.push(Hit {
                            pair: ByRole { probe: probes[row], candidate: members[lane] },
                            upper,
                        });
                        stale.push(row);
                    }
                }
                rows = kept;
            }
            depth.steer(bounded, hits.len() - before);
            scanned += members.len();
            let is_due = turn < FLOORS_EVERY || turn % FLOORS_EVERY == 0 || turn + 1 == turns;
            if is_due || hits.len() * PROBES_PER_HIT >= probes.len() {
                (self.visit)(&hits, std::mem::take(&mut scanned))?;
                hits.clear();
                if is_due {
                    stale.clear();
                    stale.extend(0..probes.len());
                }
                stale.drain(..).for_each(|row| read(&mut tiles, row));
            }
        }
        Ok(())
    }
}

impl Sieve<'_> {
    /// Lists the pairs that have `passed` and are this task's to find, and returns how many probes have some. The panel's
    /// `members` start at the place `start`.
    #[inline(always)]
    fn list(
        &self,
        passed: &[[u8; PANEL / 8]],
        start: usize,
        members: usize,
        survivors: &mut [Survivors],
    ) -> usize {
        let present = u64::MAX >> (PANEL - members);
        let leaves = self.leaves.map(|leaves| (leaves.probe, &leaves.candidate[start..][..members]));
        let span = leaves.map(|(_, theirs)| {
            theirs.iter().fold((u32::MAX, 0), |(low, high), &leaf| (low.min(leaf), high.max(leaf)))
        });
        let mut count = 0;
        for (first, some) in (0..).step_by(64).zip(passed[..self.probes.len()].chunks(64)) {
            let any = |&bits: &[u8; PANEL / 8]| u64::from(u64::from_le_bytes(bits) != 0);
            let filled = some.iter().rev().fold(0, |filled, bits| filled << 1 | any(bits));
            for row in set_bits(filled).map(|row| first + row as usize) {
                let end = self.among.map_or(PANEL, |place| (place + row).saturating_sub(start));
                let earlier = if end < PANEL { (1 << end) - 1 } else { u64::MAX };
                let mut lanes = u64::from_le_bytes(passed[row]) & present & earlier;
                if let Some(((ours, theirs), (low, high))) = leaves.zip(span)
                    && (low..=high).contains(&ours[row])
                {
                    lanes &= theirs
                        .iter()
                        .rev()
                        .fold(0, |others, &leaf| others << 1 | u64::from(leaf != ours[row]));
                }
                survivors[count] = Survivors { row, lanes };
                count += usize::from(lanes != 0);
            }
        }
        count
    }
}
