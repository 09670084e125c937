//! TF-IDF weights.

use hyperblocker_kernels::data::Values;

use super::bind::{Bound, Representation};
use super::census::Partial;
use super::tokens::Vocabulary;
use super::{SharedIds, text};
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::strings::Strings;

/// Weights are whole multiples of one over this, so that every back end scores alike.
const UNIT: f64 = 1024.0;
const CHUNK: usize = 1 << 14;

/// The inverse document frequency. `libm` gives the same logarithms on every platform.
pub fn rarity(documents: u64, frequency: u64) -> f64 {
    1.0 + libm::log((1 + documents) as f64 / (1 + frequency) as f64)
}

/// The weight of a token that occurs so many times in a value.
pub fn weight(repeats: u32, rarity: f64) -> u32 {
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
    let (mut documents, mut frequencies) =
        (0, vec![0; values.wide.iter().max().map_or(0, |&last| last as usize + 1)]);
    for (span, &rows) in values.starts.windows(2).map(span).zip(&cells).filter(|(span, _)| !span.is_empty()) {
        documents += u64::from(rows);
        values.wide[span].iter().for_each(|&token| frequencies[token as usize] += u64::from(rows));
    }
    parallel::tabulate(frequencies.len(), CHUNK, |token| rarity(documents, frequencies[token]))
}

/// Each token's rarity in the whole tables, from the counts that these rows carry. `texts` are the domain's values.
pub fn carried(
    partial: &Partial,
    (bound, wanted): (&Bound, Representation),
    texts: &Strings,
    ids: &[SharedIds],
    vocabulary: &Vocabulary,
) -> Vec<f64> {
    let (mut documents, mut frequencies) = (0, foldhash::HashMap::<&str, u64>::default());
    let mut is_seen = vec![false; texts.len()];
    for (column, name) in partial.weighted(bound, wanted) {
        let counts = partial.counts(bound.expressions[column].table, name);
        documents = partial.documents(name).unwrap_or_default();
        for (row, &id) in ids[column].iter().enumerate() {
            if id.is_present() && !std::mem::replace(&mut is_seen[id], true) {
                let mut counts = counts.numbers(row);
                text::tokens(texts.get(id.index()), wanted.gram as usize, |token| {
                    frequencies.insert(token, counts.next().unwrap_or_default());
                });
            }
        }
    }
    // Any other token is of another column of the domain, which is not measured by these weights.
    vocabulary
        .iter()
        .map(|token| rarity(documents, frequencies.get(token).copied().unwrap_or_default()))
        .collect()
}

/// Turns tokens with their counts into tokens with their weights.
pub fn weighted(mut values: Values, rarities: &[f64]) -> Values {
    parallel::each(values.weights.chunks_mut(CHUNK).zip(values.wide.chunks(CHUNK)), |(weights, tokens)| {
        for (repeats, &token) in weights.iter_mut().zip(tokens) {
            *repeats = weight(*repeats, rarities[token as usize]);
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
