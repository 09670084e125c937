//! What learning gives, as a rule file, as text and as JSON.

use std::fmt;

use serde::Serialize;

use super::Settled;
use crate::base::ids::{Pair, RowPair};
use crate::base::message::{grouped, json, printable};
use crate::model::Decision;
use crate::rules::Rules;

/// Rules that were learnt, and how well they do. It prints as a report.
#[derive(Clone, Debug, Serialize)]
pub struct Learnt {
    /// The rules.
    #[serde(serialize_with = "as_text")]
    pub rules: Rules,
    /// The pairs that they give, counted exactly.
    pub pairs: u64,
    /// Their recall on the matches that were held out, if there were enough to hold any out.
    pub recall: Option<f64>,
    /// Its 95% confidence interval.
    pub(super) recall_interval: Option<[f64; 2]>,
    /// Whether the rules owe nothing to the matches.
    pub(super) is_unguided: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) verdicts: Option<Verdicts>,
    pub(super) held_out: usize,
    pub(super) trained_on: usize,
    pub(crate) curve: Vec<Point>,
    /// What a user should know, such as a goal that was not reached.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// How rules that decide matches do.
#[derive(Clone, Debug, Serialize)]
pub struct Verdicts {
    non_matches: usize,
    /// The labels that the rules agree with.
    agreed: usize,
    /// By the model, if it can tell. It takes the matches that it misses to be as many as its wrong ones.
    expected_f1: Option<f64>,
}

pub fn distinct(mut notes: Vec<String>) -> Vec<String> {
    let mut seen = std::collections::HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    notes
}

/// The rules that the search took at one price per pair.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub estimated_pairs: u64,
    pub rules: usize,
    pub recall: Option<f64>,
}

fn as_text<S: serde::Serializer>(rules: &Rules, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(rules)
}

/// The 95% interval for a share that was seen in `trials` trials (Wilson 1927).
pub fn wilson_interval(share: f64, trials: usize) -> [f64; 2] {
    let spread = 1.96_f64.powi(2) / trials as f64;
    let reach = (spread * (share * (1.0 - share) + spread / 4.0)).sqrt();
    [-reach, reach].map(|reach| ((share + spread / 2.0 + reach) / (1.0 + spread)).clamp(0.0, 1.0))
}

impl Learnt {
    /// Rules that owe nothing to any matches.
    pub(super) fn unguided(rules: Rules, pairs: u64, notes: Vec<String>) -> Self {
        Self {
            rules,
            pairs,
            recall: None,
            recall_interval: None,
            is_unguided: true,
            verdicts: None,
            held_out: 0,
            trained_on: 0,
            curve: Vec::new(),
            notes: distinct(notes),
        }
    }

    pub(super) fn deciding(settled: Settled, labels: &[(Pair, bool)], notes: Vec<String>) -> Self {
        let expected_f1 = settled.precision().filter(|_| settled.doubt.is_none());
        let Decision { rules, blocker, edges, .. } = settled.decision;
        let encoded = &blocker.engine.encoded;
        let key = |pair: RowPair| if encoded.one_table { pair.ordered() } else { pair };
        let found = foldhash::HashSet::from_iter(edges.iter().map(|edge| key(edge.pair())));
        let agreed = labels
            .iter()
            .filter(|&&(pair, label)| found.contains(&key(encoded.encoded_pair(pair))) == label)
            .count();
        let trained_on = labels.iter().filter(|label| label.1).count();
        Self {
            is_unguided: labels.is_empty(),
            verdicts: Some(Verdicts { non_matches: labels.len() - trained_on, agreed, expected_f1 }),
            trained_on,
            ..Self::unguided(rules, edges.iter().map(|edge| encoded.pair_weight(edge.pair())).sum(), notes)
        }
    }

