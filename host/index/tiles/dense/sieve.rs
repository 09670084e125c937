//! Scans some probes against panels of candidates. Tiles of the leading coordinates rule out nearly all pairs, and the whole
//! vectors bound the rest one by one. The depth of the tiles is set by trials as the scan goes.

use std::ops::Range;

use super::leads::{Layout, Leads};
use super::rounded::Terms;
use super::{COORDINATE_COST, Dense, Rounded};
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{Kernel, Lanes};
use crate::index::tiles::{Floors, Hit};
use crate::index::{ByRole, Role};

/// The candidates in a panel, and the probes in a tile.
pub const PANEL: usize = 64;
pub const ROWS: usize = 5;
/// After the first few panels, a depth is tried against its neighbours once in so many, on one tile in so many.
const TRIAL_EVERY: usize = 32;
const TRIAL_STEP: usize = 8;
/// The nanoseconds that bounding one pair by its whole vectors takes, and those for each of their words.
const SURVIVOR: (f64, f64) = (10.0, 0.12);
/// The probes' floors are read afresh once in so many panels, and after a hit. A stale floor only admits more pairs.
const FLOORS_EVERY: usize = 32;
/// A probe's whole vector is asked for this many survivors before it is needed.
const AHEAD: usize = 4;

/// A 32-bit word for each candidate of a panel.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Words([u32; PANEL]);

/// Some candidates, with their records side by side. Their bytes are made unsigned by an offset.
pub struct Panels<'a> {
    members: &'a [u32],
    words: Vec<Words>,
}

#[inline(always)]
fn unsigned(word: u32, levels: u8) -> u32 {
    u32::from_le_bytes(word.to_le_bytes().map(|byte| byte.wrapping_add(levels + 1)))
}

impl<'a> Panels<'a> {
    pub fn new(leads: &Leads, members: &'a [u32], levels: u8) -> Self {
        let layout = leads.layout;
        let mut words = vec![Words([0; PANEL]); members.len().div_ceil(PANEL) * layout.stride()];
        let some = words.chunks_mut(64 * layout.stride()).zip(members.chunks(64 * PANEL));
        parallel::each(some, |(panels, members)| {
            for (panel, members) in panels.chunks_mut(layout.stride()).zip(members.chunks(PANEL)) {
                for (lane, &member) in members.iter().enumerate() {
                    panel.iter_mut().zip(leads.get(member)).for_each(|(words, &word)| words.0[lane] = word);
                }
                for words in &mut panel[..layout.words()] {
                    words.0 = words.0.map(|word| unsigned(word, levels));
                }
            }
        });
        Self { members, words }
    }
}

pub struct Sieve<'a> {
    pub dense: &'a Dense,
    pub probes: &'a [u32],
    pub panels: &'a Panels<'a>,
    /// Where the probes are among the panels' members, the place of the first. Each then only meets those before it.
    pub among: Option<usize>,
    /// The leaf of each probe and of each member of the panels, if the pairs within a leaf have been scanned.
    pub leaves: Option<ByRole<&'a [u32]>>,
    pub floors: &'a Floors,
    /// Takes hits, and the number of candidates that were scanned to find them.
    pub visit: &'a dyn Fn(&[Hit], usize) -> Result<()>,
}

impl Kernel for Sieve<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Result<()> {
        let Self { dense, probes, panels, among, floors, .. } = self;
        let leads = dense.leads(Role::Probe);
        let layout = leads.layout;
        let mut tiles = Tiles::new(leads, probes);
        let wholes = Wholes::new::<L>(&dense.rounded, probes);
        let mut depth = layout.depths.div_ceil(2);
        let mut survivors = Vec::new();
        let mut hits = Vec::new();
        let mut stale = Vec::new();
        let members = &panels.members[..among.map_or(panels.members.len(), |first| first + probes.len())];
        let words = panels.words.chunks(layout.stride());
        for (number, (members, words)) in members.chunks(PANEL).zip(words).enumerate() {
            if number % FLOORS_EVERY == 0 || number < FLOORS_EVERY {
                stale.clear();
                stale.extend(0..probes.len());
            }
            let our_floors = tiles.floors.as_flattened_mut();
            stale.drain(..).for_each(|row| our_floors[row] = floors.get(probes[row] as usize));
            let mut panel = Panel { words, floors: Words([f32::INFINITY.to_bits(); PANEL]) };
            for (floor, &member) in panel.floors.0.iter_mut().zip(members).filter(|_| among.is_some()) {
                *floor = floors.get(member as usize).to_bits();
            }
            if number < layout.depths / 4 || number % TRIAL_EVERY == 0 {
                depth = tiles.cheapest_near::<L>(&panel, depth);
            }
            self.list(tiles.sift::<L>(&panel, depth, 1), number * PANEL, members, &mut survivors);
            for (at, &Survivor { row, lane }) in survivors.iter().enumerate() {
                let [row, lane] = [row as usize, lane as usize];
                survivors.get(at + AHEAD).into_iter().for_each(|ahead| wholes.prefetch(ahead.row as usize));
                let pair = ByRole { probe: probes[row], candidate: members[lane] };
                let upper = wholes.upper::<L>(row, pair.candidate);
                if upper >= tiles.floors.as_flattened()[row].min(f32::from_bits(panel.floors.0[lane])) {
                    hits.push(Hit { pair, upper });
                    stale.push(row);
                }
            }
            (self.visit)(&hits, members.len())?;
            hits.clear();
        }
        Ok(())
    }
}

