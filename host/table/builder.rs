//! Assembles a [`Table`] from what a reader finds, and checks it against the limits.

use std::sync::Arc;

use super::column::Chunk;
use super::{Column, ReadOptions, Table, header};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::quoted;

pub struct Builder {
    pub table: Table,
    /// `None` for a column that is not asked for.
    pub columns: Vec<Option<Column>>,
}

pub fn place(name: &str, line_word: &str, line: u64) -> String {
    if line_word == "line" { format!("{name}:{line}") } else { format!("{name}, {line_word} {line}") }
}

impl Builder {
    pub fn new(
        name: &str,
        line_word: &'static str,
        headers: Vec<String>,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::with_header_at(name, line_word, 1, headers, options)
    }

    pub fn with_header_at(
        name: &str,
        line_word: &'static str,
        line: u64,
        headers: Vec<String>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let table = Table { header_line: line, ..Table::empty(name.to_owned(), line_word) };
        let mut builder = Self { table, columns: Vec::new() };
        headers.iter().try_for_each(|header| builder.add_column(line, header::tidied(header), options))?;
        Ok(builder)
    }

    /// Adds a column that is empty in the rows so far.
    pub fn add_column(&mut self, line: u64, header: String, options: &ReadOptions) -> Result<()> {
        if self.columns.len() == limits::COLUMNS {
            let message =
                format!("more than {} columns; check the separator and the line ends", limits::COLUMNS);
            return Err(self.error(line, message));
        }
        let blanks = || Column::constant("", self.table.rows);
        self.columns.push(options.wants(self.columns.len(), &header).then(blanks));
        self.table.headers.push(header);
        Ok(())
    }

    /// The columns that are asked for.
    pub fn kept(&self) -> Vec<usize> {
        (0..self.columns.len()).filter(|&index| self.columns[index].is_some()).collect()
    }

    pub fn error(&self, line: u64, message: impl AsRef<str>) -> Error {
        Error::input(format!("{}: {}", place(&self.table.name, self.table.line_word, line), message.as_ref()))
    }

    pub fn push_row(&mut self, line: u64, cells: impl IntoIterator<Item: AsRef<str>>) -> Result<()> {
        let mut count = 0;
        for cell in cells {
            if let Some(Chunk::Text(chunk)) =
                self.columns.get_mut(count).and_then(|column| column.as_mut()?.chunks.last_mut())
            {
                Arc::make_mut(chunk).push(cell.as_ref());
            }
            count += 1;
        }
        if count != self.columns.len() {
            let columns = self.columns.len();
            return Err(
                self.error(line, format!("{count} cells for {columns} columns; give each column one cell"))
            );
        }
        self.count_rows(1, [(0, line)])
    }

    /// Appends `rows` rows: a chunk for each column that is asked for, and lines as in [`Table`].
    pub fn push_chunks(
        &mut self,
        rows: usize,
        chunks: Vec<impl Into<Chunk>>,
        lines: impl IntoIterator<Item = (u32, u64)>,
    ) -> Result<()> {
        for (column, chunk) in self.columns.iter_mut().flatten().zip(chunks) {
            column.chunks.push(chunk.into());
        }
        self.count_rows(rows, lines)
    }

    /// Appends `rows` rows, as any number of chunks for each column that is asked for.
    #[cfg(feature = "arrow")]
    pub fn push_columns(&mut self, rows: usize, columns: Vec<Vec<Chunk>>) -> Result<()> {
        self.columns
            .iter_mut()
            .flatten()
            .zip(columns)
            .for_each(|(column, chunks)| column.chunks.extend(chunks));
        self.count_rows(rows, [])
    }

    /// Appends the original Arrow arrays of the wanted columns, for output that keeps their types.
    #[cfg(feature = "arrow")]
    pub fn keep_arrays(
        &mut self,
        columns: impl IntoIterator<Item: IntoIterator<Item = arrow_array::ArrayRef>>,
    ) {
        self.columns
            .iter_mut()
            .flatten()
            .zip(columns)
            .for_each(|(column, arrays)| column.arrays.extend(arrays));
    }

    fn count_rows(&mut self, rows: usize, lines: impl IntoIterator<Item = (u32, u64)>) -> Result<()> {
        let table = &mut self.table;
        if table.rows + rows > limits::ROWS {
            return Err(Error::input(format!(
                "{}: more than {} rows; split the table",
                table.name,
                limits::ROWS
            )));
        }
        for (row, line) in lines {
            let row = table.rows + row as usize;
            if table.lines.last().is_none_or(|&(first, at)| at + row as u64 - u64::from(first) != line) {
                table.lines.push((row as u32, line));
            }
        }
        table.rows += rows;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Table> {
        for (column, header) in self.columns.iter().zip(&self.table.headers) {
            let mut row = 0;
            for chunk in column.iter().flat_map(|column| &column.chunks) {
                // Readers keep a cell that might be over the limit as text.
                if let Chunk::Text(chunk) | Chunk::Nested(chunk, _) = chunk
                    && chunk.bytes().len() > limits::CELL_BYTES
                    && let Some(at) = chunk.iter().position(|cell| cell.len() > limits::CELL_BYTES)
                {
                    return Err(self.error(self.table.line(row + at), oversized(header)));
                }
                row += chunk.len();
            }
        }
        // A reader that does not know the number of rows yet may give a range with no end.
        for rows in self.columns.iter_mut().flatten().flat_map(|column| &mut column.typed_rows) {
            *rows = rows.start.min(self.table.rows)..rows.end.min(self.table.rows);
        }
        self.table.columns = self.columns.into_iter().map(|column| column.map(Arc::new)).collect();
        Ok(self.table)
    }
}

pub fn oversized(header: &str) -> String {
    let header = quoted(header);
    let most = limits::CELL_BYTES >> 20;
    format!(
        "the cell in column {header} is over the limit of {most} MiB; shorten it, or look for a stray quote"
    )
}
