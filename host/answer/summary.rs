//! What an answer says of itself: what it compared, what it found, how sure it is, and what to do next.

use std::fmt;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::Found;
use crate::base::message::{counted, grouped, listed, printable};
use crate::base::option::{ASK, CLUSTERS, COLUMNS, LABELS, ON, PROBABILITY, REPORT, SAVE_RULES};
use crate::learn::Settled;
use crate::model::Doubt;
use crate::resolve::{Contest, swallowing};
use crate::table::Table;

/// Matches are next to none if they are under this share of the rows.
const NEXT_TO_NONE: f64 = 0.005;

/// Printed, it also says what to do next.
#[derive(Serialize)]
pub struct Summary {
    compared: Vec<String>,
    /// For each table.
    rows: Vec<u64>,
    /// The answers that were obeyed.
    labels: usize,
    #[serde(flatten)]
    counts: Counts,
    /// The pairs that were not joined because of a constraint or a label, if there are any of those.
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped_joins: Option<u64>,
    #[serde(flatten)]
    contest: Option<Contest>,
    /// About the contest.
    #[serde(skip)]
    remarks: Vec<String>,
    /// The share of the matches that are expected to be right, if it can tell.
    expected_precision: Option<f64>,
    #[serde(skip)]
    doubt: Option<Doubt>,
    #[serde(skip)]
    is_learnt: bool,
}

/// What a summary says of the rules.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Basis {
    compared: Vec<String>,
    expected_precision: Option<f64>,
    doubt: Option<Doubt>,
    is_learnt: bool,
}

/// What a summary says of the result.
#[derive(Deserialize)]
pub struct Figures {
    rows: Vec<u64>,
    labels: usize,
    #[serde(flatten)]
    counts: Counts,
    skipped_joins: Option<u64>,
}

impl Basis {
    pub(super) fn new(settled: &Settled) -> Self {
        let Settled { compared, doubt, is_learnt, .. } = settled;
        let expected_precision =
            settled.precision().filter(|_| doubt.is_none()).map(|share| (share * 100.0).round() / 100.0);
        Self { compared: compared.clone(), expected_precision, doubt: *doubt, is_learnt: *is_learnt }
    }
}

#[derive(Serialize, Deserialize, Clone, Copy)]
#[serde(untagged)]
enum Counts {
    Clusters { entities: u64, duplicates: u64, largest_cluster: u64 },
    Links { links: u64, left_rows_linked: u64, right_rows_linked: u64 },
}

impl Figures {
    pub(super) fn new(tables: &[Table], found: &Found, labels: usize) -> Self {
        let rows = Vec::from_iter(tables.iter().map(|table| table.rows() as u64));
        let counts = match found {
            Found::Clusters(clustering) => {
                let entities = clustering.cluster_sizes().count() as u64;
                Counts::Clusters {
                    entities,
                    duplicates: rows[0] - entities,
                    largest_cluster: clustering.cluster_sizes().max().unwrap_or(0),
                }
            }
            Found::Links(links, _) => Counts::Links {
                links: links.len() as u64,
                left_rows_linked: links.chunk_by(|a, b| a.left == b.left).count() as u64,
                right_rows_linked: HashSet::from_iter(links.iter().map(|link| link.right)).len() as u64,
            },
        };
        let skipped_joins = if let Found::Clusters(clustering) = found { clustering.skipped } else { None };
        Self { rows, labels, counts, skipped_joins }
    }
}

impl Summary {
    /// The `remarks` are about the `contest`.
    pub fn new(basis: Basis, figures: Figures, contest: Option<Contest>, remarks: Vec<String>) -> Self {
        let Basis { compared, expected_precision, doubt, is_learnt } = basis;
        let Figures { rows, labels, counts, skipped_joins } = figures;
        Self {
            compared,
            rows,
            labels,
            counts,
            skipped_joins,
            contest,
            remarks,
            expected_precision,
            doubt,
            is_learnt,
        }
    }

