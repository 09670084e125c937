//! Edit distance of one pattern against many texts, a text in each vector lane: Myers' bit-parallel
//! algorithm (1999) in blocks of 64 rows, as Hyyrö (2003) gives it, within Ukkonen's band.
//!
//! Columns go in stripes of eight. After each, a lane fails if the distance on the diagonal that ends its
//! table is over its limit, since distances never fall along a diagonal.

use hyperblocker_kernels::data::PADDING;
use hyperblocker_kernels::myers::{Column, Rows, Step};

use super::short::{self, Short};
use crate::base::simd::{Isa, Kernel, Lanes, MAX_LANES};

pub(super) const STRIPE: usize = 8;
const _: () = assert!(PADDING >= STRIPE);

/// The next bytes of each lane's text.
type Stripe = [[u8; STRIPE]; MAX_LANES];

/// A text, as a stretch of some bytes, and the distance that it may be from the pattern.
#[derive(Clone, Copy)]
pub struct Text {
    /// Its first byte.
    pub start: usize,
    /// Not 0.
    pub length: u32,
    /// The greatest distance that passes.
    pub limit: u32,
}

/// Buffers that are kept between patterns.
#[derive(Default)]
pub struct Myers {
    /// For each block and byte, the rows of the block that hold the byte. All zero between calls.
    positions: Vec<[u64; 256]>,
    /// Room for a [`Column`] of vectors for each block.
    columns: Vec<Aligned>,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned(#[expect(dead_code, reason = "read as vectors")] [u64; COLUMN_WORDS]);

const COLUMN_WORDS: usize = size_of::<Column<[u64; MAX_LANES]>>() / size_of::<u64>();

impl Myers {
    /// Appends whether each text is within its limit of `pattern`, which is not empty. At least
    /// eight of `bytes` must follow each text. With `SWAPS`, swapping two neighbours is one edit.
    pub fn within<const SWAPS: bool>(
        &mut self,
        isa: Isa,
        pattern: &[u8],
        bytes: &[u8],
        texts: &[Text],
        verdicts: &mut Vec<bool>,
    ) {
        let blocks = pattern.len().div_ceil(64);
        if self.positions.len() < blocks {
            self.positions.resize(blocks, [0; 256]);
            self.columns.resize(blocks, Aligned([0; COLUMN_WORDS]));
        }
        for (row, &byte) in pattern.iter().enumerate() {
            self.positions[row / 64][usize::from(byte)] |= 1 << (row % 64);
        }
        let (positions, columns) = (&self.positions[..blocks], &mut self.columns[..blocks]);
        let is_short = pattern.len() <= short::LONGEST_PATTERN
            && texts.len() > short::WIDTH / 4
            && texts.iter().all(|text| text.length <= short::LONGEST_TEXT);
        if is_short {
            isa.run(Short::<SWAPS> { rows: pattern.len(), positions: &positions[0], bytes, texts, verdicts });
        } else {
            isa.run(Run::<SWAPS> { rows: pattern.len() as i64, positions, columns, bytes, texts, verdicts });
        }
        for (row, &byte) in pattern.iter().enumerate() {
            self.positions[row / 64][usize::from(byte)] = 0;
        }
    }
}

struct Run<'a, const SWAPS: bool> {
    rows: i64,
    positions: &'a [[u64; 256]],
    columns: &'a mut [Aligned],
    bytes: &'a [u8],
    texts: &'a [Text],
    verdicts: &'a mut Vec<bool>,
}

/// One block of a column, for a text in each lane.
type Block<L> = Column<InLanes<L>>;

#[derive(Clone, Copy)]
struct InLanes<L>(L);

impl<L: Lanes> Rows for InLanes<L> {
    #[inline(always)]
    fn splat(bits: u64) -> Self {
        Self(L::splat(bits))
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        Self(self.0.and(other.0))
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        Self(self.0.or(other.0))
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self(self.0.xor(other.0))
    }

