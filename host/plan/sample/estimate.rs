//! Estimates a predicate's selectivity and cost on a sample of pairs.

use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Test};

use super::{Sample, random_pairs};
use crate::base::ids::{PredicateId, RowPair};
use crate::plan::{Estimate, PlanningContext, price};

/// The most pairs that a measure is tried on.
pub const MEASURE_TRIES: usize = 96;
/// The estimated nanoseconds that trying one predicate may take.
const BUDGET: f64 = 40_000.0;
/// The same two limits where a small share must be told from a tiny one.
const FINE_TRIES: usize = 4096;
const FINE_BUDGET: f64 = 400_000.0;

/// A predicate's selectivity and cost on pairs like these.
pub fn estimate(context: &PlanningContext, id: PredicateId, pairs: &[RowPair]) -> Estimate {
    let test = context.predicate(id).test;
    let tries = if test.measure().is_some() || test.has_parts() { MEASURE_TRIES } else { usize::MAX };
    tried_on(context, id, &pairs[..pairs.len().min(tries)], BUDGET)
}

/// A predicate of items is tried on the choices that have the rows' numbers, since there are at least as many of those.
fn tried_on(context: &PlanningContext, id: PredicateId, pairs: &[RowPair], budget: f64) -> Estimate {
    let mut tried = 0.0;
    let mut held = 0.0;
    let mut spent = 0.0;
    let mut scratch = context.scratch();
    let cost = |id: PredicateId, pair| {
        let predicate = context.predicate(id);
        let (x, y) = context.sizes(id, pair);
        price::COMPARE_IDS
            + predicate.test.measure().map_or(0.0, |index| (MEASURES[index].cost)(x, y, predicate.threshold))
    };
    for &pair in pairs {
        tried += 1.0;
        held += f64::from(context.holds(id, pair, &mut scratch, |part, pair| spent += cost(part, pair)));
        if spent > budget {
            break;
        }
    }
    // The search has not run, but each row has about as many partners as there are places.
    let predicate = context.predicate(id);
    if predicate.cutoffs != NONE {
        let rows = context.encoded.rows[predicate.y.side].max(1) as f64;
        held = tried * (f64::from(predicate.threshold.count()) / rows).min(1.0);
    }
    // The selectivity is never 0 or 1, since a sample cannot show that.
    Estimate {
        selectivity: (held + 0.5) / (tried + 1.0),
        cost: (spent / f64::max(tried, 1.0)).max(price::COMPARE_IDS),
    }
}

/// The share of all pairs that pass a predicate, or 1 if no index or filter can make use of it.
pub fn indexed_share(context: &PlanningContext, id: PredicateId) -> f64 {
    let encoded = context.encoded;
    let is_of_one_row = context.only_side(id).is_some();
    match context.predicate(id).test {
        Test::Equal if !is_of_one_row => {
            let index = context.keyed_index(&[id]);
            let sample = Sample::new(encoded.joined_rows(), &index);
            let blocks = index.blocks(encoded, &sample.rows);
            let pairs = blocks.spans.iter().map(|spans| blocks.pairs(spans)).sum::<u64>() as f64;
            let all = (sample.rows.candidate.len() * sample.rows.probe.len()) as f64
                / if index.is_two_sided() { 1.0 } else { 2.0 };
            (pairs + 0.5) / (all + 1.0)
        }
        Test::Measure(index) if !is_of_one_row && MEASURES[index as usize].access.is_empty() => 1.0,
        Test::NotEqual | Test::Less | Test::AtMost if !is_of_one_row => 1.0,
        Test::Formula
            if !is_of_one_row && matches!(encoded.bound.written(id).test, crate::rules::ast::Test::Not) =>
        {
            1.0
        }
        Test::Rare(_) => estimate(context, id, &random_pairs(encoded, 256)).selectivity,
        _ => tried_on(context, id, &random_pairs(encoded, FINE_TRIES), FINE_BUDGET).selectivity,
    }
}
