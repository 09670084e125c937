//! In one table, a cover has many branches that are each other's mirror images, such as one where `t` lacks a street and one
//! where `s` does. Each finds the same pairs of rows, and keeps those that it finds in order. So one join can serve both: a
//! pair that it finds out of order is turned round, and goes to its twin.

use hyperblocker_kernels::plan::{Pairing, Test};

use super::{Choice, PlanningContext};
use crate::base::ids::PredicateId;

/// For each branch, the later branch that its join also serves, if there is one.
pub(super) fn of(context: &PlanningContext, choices: &[Choice]) -> Vec<Option<usize>> {
    let mut twins = vec![None; choices.len()];
    for at in (0..choices.len()).filter(|_| context.encoded.first_new.is_none()) {
        if !twins.contains(&Some(at)) {
            twins[at] = (at + 1..choices.len()).find(|&later| {
                serves(context, &choices[at], &choices[later]) && !twins.contains(&Some(later))
            });
        }
    }
    twins
}

/// Whether the join of `ours` finds each pair of `theirs`, turned round.
fn serves(context: &PlanningContext, ours: &Choice, theirs: &Choice) -> bool {
    let Some(join) = ours.index.pieces.as_ref().filter(|_| ours.index.pairing == Pairing::Twice) else {
        return false;
    };
    let required = theirs.shared();
    let is_required_mirrored = |&id: &PredicateId| match (context.predicate(id).test, context.only_side(id)) {
        // The join reads a formula of both rows only through its ceiling.
        (Test::Formula | Test::Items, None) => true,
        (_, None) => required.contains(&id) && context.is_mirrored_in(id, &required),
        (_, Some(_)) => context.is_mirrored_in(id, &required),
    };
    join.records.are_alike_in_both_roles()
        && join.records.ceiling.as_ref().is_none_or(|ceiling| required.contains(&ceiling.sum))
        && theirs.index.join.is_none()
        && ours.shared().iter().all(is_required_mirrored)
}
