//! Writes a job's result: pairs or clusters, with whatever is asked for beside them.

#[cfg(feature = "arrow")]
mod batches;
mod delimited;
mod ditto;
mod fields;
mod json_lines;
mod layout;
#[cfg(feature = "arrow")]
mod parquet;
mod scores;
#[cfg(feature = "xlsx")]
mod sheet;
mod shown;
#[cfg(feature = "xlsx")]
mod workbook;
mod writer;

use std::sync::Arc;

#[cfg(feature = "arrow")]
pub use batches::Batches;
pub use fields::{Datum, Fields, Source};
pub use layout::{Layout, Shape};
pub use scores::ScoreColumn;
use shown::Shown;
#[cfg(feature = "xlsx")]
pub use workbook::workbook_of_table;
pub use writer::open;

use crate::base::ids::Pair;
use crate::resolution::Arranged;
use crate::resolve::{Entities, Unmatched};

pub type Probabilities = foldhash::HashMap<Pair, f64>;

/// The file format of a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Format {
    /// Comma-separated, with a header.
    #[default]
    Csv,
    /// Tab-separated, with a header, and quoted as CSV is.
    Tsv,
    /// One JSON object to a line.
    #[value(name = "jsonl")]
    JsonLines,
    /// Parquet, in a build with the arrow feature.
    Parquet,
    /// The input lines of the Ditto matcher. They hold cells alone, and no ids.
    Ditto,
    /// The same with the label `0` after them, as Ditto's own scripts need in a `.txt` file.
    #[value(name = "ditto-txt")]
    DittoText,
    /// An Excel workbook of one sheet, in a build with the xlsx feature.
    Xlsx,
}

impl Format {
    #[doc(hidden)]
    pub fn is_ditto(self) -> bool {
        matches!(self, Self::Ditto | Self::DittoText)
    }
}

/// What to write. Start from [`Output::default`], which is the ids of each pair as CSV. A deduplicated table and
/// Ditto's format also need [`Output::show_columns`].
///
/// "Best first" is by the measure of [`Rules::scored_by`](crate::Rules::scored_by), if any, and then by left row and right
/// row. A missing score is worst. With such a measure, pairs are also written in that order unless they are `sorted`.
#[derive(Clone, Debug, Default, clap::Args, serde::Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
pub struct Output {
    /// The file format.
    #[arg(skip)]
    #[serde(skip)]
    pub format: Format,
    /// Order pairs by their left row, and then by their right row.
    #[arg(long)]
    pub sorted: bool,
    /// Add the column `rule`, which names the first rule that holds. With clusters, also add the row that each row was joined
    /// through, and the score of that pair.
    #[arg(long)]
    pub witness: bool,
    /// Add the value of each similarity.
    #[arg(long)]
    pub scores: bool,
    /// Write every row with its cluster, in place of pairs. Rows that a chain of pairs joins are one cluster.
    #[arg(long)]
    pub clusters: bool,
    /// Write the table itself, with only one row of each cluster.
    #[arg(long)]
    pub dedupe: bool,
    /// Take pairs best first, and skip any pair with a row that is already taken.
    #[arg(long)]
    pub one_to_one: bool,
    /// Join pairs best first, and skip any pair that would make a cluster of more rows than this.
    #[arg(long, value_name = "N")]
    pub max_cluster: Option<usize>,
    /// Also write each row of these tables that is in no pair, with the other id empty.
    #[arg(long, value_name = "TABLE")]
    pub unmatched: Option<Unmatched>,
    /// Put ' before CSV cells that a spreadsheet would run as formulas.
    #[arg(long)]
    #[serde(skip)]
    pub defuse_formulas: bool,
    /// Give ids their own type in Arrow results, which needs `ReadOptions::keep_types`.
    #[doc(hidden)]
    #[arg(skip)]
    pub typed_ids: bool,
    #[arg(skip)]
    #[serde(skip)]
    pub(crate) entities: Option<Entities>,
    #[arg(skip)]
    #[serde(skip)]
    pub(crate) columns: Vec<Shown>,
    #[arg(skip)]
    #[serde(skip)]
    pub(crate) arranged: Arranged,
    /// If this is set, links have the column `probability`.
    #[arg(skip)]
    #[serde(skip)]
    pub(crate) probabilities: Option<Arc<Probabilities>>,
}
