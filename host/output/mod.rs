//! Writes a job's result: pairs or clusters, with whatever is asked for beside them.

#[cfg(feature = "arrow")]
mod batches;
mod delimited;
mod ditto;
mod fields;
mod json_lines;
#[cfg(feature = "arrow")]
mod parquet;
mod sort;
mod writer;

#[cfg(feature = "arrow")]
pub use batches::Batches;
pub use fields::{Fields, Source};
pub use sort::Sorter;
pub use writer::open;

use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::strings::Strings;
use crate::table::{Ids, Table};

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
    pub(crate) columns: Vec<Shown>,
}

/// A column whose cells are written: its index and cells in each table that has it.
#[derive(Clone, Debug)]
pub(crate) struct Shown {
    name: String,
    tables: Vec<Option<(usize, Strings)>>,
    is_named: bool,
}

impl Shown {
    fn cells(&self, ids: &[Ids], side: Side) -> Option<&Strings> {
        let (index, cells) = side.of(&self.tables).as_ref()?;
        let is_id = side.of(ids).column == Some(*index);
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
    pub(crate) fn at_once(&self) -> usize {
        if self.columns.is_empty() { 1 << 14 } else { 512 }
    }

    fn shown<'a>(&'a self, ids: &'a [Ids]) -> impl Iterator<Item = &'a Shown> {
        self.columns.iter().filter(|column| Side::BOTH.iter().any(|&side| column.cells(ids, side).is_some()))
    }

    /// Whether these settings suit each other, and a job with these tables' ids.
    pub(crate) fn check(&self, ids: &[Ids]) -> Result<()> {
        let is_foreign = |column: &Shown| {
            let differs = |(cells, ids): (&Option<(usize, Strings)>, &Ids)| {
                cells.as_ref().is_some_and(|(_, cells)| cells.len() != ids.rows)
            };
            column.tables.len() != ids.len() || column.tables.iter().zip(ids).any(differs)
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
