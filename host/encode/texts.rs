//! A list of strings kept in the pieces that threads made it in, so that it is never copied whole.

use std::sync::Arc;

use rayon::prelude::*;

use crate::strings::{Strings, is_blank};

/// The most strings in a piece that [`Texts::map`] makes.
const PIECE: usize = 1 << 14;

#[derive(Clone)]
pub struct Texts {
    pieces: Vec<Arc<Strings>>,
    /// The index of each piece's first string, and then the length.
    starts: Vec<usize>,
}

impl Texts {
    pub fn new(pieces: impl IntoIterator<Item = Arc<Strings>>) -> Self {
        let (pieces, mut starts): (Vec<_>, _) = (pieces.into_iter().collect(), vec![0]);
        pieces.iter().for_each(|piece| starts.push(starts[starts.len() - 1] + piece.len()));
        Self { pieces, starts }
    }

    pub fn pieces(&self) -> &[Arc<Strings>] {
        &self.pieces
    }

    pub fn len(&self) -> usize {
        self.starts[self.pieces.len()]
    }

    pub fn get(&self, index: usize) -> &str {
        let piece = self.starts.partition_point(|&start| start <= index) - 1;
        self.pieces[piece].get(index - self.starts[piece])
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().flat_map(|piece| piece.iter())
    }

    /// Rewrites each string that `is_done` does not accept. `None` if there is no such string.
    /// `write` is given an empty buffer, and a blank result is made empty.
    pub fn map(
        &self,
        is_done: impl Fn(&str) -> bool + Sync,
        write: impl Fn(&str, &mut String) + Sync,
    ) -> Option<Self> {
        let rewritten = |piece: &Strings, range: std::ops::Range<usize>| {
            let bytes = piece.start(range.end) - piece.start(range.start);
            let (mut out, mut buffer) = (Strings::with_capacity(range.len(), bytes), String::new());
            for text in range.map(|index| piece.get(index)) {
                if is_done(text) {
                    out.push(text);
                    continue;
                }
                buffer.clear();
                write(text, &mut buffer);
                out.push(if is_blank(&buffer) { "" } else { &buffer });
            }
            Arc::new(out)
        };
        let pieces = self.pieces.par_iter().flat_map(|piece| match piece.iter().all(&is_done) {
            true => vec![piece.clone()],
            false => {
                crate::parallel::ranges(piece.len(), PIECE).map(|range| rewritten(piece, range)).collect()
            }
        });
        let mapped = Self::new(pieces.collect::<Vec<_>>());
        let is_same = |(a, b): (&Arc<Strings>, &Arc<Strings>)| Arc::ptr_eq(a, b);
        (mapped.pieces.len() != self.pieces.len() || !mapped.pieces.iter().zip(&self.pieces).all(is_same))
            .then_some(mapped)
    }

    /// Whether a sample suggests that a good part of the strings, a tenth or so, are distinct.
    pub fn are_mostly_distinct(&self) -> bool {
        let sample = super::sample_rows(self.len(), 8 * self.len().isqrt(), 0);
        let mut texts: Vec<&str> =
            sample.iter().map(|&index| self.get(index as usize)).filter(|text| !text.is_empty()).collect();
        let present = texts.len();
        texts.sort_unstable();
        texts.dedup();
        // Among n strings of d kinds, m of them hold about m² / 2d repeats.
        2 * (present - texts.len()) * self.len() < 10 * present * present
    }
}
