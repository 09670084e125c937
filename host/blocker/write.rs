//! Runs a job into a writer.

use std::io::Write;
use std::sync::Mutex;

use super::records::Consumer;
use super::{Blocker, Stats};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RowPair};
use crate::base::parallel::lock;
use crate::exec::Prepared;
use crate::output::{self, Fields, Output, Source};

impl Blocker {
    /// Runs the job and streams its result to `out`, which `name` stands for in messages.
    pub fn write(&self, output: &Output, name: &str, out: impl Write + Send) -> Result<Stats> {
        output.check(&self.ids)?;
        let run = self.start()?;
        self.write_records(run.prepared, output, name, Box::new(out), |consume| run.records(output, consume))
    }

    /// As [`Self::write`], and writes the pairs' ids to `ids` as CSV, in the same order. A matcher's verdicts on a
    /// format that has no ids can then be joined back by position.
    pub fn write_with_ids(
        &self,
        output: &Output,
        (name, out): (&str, impl Write + Send),
        (ids_name, ids): (&str, impl Write + Send),
    ) -> Result<Stats> {
        output.check(&self.ids)?;
        if output.has_members() {
            return Err(Error::input("--ids lists pairs; leave out --clusters and --dedupe"));
        }
        let (run, bare, in_step) =
            (self.start()?, Output { unmatched: output.unmatched, ..Output::default() }, Mutex::new(()));
        self.write_records(run.prepared, &bare, ids_name, Box::new(ids), |write_ids| {
            self.write_records(run.prepared, output, name, Box::new(out), |write| {
                run.records(output, &|records| {
                    records.chunks(output.at_once()).try_for_each(|records| {
                        let _turn = lock(&in_step);
                        write(records).and_then(|()| write_ids(records))
                    })
                })
            })
        })
    }

    /// Writes some pairs of the job's rows as [`Self::write`] would, such as the matches that it missed.
    pub fn write_pairs(
        &self,
        pairs: &[Pair],
        output: &Output,
        name: &str,
        out: impl Write + Send,
    ) -> Result<()> {
        let output =
            &Output { clusters: false, dedupe: false, max_cluster: None, entities: None, ..output.clone() };
        // Scores need no search.
        let tested: Vec<RowPair> =
            pairs.iter().filter(|_| output.witness).map(|&pair| self.encoded.encoded_pair(pair)).collect();
        self.inspecting(&tested, |prepared| {
            self.write_records(prepared, output, name, Box::new(out), |consume| consume(pairs))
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
        produce: impl FnOnce(Consumer) -> Result<T> + Send,
    ) -> Result<T> {
        output.check(&self.ids)?;
        let (fields, failed) = (self.fields(prepared, output), |error| Error::writing(name, &error));
        self.install(|| {
            let writer = output::open(&fields, name, out)?;
            let result = produce(&|records| writer.write(records).map_err(failed))?;
            writer.finish().map(|()| result).map_err(failed)
        })
    }
}
