//! Gathers what `explain` shows: the plan, and estimates from running a share of its probes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::HashMap;
use hyperblocker_kernels::plan::NONE;
use rayon::prelude::*;
use serde::Serialize;

use super::forecast::{rounded, values_shown};
use super::{Inspector, index_shown, predicate_shown, rule_names};
use crate::backend::{Job, Pair, cpu, expand};
use crate::blocker::Blocker;
use crate::encode::sample_rows;
use crate::error::Result;
use crate::index::{Columns, Index};
use crate::plan::Node;

/// The estimated nanoseconds that the trial run may spend on comparisons.
const TRIAL_BUDGET: f64 = 1e9;
/// Blocks are counted on at most this many rows of a table.
const BLOCK_SAMPLE: usize = 300_000;
const BLOCKS_SHOWN: usize = 3;

/// A plan with its estimates. It prints as text.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    pub(super) rows: Vec<usize>,
    pub(super) tree: Vec<Edge>,
    pub(super) path: Vec<Step>,
    pub(super) branches: Vec<Branch>,
    pub(super) rules: Vec<Rule>,
    pub(super) estimated_pairs: u64,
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
pub struct Rule {
    pub name: String,
    pub estimated_comparisons: u64,
    pub estimated_pairs: u64,
}

impl Blocker {
    /// The plan, with estimates of its work and its output. A large job takes a small part of its
    /// running time to explain.
    pub fn explain(&self) -> Result<Explanation> {
        self.install(|| {
            let (comparisons, pairs, total) = self.trial_run()?;
            let branches =
                self.planned.choices.par_iter().zip(&comparisons).map(|(choice, &estimated_comparisons)| {
                    Branch {
                        rules: rule_names(self, choice),
                        index: index_shown(self, &choice.index),
                        filters: choice
                            .index
                            .sieves
                            .iter()
                            .map(|sieve| {
                                format!("{} of {}", sieve.sketcher, predicate_shown(self, sieve.predicate))
                            })
                            .collect(),
                        estimated_comparisons,
                        largest_blocks: self.largest_blocks(&choice.index),
                    }
                });
            let branches: Vec<Branch> = branches.collect();
            let rules = self.rules.names().zip(pairs).map(|(name, estimated_pairs)| {
                let ours = branches.iter().filter(|branch| branch.rules.iter().any(|rule| rule == name));
                let estimated_comparisons = ours.map(|branch| branch.estimated_comparisons).sum();
                Rule { name: name.to_owned(), estimated_comparisons, estimated_pairs }
            });
            let path = self.planned.plan.path.iter().map(|step| match step.predicate.to_native() {
                NONE => Step::Checkpoint {
                    checkpoint: self.rules.list[step.target.to_native() as usize].name.clone(),
                },
                predicate => {
                    Step::Test { predicate: predicate_shown(self, predicate), on_failure: step.target.into() }
                }
            });
            Ok(Explanation {
                rows: self.tables.iter().map(|table| table.rows()).collect(),
                tree: self.edges(&self.planned.tree),
                path: path.collect(),
                rules: rules.collect(),
                branches,
                estimated_pairs: total,
            })
        })
    }

    /// The comparisons of each branch, the pairs of each rule and all pairs. A small job is run whole.
    fn trial_run(&self) -> Result<(Vec<u64>, Vec<u64>, u64)> {
        let probe_step = (self.planned.cost() / TRIAL_BUDGET).ceil().max(1.0) as usize;
        let counts: Vec<AtomicU64> = (0..=self.rules.list.len()).map(|_| AtomicU64::new(0)).collect();
        let count = |pairs: &[Pair], step: usize| {
            let mut inspector = Inspector::new(&self.encoded, &self.planned);
            for &pair in pairs {
                let weight = expand::weight(&self.encoded, pair) * step as u64;
                for rule in inspector.rules(pair).map(|rule| rule as usize + 1).chain([0]) {
                    counts[rule].fetch_add(weight, Relaxed);
                }
            }
            Ok(())
        };
        let tally = cpu::run(&Job { probe_step, ..self.job(&|pairs| count(pairs, probe_step)) })?;
        self.job(&|pairs| count(pairs, 1)).emit_equal_rows()?;
        let shown = |count: u64| if probe_step == 1 { count } else { rounded(count as f64) };
        let counts: Vec<u64> = counts.into_iter().map(|count| shown(count.into_inner())).collect();
        Ok((
            tally.offered.iter().map(|&offered| shown(offered * probe_step as u64)).collect(),
            counts[1..].to_vec(),
            counts[0],
        ))
    }

    fn edges(&self, node: &Node) -> Vec<Edge> {
        let edge = |child: &Node| {
            let estimate = self.planned.estimates[child.predicate as usize];
            Edge {
                predicate: predicate_shown(self, child.predicate),
                score: child.score,
                selectivity: estimate.selectivity,
                cost: estimate.cost,
                rules: child.ends.iter().map(|end| self.rules.list[end.rule as usize].name.clone()).collect(),
                children: self.edges(child),
            }
        };
        node.children.iter().map(edge).collect()
    }

    /// The commonest values of the index's key or, if it has none, of the other columns that it compares.
    fn largest_blocks(&self, index: &Index) -> Vec<Block> {
        let encoded = &self.encoded;
        let keys: Vec<(u32, Columns)> = match index.keys.is_empty() {
            true => index.needed.iter().map(|&columns| (NONE, columns)).collect(),
            false => index.keys.clone(),
        };
        let index = Index { keys, ..index.clone() };
        let mut blocks = HashMap::<u64, ([f64; 2], u32)>::default();
        for &probe in &[false, true][..if index.is_two_sided() { 2 } else { 1 }] {
            let (right, rows) = (probe == index.probes_right, index.rows(encoded, probe));
            let sample = sample_rows(rows, BLOCK_SAMPLE, 0);
            for (hash, row) in index.keyed(encoded, probe, sample.iter().copied()) {
                let block = if probe {
                    blocks.get_mut(&hash)
                } else {
                    Some(blocks.entry(hash).or_insert(([0.0; 2], row)))
                };
                if let Some((sizes, _)) = block {
                    sizes[usize::from(probe)] +=
                        encoded.weight(right, row) as f64 * rows as f64 / sample.len() as f64;
                }
            }
        }
        let pairs =
            |[a, b]: [f64; 2]| if index.is_two_sided() { a * b } else { a * (a - 1.0) / 2.0 }.round() as u64;
        // In a sample, one row is no sign of a block.
        let is_block = |&(sizes, row): &([f64; 2], u32)| {
            let rows = index.rows(encoded, false);
            let one = encoded.weight(!index.probes_right, row) as f64 * rows as f64 / BLOCK_SAMPLE as f64;
            pairs(sizes) > 1 && (rows <= 2 * BLOCK_SAMPLE || sizes[0] > 3.5 * one || one > 1000.0)
        };
        let mut largest: Vec<_> =
            blocks.into_values().filter(|block| !index.keys.is_empty() && is_block(block)).collect();
        largest.sort_by_key(|&(sizes, row)| (std::cmp::Reverse(pairs(sizes)), row));
        let block = |(sizes, row): ([f64; 2], u32)| {
            let mut rows: Vec<u64> =
                sizes[..self.tables.len()].iter().map(|size| size.round() as u64).collect();
            if !index.probes_right {
                rows.reverse();
            }
            let value = values_shown(encoded, index.keys.iter().map(|(_, columns)| (columns.candidate, row)));
            Block { value, rows, pairs: pairs(sizes) }
        };
        largest.into_iter().take(BLOCKS_SHOWN).map(block).collect()
    }
}
