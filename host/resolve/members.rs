//! A result of clusters: joins a run's pairs, and lists the members of each cluster.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use foldhash::HashSet;

use super::clusters::Clusters;
use super::listing::best_first;
use super::{Entities, Member};
use crate::base::error::Result;
use crate::base::ids::{Pair, RowPair, Side};
use crate::base::message::grouped;
use crate::base::parallel::lock;
use crate::encode::Encoded;
use crate::engine::{Outcome, Run};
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
}

/// Joins pairs as they come, from any thread.
pub struct Joiner<'a> {
    encoded: &'a Encoded,
    entities: Option<&'a Entities>,
    state: Mutex<Joined<'a>>,
}

struct Joined<'a> {
    clusters: Clusters<'a>,
    /// Rows with no entity, and the entities that they pair with.
    reached: HashSet<(u32, u32)>,
    sample: PairSample,
}

/// Every row with its cluster.
#[derive(Clone)]
pub struct Clustering {
    /// For each row, the first row of its cluster, or else its entity.
    pub labels: Vec<u32>,
    /// The rows that have each label.
    pub sizes: Vec<u32>,
    /// Some of the pairs that were joined.
    pub sample: Vec<RowPair>,
    /// A warning, if new rows bridge entities.
    pub bridges: Option<String>,
}

impl<'a> Joining<'a> {
    /// Runs the job, and joins its pairs.
    pub fn run(self, run: &Run<'a>) -> Result<(Outcome, Joiner<'a>)> {
        let encoded = run.prepared.encoded;
        let joiner = Joiner { entities: self.entities, ..Joiner::new(encoded) };
        let outcome = if self.one_to_one || self.max_cluster.is_some() {
            let most = self.max_cluster.map_or(usize::MAX, usize::from);
            let mut capped = Clusters::new(encoded);
            self.entities.iter().for_each(|entities| entities.join_in(&mut capped));
            best_first(run, self.one_to_one, |pairs| {
                joiner.add_rows(pairs.iter().copied().filter(|&pair| capped.join_within(pair, most)))
            })
        } else if self.entities.is_some() {
            run.pairs(&|pairs: &[Pair]| joiner.add_rows(pairs.iter().copied()))
        } else {
            run.encoded_pairs(&|pairs| joiner.add(pairs))
        }?;
        Ok((outcome, joiner))
    }
}

impl<'a> Joiner<'a> {
    pub fn new(encoded: &'a Encoded) -> Self {
        let joined = Joined {
            clusters: Clusters::new(encoded),
            reached: HashSet::default(),
            sample: PairSample::default(),
        };
        Self { encoded, entities: None, state: Mutex::new(joined) }
    }

    /// Joins pairs of encoded rows. Duplicate rows are joined as groups, so their pairs are never listed.
    pub fn add(&self, pairs: &[RowPair]) -> Result<()> {
        let Joined { clusters, sample, .. } = &mut *lock(&self.state);
        clusters.add(pairs);
        pairs.iter().for_each(|&pair| sample.add(pair, self.encoded.pair_weight(pair) as f64));
        Ok(())
    }

    fn add_rows(&self, pairs: impl Iterator<Item = Pair>) -> Result<()> {
        let Joined { clusters, reached, sample } = &mut *lock(&self.state);
        for pair in pairs {
            sample.add(self.encoded.encoded_pair(pair), 1.0);
            match self.entities {
                Some(entities) => reached.extend(entities.add(pair, clusters)),
                None => drop(clusters.join_within(pair, usize::MAX)),
            }
        }
        Ok(())
    }

    /// `name` gives a row's name, for the warning about bridges.
    pub fn finish(self, name: impl Fn(u32) -> String) -> Clustering {
        let Joined { clusters, reached, sample } =
            self.state.into_inner().unwrap_or_else(PoisonError::into_inner);
        let (labels, bridges) = match self.entities {
            None => (clusters.into_firsts(), None),
            Some(entities) => entities.assign(clusters, reached, name),
        };
        let sample = sample.finish().into_iter().map(|(pair, _)| pair).collect();
        Clustering { sample, bridges, ..Clustering::of_labels(labels) }
    }
}

impl Clustering {
    pub(super) fn of_labels(labels: Vec<u32>) -> Self {
        let mut sizes = vec![0; labels.len()];
        labels.iter().for_each(|&label| sizes[label as usize] += 1);
        Self { labels, sizes, sample: Vec::new(), bridges: None }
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

    /// The first row of each cluster, in the order of the rows.
    pub fn first_members(&self) -> Vec<Member> {
        let mut is_seen = vec![false; self.labels.len()];
        let members = (0..).zip(&self.labels).map(|(row, &cluster)| Member { cluster, row });
        members.filter(|member| !std::mem::replace(&mut is_seen[member.cluster as usize], true)).collect()
    }

    /// Every row, cluster by cluster. If it `renumbers`, the clusters count from 1.
    pub fn members(self, renumbers: bool) -> Vec<Member> {
        let mut next = self.sizes;
        let mut end = 0;
        next.iter_mut().for_each(|size| (*size, end) = (end, end + *size));
        let mut members = vec![Member::default(); self.labels.len()];
        for (row, cluster) in (0..).zip(self.labels) {
            members[next[cluster as usize] as usize] = Member { cluster, row };
            next[cluster as usize] += 1;
        }
        let clusters = members.chunk_by_mut(|a, b| a.cluster == b.cluster).take_while(|_| renumbers);
        (1..)
            .zip(clusters)
            .for_each(|(number, cluster)| cluster.iter_mut().for_each(|member| member.cluster = number));
        members
    }
}
