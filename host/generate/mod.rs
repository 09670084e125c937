//! Seeded synthetic tables with known duplicates. A row follows from the seed and its number alone,
//! so a table of any size is made on all cores, in flat memory, and is the same on every machine.

mod shapes;
mod words;

use std::io::{self, Write};

use fastrand::Rng;
use rayon::prelude::*;
pub use shapes::Shape;

use crate::base::hash::mix;
use crate::base::parallel::{self, ranges};

const CHUNK: usize = 1 << 12;

/// A table of which a quarter of the rows are misspelt copies of earlier ones.
#[derive(Clone, Copy, Debug)]
pub struct Generator {
    /// The columns.
    pub shape: Shape,
    /// The number of rows.
    pub rows: usize,
    /// Another seed gives another table.
    pub seed: u64,
}

impl Generator {
    /// Writes the table as CSV.
    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, "id,{}", self.shape.headers().join(","))?;
        let wave = 4 * CHUNK * rayon::current_num_threads();
        for first in (0..self.rows).step_by(wave) {
            let line = |row: usize| format!("{row},{}\n", self.row(row).join(","));
            let chunk = |chunk: std::ops::Range<usize>| chunk.map(|offset| line(first + offset)).collect();
            let chunks: Vec<String> = parallel::map(ranges(wave.min(self.rows - first), CHUNK), chunk);
            chunks.iter().try_for_each(|chunk| out.write_all(chunk.as_bytes()))?;
        }
        out.flush()
    }

    /// Writes every pair of rows that stand for the same entity, as CSV.
    pub fn write_matches(&self, out: impl Write) -> io::Result<()> {
        // Each row, with its original in the high half.
        let mut rows: Vec<u128> =
            parallel::tabulate(self.rows, CHUNK, |row| (self.original(row) as u128) << 64 | row as u128);
        rows.par_sort_unstable();
        let mut out = io::BufWriter::new(out);
        writeln!(out, "left_id,right_id")?;
        for entity in rows.chunk_by(|a, b| a >> 64 == b >> 64) {
            for (index, &left) in entity.iter().enumerate() {
                entity[index + 1..]
                    .iter()
                    .try_for_each(|&right| writeln!(out, "{},{}", left as u64, right as u64))?;
            }
        }
        out.flush()
    }

    fn random(&self, purpose: u64, row: usize) -> Rng {
        Rng::with_seed(mix(mix(self.seed, purpose << 32), row as u64))
    }

    fn original(&self, mut row: usize) -> usize {
        loop {
            let mut random = self.random(0, row);
            if row == 0 || random.u32(..4) != 0 {
                return row;
            }
            row = random.u64(..row as u64) as usize;
        }
    }

    fn row(&self, row: usize) -> Vec<String> {
        let original = self.original(row);
        let mut cells = self.shape.entity(&mut self.random(1, original), self.rows);
        let random = &mut self.random(2, row);
        for _ in 0..if original == row { 0 } else { random.u32(1..3) } {
            let column = random.u32(..cells.len() as u32) as usize;
            words::spoil(&mut cells[column], random);
        }
        cells
    }
}
