//! Splits each unit vector into a common centre `c` and a residual `r`. Embeddings are often crowded around their centre,
//! and residuals then spend their few bits on what tells them apart. With the bias `b = c·r + |c|²/2`, a cosine is
//! `bx + by + rx·ry`.

use hyperblocker_kernels::data::ArchivedValues;

use crate::base::ids::ValueId;

/// The vectors that the centre is taken over.
const SAMPLE: usize = 256;

/// The mean of some of the unit vectors. Any point would be correct.
pub struct Centre<'a> {
    values: &'a ArchivedValues,
    point: Vec<f32>,
    half_square: f32,
}

#[inline(always)]
fn unit(values: &ArchivedValues, id: ValueId) -> impl Iterator<Item = f32> {
    let value = values.wide_value(id);
    let inverse = (1.0 / (value.statistics[0] as f64).sqrt()) as f32;
    value.symbols.iter().map(move |&coordinate| coordinate as i32 as f32 * inverse)
}

impl<'a> Centre<'a> {
    pub fn new(values: &'a ArchivedValues, ids: &[ValueId]) -> Self {
        let sample = ids.iter().step_by(ids.len().div_ceil(SAMPLE));
        let mut point = vec![0.0; values.length(ids[0]) as usize];
        let weight = 1.0 / sample.len() as f32;
        sample.for_each(|&id| point.iter_mut().zip(unit(values, id)).for_each(|(sum, x)| *sum += weight * x));
        Self { values, half_square: dot(&point, &point) / 2.0, point }
    }

    pub fn dimensions(&self) -> usize {
        self.point.len()
    }

    /// Writes a value's residual at the start of `out`, and returns its bias.
    #[inline(always)]
    pub fn residual(&self, id: ValueId, out: &mut [f32]) -> f32 {
        for ((slot, x), centre) in out.iter_mut().zip(unit(self.values, id)).zip(&self.point) {
            *slot = x - centre;
        }
        dot(&out[..self.point.len()], &self.point) + self.half_square
    }
}

/// In sixteen partial sums, which the compiler may keep in a vector, and which round less than one would.
#[inline(always)]
pub fn dot(x: &[f32], y: &[f32]) -> f32 {
    let (x, x_rest) = x.as_chunks::<16>();
    let (y, y_rest) = y.as_chunks::<16>();
    let mut sums = [0.0; 16];
    for (x, y) in x.iter().zip(y) {
        for lane in 0..16 {
            sums[lane] += x[lane] * y[lane];
        }
    }
    sums.iter().sum::<f32>() + x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f32>()
}

/// The size of the largest coordinate. It is never 0.
#[inline(always)]
pub fn largest(vector: &[f32]) -> f32 {
    f32::from_bits(vector.iter().map(|x| x.abs().to_bits()).max().unwrap_or(0)).max(1e-12)
}

/// Writes each coordinate as a signed byte that counts in steps of `scale`, and leaves its error in its place.
#[inline(always)]
pub fn round(vector: &mut [f32], scale: f32, words: &mut [u32]) {
    /// Adding this to a small number rounds it, and leaves the integer in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let inverse = 1.0 / scale;
    for (sixteen, words) in vector.as_chunks_mut::<16>().0.iter_mut().zip(words.as_chunks_mut::<4>().0) {
        let mut bytes = [0_u8; 16];
        for (x, byte) in sixteen.iter_mut().zip(&mut bytes) {
            let rounded = *x * inverse + ROUNDER;
            *byte = rounded.to_bits() as u8;
            *x -= scale * (rounded - ROUNDER);
        }
        *words = std::array::from_fn(|word| u32::from_le_bytes(bytes.as_chunks().0[word]));
    }
}
