//! A job's predicates in a form that can be evaluated, before any plan is made of them.

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{ArchivedPlan, Plan, Test};

use super::formula;
use crate::base::archive::Archive;
use crate::base::ids::{PredicateId, RowPair};
use crate::encode::{Archives, Encoded};

pub struct Predicates(Archive<Plan>);

impl Predicates {
    pub fn new(encoded: &Encoded) -> Self {
        let longest =
            encoded.values.iter().map(|values| values.ids().map(|id| values.length(id)).max().unwrap_or(0));
        Self::with_longest(encoded, &Vec::from_iter(longest))
    }

    /// `longest` has the size of the longest value in each representation.
    pub(super) fn with_longest(encoded: &Encoded, longest: &[u32]) -> Self {
        let bound = &encoded.bound;
        let scratch = |id: PredicateId| {
            let predicate = &bound.predicates[id];
            let measure = &MEASURES[predicate.test.measure()?];
            let words = |threshold| (measure.scratch)(longest[predicate.values as usize], threshold);
            let testing = if let Test::Measure(_) = predicate.test {
                words(Some(predicate.threshold))
            } else {
                words(None)
            };
            // Items are scored too, to find the best.
            Some(if bound.takes_rows(id) { testing } else { testing.max(words(None)) })
        };
        let plan = Plan {
            predicates: bound.predicates.clone(),
            formulas: formula::compile(encoded, None),
            path: Vec::new(),
            branches: Vec::new(),
            memo_words: 0,
            scratch_words: bound.predicate_ids().filter_map(scratch).max().unwrap_or(0) as u32,
        };
        Self(Archive::new(&plan, 0))
    }

    /// A plan that has no path.
    pub fn plan(&self) -> &ArchivedPlan {
        &self.0
    }

    /// Enough working memory for any of the predicates.
    pub fn scratch(&self) -> Vec<u32> {
        vec![0; self.0.scratch_words.to_native() as usize]
    }

    /// Evaluates a predicate that needs no search.
    pub fn holds(&self, id: PredicateId, archives: &Archives, pair: RowPair, scratch: &mut [u32]) -> bool {
        evaluate::holds(&self.0, id, archives.data(), pair, scratch)
    }
}
