//! Cuts the tables into partitions by a branch's key. Rows with equal keys always land together,
//! so the number of partitions changes no result.

use rayon::prelude::*;

use crate::encode::Encoded;
use crate::error::Result;
use crate::index::{Groups, Index, Keyed, Partition};
use crate::parallel::ranges;
use crate::plan::Choice;

/// A partition of this many rows is grouped and scanned within the second-level cache.
const PARTITION_ROWS: usize = 1 << 14;
const MOST_PARTITIONS: usize = 1 << 12;
const RUN_ROWS: usize = 1 << 15;

/// A run of rows, sorted by partition.
struct Run {
    keyed: Vec<Keyed>,
    starts: Vec<u32>,
}

/// A partition, and what it is of its branch.
pub struct Part<'a> {
    pub partition: Partition<'a>,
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
pub fn for_each<'a>(
    encoded: &'a Encoded,
    choice: &'a Choice,
    count: Option<usize>,
    each: impl Fn(Part<'a>) -> Result<()> + Sync,
) -> Result<()> {
    let index = &choice.index;
    for sieve in index.sieves.iter().filter(|sieve| 2.0 * choice.offered > sieve.sketcher.values() as f64) {
        sieve.sketcher.prepare();
    }
    if index.keys.is_empty() {
        let eligible = |probe: bool| -> Vec<u32> {
            let keyed = ranges(index.rows(encoded, probe), RUN_ROWS)
                .flat_map_iter(|run| index.keyed(encoded, probe, run.start as u32..run.end as u32));
            keyed.map(|(_, row)| row).collect()
        };
        let groups = Groups::single(eligible(false), index.is_two_sided().then(|| eligible(true)));
        return each(Part {
            partition: Partition::new(index, encoded, groups),
            number: 0,
            count: 1,
            share: 1.0,
        });
    }
    let rows = encoded.rows[0].max(encoded.rows[1]);
    let count = count.unwrap_or(rows.div_ceil(PARTITION_ROWS)).clamp(1, MOST_PARTITIONS);
    let candidates = scatter(encoded, index, false, count);
    let probes = index.is_two_sided().then(|| scatter(encoded, index, true, count));
    let size =
        |runs: &[Run], number: usize| runs.iter().map(|run| run.part(number).len()).sum::<usize>() as f64;
    let weights: Vec<f64> = (0..count)
        .map(|number| size(&candidates, number) * size(probes.as_ref().unwrap_or(&candidates), number))
        .collect();
    let total = weights.iter().sum::<f64>().max(1.0);
    (0..count).into_par_iter().with_max_len(1).try_for_each(|number| {
        let gather = |runs: &[Run]| runs.iter().map(|run| run.part(number)).collect::<Vec<_>>().concat();
        let groups = Groups::by_hash(&gather(&candidates), probes.as_deref().map(gather).as_deref());
        each(Part {
            partition: Partition::new(index, encoded, groups),
            number,
            count,
            share: weights[number] / total,
        })
    })
}

impl Run {
    fn part(&self, number: usize) -> &[Keyed] {
        &self.keyed[self.starts[number] as usize..self.starts[number + 1] as usize]
    }
}

fn scatter(encoded: &Encoded, index: &Index, probe: bool, count: usize) -> Vec<Run> {
    let number = |hash: u64| (((hash >> 32) * count as u64) >> 32) as usize;
    let run = |rows: std::ops::Range<usize>| {
        let hashed = index.keyed(encoded, probe, rows.start as u32..rows.end as u32);
        let mut starts = vec![0; count + 1];
        hashed.iter().for_each(|&(hash, _)| starts[number(hash) + 1] += 1);
        (0..count).for_each(|number| starts[number + 1] += starts[number]);
        let (mut next, mut keyed) = (starts.clone(), vec![Keyed::default(); hashed.len()]);
        for (hash, row) in hashed {
            let next = &mut next[number(hash)];
            keyed[*next as usize] = Keyed { hash: hash as u32, row };
            *next += 1;
        }
        Run { keyed, starts }
    };
    ranges(index.rows(encoded, probe), RUN_ROWS.max(32 * count)).map(run).collect()
}