impl Sieve<'_> {
    /// Lists the pairs that have `passed` and are this task's to find. The panel's `members` start at the place `start`.
    #[inline(always)]
    fn list(&self, passed: &[[u8; PANEL / 8]], start: usize, members: &[u32], survivors: &mut Vec<Survivor>) {
        survivors.clear();
        let present = u64::MAX >> (PANEL - members.len());
        for (first, some) in (0..).step_by(64).zip(passed[..self.probes.len()].chunks(64)) {
            let any = |&bits: &[u8; PANEL / 8]| u64::from(u64::from_le_bytes(bits) != 0);
            let filled = some.iter().rev().fold(0, |filled, bits| filled << 1 | any(bits));
            for row in set_bits(filled).map(|row| first + row as usize) {
                let end = self.among.map_or(PANEL, |place| (place + row).saturating_sub(start));
                let earlier = if end < PANEL { (1 << end) - 1 } else { u64::MAX };
                for lane in set_bits(u64::from_le_bytes(passed[row]) & present & earlier) {
                    let place = start + lane as usize;
                    if self.leaves.is_none_or(|leaves| leaves.probe[row] != leaves.candidate[place]) {
                        self.dense.rounded.prefetch(members[lane as usize] as usize);
                        survivors.push(Survivor { row: row as u32, lane });
                    }
                }
            }
        }
    }
}

/// A pair that the tiles have not ruled out: one of a task's probes, and one of a panel's candidates.
struct Survivor {
    row: u32,
    lane: u32,
}

/// The whole vectors of a task's probes, side by side and made unsigned.
struct Wholes<'a> {
    rounded: &'a Rounded,
    words: Vec<u32>,
    terms: Vec<Terms>,
}

impl<'a> Wholes<'a> {
    fn new<L: Lanes>(rounded: &'a Rounded, probes: &[u32]) -> Self {
        let each = probes.iter().map(|&probe| rounded.get(Role::Probe, probe as usize));
        let words = each.clone().flat_map(|(words, _)| words).map(|&word| unsigned(word, L::BYTE_LEVELS));
        Self { rounded, words: words.collect(), terms: each.map(|(_, terms)| *terms).collect() }
    }

    #[inline(always)]
    fn prefetch(&self, row: usize) {
        let first = row * self.rounded.stride;
        (first..=first + self.rounded.stride)
            .step_by(16)
            .for_each(|word| parallel::prefetch(&self.words, word));
    }

    /// An upper bound on the cosine of a probe and a candidate.
    #[inline(always)]
    fn upper<L: Lanes>(&self, row: usize, candidate: u32) -> f32 {
        self.rounded.upper::<L>(
            &self.words[row * self.rounded.stride..],
            &self.terms[row],
            candidate as usize,
        )
    }
}

struct Panel<'a> {
    words: &'a [Words],
    floors: Words,
}

/// A task's probes, [`ROWS`] at a time with their records side by side. The last tile is filled with zeros.
struct Tiles {
    layout: Layout,
    records: Vec<[u32; ROWS]>,
    floors: Vec<[f32; ROWS]>,
    /// For each probe, a bit for each candidate of the latest panel whose cosine may reach either's floor.
    passed: Vec<[[u8; PANEL / 8]; ROWS]>,
    /// For each depth, the pairs that the step to the next has lately ruled out in a trial.
    spared: Vec<Option<f64>>,
}

impl Tiles {
    fn new(leads: &Leads, probes: &[u32]) -> Self {
        let layout = leads.layout;
        let count = probes.len().div_ceil(ROWS);
        let mut records = vec![[0; ROWS]; count * layout.stride()];
        for (tile, probes) in records.chunks_mut(layout.stride()).zip(probes.chunks(ROWS)) {
            for (row, &probe) in probes.iter().enumerate() {
                tile.iter_mut().zip(leads.get(probe)).for_each(|(words, &word)| words[row] = word);
            }
        }
        Self {
            layout,
            records,
            floors: vec![[f32::INFINITY; ROWS]; count],
            passed: vec![[[0; PANEL / 8]; ROWS]; count],
            spared: vec![None; layout.depths],
        }
    }

