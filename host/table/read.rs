//! From a path to a table: tells the format, and hands the content to its reader.

use std::path::{Path, PathBuf};

use super::content::Content;
use super::files::Files;
use super::{Table, csv, header, json};
use crate::base::charset::{self, Choice};
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::option::FILE_COLUMN;
use crate::base::parallel;

/// The columns that a file of matches or of clusters may have after its first two.
const BESIDE_IDS: [&str; 3] = ["label", "match", "id"];
/// The warnings that are shown about the files of a folder.
const MOST_NOTES: usize = 10;

/// Among the names of columns, it stands for them all.
pub const EVERY_COLUMN: &str = "*";

/// How to read a table. Whatever is not stated is detected.
#[derive(Clone, Debug, Default, clap::Args, serde::Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
pub struct ReadOptions {
    /// The ASCII character between cells.
    #[arg(long, visible_alias = "sep", value_name = "CHAR", value_parser = separator)]
    #[arg(help = "The character between cells, or `tab`. By default it is detected")]
    pub separator: Option<char>,
    /// The text encoding, such as windows-1252. By default it is detected, and a byte-order mark overrides it.
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Go on past bytes that the encoding does not allow, with a warning. Each is read as U+FFFD.
    #[arg(long)]
    pub lossy: bool,
    /// Take the first row as data. The columns are then named column1, column2 and so on.
    #[arg(long)]
    pub no_header: bool,
    /// Take a double quote as an ordinary character, in a file that does not put cells in quotes.
    #[arg(long)]
    pub no_quotes: bool,
    /// The number of lines above the header. By default it is detected.
    #[arg(long, value_name = "N")]
    pub skip_rows: Option<usize>,
    /// The sheet of a workbook. By default it is the first that has the columns that the job reads.
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// Add a column of this name, which holds the name of each row's file.
    #[arg(long, value_name = "NAME")]
    pub file_column: Option<String>,
    /// The only columns to keep, which saves time and memory; `id` is always kept. Their names also
    /// help to find the header and the separator. Names that the table lacks are ignored,
    /// and `*` keeps every column.
    #[arg(skip)]
    #[serde(skip)]
    pub columns: Option<Vec<String>>,
    /// Keep the cells of JSON, Parquet and Arrow data in their own types too, so that
    /// [`Output::dedupe`](crate::Output::dedupe) can write them so.
    #[arg(skip)]
    #[serde(skip)]
    pub keep_types: bool,
    /// Whether only the first two columns count, whatever their names, and those in [`BESIDE_IDS`].
    #[arg(skip)]
    #[serde(skip)]
    pub(super) first_two: bool,
}

fn separator(text: &str) -> Result<char, &'static str> {
    if matches!(text, "tab" | "\\t") {
        Ok('\t')
    } else {
        text.parse().map_err(|_| "give one character, or `tab`")
    }
}

impl ReadOptions {
    /// The options for a file of known matches. It is a file of its own, so only the encoding applies.
    #[doc(hidden)]
    pub fn for_matches(&self) -> Self {
        Self { encoding: self.encoding.clone(), lossy: self.lossy, ..Self::default() }
    }

    pub(crate) fn for_first_two_columns(&self) -> Self {
        Self { columns: None, first_two: true, ..self.clone() }
    }

    pub(super) fn expected(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().flatten().map(String::as_str).chain(["id"])
    }

    pub(super) fn wants(&self, index: usize, header: &str) -> bool {
        if self.first_two {
            return index < 2 || BESIDE_IDS.iter().any(|name| header::same(name, header));
        }
        self.columns.is_none()
            || self.expected().any(|name| name == EVERY_COLUMN || header::same(name, header))
    }
}

