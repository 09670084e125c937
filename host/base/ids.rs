//! The ids of rows, values, rules and predicates. Devices use them too, so the kernels' crate defines them.

pub use hyperblocker_kernels::ids::{PredicateId, RowId, RowPair, RuleId, Side, ValueId};

/// Two rows, numbered from 0. For one table, `left` is the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pair {
    /// A row of the left table.
    pub left: u32,
    /// A row of the right table.
    pub right: u32,
}

impl Pair {
    pub(crate) fn row(self, side: Side) -> u32 {
        side.pick(self.left, self.right)
    }

    /// With the earlier row first, as a pair within one table is written.
    pub(crate) fn ordered(self) -> Self {
        Self { left: self.left.min(self.right), right: self.left.max(self.right) }
    }
}
