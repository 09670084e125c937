//! From a run's pairs to the members of clusters, with a warning if one has swallowed much of the table.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use foldhash::HashSet;

use super::pair_sample::PrioritySample;
use super::records::Consumer;
use super::{Run, Stats};
use crate::base::error::Result;
use crate::base::ids::{Pair, RowPair, Side};
use crate::base::message::{grouped, quoted};
use crate::base::parallel::lock;
use crate::exec::Inspector;
use crate::output::Output;
use crate::resolve::{self, Clusters};

/// A cluster is too large to go unremarked if it has this many rows and this share of them all, by either entry.
const SWALLOWING: [(u64, f64); 2] = [(5, 0.5), (100, 0.05)];

/// The start of a warning, if the largest cluster is too large for so many rows.
pub fn swallowing(largest: u64, rows: u64) -> Option<String> {
    let is_too_large =
        SWALLOWING.iter().any(|&(least, share)| largest >= least && largest as f64 > share * rows as f64);
    is_too_large.then(|| format!("one cluster has {} of the {} rows", grouped(largest), grouped(rows)))
}

/// What the pairs so far have joined.
struct Joined<'a> {
    clusters: Clusters<'a>,
    /// Rows with no entity, and the entities that they pair with.
    reached: HashSet<(u32, u32)>,
    sample: PrioritySample,
}

impl super::Blocker {
    /// Runs the job, for the first row of each row's cluster.
    pub(crate) fn firsts_of_clusters(&self) -> Result<Vec<u32>> {
        Ok(self.start()?.join(&Output::default())?.1.clusters.into_firsts())
    }

    /// Runs the job, for the size of each cluster and a sample of the pairs.
    pub(crate) fn clusters(&self) -> Result<(Vec<u64>, Vec<Pair>)> {
        let run = self.start()?;
        let Joined { clusters, sample, .. } = run.join(&Output::default())?.1;
        let mut firsts = clusters.into_firsts();
        firsts.sort_unstable();
        // Within a group of duplicate rows, these are two different ones.
        let own = |pair: RowPair, side: Side| {
            let rows = self.encoded.duplicates_of(side).map(|groups| groups.rows(pair.row(side)));
            rows.map_or(pair.row(side).get(), |rows| rows[side.pick(0, rows.len() - 1)])
        };
        let pairs = sample
            .finish()
            .into_iter()
            .map(|(pair, _)| Pair { left: own(pair, Side::Left), right: own(pair, Side::Right) });
        Ok((firsts.chunk_by(u32::eq).map(|cluster| cluster.len() as u64).collect(), pairs.collect()))
    }
}

impl Run<'_> {
    /// Passes on a record for each row or, under [`Output::dedupe`], for the first of each cluster.
    pub(super) fn members(&self, output: &Output, consume: Consumer) -> Result<Stats> {
        let (mut stats, Joined { clusters, reached, sample }) = self.join(output)?;
        stats.notes.extend(self.blocker.rules.cluster_note().filter(|_| !output.one_to_one));
        let labels = match &output.entities {
            None => clusters.into_firsts(),
            Some(entities) => {
                let (labels, warning) =
                    entities.assign(clusters, reached, |row| quoted(&self.blocker.left_id(row)));
                stats.notes.extend(warning);
                labels
            }
        };
        let (mut sizes, mut firsts) = (vec![0_u32; labels.len()], Vec::new());
        for (row, &label) in (0..).zip(&labels) {
            sizes[label as usize] += 1;
            firsts.extend((sizes[label as usize] == 1).then_some(Pair { left: label, right: row }));
        }
        let largest =
            (0..).zip(&sizes).map(|(label, &size)| (size as usize, label)).max().unwrap_or_default();
        (stats.clusters, stats.largest_cluster) = (Some(firsts.len() as u64), Some(largest.0 as u64));
        if let Some(fact) = swallowing(largest.0 as u64, labels.len() as u64) {
            let first = |pair: &RowPair| {
                self.prepared
                    .encoded
                    .duplicates_of(Side::Left)
                    .map_or(pair.left.get(), |groups| groups.rows(pair.left)[0])
            };
            let within = sample
                .finish()
                .into_iter()
                .map(|(pair, _)| pair)
                .filter(|pair| labels[first(pair) as usize] == largest.1);
            stats.notes.push(format!(
                "{fact}{}; tighten the rules, pass a placeholder to --null, or set --max-cluster",
                self.cause(within)
            ));
        }
        consume(&if output.dedupe {
            firsts
        } else {
            resolve::records(&labels, sizes, output.entities.is_none())
        })
        .map(|()| stats)
    }

    fn join(&self, output: &Output) -> Result<(Stats, Joined<'_>)> {
        let (encoded, fresh) =
            (self.prepared.encoded, || Clusters::new(self.prepared.encoded, &self.blocker.rows()));
        let joined = Mutex::new(Joined {
            clusters: fresh(),
            reached: HashSet::default(),
            sample: PrioritySample::default(),
        });
        let add = |pairs: &mut dyn Iterator<Item = Pair>| {
            let Joined { clusters, reached, sample } = &mut *lock(&joined);
            for pair in pairs {
                sample.add(encoded.encoded_pair(pair), 1.0);
                match &output.entities {
                    Some(entities) => reached.extend(entities.add(pair, clusters)),
                    None => drop(clusters.join_within(pair, usize::MAX)),
                }
            }
            Ok(())
        };
        let stats = if output.one_to_one || output.max_cluster.is_some() {
            let (mut capped, most) = (fresh(), output.max_cluster.unwrap_or(usize::MAX));
            output.entities.iter().for_each(|entities| entities.join_in(&mut capped));
            self.best_first(output, |pairs| {
                add(&mut pairs.iter().copied().filter(|&pair| capped.join_within(pair, most)))
            })
        } else if output.entities.is_some() {
            self.pairs(&|pairs: &[Pair]| add(&mut pairs.iter().copied()))
        } else {
            // Duplicate rows are joined as groups, so their pairs are never listed.
            self.encoded_pairs(&|pairs| {
                let Joined { clusters, sample, .. } = &mut *lock(&joined);
                clusters.add(pairs);
                pairs.iter().for_each(|&pair| sample.add(pair, encoded.pair_weight(pair) as f64));
                self.blocker.options.progress.add_pairs(self.blocker.weight(pairs));
                Ok(())
            })
        }?;
        Ok((stats, joined.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }

    /// What joins a cluster most, given a sample of its pairs.
    fn cause(&self, pairs: impl Iterator<Item = RowPair>) -> String {
        let (mut inspector, mut by_conjunction) =
            (Inspector::new(self.prepared), BTreeMap::<usize, Vec<RowPair>>::new());
        let conjunctions = &self.prepared.encoded.bound.conjunctions;
        for pair in pairs {
            let first = conjunctions.iter().position(|conjunction| inspector.satisfies(conjunction, pair));
            first.into_iter().for_each(|first| by_conjunction.entry(first).or_default().push(pair));
        }
        by_conjunction.into_iter().max_by_key(|(_, pairs)| pairs.len()).map_or(
            String::new(),
            |(at, pairs)| {
                let (name, (values, share)) = (
                    self.blocker.rules.name(conjunctions[at].rule),
                    self.blocker.commonest(&conjunctions[at], &pairs),
                );
                format!(
                    "; rule `{name}` joins it most, and {:.0}% of those pairs have {values}",
                    100.0 * share
                )
            },
        )
    }
}
