//! Vectors as the sieve reads them: bytes that may be cut off at any of several depths, with bounds on what is cut off.
//!
//! The coordinates after a depth add at most the product of their norms to a dot product (Cauchy and Schwarz). The bytes are
//! so small that their products can be summed in 16 bits, for the coordinates of a span.

use ndarray::{Array2, ArrayView2};

use super::axes;
use super::residuals::{Centre, dot, largest, round};
use super::rounded::{Rounded, margin};
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::{Isa, Kernel, Lanes};
use crate::index::tiles::Floors;

const DEPTHS: usize = 24;
/// The most words from one depth to the next, and the words of a span where steps are shorter.
const LONGEST_STEP: usize = 256;
const SPAN: usize = 64;
/// The norm up to which the dot product of two vectors of whole numbers fits 16 bits.
const SHORT_NORM: f32 = 181.0;
/// The vectors that are turned at once.
const CHUNK: usize = 256;

/// Where the parts of a vector's record are. It has the bytes, four to a word; then [`Layout::AT_DEPTH`] words for each
/// depth; and last its scale. Floats are kept as their bits.
#[derive(Clone, Copy)]
pub struct Layout {
    pub depths: usize,
    /// The words from one depth to the next.
    pub step: usize,
    /// The depths whose products are summed together.
    pub span: usize,
}

impl Layout {
    /// The bias with the vector's share of the uncertainty; the norm of the rest; and the start of the sum for the span that
    /// ends there, which cancels the offset of the other vector's bytes.
    const AT_DEPTH: usize = 3;

    pub fn new(dimensions: usize) -> Self {
        let words = dimensions.div_ceil(4);
        let step = words.div_ceil(DEPTHS).next_multiple_of(axes::MIXED / 4).min(LONGEST_STEP);
        Self { depths: words.div_ceil(step), step, span: (SPAN / step).max(1) }
    }

    /// The words of all the bytes.
    pub fn words(self) -> usize {
        self.depths * self.step
    }

    /// The first word for a depth, which counts from 1.
    pub fn at(self, depth: usize) -> usize {
        self.words() + Self::AT_DEPTH * (depth - 1)
    }

    pub fn scale(self) -> usize {
        self.at(self.depths + 1)
    }

    pub fn stride(self) -> usize {
        self.scale() + 1
    }
}

/// The records of one list.
pub struct Leads {
    pub layout: Layout,
    words: Vec<u32>,
}

/// What all the records of a scan are made with.
pub struct Maker<'a> {
    pub centre: &'a Centre<'a>,
    /// The axes that residuals are turned to, with their [`axes::error`].
    pub axes: Option<(Array2<f32>, f32)>,
    pub rounded: &'a Rounded,
    pub isa: Isa,
}

impl Leads {
    pub fn new(maker: &Maker, ids: &[ValueId]) -> Self {
        let layout = Layout::new(maker.centre.dimensions());
        let mut words = vec![0; ids.len() * layout.stride()];
        parallel::each(ids.chunks(CHUNK).zip(words.chunks_mut(CHUNK * layout.stride())), |(ids, records)| {
            maker.isa.run(Making { maker, layout, ids, records })
        });
        Self { layout, words }
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.layout.stride()
    }

    /// How far each vector's floor is above the bound that a usual candidate gives it, at a usual depth.
    pub fn heights(&self, floors: &Floors) -> Vec<f32> {
        let at = self.layout.at(self.layout.depths.div_ceil(4));
        let terms = self
            .words
            .chunks(self.layout.stride())
            .map(|record| [record[at], record[at + 1]].map(f32::from_bits));
        let terms = Vec::from_iter(terms);
        let usual_rest = terms.iter().map(|[_, rest]| rest).sum::<f32>() / terms.len() as f32;
        terms
            .iter()
            .enumerate()
            .map(|(index, [bias, rest])| floors.get(index) - bias - rest * usual_rest)
            .collect()
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> &[u32] {
        &self.words[index as usize * self.layout.stride()..][..self.layout.stride()]
    }

    pub fn prefetch(&self, index: u32) {
        parallel::prefetch_all(self.get(index));
    }
}

struct Making<'a> {
    maker: &'a Maker<'a>,
    layout: Layout,
    ids: &'a [ValueId],
    records: &'a mut [u32],
}

