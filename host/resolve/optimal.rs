//! Chooses pairs that share no row: as many as there can be, and among such choices the one with the best total score.
//!
//! Each connected component is solved apart, on its own pairs. One that has two sides, as all do between two tables, is solved by
//! shortest augmenting paths (Jonker and Volgenant 1987). Any other needs Edmonds' blossoms, which are far slower.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::convert::Infallible;

use rayon::prelude::*;
use rustworkx_core::max_weight_matching::max_weight_matching;
use rustworkx_core::petgraph::graph::UnGraph;

use super::clusters::Clusters;
use super::{NONE, Stack};
use crate::base::error::{Error, Result};
use crate::base::ids::Pair;
use crate::base::message::grouped;
use crate::base::option::ASSIGNMENT;
use crate::base::progress::Progress;
use crate::exec::Inspector;

/// The most rows of a component that has no two sides.
const MOST_FOR_BLOSSOMS: usize = 2000;
/// The scores of a component are rounded to this many steps between its best and its worst.
const STEPS: f64 = (1_u64 << 50) as f64;

/// Two rows, by their numbers within a component, and what their pair costs.
type Edge = ([u32; 2], i128);

/// The chosen pairs, in order. `placed` has each pair after its place by the score.
pub fn choose(stack: Stack, mut placed: Vec<(u64, Pair)>, progress: &Progress) -> Result<Vec<Pair>> {
    let mut clusters = Clusters::new(stack.all);
    placed.iter().for_each(|&(_, pair)| clusters.join(stack.rows(pair)));
    let labels = clusters.into_firsts();
    let label = |pair: Pair| labels[pair.left as usize];
    placed.par_sort_unstable_by_key(|&(_, pair)| (label(pair), pair));
    let components = placed.par_chunk_by(|a, b| label(a.1) == label(b.1));
    let chosen: Vec<Result<_>> =
        components.map(|component| of_component(stack, component, progress)).collect();
    let mut chosen = chosen.into_iter().collect::<Result<Vec<_>>>()?.concat();
    chosen.sort_unstable();
    Ok(chosen)
}

fn of_component(stack: Stack, placed: &[(u64, Pair)], progress: &Progress) -> Result<Vec<Pair>> {
    if let [(_, only)] = placed {
        return Ok(vec![*only]);
    }
    let mut rows = Vec::from_iter(placed.iter().flat_map(|&(_, pair)| stack.rows(pair)));
    rows.sort_unstable();
    rows.dedup();
    let number = |row: u32| rows.partition_point(|&other| other < row) as u32;
    let ends = placed.iter().map(|&(_, pair)| stack.rows(pair).map(number));
    let edges = Vec::from_iter(ends.zip(costs(placed)));
    let partners = match smaller_side(rows.len(), &edges) {
        Some(seeks) => by_paths(&seeks, &edges, progress)?,
        None if rows.len() <= MOST_FOR_BLOSSOMS => by_blossoms(rows.len(), &edges),
        None => {
            return Err(Error::input(format!(
                "{} rows of the table are joined by chains of pairs, and within one table {} takes at most {}; tighten the rules, or leave it out",
                grouped(rows.len() as u64),
                ASSIGNMENT.choice("optimal"),
                grouped(MOST_FOR_BLOSSOMS as u64)
            )));
        }
    };
    let chosen = placed.iter().zip(&edges).filter(|(_, ([a, b], _))| partners[*a as usize] == *b);
    Ok(chosen.map(|(&(_, pair), _)| pair).collect())
}

/// How far each score falls short of the best. A missing one falls twice as far as the worst.
fn costs(placed: &[(u64, Pair)]) -> impl Iterator<Item = i128> {
    // Halves cannot overflow when they are subtracted.
    let merits = || placed.iter().map(|&(place, _)| Inspector::merit(place).map(|merit| merit / 2.0));
    let best = merits().flatten().fold(f64::MIN, f64::max);
    let range = (best - merits().flatten().fold(best, f64::min)).max(f64::MIN_POSITIVE);
    merits().map(move |merit| (merit.map_or(2.0, |merit| (best - merit) / range) * STEPS).round() as i128)
}

