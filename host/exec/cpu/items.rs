//! Runs a branch whose index is a join on items. Two rows may have several choices of items that pass. The first of those
//! stands for the pair, so that it comes out once.

use hyperblocker_kernels::formula::choices_before;
use hyperblocker_kernels::plan::ArchivedBranch;

use super::Runner;
use crate::base::error::Result;
use crate::base::ids::RowPair;
use crate::exec::{Inspector, Job, Prepared, Searched, Tally};
use crate::plan::ItemJoin;

impl Runner<'_> {
    /// `run` runs the job of the items, on any processors. It returns that job's candidate pairs.
    pub fn join_items(
        &self,
        items: &ItemJoin,
        branch: &ArchivedBranch,
        run: impl FnOnce(&Job) -> Result<Tally>,
    ) -> Result<u64> {
        let whole = self.job.prepared.encoded;
        let predicate = whole.bound.predicates[items.predicate];
        let ends = [predicate.x, predicate.y].map(|ends| whole.ids(ends));
        let prepared =
            Prepared { encoded: &items.encoded, planned: &items.planned, searched: &Searched::default() };
        let conjunction = &items.encoded.bound.conjunctions[0];
        let emit = |found: &[RowPair]| {
            let mut inspector = Inspector::new(prepared);
            let of_rows = |&chosen: &RowPair| {
                let pair =
                    RowPair { left: items.owners[0][chosen.left], right: items.owners[1][chosen.right] };
                // Going backwards, all the choices that pass together test each other choice about once.
                let mut earlier = choices_before(ends, pair, chosen);
                let counts = !whole.one_table || pair.left < pair.right;
                (counts && !earlier.any(|other| inspector.satisfies(conjunction, other))).then_some(pair)
            };
            self.with_worker(|worker| worker.verify(branch, found.iter().filter_map(of_rows)))
        };
        Ok(run(&Job { prepared, emit: &emit, ..*self.job })?.candidate_pairs.iter().sum())
    }
}
