//! Tests one text against some members of a tile in turn, by their longest common subsequence (Hyyrö 2004) and then by their
//! edit distance (Myers 1999). Both go by the letters' codes.

use hyperblocker_kernels::myers::{Column, Step};

use super::tile::{Band, CODES};

/// For each member and code, the positions that have it, in as many words as the length needs.
pub struct Positions {
    length: usize,
    words: Vec<u64>,
}

impl Positions {
    pub fn new<'a>(length: usize, members: impl ExactSizeIterator<Item = &'a [u8]>) -> Self {
        let each = length.div_ceil(64);
        let mut words = vec![0; members.len() * CODES * each];
        for (words, codes) in words.chunks_mut(CODES * each).zip(members) {
            for (position, &code) in codes.iter().enumerate() {
                words[usize::from(code) * each + position / 64] |= 1 << (position % 64);
            }
        }
        Self { length, words }
    }

    /// Calls `each` with those of some members that may pass with a text.
    #[inline(always)]
    pub fn alike(&self, members: &[u16], text: &[u8], band: Band, mut each: impl FnMut(u16)) {
        self.with_subsequence(members, text, band.kept, |member| {
            let distance = || match band.has_swaps {
                true => self.distance::<true>(member, text),
                false => self.distance::<false>(member, text),
            };
            if self.length > 64 || distance() <= band.edits {
                each(member);
            }
        });
    }

    /// For each of some members, the length of its longest common subsequence with a text. Each is a long chain of
    /// operations, so several are faster together than in turn.
    #[inline(always)]
    fn in_common<const LONG: usize, const MANY: usize>(
        &self,
        members: [u16; MANY],
        text: &[u8],
    ) -> [u32; MANY] {
        let all = self.words.as_chunks::<LONG>().0.as_chunks::<CODES>().0;
        let positions = members.map(|at| &all[usize::from(at)]);
        let mut unmatched = [[u64::MAX; LONG]; MANY];
        for &code in text {
            for (unmatched, positions) in unmatched.iter_mut().zip(positions) {
                let mut carry = false;
                for (word, positions) in unmatched.iter_mut().zip(&positions[usize::from(code) % CODES]) {
                    let (sum, first) = word.overflowing_add(*word & positions);
                    let (sum, second) = sum.overflowing_add(carry.into());
                    carry = first | second;
                    *word = sum | (*word & !positions);
                }
            }
        }
        unmatched.map(|words| words.into_iter().map(u64::count_zeros).sum())
    }

    /// The edit distance of a member of up to 64 letters from a text, by their codes (Myers 1999).
    #[inline(always)]
    fn distance<const SWAPS: bool>(&self, member: u16, text: &[u8]) -> u32 {
        let positions = &self.words.as_chunks::<CODES>().0[usize::from(member)];
        let mut column = Column::first();
        for &code in text {
            column.advance::<SWAPS>(positions[usize::from(code) % CODES], Step::top());
        }
        let rows = u64::MAX >> (64 - self.length);
        text.len() as u32 + (column.rises & rows).count_ones() - (column.falls & rows).count_ones()
    }

    /// Calls `each` with those of some members that have a common subsequence of `kept` letters with a text.
    #[inline(always)]
    fn with_subsequence(&self, members: &[u16], text: &[u8], kept: u32, mut each: impl FnMut(u16)) {
        let (fours, rest) = if self.length <= 64 { members.as_chunks::<4>() } else { (&[][..], members) };
        for &four in fours {
            let lengths = self.in_common::<1, 4>(four, text);
            (0..4).filter(|&at| lengths[at] >= kept).for_each(|at| each(four[at]));
        }
        for &at in rest {
            let [length] = match self.length.div_ceil(64) {
                1 => self.in_common::<1, 1>([at], text),
                2 => self.in_common::<2, 1>([at], text),
                3 => self.in_common::<3, 1>([at], text),
                _ => self.in_common::<4, 1>([at], text),
            };
            if length >= kept {
                each(at);
            }
        }
    }
}
