//! Up to 512 texts of one length, each a bit in every row of a table. One text is tested against them all with counters that
//! are sliced into bits, and those that pass are tested again by their longest common subsequence (Hyyrö 2004) and their edit distance.

use std::ops::Range;

use hyperblocker_kernels::myers::{Column, Step};

use crate::base::bits::set_bits;
use crate::base::simd::{Isa, Kernel, Lanes};
use crate::index::join::sliced::{MEMBERS, Row, VECTORS, WORDS, add_one, add_two};

/// The codes that letters are given.
pub const CODES: usize = 32;
/// Longer texts are not tested, and so are all alike.
pub const LONGEST: u32 = 256;
/// The bits of the widest counter.
const MOST_BITS: u32 = 6;

/// Texts of one length, one after another. Each letter is its position times [`CODES`], plus its code.
pub struct Spelling {
    length: usize,
    letters: Vec<u16>,
    position: usize,
}

/// What two passing texts have in common: `kept` letters, each of which lies in the member at most `before` positions earlier
/// than in the other text, and within `width` positions from there.
#[derive(Clone, Copy)]
pub struct Band {
    pub kept: u32,
    pub before: u32,
    pub width: u32,
    /// The most edits between them, and whether a swap is one edit.
    pub edits: u32,
    pub has_swaps: bool,
}

/// Some texts that meet a tile.
pub struct Stream<'a> {
    pub spelling: &'a Spelling,
    pub texts: Range<usize>,
    pub band: Band,
    /// Whether the tile's members are from the same texts. Each text then only meets those after it.
    pub is_same: bool,
}

pub struct Tile {
    members: Range<usize>,
    length: usize,
    /// For each position from `-margin` on and each code, the members that lack it in the `width` positions from there.
    lacking: Vec<Row>,
    margin: usize,
    width: u32,
    /// For each member and code, the positions that have it, in as many words as the length needs.
    positions: Vec<u64>,
}

impl Spelling {
    pub fn new(length: u32, texts: usize) -> Self {
        let room = if length <= LONGEST { length as usize * texts } else { 0 };
        Self { length: length as usize, letters: Vec::with_capacity(room), position: 0 }
    }

    #[inline]
    pub fn push(&mut self, code: u8) {
        self.letters.push((self.position * CODES) as u16 + u16::from(code));
        self.position = if self.position + 1 == self.length { 0 } else { self.position + 1 };
    }

    #[inline(always)]
    fn get(&self, text: usize) -> &[u16] {
        &self.letters[text * self.length..][..self.length]
    }
}

impl Tile {
    /// `margin` is the greatest [`Band::before`] that it will meet.
    pub fn new(spelling: &Spelling, members: Range<usize>, margin: u32) -> Self {
        let length = spelling.length;
        let margin = margin.min(LONGEST) as usize;
        let mut tile = Self { members, length, lacking: Vec::new(), margin, width: 1, positions: Vec::new() };
        if length > LONGEST as usize {
            return tile;
        }
        let words = length.div_ceil(64);
        tile.lacking = vec![Row([u64::MAX; WORDS]); (margin + length) * CODES];
        tile.positions = vec![0; tile.members.len() * CODES * words];
        for (at, member) in tile.members.clone().enumerate() {
            for (position, &letter) in spelling.get(member).iter().enumerate() {
                let letter = usize::from(letter);
                tile.lacking[margin * CODES + letter].flip(at);
                tile.positions[(at * CODES + letter % CODES) * words + position / 64] |= 1 << (position % 64);
            }
        }
        tile
    }

    /// Appends each text of a stream with each member that it may pass with, and returns how many pairs it looked at one by
    /// one. Bands must come from the narrowest to the widest.
    pub fn alike(&mut self, isa: Isa, stream: Stream, alike: &mut Vec<[u32; 2]>) -> u64 {
        if self.length.max(stream.spelling.length) <= LONGEST as usize {
            return isa.run(Scan { tile: self, stream, alike });
        }
        for text in stream.texts {
            let members = self.members.clone().filter(|&member| !stream.is_same || text < member);
            alike.extend(members.map(|member| [text as u32, member as u32]));
        }
        0
    }

