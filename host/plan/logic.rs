//! What one comparison says about another, in every pair. It may miss a consequence, which only costs time.

use hyperblocker_kernels::measure::{Input, Value};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Predicate, Test};

use crate::base::ids::PredicateId;
use crate::bind::Bound;
use crate::rules::ast;

/// Whether `then` holds wherever `given` does. That needs the two to have the same operands.
pub fn implies(bound: &Bound, given: PredicateId, then: PredicateId) -> bool {
    let [ours, theirs] = [given, then].map(|id| &bound.predicates[id]);
    let is_alike = (ours.x, ours.y) == (theirs.x, theirs.y);
    match (ours.test, theirs.test) {
        _ if given == then => true,
        (Test::Rare(ours), Test::Rare(theirs)) => is_alike && ours >= theirs,
        (Test::Equal, Test::Measure(index)) if is_alike || (ours.y, ours.x) == (theirs.x, theirs.y) => {
            // A measure of text gives any two equal texts the same score, which is its best.
            let measure = &MEASURES[index as usize];
            let scratch = &mut vec![0; (measure.scratch)(1, Some(theirs.threshold))];
            measure.input == Input::Text
                && (measure.holds)(Value::plain(&[1]), Value::plain(&[1]), theirs.threshold, scratch)
        }
        (Test::Measure(index), _) if is_alike && (ours.test, ours.values) == (theirs.test, theirs.values) => {
            // The thresholds as they are written, since a measure may prepare them into another form.
            match [given, then].map(|id| &bound.written(id).test) {
                [
                    ast::Test::Measure { threshold: ours, .. },
                    ast::Test::Measure { threshold: theirs, .. },
                ] => ours.is_as_tight(*theirs, MEASURES[index as usize].scale.rises()),
                _ => false,
            }
        }
        _ => false,
    }
}

/// Whether no pair passes both.
pub fn excludes(bound: &Bound, first: PredicateId, second: PredicateId) -> bool {
    let needs = |missing: &Predicate, other: &Predicate| {
        let is_comparison = other.test != Test::Missing && !other.test.has_parts();
        missing.test == Test::Missing && is_comparison && [other.x, other.y].contains(&missing.x)
    };
    let [first, second] = [first, second].map(|id| &bound.predicates[id]);
    needs(first, second) || needs(second, first)
}
