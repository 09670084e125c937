//! Turns a run's pairs into the records of a result: pairs in order, one-to-one matches, or the members of clusters. This
//! stage knows nothing of rules or of formats.
//!
//! Its rows are the tables' own. In a cluster they are counted through both tables, with the left one first.

mod clusters;
mod constraints;
mod entities;
mod listing;
mod members;
mod names;
mod optimal;
mod paired;
mod partners;
mod previous;
mod roster;
mod sort;
mod supply;
mod survivors;
mod verdicts;

use std::sync::Arc;

pub use constraints::Constraint;
pub use entities::Entities;
pub use listing::{Listing, Unmatched};
pub use members::{Clustering, Joiner, Joining, swallowing};
pub use names::Names;
pub use partners::{Assignment, Contest, Partners, Ties};
pub use previous::Previous;
pub use roster::Roster;
pub use supply::{Join, Supply};
pub use survivors::{Cells, Preference};
pub use verdicts::{Verdicts, path};

use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::table::Ids;
use crate::values::cell::Nulls;

/// Stands for no row, no value and no cluster. It sorts after every other.
pub const NONE: u32 = u32::MAX;

/// Stands for the rule of a pair that a person has labelled.
pub const LABEL: &str = "label";

/// Gives a row's name, for a message.
pub type Namer<'a> = &'a (dyn Fn(u32) -> String + Sync);

/// A [`Resolution`](crate::Resolution) in terms of rows.
#[derive(Default)]
pub struct Resolver {
    pub verdicts: Verdicts,
    pub constraints: Arc<[Constraint]>,
    pub preference: Arc<Preference>,
    /// What counts as a blank, if a survivor's blanks are filled.
    pub fills: Option<Nulls>,
    pub previous: Option<Previous>,
    pub ties: Ties,
    pub assignment: Assignment,
}

/// Counts rows through both tables.
#[derive(Clone, Copy)]
pub struct Stack {
    /// The number of each side's first row.
    offsets: [u32; 2],
    first_right: u32,
    pub all: usize,
}

/// A row of each table, or one row that is in no pair.
#[derive(Clone, Copy, Debug)]
pub enum Link {
    Pair(Pair),
    Unmatched(Side, u32),
}

/// A row in its cluster.
#[derive(Clone, Copy, Debug, Default)]
pub struct Member {
    /// The cluster's id, or else the number of its id among [`Names`].
    pub cluster: u32,
    pub row: u32,
}

/// Consecutive records of a result. A result has only one kind.
#[derive(Clone, Copy)]
pub enum Records<'a> {
    Pairs(&'a [Pair]),
    Links(&'a [Link]),
    Members(&'a [Member]),
}

/// One of [`Records`].
#[derive(Clone, Copy)]
pub enum Record {
    Link(Link),
    Member(Member),
}

/// Takes a result's records, from any thread.
pub type Consumer<'a> = &'a (dyn Fn(Records) -> Result<()> + Sync);

impl Link {
    pub fn row(self, side: Side) -> Option<u32> {
        match self {
            Self::Pair(pair) => Some(pair.row(side)),
            Self::Unmatched(own, row) => (own == side).then_some(row),
        }
    }
}

impl Records<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Pairs(pairs) => pairs.len(),
            Self::Links(links) => links.len(),
            Self::Members(members) => members.len(),
        }
    }

    pub fn iter(self) -> impl Iterator<Item = Record> {
        (0..self.len()).map(move |at| match self {
            Self::Pairs(pairs) => Record::Link(Link::Pair(pairs[at])),
            Self::Links(links) => Record::Link(links[at]),
            Self::Members(members) => Record::Member(members[at]),
        })
    }

    /// The records, up to `size` at a time.
    pub fn batches(self, size: usize) -> impl ExactSizeIterator<Item = Self> {
        crate::base::parallel::ranges(self.len(), size).map(move |range| match self {
            Self::Pairs(pairs) => Self::Pairs(&pairs[range]),
            Self::Links(links) => Self::Links(&links[range]),
            Self::Members(members) => Self::Members(&members[range]),
        })
    }
}

impl Resolver {
    pub fn partners(&self, has_one: [bool; 2]) -> Partners {
        Partners { has_one, ties: self.ties, assignment: self.assignment }
    }
}

impl Stack {
    /// Takes the rows of each table.
    pub fn new(rows: &[usize]) -> Self {
        let all = rows.iter().sum::<usize>();
        Self { offsets: [0, (all - Side::Right.of(rows)) as u32], first_right: rows[0] as u32, all }
    }

    /// For the tables that have these ids.
    pub fn of(ids: &[Ids]) -> Self {
        Self::new(&Vec::from_iter(ids.iter().map(|ids| ids.rows)))
    }

    pub fn row(self, side: Side, own: u32) -> u32 {
        self.offsets[side] + own
    }

    pub fn rows(self, pair: Pair) -> [u32; 2] {
        Side::BOTH.map(|side| self.row(side, pair.row(side)))
    }

    /// A row's table, and its number there.
    #[inline]
    pub fn place(self, row: u32) -> (Side, u32) {
        row.checked_sub(self.first_right).map_or((Side::Left, row), |own| (Side::Right, own))
    }
}
