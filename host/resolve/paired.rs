//! Which rows are in a pair.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Stack;
use crate::base::ids::{Pair, Side};

pub struct Paired {
    stack: Stack,
    rows: Vec<AtomicBool>,
}

impl Paired {
    pub fn new(stack: Stack) -> Self {
        Self { stack, rows: (0..stack.all).map(|_| false.into()).collect() }
    }

    pub fn has(&self, side: Side, row: u32) -> bool {
        self.has_row(self.stack.offsets[side] + row)
    }

    /// For a row that is counted through both tables.
    pub fn has_row(&self, row: u32) -> bool {
        self.rows[row as usize].load(Relaxed)
    }

    pub fn add(&self, pair: Pair) {
        self.stack.rows(pair).into_iter().for_each(|row| self.rows[row as usize].store(true, Relaxed));
    }
}
