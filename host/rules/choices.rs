//! Gives each `any` its scope: the least part of a condition in which one spelling must be one item.
//!
//! A scope is a [`Test::Items`]. Every list has at least one choice, since an empty one gives a missing item. So a scope
//! can be cut at each `or`, and at each `and` whose sides share no spelling. That keeps the choices of a scope few.

use std::mem::discriminant;

use super::ast::{Predicate, Span, Test};
use crate::base::ids::Side;

/// The `and` or the `or` of some predicates, with any of the same kind among them flattened.
pub fn joined(test: Test, predicates: Vec<Predicate>, span: Span) -> Predicate {
    let mut parts = Vec::new();
    for predicate in predicates {
        match discriminant(&predicate.test) == discriminant(&test) {
            true => parts.extend_from_slice(&predicate.parts),
            false => parts.push(predicate),
        }
    }
    if parts.len() == 1 { parts.remove(0) } else { Predicate::of_parts(test, parts, span) }
}

/// The predicates that a condition joins by `and`.
pub fn conjuncts(condition: Predicate) -> Vec<Predicate> {
    if matches!(condition.test, Test::All) { condition.parts.to_vec() } else { vec![condition] }
}

/// A condition with every `any` in a scope.
pub fn closed(condition: Predicate) -> Predicate {
    let span = condition.span.clone();
    joined(Test::All, scoped(conjuncts(condition)), span)
}

/// A measure or a rarity. If it reads `any`, it is that of the best items among those that pass the `conditions`.
pub fn scored(conditions: Vec<Predicate>, score: Predicate) -> Predicate {
    if open(&score).is_empty() {
        return score;
    }
    let parts = conditions.into_iter().flat_map(conjuncts).chain([score.clone()]).collect();
    let x = score.row_operand().clone();
    Predicate { y: x.clone(), x, ..Predicate::of_parts(Test::Items { is_scored: true }, parts, score.span) }
}

/// The spellings of `any` in a predicate that are not in a scope yet.
fn open(predicate: &Predicate) -> Vec<(Option<Side>, String)> {
    predicate.open_choices().into_iter().map(|choice| (choice.side(), choice.spelling())).collect()
}

/// A conjunction in which the predicates that share a spelling are one scope.
pub fn scoped(predicates: Vec<Predicate>) -> Vec<Predicate> {
    let mut groups = Vec::<(Vec<_>, Vec<Predicate>)>::new();
    for predicate in predicates {
        let mut spellings = open(&predicate);
        let mut members = Vec::new();
        let own = spellings.clone();
        for (theirs, more) in
            groups.extract_if(.., |(theirs, _)| own.iter().any(|spelling| theirs.contains(spelling)))
        {
            spellings.extend(theirs);
            members.extend(more);
        }
        spellings.sort_unstable();
        spellings.dedup();
        members.push(predicate);
        groups.push((spellings, members));
    }
    groups
        .into_iter()
        .flat_map(|(spellings, members)| if spellings.is_empty() { members } else { scope(members) })
        .collect()
}

fn scope(members: Vec<Predicate>) -> Vec<Predicate> {
    let span = members[0].span.clone();
    if let [Predicate { test: Test::Either, parts, .. }] = &members[..] {
        return vec![joined(Test::Either, parts.iter().cloned().map(closed).collect(), span)];
    }
    let (best, others): (Vec<_>, Vec<_>) = members.into_iter().partition(Predicate::is_best);
    if best.is_empty() {
        return vec![Predicate::of_parts(Test::Items { is_scored: false }, others, span)];
    }
    let of_items = |best: Predicate| {
        let Test::Best { index, threshold, comparison } = best.test.clone() else { return best };
        let measure =
            Predicate { test: Test::Measure { index, threshold, comparison: comparison.clone() }, ..best };
        let span = measure.span.clone();
        Predicate::of_parts(
            Test::BestOf { threshold, comparison },
            vec![scored(others.clone(), measure)],
            span,
        )
    };
    scoped(others.clone()).into_iter().chain(best.into_iter().map(of_items)).collect()
}
