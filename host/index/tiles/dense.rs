//! Tiles of 8-bit dot products, for embeddings.
//!
//! Each unit vector is split into a common centre `c` and a residual `r`. Embeddings are often crowded
//! around their centre, and residuals then spend their few bits on what tells them apart. With
//! `b = c·r + |c|²/2`, a cosine is `bx + by + rx·ry`.
//!
//! No pair is lost: the first coordinates of a residual are rounded to bytes, with an error `e` whose norm
//! is known, so their dot product is off by at most `(|ex| + |ey|) N`, where no residual, rounded or not,
//! is longer than `N`. The other coordinates add at most the product of their norms (Cauchy and Schwarz).

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::tiles::{self, Quad};

use super::{Hit, Task, Tiles};
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::{Isa, Kernel, Lanes};
use crate::index::{ByRole, Role};

/// The nanoseconds for one coordinate of one pair.
pub const COORDINATE_COST: f64 = 0.005;
/// The candidates in a panel, and the probes in a tile.
const PANEL: usize = 64;
const ROWS: usize = 6;
/// The bytes of probes that a task keeps in the second-level cache.
const TASK_BYTES: usize = 128 << 10;
/// The vectors that the centre is taken over.
const CENTRE_SAMPLE: usize = 256;

/// A 32-bit word for each candidate of a panel.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Words([u32; PANEL]);

/// The numbers that turn two vectors' dot product of bytes into a bound on their cosine.
#[derive(Clone, Copy, Default)]
struct Terms {
    /// What a byte of 1 stands for.
    scale: f32,
    /// `b`
    bias: f32,
    /// The norms of the rounding error, of the residual's first coordinates, and of its others.
    error: f32,
    head: f32,
    rest: f32,
    byte_sum: i32,
}

/// Vectors as signed bytes, four to a word.
struct Rounded {
    words: Vec<u32>,
    terms: Vec<Terms>,
}

pub struct Dense {
    isa: Isa,
    /// The words of one vector.
    groups: usize,
    probes: Rounded,
    /// `None` where they are the probes.
    candidate_terms: Option<Vec<Terms>>,
    /// For each panel and word, the candidates' bytes, made unsigned by an offset.
    panels: Vec<Words>,
    margins: Margins,
}

/// `N`, and the error that `f32` arithmetic may add to each vector's terms.
struct Margins {
    longest: f32,
    rounding: f32,
}

impl Margins {
    fn new<'a>(all: impl Iterator<Item = &'a Terms>, dimensions: usize) -> Self {
        Self {
            longest: all.map(|terms| terms.head + terms.error).fold(0.0, f32::max),
            rounding: 1e-5 + 4e-8 * dimensions as f32,
        }
    }

    /// One vector's share of the uncertainty of a cosine.
    fn of(&self, terms: &Terms) -> f32 {
        terms.error * self.longest + self.rounding
    }
}

/// The two lists, rounded for devices.
pub struct ForDevices {
    groups: usize,
    candidates: Rounded,
    /// `None` where they are the candidates.
    probes: Option<Rounded>,
    margins: Margins,
}

impl ForDevices {
    pub fn new(
        values: &ArchivedValues,
        probes: Option<&[ValueId]>,
        candidates: &[ValueId],
        isa: Isa,
    ) -> Self {
        let centre = centre(values, candidates);
        let round = |ids| Rounded::new(values, ids, &centre, (centre.len(), i8::MAX as u8), isa);
        let (candidates, probes) = (round(candidates), probes.map(round));
        let margins =
            Margins::new(probes.iter().chain([&candidates]).flat_map(|rounded| &rounded.terms), centre.len());
        Self { groups: centre.len().div_ceil(4), candidates, probes, margins }
    }

    fn list(&self, role: Role) -> &Rounded {
        self.probes.as_ref().filter(|_| role == Role::Probe).unwrap_or(&self.candidates)
    }

    pub fn slack(&self, role: Role, index: usize) -> f32 {
        2.0 * self.margins.of(&self.list(role).terms[index])
    }

    pub fn vectors(&self, role: Role, range: std::ops::Range<usize>) -> tiles::Vectors {
        let (list, width, unit) = (self.list(role), tiles::PANEL as usize, tiles::UNIT);
        let count = range.len().next_multiple_of(width);
        let mut words = vec![Quad::default(); count * self.groups / 4];
        let mut terms = vec![Quad::default(); count];
        for (at, index) in range.enumerate() {
            for (group, &word) in list.words[index * self.groups..][..self.groups].iter().enumerate() {
                words[((at / width * self.groups + group) * width + at % width) / 4].0[at % 4] = word;
            }
            let (own, margin) = (&list.terms[index], self.margins.of(&list.terms[index]));
            terms[at] = Quad(
                [
                    own.scale * unit,
                    (own.bias + margin) * unit * unit,
                    own.rest * unit,
                    2.0 * margin * unit * unit,
                ]
                .map(f32::to_bits),
            );
        }
        tiles::Vectors { words, terms, groups: self.groups as u32 }
    }
}

