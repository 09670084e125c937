//! A result of pairs: chosen, put in order, and with the rows that are in none.

use serde::Deserialize;

use super::paired::Paired;
use super::sort::Sorter;
use super::{Consumer, Link, Records};
use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::engine::{Outcome, Run};
use crate::exec::Inspector;

/// The rows that are written though they are in no pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Unmatched {
    /// Those of the left table, as in a left join.
    Left,
    /// Those of the right table.
    Right,
    /// Those of both.
    Both,
}

/// Which pairs are listed, and in what order. [`Output`](crate::Output) describes each field.
#[derive(Clone, Copy, Default)]
pub struct Listing {
    pub sorted: bool,
    pub one_to_one: bool,
    pub unmatched: Option<Unmatched>,
}

/// While links are sorted, this stands for the row that an unmatched one lacks. It sorts after every row.
const NO_ROW: u32 = u32::MAX;

impl Listing {
    pub fn run(self, run: &Run, consume: Consumer) -> Result<Outcome> {
        let encoded = run.prepared.encoded;
        let paired = self.unmatched.map(|_| Paired::new(&encoded.table_rows));
        let sorter = Sorter::<u64>::new();
        let emit = |pairs: &[Pair]| match self.unmatched {
            None => consume(Records::Pairs(pairs)),
            Some(_) => consume(Records::Links(&Vec::from_iter(pairs.iter().map(|&pair| match pair {
                Pair { left, right: NO_ROW } => Link::Unmatched(Side::Left, left),
                Pair { left: NO_ROW, right } => Link::Unmatched(Side::Right, right),
                pair => Link::Pair(pair),
            })))),
        };
        let pass_on = |pairs: &[Pair]| if self.sorted { sorter.add(pairs, |_| 0) } else { emit(pairs) };
        let accept = |pairs: &[Pair]| {
            paired.iter().for_each(|paired| pairs.iter().for_each(|&pair| paired.add(pair)));
            pass_on(pairs)
        };
        let is_by_score = self.one_to_one || (encoded.bound.score.is_some() && !self.sorted);
        let outcome =
            if is_by_score { best_first(run, self.one_to_one, accept) } else { run.pairs(&accept) }?;
        // In one table a row is listed once. Where some rows are new, only those are listed.
        let sides: &[Side] = match self.unmatched {
            None => &[],
            Some(Unmatched::Right) => &[Side::Right],
            Some(Unmatched::Both) if !encoded.one_table => &Side::BOTH,
            Some(_) => &[Side::Left],
        };
        for (&side, paired) in sides.iter().zip(paired.iter().cycle()) {
            let rows = encoded.first_new_row.unwrap_or(0) as u32..*side.of(&encoded.table_rows) as u32;
            let alone = |row| Pair { left: side.pick(row, NO_ROW), right: side.pick(NO_ROW, row) };
            pass_on(&Vec::from_iter(rows.filter(|&row| !paired.has(side, row)).map(alone)))?;
        }
        sorter.finish(|pairs| run.engine.options.progress.check().and_then(|()| emit(pairs)))?;
        Ok(outcome)
    }
}

/// Passes on the pairs from the best score to the worst, and then in the order of their rows. With `one_to_one`, a pair
/// is skipped if one of its rows is already taken.
pub(super) fn best_first(
    run: &Run,
    one_to_one: bool,
    mut accept: impl FnMut(&[Pair]) -> Result<()>,
) -> Result<Outcome> {
    let encoded = run.prepared.encoded;
    let score = encoded.bound.score.as_ref().map(|score| score.predicate);
    let sorter = Sorter::<u128>::new();
    let outcome = run.pairs(&|pairs: &[Pair]| {
        let mut inspector = Inspector::new(run.prepared);
        sorter.add(pairs, |pair| score.map_or(0, |score| inspector.place(score, encoded.encoded_pair(pair))))
    })?;
    let taken = one_to_one.then(|| Paired::new(&encoded.table_rows));
    let mut count = 0;
    sorter.finish(|pairs| {
        let is_free = |&pair: &Pair| taken.as_ref().is_none_or(|taken| taken.take(pair));
        let kept = Vec::from_iter(pairs.iter().copied().filter(is_free));
        count += kept.len() as u64;
        run.engine.options.progress.check().and_then(|()| accept(&kept))
    })?;
    Ok(Outcome { pairs: count, ..outcome })
}
