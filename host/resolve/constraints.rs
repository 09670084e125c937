//! Joins clusters one pair at a time, and skips each join that would break a constraint.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::clusters::Clusters;
use super::{Entities, NONE, Namer, Stack, Verdicts};
use crate::base::error::{Error, Result};
use crate::base::ids::Pair;
use crate::base::message::quoted;
use crate::base::option::{AGREE, DISTINCT, ENTITY, MAX_CLUSTER};
use crate::base::parallel;

/// That the values of a column are all different within a cluster, or else all the same.
#[derive(Debug)]
pub struct Constraint {
    pub column: String,
    pub is_distinct: bool,
    /// For each row, a number for its value, or [`NONE`] if it is missing.
    pub values: Vec<u32>,
}

/// All that a cluster must keep to.
#[derive(Clone, Copy)]
pub struct Limits<'a> {
    pub stack: Stack,
    pub most_rows: usize,
    pub constraints: &'a [Constraint],
    pub verdicts: &'a Verdicts,
    /// Old rows that stay where they are.
    pub entities: Option<&'a Entities>,
}

/// What stops a join.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Obstacle {
    /// The non-match with this index.
    Label(u32),
    /// The constraint with this index.
    Column(u32),
    Entity,
    Size,
}

/// Something that only one row of a cluster may have: a value under `distinct`, or an end of a non-match.
type Mark = (Obstacle, u32);

pub struct Merger<'a> {
    limits: Limits<'a>,
    clusters: Clusters,
    /// For each column that must agree, the value of each root's cluster.
    agreed: Vec<(Obstacle, Vec<u32>)>,
    /// The marks of each root whose cluster has more than its own values under `distinct`.
    marks: HashMap<u32, BTreeSet<Mark>>,
    /// The pairs that have joined two clusters.
    pub joined: Vec<Pair>,
    pub skipped: u64,
    /// Whether the old rows of some entity already break a constraint.
    pub inherits_fault: bool,
}

impl Constraint {
    fn parts(&self, rows: [u32; 2]) -> bool {
        let [a, b] = rows.map(|row| self.values[row as usize]);
        a != NONE && b != NONE && (a == b) == self.is_distinct
    }

    /// The labels of the clusters that break it.
    fn broken_by(&self, labels: &[u32], sizes: &[u32]) -> Vec<u32> {
        let all = labels.iter().copied().zip(self.values.iter().copied());
        let mut held =
            Vec::from_iter(all.filter(|&(label, value)| value != NONE && sizes[label as usize] > 1));
        held.sort_unstable();
        let breaks = |two: &&[(u32, u32)]| two[0].0 == two[1].0 && (two[0].1 == two[1].1) == self.is_distinct;
        held.windows(2).filter(breaks).map(|two| two[0].0).collect()
    }
}

impl Limits<'_> {
    pub fn can_stop_a_join(&self) -> bool {
        self.most_rows < usize::MAX
            || !self.constraints.is_empty()
            || self.verdicts.pairs(false).next().is_some()
    }

    /// For each label, whether its cluster breaks a limit.
    pub fn broken_by(&self, labels: &[u32], sizes: &[u32]) -> Vec<bool> {
        let mut is_broken = Vec::from_iter(sizes.iter().map(|&size| size as usize > self.most_rows));
        let parted =
            self.verdicts.pairs(false).map(|pair| self.stack.rows(pair).map(|row| labels[row as usize]));
        let by_columns = parallel::map(self.constraints, |constraint| constraint.broken_by(labels, sizes));
        for label in parted.filter_map(|[a, b]| (a == b).then_some(a)).chain(by_columns.concat()) {
            is_broken[label as usize] = true;
        }
        is_broken
    }
}

impl<'a> Merger<'a> {
    /// Starts with the old rows of each entity joined, and then the matches. It is an error if a match cannot be joined.
    pub fn new(limits: Limits<'a>, name: Namer) -> Result<Self> {
        let Limits { stack, constraints, verdicts, entities, .. } = limits;
        let agreeing = (0..).zip(constraints).filter(|(_, constraint)| !constraint.is_distinct);
        let mut agreed = Vec::from_iter(agreeing.map(|(at, one)| (Obstacle::Column(at), one.values.clone())));
        // Otherwise a new row that bridges two entities would go to the first, whatever a label or a constraint says.
        let parts_entities = !constraints.is_empty() || !verdicts.labelled.is_empty();
        agreed.extend(entities.filter(|_| parts_entities).map(|old| (Obstacle::Entity, old.of_row.clone())));
        let mut merger = Self {
            limits,
            clusters: Clusters::new(stack.all),
            agreed,
            marks: HashMap::default(),
            joined: Vec::new(),
            skipped: 0,
            inherits_fault: false,
        };
        for (at, pair) in (0..).zip(verdicts.pairs(false)) {
            for row in stack.rows(pair) {
                let own = merger.own_marks(row);
                merger.marks.entry(row).or_insert_with(|| own.collect()).insert((Obstacle::Label(at), 0));
            }
        }
        for rows in entities.iter().flat_map(|entities| entities.old_pairs()) {
            let roots = rows.map(|row| merger.clusters.root(row));
            match merger.obstacle(roots) {
                Some(label @ Obstacle::Label(_)) => return Err(merger.contradiction(rows, label, name)),
                obstacle => merger.inherits_fault |= matches!(obstacle, Some(Obstacle::Column(_))),
            }
            merger.merge(roots);
        }
        for pair in verdicts.pairs(true) {
            merger.join(pair).map_err(|obstacle| merger.contradiction(stack.rows(pair), obstacle, name))?;
        }
        Ok(merger)
    }

