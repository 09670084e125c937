//! TF-IDF weights.

use hyperblocker_kernels::data::Values;

use crate::base::ids::ValueId;
use crate::base::parallel;

/// Weights are whole multiples of one over this, so that every back end scores alike.
const UNIT: f64 = 1024.0;
const CHUNK: usize = 1 << 14;

/// Turns tokens with their counts into tokens with their weights. Each cell of `columns` that has a
/// token is one document.
pub fn weighted<'a>(mut values: Values, columns: impl Iterator<Item = &'a [ValueId]>) -> Values {
    let mut cells = vec![0_u32; values.starts.len() - 1];
    columns.flatten().for_each(|&id| cells[id] += 1);
    let span = |starts: &[u64]| starts[0] as usize..starts[1] as usize;
    let (mut documents, mut frequencies) =
        (0, vec![0; values.wide.iter().max().map_or(0, |&last| last as usize + 1)]);
    for (span, &rows) in values.starts.windows(2).map(span).zip(&cells).filter(|(span, _)| !span.is_empty()) {
        documents += u64::from(rows);
        values.wide[span].iter().for_each(|&token| frequencies[token as usize] += u64::from(rows));
    }
    // `libm` gives the same logarithms on every platform.
    let rarity = |&frequency: &u64| 1.0 + libm::log((1 + documents) as f64 / (1 + frequency) as f64);
    let rarities: Vec<f64> =
        parallel::tabulate(frequencies.len(), CHUNK, |token| rarity(&frequencies[token]));
    parallel::each(values.weights.chunks_mut(CHUNK).zip(values.wide.chunks(CHUNK)), |(weights, tokens)| {
        for (weight, &token) in weights.iter_mut().zip(tokens) {
            let repeats = if *weight == 1 { 1.0 } else { 1.0 + libm::log((*weight).into()) };
            *weight = (UNIT * repeats * rarities[token as usize] + 0.5) as u32;
        }
    });
    let norm =
        |starts: &[u64]| values.weights[span(starts)].iter().map(|&weight| u64::from(weight).pow(2)).sum();
    Values {
        statistics: parallel::tabulate(cells.len(), CHUNK / 16, |id| norm(&values.starts[id..])),
        statistics_per_value: 1,
        ..values
    }
}
