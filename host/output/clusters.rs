//! Connected components of the pairs, by union-find, in memory that follows the rows.

use std::sync::{Mutex, PoisonError};

use crate::backend::Pair;
use crate::blocker::Blocker;
use crate::error::Result;
use crate::report::Stats;

/// Each root is the first row of its component.
struct Forest(Vec<u32>);

impl Forest {
    fn root(&mut self, mut row: u32) -> u32 {
        while self.0[row as usize] != row {
            self.0[row as usize] = self.0[self.0[row as usize] as usize];
            row = self.0[row as usize];
        }
        row
    }

    fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b) as usize] = a.min(b);
    }
}

/// A record for every row, in order: its cluster, numbered from 1, and the row counted through both tables.
pub fn find(blocker: &Blocker) -> Result<(Vec<Pair>, Stats)> {
    let (encoded, rows) = (&blocker.encoded, blocker.ids.iter().map(|ids| ids.rows as u32).sum::<u32>());
    let offset = |right: bool| if right && !encoded.one_table { blocker.ids[0].rows as u32 } else { 0 };
    let state = Mutex::new((Forest((0..rows).collect()), vec![false; rows as usize]));
    let stats = blocker.run_encoded(&|pairs| {
        let (forest, is_joined) = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
        for pair in pairs {
            // Equal rows are one component as soon as they pair with anything, so they are joined once.
            let [left, right] = [(false, pair.left), (true, pair.right)].map(|(right, row)| {
                let rows =
                    encoded.classes_of(right).map_or(std::slice::from_ref(&row), |classes| classes.rows(row));
                let first = offset(right) + rows[0];
                if !std::mem::replace(&mut is_joined[first as usize], true) {
                    rows[1..].iter().for_each(|&row| forest.join(first, offset(right) + row));
                }
                first
            });
            forest.join(left, right);
        }
        Ok(())
    })?;
    let (mut forest, _) = state.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut records: Vec<Pair> = (0..rows).map(|row| Pair { left: forest.root(row), right: row }).collect();
    records.sort_unstable();
    for (number, cluster) in (1..).zip(records.chunk_by_mut(|a, b| a.left == b.left)) {
        cluster.iter_mut().for_each(|record| record.left = number);
    }
    Ok((records, stats))
}
