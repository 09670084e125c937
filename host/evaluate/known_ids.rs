//! Finds the row that has an id.

use std::borrow::Cow;

use foldhash::HashMap;

use crate::base::ids::{Pair, Side};
use crate::base::parallel;
use crate::table::{IdCells, Ids};

/// The ids of each of a job's tables.
pub struct KnownIds<'a>(Vec<Rows<'a>>);

enum Rows<'a> {
    /// Ids that go up by one need no map.
    Counted(std::ops::Range<i64>),
    Mapped(HashMap<Cow<'a, str>, u32>),
}

impl<'a> KnownIds<'a> {
    pub fn new(ids: &'a [Ids]) -> Self {
        Self(parallel::map(ids, |ids| match ids.cells {
            IdCells::Counter(first) => Rows::Counted(first..first + ids.rows as i64),
            _ => Rows::Mapped((0..ids.rows as u32).map(|row| (ids.get(row), row)).collect()),
        }))
    }

    pub fn tables(&self) -> usize {
        self.0.len()
    }

    pub fn row(&self, side: Side, id: &str) -> Option<u32> {
        spellings(id).find_map(|id| match side.of(&self.0) {
            Rows::Mapped(rows) => rows.get(id).copied(),
            Rows::Counted(ids) => {
                let is_plain = id == "0" || !id.starts_with(['0', '+', '-']);
                id.parse()
                    .ok()
                    .filter(|id| is_plain && ids.contains(id))
                    .map(|id: i64| (id - ids.start) as u32)
            }
        })
    }

    pub(super) fn pair(&self, left: &str, right: &str) -> Option<Pair> {
        Some(Pair { left: self.row(Side::Left, left)?, right: self.row(Side::Right, right)? })
    }
}

/// The ids that a cell may stand for, the likeliest first. A data frame may have made the id `7` a float.
pub(super) fn spellings(cell: &str) -> impl Iterator<Item = &str> {
    [cell].into_iter().chain(std::iter::once_with(|| cell.trim())).chain(cell.strip_suffix(".0"))
}
