//! Tables of typed columns, and the readers that make them. This stage knows nothing of rules.

#[cfg(feature = "arrow")]
mod arrow;
#[cfg(feature = "arrow")]
mod arrow_cells;
#[cfg(feature = "arrow")]
mod arrow_json;
#[cfg(feature = "arrow")]
mod arrow_text;
mod builder;
mod column;
mod content;
mod csv;
#[cfg(feature = "arrow")]
mod extensions;
mod files;
mod foreign;
mod header;
mod ids;
mod json;
mod json_frame;
mod kept;
#[cfg(feature = "arrow")]
mod parquet;
#[cfg(feature = "arrow")]
mod parquet_types;
mod read;
mod stack;
#[cfg(feature = "xlsx")]
mod workbook;

use std::path::Path;
use std::sync::Arc;

#[cfg(feature = "arrow")]
pub use arrow_text::check as check_text;
pub use column::{Chunk, Column, Items, Lists, NULL, SECONDS_PER_DAY, ScalarType, add_row};
pub use ids::{IdCells, Ids};
pub use read::{EVERY_COLUMN, ReadOptions};
pub use stack::SourceFile;

use crate::base::blobs::Blobs;
use crate::base::error::{Error, Result};
use crate::base::message::{closest, listed, quoted};
use crate::base::option::{NO_HEADER, SEPARATOR, SKIP_ROWS};

/// A table of named columns. Cloning shares the cells.
#[derive(Clone, Debug)]
pub struct Table {
    name: String,
    headers: Vec<String>,
    header_line: u64,
    /// `None` for a column that was not asked for.
    columns: Vec<Option<Arc<Column>>>,
    rows: usize,
    /// Rows with their lines in the file. A row that is not listed is on the line after the row before it.
    lines: Vec<(u32, u64)>,
    /// What messages call the things that `lines` counts: lines or rows.
    line_word: &'static str,
    /// Whether it is separated by semicolons, as is usual where commas are decimal.
    semicolons: bool,
    notes: Vec<String>,
    /// The time that reading took.
    seconds: f64,
    /// The tables that it was stacked from, without their cells.
    parts: Vec<Table>,
    /// See [`Self::with_new_rows`].
    first_new: Option<usize>,
    /// Where rows have no lines, the ids by which messages name them.
    ids: Option<Arc<Blobs>>,
}

impl Table {
    /// Reads a file, or standard input for `-`: CSV and its relatives, JSON Lines, Parquet, Arrow IPC or a
    /// workbook, plain or compressed. The files of a folder or a glob are stacked by column name.
    /// See [`ReadOptions`] for what is detected and what can be stated.
    #[doc = example!(r#"let products = Table::read("rules/products.csv", &ReadOptions::default())?;"#)]
    /// # Errors
    /// If the file cannot be read, is damaged, is not a table, or passes a limit. The message names the line.
    pub fn read(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        read::path(path.as_ref(), options, content::Content::read)
    }

    /// [`Self::read`], but a large file is mapped into memory, which saves copying it.
    ///
    /// # Safety
    /// No process may change or truncate the file during the call.
    #[doc(hidden)]
    pub unsafe fn read_mapped(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        // SAFETY: the caller keeps the file unchanged, and the table holds no reference to the mapping.
        read::path(path.as_ref(), options, |path, name| unsafe { content::Content::map(path, name) })
    }

    /// Reads a file's content from memory. `name` stands for it in messages.
    #[doc = example!(r#"let table = Table::from_bytes("upload", b"id;name\n1;Smith\n".to_vec(), &ReadOptions::default())?;"#)]
    /// # Errors
    /// As [`Self::read`].
    pub fn from_bytes(name: &str, bytes: Vec<u8>, options: &ReadOptions) -> Result<Self> {
        read::timed(|| {
            read::with_file_column(
                read::content(name, content::Content::Owned(bytes), options)?,
                name,
                options,
            )
        })
    }

    /// Reads Arrow record batches. A typed cell gives the results that its text in a CSV file would.
    #[cfg(feature = "arrow")]
    #[doc(hidden)]
    pub fn from_arrow(
        name: &str,
        batches: impl arrow_array::RecordBatchReader,
        options: &ReadOptions,
    ) -> Result<Self> {
        read::timed(|| read::with_file_column(arrow::batches(name, batches, options)?, name, options))
    }

    /// Makes a table of `rows`, each with one cell for each header.
    #[doc = example!(r#"let table = Table::from_rows("people", ["id", "name"], [["1", "Smith"], ["2", "Smyth"]])?;"#)]
    /// # Errors
    /// If a row has more or fewer cells than there are headers, or the table passes a limit.
    pub fn from_rows<H, R, C>(name: &str, headers: H, rows: R) -> Result<Self>
    where
        H: IntoIterator<Item: AsRef<str>>,
        R: IntoIterator<Item: IntoIterator<Item = C>>,
        C: AsRef<str>,
    {
        let headers = headers.into_iter().map(|header| header.as_ref().to_owned()).collect();
        let mut builder = builder::Builder::new(name, "row", headers, &ReadOptions::default())?;
        for (index, row) in rows.into_iter().enumerate() {
            builder.push_row(index as u64 + 1, row)?;
        }
        builder.finish()
    }

