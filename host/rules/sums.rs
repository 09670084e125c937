//! Reads a phrase as a sum of evidence.

use std::collections::HashSet;

use hyperblocker_kernels::formula::{MILLION, Weight};

use super::ast::{Expr, ExprKind, Level, NamedTerms, Predicate, Span, Sum, Term, Test};
use super::choices;
use super::conditions::Bound;
use super::display::decimal;
use super::names::{Names, Phrase};
use super::syntax::Kind;
use crate::base::error::Result;
use crate::base::limits;
use crate::base::message::grouped;
use crate::values::function::Body;

/// The decimal places of a weight.
const PLACES: usize = 6;

/// A sum that is being read, with the conditions and rarities of its levels.
struct Reading {
    sum: Sum,
    parts: Vec<Predicate>,
    /// The first operand that is written and reads a row. `best` chooses for that row.
    first: Option<Expr>,
}

/// What follows a level's arrow.
struct Weighing {
    weight: Weight,
    rarity: Option<Predicate>,
}

impl<'a> Names<'a> {
    /// Whether a phrase that is no name is a sum.
    pub fn is_sum(&self, phrase: &Phrase<'a>) -> bool {
        match &phrase.node.kind {
            Kind::Sum(terms) => !terms.iter().any(|(_, term)| matches!(term.kind, Kind::Column { .. })),
            Kind::Call(name, _) => ["levels", "rarity"].iter().any(|known| name.eq_ignore_ascii_case(known)),
            kind => matches!(kind, Kind::Product(_)),
        }
    }

    /// The predicate that a sum reaches its `bound`, or 0 if it has none.
    pub fn reaching(
        &self,
        phrase: &Phrase<'a>,
        bound: Option<Bound<'_, 'a>>,
        span: Span,
    ) -> Result<Predicate> {
        let sum = Sum { text: String::new(), terms: Vec::new(), constant: 0, named: Vec::new() };
        let mut reading = Reading { sum, parts: Vec::new(), first: None };
        reading.sum.text = self.add(&mut reading, phrase, 1)?;
        let Reading { sum, parts, first } = reading;
        if parts.is_empty() {
            let message = "this sum reads no column; give it a term such as `levels(t.name = s.name -> 5)`";
            return Err(self.source.error(&span, message));
        }
        let (least, comparison) = match bound {
            None => (0, ">= 0".to_owned()),
            Some(Bound { operator: operator @ (">=" | ">"), right, .. }) => {
                let threshold = self.decimal(right, "the threshold of a sum", limits::WEIGHT)?;
                (threshold + i64::from(operator == ">"), format!("{operator} {}", decimal(threshold)))
            }
            Some(Bound { operator_span, .. }) => {
                return Err(self.source.error(
                    operator_span,
                    "compare a sum with `>=` or `>`; for the opposite, put `not` before it",
                ));
            }
        };
        let x = first.unwrap_or_else(|| parts[0].row_operand().clone());
        Ok(Predicate {
            y: x.clone(),
            x,
            ..Predicate::of_parts(Test::Sum { sum: sum.into(), least, comparison }, parts, span)
        })
    }

    /// Adds a phrase times `sign`, and returns its text.
    fn add(&self, reading: &mut Reading, phrase: &Phrase<'a>, sign: i64) -> Result<String> {
        let (phrase, named) = self.resolve_named(phrase)?;
        let first = reading.sum.terms.len();
        let constant = reading.sum.constant;
        let text = match (&phrase.node.kind, phrase.node.call()) {
            (Kind::Sum(terms), _) => {
                let mut text = String::new();
                for (is_subtracted, node) in terms {
                    let term =
                        self.add(reading, &phrase.inner(node), if *is_subtracted { -sign } else { sign })?;
                    text += match (is_subtracted, text.is_empty()) {
                        (true, true) => "-",
                        (true, false) => " - ",
                        (false, true) => "",
                        (false, false) => " + ",
                    };
                    text += &if matches!(node.kind, Kind::Sum(_)) { format!("({term})") } else { term };
                }
                text
            }
            (Kind::Numeral(_), _) => {
                let weight = self.decimal(&phrase, "a weight", limits::WEIGHT)?;
                reading.sum.constant += sign * weight;
                decimal(weight)
            }
            (_, Some((name, _))) if name == "levels" => self.add_levels(reading, &phrase, sign)?,
            _ => {
                let message = "a sum joins `levels` and decimals with `+` and `-`; a condition or a `rarity` goes inside \
                    `levels`, as in `levels(t.a = s.a -> 2 + rarity(t.a, s.a))`";
                return Err(self.source.error(&phrase.node.span, message));
            }
        };
        let Some(name) = named.map(|used| self.label(&used)) else { return Ok(text) };
        let Sum { terms, named, constant: total, .. } = &mut reading.sum;
        if terms.len() > first {
            named.push(NamedTerms {
                name: name.clone(),
                terms: first..terms.len(),
                constant: *total - constant,
            });
        }
        Ok(name)
    }

