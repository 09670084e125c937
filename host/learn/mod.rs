//! Learns rules: picks [`columns`] and [`features`], draws a [`sample`] of all pairs, runs the [`local_search`]
//! on it, and has the engine count what the result really gives.
//!
//! Invariant: nothing but the report sees the matches that are held out.

mod attempt;
mod columns;
mod decide;
mod features;
mod fit;
mod identifiers;
mod judge;
mod labeller;
mod local_search;
mod model;
mod report;
mod sample;
mod stand_ins;

use attempt::{Attempt, Counted, Task};
use features::Purpose;
pub use labeller::{Labeller, Question};
pub use report::Learnt;

use crate::base::error::{Error, ErrorKind, Result};
use crate::base::ids::Side;
use crate::blocker::{Options, Truth};
use crate::table::{Ids, Table};

/// With this many matches to learn from, the rules that need none are not tried.
const ENOUGH: usize = 300;
/// About how many of the known matches each predicate finds only because it was chosen for them.
const FITTED_MATCHES: f64 = 1.5;
/// One match in this many is held out, unless that would be under [`FEWEST_HELD_OUT`].
const HOLD_OUT: usize = 5;
const FEWEST_HELD_OUT: usize = 5;
/// More matches than this slow the search and teach it little.
const MOST_SHOWN: usize = 6000;
const DEFAULT_PAIRS_PER_ROW: u64 = 5;

/// What rules should achieve. With both set, `max_pairs` prevails; with neither, it is 5 for each row
/// of the larger table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Goal {
    /// The recall to reach in the fewest pairs, above 0 and up to 1.
    pub recall: Option<f64>,
    /// The pairs to stay within.
    pub max_pairs: Option<u64>,
    /// In place of those, whether rules are to decide matches, by F1. That needs non-matches too, as a [`Labeller`] gives.
    pub f1: bool,
}

impl Learnt {
    /// Learns rules from tables and some of their matches, or proposes some where none are known.
    pub fn new(
        left: Table,
        right: Option<Table>,
        truth: Option<&Truth>,
        goal: &Goal,
        options: &Options,
    ) -> Result<Self> {
        if goal.recall.is_some_and(|recall| !(recall > 0.0 && recall <= 1.0) || truth.is_none()) {
            return Err(Error::input(
                "--recall is a decimal above 0 and up to 1, such as 0.98, and needs --truth",
            ));
        }
        if goal.f1 && (truth.is_none() || goal.recall.is_some() || goal.max_pairs.is_some()) {
            return Err(Error::input("--goal f1 needs --truth, and takes no --recall or --max-pairs"));
        }
        let tables = tables(left, right)?;
        let default = goal.recall.is_none().then(|| default_pairs(&tables));
        let goal = Goal { max_pairs: goal.max_pairs.or(default), ..*goal };
        Ok(options.install(|| learn(&tables, truth, &goal, &Options { threads: None, ..options.clone() }))?.0)
    }
}

fn learn(tables: &[Table], truth: Option<&Truth>, goal: &Goal, options: &Options) -> Result<Learnt> {
    let mut notes = Vec::new();
    let ids = ids(tables, options, &mut notes)?;
    if let Some(truth) = truth.filter(|_| goal.f1) {
        let known =
            truth.labels(&ids, &mut notes)?.into_iter().filter_map(|(pair, label)| Some((pair, label?)));
        let (pairs, labels): (Vec<_>, Vec<_>) = known.unzip();
        if !labels.contains(&true) || !labels.contains(&false) {
            return Err(Error::input(
                "--goal f1 needs matches and non-matches, with 1 and 0 in a column `label`; the command `label` makes such a file",
            ));
        }
        let usable = columns::usable(tables, &ids, &mut notes)?;
        return decide::learn(
            &Task { tables, usable, options, matches: &pairs, training: 0 },
            &labels,
            notes,
        );
    }
    let mut matches = truth.map(|truth| truth.rows(&ids, &mut notes)).transpose()?.unwrap_or_default();
    fastrand::Rng::with_seed(0).shuffle(&mut matches);
    let held_out =
        Some(matches.len() / HOLD_OUT).filter(|&count| count >= FEWEST_HELD_OUT).unwrap_or(0).min(MOST_SHOWN);
    matches.truncate(MOST_SHOWN + held_out);
    let training = matches.len() - held_out;
    let task = Task {
        tables,
        usable: columns::usable(tables, &ids, &mut notes)?,
        options,
        matches: &matches,
        training,
    };

    let guided =
        match (training > 0).then(|| Attempt::new(&task, Purpose::Guided, goal, &mut notes)).transpose() {
            // Matches that are all of one entity, say, show nothing about the columns.
            Err(error) if error.kind() == ErrorKind::Input => None,
            guided => guided?,
        };
    let learnt = guided.as_ref().map(|attempt| attempt.best(goal)).transpose()?.flatten();
    let (counted, is_unguided) = match learnt {
        Some(learnt) if training >= ENOUGH || goal.recall.is_some() => (learnt, false),
        learnt => with_few_matches(&task, learnt, guided.as_ref(), goal, &mut notes)?,
    };
    let recall = |finds: &[bool]| finds.iter().filter(|&&finds| finds).count() as f64 / finds.len() as f64;
    if let Some(wanted) = goal.recall.filter(|&wanted| recall(&counted.finds[..training]) < wanted) {
        notes.push(format!("no rules were found that reach a recall of {wanted}; these come closest"));
    }
    if counted.pairs == 0 {
        notes.push("these rules give no pairs; raise --max-pairs".to_owned());
    }
    notes.extend(counted.notes);
    let recall = (held_out > 0).then(|| recall(&counted.finds[training..]));
    Ok(Learnt {
        rules: counted.rules,
        pairs: counted.pairs,
        recall,
        recall_interval: recall.map(|recall| report::wilson_interval(recall, held_out)),
        held_out,
        trained_on: training,
        is_unguided,
        curve: guided.map(|attempt| attempt.curve()).unwrap_or_default(),
        notes: report::distinct(notes),
        verdicts: None,
    })
}

