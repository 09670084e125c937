//! Up to 512 texts of one length, each a bit in every row of a table. One text is tested against them all with counters that
//! are sliced into bits. Those that pass are tested again, [in turn](super::subsequence) if they are few and else [at once](super::alignment).

use std::ops::Range;
use std::slice::ChunksExact;

use hyperblocker_kernels::measure::Symbol;

use super::alignment::Aligner;
use super::subsequence::Positions;
use crate::base::bits::set_bits;
use crate::base::simd::{Isa, Kernel, Lanes};
use crate::base::sizes::Sizes;
use crate::index::join::sliced::{MEMBERS, Row, VECTORS, WORDS, add_one, add_two};

/// The codes that letters are given.
pub const CODES: usize = 32;
/// Longer texts are not tested, and so are all alike.
pub const LONGEST: u32 = 256;
/// The bits of the widest counter.
const MOST_BITS: u32 = 6;
/// The texts that are tested together. One word can say which of their words are not empty.
const GROUP: usize = 64 / WORDS;

/// Texts of one length, one after another, as the codes of their letters.
pub struct Spelling {
    length: usize,
    codes: Vec<u8>,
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

impl Band {
    /// For a text and a member of these lengths.
    pub fn new([text, member]: [u32; 2], kept: u32, edits: u32, has_swaps: bool) -> Self {
        let spare = (text.min(member) - kept + u32::from(has_swaps)) / 2;
        let before = text.saturating_sub(member) + spare;
        Self { kept, before, width: text.abs_diff(member) + 2 * spare + 1, edits, has_swaps }
    }
}

/// Some texts that meet a tile.
pub struct Stream<'a> {
    pub spelling: &'a Spelling,
    pub texts: Range<usize>,
    pub band: Band,
    /// Whether the tile's members are from the same texts. Each text then only meets those after it.
    pub is_same: bool,
}

pub struct Tile<'a> {
    spelling: &'a Spelling,
    members: Range<usize>,
    /// For each position from `-margin` on and each code, the members that lack it in the `width` positions from there.
    lacking: Vec<[Row; CODES]>,
    margin: usize,
    width: u32,
    /// Each is made when it is first needed.
    positions: Option<Positions>,
    aligner: Option<Aligner>,
}

impl Spelling {
    pub fn new(length: u32, texts: usize) -> Self {
        let room = if length <= LONGEST { length as usize * texts } else { 0 };
        Self { length: length as usize, codes: Vec::with_capacity(room) }
    }

    /// Adds a text, given the code for each low byte of a symbol.
    #[inline]
    pub fn push<S: Symbol>(&mut self, text: &[S], codes: &[u8; 256]) {
        self.codes.extend(text.iter().map(|&symbol| codes[symbol.into() as usize % 256]));
    }

    #[inline(always)]
    fn texts(&self, texts: Range<usize>) -> ChunksExact<'_, u8> {
        self.codes[texts.start * self.length..texts.end * self.length].chunks_exact(self.length)
    }
}

impl<'a> Tile<'a> {
    /// `margin` is the greatest [`Band::before`] that it will meet.
    pub fn new(spelling: &'a Spelling, members: Range<usize>, margin: u32) -> Self {
        let margin = margin.min(LONGEST) as usize;
        let mut lacking = Vec::new();
        if spelling.length <= LONGEST as usize {
            lacking = vec![[Row([u64::MAX; WORDS]); CODES]; margin + spelling.length];
            for (member, codes) in spelling.texts(members.clone()).enumerate() {
                lacking[margin..]
                    .iter_mut()
                    .zip(codes)
                    .for_each(|(rows, &code)| rows[usize::from(code) % CODES].flip(member));
            }
        }
        Self { spelling, members, lacking, margin, width: 1, positions: None, aligner: None }
    }

    /// Appends each text of a stream with each member that it may pass with, and returns the work that it has done on them, in
    /// tests of one pair. Bands must come from the narrowest to the widest.
    pub fn alike(&mut self, isa: Isa, stream: Stream, alike: &mut Vec<[u32; 2]>) -> u64 {
        if self.spelling.length.max(stream.spelling.length) <= LONGEST as usize {
            return isa.run(Scan { tile: self, stream, alike });
        }
        for text in stream.texts {
            let members = self.members.clone().filter(|&member| !stream.is_same || text < member);
            alike.extend(members.map(|member| [text as u32, member as u32]));
        }
        0
    }

    #[inline(always)]
    fn widen<L: Lanes>(&mut self, width: u32) {
        while self.width < width {
            let step = self.width.min(width - self.width);
            let rows = self.lacking.as_flattened_mut();
            let distance = step as usize * CODES;
            for at in 0..rows.len().saturating_sub(distance) {
                for vector in 0..WORDS / L::COUNT {
                    let both = rows[at].vector::<L>(vector).and(rows[at + distance].vector(vector));
                    both.write(&mut rows[at].0[vector * L::COUNT..]);
                }
            }
            self.width += step;
        }
    }

