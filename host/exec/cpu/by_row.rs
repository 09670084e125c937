//! A copy of the id columns, row by row. A pair's rows lie anywhere in a large table, so with columns each of
//! its predicates misses the cache. With this copy only the first does.

use crate::base::ids::{RowPair, Side, ValueId};
use crate::base::parallel;
use crate::encode::Encoded;

/// Fewer columns have too little to gain, and more do not share a cache line.
const COLUMNS: std::ops::RangeInclusive<usize> = 3..=16;
const CHUNK_ROWS: usize = 1 << 10;

#[derive(Default)]
pub struct ByRow {
    /// For each table, its ids and its number of columns, which is 0 if it was not copied.
    tables: [(Vec<ValueId>, usize); 2],
    /// For each column that was copied, its table and its place in a row.
    places: Vec<Option<(usize, usize)>>,
    one_table: bool,
}

impl ByRow {
    /// Copies the tables that have at least `least_rows` rows.
    pub fn new(encoded: &Encoded, least_rows: usize) -> Self {
        let mut copy = Self {
            places: vec![None; encoded.columns.len()],
            one_table: encoded.one_table,
            ..Self::default()
        };
        for (table, &rows) in encoded.rows.iter().enumerate().filter(|&(_, &rows)| rows >= least_rows.max(1))
        {
            // A column of items has more entries than there are rows.
            let is_ours = |&column: &usize| {
                encoded.bound.operands[column].table == table && encoded.columns[column].ids().len() == rows
            };
            let columns: Vec<usize> = (0..encoded.columns.len()).filter(is_ours).collect();
            if !COLUMNS.contains(&columns.len()) {
                continue;
            }
            // One spare column is worth it if no row then lies across two cache lines.
            let width = columns.len() + usize::from((columns.len() + 1).is_power_of_two());
            // Plain zeros are not written, so the threads share the page faults.
            let mut ids: Vec<ValueId> = vec![0; rows * width].into_iter().map(ValueId::new).collect();
            parallel::each(
                (0..).step_by(CHUNK_ROWS).zip(ids.chunks_mut(CHUNK_ROWS * width)),
                |(first, chunk)| {
                    for (place, &column) in columns.iter().enumerate() {
                        let column = &encoded.columns[column].ids()[first..];
                        chunk.chunks_exact_mut(width).zip(column).for_each(|(row, &id)| row[place] = id);
                    }
                },
            );
            for (place, column) in columns.into_iter().enumerate() {
                copy.places[column] = Some((table, place));
            }
            copy.tables[table] = (ids, width);
        }
        copy
    }

    /// Starts to fetch the rows of some pairs.
    pub fn prefetch(&self, pairs: &[RowPair]) {
        for side in Side::BOTH {
            let (ids, width) = &self.tables[if self.one_table { 0 } else { side.pick(0, 1) }];
            for start in pairs.iter().take_while(|_| *width > 0).map(|pair| pair.row(side).index() * width) {
                parallel::prefetch(ids, start);
                parallel::prefetch(ids, start + width - 1);
            }
        }
    }

    /// A column's ids, and the step from one row to the next, if it was copied.
    #[inline]
    pub fn column(&self, column: usize) -> Option<(&[ValueId], usize)> {
        let (table, place) = (*self.places.get(column)?)?;
        Some((&self.tables[table].0[place..], self.tables[table].1))
    }
}