/// Starts from the rules that need no matches, and takes those that were `learnt` only if the matches justify it.
/// Returns the rules, and whether they are those that need no matches.
fn with_few_matches(
    task: &Task,
    learnt: Option<Counted>,
    guided: Option<&Attempt>,
    goal: &Goal,
    notes: &mut Vec<String>,
) -> Result<(Counted, bool)> {
    let budget = goal.max_pairs.unwrap_or(default_pairs(task.tables));
    let within = |pairs| Goal { max_pairs: Some(pairs), ..Goal::default() };
    let unguided = match (Attempt::new(task, Purpose::Unguided, &within(budget), notes), guided) {
        // Only the matches show that any columns are alike.
        (Err(error), Some(guided)) if error.kind() == ErrorKind::Input => {
            return Ok((learnt.map_or_else(|| guided.last_resort(budget), Ok)?, false));
        }
        (attempt, _) => attempt?,
    };
    let start = unguided.best(&within(budget))?.map_or_else(|| unguided.last_resort(budget), Ok)?;
    let Some(learnt) = learnt.filter(|learnt| is_better(learnt, &start, task.training)) else {
        return Ok((start, true));
    };
    // Few matches show only the commonest kinds, so the pairs that are left of the budget go to the most alike rows.
    let spare = Some(budget - learnt.pairs).filter(|&spare| spare > budget / 5);
    match spare.map(|spare| unguided.best(&within(spare))).transpose()?.flatten() {
        Some(rest) => task.count([learnt.clauses, rest.clauses].concat()).map(|both| (both, false)),
        None => Ok((learnt, false)),
    }
}

/// A sign test on the first `training` matches, after allowing for those that `learnt` only finds by being fitted to them.
fn is_better(learnt: &Counted, start: &Counted, training: usize) -> bool {
    let only =
        |a: &Counted, b: &Counted| (0..training).filter(|&at| a.finds[at] && !b.finds[at]).count() as f64;
    let (wins, losses) = (only(learnt, start), only(start, learnt));
    let fitted = FITTED_MATCHES * learnt.clauses.iter().map(Vec::len).sum::<usize>() as f64;
    wins - losses - fitted > (wins + losses).sqrt()
}

fn tables(left: Table, right: Option<Table>) -> Result<Vec<Table>> {
    let tables: Vec<Table> = [left].into_iter().chain(right).collect();
    match tables.iter().find(|table| table.rows() < 3 - tables.len()) {
        Some(table) => Err(Error::input(format!(
            "{}: there are no pairs to learn from; give a table with rows",
            table.name()
        ))),
        None => Ok(tables),
    }
}

fn ids(tables: &[Table], options: &Options, notes: &mut Vec<String>) -> Result<Vec<Ids>> {
    tables
        .iter()
        .zip(Side::BOTH)
        .map(|(table, side)| Ids::new(Ids::locate(table, options.id_columns(side), notes)?))
        .collect()
}

fn default_pairs(tables: &[Table]) -> u64 {
    DEFAULT_PAIRS_PER_ROW * tables.iter().map(Table::rows).max().unwrap_or(0) as u64
}
