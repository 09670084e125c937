//! Connected components of the pairs, by union-find, in memory that follows the rows.

use crate::base::ids::{Pair, RowPair, Side};
use crate::encode::Encoded;

pub struct Clusters<'a> {
    encoded: &'a Encoded,
    /// The number of each side's first row.
    offsets: [u32; 2],
    /// Each root is the first row of its component.
    parents: Vec<u32>,
    /// The rows of each root's component.
    sizes: Vec<u32>,
    /// Whether the group of duplicates that begins with this row has been joined up.
    is_joined: Vec<bool>,
}

impl<'a> Clusters<'a> {
    /// Every row on its own.
    pub fn new(encoded: &'a Encoded) -> Self {
        let rows = &encoded.table_rows;
        let all: usize = rows.iter().sum();
        let offsets = super::offsets(rows);
        let sizes = vec![1; all];
        Self { encoded, offsets, sizes, parents: (0..all as u32).collect(), is_joined: vec![false; all] }
    }

    pub fn add(&mut self, pairs: &[RowPair]) {
        for pair in pairs {
            // Duplicate rows are one component as soon as they pair with anything, so they are joined once.
            let [left, right] = Side::BOTH.map(|side| {
                let row = pair.row(side);
                let offset = self.offsets[side];
                let own = [pair.row(side).get()];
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

    /// Joins two of the tables' own rows, unless their cluster would have more than `most`. Says whether they are in one.
    pub fn join_within(&mut self, pair: Pair, most: usize) -> bool {
        let [a, b] = Side::BOTH.map(|side| self.root(self.offsets[side] + pair.row(side)));
        let fits = a == b || self.sizes[a as usize] as usize + self.sizes[b as usize] as usize <= most;
        fits.then(|| self.join(a, b)).is_some()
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

    fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        if a != b {
            self.parents[a.max(b) as usize] = a.min(b);
            self.sizes[a.min(b) as usize] += self.sizes[a.max(b) as usize];
        }
    }
}
