//! Chooses the thresholds for one table, where a wrong pair joins two whole clusters.
//!
//! Pairs are joined from best to worst. Each join is worth the pairs of rows that it makes, times how much likelier it is right than
//! wrong; and two large clusters of one entity would have many pairs between them, so one alone says little. The threshold is where
//! the total is greatest. Most true pairs are already in one cluster by the time that they are reached, so a pair that is not is
//! less likely than its sum says. A pair that is the best of one of its rows cannot join two clusters that are already formed, so such
//! pairs have a lower threshold of their own.

use super::logistic::chance;
use crate::base::ids::{RowId, RowPair};

/// A pair of encoded rows, with its sum in millionths of a bit.
#[derive(Clone, Copy)]
pub struct Edge {
    pub rows: [u32; 2],
    pub sum: i64,
}

impl Edge {
    pub fn pair(&self) -> RowPair {
        RowPair { left: RowId::new(self.rows[0]), right: RowId::new(self.rows[1]) }
    }
}

/// How far the pairs between two clusters are expected to hold.
#[derive(Clone, Copy)]
pub struct Cohesion {
    /// Clusters of one entity that make `n` pairs of rows have `n` to this power pairs that hold.
    power: f64,
    /// A join gains if its chance is over this.
    break_even: f64,
    /// Whether a join counts as less likely where most pairs like it were already in one cluster.
    discounts: bool,
}

/// The edges that a running share is taken over.
const LATEST: f64 = 100.0;
/// A second threshold is not worth its rule if it adds under this share of the edges.
const NEGLIGIBLE: f64 = 0.001;

impl Cohesion {
    pub fn of_records(discounts: bool) -> Self {
        Self { power: 0.75, break_even: 0.45, discounts }
    }

    /// The spellings of one name resemble each other in chains.
    pub fn of_mentions(discounts: bool) -> Self {
        Self { power: 0.4, break_even: 0.1, discounts }
    }
}

/// For each edge, whether it is the best of its row on each side. In one table, a row's edges on both sides compete.
pub fn are_best(edges: &[Edge], rows: [usize; 2], one_table: bool) -> Vec<[bool; 2]> {
    let node =
        |edge: &Edge, side: usize| edge.rows[side] as usize + if one_table { 0 } else { side * rows[0] };
    let mut best = vec![i64::MIN; rows[0] + rows[1]];
    for (edge, side) in edges.iter().flat_map(|edge| [(edge, 0), (edge, 1)]) {
        best[node(edge, side)] = best[node(edge, side)].max(edge.sum);
    }
    edges.iter().map(|edge| [0, 1].map(|side| edge.sum == best[node(edge, side)])).collect()
}

/// The least sum of an edge that is the best of one of its rows, and of any other, which is at least `least_other`. `edges` are
/// in order from best to worst.
pub fn thresholds(edges: &[Edge], rows: usize, cohesion: Cohesion, least_other: i64) -> [i64; 2] {
    let is_best =
        Vec::from_iter(are_best(edges, [rows; 2], true).into_iter().map(|both| both.contains(&true)));
    let graph = Graph::new(edges, rows);
    let other = graph.threshold(cohesion, |at| Some(!is_best[at])).max(least_other);
    let best = graph
        .threshold(cohesion, |at| (is_best[at] || edges[at].sum >= other).then_some(edges[at].sum < other));
    let is_added = |at: &usize| is_best[*at] && (best..other).contains(&edges[*at].sum);
    let is_worth_a_rule = (0..edges.len()).filter(is_added).count() as f64 > NEGLIGIBLE * edges.len() as f64;
    [if is_worth_a_rule { best } else { other }, other]
}

struct Graph<'a> {
    edges: &'a [Edge],
    /// For each row, where its neighbours start.
    starts: Vec<usize>,
    /// Each with the chance of its edge.
    neighbours: Vec<(u32, f32)>,
}

impl<'a> Graph<'a> {
    fn new(edges: &'a [Edge], rows: usize) -> Self {
        let mut starts = vec![0; rows + 1];
        edges.iter().flat_map(|edge| edge.rows).for_each(|row| starts[row as usize] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let mut neighbours = vec![(0, 0.0); starts[rows]];
        for (edge, side) in edges.iter().flat_map(|edge| [(edge, 0), (edge, 1)]) {
            starts[edge.rows[side] as usize] -= 1;
            neighbours[starts[edge.rows[side] as usize]] =
                (edge.rows[1 - side], probability(edge.sum) as f32);
        }
        Self { edges, starts, neighbours }
    }

    /// The least sum that is worth joining, or 0 if all are. `counts` says whether an edge's gain counts, and is `None` if the
    /// edge is not joined at all.
    fn threshold(&self, cohesion: Cohesion, counts: impl Fn(usize) -> Option<bool>) -> i64 {
        let rows = self.starts.len() as u32 - 1;
        let mut labels = Vec::from_iter(0..rows);
        // The members of a cluster are a ring.
        let mut next = labels.clone();
        let mut sizes = vec![1_u32; rows as usize];
        let mut gain = 0.0;
        let mut best = (0.0, self.edges.first().map_or(0, |edge| edge.sum + 1));
        let mut members = Vec::new();
        // The share of the latest edges that count whose rows were already in one cluster.
        let mut needless = 0.0;
        for (at, edge) in self.edges.iter().enumerate() {
            let mut both = edge.rows.map(|row| labels[row as usize]);
            both.sort_by_key(|&label| sizes[label as usize]);
            let [small, large] = both.map(|label| label as usize);
            if cohesion.discounts && counts(at) == Some(true) {
                needless += (f64::from(small == large) - needless) / LATEST;
            }
            if let Some(counts) = counts(at).filter(|_| small != large) {
                members.clear();
                members.extend(std::iter::successors(Some(small), |&row| {
                    Some(next[row] as usize).filter(|&row| row != small)
                }));
                let neighbours =
                    members.iter().flat_map(|&row| &self.neighbours[self.starts[row]..self.starts[row + 1]]);
                let between: f32 = neighbours
                    .filter(|(row, _)| labels[*row as usize] == both[1])
                    .map(|(_, chance)| chance)
                    .sum();
                let pairs = f64::from(sizes[small]) * f64::from(sizes[large]);
                let right = ((probability(edge.sum) - needless) / (1.0 - needless))
                    .max(0.0)
                    .min(f64::from(between) / libm::pow(pairs, cohesion.power));
                gain += if counts { pairs * (right - cohesion.break_even) } else { 0.0 };
                members.iter().for_each(|&row| labels[row] = both[1]);
                next.swap(small, large);
                sizes[large] += sizes[small];
            }
            match self.edges.get(at + 1) {
                None if gain >= best.0 => best = (gain, 0),
                Some(later) if gain >= best.0 && later.sum < edge.sum => best = (gain, later.sum + 1),
                _ => {}
            }
        }
        best.1
    }
}

/// The probability that a sum in millionths of a bit stands for.
pub fn probability(sum: i64) -> f64 {
    chance(sum as f64 / 1e6 * std::f64::consts::LN_2)
}
