//! A quick estimate of the output's size, for the progress bar and for warning before a long run.

use std::collections::BTreeMap;

use hyperblocker_kernels::plan::{Operand, Test};

use super::Explainer;
use super::describe::rounded;
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowPair, RuleId, Side};
use crate::base::message::grouped;
use crate::base::option::NULLS;
use crate::base::parallel;
use crate::bind::Conjunction;
use crate::exec::{Inspector, Prepared};
use crate::plan::Choice;
use crate::plan::sample::{self, WeightedPairs};

/// An output is enormous from this many pairs, if that is also [`PAIRS_PER_ROW`] for each row.
const ENORMOUS: f64 = 2e7;
const PAIRS_PER_ROW: f64 = 100.0;
/// Fewer hits in a sample than this say little.
const ENOUGH_HITS: usize = 8;

pub struct Forecast {
    pub pairs: f64,
    pub warnings: Vec<String>,
}

struct RuleOutput {
    rule: RuleId,
    pairs: f64,
    /// The commonest values among the rule's pairs, and the share of the pairs that have them.
    commonest: (String, f64),
}

impl Explainer<'_> {
    pub fn forecast(&self) -> Result<Forecast> {
        let rows = Side::BOTH.map(|side| *side.of(&self.encoded.table_rows));
        let enormous = ENORMOUS.max(PAIRS_PER_ROW * (rows[0] + rows[1]) as f64 / 2.0);
        let may_be_large =
            |choice: &&Choice| self.encoded.duplicates.is_some() || choice.candidate_pairs >= ENORMOUS;
        let choices = self.planned.choices.iter().filter(may_be_large);
        let draw = |choice: &&'_ Choice| sample::candidate_pairs(self.encoded, &choice.index);
        let choices = Vec::from_iter(choices);
        let mut drawn = Vec::from_iter(choices.iter().zip(parallel::try_map(&choices, draw)?));
        // A pair under `rank` takes a search to test, which is only worth it where a warning may follow.
        let needs_search = |choice: &Choice| {
            let mut predicates = choice.conjunctions.iter().flat_map(|conjunction| &conjunction.predicates);
            predicates.any(|&predicate| self.encoded.bound.searches_within(predicate).next().is_some())
        };
        drawn.retain(|(choice, pairs)| {
            !needs_search(choice) || pairs.iter().map(|pair| pair.1).sum::<f64>() >= enormous
        });
        let searched = drawn.iter().filter(|(choice, _)| needs_search(choice)).flat_map(|(_, pairs)| pairs);
        let mut outputs =
            self.engine.inspecting(&Vec::from_iter(searched.map(|pair| pair.0)), |prepared| {
                let outputs = parallel::map(&drawn, |(choice, pairs)| self.outputs(prepared, choice, pairs));
                Ok(Vec::from_iter(outputs.into_iter().flatten()))
            })?;

        let pairs = outputs.iter().map(|output| output.pairs).sum();
        outputs.retain(|output| output.pairs >= enormous);
        outputs.sort_by_key(|output| output.rule);
        outputs.dedup_by_key(|output| output.rule);
        let warning = |RuleOutput { rule, pairs, commonest: (values, share) }| {
            let name = self.rules.name(rule);
            let pairs = grouped(rounded(pairs));
            let remedy = if share >= 0.2 {
                format!("if that stands for a missing value, pass it to {NULLS}; or ")
            } else {
                String::new()
            };
            format!(
                "rule `{name}` will give about {pairs} pairs, {:.0}% of them from {values}; {remedy}add a predicate to narrow it",
                100.0 * share
            )
        };
        Ok(Forecast {
            pairs,
            warnings: outputs
                .into_iter()
                .map(warning)
                .chain(self.slow_rules())
                .chain(self.unreached_sums())
                .collect(),
        })
    }

    fn outputs(&self, prepared: Prepared, choice: &Choice, drawn: &WeightedPairs) -> Vec<RuleOutput> {
        let mut inspector = Inspector::new(prepared);
        let of_rule = |conjunction: &Conjunction| {
            let (hits, weights): (Vec<_>, Vec<f64>) =
                drawn.iter().copied().filter(|&(pair, _)| inspector.satisfies(conjunction, pair)).unzip();
            (hits.len() >= ENOUGH_HITS).then(|| RuleOutput {
                rule: conjunction.rule,
                pairs: weights.iter().sum(),
                commonest: self.commonest(conjunction, &hits),
            })
        };
        choice.conjunctions.iter().filter_map(of_rule).collect()
    }

    /// The values that most of `hits` have, and the share that have them.
    pub(super) fn commonest(&self, conjunction: &Conjunction, hits: &[RowPair]) -> (String, f64) {
        let bound = &self.encoded.bound;
        let parts = conjunction
            .predicates
            .iter()
            .flat_map(|&id| bound.conditions[id].leaves())
            .map(|leaf| leaf.predicate);
        let is_plain =
            |&id: &PredicateId| bound.takes_rows(id) && !matches!(bound.predicates[id].test, Test::Rare(_));
        let mut operands = Vec::<Operand>::new();
        for operand in parts.filter(is_plain).map(|id| bound.predicates[id].x) {
            operands.extend(operands.iter().all(|known| known.column != operand.column).then_some(operand));
        }
        let mut counts = BTreeMap::<String, usize>::new();
        for pair in hits {
            *counts
                .entry(self.values_shown(operands.iter().map(|&operand| (operand, pair.row(operand.side)))))
                .or_default() += 1;
        }
        let (values, count) = counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or_default();
        (values, count as f64 / hits.len() as f64)
    }
}
