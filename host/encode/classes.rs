//! Merges rows that the rules cannot tell apart, so that later stages compare each kind of row once.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::parallel::mix;

/// The rows of a table, grouped into classes that are numbered by their first row.
pub struct Classes {
    starts: Vec<u32>,
    rows: Vec<u32>,
    of_row: Vec<u32>,
}

impl Classes {
    pub fn new(columns: &[&[u32]], rows: usize) -> Self {
        let mut by_hash = HashMap::<u64, u32>::with_capacity_and_hasher(rows, Default::default());
        let (mut firsts, mut starts) = (Vec::new(), vec![0]);
        let mut class_of = |row: usize| {
            let fresh = firsts.len() as u32;
            let class = match by_hash.entry(hash(columns, row)) {
                Entry::Vacant(entry) => *entry.insert(fresh),
                Entry::Occupied(entry)
                    if columns.iter().all(|ids| ids[row] == ids[firsts[*entry.get() as usize]]) =>
                {
                    *entry.get()
                }
                // Two classes of equal rows cost a little time, and change no result.
                Entry::Occupied(_) => fresh,
            };
            if class == fresh {
                firsts.push(row);
                starts.push(0);
            }
            starts[class as usize + 1] += 1;
            class
        };
        let of_row: Vec<u32> = (0..rows).map(&mut class_of).collect();
        (1..starts.len()).for_each(|class| starts[class] += starts[class - 1]);
        let (mut next, mut rows) = (starts.clone(), vec![0; rows]);
        for (row, &class) in of_row.iter().enumerate() {
            rows[next[class as usize] as usize] = row as u32;
            next[class as usize] += 1;
        }
        Self { starts, rows, of_row }
    }

    /// Whether a sample suggests at least one pair of equal rows for every four rows.
    pub fn would_pay(columns: &[&[u32]], rows: usize) -> bool {
        let sample = super::sample_rows(rows, 12 * rows.isqrt(), 0);
        let mut hashes: Vec<u64> = sample.iter().map(|&row| hash(columns, row as usize)).collect();
        hashes.sort_unstable();
        let equal_pairs: usize = hashes.chunk_by(u64::eq).map(|same| same.len() * (same.len() - 1) / 2).sum();
        equal_pairs > 0 && 4.0 * equal_pairs as f64 * rows as f64 >= (sample.len() as f64).powi(2)
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Ascending.
    #[inline]
    pub fn rows(&self, class: u32) -> &[u32] {
        &self.rows[self.starts[class as usize] as usize..self.starts[class as usize + 1] as usize]
    }

    pub fn of_row(&self, row: u32) -> u32 {
        self.of_row[row as usize]
    }
}

fn hash(columns: &[&[u32]], row: usize) -> u64 {
    columns.iter().fold(0, |hash, ids| mix(hash, ids[row].into()))
}