impl Kernel for Making<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let Self { maker: Maker { centre, axes, rounded, .. }, layout, ids, records } = self;
        let dimensions = centre.dimensions();
        let mut residuals = vec![0.0; ids.len() * dimensions];
        let mut biases = Vec::with_capacity(ids.len());
        for (&id, residual) in ids.iter().zip(residuals.chunks_mut(dimensions)) {
            biases.push(centre.residual(id, residual));
        }
        let mut turning = 0.0;
        if let Some((axes, error)) = axes {
            let rows =
                ArrayView2::from_shape((ids.len(), dimensions), &residuals).expect("that is its shape");
            residuals = rows.dot(&axes.t()).as_standard_layout().into_owned().into_raw_vec_and_offset().0;
            turning = *error;
        }
        let mut vector = vec![0.0; 4 * layout.words()];
        for ((residual, record), bias) in
            residuals.chunks(dimensions).zip(records.chunks_mut(layout.stride())).zip(biases)
        {
            vector[..dimensions].copy_from_slice(residual);
            let mut rest = 0.0_f32;
            for (depth, step) in vector.chunks(4 * layout.step).enumerate().rev() {
                record[layout.at(depth + 1) + 1] = rest.sqrt().to_bits();
                rest += dot(step, step);
            }
            let scale = scale::<L>(&vector, layout);
            record[layout.scale()] = scale.to_bits();
            round(&mut vector, scale, &mut record[..layout.words()]);
            let mut error = 0.0;
            let mut halves = [0; 2];
            for (depth, step) in (1..).zip(vector.chunks(4 * layout.step)) {
                let first = (depth - 1) * layout.step;
                if (depth - 1) % layout.span == 0 {
                    halves = [0; 2];
                }
                for word in &record[first..][..layout.step] {
                    let [a, b, c, d] = word.to_le_bytes().map(|byte| i32::from(byte as i8));
                    halves = [halves[0] + a + b, halves[1] + c + d];
                }
                let [low, high] = halves.map(|sum| (-(i32::from(L::BYTE_LEVELS) + 1) * sum) as u32);
                record[layout.at(depth) + 2] =
                    if L::HAS_SHORT_SUMS { low & 0xffff | high << 16 } else { low.wrapping_add(high) };
                error += dot(step, step);
                // These bytes are coarser than those of whole vectors, and their errors grow with the depth.
                let ratio = 1.5 * rounded.ratio * (depth as f32 / layout.depths as f32).sqrt();
                let head = (rest - f32::from_bits(record[layout.at(depth) + 1]).powi(2)).max(0.0);
                let margin = margin(error, head, ratio) + turning * rest + 2.0 * rounded.arithmetic;
                record[layout.at(depth)] = (bias + margin).to_bits();
            }
        }
    }
}

/// The least that a byte of 1 may stand for.
#[inline(always)]
fn scale<L: Lanes>(vector: &[f32], layout: Layout) -> f32 {
    let mut scale = largest(vector) / f32::from(L::BYTE_LEVELS);
    for span in vector.chunks(4 * layout.step * layout.span).filter(|_| L::HAS_SHORT_SUMS) {
        let mut squares = [0.0_f32; 4];
        for four in span.as_chunks::<4>().0 {
            squares = std::array::from_fn(|at| squares[at] + four[at] * four[at]);
        }
        // Rounding moves each coordinate of a half by up to a half.
        let room = SHORT_NORM - 0.51 * (span.len() as f32 / 2.0).sqrt();
        scale = scale.max((squares[0] + squares[1]).max(squares[2] + squares[3]).sqrt() / room);
    }
    scale
}
