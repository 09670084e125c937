//! Why one pair does or does not come out.

use std::fmt;

use serde::Serialize;

use super::Inspector;
use crate::backend::Pair;
use crate::blocker::Blocker;
use crate::encode::Conjunction;
use crate::error::{Error, Result, printable, quoted};

/// The verdict of every rule and predicate on one pair. It prints as text.
#[derive(Clone, Debug, Serialize)]
pub struct PairExplanation {
    left_id: String,
    right_id: String,
    /// Whether the pair comes out.
    pub candidate: bool,
    rules: Vec<Rule>,
}

#[derive(Clone, Debug, Serialize)]
struct Rule {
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

impl Blocker {
    /// Says why the rows with these ids do or do not pair.
    pub fn explain_pair(&self, left_id: &str, right_id: &str) -> Result<PairExplanation> {
        let row = |right: bool, id: &str| {
            let (ids, table) =
                (self.ids_of(right), self.tables[usize::from(right).min(self.tables.len() - 1)].name());
            let row = (0..ids.rows as u32).find(|&row| ids.get(row) == id);
            row.ok_or_else(|| {
                Error::input(format!("{table} has no row with the id {}; give the left id first", quoted(id)))
            })
        };
        let (left, right) = (row(false, left_id)?, row(true, right_id)?);
        if self.encoded.one_table && left == right {
            return Err(Error::input("a row is never paired with itself; give two different ids"));
        }
        let (left, right) = self.encoded.encoded_pair(left, right);
        let mut inspector = Inspector::new(&self.encoded, &self.planned);
        let mut rules = Vec::new();
        for both in self.encoded.bound.conjunctions.chunk_by(|a, b| a.rule == b.rule) {
            let pairs = [(false, Pair { left, right }), (true, Pair { left: right, right: left })];
            rules.extend(
                pairs[..both.len()]
                    .iter()
                    .map(|&(reversed, pair)| self.verdicts(&mut inspector, &both[0], reversed, pair)),
            );
        }
        let candidate = rules.iter().any(|rule| rule.holds);
        Ok(PairExplanation { left_id: left_id.to_owned(), right_id: right_id.to_owned(), candidate, rules })
    }

    fn verdicts(
        &self,
        inspector: &mut Inspector,
        conjunction: &Conjunction,
        reversed: bool,
        pair: Pair,
    ) -> Rule {
        let verdict = |&predicate: &u32| {
            let (bound, written) = (
                self.encoded.bound.predicates[predicate as usize],
                &self.encoded.bound.written[predicate as usize],
            );
            let mut values = [bound.x, bound.y].map(|operand| {
                let text = self.encoded.text(operand, if operand.right { pair.right } else { pair.left });
                (!text.is_empty()).then(|| text.to_owned())
            });
            if written.x.side().is_some_and(|right| right != bound.x.right) {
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
        let name = self.rules.list[conjunction.rule as usize].name.clone();
        Rule { name, reversed, holds: predicates.iter().all(|verdict| verdict.holds), predicates }
    }
}

impl PairExplanation {
    /// All that the text shows, for programs.
    pub fn to_json(&self) -> String {
        super::json(self)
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
