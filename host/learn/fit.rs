//! Follows the search from a high price per pair to a low one, and fits its rules to the goal.

use super::Goal;
use super::local_search::{Clause, Problem};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::progress::Progress;

const STEPS: usize = 16;
/// Each step's price, as a share of the one before.
const CHEAPER: f64 = 0.4;
/// So many more prices are tried, unless a fit is within this factor of the budget.
const BISECTIONS: usize = 3;
const CLOSE: f64 = 1.25;

/// Rules, with their estimated output and expected recall.
#[derive(Clone)]
pub struct Fit {
    pub rules: Vec<Clause>,
    pub pairs: f64,
    recall: f64,
    price: f64,
}

pub struct Fitter<'a> {
    pub problem: &'a Problem,
    /// The search sees only this many matches, the first ones.
    pub shown: usize,
    pub recall: Option<f64>,
    pub max_pairs: f64,
}

impl<'a> Fitter<'a> {
    pub fn new(problem: &'a Problem, shown: usize, goal: &Goal) -> Self {
        Self {
            problem,
            shown,
            recall: goal.recall,
            max_pairs: goal.max_pairs.map_or(f64::INFINITY, |pairs| pairs as f64),
        }
    }

    fn fit(&self, rules: Vec<Clause>, price: f64) -> Fit {
        Fit {
            pairs: self.problem.pairs(&rules),
            recall: self.problem.expected_recall(&rules, self.shown),
            rules,
            price,
        }
    }

    /// Expected recall never quite reaches 1, so within half a match of the goal is enough.
    pub fn recalls_enough(&self, fit: &Fit) -> bool {
        self.recall.is_some_and(|wanted| {
            fit.recall >= wanted.min(1.0 - 0.5 / self.shown as f64)
                && self.problem.recall(&fit.rules, 0..self.shown) >= wanted
        })
    }

    /// The best rules at each price, up to the first that go well past the goal.
    pub fn path(&self, rows: usize, progress: &Progress) -> Result<Vec<Fit>> {
        let (mut rules, mut path, mut past) = (Vec::new(), Vec::<Fit>::new(), 0);
        let mut price = 0.3 * (self.shown as f64 / rows as f64).min(1.0);
        for _ in 0..STEPS {
            progress.check()?;
            self.problem.improve(&mut rules, self.shown, price, false);
            let fit = self.fit(rules.clone(), price);
            past += usize::from(fit.pairs > self.max_pairs || self.recalls_enough(&fit));
            path.extend(Some(fit).filter(|fit| !fit.rules.is_empty()));
            price *= CHEAPER;
            if past >= 2 && !path.is_empty() {
                break;
            }
        }
        // A small change of price can take the rules from far under a budget to far over it, so prices between are tried.
        for _ in 0..BISECTIONS {
            let Some(at) = path.iter().position(|fit| fit.pairs > self.max_pairs) else { break };
            let under = at.checked_sub(1).map(|before| &path[before]);
            if self.distance(&path[at]).min(under.map_or(f64::INFINITY, |fit| self.distance(fit))) < CLOSE {
                break;
            }
            progress.check()?;
            let price = (path[at].price * under.map_or(path[at].price / CHEAPER, |fit| fit.price)).sqrt();
            let mut rules = under.map(|fit| fit.rules.clone()).unwrap_or_default();
            self.problem.improve(&mut rules, self.shown, price, false);
            if rules.is_empty() {
                break;
            }
            path.insert(at, self.fit(rules, price));
        }
        Ok(path)
    }

    /// The factor between a fit's pairs and the budget.
    fn distance(&self, fit: &Fit) -> f64 {
        (fit.pairs / self.max_pairs).max(self.max_pairs / fit.pairs)
    }

    /// Searches further from the few fits of a path that are nearest to the goal, and adjusts them to the goal. The best is first.
    pub fn ranked(&self, path: &[Fit], progress: &Progress) -> Result<Vec<Fit>> {
        let (mut fits, mut starts) = (Vec::new(), Vec::from_iter(path.iter().rev()));
        if self.recall.is_none() {
            starts.sort_by(|a, b| self.distance(a).total_cmp(&self.distance(b)));
        }
        for fit in starts.into_iter().take(4) {
            progress.check()?;
            let mut rules = fit.rules.clone();
            self.problem.improve(&mut rules, self.shown, fit.price, true);
            fits.extend([self.fit(rules, fit.price), fit.clone()].map(|fit| self.adjusted(fit)));
        }
        let merit = |fit: &Fit| {
            let penalty: f64 =
                fit.rules.iter().map(|rule| self.problem.penalty(rule.iter().copied(), self.shown)).sum();
            match self.recalls_enough(fit) {
                true => (true, -fit.pairs - penalty / path[path.len().saturating_sub(2)].price),
                false => (false, fit.recall * self.shown as f64 - penalty),
            }
        };
        fits.retain(|fit| !fit.rules.is_empty());
        fits.sort_by(|a, b| merit(a).partial_cmp(&merit(b)).unwrap_or(std::cmp::Ordering::Equal));
        fits.reverse();
        fits.dedup_by(|a, b| a.rules == b.rules);
        Ok(fits)
    }

    /// Moves thresholds a rung at a time, where pairs buy the most recall, until the goal is just met.
    pub fn adjusted(&self, mut fit: Fit) -> Fit {
        let rate =
            |from: &Fit, to: &Fit| (to.recall - from.recall).abs() / ((to.pairs - from.pairs).abs() + 0.01);
        let tightest = |fit: &Fit, is_allowed: &dyn Fn(&Fit) -> bool| {
            self.steps(fit, false)
                .filter(|next| is_allowed(next))
                .min_by(|a, b| rate(fit, a).total_cmp(&rate(fit, b)))
        };
        while let Some(next) =
            (fit.pairs > self.max_pairs).then(|| tightest(&fit, &|next| !next.rules.is_empty())).flatten()
        {
            fit = next;
        }
        while !self.recalls_enough(&fit) {
            let pays = |next: &Fit| {
                next.pairs <= self.max_pairs && (next.recall - fit.recall) * self.shown as f64 > 0.01
            };
            let Some(next) =
                self.steps(&fit, true).filter(pays).max_by(|a, b| rate(&fit, a).total_cmp(&rate(&fit, b)))
            else {
                break;
            };
            fit = next;
        }
        while let Some(next) = tightest(&fit, &|next| next.pairs < fit.pairs && self.recalls_enough(next)) {
            fit = next;
        }
        fit
    }

    /// Every way to make one threshold a rung `looser`. Otherwise, every way to make one a rung stricter, or
    /// to drop one rule.
    fn steps(&self, fit: &Fit, looser: bool) -> impl Iterator<Item = Fit> {
        let mut all = Vec::new();
        for (at, rule) in fit.rules.iter().enumerate() {
            for (place, &(feature, threshold)) in rule.iter().enumerate() {
                let next = if looser { Some(threshold + 1) } else { threshold.checked_sub(1) };
                if let Some(next) =
                    next.filter(|&next| usize::from(next) < self.problem.evidence[feature].rungs())
                {
                    let mut rules = fit.rules.clone();
                    rules[at][place].1 = next;
                    all.push(rules);
                }
            }
            all.extend((!looser).then(|| [&fit.rules[..at], &fit.rules[at + 1..]].concat()));
        }
        parallel::map(all, |rules| self.fit(rules, fit.price)).into_iter()
    }
}
