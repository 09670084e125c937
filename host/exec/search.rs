//! Runs the plan's nearest-row searches. Their cut-offs make `rank` a test of one pair, on any back end,
//! and their neighbours are an index for it.

use std::sync::Arc;
use std::time::Instant;

use hyperblocker_kernels::data::IdColumn;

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
/// that `rank` holds for them wherever it might.
#[derive(Default)]
pub struct Searched {
    /// The cut-off of each row.
    pub cutoffs: Vec<Archive<IdColumn>>,
    pub neighbours: Vec<Arc<Neighbours>>,
    pub seconds: Vec<f64>,
}

impl Searched {
    /// Searches for every probe.
    pub fn all(encoded: &Encoded, planned: &Planned, progress: &Progress) -> Result<Self> {
        Self::run(encoded, planned, |search| search.probes.clone(), &|work| {
            progress.add_work(work);
            progress.check()
        })
    }

    /// Searches for just the probes that testing these pairs needs, in either direction.
    pub fn for_pairs(
        encoded: &Encoded,
        planned: &Planned,
        progress: &Progress,
        pairs: &[RowPair],
    ) -> Result<Self> {
        Self::some(encoded, planned, progress, |search| {
            let (operand, ids) = (search.bound.probes, encoded.ids(search.bound.probes));
            let sides = Side::BOTH.into_iter().filter(|&side| encoded.one_table || side == operand.side);
            let mut probes: Vec<ValueId> =
                sides.flat_map(|side| pairs.iter().map(move |pair| ids[pair.row(side)])).collect();
            probes.sort_unstable();
            probes.dedup();
            probes.retain(|probe| search.probes.binary_search(probe).is_ok());
            probes
        })
    }

    /// Searches for the probes that `choose` picks from each search's own, in ascending order. It can be
    /// cancelled, but it is no part of a run's progress.
    pub fn some(
        encoded: &Encoded,
        planned: &Planned,
        progress: &Progress,
        choose: impl Fn(&PlannedSearch) -> Vec<ValueId>,
    ) -> Result<Self> {
        Self::run(encoded, planned, choose, &|_| progress.check())
    }

    /// `advance` is told the estimated nanoseconds of each step that is done.
    fn run(
        encoded: &Encoded,
        planned: &Planned,
        choose: impl Fn(&PlannedSearch) -> Vec<ValueId>,
        advance: &(dyn Fn(f64) -> Result<()> + Sync),
    ) -> Result<Self> {
        let mut searched = Self::default();
        for search in &planned.searches {
            let (start, probes) = (Instant::now(), choose(search));
            let advance = |probes: usize| advance(probes as f64 * search.probe_cost);
            let found = Query::new(encoded, &search.bound).run(&probes, &advance)?;
            let values = encoded.values[search.bound.values].count();
            let (mut cutoffs, mut lists) =
                (vec![ValueId::MISSING; values], vec![Some(Box::default()); values]);
            for (probe, nearest) in probes.into_iter().zip(found) {
                (cutoffs[probe], lists[probe]) = (nearest.cutoff, nearest.neighbours);
            }
            let ids: Vec<ValueId> = encoded.ids(search.bound.probes).iter().map(|&id| cutoffs[id]).collect();
            let bytes = 4 * ids.len();
            searched.cutoffs.push(Archive::new(&IdColumn { ids }, bytes));
            searched.neighbours.push(Arc::new(Neighbours::new(lists)));
            searched.seconds.push(start.elapsed().as_secs_f64());
        }
        Ok(searched)
    }

    /// All that the plan's predicates read.
    pub fn archives<'a>(&'a self, encoded: &'a Encoded) -> Archives<'a> {
        encoded.archives(&self.cutoffs)
    }
}