    /// Stacks `new` below this table, by column name. A job on the result gives only the pairs that hold a new row,
    /// and does not look for the others.
    #[doc = example!(r#"let all = people.with_new_rows(Table::from_rows("new", ["id", "name"], [["d", "Smit"]])?)?;"#)]
    /// # Errors
    /// If the two tables together pass a limit.
    pub fn with_new_rows(self, new: Table) -> Result<Self> {
        let name = format!("{} with {}", self.name, new.name);
        let first_new = self.first_new.or(Some(self.rows));
        Ok(Self { first_new, ..Self::stack(name, vec![self, new])? })
    }

    /// The files that [`Self::read`] would read.
    #[doc(hidden)]
    pub fn files(path: &Path) -> Vec<std::path::PathBuf> {
        files::Files::find(path).ok().flatten().map_or_else(|| vec![path.to_owned()], |files| files.paths)
    }

    fn empty(name: String, line_word: &'static str) -> Self {
        let (headers, columns, lines, notes, parts) = Default::default();
        Self {
            name,
            headers,
            header_line: 1,
            columns,
            rows: 0,
            lines,
            line_word,
            semicolons: false,
            notes,
            seconds: 0.0,
            parts,
            first_new: None,
            ids: None,
        }
    }

    /// Some rows of a distributed table. They have no lines, so messages name them by their `ids`.
    pub(crate) fn of_ids(
        name: &str,
        headers: &[String],
        ids: Arc<Blobs>,
        column: impl Fn(usize) -> Option<Arc<Column>>,
    ) -> Self {
        let columns = (0..headers.len()).map(column).collect();
        Self {
            headers: headers.to_vec(),
            columns,
            rows: ids.len(),
            ids: Some(ids),
            ..Self::empty(name.to_owned(), "row")
        }
    }

    pub(crate) fn first_new(&self) -> Option<usize> {
        self.first_new
    }

    /// The names of all the file's columns.
    #[doc = example!(r#"assert_eq!(people.headers(), ["id", "name", "city"]);"#)]
    pub fn headers(&self) -> &[String] {
        &self.headers
    }

    /// The text of each cell of a column.
    #[doc(hidden)]
    pub fn texts(&self, column: usize) -> Result<Vec<String>> {
        Ok(self.column(column)?.joined().iter().map(str::to_owned).collect())
    }

    /// The number of rows.
    #[doc = example!("assert_eq!(people.rows(), 3);")]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// What a user should know about how the table was read, such as a guessed encoding.
    #[doc = example!(r#"people.notes().iter().for_each(|note| eprintln!("warning: {note}"));"#)]
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    /// The columns that a name may stand for: those with exactly this name, or else those that differ only by case.
    pub(crate) fn columns_named(&self, name: &str) -> Vec<usize> {
        let matching = |is_same: fn(&str, &str) -> bool| {
            Vec::from_iter((0..self.headers.len()).filter(|&index| is_same(&self.headers[index], name)))
        };
        Some(matching(str::eq)).filter(|exact| !exact.is_empty()).unwrap_or_else(|| matching(header::same))
    }

    /// The one column that a name stands for, or else why there is none.
    pub(crate) fn find(&self, name: &str) -> Result<usize, String> {
        let names = || self.headers.iter().map(String::as_str);
        let table = &self.name;
        let shown = quoted(name);
        match &self.columns_named(name)[..] {
            &[index] => Ok(index),
            [] => Err(match closest(name, names()) {
                Some(meant) => format!("{table} has no column {shown}; did you mean {}?", quoted(meant)),
                None => format!(
                    "{table} has no column {shown}; it has {} (if that is not its header, see {NO_HEADER}, {SKIP_ROWS} and \
                     {SEPARATOR})",
                    listed(names())
                ),
            }),
            &[a, b, ..] if self.headers[a] == self.headers[b] => Err(format!(
                "{}: two columns are named {shown}; rename one, or pass {NO_HEADER} if that line is data",
                builder::place(table, self.line_word, self.header_line)
            )),
            several => {
                let all = listed(several.iter().map(|&index| self.headers[index].as_str()));
                Err(format!("{table} has the columns {all}, which differ only by case; write one exactly"))
            }
        }
    }

    pub(crate) fn column(&self, index: usize) -> Result<Arc<Column>> {
        self.columns[index].clone().ok_or_else(|| {
            let header = quoted(&self.headers[index]);
            Error::input(format!(
                "{}: column {header} was not read; add it to `ReadOptions::columns`",
                self.name
            ))
        })
    }

    /// Frees a column's cells, unless a clone of the table shares them.
    pub(crate) fn drop_column(&mut self, index: usize) {
        self.columns[index] = None;
    }

    /// Frees all the cells in the same way. The names, the lines and the notes stay.
    pub(crate) fn drop_columns(&mut self) {
        self.columns.fill(None);
    }

    /// The line that `row` starts on.
    pub(crate) fn line(&self, row: usize) -> u64 {
        let after = self.lines.partition_point(|&(first, _)| first as usize <= row);
        self.lines[..after]
            .last()
            .map_or(row as u64 + 1, |&(first, line)| line + row as u64 - u64::from(first))
    }

    /// The file and line of `row`, for the start of a message.
    pub(crate) fn place(&self, mut row: usize) -> String {
        if let Some(ids) = self.ids.as_ref().filter(|ids| row < ids.len()) {
            return format!("{}, id {}", self.name, quoted(ids.text(row)));
        }
        for part in &self.parts {
            match row.checked_sub(part.rows) {
                Some(rest) => row = rest,
                None => return part.place(row),
            }
        }
        builder::place(&self.name, self.line_word, self.line(row))
    }
}
