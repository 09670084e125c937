//! A join for a threshold on a cosine: the pairs whose upper bound in the tiles reaches it are decided exactly.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Found, Join, JoinInput, JoinPrices};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::index::tiles::{Floors, Goal, Hit, Method, Visit};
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

    fn can_offload(&self) -> bool {
        true
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        let (values, threshold) = (&*self.bounds.sizes.values, self.bounds.threshold);
        let ids = ByRole { probe: input.probes.unwrap_or(input.candidates), candidate: input.candidates };
        let least = (threshold.approximate() as f32).next_down().max(self.method.lowest);
        let comparisons = AtomicU64::new(0);
        let decide = |hits: &[Hit], share| {
            let passing = hits.iter().map(|hit| hit.pair).filter(|pair| {
                let x = values.wide_value(ids.probe[pair.probe as usize]);
                let y = values.wide_value(ids.candidate[pair.candidate as usize]);
                let dot = self.method.dot(x, y, input.isa);
                dot >= 0 && threshold.reached_by_cosine(dot as u64, x.statistics[0], y.statistics[0])
            });
            comparisons.fetch_add(hits.len() as u64, Relaxed);
            found(&passing.collect::<Vec<_>>(), share)
        };
        let on_cpu = |visit: Visit| {
            self.method
                .scanner(values, input.probes, input.candidates, input.isa)
                .scan_all(&Floors::fixed(ids.probe.len(), least), visit)
                .map(drop)
        };
        let Some(offload) = input.offload else { return on_cpu(&decide).map(|()| comparisons.into_inner()) };
        let slabs = self.method.slabs(values, input.probes, input.candidates, input.isa);
        let unscanned = offload.scan(&slabs, Goal::AtLeast(least), &decide)?;
        if !unscanned.is_empty() {
            // The CPU scans everything, and keeps only the hits that the devices have not looked for.
            let mut first_unscanned = vec![usize::MAX; ids.probe.len()];
            unscanned.into_iter().for_each(|left| first_unscanned[left.probes].fill(left.from));
            let is_new = |hit: &Hit| hit.pair.candidate as usize >= first_unscanned[hit.pair.probe as usize];
            on_cpu(&|hits, share| decide(&Vec::from_iter(hits.iter().copied().filter(is_new)), share))?;
        }
        Ok(comparisons.into_inner())
    }
}
