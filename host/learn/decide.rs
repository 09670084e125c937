//! Learns rules that decide matches. The [`Judge`] says how likely each near pair is to be one, and the search finds the
//! rules whose expected F1 is highest.
//!
//! A pair raises an F1 of `f` if its chance is over `f / 2` (Lipton, Elkan and Naryanaswamy 2014), so that is its price.

use super::attempt::{Attempt, Counted, Lesson};
use super::features::Purpose;
use super::judge::Judge;
use super::local_search::{Clause, Problem};
use super::{Learnt, MOST_SHOWN};
use crate::base::error::Result;
use crate::base::ids::Pair;
use crate::base::message::grouped;
use crate::base::option::MAX_CLUSTER;
use crate::resolve::Joining;

/// In one table, clusters may imply up to this many times the pairs of the rules, or of the expected matches.
const MOST_IMPLIED: f64 = 1.5;
/// A cluster is a chain if it has this many times the rows that the expected matches would give one.
const CHAINED: f64 = 4.0;
/// What a sure non-match in a chain adds to its price in each round, and the rounds before all prices rise too.
const DEARER: f32 = 10.0;
const LOCAL_ROUNDS: usize = 3;

/// `labels` says which of the lesson's pairs are matches.
pub fn learn(lesson: &Lesson, labels: &[bool], mut notes: Vec<String>) -> Result<Learnt> {
    let mut attempt = Attempt::sampled(lesson, Purpose::Deciding, None, &mut notes)?;
    let judge = Judge::new(&attempt.problem, &attempt.features, lesson.matches, lesson.tables.len() == 1);
    let model = judge.fit((judge.near.len()..).zip(labels.iter().copied()));
    let known: foldhash::HashMap<&Pair, &bool> = lesson.matches.iter().zip(labels).collect();
    let chances = judge
        .chances(&model)
        .into_iter()
        .zip(&judge.pairs)
        .map(|(chance, pair)| known.get(pair).map_or(chance, |&&label| f64::from(label)));
    let chances = Vec::from_iter(chances);
    let masses = Vec::from_iter(
        chances.iter().zip(&judge.near).map(|(chance, &at)| chance * f64::from(attempt.problem.weights[at])),
    );
    let matches = masses.iter().sum::<f64>().max(1.0);

    // Pairs stand in for the matches in proportion to their chances, by systematic sampling.
    let (mut stand_ins, mut owed) = (Vec::new(), 0.5);
    for (&at, mass) in judge.near.iter().zip(masses) {
        owed += mass * MOST_SHOWN as f64 / matches;
        stand_ins.extend(std::iter::repeat_n(at, owed as usize));
        owed = owed.fract();
    }
    attempt.problem.take_as_matches(&stand_ins);
    let (shown, weights) = (stand_ins.len(), attempt.problem.weights.clone());
    let f1 = |problem: &Problem, rules: &[Clause]| {
        2.0 * problem.recall(rules, 0..shown) * matches / (problem.pairs(rules) + matches)
    };
    let (mut rules, mut price) = (Vec::new(), 0.4);
    for is_thorough in [false, true] {
        lesson.options.progress.check()?;
        attempt.problem.improve(&mut rules, shown, price * shown as f64 / matches, is_thorough);
        price = f1(&attempt.problem, &rules) / 2.0;
    }
    let count = |attempt: &Attempt, rules: &[Clause]| {
        lesson.count(rules.iter().map(|clause| attempt.predicates(clause)).collect())
    };
    let mut counted =
        if rules.is_empty() { attempt.last_resort(matches as u64) } else { count(&attempt, &rules) }?;
    let mut doubts = vec![1.0; weights.len()];
    judge.near.iter().zip(chances).for_each(|(&at, chance)| doubts[at] = 1.0 - chance as f32);
    for round in 0.. {
        let Some(Chains { implied, is_chained }) = Chains::of(lesson, &counted, matches)? else { break };
        // A wrong pair joins two whole clusters. So doubtful pairs cost more where rows have formed chains, and
        // if that is not enough, all pairs do.
        let Problem { drawn, weights, .. } = &mut attempt.problem;
        for ((pair, weight), doubt) in drawn.iter().zip(weights).zip(&doubts) {
            if is_chained[pair.left as usize] || is_chained[pair.right as usize] {
                *weight *= 1.0 + DEARER * doubt;
            }
        }
        if round >= LOCAL_ROUNDS {
            price = price.midpoint(1.0);
        }
        let mut stricter = rules.clone();
        attempt.problem.improve(&mut stricter, shown, price * shown as f64 / matches, true);
        if stricter.is_empty() || price > 0.98 {
            notes.push(format!(
                "these rules link rows in chains, so their clusters hold {} pairs; to limit a cluster's size, pass {MAX_CLUSTER}",
                grouped(implied)
            ));
            break;
        }
        (counted, rules) = (count(&attempt, &stricter)?, stricter);
    }
    attempt.problem.weights = weights;
    Ok(Learnt::deciding(counted, labels, (!rules.is_empty()).then(|| f1(&attempt.problem, &rules)), notes))
}

/// Clusters that imply too many pairs.
struct Chains {
    implied: u64,
    /// For each row, whether its cluster is far larger than the expected matches would make one.
    is_chained: Vec<bool>,
}

impl Chains {
    /// `None` if the rules' clusters hold up, or there are two tables.
    fn of(lesson: &Lesson, counted: &Counted, matches: f64) -> Result<Option<Self>> {
        if lesson.tables.len() == 2 {
            return Ok(None);
        }
        let blocker = lesson.blocker(&counted.rules)?;
        let firsts = Joining::default().run(&blocker.engine.start()?)?.1.finish(|_| String::new()).labels;
        let mut sizes = vec![0_u64; firsts.len()];
        firsts.iter().for_each(|&first| sizes[first as usize] += 1);
        let implied = sizes.iter().map(|size| size * size.saturating_sub(1) / 2).sum::<u64>();
        let usual = 1.0 + 2.0 * matches / firsts.len() as f64;
        let is_chained = firsts.iter().map(|&first| sizes[first as usize] as f64 > CHAINED * usual).collect();
        Ok((implied as f64 > MOST_IMPLIED * matches.max(counted.pairs as f64))
            .then_some(Self { implied, is_chained }))
    }
}
