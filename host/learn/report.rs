//! What learning gives, as a rule file, as text and as JSON.

use std::fmt;

use serde::Serialize;

use crate::base::message::{grouped, json, printable};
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
    pub(super) held_out: usize,
    pub(super) trained_on: usize,
    pub(super) curve: Vec<Point>,
    /// What a user should know, such as a goal that was not reached.
    #[serde(skip)]
    pub notes: Vec<String>,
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
    /// The rules, under a comment that says how they did.
    pub fn to_rule_file(&self) -> String {
        self.rules
            .list
            .iter()
            .fold(format!("# {}\n{}\n", self.summary(), Rules::CANDIDATES_ONLY), |file, rule| {
                file + &format!("{rule:#}\n")
            })
    }

    /// All that the report shows, for programs.
    pub fn to_json(&self) -> String {
        json(self)
    }

    fn summary(&self) -> String {
        let (pairs, [trained_on, held_out]) =
            (grouped(self.pairs), [self.trained_on, self.held_out].map(|count| grouped(count as u64)));
        let source = match (self.trained_on, self.is_unguided) {
            (0, _) => return format!("Starting rules, made without known matches: {pairs} pairs."),
            (_, true) => format!("Starting rules, since {trained_on} matches justify no others"),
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
        if self.recall.is_some() {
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
