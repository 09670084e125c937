//! The dictionary of a domain of embeddings.

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;
use foldhash::fast::FixedState;
use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measures::vector_cosine::PARTS;

use super::representation::archived_with_symbols;
use crate::base::archive::Archive;
use crate::base::ids::ValueId;
use crate::base::intern::{Coded, checked_id};
use crate::base::parallel;
use crate::derive::VectorCells;

const STATISTICS: usize = 2 + PARTS;
/// The vectors that one task takes.
const CHUNK: usize = 256;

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
            "vectors of {size} and of {other} numbers cannot be compared; use one model for both"
        ));
    }
    let all: Vec<&[u32]> = columns.iter().flat_map(VectorCells::iter).collect();
    let hashed: Vec<Hashed> =
        parallel::tabulate(all.len(), CHUNK, |at| Hashed(FixedState::default().hash_one(all[at]), all[at]));
    let mut known = HashMap::default();
    let mut distinct = Vec::new();
    let ids = hashed.into_iter().map(|vector| match known.entry(vector) {
        _ if vector.1.is_empty() => Ok(ValueId::MISSING),
        Entry::Occupied(entry) => Ok(*entry.get()),
        Entry::Vacant(entry) => {
            distinct.push(vector.1);
            checked_id(distinct.len()).map(|id| *entry.insert(id))
        }
    });
    let ids = ids.collect::<Result<_, _>>().map_err(|overflow| overflow.message("vectors"))?;
    Ok(Coded { ids, values: values(&distinct, size) })
}

fn values(vectors: &[&[u32]], size: usize) -> Archive<Values> {
    // The missing value has the id 0, and no vector.
    let of_id = |id: usize| id.checked_sub(1).map_or([0; STATISTICS], |at| norms(vectors[at]));
    let statistics = parallel::tabulate(vectors.len() + 1, CHUNK, of_id).into_flattened();
    let starts = [0].into_iter().chain((0..=vectors.len()).map(|id| (id * size) as u64)).collect();
    let values = Values { starts, statistics, statistics_per_value: STATISTICS as u32, ..Values::default() };
    archived_with_symbols(values, vectors)
}

fn norms(vector: &[u32]) -> [u64; STATISTICS] {
    // Only a vector that is over the limit on dimensions can overflow, and no measure is given one.
    let square = |&coordinate: &u32| u64::from((coordinate as i32).unsigned_abs()).pow(2);
    let mut statistics = [0; STATISTICS];
    let mut rest = 0_u64;
    for part in (0..PARTS).rev() {
        statistics[2 + part] = rest.isqrt() + 1;
        rest = vector[vector.len() * part / PARTS..vector.len() * (part + 1) / PARTS]
            .iter()
            .map(square)
            .fold(rest, u64::wrapping_add);
    }
    (statistics[0], statistics[1]) = (rest, rest.isqrt());
    statistics
}
