//! Scores a job's pairs against known matches.

mod known_ids;
mod result;
mod truth;
mod truth_clusters;

use std::fmt;
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
pub use known_ids::KnownIds;
use serde::Serialize;
pub use truth::Truth;
pub use truth_clusters::{Members, names_clusters};

use crate::base::error::Result;
use crate::base::ids::{Pair, RowPair};
use crate::base::message::{grouped, json};
use crate::base::parallel::lock;
use crate::engine::Run;
use crate::exec::{Emit, Inspector};
use crate::rules::Rules;

/// How well rules find the known matches. It prints as text.
#[derive(Clone, Debug, Serialize)]
pub struct Evaluation {
    /// The pairs that the rules give, or that the result has.
    pub pairs: u64,
    /// The distinct known matches.
    pub matches: u64,
    /// The known matches among the pairs.
    pub found: u64,
    /// `found / matches`
    pub recall: f64,
    /// `found / pairs`, or 0 with no pairs.
    pub precision: f64,
    /// The harmonic mean of recall and precision.
    pub f1: f64,
    /// The candidate set size ratio: pairs over possible pairs.
    pub cssr: f64,
    pub(crate) rules: Vec<RuleScore>,
    /// Whether the totals are those of a result, and not of the rules' own pairs.
    #[serde(skip)]
    is_of_result: bool,
    /// The known matches that are not among the pairs, in order.
    #[serde(skip)]
    pub missed: Vec<Pair>,
    /// What a user should know about the matches, such as ids that no table has.
    #[serde(skip)]
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct RuleScore {
    pub name: String,
    pub pairs: u64,
    pub found: u64,
    recall: f64,
    /// The matches that no other rule finds.
    pub found_alone: u64,
    /// The pairs and the matches that no earlier rule has.
    #[serde(skip)]
    pub first_pairs: u64,
    #[serde(skip)]
    pub first_found: u64,
}

impl Evaluation {
    /// Scores a run's pairs against `matches`, and passes them on to `observe`. `notes` are those about the matches.
    pub(crate) fn of_run(
        run: &Run,
        rules: &Rules,
        matches: &[Pair],
        notes: Vec<String>,
        observe: Emit,
    ) -> Result<Self> {
        let encoded = run.prepared.encoded;
        let as_encoded = |&pair: &Pair| match encoded.encoded_pair(pair) {
            pair if encoded.one_table => pair.ordered(),
            pair => pair,
        };
        let mut wanted = HashMap::<RowPair, u64>::default();
        matches.iter().for_each(|pair| *wanted.entry(as_encoded(pair)).or_default() += 1);
        let state = Mutex::new((RuleScore::blank(rules), Vec::new()));
        let outcome = run.encoded_pairs(&|pairs| {
            let mut inspector = Inspector::new(run.prepared);
            let mut scores = RuleScore::blank(rules);
            let mut seen = Vec::new();
            for &pair in pairs {
                let holding = Vec::from_iter(inspector.rules(pair).map(|rule| rule.index()));
                let found = wanted.get(&pair).copied().unwrap_or(0);
                seen.extend((found > 0).then_some(pair));
                RuleScore::add(&mut scores, &holding, encoded.pair_weight(pair), found);
            }
            observe(pairs)?;
            let (totals, all_seen) = &mut *lock(&state);
            all_seen.append(&mut seen);
            for (total, score) in totals.iter_mut().zip(scores) {
                total.pairs += score.pairs;
                total.found += score.found;
                total.first_pairs += score.first_pairs;
                total.first_found += score.first_found;
                total.found_alone += score.found_alone;
            }
            Ok(())
        })?;
        let (scores, mut seen) = state.into_inner().unwrap_or_else(PoisonError::into_inner);
        seen.sort_unstable();
        let missed = Vec::from_iter(
            matches.iter().filter(|pair| seen.binary_search(&as_encoded(pair)).is_err()).copied(),
        );
        let counts = [outcome.pairs, (matches.len() - missed.len()) as u64, matches.len() as u64];
        let rows = Vec::from_iter(encoded.table_rows.iter().map(|&rows| rows as u64));
        Ok(Self { missed, notes: [notes, outcome.tally.notes].concat(), ..Self::new(scores, counts, &rows) })
    }
}

impl RuleScore {
    fn blank(rules: &Rules) -> Vec<Self> {
        rules.names().map(|name| Self { name: name.to_owned(), ..Self::default() }).collect()
    }

