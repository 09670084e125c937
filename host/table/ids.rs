//! The id of each row.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Column, NULL, ScalarType, Table};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::intern::intern;
use crate::base::message::quoted;
use crate::base::option::{FILE_COLUMN, ID, ROW_NUMBERS};
use crate::base::parallel;
use crate::base::strings::{Strings, is_blank};

/// A table's ids: a column's cells as read, or else row numbers from 1.
pub struct Ids {
    /// The indexes of the columns; several make a composite id, such as `a:b`.
    pub columns: Vec<usize>,
    /// The one column, if it was read with its types kept.
    pub typed: Option<Arc<Column>>,
    pub cells: IdCells,
    pub rows: usize,
}

pub enum IdCells {
    /// Whole numbers that go up by one from this first.
    Counter(i64),
    Integers(Vec<i64>),
    Texts(Strings),
}

/// A table without its cells, and its id columns with their indexes.
pub struct Located(Table, Vec<(usize, Arc<Column>)>);

impl Ids {
    /// Finds the columns that are `stated`, of which there are none for row numbers; or else any that is named `id`.
    pub fn locate(table: &Table, stated: Option<&[String]>, notes: &mut Vec<String>) -> Result<Located> {
        let default = Vec::from_iter(
            table.headers.iter().any(|header| super::header::same(header, "id")).then(|| "id".to_owned()),
        );
        if stated.is_none() && default.is_empty() {
            notes.push(format!(
                "{} has no column `id`, so ids are row numbers from 1; to name a column, pass {ID}",
                table.name
            ));
        }
        // `a,b` is two names, unless a column is called that.
        let names = stated
            .unwrap_or(&default)
            .iter()
            .flat_map(|name| name.splitn(if table.find(name).is_ok() { 1 } else { usize::MAX }, ','));
        let column = |name: &str| {
            let index = table.find(name).map_err(Error::input)?;
            Ok((index, table.column(index)?))
        };
        let columns = names.map(column).collect::<Result<_>>()?;
        let mut bare = table.clone();
        bare.drop_columns();
        Ok(Located(bare, columns))
    }

    /// The ids, if they are unique.
    pub fn new(Located(table, columns): Located) -> Result<Self> {
        let (indexes, mut columns): (_, Vec<_>) = columns.into_iter().unzip();
        let typed = columns.first().filter(|column| columns.len() == 1 && column.has_kept_types()).cloned();
        let of = |cells| Self { columns: indexes, typed, cells, rows: table.rows };
        if columns.len() > 1 {
            let parts = parallel::map(columns, |column| column.joined());
            let texts = Strings::generate(table.rows, |row, out| {
                if parts.iter().any(|part| !is_blank(part.get(row))) {
                    parts.iter().for_each(|part| out.extend([part.get(row), ":"]));
                    out.pop();
                }
            });
            return check(&table, &texts).map(|()| of(IdCells::Texts(texts)));
        }
        let Some(column) = columns.pop() else { return Ok(of(IdCells::Counter(1))) };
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
        Ok(of(cells))
    }

    pub fn get(&self, row: u32) -> Cow<'_, str> {
        match &self.cells {
            IdCells::Counter(first) => (first + i64::from(row)).to_string().into(),
            IdCells::Integers(cells) => cells[row as usize].to_string().into(),
            IdCells::Texts(cells) => cells.get(row as usize).into(),
        }
    }
}

/// If the ids are plain integers that count up by one, the first of them.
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
            let cell = chunk.get(index);
            let count = buffer.format(first + (start + index) as i64);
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
    let remedy = format!(
        "give every row an id of its own, name one or more other columns with {ID}, or pass {ROW_NUMBERS}"
    );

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
            let id = quoted(ids.get(row));
            let word = table.line_word;
            let lines = (table.line(first), table.line(row));
            if !table.parts.is_empty() {
                let remedy = format!(
                    "if each file has ids of its own, pass {}, and give {ID} both that column and this one",
                    FILE_COLUMN.choice("file")
                );
                return Err(Error::input(format!(
                    "{}: the id {id} is at {} too; {remedy}",
                    table.place(row),
                    table.place(first)
                )));
            }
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
            let ids = Ids::locate(
                &Table::from_rows("t", ["id"], cells.iter().map(|cell| [cell])).unwrap(),
                None,
                &mut Vec::new(),
            )
            .and_then(Ids::new)
            .unwrap();
            assert_eq!(matches!(ids.cells, IdCells::Counter(_)), counts);
            assert_eq!([ids.get(0), ids.get(1)], cells);
        }
    }
}
