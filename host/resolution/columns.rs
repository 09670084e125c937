//! Reads the columns that constraints and survivors go by. Values are equal, missing and in order just as they are in a rule.

use std::sync::Arc;

use super::{Keep, Resolution};
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::message::quoted;
use crate::base::option::{AGREE, DISTINCT, KEEP, NULLS, OptionName};
use crate::base::parallel;
use crate::bind::Bound;
use crate::derive::{Chunk, Formats};
use crate::encode::Encoded;
use crate::engine::Options;
use crate::profile::is_placeholder;
use crate::resolve::{Cells, Constraint, NONE, Preference};
use crate::rules::Rules;
use crate::rules::ast::spelt;
use crate::table::{Column, Table};
use crate::values::cell::Nulls;
use crate::values::date::Parts;
use crate::values::number::{self, MARKS};

/// The cells of each table that show what kind of values a column has.
const LOOKED_AT: usize = 1000;

pub fn constraints(
    settings: &Resolution,
    tables: &[Table],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<Constraint>> {
    let distinct = settings.distinct.iter().map(|column| (column, true));
    let all = Vec::from_iter(distinct.chain(settings.agree.iter().map(|column| (column, false))));
    let read = parallel::try_map(all, |(column, is_distinct)| {
        let name = in_a_rule(column, if is_distinct { DISTINCT } else { AGREE }, tables)?;
        // The warnings of a rule are about rows that match each other, which a constraint never makes them do.
        let (values, encoded) = values(&format!("t.{name} = s.{name}"), tables, options, &mut Vec::new())?;
        let placeholder = encoded
            .common
            .values()
            .flatten()
            .filter(|cell| is_placeholder(&cell.text))
            .min_by_key(|cell| &cell.text);
        let note = placeholder.map(|cell| {
            let cell = cell.text.trim();
            format!(
                "column {} has {}, which keeps rows apart like any value; if such a cell is missing, pass {}",
                quoted(column),
                quoted(cell),
                NULLS.text(cell)
            )
        });
        Ok((Constraint { column: column.clone(), is_distinct, values }, note))
    })?;
    let (constraints, placeholders): (_, Vec<_>) = read.into_iter().unzip();
    notes.extend(placeholders.into_iter().flatten());
    Ok(constraints)
}

/// How the values of the column of `max:` or `min:` are put in order, for tables that are only a part of the whole.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub enum ValueOrder {
    Alphabetical,
    /// As in the one predicate of these rules, whose cells are written so.
    Compared(Arc<Bound>, Formats),
}

/// The predicate that puts a column's numbers or dates in order; `None` for text. `tables` need only their first cells.
pub fn ordering(column: &str, tables: &[Table], options: &Options) -> Result<Option<String>> {
    let name = in_a_rule(column, KEEP, tables)?;
    Ok(reader(column, tables, &Nulls(options.nulls.clone()))?
        .map(|reader| format!("{reader}(t.{name}) < {reader}(s.{name})")))
}

