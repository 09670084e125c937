//! Stacks tables by column name. Their cells are shared, and not copied.

use std::sync::Arc;

use super::{Column, ReadOptions, Table, header};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::quoted;

/// One of the files that a table was read from. Each may write its numbers and dates in its own way.
pub struct SourceFile {
    pub rows: std::ops::Range<usize>,
    pub has_semicolons: bool,
}

impl Table {
    /// The files that the rows come from, in order. There is always at least one.
    pub(crate) fn source_files(&self) -> Vec<SourceFile> {
        if self.parts.is_empty() {
            return vec![SourceFile { rows: 0..self.rows, has_semicolons: self.semicolons }];
        }
        let mut end = 0;
        let placed = |file: SourceFile| {
            end += file.rows.len();
            SourceFile { rows: end - file.rows.len()..end, ..file }
        };
        self.parts.iter().flat_map(Self::source_files).map(placed).collect()
    }

    /// A column that one of the `parts` lacks is missing in its rows.
    pub(super) fn stack(name: String, mut parts: Vec<Table>) -> Result<Table> {
        let rows = parts.iter().map(Table::rows).sum::<usize>();
        let mut headers = Vec::<String>::new();
        if rows > limits::ROWS {
            return Err(Error::input(format!("{name}: more than {} rows; split the table", limits::ROWS)));
        }
        // For each part, its index of each of the stack's columns so far.
        let mut indexes = Vec::<Vec<Option<usize>>>::new();
        for part in &parts {
            let mut own = vec![None; headers.len()];
            let mut is_placed = vec![false; part.headers.len()];
            // Names that are spelt the same go together first, and then those that differ only by case.
            for is_same in [str::eq, header::same] {
                for (slot, known) in own.iter_mut().zip(&headers).filter(|(slot, _)| slot.is_none()) {
                    *slot =
                        (0..is_placed.len()).find(|&at| !is_placed[at] && is_same(&part.headers[at], known));
                    slot.iter().for_each(|&at| is_placed[at] = true);
                }
            }
            for at in (0..is_placed.len()).filter(|&at| !is_placed[at]) {
                own.push(Some(at));
                headers.push(part.headers[at].clone());
            }
            indexes.push(own);
        }
        let column = |at: usize| {
            let cells = |(part, own): (&Table, &Vec<Option<usize>>)| match own.get(at).copied().flatten() {
                Some(index) => part.columns[index].clone(),
                None => Some(Arc::new(Column::constant("", part.rows))),
            };
            Some(Arc::new(Column::stacked(
                &parts.iter().zip(&indexes).map(cells).collect::<Option<Vec<_>>>()?,
            )))
        };
        let columns = (0..headers.len()).map(column).collect();
        let notes = parts.iter().flat_map(|part| part.notes.clone()).collect();
        parts.iter_mut().for_each(Table::drop_columns);
        let seconds = parts.iter().map(|part| part.seconds).sum();
        Ok(Table { headers, columns, rows, notes, seconds, parts, ..Table::empty(name, "row") })
    }

    /// Adds a column with the same cell in every row.
    pub(super) fn add_constant(&mut self, name: &str, cell: &str, options: &ReadOptions) {
        let is_wanted = options.wants(self.headers.len(), name);
        self.columns.push(is_wanted.then(|| Arc::new(Column::constant(cell, self.rows))));
        self.headers.push(name.to_owned());
    }

    /// A warning, if some file of a stack has rows but not this column.
    pub(crate) fn gap(&self, column: usize) -> Option<String> {
        let name = &self.headers[column];
        self.parts.iter().filter(|part| part.rows > 0).find_map(|part| {
            match part.headers.iter().position(|own| header::same(own, name)) {
                Some(column) => part.gap(column),
                None => Some(format!(
                    "{} has no column {}, so it is missing in those rows",
                    part.name,
                    quoted(name)
                )),
            }
        })
    }
}
