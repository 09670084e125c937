//! Reads a phrase as a condition: a comparison, or `and`, `or` and `not` of others.

use hyperblocker_kernels::measure::Scale;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use super::ast::{BEST, Expr, Predicate, RANK, Span, Test};
use super::names::{Names, Phrase};
use super::syntax::Kind;
use super::{check, choices};
use crate::base::error::Result;

/// The operator of a comparison, and what is to its right.
pub struct Bound<'p, 'a> {
    pub operator: &'a str,
    pub operator_span: &'a Span,
    pub right: &'p Phrase<'a>,
}

fn is_measure(name: &str) -> bool {
    MEASURES.iter().any(|measure| measure.name == name)
}

impl<'a> Names<'a> {
    /// Each `any` in the result has yet to be given its [scope](choices).
    pub fn condition(&self, phrase: &Phrase<'a>) -> Result<Predicate> {
        let phrase = &self.resolve(phrase)?;
        let span = phrase.node.span.clone();
        match (&phrase.node.kind, phrase.node.call()) {
            (Kind::All(nodes) | Kind::Either(nodes), _) => {
                let test = if let Kind::All(_) = phrase.node.kind { Test::All } else { Test::Either };
                let parts = nodes.iter().map(|node| self.condition(&phrase.inner(node)));
                Ok(choices::joined(test, parts.collect::<Result<_>>()?, span))
            }
            (Kind::Not(inner), _) => self.negation(self.condition(&phrase.inner(inner))?, span),
            (Kind::Comparison(both, operator, operator_span), _) => {
                let [left, right] = both.each_ref().map(|node| phrase.inner(node));
                self.comparison(&left, Bound { operator, operator_span, right: &right }, span)
            }
            (_, Some((name, _))) if name == "missing" => {
                let [x] = self.operands(phrase, "missing(t.name)")?;
                self.checked(Predicate::new(Test::Missing, x.clone(), x, span))
            }
            (kind, call) => {
                let name = call.map(|(name, _)| name).unwrap_or_default();
                let rises = MEASURES.iter().any(|measure| measure.name == name && measure.scale.rises());
                let message = match kind {
                    _ if rises || self.is_sum(phrase) => "expected `>=` and a threshold after this",
                    _ if is_measure(&name) || name == RANK || name == BEST => {
                        "expected `<=` and a threshold after this"
                    }
                    Kind::Name(_) => "this word is only a condition inside `levels`, before `->`",
                    Kind::Level(_) => "`->` only goes inside `levels`",
                    _ => {
                        "this is a value, and a condition is needed; compare it with `=`, `!=`, `<`, `<=`, `>` or `>=`"
                    }
                };
                Err(self.source.error(&span, message))
            }
        }
    }

    fn negation(&self, inner: Predicate, span: Span) -> Result<Predicate> {
        if inner.has(&|test| matches!(test, Test::Nearest { .. } | Test::Best { .. } | Test::BestOf { .. })) {
            return Err(self.source.error(
                &span,
                "`not` takes no `rank` or `best`; put a threshold on the measure in its place",
            ));
        }
        Ok(match inner.test {
            Test::Missing if inner.x.choices().is_empty() => Predicate { test: Test::Present, span, ..inner },
            _ => {
                let x = inner.row_operand().clone();
                Predicate {
                    y: x.clone(),
                    x,
                    ..Predicate::of_parts(Test::Not, vec![choices::closed(inner)], span)
                }
            }
        })
    }

    fn comparison(&self, left: &Phrase<'a>, bound: Bound<'_, 'a>, span: Span) -> Result<Predicate> {
        let resolved = &self.resolve(left)?;
        let name = resolved.node.call().map(|(name, _)| name).unwrap_or_default();
        if self.is_sum(resolved) {
            return self.reaching(left, Some(bound), span);
        }
        if name == BEST {
            return self.best(resolved, bound, span);
        }
        if name == RANK || is_measure(&name) {
            let (index, [x, y]) = self.measure(resolved, &name)?;
            let scale = if name == RANK { Scale::Steps } else { MEASURES[index].scale };
            let (threshold, comparison) = self.threshold(bound, &name, scale)?;
            let test = match &*name {
                RANK => Test::Nearest { index, threshold, comparison },
                _ => Test::Measure { index, threshold, comparison },
            };
            return self.checked(Predicate::new(test, x, y, span));
        }
        let test = match bound.operator {
            "=" => Test::Equal,
            "!=" => Test::NotEqual,
            operator @ ("<" | "<=" | ">" | ">=") => {
                Test::Order { is_reversed: operator.starts_with('>'), is_strict: operator.len() == 1 }
            }
            _ => {
                let message = "compare values with `=`, `!=`, `<`, `<=`, `>` or `>=`";
                return Err(self.source.error(bound.operator_span, message));
            }
        };
        self.checked(Predicate::new(test, self.operand(resolved)?, self.operand(bound.right)?, span))
    }

