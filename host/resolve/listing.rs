//! A result of pairs: chosen, put in order, and with the rows that are in none.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::Deserialize;

use super::paired::Paired;
use super::sort::Sorter;
use super::{Consumer, Contest, Link, NONE, Records, Resolver, Stack, Supply};
use crate::base::error::Result;
use crate::base::ids::{Pair, Side};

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

/// Which pairs are listed, and in what order. [`Output`](crate::Output) describes `sorted` and `unmatched`.
#[derive(Clone, Copy, Default)]
pub struct Listing {
    pub sorted: bool,
    /// For each side, whether a row there may have only one partner.
    pub has_one_partner: [bool; 2],
    pub unmatched: Option<Unmatched>,
}

impl Listing {
    /// Returns the number of pairs, and how rows competed if they did.
    pub fn run(
        self,
        resolver: &Resolver,
        supply: &Supply,
        consume: Consumer,
    ) -> Result<(u64, Option<Contest>)> {
        let encoded = supply.encoded();
        let paired = self.unmatched.map(|_| Paired::new(Stack::new(&encoded.table_rows)));
        let sorter = Sorter::<u64>::new();
        // While links are sorted, `NONE` stands for the row that an unmatched one lacks.
        let emit = |pairs: &[Pair]| match self.unmatched {
            None => consume(Records::Pairs(pairs)),
            Some(_) => consume(Records::Links(&Vec::from_iter(pairs.iter().map(|&pair| match pair {
                Pair { left, right: NONE } => Link::Unmatched(Side::Left, left),
                Pair { left: NONE, right } => Link::Unmatched(Side::Right, right),
                pair => Link::Pair(pair),
            })))),
        };
        let pass_on = |pairs: &[Pair]| {
            if self.sorted { sorter.add(pairs.iter().map(|&pair| (0, pair))) } else { emit(pairs) }
        };
        let count = AtomicU64::new(0);
        let accept = |pairs: &[Pair]| {
            count.fetch_add(pairs.len() as u64, Relaxed);
            paired.iter().for_each(|paired| pairs.iter().for_each(|&pair| paired.add(pair)));
            pass_on(pairs)
        };
        let first_new = encoded.first_new_row.unwrap_or(0) as u32;
        let verdicts = &resolver.verdicts;
        let matches = Vec::from_iter(verdicts.pairs(true).filter(|pair| pair.right >= first_new));
        let is_contested = self.has_one_partner.contains(&true);
        let contest = if is_contested || (supply.score.is_some() && !self.sorted) {
            Some(resolver.partners(self.has_one_partner).choose(supply, (verdicts, &matches), accept)?)
        } else if verdicts.labelled.is_empty() {
            supply.pairs(&accept).map(|()| None)?
        } else {
            let is_open = |pair: &Pair| verdicts.of(*pair).is_none();
            supply.pairs(&|pairs: &[Pair]| accept(&Vec::from_iter(pairs.iter().copied().filter(is_open))))?;
            accept(&matches).map(|()| None)?
        };
        // In one table a row is listed once. Where some rows are new, only those are listed.
        let sides: &[Side] = match self.unmatched {
            None => &[],
            Some(Unmatched::Right) => &[Side::Right],
            Some(Unmatched::Both) if !encoded.one_table => &Side::BOTH,
            Some(_) => &[Side::Left],
        };
        for (&side, paired) in sides.iter().zip(paired.iter().cycle()) {
            let rows = first_new..*side.of(&encoded.table_rows) as u32;
            let alone = |row| Pair { left: side.pick(row, NONE), right: side.pick(NONE, row) };
            pass_on(&Vec::from_iter(rows.filter(|&row| !paired.has(side, row)).map(alone)))?;
        }
        sorter.finish(|pairs| supply.progress.check().and_then(|()| emit(pairs)))?;
        Ok((count.into_inner(), contest.filter(|_| is_contested)))
    }
}
