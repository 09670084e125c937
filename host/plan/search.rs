//! Prices the nearest-row searches that a job's `rank` and `best` predicates need. They run before any branch.

use hyperblocker_kernels::data::IdColumn;
use hyperblocker_kernels::measure::Search;
use hyperblocker_kernels::measures::MEASURES;

use super::{IndexPolicy, price};
use crate::base::archive::Archive;
use crate::base::ids::{RowId, ValueId};
use crate::base::random::sample_rows;
use crate::bind::BoundSearch;
use crate::encode::Encoded;
use crate::index::search::Query;

/// The probes that a search is priced on.
const SAMPLE: usize = 128;

pub struct PlannedSearch {
    pub bound: BoundSearch,
    /// `None` for `best`, which is run in rounds that are each planned by themselves.
    pub method: Option<Search>,
    /// For each row, the probe that stands for it. That is its value under `rank`. Under `best`, where rows
    /// with one value may have different partners, it is the row's number plus 1.
    pub keys: Archive<IdColumn>,
    /// The distinct probes, ascending.
    pub probes: Vec<ValueId>,
    /// The estimated nanoseconds of one core for each probe.
    pub probe_cost: f64,
}

impl PlannedSearch {
    pub fn new(encoded: &Encoded, bound: &BoundSearch, policy: &dyn IndexPolicy) -> Self {
        let Some((measure, values)) = bound.measured.filter(|_| bound.among.is_none()) else {
            let ids = encoded.ids(bound.probes);
            let keys: Vec<ValueId> = ValueId::range(1..ids.len() + 1).collect();
            let has_value =
                |id| bound.measured.is_none_or(|(_, values)| encoded.values[values].length(id) > 0);
            let probes =
                keys.iter().zip(ids).filter(|&(_, &id)| has_value(id)).map(|(&key, _)| key).collect();
            let keys = Archive::new(&IdColumn { ids: keys }, 4 * ids.len());
            return Self { bound: bound.clone(), method: None, keys, probes, probe_cost: price::BEST_ROW };
        };
        let values = &encoded.values[values];
        let frequencies = encoded.frequencies(bound.probes);
        let probes: Vec<ValueId> =
            values.ids().filter(|&id| frequencies[id] > 0 && values.length(id) > 0).collect();
        let (method, probe_cost) = Self::cheapest(&Query::new(encoded, bound), measure, &probes, policy);
        let keys = encoded.columns[bound.probes.column as usize].clone();
        Self { bound: bound.clone(), method: Some(method), keys, probes, probe_cost }
    }

    /// The method that a measure's search for some values should take, and its nanoseconds for each.
    pub fn cheapest(
        query: &Query,
        measure: usize,
        probes: &[ValueId],
        policy: &dyn IndexPolicy,
    ) -> (Search, f64) {
        let sample =
            Vec::from_iter(sample_rows(probes.len(), SAMPLE, 0).iter().map(|&at| probes[at as usize]));
        let methods = MEASURES[measure].search;
        let costs = Vec::from_iter(methods.iter().map(|&method| query.cost(method, &sample)));
        let chosen = policy.search_method(&costs);
        (methods[chosen], costs[chosen])
    }

    /// The row that a probe of a search for `best` stands for.
    pub fn row_of(probe: ValueId) -> RowId {
        RowId::new(probe.get() - 1)
    }

    pub fn method_name(&self) -> &'static str {
        match self.method {
            Some(Search::InvertedLists) => "inverted lists",
            Some(Search::CosineTiles) => "tiles",
            None => "rounds of thresholds",
        }
    }

    pub fn cost(&self) -> f64 {
        self.probes.len() as f64 * self.probe_cost
    }
}
