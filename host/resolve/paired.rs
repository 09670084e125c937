//! Which rows are in a pair.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::base::ids::{Pair, Side};

pub struct Paired {
    offsets: [u32; 2],
    rows: Vec<AtomicBool>,
}

impl Paired {
    /// `rows` has the number in each table.
    pub fn new(rows: &[usize]) -> Self {
        Self {
            offsets: super::offsets(rows),
            rows: (0..rows.iter().sum::<usize>()).map(|_| false.into()).collect(),
        }
    }

    pub fn has(&self, side: Side, row: u32) -> bool {
        self.rows[(self.offsets[side] + row) as usize].load(Relaxed)
    }

    pub fn add(&self, pair: Pair) {
        for side in Side::BOTH {
            self.rows[(self.offsets[side] + pair.row(side)) as usize].store(true, Relaxed);
        }
    }

    /// Adds the pair unless one of its rows is in another, and says whether it did. It is for one thread at a time.
    pub fn take(&self, pair: Pair) -> bool {
        let is_free = !self.has(Side::Left, pair.left) && !self.has(Side::Right, pair.right);
        is_free.then(|| self.add(pair)).is_some()
    }
}
