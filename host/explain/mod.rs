//! Says what a job will do and why: its plan with estimates, warnings about slow rules, and the verdicts on one pair.

mod advice;
mod chain;
mod describe;
mod forecast;
mod pair;
mod render;
mod trial_run;

pub use advice::core_time;
pub use chain::Together;
use foldhash::HashMap;
pub use pair::PairExplanation;
use serde::Serialize;

use crate::base::error::Result;
use crate::base::ids::{RowId, RuleId, Side};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::encode::Encoded;
use crate::engine::Engine;
use crate::index::{ByRole, Index, Role};
use crate::plan::{Choice, Node, Planned, PlannedSearch};
use crate::rules::Rules;

/// Blocks are counted on at most this many rows of a table.
const BLOCK_SAMPLE: usize = 300_000;
const BLOCKS_SHOWN: usize = 3;

/// A plan with its estimates. It prints as text.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    pub(super) rows: Vec<usize>,
    pub(super) tree: Vec<Edge>,
    pub(super) path: Vec<Step>,
    pub(super) searches: Vec<Search>,
    pub(crate) branches: Vec<Branch>,
    pub(crate) rules: Vec<RuleEstimate>,
    pub(super) estimated_pairs: u64,
    pub(super) estimated_core_seconds: f64,
    pub(crate) advice: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Edge {
    pub predicate: String,
    pub score: f64,
    pub selectivity: f64,
    pub cost: f64,
    pub rules: Vec<String>,
    pub children: Vec<Edge>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Step {
    Test { predicate: String, on_failure: u32 },
    Checkpoint { checkpoint: String },
}

#[derive(Clone, Debug, Serialize)]
pub struct Search {
    pub predicate: String,
    pub method: &'static str,
    /// The distinct values that are searched for.
    pub probes: u64,
    pub estimated_core_seconds: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Branch {
    pub rules: Vec<String>,
    pub index: String,
    pub filters: Vec<String>,
    pub estimated_comparisons: u64,
    pub largest_blocks: Vec<Block>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Block {
    pub value: String,
    /// In each table.
    pub rows: Vec<u64>,
    pub pairs: u64,
}

#[derive(Clone, Debug, Serialize)]
pub struct RuleEstimate {
    pub name: String,
    pub estimated_comparisons: u64,
    pub estimated_pairs: u64,
    /// The time of the rule's branches and searches. Other rules may share some of them.
    pub estimated_core_seconds: f64,
}

/// A planned job, with the rules that give its parts their names.
pub struct Explainer<'a> {
    engine: &'a Engine,
    encoded: &'a Encoded,
    planned: &'a Planned,
    rules: &'a Rules,
}

impl<'a> Explainer<'a> {
    pub fn new(engine: &'a Engine, rules: &'a Rules) -> Self {
        Self { engine, encoded: &engine.encoded, planned: &engine.planned, rules }
    }

    /// `warnings` are those of the job's [`forecast`](Self::forecast).
    pub fn explain(&self, warnings: &[String]) -> Result<Explanation> {
        let estimates = self.trial_run()?;
        let choices = self.planned.choices.iter().zip(&estimates.comparisons);
        let branches: Vec<Branch> =
            parallel::map(choices, |(choice, &comparisons)| self.branch(choice, comparisons));
        let rules =
            self.rules.names().zip(estimates.rule_pairs).zip(RuleId::range(0..self.rules.list.len())).map(
                |((name, estimated_pairs), rule)| {
                    let ours = branches.iter().filter(|branch| branch.rules.iter().any(|rule| rule == name));
                    let estimated_comparisons = ours.map(|branch| branch.estimated_comparisons).sum();
                    RuleEstimate {
                        name: name.to_owned(),
                        estimated_comparisons,
                        estimated_pairs,
                        estimated_core_seconds: self.cost(rule) / 1e9,
                    }
                },
            );
        let rules = Vec::from_iter(rules);
        let path = self.planned.plan.path.iter().map(|step| match step.checkpoint() {
            Some(rule) => Step::Checkpoint { checkpoint: self.rules.name(rule).to_owned() },
            None => {
                Step::Test { predicate: self.predicate_shown(step.predicate), on_failure: step.target.into() }
            }
        });
        Ok(Explanation {
            rows: self.encoded.table_rows.clone(),
            tree: self.edges(&self.planned.tree),
            path: path.collect(),
            searches: self.planned.searches.iter().map(|search| self.search(search)).collect(),
            advice: [warnings, &self.changes(&rules, &branches)].concat(),
            estimated_core_seconds: (self.planned.search_cost() + self.planned.join_cost()) / 1e9,
            rules,
            branches,
            estimated_pairs: estimates.pairs,
        })
    }

    /// The estimated nanoseconds of one core for the branches and searches that a rule needs.
    fn cost(&self, rule: RuleId) -> f64 {
        let bound = &self.encoded.bound;
        let planned = self.planned;
        let predicates =
            bound.conjunctions.iter().filter(|one| one.rule == rule).flat_map(|one| &one.predicates);
        let searches = std::collections::BTreeSet::from_iter(
            predicates.flat_map(|&predicate| bound.searches_within(predicate)),
        );
        let branches =
            planned.choices.iter().filter(|choice| choice.conjunctions.iter().any(|one| one.rule == rule));
        branches
            .map(|choice| choice.cost)
            .chain(searches.into_iter().map(|search| planned.searches[search].cost()))
            .sum()
    }

    fn search(&self, search: &PlannedSearch) -> Search {
        Search {
            predicate: self.predicate_shown(search.bound.predicate),
            method: search.method_name(),
            probes: search.probes.len() as u64,
            estimated_core_seconds: search.cost() / 1e9,
        }
    }

    fn branch(&self, choice: &Choice, estimated_comparisons: u64) -> Branch {
        let pieces = choice.index.pieces.iter();
        let filters = choice
            .index
            .filters
            .iter()
            .chain(pieces.clone().flat_map(|join| &join.filters).map(|(_, filter)| filter));
        let ceilings = pieces
            .flat_map(|join| &join.records.ceiling)
            .map(|ceiling| format!("a ceiling on {}", self.predicate_shown(ceiling.sum)));
        Branch {
            rules: self.rule_names(choice),
            index: self.index_shown(choice),
            filters: filters
                .map(|filter| format!("{} of {}", filter.sketcher, self.predicate_shown(filter.predicate)))
                .chain(ceilings)
                .collect(),
            estimated_comparisons,
            largest_blocks: self.largest_blocks(&choice.index),
        }
    }

    fn edges(&self, node: &Node) -> Vec<Edge> {
        let edge = |child: &Node| {
            let estimate = self.planned.estimates[&child.predicate];
            Edge {
                predicate: self.predicate_shown(child.predicate),
                score: child.score,
                selectivity: estimate.selectivity,
                cost: estimate.cost,
                rules: child.ends.iter().map(|end| self.rules.name(end.rule).to_owned()).collect(),
                children: self.edges(child),
            }
        };
        node.children.iter().map(edge).collect()
    }

    /// The commonest values of the index's key or, if it has none, of the other operands that it compares.
    fn largest_blocks(&self, index: &Index) -> Vec<Block> {
        let encoded = self.encoded;
        let mut index = index.clone();
        if index.keys.is_empty() {
            index.keys = index.needed.iter().map(|&operands| (Default::default(), operands)).collect();
        }
        // For each key's hash: the number of its rows in each role, and one candidate row to show.
        let mut blocks = HashMap::<u64, (ByRole<f64>, RowId)>::default();
        for &role in index.roles() {
            let first = index.rows(encoded, role).start as u32;
            let rows = index.rows(encoded, role).len();
            let sample = sample_rows(rows, BLOCK_SAMPLE, 0);
            for (hash, row) in index.keyed(encoded, role, sample.iter().map(|row| RowId::new(first + row))) {
                let block = match role {
                    Role::Candidate => Some(blocks.entry(hash).or_insert((ByRole::default(), row))),
                    Role::Probe => blocks.get_mut(&hash),
                };
                if let Some((sizes, _)) = block {
                    sizes[role] +=
                        encoded.weight(index.side(role), row) as f64 * rows as f64 / sample.len() as f64;
                }
            }
        }
        let pairs = |ByRole { candidate, probe }: ByRole<f64>| {
            if index.is_two_sided() { candidate * probe } else { candidate * (candidate - 1.0) / 2.0 }.round()
                as u64
        };
        // In a sample, a key that was met only once or twice is no sign of a large block.
        let is_block = |&(sizes, row): &(ByRole<f64>, RowId)| {
            let rows = index.rows(encoded, Role::Candidate).len();
            let one = encoded.weight(!index.probe_side, row) as f64 * rows as f64 / BLOCK_SAMPLE as f64;
            pairs(sizes) > 1 && (rows <= 2 * BLOCK_SAMPLE || sizes.candidate > 3.5 * one || one > 1000.0)
        };
        let mut largest: Vec<_> =
            blocks.into_values().filter(|block| !index.keys.is_empty() && is_block(block)).collect();
        largest.sort_by_key(|&(sizes, row)| (std::cmp::Reverse(pairs(sizes)), row));
        let block = |(sizes, row): (ByRole<f64>, RowId)| {
            let size = |&side: &Side| {
                if side == index.probe_side && !encoded.one_table { sizes.probe } else { sizes.candidate }
            };
            Block {
                value: self.values_shown(index.keys.iter().map(|(_, operands)| (operands.candidate, row))),
                rows: Side::BOTH[..encoded.table_rows.len()]
                    .iter()
                    .map(|side| size(side).round() as u64)
                    .collect(),
                pairs: pairs(sizes),
            }
        };
        largest.into_iter().take(BLOCKS_SHOWN).map(block).collect()
    }
}
