//! A quick estimate of the output's size, for the progress bar and for warning before a long run.

use std::collections::BTreeMap;

use super::Blocker;
use super::describe::rounded;
use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair, RuleId, Side};
use crate::base::message::grouped;
use crate::base::parallel;
use crate::encode::Conjunction;
use crate::exec::{Inspector, Prepared};
use crate::index::{ByRole, Role};
use crate::plan::Choice;
use crate::plan::dry_run::{DryRun, Sample};

/// An output is enormous from this many pairs, if that is also [`PAIRS_PER_ROW`] for each row.
const ENORMOUS: f64 = 2e7;
const PAIRS_PER_ROW: f64 = 100.0;
/// Fewer hits in a sample than this say little.
const ENOUGH_HITS: usize = 8;

pub struct Forecast {
    pub pairs: f64,
    pub warnings: Vec<String>,
}

/// Some of a branch's candidate pairs, each of which stands for `weight` pairs.
struct Drawn<'a> {
    choice: &'a Choice,
    pairs: Vec<RowPair>,
    weight: f64,
}

struct RuleOutput {
    rule: RuleId,
    pairs: f64,
    /// The commonest values among the rule's pairs, and the share of the pairs that have them.
    commonest: (String, f64),
}

impl Blocker {
    pub(super) fn forecast(&self) -> Result<Forecast> {
        let rows = Side::BOTH.map(|side| side.of(&self.tables).rows());
        let enormous = ENORMOUS.max(PAIRS_PER_ROW * (rows[0] + rows[1]) as f64 / 2.0);
        let may_be_large =
            |choice: &&Choice| self.encoded.duplicates.is_some() || choice.candidate_pairs >= ENORMOUS;
        let choices = self.planned.choices.iter().filter(may_be_large);
        let mut drawn = parallel::try_map(choices, |choice| self.draw(choice, rows))?;
        // A pair under `rank` takes a search to test, which is only worth it where a warning may follow.
        let needs_search = |drawn: &Drawn| {
            let mut predicates =
                drawn.choice.conjunctions.iter().flat_map(|conjunction| &conjunction.predicates);
            predicates.any(|&predicate| self.encoded.bound.search_of(predicate).is_some())
        };
        drawn.retain(|drawn| !needs_search(drawn) || drawn.weight * drawn.pairs.len() as f64 >= enormous);
        let searched: Vec<RowPair> = drawn
            .iter()
            .filter(|drawn| needs_search(drawn))
            .flat_map(|drawn| &drawn.pairs)
            .copied()
            .collect();
        let mut outputs: Vec<RuleOutput> = self.inspecting(&searched, |prepared| {
            Ok(parallel::map(&drawn, |drawn| self.outputs(prepared, drawn)).into_iter().flatten().collect())
        })?;

        let pairs = outputs.iter().map(|output| output.pairs).sum();
        outputs.retain(|output| output.pairs >= enormous);
        outputs.sort_by_key(|output| output.rule);
        outputs.dedup_by_key(|output| output.rule);
        let warning = |RuleOutput { rule, pairs, commonest: (values, share) }| {
            let (name, pairs) = (self.rules.name(rule), grouped(rounded(pairs)));
            let remedy =
                if share >= 0.2 { "if that stands for a missing value, pass it to --null; or " } else { "" };
            format!(
                "rule `{name}` will give about {pairs} pairs, {:.0}% of them from {values}; {remedy}add a predicate to narrow it",
                100.0 * share
            )
        };
        Ok(Forecast { pairs, warnings: outputs.into_iter().map(warning).collect() })
    }

    /// Samples the tables' own rows, so that a large group of duplicates shows at its true weight.
    fn draw<'a>(&self, choice: &'a Choice, rows: [usize; 2]) -> Result<Drawn<'a>> {
        let (encoded, mut index) = (&self.encoded, choice.index.clone());
        let mut sample = Sample::new([0..rows[0], self.tables[0].first_new().unwrap_or(0)..rows[1]], &index);
        for role in [Role::Candidate, Role::Probe] {
            sample.rows[role]
                .iter_mut()
                .for_each(|row| *row = encoded.encoded_row(index.side(role), row.get()));
        }
        // Signatures would give a pair once for each that it shares.
        index.access.iter_mut().for_each(|access| access.sign_above = f64::INFINITY);
        let run = DryRun::new(encoded, &index, &sample, 64, 400)?;
        let admitted =
            run.drawn.iter().filter(|&&rows| index.filters.iter().all(|filter| filter.admits(encoded, rows)));
        let as_pair = |&rows: &ByRole<RowId>| match rows.probe == rows.candidate {
            true => Some(RowPair { left: rows.probe, right: rows.probe }),
            false => index.pair(rows),
        };
        let weight = run.candidate_pairs * sample.pair_scale() / run.drawn.len().max(1) as f64;
        Ok(Drawn { choice, pairs: admitted.filter_map(as_pair).collect(), weight })
    }

    fn outputs(&self, prepared: Prepared, drawn: &Drawn) -> Vec<RuleOutput> {
        let mut inspector = Inspector::new(prepared);
        let of_rule = |conjunction: &Conjunction| {
            let hits: Vec<RowPair> =
                drawn.pairs.iter().copied().filter(|&pair| inspector.satisfies(conjunction, pair)).collect();
            (hits.len() >= ENOUGH_HITS).then(|| RuleOutput {
                rule: conjunction.rule,
                pairs: drawn.weight * hits.len() as f64,
                commonest: self.commonest(conjunction, &hits),
            })
        };
        drawn.choice.conjunctions.iter().filter_map(of_rule).collect()
    }

    /// The values that most of `hits` have, and the share that have them.
    pub(super) fn commonest(&self, conjunction: &Conjunction, hits: &[RowPair]) -> (String, f64) {
        let mut counts = BTreeMap::<String, usize>::new();
        for pair in hits {
            let operands = conjunction.predicates.iter().map(|&id| self.encoded.bound.predicates[id].x);
            *counts
                .entry(self.values_shown(operands.map(|operand| (operand, pair.row(operand.side)))))
                .or_default() += 1;
        }
        let (values, count) = counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or_default();
        (values, count as f64 / hits.len() as f64)
    }
}