    /// Writes for each of up to [`GROUP`] texts the members that do not lack too many of its letters, and returns a bit for each
    /// word of those that is not empty.
    #[inline(always)]
    fn count<L: Lanes, const BITS: usize>(
        &self,
        texts: ChunksExact<u8>,
        band: Band,
        allowed: u32,
        passed: &mut [Row; GROUP],
    ) -> u64 {
        let table = &self.lacking[self.margin - band.before as usize..];
        let present = Row::of_first(self.members.len());
        let mut filled = 0;
        for (at, (text, passed)) in texts.zip(passed).enumerate() {
            let failed = if BITS == 0 {
                [L::splat(0); VECTORS]
            } else {
                lack_too_many::<L, BITS>(table, text, allowed)
            };
            for (word, failed) in (0..WORDS).step_by(L::COUNT).zip(failed) {
                let bits = failed.not().and(L::read(&present.0[word..]));
                bits.write(&mut passed.0[word..]);
                filled |= bits.nonzero_bits() << (at * WORDS + word);
            }
        }
        filled
    }
}

struct Scan<'a, 'b> {
    tile: &'a mut Tile<'b>,
    stream: Stream<'a>,
    alike: &'a mut Vec<[u32; 2]>,
}

impl Kernel for Scan<'_, '_> {
    type Output = u64;

    #[inline(always)]
    fn run<L: Lanes>(self) -> u64 {
        let Self { tile, stream: Stream { spelling, texts, band, is_same }, alike } = self;
        tile.widen::<L>(band.width);
        let length = tile.spelling.length;
        let allowed = spelling.length as u32 - band.kept;
        let cells = f64::from(band.width.min(length as u32) + 3)
            * (WORDS / L::COUNT) as f64
            * if band.has_swaps { 2.0 } else { 1.0 };
        let aligned_from = (Sizes::current().aligned_from * cells / length.div_ceil(64) as f64) as usize + 1;
        let mut compared = 0;
        let mut members = [0; MEMBERS];
        let mut passed = [Row::default(); GROUP];
        for first in texts.clone().step_by(GROUP) {
            let group = spelling.texts(first..texts.end.min(first + GROUP));
            let mut filled = match u32::BITS - allowed.leading_zeros() {
                0 | 1 => tile.count::<L, 1>(group, band, allowed, &mut passed),
                2 => tile.count::<L, 2>(group, band, allowed, &mut passed),
                3 => tile.count::<L, 3>(group, band, allowed, &mut passed),
                4 => tile.count::<L, 4>(group, band, allowed, &mut passed),
                5..=MOST_BITS => tile.count::<L, { MOST_BITS as usize }>(group, band, allowed, &mut passed),
                _ => tile.count::<L, 0>(group, band, allowed, &mut passed),
            };
            while filled != 0 {
                let at = filled.trailing_zeros() as usize / WORDS;
                let words = filled >> (at * WORDS) & 0xff;
                filled ^= words << (at * WORDS);
                let text = first + at;
                let codes = &spelling.codes[text * spelling.length..][..spelling.length];
                let earliest = if is_same { (text + 1).saturating_sub(tile.members.start) } else { 0 };
                let ours = || tile.spelling.texts(tile.members.clone());
                let mut note =
                    |member: usize| alike.push([text as u32, (tile.members.start + member) as u32]);
                let passing = passed[at].0.iter().map(|word| word.count_ones() as usize).sum::<usize>();
                if passing >= aligned_from {
                    compared += aligned_from as u64;
                    let aligner = tile.aligner.get_or_insert_with(|| Aligner::new(length, ours()));
                    let within = match band.has_swaps {
                        true => aligner.within::<L, true>(codes, band, &passed[at]),
                        false => aligner.within::<L, false>(codes, band, &passed[at]),
                    };
                    for (first, bits) in (0..).step_by(64).zip(within.0) {
                        set_bits(bits)
                            .map(|bit| first + bit as usize)
                            .filter(|&member| member >= earliest)
                            .for_each(&mut note);
                    }
                    continue;
                }
                let mut count = 0;
                for word in set_bits(words).map(|word| word as usize % WORDS) {
                    for member in set_bits(passed[at].0[word]).map(|bit| 64 * word + bit as usize) {
                        members[count % MEMBERS] = member as u16;
                        count += usize::from(member >= earliest);
                    }
                }
                compared += count as u64;
                let positions = tile.positions.get_or_insert_with(|| Positions::new(length, ours()));
                positions.alike(&members[..count], codes, band, |member| note(member.into()));
            }
        }
        compared
    }
}

/// The members that lack more than `allowed` letters of a text. The counters start so high that one more overflows them.
#[inline(always)]
fn lack_too_many<L: Lanes, const BITS: usize>(
    table: &[[Row; CODES]],
    text: &[u8],
    allowed: u32,
) -> [L; VECTORS] {
    let mut counters = [[L::splat(0); BITS]; VECTORS];
    for bit in 0..BITS {
        let start = L::splat(u64::from(allowed >> bit & 1).wrapping_sub(1));
        counters.iter_mut().for_each(|counter| counter[bit] = start);
    }
    let mut failed = [L::splat(0); VECTORS];
    let (twos, last) = text.as_chunks::<2>();
    let code = |letter: u8| usize::from(letter) % CODES;
    for (&[first, second], rows) in twos.iter().zip(table.as_chunks::<2>().0) {
        add(&mut counters, &mut failed, [&rows[0][code(first)], &rows[1][code(second)]]);
    }
    if let [last] = *last {
        add(&mut counters, &mut failed, [&table[text.len() - 1][code(last)], &Row([0; WORDS])]);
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
