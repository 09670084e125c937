//! Scans all pairs of two lists for high cosines, in tiles that fill vector registers and stay in cache.
//! A scan only gives upper bounds. Its callers decide the pairs that it cannot rule out, in whole numbers.

mod dense;
mod slabs;
mod sparse;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::{Input, Value};
use hyperblocker_kernels::measures::{tfidf, vector_cosine};

pub use slabs::{Goal, Offload, Slabs};
#[cfg(feature = "cuda")]
pub use slabs::{Slab, Unscanned};

use super::{ByRole, Role};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::simd::{Isa, Kernel, Lanes};

/// A pair whose cosine may reach a floor, as indexes into the two lists.
#[derive(Clone, Copy)]
pub struct Hit {
    pub pair: ByRole<u32>,
    /// At least its cosine.
    pub upper: f32,
}

/// For each probe, the cosine below which it wants no pair. A floor may rise during a scan. Where a list is
/// scanned against itself, a pair is wanted if either of its members wants it.
pub struct Floors {
    bits: Vec<AtomicU32>,
    rise: bool,
}

impl Floors {
    pub fn fixed(probes: usize, floor: f32) -> Self {
        Self { bits: (0..probes).map(|_| AtomicU32::new(floor.to_bits())).collect(), rise: false }
    }

    pub fn rising(probes: usize, floor: f32) -> Self {
        Self { rise: true, ..Self::fixed(probes, floor) }
    }

    /// Infinite past the end, where a tile has no probe.
    #[inline(always)]
    pub fn get(&self, probe: usize) -> f32 {
        self.bits.get(probe).map_or(f32::INFINITY, |floor| f32::from_bits(floor.load(Relaxed)))
    }

    pub fn set(&self, probe: usize, floor: f32) {
        self.bits[probe].store(floor.to_bits(), Relaxed);
    }
}

/// Takes hits, and the share of the scan that was done to find them. Its error ends the scan.
pub type Visit<'a> = &'a (dyn Fn(&[Hit], f64) -> Result<()> + Sync);

/// The indexes of all the probes, in an order that keeps like ones together. A large search finds one on its way.
pub type Likeness = Vec<u32>;

/// How the values of one representation are scanned, with its prices in nanoseconds.
#[derive(Clone, Copy)]
pub struct Method {
    /// Whether the values are vectors, and not weighted tokens.
    is_dense: bool,
    /// The lowest floor. Weighted values that share no token are never hits.
    pub lowest: f32,
    pub row_cost: f64,
    pub pair_cost: f64,
    /// For one call of [`Self::dot`].
    pub exact_cost: f64,
}

impl Method {
    /// The method for values like those of `sample`. It costs less if only cosines from `least` up are wanted.
    pub fn new(values: &ArchivedValues, input: Input, sample: &[ValueId], least: Option<f64>) -> Self {
        let size =
            sample.iter().map(|&id| f64::from(values.length(id))).sum::<f64>() / sample.len().max(1) as f64;
        if input == Input::Weighted {
            let (row_cost, pair_cost, exact_cost) =
                (50.0 + 12.0 * size, 0.7 + 0.05 * size, 50.0 + 5.0 * size);
            return Self { is_dense: false, lowest: f32::MIN_POSITIVE, row_cost, pair_cost, exact_cost };
        }
        let exact_cost = 30.0 + size / 3.0;
        // The higher the floors, the fewer coordinates the tiles multiply.
        let depth = size * least.map_or(0.7, |least| (1.15 - least).clamp(0.25, 1.0));
        let pair_cost = 0.15 + dense::COORDINATE_COST * depth;
        Self { is_dense: true, lowest: f32::MIN, row_cost: 100.0 + 8.0 * size, pair_cost, exact_cost }
    }

    /// Prepares two lists of values that are not empty. With no `probes`, the candidates meet each other.
    pub fn scanner<'a>(
        &self,
        values: &'a ArchivedValues,
        probes: Option<&'a [ValueId]>,
        candidates: &'a [ValueId],
        isa: Isa,
    ) -> Scanner<'a> {
        match self.is_dense {
            true => Scanner::Dense(Box::new(dense::Dense::new(values, probes, candidates, isa))),
            false => Scanner::Sparse(sparse::Sparse::new(values, probes, candidates, isa)),
        }
    }

    /// As [`Self::scanner`], for devices. They multiply every coordinate.
    pub fn slabs<'a>(
        &self,
        values: &'a ArchivedValues,
        probes: Option<&'a [ValueId]>,
        candidates: &'a [ValueId],
        isa: Isa,
    ) -> Slabs<'a> {
        Slabs::new(values, probes, candidates, self.is_dense, isa)
    }

    /// The exact dot product.
    pub fn dot(&self, x: Value<u32>, y: Value<u32>, isa: Isa) -> i128 {
        struct Dot<'a>(&'a [u32], &'a [u32]);
        impl Kernel for Dot<'_> {
            type Output = i64;

            #[inline(always)]
            fn run<L: Lanes>(self) -> i64 {
                vector_cosine::dot(self.0, self.1)
            }
        }
        if self.is_dense { isa.run(Dot(x.symbols, y.symbols)).into() } else { tfidf::dot(x, y).into() }
    }
}

pub enum Scanner<'a> {
    Dense(Box<dense::Dense>),
    Sparse(sparse::Sparse<'a>),
}

impl Scanner<'_> {
    /// Visits every pair whose cosine reaches its floor, and some others, each once and on all threads.
    pub fn scan_all(&self, floors: &Floors, visit: Visit) -> Result<Option<Likeness>> {
        match self {
            Self::Dense(dense) => dense.scan_all(floors, visit),
            Self::Sparse(sparse) => sparse.scan_all(floors, visit).map(|()| None),
        }
    }

    /// How far below its upper bound a hit's cosine may be.
    pub fn slack(&self, pair: ByRole<u32>) -> f32 {
        match self {
            Self::Dense(dense) => {
                dense.slack(Role::Probe, pair.probe as usize)
                    + dense.slack(Role::Candidate, pair.candidate as usize)
            }
            Self::Sparse(sparse) => sparse.slack(pair.candidate as usize),
        }
    }
}
