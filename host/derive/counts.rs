//! How many rows of the whole tables have each value, for `frequency` and `rarity`. A row counts once for a value, however
//! many of its items have it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Entries;
use crate::base::blobs::Blobs;
use crate::base::ids::ValueId;
use crate::bind::{Corpus, Counted, Expressions};

/// What the whole tables count, for a chunk that has only some of the rows.
pub struct Carried {
    /// For each corpus, its values that have a token.
    pub documents: BTreeMap<Corpus, u64>,
    /// For each row, and each of its tokens in turn, the documents that have the token. Where a row has choices of items,
    /// each gives one number: see [`Self::of_choice`].
    pub counts: BTreeMap<Counted, Arc<Blobs>>,
}

impl Carried {
    /// The number that a choice of items carries, given the rows that have its value, or 0 if that is missing. Its lowest bit
    /// says whether it is the first choice of its row to have that value.
    pub fn of_choice(rows: u64, is_first: bool) -> u64 {
        2 * rows + u64::from(is_first)
    }

    pub fn is_first(number: u64) -> bool {
        number % 2 == 1
    }

    /// Empty if the chunk has no rows.
    pub fn counts(&self, counted: Counted) -> Arc<Blobs> {
        self.counts.get(&counted).cloned().unwrap_or_default()
    }

    /// For each entry of an expression whose whole values are counted, the rows that have its value; 0 if that is missing.
    pub fn value_counts(&self, expressions: &Expressions, counted: Counted) -> Vec<u64> {
        let blobs = self.counts(counted);
        let flag_bits = u32::from(expressions.choices_of(counted.expression).is_some());
        let mut counts = Vec::with_capacity(blobs.len());
        for row in 0..blobs.len() {
            counts.extend(
                blobs
                    .numbers(row)
                    .map(|number| number >> flag_bits)
                    .chain(blobs.get(row).is_empty().then_some(0)),
            );
        }
        counts
    }
}

/// Adds to each value's count the rows that have it. `ids` has the value of each entry.
pub fn count_rows(ids: &[ValueId], entries: Entries, counts: &mut [u64]) {
    if !entries.are_choices() {
        return ids.iter().for_each(|&id| counts[id] += 1);
    }
    let mut last_row = vec![usize::MAX; counts.len()];
    for (row, own) in entries.by_row().enumerate() {
        for &id in &ids[own] {
            counts[id] += u64::from(std::mem::replace(&mut last_row[id], row) != row);
        }
    }
}
