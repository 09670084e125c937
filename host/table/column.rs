//! A column's cells, in the type that their file gave them.
//!
//! Invariant: every typed cell has a text, which is what a CSV file would hold, and must give the
//! result that its text gives. The text is only made where a rule or the output needs it.

use std::fmt::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use jiff::SignedDuration;
use jiff::civil::DateTime;

use crate::base::parallel;
use crate::base::strings::Strings;
use crate::values::date::EPOCH;

/// The cells of a column, in the chunks that they were read in.
#[derive(Debug, Default)]
pub struct Column {
    pub chunks: Vec<Chunk>,
    /// The rows whose cells the file stores as numbers, in order. A point in those is decimal, however text is written.
    pub typed_rows: Vec<Range<usize>>,
    /// Whether it is from a workbook, which stored each cell that looks like a number, a date or a truth value as one.
    pub is_as_it_looks: bool,
    /// Whether some of its texts are a JSON file's own arrays or objects.
    pub has_json: bool,
    /// Under [`ReadOptions::keep_types`](super::ReadOptions::keep_types), the cells as a JSON file had them.
    pub json: Vec<Arc<Strings>>,
    /// Likewise, as Arrow data had them.
    #[cfg(feature = "arrow")]
    pub arrays: Vec<arrow_array::ArrayRef>,
    #[cfg(feature = "arrow")]
    pub field: Option<arrow_schema::FieldRef>,
}

/// Consecutive cells of one column.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "arrow"), allow(dead_code, reason = "only Arrow data is typed"))]
pub enum Chunk {
    Text(Arc<Strings>),
    /// Numbers or instants, each in 64 bits, with [`NULL`] for a missing one.
    Scalars(ScalarType, Arc<Vec<i64>>),
    Lists(Arc<Lists>),
    /// Other lists, structs and maps: as they are shown, and as JSON.
    Nested(Arc<Strings>, Arc<Strings>),
}

/// Marks a missing scalar. Read as a float it is a NaN. If a chunk really holds this integer, readers store it as text.
pub const NULL: i64 = i64::MAX;

/// What the 64 bits of a scalar stand for. Days and instants lie within [`DAYS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "arrow"), allow(dead_code, reason = "only Arrow data is typed"))]
pub enum ScalarType {
    Integer,
    /// The bits of an `f32`.
    Single,
    /// The bits of an `f64`.
    Double,
    /// Days since 1970.
    Day,
    /// Ticks since 1970, in UTC or else on a clock of no stated zone.
    Instant {
        ticks_per_second: i64,
        is_utc: bool,
    },
}

pub const SECONDS_PER_DAY: i64 = 86_400;
/// The days from the year 1 to the year 9999, whose text has four digits for the year.
#[cfg(feature = "arrow")]
pub const DAYS: Range<i64> = -719_162..2_932_897;

/// Lists of texts, or of floats, which are vectors.
#[cfg_attr(not(feature = "arrow"), allow(dead_code, reason = "only Arrow data is typed"))]
pub struct Lists {
    /// Each row's items; `None` for a missing list.
    pub spans: Vec<Option<Range<usize>>>,
    pub items: Items,
}

/// A reader's own buffer, which is kept so as not to copy it.
pub type Shared<T> = Box<dyn AsRef<[T]> + Send + Sync + std::panic::RefUnwindSafe>;

#[cfg_attr(not(feature = "arrow"), allow(dead_code, reason = "only Arrow data is typed"))]
pub enum Items {
    Texts(Strings),
    Singles(Shared<f32>),
    Doubles(Shared<f64>),
}

/// Adds a row to ranges of rows that all come before it.
pub fn add_row(ranges: &mut Vec<Range<usize>>, row: usize) {
    match ranges.last_mut().filter(|last| last.end == row) {
        Some(last) => last.end += 1,
        None => ranges.push(row..row + 1),
    }
}

