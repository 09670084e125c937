//! Turns pairs of encoded rows, which may stand for groups of duplicates, into pairs of the tables' own rows.

use crate::base::error::Result;
use crate::base::ids::{Pair, RowPair, Side};
use crate::base::parallel::{self, ranges};
use crate::encode::Encoded;

const BATCH: usize = 1 << 13;
/// A pair of groups with more pairs of rows than this is shared among the threads.
const SHARE_ABOVE: u64 = 1 << 18;

/// Passes on the pairs of rows, in batches.
pub fn expand(
    encoded: &Encoded,
    pairs: &[RowPair],
    emit: &(impl Fn(&[Pair]) -> Result<()> + Sync),
) -> Result<()> {
    let finish = |batch: Vec<Pair>| if batch.is_empty() { Ok(()) } else { emit(&batch) };
    let [Some(left), Some(right)] = Side::BOTH.map(|side| encoded.duplicates_of(side)) else {
        return finish(
            pairs.iter().map(|pair| Pair { left: pair.left.get(), right: pair.right.get() }).collect(),
        );
    };
    // Adds the pairs of the left group's row at `index`.
    let extend = |batch: &mut Vec<Pair>, pair: RowPair, index: usize| {
        let (row, others) = (left.rows(pair.left)[index], right.rows(pair.right));
        let others = if encoded.one_table && pair.left == pair.right { &others[index + 1..] } else { others };
        let ordered = |&other: &u32| match encoded.one_table {
            true => Pair { left: row.min(other), right: row.max(other) },
            false => Pair { left: row, right: other },
        };
        for others in others.chunks(BATCH) {
            batch.extend(others.iter().map(ordered));
            if batch.len() >= BATCH {
                emit(batch)?;
                batch.clear();
            }
        }
        Ok(())
    };
    let mut batch = Vec::new();
    for &pair in pairs {
        let rows = left.rows(pair.left).len();
        if encoded.pair_weight(pair) <= SHARE_ABOVE {
            (0..rows).try_for_each(|index| extend(&mut batch, pair, index))?;
            continue;
        }
        let size = (SHARE_ABOVE as usize).div_ceil(right.rows(pair.right).len());
        parallel::try_each(ranges(rows, size), |mut indexes| {
            let mut batch = Vec::new();
            indexes.try_for_each(|index| extend(&mut batch, pair, index))?;
            finish(batch)
        })?;
    }
    finish(batch)
}
