//! Prices the nearest-row searches that a job's `rank` predicates need. They run before any branch.

use crate::base::ids::ValueId;
use crate::base::random::sample_rows;
use crate::encode::{BoundSearch, Encoded};
use crate::index::search::Query;

/// The probes that a search is priced on.
const SAMPLE: usize = 128;

pub struct PlannedSearch {
    pub bound: BoundSearch,
    pub method: &'static str,
    /// The distinct values to search for, ascending.
    pub probes: Vec<ValueId>,
    /// The estimated nanoseconds of one core for each probe.
    pub probe_cost: f64,
}

impl PlannedSearch {
    pub fn new(encoded: &Encoded, bound: &BoundSearch) -> Self {
        let (values, frequencies) = (&encoded.values[bound.values], encoded.frequencies(bound.probes));
        let probes: Vec<ValueId> =
            values.ids().filter(|&id| frequencies[id] > 0 && values.length(id) > 0).collect();
        let sample: Vec<ValueId> =
            sample_rows(probes.len(), SAMPLE, 0).iter().map(|&at| probes[at as usize]).collect();
        let query = Query::new(encoded, bound);
        Self { bound: *bound, method: query.method(), probes, probe_cost: query.cost(&sample) }
    }

    pub fn cost(&self) -> f64 {
        self.probes.len() as f64 * self.probe_cost
    }
}
