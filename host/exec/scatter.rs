//! Cuts the tables into partitions by a branch's key. Rows with equal keys always land together,
//! so the number of partitions changes no result.

use std::ops::Range;

use super::Prepared;
use crate::base::error::Result;
use crate::base::ids::RowId;
use crate::base::parallel::{self, ranges};
use crate::encode::Encoded;
use crate::index::{Blocks, Index, Keyed, Partition, Role};
use crate::plan::Choice;

/// A partition of this many rows is cut into blocks and scanned within the second-level cache.
const PARTITION_ROWS: usize = 1 << 14;
const MOST_PARTITIONS: usize = 1 << 12;
const CHUNK_ROWS: usize = 1 << 15;

/// With this many candidates for each probe, most share no key with any, and are dropped before they are partitioned.
const FEW_PROBES: usize = 8;

/// A chunk of rows, sorted by partition.
struct Chunk {
    keyed: Vec<Keyed>,
    starts: Vec<u32>,
}

/// A partition, with its place among those of its branch.
pub struct Part<'a> {
    pub partition: Partition<'a>,
    pub place: Place,
}

pub struct Place {
    /// Its number among the branch's `count` partitions.
    #[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only devices are scheduled"))]
    pub number: usize,
    #[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only devices are scheduled"))]
    pub count: usize,
    /// Its share of the branch's work, by a rough measure.
    pub share: f64,
}

/// Builds each partition of a branch and passes it to `each`, on the thread pool. `count` overrides
/// the number of partitions.
pub fn for_each(
    Prepared { encoded, searched, .. }: Prepared,
    choice: &Choice,
    count: Option<usize>,
    each: impl Fn(Part) -> Result<()> + Sync,
) -> Result<()> {
    let index = &choice.index.with_neighbours(&searched.neighbours);
    for filter in
        index.filters.iter().filter(|filter| 2.0 * choice.candidate_pairs > filter.sketcher.values() as f64)
    {
        filter.sketcher.prepare();
    }
    for_each_blocks(encoded, index, count, |blocks, place| {
        each(Part { partition: Partition::new(index, encoded, blocks)?, place })
    })
}

/// As [`for_each`], with only the blocks of each partition.
pub fn for_each_blocks(
    encoded: &Encoded,
    index: &Index,
    count: Option<usize>,
    each: impl Fn(Blocks, Place) -> Result<()> + Sync,
) -> Result<()> {
    if index.keys.is_empty() {
        let eligible = |role: Role| -> Vec<RowId> {
            let rows = |chunk| {
                index
                    .keyed(encoded, role, RowId::range(chunk))
                    .into_iter()
                    .map(|(_, row)| row)
                    .collect::<Vec<_>>()
            };
            parallel::map(chunks(index.rows(encoded, role), CHUNK_ROWS), rows).concat()
        };
        let blocks =
            Blocks::single(eligible(Role::Candidate), index.is_two_sided().then(|| eligible(Role::Probe)));
        return each(blocks, Place { number: 0, count: 1, share: 1.0 });
    }
    let rows = encoded.rows[0].max(encoded.rows[1]);
    let count = count.unwrap_or(rows.div_ceil(PARTITION_ROWS)).clamp(1, MOST_PARTITIONS);
    let probes = index.is_two_sided().then(|| scatter(encoded, index, Role::Probe, count, None));
    let are_few = |_: &&Vec<Chunk>| FEW_PROBES * index.rows(encoded, Role::Probe).len() <= rows;
    let wanted = probes.as_ref().filter(are_few).map(|probes| KeyFilter::new(probes));
    let candidates = scatter(encoded, index, Role::Candidate, count, wanted.as_ref());
    let size = |chunks: &[Chunk], number: usize| {
        chunks.iter().map(|chunk| chunk.part(number).len()).sum::<usize>() as f64
    };
    let weights: Vec<f64> = (0..count)
        .map(|number| size(&candidates, number) * size(probes.as_ref().unwrap_or(&candidates), number))
        .collect();
    let total = weights.iter().sum::<f64>().max(1.0);
    parallel::try_each(0..count, |number| {
        let gather =
            |chunks: &[Chunk]| chunks.iter().map(|chunk| chunk.part(number)).collect::<Vec<_>>().concat();
        let blocks = Blocks::by_hash(&gather(&candidates), probes.as_deref().map(gather).as_deref());
        each(blocks, Place { number, count, share: weights[number] / total })
    })
}

fn chunks(rows: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    ranges(rows.len(), size).map(move |chunk| rows.start + chunk.start..rows.start + chunk.end)
}

/// A Bloom filter of the probes' keys, with one bit for each.
struct KeyFilter(Vec<u64>);

impl KeyFilter {
    fn new(probes: &[Chunk]) -> Self {
        let keys = || probes.iter().flat_map(|chunk| &chunk.keyed).map(|keyed| keyed.hash as usize);
        let words = keys().count().next_power_of_two();
        let mut filter = vec![0; words];
        keys().for_each(|hash| filter[(hash / 64) & (words - 1)] |= 1 << (hash % 64));
        Self(filter)
    }

    fn may_have(&self, hash: u32) -> bool {
        self.0[(hash as usize / 64) & (self.0.len() - 1)] >> (hash % 64) & 1 != 0
    }
}

impl Chunk {
    fn part(&self, number: usize) -> &[Keyed] {
        &self.keyed[self.starts[number] as usize..self.starts[number + 1] as usize]
    }
}

fn scatter(
    encoded: &Encoded,
    index: &Index,
    role: Role,
    count: usize,
    wanted: Option<&KeyFilter>,
) -> Vec<Chunk> {
    let number = |hash: u64| (((hash >> 32) * count as u64) >> 32) as usize;
    let chunk = |rows: Range<usize>| {
        let mut hashed = index.keyed(encoded, role, RowId::range(rows));
        if let Some(wanted) = wanted {
            hashed.retain(|&(hash, _)| wanted.may_have(hash as u32));
        }
        let mut starts = vec![0; count + 1];
        hashed.iter().for_each(|&(hash, _)| starts[number(hash) + 1] += 1);
        (0..count).for_each(|number| starts[number + 1] += starts[number]);
        let (mut next, mut keyed) = (starts.clone(), vec![Keyed::default(); hashed.len()]);
        for (hash, row) in hashed {
            let next = &mut next[number(hash)];
            keyed[*next as usize] = Keyed { hash: hash as u32, row };
            *next += 1;
        }
        Chunk { keyed, starts }
    };
    parallel::map(chunks(index.rows(encoded, role), CHUNK_ROWS.max(32 * count)), chunk)
}