    /// Adds pairs for which exactly the rules in `holding` hold. `found` of them are known matches.
    fn add(scores: &mut [Self], holding: &[usize], pairs: u64, found: u64) {
        for &rule in holding {
            let score = &mut scores[rule];
            score.pairs += pairs;
            score.found += found;
            if rule == holding[0] {
                score.first_pairs += pairs;
                score.first_found += found;
            }
            score.found_alone += if holding.len() == 1 { found } else { 0 };
        }
    }
}

impl Evaluation {
    /// `rows` has the row count of each table.
    fn new(mut rules: Vec<RuleScore>, [pairs, found, matches]: [u64; 3], rows: &[u64]) -> Self {
        let ratio = |part: u64, whole: u64| if whole == 0 { 0.0 } else { part as f64 / whole as f64 };
        rules.iter_mut().for_each(|rule| rule.recall = ratio(rule.found, matches));
        let possible = match *rows {
            [left, right] => left as f64 * right as f64,
            _ => rows[0] as f64 * rows[0].saturating_sub(1) as f64 / 2.0,
        };
        let recall = ratio(found, matches);
        let precision = ratio(found, pairs);
        let f1 = ratio(2 * found, pairs + matches);
        let cssr = pairs as f64 / possible.max(1.0);
        let missed = Vec::new();
        let notes = Vec::new();
        Self { pairs, matches, found, recall, precision, f1, cssr, rules, is_of_result: false, missed, notes }
    }

    /// Scores a job that ran on a cluster. Each of `tallies` is a set of rules, the number of pairs for which exactly those
    /// rules hold, and the number of known matches among those pairs.
    #[doc(hidden)]
    pub fn of_tallies(rules: &Rules, tallies: &[(Vec<usize>, u64, u64)], matches: u64, rows: &[u64]) -> Self {
        let mut scores = RuleScore::blank(rules);
        tallies
            .iter()
            .for_each(|(holding, pairs, found)| RuleScore::add(&mut scores, holding, *pairs, *found));
        let (pairs, found) = tallies.iter().fold((0, 0), |sums, tally| (sums.0 + tally.1, sums.1 + tally.2));
        Self::new(scores, [pairs, found, matches], rows)
    }

    /// The same report, as JSON.
    #[doc = example!(r#"println!("{}", blocker.evaluate(&truth)?.to_json());"#)]
    pub fn to_json(&self) -> String {
        json(self)
    }
}

impl fmt::Display for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "pairs      {}", grouped(self.pairs))?;
        writeln!(
            f,
            "recall     {:.2}% ({} of {} matches)",
            100.0 * self.recall,
            grouped(self.found),
            grouped(self.matches)
        )?;
        writeln!(
            f,
            "precision  {:.2}%\nF1         {:.4}\nCSSR       {:.2e}",
            100.0 * self.precision,
            self.f1,
            self.cssr
        )?;
        if self.is_of_result {
            writeln!(
                f,
                "\nThe figures above are for the result. Those below are for each rule's own pairs."
            )?;
        }
        let width = self.rules.iter().map(|rule| rule.name.chars().count()).max().unwrap_or(0).max(4);
        write!(f, "\n{:width$}  {:>15}  {:>7}  {:>11}", "rule", "pairs", "recall", "found alone")?;
        for rule in &self.rules {
            let (pairs, alone) = (grouped(rule.pairs), grouped(rule.found_alone));
            write!(f, "\n{:width$}  {pairs:>15}  {:>6.2}%  {alone:>11}", rule.name, 100.0 * rule.recall)?;
        }
        Ok(())
    }
}
