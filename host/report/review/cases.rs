//! Chooses the clusters that the page shows, and within each its rows and its weakest joins.

use std::cmp::Reverse;
use std::sync::Mutex;

use foldhash::HashMap;

use super::Review;
use crate::base::error::Result;
use crate::base::ids::Pair;
use crate::base::parallel::lock;
use crate::resolve::{Join, Stack};

const DOUBTFUL: usize = 25;
const LARGEST: usize = 8;
/// Of one cluster.
const ROWS: usize = 12;
const JOINS: usize = 5;

pub struct Case {
    /// Those that are shown. The others are compared with the first.
    pub rows: Vec<u32>,
    pub all_rows: usize,
    /// The weakest first.
    pub joins: Vec<Join>,
    pub all_joins: usize,
}

impl Review<'_> {
    /// The clusters with the weakest joins that nobody has labelled.
    pub(super) fn doubtful(&self) -> Vec<Case> {
        let mut joins = Vec::from_iter(self.clustering.joins.iter().filter(|join| join.rule.is_some()));
        joins.sort_unstable_by_key(|join| (Reverse(join.place), join.pair));
        let mut seen = foldhash::HashSet::default();
        let labels = joins.iter().map(|join| self.label_of(join)).filter(|&label| seen.insert(label));
        self.cases(&Vec::from_iter(labels.take(DOUBTFUL)))
    }

    /// The largest clusters that are more than one pair.
    pub(super) fn largest(&self) -> Vec<Case> {
        let sizes = &self.clustering.sizes;
        let mut labels = Vec::from_iter((0..sizes.len() as u32).filter(|&label| sizes[label as usize] > 2));
        labels.sort_by_key(|&label| Reverse(sizes[label as usize]));
        self.cases(&labels[..labels.len().min(LARGEST)])
    }

    /// Each tied row, with its best partners.
    pub(super) fn ties(&self) -> Result<Vec<Case>> {
        if self.tied.is_empty() {
            return Ok(Vec::new());
        }
        let stack = Stack::of(self.ids);
        let found = Mutex::new(Vec::new());
        self.supply.pairs(&|pairs: &[Pair]| {
            let is_wanted = |&&pair: &&Pair| {
                stack.rows(pair).iter().any(|row| self.tied.contains(row)) && self.verdicts.of(pair).is_none()
            };
            lock(&found).extend(pairs.iter().filter(is_wanted));
            Ok(())
        })?;
        let mut all = self.supply.joins(&lock(&found), |_| false);
        all.sort_unstable_by_key(|join| (join.place, join.pair));
        let case = |&row: &u32| {
            let own = Vec::from_iter(all.iter().filter(|join| stack.rows(join.pair).contains(&row)).copied());
            let mut joins = own.chunk_by(|a, b| a.place == b.place).next().unwrap_or_default().to_vec();
            let all_joins = joins.len();
            joins.truncate(JOINS);
            let others = joins.iter().flat_map(|join| stack.rows(join.pair)).filter(|&other| other != row);
            Case {
                rows: [row].into_iter().chain(others).collect(),
                all_rows: all_joins + 1,
                joins,
                all_joins,
            }
        };
        Ok(self.tied.iter().map(case).collect())
    }

    fn label_of(&self, join: &Join) -> u32 {
        self.clustering.labels[join.pair.left as usize]
    }

    fn cases(&self, labels: &[u32]) -> Vec<Case> {
        let mut joins = HashMap::from_iter(labels.iter().map(|&label| (label, Vec::new())));
        for join in &self.clustering.joins {
            joins.entry(self.label_of(join)).and_modify(|own| own.push(*join));
        }
        let case = |&label: &u32| {
            let mut joins = joins.remove(&label).unwrap_or_default();
            let all_joins = joins.len();
            joins.sort_unstable_by_key(|join| (join.rule.is_none(), Reverse(join.place), join.pair));
            joins.truncate(JOINS);
            let all_rows = self.clustering.sizes[label as usize] as usize;
            let members =
                &self.members[self.members.partition_point(|member| member.cluster < label)..][..all_rows];
            let mut rows = Vec::from_iter(joins.iter().flat_map(|join| Stack::of(self.ids).rows(join.pair)));
            rows.push(members[0].row);
            rows.sort_unstable();
            rows.dedup();
            let mut others = 0..ROWS.saturating_sub(rows.len());
            let all = members.iter().map(|member| member.row);
            let rows = all.filter(|row| rows.contains(row) || others.next().is_some()).collect();
            Case { rows, all_rows, joins, all_joins }
        };
        labels.iter().map(case).collect()
    }
}
