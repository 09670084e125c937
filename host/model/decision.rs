//! Runs a model on the whole tables, and settles its thresholds by what it finds there.
//!
//! The tables are compared once, under the loosest threshold. The pairs of the final rules are then picked from those, and are
//! just the pairs that the engine gives for the rules.

use std::cmp::Reverse;
use std::f64::consts::LN_2;
use std::sync::{Mutex, PoisonError};

use super::answers::Correction;
use super::chains::{self, Cohesion, Edge};
use super::near::Purpose;
use super::odds::{CLEAR, FEW, Penalties};
use super::text::{Grade, HUNDREDTH, Text, rounded};
use super::weights::Weights;
use super::{Lesson, Model, near};
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowPair, Side};
use crate::base::parallel::lock;
use crate::blocker::Blocker;
use crate::exec::Inspector;
use crate::rules::Rules;

/// Between two tables whose rows all have a match, the best pair of both its rows is taken at log-odds this much lower.
const BENEFIT_OF_DOUBT: f64 = 1.0;
/// With answers, a threshold this much lower in log-odds gives a better F1 (Lipton, Elkan and Naryanaswamy 2014).
const FOR_F1: f64 = 0.3;
/// `near` is to hold for the pairs that are within this many log-odds of the threshold.
const MARGIN: f64 = 0.3;
/// Candidates are picked from the pairs that are within this many bits of it.
const CANDIDATE_MARGIN: f64 = 8.0;

/// Why a model cannot tell how precise it is.
#[derive(Clone, Copy, PartialEq, Eq, Debug, serde::Serialize, serde::Deserialize)]
pub enum Doubt {
    /// There was too little to learn from.
    Untrained,
    /// Many pairs are nearly as alike as those that were taken.
    NoGap,
    /// Only names were compared.
    OnlyNames,
    /// So few rows seem to match that they may only be alike.
    Few,
}

/// Rules, and what they give.
pub struct Decision {
    pub rules: Rules,
    /// A job on the same tables, whose encoded rows the edges have.
    pub blocker: Blocker,
    /// From best to worst. Their sums mean nothing unless there is a `sum`.
    pub edges: Vec<Edge>,
    /// For each side, whether the rules give a row there only its best pairs.
    pub is_best_only: [bool; 2],
    /// The first sum of the job's rules, and the millionths that `rules` add to it.
    pub sum: Option<PredicateId>,
    pub shift: i64,
    /// If `rules` are not the job's, the first of them that holds for each edge.
    pub first_rules: Option<Vec<u8>>,
    /// Between two tables, the pairs that reach a threshold but are not the best of a row.
    pub rivals: Vec<RowPair>,
    /// Warnings from the run, such as of a device that failed.
    pub notes: Vec<String>,
}

impl Decision {
    /// Runs rules as they are. Pairs are scored by the first sum that they have.
    pub fn of_rules(rules: Rules, lesson: &Lesson) -> Result<Self> {
        let blocker =
            Blocker::new(&rules, lesson.tables[0].clone(), lesson.tables.get(1).cloned(), lesson.options)?;
        let bound = &blocker.engine.encoded.bound;
        let sum = bound.first_sum();
        let run = blocker.engine.start()?;
        let edges = Mutex::new(Vec::new());
        let outcome = run.encoded_pairs(&|pairs: &[RowPair]| {
            let mut inspector = Inspector::new(run.prepared);
            let mut score = |pair| {
                sum.and_then(|sum| inspector.score(sum, pair)).map_or(0, |sum| (sum * 1e6).round() as i64)
            };
            let scored = Vec::from_iter(
                pairs
                    .iter()
                    .map(|&pair| Edge { rows: [pair.left.get(), pair.right.get()], sum: score(pair) }),
            );
            lock(&edges).extend(scored);
            lesson.options.progress.check()
        })?;
        drop(run);
        let mut edges = edges.into_inner().unwrap_or_else(PoisonError::into_inner);
        rayon::slice::ParallelSliceMut::par_sort_unstable_by_key(&mut edges[..], |edge| {
            (Reverse(edge.sum), edge.rows)
        });
        let is_best_only = bound.is_best_only();
        Ok(Self {
            rules,
            blocker,
            edges,
            is_best_only,
            sum,
            shift: 0,
            first_rules: None,
            rivals: Vec::new(),
            notes: outcome.tally.notes,
        })
    }

