//! Warnings for rules that are valid, but seldom what their writer meant.

use super::ast::{Predicate, Rule, Test};
use super::source::Source;
use crate::base::ids::Side;

pub fn warnings(source: &Source, rule: &Rule) -> Vec<String> {
    let of_predicate = |predicate: &Predicate| {
        Some(format!("{}: `{predicate}` {}", source.place(&predicate.span), doubt(predicate)?))
    };
    let sides: Vec<Side> = rule
        .predicates
        .iter()
        .flat_map(|predicate| [predicate.x.side(), predicate.y.side()])
        .flatten()
        .collect();
    let unread = Side::BOTH.into_iter().filter(|side| !sides.contains(side)).map(|side| {
        let place = source.place(&rule.predicates[0].span);
        let name = &rule.name;
        let row = side.pick('t', 's');
        format!("{place}: rule `{name}` never reads `{row}`, so a row that passes it pairs with every row; compare a column of `t` with one of `s`")
    });
    rule.predicates.iter().filter_map(of_predicate).chain(unread).collect()
}

fn doubt(Predicate { test, x, y, .. }: &Predicate) -> Option<String> {
    match test {
        Test::Missing | Test::Present => None,
        _ if x.to_string().eq_ignore_ascii_case(&y.to_string()) => Some(format!(
            "compares a row's value with itself; write `{}.` on one side",
            x.side()?.pick('s', 't')
        )),
        Test::Measure { threshold, .. }
            if x.type_of() == super::ast::Type::Date && threshold.approximate().fract() != 0.0 =>
        {
            Some("counts whole days, since `date` ignores the time; `timestamp` gives seconds".to_owned())
        }
        _ => None,
    }
}
