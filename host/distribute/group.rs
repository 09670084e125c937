//! A group is one kind of work with one key. Rows are shuffled by that key, and each unit of them does the work.

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::key::{Key, Keys, Role};
use super::layout::Layout;
use super::podium::Cutoff;
use super::rows::{Field, Rows, words};
use super::terms::{Place, Term};
use crate::base::error::Result;
use crate::base::ids::Side;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Group {
    pub work: Work,
    pub key: Key,
    /// By table, what its rows carry.
    pub fields: Vec<Vec<Field>>,
    pub layout: Layout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    /// Rules with no `rank` or `best`, which the engine runs as they are. A pair that satisfies one of the `earlier`
    /// rules is left out, since another group gives it.
    Plain { earlier: Vec<usize>, own: Vec<usize> },
    /// Work on pairs in one direction: in one table, a row is sent once for each side.
    Directed(Goal, Source),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Goal {
    /// The podiums of a search. In one table, a row may compete for itself.
    Search { index: usize, excludes_self: bool },
    /// The pairs of a rule that has `rank` or `best`, less those of the `earlier` rules.
    Rule { index: usize, earlier: Vec<usize> },
}

/// Where the pairs that a goal is tested on come from. A place is that of a `rank` or `best` which the goal needs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Source {
    /// The engine finds them among the rows that share the group's key.
    Engine,
    /// They are each row with its listed neighbours. A row's key is its number, and those of its neighbours if it chooses.
    Neighbours(Place),
    /// As `Engine`, for the rows that have too many neighbours to list.
    Tied(Place),
}

impl Goal {
    /// What a pair must pass.
    pub fn conditions<'a>(&self, job: &'a Job) -> &'a [Term] {
        match *self {
            Self::Search { index, .. } => &job.terms.searches[index].among,
            Self::Rule { index, .. } => &job.terms.rules[index],
        }
    }
}

impl Work {
    pub fn both_ways(&self, job: &Job) -> bool {
        job.one_table() && matches!(self, Self::Plain { .. })
    }

    /// The sides that rows are sent for.
    pub fn sides(&self, job: &Job) -> &'static [Side] {
        if self.both_ways(job) { &[Side::Left] } else { &Side::BOTH }
    }

    pub fn roles<'a>(&self, job: &'a Job, tables: &'a [Rows]) -> Vec<Role<'a>> {
        self.sides(job)
            .iter()
            .map(|&side| Role::new(job, side.of(tables), side, self.both_ways(job)))
            .collect()
    }

    /// Whether a row may have several keys, and so must carry them for a unit to tell which pairs are its own.
    pub fn carries_keys(&self, key: &Key) -> bool {
        key.similarity.is_some() || matches!(self, Self::Directed(_, Source::Neighbours(_)))
    }

    pub fn keys(&self, job: &Job, key: &Key, role: &Role) -> Result<Keys> {
        let &Self::Directed(_, source @ (Source::Neighbours((rule, at)) | Source::Tied((rule, at)))) = self
        else {
            return key.of(role);
        };
        let lead = &job.terms.rules[rule][at];
        let search = lead.search.filter(|_| lead.probes() == role.side);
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
