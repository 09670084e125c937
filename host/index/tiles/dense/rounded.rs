//! Whole vectors as bytes. They bound the cosine of one pair closely, and are what devices scan.
//!
//! A residual `r` is rounded with an error `e` whose norm is known, so the dot product of two is off by at most
//! `|ex| |ry| + |rx| |ey| + |ex| |ey|`. [`margin`] splits a bound on that between the two vectors.

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::tiles::{self, Quad};

use super::residuals::{Centre, dot, largest, round};
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::{Isa, Kernel, Lanes, MAX_LANES};
use crate::index::Role;

/// The numbers that turn two vectors' dot product of bytes into a bound on their cosine.
#[derive(Clone, Copy, Default)]
pub struct Terms {
    /// What a byte of 1 stands for.
    pub scale: f32,
    pub bias: f32,
    /// The vector's share of the uncertainty of a cosine.
    pub margin: f32,
    pub byte_sum: i32,
}

/// A vector's share of the uncertainty, from the squared norms of its error and of what was rounded. It holds for any `ratio`
/// that all vectors share, since `ab ≤ (a²/t + tb²)/2`, and is least where that is the ratio of the two norms.
#[inline(always)]
pub fn margin(error: f32, norm: f32, ratio: f32) -> f32 {
    (error / ratio + ratio * norm + error) / 2.0
}

/// Signed bytes, four to a word.
struct List {
    words: Vec<u32>,
    terms: Vec<Terms>,
}

/// The probes and the candidates.
pub struct Rounded {
    /// The words of one vector, with any zeros that fill its last register.
    pub stride: usize,
    dimensions: usize,
    /// The error that `f32` arithmetic may add to each vector's terms.
    pub arithmetic: f32,
    candidates: List,
    /// `None` where they are the candidates.
    probes: Option<List>,
    /// The usual norm of an error, over that of its residual.
    pub ratio: f32,
}

impl Rounded {
    pub fn for_devices(
        values: &ArchivedValues,
        probes: Option<&[ValueId]>,
        candidates: &[ValueId],
        isa: Isa,
    ) -> Self {
        Self::new(&Centre::new(values, candidates), probes, candidates, i8::MAX as u8, isa)
    }

    /// `levels` is the largest byte.
    pub(super) fn new(
        centre: &Centre,
        probes: Option<&[ValueId]>,
        candidates: &[ValueId],
        levels: u8,
        isa: Isa,
    ) -> Self {
        let dimensions = centre.dimensions();
        let stride = dimensions.div_ceil(4).next_multiple_of(2 * MAX_LANES);
        let arithmetic = 1e-5 + 4e-8 * dimensions as f32;
        let mut residual = vec![0.0; dimensions];
        let mut sums = [1e-9; 2];
        for &id in candidates.iter().step_by(candidates.len().div_ceil(16)) {
            centre.residual(id, &mut residual);
            let error = largest(&residual) / f32::from(levels) * (dimensions as f32 / 12.0).sqrt();
            sums = [sums[0] + error, sums[1] + dot(&residual, &residual).sqrt()];
        }
        let ratio = (sums[0] / sums[1]).clamp(1e-3, 0.2);
        let list = |ids: &[ValueId]| {
            let mut words = vec![0; ids.len() * stride];
            let mut terms = vec![Terms::default(); ids.len()];
            let chunks = ids.chunks(256).zip(words.chunks_mut(256 * stride)).zip(terms.chunks_mut(256));
            parallel::each(chunks, |((ids, words), terms)| {
                isa.run(Rounding { centre, ids, levels, ratio, arithmetic, words, terms })
            });
            List { words, terms }
        };
        Self { stride, dimensions, arithmetic, ratio, candidates: list(candidates), probes: probes.map(list) }
    }

    #[inline(always)]
    fn list(&self, role: Role) -> &List {
        self.probes.as_ref().filter(|_| role == Role::Probe).unwrap_or(&self.candidates)
    }

    #[inline(always)]
    pub(super) fn get(&self, role: Role, index: usize) -> (&[u32], &Terms) {
        let list = self.list(role);
        (&list.words[index * self.stride..][..self.stride], &list.terms[index])
    }

    pub fn slack(&self, role: Role, index: usize) -> f32 {
        2.0 * self.list(role).terms[index].margin
    }

    /// Some vectors, laid out for a device.
    pub fn vectors(&self, role: Role, range: std::ops::Range<usize>) -> tiles::Vectors {
        let groups = self.dimensions.div_ceil(4);
        let width = tiles::PANEL as usize;
        let unit = tiles::UNIT;
        let count = range.len().next_multiple_of(width);
        let mut words = vec![Quad::default(); count * groups / 4];
        let mut terms = vec![Quad::default(); count];
        for (at, index) in range.enumerate() {
            let (own_words, own) = self.get(role, index);
            for (group, &word) in own_words[..groups].iter().enumerate() {
                words[((at / width * groups + group) * width + at % width) / 4].0[at % 4] = word;
            }
            let margin = own.margin;
            let numbers =
                [own.scale * unit, (own.bias + margin) * unit * unit, 0.0, 2.0 * margin * unit * unit];
            terms[at] = Quad(numbers.map(f32::to_bits));
        }
        tiles::Vectors { words, terms, groups: groups as u32 }
    }
}

struct Rounding<'a> {
    centre: &'a Centre<'a>,
    ids: &'a [ValueId],
    levels: u8,
    ratio: f32,
    arithmetic: f32,
    words: &'a mut [u32],
    terms: &'a mut [Terms],
}

impl Kernel for Rounding<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let Self { centre, ids, levels, ratio, arithmetic, words, terms } = self;
        let stride = words.len() / ids.len();
        let mut residual = vec![0.0; 4 * stride];
        for ((&id, words), terms) in ids.iter().zip(words.chunks_mut(stride)).zip(terms) {
            let bias = centre.residual(id, &mut residual);
            let norm = dot(&residual, &residual);
            let scale = largest(&residual) / f32::from(levels);
            round(&mut residual, scale, words);
            let byte_sum =
                words.iter().flat_map(|word| word.to_le_bytes()).map(|byte| i32::from(byte as i8)).sum();
            *terms = Terms {
                scale,
                bias,
                margin: margin(dot(&residual, &residual), norm, ratio) + arithmetic,
                byte_sum,
            };
        }
    }
}
