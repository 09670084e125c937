//! A person's answers about pairs, which a result obeys.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Stack;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};

#[derive(Default)]
pub struct Verdicts {
    /// Pairs of the tables' own rows in order, each with whether it is a match.
    pub labelled: Vec<(Pair, bool)>,
    /// The file that they come from, for messages.
    pub source: String,
}

impl Verdicts {
    pub fn of(&self, pair: Pair) -> Option<bool> {
        self.labelled.binary_search_by_key(&pair, |verdict| verdict.0).ok().map(|at| self.labelled[at].1)
    }

    pub fn pairs(&self, is_match: bool) -> impl Iterator<Item = Pair> {
        self.labelled.iter().filter(move |verdict| verdict.1 == is_match).map(|verdict| verdict.0)
    }

    pub(super) fn error(&self, fault: String) -> Error {
        Error::input(format!("{}: {fault}", self.source))
    }

    /// Refuses a row that has two matches on a side that `has_one_partner`, which `option` has asked for.
    pub fn check_partners(
        &self,
        stack: Stack,
        has_one_partner: [bool; 2],
        option: &str,
        name: super::Namer,
    ) -> Result<()> {
        let mut partners = HashMap::default();
        for rows in self.pairs(true).map(|pair| stack.rows(pair)) {
            for side in Side::BOTH.into_iter().filter(|&side| has_one_partner[side]) {
                if let Some(other) = partners.insert(rows[side], rows[!side]) {
                    let [row, first, second] = [rows[side], other, rows[!side]].map(name);
                    return Err(self.error(format!(
                        "the labels say that {row} matches both {first} and {second}, but {option} allows it one partner; correct one of those labels"
                    )));
                }
            }
        }
        Ok(())
    }

    /// The rows through which the matches lead from one row to another, as `a = b = c`. `None` if they do not.
    pub(super) fn chain(&self, stack: Stack, ends: [u32; 2], name: super::Namer) -> Option<String> {
        let rows = path(self.pairs(true).map(|pair| stack.rows(pair)), ends)?;
        Some(Vec::from_iter(rows.into_iter().map(name)).join(" = "))
    }
}

/// The rows of a shortest path along `edges`, with both its ends.
pub fn path(edges: impl Iterator<Item = [u32; 2]>, [from, to]: [u32; 2]) -> Option<Vec<u32>> {
    let mut neighbours = HashMap::<u32, Vec<u32>>::default();
    for [a, b] in edges.flat_map(|[a, b]| [[a, b], [b, a]]) {
        neighbours.entry(a).or_default().push(b);
    }
    let mut onwards = HashMap::from_iter([(to, None)]);
    let mut waiting = VecDeque::from([to]);
    while let Some(row) = waiting.pop_front() {
        for &next in neighbours.get(&row).into_iter().flatten() {
            onwards.entry(next).or_insert_with(|| {
                waiting.push_back(next);
                Some(row)
            });
        }
    }
    onwards.contains_key(&from).then(|| std::iter::successors(Some(from), |row| onwards[row]).collect())
}
