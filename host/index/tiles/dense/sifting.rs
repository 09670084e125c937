//! Multiplies the leading coordinates of a few probes with those of a panel of candidates, in registers, and bounds their cosines.

use std::ops::Range;

use super::leads::{Layout, Leads};
use crate::base::parallel;
use crate::base::simd::Lanes;

/// The candidates in a panel, and the probes in a tile.
pub const PANEL: usize = 64;
pub const ROWS: usize = 5;

/// A 32-bit word for each candidate of a panel.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Words(pub [u32; PANEL]);

/// Some candidates, with their records side by side. Their bytes are made unsigned by an offset.
pub struct Panels<'a> {
    pub members: &'a [u32],
    layout: Layout,
    words: Vec<Words>,
}

/// Adds `levels + 1` to each byte. The top bits are added apart, so that nothing carries into the next byte.
#[inline(always)]
pub fn unsigned(word: u32, levels: u8) -> u32 {
    const TOPS: u32 = 0x8080_8080;
    ((word & !TOPS) + u32::from_le_bytes([levels + 1; 4])) ^ (word & TOPS)
}

impl<'a> Panels<'a> {
    pub fn new(leads: &Leads, members: &'a [u32], levels: u8) -> Self {
        let layout = leads.layout;
        let mut words = parallel::filled(Words([0; PANEL]), members.len().div_ceil(PANEL) * layout.stride());
        let some = words.chunks_mut(64 * layout.stride()).zip(members.chunks(64 * PANEL));
        parallel::each(some, |(panels, members)| {
            for (panel, members) in panels.chunks_mut(layout.stride()).zip(members.chunks(PANEL)) {
                for (lane, &member) in members.iter().enumerate() {
                    members.get(lane + 2).into_iter().for_each(|&later| leads.prefetch(later));
                    panel.iter_mut().zip(leads.get(member)).for_each(|(words, &word)| words.0[lane] = word);
                }
                for words in &mut panel[..layout.words()] {
                    words.0.iter_mut().for_each(|word| *word = unsigned(*word, levels));
                }
            }
        });
        Self { members, layout, words }
    }

    #[inline(always)]
    pub fn get(&self, panel: usize) -> &[Words] {
        &self.words[panel * self.layout.stride()..][..self.layout.stride()]
    }

    /// Starts to fetch one of [`PANEL`] parts of what a sifting at some depth reads of a panel.
    #[inline(always)]
    pub fn prefetch(&self, panel: usize, depth: usize, part: usize) {
        let layout = self.layout;
        let terms = [layout.at(depth), layout.at(depth) + 1, layout.scale()];
        let word = part
            .checked_sub(terms.len())
            .map_or_else(|| Some(terms[part]), |word| (word < depth * layout.step).then_some(word));
        if let Some(words) = word.and_then(|word| self.words.get(panel * layout.stride() + word)) {
            (0..PANEL).step_by(16).for_each(|lane| parallel::prefetch(&words.0, lane));
        }
    }
}

pub struct Panel<'a> {
    pub words: &'a [Words],
    pub floors: Words,
}

/// A task's probes, [`ROWS`] at a time with their records side by side. The last tile is filled with zeros.
pub struct Tiles {
    layout: Layout,
    records: Vec<[u32; ROWS]>,
    pub floors: Vec<[f32; ROWS]>,
    /// For each probe, a bit for each candidate of the latest panel whose cosine may reach either's floor.
    pub passed: Vec<[[u8; PANEL / 8]; ROWS]>,
}

impl Tiles {
    pub fn new(leads: &Leads, probes: &[u32]) -> Self {
        let layout = leads.layout;
        let count = probes.len().div_ceil(ROWS);
        let mut records = vec![[0; ROWS]; count * layout.stride()];
        for (tile, probes) in records.chunks_mut(layout.stride()).zip(probes.chunks(ROWS)) {
            probes.iter().for_each(|&probe| leads.prefetch(probe));
            for (row, &probe) in probes.iter().enumerate() {
                tile.iter_mut().zip(leads.get(probe)).for_each(|(words, &word)| words[row] = word);
            }
        }
        Self {
            layout,
            records,
            floors: vec![[f32::INFINITY; ROWS]; count],
            passed: vec![[[0; PANEL / 8]; ROWS]; count],
        }
    }

