//! Joins a run's pairs into clusters.
//!
//! Without constraints a cluster is a connected component, and pairs are joined as they come. With them, pairs are joined from
//! best to worst. That order only matters in a component that breaks a constraint, so only those are scored and joined again.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use foldhash::HashSet;

use super::clusters::Clusters;
use super::constraints::{Limits, Merger};
use super::sort::Sorter;
use super::{Contest, Entities, Join, Namer, Resolver, Stack, Supply, Verdicts};
use crate::base::error::Result;
use crate::base::ids::{Pair, RowId, RowPair, Side};
use crate::base::message::grouped;
use crate::base::option::ENTITY;
use crate::base::parallel::{self, lock};
use crate::encode::Encoded;
use crate::plan::sample::PairSample;

/// A cluster earns a warning if it has at least so many rows, and over this share of them all, by either entry.
const SWALLOWING: [(u64, f64); 2] = [(5, 0.5), (100, 0.05)];

/// The first part of a warning, if the largest cluster holds a suspicious share of the rows.
pub fn swallowing(largest: u64, rows: u64) -> Option<String> {
    let is_too_large =
        SWALLOWING.iter().any(|&(least, share)| largest >= least && largest as f64 > share * rows as f64);
    is_too_large.then(|| format!("one cluster has {} of the {} rows", grouped(largest), grouped(rows)))
}

/// How pairs are joined into clusters. [`Output`](crate::Output) describes each field.
#[derive(Clone, Copy, Default)]
pub struct Joining<'a> {
    pub one_to_one: bool,
    pub max_cluster: Option<NonZeroUsize>,
    pub entities: Option<&'a Entities>,
    pub witness: bool,
}

/// Joins pairs as they come, from any thread.
pub struct Joiner<'a> {
    encoded: &'a Encoded,
    entities: Option<&'a Entities>,
    state: Mutex<Joined>,
}

struct Joined {
    clusters: Clusters,
    /// Rows with no entity, and the entities that they pair with.
    reached: HashSet<(u32, u32)>,
    sample: PairSample,
}

/// Every row with its cluster.
#[derive(Default)]
pub struct Clustering {
    /// For each row, the first row of its cluster, or else its entity.
    pub labels: Vec<u32>,
    /// The rows that have each label.
    pub sizes: Vec<u32>,
    /// Some of the pairs that were joined.
    pub sample: Vec<RowPair>,
    /// If witnesses were asked for, the pairs that joined two clusters. They make a tree in each.
    pub joins: Vec<Join>,
    /// The pairs that were not joined because of a constraint, if there is one.
    pub skipped: Option<u64>,
    /// Under `one_to_one`, the number of pairs that were taken, and how rows competed.
    pub contest: Option<(u64, Contest)>,
    /// Warnings about stored entities.
    pub notes: Vec<String>,
}

