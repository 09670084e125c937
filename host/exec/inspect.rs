//! Evaluates rules on single pairs, outside a run: for witnesses, scores and explanations.

use hyperblocker_kernels::evaluate::{self, Evaluator, Sequential, Walk};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::ArchivedPlan;

use super::Prepared;
use crate::base::ids::{PredicateId, RowPair, RuleId};
use crate::bind::Conjunction;
use crate::encode::{Archives, Encoded};

pub struct Inspector<'a> {
    encoded: &'a Encoded,
    archives: Archives<'a>,
    plan: &'a ArchivedPlan,
    scratch: Vec<u32>,
}

impl<'a> Inspector<'a> {
    pub fn new(Prepared { encoded, planned, searched }: Prepared<'a>) -> Self {
        let scratch = vec![0; planned.plan.scratch_words.to_native() as usize];
        Self { encoded, archives: searched.archives(encoded), plan: &planned.plan, scratch }
    }

    pub fn holds(&mut self, predicate: PredicateId, pair: RowPair) -> bool {
        evaluate::holds(&self.plan.predicates[predicate], self.archives.data(), pair, &mut self.scratch)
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
        let rises = self.encoded.bound.predicates[predicate]
            .test
            .measure()
            .is_some_and(|measure| MEASURES[measure].scale.rises());
        self.score(predicate, pair).filter(|score| !score.is_nan()).map_or(u64::MAX, |score| {
            let size = (score.abs().to_bits() + (1 << 11)) >> 12;
            if (score > 0.0) == rises { (1 << 62) - size } else { (1 << 62) + size }
        })
    }

    /// `None` if a value is missing or the predicate has no score.
    pub fn score(&mut self, predicate: PredicateId, pair: RowPair) -> Option<f64> {
        let (measure, values, (x, y)) = self.encoded.measured(predicate, pair, &mut self.scratch)?;
        (measure.score)(values, x, y, &mut self.scratch)
    }
}