    fn add_levels(&self, reading: &mut Reading, call: &Phrase<'a>, sign: i64) -> Result<String> {
        let mut written = Vec::new();
        for node in call.node.children() {
            let Kind::Level(both) = &node.kind else {
                return Err(self
                    .source
                    .error(&node.span, "a level is a condition, `->` and a weight, as in `t.a = s.a -> 5`"));
            };
            if matches!(written.last(), Some((None, false, _))) {
                return Err(self.source.error(
                    &node.span,
                    "this level comes after `else`, so no pair reaches it; put `else` last",
                ));
            }
            let is_short = both[0].is_word("missing");
            let is_stated = !is_short && !both[0].is_word("else");
            let condition = is_stated.then(|| self.level_condition(&call.inner(&both[0]))).transpose()?;
            written.push((condition, is_short, self.weighing(&call.inner(&both[1]))?));
        }
        let stated = Vec::from_iter(written.iter().filter_map(|(condition, ..)| condition.clone()));
        if written.is_empty() || (stated.is_empty() && written.iter().any(|&(_, is_short, _)| is_short)) {
            let message =
                "this needs a level that compares columns, as in `levels(t.a = s.a -> 5, else -> -2)`";
            return Err(self.source.error(&call.node.span, message));
        }
        reading.first =
            reading.first.take().or_else(|| stated.first().map(|condition| condition.row_operand().clone()));
        let mut levels = Vec::new();
        for (condition, is_short, Weighing { weight, rarity }) in written {
            let mut part = |predicate| {
                reading.parts.push(predicate);
                reading.parts.len() - 1
            };
            let rarity = rarity.map(|rarity| choices::scored(condition.iter().cloned().collect(), rarity));
            let condition = match is_short {
                true => Some(self.any_missing(&stated, call)?),
                false => condition.map(choices::closed),
            };
            levels.push(Level {
                condition: condition.map(&mut part),
                is_short,
                weight,
                rarity: rarity.map(part),
            });
        }
        let text = format!(
            "levels({})",
            Vec::from_iter(levels.iter().map(|level| level.text(&reading.parts))).join(", ")
        );
        if levels.last().is_some_and(|last| last.condition.is_some()) {
            levels.push(Level { condition: None, is_short: false, weight: Weight::default(), rarity: None });
        }
        for Level { weight, .. } in &mut levels {
            weight.constant *= sign;
            weight.factor *= sign;
        }
        reading.sum.terms.push(Term { levels });
        Ok(text)
    }

    fn level_condition(&self, phrase: &Phrase<'a>) -> Result<Predicate> {
        let condition = self.condition(phrase)?;
        if condition.has(&|test| matches!(test, Test::Best { .. } | Test::BestOf { .. } | Test::Sum { .. })) {
            let message =
                "a level's condition takes no `best` and no sum; put that beside the sum, with `and`";
            return Err(self.source.error(&phrase.node.span, message));
        }
        Ok(condition)
    }

    /// The condition that some operand of `conditions` is missing. One that reads `any` is missing if no item gives a value.
    fn any_missing(&self, conditions: &[Predicate], levels: &Phrase<'a>) -> Result<Predicate> {
        let span = &levels.node.span;
        let mut seen = HashSet::new();
        let operands = conditions.iter().flat_map(Predicate::leaves).flat_map(|leaf| [&leaf.x, &leaf.y]);
        let operands =
            operands.filter(|operand| operand.side().is_some() && seen.insert(operand.to_string()));
        let test =
            |test, operand: &Expr| Predicate::new(test, operand.clone(), operand.clone(), span.clone());
        let parts = Vec::from_iter(operands.map(|operand| match &operand.kind {
            ExprKind::Call(call, _) if matches!(call.body(), Body::Any) => {
                test(Test::Missing, &operand.list_of_choice())
            }
            _ if operand.choices().is_empty() => test(Test::Missing, operand),
            _ => Predicate::of_parts(
                Test::Not,
                vec![choices::closed(test(Test::Present, operand))],
                span.clone(),
            ),
        }));
        self.spend(parts.len(), &levels.place())?;
        Ok(choices::joined(Test::Either, parts, span.clone()))
    }

