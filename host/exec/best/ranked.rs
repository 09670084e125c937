//! Where nothing else in its rule limits a `best`, the search that serves `rank` finds it far sooner than rounds would. That search
//! leaves out values that share nothing with the probe, so a row whose places it does not fill still goes through the rounds.

use hyperblocker_kernels::measure::Search;
use hyperblocker_kernels::measures::MEASURES;

use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::bind::BoundSearch;
use crate::exec::Searcher;
use crate::index::search::{Advance, Nearest, Query};
use crate::plan::PlannedSearch;

pub struct Ranked<'a> {
    searcher: Searcher<'a>,
    query: Query<'a>,
    method: Search,
    /// Each probe's value, and the distinct ones in order.
    values: Vec<ValueId>,
    distinct: Vec<ValueId>,
    /// The estimated nanoseconds of one core.
    pub cost: f64,
}

impl<'a> Ranked<'a> {
    /// `None` if the search does not suit.
    pub fn new(searcher: Searcher<'a>, bound: &BoundSearch, probes: &[ValueId]) -> Option<Self> {
        let Searcher { encoded, planned, .. } = searcher;
        let (measure, _) = bound.measured?;
        // Across two columns of one table, `rank` lets a row compete for itself.
        let is_alike = !encoded.one_table || bound.probes.column == bound.candidates.column;
        if MEASURES[measure].search.is_empty() || !is_alike || bound.among.iter().flatten().next().is_some() {
            return None;
        }
        let ids = encoded.ids(bound.probes);
        let values = Vec::from_iter(probes.iter().map(|&probe| ids[PlannedSearch::row_of(probe)]));
        let mut distinct = values.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let query = Query::new(encoded, bound);
        let (method, each) = PlannedSearch::cheapest(&query, measure, &distinct, &*planned.options.indexes);
        Some(Self { searcher, query, method, cost: each * distinct.len() as f64, values, distinct })
    }

    /// What each probe has found. Its cut-off is missing if its places are not filled.
    pub fn run(&self, advance: Advance) -> Result<Vec<Nearest>> {
        let Searcher { seams, processors, .. } = self.searcher;
        let offload = processors.offload(self.cost, seams);
        let found = self.query.run(self.method, &self.distinct, seams.isa, offload, advance)?;
        let of = |value: &ValueId| found[self.distinct.partition_point(|other| other < value)].clone();
        Ok(self.values.iter().map(of).collect())
    }
}
