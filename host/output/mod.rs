//! Writes a job's result: pairs or clusters, with whatever is asked for beside them.

#[cfg(feature = "arrow")]
mod batches;
mod clusters;
mod fields;
#[cfg(feature = "arrow")]
mod parquet;
mod sort;
mod text;

use std::io::{BufWriter, Write};
use std::sync::{Mutex, PoisonError};

use fields::Fields;

use crate::backend::Pair;
use crate::blocker::Blocker;
use crate::error::{Error, Result};
use crate::report::Stats;
use crate::strings::Strings;
use crate::table::Table;

/// The file format of a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Comma-separated, with a header.
    #[default]
    Csv,
    /// Tab-separated, with a header, and quoted as CSV is.
    Tsv,
    /// One JSON object to a line.
    JsonLines,
    /// Parquet, which needs the `arrow` feature.
    Parquet,
    /// The input lines of the Ditto matcher. They hold cells alone: see [`Output::show_columns`].
    Ditto,
}

/// What to write. Start from [`Output::default`], which is the ids of each pair as CSV.
#[derive(Clone, Debug, Default)]
pub struct Output {
    /// The file format.
    pub format: Format,
    /// Whether to order pairs by left row, then right row.
    pub sorted: bool,
    /// Whether to add the column `rule`: the first rule that holds.
    pub witness: bool,
    /// Whether to add the value of each similarity.
    pub scores: bool,
    /// Whether to write each row's connected component, and not pairs.
    pub clusters: bool,
    /// Whether to put `'` before CSV cells that a spreadsheet would run as formulas.
    pub defuse_formulas: bool,
    columns: Vec<Shown>,
}

/// A column whose cells are written: its index and cells in each table that has it.
#[derive(Clone, Debug)]
struct Shown {
    name: String,
    tables: Vec<Option<(usize, Strings)>>,
    is_named: bool,
}

impl Shown {
    fn cells(&self, blocker: &Blocker, right: bool) -> Option<&Strings> {
        let (index, cells) = self.tables[usize::from(right).min(self.tables.len() - 1)].as_ref()?;
        let is_id = blocker.ids_of(right).column.as_ref().is_some_and(|(id, _)| id == index);
        (self.is_named || !is_id).then_some(cells)
    }
}

impl Output {
    /// Writes the cells of these columns, or with `None` of all but the ids. The tables must be the
    /// job's, and each name must be in at least one.
    pub fn show_columns(
        &mut self,
        left: &Table,
        right: Option<&Table>,
        names: Option<&[String]>,
    ) -> Result<()> {
        let tables: Vec<&Table> = [left].into_iter().chain(right).collect();
        let all: Vec<String> = tables
            .iter()
            .flat_map(|table| table.headers())
            .filter(|name| !name.is_empty())
            .cloned()
            .collect();
        let mut taken = Vec::new();
        for name in names.unwrap_or(&all) {
            let found: Vec<_> = tables.iter().map(|table| table.find(name)).collect();
            let Some(name) = tables
                .iter()
                .zip(&found)
                .find_map(|(table, index)| Some(&table.headers()[*index.as_ref().ok()?]))
            else {
                return Err(Error::input(found[0].clone().err().unwrap_or_default()));
            };
            let indexes: Vec<Option<usize>> = found.into_iter().map(Result::ok).collect();
            if !taken.contains(&indexes) {
                let cells = |(table, index): (&&Table, &Option<usize>)| {
                    index.map(|index| Ok((index, table.column(index)?.joined()))).transpose()
                };
                let tables = tables.iter().zip(&indexes).map(cells).collect::<Result<_>>()?;
                self.columns.push(Shown { name: name.clone(), tables, is_named: names.is_some() });
                taken.push(indexes);
            }
        }
        Ok(())
    }

    /// How many records are spelt at a time, which bounds the memory that their cells take.
    fn at_once(&self) -> usize {
        if self.columns.is_empty() { 1 << 14 } else { 512 }
    }

    fn shown<'a>(&'a self, blocker: &'a Blocker) -> impl Iterator<Item = &'a Shown> {
        self.columns
            .iter()
            .filter(|column| column.cells(blocker, false).or(column.cells(blocker, true)).is_some())
    }