    /// For each of some members, the length of its longest common subsequence with a text. Each is a long chain of
    /// operations, so several are faster together than in turn.
    #[inline(always)]
    fn in_common<const LONG: usize, const MANY: usize>(
        &self,
        members: [u16; MANY],
        text: &[u16],
    ) -> [u32; MANY] {
        let all = self.positions.as_chunks::<LONG>().0.as_chunks::<CODES>().0;
        let positions = members.map(|at| &all[usize::from(at)]);
        let mut unmatched = [[u64::MAX; LONG]; MANY];
        for &letter in text {
            for (unmatched, positions) in unmatched.iter_mut().zip(positions) {
                let mut carry = false;
                for (word, positions) in unmatched.iter_mut().zip(&positions[usize::from(letter) % CODES]) {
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
    fn distance<const SWAPS: bool>(&self, member: u16, text: &[u16]) -> u32 {
        let positions = &self.positions.as_chunks::<CODES>().0[usize::from(member)];
        let mut column = Column::first();
        for &letter in text {
            column.advance::<SWAPS>(positions[usize::from(letter) % CODES], Step::top());
        }
        let rows = u64::MAX >> (64 - self.length);
        text.len() as u32 + (column.rises & rows).count_ones() - (column.falls & rows).count_ones()
    }

    /// Calls `each` with those of some members that have a common subsequence of `kept` letters with a text.
    #[inline(always)]
    fn with_subsequence(&self, members: &[u16], text: &[u16], kept: u32, mut each: impl FnMut(u16)) {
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

struct Scan<'a> {
    tile: &'a mut Tile,
    stream: Stream<'a>,
    alike: &'a mut Vec<[u32; 2]>,
}

impl Kernel for Scan<'_> {
    type Output = u64;

    #[inline(always)]
    fn run<L: Lanes>(self) -> u64 {
        let Self { tile, stream: Stream { spelling, texts, band, is_same }, alike } = self;
        while tile.width < band.width {
            for row in CODES..tile.lacking.len() {
                let next = tile.lacking[row].0;
                tile.lacking[row - CODES].0.iter_mut().zip(next).for_each(|(word, next)| *word &= next);
            }
            tile.width += 1;
        }
        let table = &tile.lacking[(tile.margin - band.before as usize) * CODES..];
        let allowed = spelling.length as u32 - band.kept;
        let present = Row::of_first(tile.members.len());
        let mut compared = 0;
        let mut members = [0; MEMBERS];
        // Eight texts at a time, so that one word can say which of their words are not empty.
        for first in texts.clone().step_by(64 / WORDS) {
            let mut passed = [Row([0; WORDS]); 64 / WORDS];
            let mut filled = 0;
            for (at, (text, passed)) in (first..texts.end).zip(&mut passed).enumerate() {
                let text = spelling.get(text);
                let failed = match u32::BITS - allowed.leading_zeros() {
                    0 | 1 => lack_too_many::<L, 1>(table, text, allowed),
                    2 => lack_too_many::<L, 2>(table, text, allowed),
                    3 => lack_too_many::<L, 3>(table, text, allowed),
                    4 => lack_too_many::<L, 4>(table, text, allowed),
                    5..=MOST_BITS => lack_too_many::<L, { MOST_BITS as usize }>(table, text, allowed),
                    _ => [L::splat(0); VECTORS],
                };
                for (word, failed) in (0..WORDS).step_by(L::COUNT).zip(failed) {
                    let bits = failed.not().and(L::read(&present.0[word..]));
                    bits.write(&mut passed.0[word..]);
                    filled |= bits.or(L::splat(0).sub(bits)).less_bits(L::splat(0)) << (at * WORDS + word);
                }
            }
            while filled != 0 {
                let at = filled.trailing_zeros() as usize / WORDS;
                let words = filled >> (at * WORDS) & 0xff;
                filled ^= words << (at * WORDS);
                let text = first + at;
                let earliest = if is_same { (text + 1).saturating_sub(tile.members.start) } else { 0 };
                let mut count = 0;
                for word in set_bits(words).map(|word| word as usize % WORDS) {
                    for member in set_bits(passed[at].0[word]).map(|bit| 64 * word + bit as usize) {
                        members[count % MEMBERS] = member as u16;
                        count += usize::from(member >= earliest);
                    }
                }
                compared += count as u64;
                let letters = spelling.get(text);
                tile.with_subsequence(&members[..count], letters, band.kept, |member| {
                    let distance = || match band.has_swaps {
                        true => tile.distance::<true>(member, letters),
                        false => tile.distance::<false>(member, letters),
                    };
                    if tile.length > 64 || distance() <= band.edits {
                        alike.push([text as u32, tile.members.start as u32 + u32::from(member)]);
                    }
                });
            }
        }
        compared
    }
}

/// The members that lack more than `allowed` letters of a text. The counters start so high that one more overflows them.
#[inline(always)]
fn lack_too_many<L: Lanes, const BITS: usize>(table: &[Row], text: &[u16], allowed: u32) -> [L; VECTORS] {
    let mut counters = [[L::splat(0); BITS]; VECTORS];
    for bit in 0..BITS {
        let start = L::splat(u64::from(allowed >> bit & 1).wrapping_sub(1));
        counters.iter_mut().for_each(|counter| counter[bit] = start);
    }
    let mut failed = [L::splat(0); VECTORS];
    let (twos, last) = text.as_chunks::<2>();
    for two in twos {
        add(&mut counters, &mut failed, [&table[usize::from(two[0])], &table[usize::from(two[1])]]);
    }
    if let [last] = *last {
        add(&mut counters, &mut failed, [&table[usize::from(last)], &Row([0; WORDS])]);
    }
    failed
}

/// Adds two rows to the counters.
#[inline(always)]
fn add<L: Lanes, const BITS: usize>(
    counters: &mut [[L; BITS]; VECTORS],
    overflowed: &mut [L; VECTORS],
    rows: [&Row; 2],
) {
    for vector in 0..WORDS / L::COUNT {
        let counter = &mut counters[vector];
        let mut carry = add_two(&mut counter[0], rows[0].vector(vector), rows[1].vector(vector));
        for bit in &mut counter[1..] {
            carry = add_one(bit, carry);
        }
        overflowed[vector] = overflowed[vector].or(carry);
    }
}
