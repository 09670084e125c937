//! Learns rules that decide matches. The [`Judge`] says how likely each near pair is to be one, and the search finds the
//! rules whose expected F1 is highest.
//!
//! A pair raises an F1 of `f` if its chance is over `f / 2` (Lipton, Elkan and Naryanaswamy 2014), so that is its price.

use super::attempt::{Attempt, Counted, Task};
use super::features::Purpose;
use super::judge::Judge;
use super::local_search::Clause;
use super::{Learnt, MOST_SHOWN};
use crate::base::error::Result;
use crate::base::ids::Pair;
use crate::base::message::grouped;

/// In one table, clusters may imply up to this many times the pairs of the rules, or of the expected matches.
const MOST_IMPLIED: f64 = 1.5;

/// `labels` says which of the task's pairs are matches.
pub fn learn(task: &Task, labels: &[bool], mut notes: Vec<String>) -> Result<Learnt> {
    let mut attempt = Attempt::sampled(task, Purpose::Deciding, None, &mut notes)?;
    let judge = Judge::new(&attempt.problem, &attempt.features, task.matches, task.tables.len() == 1);
    let model = judge.fit((judge.near.len()..).zip(labels.iter().copied()));
    let known: foldhash::HashMap<&Pair, &bool> = task.matches.iter().zip(labels).collect();
    let chances = judge
        .chances(&model)
        .into_iter()
        .zip(&judge.pairs)
        .map(|(chance, pair)| known.get(pair).map_or(chance, |&&label| f64::from(label)));
    let masses = Vec::from_iter(
        chances.zip(&judge.near).map(|(chance, &at)| chance * f64::from(attempt.problem.weights[at])),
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
    let (problem, shown) = (&attempt.problem, stand_ins.len());
    let f1 =
        |rules: &[Clause]| 2.0 * problem.recall(rules, 0..shown) * matches / (problem.pairs(rules) + matches);
    let (mut rules, mut price) = (Vec::new(), 0.4);
    for is_thorough in [false, true] {
        task.options.progress.check()?;
        problem.improve(&mut rules, shown, price * shown as f64 / matches, is_thorough);
        price = f1(&rules) / 2.0;
    }
    let count =
        |rules: &[Clause]| task.count(rules.iter().map(|clause| attempt.predicates(clause)).collect());
    let mut counted = if rules.is_empty() { attempt.last_resort(matches as u64) } else { count(&rules) }?;
    while let Some(implied) = chained(task, &counted, matches)? {
        // A wrong pair costs more here, since it joins two whole clusters.
        price = price.midpoint(1.0);
        let mut stricter = rules.clone();
        problem.improve(&mut stricter, shown, price * shown as f64 / matches, true);
        if stricter.is_empty() || price > 0.98 {
            notes.push(format!(
                "these rules chain rows into clusters that imply {} pairs; set --max-cluster",
                grouped(implied)
            ));
            break;
        }
        (counted, rules) = (count(&stricter)?, stricter);
    }
    Ok(Learnt::deciding(counted, labels, (!rules.is_empty()).then(|| f1(&rules)), notes))
}

/// The pairs within the rules' clusters, if those of one table imply too many.
fn chained(task: &Task, counted: &Counted, matches: f64) -> Result<Option<u64>> {
    let clusters = (task.tables.len() == 1).then(|| task.blocker(&counted.rules)?.clusters()).transpose()?;
    let implied = clusters.map(|(sizes, _)| sizes.iter().map(|size| size * (size - 1) / 2).sum::<u64>());
    Ok(implied.filter(|&implied| implied as f64 > MOST_IMPLIED * matches.max(counted.pairs as f64)))
}