    /// For rules that were learnt from a sample, the report with the figures of a run on the whole tables. The curve is
    /// left out, since its pairs are the sample's.
    pub(crate) fn restated(self, pairs: u64, found: usize, held_out: usize, notes: Vec<String>) -> Self {
        let recall = (held_out > 0).then(|| found as f64 / held_out as f64);
        let recall_interval = recall.map(|recall| wilson_interval(recall, held_out));
        Self { pairs, recall, recall_interval, held_out, curve: Vec::new(), notes: distinct(notes), ..self }
    }

    /// The rules, under a comment that says how they did.
    #[doc = example!(
        "let learnt = Learnt::new(people, None, None, &Goal::default(), &options)?;",
        "let rules = Rules::parse(&learnt.to_rule_file())?;",
    )]
    pub fn to_rule_file(&self) -> String {
        let text = self.rules.to_string();
        if text.starts_with(Rules::DECIDING) {
            return format!("# {}\n{text}", self.summary());
        }
        if text.lines().any(|line| line.starts_with("let ")) {
            return format!("# {}\n{}\n{text}", self.summary(), Rules::CANDIDATES_ONLY);
        }
        let purpose = if self.verdicts.is_some() { Rules::DECIDING } else { Rules::CANDIDATES_ONLY };
        self.rules
            .list
            .iter()
            .fold(format!("# {}\n{}\n", self.summary(), purpose), |file, rule| file + &format!("{rule:#}\n"))
    }

    /// All that the report shows, for programs.
    #[doc = example!(
        "let learnt = Learnt::new(people, None, None, &Goal::default(), &options)?;",
        r#"println!("{}", learnt.to_json());"#,
    )]
    pub fn to_json(&self) -> String {
        json(self)
    }

    pub(crate) fn summary(&self) -> String {
        let (pairs, [trained_on, held_out]) =
            (grouped(self.pairs), [self.trained_on, self.held_out].map(|count| grouped(count as u64)));
        if let Some(Verdicts { non_matches, agreed, expected_f1 }) = &self.verdicts {
            let f1 = expected_f1.map_or(String::new(), |f1| {
                format!(" Their F1 is estimated at {f1:.2}; the true figure may be lower.")
            });
            if self.is_unguided {
                return format!("Learnt from the tables alone: {pairs} pairs.{f1}");
            }
            return format!(
                "Learnt from {trained_on} matches and {non_matches} non-matches: {pairs} pairs. The rules agree with {agreed} of the {} labels.{f1}",
                self.trained_on + non_matches,
            );
        }
        let source = match (self.trained_on, self.is_unguided) {
            (0, _) => return format!("Starting rules, made without known matches: {pairs} pairs."),
            (_, true) => format!("Starting rules, since {trained_on} matches are too few to improve on them"),
            (_, false) => format!("Learnt from {trained_on} matches"),
        };
        match self.recall.zip(self.recall_interval) {
            Some((recall, [low, high])) => {
                let [recall, low, high] = [recall, low, high].map(|share| 100.0 * share);
                format!(
                    "{source}: {pairs} pairs, and {recall:.2}% recall (95% interval {low:.1}% to {high:.1}%) on {held_out} matches that were held out."
                )
            }
            None if self.is_unguided => format!("{source}: {pairs} pairs."),
            None => format!("{source}, too few to hold any out: {pairs} pairs."),
        }
    }
}

impl fmt::Display for Learnt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.rules.to_string().lines().try_for_each(|line| writeln!(f, "{}", printable(line)))?;
        write!(f, "\n{}", self.summary())?;
        if self.recall.is_some() && !self.curve.is_empty() {
            write!(f, "\n\n{:>15}  {:>15}  rules", "estimated pairs", "held-out recall")?;
        }
        for (point, recall) in self.curve.iter().filter_map(|point| Some((point, point.recall?))) {
            write!(
                f,
                "\n{:>15}  {:>14.2}%  {:>5}",
                grouped(point.estimated_pairs),
                100.0 * recall,
                point.rules
            )?;
        }
        Ok(())
    }
}
