//! TF-IDF weights, and the cut-off that makes `rank` a test of one pair.

use hyperblocker_kernels::data::Values;
use rayon::prelude::*;

use super::search::Search;
use super::views;
use crate::archive::Archive;
use crate::strings::Strings;

/// Weights are whole multiples of one over this, so that every back end scores alike.
const UNIT: f64 = 1024.0;
/// No score reaches this cut-off.
const UNREACHABLE: [u64; 2] = [u64::MAX, 1];

/// How many rows of these columns hold each value.
pub fn holders<'a>(values: usize, columns: impl IntoIterator<Item = &'a [u32]>) -> Vec<u32> {
    let mut holders = vec![0; values];
    columns.into_iter().flatten().for_each(|&id| holders[id as usize] += 1);
    holders[0] = 0;
    holders
}

/// The weighted tokens of each value, with every row that holds a value as one document.
pub fn weighted(strings: &Strings, gram: u32, holders: &[u32]) -> Values {
    let mut values = views::tokens(strings, gram, true);
    let span = |starts: &[u64]| starts[0] as usize..starts[1] as usize;
    let (mut documents, mut frequencies) =
        (0, vec![0; values.wide.iter().max().map_or(0, |&last| last as usize + 1)]);
    for (span, &rows) in values.starts.windows(2).map(span).zip(holders).filter(|(span, _)| !span.is_empty())
    {
        documents += u64::from(rows);
        values.wide[span].iter().for_each(|&token| frequencies[token as usize] += u64::from(rows));
    }
    // `libm` gives the same logarithms on every platform.
    let rarity = |&frequency: &u64| 1.0 + libm::log((1 + documents) as f64 / (1 + frequency) as f64);
    let rarities: Vec<f64> = frequencies.par_iter().map(rarity).collect();
    values.weights.par_iter_mut().zip(&values.wide).for_each(|(weight, &token)| {
        let repeats = if *weight == 1 { 1.0 } else { 1.0 + libm::log((*weight).into()) };
        *weight = (UNIT * repeats * rarities[token as usize] + 0.5) as u32;
    });
    let norm =
        |starts: &[u64]| values.weights[span(starts)].iter().map(|&weight| u64::from(weight).pow(2)).sum();
    Values { facts: values.starts.par_windows(2).map(norm).collect(), facts_per_value: 1, ..values }
}

/// For each value, the values that rank within `k` for it; `None` where ties make them too many to list.
pub type Neighbours = Vec<Option<Box<[u32]>>>;

/// Adds each value's cut-off to weighted values. `rows` has the holders among the rows that rank and
/// among those that are ranked; where they are the same, a row does not compete for itself.
pub fn ranked(values: Values, k: u32, rows: [&[u32]; 2], are_same: bool) -> (Archive<Values>, Neighbours) {
    let search = Search::new(views::archived(&values), rows[1]);
    let rank = |id: u32| {
        if rows[0][id as usize] == 0 || k == 0 {
            return (UNREACHABLE, Some(Box::default()));
        }
        let best = search.best(id, k, |other| rows[1][other as usize] - u32::from(are_same && other == id));
        let is_short = best.hits.len() <= 2 * k as usize + 256;
        (best.cutoff, is_short.then(|| best.hits.iter().map(|hit| hit.id).collect()))
    };
    let (cutoffs, neighbours): (Vec<_>, _) = (0..values.facts.len() as u32).into_par_iter().map(rank).unzip();
    let facts =
        values.facts.iter().zip(cutoffs).flat_map(|(&norm, [dot, other])| [norm, dot, other]).collect();
    (views::archived(&Values { facts, facts_per_value: 3, ..values }), neighbours)
}
