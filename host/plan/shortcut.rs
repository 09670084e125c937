//! Two rows that agree on most things are candidates in most branches of a sum's cover, and belong to just one. A branch's
//! shortcut drops most of those pairs by their ids alone, before the sum is evaluated again.

use std::collections::HashMap;

use hyperblocker_kernels::plan::{Step, Test};

use super::{Choice, Estimate, Node, Order, logic};
use crate::base::ids::PredicateId;
use crate::bind::{Bound, Conjunction};

/// A shortcut tests at most this many of the earlier conjunctions. The first have most of the pairs.
const MOST: usize = 64;

/// A path that only compares ids. If a pair reaches a checkpoint on it and passes `ours`, it passes one of the `earlier`
/// branches too. It is empty unless the branch has a formula.
pub fn path(
    bound: &Bound,
    ours: &Choice,
    earlier: &[Choice],
    estimates: &HashMap<PredicateId, Estimate>,
) -> Vec<Step> {
    let is_shared =
        |id: &PredicateId| ours.conjunctions.iter().all(|conjunction| conjunction.predicates.contains(id));
    let shared = Vec::from_iter(ours.conjunctions[0].predicates.iter().copied().filter(is_shared));
    let formulas = Vec::from_iter(shared.iter().filter(|&&id| bound.predicates[id].test == Test::Formula));
    let leaves = formulas.iter().flat_map(|&&id| bound.conditions[id].leaves()).map(|leaf| leaf.predicate);
    let equalities = Vec::from_iter(leaves.filter(|&id| bound.predicates[id].test == Test::Equal));
    // An equality stands in for a similarity that it implies.
    let by_ids = |&id: &PredicateId| match bound.predicates[id].test {
        test if test.measure().is_none() && !test.has_parts() => Some(id),
        _ => equalities.iter().copied().find(|&equality| logic::implies(bound, equality, id)),
    };
    let mut kept = Vec::<Conjunction>::new();
    for conjunction in
        earlier.iter().filter(|_| !formulas.is_empty()).flat_map(|choice| &choice.conjunctions).take(MOST)
    {
        let open = conjunction
            .predicates
            .iter()
            .filter(|&&id| !shared.iter().any(|&given| logic::implies(bound, given, id)));
        let Some(predicates) = open.map(by_ids).collect::<Option<Vec<_>>>() else { continue };
        let has_all = |more: &[PredicateId], fewer: &[PredicateId]| fewer.iter().all(|id| more.contains(id));
        if !kept.iter().any(|other| has_all(&predicates, &other.predicates)) {
            kept.retain(|other| !has_all(&other.predicates, &predicates));
            kept.push(Conjunction { predicates, ..*conjunction });
        }
    }
    Node::tree(&kept, estimates, Order::default(), &[]).flatten(Vec::new())
}
