//! Newtypes for the numbers that identify things, so that one kind cannot be passed for another.
//! Each has the same bytes inside an archive as outside it.

use alloc::vec::Vec;
use core::ops::{Index, IndexMut, Not};

use rkyv::vec::ArchivedVec;

macro_rules! archived_as_itself {
    ($name:ident) => {
        // SAFETY: the type is integers with no padding, and this crate is only built little-endian.
        unsafe impl rkyv::Portable for $name {}
        // SAFETY: as above.
        unsafe impl rkyv::traits::NoUndef for $name {}

        impl rkyv::Archive for $name {
            const COPY_OPTIMIZATION: rkyv::traits::CopyOptimization<Self> =
                // SAFETY: the archived type is the type itself, and it has no padding.
                unsafe { rkyv::traits::CopyOptimization::enable() };
            type Archived = Self;
            type Resolver = ();

            fn resolve(&self, (): (), out: rkyv::Place<Self>) {
                out.write(*self);
            }
        }

        impl<S: rkyv::rancor::Fallible + ?Sized> rkyv::Serialize<S> for $name {
            fn serialize(&self, _: &mut S) -> Result<(), S::Error> {
                Ok(())
            }
        }
    };
}
pub(crate) use archived_as_itself;

macro_rules! indexes {
    ($name:ident: $($list:ty),*; $($archived:ty)?) => {
        $(indexes!(@read $name, $list);

        impl<T> IndexMut<$name> for $list {
            #[inline(always)]
            fn index_mut(&mut self, id: $name) -> &mut T {
                &mut self[id.index()]
            }
        })*
        $(indexes!(@read $name, $archived);)?
    };
    (@read $name:ident, $list:ty) => {
        impl<T> Index<$name> for $list {
            type Output = T;

            #[inline(always)]
            fn index(&self, id: $name) -> &T {
                &self[id.index()]
            }
        }
    };
}

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[repr(transparent)]
        pub struct $name(u32);

        impl $name {
            /// The id with this number.
            #[inline(always)]
            pub const fn new(number: u32) -> Self {
                Self(number)
            }

            /// The id of the item at `index`, or `None` if it does not fit. `u32::MAX` is left free,
            /// so that the number of ids fits too.
            #[inline(always)]
            pub fn checked(index: usize) -> Option<Self> {
                (index < u32::MAX as usize).then_some(Self(index as u32))
            }

            /// The ids at these indexes.
            ///
            /// # Panics
            /// If they do not fit, which the stage that made the items has already ruled out.
            #[inline(always)]
            pub fn range(
                indexes: core::ops::Range<usize>,
            ) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
                assert!(indexes.end <= u32::MAX as usize);
                (indexes.start as u32..indexes.end as u32).map(Self)
            }

            /// The number.
            #[inline(always)]
            pub const fn get(self) -> u32 {
                self.0
            }

            /// The number, as an index.
            #[inline(always)]
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }

        archived_as_itself!($name);
        indexes!($name: [T], Vec<T>; ArchivedVec<T>);
    };
}

id! {
    /// A row of an encoded table. Where duplicate rows are grouped, it stands for a whole group.
    RowId
}
id! {
    /// A distinct value, among those of the columns that are compared with each other.
    ValueId
}
id! {
    /// A rule, by its place in the rule file.
    RuleId
}
id! {
    /// A distinct predicate of a job.
    PredicateId
}

impl ValueId {
    /// The id of a missing value.
    pub const MISSING: Self = Self(0);

    /// Whether this is not [`Self::MISSING`].
    #[inline(always)]
    pub fn is_present(self) -> bool {
        self != Self::MISSING
    }
}

/// One of the two rows of a pair, or the table that it comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[repr(u8)]
pub enum Side {
    /// The row `t`.
    Left,
    /// The row `s`.
    Right,
}

archived_as_itself!(Side);
indexes!(Side: [T];);

impl Side {
    /// Left, then right.
    pub const BOTH: [Self; 2] = [Self::Left, Self::Right];

    /// 0 for the left and 1 for the right.
    #[inline(always)]
    pub const fn index(self) -> usize {
        self as usize
    }

    /// This side's table among one or two. A lone table is on both sides.
    #[inline(always)]
    pub fn table(self, tables: usize) -> usize {
        self.index().min(tables - 1)
    }

    /// This side's item in a list that has one for each table.
    #[inline(always)]
    pub fn of<T>(self, by_table: &[T]) -> &T {
        &by_table[self.table(by_table.len())]
    }

    /// `left` or `right`, whichever is on this side.
    #[inline(always)]
    pub fn pick<T>(self, left: T, right: T) -> T {
        match self {
            Self::Left => left,
            Self::Right => right,
        }
    }
}

impl Not for Side {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self.pick(Self::Right, Self::Left)
    }
}

/// The rows `t` and `s` of the encoded tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowPair {
    /// `t`
    pub left: RowId,
    /// `s`
    pub right: RowId,
}

impl RowPair {
    /// The pair that has `row` on `side`, and `other` opposite.
    #[inline(always)]
    pub fn with(side: Side, row: RowId, other: RowId) -> Self {
        Self { left: side.pick(row, other), right: side.pick(other, row) }
    }

    /// The row on this side.
    #[inline(always)]
    pub fn row(self, side: Side) -> RowId {
        side.pick(self.left, self.right)
    }

    /// The same rows, with the earlier on the left.
    #[inline(always)]
    pub fn ordered(self) -> Self {
        Self { left: self.left.min(self.right), right: self.left.max(self.right) }
    }
}
