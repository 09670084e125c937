//! The planner's seams: how it estimates, how it orders, and which index it takes. The defaults are the
//! engine's own. The paper's ablations and the tests plug in others.

use std::fmt::Debug;
use std::sync::Arc;

use super::branch::{BranchPlanner, Choice};
use super::context::PlanningContext;
use super::tree::Estimate;
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowPair, RuleId};

/// Revises the estimate that a sample of pairs gave for a predicate.
pub type Revision<'a> = Box<dyn Fn(PredicateId, &[RowPair], Estimate) -> Estimate + Sync + 'a>;

/// Another source of the estimates that predicates and rules are ordered by.
pub trait Estimator: Debug + Send + Sync {
    /// Prepares for one job.
    fn revision<'a>(&'a self, context: &'a PlanningContext) -> Revision<'a>;
}

/// Chooses each branch's index. Any choice gives the same pairs.
pub trait IndexPolicy: Debug + Send + Sync {
    /// The index for a branch.
    fn choose(&self, branch: &BranchPlanner) -> Result<Choice> {
        branch.cheapest()
    }

    /// Whether the rules of a subtree should share one index, given its cost and that of their own.
    fn shares_index(&self, together: f64, apart: f64) -> bool {
        together < apart
    }

    /// Whether the pairs of a sum or an `or` should be split among more indexes, given their cost whole and split.
    fn splits(&self, whole: f64, split: f64) -> bool {
        split < whole
    }

    /// The method for a search, as an index into the `costs` of those that its measure declares.
    fn search_method(&self, costs: &[f64]) -> usize {
        (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0)
    }

    /// Whether a search for `best` should try one more threshold, given the cost of that and of scoring
    /// every pair that is left. A round may leave most rows for the next.
    fn tries_threshold(&self, round: f64, scoring_all: f64) -> bool {
        2.0 * round < scoring_all
    }

    /// How far apart on its ladder the thresholds of such a search are, unless they are chosen by their cost.
    fn threshold_stride(&self) -> Option<usize> {
        None
    }
}

#[derive(Debug)]
struct Cheapest;

impl IndexPolicy for Cheapest {}

/// The shape of the execution tree. The default is that of the paper's section 4.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    /// The priority of a predicate, given its position in its rule. The highest is tested first.
    pub predicates: fn(PredicateId, usize, Estimate) -> f64,
    /// The score of a rule, given the probability that it holds. The highest is tried first.
    pub rules: fn(RuleId, f64) -> f64,
    /// Whether rules may share a predicate's evaluation, through a common prefix or the memo.
    pub shares: fn(PredicateId) -> bool,
}

impl Default for Order {
    fn default() -> Self {
        Self {
            predicates: |_, _, estimate| estimate.effectiveness(),
            rules: |_, probability| probability,
            shares: |_| true,
        }
    }
}

/// What a plan is priced for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Cpu,
    /// A branch then only takes a join that devices can help with.
    Devices,
}

impl Target {
    /// How many times as fast as the CPU it is at work on single pairs.
    pub fn gain(self) -> f64 {
        if self == Self::Devices { super::price::DEVICE_GAIN } else { 1.0 }
    }
}

#[derive(Clone, Debug)]
pub struct PlannerOptions {
    /// Applied in turn to the sampled estimates.
    pub estimators: Vec<Arc<dyn Estimator>>,
    pub order: Order,
    pub indexes: Arc<dyn IndexPolicy>,
    pub target: Target,
    /// On a cluster, the rules before this one run in other tasks. A pair that satisfies one of them is
    /// left out here, so that it is written once.
    pub first_rule: RuleId,
}

impl PlannerOptions {
    /// The options for a [view](crate::encode::Encoded::view) of the job.
    pub fn for_view(&self) -> Self {
        Self { indexes: self.indexes.clone(), target: self.target, ..Self::default() }
    }
}

impl Default for PlannerOptions {
    fn default() -> Self {
        Self {
            estimators: Vec::new(),
            order: Order::default(),
            indexes: Arc::new(Cheapest),
            target: Target::Cpu,
            first_rule: RuleId::default(),
        }
    }
}
