//! Explains why two rows are or are not a pair.

use std::fmt;

use hyperblocker_kernels::formula::MILLION;
use serde::Serialize;

use super::Explainer;
use super::chain::{InResult, Together};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RowPair};
use crate::base::message::{json, printable, quoted};
use crate::bind::{Condition, Conjunction};
use crate::exec::Inspector;
use crate::rules::ast::{Sum, Term, Test};

/// The verdict of every rule and predicate on one pair. It prints as text.
#[derive(Clone, Debug, Serialize)]
pub struct PairExplanation {
    left_id: String,
    right_id: String,
    /// Whether some rule holds for the two rows.
    pub candidate: bool,
    rules: Vec<RuleVerdict>,
    #[serde(flatten)]
    result: InResult,
}

#[derive(Clone, Debug, Serialize)]
struct RuleVerdict {
    name: String,
    /// Whether the first id is `s` and the second `t`.
    reversed: bool,
    holds: bool,
    predicates: Vec<Verdict>,
}

#[derive(Clone, Debug, Default, Serialize)]
struct Verdict {
    predicate: String,
    holds: bool,
    /// Null where missing.
    values: [Option<String>; 2],
    score: Option<f64>,
    /// The conditions that it is made of, unless it is a sum.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    parts: Vec<Verdict>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    terms: Vec<TermVerdict>,
}

/// What one term adds to a sum.
#[derive(Clone, Debug, Serialize)]
struct TermVerdict {
    name: String,
    /// The condition of the level that the pair has.
    level: String,
    weight: f64,
    values: Option<[Option<String>; 2]>,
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
            for both in self.encoded.bound.conjunctions.chunk_by(|_, next| next.is_mirror) {
                for &(reversed, pair) in &directions[..both.len()] {
                    rules.push(RuleVerdict { reversed, ..self.verdicts(&mut inspector, &both[0], pair) });
                }
            }
            Ok(rules)
        })?;
        let candidate = rules.iter().any(|rule| rule.holds);
        Ok(PairExplanation {
            left_id: left_id.to_owned(),
            right_id: right_id.to_owned(),
            candidate,
            rules,
            result: InResult::default(),
        })
    }

    fn verdicts(&self, inspector: &mut Inspector, conjunction: &Conjunction, pair: RowPair) -> RuleVerdict {
        let conditions = conjunction.predicates.iter().map(|&id| &self.encoded.bound.conditions[id]);
        let predicates =
            Vec::from_iter(conditions.map(|condition| self.verdict(inspector, condition, pair, pair)));
        let name = self.rules.name(conjunction.rule).to_owned();
        RuleVerdict {
            name,
            reversed: false,
            holds: predicates.iter().all(|verdict| verdict.holds),
            predicates,
        }
    }

    /// `items` is the choice of items that the conditions with `any` are shown for.
    fn verdict(
        &self,
        inspector: &mut Inspector,
        condition: &Condition,
        pair: RowPair,
        items: RowPair,
    ) -> Verdict {
        let Condition { written, predicate, parts, .. } = condition;
        let mut verdict = Verdict { predicate: written.to_string(), ..Verdict::default() };
        if parts.is_empty() {
            let tested = if condition.has_choices() { items } else { pair };
            let holds = inspector.holds(*predicate, tested);
            return Verdict {
                holds,
                values: self.values(condition, tested),
                score: inspector.measure(*predicate, tested),
                ..verdict
            };
        }
        match &written.test {
            Test::Sum { sum, .. } => verdict.terms = self.terms(inspector, condition, sum, pair),
            Test::BestOf { .. } => {
                verdict =
                    Verdict { predicate: verdict.predicate, ..self.verdict(inspector, &parts[0], pair, pair) }
            }
            Test::Items { is_scored } => {
                let chosen = self.shown_items(inspector, condition, pair);
                verdict.parts =
                    parts.iter().map(|part| self.verdict(inspector, part, pair, chosen)).collect();
                // The measure that picks the best items has no threshold, so only its values are shown.
                if let Some(only) = verdict.parts.pop_if(|_| *is_scored || parts.len() == 1) {
                    verdict.values = only.values;
                    verdict.score = only.score;
                }
            }
            _ => {
                verdict.parts = parts.iter().map(|part| self.verdict(inspector, part, pair, items)).collect()
            }
        }
        let holds = match written.test {
            Test::All => verdict.parts.iter().all(|part| part.holds),
            Test::Either => verdict.parts.iter().any(|part| part.holds),
            _ => inspector.holds(*predicate, pair),
        };
        Verdict { holds, score: verdict.score.or_else(|| inspector.score(*predicate, pair)), ..verdict }
    }

    /// The items that pass a condition with the best scores, or else those that come nearest.
    fn shown_items(&self, inspector: &mut Inspector, scope: &Condition, pair: RowPair) -> RowPair {
        let open = |part: &&Condition| part.has_choices();
        let measures = Vec::from_iter(scope.parts.iter().rev().filter(open).map(|part| part.predicate));
        inspector.best_items(scope.predicate, pair, &measures)
    }

    /// A comparison's two values, in the order that it is written in.
    fn values(&self, Condition { written, predicate, .. }: &Condition, pair: RowPair) -> [Option<String>; 2] {
        let bound = self.encoded.bound.predicates[*predicate];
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
        values
    }

    fn terms(
        &self,
        inspector: &mut Inspector,
        whole: &Condition,
        sum: &Sum,
        pair: RowPair,
    ) -> Vec<TermVerdict> {
        let millionths = |weight: i64| weight as f64 / MILLION as f64;
        let term = |(at, term): (usize, &Term)| {
            let (level, weight) = inspector.level(whole, term, pair);
            // The values of the level that holds or, if that compares none, of the term's last comparison.
            let stated = term.levels.iter().rev().filter(|level| !level.is_short);
            let conditions = [level]
                .into_iter()
                .chain(stated)
                .filter_map(|level| level.condition)
                .map(|part| &whole.parts[part]);
            let shown = conditions
                .flat_map(Condition::all)
                .find(|part| matches!(part.written.test, Test::Items { .. }) || part.across().is_some());
            TermVerdict {
                name: sum
                    .named
                    .iter()
                    .find(|named| named.terms == (at..at + 1))
                    .map_or(format!("term {}", at + 1), |named| named.name.clone()),
                level: level.condition_text(&whole.written.parts),
                weight: millionths(weight),
                values: shown
                    .map(|shown| self.verdict(inspector, shown, pair, pair).values)
                    .filter(|_| shown.is_some_and(|shown| shown.parts.len() < 2)),
            }
        };
        let mut terms = Vec::from_iter(sum.terms.iter().enumerate().map(term));
        let constant = TermVerdict {
            name: "constant".to_owned(),
            level: String::new(),
            weight: millionths(sum.constant),
            values: None,
        };
        terms.extend((sum.constant != 0).then_some(constant));
        terms
    }
}