    /// Joins a pair's clusters unless that would break a limit, and says whether its rows are now in one.
    pub fn offer(&mut self, pair: Pair) -> bool {
        self.join(pair).inspect_err(|_| self.skipped += 1).is_ok()
    }

    pub fn first_of(&mut self, row: u32) -> u32 {
        self.clusters.root(row)
    }

    fn join(&mut self, pair: Pair) -> Result<(), Obstacle> {
        let roots = self.limits.stack.rows(pair).map(|row| self.clusters.root(row));
        self.obstacle(roots).map_or(Ok(()), Err)?;
        self.joined.extend((roots[0] != roots[1]).then_some(pair));
        self.merge(roots);
        Ok(())
    }

    fn obstacle(&self, [a, b]: [u32; 2]) -> Option<Obstacle> {
        if a == b {
            return None;
        }
        let differs = |(_, values): &&(Obstacle, Vec<u32>)| {
            let [ours, theirs] = [a, b].map(|root| values[root as usize]);
            ours != theirs && ours != NONE && theirs != NONE
        };
        let is_too_large = self.clusters.size(a) + self.clusters.size(b) > self.limits.most_rows;
        let shared = match [a, b].map(|root| self.marks.get(&root)) {
            [Some(ours), Some(theirs)] => ours.intersection(theirs).next().copied(),
            [Some(ours), None] => self.own_marks(b).find(|mark| ours.contains(mark)),
            [None, Some(theirs)] => self.own_marks(a).find(|mark| theirs.contains(mark)),
            [None, None] => self.own_marks(a).find(|&mark| self.own_marks(b).any(|other| other == mark)),
        };
        let shared = shared.map(|mark| mark.0);
        shared
            .or_else(|| self.agreed.iter().find(differs).map(|(obstacle, _)| *obstacle))
            .or(is_too_large.then_some(Obstacle::Size))
    }

    fn merge(&mut self, [a, b]: [u32; 2]) {
        if a == b {
            return;
        }
        self.clusters.join([a, b]);
        let root = a.min(b);
        for (_, values) in &mut self.agreed {
            values[root as usize] = values[a as usize].min(values[b as usize]);
        }
        // The smaller set goes into the larger.
        let mut both = [a, b].map(|root| (root, self.marks.remove(&root)));
        both.sort_by_key(|(_, marks)| marks.as_ref().map_or(0, BTreeSet::len));
        let mut all = BTreeSet::new();
        for (root, marks) in both.into_iter().rev() {
            match marks {
                Some(marks) if all.is_empty() => all = marks,
                Some(marks) => all.extend(marks),
                None => all.extend(self.own_marks(root)),
            }
        }
        if !all.is_empty() {
            self.marks.insert(root, all);
        }
    }

    fn own_marks(&self, row: u32) -> impl Iterator<Item = Mark> + use<'a> {
        let distinct = (0..).zip(self.limits.constraints).filter(|(_, constraint)| constraint.is_distinct);
        let own =
            distinct.map(move |(at, constraint)| (Obstacle::Column(at), constraint.values[row as usize]));
        own.filter(|mark| mark.1 != NONE)
    }

    /// The error for two rows that must be joined, and cannot be.
    fn contradiction(&mut self, rows: [u32; 2], obstacle: Obstacle, name: Namer) -> Error {
        let Limits { stack, constraints, verdicts, most_rows, .. } = self.limits;
        let chain = |ends| verdicts.chain(stack, ends, name);
        let said = chain(rows).unwrap_or_default();
        verdicts.error(match obstacle {
            Obstacle::Label(at) => {
                let ends = verdicts.pairs(false).nth(at as usize).map_or(rows, |pair| stack.rows(pair));
                let [left, right] = ends.map(name);
                let fault = chain(ends).map_or(format!("but {ENTITY} puts them in one cluster"), |chain| {
                    format!("and also that {chain}")
                });
                format!("the labels say that {left} and {right} differ, {fault}; correct one of those labels")
            }
            Obstacle::Column(at) => {
                let constraint = &constraints[at as usize];
                let [ours, theirs] = rows.map(|row| {
                    let root = self.clusters.root(row);
                    let labelled = verdicts.pairs(true).flat_map(|pair| stack.rows(pair));
                    BTreeSet::from_iter(labelled.filter(|&other| self.clusters.root(other) == root))
                });
                let mut across = ours.iter().flat_map(|&a| theirs.iter().map(move |&b| [a, b]));
                let said = across.find(|&ends| constraint.parts(ends)).and_then(chain).unwrap_or(said);
                let (fault, option) = match constraint.is_distinct {
                    true => ("the same value", DISTINCT),
                    false => ("different values", AGREE),
                };
                format!(
                    "the labels say that {said}, which puts two rows with {fault} in {} in one cluster; correct a label or a cell, or leave out {option}",
                    quoted(&constraint.column)
                )
            }
            Obstacle::Entity => format!(
                "the labels say that {said}, which joins two clusters that {ENTITY} keeps apart; correct the label, or the column of entities"
            ),
            Obstacle::Size => format!(
                "the labels say that {said}, which with the other labels makes a cluster of more than {most_rows} rows; correct a label, or raise {MAX_CLUSTER}"
            ),
        })
    }
}
