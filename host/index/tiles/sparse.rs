//! Tiles for weighted tokens, with a probe in each lane. Each token of a candidate adds its weight times one
//! row of the probes' weights. This suits long texts, most of whose pairs share some token.
//!
//! No pair is lost: every term is positive, so the rounding of a sum is within a known share of it.

use std::ops::Range;

use hyperblocker_kernels::data::ArchivedValues;

use super::{Floors, Hit, Visit};
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::{Isa, Kernel, Lanes};
use crate::index::ByRole;

/// The probes of a task.
const WIDTH: usize = 32;
/// The candidates between two looks at the probes' floors.
const CANDIDATES: usize = 64;

/// A float for each probe, as its bits.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Row([u32; WIDTH]);

pub struct Sparse<'a> {
    values: &'a ArchivedValues,
    ids: ByRole<&'a [ValueId]>,
    /// Whether the two lists are one. Only the candidates before a probe then count.
    is_symmetric: bool,
    isa: Isa,
}

impl<'a> Sparse<'a> {
    pub fn new(
        values: &'a ArchivedValues,
        probes: Option<&'a [ValueId]>,
        candidates: &'a [ValueId],
        isa: Isa,
    ) -> Self {
        Self {
            values,
            ids: ByRole { probe: probes.unwrap_or(candidates), candidate: candidates },
            is_symmetric: probes.is_none(),
            isa,
        }
    }

    /// The share of a cosine that rounding may take away, in a sum over a candidate's tokens.
    fn rounding(&self, candidate: usize) -> f32 {
        (self.values.length(self.ids.candidate[candidate]) + 8) as f32 * f32::EPSILON
    }

    pub fn slack(&self, candidate: usize) -> f32 {
        4.0 * self.rounding(candidate)
    }

    pub fn scan_all(&self, floors: &Floors, visit: Visit) -> Result<()> {
        let Self { ids, is_symmetric, .. } = *self;
        let pairs =
            ids.probe.len() as f64 * ids.candidate.len() as f64 / if is_symmetric { 2.0 } else { 1.0 };
        parallel::try_each(parallel::ranges(ids.probe.len(), WIDTH), |probes| {
            let candidates = if is_symmetric { probes.end } else { ids.candidate.len() };
            let each = probes.len() as f64 / pairs;
            let visit = &|hits: &[Hit], scanned| visit(hits, each * scanned as f64);
            self.isa.run(Scan { sparse: self, task: &Task { probes, candidates, floors, visit } })
        })
    }
}

/// Some probes against the first candidates.
struct Task<'a> {
    probes: Range<usize>,
    candidates: usize,
    floors: &'a Floors,
    /// Takes hits, and the number of candidates that were scanned to find them.
    visit: &'a dyn Fn(&[Hit], usize) -> Result<()>,
}

struct Scan<'a> {
    sparse: &'a Sparse<'a>,
    task: &'a Task<'a>,
}

impl Scan<'_> {
    /// For each token its row, and the rows: each probe's weight for a token, over its norm. The first row
    /// is for the tokens that no probe has, and so is the last index for all larger ones.
    fn rows(&self) -> (Vec<u32>, Vec<Row>) {
        let probes = self.sparse.ids.probe[self.task.probes.clone()]
            .iter()
            .map(|&id| self.sparse.values.wide_value(id));
        let largest =
            probes.clone().filter_map(|value| value.symbols.last()).max().map_or(0, |&token| token as usize);
        let (mut index, mut rows) = (vec![0; largest + 2], vec![Row::default()]);
        for (lane, value) in probes.enumerate() {
            let norm = (value.statistics[0] as f64).sqrt();
            for (&token, &weight) in value.symbols.iter().zip(value.weights) {
                if index[token as usize] == 0 {
                    index[token as usize] = rows.len() as u32;
                    rows.push(Row::default());
                }
                rows[index[token as usize] as usize].0[lane] = ((f64::from(weight) / norm) as f32).to_bits();
            }
        }
        (index, rows)
    }
}

#[inline(always)]
fn add<L: Lanes>(sums: &mut [L; WIDTH / 4], row: &Row, weight: u32) {
    let (width, weight) = (2 * L::COUNT, L::splat32(weight).into_floats());
    for (vector, sum) in sums.iter_mut().enumerate().take(WIDTH / width) {
        *sum = L::read(&row.0[vector * width..]).mul_add(weight, *sum);
    }
}

impl Kernel for Scan<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Result<()> {
        let (Self { sparse, task }, (index, rows), mut hits) = (&self, self.rows(), Vec::new());
        let (width, float) = (2 * L::COUNT, L::splat_float);
        for (first, ids) in
            (0..).step_by(CANDIDATES).zip(sparse.ids.candidate[..task.candidates].chunks(CANDIDATES))
        {
            let floors = Row(std::array::from_fn(|lane| task.floors.get(task.probes.start + lane).to_bits()));
            for (candidate, &id) in (first..).zip(ids) {
                // Even and odd tokens have sums of their own, so that additions do not wait for each other.
                let (value, mut sums) = (sparse.values.wide_value(id), [[float(0.0); WIDTH / 4]; 2]);
                let row = |token: u32| &rows[index[(token as usize).min(index.len() - 1)] as usize];
                let ((tokens, last_token), (weights, last_weight)) =
                    (value.symbols.as_chunks::<2>(), value.weights.as_chunks::<2>());
                for (tokens, weights) in tokens.iter().zip(weights) {
                    add(&mut sums[0], row(tokens[0]), weights[0]);
                    add(&mut sums[1], row(tokens[1]), weights[1]);
                }
                if let ([token], [weight]) = (last_token, last_weight) {
                    add(&mut sums[0], row(*token), *weight);
                }
                let scale = float((1.0 + sparse.rounding(candidate)) / (value.statistics[0] as f32).sqrt());
                let own_floor =
                    float(if sparse.is_symmetric { task.floors.get(candidate) } else { f32::INFINITY });
                let (mut bounds, mut wanted) = (Row::default(), 0);
                for (vector, (even, odd)) in sums[0].into_iter().zip(sums[1]).enumerate().take(WIDTH / width)
                {
                    let upper = even.mul_add(scale, odd.mul_add(scale, float(0.0)));
                    upper.write(&mut bounds.0[vector * width..]);
                    wanted |= (upper.at_least_bits(L::read(&floors.0[vector * width..]))
                        | upper.at_least_bits(own_floor))
                        << (vector * width);
                }
                for lane in set_bits(wanted).map(|lane| lane as usize) {
                    let probe = task.probes.start + lane;
                    if probe < task.probes.end && (!sparse.is_symmetric || candidate < probe) {
                        let pair = ByRole { probe: probe as u32, candidate: candidate as u32 };
                        hits.push(Hit { pair, upper: f32::from_bits(bounds.0[lane]) });
                    }
                }
            }
            (task.visit)(&hits, ids.len())?;
            hits.clear();
        }
        Ok(())
    }
}
