//! Writes a job's result: pairs or clusters, with whatever is asked for beside them.

#[cfg(feature = "arrow")]
mod batches;
mod delimited;
mod ditto;
mod fields;
mod json_lines;
#[cfg(feature = "arrow")]
mod parquet;
mod shown;
mod sort;
mod writer;

#[cfg(feature = "arrow")]
pub use batches::Batches;
pub use fields::{Fields, Source};
use shown::Shown;
pub use sort::Sorter;
pub use writer::open;

use crate::base::error::{Error, Result};
use crate::base::strings::Strings;
use crate::resolve::Entities;
use crate::table::Ids;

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
    /// The same with the label `0` after them, as Ditto's own scripts need in a `.txt` file.
    DittoText,
}

/// What to write. Start from [`Output::default`], which is the ids of each pair as CSV.
///
/// "Best first" is by the measure of [`Rules::scored_by`](crate::Rules::scored_by), if any, and then by left row and right
/// row. A missing score is worst. With such a measure, pairs are also written in that order unless they are `sorted`.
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
    /// Whether to take pairs best first, and skip any with a row that is already taken.
    pub one_to_one: bool,
    /// For clusters: joins pairs best first, and skips any that would make a cluster of more rows than this.
    pub max_cluster: Option<usize>,
    /// The rows to write too if they are in no pair, with the other id empty.
    pub unmatched: Option<Unmatched>,
    /// Whether to write the table itself, with only the first row of each cluster. [`Self::show_columns`] gives its columns.
    pub dedupe: bool,
    /// Whether Arrow results have ids in their own type, which needs `ReadOptions::keep_types`.
    #[doc(hidden)]
    pub typed_ids: bool,
    pub(crate) entities: Option<Entities>,
    pub(crate) columns: Vec<Shown>,
}

/// The rows that are written though they are in no pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unmatched {
    /// Those of the left table, as in a left join.
    Left,
    /// Those of the right table.
    Right,
    /// Those of both.
    Both,
}

/// Stands for the other row in the record of one that is unmatched.
pub const NO_ROW: u32 = u32::MAX;

impl Output {
    /// Whether its records are the members of clusters, and not pairs.
    pub(crate) fn has_members(&self) -> bool {
        self.clusters || self.dedupe
    }

    /// How many records are spelt at a time, which bounds the memory that their cells take.
    pub(crate) fn at_once(&self) -> usize {
        if self.columns.is_empty() { 1 << 14 } else { 512 }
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
            _ if self.columns.iter().any(is_foreign)
                || self.entities.as_ref().is_some_and(|entities| entities.rows() != ids[0].rows) =>
            {
                "the columns to show come from other tables than the job's"
            }
            Format::Ditto | Format::DittoText if self.columns.is_empty() => {
                "Ditto's format holds cells; name the columns to show"
            }
            Format::Ditto | Format::DittoText
                if self.witness || self.scores || self.has_members() || self.unmatched.is_some() =>
            {
                "Ditto's format holds only the cells of pairs; choose another format"
            }
            _ if self.has_members() && (self.witness || self.scores || self.unmatched.is_some()) => {
                "--witness, --scores and --unmatched describe pairs; leave out --clusters and --dedupe"
            }
            _ if self.clusters && self.dedupe => "--clusters and --dedupe are two results; ask for one",
            _ if self.dedupe && self.columns.is_empty() => {
                "a deduplicated table needs columns; name the columns to show"
            }
            _ if !self.has_members() && (self.max_cluster.is_some() || self.entities.is_some()) => {
                "--max-cluster and --entity shape clusters; add --clusters or --dedupe"
            }
            _ if self.max_cluster == Some(0) => "a cluster has at least one row; raise --max-cluster",
            _ => return Ok(()),
        };
        Err(Error::input(complaint))
    }
}
