//! The weights of the sum. They are fitted to the [odds](super::odds) by logistic regression, so fields that depend on each other,
//! as a town does on a postcode, share one weight between them. A closer level never weighs less than a looser one.

use super::agreement::Agreement;
use super::evidence::{Blanks, Evidence};
use super::logistic::chance;
use super::odds::Odds;
use super::sample::Sample;
use super::terms::Subject;
use crate::base::hash::mix;
use crate::base::parallel;

/// About how many pairs that are sure either way are fitted to. Doubtful ones are taken more often.
const FITTED: f64 = 20_000.0;
/// The precision of the prior on each step from one level to the next.
const RIDGE: f64 = 0.05;
/// Rarities are in units of this many bits, so that one prior suits their factors too.
const RARITY_UNIT: f64 = 4.0;

/// In natural log-odds. The first is the constant. Each term then has one for each level, for none of them, for a missing
/// value, and for the rarity of an equal one beyond the usual.
#[derive(Clone)]
pub struct Weights(pub Vec<f64>);

/// Where the weights of each term start, and then how many there are.
pub fn starts(all: &[Evidence]) -> Vec<usize> {
    let ends = all.iter().scan(1, |end, one| {
        *end += one.term.missing() + 2;
        Some(*end)
    });
    [1].into_iter().chain(ends).collect()
}

/// The weights that count for a pair, each with its factor.
pub fn inputs(all: &[Evidence], pair: usize, blanks: Blanks) -> impl Iterator<Item = (usize, f64)> {
    let terms = all.iter().enumerate().scan(1, move |end, (term, one)| {
        let start = std::mem::replace(end, *end + one.term.missing() + 2);
        let level = if blanks.has(term) { one.term.missing() } else { one.level(pair) };
        let rarity = one.rarity(pair).zip(one.values.as_ref()).filter(|_| level == 0);
        let rarity = rarity.map(|(rarity, values)| (*end - 1, (rarity - values.entropy) / RARITY_UNIT));
        Some([(start + level, 1.0)].into_iter().chain(rarity))
    });
    [(0, 1.0)].into_iter().chain(terms.flatten())
}

impl Weights {
    /// The log-odds of a pair of the sample.
    pub fn of(&self, all: &[Evidence], pair: usize) -> f64 {
        inputs(all, pair, Blanks::NONE).map(|(at, factor)| self.0[at] * factor).sum()
    }

    /// Those of the first `count` pairs.
    pub fn of_first(&self, all: &[Evidence], count: usize) -> Vec<f64> {
        parallel::tabulate(count, 4096, |pair| self.of(all, pair))
    }

    /// For a term that starts at some weight, the factor of a rarity in bits.
    pub fn rarity_factor(&self, one: &Evidence, start: usize) -> f64 {
        self.0[start + one.term.missing() + 1] / RARITY_UNIT
    }

    /// The weights under which a pair passes if it agrees on the share `bar`.
    pub fn of_agreement(all: &[Evidence], agreement: &Agreement, bar: f64, softness: f64) -> Self {
        let (terms, constant) = agreement.as_sum(all, bar);
        let levels = terms.into_iter().flat_map(|levels| levels.into_iter().chain([0.0]));
        Self([constant].into_iter().chain(levels).map(|weight| weight / softness).collect())
    }

