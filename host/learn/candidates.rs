//! Learns rules that find candidates. It starts from the rules that need no matches, and moves away from them only as
//! far as the matches justify.

use super::Goal;
use super::attempt::{Attempt, Counted, Lesson};
use super::features::Purpose;
use super::report::Point;
use crate::base::error::{ErrorKind, Result};

/// With this many matches to learn from, the rules that need none are only a fallback.
const ENOUGH: usize = 300;
/// About how many of the known matches each predicate finds only because it was chosen for them.
const FITTED_MATCHES: f64 = 1.5;

pub struct Chosen {
    pub counted: Counted,
    /// Whether the rules owe nothing to the matches.
    pub is_unguided: bool,
    pub curve: Vec<Point>,
}

/// A search that the matches guide, and its best rules, if any meet the goal.
type Guided<'a> = Option<(Attempt<'a>, Option<Counted>)>;

fn guided<'a>(lesson: &'a Lesson, goal: &Goal, notes: &mut Vec<String>) -> Result<Guided<'a>> {
    match (lesson.training > 0).then(|| Attempt::new(lesson, Purpose::Guided, goal, notes)).transpose() {
        // Matches that are all of one entity, say, show nothing about the columns.
        Err(error) if error.kind() == ErrorKind::Input => Ok(None),
        attempt => attempt?.map(|attempt| attempt.best(goal).map(|best| (attempt, best))).transpose(),
    }
}

pub fn choose(lesson: &Lesson, goal: &Goal, notes: &mut Vec<String>) -> Result<Chosen> {
    let of =
        |attempt: &Attempt, counted, is_unguided| Chosen { counted, is_unguided, curve: attempt.curve() };
    let mut tried = (lesson.training >= ENOUGH || goal.recall.is_some())
        .then(|| guided(lesson, goal, notes))
        .transpose()?;
    if let Some(Some((attempt, learnt))) = &mut tried
        && let Some(learnt) = learnt.take()
    {
        return Ok(of(attempt, learnt, false));
    }
    let budget =
        goal.max_pairs.unwrap_or(super::default_pairs(lesson.tables.iter().map(|table| table.rows() as u64)));
    let within = |pairs| Goal { max_pairs: Some(pairs), ..Goal::default() };
    let unguided = match Attempt::new(lesson, Purpose::Unguided, &within(budget), notes) {
        // Only the matches may show that any columns are alike.
        Err(error) if error.kind() == ErrorKind::Input => {
            let (attempt, learnt) = tried.map_or_else(|| guided(lesson, goal, notes), Ok)?.ok_or(error)?;
            return Ok(of(&attempt, learnt.map_or_else(|| attempt.last_resort(budget), Ok)?, false));
        }
        attempt => attempt?,
    };
    let start = unguided.best(&within(budget))?.map_or_else(|| unguided.last_resort(budget), Ok)?;
    // If they miss so few that no rules could be shown to be better, none are sought.
    let missed = start.finds[..lesson.training].iter().filter(|&&finds| !finds).count();
    let rival = (tried.is_none() && is_clear_win(missed, 0, 1))
        .then(|| guided(lesson, goal, notes))
        .transpose()?
        .flatten();
    let Some((attempt, Some(learnt))) = rival.filter(|(_, learnt)| {
        learnt.as_ref().is_some_and(|learnt| is_better(learnt, &start, lesson.training))
    }) else {
        return Ok(of(&unguided, start, true));
    };
    // Few matches show only the commonest kinds, so the pairs that are left of the budget go to the most alike rows.
    let spare = Some(budget - learnt.pairs).filter(|&spare| spare > budget / 5);
    let counted = match spare.map(|spare| unguided.best(&within(spare))).transpose()?.flatten() {
        Some(rest) => lesson.count([learnt.clauses, rest.clauses].concat())?,
        None => learnt,
    };
    Ok(of(&attempt, counted, false))
}

/// Goes by the first `training` matches.
fn is_better(learnt: &Counted, start: &Counted, training: usize) -> bool {
    let only = |a: &Counted, b: &Counted| (0..training).filter(|&at| a.finds[at] && !b.finds[at]).count();
    is_clear_win(only(learnt, start), only(start, learnt), learnt.clauses.iter().map(Vec::len).sum())
}

/// A sign test, after allowing for the matches that so many predicates only find by being fitted to them.
fn is_clear_win(wins: usize, losses: usize, predicates: usize) -> bool {
    wins as f64 - losses as f64 - FITTED_MATCHES * predicates as f64 > ((wins + losses) as f64).sqrt()
}
