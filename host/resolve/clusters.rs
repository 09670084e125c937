//! Connected components, by union-find, in memory that follows the rows. Rows are counted through both tables.

use crate::base::ids::{RowPair, Side};
use crate::encode::Encoded;

pub struct Clusters {
    /// Each root is the first row of its component.
    parents: Vec<u32>,
    /// The rows of each root's component.
    sizes: Vec<u32>,
    /// Whether the group of duplicates that begins with this row has been joined up.
    is_joined: Vec<bool>,
}

impl Clusters {
    /// Every row on its own.
    pub fn new(rows: usize) -> Self {
        Self { sizes: vec![1; rows], parents: (0..rows as u32).collect(), is_joined: vec![false; rows] }
    }

    pub fn add(&mut self, encoded: &Encoded, pairs: &[RowPair]) {
        let offsets = super::Stack::new(&encoded.table_rows).offsets;
        for pair in pairs {
            // Duplicate rows are one component as soon as they pair with anything, so they are joined once.
            let [left, right] = Side::BOTH.map(|side| {
                let row = pair.row(side);
                let offset = offsets[side];
                let own = [pair.row(side).get()];
                let rows = encoded.duplicates_of(side).map_or(&own[..], |groups| groups.rows(row));
                let first = offset + rows[0];
                if !std::mem::replace(&mut self.is_joined[first as usize], true) {
                    rows[1..].iter().for_each(|&row| self.join([first, offset + row]));
                }
                first
            });
            self.join([left, right]);
        }
    }

    /// For each row, the first row of its cluster.
    pub fn into_firsts(mut self) -> Vec<u32> {
        // A parent comes before its children, so it is a root by the time that they are reached.
        (0..self.parents.len()).for_each(|row| self.parents[row] = self.parents[self.parents[row] as usize]);
        self.parents
    }

    /// The first row of a row's cluster.
    pub fn root(&mut self, mut row: u32) -> u32 {
        while self.parents[row as usize] != row {
            self.parents[row as usize] = self.parents[self.parents[row as usize] as usize];
            row = self.parents[row as usize];
        }
        row
    }

    pub fn size(&self, root: u32) -> usize {
        self.sizes[root as usize] as usize
    }

    pub fn join(&mut self, rows: [u32; 2]) {
        let [a, b] = rows.map(|row| self.root(row));
        if a != b {
            self.parents[a.max(b) as usize] = a.min(b);
            self.sizes[a.min(b) as usize] += self.sizes[a.max(b) as usize];
        }
    }
}
