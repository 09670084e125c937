//! Passes the records of a result to a writer.

use std::io::Write;

use super::resolving::Resolving;
use super::{Blocker, Stats};
use crate::base::error::{Error, Result};
use crate::engine::Run;
use crate::exec::Prepared;
use crate::output::{self, Fields, Layout, Output, Shape, Source};
use crate::resolve::{Consumer, Records, Roster};
use crate::rules::Rules;

/// A job, and the result that it is to write.
pub struct Writing<'a> {
    blocker: &'a Blocker,
    /// The rules that a witness names.
    pub rules: &'a Rules,
    pub layout: Layout<'a>,
    /// Empty unless the result has clusters.
    pub roster: Roster,
}

/// Passes on the records of a run's result.
pub type Produce<'a> = Box<dyn FnOnce(Consumer) -> Result<Stats> + Send + 'a>;

impl<'a> Writing<'a> {
    pub fn new(blocker: &'a Blocker, output: &'a Output) -> Result<Self> {
        let layout = blocker.engine.install(|| output.layout(&blocker.ids))?;
        Ok(Self { blocker, rules: &blocker.rules, layout, roster: Roster::default() })
    }

    /// Starts the job, and calls `deliver` to write it. Pairs are streamed, but clusters are complete before any is written.
    pub fn run(
        blocker: &'a Blocker,
        output: &'a Output,
        deliver: impl FnOnce(&Writing, &Run, Produce) -> Result<Stats>,
    ) -> Result<Stats> {
        let mut writing = Self::new(blocker, output)?;
        let resolving = Resolving::new(blocker, output)?;
        let run = blocker.engine.start()?;
        match resolving.shape {
            Shape::Pairs { listing, .. } => {
                deliver(&writing, &run, Box::new(|consume| resolving.list(listing, &run, consume)))
            }
            Shape::Clusters(joining) | Shape::Deduplicated(joining) => {
                let stats;
                (writing.roster, stats) = blocker.engine.install(|| resolving.cluster(joining, &run))?;
                let members = Records::Members(&writing.roster.members);
                deliver(&writing, &run, Box::new(move |consume| consume(members).map(|()| stats)))
            }
        }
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
        Fields::new(
            Source { rules: self.rules, ids: &self.blocker.ids, prepared, roster: &self.roster },
            &self.layout,
        )
    }
}
