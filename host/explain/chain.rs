//! What a result does with two rows, beyond what the rules say of them: a label, or a chain of pairs.

use std::fmt;

use serde::Serialize;

use super::Explainer;
use crate::base::message::{printable, quoted};
use crate::base::option::CLUSTERS;
use crate::resolve::{Join, LABEL, Stack};
use crate::table::Ids;

/// Whether two rows share a cluster.
#[derive(Clone, Debug)]
pub enum Together {
    /// The job was too long to run for that alone.
    Unknown,
    Apart,
    /// The pairs that lead from one to the other. There are none if they were stored in one entity.
    Chain(Vec<Step>),
}

#[derive(Clone, Debug, Serialize)]
pub struct Step {
    from: Row,
    to: Row,
    /// The first rule that holds, or `label`.
    rule: String,
    score: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
struct Row {
    /// `left` or `right`, if there are two tables.
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<&'static str>,
    id: String,
}

/// The part of a pair's explanation that is about the result.
#[derive(Clone, Debug, Default, Serialize)]
pub struct InResult {
    /// Whether a person has labelled the pair a match.
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    same_cluster: Option<bool>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    chain: Vec<Step>,
    #[serde(skip)]
    was_not_run: bool,
}

impl Explainer<'_> {
    /// A join as a step between its two rows, which are counted through both tables.
    pub fn step(&self, ids: &[Ids], rows: [u32; 2], join: &Join) -> Step {
        let [from, to] = rows.map(|row| {
            let (side, row) = Stack::of(ids).place(row);
            Row {
                table: (ids.len() == 2).then_some(side.pick("left", "right")),
                id: side.of(ids).get(row).into(),
            }
        });
        Step {
            from,
            to,
            rule: join.rule.map_or(LABEL, |rule| self.rules.name(rule)).to_owned(),
            score: join.score,
        }
    }
}

impl InResult {
    /// Two rows that are a pair need no chain.
    pub fn new(label: Option<bool>, together: Option<Together>, is_pair: bool) -> Self {
        let mut result = Self { label, ..Self::default() };
        match together {
            None => {}
            Some(Together::Unknown) => result.was_not_run = true,
            Some(Together::Apart) => result.same_cluster = Some(false),
            Some(Together::Chain(steps)) => {
                result.same_cluster = Some(true);
                result.chain = if is_pair { Vec::new() } else { steps };
            }
        }
        result
    }

    pub fn write(&self, f: &mut fmt::Formatter, is_pair: bool) -> fmt::Result {
        if let Some(is_match) = self.label {
            let label = if is_match { "a match" } else { "no match" };
            write!(f, "\n\nThey are labelled {label}, and the result obeys that.")?;
        }
        match (self.same_cluster, is_pair) {
            _ if self.was_not_run => write!(
                f,
                "\n\nTo run the job and see whether a chain of pairs puts them in one cluster, pass {CLUSTERS}."
            )?,
            (Some(false), true) if self.label.is_none() => write!(
                f,
                "\n\nThey are in different clusters, because better pairs came first and a constraint then kept them apart."
            )?,
            (Some(true), false) if self.chain.is_empty() => {
                write!(f, "\n\nThey share a cluster, through rows that were stored in one entity.")?
            }
            (Some(true), false) => write!(f, "\n\nThey share a cluster, through this chain of pairs:")?,
            _ => {}
        }
        for Step { from, to, rule, score } in &self.chain {
            let cause =
                if rule == LABEL { "a label".to_owned() } else { format!("rule {}", printable(rule)) };
            write!(f, "\n  {from} and {to}: {cause}")?;
            score.iter().try_for_each(|score| write!(f, ", score {}", (score * 1e6).round() / 1e6))?;
        }
        Ok(())
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.table.iter().try_for_each(|table| write!(f, "{table} "))?;
        f.write_str(&quoted(&self.id))
    }
}