    fn weighing(&self, phrase: &Phrase<'a>) -> Result<Weighing> {
        let mut weighing = Weighing { weight: Weight { cap: u32::MAX, ..Weight::default() }, rarity: None };
        self.add_to_weight(&mut weighing, phrase, 1)?;
        if weighing.weight.constant.abs() > limits::WEIGHT * MILLION {
            return Err(self.source.error(&phrase.node.span, out_of_range("a weight", limits::WEIGHT)));
        }
        weighing.rarity.take_if(|_| weighing.weight.factor == 0);
        Ok(weighing)
    }

    fn add_to_weight(&self, weighing: &mut Weighing, phrase: &Phrase<'a>, sign: i64) -> Result<()> {
        let phrase = &self.resolve(phrase)?;
        let (factor, call) = match &phrase.node.kind {
            Kind::Sum(terms) => {
                return terms.iter().try_for_each(|(is_subtracted, node)| {
                    self.add_to_weight(
                        weighing,
                        &phrase.inner(node),
                        if *is_subtracted { -sign } else { sign },
                    )
                });
            }
            Kind::Product(both) => {
                let factor = self.decimal(
                    &phrase.inner(&both[0]),
                    "the factor before `rarity`",
                    limits::RARITY_FACTOR,
                )?;
                (factor, self.resolve(&phrase.inner(&both[1]))?)
            }
            Kind::Call(..) => (MILLION, phrase.clone()),
            _ => {
                weighing.weight.constant += sign * self.decimal(phrase, "a weight", limits::WEIGHT)?;
                return Ok(());
            }
        };
        let span = call.node.span.clone();
        let arguments = call.node.call().filter(|(name, _)| name == "rarity" && weighing.rarity.is_none());
        let Some((_, [x, y, cap @ ..])) = arguments.filter(|(_, arguments)| arguments.len() <= 3) else {
            let message =
                "a weight is a decimal, and perhaps one `+ rarity(x, y)` or `+ k * rarity(x, y, cap)`";
            return Err(self.source.error(&span, message));
        };
        if let [node] = cap {
            let cap = self.decimal(&call.inner(node), "the cap of `rarity`", limits::RARITY_FACTOR)?;
            weighing.weight.cap = cap.try_into().map_err(|_| {
                self.source.error(&node.span, "a rarity is never below 0; give a cap from 0 up")
            })?;
        }
        let [x, y] = [self.operand(&call.inner(x))?, self.operand(&call.inner(y))?];
        weighing.weight.factor = sign * factor;
        weighing.rarity = Some(self.checked(Predicate::new(Test::Rarity, x, y, span))?);
        Ok(())
    }

    /// A decimal in millionths. `what` names it in an error, and `most` is its greatest size.
    fn decimal(&self, phrase: &Phrase<'a>, what: &str, most: i64) -> Result<i64> {
        let phrase = &self.resolve(phrase)?;
        let error = |message: String| self.source.error(&phrase.node.span, message);
        let numeral = match &phrase.node.kind {
            Kind::Numeral(numeral) => numeral,
            Kind::Sum(terms) if terms.len() == 1 => {
                return Ok(-self.decimal(&phrase.inner(&terms[0].1), what, most)?);
            }
            _ => "?",
        };
        let size = numeral.trim_start_matches(['-', '+']);
        let (whole, fraction) = size.split_once('.').unwrap_or((size, ""));
        let fraction = fraction.trim_end_matches('0');
        if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
            return Err(error(format!("{what} is a plain decimal, such as 8.5 or -3")));
        }
        if fraction.len() > PLACES {
            return Err(error(format!("{what} has at most {PLACES} decimal places; round it")));
        }
        let millionths =
            format!("{whole}{fraction:0<PLACES$}").parse::<i64>().ok().filter(|&size| size <= most * MILLION);
        let millionths = millionths.ok_or_else(|| error(out_of_range(what, most)))?;
        Ok(if numeral.starts_with('-') { -millionths } else { millionths })
    }
}

fn out_of_range(what: &str, most: i64) -> String {
    let most = grouped(most as u64);
    format!("{what} is out of range; it is from -{most} to {most}")
}
