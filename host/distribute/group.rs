//! A group is one kind of work with one key. Rows are shuffled by that key, and each subjob of them does the work.

use serde::{Deserialize, Serialize};

use super::job::{Job, probes};
use super::key::{Key, Keys, Role};
use super::layout::Layout;
use super::rows::{Cutoff, Field, Rows, words};
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::bind::Condition;

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub work: Work,
    pub key: Key,
    /// For each table, the fields that this group's rows must carry.
    pub fields: Vec<Vec<Field>>,
    pub layout: Layout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    /// Rules with no `rank` or `best`, which the engine runs as they are. A pair that satisfies one of the `earlier`
    /// rules is left out, since another group gives it.
    Plain { earlier: Vec<usize>, own: Vec<usize> },
    /// The pairs that are labelled a match. For each table, it has the ids of their rows in order.
    Labelled(Vec<Vec<String>>),
    /// Work on ordered pairs. In one table, a row is sent twice: once as `t` and once as `s`.
    Directed(Goal, Source),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Goal {
    /// The podiums of the search with this index.
    Search(usize),
    /// The pairs of a rule that has `rank` or `best`, less those of the `earlier` rules.
    Rule { index: usize, earlier: Vec<usize> },
}

/// Where the pairs that a goal is tested on come from. A lead is a `rank` or `best` that the goal needs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Source {
    /// The engine finds the pairs among the rows that share the group's key.
    Engine,
    /// Each probe with its listed neighbours. A probe's keys are their numbers, and a neighbour's key is its own number.
    Neighbours(Lead),
    /// As `Engine`, for the rows that have too many neighbours to list.
    Tied(Lead),
}

/// A search, and the side of the rows that it is for.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Lead {
    pub search: usize,
    pub probes: Side,
}

impl Lead {
    pub fn of(job: &Job, condition: &Condition) -> Option<Self> {
        job.search_of(condition).map(|search| Self { search, probes: probes(condition) })
    }
}

impl Goal {
    /// The conditions that a pair must pass.
    pub fn conditions(&self, job: &Job) -> Vec<Condition> {
        match *self {
            Self::Search(index) => job.search(index).among,
            Self::Rule { index, .. } => job.bound.rules[index].clone(),
        }
    }
}

impl Work {
    pub fn both_ways(&self, job: &Job) -> bool {
        job.one_table() && matches!(self, Self::Plain { .. } | Self::Labelled(_))
    }

    /// The sides (`t`, `s` or both) that rows are sent as.
    pub fn sides(&self, job: &Job) -> &'static [Side] {
        if self.both_ways(job) { &[Side::Left] } else { &Side::BOTH }
    }

    pub fn roles<'a>(&self, job: &'a Job, tables: &'a [Rows]) -> Vec<Role<'a>> {
        self.sides(job)
            .iter()
            .map(|&side| Role::new(job, side.of(tables), side, self.both_ways(job)))
            .collect()
    }

    /// Whether a row may have several keys, and so must carry them for a subjob to tell which pairs are its own.
    pub fn carries_keys(&self, key: &Key) -> bool {
        key.signed().is_some() || matches!(self, Self::Directed(_, Source::Neighbours(_)))
    }

    pub fn keys(&self, key: &Key, role: &Role) -> Result<Keys> {
        if let Self::Labelled(ids) = self {
            let is_labelled =
                |id: &[u8]| role.side.of(ids).binary_search_by(|known| known.as_bytes().cmp(id)).is_ok();
            return Ok((0..)
                .zip(role.rows.get(Field::Id).iter())
                .filter(|(_, id)| is_labelled(id))
                .map(|(row, _)| (row, 0))
                .collect());
        }
        let &Self::Directed(_, source @ (Source::Neighbours(lead) | Source::Tied(lead))) = self else {
            return key.of(role);
        };
        let search = (lead.probes == role.side).then_some(lead.search);
        if let Source::Neighbours(_) = source {
            let numbers = role.rows.get(search.map_or(Field::Number, Field::Neighbours));
            return Ok((0..)
                .zip(numbers.iter())
                .flat_map(|(row, blob)| words(blob).map(move |key| (row, key)))
                .collect());
        }
        let mut keys = key.of(role)?;
        if let Some(cutoffs) = search.map(|search| role.rows.get(Field::Cutoff(search))) {
            keys.retain(|&(row, _)| Cutoff::read(cutoffs.get(row as usize)).is_tied);
        }
        Ok(keys)
    }
}