pub fn preference(
    (keep, order): (&Keep, Option<&ValueOrder>),
    tables: &[Table],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Preference> {
    let nulls = Nulls(options.nulls.clone());
    Ok(match keep {
        Keep::First => Preference::First,
        Keep::Last => Preference::Last,
        Keep::Fullest => Preference::Fullest(cells(tables, nulls)?),
        Keep::Commonest => Preference::Commonest(cells(tables, nulls)?),
        Keep::Max(column) | Keep::Min(column) => {
            let name = in_a_rule(column, KEEP, tables)?;
            let places = match order {
                Some(ValueOrder::Compared(bound, formats)) => {
                    let mut chunks =
                        Vec::from_iter(tables.iter().map(|table| Chunk::new(table.clone(), None)));
                    numbers(&Encoded::new(bound.clone(), formats, &mut chunks, Some(false))?)
                }
                Some(ValueOrder::Alphabetical) => alphabetical(&name, tables, options)?,
                None => match ordering(column, tables, options)? {
                    Some(predicate) => values(&predicate, tables, options, notes)?.0,
                    None => alphabetical(&name, tables, options)?,
                },
            };
            let merit = |place: u32| match keep {
                _ if place == NONE => 0,
                Keep::Max(_) => place,
                _ => NONE - place,
            };
            Preference::Highest(places.into_iter().map(merit).collect())
        }
    })
}

/// A column's name as a rule has it, if every table has the column.
fn in_a_rule(column: &str, option: OptionName, tables: &[Table]) -> Result<String> {
    for table in tables {
        table.find(column).map_err(|fault| Error::input(format!("{option}: {fault}")))?;
    }
    if column.contains(['\n', '\r']) {
        return Err(Error::input(format!(
            "{option}: write a space for the line break in {}",
            quoted(column)
        )));
    }
    Ok(spelt(column))
}

/// For each row, the number from 1 of its value under a predicate, or [`NONE`]. Under `<` the numbers are in the values' order.
fn values(
    predicate: &str,
    tables: &[Table],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<(Vec<u32>, Encoded)> {
    let rules = Rules::parse_each(&[predicate])?;
    let encoded = Encoded::of_tables(&rules, &mut tables.to_vec(), &options.stated(), Some(false), notes)?;
    Ok((numbers(&encoded), encoded))
}

fn numbers(encoded: &Encoded) -> Vec<u32> {
    let ids = operands(encoded).flat_map(|operand| encoded.ids(operand));
    ids.map(|id| if id.is_present() { id.get() } else { NONE }).collect()
}

/// The operand of the one predicate in each table.
fn operands(encoded: &Encoded) -> impl Iterator<Item = hyperblocker_kernels::plan::Operand> {
    let predicate = encoded.bound.predicates[encoded.bound.conjunctions[0].predicates[0]];
    let sides = Side::BOTH.into_iter().take(encoded.table_rows.len());
    sides.map(move |side| if predicate.x.side == side { predicate.x } else { predicate.y })
}

/// As [`values`] under `<`, for text.
fn alphabetical(name: &str, tables: &[Table], options: &Options) -> Result<Vec<u32>> {
    let (mut places, encoded) = values(&format!("t.{name} = s.{name}"), tables, options, &mut Vec::new())?;
    let encoded = &encoded;
    let texts = operands(encoded).flat_map(|operand| {
        crate::base::ids::RowId::range(0..encoded.rows[operand.side])
            .map(move |row| encoded.text(operand, row))
    });
    let mut rows = Vec::from_iter(texts.zip(&mut places).filter(|(_, place)| **place != NONE));
    rows.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    for (number, equal) in (1..).zip(rows.chunk_by_mut(|a, b| a.0 == b.0)) {
        equal.iter_mut().for_each(|(_, place)| **place = number);
    }
    Ok(places)
}

/// The function that reads most of a column's cells; `None` if they are plain text.
fn reader(column: &str, tables: &[Table], nulls: &Nulls) -> Result<Option<&'static str>> {
    let mut cells = Vec::new();
    for table in tables {
        let texts = table.column(table.find(column).map_err(Error::input)?)?.texts();
        let all = texts.iter().flat_map(|chunk| chunk.iter()).map(|cell| nulls.content(cell));
        cells.extend(all.filter(|cell| !cell.is_empty()).take(LOOKED_AT).map(String::from));
    }
    let are_most =
        |is_one: fn(&str) -> bool| 2 * cells.iter().filter(|cell| is_one(cell)).count() > cells.len();
    let is_number = |cell: &str| MARKS.into_iter().any(|mark| number::read(cell.trim(), mark).is_some());
    let is_date =
        |cell: &str| Parts::of(cell).is_some_and(|parts| parts.readings().iter().any(Option::is_some));
    Ok(match () {
        () if are_most(is_number) => Some("number"),
        () if !are_most(is_date) => None,
        () if cells.iter().any(|cell| cell.contains(':')) => Some("timestamp"),
        () => Some("date"),
    })
}

/// Every column. Those of two tables go together by name.
fn cells(tables: &[Table], nulls: Nulls) -> Result<Cells> {
    let mut columns = Vec::<Vec<Option<Arc<Column>>>>::new();
    for (at, table) in tables.iter().enumerate() {
        for (index, name) in table.headers().iter().enumerate() {
            let beside = tables[0].find(name).ok().filter(|&left| at > 0 && columns[left][at].is_none());
            let place = beside.unwrap_or(columns.len());
            columns.resize(columns.len().max(place + 1), vec![None; tables.len()]);
            columns[place][at] = Some(table.column(index)?);
        }
    }
    Ok(Cells { columns, nulls })
}