impl PairExplanation {
    pub(crate) fn in_result(self, label: Option<bool>, together: Option<Together>) -> Self {
        Self { result: InResult::new(label, together, self.candidate), ..self }
    }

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
        for rule in &self.rules {
            write!(
                f,
                "\n\n{}{}: {}",
                rule.name,
                if rule.reversed { ", the other way round" } else { "" },
                word(rule.holds)
            )?;
            rule.predicates.iter().try_for_each(|verdict| verdict.write(f, "  "))?;
        }
        self.result.write(f, self.candidate)
    }
}

impl Verdict {
    fn write(&self, f: &mut fmt::Formatter, indent: &str) -> fmt::Result {
        let inner = format!("{indent}       ");
        write!(f, "\n{indent}{}  {}", word(self.holds), printable(&self.predicate))?;
        let score = self.score.map(|score| (score * 1e6).round() / 1e6);
        if self.terms.is_empty() && (self.parts.is_empty() || score.is_some()) {
            write!(f, "\n{inner}{}", both(&self.values))?;
            score.iter().try_for_each(|score| write!(f, " score {score}"))?;
        }
        self.parts.iter().try_for_each(|part| part.write(f, &inner))?;
        let width = self.terms.iter().map(|term| term.name.chars().count()).max().unwrap_or(0);
        for TermVerdict { name, level, weight, values } in &self.terms {
            let line = format!(
                "{weight:>+11.6}  {name:width$}  {level}{}",
                values.as_ref().map_or(String::new(), |values| format!(": {}", both(values)))
            );
            write!(f, "\n{inner}{}", printable(line.trim_end()))?;
        }
        score
            .iter()
            .filter(|_| !self.terms.is_empty())
            .try_for_each(|sum| write!(f, "\n{inner}{sum:>+11.6}  in all"))
    }
}

fn word(holds: bool) -> &'static str {
    if holds { "holds" } else { "fails" }
}

fn both(values: &[Option<String>; 2]) -> String {
    values.each_ref().map(|value| value.as_deref().map_or("missing".to_owned(), quoted)).join(" and ")
}
