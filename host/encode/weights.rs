//! TF-IDF weights.

use hyperblocker_kernels::data::Values;

use super::SharedIds;
use super::tokens::Vocabulary;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::strings::Strings;
use crate::bind::{Bound, Counted, Representation};
use crate::derive::Chunk;

/// Weights are whole multiples of one over this, so that every back end scores alike.
const UNIT: f64 = 1024.0;
const CHUNK: usize = 1 << 14;

/// The inverse document frequency. `libm` gives the same logarithms on every platform.
pub fn rarity(documents: u64, frequency: u64) -> f64 {
    1.0 + libm::log((1 + documents) as f64 / (1 + frequency) as f64)
}

/// The weight of a token that occurs so many times in a value.
fn weight(repeats: u32, rarity: f64) -> u32 {
    let repeats = if repeats == 1 { 1.0 } else { 1.0 + libm::log(repeats.into()) };
    (UNIT * repeats * rarity + 0.5) as u32
}

fn span(starts: &[u64]) -> std::ops::Range<usize> {
    starts[0] as usize..starts[1] as usize
}

/// Each token's rarity. Each cell of `columns` that has a token is one document.
pub fn rarities<'a>(values: &Values, columns: impl Iterator<Item = &'a [ValueId]>) -> Vec<f64> {
    let mut cells = vec![0_u32; values.starts.len() - 1];
    columns.flatten().for_each(|&id| cells[id] += 1);
    let mut documents = 0;
    let mut frequencies = vec![0; values.wide.iter().max().map_or(0, |&last| last as usize + 1)];
    for (span, &rows) in values.starts.windows(2).map(span).zip(&cells).filter(|(span, _)| !span.is_empty()) {
        documents += u64::from(rows);
        values.wide[span].iter().for_each(|&token| frequencies[token as usize] += u64::from(rows));
    }
    parallel::tabulate(frequencies.len(), CHUNK, |token| rarity(documents, frequencies[token]))
}

/// Each token's rarity in the whole tables, from the counts that these rows carry. `texts` are the domain's values.
/// `None` if the chunks are whole tables.
pub fn carried(
    chunks: &[Chunk],
    (bound, wanted): (&Bound, Representation),
    texts: &Strings,
    ids: &[SharedIds],
    vocabulary: &Vocabulary,
) -> Option<Vec<f64>> {
    let corpus = bound.corpus_of(wanted)?;
    let documents = chunks[0].carried.as_ref()?.documents[&corpus];
    let mut frequencies = foldhash::HashMap::<&str, u64>::default();
    let mut is_seen = vec![false; texts.len()];
    for column in wanted.columns? {
        let operand = &bound.operands[column as usize];
        let counts = chunks[operand.table]
            .carried
            .as_ref()?
            .counts(Counted { corpus, expression: operand.expression });
        for (row, &id) in ids[column as usize].iter().enumerate() {
            if id.is_present() && !std::mem::replace(&mut is_seen[id], true) {
                let mut counts = counts.numbers(row);
                corpus.tokens(texts.get(id.index()), |token| {
                    frequencies.insert(token, counts.next().unwrap_or_default());
                });
            }
        }
    }
    // Any other token is of another column of the domain, which is not measured by these weights.
    Some(
        vocabulary
            .iter()
            .map(|token| rarity(documents, frequencies.get(token).copied().unwrap_or_default()))
            .collect(),
    )
}

/// Turns tokens with their counts into tokens with their weights. `rarity` is given a token's index among all the values'
/// tokens, and the token.
pub fn weighted(mut values: Values, rarity: impl Fn(usize, u32) -> f64 + Sync) -> Values {
    parallel::each(values.weights.chunks_mut(CHUNK).zip((0..).step_by(CHUNK)), |(weights, first)| {
        for (repeats, at) in weights.iter_mut().zip(first..) {
            *repeats = weight(*repeats, rarity(at, values.wide[at]));
        }
    });
    let norm =
        |starts: &[u64]| values.weights[span(starts)].iter().map(|&weight| u64::from(weight).pow(2)).sum();
    Values {
        statistics: parallel::tabulate(values.starts.len() - 1, CHUNK / 16, |id| norm(&values.starts[id..])),
        statistics_per_value: 1,
        ..values
    }
}
