//! A join for a threshold on a cosine: the pairs whose upper bound in the tiles reaches it are decided exactly.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Found, Join, JoinInput, JoinPrices};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::index::tiles::{Floors, Method};
use crate::index::{Bounds, ByRole};

pub struct CosineTiles {
    bounds: Bounds,
    method: Method,
}

impl CosineTiles {
    pub fn new(bounds: &Bounds, sample: &[ValueId]) -> Self {
        let least = Some(bounds.threshold.approximate());
        Self {
            bounds: bounds.clone(),
            method: Method::new(&bounds.sizes.values, bounds.measure.input, sample, least),
        }
    }
}

impl Join for CosineTiles {
    fn name(&self) -> &'static str {
        "tiles"
    }

    fn prices(&self) -> JoinPrices {
        let Method { row_cost, pair_cost, exact_cost, .. } = self.method;
        JoinPrices {
            block: 20_000.0 + 8192.0 * pair_cost,
            row: row_cost,
            pair: pair_cost,
            comparison: exact_cost,
        }
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        let (values, threshold) = (&*self.bounds.sizes.values, self.bounds.threshold);
        let ids = ByRole { probe: input.probes.unwrap_or(input.candidates), candidate: input.candidates };
        let scanner = self.method.scanner(values, input.probes, input.candidates, input.isa);
        let floors = Floors::new(
            ids.probe.len(),
            (threshold.approximate() as f32).next_down().max(self.method.lowest),
        );
        let comparisons = AtomicU64::new(0);
        scanner.scan_all(&floors, &|hits, share| {
            let passing = hits.iter().map(|hit| hit.pair).filter(|pair| {
                let (x, y) = (
                    values.wide_value(ids.probe[pair.probe as usize]),
                    values.wide_value(ids.candidate[pair.candidate as usize]),
                );
                let dot = self.method.dot(x, y, input.isa);
                dot >= 0 && threshold.reached_by_cosine(dot as u64, x.statistics[0], y.statistics[0])
            });
            comparisons.fetch_add(hits.len() as u64, Relaxed);
            found(&passing.collect::<Vec<_>>(), share)
        })?;
        Ok(comparisons.into_inner())
    }
}
