//! Explains why two rows are or are not a pair.

use std::fmt;

use serde::Serialize;

use super::Explainer;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, PredicateId, RowPair};
use crate::base::message::{json, printable, quoted};
use crate::bind::Conjunction;
use crate::exec::Inspector;
use crate::rules::ast::Test;

/// The verdict of every rule and predicate on one pair. It prints as text.
#[derive(Clone, Debug, Serialize)]
pub struct PairExplanation {
    left_id: String,
    right_id: String,
    /// Whether the two rows are a pair in the result.
    pub candidate: bool,
    rules: Vec<RuleVerdict>,
}

#[derive(Clone, Debug, Serialize)]
struct RuleVerdict {
    name: String,
    /// Whether the first id is `s` and the second `t`.
    reversed: bool,
    holds: bool,
    predicates: Vec<Verdict>,
}

#[derive(Clone, Debug, Serialize)]
struct Verdict {
    predicate: String,
    holds: bool,
    /// Null where missing.
    values: [Option<String>; 2],
    score: Option<f64>,
}

impl Explainer<'_> {
    /// Says why two of the tables' own rows, which have these ids, do or do not pair.
    pub fn pair(&self, pair: Pair, [left_id, right_id]: [&str; 2]) -> Result<PairExplanation> {
        if self.encoded.one_table && pair.left == pair.right {
            return Err(Error::input("a row is never paired with itself; give two different ids"));
        }
        let pair = self.encoded.encoded_pair(pair);
        let directions = [(false, pair), (true, RowPair { left: pair.right, right: pair.left })];
        let rules = self.engine.inspecting(&[pair], |prepared| {
            let mut inspector = Inspector::new(prepared);
            let mut rules = Vec::new();
            // In one table, an asymmetric rule has two conjunctions, and is shown in both directions.
            for both in self.encoded.bound.conjunctions.chunk_by(|a, b| a.rule == b.rule) {
                for &(reversed, pair) in &directions[..both.len()] {
                    rules.push(RuleVerdict { reversed, ..self.verdicts(&mut inspector, &both[0], pair) });
                }
            }
            Ok(rules)
        })?;
        let candidate = rules.iter().any(|rule| rule.holds);
        Ok(PairExplanation { left_id: left_id.to_owned(), right_id: right_id.to_owned(), candidate, rules })
    }

    fn verdicts(&self, inspector: &mut Inspector, conjunction: &Conjunction, pair: RowPair) -> RuleVerdict {
        let verdict = |&predicate: &PredicateId| {
            let bound = self.encoded.bound.predicates[predicate];
            let written = &self.encoded.bound.written[predicate];
            let mut values = [bound.x, bound.y].map(|operand| {
                let text = self.encoded.shown(operand, pair.row(operand.side));
                (!text.is_empty()).then(|| text.into_owned())
            });
            let is_exchanged = match written.test {
                Test::Order { is_reversed, .. } => is_reversed,
                _ => written.x.side().is_some_and(|side| side != bound.x.side),
            };
            if is_exchanged {
                values.reverse();
            }
            Verdict {
                predicate: written.to_string(),
                holds: inspector.holds(predicate, pair),
                values,
                score: inspector.score(predicate, pair),
            }
        };
        let predicates: Vec<Verdict> = conjunction.predicates.iter().map(verdict).collect();
        let name = self.rules.name(conjunction.rule).to_owned();
        RuleVerdict {
            name,
            reversed: false,
            holds: predicates.iter().all(|verdict| verdict.holds),
            predicates,
        }
    }
}

impl PairExplanation {
    /// The same report, as JSON.
    #[doc = example!(r#"println!("{}", blocker.explain_pair("a", "b")?.to_json());"#)]
    pub fn to_json(&self) -> String {
        json(self)
    }
}

impl fmt::Display for PairExplanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (left, right) = (quoted(&self.left_id), quoted(&self.right_id));
        match self.rules.iter().find(|rule| rule.holds) {
            Some(rule) => write!(f, "{left} and {right} are a pair: rule {} holds", rule.name)?,
            None => write!(f, "{left} and {right} are not a pair: no rule holds")?,
        }
        let word = |holds: bool| if holds { "holds" } else { "fails" };
        for rule in &self.rules {
            write!(
                f,
                "\n\n{}{}: {}",
                rule.name,
                if rule.reversed { ", the other way round" } else { "" },
                word(rule.holds)
            )?;
            for verdict in &rule.predicates {
                let [x, y] = verdict
                    .values
                    .each_ref()
                    .map(|value| value.as_deref().map_or("missing".to_owned(), quoted));
                write!(
                    f,
                    "\n  {}  {}\n         {x} and {y}",
                    word(verdict.holds),
                    printable(&verdict.predicate)
                )?;
                verdict
                    .score
                    .iter()
                    .try_for_each(|score| write!(f, " score {}", (score * 1e6).round() / 1e6))?;
            }
        }
        Ok(())
    }
}
