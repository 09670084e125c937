//! From a path to a table: opens the file and hands it to its reader.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{Table, csv, header};
use crate::charset;
use crate::error::{Error, Result};

/// How to read a table. Whatever is not stated is detected.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// The ASCII character between cells.
    pub separator: Option<char>,
    /// The text encoding, such as `windows-1252`. A byte-order mark overrides it.
    pub encoding: Option<String>,
    /// Whether the first row is data. The columns are then named `column1`, `column2` and so on.
    pub no_header: bool,
    /// How many lines stand above the header.
    pub skip_rows: Option<usize>,
    /// The only columns to keep, which saves time and memory; `id` is always kept. Their names also
    /// help to find the header and the separator. Names that the table lacks are passed over.
    pub columns: Option<Vec<String>>,
    /// Whether only the first two columns count, whatever their names.
    pub(super) first_two: bool,
}

impl ReadOptions {
    pub(crate) fn for_first_two_columns(&self) -> Self {
        Self { columns: None, first_two: true, ..self.clone() }
    }

    pub(super) fn expected(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().flatten().map(String::as_str).chain(["id"])
    }

    pub(super) fn wants(&self, index: usize, header: &str) -> bool {
        if self.first_two {
            return index < 2;
        }
        self.columns.is_none() || self.expected().any(|name| header::same(name, header))
    }
}

pub enum Content {
    Mapped(memmap2::Mmap),
    Owned(Vec<u8>),
}

impl AsRef<[u8]> for Content {
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
        }
    }
}

pub fn path(path: &Path, options: &ReadOptions) -> Result<Table> {
    let name = path.display().to_string();
    let bytes =
        load(path).map_err(|error| Error::input(format!("{name}: cannot read: {error}; check the path")))?;
    content(&name, bytes, options)
}

fn load(path: &Path) -> std::io::Result<Content> {
    let mut file = File::open(path)?;
    if file.metadata()?.len() > 1 << 20 {
        // SAFETY: sound while no one rewrites the file during the read, which the manual asks of users.
        if let Ok(map) = unsafe { memmap2::Mmap::map(&file) } {
            return Ok(Content::Mapped(map));
        }
    }
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(Content::Owned(bytes))
}

pub fn content(name: &str, content: Content, options: &ReadOptions) -> Result<Table> {
    let (start, mut notes) = (std::time::Instant::now(), Vec::new());
    let remedy = "name the encoding with --encoding";
    let text = charset::decode(name, content.as_ref(), options.encoding.as_deref(), remedy, &mut notes)?;
    let mut table = csv::read(name, &text, options)?;
    table.notes.splice(0..0, notes);
    Ok(Table { seconds: start.elapsed().as_secs_f64(), ..table })
}