impl<'a> Joining<'a> {
    fn limits(self, resolver: &'a Resolver, stack: Stack) -> Limits<'a> {
        Limits {
            stack,
            most_rows: self.max_cluster.map_or(usize::MAX, usize::from),
            constraints: &resolver.constraints,
            verdicts: &resolver.verdicts,
            entities: self.entities,
        }
    }

    /// Refuses labels that contradict each other or a constraint, before any pair is looked for.
    pub fn check(self, resolver: &Resolver, stack: Stack, name: Namer) -> Result<()> {
        match resolver.verdicts.labelled.is_empty() {
            true => Ok(()),
            false => Merger::new(self.limits(resolver, stack), name).map(drop),
        }
    }

    pub fn run(self, resolver: &Resolver, supply: &Supply, name: Namer) -> Result<Clustering> {
        let encoded = supply.encoded();
        let limits = self.limits(resolver, Stack::new(&encoded.table_rows));
        let verdicts = &resolver.verdicts;
        let joiner = Joiner { entities: self.entities, ..Joiner::new(encoded) };
        joiner.add_rows(verdicts.pairs(true))?;
        let has_entities = self.entities.is_some();
        let needs_order = self.one_to_one
            || self.witness
            || limits.can_stop_a_join()
            || (has_entities && !verdicts.labelled.is_empty());
        if !needs_order {
            match has_entities {
                true => supply.pairs(&|pairs: &[Pair]| joiner.add_rows(pairs.iter().copied())),
                false => supply.encoded_pairs(&|pairs| joiner.add(pairs)),
            }?;
            return Ok(joiner.finish(name));
        }
        let mut merger = Merger::new(limits, name)?;
        let mut clustering = match self.one_to_one || has_entities {
            true => self.all_in_order(resolver, supply, joiner, &mut merger, name),
            false => self.broken_in_order(limits, supply, joiner, &mut merger),
        }?;
        clustering.skipped = limits.can_stop_a_join().then_some(merger.skipped);
        clustering.notes.extend(merger.inherits_fault.then(|| {
            format!("some clusters that {ENTITY} gives already break a constraint, and their old rows stay together")
        }));
        if self.witness {
            // A row that bridges two entities is only in one of them.
            let label = |row: u32| clustering.labels[row as usize];
            merger.joined.retain(|&pair| label(pair.left) == label(limits.stack.rows(pair)[Side::Right]));
            clustering.joins = supply.joins(&merger.joined, |pair| verdicts.of(pair).is_some());
        }
        Ok(clustering)
    }

    fn all_in_order(
        self,
        resolver: &Resolver,
        supply: &Supply,
        joiner: Joiner,
        merger: &mut Merger,
        name: Namer,
    ) -> Result<Clustering> {
        // The merger obeys the labels. They only need to be known here if they take up a row's one partner.
        let no_verdicts = Verdicts::default();
        let verdicts = if self.one_to_one { &resolver.verdicts } else { &no_verdicts };
        let matches = Vec::from_iter(verdicts.pairs(true));
        let mut taken = 0;
        let contest =
            resolver.partners([self.one_to_one; 2]).choose(supply, (verdicts, &matches), |pairs| {
                taken += pairs.len() as u64;
                joiner.add_rows(pairs.iter().copied().filter(|&pair| merger.offer(pair)))
            })?;
        Ok(Clustering { contest: self.one_to_one.then_some((taken, contest)), ..joiner.finish(name) })
    }

    fn broken_in_order(
        self,
        limits: Limits,
        supply: &Supply,
        joiner: Joiner,
        merger: &mut Merger,
    ) -> Result<Clustering> {
        let encoded = supply.encoded();
        let stored = Sorter::<u64>::new();
        supply.encoded_pairs(&|pairs| {
            joiner.add(pairs)?;
            stored.add(pairs.iter().map(|pair| (0, Pair { left: pair.left.get(), right: pair.right.get() })))
        })?;
        let Clustering { mut labels, sizes, sample, .. } = joiner.finish(&|_| String::new());
        let is_broken = limits.broken_by(&labels, &sizes);
        let sorter = Sorter::<u128>::new();
        let add = |pairs: &[Pair]| sorter.add(supply.placed(pairs.iter().copied()));
        stored.finish(|pairs| {
            parallel::try_each(pairs.chunks(1 << 10), |pairs| {
                let pairs = pairs
                    .iter()
                    .map(|pair| RowPair { left: RowId::new(pair.left), right: RowId::new(pair.right) });
                let (broken, sound): (Vec<_>, Vec<_>) = pairs
                    .partition(|&pair| is_broken[labels[encoded.table_pair(pair).left as usize] as usize]);
                if self.witness {
                    add(&Vec::from_iter(sound.into_iter().flat_map(|pair| spanning(encoded, pair))))?;
                }
                supply.expand(&broken, &add)
            })
        })?;
        sorter.finish(|pairs| {
            pairs.iter().for_each(|&pair| _ = merger.offer(pair));
            supply.progress.check()
        })?;
        for (row, label) in (0..).zip(&mut labels).filter(|(_, label)| is_broken[**label as usize]) {
            *label = merger.first_of(row);
        }
        Ok(Clustering { sample, ..Clustering::of_labels(labels) })
    }
}

/// Of the pairs of two groups of duplicate rows, those with the first row of either. They come before the others, and connect all.
fn spanning(encoded: &Encoded, pair: RowPair) -> Vec<Pair> {
    let own = Side::BOTH.map(|side| [pair.row(side).get()]);
    let [left, right] = Side::BOTH
        .map(|side| encoded.duplicates_of(side).map_or(&own[side][..], |groups| groups.rows(pair.row(side))));
    let all = (left.iter().map(|&left| Pair { left, right: right[0] }))
        .chain(right[1..].iter().map(|&right| Pair { left: left[0], right }));
    match encoded.one_table {
        true => all.filter(|pair| pair.left != pair.right).map(Pair::ordered).collect(),
        false => all.collect(),
    }
}

impl<'a> Joiner<'a> {
    pub fn new(encoded: &'a Encoded) -> Self {
        let joined = Joined {
            clusters: Clusters::new(encoded.table_rows.iter().sum()),
            reached: HashSet::default(),
            sample: PairSample::default(),
        };
        Self { encoded, entities: None, state: Mutex::new(joined) }
    }

