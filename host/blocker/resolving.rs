//! Takes a run's pairs through `resolve`, and says what a user should know about that.

use super::{Blocker, Stats};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::message::counted;
use crate::base::option::{MAX_CLUSTER, NULLS, ONE_TO_ONE};
use crate::engine::Run;
use crate::evaluate::Evaluation;
use crate::exec::Emit;
use crate::explain::Together;
use crate::output::{Output, Shape};
use crate::resolution::namer;
use crate::resolve::{
    Clustering, Consumer, Contest, Joining, Listing, Resolver, Roster, Stack, Supply, path, swallowing,
};

/// A job, and how its pairs become a result.
pub struct Resolving<'a> {
    blocker: &'a Blocker,
    pub shape: Shape<'a>,
    resolver: Resolver,
    notes: Vec<String>,
}

impl<'a> Resolving<'a> {
    /// Labels that cannot be obeyed are refused here, before the job is run.
    pub fn new(blocker: &'a Blocker, output: &'a Output) -> Result<Self> {
        let shape = output.shape()?;
        let mut notes = Vec::new();
        let ids = &blocker.ids;
        let resolver =
            blocker.engine.install(|| output.arranged.resolver(ids, &blocker.engine.options, &mut notes))?;
        resolver.verdicts.check_partners(
            Stack::of(ids),
            [output.one_to_one; 2],
            &ONE_TO_ONE.to_string(),
            &namer(ids),
        )?;
        if let Shape::Clusters(joining) | Shape::Deduplicated(joining) = shape {
            if joining.entities.is_some_and(|entities| entities.rows() != Stack::of(ids).all) {
                return Err(Error::input("the entities come from another table than the job's"));
            }
            joining.check(&resolver, Stack::of(ids), &namer(ids))?;
        }
        Ok(Self { blocker, shape, resolver, notes })
    }

    /// Runs the job, and passes on its pairs.
    pub fn list(&self, listing: Listing, run: &Run, consume: Consumer) -> Result<Stats> {
        let supply = Supply::of_run(run);
        let (pairs, contest) = listing.run(&self.resolver, &supply, consume)?;
        self.stats(run, supply, Some(pairs), contest.as_ref())
    }

    /// Runs the job, and puts its rows in clusters.
    pub fn cluster(&self, joining: Joining, run: &Run) -> Result<(Roster, Stats)> {
        let blocker = self.blocker;
        let supply = Supply::of_run(run);
        let clustering = joining.run(&self.resolver, &supply, &namer(&blocker.ids))?;
        let (pairs, contest) = clustering.contest.as_ref().map(|(pairs, contest)| (*pairs, contest)).unzip();
        let mut stats = self.stats(run, supply, pairs, contest)?;
        let largest = clustering.cluster_sizes().max().unwrap_or(0);
        stats.clusters = Some(clustering.cluster_sizes().count() as u64);
        stats.largest_cluster = Some(largest);
        stats.skipped_joins = clustering.skipped;
        stats.notes.extend(blocker.rules.cluster_note().filter(|_| !joining.one_to_one));
        stats.notes.extend_from_slice(&clustering.notes);
        stats.notes.extend(clustering.skipped.filter(|&skipped| skipped > 0).map(|skipped| {
            format!("skipped {} that would break a constraint or a label", counted(skipped, "join"))
        }));
        if let Some(fact) = swallowing(largest, clustering.labels.len() as u64) {
            let cause =
                blocker.explainer().cause(run.prepared, &clustering.sample_of_largest(run.prepared.encoded));
            stats.notes.push(format!(
                "{fact}{cause}; tighten the rules, pass a placeholder to {NULLS}, or set {MAX_CLUSTER}"
            ));
        }
        let stack = Stack::of(&blocker.ids);
        let members = Roster::ordered(&clustering, &self.resolver.preference, stack);
        let roster = Roster::new(members, clustering.joins, &self.resolver, stack, joining.entities);
        let is_table = matches!(self.shape, Shape::Deduplicated(_));
        Ok((if is_table { roster.into_survivors(&self.resolver) } else { roster }, stats))
    }

    /// `pairs` is the number in the result, if that is not the run's.
    fn stats(
        &self,
        run: &Run,
        supply: Supply,
        pairs: Option<u64>,
        contest: Option<&Contest>,
    ) -> Result<Stats> {
        let outcome = supply.into_outcome().ok_or_else(|| Error::failure("the job was not run"))?;
        let mut stats = Stats::new(self.blocker, run, outcome);
        stats.pairs = pairs.unwrap_or(stats.pairs);
        stats.tied_rows = contest.map(|contest| contest.tied_rows);
        stats.outbid_rows = contest.map(|contest| contest.outbid_rows);
        stats.notes.extend_from_slice(&self.notes);
        let partners = self.resolver.partners([true; 2]);
        stats
            .notes
            .extend(contest.iter().flat_map(|contest| contest.remarks(partners, &namer(&self.blocker.ids))));
        Ok(stats)
    }

    /// Runs the job and scores its result, and passes the rules' own pairs to `observe`. It also returns any clusters.
    pub fn evaluate(&self, matches: &[Pair], observe: Emit) -> Result<(Evaluation, Option<Clustering>)> {
        let Blocker { engine, rules, ids, .. } = self.blocker;
        let mut clusters = None;
        let resolve = |supply: &Supply| match self.shape {
            Shape::Pairs { listing, .. } => {
                let listing = Listing { sorted: false, unmatched: None, ..listing };
                Evaluation::finds_of_list(matches, |consume| {
                    Ok(listing.run(&self.resolver, supply, consume)?.0)
                })
            }
            Shape::Clusters(joining) | Shape::Deduplicated(joining) => {
                let clustering = clusters.insert(Joining { witness: false, ..joining }.run(
                    &self.resolver,
                    supply,
                    &namer(ids),
                )?);
                Ok(Evaluation::finds_of_clusters(matches, clustering, &engine.encoded.table_rows))
            }
        };
        let run = engine.start()?;
        let mut evaluation =
            engine.install(|| Evaluation::of_result(&run, rules, matches, observe, resolve))?;
        evaluation.notes.extend_from_slice(&self.notes);
        Ok((evaluation, clusters))
    }

    pub fn label(&self, pair: Pair) -> Option<bool> {
        self.resolver.verdicts.of(if self.blocker.ids.len() == 1 { pair.ordered() } else { pair })
    }

    /// Runs the job, and says whether two rows share a cluster, and through which pairs.
    pub fn together(&self, pair: Pair, joining: Joining) -> Result<Together> {
        let Blocker { engine, ids, .. } = self.blocker;
        let stack = Stack::of(ids);
        let run = engine.start()?;
        let joining = Joining { witness: true, ..joining };
        let Clustering { labels, joins, .. } =
            engine.install(|| joining.run(&self.resolver, &Supply::of_run(&run), &namer(ids)))?;
        let ends = stack.rows(pair);
        let label = labels[ends[Side::Left] as usize];
        if label != labels[ends[Side::Right] as usize] {
            return Ok(Together::Apart);
        }
        let within = joins.iter().filter(|join| labels[join.pair.left as usize] == label);
        let by_rows = foldhash::HashMap::from_iter(within.map(|join| (stack.rows(join.pair), join)));
        let rows = path(by_rows.keys().copied(), ends).unwrap_or_default();
        let steps = rows.windows(2).filter_map(|two| {
            let join = by_rows.get(&[two[0], two[1]]).or(by_rows.get(&[two[1], two[0]]))?;
            Some(self.blocker.explainer().step(ids, [two[0], two[1]], join))
        });
        Ok(Together::Chain(steps.collect()))
    }
}
