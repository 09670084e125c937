//! The id of each row.

use std::borrow::Cow;

use rayon::prelude::*;

use super::Table;
use crate::error::{Error, Result, quoted};
use crate::intern::intern;
use crate::strings::Strings;

/// A table's ids: a column's cells as read, or else row numbers from 1.
pub struct Ids {
    /// The column's index and cells.
    pub column: Option<(usize, Strings)>,
    pub rows: usize,
}

impl Ids {
    /// Takes ids from the column `stated`, else from one named `id`, and checks that they are unique.
    pub fn of(table: &Table, stated: Option<&str>, notes: &mut Vec<String>) -> Result<Self> {
        if stated.is_none() && !table.headers.iter().any(|header| super::header::same(header, "id")) {
            notes.push(format!(
                "{} has no column `id`, so ids are row numbers from 1 (--id names a column)",
                table.name
            ));
            return Ok(Self { column: None, rows: table.rows });
        }
        let index = table.find(stated.unwrap_or("id")).map_err(Error::input)?;
        let cells = table.column(index)?.joined();
        check(table, &cells)?;
        Ok(Self { column: Some((index, cells)), rows: table.rows })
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
    if let Some(row) = rows().find_first(|&row| ids.get(row).trim_start().is_empty()) {
        return Err(Error::input(format!("{}: the id is empty; {remedy}", table.place(row))));
    }
    let order = |row: usize| (ids.get(row).len(), ids.get(row));
    if rows().all(|row| row == 0 || order(row - 1) < order(row)) {
        return Ok(());
    }
    let coded = intern(&[ids], rayon::current_num_threads() / 2);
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
