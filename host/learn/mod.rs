//! Learns rules: picks [`columns`] and [`features`], draws a [`sample`] of all pairs, runs the [`local_search`]
//! on it, and has the engine count what the result really gives.
//!
//! Invariant: nothing but the report sees the matches that are held out.

mod attempt;
mod candidates;
mod columns;
mod features;
mod fit;
mod labeller;
mod local_search;
mod report;
mod sample;
mod scores;
mod settled;
mod stand_ins;

use attempt::Lesson;
use candidates::{Chosen, choose};
pub use labeller::{Labeller, Question};
pub use report::{Learnt, distinct};
pub use settled::Settled;

use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::option::{GOAL, MAX_PAIRS, RECALL, TRUTH};
use crate::engine::Options;
use crate::evaluate::Truth;
use crate::model::{self, Model, identifiers};
use crate::table::{Ids, Table};

/// One match in this many is held out, unless that would be under [`FEWEST_HELD_OUT`].
const HOLD_OUT: usize = 5;
const FEWEST_HELD_OUT: usize = 5;
/// More matches than this slow the search and teach it little.
const MOST_SHOWN: usize = 6000;
/// With more rows than this and no matches, candidates come from a model, which never searches the whole tables.
const MOST_SEARCHED: usize = 150_000;
const DEFAULT_PAIRS_PER_ROW: u64 = 5;

/// What rules should achieve. With both set, `max_pairs` prevails; with neither, it is 5 for each row
/// of the larger table.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[non_exhaustive]
pub struct Goal {
    /// The recall to reach in the fewest pairs, above 0 and up to 1.
    pub recall: Option<f64>,
    /// The pairs to stay within.
    pub max_pairs: Option<u64>,
    /// In place of those, whether rules are to decide matches, by F1. Any truth should then have non-matches too, as a [`Labeller`] gives.
    pub f1: bool,
}

impl Goal {
    /// The pairs to stay within, if any, for tables of these `rows`.
    pub(crate) fn most_pairs(&self, rows: impl Iterator<Item = u64>) -> Option<u64> {
        self.max_pairs.or(self.recall.is_none().then(|| default_pairs(rows)))
    }
}

/// How many of the known matches are held out.
pub fn held_out(matches: usize) -> usize {
    Some(matches / HOLD_OUT).filter(|&count| count >= FEWEST_HELD_OUT).unwrap_or(0).min(MOST_SHOWN)
}

impl Learnt {
    /// Learns rules from tables and some of their matches, or proposes some where none are known.
    #[doc = example!("let learnt = Learnt::new(people, None, Some(&truth), &Goal::default(), &options)?;")]
    /// # Errors
    /// If the goal needs matches that `truth` lacks, or the tables have no pairs or no usable column.
    pub fn new(
        left: Table,
        right: Option<Table>,
        truth: Option<&Truth>,
        goal: &Goal,
        options: &Options,
    ) -> Result<Self> {
        if goal.recall.is_some_and(|recall| !(recall > 0.0 && recall <= 1.0) || truth.is_none()) {
            return Err(Error::input(format!(
                "{RECALL} is a decimal above 0 and up to 1, such as 0.98, and needs {TRUTH}"
            )));
        }
        if goal.f1 && (goal.recall.is_some() || goal.max_pairs.is_some()) {
            return Err(Error::input(format!("{} takes no {RECALL} or {MAX_PAIRS}", GOAL.choice("f1"))));
        }
        let tables = tables(left, right)?;
        let goal =
            Goal { max_pairs: goal.most_pairs(tables.iter().map(|table| table.rows() as u64)), ..*goal };
        Ok(options.install(|| learn(&tables, truth, &goal, &Options { threads: None, ..options.clone() }))?.0)
    }
}

fn learn(tables: &[Table], truth: Option<&Truth>, goal: &Goal, options: &Options) -> Result<Learnt> {
    let mut notes = Vec::new();
    let ids = ids(tables, options, &mut notes)?;
    let of_model = |notes: &mut Vec<String>| model::Lesson::new(tables, &ids, (&[], &[]), options, notes);
    if goal.f1 {
        let labels = truth.map(|truth| truth.labels(&ids, &mut notes)).transpose()?.unwrap_or_default();
        let labels = Vec::from_iter(labels.into_iter().filter_map(|(pair, label)| Some((pair, label?))));
        let settled = Settled::learn(&of_model(&mut notes)?, &labels, 0.0)?;
        return Ok(Learnt::deciding(settled, &labels, notes));
    }
    if let Some(most) = goal
        .max_pairs
        .filter(|_| truth.is_none() && tables.iter().map(Table::rows).sum::<usize>() > MOST_SEARCHED)
    {
        let lesson = of_model(&mut notes)?;
        if let Some(model) = Model::new(&lesson, &[])?.filter(Model::suits_candidates) {
            let (decision, pairs) = model.candidates(&lesson, most)?;
            return Ok(Learnt::unguided(decision.rules, pairs, notes));
        }
    }
    let mut matches = truth.map(|truth| truth.rows(&ids, &mut notes)).transpose()?.unwrap_or_default();
    fastrand::Rng::with_seed(0).shuffle(&mut matches);
    let held_out = held_out(matches.len());
    matches.truncate(MOST_SHOWN + held_out);
    let training = matches.len() - held_out;
    let lesson = Lesson {
        tables,
        usable: identifiers::usable(tables, &ids, false, &mut notes)?,
        options,
        matches: &matches,
        training,
    };

    let Chosen { counted, is_unguided, curve } = choose(&lesson, goal, &mut notes)?;
    let recall = |finds: &[bool]| finds.iter().filter(|&&finds| finds).count() as f64 / finds.len() as f64;
    if let Some(wanted) = goal.recall.filter(|&wanted| recall(&counted.finds[..training]) < wanted) {
        notes.push(format!("no rules were found that reach a recall of {wanted}; these come closest"));
    }
    if counted.pairs == 0 {
        notes.push(format!("these rules give no pairs; raise {MAX_PAIRS}"));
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
        curve: if training > 0 { curve } else { Vec::new() },
        notes: report::distinct(notes),
        verdicts: None,
    })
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

pub fn ids(tables: &[Table], options: &Options, notes: &mut Vec<String>) -> Result<Vec<Ids>> {
    tables
        .iter()
        .zip(Side::BOTH)
        .map(|(table, side)| Ids::new(Ids::locate(table, options.id_columns(side), notes)?))
        .collect()
}

fn default_pairs(rows: impl Iterator<Item = u64>) -> u64 {
    DEFAULT_PAIRS_PER_ROW * rows.max().unwrap_or(0)
}
