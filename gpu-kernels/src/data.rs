//! The encoded tables. A [`IdColumn`] maps rows to value ids; [`Values`] holds each distinct value
//! once, in the form that a measure reads.

use alloc::vec::Vec;

use rkyv::rend::{u32_le, u64_le};
use rkyv::{Archive, Serialize};

use crate::ids::ValueId;
use crate::measure::{Symbol, Value};

/// How many zeros follow the last narrow symbol, so that a vector load may pass a value's end.
pub const PADDING: usize = 8;

/// One operand's value id for each row. Columns that are compared share their ids.
#[derive(Archive, Serialize)]
pub struct IdColumn {
    /// Indexed by row.
    pub ids: Vec<ValueId>,
}

/// Distinct values, each a run of symbols: characters, sorted token ids or coordinates. The missing
/// value has none.
#[derive(Archive, Serialize, Default)]
pub struct Values {
    /// Value `id` spans the symbols `starts[id]..starts[id + 1]`.
    pub starts: Vec<u64>,
    /// The symbols and [`PADDING`], for text over at most 256 characters; else empty.
    pub narrow: Vec<u8>,
    /// The symbols, when `narrow` is empty.
    pub wide: Vec<u32>,
    /// A weight for each symbol, or empty.
    pub weights: Vec<u32>,
    /// `statistics_per_value` numbers for each value; see [`Input`](crate::measure::Input).
    pub statistics: Vec<u64>,
    /// How many of `statistics` each value has, which may be none.
    pub statistics_per_value: u32,
}

impl ArchivedIdColumn {
    /// The value id of each row.
    #[inline(always)]
    pub fn ids(&self) -> &[ValueId] {
        &self.ids
    }
}

impl ArchivedValues {
    /// The number of ids, that of the missing value included.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Every id, that of the missing value included.
    #[inline(always)]
    pub fn ids(&self) -> impl Iterator<Item = ValueId> + Clone + use<> {
        ValueId::range(0..self.count())
    }

    /// Whether the symbols are bytes.
    #[inline(always)]
    pub fn is_narrow(&self) -> bool {
        !self.narrow.is_empty()
    }

    /// Where value `id` lies among the symbols.
    #[inline(always)]
    pub fn span(&self, id: ValueId) -> core::ops::Range<usize> {
        let starts = native64(&self.starts);
        starts[id] as usize..starts[id.index() + 1] as usize
    }

    /// The number of symbols in value `id`.
    #[inline(always)]
    pub fn length(&self, id: ValueId) -> u32 {
        let span = self.span(id);
        (span.end - span.start) as u32
    }

    /// Value `id` of narrow text.
    #[inline(always)]
    pub fn narrow_value(&self, id: ValueId) -> Value<'_, u8> {
        Value::plain(&self.narrow[self.span(id)])
    }

    /// Value `id` of anything but narrow text.
    #[inline(always)]
    pub fn wide_value(&self, id: ValueId) -> Value<'_, u32> {
        self.value(native32(&self.wide), id)
    }

    #[inline(always)]
    fn value<'a, S: Symbol>(&'a self, symbols: &'a [S], id: ValueId) -> Value<'a, S> {
        let (span, statistics) = (self.span(id), self.statistics_per_value.to_native() as usize);
        Value {
            symbols: &symbols[span.clone()],
            weights: native32(&self.weights).get(span).unwrap_or(&[]),
            statistics: &native64(&self.statistics)[id.index() * statistics..][..statistics],
        }
    }
}

/// Every archive that a plan's predicates name.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    /// Indexed by [`Operand::column`](crate::plan::Operand::column). The cut-offs that searches have
    /// found follow the encoded columns.
    pub columns: &'a [&'a ArchivedIdColumn],
    /// Indexed by [`Predicate::values`](crate::plan::Predicate::values).
    pub values: &'a [&'a ArchivedValues],
}

const _: () = assert!(cfg!(target_endian = "little"), "archives are read in place as little-endian");

/// Archived numbers as plain ones.
#[inline(always)]
pub fn native32(numbers: &[u32_le]) -> &[u32] {
    // SAFETY: on a little-endian target `u32_le` has the size, alignment and bytes of `u32`.
    unsafe { core::slice::from_raw_parts(numbers.as_ptr().cast(), numbers.len()) }
}

/// Archived numbers as plain ones.
#[inline(always)]
pub fn native64(numbers: &[u64_le]) -> &[u64] {
    // SAFETY: on a little-endian target `u64_le` has the size and bytes of `u64`, and is aligned to 8.
    unsafe { core::slice::from_raw_parts(numbers.as_ptr().cast(), numbers.len()) }
}
