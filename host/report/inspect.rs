//! Evaluates rules on single pairs, outside the plan: for witnesses, scores and explanations.

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{ArchivedPlan, Test};

use crate::backend::Pair;
use crate::encode::{Archives, Conjunction, Encoded};
use crate::plan::Planned;

/// Its pairs are of encoded rows.
pub struct Inspector<'a> {
    encoded: &'a Encoded,
    archives: Archives<'a>,
    plan: &'a ArchivedPlan,
    scratch: Vec<u32>,
}

impl<'a> Inspector<'a> {
    pub fn new(encoded: &'a Encoded, planned: &'a Planned) -> Self {
        let scratch = vec![0; planned.plan.scratch_words.to_native() as usize];
        Self { encoded, archives: encoded.archives(), plan: &planned.plan, scratch }
    }

    fn ids(&self, predicate: u32, pair: Pair) -> (u32, u32) {
        let (predicate, data) = (&self.plan.predicates[predicate as usize], self.archives.data());
        (predicate.x.id(data, pair.left, pair.right), predicate.y.id(data, pair.left, pair.right))
    }

    pub fn holds(&mut self, predicate: u32, pair: Pair) -> bool {
        let (x, y) = self.ids(predicate, pair);
        evaluate::holds(
            &self.plan.predicates[predicate as usize],
            self.archives.data(),
            x,
            y,
            &mut self.scratch,
        )
    }

    pub fn satisfies(&mut self, conjunction: &Conjunction, pair: Pair) -> bool {
        conjunction.predicates.iter().all(|&predicate| self.holds(predicate, pair))
    }

    /// The rules that hold, in file order.
    pub fn rules(&mut self, pair: Pair) -> impl Iterator<Item = u32> {
        let directions = self.encoded.bound.conjunctions.chunk_by(|a, b| a.rule == b.rule);
        directions
            .filter(move |both| both.iter().any(|one| self.satisfies(one, pair)))
            .map(|both| both[0].rule)
    }

    /// `None` if a value is missing or the predicate has no score.
    pub fn score(&mut self, predicate: u32, pair: Pair) -> Option<f64> {
        let definition = &self.encoded.bound.predicates[predicate as usize];
        let Test::Measure(measure) = definition.test else { return None };
        let (measure, values) =
            (&MEASURES[measure as usize], &self.encoded.values[definition.values as usize]);
        let (x, y) = self.ids(predicate, pair);
        let needed = (measure.scratch)(values.length(x).max(values.length(y)), None);
        self.scratch.resize(self.scratch.len().max(needed), 0);
        (measure.score)(values, x, y, &mut self.scratch)
    }
}