    #[inline(always)]
    fn wrapping_add(self, other: Self) -> Self {
        Self(self.0.add(other.0))
    }
}

impl<const SWAPS: bool> Kernel for Run<'_, SWAPS> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self) {
        for texts in self.texts.chunks(L::COUNT) {
            let passed = self.group::<L>(texts);
            self.verdicts.extend((0..texts.len()).map(|lane| passed >> lane & 1 != 0));
        }
    }
}

impl<const SWAPS: bool> Run<'_, SWAPS> {
    /// A bit for each text that is within its limit.
    #[inline(always)]
    fn group<L: Lanes>(&mut self, texts: &[Text]) -> u64 {
        // Spare lanes, and those whose length alone is too far off, get a limit that nothing meets.
        let (mut lengths, mut bounds) = ([0; MAX_LANES], [0; MAX_LANES]);
        // The band: how far a passing alignment can stray above and below the main diagonal. A swap reads one further.
        let (mut above, mut below, mut columns) = (0, 0, 0);
        for (lane, text) in texts.iter().enumerate() {
            let (surplus, limit) = (self.rows - i64::from(text.length), i64::from(text.limit));
            lengths[lane] = text.length.into();
            if surplus.abs() <= limit {
                bounds[lane] = limit as u64 + 1;
                above = above.max((limit - surplus) / 2 + i64::from(SWAPS));
                below = below.max((limit + surplus) / 2 + i64::from(SWAPS));
                columns = columns.max(i64::from(text.length));
            }
        }
        let (lengths, bounds) = (L::from_fn(|lane| lengths[lane]), L::from_fn(|lane| bounds[lane]));
        let mut stripe = [[0; STRIPE]; MAX_LANES];
        let (zero, one) = (L::splat(0), L::splat(1));
        // SAFETY: an `Aligned` is as large and as aligned as a column of any vectors, and any bits are a vector.
        let state: &mut [Block<L>] =
            unsafe { std::slice::from_raw_parts_mut(self.columns.as_mut_ptr().cast(), self.columns.len()) };
        // The blocks `first..end` are in the band, and `top` is the distance just above them.
        let (mut first, mut end, mut top, mut column, mut passed) = (0, 0, zero, 0, 0);
        while column < columns {
            while end < state.len() && 64 * end as i64 <= column + STRIPE as i64 + below {
                state[end] = Column::first();
                end += 1;
            }
            while first + 1 < end && 64 * (first as i64 + 1) < column - above {
                top = top.add(state[first].rises.0.count_ones()).sub(state[first].falls.0.count_ones());
                first += 1;
            }
            let left = lengths.sub(L::splat(column as u64));
            for (bytes, text) in stripe.iter_mut().zip(texts) {
                bytes.copy_from_slice(
                    &self.bytes[text.start + (text.length as usize).min(column as usize)..][..STRIPE],
                );
            }
            advance::<L, SWAPS>(&mut state[first..end], &self.positions[first..end], &stripe, left);
            let goes_on = L::splat(STRIPE as u64).less(left);
            let done = L::splat(STRIPE as u64).or_else(goes_on, left.and(zero.less(left)));
            (top, column) = (top.add(done), column + STRIPE as i64);
            // Find the distance where this column meets the final diagonal; for a finished lane, that is its result.
            let mut depth = L::splat((self.rows - 64 * first as i64) as u64).sub(left.sub(done).and(goes_on));
            let mut distance = top;
            for block in &state[first..end] {
                let rows = one.shift_left(depth).sub(one).and(zero.less(depth));
                distance = distance
                    .add(block.rises.0.and(rows).count_ones())
                    .sub(block.falls.0.and(rows).count_ones());
                depth = depth.sub(L::splat(64));
            }
            passed = distance.less_bits(bounds);
            if passed & zero.less_bits(goes_on.and(one)) == 0 {
                break;
            }
        }
        passed
    }
}

/// Moves the blocks on by a stripe of bytes, but each lane by no more than the columns it has `left`.
#[inline(always)]
fn advance<L: Lanes, const SWAPS: bool>(
    state: &mut [Block<L>],
    positions: &[[u64; 256]],
    stripe: &Stripe,
    left: L,
) {
    if let ([block], [positions]) = (&mut *state, positions) {
        for column in 0..STRIPE {
            step::<L, SWAPS>(block, positions, stripe, left, column, Step::top());
        }
        return;
    }
    let mut edges = [Step::top(); STRIPE];
    for (block, positions) in state.iter_mut().zip(positions) {
        for (column, edge) in edges.iter_mut().enumerate() {
            *edge = step::<L, SWAPS>(block, positions, stripe, left, column, *edge);
        }
    }
}

