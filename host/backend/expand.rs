//! Turns pairs of classes of equal rows back into pairs of rows.

use rayon::prelude::*;

use super::Pair;
use crate::encode::Encoded;
use crate::error::Result;

const BATCH: usize = 1 << 13;
/// A pair of classes with more pairs of rows than this is shared among the threads.
const SHARE_ABOVE: u64 = 1 << 18;

/// The pairs of rows that an encoded pair stands for.
pub fn weight(encoded: &Encoded, pair: Pair) -> u64 {
    let (left, right) = (encoded.weight(false, pair.left), encoded.weight(true, pair.right));
    if encoded.one_table && pair.left == pair.right { left * (left - 1) / 2 } else { left * right }
}

/// Passes on the pairs of rows, in batches.
pub fn expand(
    encoded: &Encoded,
    pairs: &[Pair],
    emit: &(impl Fn(&[Pair]) -> Result<()> + Sync),
) -> Result<()> {
    let (Some(left), Some(right)) = (encoded.classes_of(false), encoded.classes_of(true)) else {
        return if pairs.is_empty() { Ok(()) } else { emit(pairs) };
    };
    let extend = |batch: &mut Vec<Pair>, pair: Pair, index: usize| {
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
    let finish = |batch: Vec<Pair>| if batch.is_empty() { Ok(()) } else { emit(&batch) };
    let mut batch = Vec::new();
    for &pair in pairs {
        let rows = left.rows(pair.left).len();
        if weight(encoded, pair) <= SHARE_ABOVE {
            (0..rows).try_for_each(|index| extend(&mut batch, pair, index))?;
            continue;
        }
        let size = (SHARE_ABOVE as usize).div_ceil(right.rows(pair.right).len());
        crate::parallel::ranges(rows, size).with_max_len(8).try_for_each(|mut indexes| {
            let mut batch = Vec::new();
            indexes.try_for_each(|index| extend(&mut batch, pair, index))?;
            finish(batch)
        })?;
    }
    finish(batch)
}
