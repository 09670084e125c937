//! Known matches and learning, for tables on a cluster. The matches are read on the driver, as one machine reads them.
//! Rules are learnt there from a sample, and then checked on the whole tables.

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::option::MAX_PAIRS;
use crate::base::strings::Strings;
use crate::engine::Options;
use crate::evaluate::Truth;
use crate::learn::{self, Goal, Learnt};
use crate::table::{IdCells, Ids, Table};

/// More labels than this teach little.
const MOST_LABELS: usize = 12_000;
/// How often rules are learnt again, for fewer pairs, while they give too many on the whole tables.
const ATTEMPTS: i32 = 6;

/// A left id, a right id, and whether they match. In one table, the lesser id is on the left.
pub type Label = (String, String, bool);

/// A job's tables, which are too large to fetch.
pub trait RemoteTables {
    /// The number of tables.
    fn count(&self) -> usize;

    /// Those of `ids` that a table has.
    fn ids_among(&self, table: usize, ids: &[&str]) -> Result<Vec<String>>;

    /// The rows of any one table that the driver has room for.
    fn room(&self) -> Result<usize>;

    /// The rows that have the `kept` ids, and a sample of the others that fills at most half of that room.
    fn sample(&self, table: usize, kept: &[&str]) -> Result<Table>;

    /// Runs the rules of a rule file. Returns their pairs, the `matches` among those, and any notes.
    fn run(&self, rules: &str, matches: &[Label]) -> Result<(u64, usize, Vec<String>)>;

    /// Does some long work on the driver, in a way that the user can interrupt.
    fn wait_for(&self, work: &(dyn Fn() -> Result<Learnt> + Sync)) -> Result<Learnt>;
}

/// The distinct matches of `truth`, and its non-matches too `with_non_matches`.
pub fn known_labels(
    tables: &impl RemoteTables,
    truth: &Truth,
    with_non_matches: bool,
    notes: &mut Vec<String>,
) -> Result<Vec<Label>> {
    let ids = known_ids(tables, truth)?;
    let labels = match with_non_matches {
        true => truth.labels(&ids, notes)?,
        false => truth.rows(&ids, notes)?.into_iter().map(|pair| (pair, Some(true))).collect(),
    };
    Ok(named(&ids, labels.into_iter().filter_map(|(pair, label)| Some((pair, label?)))))
}

/// The answers in `labels` that a result must obey.
pub fn known_verdicts(
    tables: &impl RemoteTables,
    labels: &Truth,
    notes: &mut Vec<String>,
) -> Result<Vec<Label>> {
    let ids = known_ids(tables, labels)?;
    Ok(named(&ids, labels.verdicts(&ids, notes)?.labelled.into_iter()))
}

/// For each table, its ids that `truth` may mean, in order.
fn known_ids(tables: &impl RemoteTables, truth: &Truth) -> Result<Vec<Ids>> {
    let spellings = truth.spellings();
    let known = |table| {
        let mut ids = tables.ids_among(table, &spellings)?;
        ids.sort_unstable();
        let cells = IdCells::Texts(Strings::from_iter(ids.iter().map(String::as_str)));
        Ok(Ids { columns: Vec::new(), typed: None, cells, rows: ids.len() })
    };
    (0..tables.count()).map(known).collect()
}

fn named(ids: &[Ids], labels: impl Iterator<Item = (Pair, bool)>) -> Vec<Label> {
    let id = |side: Side, pair: Pair| side.of(ids).get(pair.row(side)).into_owned();
    labels.map(|(pair, label)| (id(Side::Left, pair), id(Side::Right, pair), label)).collect()
}

/// Learns from samples of tables that have these `rows`. The report's pairs and recall are those of the whole tables.
pub fn learn_from_samples(
    tables: &impl RemoteTables,
    rows: &[u64],
    truth: Option<&Truth>,
    goal: &Goal,
    options: &Options,
) -> Result<Learnt> {
    let mut notes = Vec::new();
    let mut labels =
        truth.map(|truth| known_labels(tables, truth, goal.f1, &mut notes)).transpose()?.unwrap_or_default();
    fastrand::Rng::with_seed(0).shuffle(&mut labels);
    labels.truncate(MOST_LABELS.min(tables.room()? / 4));
    // The rows of a match that is held out are not kept in the sample, so its recall is that of any other match.
    let (held_out, shown) = labels.split_at(if goal.f1 { 0 } else { learn::held_out(labels.len()) });
    let sample = |table| {
        let sides = shown.iter().flat_map(|(left, right, _)| [(0, left), (rows.len() - 1, right)]);
        tables.sample(table, &Vec::from_iter(sides.filter(|&(side, _)| side == table).map(|(_, id)| &**id)))
    };
    let samples: Vec<Table> = (0..rows.len()).map(sample).collect::<Result<_>>()?;
    let cells =
        shown.iter().map(|(left, right, label)| [left.as_str(), right, if *label { "1" } else { "0" }]);
    let shown = Truth::from_table(Table::from_rows("truth", ["left_id", "right_id", "label"], cells)?)?;

    let most = goal.most_pairs(rows.iter().copied()).filter(|_| !goal.f1);
    // The pairs of a `rank` grow as the rows do, and those of a threshold grow faster. Only the whole tables can tell.
    let share = samples.iter().map(Table::rows).sum::<usize>() as f64 / rows.iter().sum::<u64>() as f64;
    let mut budget = most.map(|most| most as f64 * share);
    let mut pairs = 0;
    for attempt in 0..ATTEMPTS {
        let goal =
            Goal { max_pairs: budget.map(|budget| budget.max(1.0) as u64).or(goal.max_pairs), ..*goal };
        let on_samples = || {
            Learnt::new(samples[0].clone(), samples.get(1).cloned(), truth.and(Some(&shown)), &goal, options)
        };
        let mut learnt = tables.wait_for(&on_samples)?;
        let (found, run_notes);
        (pairs, found, run_notes) = tables.run(&learnt.to_rule_file(), held_out)?;
        let Some(most) = most.filter(|&most| pairs > most) else {
            // A note that names a row of a sample is given again, with its id, by the run on the whole tables.
            notes.extend(learnt.notes.drain(..).filter(|note| !note.contains(", row ")).chain(run_notes));
            return Ok(learnt.restated(pairs, found, held_out.len(), notes));
        };
        budget = Some(learnt.pairs as f64 * most as f64 / pairs as f64 * 0.9 / 2_f64.powi(attempt));
    }
    Err(Error::failure(format!(
        "the strictest rules for the sample give {} pairs on the whole tables; raise {MAX_PAIRS} or sample_rows=",
        crate::base::message::grouped(pairs)
    )))
}