impl Column {
    pub fn constant(cell: &str, rows: usize) -> Self {
        Self { chunks: vec![std::iter::repeat_n(cell, rows).collect::<Strings>().into()], ..Self::default() }
    }

    pub fn stacked(parts: &[Arc<Self>]) -> Self {
        let mut typed_rows = Vec::new();
        let mut first = 0;
        for part in parts {
            typed_rows.extend(part.typed_rows.iter().map(|rows| first + rows.start..first + rows.end));
            first += part.len();
        }
        Self {
            chunks: parts.iter().flat_map(|part| part.chunks.clone()).collect(),
            typed_rows,
            is_as_it_looks: parts.iter().all(|part| part.is_as_it_looks),
            has_json: parts.iter().any(|part| part.has_json),
            json: parts.iter().flat_map(|part| part.json.clone()).collect(),
            #[cfg(feature = "arrow")]
            arrays: parts.iter().flat_map(|part| part.arrays.clone()).collect(),
            #[cfg(feature = "arrow")]
            field: parts.first().and_then(|part| part.field.clone()),
        }
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(Chunk::len).sum()
    }

    /// The type and the cells, if every cell is a scalar of one type.
    pub fn scalars(&self) -> Option<(ScalarType, Vec<Arc<Vec<i64>>>)> {
        let Chunk::Scalars(first, _) = self.filled().next()? else { return None };
        let cells = self.filled().map(|chunk| match chunk {
            Chunk::Scalars(kind, cells) if kind == first => Some(cells.clone()),
            _ => None,
        });
        Some((*first, cells.collect::<Option<_>>()?))
    }

    /// Whether a cell that looks like a number, a date or a truth value was stored as one.
    #[cfg(feature = "xlsx")]
    pub fn is_typed(&self, row: usize) -> bool {
        let after = self.typed_rows.partition_point(|rows| rows.start <= row);
        self.is_as_it_looks
            || self.typed_rows[..after].last().is_some_and(|rows| rows.contains(&row))
            || self.filled().all(|chunk| matches!(chunk, Chunk::Scalars(..)))
    }

    /// The cells, if every one is a list of floats.
    pub fn vectors(&self) -> Option<Vec<&Lists>> {
        let lists = self.filled().map(|chunk| match chunk {
            Chunk::Lists(lists) if !matches!(lists.items, Items::Texts(_)) => Some(&**lists),
            _ => None,
        });
        lists.collect()
    }

    /// The text of every cell, in chunks.
    pub fn texts(&self) -> Vec<Arc<Strings>> {
        parallel::map(&self.chunks, Chunk::texts)
    }

    /// Whether it has lists or structs.
    pub fn is_nested(&self) -> bool {
        self.has_json || self.chunks.iter().any(|chunk| matches!(chunk, Chunk::Lists(_) | Chunk::Nested(..)))
    }

    /// As [`Self::texts`], with each list or struct as JSON.
    pub fn with_json(&self) -> Vec<Arc<Strings>> {
        parallel::map(&self.chunks, |chunk| match chunk {
            Chunk::Nested(_, json) => json.clone(),
            Chunk::Lists(lists) => Arc::new(Strings::generate(chunk.len(), |row, out| lists.json(row, out))),
            other => other.texts(),
        })
    }

    /// The text of every cell, in one buffer.
    pub fn joined(&self) -> Strings {
        Strings::joined(&self.texts())
    }

    /// Roughly the memory that the cells take.
    pub fn bytes(&self) -> usize {
        let bytes = |chunk: &Chunk| match chunk {
            Chunk::Text(cells) => cells.bytes().len(),
            typed => 8 * typed.len(),
        };
        self.chunks.iter().map(bytes).sum()
    }

    fn filled(&self) -> impl Iterator<Item = &Chunk> {
        self.chunks.iter().filter(|chunk| chunk.len() > 0)
    }
}

impl Chunk {
    pub fn len(&self) -> usize {
        match self {
            Self::Text(cells) | Self::Nested(cells, _) => cells.len(),
            Self::Scalars(_, cells) => cells.len(),
            Self::Lists(lists) => lists.spans.len(),
        }
    }

