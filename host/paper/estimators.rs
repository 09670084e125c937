//! Puts the cost network in the planner, and says what the network is told of a predicate.

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::Test;

use super::network::{CostModel, Features};
use crate::base::ids::{PredicateId, RowPair};
use crate::plan::sample::MEASURE_TRIES;
use crate::plan::{Estimate, Estimator, PlanningContext, Revision};

/// A test's name in timing logs and cost models. Users have stored these, so they must never change.
fn kind(test: Test) -> String {
    if test.has_parts() {
        return "formula".to_owned();
    }
    let Some(measure) = test.measure().map(|index| &MEASURES[index]) else { return "=".to_owned() };
    let input = match measure.input {
        Input::Text => "text",
        Input::Set => "set",
        Input::Bag => "bag",
        Input::Weighted => "weighted",
        Input::Vector => "vector",
        Input::Scalar => "scalar",
        Input::Point => "point",
    };
    match test {
        Test::Nearest(_) if measure.input == Input::Weighted => "rank/ranked".to_owned(),
        Test::Nearest(_) => format!("rank/{input}"),
        Test::Best(_) => format!("best/{}/{input}", measure.name),
        _ => format!("{}/{input}", measure.name),
    }
}

pub fn features(context: &PlanningContext, id: PredicateId, pair: RowPair) -> Features {
    let predicate = context.predicate(id);
    Features {
        kind: kind(predicate.test),
        sizes: context.sizes(id, pair).into(),
        threshold: predicate.threshold.approximate(),
    }
}

/// The network's costs replace the measures' own, for the kinds that it was trained on.
impl Estimator for CostModel {
    fn revision<'a>(&'a self, context: &'a PlanningContext) -> Revision<'a> {
        Box::new(|id, pairs, estimate| {
            let pairs = &pairs[..pairs.len().min(MEASURE_TRIES)];
            let total: Option<f64> =
                pairs.iter().map(|&pair| self.nanoseconds(&features(context, id, pair))).sum();
            let cost = total.map(|total| total / pairs.len() as f64).filter(|cost| cost.is_normal());
            Estimate { cost: cost.unwrap_or(estimate.cost), ..estimate }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kinds_in_stored_models_keep_their_names() {
        let measures = (0..MEASURES.len() as u32).map(Test::Measure);
        let kinds: Vec<String> = measures
            .chain((0..MEASURES.len() as u32).map(Test::Nearest))
            .chain([Test::Equal])
            .map(kind)
            .collect();
        let stored = "= rank/ranked levenshtein/text edit_similarity/text jaro_winkler/text damerau_levenshtein/text \
            jaccard/set dice/set cosine/set containment/set overlap/set difference/scalar tfidf/weighted \
            cosine/vector kl_divergence/bag";
        stored.split(' ').for_each(|name| assert!(kinds.iter().any(|kind| kind == name), "{name}"));
    }
}
