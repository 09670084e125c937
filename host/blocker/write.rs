//! Takes a run's pairs through `resolve` and into a writer.

use std::io::Write;

use super::{Blocker, Stats};
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::option::{MAX_CLUSTER, NULLS};
use crate::engine::Run;
use crate::exec::Prepared;
use crate::output::{self, Fields, Layout, Output, Shape, Source};
use crate::resolve::{Consumer, Records, swallowing};

/// A job, and the result that it is to write.
pub struct Writing<'a> {
    blocker: &'a Blocker,
    pub layout: Layout<'a>,
}

impl<'a> Writing<'a> {
    pub fn new(blocker: &'a Blocker, output: &'a Output) -> Result<Self> {
        Ok(Self { blocker, layout: blocker.engine.install(|| output.layout(&blocker.ids))? })
    }

    /// Runs the job, and passes on the records of its result.
    pub fn resolve(&self, run: &Run, consume: Consumer) -> Result<Stats> {
        let blocker = self.blocker;
        let joining = match self.layout.shape {
            Shape::Pairs { listing, .. } => return Ok(Stats::new(blocker, run, listing.run(run, consume)?)),
            Shape::Clusters(joining) | Shape::Deduplicated(joining) => joining,
        };
        let (outcome, joiner) = joining.run(run)?;
        let mut clustering = joiner.finish(|row| quoted(&blocker.left_id(row)));
        let mut stats = Stats::new(blocker, run, outcome);
        let largest = clustering.cluster_sizes().max().unwrap_or(0);
        stats.clusters = Some(clustering.cluster_sizes().count() as u64);
        stats.largest_cluster = Some(largest);
        stats.notes.extend(blocker.rules.cluster_note().filter(|_| !joining.one_to_one));
        stats.notes.extend(clustering.bridges.take());
        if let Some(fact) = swallowing(largest, clustering.labels.len() as u64) {
            let cause =
                blocker.explainer().cause(run.prepared, &clustering.sample_of_largest(run.prepared.encoded));
            stats.notes.push(format!(
                "{fact}{cause}; tighten the rules, pass a placeholder to {NULLS}, or set {MAX_CLUSTER}"
            ));
        }
        let members = match self.layout.shape {
            Shape::Deduplicated(_) => clustering.first_members(),
            _ => clustering.members(joining.entities.is_none()),
        };
        consume(Records::Members(&members)).map(|()| stats)
    }

    /// Writes the records that `produce` gives to `out`, which `name` stands for in messages.
    pub fn to_file<T: Send>(
        &self,
        prepared: Prepared,
        name: &str,
        out: Box<dyn Write + Send + '_>,
        produce: impl FnOnce(Consumer) -> Result<T> + Send,
    ) -> Result<T> {
        let fields = self.fields(prepared);
        let failed = |error| Error::writing(name, error);
        self.blocker.engine.install(|| {
            let writer = output::open(&fields, name, out)?;
            let result = produce(&|records| writer.write(records).map_err(failed))?;
            writer.finish().map(|()| result).map_err(failed)
        })
    }

    /// Passes the records that `produce` gives to `sink`, starting with an empty batch.
    #[cfg(feature = "arrow")]
    pub fn to_batches<T: Send>(
        &self,
        prepared: Prepared,
        sink: &(dyn Fn(arrow_array::RecordBatch) -> Result<()> + Sync),
        produce: impl FnOnce(Consumer) -> Result<T> + Send,
    ) -> Result<T> {
        let fields = self.fields(prepared);
        let batches = output::Batches::new(&fields);
        let send =
            |records: Records| sink(batches.of(records).map_err(|error| Error::writing("memory", error))?);
        send(Records::Pairs(&[]))?;
        let at_once = self.layout.at_once();
        self.blocker.engine.install(|| produce(&|records| records.batches(at_once).try_for_each(send)))
    }

    fn fields<'b>(&'b self, prepared: Prepared<'b>) -> Fields<'b> {
        Fields::new(Source { rules: &self.blocker.rules, ids: &self.blocker.ids, prepared }, &self.layout)
    }
}
