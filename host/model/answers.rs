//! Corrects the weights by a person's answers, and chooses the next question.
//!
//! A hundred answers cannot fit a hundred weights. So the weights move along a few directions, each with a prior: the threshold,
//! the scale, and each term as a whole move freely, and a single level only a little. The model is of a match given the levels,
//! so it does not matter that the doubtful pairs are the ones that get asked about.

use super::Model;
use super::evidence::Blanks;
use super::logistic::{Example, Logistic, chance};
use super::odds::Penalties;
use super::terms::Subject;
use super::weights::{Weights, inputs, starts};
use crate::base::ids::{Pair, Side};

/// The standard deviations of the priors: in log-odds, but for the scale's, which is a share.
const THRESHOLD: f64 = 2.0;
const SCALE: f64 = 0.3;
const TERM: f64 = 1.2;
const PLACE: f64 = 1.5;
const MISSING: f64 = 0.7;
const LEVEL: f64 = 0.4;
const PENALTY: f64 = 2.0;
/// So many pairs that are sure either way keep the weights from drifting where no answer is. Each counts as this part of an answer.
const ANCHORS: usize = 100;
const ANCHOR: f64 = 0.1;
const SURE: f64 = 7.0;
/// What an answer counts for if the pair has lost to a better one, and so would be no match anyway.
const BEATEN: f64 = 0.3;
/// Answers that are all of one kind say little of where the threshold is, and together count as no more than this many.
const ONE_SIDED: f64 = 10.0;
/// More answers than this would slow the fit, and teach it little.
const MOST_ANSWERS: usize = 3000;
/// The pairs that are closest to even odds, among which the next question is chosen.
const DOUBTFUL: usize = 300;

/// The ways in which answers may move a model.
pub struct Correction {
    /// For each weight, the directions that change it, and by how much. The last two directions change the penalties instead.
    directions: Vec<Vec<(usize, f64)>>,
    /// What each direction adds to the constant, so that it leaves doubtful pairs where they are on the whole.
    centres: Vec<f64>,
    anchors: Vec<Example>,
}

/// A model that answers have corrected.
pub struct Corrected {
    pub weights: Weights,
    pub penalties: Penalties,
    logistic: Logistic,
}

/// The log-odds of each pair of the sample, and for each side whether its row there has a better pair.
struct Standings {
    sums: Vec<f64>,
    is_behind: [Vec<bool>; 2],
}

impl Correction {
    pub fn new(model: &Model) -> Self {
        let all = &model.evidence;
        let sums = model.weights.of_first(all, model.sample.near);
        let mut list = vec![
            vec![(0, THRESHOLD)],
            Vec::from_iter(model.weights.0.iter().map(|weight| weight * SCALE).enumerate()),
        ];
        for (one, start) in all.iter().zip(starts(all)) {
            let term = &one.term;
            let known = Vec::from_iter(
                (0..sums.len()).filter(|&at| sums[at] > 0.0).filter_map(|at| one.agreement(at)),
            );
            let usual = (known.iter().sum::<f64>() + 0.5) / (known.len() + 1) as f64;
            let whole = if term.subject == Subject::Place { PLACE } else { TERM };
            let agreements = (0..term.missing()).map(|level| term.agreement(level)).chain([usual]);
            list.push((start..).zip(agreements.map(|agreement| whole * agreement)).collect());
            list.push(vec![(start + term.missing(), MISSING)]);
            list.push(vec![(start + term.missing() + 1, LEVEL)]);
            list.extend(
                (1..=term.levels.len())
                    .map(|count| Vec::from_iter((start..start + count).map(|at| (at, LEVEL)))),
            );
        }
        let mut directions = vec![Vec::new(); model.weights.0.len()];
        for (direction, changes) in list.iter().enumerate() {
            changes.iter().for_each(|&(weight, change)| directions[weight].push((direction, change)));
        }
        let mut correction = Self { directions, centres: vec![0.0; list.len() + 2], anchors: Vec::new() };
        let mut centres = correction.centres.clone();
        let mut total = 1e-9;
        for (at, doubt) in
            sums.iter().map(|&sum| chance(sum) * chance(-sum)).enumerate().filter(|(_, doubt)| *doubt > 1e-4)
        {
            centres
                .iter_mut()
                .zip(correction.inputs(model, at))
                .skip(2)
                .for_each(|(centre, input)| *centre -= doubt * input);
            total += doubt;
        }
        correction.centres = centres.into_iter().map(|centre| centre / total).collect();
        for is_match in [false, true] {
            let sure = Vec::from_iter(
                (0..sums.len()).filter(|&at| if is_match { sums[at] > SURE } else { sums[at] < -SURE }),
            );
            let anchor = |&at: &usize| Example {
                inputs: correction.inputs(model, at),
                offset: sums[at],
                is_match,
                weight: ANCHOR,
            };
            let anchors = Vec::from_iter(sure.iter().step_by(sure.len() / ANCHORS + 1).map(anchor));
            correction.anchors.extend(anchors);
        }
        correction
    }

    /// How far each direction moves a pair's sum.
    fn inputs(&self, model: &Model, pair: usize) -> Vec<f64> {
        let mut moves = self.centres.clone();
        for (weight, factor) in inputs(&model.evidence, pair, Blanks::NONE) {
            self.directions[weight]
                .iter()
                .for_each(|&(direction, change)| moves[direction] += factor * change);
        }
        moves
    }

