//! Evaluates rules on single pairs, outside a run: for witnesses, scores and explanations.

use hyperblocker_kernels::evaluate::{self, Evaluator, Sequential, Walk};
use hyperblocker_kernels::formula::{Interpreter, MILLION};
use hyperblocker_kernels::plan::{ArchivedPlan, ArchivedTest};
use hyperblocker_kernels::score::Score;

use super::Prepared;
use crate::base::ids::{PredicateId, RowPair, RuleId};
use crate::bind::{Condition, Conjunction};
use crate::encode::{Archives, Encoded};
use crate::plan::Predicates;
use crate::rules::ast::{Level, Predicate, Term, Test};

pub struct Inspector<'a> {
    encoded: &'a Encoded,
    archives: Archives<'a>,
    plan: &'a ArchivedPlan,
    scratch: Vec<u32>,
    places: Option<&'a dyn Places>,
}

/// The results of searches that were run on more rows than are at hand.
pub trait Places {
    /// Whether a pair with this score is within the places of a `rank` or a `best`.
    fn has(&self, predicate: PredicateId, pair: RowPair, score: Option<Score>) -> bool;
}

impl<'a> Inspector<'a> {
    pub fn new(Prepared { encoded, planned, searched }: Prepared<'a>) -> Self {
        let scratch = vec![0; planned.plan.scratch_words.to_native() as usize];
        Self { encoded, archives: searched.archives(encoded), plan: &planned.plan, scratch, places: None }
    }

    /// For some rows of a larger job. It has no plan, so it knows no path and no branch.
    pub fn of_rows(encoded: &'a Encoded, predicates: &'a Predicates, places: &'a dyn Places) -> Self {
        let archives = encoded.archives(&[]);
        Self {
            encoded,
            archives,
            plan: predicates.plan(),
            scratch: predicates.scratch(),
            places: Some(places),
        }
    }

    pub fn holds(&mut self, predicate: PredicateId, pair: RowPair) -> bool {
        match (self.places, &self.plan.predicates[predicate].test) {
            (Some(places), ArchivedTest::BestOf) => {
                places.has(predicate, pair, self.closeness(predicate, pair))
            }
            _ => self.interpreter().holds(predicate, pair),
        }
    }

    /// The exact score by which a `rank` or a `best` orders a pair.
    pub fn closeness(&mut self, predicate: PredicateId, pair: RowPair) -> Option<Score> {
        self.interpreter().score(predicate, pair)
    }

    pub fn satisfies(&mut self, conjunction: &Conjunction, pair: RowPair) -> bool {
        conjunction.predicates.iter().all(|&predicate| self.holds(predicate, pair))
    }

    /// The rules that hold, in file order.
    pub fn rules(&mut self, pair: RowPair) -> impl Iterator<Item = RuleId> {
        let directions = self.encoded.bound.conjunctions.chunk_by(|a, b| a.rule == b.rule);
        directions
            .filter(move |both| both.iter().any(|one| self.satisfies(one, pair)))
            .map(|both| both[0].rule)
    }

    /// The rule at the first checkpoint that the pair reaches on the plan's path.
    pub fn first_on_path(&mut self, pair: RowPair) -> Option<RuleId> {
        let mut evaluator = Evaluator::new(self.plan, self.archives.data(), pair, &mut self.scratch);
        Sequential::witness(&mut evaluator, &self.plan.path, &mut [])
    }

    /// Whether the branch with this index is the first that the pair satisfies.
    pub fn belongs_to(&mut self, branch: usize, pair: RowPair) -> bool {
        Evaluator::new(self.plan, self.archives.data(), pair, &mut self.scratch)
            .belongs_to::<Sequential>(&self.plan.branches[branch], &mut [])
    }

    /// A number that is lower for a pair with a better score, and highest for one with none. Scores that agree to
    /// about twelve digits get the same, so that rounding does not part those that are equal.
    pub fn place(&mut self, predicate: PredicateId, pair: RowPair) -> u64 {
        let score = self.score(predicate, pair);
        self.place_of(predicate, score)
    }

    /// The place of a score.
    pub fn place_of(&self, predicate: PredicateId, score: Option<f64>) -> u64 {
        let rises = match self.encoded.bound.written(predicate) {
            Predicate { test: Test::Sum { .. }, .. } => true,
            written => written
                .parts
                .last()
                .unwrap_or(written)
                .test
                .measure()
                .is_some_and(|measure| measure.scale.rises()),
        };
        score.filter(|score| !score.is_nan()).map_or(u64::MAX, |score| {
            let size = (score.abs().to_bits() + (1 << 11)) >> 12;
            if (score > 0.0) == rises { (1 << 62) - size } else { (1 << 62) + size }
        })
    }

