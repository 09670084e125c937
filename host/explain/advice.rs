//! What to change about rules that will be slow.

use std::collections::BTreeMap;

use super::Explainer;
use super::describe::rounded;
use super::{Branch, RuleEstimate};
use crate::base::ids::RowPair;
use crate::base::message::{grouped, listed};
use crate::base::option::{NULLS, PAIR};
use crate::bind::Condition;
use crate::exec::{Inspector, Prepared};
use crate::plan::{Choice, PlannedSearch};
use crate::rules::ast::Test;
use crate::rules::{RAREST, decimal};

/// A huge table takes long under any rule. So a branch is only slow if it takes one core this many seconds and visits this many pairs.
const SLOW_SECONDS: f64 = 20.0;
const MANY_PAIRS: f64 = 2e9;
/// A branch is also slow if it takes a quarter as long, and this many seconds for each of its rows.
const SLOW_ROW: f64 = 1e-4;
/// A search is held to less, since its time for a row always grows with the table.
const SLOW_PROBE: f64 = 4e-5;

fn is_slow_for_rows(seconds: f64, rows: usize, each: f64) -> bool {
    seconds >= (SLOW_SECONDS / 4.0).max(each * rows as f64)
}

/// Such as `4 min`.
pub fn core_time(seconds: f64) -> String {
    match seconds {
        ..0.01 => "under 0.01 s".to_owned(),
        ..1.0 => format!("{seconds:.2} s"),
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.0} h", seconds / 3600.0),
    }
}

fn subject(rules: &[String]) -> String {
    format!("rule{} {}", if rules.len() == 1 { "" } else { "s" }, listed(rules.iter().map(String::as_str)))
}

impl Explainer<'_> {
    /// A warning for each branch and each search that will be slow.
    pub(super) fn slow_rules(&self) -> Vec<String> {
        let rows = self.encoded.table_rows.iter().sum();
        let is_slow = |choice: &&Choice| {
            let seconds = choice.cost / 1e9;
            seconds >= SLOW_SECONDS && choice.visited_pairs >= MANY_PAIRS
                || is_slow_for_rows(seconds, rows, SLOW_ROW)
        };
        let branches = self.planned.choices.iter().filter(is_slow).map(|choice| {
            let remedy = match choice.index.keys.is_empty() {
                true => "add an equality, such as of a postcode or of prefix(x, 2), or a tight edit distance",
                false => "add another equality, or cap the blocks with frequency(x) <= 1000",
            };
            let rules = subject(&self.rule_names(choice));
            let pairs = grouped(rounded(choice.visited_pairs));
            format!(
                "{rules} will scan about {pairs} pairs, in roughly {} of one core; {remedy}",
                core_time(choice.cost / 1e9)
            )
        });
        let is_slow =
            |search: &&PlannedSearch| is_slow_for_rows(search.cost() / 1e9, search.probes.len(), SLOW_PROBE);
        let searches = self.planned.searches.iter().filter(is_slow).map(|search| {
            let predicate = self.predicate_shown(search.bound.predicate);
            let time = core_time(search.cost() / 1e9);
            let remedy = match search.method {
                Some(_) => "best() beside an equality only searches within its blocks",
                None => "add an equality to the rule, or a threshold on the same measure, which spares the rows that have no close partner",
            };
            format!("the search for `{predicate}` will take roughly {time} of one core; {remedy}")
        });
        branches.chain(searches).collect()
    }

    /// A warning for each sum that only values rarer than any in these tables could lift to its threshold.
    pub(super) fn unreached_sums(&self) -> Vec<String> {
        let bound = &self.encoded.bound;
        let warning = |condition: &Condition| {
            let Test::Sum { sum, least, .. } = &condition.written.test else { return None };
            let [_, highest] = sum.range(&|part| self.encoded.rarest(&condition.parts[part]));
            (highest < *least && sum.range(&|_| RAREST)[1] >= *least).then(|| {
                let place = bound.expressions.source.place(&condition.written.span);
                let highest = decimal(highest);
                format!("{place}: `{}` holds for no pair, since on these rows the sum is never above {highest}; lower the threshold", condition.written)
            })
        };
        bound.rules.iter().flatten().filter_map(warning).collect()
    }

    /// The end of a warning about a large cluster: the rule and the values that join it most, given a sample of its pairs.
    pub fn cause(&self, prepared: Prepared, pairs: &[RowPair]) -> String {
        let conjunctions = &self.encoded.bound.conjunctions;
        let mut inspector = Inspector::new(prepared);
        let mut by_conjunction = BTreeMap::<usize, Vec<RowPair>>::new();
        for &pair in pairs {
            let first = conjunctions.iter().position(|conjunction| inspector.satisfies(conjunction, pair));
            first.into_iter().for_each(|first| by_conjunction.entry(first).or_default().push(pair));
        }
        let Some((at, pairs)) = by_conjunction.into_iter().max_by_key(|(_, pairs)| pairs.len()) else {
            return String::new();
        };
        let (values, share) = self.commonest(&conjunctions[at], &pairs);
        let name = self.rules.name(conjunctions[at].rule);
        format!("; rule `{name}` joins it most, and {:.0}% of those pairs have {values}", 100.0 * share)
    }

    /// What else an explanation shows to be worth changing: large blocks, and rules that give nothing.
    pub(super) fn changes(&self, rules: &[RuleEstimate], branches: &[Branch]) -> Vec<String> {
        let keyed =
            branches.iter().zip(&self.planned.choices).filter(|(_, choice)| !choice.index.keys.is_empty());
        let blocks = keyed.filter_map(|(branch, _)| {
            let block = branch.largest_blocks.first().filter(|block| block.pairs >= 1000.max(branch.estimated_comparisons / 4))?;
            Some(format!(
                "{}: the block {} has {} pairs; if that stands for a missing value, pass it to {NULLS}; or cap the blocks with frequency(x) <= N",
                subject(&branch.rules),
                block.value,
                grouped(block.pairs)
            ))
        });
        let idle = rules.iter().filter(|rule| rule.estimated_pairs == 0).map(|rule| {
            format!(
                "rule `{}` gives few or no pairs; to see why two rows fail it, pass their ids to {PAIR}",
                rule.name
            )
        });
        blocks.chain(idle).collect()
    }
}
