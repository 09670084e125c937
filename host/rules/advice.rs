//! Warnings for rules that are valid, but seldom what their writer meant.

use super::ast::{Predicate, Rule, Test, Type};
use super::display::decimal;
use super::source::Source;
use crate::base::ids::Side;

/// No table is large enough for a value to be rarer than this many millionths.
pub const RAREST: u32 = 64_000_000;

pub fn warnings(source: &Source, rule: &Rule) -> Vec<String> {
    let mut all = Vec::new();
    for predicates in &rule.alternatives {
        predicates.iter().for_each(|predicate| add_doubts(source, predicate, &mut all));
        let leaves = predicates.iter().flat_map(Predicate::leaves);
        let sides = Vec::from_iter(leaves.flat_map(|leaf| [leaf.x.side(), leaf.y.side()]).flatten());
        all.extend(Side::BOTH.into_iter().filter(|side| !sides.contains(side)).map(|side| {
            let place = source.place(&predicates[0].span);
            let part = if rule.alternatives.len() > 1 { "one side of an `or` in " } else { "" };
            let name = &rule.name;
            let row = side.pick('t', 's');
            format!("{place}: {part}rule `{name}` never reads `{row}`, so a row that passes it pairs with every row; compare a column of `t` with one of `s`")
        }));
    }
    let mut seen = std::collections::HashSet::new();
    all.retain(|warning| seen.insert(warning.clone()));
    all
}

fn add_doubts(source: &Source, predicate: &Predicate, all: &mut Vec<String>) {
    all.extend(
        doubt(predicate).map(|doubt| format!("{}: `{predicate}` {doubt}", source.place(&predicate.span))),
    );
    // The sum under `best` has no threshold.
    let parts =
        if let Test::BestOf { .. } = predicate.test { &predicate.parts[0].parts } else { &predicate.parts };
    parts.iter().for_each(|part| add_doubts(source, part, all));
}

fn doubt(Predicate { test, x, y, parts, .. }: &Predicate) -> Option<String> {
    match test {
        Test::Sum { sum, least, .. } => match sum.range(&|_| RAREST) {
            [lowest, _] if lowest >= *least => Some(format!(
                "holds for every pair, since the sum is never below {}; raise the threshold",
                decimal(lowest)
            )),
            [_, highest] if highest < *least => Some(format!(
                "holds for no pair, since the sum is never above {}; lower the threshold",
                decimal(highest)
            )),
            _ => None,
        },
        Test::Missing | Test::Present | Test::Rarity => None,
        _ if !parts.is_empty() => None,
        _ if x.to_string().eq_ignore_ascii_case(&y.to_string()) => Some(format!(
            "compares a row's value with itself; write `{}.` on one side",
            x.side()?.pick('s', 't')
        )),
        Test::Measure { threshold, .. }
            if x.type_of() == Type::Date && threshold.approximate().fract() != 0.0 =>
        {
            Some("counts whole days, since `date` ignores the time; `timestamp` gives seconds".to_owned())
        }
        _ => None,
    }
}
