//! Columns of embeddings, from typed lists or from text, and their dictionary.

mod quantize;

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measures::vector_cosine::PARTS;

use super::cells::{RowValues, TextCells};
use crate::base::archive::Archive;
use crate::base::chunked::ChunkedStrings;
use crate::base::ids::ValueId;
use crate::base::intern::{Coded, checked_id};
use crate::base::parallel::{self, ranges};
use crate::base::strings::Strings;
use crate::table::{Items, Lists};

/// The vectors that one task quantizes.
const CHUNK: usize = 256;

/// A quantized vector for each row.
pub struct VectorCells {
    pub rows: RowValues,
    chunks: Vec<VectorChunk>,
}

/// Vectors one after another. A missing one has no coordinates.
struct VectorChunk {
    coordinates: Vec<u32>,
    /// Each vector's start, and then the last one's end.
    starts: Vec<usize>,
}

impl VectorChunk {
    /// `push` appends the coordinates of the vector with some index.
    fn new(indexes: std::ops::Range<usize>, push: impl Fn(usize, &mut Vec<u32>)) -> Self {
        let (mut coordinates, mut starts, count) = (Vec::new(), vec![0], indexes.len());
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
    pub fn of_texts(cells: &TextCells) -> Self {
        let push = |index: usize, out: &mut Vec<u32>| {
            quantize::doubles(&quantize::parse(cells.values.get(index)).unwrap_or_default(), out);
        };
        let chunks =
            parallel::map(ranges(cells.values.len(), CHUNK), |indexes| VectorChunk::new(indexes, push));
        Self { rows: cells.rows.clone(), chunks }
    }

    pub fn of_lists(lists: &[&Lists]) -> Self {
        let chunks = parallel::map(lists, |&Lists { spans, items }| {
            let push = move |row: usize, out: &mut Vec<u32>| match (items, spans[row].clone()) {
                (Items::Singles(items), Some(span)) => quantize::singles(&(**items).as_ref()[span], out),
                (Items::Doubles(items), Some(span)) => quantize::doubles(&(**items).as_ref()[span], out),
                _ => {}
            };
            parallel::map(ranges(spans.len(), CHUNK), move |rows| VectorChunk::new(rows, push))
        });
        Self { rows: RowValues(None), chunks: chunks.into_iter().flatten().collect() }
    }

    /// The list of values that [`Self::rows`] refers to.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.chunks
            .iter()
            .flat_map(|chunk| chunk.starts.windows(2).map(|span| &chunk.coordinates[span[0]..span[1]]))
    }

    /// The length of the first vector that is not missing; 0 if all are.
    pub fn dimensions(&self) -> usize {
        self.iter().map(<[u32]>::len).find(|&length| length > 0).unwrap_or(0)
    }

    pub fn into_texts(self) -> TextCells {
        let vectors: Vec<&[u32]> = self.iter().collect();
        let texts = Strings::generate(vectors.len(), |index, out| spell(vectors[index], out));
        let values = ChunkedStrings::new([Arc::new(texts)]);
        TextCells { rows: self.rows, values, is_dictionary: false, typed_numbers: false, is_nested: false }
    }
}

/// The number of coordinates in the vector that a text spells; 0 if it spells none.
pub fn dimensions_in(text: &str) -> usize {
    let mut coordinates = Vec::new();
    quantize::doubles(&quantize::parse(text).unwrap_or_default(), &mut coordinates);
    coordinates.len()
}

/// Appends a quantized vector's text, such as `6000000,-8000000`.
pub fn spell(coordinates: &[u32], out: &mut String) {
    for (at, &coordinate) in coordinates.iter().enumerate() {
        out.extend([if at == 0 { "" } else { "," }, itoa::Buffer::new().format(coordinate as i32)]);
    }
}

/// A vector whose hash was worked out in parallel.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Hashed<'a>(u64, &'a [u32]);

impl Hash for Hashed<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0);
    }
}

/// Gives each distinct vector of some columns an id, and stores it as [`Input::Vector`] describes.
///
/// [`Input::Vector`]: hyperblocker_kernels::measure::Input::Vector
pub fn intern(columns: Vec<VectorCells>) -> Result<Coded<Archive<Values>>, String> {
    let mut sizes = columns.iter().map(VectorCells::dimensions).filter(|&size| size > 0);
    let size = sizes.next().unwrap_or(0);
    if let Some(other) = sizes.find(|&other| other != size) {
        return Err(format!(
            "vectors of {size} and of {other} numbers do not compare; use one model for both"
        ));
    }
    let all: Vec<&[u32]> = columns.iter().flat_map(VectorCells::iter).collect();
    let hashed: Vec<Hashed> =
        parallel::tabulate(all.len(), CHUNK, |at| Hashed(FixedState::default().hash_one(all[at]), all[at]));
    let (mut known, mut distinct) = (HashMap::default(), Vec::new());
    let ids = hashed.into_iter().map(|vector| match known.entry(vector) {
        _ if vector.1.is_empty() => Ok(ValueId::MISSING),
        Entry::Occupied(entry) => Ok(*entry.get()),
        Entry::Vacant(entry) => {
            distinct.push(vector.1);
            checked_id(distinct.len()).map(|id| *entry.insert(id))
        }
    });
    let ids = ids.collect::<Result<_, _>>().map_err(|overflow| overflow.message("vectors"))?;
    let values = values(&distinct, size);
    drop(columns);
    Ok(Coded { ids, values: super::representation::archived(&values) })
}

fn values(vectors: &[&[u32]], size: usize) -> Values {
    const STATISTICS: usize = 2 + PARTS;
    let (mut wide, mut statistics) =
        (vec![0; vectors.len() * size], vec![0; (vectors.len() + 1) * STATISTICS]);
    let slots = wide.chunks_mut(size.max(1)).zip(statistics[STATISTICS..].chunks_mut(STATISTICS));
    parallel::each(slots.zip(vectors), |((slot, statistics), vector)| {
        slot.copy_from_slice(vector);
        // Only a vector that is over the limit on dimensions can overflow, and no measure is given one.
        let square = |&coordinate: &u32| u64::from((coordinate as i32).unsigned_abs()).pow(2);
        let mut rest = 0_u64;
        for part in (0..PARTS).rev() {
            statistics[2 + part] = rest.isqrt() + 1;
            rest = vector[size * part / PARTS..size * (part + 1) / PARTS]
                .iter()
                .map(square)
                .fold(rest, u64::wrapping_add);
        }
        (statistics[0], statistics[1]) = (rest, rest.isqrt());
    });
    let starts = [0].into_iter().chain((0..=vectors.len()).map(|id| (id * size) as u64)).collect();
    Values { starts, wide, statistics, statistics_per_value: STATISTICS as u32, ..Values::default() }
}
