//! Myers' algorithm for a pattern of up to 16 bytes, such as a name. A column then takes a quarter of
//! a lane, so a vector holds four times as many texts, and there is no band to keep.

use hyperblocker_kernels::myers::{Column, Rows, Step};

use super::myers::{STRIPE, Text};
use crate::base::simd::{Kernel, Lanes};

/// A column of one text.
type Word = u16;
pub const LONGEST_PATTERN: usize = Word::BITS as usize;
pub const LONGEST_TEXT: u32 = 2 * Word::BITS;
/// The texts that are compared at once.
pub const WIDTH: usize = 16;

/// A word for each of the texts.
#[derive(Clone, Copy)]
struct Words([Word; WIDTH]);

macro_rules! in_each_lane {
    ($($name:ident),*) => {$(
        #[inline(always)]
        fn $name(mut self, other: Self) -> Self {
            for lane in 0..WIDTH {
                self.0[lane] = Rows::$name(self.0[lane], other.0[lane]);
            }
            self
        }
    )*};
}

impl Rows for Words {
    #[inline(always)]
    fn splat(bits: u64) -> Self {
        Self([bits as Word; WIDTH])
    }

    in_each_lane!(and, or, xor, wrapping_add);
}

pub struct Short<'a, const SWAPS: bool> {
    pub rows: usize,
    /// For each byte, the rows that hold it.
    pub positions: &'a [u64; 256],
    pub bytes: &'a [u8],
    pub texts: &'a [Text],
    pub verdicts: &'a mut Vec<bool>,
}

impl<const SWAPS: bool> Kernel for Short<'_, SWAPS> {
    type Output = ();

    /// Plain loops over arrays, which the compiler vectorises for the instruction set.
    #[inline(always)]
    fn run<L: Lanes>(self) {
        let (last_row, mut equal) = (1 << (self.rows - 1), [[0; WIDTH]; LONGEST_TEXT as usize]);
        for texts in self.texts.chunks(WIDTH) {
            let mut lengths = [0; WIDTH];
            lengths.iter_mut().zip(texts).for_each(|(length, text)| *length = text.length as i16);
            let equal =
                &mut equal[..(lengths.into_iter().fold(0, i16::max) as usize).next_multiple_of(STRIPE / 2)];
            for (half, equal) in equal.as_chunks_mut::<{ STRIPE / 2 }>().0.iter_mut().enumerate() {
                for (lane, text) in texts.iter().enumerate().take(WIDTH) {
                    let from = text.start + (text.length as usize).min(half * STRIPE / 2);
                    for (column, &byte) in equal.iter_mut().zip(&self.bytes[from..from + STRIPE / 2]) {
                        column[lane] = self.positions[usize::from(byte)] as Word;
                    }
                }
            }
            let mut state = Column::first();
            let mut distances = [self.rows as i16; WIDTH];
            for (column, equal) in (0..).zip(&*equal) {
                let step = state.advance::<SWAPS>(Words(*equal), Step::top());
                for lane in 0..WIDTH {
                    let (rises, falls) = (step.rises.0[lane], step.falls.0[lane]);
                    let live = if column < lengths[lane] { last_row } else { 0 };
                    distances[lane] = distances[lane]
                        .wrapping_add(i16::from(rises & live != 0) - i16::from(falls & live != 0));
                }
            }
            self.verdicts
                .extend(texts.iter().zip(distances).map(|(text, distance)| distance as u32 <= text.limit));
        }
    }
}
