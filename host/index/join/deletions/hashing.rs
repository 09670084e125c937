//! Hashes every way to delete some characters from texts of one length.

use std::ops::Range;

use hyperblocker_kernels::measure::Symbol;

use super::{LONGEST, MOST_EDITS};
use crate::base::hash::mix;
use crate::index::join::SameLength;

/// Texts of one length, one after another.
pub struct Texts<'a, S> {
    pub same: &'a SameLength,
    pub symbols: Vec<S>,
}

impl<S> Texts<'_, S> {
    pub fn get(&self, index: usize) -> &[S] {
        &self.symbols[index * self.same.length as usize..][..self.same.length as usize]
    }
}

/// One way to delete characters.
#[derive(Clone, Copy)]
pub struct Deletion {
    /// A bit for each deleted position.
    pub positions: u64,
    /// A bit for each place, in what is left, where something was deleted.
    pub gaps: u64,
    /// The terms of its hash: see [`Source::hash`].
    terms: [u8; MOST_EDITS],
}

/// The term that adds nothing.
const NO_TERM: u8 = u8::MAX;

/// Every way to delete `count` of `length` characters.
fn deletions(length: u32, count: u32) -> Vec<Deletion> {
    let none = vec![Deletion { positions: 0, gaps: 0, terms: [NO_TERM; MOST_EDITS] }];
    (0..count).fold(none, |fewer, rank| {
        let extended = fewer.into_iter().flat_map(|Deletion { positions, gaps, mut terms }| {
            (u64::BITS - positions.leading_zeros()..length).map(move |position| {
                terms[rank as usize] = (64 * rank + position) as u8;
                Deletion { positions: positions | 1 << position, gaps: gaps | 1 << (position - rank), terms }
            })
        });
        extended.collect()
    })
}

/// Texts with every way to cut them to one length.
pub struct Source<'a, S> {
    pub texts: &'a Texts<'a, S>,
    pub deleted: usize,
    pub deletions: Vec<Deletion>,
}

impl<'a, S: Symbol> Source<'a, S> {
    pub fn new(texts: &'a Texts<S>, deleted: u32) -> Self {
        Self { texts, deleted: deleted as usize, deletions: deletions(texts.same.length, deleted) }
    }

    pub fn hashes(&self) -> usize {
        self.texts.same.members.len() * self.deletions.len()
    }

    /// Calls `each` with the text, the deletion and the hash of what is left, for some of the texts.
    ///
    /// The hash is the sum of each symbol times a number for its position. Deleting a character moves
    /// the rest down by one, which changes the sum by a term that depends only on where it is and on how
    /// many were deleted before it.
    #[inline(always)]
    pub fn hash(&self, texts: Range<usize>, mut each: impl FnMut(usize, usize, u64)) {
        let factors: [u64; LONGEST + MOST_EDITS] = std::array::from_fn(|at| mix(5, at as u64) | 1);
        let (mut terms, mut sums) = ([0_u64; 256], [[0_u64; LONGEST + 1]; MOST_EDITS + 1]);
        for index in texts {
            let text = self.texts.get(index);
            for (shift, sums) in sums.iter_mut().enumerate().take(self.deleted + 1) {
                let mut sum = 0_u64;
                for ((slot, &symbol), &factor) in
                    sums[1..].iter_mut().zip(text).zip(&factors[MOST_EDITS - shift..])
                {
                    sum = sum.wrapping_add(factor.wrapping_mul(u64::from(symbol.into()) + 1));
                    *slot = sum;
                }
            }
            for (rank, terms) in terms.chunks_mut(64).enumerate().take(self.deleted) {
                for (term, (kept, moved)) in
                    terms[..text.len()].iter_mut().zip(sums[rank].iter().zip(&sums[rank + 1][1..]))
                {
                    *term = kept.wrapping_sub(*moved);
                }
            }
            let all_moved = sums[self.deleted][text.len()];
            for (number, deletion) in self.deletions.iter().enumerate() {
                each(
                    index,
                    number,
                    deletion
                        .terms
                        .iter()
                        .fold(all_moved, |sum, &term| sum.wrapping_add(terms[usize::from(term)])),
                );
            }
        }
    }
}

/// How an entry packs its hash, its text, its deletion and its source into 64 bits, from the top down.
#[derive(Clone, Copy)]
pub struct Packing {
    pub deletion_bits: u32,
    pub hash_mask: u64,
}

pub const SOURCE_BITS: u32 = 3;

impl Packing {
    #[inline(always)]
    pub fn pack(self, hash: u64, source: usize, text: usize, deletion: usize) -> u64 {
        hash & self.hash_mask | ((text << self.deletion_bits | deletion) << SOURCE_BITS | source) as u64
    }

    /// The source, the text and the deletion.
    #[inline(always)]
    pub fn unpack(self, entry: u64) -> [usize; 3] {
        let (low, below) = ((entry & !self.hash_mask) as usize, |bits: u32| (1 << bits) - 1);
        [
            low & below(SOURCE_BITS),
            low >> SOURCE_BITS >> self.deletion_bits,
            low >> SOURCE_BITS & below(self.deletion_bits),
        ]
    }
}
