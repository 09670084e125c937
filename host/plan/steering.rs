//! The planner's settings: how it estimates, how it orders, and which indexes it may take.

use std::collections::HashMap;
use std::sync::Arc;

use super::catalog::Catalog;
use super::network::CostModel;
use super::sample;
use super::tree::{Estimate, Node, witness_probability};
use crate::encode::Conjunction;
use crate::parallel::mix;

/// Which indexes the planner takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preference {
    /// Those that it estimates to be fastest.
    #[default]
    Fastest,
    /// Every signature and filter that there is, so that tests reach them with small tables.
    Signatures,
    /// Equalities alone.
    KeysOnly,
}

/// An order of predicates or of rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// The paper's: predicates by cost-effectiveness, and rules by the likeliest witness.
    #[default]
    Estimated,
    Cheapest,
    MostSelective,
    Random,
    Written,
}

#[derive(Clone, Debug, Default)]
pub struct Steering {
    pub preference: Preference,
    pub predicates: Order,
    pub rules: Order,
    /// Whether rules share no evaluation, by prefix or by memo.
    pub shares_nothing: bool,
    /// Whether paths are walked with a stack.
    pub recursive: bool,
    /// Replaces the measures' own prices in ordering.
    pub cost_model: Option<Arc<CostModel>>,
    /// Whether the evenness of LSH buckets replaces sampled selectivity in ordering.
    pub lsh_selectivity: bool,
    /// The rules before this one are another job's: they give no pair, and take theirs away.
    pub first_rule: u32,
}

impl Steering {
    /// What the chosen estimators make of a predicate that a sample of `pairs` showed as `sampled`.
    pub(super) fn estimate(
        &self,
        catalog: &Catalog,
        predicate: u32,
        pairs: &[(u32, u32)],
        sampled: Estimate,
    ) -> Estimate {
        let cost = self.cost_model.as_ref().and_then(|model| {
            let costs = pairs
                .iter()
                .take(sample::TRIES.0)
                .map(|&pair| model.nanoseconds(&catalog.features(predicate, pair)));
            Some(costs.sum::<Option<f64>>()? / pairs.len().min(sample::TRIES.0) as f64)
                .filter(|cost| cost.is_normal())
        });
        let selectivity =
            if self.lsh_selectivity { catalog.unevenness(predicate) } else { sampled.selectivity };
        Estimate { selectivity, cost: cost.unwrap_or(sampled.cost) }
    }

    /// The execution tree of some conjunctions.
    pub(super) fn tree(&self, conjunctions: &[Conjunction], estimates: &HashMap<u32, Estimate>) -> Node {
        let estimate = |predicate: u32| estimates[&predicate];
        let random = |number: u32| mix(7, number.into()) as f64 / u64::MAX as f64;
        let priority = |predicate: u32| match self.predicates {
            Order::Estimated => estimate(predicate).effectiveness(),
            Order::Cheapest => -estimate(predicate).cost,
            Order::MostSelective => -estimate(predicate).selectivity,
            Order::Random => random(predicate),
            Order::Written => f64::NAN,
        };
        let score = |conjunction: &Conjunction| match self.rules {
            Order::Random => random(!conjunction.rule),
            Order::Written => 1.0 / f64::from(conjunction.rule + 1),
            _ => witness_probability(conjunction, estimate),
        };
        let mut ordered = conjunctions.to_vec();
        for conjunction in ordered.iter_mut().filter(|_| self.predicates != Order::Written) {
            conjunction.predicates.sort_by(|&a, &b| priority(b).total_cmp(&priority(a)).then(a.cmp(&b)));
        }
        Node::tree(ordered, score, !self.shares_nothing)
    }
}