impl Dense {
    pub fn new(
        values: &ArchivedValues,
        probes: Option<&[ValueId]>,
        candidates: &[ValueId],
        depth: usize,
        isa: Isa,
    ) -> Self {
        let centre = centre(values, candidates);
        let (depth, levels) = (depth.min(centre.len()), isa.byte_levels());
        let groups = depth.div_ceil(4);
        let round = |ids| Rounded::new(values, ids, &centre, (depth, levels), isa);
        let theirs = round(candidates);
        let mut panels = vec![Words([0; PANEL]); candidates.len().div_ceil(PANEL) * groups];
        parallel::each(
            panels.chunks_mut(groups).zip(theirs.words.chunks(PANEL * groups)),
            |(panel, vectors)| {
                for (lane, vector) in vectors.chunks(groups).enumerate() {
                    let unsigned = |word: u32| {
                        u32::from_le_bytes(word.to_le_bytes().map(|byte| byte.wrapping_add(levels + 1)))
                    };
                    panel.iter_mut().zip(vector).for_each(|(words, &word)| words.0[lane] = unsigned(word));
                }
            },
        );
        let (mut probes, candidate_terms) = match probes {
            Some(probes) => (round(probes), Some(theirs.terms)),
            None => (theirs, None),
        };
        // A last tile may reach past the probes.
        probes.words.resize(probes.words.len() + ROWS * groups, 0);
        let margins = Margins::new(probes.terms.iter().chain(candidate_terms.iter().flatten()), centre.len());
        Self { isa, groups, probes, candidate_terms, panels, margins }
    }

    fn terms(&self, role: Role) -> &[Terms] {
        self.candidate_terms.as_ref().filter(|_| role == Role::Candidate).unwrap_or(&self.probes.terms)
    }
}

fn unit(values: &ArchivedValues, id: ValueId) -> impl Iterator<Item = f32> {
    let value = values.wide_value(id);
    let inverse = (1.0 / (value.statistics[0] as f64).sqrt()) as f32;
    value.symbols.iter().map(move |&coordinate| coordinate as i32 as f32 * inverse)
}

/// The mean of some of the unit vectors. Any point would be correct.
fn centre(values: &ArchivedValues, ids: &[ValueId]) -> Vec<f32> {
    let sample = ids.iter().step_by(ids.len().div_ceil(CENTRE_SAMPLE));
    let mut centre = vec![0.0; values.length(ids[0]) as usize];
    let weight = 1.0 / sample.len() as f32;
    sample.for_each(|&id| centre.iter_mut().zip(unit(values, id)).for_each(|(sum, x)| *sum += weight * x));
    centre
}

/// In sixteen partial sums, which the compiler may keep in a vector, and which round less than one would.
#[inline(always)]
fn dot(x: &[f32], y: &[f32]) -> f32 {
    let ((x, x_rest), (y, y_rest), mut sums) = (x.as_chunks::<16>(), y.as_chunks::<16>(), [0.0; 16]);
    for (x, y) in x.iter().zip(y) {
        for lane in 0..16 {
            sums[lane] += x[lane] * y[lane];
        }
    }
    sums.iter().sum::<f32>() + x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f32>()
}

impl Rounded {
    fn new(
        values: &ArchivedValues,
        ids: &[ValueId],
        centre: &[f32],
        (depth, levels): (usize, u8),
        isa: Isa,
    ) -> Self {
        let groups = depth.div_ceil(4);
        let (mut words, mut terms) = (vec![0; ids.len() * groups], vec![Terms::default(); ids.len()]);
        let chunks = ids.chunks(256).zip(words.chunks_mut(256 * groups)).zip(terms.chunks_mut(256));
        parallel::each(chunks, |((ids, words), terms)| {
            isa.run(Rounding { values, ids, centre, depth, levels, words, terms })
        });
        Self { words, terms }
    }
}

struct Rounding<'a> {
    values: &'a ArchivedValues,
    ids: &'a [ValueId],
    centre: &'a [f32],
    depth: usize,
    /// The largest byte.
    levels: u8,
    words: &'a mut [u32],
    terms: &'a mut [Terms],
}

