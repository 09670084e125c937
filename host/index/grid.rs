//! A grid over places, in the three dimensions of their unit vectors. A candidate is filed under its cell, and a probe
//! looks up each cell that the ball around it reaches into. A cell is as wide as that ball, so those are at most eight.
//!
//! No pair is lost: a passing pair has `|x - y|² ≤ threshold × 2 (|x|² + |y|²)`, and rounding leaves a vector less than
//! 1 longer than the unit.

use std::ops::RangeInclusive;

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measures::distance_km::UNIT;
use hyperblocker_kernels::threshold::Threshold;

use super::scheme::{Lookup, Signatures, SortOrder};
use super::sizes::Bounds;
use crate::base::archive::Archive;
use crate::base::ids::ValueId;

/// With this width, a cell's number on an axis fits in 21 bits. It is 12 metres.
const LEAST_WIDTH: u64 = 1 << 11;

#[derive(Clone)]
pub struct Grid {
    values: Archive<Values>,
    radius: u64,
    width: u64,
}

/// No passing pair's vectors are further apart than this.
fn radius(prepared: Threshold) -> u64 {
    (2.0 * (UNIT + 1.0) * prepared.approximate().sqrt()) as u64 + 2
}

impl Grid {
    pub fn new(bounds: &Bounds) -> Self {
        let radius = radius(bounds.threshold);
        Self { values: bounds.sizes.values.clone(), radius, width: (2 * radius).max(LEAST_WIDTH) }
    }

    /// A grid for a shuffle, whose cells are as wide as so many `radii`. Its balls have half the radius, so the lookups of
    /// two passing places both reach the cell of the point half way between them.
    pub fn half_way(bounds: &Bounds, radii: u64) -> Self {
        let whole = Self::new(bounds);
        Self { radius: whole.radius / 2 + 3, width: (radii * (whole.radius + 3)).max(LEAST_WIDTH), ..whole }
    }

    /// A place's coordinates, moved so that its ball has none below 0.
    fn coordinates(&self, id: ValueId) -> Option<[u64; 3]> {
        let symbols: &[u32; 3] = self.values.wide_value(id).symbols.try_into().ok()?;
        Some(symbols.map(|symbol| (i64::from(symbol as i32) + UNIT as i64) as u64 + self.radius))
    }

    /// The cells along one axis that a ball reaches, each with the square of how far it is from the centre.
    fn reached(&self, centre: u64) -> impl Iterator<Item = (u64, u128)> + Clone + use<> {
        let (own, within) = (centre / self.width, centre % self.width);
        let before = (within < self.radius).then(|| (own - 1, within));
        let after = (self.width - within <= self.radius).then(|| (own + 1, self.width - within));
        [(own, 0)].into_iter().chain(before).chain(after).map(|(cell, gap)| (cell, u128::from(gap).pow(2)))
    }
}

fn signature([x, y, z]: [u64; 3]) -> u64 {
    z << 42 | y << 21 | x
}

/// By bands of latitude, which is enough for a small block.
impl SortOrder for Grid {
    fn name(&self) -> &'static str {
        "bands of latitude"
    }

    fn order(&self, id: ValueId) -> u32 {
        self.coordinates(id).map_or(u32::MAX, |[.., north]| (north / self.width) as u32)
    }

    fn window(&self, id: ValueId) -> RangeInclusive<u32> {
        let north = self.coordinates(id).map_or(self.radius, |[.., north]| north);
        ((north - self.radius) / self.width) as u32..=((north + self.radius) / self.width) as u32
    }
}

impl Signatures for Grid {
    fn name(&self) -> &'static str {
        "grid cells"
    }

    fn entries(&self, id: ValueId, out: &mut Vec<u64>) {
        out.extend(self.coordinates(id).map(|coordinates| signature(coordinates.map(|at| at / self.width))));
    }

    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        let Some([xs, ys, zs]) =
            self.coordinates(id).map(|coordinates| coordinates.map(|at| self.reached(at)))
        else {
            return;
        };
        for (z, up) in zs {
            for (y, across) in ys.clone() {
                let near =
                    xs.clone().filter(|(_, along)| up + across + along <= u128::from(self.radius).pow(2));
                out.extend(near.map(|(x, _)| Lookup::unbounded(signature([x, y, z]))));
            }
        }
    }
}
