//! Columns of rarities: for each row, −log₂ of the share that its value has in a corpus.

use std::sync::Arc;

use hyperblocker_kernels::formula::MILLION;

use super::SharedIds;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::bind::{Bound, BoundOperand, Corpus, Counted, Holds};
use crate::derive::{Chunk, Reader, count_rows};

/// Fills each column that holds rarities, from the columns of values.
pub fn fill(bound: &Bound, reader: Reader, chunks: &[Chunk], ids: &mut [SharedIds]) {
    let of_operand = |(column, operand): (usize, &BoundOperand)| match operand.holds {
        Holds::Rarities(corpus) => {
            Some((column, Arc::new(rarities(bound, reader, chunks, ids, operand, corpus))))
        }
        _ => None,
    };
    for (column, rarities) in
        parallel::map(bound.operands.iter().enumerate(), of_operand).into_iter().flatten()
    {
        ids[column] = rarities;
    }
}

fn rarities(
    bound: &Bound,
    reader: Reader,
    chunks: &[Chunk],
    ids: &[SharedIds],
    operand: &BoundOperand,
    corpus: Corpus,
) -> Vec<ValueId> {
    if let Some(carried) = &chunks[operand.table].carried {
        let counts =
            carried.value_counts(reader.expressions, Counted { corpus, expression: operand.expression });
        return as_ids(&counts, carried.documents[&corpus]);
    }
    let values = |expression| {
        let column = bound.column_of(reader.expressions[expression].table, expression, Holds::Values);
        &ids[column.expect("a rarity's values are encoded")]
    };
    let last = corpus.parts().filter_map(|part| values(part.expression).iter().max()).max();
    let mut counts = vec![0; last.map_or(1, |last| last.index() + 1)];
    for Counted { expression, .. } in corpus.parts() {
        count_rows(
            values(expression),
            chunks[reader.expressions[expression].table].entries(reader, expression),
            &mut counts,
        );
    }
    counts[ValueId::MISSING] = 0;
    let by_value = as_ids(&counts, counts.iter().sum());
    values(operand.expression).iter().map(|&id| by_value[id]).collect()
}

/// For each count, its rarity among `total` in millionths, plus 1; the missing id for a count of 0. `libm` gives the same
/// logarithms on every machine.
fn as_ids(counts: &[u64], total: u64) -> Vec<ValueId> {
    let id = |count: u64| match count {
        0 => ValueId::MISSING,
        _ => ValueId::new((MILLION as f64 * libm::log2(total as f64 / count as f64)).round() as u32 + 1),
    };
    // Most values are in few rows.
    let small: [ValueId; 64] = std::array::from_fn(|count| id(total.min(count as u64)));
    counts.iter().map(|&count| small.get(count as usize).copied().unwrap_or_else(|| id(count))).collect()
}