pub fn path(
    path: &Path,
    options: &ReadOptions,
    load: impl Fn(&Path, &str) -> Result<Content> + Sync,
) -> Result<Table> {
    let name = |path: &Path| {
        if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
    };
    let file = |path: &Path| content(&name(path), load(path, &name(path))?, options);
    timed(|| {
        let Some(files) = Files::find(path)? else {
            return with_file_column(
                file(path)?,
                &path.file_name().unwrap_or_default().to_string_lossy(),
                options,
            );
        };
        let parts = parallel::try_map(&files.paths, |path| {
            let mut part = file(path)?;
            for (key, value) in files.partition(path) {
                // Some writers keep the column in the file too.
                if part.find(&key).is_err() {
                    part.add_constant(&key, &value, options);
                }
            }
            with_file_column(part, &files.name(path), options)
        })?;
        let mut table = Table::stack(name(path), parts)?;
        if table.notes.len() > MOST_NOTES {
            let more = table.notes.drain(MOST_NOTES - 1..).count();
            table.notes.push(format!("{}: {more} more warnings about its files are left out", table.name));
        }
        let empty = |first: &PathBuf| {
            format!("{} is empty, and is skipped (files like it: {})", first.display(), files.empty.len())
        };
        table.notes.extend(files.empty.iter().min().map(empty));
        Ok(table)
    })
}

pub fn with_file_column(mut table: Table, file: &str, options: &ReadOptions) -> Result<Table> {
    let Some(name) = &options.file_column else { return Ok(table) };
    if table.headers.iter().any(|header| header::same(header, name)) {
        let message =
            format!("{} has a column {} already; give {FILE_COLUMN} another name", table.name, quoted(name));
        return Err(Error::input(message));
    }
    table.add_constant(name, file, options);
    Ok(table)
}

pub fn timed(read: impl FnOnce() -> Result<Table>) -> Result<Table> {
    let start = std::time::Instant::now();
    read().map(|table| Table { seconds: start.elapsed().as_secs_f64(), ..table })
}

/// The format is detected from the content, since a file name may be absent or wrong.
pub fn content(name: &str, content: Content, options: &ReadOptions) -> Result<Table> {
    let content = content.unzipped(name)?.decompressed(name)?;
    match content.as_ref() {
        #[cfg(feature = "arrow")]
        bytes if is_parquet(bytes) => {
            unless_panicking(name, "Parquet", || super::parquet::read(name, content, options))
        }
        #[cfg(feature = "arrow")]
        bytes if is_ipc(bytes) => unless_panicking(name, "Arrow", || super::arrow::ipc(name, bytes, options)),
        #[cfg(feature = "xlsx")]
        bytes if is_workbook(bytes) => {
            unless_panicking(name, "workbook", || super::workbook::read(name, bytes, options))
        }
        bytes if is_parquet(bytes) || is_ipc(bytes) || is_workbook(bytes) => Err(Error::input(format!(
            "{name}: this build cannot read the format; build it with the features `arrow` and `xlsx`"
        ))),
        bytes => text(name, bytes, options),
    }
}

fn is_parquet(bytes: &[u8]) -> bool {
    // A CSV header could start with `PAR1` too, but no control character would follow.
    matches!(bytes, [b'P', b'A', b'R', b'1', next, ..] if *next < b' ' && !next.is_ascii_whitespace())
}

fn is_ipc(bytes: &[u8]) -> bool {
    bytes.starts_with(b"ARROW1\0") || bytes.starts_with(&[0xff; 4])
}

fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(&[0xd0, 0xcf, 0x11, 0xe0])
}

fn text(name: &str, bytes: &[u8], options: &ReadOptions) -> Result<Table> {
    let mut notes = Vec::new();
    let text = charset::decode(
        name,
        bytes,
        Some(Choice { stated: options.encoding.as_deref(), is_lossy: options.lossy }),
        &mut notes,
    )?;
    let is_named_json =
        name.to_lowercase().split('.').skip(1).any(|part| ["jsonl", "ndjson"].contains(&part));
    let mut table = match is_named_json || json::is_json(&text) {
        true => json::read(name, &text, is_named_json, options),
        false => super::foreign::refuse(name, &text, options).and_then(|()| csv::read(name, &text, options)),
    }?;
    table.notes.splice(0..0, notes);
    Ok(table)
}

#[cfg(any(feature = "arrow", feature = "xlsx"))]
pub fn damaged(name: &str, format: &str, cause: &dyn std::fmt::Display) -> Error {
    Error::input(format!(
        "{name}: the {format} data is cut short or damaged ({cause}); copy or write it again"
    ))
}

/// The libraries that read binary formats panic on some damaged files.
#[cfg(any(feature = "arrow", feature = "xlsx"))]
pub fn unless_panicking<T>(name: &str, format: &str, read: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(damaged(name, format, &"its parts disagree")))
}
