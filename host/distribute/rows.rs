//! Rows as they travel: each column is one buffer, so a cluster moves a few large messages and never sees a row.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hyperblocker_kernels::score::Score;
use serde::{Deserialize, Serialize};

use crate::base::blobs::Blobs;
use crate::base::hash::hash_bytes;
use crate::base::strings::Strings;
use crate::bind::Counted;
use crate::table::{Chunk, Column, Items, Lists};

/// A cell that begins with one of these bytes, which no text has, is a list of floats.
const SINGLES: u8 = 0xfe;
const DOUBLES: u8 = 0xff;

/// A column of [`Rows`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Field {
    Id,
    /// The row's position in its table, which decides which row of a pair is the earlier.
    Order,
    /// The row's chunk and its index there: see [`number`].
    Number,
    /// The row's cell in the column with this index.
    Cell(usize),
    Counts(Counted),
    /// The row's result in the search with this index: the cut-off, and the numbers of its neighbours.
    Cutoff(usize),
    Neighbours(usize),
    /// The row's keys, ascending. They are only sent in a group where a row may have several.
    Keys,
}

/// Some rows of one table.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rows {
    count: usize,
    fields: BTreeMap<Field, Arc<Blobs>>,
    /// The columns whose type is a number. Their cells travel as text, with a decimal point.
    pub numeric: BTreeSet<usize>,
}

/// What a search has found for one row, beside its neighbours.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Cutoff {
    /// The score in the last place; `None` if there are too few rows to fill the places.
    pub score: Option<Score>,
    /// Whether too many rows tie there to be listed. The row then finds them again by their score.
    pub is_tied: bool,
}

impl Cutoff {
    pub fn read(blob: &[u8]) -> Self {
        postcard::from_bytes(blob).unwrap_or_default()
    }
}

/// The most neighbours that are listed for a row. It keeps messages small.
pub fn most_listed(places: u32) -> usize {
    2 * places as usize + 14
}

/// The number of a row, which is unique in its table.
pub fn number(chunk: usize, row: usize) -> u64 {
    (chunk as u64) << 32 | row as u64
}

/// The inverse of [`number`].
pub fn chunk_and_row(number: u64) -> (usize, u32) {
    ((number >> 32) as usize, number as u32)
}

/// Appends some numbers to a blob, for [`words`] to read.
pub fn push_words(numbers: impl IntoIterator<Item = u64>, bytes: &mut Vec<u8>) {
    numbers.into_iter().for_each(|number| bytes.extend_from_slice(&number.to_le_bytes()));
}

pub fn words(blob: &[u8]) -> impl Iterator<Item = u64> + Clone {
    blob.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes))
}