impl Kernel for Rounding<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        /// Adding this to a small number rounds it, and leaves the integer in the low bits.
        const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
        let Self { values, ids, centre, depth, levels, words, terms } = self;
        let (mut residual, mut bytes, shared) =
            (centre.to_vec(), vec![0_u8; depth.next_multiple_of(4)], dot(centre, centre) / 2.0);
        for ((&id, words), terms) in ids.iter().zip(words.chunks_mut(bytes.len() / 4)).zip(terms) {
            for ((slot, x), centre) in residual.iter_mut().zip(unit(values, id)).zip(centre) {
                *slot = x - centre;
            }
            let bias = dot(&residual, centre) + shared;
            let (first, others) = residual.split_at_mut(depth);
            let (head, rest) = (dot(first, first).sqrt(), dot(others, others).sqrt());
            let largest =
                f32::from_bits(first.iter().map(|x| x.abs().to_bits()).max().unwrap_or(0)).max(1e-12);
            let (scale, inverse) = (largest / f32::from(levels), f32::from(levels) / largest);
            for (x, byte) in first.iter_mut().zip(&mut bytes) {
                let rounded = *x * inverse + ROUNDER;
                (*byte, *x) = (rounded.to_bits() as u8, *x - scale * (rounded - ROUNDER));
            }
            words
                .iter_mut()
                .zip(bytes.as_chunks().0)
                .for_each(|(word, &bytes)| *word = u32::from_le_bytes(bytes));
            let byte_sum = bytes.iter().map(|&byte| i32::from(byte as i8)).sum();
            *terms = Terms { scale, bias, error: dot(first, first).sqrt(), head, rest, byte_sum };
        }
    }
}

impl Tiles for Dense {
    fn probes_at_once(&self) -> usize {
        let by_threads = self.probes.terms.len() / (4 * rayon::current_num_threads());
        ROWS * ((TASK_BYTES / 4 / self.groups).min(by_threads) / ROWS).clamp(1, 64)
    }

    fn scan(&self, task: &Task) -> Result<()> {
        self.isa.run(Scan { dense: self, task })
    }

    fn slack(&self, role: Role, index: usize) -> f32 {
        2.0 * self.margins.of(&self.terms(role)[index])
    }
}

struct Scan<'a> {
    dense: &'a Dense,
    task: &'a Task<'a>,
}

/// The terms of a panel's candidates, as the bits of floats.
struct PanelTerms {
    scales: Words,
    biases: Words,
    rests: Words,
    floors: Words,
}

impl Kernel for Scan<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Result<()> {
        let (Self { dense, task }, mut hits) = (&self, Vec::new());
        let theirs = &dense.terms(Role::Candidate)[..task.candidates];
        for ((first, terms), panel) in
            (0..).step_by(PANEL).zip(theirs.chunks(PANEL)).zip(dense.panels.chunks(dense.groups))
        {
            let mut lanes = [Words([0; PANEL]); 4];
            for (lane, terms) in terms.iter().enumerate() {
                let floor = if task.is_symmetric { task.floors.get(first + lane) } else { f32::INFINITY };
                let numbers = [terms.scale, terms.bias + dense.margins.of(terms), terms.rest, floor];
                lanes.iter_mut().zip(numbers).for_each(|(words, number)| words.0[lane] = number.to_bits());
            }
            let [scales, biases, rests, floors] = lanes;
            let panel_terms = PanelTerms { scales, biases, rests, floors };
            for probe in task.probes.clone().step_by(ROWS) {
                for lane in (0..terms.len()).step_by(2 * L::COUNT * L::TILE_VECTORS) {
                    let dots = dots::<L>(&dense.probes.words[probe * dense.groups..], panel, lane);
                    self.bound(dots, &panel_terms, probe, first, lane, &mut hits);
                }
            }
            (task.visit)(&hits, terms.len())?;
            hits.clear();
        }
        Ok(())
    }
}

/// The dot products of [`ROWS`] probes with the candidates of a panel from `lane` on.
#[inline(always)]
fn dots<L: Lanes>(probes: &[u32], panel: &[Words], lane: usize) -> [[L; 4]; ROWS] {
    let (mut sums, width) = ([[L::splat(0); 4]; ROWS], 2 * L::COUNT);
    let rows: [&[u32]; ROWS] = std::array::from_fn(|row| &probes[row * panel.len()..][..panel.len()]);
    for (group, words) in panel.iter().enumerate() {
        let (words, mut theirs) = (&words.0[lane..][..width * L::TILE_VECTORS], [L::splat(0); 4]);
        for (vector, theirs) in theirs.iter_mut().enumerate().take(L::TILE_VECTORS) {
            *theirs = L::read(&words[vector * width..]);
        }
        for row in 0..ROWS {
            let ours = L::splat32(rows[row][group]);
            for (sum, &theirs) in sums[row].iter_mut().zip(&theirs).take(L::TILE_VECTORS) {
                *sum = sum.add_byte_products(theirs, ours);
            }
        }
    }
    sums
}

