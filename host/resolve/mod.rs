//! Turns a run's pairs into the records of a result: pairs in order, one-to-one matches, or the members of clusters. This
//! stage knows nothing of rules or of formats.
//!
//! Its rows are the tables' own. In a cluster they are counted through both tables, with the left one first.

mod clusters;
mod entities;
mod listing;
mod members;
mod paired;
mod sort;
mod verdicts;

pub use entities::Entities;
pub use listing::{Listing, Unmatched};
pub use members::{Clustering, Joiner, Joining, swallowing};
pub use verdicts::Verdicts;

use crate::base::error::Result;
use crate::base::ids::{Pair, Side};

/// A row of each table, or one row that is in no pair.
#[derive(Clone, Copy, Debug)]
pub enum Link {
    Pair(Pair),
    Unmatched(Side, u32),
}

/// A row in its cluster.
#[derive(Clone, Copy, Debug, Default)]
pub struct Member {
    /// The cluster's number from 1, or else its index among [`Entities`].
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

/// The number of each side's first row, given the rows of each table.
fn offsets(rows: &[usize]) -> [u32; 2] {
    [0, (rows.iter().sum::<usize>() - Side::Right.of(rows)) as u32]
}
