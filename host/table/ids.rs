//! The id of each row.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::{Column, NULL, ScalarType, Table};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::intern::intern;
use crate::base::message::quoted;
use crate::base::parallel;
use crate::base::strings::{Strings, is_blank};

/// A table's ids: a column's cells as read, or else row numbers from 1.
pub struct Ids {
    /// The index of the column.
    pub column: Option<usize>,
    pub cells: IdCells,
    pub rows: usize,
}

pub enum IdCells {
    /// Whole numbers that go up by one from this first.
    Counter(i64),
    Integers(Vec<i64>),
    Texts(Strings),
}

impl Ids {
    /// The table with only its id column, if any: the one `stated`, or else one named `id`.
    pub fn locate(table: &Table, stated: Option<&str>, notes: &mut Vec<String>) -> Result<Table> {
        let mut only = table.clone();
        only.take_columns();
        if stated.is_some() || table.headers.iter().any(|header| super::header::same(header, "id")) {
            let index = table.find(stated.unwrap_or("id")).map_err(Error::input)?;
            only.columns[index] = Some(table.column(index)?);
        } else {
            notes.push(format!(
                "{} has no column `id`, so ids are row numbers from 1 (--id names a column)",
                table.name
            ));
        }
        Ok(only)
    }

    /// The ids of a table that [`Self::locate`] returned, if they are unique.
    pub fn new(mut table: Table) -> Result<Self> {
        let mut columns = table.take_columns().into_iter().enumerate();
        let Some((index, column)) = columns.find_map(|(index, column)| Some((index, column?))) else {
            return Ok(Self { column: None, cells: IdCells::Counter(1), rows: table.rows });
        };
        let cells = match counter(&column)
            .map(IdCells::Counter)
            .or_else(|| unique_integers(&column).map(IdCells::Integers))
        {
            Some(cells) => cells,
            None => {
                let texts = column.joined();
                drop(column);
                check(&table, &texts)?;
                IdCells::Texts(texts)
            }
        };
        Ok(Self { column: Some(index), cells, rows: table.rows })
    }

    pub fn get(&self, row: u32) -> Cow<'_, str> {
        match &self.cells {
            IdCells::Counter(first) => (first + i64::from(row)).to_string().into(),
            IdCells::Integers(cells) => cells[row as usize].to_string().into(),
            IdCells::Texts(cells) => cells.get(row as usize).into(),
        }
    }
}

/// The first cell, if the cells count up from it and are spelt as an integer is printed.
fn counter(column: &Column) -> Option<i64> {
    let is_small = |first: &i64| (0..i64::MAX / 2).contains(first);
    if let Some((kind, chunks)) = column.scalars() {
        let mut cells = chunks.iter().flat_map(|chunk| chunk.iter().copied()).peekable();
        let first = cells.peek().copied().filter(|first| kind == ScalarType::Integer && is_small(first))?;
        return (first..).zip(cells).all(|(count, cell)| cell == count).then_some(first);
    }
    let texts = ChunkedStrings::new(column.texts());
    let first = texts.iter().next()?.parse().ok().filter(is_small)?;
    let counts = |(start, chunk, range): (usize, &Strings, Range<usize>)| {
        let mut buffer = itoa::Buffer::new();
        let mut is_count = |index: usize| {
            let (cell, count) = (chunk.get(index), buffer.format(first + (start + index) as i64));
            cell.bytes().eq(count.bytes())
        };
        range.into_iter().all(&mut is_count).then_some(()).ok_or(())
    };
    parallel::try_each(texts.pieces(1 << 16), counts).ok().map(|()| first)
}

/// The cells, if they are integers with none missing or repeated. Otherwise [`check`] says what is wrong.
fn unique_integers(column: &Column) -> Option<Vec<i64>> {
    let (ScalarType::Integer, chunks) = column.scalars()? else { return None };
    let cells: Vec<i64> = chunks.iter().map(|chunk| &chunk[..]).collect::<Vec<_>>().concat();
    let are_distinct = || {
        let mut sorted: Vec<u64> = cells.iter().map(|&cell| cell as u64).collect();
        sorted.par_sort_unstable();
        sorted.is_sorted_by(|a, b| a < b)
    };
    (!cells.contains(&NULL) && (cells.is_sorted_by(|a, b| a < b) || are_distinct())).then_some(cells)
}

fn check(table: &Table, ids: &Strings) -> Result<()> {
    let remedy = "give every row an id of its own, or name another column with --id";

    if let Some(row) = parallel::position(ids.len(), |row| is_blank(ids.get(row))) {
        return Err(Error::input(format!("{}: the id is empty; {remedy}", table.place(row))));
    }
    // Ids that ascend, as counters do, are unique without being hashed.
    let precedes = |a: &str, b: &str| a.len() < b.len() || (a.len() == b.len() && a.bytes().lt(b.bytes()));
    if parallel::position(ids.len(), |row| row > 0 && !precedes(ids.get(row - 1), ids.get(row))).is_none() {
        return Ok(());
    }
    let coded = intern(&[ids], rayon::current_num_threads(), ids.len())
        .map_err(|overflow| Error::input(format!("{}: {}", table.name, overflow.message("ids"))))?;
    if coded.values.len() == ids.len() + 1 {
        return Ok(());
    }
    let mut first_row = vec![usize::MAX; coded.values.len()];
    for (row, &id) in coded.ids.iter().enumerate() {
        let first = std::mem::replace(&mut first_row[id], row);
        if first != usize::MAX {
            let (id, word, lines) =
                (quoted(ids.get(row)), table.line_word, (table.line(first), table.line(row)));
            let message = format!("the id {id} is on {word} {} and again on {word} {}", lines.0, lines.1);
            return Err(Error::input(format!("{}: {message}; {remedy}", table.place(row))));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_nearly_count_keep_their_spelling() {
        let nearly: [&[&str]; 6] = [
            &["07", "08"],
            &["+7", "8"],
            &["7", "08"],
            &["7", "9"],
            &["-1", "0"],
            &["9223372036854775807", "0"],
        ];
        for (cells, counts) in
            nearly.into_iter().map(|cells| (cells, false)).chain([(&["9", "10"][..], true)])
        {
            let ids =
                Ids::new(Table::from_rows("t", ["id"], cells.iter().map(|cell| [cell])).unwrap()).unwrap();
            assert_eq!(matches!(ids.cells, IdCells::Counter(_)), counts);
            assert_eq!([ids.get(0), ids.get(1)], cells);
        }
    }
}
