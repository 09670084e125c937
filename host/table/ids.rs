//! The id of each row.

use std::borrow::Cow;

use rayon::prelude::*;

use super::Table;
use crate::error::{Error, Result, quoted};
use crate::intern::intern;
use crate::strings::{Strings, is_blank};

/// A table's ids: a column's cells as read, or else row numbers from 1.
pub struct Ids {
    /// The column's index and cells.
    pub column: Option<(usize, Strings)>,
    pub rows: usize,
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
        let column = columns.find_map(|(index, column)| Some((index, column?.joined())));
        column.iter().try_for_each(|(_, cells)| check(&table, cells))?;
        Ok(Self { column, rows: table.rows })
    }

    pub fn get(&self, row: u32) -> Cow<'_, str> {
        match &self.column {
            Some((_, cells)) => cells.get(row as usize).into(),
            None => (u64::from(row) + 1).to_string().into(),
        }
    }
}

fn check(table: &Table, ids: &Strings) -> Result<()> {
    let remedy = "give every row an id of its own, or name another column with --id";
    let rows = || (0..ids.len()).into_par_iter().with_min_len(1 << 14);
    if let Some(row) = rows().find_first(|&row| is_blank(ids.get(row))) {
        return Err(Error::input(format!("{}: the id is empty; {remedy}", table.place(row))));
    }
    let precedes = |a: &str, b: &str| a.len() < b.len() || (a.len() == b.len() && a.bytes().lt(b.bytes()));
    if rows().all(|row| row == 0 || precedes(ids.get(row - 1), ids.get(row))) {
        return Ok(());
    }
    let coded = intern(&[ids], rayon::current_num_threads(), ids.len());
    if coded.values.len() == ids.len() + 1 {
        return Ok(());
    }
    let mut first_row = vec![usize::MAX; coded.values.len()];
    for (row, &id) in coded.ids.iter().enumerate() {
        let first = std::mem::replace(&mut first_row[id as usize], row);
        if first != usize::MAX {
            let (id, word, lines) =
                (quoted(ids.get(row)), table.line_word, (table.line(first), table.line(row)));
            let message = format!("the id {id} is on {word} {} and again on {word} {}", lines.0, lines.1);
            return Err(Error::input(format!("{}: {message}; {remedy}", table.place(row))));
        }
    }
    Ok(())
}