    fn example(&self, model: &Model, standings: &Standings, pair: usize, is_match: bool) -> Example {
        let weight = if !is_match && standings.is_beaten(model, pair) { BEATEN } else { 1.0 };
        let mut example = Example {
            inputs: self.inputs(model, pair),
            offset: model.weights.of(&model.evidence, pair),
            is_match,
            weight,
        };
        for side in open_sides(model).filter(|&side| standings.is_behind[side][pair]) {
            example.inputs[self.centres.len() - 2 + side.index()] = PENALTY;
            example.offset -= model.penalties[side];
        }
        example
    }

    /// Each answer is a pair of the sample, and whether it is a match.
    pub fn fit(&self, model: &Model, answers: &[(usize, bool)]) -> Corrected {
        let answers = Vec::from_iter(
            answers
                .iter()
                .step_by(answers.len() / MOST_ANSWERS + 1)
                .filter(|answer| !model.keeps_apart(answer.0)),
        );
        let is_one_sided = answers.iter().all(|answer| answer.1 == answers[0].1);
        let scale = if is_one_sided { (ONE_SIDED / answers.len() as f64).min(1.0) } else { 1.0 };
        let standings = Standings::new(model, &model.weights);
        let mut examples = Vec::from_iter(
            answers.iter().map(|&&(pair, is_match)| self.example(model, &standings, pair, is_match)),
        );
        examples.iter_mut().for_each(|example| example.weight *= scale);
        let anchors = self.anchors.iter().filter(|_| !examples.is_empty());
        let logistic = Logistic::fit(self.centres.len(), &Vec::from_iter(examples.iter().chain(anchors)));
        let moved = |(weight, directions): (&f64, &Vec<(usize, f64)>)| {
            weight + directions.iter().map(|&(at, change)| logistic.weights[at] * change).sum::<f64>()
        };
        let mut weights = Weights(model.weights.0.iter().zip(&self.directions).map(moved).collect());
        weights.0[0] +=
            self.centres.iter().zip(&logistic.weights).map(|(centre, weight)| centre * weight).sum::<f64>();
        let mut penalties = model.penalties;
        for side in open_sides(model) {
            penalties[side] = (penalties[side]
                - PENALTY * logistic.weights[self.centres.len() - 2 + side.index()])
            .max(0.0);
        }
        Corrected { weights, penalties, logistic }
    }

    /// The open pair whose answer would teach most: one that is near even odds, and unlike those that have been answered.
    /// If a kind of answer is `lacking`, it is a pair that is likely to get it.
    pub fn most_telling(
        &self,
        model: &Model,
        corrected: &Corrected,
        lacking: Option<bool>,
        is_open: impl Fn(Pair) -> bool,
    ) -> Option<usize> {
        let standings = Standings::new(model, &corrected.weights);
        let doubt = |at: usize| {
            let penalty: f64 = open_sides(model)
                .filter(|&side| standings.is_behind[side][at])
                .map(|side| corrected.penalties[side])
                .sum();
            let sum = standings.sums[at] - penalty;
            let is_idle = standings.is_beaten(model, at)
                || model.keeps_apart(at)
                || lacking.is_some_and(|is_match| (sum > 0.0) != is_match);
            (at, chance(sum) * chance(-sum) * if is_idle { 1e-9 } else { 1.0 })
        };
        let sample = &model.sample;
        let mut doubts = Vec::from_iter((0..sample.near).filter(|&at| is_open(sample.pairs[at])).map(doubt));
        // Of pairs that the model cannot tell apart, it takes the one whose rows have most text in common.
        let text = &sample.texts[sample.texts.len() - 1].scores;
        let order = |a: &(usize, f64), b: &(usize, f64)| {
            b.1.total_cmp(&a.1).then(text[b.0].total_cmp(&text[a.0])).then(a.0.cmp(&b.0))
        };
        if doubts.len() > DOUBTFUL {
            doubts.select_nth_unstable_by(DOUBTFUL, order);
            doubts.truncate(DOUBTFUL);
        }
        let worth = |(at, doubt): (usize, f64)| {
            (at, doubt * corrected.logistic.variance(&self.example(model, &standings, at, true).inputs))
        };
        doubts.into_iter().map(worth).min_by(order).map(|(at, _)| at)
    }
}

impl Standings {
    fn new(model: &Model, weights: &Weights) -> Self {
        let sample = &model.sample;
        let sums = weights.of_first(&model.evidence, sample.pairs.len());
        let is_behind = |side: Side| match model.penalties[side] > 0.0 {
            true => sample.leads(&sums, side).into_iter().map(|lead| lead < 0.0).collect(),
            false => vec![false; sums.len()],
        };
        Self { is_behind: Side::BOTH.map(is_behind), sums }
    }

    fn is_beaten(&self, model: &Model, pair: usize) -> bool {
        Side::BOTH.into_iter().any(|side| self.is_behind[side][pair] && model.penalties[side].is_infinite())
    }
}

/// The sides whose penalty answers may change.
fn open_sides(model: &Model) -> impl Iterator<Item = Side> {
    Side::BOTH.into_iter().filter(|&side| model.penalties[side] > 0.0 && model.penalties[side].is_finite())
}
