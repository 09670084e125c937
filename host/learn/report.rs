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

impl Learnt {
    /// The rules, under a comment that says how they did.
    pub fn to_rule_file(&self) -> String {
        self.rules
            .list
            .iter()
            .fold(format!("# {}\n", self.summary()), |file, rule| file + &format!("{rule:#}\n"))
    }

    /// All that the report shows, for programs.
    pub fn to_json(&self) -> String {
        json(self)
    }

    fn summary(&self) -> String {
        let (pairs, [trained_on, held_out]) =
            (grouped(self.pairs), [self.trained_on, self.held_out].map(|count| grouped(count as u64)));
        match self.recall {
            Some(recall) => format!(
                "Learnt from {trained_on} matches: {pairs} pairs, and {:.2}% recall on {held_out} matches that were held out.",
                100.0 * recall
            ),
            None if self.trained_on > 0 => {
                format!("Learnt from {trained_on} matches, too few to hold any out: {pairs} pairs.")
            }
            None => format!("Starting rules, made without known matches: {pairs} pairs."),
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