    fn best(&self, call: &Phrase<'a>, bound: Bound<'_, 'a>, span: Span) -> Result<Predicate> {
        let example = "best(levenshtein(t.name, s.name)) <= 1";
        let [argument] = call.node.children()[..] else {
            return Err(self
                .source
                .error(&call.node.span, format!("`best` takes 1 argument, as in `{example}`")));
        };
        let scored = self.score(&call.inner(argument), example)?;
        let (threshold, comparison) = self.threshold(bound, BEST, Scale::Steps)?;
        match scored.test {
            Test::Measure { index, .. } => {
                self.checked(Predicate { test: Test::Best { index, threshold, comparison }, span, ..scored })
            }
            _ => Ok(Predicate::of_parts(Test::BestOf { threshold, comparison }, vec![scored], span)),
        }
    }

    /// A measure or a sum that pairs are ordered by. It is given a dummy threshold, so that it can be a predicate.
    pub fn score(&self, phrase: &Phrase<'a>, example: &str) -> Result<Predicate> {
        let resolved = &self.resolve(phrase)?;
        let span = resolved.node.span.clone();
        if self.is_sum(resolved) {
            return self.reaching(phrase, None, span);
        }
        let Some((name, _)) = resolved.node.call().filter(|(name, _)| is_measure(name)) else {
            return Err(self
                .source
                .error(&span, format!("expected a measure or a sum with no threshold, as in `{example}`")));
        };
        let (index, [x, y]) = self.measure(resolved, &name)?;
        let comparison = if MEASURES[index].scale.rises() { ">= 1" } else { "<= 1" }.to_owned();
        let test = Test::Measure { index, threshold: Threshold::new(1, 1, false), comparison };
        self.checked(Predicate::new(test, x, y, span))
    }

    /// A measure's index and its operands.
    fn measure(&self, call: &Phrase<'a>, name: &str) -> Result<(usize, [Expr; 2])> {
        let [x, y] = self.operands(call, &format!("{name}(t.a, s.a)"))?;
        Ok((check::measure(self.source, name, &x, &y)?, [x, y]))
    }

    /// The arguments of a call that takes just so many operands.
    fn operands<const N: usize>(&self, call: &Phrase<'a>, example: &str) -> Result<[Expr; N]> {
        let operands = call.node.children().into_iter().map(|node| self.operand(&call.inner(node)));
        operands.collect::<Result<Vec<_>>>()?.try_into().map_err(|given: Vec<_>| {
            let wanted = if N == 1 { "1 operand".to_owned() } else { format!("{N} operands") };
            self.source.error(
                &call.node.span,
                format!("this takes {wanted}, as in `{example}`, and is given {}", given.len()),
            )
        })
    }

    /// A threshold, and the comparison as it was written.
    fn threshold(&self, bound: Bound<'_, 'a>, name: &str, scale: Scale) -> Result<(Threshold, String)> {
        let Bound { operator, operator_span, right } = bound;
        let wanted = if scale.rises() { ">" } else { "<" };
        if operator.strip_suffix('=').unwrap_or(operator) != wanted {
            return Err(self
                .source
                .error(operator_span, format!("compare `{name}` with `{wanted}=` or `{wanted}`")));
        }
        let span = &self.resolve(right)?.node.span;
        let numeral = &self.source.text[span.clone()];
        let threshold = check::threshold(name, scale, numeral, operator == wanted);
        Ok((threshold.map_err(|message| self.source.error(span, message))?, format!("{operator} {numeral}")))
    }

    pub fn checked(&self, predicate: Predicate) -> Result<Predicate> {
        check::predicate(self.source, &predicate).map(|()| predicate)
    }
}