/// If every edge is between two sides, whether each row is on the smaller.
fn smaller_side(rows: usize, edges: &[Edge]) -> Option<Vec<bool>> {
    // Each row has a copy for either side, and an edge joins the copies of its rows that are on different sides.
    let mut copies = Clusters::new(2 * rows);
    for &([a, b], _) in edges {
        copies.join([2 * a, 2 * b + 1]);
        copies.join([2 * a + 1, 2 * b]);
    }
    let firsts = copies.into_firsts();
    let with_first = Vec::from_iter(firsts.iter().step_by(2).map(|&first| first == 0));
    let is_smaller = 2 * with_first.iter().filter(|&&is_with| is_with).count() <= rows;
    (firsts[1] != 0).then(|| with_first.into_iter().map(|is_with| is_with == is_smaller).collect())
}

/// Each row's partner. The rows that seek take their turns, and each may move earlier ones along the cheapest path.
///
/// A seeker that gets no partner takes itself as one, at a cost above that of all pairs together. The prices of partners keep
/// every step of a path from being negative, so Dijkstra's search finds the cheapest, and mostly stops after a few steps.
fn by_paths(seeks: &[bool], edges: &[Edge], progress: &Progress) -> Result<Vec<u32>> {
    let rows = seeks.len();
    let alone = 2 * STEPS as i128 * rows as i128;
    let mut options = Vec::from_iter((0..rows as u32).map(|row| vec![(row, alone)]));
    for &([a, b], cost) in edges {
        let [seeker, sought] = if seeks[a as usize] { [a, b] } else { [b, a] };
        options[seeker as usize].push((sought, cost));
    }
    let mut prices = vec![0; rows];
    let mut holders = vec![NONE; rows];
    // Each seeker's partner, and the cost of that pair.
    let mut taken = vec![(NONE, 0); rows];
    // For each partner that a search has reached: its distance, the seeker that it is reached from, and their cost.
    let mut reached = vec![(i128::MAX, NONE, 0); rows];
    let mut seen = Vec::new();
    let mut waiting = BinaryHeap::new();
    for start in (0..rows as u32).filter(|&row| seeks[row as usize]) {
        progress.check()?;
        let mut seeker = start;
        let mut base = 0;
        let (length, mut free) = loop {
            for &(sought, cost) in &options[seeker as usize] {
                let at = sought as usize;
                let distance = base + cost + prices[at];
                if distance < reached[at].0 {
                    seen.extend((reached[at].1 == NONE).then_some(at));
                    reached[at] = (distance, seeker, cost);
                    // Among equals a free partner comes first, since it ends the search.
                    waiting.push(Reverse((distance, holders[at] != NONE, sought)));
                }
            }
            let mut nearest = std::iter::from_fn(|| waiting.pop());
            let Reverse((distance, is_held, sought)) = nearest
                .find(|Reverse((distance, _, sought))| *distance == reached[*sought as usize].0)
                .expect("the seeker whose turn it is can always stay alone");
            if !is_held {
                break (distance, sought);
            }
            seeker = holders[sought as usize];
            base = distance - taken[seeker as usize].1 - prices[sought as usize];
        };
        while free != NONE {
            let (_, seeker, cost) = reached[free as usize];
            holders[free as usize] = seeker;
            free = std::mem::replace(&mut taken[seeker as usize], (free, cost)).0;
        }
        for at in seen.drain(..) {
            prices[at] += (length - reached[at].0).max(0);
            reached[at] = (i128::MAX, NONE, 0);
        }
        waiting.clear();
    }
    Ok((0..rows).map(|row| if seeks[row] { taken[row].0 } else { holders[row] }).collect())
}

fn by_blossoms(rows: usize, edges: &[Edge]) -> Vec<u32> {
    let worth = |&([a, b], cost): &Edge| (a, b, 4 * STEPS as i128 - cost);
    let graph = UnGraph::<(), i128>::from_edges(edges.iter().map(worth));
    let Ok(chosen) = max_weight_matching(&graph, true, |edge| Ok::<_, Infallible>(*edge.weight()), false);
    let mut partners = vec![NONE; rows];
    for (a, b) in chosen {
        partners[a] = b as u32;
        partners[b] = a as u32;
    }
    partners
}
