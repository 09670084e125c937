//! Dictionary encoding: gives each distinct value a dense id, with 0 for the missing one.
//!
//! Invariant: every [`ValueId`] and token id is made here, and is checked to fit when it is.

mod partitioned;
mod texts;
mod words;

pub use partitioned::{Firsts, MOST_STRINGS, intern_partitioned};
pub use texts::{Interner, intern};
pub use words::intern_words;

use super::ids::ValueId;
use super::message::grouped;
use crate::base::sizes::Sizes;

/// Lookups in flight at once, which hides the latency of a hash table that is larger than the cache. Each has a bit in a word.
const AHEAD: usize = 64;

/// A sequence, as ids into its distinct values.
pub struct Coded<V> {
    pub ids: Vec<ValueId>,
    /// Begins with the missing value.
    pub values: V,
}

/// There are more distinct values than [`Sizes::distinct_values`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overflow;

impl Overflow {
    /// The complaint, where the values are `what`.
    pub fn message(self, what: &str) -> String {
        format!(
            "there are more than {} distinct {what}; split the table",
            grouped(Sizes::current().distinct_values as u64)
        )
    }
}

/// The id of the value at `index`, after the missing one.
#[inline(always)]
pub fn checked_id(index: usize) -> Result<ValueId, Overflow> {
    ValueId::checked(index).filter(|_| index <= Sizes::current().distinct_values).ok_or(Overflow)
}

/// The first slot to try for a key, in a table of `slots`.
#[inline(always)]
fn home(key: u64, slots: usize) -> usize {
    let hash = (key ^ key >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((u128::from(hash) * slots as u128) >> 64) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::chunked::ChunkedStrings;
    use crate::base::strings::Strings;

    /// Unit tests are built with a low limit.
    #[test]
    fn one_value_over_the_limit_is_refused() {
        Sizes::tiny(|| {
            for (count, fits) in
                [(Sizes::current().distinct_values, true), (Sizes::current().distinct_values + 1, false)]
            {
                let texts: Strings = (0..count).map(|number| number.to_string()).collect();
                for shards in [1, 3] {
                    assert_eq!(intern(&[&texts], shards, 0).is_ok(), fits);
                }
                assert_eq!(intern_partitioned(ChunkedStrings::new([texts.into()])).is_ok(), fits);
                let words: Vec<i64> = (0..count as i64).collect();
                assert_eq!(intern_words(&[&words], -1).is_ok(), fits);
            }
        });
    }
}
