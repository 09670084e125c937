//! Columns of embeddings, from typed lists or from text.

use super::{Chunk, Reader, RowValues, TextCells};
use crate::base::error::{Error, Result};
use crate::base::parallel::{self, ranges};
use crate::bind::ExpressionId;
use crate::table::{Items, Lists};
use crate::values::vector;

const A_VECTOR: &str = "a list of numbers that are not all 0";

/// The vectors that one task quantizes.
const BATCH: usize = 256;

/// A quantized vector for each row.
pub struct VectorCells {
    pub rows: RowValues,
    batches: Vec<VectorBatch>,
}

/// Vectors one after another. A missing one has no coordinates.
struct VectorBatch {
    coordinates: Vec<u32>,
    /// Each vector's start, and then the last one's end.
    starts: Vec<usize>,
}

impl VectorBatch {
    /// `push` appends the coordinates of the vector with some index.
    fn new(indexes: std::ops::Range<usize>, push: impl Fn(usize, &mut Vec<u32>)) -> Self {
        let count = indexes.len();
        let mut coordinates = Vec::new();
        let mut starts = vec![0];
        for index in indexes {
            push(index, &mut coordinates);
            if starts.len() == 1 {
                coordinates.reserve_exact(coordinates.len() * (count - 1));
            }
            starts.push(coordinates.len());
        }
        Self { coordinates, starts }
    }
}

impl VectorCells {
    fn of_texts(cells: &TextCells) -> Self {
        let push = |index: usize, out: &mut Vec<u32>| {
            vector::doubles(&vector::parse(cells.values.get(index)).unwrap_or_default(), out);
        };
        let batches =
            parallel::map(ranges(cells.values.len(), BATCH), |indexes| VectorBatch::new(indexes, push));
        Self { rows: cells.rows.clone(), batches }
    }

    fn of_lists(lists: &[&Lists]) -> Self {
        let batches = parallel::map(lists, |&Lists { spans, items }| {
            let push = move |row: usize, out: &mut Vec<u32>| match (items, spans[row].clone()) {
                (Items::Singles(items), Some(span)) => vector::singles(&(**items).as_ref()[span], out),
                (Items::Doubles(items), Some(span)) => vector::doubles(&(**items).as_ref()[span], out),
                _ => {}
            };
            parallel::map(ranges(spans.len(), BATCH), move |rows| VectorBatch::new(rows, push))
        });
        Self { rows: RowValues(None), batches: batches.into_iter().flatten().collect() }
    }

    /// The list of values that [`Self::rows`] refers to.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.batches
            .iter()
            .flat_map(|batch| batch.starts.windows(2).map(|span| &batch.coordinates[span[0]..span[1]]))
    }

    /// The length of the first vector that is not missing; 0 if all are.
    pub fn dimensions(&self) -> usize {
        self.iter().map(<[u32]>::len).find(|&length| length > 0).unwrap_or(0)
    }
}

impl Chunk {
    /// The values of a call of `vector`.
    pub fn vectors(&mut self, reader: Reader, id: ExpressionId) -> Result<VectorCells> {
        let input = reader.expressions[id].inputs[0];
        let column = self.typed_column(reader, input);
        let vectors = match column.as_ref().and_then(|column| column.vectors()) {
            Some(lists) => self.typed_vectors(reader, id, &lists),
            None => {
                self.derive(reader, &[input])?;
                let vectors = VectorCells::of_texts(self.values(input));
                self.note_unread(
                    reader,
                    id,
                    self.values(input),
                    A_VECTOR,
                    vectors.iter().map(<[u32]>::is_empty),
                );
                vectors
            }
        };
        let usual = vectors.dimensions();
        let odd = vectors.iter().map(<[u32]>::len).enumerate().find(|&(_, size)| size != 0 && size != usual);
        let Some((index, size)) = odd else { return Ok(vectors) };
        let place = self.table.place(vectors.rows.first_row(index));
        let label = reader.expressions.label(id);
        Err(Error::input(format!(
            "{place}: {label} has {size} numbers here and {usual} elsewhere; use one model for all rows"
        )))
    }

    fn typed_vectors(&self, reader: Reader, id: ExpressionId, lists: &[&Lists]) -> VectorCells {
        let vectors = VectorCells::of_lists(lists);
        let cells = || lists.iter().flat_map(|&lists| (0..lists.spans.len()).map(move |at| (lists, at)));
        let has_items =
            cells().map(|(lists, at)| lists.spans[at].as_ref().is_some_and(|span| !span.is_empty()));
        let unread = has_items.zip(vectors.iter()).map(|(has_items, vector)| has_items && vector.is_empty());
        let text = |row: usize| {
            let mut text = String::new();
            cells().nth(row).into_iter().for_each(|(lists, at)| lists.spell(at, &mut text));
            text
        };
        let rows = unread.enumerate().filter(|&(_, is_unread)| is_unread).map(|(row, _)| row);
        self.warn_unread(reader, id, A_VECTOR, rows, text);
        vectors
    }
}