    /// Sifts a panel with some of the tiles.
    #[inline(always)]
    pub fn sift<L: Lanes>(&mut self, panel: &Panel, depth: usize, tiles: Range<usize>) {
        let layout = self.layout;
        let at = layout.at(depth);
        let theirs = [&panel.words[at], &panel.words[at + 1], &panel.words[layout.scale()], &panel.floors];
        for number in tiles {
            let tile = &self.records[number * layout.stride()..][..layout.stride()];
            let ours = [&tile[at], &tile[at + 1], &tile[layout.scale()]];
            let terms = Terms { ours, floors: &self.floors[number], theirs };
            let passed = &mut self.passed[number];
            for lane in (0..PANEL).step_by(2 * L::COUNT * L::TILE_VECTORS) {
                // The sums only stay in registers if the usual case has a path of its own.
                if depth <= layout.span {
                    terms.test(span::<L>(layout, tile, panel.words, lane, 0..depth), lane, passed);
                } else {
                    terms.test(dots::<L>(layout, tile, panel.words, lane, depth), lane, passed);
                }
            }
        }
    }
}

/// What turns the dot products of a tile and a panel into bounds: biases, norms of the rest, scales and floors.
#[derive(Clone, Copy)]
struct Terms<'a> {
    ours: [&'a [u32; ROWS]; 3],
    floors: &'a [f32; ROWS],
    theirs: [&'a Words; 4],
}

impl Terms<'_> {
    /// Sets the bits of the pairs whose bound reaches a floor, for the candidates from `lane` on.
    #[inline(always)]
    fn test<L: Lanes>(self, dots: [[L; 4]; ROWS], lane: usize, passed: &mut [[u8; PANEL / 8]; ROWS]) {
        // In a loop, the sums would go through memory.
        let wanted: [u64; ROWS] = [
            self.wanted(dots[0], 0, lane),
            self.wanted(dots[1], 1, lane),
            self.wanted(dots[2], 2, lane),
            self.wanted(dots[3], 3, lane),
            self.wanted(dots[4], 4, lane),
        ];
        let bytes = 2 * L::COUNT * L::TILE_VECTORS / 8;
        for row in 0..ROWS {
            passed[row][lane / 8..][..bytes].copy_from_slice(&wanted[row].to_le_bytes()[..bytes]);
        }
    }

    /// Those bits for one row.
    #[inline(always)]
    fn wanted<L: Lanes>(self, dots: [L; 4], row: usize, lane: usize) -> u64 {
        let Self { ours: [bias, rest, scale], floors: floor, theirs: [biases, rests, scales, floors] } = self;
        let [bias, rest, scale] = [L::splat32(bias[row]), L::splat32(rest[row]), L::splat32(scale[row])];
        let floor = L::splat_float(floor[row]);
        let mut wanted = 0;
        for (vector, dots) in dots.iter().enumerate().take(L::TILE_VECTORS) {
            let at = lane + vector * 2 * L::COUNT;
            let terms = L::read(&rests.0[at..]).mul_add(rest, L::read(&biases.0[at..]));
            let scaled = dots.into_floats().mul_add(L::read(&scales.0[at..]), L::splat_float(-0.0));
            let upper = scaled.mul_add(scale, terms.mul_add(L::splat_float(1.0), bias));
            wanted |= upper.at_least_bits(floor.min_floats(L::read(&floors.0[at..]))) << (at - lane);
        }
        wanted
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
    let starts = &tile[layout.at(depths.end) + 2];
    let mut sums = [[L::splat(0); 4]; ROWS];
    for row in 0..ROWS {
        sums[row] = [L::splat32(starts[row]); 4];
    }
    let words = depths.start * layout.step..depths.end * layout.step;
    // A step is a multiple of four words.
    for (ours, theirs) in tile[words.clone()].as_chunks::<4>().0.iter().zip(panel[words].as_chunks::<4>().0) {
        add_word(&mut sums, &ours[0], &theirs[0], lane);
        add_word(&mut sums, &ours[1], &theirs[1], lane);
        add_word(&mut sums, &ours[2], &theirs[2], lane);
        add_word(&mut sums, &ours[3], &theirs[3], lane);
    }
    for sums in &mut sums {
        for sum in &mut sums[..L::TILE_VECTORS] {
            *sum = sum.widened();
        }
    }
    sums
}

#[inline(always)]
fn add_word<L: Lanes>(sums: &mut [[L; 4]; ROWS], ours: &[u32; ROWS], words: &Words, lane: usize) {
    let mut theirs = [L::splat(0); 4];
    for (vector, theirs) in theirs.iter_mut().enumerate().take(L::TILE_VECTORS) {
        *theirs = L::read(&words.0[lane + vector * 2 * L::COUNT..]);
    }
    for row in 0..ROWS {
        let ours = L::splat32(ours[row]);
        for (sum, &theirs) in sums[row].iter_mut().zip(&theirs).take(L::TILE_VECTORS) {
            *sum = sum.add_short_products(theirs, ours);
        }
    }
}
