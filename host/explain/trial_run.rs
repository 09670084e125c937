//! Estimates a job's work and output by running a share of its probes. A small job is run whole.

use std::sync::{Mutex, PoisonError};

use super::Explainer;
use super::describe::rounded;
use crate::base::error::Result;
use crate::base::ids::RowPair;
use crate::exec::{Emit, Inspector, Processors, cpu};
use crate::plan::PlannedSearch;
use crate::plan::sample::{PairSample, WeightedPairs};

/// The estimated nanoseconds that the trial may spend on the branches.
const JOIN_BUDGET: f64 = 1e9;
/// Searches that are estimated to take fewer nanoseconds than this are run whole.
const CHEAP_SEARCH: f64 = 1e8;
/// The probes that a costlier search is tried on: fewer where those would take more nanoseconds than this.
const SEARCH_SAMPLE: usize = 400;
const SEARCH_BUDGET: f64 = 2e8;
/// Nothing is run if one probe of a search takes more nanoseconds than this.
const DEAREST_PROBE: f64 = 2e7;

/// A search is tried on one probe in so many.
fn step_of(search: &PlannedSearch) -> usize {
    let tried = ((SEARCH_BUDGET / search.probe_cost) as usize).clamp(4, SEARCH_SAMPLE);
    search.probes.len().div_ceil(tried).max(1)
}

/// What a job is expected to do.
pub struct Estimates {
    /// The pairs that each branch compares.
    pub comparisons: Vec<u64>,
    /// By rule.
    pub rule_pairs: Vec<u64>,
    pub pairs: u64,
}

/// The pairs of each rule, and of any.
struct Counts {
    by_rule: Vec<f64>,
    all: f64,
}

impl Counts {
    fn add(&mut self, inspector: &mut Inspector, pair: RowPair, weight: f64) {
        inspector.rules(pair).for_each(|rule| self.by_rule[rule] += weight);
        self.all += weight;
    }

    fn estimates(self, comparisons: impl Iterator<Item = f64>, shown: fn(f64) -> u64) -> Estimates {
        Estimates {
            comparisons: comparisons.map(shown).collect(),
            rule_pairs: self.by_rule.into_iter().map(shown).collect(),
            pairs: shown(self.all),
        }
    }
}