    /// A depth, or one of its two neighbours if that would take less time, judging by some of the tiles.
    #[inline(always)]
    fn cheapest_near<L: Lanes>(&mut self, panel: &Panel, depth: usize) -> usize {
        let Layout { depths, step, .. } = self.layout;
        let pairs = self.passed.len().div_ceil(TRIAL_STEP) * ROWS * PANEL;
        let mut before = None;
        for tried in (depth - 1).max(1)..=(depth + 1).min(depths) {
            let passed = self.sift::<L>(panel, tried, TRIAL_STEP).chunks(ROWS).step_by(TRIAL_STEP);
            let survivors =
                f64::from(passed.flatten().map(|&bits| u64::from_le_bytes(bits).count_ones()).sum::<u32>());
            if let Some(before) = before.replace(survivors) {
                let spared = &mut self.spared[tried - 1];
                *spared = Some(0.3 * (before - survivors) + 0.7 * spared.unwrap_or(before - survivors));
            }
        }
        let survivor = SURVIVOR.0 + SURVIVOR.1 * (step * depths) as f64;
        let pays = |spared: f64| spared * survivor > COORDINATE_COST * (4 * step * pairs) as f64;
        match () {
            () if depth < depths && self.spared[depth].is_some_and(pays) => depth + 1,
            () if depth > 1 && !self.spared[depth - 1].is_some_and(pays) => depth - 1,
            () => depth,
        }
    }

    /// Sifts a panel with one tile in `every`, and returns [`Self::passed`].
    #[inline(always)]
    fn sift<L: Lanes>(&mut self, panel: &Panel, depth: usize, every: usize) -> &[[u8; PANEL / 8]] {
        let layout = self.layout;
        let width = 2 * L::COUNT;
        let across = width * L::TILE_VECTORS;
        let at = layout.at(depth);
        let [biases, rests, scales] = [at, at + 1, layout.scale()].map(|word| &panel.words[word].0);
        for number in (0..self.passed.len()).step_by(every) {
            let tile = &self.records[number * layout.stride()..][..layout.stride()];
            let [bias, rest, scale] = [&tile[at], &tile[at + 1], &tile[layout.scale()]];
            let floors = &self.floors[number];
            let passed = &mut self.passed[number];
            for part in 0..PANEL / across {
                let lane = part * across;
                let dots = dots::<L>(layout, tile, panel.words, lane, depth);
                for row in 0..ROWS {
                    let [bias, rest, scale] = [bias, rest, scale].map(|words| L::splat32(words[row]));
                    let floor = L::splat_float(floors[row]);
                    let mut wanted = 0_u64;
                    for (vector, dots) in dots[row].iter().enumerate().take(L::TILE_VECTORS) {
                        let at = lane + vector * width;
                        let terms = L::read(&rests[at..]).mul_add(rest, L::read(&biases[at..]));
                        let scaled = dots.into_floats().mul_add(L::read(&scales[at..]), L::splat_float(-0.0));
                        let upper = scaled.mul_add(scale, terms.mul_add(L::splat_float(1.0), bias));
                        let lowest = floor.min_floats(L::read(&panel.floors.0[at..]));
                        wanted |= upper.at_least_bits(lowest) << (vector * width);
                    }
                    passed[row][lane / 8..][..across / 8]
                        .copy_from_slice(&wanted.to_le_bytes()[..across / 8]);
                }
            }
        }
        self.passed.as_flattened()
    }
}

/// The dot products, down to a depth, of a tile's probes with the candidates of a panel from `lane` on.
#[inline(always)]
fn dots<L: Lanes>(
    layout: Layout,
    tile: &[[u32; ROWS]],
    panel: &[Words],
    lane: usize,
    depth: usize,
) -> [[L; 4]; ROWS] {
    let mut done = depth.min(layout.span);
    let mut dots = span::<L>(layout, tile, panel, lane, 0..done);
    while done < depth {
        let next = depth.min(done + layout.span);
        let more = span::<L>(layout, tile, panel, lane, done..next);
        for row in 0..ROWS {
            for vector in 0..L::TILE_VECTORS {
                dots[row][vector] = dots[row][vector].add32(more[row][vector]);
            }
        }
        done = next;
    }
    dots
}

/// As [`dots`], between two depths of one span.
#[inline(always)]
fn span<L: Lanes>(
    layout: Layout,
    tile: &[[u32; ROWS]],
    panel: &[Words],
    lane: usize,
    depths: Range<usize>,
) -> [[L; 4]; ROWS] {
    let width = 2 * L::COUNT;
    let starts = &tile[layout.at(depths.end) + 2];
    let mut sums = [[L::splat(0); 4]; ROWS];
    for row in 0..ROWS {
        sums[row] = [L::splat32(starts[row]); 4];
    }
    let words = depths.start * layout.step..depths.end * layout.step;
    for (ours, words) in tile[words.clone()].iter().zip(&panel[words]) {
        let mut theirs = [L::splat(0); 4];
        for (vector, theirs) in theirs.iter_mut().enumerate().take(L::TILE_VECTORS) {
            *theirs = L::read(&words.0[lane + vector * width..]);
        }
        for row in 0..ROWS {
            let ours = L::splat32(ours[row]);
            for (sum, &theirs) in sums[row].iter_mut().zip(&theirs).take(L::TILE_VECTORS) {
                *sum = sum.add_short_products(theirs, ours);
            }
        }
    }
    for sums in &mut sums {
        for sum in &mut sums[..L::TILE_VECTORS] {
            *sum = sum.widened();
        }
    }
    sums
}
