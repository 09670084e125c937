//! The parts of a result on Spark that run as one machine's tasks, on the driver or on an executor.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, RecordBatch, StringArray, UInt32Array};
use hyperblocker::internal::{
    Basis, Components, Contest, Excerpt, Figures, Neighbour, Partners, RowSearch, Side, Summary,
};
use hyperblocker::{
    Error, ErrorKind, Matching, Options, Output, Pair, ReadOptions, Resolution, Result, Table,
};
use serde::{Deserialize, Serialize};

use crate::settings::Beside;
use crate::task::Event;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    /// Refuses settings that conflict. With those of an answer, it reports any `has_one_partner` that they state.
    Check { matching: Option<Matching>, tables: usize },
    /// Refuses a resolution that names a column which a table lacks.
    Columns {},
    /// Gives the text of each cell.
    Texts {},
    /// Reports the [`RowSearch`] for some drawn rows.
    Search { matching: Matching, excerpt: Excerpt },
    /// Gives the neighbours of the left rows among the right ones, or the other way round.
    Nearest { search: RowSearch, for_right: bool },
    /// Reports the rule file and its [`Basis`].
    Learn { matching: Matching, excerpt: Option<Excerpt> },
    /// Gives the columns of [`Components::resolve`], and reports the rest. Beside the tables are `left_ids`, any `right_ids`, and
    /// `pairs`, with two row numbers and a place in each row.
    Resolve { has_one_partner: Option<[bool; 2]>, order: Option<Vec<u8>> },
    /// Reports what a user should know of a contest, whose two examples have these names.
    Remarks { has_one_partner: [bool; 2], counts: [u64; 2], names: [Option<String>; 2] },
    /// Reports the text and the JSON of an answer's summary, and any warning.
    Summary { basis: Basis, figures: Figures, contest: Option<[u64; 2]>, remarks: Vec<String> },
}

/// What a part is run on.
pub struct Given<'a> {
    pub tables: Vec<Table>,
    pub beside: Beside,
    pub output: Output,
    pub resolution: Resolution,
    pub options: &'a Options,
}

impl Part {
    pub fn run(self, given: Given, send: &dyn Fn(Event) -> Result<()>) -> Result<()> {
        let Given { tables, mut beside, output, resolution, options } = given;
        let report = |text: String| send(Event::Report(text));
        let give = |columns: Vec<ArrayRef>| {
            let named = columns.into_iter().enumerate().map(|(at, column)| (at.to_string(), column, true));
            send(Event::Batch(RecordBatch::try_from_iter_with_nullable(named).map_err(failed)?))
        };
        let resolving = |mut matching: Matching| {
            matching.resolution = resolution.clone();
            matching
        };
        match self {
            Self::Check { matching: None, .. } => output.check(&resolution),
            Self::Check { matching: Some(matching), tables } => {
                let matching = resolving(matching);
                matching.check(tables, &output)?;
                report(as_json(&matching.has_one_partner())?)
            }
            Self::Columns {} => Output::default().resolve(&resolution, &tables[0], tables.get(1), options),
            Self::Texts {} => {
                let texts = |column| Ok(Arc::new(StringArray::from(tables[0].texts(column)?)) as ArrayRef);
                give((0..tables[0].headers().len()).map(texts).collect::<Result<_>>()?)
            }
            Self::Search { matching, excerpt } => {
                report(as_json(&matching.row_search(&tables, &excerpt, options)?)?)
            }
            Self::Nearest { search, for_right } => {
                let all =
                    search.nearest(&tables, if for_right { Side::Right } else { Side::Left }, options)?;
                let column = |number: fn(&Neighbour) -> u32| {
                    Arc::new(UInt32Array::from_iter_values(all.iter().map(number)))
                };
                let scores = Arc::new(Float32Array::from_iter_values(all.iter().map(|one| one.score)));
                give(vec![column(|one| one.probe), column(|one| one.measure), column(|one| one.row), scores])
            }
            Self::Learn { matching, excerpt } => {
                let mut notes = Vec::new();
                let (rules, basis) =
                    resolving(matching).learn(&tables, excerpt.as_ref(), options, &mut notes)?;
                notes.into_iter().map(Event::Note).try_for_each(send)?;
                [rules.to_string(), as_json(&basis)?].into_iter().try_for_each(report)
            }
            Self::Resolve { has_one_partner, order } => {
                let mut read =
                    |name: &str| beside.remove(name).map(|source| source.read(name, &ReadOptions::default()));
                let ids =
                    ["left_ids", "right_ids"].into_iter().filter_map(&mut read).collect::<Result<_>>()?;
                let pairs = placed(&read("pairs").ok_or_else(|| failed("there are no pairs"))??)?;
                let resolved = Components { tables, ids, pairs, order }.resolve(
                    &output,
                    has_one_partner,
                    &resolution,
                    options,
                )?;
                report(as_json(&resolved)?)?;
                give(
                    resolved
                        .columns
                        .into_iter()
                        .map(|column| Arc::new(UInt32Array::from(column)) as ArrayRef)
                        .collect(),
                )
            }
            Self::Remarks { has_one_partner, counts: [tied_rows, outbid_rows], names } => {
                let [tied, first_outbid] = [0, 1].map(|at| names[at as usize].as_ref().map(|_| at));
                let contest = Contest { tied_rows, outbid_rows, tied: Vec::from_iter(tied), first_outbid };
                let partners = Partners {
                    has_one: has_one_partner,
                    ties: resolution.ties,
                    assignment: resolution.assignment,
                };
                contest
                    .remarks(partners, &|at| names[at as usize].clone().unwrap_or_default())
                    .into_iter()
                    .try_for_each(report)
            }
            Self::Summary { basis, figures, contest, remarks } => {
                let contest = contest.map(|[tied_rows, outbid_rows]| Contest {
                    tied_rows,
                    outbid_rows,
                    ..Contest::default()
                });
                let summary = Summary::new(basis, figures, contest, remarks);
                [summary.findings().join("\n"), as_json(&summary)?]
                    .into_iter()
                    .chain(summary.warning())
                    .try_for_each(report)
            }
        }
    }
}

fn placed(pairs: &Table) -> Result<Vec<(Pair, u64)>> {
    let numbers = |column| {
        pairs.texts(column)?.iter().map(|cell| cell.parse().map_err(failed)).collect::<Result<Vec<u64>>>()
    };
    let rows = numbers(0)?.into_iter().zip(numbers(1)?);
    Ok(rows.map(|(left, right)| Pair { left: left as u32, right: right as u32 }).zip(numbers(2)?).collect())
}

fn as_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(failed)
}

pub fn failed(error: impl ToString) -> Error {
    Error::new(ErrorKind::Failure, error.to_string())
}