    /// Newton's method on the steps between levels, none of which may be negative. `is_fitted` says which near pairs count.
    pub fn fitted(all: &[Evidence], sample: &Sample, odds: &Odds, is_fitted: impl Fn(usize) -> bool) -> Self {
        let steps = Steps::new(all);
        let prior = steps.of(&Self::of_agreement(all, &odds.agreement, odds.bar, odds.softness));
        let example = |at: usize| {
            let target = chance(odds.alone[at]);
            let share = (FITTED / sample.near as f64
                * (1.0 + 20.0 * target.min(1.0 - target) + 2.0 * target))
                .min(1.0);
            let is_drawn = (mix(5, at as u64) as f64) < share * u64::MAX as f64;
            (is_drawn && is_fitted(at))
                .then(|| (Vec::from_iter(inputs(all, at, Blanks::NONE)), target, share.recip()))
        };
        let thinned = odds
            .thinned
            .iter()
            .map(|&(at, blanks, log_odds)| (Vec::from_iter(inputs(all, at, blanks)), chance(log_odds), 1.0));
        let examples = Vec::from_iter((0..sample.near).filter_map(example).chain(thinned));
        let ridge = RIDGE * (odds.chances.iter().sum::<f64>() / 3000.0).max(1.0).sqrt();
        let count = prior.len();
        let loss = |values: &[f64]| {
            let weights = steps.weights(values).0;
            let of_example = |(inputs, target, weight): &(Vec<(usize, f64)>, f64, f64)| {
                let sum: f64 = inputs.iter().map(|&(at, factor)| weights[at] * factor).sum();
                weight * (sum.max(0.0) + libm::log1p(libm::exp(-sum.abs())) - target * sum)
            };
            examples.iter().map(of_example).sum::<f64>()
                + ridge / 2.0 * values.iter().zip(&prior).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
        };
        let mut values = prior.clone();
        let mut least = loss(&values);
        for _ in 0..25 {
            let weights = steps.weights(&values).0;
            let mut gradient = vec![0.0; count];
            let mut curvature = vec![vec![0.0; count]; count];
            for (inputs, target, weight) in &examples {
                let chance = chance(inputs.iter().map(|&(at, factor)| weights[at] * factor).sum());
                for &(row, factor) in inputs {
                    gradient[row] += weight * (chance - target) * factor;
                    let scale = weight * chance * (1.0 - chance) * factor;
                    inputs.iter().for_each(|&(column, other)| curvature[row][column] += scale * other);
                }
            }
            let gradient = steps
                .slopes(gradient)
                .into_iter()
                .enumerate()
                .map(|(at, slope)| slope + ridge * (values[at] - prior[at]));
            let by_rows = Vec::from_iter(curvature.into_iter().map(|row| steps.slopes(row)));
            let mut curvature = Vec::from_iter(
                (0..count).map(|column| steps.slopes(by_rows.iter().map(|row| row[column]).collect())),
            );
            (0..count).for_each(|at| curvature[at][at] += ridge);
            let goal = steps.minimum(&values, gradient.collect(), &curvature);
            let towards = |share: f64| {
                Vec::from_iter(values.iter().zip(&goal).map(|(from, to)| from + share * (to - from)))
            };
            let tries = [1.0, 0.5, 0.25, 0.1, 0.02].into_iter().map(towards).map(|next| (loss(&next), next));
            let Some(better) = tries.into_iter().find(|(loss, _)| *loss < least * (1.0 - 1e-4)) else {
                break;
            };
            (least, values) = better;
        }
        steps.weights(&values)
    }

    /// Raises each level to the weight of any looser one, and drops a negative factor of rarity. Values that differ are made to
    /// weigh no more than missing ones.
    pub fn in_order(mut self, all: &[Evidence]) -> Self {
        for (one, start) in
            all.iter().zip(starts(all)).filter(|(one, _)| matches!(one.term.subject, Subject::Field(_)))
        {
            let missing = self.0[start + one.term.missing()];
            let otherwise = &mut self.0[start + one.term.otherwise()];
            *otherwise = otherwise.min(missing);
        }
        let steps = Steps::new(all);
        let values = steps.of(&self).into_iter().zip(&steps.is_bounded);
        steps.weights(&Vec::from_iter(
            values.map(|(value, &is_bounded)| if is_bounded { value.max(0.0) } else { value }),
        ))
    }
}

/// Another way to give the weights, in which each level has what it weighs beyond the next.
struct Steps {
    is_step: Vec<bool>,
    /// Whether it may not be negative.
    is_bounded: Vec<bool>,
}

impl Steps {
    fn new(all: &[Evidence]) -> Self {
        let flags = |of_rarity: bool| {
            let terms = all
                .iter()
                .flat_map(|one| one.term.levels.iter().map(|_| true).chain([false, false, of_rarity]));
            [false].into_iter().chain(terms).collect()
        };
        Self { is_step: flags(false), is_bounded: flags(true) }
    }

    fn of(&self, Weights(weights): &Weights) -> Vec<f64> {
        (0..weights.len())
            .map(|at| weights[at] - if self.is_step[at] { weights[at + 1] } else { 0.0 })
            .collect()
    }

    fn weights(&self, values: &[f64]) -> Weights {
        let mut weights = values.to_vec();
        (0..weights.len()).rev().filter(|&at| self.is_step[at]).for_each(|at| weights[at] += weights[at + 1]);
        Weights(weights)
    }

    /// The slopes along the steps, given those along the weights.
    fn slopes(&self, mut slopes: Vec<f64>) -> Vec<f64> {
        (0..slopes.len()).filter(|&at| self.is_step[at]).for_each(|at| slopes[at + 1] += slopes[at]);
        slopes
    }

    /// The least of a quadratic within the bounds, by coordinate descent.
    fn minimum(&self, from: &[f64], mut gradient: Vec<f64>, curvature: &[Vec<f64>]) -> Vec<f64> {
        let mut values = from.to_vec();
        for at in (0..values.len()).cycle().take(600 * values.len()) {
            let free = values[at] - gradient[at] / curvature[at][at];
            let change = if self.is_bounded[at] { free.max(0.0) } else { free } - values[at];
            values[at] += change;
            gradient.iter_mut().zip(&curvature[at]).for_each(|(slope, curve)| *slope += change * curve);
        }
        values
    }
}