    /// The score that a place stands for, with its sign turned where a lower one is better. `None` unless it is finite.
    pub fn merit(place: u64) -> Option<f64> {
        let size = f64::from_bits(place.abs_diff(1 << 62) << 12);
        (place.abs_diff(1 << 62) < 1 << 51 && size.is_finite()).then_some(if place < 1 << 62 {
            size
        } else {
            -size
        })
    }

    /// `None` if a value is missing or the predicate has no score. A measure of `any` item has that of the best items.
    pub fn score(&mut self, predicate: PredicateId, pair: RowPair) -> Option<f64> {
        let bound = &self.encoded.bound;
        let condition = &bound.conditions[predicate];
        let (scope, measured) = match condition.written.test {
            Test::Sum { .. } => return Some(self.interpreter().sum(predicate, pair) as f64 / MILLION as f64),
            Test::BestOf { .. } => return self.score(condition.parts[0].predicate, pair),
            Test::Items { is_scored: true } => (Some(predicate), condition.parts.last()?.predicate),
            ref test if test.measure().is_none() => return None,
            _ => (bound.scopes.get(&predicate).copied(), predicate),
        };
        let measured_on = scope.map_or(pair, |scope| self.best_items(scope, pair, &[measured]));
        self.measure(measured, measured_on)
    }

    /// The score of two rows, or of two choices of items if that is what the predicate reads.
    pub fn measure(&mut self, predicate: PredicateId, pair: RowPair) -> Option<f64> {
        let (measure, values, (x, y)) = self.encoded.measured(predicate, pair, &mut self.scratch)?;
        (measure.score)(values, x, y, &mut self.scratch)
    }

    /// The first choice of items with the best scores under `measures`, among those that pass `scope` if any does.
    pub fn best_items(&mut self, scope: PredicateId, pair: RowPair, measures: &[PredicateId]) -> RowPair {
        let mut interpreter = self.interpreter();
        let choices = interpreter.choices(scope, pair).rev();
        let merit = |&items: &RowPair| {
            (
                interpreter.holds_with(scope, pair, items),
                Vec::from_iter(measures.iter().map(|&id| interpreter.score(id, items))),
            )
        };
        choices.max_by_key(merit).unwrap_or(pair)
    }

    /// The level that a pair has in one term of a sum, and its weight there in millionths.
    pub fn level<'t>(&mut self, sum: &Condition, term: &'t Term, pair: RowPair) -> (&'t Level, i64) {
        let mut interpreter = self.interpreter();
        let holds = |level: &&Level| {
            level.condition.is_none_or(|part| interpreter.holds(sum.parts[part].predicate, pair))
        };
        let level = term.levels.iter().find(holds).expect("the last level has no condition");
        (
            level,
            level
                .weight
                .at(level.rarity.map_or(0, |part| interpreter.rarity(sum.parts[part].predicate, pair))),
        )
    }

    /// The value of the part of a sum that has this index among its named parts.
    pub fn named_terms(&mut self, predicate: PredicateId, index: usize, pair: RowPair) -> Option<f64> {
        let condition = &self.encoded.bound.conditions[predicate];
        let Test::Sum { sum, .. } = &condition.written.test else { return None };
        let named = &sum.named[index];
        let weights = sum.terms[named.terms.clone()].iter().map(|term| self.level(condition, term, pair).1);
        Some((weights.sum::<i64>() + named.constant) as f64 / MILLION as f64)
    }

    fn interpreter(&mut self) -> Interpreter<'_, impl FnMut(PredicateId, RowPair, &mut [u32]) -> bool> {
        let Self { plan, places, .. } = *self;
        let data = self.archives.data();
        let simple =
            move |id: PredicateId, pair, scratch: &mut [u32]| match (places, &plan.predicates[id].test) {
                (Some(places), ArchivedTest::Nearest(_) | ArchivedTest::Best(_)) => {
                    places.has(id, pair, evaluate::interpreter(plan, data, scratch).score(id, pair))
                }
                _ => evaluate::holds_simply(&plan.predicates[id], data, pair, scratch),
            };
        Interpreter { plan, data, scratch: &mut self.scratch, simple }
    }
}
