//! Judges how likely each near pair is to be a match, from a prior and any answers.
//!
//! The model is of a match given the pair's features. So it does not matter that the pairs which were asked about are
//! the doubtful ones, and not a fair sample.

use foldhash::HashMap;

use super::features::{Family, Feature};
use super::local_search::Problem;
use super::model::{Model, Prior};
use crate::base::ids::{Pair, Side};
use crate::base::parallel;

/// The pairs that are closest to even odds, among which the next question is chosen.
const DOUBTFUL: usize = 300;

pub struct Judge {
    /// The sampled pairs that are near by some measure. The rest are taken for non-matches.
    pub near: Vec<usize>,
    /// Those pairs, and then the problem's own, with the model's inputs.
    pub pairs: Vec<Pair>,
    inputs: Vec<Vec<f32>>,
    priors: Vec<Prior>,
}

/// From 0 for no likeness to 1; `None` where nothing is known.
fn likeness(feature: &Feature, level: u8) -> Option<f32> {
    let rung = feature.rungs.get(usize::from(level)).map(|&rung| rung as f32);
    match feature.family {
        Family::Distance(_) => {
            Some(rung.map_or(0.0, |_| 1.0 - f32::from(level) / feature.rungs.len() as f32))
        }
        Family::Ratio => rung.map(|rung| 1.0 - rung),
        Family::Rank { .. } => Some(rung.map_or(0.0, |place| place.powf(-1.5))),
        Family::Edits => Some(rung.map_or(0.0, f32::recip)),
        _ => Some(rung.unwrap_or(0.0)),
    }
}

impl Judge {
    /// `own` are the pairs that `problem` was given as its matches, whatever they are.
    pub fn new(problem: &Problem, features: &[Feature], own: &[Pair], one_table: bool) -> Self {
        let (all, drawn) = (0..features.len(), problem.drawn.len());
        let level = |feature: usize, at: usize| problem.evidence[feature].level(at);
        let ranks = Vec::from_iter(all.clone().filter(|&at| {
            matches!(features[at].family, Family::Rank { .. }) && problem.evidence[at].rungs() > 1
        }));
        let is_ranked = |&at: &usize| {
            features.iter().any(|rank| matches!(rank.family, Family::Rank { of, .. } if of == at))
        };
        let main = Vec::from_iter(all.clone().filter(is_ranked));
        let mean = |of: &[usize], at: usize| {
            of.iter().filter_map(|&feature| likeness(&features[feature], level(feature, at))).sum::<f32>()
                / of.len().max(1) as f32
        };
        let is_near = |&at: &usize| mean(&main, at) >= 0.5 || ranks.iter().any(|&rank| level(rank, at) < 5);
        let near = Vec::from_iter((0..drawn).filter(is_near));
        let places = Vec::from_iter(near.iter().copied().chain(drawn..drawn + own.len()));
        let in_order = |pair: &Pair| if one_table { pair.ordered() } else { *pair };
        let pairs = Vec::from_iter(near.iter().map(|&at| &problem.drawn[at]).chain(own).map(in_order));

        let row = |pair: &Pair, side: Side| (side.table(if one_table { 1 } else { 2 }), pair.row(side));
        let scores = Vec::from_iter(places.iter().map(|&at| mean(&main, at)));
        let mut best = HashMap::<_, f32>::default();
        for (pair, &score) in pairs.iter().zip(&scores) {
            for side in Side::BOTH {
                best.entry(row(pair, side)).and_modify(|best| *best = best.max(score)).or_insert(score);
            }
        }
        // Each feature is measured from its mean among pairs that are first for their rows.
        let firsts = Vec::from_iter(
            (0..near.len()).filter(|&at| scores[at] == best[&row(&pairs[at], Side::Left)]).take(5000),
        );
        let centres = Vec::from_iter(all.clone().map(|feature| {
            let known = Vec::from_iter(
                firsts.iter().filter_map(|&at| likeness(&features[feature], level(feature, places[at]))),
            );
            known.iter().sum::<f32>() / known.len().max(1) as f32
        }));
        let inputs = parallel::tabulate(pairs.len(), 512, |at| {
            let [behind_left, behind_right] =
                Side::BOTH.map(|side| scores[at] - best[&row(&pairs[at], side)]);
            let place = if ranks.is_empty() { 0.0 } else { mean(&ranks, places[at]) - 0.5 };
            let each = all.clone().map(|feature| {
                likeness(&features[feature], level(feature, places[at]))
                    .map_or(0.0, |value| value - centres[feature])
            });
            [1.0, scores[at] - 0.5, place, behind_left, behind_right].into_iter().chain(each).collect()
        });
        // In the order of the inputs: a constant, the mean score, the mean place, and how far the pair is behind the best of
        // each of its rows. These say most, on any table. Each feature's own weight starts at nothing, and moves slowly.
        let broad = [(0.0, 3.0), (8.0, 6.0), (5.0, 4.0), (5.0, 8.0), (5.0, 8.0)];
        let priors = broad
            .into_iter()
            .chain(all.map(|_| (0.0, 1.5)))
            .map(|(mean, deviation)| Prior { mean, deviation });
        Self { near, pairs, inputs, priors: priors.collect() }
    }

    /// Each answer is an index in [`Self::pairs`], and whether that pair is a match.
    pub fn fit(&self, answers: impl Iterator<Item = (usize, bool)>) -> Model {
        Model::fit(
            &self.priors,
            &Vec::from_iter(answers.map(|(at, is_match)| (&self.inputs[at][..], is_match))),
        )
    }

    /// For each of the near pairs, the chance that it is a match.
    pub fn chances(&self, model: &Model) -> Vec<f64> {
        self.inputs[..self.near.len()].iter().map(|inputs| model.chance(inputs)).collect()
    }

    /// The open pair whose answer would teach most: one that is near even odds, and unlike those that have been answered.
    /// If a kind of answer is `lacking`, it is a pair that is likely to get it.
    pub fn most_telling(
        &self,
        model: &Model,
        lacking: Option<bool>,
        is_open: impl Fn(Pair) -> bool,
    ) -> Option<usize> {
        let doubt = |chance: f64| {
            if lacking.is_some_and(|is_match| (chance > 0.5) != is_match) {
                0.0
            } else {
                chance * (1.0 - chance)
            }
        };
        let doubts = self.chances(model).into_iter().map(doubt).enumerate();
        let mut doubts = Vec::from_iter(doubts.filter(|&(at, _)| is_open(self.pairs[at])));
        doubts.sort_by(|a, b| b.1.total_cmp(&a.1));
        let worths = doubts
            .into_iter()
            .take(DOUBTFUL)
            .map(|(at, doubt)| (at, doubt * model.variance(&self.inputs[at]).sqrt()));
        worths.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
    }
}
