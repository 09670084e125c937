//! Learns rules: picks [`columns`] and [`features`], draws a [`sample`] of all pairs, runs the [`local_search`]
//! on it, and has the engine count what the result really gives.
//!
//! Invariant: nothing but the report sees the matches that are held out.

mod columns;
mod features;
mod fit;
mod local_search;
mod report;
mod sample;

use features::{Family, Feature};
use fit::Fitter;
pub use report::Learnt;
use report::Point;
use sample::Sampler;

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::message::grouped;
use crate::blocker::Blocker;
use crate::blocker::Options;
use crate::blocker::Truth;
use crate::encode::{Encoded, Reading};
use crate::rules::Rules;
use crate::table::{Ids, Table};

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
        let tables: Vec<Table> = [left].into_iter().chain(right).collect();
        if let Some(table) = tables.iter().find(|table| table.rows() < 3 - tables.len()) {
            return Err(Error::input(format!(
                "{}: there are no pairs to learn from; give a table with rows",
                table.name()
            )));
        }
        let rows = tables.iter().map(Table::rows).max().unwrap_or(0) as u64;
        let default = goal.recall.is_none().then_some(DEFAULT_PAIRS_PER_ROW * rows);
        let goal = Goal { max_pairs: goal.max_pairs.or(default), ..*goal };
        Ok(options.install(|| learn(&tables, truth, &goal, &Options { threads: None, ..options.clone() }))?.0)
    }
}

fn learn(tables: &[Table], truth: Option<&Truth>, goal: &Goal, options: &Options) -> Result<Learnt> {
    let (mut notes, stated) = (Vec::new(), Side::BOTH.map(|side| options.id_columns(side)));
    let ids = |(table, stated)| Ids::new(Ids::locate(table, stated, &mut notes)?);
    let ids = tables.iter().zip(stated).map(ids).collect::<Result<Vec<_>>>()?;
    let mut matches = truth.map(|truth| truth.rows(&ids, &mut notes)).transpose()?.unwrap_or_default();
    let expected_pairs =
        goal.max_pairs.map_or(10.0 * matches.len().max(tables[0].rows()) as f64, |pairs| pairs as f64);
    fastrand::Rng::with_seed(0).shuffle(&mut matches);
    let held_out =
        Some(matches.len() / HOLD_OUT).filter(|&count| count >= FEWEST_HELD_OUT).unwrap_or(0).min(MOST_SHOWN);
    matches.truncate(MOST_SHOWN + held_out);
    let (training, held_out) = matches.split_at(matches.len() - held_out);

    let (features, encoded) = encode(tables, &ids, training, options, &mut notes)?;
    let problem = Sampler { encoded: &encoded, features: &features, progress: &options.progress }
        .problem(&matches, expected_pairs)?;
    drop(encoded);
    let shown = if truth.is_some() { training.len() } else { problem.matches().min(MOST_SHOWN) };
    let mut fitter = Fitter::new(&problem, shown, goal);
    let rows = tables.iter().map(Table::rows).min().unwrap_or(1);
    let path = fitter.path(rows, &options.progress)?;
    let hopeless = || {
        Error::input(
            "no rule was found that tells alike rows from others; check the matches, or allow more pairs",
        )
    };
    let mut fit = fitter.best(&path, &options.progress)?.ok_or_else(hopeless)?;

    // The sample only estimates the pairs. So the rules are counted exactly, and the limit on the estimate
    // is scaled by its error, until they fit.
    let (limit, mut within) = (fitter.max_pairs, None::<Learnt>);
    for attempt in 0.. {
        let learnt = count(tables, &features, &fit.rules, held_out, options)?;
        let ratio = limit / learnt.pairs.max(1) as f64;
        let has_room = ratio > 1.03 && fit.pairs > 0.9 * fitter.max_pairs && attempt < 2;
        if ratio >= 1.0 {
            within = Some(learnt).into_iter().chain(within).max_by_key(|learnt| learnt.pairs);
        }
        if within.is_some() && !has_room && (ratio >= 1.0 || attempt >= 2) {
            break;
        }
        fitter.max_pairs = fit.pairs * ratio * 0.99_f64.powi(1 + attempt * attempt);
        let next = fitter.adjusted(fit.clone());
        if next.rules == fit.rules {
            break;
        }
        fit = next;
    }
    let mut learnt = within.ok_or_else(|| {
        Error::input(format!(
            "even the strictest rule found gives over {} pairs; raise --max-pairs",
            grouped(limit as u64)
        ))
    })?;
    if let Some(wanted) = goal.recall.filter(|&wanted| problem.recall(&fit.rules, 0..shown) < wanted) {
        notes.push(format!("no rules were found that reach a recall of {wanted}; these come closest"));
    }
    let point = |fit: &fit::Fit| Point {
        estimated_pairs: fit.pairs.round() as u64,
        rules: fit.rules.len(),
        recall: (!held_out.is_empty()).then(|| problem.recall(&fit.rules, shown..matches.len())),
    };
    learnt.curve = path.iter().map(point).collect();
    learnt.curve.sort_by_key(|point| point.estimated_pairs);
    learnt.curve.dedup_by_key(|point| point.estimated_pairs);
    notes.append(&mut learnt.notes);
    let mut seen = std::collections::HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    Ok(Learnt { notes, trained_on: training.len(), ..learnt })
}

