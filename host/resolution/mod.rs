//! What a person asks of a result beyond its rules: answers to obey, constraints, the row that survives, and ids to keep. It turns
//! those from names of columns and ids into the plain numbers that [`resolve`](crate::resolve) works on.

mod columns;
mod previous;

use std::str::FromStr;
use std::sync::Arc;

pub use columns::{ValueOrder, ordering};
use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::option::{AGREE, ASSIGNMENT, DISTINCT, FILL, KEEP, OptionName, PREVIOUS, TIES};
use crate::engine::Options;
use crate::evaluate::Truth;
use crate::resolve::{Assignment, Constraint, Preference, Resolver, Stack, Ties};
use crate::table::{EVERY_COLUMN, Ids, Table};
use crate::values::cell::Nulls;

/// The row that stands for a cluster. Of rows that tie, it is the first.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
#[non_exhaustive]
pub enum Keep {
    /// The first in the table.
    First,
    /// The last in the table.
    Last,
    /// The one with the fewest missing cells.
    Fullest,
    /// The one whose cells most others share, and then the fullest.
    Commonest,
    /// The one with the greatest number, date or text in this column.
    Max(String),
    /// The one with the least.
    Min(String),
}

/// How pairs become a result. Start from [`Resolution::default`], and pass it to [`Output::resolve`](crate::Output::resolve) or
/// in a [`Matching`](crate::Matching). Pairs are joined from best to worst, and a join that would break a constraint is skipped.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
#[non_exhaustive]
pub struct Resolution {
    /// Answers to obey. Rows that are labelled a match share a cluster or are a pair, and rows that are labelled none never do.
    #[arg(skip)]
    #[serde(skip)]
    pub labels: Option<Truth>,
    /// No two rows of a cluster have the same value in these columns, such as the file that each row came from.
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub distinct: Vec<String>,
    /// No two rows of a cluster have different values in these columns. A blank agrees with anything.
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub agree: Vec<String>,
    /// The row that stands for a cluster. By default it is the first, and in an [`Answer`](crate::Answer) the commonest.
    #[arg(long, value_name = "ROW")]
    #[arg(
        help = "The row that stands for a cluster: first, last, fullest, commonest, max:COL or min:COL [default: commonest for dedupe, first for block]"
    )]
    pub keep: Option<Keep>,
    /// Fill the blanks of the row that is kept from the other rows of its cluster, in the same order of preference.
    #[arg(long)]
    pub fill: bool,
    /// An earlier result of clusters. Each cluster takes the id that most of its rows had there.
    #[arg(skip)]
    #[serde(skip)]
    pub previous: Option<Table>,
    /// What becomes of a row whose best partners have the same score.
    #[arg(long, default_value = "first")]
    pub ties: Ties,
    /// How pairs are chosen where each row may have only one partner.
    #[arg(long, default_value = "greedy")]
    pub assignment: Assignment,
}

/// A [`Resolution`] whose columns have been read. The tables' cells may then be freed.
#[derive(Clone, Debug, Default)]
pub struct Arranged {
    pub settings: Resolution,
    constraints: Arc<[Constraint]>,
    preference: Arc<Preference>,
    /// The rows of each table; empty if no table has been seen.
    rows: Vec<usize>,
    notes: Vec<String>,
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(match (text, text.split_once(':').filter(|(_, column)| !column.is_empty())) {
            ("first", _) => Self::First,
            ("last", _) => Self::Last,
            ("fullest", _) => Self::Fullest,
            ("commonest", _) => Self::Commonest,
            (_, Some(("max", column))) => Self::Max(column.to_owned()),
            (_, Some(("min", column))) => Self::Min(column.to_owned()),
            _ => {
                return Err(Error::input(format!(
                    "{} is no way to choose a row; use first, last, fullest, commonest, max:COL or min:COL",
                    quoted(text)
                )));
            }
        })
    }
}

impl TryFrom<String> for Keep {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl Resolution {
    /// The columns that it reads, where `*` is every one.
    #[doc(hidden)]
    pub fn columns(&self) -> Vec<String> {
        let kept_by = match &self.keep {
            Some(Keep::Fullest | Keep::Commonest) => Some(EVERY_COLUMN.to_owned()),
            Some(Keep::Max(column) | Keep::Min(column)) => Some(column.clone()),
            _ => None,
        };
        self.distinct.iter().chain(&self.agree).cloned().chain(kept_by).collect()
    }

    /// The first setting that only applies to clusters.
    pub(crate) fn for_clusters(&self) -> Option<OptionName> {
        let all = [
            (DISTINCT, !self.distinct.is_empty()),
            (AGREE, !self.agree.is_empty()),
            (KEEP, self.keep.is_some()),
            (FILL, self.fill),
            (PREVIOUS, self.previous.is_some()),
        ];
        all.into_iter().find_map(|(option, is_set)| is_set.then_some(option))
    }

    /// The first setting that only applies where a row may have one partner.
    pub(crate) fn for_partners(&self) -> Option<OptionName> {
        let all = [(TIES, self.ties != Ties::First), (ASSIGNMENT, self.assignment != Assignment::Greedy)];
        all.into_iter().find_map(|(option, is_set)| is_set.then_some(option))
    }
}

impl Arranged {
    /// `keep` stands in if the settings name no row to keep.
    pub fn new(settings: &Resolution, keep: &Keep, tables: &[Table], options: &Options) -> Result<Self> {
        Self::in_order(settings, (keep, None), tables, options)
    }

    /// The same for a part of the tables, given the order of values that the whole has.
    pub fn in_order(
        settings: &Resolution,
        (keep, order): (&Keep, Option<&ValueOrder>),
        tables: &[Table],
        options: &Options,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let constraints = columns::constraints(settings, tables, options, &mut notes)?;
        let preference = columns::preference(
            (settings.keep.as_ref().unwrap_or(keep), order),
            tables,
            options,
            &mut notes,
        )?;
        Ok(Self {
            settings: settings.clone(),
            constraints: constraints.into(),
            preference: Arc::new(preference),
            rows: tables.iter().map(Table::rows).collect(),
            notes,
        })
    }

    /// Looks up the ids that the labels and the earlier result have.
    pub fn resolver(&self, ids: &[Ids], options: &Options, notes: &mut Vec<String>) -> Result<Resolver> {
        if !self.rows.is_empty() && !self.rows.iter().eq(ids.iter().map(|ids| &ids.rows)) {
            return Err(Error::input("the resolution was made for other tables than the job's"));
        }
        let Resolution { labels, previous, fill, ties, assignment, .. } = &self.settings;
        notes.extend_from_slice(&self.notes);
        Ok(Resolver {
            verdicts: labels
                .as_ref()
                .map(|labels| labels.verdicts(ids, notes))
                .transpose()?
                .unwrap_or_default(),
            constraints: self.constraints.clone(),
            preference: self.preference.clone(),
            fills: fill.then(|| Nulls(options.nulls.clone())),
            previous: previous.as_ref().map(|table| previous::read(table, ids, notes)).transpose()?,
            ties: *ties,
            assignment: *assignment,
        })
    }
}

/// Names a row by its id, and by its table if there are two.
pub fn namer(ids: &[Ids]) -> impl Fn(u32) -> String + Sync {
    let stack = Stack::of(ids);
    move |row| {
        let (side, row) = stack.place(row);
        let table = if ids.len() == 1 { "" } else { side.pick("left ", "right ") };
        format!("{table}{}", quoted(&side.of(ids).get(row)))
    }
}
