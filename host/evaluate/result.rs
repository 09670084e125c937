//! Scores a result that is not just the rules' pairs: one that obeys labels, gives a row one partner, or has clusters.

use std::sync::{Mutex, OnceLock, PoisonError};

use super::Evaluation;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::parallel::lock;
use crate::engine::Run;
use crate::exec::Emit;
use crate::resolve::{Clustering, Consumer, Link, Record, Stack, Supply};
use crate::rules::Rules;

/// The number of pairs in a result, and for each known match whether it is one of them.
pub type Finds = (u64, Vec<bool>);

impl Evaluation {
    /// As [`Self::of_run`], but the totals are those of the result that `resolve` makes of the pairs. Each rule's own figures stay.
    pub(crate) fn of_result(
        run: &Run,
        rules: &Rules,
        matches: &[Pair],
        observe: Emit,
        resolve: impl FnOnce(&Supply) -> Result<Finds>,
    ) -> Result<Self> {
        let of_rules = OnceLock::new();
        let giver = |emit: Emit| {
            let evaluation = Self::of_run(run, rules, matches, Vec::new(), &|pairs| {
                observe(pairs).and_then(|()| emit(pairs))
            })?;
            of_rules.get_or_init(|| evaluation);
            Ok(())
        };
        let (pairs, is_found) = resolve(&Supply::given(run.prepared, &run.engine.options.progress, &giver))?;
        let Self { rules, notes, .. } =
            of_rules.into_inner().ok_or_else(|| Error::failure("the job was not run"))?;
        let missed = Vec::from_iter(
            matches.iter().zip(is_found).filter_map(|(&pair, is_found)| (!is_found).then_some(pair)),
        );
        let counts = [pairs, (matches.len() - missed.len()) as u64, matches.len() as u64];
        let rows = Vec::from_iter(run.prepared.encoded.table_rows.iter().map(|&rows| rows as u64));
        Ok(Self { missed, notes, is_of_result: true, ..Self::new(rules, counts, &rows) })
    }

    /// What a list of pairs finds. `list` passes them on, and returns their number.
    pub(crate) fn finds_of_list(
        matches: &[Pair],
        list: impl FnOnce(Consumer) -> Result<u64>,
    ) -> Result<Finds> {
        let is_found = Mutex::new(vec![false; matches.len()]);
        let pairs = list(&|records| {
            let places = Vec::from_iter(records.iter().filter_map(|record| match record {
                Record::Link(Link::Pair(pair)) => matches.binary_search(&pair).ok(),
                _ => None,
            }));
            let mut is_found = lock(&is_found);
            places.into_iter().for_each(|at| is_found[at] = true);
            Ok(())
        })?;
        Ok((pairs, is_found.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }

    /// What clusters find. Every two rows of one are a pair, or between two tables every left row with every right row.
    pub(crate) fn finds_of_clusters(matches: &[Pair], clustering: &Clustering, rows: &[usize]) -> Finds {
        let Clustering { labels, sizes, .. } = clustering;
        let pairs = match rows {
            [left, _] => {
                let mut on_left = vec![0_u64; sizes.len()];
                labels[..*left].iter().for_each(|&label| on_left[label as usize] += 1);
                on_left.into_iter().zip(sizes).map(|(left, &all)| left * (u64::from(all) - left)).sum()
            }
            _ => clustering.cluster_sizes().map(|size| size * (size - 1) / 2).sum(),
        };
        let stack = Stack::new(rows);
        let is_found =
            |&pair: &Pair| labels[pair.left as usize] == labels[stack.rows(pair)[Side::Right] as usize];
        (pairs, matches.iter().map(is_found).collect())
    }
}