/// The features, and the tables encoded under a rule for each.
fn encode(
    tables: &[Table],
    ids: &[Ids],
    matches: &[Pair],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<(Vec<Feature>, Encoded)> {
    let reading = Reading { group_duplicates: Some(false), ..options.reading() };
    let operands = columns::operands(tables, ids, matches, &reading)?;
    let encoded =
        |rules: &str| Encoded::new(&Rules::parse(rules)?, &mut tables.to_vec(), &reading, &mut Vec::new());
    let mut can_run = |predicate: &str| {
        let Err(error) = encoded(&format!("trial: {predicate}")) else { return true };
        notes.push(format!(
            "`{predicate}` is not tried, since {}",
            error.to_string().lines().next().unwrap_or_default()
        ));
        false
    };
    let features = features::features(&operands, tables.len() == 1, &mut can_run, !matches.is_empty());
    if features.is_empty() {
        return Err(Error::input("no columns hold alike values; check the tables and the matches"));
    }
    let rule = |(index, feature): (usize, &Feature)| {
        let feature = if let Family::Rank { of, .. } = feature.family { &features[of] } else { feature };
        format!("f{index}: {}\n", feature.predicate(0))
    };
    let encoded = encoded(&features.iter().enumerate().map(rule).collect::<String>())?;
    Ok((features, encoded))
}

/// Runs some rules, for their exact pairs and their recall on the matches that were held out.
fn count(
    tables: &[Table],
    features: &[Feature],
    rules: &[local_search::Clause],
    held_out: &[Pair],
    options: &Options,
) -> Result<Learnt> {
    let line = |(index, rule): (usize, &local_search::Clause)| {
        let mut rule = rule.clone();
        rule.sort_by_key(|&(feature, _)| (features[feature].family != Family::Equal, feature));
        let predicates: Vec<_> =
            rule.iter().map(|&(feature, level)| features[feature].predicate(level)).collect();
        format!("rule{}: {}\n", index + 1, predicates.join(" and "))
    };
    let rules = Rules::parse(&rules.iter().enumerate().map(line).collect::<String>())?;
    let blocker = Blocker::new(&rules, tables[0].clone(), tables.get(1).cloned(), options)?;
    let evaluation = blocker.evaluate_rows(held_out)?;
    Ok(Learnt {
        rules,
        pairs: evaluation.pairs,
        recall: (!held_out.is_empty()).then_some(evaluation.recall),
        held_out: held_out.len(),
        trained_on: 0,
        curve: Vec::new(),
        notes: blocker.notes().to_vec(),
    })
}
