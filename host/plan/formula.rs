//! Compiles each predicate that has parts into a [`Formula`]. Given estimates, it takes the parts in the order that is
//! expected to decide soonest.

use std::collections::HashMap;

use hyperblocker_kernels::formula::{Addition, FAILS, Formula, HOLDS, Instruction};

use super::{Estimate, logic};
use crate::base::ids::PredicateId;
use crate::bind::Condition;
use crate::encode::Encoded;
use crate::rules::ast::{Level, Sum, Term, Test};

/// It writes a formula from its end to its start, so that every jump's target is already known.
struct Compiler<'a> {
    encoded: &'a Encoded,
    estimates: Option<&'a HashMap<PredicateId, Estimate>>,
    /// Whether the formula is run on choices of items.
    has_items: bool,
    reversed: Vec<Instruction>,
}

/// One for each of the job's predicates.
pub fn compile(encoded: &Encoded, estimates: Option<&HashMap<PredicateId, Estimate>>) -> Vec<Formula> {
    let formula = |condition: &Condition| {
        let has_items = matches!(condition.written.test, Test::Items { .. });
        let mut compiler = Compiler { encoded, estimates, has_items, reversed: Vec::new() };
        match &condition.written.test {
            Test::Sum { sum, least, .. } => compiler.sum(condition, sum, *least),
            Test::Items { .. } => drop(compiler.all(condition.tested_parts(), HOLDS, FAILS)),
            Test::All | Test::Either | Test::Not => drop(compiler.test(condition, HOLDS, FAILS)),
            _ => {}
        }
        let is_scored =
            matches!(condition.written.test, Test::Items { is_scored: true } | Test::BestOf { .. });
        let scored = condition.parts.last().filter(|_| is_scored).map(|part| part.predicate);
        Formula { instructions: compiler.finish(), scored }
    };
    encoded.bound.conditions.iter().map(formula).collect()
}

impl Compiler<'_> {
    fn finish(self) -> Vec<Instruction> {
        let count = self.reversed.len() as u32;
        let turned = |at: u32| if at < count { count - 1 - at } else { at };
        let forward = |one: Instruction| Instruction {
            on_success: turned(one.on_success),
            on_failure: turned(one.on_failure),
            addition: one.addition.map(|addition| Addition { next: turned(addition.next), ..addition }),
            ..one
        };
        self.reversed.into_iter().rev().map(forward).collect()
    }

    fn push(&mut self, instruction: Instruction) -> u32 {
        self.reversed.push(instruction);
        self.reversed.len() as u32 - 1
    }

    /// Writes the tests that decide a condition, and returns the first.
    fn test(&mut self, condition: &Condition, on_success: u32, on_failure: u32) -> u32 {
        match condition.written.test {
            Test::All => self.all(&condition.parts, on_success, on_failure),
            Test::Either => {
                let parts =
                    self.worst_first(&condition.parts, |estimate| estimate.selectivity / estimate.cost);
                parts.into_iter().fold(on_failure, |next, part| self.test(part, on_success, next))
            }
            Test::Not => self.test(&condition.parts[0], on_failure, on_success),
            _ => {
                let reads_items = self.has_items && condition.has_choices();
                self.push(Instruction {
                    predicate: condition.predicate,
                    reads_items,
                    addition: None,
                    on_success,
                    on_failure,
                })
            }
        }
    }

    fn all(&mut self, parts: &[Condition], on_success: u32, on_failure: u32) -> u32 {
        let parts = self.worst_first(parts, Estimate::effectiveness);
        parts.into_iter().fold(on_success, |next, part| self.test(part, next, on_failure))
    }

    fn worst_first<'c>(&self, parts: &'c [Condition], merit: fn(Estimate) -> f64) -> Vec<&'c Condition> {
        let mut parts = Vec::from_iter(parts.iter().rev());
        if let Some(estimates) = self.estimates {
            parts.sort_by(|a, b| merit(estimates[&a.predicate]).total_cmp(&merit(estimates[&b.predicate])));
        }
        parts
    }

    fn sum(&mut self, whole: &Condition, sum: &Sum, least: i64) {
        let ranged = |term| (term, Term::range(term, &|part| self.encoded.rarest(&whole.parts[part])));
        let mut terms = Vec::from_iter(sum.terms.iter().rev().map(ranged));
        let merit = |&(term, [_, most]): &(&Term, [i64; 2])| self.merit(whole, term, most);
        terms.sort_by(|a, b| merit(a).total_cmp(&merit(b)));
        let mut after = Addition {
            weight: Default::default(),
            is_first: false,
            fails_below: least,
            holds_from: least,
            next: HOLDS,
        };
        for (at, &(term, [lowest, highest])) in terms.iter().enumerate() {
            after.is_first = at + 1 == terms.len();
            let constant = if after.is_first { sum.constant } else { 0 };
            after.next = self.term(whole, term, constant, after);
            after.fails_below -= highest;
            after.holds_from -= lowest;
        }
    }

    /// For each nanosecond, how far a term is expected to fall short of its greatest weight. Most pairs fail, and they do so
    /// once the shortfalls add up.
    fn merit(&self, whole: &Condition, term: &Term, most: i64) -> f64 {
        let Some(estimates) = self.estimates else { return 0.0 };
        let mut reaching = 1.0;
        let mut shortfall = 0.0;
        let mut cost = 1.0;
        for level in &term.levels {
            let estimate = level.condition.map(|at| estimates[&whole.parts[at].predicate]);
            let stopping = reaching * estimate.map_or(1.0, |estimate| estimate.selectivity);
            cost += reaching * estimate.map_or(0.0, |estimate| estimate.cost);
            shortfall += stopping * (most - level.weight.constant) as f64;
            reaching -= stopping;
        }
        shortfall / cost
    }

    /// Writes one term, with `constant` added to each weight, and returns its start. `after` says what follows it.
    fn term(&mut self, whole: &Condition, term: &Term, constant: i64, after: Addition) -> u32 {
        let condition = |level: &Level| level.condition.map(|at| &whole.parts[at]);
        let mut next = FAILS;
        let mut levels = &term.levels[..];
        while let [earlier @ .., last] = levels {
            // Where the levels are ever looser thresholds on one measure, a pair that fails the last fails them all.
            let is_tighter = |level: &&Level| {
                condition(level).zip(condition(last)).is_some_and(|(ours, theirs)| {
                    ours.written.test.measure().is_some()
                        && logic::implies(&self.encoded.bound, ours.predicate, theirs.predicate)
                })
            };
            let tighter;
            (levels, tighter) =
                earlier.split_at(earlier.len() - earlier.iter().rev().take_while(is_tighter).count());
            let mut start = self.add(whole, last, constant, after);
            for level in tighter.iter().rev() {
                let addition = self.add(whole, level, constant, after);
                start = condition(level).map_or(addition, |ours| self.test(ours, addition, start));
            }
            next = condition(last).map_or(start, |loosest| self.test(loosest, start, next));
        }
        next
    }

    fn add(&mut self, whole: &Condition, level: &Level, constant: i64, after: Addition) -> u32 {
        let mut addition = Addition { weight: level.weight, ..after };
        addition.weight.constant += constant;
        let predicate = level.rarity.map_or(whole, |at| &whole.parts[at]).predicate;
        self.push(Instruction {
            predicate,
            reads_items: false,
            addition: Some(addition),
            on_success: HOLDS,
            on_failure: FAILS,
        })
    }
}
