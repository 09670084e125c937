//! Runs the plan's nearest-row searches. Their cut-offs make `rank` and `best` a test of one pair, on any back end,
//! and their neighbours are an index for it.

use std::sync::Arc;
use std::time::Instant;

use hyperblocker_kernels::data::IdColumn;

use super::{Processors, Seams, best};
use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::{RowPair, Side, ValueId};
use crate::base::progress::Progress;
use crate::encode::{Archives, Encoded};
use crate::index::Neighbours;
use crate::index::search::Query;
use crate::plan::{Planned, PlannedSearch};

/// The results of a job's searches, each list in the order of [`Planned::searches`].
///
/// A search may cover only some of its probes. The others then have no neighbours and no cut-off, so
/// that its predicate holds for them wherever it might.
#[derive(Default)]
pub struct Searched {
    /// The cut-off of each row.
    pub cutoffs: Vec<Archive<IdColumn>>,
    pub neighbours: Vec<Arc<Neighbours>>,
    pub seconds: Vec<f64>,
}

impl Searched {
    /// All that the plan's predicates read.
    pub fn archives<'a>(&'a self, encoded: &'a Encoded) -> Archives<'a> {
        encoded.archives(&self.cutoffs)
    }
}

/// Runs a planned job's searches.
#[derive(Clone, Copy)]
pub struct Searcher<'a> {
    pub encoded: &'a Encoded,
    pub planned: &'a Planned,
    pub seams: &'a Seams,
    pub progress: &'a Progress,
    pub processors: &'a Processors,
}

impl Searcher<'_> {
    /// Searches for every probe.
    pub fn all(self) -> Result<Searched> {
        self.run(&|search| search.probes.clone(), &|work| self.progress.add_work(work))
    }

    /// For each search, the estimated nanoseconds for one probe. Those of `best` by a measure come from a trial.
    pub fn probe_costs(self) -> Result<Vec<f64>> {
        let cost = |search: &PlannedSearch| {
            let PlannedSearch { method, bound, probes, .. } = search;
            match method.is_none()
                && bound.measured.is_some()
                && bound.needs.is_empty()
                && bound.places > 0
                && !probes.is_empty()
            {
                true => Ok(best::estimate(self, search)? / probes.len() as f64),
                false => Ok(search.probe_cost),
            }
        };
        self.planned.searches.iter().map(cost).collect()
    }

    /// Searches for just the probes that testing these pairs needs, in either direction.
    pub fn for_pairs(self, pairs: &[RowPair]) -> Result<Searched> {
        self.some(|search| {
            let keys = search.keys.ids();
            let sides = Side::BOTH
                .into_iter()
                .filter(|&side| self.encoded.one_table || side == search.bound.probes.side);
            let mut probes: Vec<ValueId> =
                sides.flat_map(|side| pairs.iter().map(move |pair| keys[pair.row(side)])).collect();
            probes.sort_unstable();
            probes.dedup();
            probes.retain(|probe| search.probes.binary_search(probe).is_ok());
            probes
        })
    }

    /// Searches for the probes that `choose` picks from each search's own, in ascending order. It can be
    /// cancelled, but it is no part of a run's progress.
    pub fn some(self, choose: impl Fn(&PlannedSearch) -> Vec<ValueId>) -> Result<Searched> {
        self.run(&choose, &|_| ())
    }

    /// `add_work` is told the estimated nanoseconds of each step that is done.
    fn run(
        self,
        choose: &dyn Fn(&PlannedSearch) -> Vec<ValueId>,
        add_work: &(dyn Fn(f64) + Sync),
    ) -> Result<Searched> {
        let (encoded, searches, mut searched) = (self.encoded, &self.planned.searches, Searched::default());
        // A `rank` that decides what competes in a `best` must be known for every row.
        let is_wanted = |best: &&PlannedSearch| !best.bound.needs.is_empty() && !choose(best).is_empty();
        let whole = Vec::from_iter(
            searches.iter().filter(is_wanted).flat_map(|best| best.bound.needs.iter().copied()),
        );
        for (number, search) in searches.iter().enumerate() {
            let start = Instant::now();
            let probes = if whole.contains(&number) { search.probes.clone() } else { choose(search) };
            let advance = |share: f64| {
                add_work(share * probes.len() as f64 * search.probe_cost);
                self.progress.check()
            };
            let found = match search.method {
                Some(method) => {
                    let offload =
                        self.processors.offload(probes.len() as f64 * search.probe_cost, self.seams);
                    Query::new(encoded, &search.bound).run(
                        method,
                        &probes,
                        self.seams.isa,
                        offload,
                        &advance,
                    )?
                }
                None => best::search(self, &searched, &search.bound, &probes, &advance)?,
            };
            let keys = search.keys.ids();
            let count = keys.iter().max().map_or(0, |last| last.index() + 1);
            let (mut cutoffs, mut lists) = (vec![ValueId::MISSING; count], vec![Some(Box::default()); count]);
            for (&probe, nearest) in probes.iter().zip(found) {
                (cutoffs[probe], lists[probe]) = (nearest.cutoff, nearest.neighbours);
            }
            let ids = keys.iter().map(|&key| cutoffs[key]).collect();
            searched.cutoffs.push(Archive::new(&IdColumn { ids }, 4 * keys.len()));
            searched.neighbours.push(Arc::new(Neighbours::new(search.keys.clone(), lists)));
            searched.seconds.push(start.elapsed().as_secs_f64());
        }
        Ok(searched)
    }
}