impl Explainer<'_> {
    pub(super) fn trial_run(&self) -> Result<Estimates> {
        let probe_step = (self.planned.join_cost() / JOIN_BUDGET).ceil().max(1.0) as usize;
        let is_cheap = self.planned.search_cost() <= CHEAP_SEARCH
            || self.planned.searches.iter().all(|search| step_of(search) == 1);
        if is_cheap || self.engine.has_searched() {
            self.after_whole_searches(probe_step)
        } else if self.planned.searches.iter().any(|search| search.probe_cost > DEAREST_PROBE) {
            Ok(self.without_running())
        } else {
            self.after_sampled_searches(probe_step)
        }
    }

    fn no_counts(&self) -> Counts {
        Counts { by_rule: vec![0.0; self.rules.list.len()], all: 0.0 }
    }

    /// Counts every pair that the planner expects a branch to compare, so it errs on the high side.
    fn without_running(&self) -> Estimates {
        let choices = &self.planned.choices;
        let mut counts = self.no_counts();
        for choice in choices {
            for conjunction in &choice.conjunctions {
                counts.by_rule[conjunction.rule] += choice.candidate_pairs;
            }
            counts.all += choice.candidate_pairs;
        }
        counts.estimates(choices.iter().map(|choice| choice.candidate_pairs), rounded)
    }

    fn after_whole_searches(&self, probe_step: usize) -> Result<Estimates> {
        let prepared = self.engine.searched(&Processors::CPU)?;
        let totals = Mutex::new(self.no_counts());
        let count = |pairs: &[RowPair], step: usize| {
            let mut inspector = Inspector::new(prepared);
            let mut counts = self.no_counts();
            pairs.iter().for_each(|&pair| {
                counts.add(&mut inspector, pair, self.encoded.pair_weight(pair) as f64 * step as f64)
            });
            let mut totals = totals.lock().unwrap_or_else(PoisonError::into_inner);
            totals.by_rule.iter_mut().zip(counts.by_rule).for_each(|(total, count)| *total += count);
            totals.all += counts.all;
            Ok(())
        };
        let tally = cpu::run(&self.engine.job(prepared, &|pairs| count(pairs, probe_step)), probe_step)?;
        cpu::pair_duplicates(&self.engine.job(prepared, &|pairs| count(pairs, 1)))?;
        let comparisons = tally.candidate_pairs.iter().map(|&pairs| pairs as f64 * probe_step as f64);
        let shown = if probe_step == 1 { |exact| exact as u64 } else { rounded };
        Ok(totals.into_inner().unwrap_or_else(PoisonError::into_inner).estimates(comparisons, shown))
    }

    /// Each branch runs alone, on searches of a few probes. `rank` holds wherever it might for the other
    /// probes, so a branch gives too many pairs. A sample of them is then verified, with just the searches
    /// that it needs.
    fn after_sampled_searches(&self, probe_step: usize) -> Result<Estimates> {
        let (encoded, planned) = (self.encoded, self.planned);
        let searched = self
            .engine
            .searcher(&Processors::CPU)
            .some(|search| search.probes.iter().copied().step_by(step_of(search)).collect())?;
        let sample = |step: usize, run: &dyn Fn(Emit) -> Result<u64>| {
            let sample = Mutex::new(PairSample::default());
            let comparisons = run(&|pairs| {
                let mut sample = sample.lock().unwrap_or_else(PoisonError::into_inner);
                pairs
                    .iter()
                    .for_each(|&pair| sample.add(pair, encoded.pair_weight(pair) as f64 * step as f64));
                Ok(())
            })?;
            Ok((
                comparisons as f64 * step as f64,
                sample.into_inner().unwrap_or_else(PoisonError::into_inner).finish(),
            ))
        };
        let branches = planned.choices.iter().map(|choice| {
            // An index on neighbours only holds the probes that were searched for, so it is a sample already.
            let signed = choice.index.access.as_ref().filter(|access| access.sign_above.is_finite());
            let (step, probe_step) = match signed.and_then(|access| access.neighbours) {
                Some(used) => (step_of(&planned.searches[used.search]), 1),
                None => (probe_step, probe_step),
            };
            let mut choice = choice.clone();
            choice
                .index
                .access
                .iter_mut()
                .filter(|access| access.neighbours.is_some() && access.sign_above.is_finite())
                .for_each(|access| access.sign_above = 0.0);
            sample(step, &|emit| {
                cpu::run_alone(&self.engine.job(self.engine.with(&searched), emit), &choice, probe_step)
            })
        });
        let (comparisons, branches): (Vec<f64>, Vec<WeightedPairs>) = branches.collect::<Result<_>>()?;
        let (_, duplicates) = sample(1, &|emit| {
            cpu::pair_duplicates(&self.engine.job(self.engine.with(&searched), emit)).map(|()| 0)
        })?;

        let pairs: Vec<RowPair> =
            branches.iter().flatten().chain(&duplicates).map(|&(pair, _)| pair).collect();
        self.engine.inspecting(&pairs, |prepared| {
            let mut inspector = Inspector::new(prepared);
            let mut counts = self.no_counts();
            for (branch, sample) in branches.iter().enumerate() {
                for &(pair, weight) in sample {
                    if inspector.belongs_to(branch, pair) {
                        counts.add(&mut inspector, pair, weight);
                    }
                }
            }
            for &(pair, weight) in &duplicates {
                if inspector.first_on_path(pair).is_some() {
                    counts.add(&mut inspector, pair, weight);
                }
            }
            Ok(counts.estimates(comparisons.into_iter(), rounded))
        })
    }
}