/// One column of one block. It returns the step of the block's last row.
#[inline(always)]
fn step<L: Lanes, const SWAPS: bool>(
    block: &mut Block<L>,
    positions: &[u64; 256],
    stripe: &Stripe,
    left: L,
    column: usize,
    above: Step<InLanes<L>>,
) -> Step<InLanes<L>> {
    let equal = L::from_fn(|lane| positions[usize::from(stripe[lane][column])]);
    let Column { rises, falls, .. } = *block;
    let step = block.advance::<SWAPS>(InLanes(equal), above);
    let live = L::splat(column as u64).less(left);
    block.rises.0 = block.rises.0.or_else(live, rises.0);
    block.falls.0 = block.falls.0.or_else(live, falls.0);
    let (rises, falls) = (last_row(step.rises), last_row(step.falls));
    match SWAPS {
        true => {
            let (equal, costly) = (last_row(step.equal), last_row(step.costly));
            Step { rises, falls, equal, costly, swaps_down: last_row(step.swaps_down) }
        }
        false => Step { rises, falls, ..above },
    }
}

#[inline(always)]
fn last_row<L: Lanes>(rows: InLanes<L>) -> InLanes<L> {
    InLanes(rows.0.shift_right(L::splat(63)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_agrees_with_the_textbook_distance() {
        agrees::<false>(|x, y| strsim::generic_levenshtein(&x.to_vec(), &y.to_vec()));
    }

    #[test]
    fn every_instruction_set_agrees_with_the_textbook_distance_with_swaps() {
        agrees::<true>(strsim::generic_damerau_levenshtein);
    }

    fn agrees<const SWAPS: bool>(textbook: fn(&[u8], &[u8]) -> usize) {
        let (mut random, mut myers) = (fastrand::Rng::with_seed(4), Myers::default());
        for round in 0..600 {
            let letters = random.u8(2..9);
            let pattern: Vec<u8> =
                (0..random.usize(1..[20, 70, 330][round % 3])).map(|_| random.u8(..letters)).collect();
            let (mut bytes, mut texts, mut expected) = (Vec::new(), Vec::new(), Vec::new());
            for _ in 0..random.usize(1..[40, 12, 12][round % 3]) {
                let mut text = pattern.clone();
                for _ in 0..random.usize(..[3, 9, 40][round / 3 % 3]) {
                    let at = if random.bool() { 0 } else { random.usize(..=text.len()) };
                    let removed = random.usize(..4).min(text.len() - at);
                    text.splice(at..at + removed, (0..random.usize(..4)).map(|_| random.u8(..letters)));
                }
                text.resize(text.len().max(2), 0);
                // Some swaps are across the edge of a block, and have letters put between their ends.
                for _ in 0..random.usize(..4) {
                    let at = if random.bool() { random.usize(60..66) } else { random.usize(..text.len()) };
                    let at = at.min(text.len() - 2);
                    let removed = random.usize(..3).min(text.len() - 2 - at);
                    text.swap(at, at + 1 + removed);
                    text.splice(
                        at + 1..at + 1 + removed,
                        (0..random.usize(..3)).map(|_| random.u8(..letters)),
                    );
                }
                let distance = textbook(&pattern, &text) as u32;
                let limit = [distance, distance.saturating_sub(1), random.u32(..400), random.u32(..5)]
                    [random.usize(..4)];
                texts.push(Text { start: bytes.len(), length: text.len() as u32, limit });
                expected.push(distance <= limit);
                bytes.extend(text);
            }
            bytes.extend([0; PADDING]);
            for isa in Isa::available() {
                let mut verdicts = Vec::new();
                myers.within::<SWAPS>(isa, &pattern, &bytes, &texts, &mut verdicts);
                assert_eq!(verdicts, expected, "{isa}, round {round}");
            }
        }
    }
}