    fn check(&self, blocker: &Blocker) -> Result<()> {
        let is_foreign = |column: &Shown| {
            let differs = |(cells, table): (&Option<(usize, Strings)>, &Table)| {
                cells.as_ref().is_some_and(|(_, cells)| cells.len() != table.rows())
            };
            column.tables.len() != blocker.tables.len()
                || column.tables.iter().zip(&blocker.tables).any(differs)
        };
        let complaint = match self.format {
            _ if self.columns.iter().any(is_foreign) => {
                "the columns to show come from other tables than the job's"
            }
            Format::Ditto if self.columns.is_empty() => {
                "Ditto's format holds cells; name the columns to show"
            }
            Format::Ditto if self.witness || self.scores || self.clusters => {
                "Ditto's format has no place for --witness, --scores or --clusters; choose another format"
            }
            _ if self.clusters && (self.witness || self.scores) => {
                "--witness and --scores describe pairs; leave out --clusters"
            }
            _ => return Ok(()),
        };
        Err(Error::input(complaint))
    }
}

type Consumer<'a> = &'a (dyn Fn(&[Pair]) -> Result<()> + Sync);

impl Blocker {
    /// Runs the job and streams its result to `out`, which `name` stands for in messages.
    pub fn write(&self, output: &Output, name: &str, out: impl Write + Send) -> Result<Stats> {
        self.write_records(output, name, out, |consume| self.produce(output, consume))
    }

    /// Runs the job and passes its result to `sink`, from several threads, starting with an empty batch.
    #[cfg(feature = "arrow")]
    #[doc(hidden)]
    pub fn write_batches(
        &self,
        output: &Output,
        sink: impl Fn(arrow_array::RecordBatch) -> Result<()> + Sync,
    ) -> Result<Stats> {
        output.check(self)?;
        let fields = Fields::new(self, output);
        let batches = batches::Batches::new(&fields);
        let send =
            |records: &[Pair]| sink(batches.of(records).map_err(|error| Error::writing("memory", &error))?);
        send(&[])?;
        self.install(|| self.produce(output, &|records| records.chunks(output.at_once()).try_for_each(send)))
    }

    fn produce(&self, output: &Output, consume: Consumer) -> Result<Stats> {
        if output.clusters {
            let (records, stats) = clusters::find(self)?;
            return consume(&records).map(|()| stats);
        }
        if !output.sorted {
            return self.run(&consume);
        }
        let sorter = sort::Sorter::new(sort::RUN);
        let stats = self.run(&|pairs: &[Pair]| sorter.add(pairs))?;
        sorter.finish(|pairs| self.options.progress.check().and_then(|()| consume(pairs))).map(|()| stats)
    }

    /// Writes some pairs of the job's rows as [`Self::write`] would, such as the matches that it missed.
    pub fn write_pairs(
        &self,
        pairs: &[Pair],
        output: &Output,
        name: &str,
        out: impl Write + Send,
    ) -> Result<()> {
        self.write_records(&Output { clusters: false, ..output.clone() }, name, out, |consume| consume(pairs))
    }

    fn write_records<T: Send>(
        &self,
        output: &Output,
        name: &str,
        out: impl Write + Send,
        produce: impl FnOnce(Consumer) -> Result<T> + Send,
    ) -> Result<T> {
        output.check(self)?;
        let (fields, failed) =
            (Fields::new(self, output), |error: std::io::Error| Error::writing(name, &error));
        let at_once = output.at_once();
        self.install(|| match output.format {
            #[cfg(feature = "arrow")]
            Format::Parquet => {
                let batches = batches::Batches::new(&fields);
                let writer = parquet::Writer::new(batches.schema.clone(), out).map_err(failed)?;
                let result = produce(&|records| {
                    records
                        .chunks(at_once)
                        .try_for_each(|records| writer.write(&batches.of(records)?))
                        .map_err(failed)
                })?;
                writer.finish().map(|()| result).map_err(failed)
            }
            #[cfg(not(feature = "arrow"))]
            Format::Parquet => {
                Err(Error::input("this build cannot write Parquet; build it with the `arrow` feature"))
            }
            _ => {
                let (speller, out) =
                    (text::Speller::new(&fields, output), Mutex::new(BufWriter::with_capacity(1 << 16, out)));
                let lock = || out.lock().unwrap_or_else(PoisonError::into_inner);
                let put = |bytes: Vec<u8>| lock().write_all(&bytes).map_err(failed);
                put(speller.header())?;
                let result = produce(&|records| {
                    records.chunks(at_once).try_for_each(|records| put(speller.spell(records)))
                })?;
                lock().flush().map(|()| result).map_err(failed)
            }
        })
    }
}
