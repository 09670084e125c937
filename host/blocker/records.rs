//! From a run's pairs to the records of its result: chosen, put in order, and followed by the rows that have none.

use super::{Run, Stats};
use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::exec::Inspector;
use crate::output::{NO_ROW, Output, Sorter, Unmatched};
use crate::resolve::Paired;

/// Takes a result's records, from any thread.
pub type Consumer<'a> = &'a (dyn Fn(&[Pair]) -> Result<()> + Sync);

impl Run<'_> {
    pub(super) fn records(&self, output: &Output, consume: Consumer) -> Result<Stats> {
        if output.has_members() {
            return self.members(output, consume);
        }
        let (paired, sorter) =
            (output.unmatched.map(|_| Paired::new(&self.blocker.rows())), Sorter::<u64>::default());
        let pass_on =
            |records: &[Pair]| if output.sorted { sorter.add(records, |_| 0) } else { consume(records) };
        let accept = |pairs: &[Pair]| {
            paired.iter().for_each(|paired| pairs.iter().for_each(|&pair| paired.add(pair)));
            pass_on(pairs)
        };
        let is_by_score =
            output.one_to_one || (self.prepared.encoded.bound.score.is_some() && !output.sorted);
        let stats = if is_by_score { self.best_first(output, accept) } else { self.pairs(&accept) }?;
        if let Some((paired, unmatched)) = paired.as_ref().zip(output.unmatched) {
            pass_on(&self.unmatched(paired, unmatched))?;
        }
        sorter.finish(|records| self.blocker.options.progress.check().and_then(|()| consume(records)))?;
        Ok(stats)
    }

    /// Passes on the pairs from the best score to the worst, and then by their rows; under [`Output::one_to_one`],
    /// only those whose rows are still free.
    pub(super) fn best_first(
        &self,
        output: &Output,
        mut accept: impl FnMut(&[Pair]) -> Result<()>,
    ) -> Result<Stats> {
        let (encoded, sorter) = (self.prepared.encoded, Sorter::<u128>::default());
        let stats = self.pairs(&|pairs: &[Pair]| {
            let mut inspector = Inspector::new(self.prepared);
            sorter.add(pairs, |pair| {
                encoded.bound.score.map_or(0, |score| inspector.place(score, encoded.encoded_pair(pair)))
            })
        })?;
        let (taken, mut count) = (output.one_to_one.then(|| Paired::new(&self.blocker.rows())), 0);
        sorter.finish(|pairs| {
            let kept = Vec::from_iter(
                pairs.iter().copied().filter(|&pair| taken.as_ref().is_none_or(|taken| taken.take(pair))),
            );
            count += kept.len() as u64;
            self.blocker.options.progress.check().and_then(|()| accept(&kept))
        })?;
        Ok(stats.with_pairs(count))
    }

    /// In one table a row is listed once and, where some rows are new, only if it is one of those.
    fn unmatched(&self, paired: &Paired, unmatched: Unmatched) -> Vec<Pair> {
        let sides: &[Side] = match unmatched {
            Unmatched::Right => &[Side::Right],
            Unmatched::Both if !self.prepared.encoded.one_table => &Side::BOTH,
            _ => &[Side::Left],
        };
        let of_side = |&side: &Side| {
            let table = side.of(&self.blocker.tables);
            let rows = (table.first_new().unwrap_or(0) as u32..table.rows() as u32)
                .filter(move |&row| !paired.has(side, row));
            rows.map(move |row| Pair { left: side.pick(row, NO_ROW), right: side.pick(NO_ROW, row) })
        };
        sides.iter().flat_map(of_side).collect()
    }
}
