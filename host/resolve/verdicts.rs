//! Makes a result obey a person's answers: rows that are labelled a match share a cluster, and rows that are labelled none never do.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::clusters::Clusters;
use super::members::Clustering;
use super::paired::Paired;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RowPair, Side};
use crate::encode::Encoded;

/// Pairs of the tables' own rows, each with whether it is a match.
#[derive(Clone, Copy)]
pub struct Verdicts<'a>(pub &'a [(Pair, bool)]);

impl Verdicts<'_> {
    fn labelled(self, is_match: bool) -> impl Iterator<Item = Pair> {
        self.0.iter().filter(move |verdict| verdict.1 == is_match).map(|verdict| verdict.0)
    }

    /// The clusters of one table. `pairs` are joined in their order, after the matches, unless that would join a non-match.
    /// `name` gives a row's name, for the error about answers that contradict each other.
    pub fn cluster(
        self,
        encoded: &Encoded,
        pairs: impl Iterator<Item = RowPair>,
        name: impl Fn(u32) -> String,
    ) -> Result<Clustering> {
        let mut clusters = Clusters::new(encoded);
        self.labelled(true).for_each(|pair| _ = clusters.join_within(pair, usize::MAX));
        // For a cluster's first row, the rows that it must stay apart from.
        let mut apart = HashMap::<u32, Vec<u32>>::default();
        for pair in self.labelled(false) {
            let [left, right] = [pair.left, pair.right].map(|row| clusters.root(row));
            if left == right {
                let chain = Vec::from_iter(self.chain(pair).into_iter().map(&name)).join(" = ");
                let [left, right] = [pair.left, pair.right].map(&name);
                return Err(Error::input(format!(
                    "the labels say that {left} and {right} differ, and also that {chain}; correct one of those labels"
                )));
            }
            apart.entry(left).or_default().push(pair.right);
            apart.entry(right).or_default().push(pair.left);
        }
        let mut join = |pair: Pair| {
            let [left, right] = [pair.left, pair.right].map(|row| clusters.root(row));
            if left != right
                && apart.get(&left).is_none_or(|rows| rows.iter().all(|&row| clusters.root(row) != right))
            {
                clusters.join_within(pair, usize::MAX);
                if let Some(rows) = apart.remove(&left.max(right)) {
                    apart.entry(left.min(right)).or_default().extend(rows);
                }
            }
        };
        for pair in pairs {
            // Each row of a group of duplicates is joined to the first of the other group, which is enough to connect them all.
            let [left, right] = own_rows(encoded, pair);
            left.iter().for_each(|&row| join(Pair { left: row, right: right[0] }));
            right[1..].iter().for_each(|&row| join(Pair { left: left[0], right: row }));
        }
        Ok(Clustering::of_labels(clusters.into_firsts()))
    }

    /// The rows through which the matches lead from one row of a pair to the other.
    fn chain(self, pair: Pair) -> Vec<u32> {
        let mut neighbours = HashMap::<u32, Vec<u32>>::default();
        for (from, to) in self.labelled(true).flat_map(|Pair { left, right }| [(left, right), (right, left)])
        {
            neighbours.entry(from).or_default().push(to);
        }
        let mut towards_right = HashMap::from_iter([(pair.right, None)]);
        let mut waiting = VecDeque::from([pair.right]);
        while let Some(row) = waiting.pop_front() {
            for &next in neighbours.get(&row).into_iter().flatten() {
                towards_right.entry(next).or_insert_with(|| {
                    waiting.push_back(next);
                    Some(row)
                });
            }
        }
        std::iter::successors(Some(pair.left), |row| *towards_right.get(row)?).collect()
    }

    /// The links of two tables: the matches, which have the value `sure`, and then `pairs` in their order. A pair is skipped if it
    /// is a non-match, or its row on a side that `has_one_partner` is taken.
    pub fn link<T: Copy>(
        self,
        encoded: &Encoded,
        pairs: impl Iterator<Item = (RowPair, T)>,
        sure: T,
        has_one_partner: [bool; 2],
    ) -> Vec<(Pair, T)> {
        let taken = Paired::new(&encoded.table_rows);
        let answered = HashSet::from_iter(self.0.iter().map(|verdict| verdict.0));
        let mut links =
            Vec::from_iter(self.labelled(true).inspect(|&pair| taken.add(pair)).map(|pair| (pair, sure)));
        let is_free = |side: Side, row: u32| !has_one_partner[side] || !taken.has(side, row);
        for (pair, value) in pairs {
            let [left, right] = own_rows(encoded, pair);
            for pair in left.iter().flat_map(|&left| right.iter().map(move |&right| Pair { left, right })) {
                if is_free(Side::Left, pair.left)
                    && is_free(Side::Right, pair.right)
                    && !answered.contains(&pair)
                {
                    taken.add(pair);
                    links.push((pair, value));
                }
            }
        }
        links
    }
}

/// The tables' own rows that each row of an encoded pair stands for.
fn own_rows(encoded: &Encoded, pair: RowPair) -> [Vec<u32>; 2] {
    Side::BOTH.map(|side| {
        encoded
            .duplicates_of(side)
            .map_or(vec![pair.row(side).get()], |groups| groups.rows(pair.row(side)).to_vec())
    })
}
