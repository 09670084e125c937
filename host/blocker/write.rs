//! Runs a job into a writer.

use std::io::Write;
use std::sync::{Mutex, PoisonError};

use super::{Blocker, Run, Stats};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RowPair};
use crate::exec::Prepared;
use crate::output::{self, Fields, Output, Sorter, Source};
use crate::resolve::Clusters;

/// Takes a result's records, from any thread.
type Consumer<'a> = &'a (dyn Fn(&[Pair]) -> Result<()> + Sync);

impl Blocker {
    /// Runs the job and streams its result to `out`, which `name` stands for in messages.
    pub fn write(&self, output: &Output, name: &str, out: impl Write + Send) -> Result<Stats> {
        output.check(&self.ids)?;
        let run = self.start()?;
        self.write_records(run.prepared, output, name, Box::new(out), &|consume| run.records(output, consume))
    }

    /// Writes some pairs of the job's rows as [`Self::write`] would, such as the matches that it missed.
    pub fn write_pairs(
        &self,
        pairs: &[Pair],
        output: &Output,
        name: &str,
        out: impl Write + Send,
    ) -> Result<()> {
        let output = &Output { clusters: false, ..output.clone() };
        // Scores need no search.
        let tested: Vec<RowPair> =
            pairs.iter().filter(|_| output.witness).map(|&pair| self.encoded.encoded_pair(pair)).collect();
        self.inspecting(&tested, |prepared| {
            self.write_records(prepared, output, name, Box::new(out), &|consume| consume(pairs))
        })
    }

    /// Runs the job and passes its result to `sink`, from several threads, starting with an empty batch.
    #[cfg(feature = "arrow")]
    #[doc(hidden)]
    pub fn write_batches(
        &self,
        output: &Output,
        sink: impl Fn(arrow_array::RecordBatch) -> Result<()> + Sync,
    ) -> Result<Stats> {
        output.check(&self.ids)?;
        let run = self.start()?;
        let fields = self.fields(run.prepared, output);
        let batches = output::Batches::new(&fields);
        let send =
            |records: &[Pair]| sink(batches.of(records).map_err(|error| Error::writing("memory", &error))?);
        send(&[])?;
        self.install(|| run.records(output, &|records| records.chunks(output.at_once()).try_for_each(send)))
    }

    fn fields<'a>(&'a self, prepared: Prepared<'a>, output: &'a Output) -> Fields<'a> {
        Fields::new(Source { rules: &self.rules, ids: &self.ids, prepared }, output)
    }

    fn write_records<T: Send>(
        &self,
        prepared: Prepared,
        output: &Output,
        name: &str,
        out: Box<dyn Write + Send + '_>,
        produce: &(dyn Fn(Consumer) -> Result<T> + Sync),
    ) -> Result<T> {
        output.check(&self.ids)?;
        let (fields, failed) = (self.fields(prepared, output), |error| Error::writing(name, &error));
        self.install(|| {
            let writer = output::open(&fields, name, out)?;
            let result = produce(&|records| {
                records.chunks(output.at_once()).try_for_each(|records| writer.write(records)).map_err(failed)
            })?;
            writer.finish().map(|()| result).map_err(failed)
        })
    }
}

impl Run<'_> {
    /// Passes on the result's records: pairs, sorted pairs or the members of clusters.
    fn records(&self, output: &Output, consume: Consumer) -> Result<Stats> {
        if output.clusters {
            let clusters = Mutex::new(Clusters::new(self.prepared.encoded, &self.blocker.rows()));
            let stats = self.encoded_pairs(&|pairs| {
                clusters.lock().unwrap_or_else(PoisonError::into_inner).add(pairs);
                Ok(())
            })?;
            return consume(&clusters.into_inner().unwrap_or_else(PoisonError::into_inner).into_records())
                .map(|()| stats);
        }
        if !output.sorted {
            return self.pairs(&consume);
        }
        let sorter = Sorter::default();
        let stats = self.pairs(&|pairs: &[Pair]| sorter.add(pairs))?;
        sorter
            .finish(|pairs| self.blocker.options.progress.check().and_then(|()| consume(pairs)))
            .map(|()| stats)
    }
}