    /// Keeps the edges that some grade takes, once their sums are shifted, and takes the rules that give those.
    fn narrowed(mut self, text: &Text, shift: i64, grades: &[Grade]) -> Result<Self> {
        let encoded = &self.blocker.engine.encoded;
        let mut are_best = chains::are_best(&self.edges, encoded.rows, encoded.one_table).into_iter();
        let mut first_rules = Vec::new();
        self.edges.retain_mut(|edge| {
            edge.sum += shift;
            let [left, right] = are_best.next().unwrap_or_default();
            let is_best = [left || (right && encoded.one_table), right];
            let first = grades.iter().position(|grade| {
                edge.sum >= grade.least
                    && Side::BOTH.into_iter().all(|side| is_best[side] || !grade.must_be_best[side])
            });
            let is_rival =
                first.is_none() && !encoded.one_table && grades.iter().any(|grade| edge.sum >= grade.least);
            self.rivals.extend(is_rival.then(|| edge.pair()));
            first_rules.extend(first.map(|first| first as u8));
            first.is_some()
        });
        let is_best_only = Side::BOTH.map(|side| grades.iter().all(|grade| grade.must_be_best[side]));
        Ok(Self {
            rules: Rules::parse(&text.with(shift, grades))?,
            is_best_only,
            shift,
            first_rules: Some(first_rules),
            ..self
        })
    }
}

impl Model {
    /// `labels` are the answers for the pairs that the model was given. A `strictness` in bits is added to every threshold.
    pub fn decide(
        self,
        lesson: &Lesson,
        labels: &[bool],
        strictness: f64,
    ) -> Result<(Decision, Option<Doubt>)> {
        let answers = Vec::from_iter((self.sample.random.end..).zip(labels.iter().copied()));
        let (mut weights, penalties) = match labels.is_empty() {
            true => (self.weights.clone(), self.penalties),
            false => {
                let corrected = Correction::new(&self).fit(&self, &answers);
                (corrected.weights.in_order(&self.evidence), corrected.penalties)
            }
        };
        let one_table = self.sample.one_table;
        weights.0[0] += match () {
            () if one_table || !self.is_trained => 0.0,
            () if labels.is_empty() && penalties.contains(&0.0) => 0.0,
            () if labels.is_empty() => BENEFIT_OF_DOUBT * self.matched,
            () => FOR_F1,
        };
        let strictness = rounded(strictness);
        let loosest = strictness.min(0);
        let penalties = if lesson.keeps_rivals { [0.0; 2] } else { penalties };
        let text = self.text(&weights, penalties, loosest as f64 / 1e6 * LN_2 - MARGIN, Purpose::Matches);
        let doubt = self.doubt();
        // Where the matches stand clear of the other pairs, the model's own odds are too modest to be discounted.
        let discounts = !labels.is_empty() || doubt.is_some();
        let cohesion = if self.lists_mentions {
            Cohesion::of_mentions(discounts)
        } else {
            Cohesion::of_records(discounts)
        };
        let least_other =
            if labels.is_empty() { up_to_hundredth((self.leniency / 2.0 / LN_2 * 1e6) as i64) } else { 0 };
        let is_trained = self.is_trained;
        drop(self);
        let rules = Rules::parse(&text.with(0, &[Grade { least: loosest, must_be_best: [false; 2] }]))?;
        let decision = Decision::of_rules(rules, lesson)?;
        let (shift, mut grades) = match one_table {
            true if is_trained => {
                let likely = &decision.edges[..decision.edges.partition_point(|edge| edge.sum >= 0)];
                let [best, other] = chains::thresholds(
                    likely,
                    decision.blocker.engine.encoded.rows[0],
                    cohesion,
                    least_other,
                )
                .map(up_to_hundredth);
                let grades = [
                    Grade { least: 0, must_be_best: [true, false] },
                    Grade { least: other - best, must_be_best: [false; 2] },
                ];
                (-best, grades[usize::from(best == other)..].to_vec())
            }
            _ => (0, grades(penalties)),
        };
        grades.iter_mut().for_each(|grade| grade.least += strictness);
        Ok((decision.narrowed(&text, shift, &grades)?, doubt))
    }

