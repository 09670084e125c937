//! Scans all pairs of two lists for high cosines, in tiles that fill vector registers and stay in cache.
//! A scan only gives upper bounds. Its callers decide the pairs that it cannot rule out, in whole numbers.

mod dense;
mod slabs;
mod sparse;

use std::ops::Range;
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
use crate::base::parallel;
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
pub struct Floors(Vec<AtomicU32>);

impl Floors {
    pub fn new(probes: usize, floor: f32) -> Self {
        Self((0..probes).map(|_| AtomicU32::new(floor.to_bits())).collect())
    }

    /// Infinite past the end, where a tile has no probe.
    #[inline(always)]
    pub fn get(&self, probe: usize) -> f32 {
        self.0.get(probe).map_or(f32::INFINITY, |floor| f32::from_bits(floor.load(Relaxed)))
    }

    pub fn set(&self, probe: usize, floor: f32) {
        self.0[probe].store(floor.to_bits(), Relaxed);
    }
}

/// Takes hits, and the share of the scan that was done to find them. Its error ends the scan.
pub type Visit<'a> = &'a (dyn Fn(&[Hit], f64) -> Result<()> + Sync);

/// How the values of one representation are scanned, with its prices in nanoseconds.
#[derive(Clone, Copy)]
pub struct Method {
    /// For vectors, how many of their coordinates the tiles multiply; `None` for weighted tokens.
    depth: Option<usize>,
    /// The lowest floor. Weighted values that share no token are never hits.
    pub lowest: f32,
    pub row_cost: f64,
    pub pair_cost: f64,
    /// For one call of [`Self::dot`].
    pub exact_cost: f64,
}

impl Method {
    /// The method for values like those of `sample`. If only cosines from `least` up are wanted, it may give
    /// looser bounds for less, and [`Scanner::slack`] then means nothing.
    pub fn new(values: &ArchivedValues, input: Input, sample: &[ValueId], least: Option<f64>) -> Self {
        let size =
            sample.iter().map(|&id| f64::from(values.length(id))).sum::<f64>() / sample.len().max(1) as f64;
        if input == Input::Weighted {
            let (row_cost, pair_cost, exact_cost) =
                (50.0 + 12.0 * size, 0.7 + 0.05 * size, 50.0 + 5.0 * size);
            return Self { depth: None, lowest: f32::MIN_POSITIVE, row_cost, pair_cost, exact_cost };
        }
        let exact_cost = 30.0 + size / 3.0;
        let depth =
            least.map_or(usize::MAX, |least| dense::cheapest_depth(values, sample, least, exact_cost));
        let pair_cost = 0.15 + dense::COORDINATE_COST * size.min(depth as f64);
        Self { depth: Some(depth), lowest: f32::MIN, row_cost: 50.0 + 4.0 * size, pair_cost, exact_cost }
    }

    /// Prepares two lists of values that are not empty. With no `probes`, the candidates meet each other.
    pub fn scanner<'a>(
        &self,
        values: &'a ArchivedValues,
        probes: Option<&'a [ValueId]>,
        candidates: &'a [ValueId],
        isa: Isa,
    ) -> Scanner<'a> {
        let tiles: Box<dyn Tiles> = match self.depth {
            Some(depth) => Box::new(dense::Dense::new(values, probes, candidates, depth, isa)),
            None => Box::new(sparse::Sparse::new(values, probes, candidates, isa)),
        };
        Scanner { tiles, probes: probes.map(<[ValueId]>::len), candidates: candidates.len() }
    }

    /// As [`Self::scanner`], for devices. They multiply every coordinate.
    pub fn slabs<'a>(
        &self,
        values: &'a ArchivedValues,
        probes: Option<&'a [ValueId]>,
        candidates: &'a [ValueId],
        isa: Isa,
    ) -> Slabs<'a> {
        Slabs::new(values, probes, candidates, self.depth.is_some(), isa)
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
        if self.depth.is_some() { isa.run(Dot(x.symbols, y.symbols)).into() } else { tfidf::dot(x, y).into() }
    }
}

/// Some probes against the first candidates.
struct Task<'a> {
    probes: Range<usize>,
    candidates: usize,
    /// Whether the two lists are one. Only the candidates before a probe then count.
    is_symmetric: bool,
    floors: &'a Floors,
    /// Takes hits, and the number of candidates that were scanned to find them.
    visit: &'a dyn Fn(&[Hit], usize) -> Result<()>,
}

trait Tiles: Sync {
    /// The probes that a task should have.
    fn probes_at_once(&self) -> usize;

    fn scan(&self, task: &Task) -> Result<()>;

    fn slack(&self, role: Role, index: usize) -> f32;
}

pub struct Scanner<'a> {
    tiles: Box<dyn Tiles + 'a>,
    probes: Option<usize>,
    candidates: usize,
}

impl Scanner<'_> {
    /// Visits every pair whose cosine reaches its floor, and some others, each once and on all threads.
    pub fn scan_all(&self, floors: &Floors, visit: Visit) -> Result<()> {
        let (is_symmetric, probes) = (self.probes.is_none(), self.probes.unwrap_or(self.candidates));
        let pairs = probes as f64 * self.candidates as f64 / if is_symmetric { 2.0 } else { 1.0 };
        parallel::try_each(parallel::ranges(probes, self.tiles.probes_at_once()), |probes| {
            let candidates = if is_symmetric { probes.end } else { self.candidates };
            let each = probes.len() as f64 / pairs;
            self.tiles.scan(&Task {
                probes,
                candidates,
                is_symmetric,
                floors,
                visit: &|hits, scanned| visit(hits, each * scanned as f64),
            })
        })
    }

    /// How far below its upper bound a hit's cosine may be.
    pub fn slack(&self, pair: ByRole<u32>) -> f32 {
        self.tiles.slack(Role::Probe, pair.probe as usize)
            + self.tiles.slack(Role::Candidate, pair.candidate as usize)
    }
}