impl Rows {
    pub fn new(ids: Blobs) -> Self {
        Self { count: ids.len(), fields: [(Field::Id, Arc::new(ids))].into(), numeric: BTreeSet::new() }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// The approximate size of the rows in a message, in bytes.
    pub fn size(&self) -> usize {
        self.fields.values().map(|blobs| blobs.size() + blobs.len()).sum()
    }

    pub fn set(&mut self, field: Field, blobs: Blobs) {
        self.fields.insert(field, Arc::new(blobs));
    }

    /// A field's blobs, which are empty if the rows do not carry the field.
    pub fn get(&self, field: Field) -> Arc<Blobs> {
        self.fields.get(&field).cloned().unwrap_or_default()
    }

    /// A field that has one number in each row.
    pub fn words(&self, field: Field) -> Vec<u64> {
        self.get(field).iter().flat_map(words).collect()
    }

    pub fn counts(&self) -> BTreeMap<Counted, Arc<Blobs>> {
        let counts = |(field, blobs): (&Field, &Arc<Blobs>)| match field {
            Field::Counts(name) => Some((*name, blobs.clone())),
            _ => None,
        };
        self.fields.iter().filter_map(counts).collect()
    }

    /// The hash of each row's id, which picks its chunk, its strip and its place in samples. It is the same in every
    /// attempt, whatever the order of the rows.
    pub fn hashes(&self) -> Vec<u64> {
        self.get(Field::Id).iter().map(|id| hash_bytes(1, id)).collect()
    }

    pub fn only(&self, fields: &[Field]) -> Self {
        let mut fewer = self.clone();
        fewer.fields.retain(|field, _| fields.contains(field));
        fewer
    }

    pub fn taken(&self, rows: &[u32]) -> Self {
        let fields = self.fields.iter().map(|(&field, blobs)| (field, Arc::new(blobs.taken(rows))));
        Self { count: rows.len(), fields: fields.collect(), numeric: self.numeric.clone() }
    }

    /// Appends more rows that have the same fields.
    pub fn append(&mut self, other: &Self) {
        self.count += other.count;
        self.numeric.extend(&other.numeric);
        for (&field, blobs) in &other.fields {
            Arc::make_mut(self.fields.entry(field).or_default()).append(blobs);
        }
    }

    /// A column's cells. It is `None` if there are rows, and they do not carry that column.
    pub fn column(&self, index: usize) -> Option<Arc<Column>> {
        let cells = Some(self.get(Field::Cell(index))).filter(|cells| cells.len() == self.count)?;
        let kind = |cell: &[u8]| cell.first().map(|&first| if first < SINGLES { 0 } else { first });
        let mut chunks = Vec::from_iter(cells.to_strings().map(Chunk::from));
        let mut start = chunks.len() * self.count;
        while start < self.count {
            // A missing cell may be in a chunk of any kind.
            let own = (start..self.count).find_map(|row| kind(cells.get(row)));
            let differs = |&row: &usize| kind(cells.get(row)).is_some_and(|kind| Some(kind) != own);
            let rows = start..(start..self.count).find(differs).unwrap_or(self.count);
            start = rows.end;
            chunks.push(match own {
                Some(SINGLES) => {
                    lists(&cells, rows, f32::from_le_bytes, |items| Items::Singles(Box::new(items)))
                }
                Some(DOUBLES) => {
                    lists(&cells, rows, f64::from_le_bytes, |items| Items::Doubles(Box::new(items)))
                }
                _ => Strings::from_iter(rows.map(|row| cells.text(row))).into(),
            });
        }
        let typed_rows = Vec::from_iter(self.numeric.contains(&index).then_some(0..self.count));
        Some(Arc::new(Column { chunks, typed_rows, ..Column::default() }))
    }
}

fn lists<T, const N: usize>(
    cells: &Blobs,
    rows: std::ops::Range<usize>,
    read: impl Fn([u8; N]) -> T,
    typed: fn(Vec<T>) -> Items,
) -> Chunk {
    let mut items = Vec::new();
    let span = |row: usize| {
        let start = items.len();
        items.extend(cells.get(row).get(1..)?.as_chunks().0.iter().map(|&bytes| read(bytes)));
        Some(start..items.len())
    };
    let spans = rows.map(span).collect();
    Chunk::Lists(Arc::new(Lists { spans, items: typed(items) }))
}

/// The inverse of [`Rows::column`]. Vectors stay floats, and every other cell travels as its text or its JSON.
pub fn packed(column: &Column) -> Blobs {
    let mut cells = Blobs::default();
    let Some(vectors) = column.vectors() else {
        column.with_json().iter().for_each(|chunk| cells.append(&Blobs::from(&**chunk)));
        return cells;
    };
    for (lists, span) in
        vectors.into_iter().flat_map(|lists| lists.spans.iter().map(move |span| (lists, span)))
    {
        cells.push_with(|bytes| match (&lists.items, span.clone()) {
            (Items::Singles(items), Some(span)) => {
                bytes.push(SINGLES);
                bytes.extend((**items).as_ref()[span].iter().flat_map(|item| item.to_le_bytes()));
            }
            (Items::Doubles(items), Some(span)) => {
                bytes.push(DOUBLES);
                bytes.extend((**items).as_ref()[span].iter().flat_map(|item| item.to_le_bytes()));
            }
            _ => {}
        });
    }
    cells
}