    pub fn texts(&self) -> Arc<Strings> {
        match self {
            Self::Text(cells) | Self::Nested(cells, _) => cells.clone(),
            Self::Scalars(kind, cells) => Arc::new(kind.spell_all(cells)),
            Self::Lists(lists) => Arc::new(Strings::generate(self.len(), |row, out| lists.spell(row, out))),
        }
    }
}

impl From<Strings> for Chunk {
    fn from(cells: Strings) -> Self {
        Self::Text(Arc::new(cells))
    }
}

impl ScalarType {
    /// Appends a scalar's text; nothing for [`NULL`].
    pub fn spell(self, bits: i64, out: &mut String) {
        let moment = |seconds: i64| DateTime::from(EPOCH).saturating_add(SignedDuration::from_secs(seconds));
        // Writing to a `String` cannot fail.
        match self {
            _ if bits == NULL => {}
            Self::Integer => out.push_str(itoa::Buffer::new().format(bits)),
            Self::Single => out.push_str(ryu::Buffer::new().format(f32::from_bits(bits as u32))),
            Self::Double => out.push_str(ryu::Buffer::new().format(f64::from_bits(bits as u64))),
            Self::Day => drop(write!(out, "{}", moment(bits * SECONDS_PER_DAY).date())),
            Self::Instant { ticks_per_second, is_utc } => {
                let moment = moment(bits.div_euclid(ticks_per_second));
                let _ = write!(out, "{} {}", moment.date(), moment.time());
                let _ = match bits.rem_euclid(ticks_per_second) * (1_000_000_000 / ticks_per_second) {
                    0 => Ok(()),
                    nanoseconds if nanoseconds % 1_000_000 == 0 => {
                        write!(out, ".{:03}", nanoseconds / 1_000_000)
                    }
                    nanoseconds if nanoseconds % 1000 == 0 => write!(out, ".{:06}", nanoseconds / 1000),
                    nanoseconds => write!(out, ".{nanoseconds:09}"),
                };
                out.push_str(if is_utc { "+00:00" } else { "" });
            }
        }
    }

    pub fn spell_all(self, cells: &[i64]) -> Strings {
        Strings::generate(cells.len(), |row, out| self.spell(cells[row], out))
    }
}

/// Appends a text in JSON's quotes.
pub fn push_json_string(text: &str, out: &mut String) {
    match text.bytes().any(|byte| matches!(byte, ..b' ' | b'"' | b'\\')) {
        true => out.push_str(&serde_json::Value::from(text).to_string()),
        false => out.extend(["\"", text, "\""]),
    }
}

impl Lists {
    /// Appends a list as JSON. Numbers are written as strings too, since only their text is used.
    fn json(&self, row: usize, out: &mut String) {
        let (Some(span), mut buffer) = (self.spans[row].clone(), ryu::Buffer::new()) else { return };
        out.push('[');
        for at in span.clone() {
            out.push_str(if at == span.start { "" } else { "," });
            push_json_string(self.item(at, &mut buffer), out);
        }
        out.push(']');
    }

    fn item<'a>(&'a self, at: usize, buffer: &'a mut ryu::Buffer) -> &'a str {
        match &self.items {
            Items::Texts(items) => items.get(at),
            Items::Singles(items) => buffer.format((**items).as_ref()[at]),
            Items::Doubles(items) => buffer.format((**items).as_ref()[at]),
        }
    }

    /// Appends a list's text, such as `[0.5, 1.0]`.
    pub fn spell(&self, row: usize, out: &mut String) {
        let Some(span) = self.spans[row].clone() else { return };
        out.push('[');
        for at in span.clone() {
            out.push_str(if at == span.start { "" } else { ", " });
            out.push_str(self.item(at, &mut ryu::Buffer::new()));
        }
        out.push(']');
    }
}

impl fmt::Debug for Lists {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} lists", self.spans.len())
    }
}