    /// The lines that say what was compared and found, and how sure that is.
    pub fn findings(&self) -> Vec<String> {
        let compared = match (&self.compared[..], self.labels) {
            ([], _) if self.is_learnt => "Compared nothing, since no column tells the rows apart.".to_owned(),
            ([], _) => "Compared the columns that the rules read.".to_owned(),
            (fields, 0) => format!("Compared {}.", listed(fields.iter().map(String::as_str))),
            (fields, labels) => format!(
                "Compared {}, and obeyed {}.",
                listed(fields.iter().map(String::as_str)),
                counted(labels as u64, "answer")
            ),
        };
        let skipped = self.skipped_joins.filter(|&skipped| skipped > 0).map(|skipped| {
            format!("Skipped {} that would break a constraint or a label.", counted(skipped, "join"))
        });
        let remarks = self.remarks.iter().map(|remark| format!("{remark}."));
        [compared, self.what_it_found()]
            .into_iter()
            .chain(skipped)
            .chain(remarks)
            .chain(self.how_sure())
            .collect()
    }

    /// A warning, if one cluster has swallowed much of the table.
    pub fn warning(&self) -> Option<String> {
        let Counts::Clusters { largest_cluster, .. } = self.counts else { return None };
        swallowing(largest_cluster, self.rows[0]).map(|fact| format!("{fact}; if they are not one entity, raise {PROBABILITY}, or name the columns that matter with {ON}"))
    }

    fn found(&self) -> u64 {
        match self.counts {
            Counts::Clusters { duplicates, .. } => duplicates,
            Counts::Links { links, .. } => links,
        }
    }

    fn what_it_found(&self) -> String {
        let fewest = self.rows.iter().min().copied().unwrap_or(0);
        let is_next_to_none = (self.found() as f64) < NEXT_TO_NONE * fewest as f64;
        match self.counts {
            Counts::Clusters { duplicates: 0, .. } => {
                format!("Found no duplicates among {}.", counted(self.rows[0], "row"))
            }
            Counts::Clusters { entities, duplicates, largest_cluster } => format!(
                "Found {} among {}, which leaves {}. The largest cluster has {largest_cluster} rows.{}",
                counted(duplicates, "duplicate"),
                counted(self.rows[0], "row"),
                grouped(entities),
                if is_next_to_none { " The table has next to no duplicates." } else { "" }
            ),
            Counts::Links { links: 0, .. } => {
                "Found no matches: the tables seem to have nothing in common.".to_owned()
            }
            Counts::Links { links, left_rows_linked, right_rows_linked } => format!(
                "Found {}, for {} of the {} left rows and {} of the {} right rows.{}",
                counted(links, "link"),
                grouped(left_rows_linked),
                grouped(self.rows[0]),
                grouped(right_rows_linked),
                grouped(self.rows[1]),
                if is_next_to_none { " The tables have next to nothing in common." } else { "" }
            ),
        }
    }

    fn how_sure(&self) -> Option<String> {
        let reason = match self.doubt {
            _ if !self.is_learnt => return None,
            Some(Doubt::Untrained) => "there was too little to learn from, so it used cautious defaults",
            _ if self.found() == 0 => return None,
            Some(Doubt::NoGap) => "many other pairs are nearly as alike",
            Some(Doubt::OnlyNames) => {
                "most rows repeat a name and differ elsewhere, so it went by the name alone"
            }
            Some(Doubt::Few) => "so few rows match that they may only be alike",
            None => {
                let percent = (100.0 * self.expected_precision?).min(99.0);
                return Some(format!("Expected precision: about {percent:.0}% of the matches are right."));
            }
        };
        Some(format!(
            "It cannot tell its precision: {reason}. Answering some questions would help: pass {ASK} with {LABELS}."
        ))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let dropped = matches!(self.counts, Counts::Clusters { duplicates: 1.., .. }).then(|| {
            format!(
                "To see the dropped rows beside the kept ones, pass {CLUSTERS} and {}.",
                COLUMNS.text("*")
            )
        });
        let next = (self.is_learnt && !self.compared.is_empty()).then(|| {
            format!(
                "To check the doubtful matches, see {REPORT}. To be stricter or looser, pass {PROBABILITY}. To read or edit the rule, see {SAVE_RULES}."
            )
        });
        let lines = self.findings().into_iter().chain(dropped).chain(next);
        f.write_str(&Vec::from_iter(lines.map(|line| printable(&line))).join("\n"))
    }
}
