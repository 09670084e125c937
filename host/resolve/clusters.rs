//! Connected components of the pairs, by union-find, in memory that follows the rows.

use crate::base::ids::{Pair, RowPair, Side};
use crate::encode::Encoded;

/// Rows are counted through both tables, left first.
pub struct Clusters<'a> {
    encoded: &'a Encoded,
    /// The number of each side's first row.
    offsets: [u32; 2],
    /// Each root is the first row of its component.
    parents: Vec<u32>,
    /// Whether the group of duplicates that begins with this row has been joined up.
    is_joined: Vec<bool>,
}

impl<'a> Clusters<'a> {
    /// Every row on its own. `rows` has the number in each table.
    pub fn new(encoded: &'a Encoded, rows: &[usize]) -> Self {
        let all: usize = rows.iter().sum();
        let offsets = [0, (all - Side::Right.of(rows)) as u32];
        Self { encoded, offsets, parents: (0..all as u32).collect(), is_joined: vec![false; all] }
    }

    pub fn add(&mut self, pairs: &[RowPair]) {
        for pair in pairs {
            // Duplicate rows are one component as soon as they pair with anything, so they are joined once.
            let [left, right] = Side::BOTH.map(|side| {
                let (row, offset, own) = (pair.row(side), self.offsets[side], [pair.row(side).get()]);
                let rows = self.encoded.duplicates_of(side).map_or(&own[..], |groups| groups.rows(row));
                let first = offset + rows[0];
                if !std::mem::replace(&mut self.is_joined[first as usize], true) {
                    rows[1..].iter().for_each(|&row| self.join(first, offset + row));
                }
                first
            });
            self.join(left, right);
        }
    }

    /// A record for every row, in order: on the left its cluster, numbered from 1, and on the right the row.
    pub fn into_records(mut self) -> Vec<Pair> {
        let mut records: Vec<Pair> =
            (0..self.parents.len() as u32).map(|row| Pair { left: self.root(row), right: row }).collect();
        records.sort_unstable();
        for (number, cluster) in (1..).zip(records.chunk_by_mut(|a, b| a.left == b.left)) {
            cluster.iter_mut().for_each(|record| record.left = number);
        }
        records
    }

    fn root(&mut self, mut row: u32) -> u32 {
        while self.parents[row as usize] != row {
            self.parents[row as usize] = self.parents[self.parents[row as usize] as usize];
            row = self.parents[row as usize];
        }
        row
    }

    fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a.max(b) as usize] = a.min(b);
    }
}
