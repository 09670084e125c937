//! Estimates a predicate's selectivity and cost on a sample of pairs.

use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::Test;

use crate::base::ids::{PredicateId, RowPair};
use crate::plan::{Estimate, PlanningContext, price};

/// The most pairs that a measure is tried on.
pub const MEASURE_TRIES: usize = 96;
/// The estimated nanoseconds that trying one predicate may take.
const BUDGET: f64 = 40_000.0;

/// A predicate's selectivity and cost on pairs like these.
pub fn estimate(context: &PlanningContext, id: PredicateId, pairs: &[RowPair]) -> Estimate {
    let mut tried = 0.0;
    let mut held = 0.0;
    let mut spent = 0.0;
    let mut scratch = context.scratch();
    let predicate = context.predicate(id);
    let measure = predicate.test.measure().map(|index| &MEASURES[index]);
    let needs_search = matches!(predicate.test, Test::Nearest(_) | Test::Best(_));
    for &pair in pairs.iter().take(if measure.is_some() { MEASURE_TRIES } else { usize::MAX }) {
        let (x, y) = context.sizes(id, pair);
        spent +=
            price::COMPARE_IDS + measure.map_or(0.0, |measure| (measure.cost)(x, y, predicate.threshold));
        tried += 1.0;
        held += f64::from(!needs_search && context.holds(id, pair, &mut scratch));
        if spent > BUDGET {
            break;
        }
    }
    // The search has not run, but each row has about as many partners as there are places.
    if needs_search {
        let rows = context.encoded.rows[predicate.y.side].max(1) as f64;
        held = tried * (f64::from(predicate.threshold.count()) / rows).min(1.0);
    }
    // The selectivity is never 0 or 1, since a sample cannot show that.
    Estimate {
        selectivity: (held + 0.5) / (tried + 1.0),
        cost: (spent / f64::max(tried, 1.0)).max(price::COMPARE_IDS),
    }
}