impl Scan<'_> {
    /// Adds a tile's hits.
    #[inline(always)]
    fn bound<L: Lanes>(
        &self,
        dots: [[L; 4]; ROWS],
        theirs: &PanelTerms,
        probe: usize,
        first: usize,
        lane: usize,
        hits: &mut Vec<Hit>,
    ) {
        let Self { dense, task } = self;
        let float = L::splat_float;
        for (probe, dots) in (probe..task.probes.end).zip(dots) {
            let (ours, floor) = (&dense.probes.terms[probe], float(task.floors.get(probe)));
            // The offset of the candidates' bytes has added this much.
            let offset = L::splat32((-(i32::from(L::BYTE_LEVELS) + 1) * ours.byte_sum) as u32);
            let (scale, rest, bias) =
                (float(ours.scale), float(ours.rest), float(ours.bias + dense.margins.of(ours)));
            for (vector, dots) in dots.into_iter().enumerate().take(L::TILE_VECTORS) {
                let lane = lane + vector * 2 * L::COUNT;
                let terms = L::read(&theirs.rests.0[lane..])
                    .mul_add(rest, L::read(&theirs.biases.0[lane..]))
                    .mul_add(float(1.0), bias);
                let scales = L::read(&theirs.scales.0[lane..]).mul_add(scale, float(0.0));
                let upper = dots.add32(offset).into_floats().mul_add(scales, terms);
                let wanted =
                    upper.at_least_bits(floor) | upper.at_least_bits(L::read(&theirs.floors.0[lane..]));
                if wanted != 0 {
                    let mut bounds = [0_u32; 16];
                    let end = if task.is_symmetric { probe } else { task.candidates };
                    upper.write(&mut bounds);
                    for at in set_bits(wanted).map(|at| at as usize).take_while(|at| first + lane + at < end)
                    {
                        let pair = ByRole { probe: probe as u32, candidate: (first + lane + at) as u32 };
                        hits.push(Hit { pair, upper: f32::from_bits(bounds[at]) });
                    }
                }
            }
        }
    }
}

/// How many coordinates to multiply, where only cosines from `least` up are wanted. Fewer are quicker, but
/// leave more pairs to be decided, each for `exact_cost`.
pub fn cheapest_depth(values: &ArchivedValues, sample: &[ValueId], least: f64, exact_cost: f64) -> usize {
    const STEPS: usize = 12;
    /// About the uncertainty that rounding to bytes adds, for residuals of norm 1.
    const MARGIN: f32 = 0.03;
    let Some(centre) = sample.first().map(|_| centre(values, sample)) else { return usize::MAX };
    let step = centre.len().div_ceil(STEPS).next_multiple_of(4);
    // Each vector's residual and bias, and the norm of what follows each step.
    let vectors = Vec::from_iter(sample.iter().map(|&id| {
        let residual: Vec<f32> = unit(values, id).zip(&centre).map(|(x, centre)| x - centre).collect();
        let rest = |steps: usize| residual.get(steps * step..).map_or(0.0, |rest| dot(rest, rest).sqrt());
        let rests: [f32; STEPS + 1] = std::array::from_fn(rest);
        (dot(&residual, &centre) + dot(&centre, &centre) / 2.0, rests, residual)
    }));
    let (mut left, mut pairs) = ([0.0; STEPS], 0.0_f64);
    for (at, (our_bias, our_rests, ours)) in vectors.iter().enumerate() {
        for (their_bias, their_rests, theirs) in &vectors[..at] {
            let mut sum = our_bias + their_bias + MARGIN * our_rests[0] * their_rests[0];
            for (steps, (x, y)) in ours.chunks(step).zip(theirs.chunks(step)).enumerate() {
                sum += dot(x, y);
                left[steps] +=
                    f64::from(f64::from(sum + our_rests[steps + 1] * their_rests[steps + 1]) >= least);
            }
            pairs += 1.0;
        }
    }
    let cost = |steps: usize| {
        COORDINATE_COST * (steps * step) as f64 + exact_cost * left[steps - 1] / pairs.max(1.0)
    };
    step * (1..=centre.len().div_ceil(step))
        .rev()
        .min_by(|&a, &b| cost(a).total_cmp(&cost(b)))
        .unwrap_or(STEPS)
}