    /// Rules that give the likeliest pairs, and no more than `most` of them. It also returns how many they give.
    pub fn candidates(mut self, lesson: &Lesson, most: u64) -> Result<(Decision, u64)> {
        // The matcher is to judge the members of a household.
        self.household = None;
        let text = self.text(&self.weights, [0.0; 2], -CANDIDATE_MARGIN * LN_2, Purpose::Candidates);
        drop(self);
        let grade = |least| [Grade { least, must_be_best: [false; 2] }];
        let mut least = -rounded(CANDIDATE_MARGIN);
        let decision = Decision::of_rules(Rules::parse(&text.with(0, &grade(least)))?, lesson)?;
        let rows = |edge: &Edge| decision.blocker.engine.encoded.pair_weight(edge.pair());
        let mut total = 0;
        for edge in &decision.edges {
            total += rows(edge);
            if total > most {
                least = up_to_hundredth(edge.sum + 1);
                break;
            }
        }
        let pairs = decision.edges.iter().filter(|edge| edge.sum >= least).map(rows).sum();
        Ok((decision.narrowed(&text, 0, &grade(least))?, pairs))
    }

    /// The text of the model with these weights. Its `near` holds for the pairs whose log-odds are over `least`.
    fn text(&self, weights: &Weights, penalties: Penalties, least: f64, purpose: Purpose) -> Text {
        let sums = weights.of_first(&self.evidence, self.sample.near);
        let leads = Side::BOTH.map(|side| self.sample.leads(&sums, side));
        let penalty = |at: usize| {
            Side::BOTH
                .into_iter()
                .filter(|&side| leads[side][at] < 0.0)
                .map(|side| penalties[side])
                .sum::<f64>()
        };
        let matches = Vec::from_iter(
            (0..sums.len()).filter(|&at| sums[at] - penalty(at) > least && !self.keeps_apart(at)),
        );
        let near = near::conditions(&self.evidence, &self.sample, &matches, purpose);
        Text::new(self, weights, &near, purpose)
    }

    fn doubt(&self) -> Option<Doubt> {
        match () {
            () if !self.is_trained => Some(Doubt::Untrained),
            () if self.lists_mentions => Some(Doubt::OnlyNames),
            () if self.crowding > CLEAR / 3.0
                || self.penalties.iter().any(|penalty| penalty.is_finite() && !self.sample.one_table) =>
            {
                Some(Doubt::NoGap)
            }
            () if self.matched < FEW / 4.0
                || (self.matched < FEW && (self.crowding > CLEAR / 10.0 || !self.sample.one_table)) =>
            {
                Some(Doubt::Few)
            }
            () => None,
        }
    }
}

fn up_to_hundredth(millionths: i64) -> i64 {
    -(-millionths).div_euclid(HUNDREDTH) * HUNDREDTH
}

/// The grades under which a pair needs so much more for each side on which it is not the best of its row.
fn grades(penalties: Penalties) -> Vec<Grade> {
    let penalties = penalties.map(|penalty| penalty.is_finite().then(|| rounded(penalty / LN_2)));
    let grade = |must_be_best: [bool; 2]| {
        let of_side = |side: Side| match penalties[side] {
            Some(0) if must_be_best[side] => None,
            _ if must_be_best[side] => Some(0),
            penalty => penalty,
        };
        Some(Grade { least: of_side(Side::Left)? + of_side(Side::Right)?, must_be_best })
    };
    [[true, true], [true, false], [false, true], [false, false]].into_iter().filter_map(grade).collect()
}