    /// Joins pairs of encoded rows. Duplicate rows are joined as groups, so their pairs are never listed.
    pub fn add(&self, pairs: &[RowPair]) -> Result<()> {
        let Joined { clusters, sample, .. } = &mut *lock(&self.state);
        clusters.add(self.encoded, pairs);
        pairs.iter().for_each(|&pair| sample.add(pair, self.encoded.pair_weight(pair) as f64));
        Ok(())
    }

    pub fn add_rows(&self, pairs: impl Iterator<Item = Pair>) -> Result<()> {
        let Joined { clusters, reached, sample } = &mut *lock(&self.state);
        let stack = Stack::new(&self.encoded.table_rows);
        for pair in pairs {
            sample.add(self.encoded.encoded_pair(pair), 1.0);
            match self.entities {
                Some(entities) => reached.extend(entities.add(pair, clusters)),
                None => clusters.join(stack.rows(pair)),
            }
        }
        Ok(())
    }

    /// `name` is for the warning about rows that bridge entities.
    pub fn finish(self, name: Namer) -> Clustering {
        let Joined { clusters, reached, sample } =
            self.state.into_inner().unwrap_or_else(PoisonError::into_inner);
        let (labels, bridges) = match self.entities {
            None => (clusters.into_firsts(), None),
            Some(entities) => entities.assign(clusters, reached, name),
        };
        let sample = sample.finish().into_iter().map(|(pair, _)| pair).collect();
        Clustering { sample, notes: Vec::from_iter(bridges), ..Clustering::of_labels(labels) }
    }
}

impl Clustering {
    fn of_labels(labels: Vec<u32>) -> Self {
        let mut sizes = vec![0; labels.len()];
        labels.iter().for_each(|&label| sizes[label as usize] += 1);
        Self { labels, sizes, ..Self::default() }
    }

    /// The size of each cluster.
    pub fn cluster_sizes(&self) -> impl Iterator<Item = u64> {
        self.sizes.iter().filter(|&&size| size > 0).map(|&size| size.into())
    }

    /// The pairs of the sample that are in the largest cluster.
    pub fn sample_of_largest(&self, encoded: &Encoded) -> Vec<RowPair> {
        let largest = (0..self.sizes.len()).max_by_key(|&label| self.sizes[label]);
        let label = |pair: &RowPair| self.labels[encoded.table_pair(*pair).row(Side::Left) as usize] as usize;
        self.sample.iter().copied().filter(|pair| Some(label(pair)) == largest).collect()
    }
}
