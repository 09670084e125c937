//! Plans a job: builds the execution tree, and cuts it into branches that each have an index.
//!
//! Invariant: estimates steer only the time taken. They come from seeded samples and fixed prices,
//! never from a clock, so a job gets the same plan each time.

mod catalog;
mod choose;
mod network;
pub mod sample;
mod steering;
mod tree;

pub use catalog::Catalog;
pub use choose::Choice;
use hyperblocker_kernels::evaluate::NEAR_SLOTS;
use hyperblocker_kernels::plan::{Branch, NONE, Plan, Predicate, Step};
pub use network::{CostModel, Features};
use rayon::prelude::*;
pub use steering::{Order, Preference, Steering};
pub use tree::{Estimate, Node};

use crate::archive::Archive;
use crate::encode::Encoded;

pub struct Planned {
    pub plan: Archive<Plan>,
    pub tree: Node,
    /// By predicate, over all pairs.
    pub estimates: Vec<Estimate>,
    /// By branch.
    pub choices: Vec<Choice>,
    /// See [`Steering::first_rule`].
    pub first_rule: u32,
}

impl Planned {
    pub fn new(encoded: &Encoded, steering: &Steering) -> Self {
        let (catalog, bound) = (Catalog::new(encoded), &encoded.bound);
        let pairs = sample::random_pairs(encoded, 1024);
        let estimates: Vec<Estimate> = (0..bound.predicates.len() as u32)
            .into_par_iter()
            .map(|p| steering.estimate(&catalog, p, &pairs, sample::estimate(&catalog, p, &pairs)))
            .collect();
        let by_predicate = (0..).zip(estimates.iter().copied()).collect();
        let others = bound.conjunctions.partition_point(|conjunction| conjunction.rule < steering.first_rule);
        let (others, ours) = bound.conjunctions.split_at(others);
        let mut tree = steering.tree(ours, &by_predicate);
        let path = tree.flatten(steering.tree(others, &by_predicate).flatten(Vec::new()));
        let (starts, choices): (Vec<u32>, Vec<Choice>) = cut(&catalog, steering, &tree).into_iter().unzip();
        let branch = |(&start, choice): (&u32, &Choice)| Branch {
            path: choice.path.clone(),
            start,
            filters: choice.index.sieves.iter().map(|sieve| (*sieve.filter).clone()).collect(),
            later_words: choice.index.words().1 as u32,
            pairing: choice.index.pairing,
            probes_right: choice.index.probes_right,
        };
        let branches: Vec<Branch> = starts.iter().zip(&choices).map(branch).collect();
        let mut predicates = bound.predicates.clone();
        let slots =
            if steering.shares_nothing { 0 } else { assign_memo_slots(&mut predicates, &path, &branches) };
        let memo_words = slots.saturating_sub(NEAR_SLOTS).div_ceil(16);
        let depths = bound.conjunctions.iter().map(|conjunction| conjunction.predicates.len() as u32);
        let stack_words = depths.max().filter(|_| steering.recursive).unwrap_or(0);
        let scratch_words = memo_words + stack_words + catalog.scratch().len() as u32;
        let plan =
            Archive::new(&Plan { predicates, path, branches, memo_words, stack_words, scratch_words }, 0);
        Self { plan, tree, estimates, choices, first_rule: steering.first_rule }
    }

    /// The estimated nanoseconds of one core for the whole run.
    pub fn cost(&self) -> f64 {
        self.choices.iter().map(|choice| choice.cost).sum()
    }
}

/// The cheapest branches that cover a subtree, each with its first step: one index for all the
/// subtree's rules, or each child's own best.
fn cut(catalog: &Catalog, steering: &Steering, mut node: &Node) -> Vec<(u32, Choice)> {
    while let [only] = node.reachable() {
        node = only;
    }
    let (together, apart) = rayon::join(
        || choose::choose(catalog, steering, node.conjunctions()),
        || {
            node.reachable()
                .par_iter()
                .flat_map_iter(|child| cut(catalog, steering, child))
                .collect::<Vec<_>>()
        },
    );
    let is_cheaper = together.cost < apart.iter().map(|(_, choice)| choice.cost).sum();
    if apart.is_empty() || (is_cheaper && steering.preference != Preference::Signatures) {
        vec![(node.step, together)]
    } else {
        apart
    }
}

/// Gives a slot to each predicate that some pair could meet twice, and returns their number.
fn assign_memo_slots(predicates: &mut [Predicate], path: &[Step], branches: &[Branch]) -> u32 {
    let mut slots = 0;
    let mut met_in = vec![usize::MAX; predicates.len()];
    for (index, branch) in branches.iter().enumerate() {
        for step in
            branch.path.iter().chain(&path[..branch.start as usize]).filter(|step| step.predicate != NONE)
        {
            let predicate = &mut predicates[step.predicate as usize];
            if std::mem::replace(&mut met_in[step.predicate as usize], index) == index
                && predicate.memo == NONE
            {
                predicate.memo = slots;
                slots += 1;
            }
        }
    }
    slots
}
