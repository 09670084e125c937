//! The oracle's TF-IDF weights and ranks, written from the manual.

use std::collections::BTreeMap;

pub type Bag = BTreeMap<String, u32>;
pub type Weights = BTreeMap<String, u128>;

/// The weighted tokens of each cell of some columns, which together are the documents.
pub fn weighted(columns: &[Vec<Bag>]) -> Vec<Vec<Weights>> {
    let (mut documents, mut frequencies) = (0.0, BTreeMap::<&String, f64>::new());
    for bag in columns.iter().flatten().filter(|bag| !bag.is_empty()) {
        documents += 1.0;
        bag.keys().for_each(|token| *frequencies.entry(token).or_default() += 1.0);
    }
    let weight = |(token, &count): (&String, &u32)| {
        let rarity = 1.0 + ((1.0 + documents) / (1.0 + frequencies[token])).ln();
        (token.clone(), (1024.0 * (1.0 + f64::from(count).ln()) * rarity).round() as u128)
    };
    columns.iter().map(|bags| bags.iter().map(|bag| bag.iter().map(weight).collect()).collect()).collect()
}

pub fn dot(x: &Weights, y: &Weights) -> u128 {
    x.iter().filter_map(|(token, weight)| Some(weight * y.get(token)?)).sum()
}

/// For each row of `ours` and each of `theirs`, the place of the second for the first. If they `are_same`,
/// a row does not compete for itself.
pub fn places(ours: &[Weights], theirs: &[Weights], are_same: bool) -> Vec<Vec<usize>> {
    let norms: Vec<u128> = theirs.iter().map(|y| dot(y, y)).collect();
    let of_row = |(row, x): (usize, &Weights)| {
        let square = |(at, y)| if are_same && at == row { 0 } else { dot(x, y).pow(2) };
        let dots: Vec<u128> = theirs.iter().enumerate().map(square).collect();
        let order = |&a: &usize, &b: &usize| (dots[b] * norms[a]).cmp(&(dots[a] * norms[b]));
        let mut best_first: Vec<usize> = (0..dots.len()).filter(|&at| dots[at] > 0).collect();
        best_first.sort_by(order);
        let better = |at: usize| best_first.partition_point(|other| order(other, &at).is_lt());
        (0..dots.len()).map(|at| if dots[at] == 0 { usize::MAX } else { 1 + better(at) }).collect()
    };
    ours.iter().enumerate().map(of_row).collect()
}
