//! Exact scores, by which a nearest-row search orders the candidates of one probe.

use core::cmp::Ordering;

use crate::bits::width;
use crate::threshold::wide_product;
use crate::tiles::Quad;

/// A signed fraction that is greater for a closer pair. It may be any increasing function of the
/// measure's own score, such as its square. Scores of weighted values and of vectors are only compared with those of
/// the same first operand.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Score {
    negative: bool,
    numerator: u128,
    denominator: u128,
}

impl Score {
    /// The score of a pair that has nothing in common.
    pub const ZERO: Self = Self { negative: false, numerator: 0, denominator: 1 };

    /// `numerator / denominator`, where the denominator is not 0.
    #[inline(always)]
    pub fn new(numerator: u128, denominator: u128) -> Self {
        Self { negative: false, numerator, denominator }
    }

    /// A score in the order of a float, whose bits ascend with its size.
    #[inline(always)]
    pub fn of_float(number: f64) -> Self {
        let size = Self::new(number.abs().to_bits().into(), 1);
        if number < 0.0 { size.negated() } else { size }
    }

    /// The opposite score, as a distance needs.
    #[inline(always)]
    pub fn negated(self) -> Self {
        Self { negative: !self.negative && self.numerator != 0, ..self }
    }

    /// A score is surely less than another if its key is less by more than this.
    pub const KEY_MARGIN: u32 = 4;

    /// A number that is nearly in the order of the scores, and is neither 0 nor `u32::MAX`: the fraction as a
    /// float with 21 bits of mantissa and 9 of exponent.
    #[inline(always)]
    pub fn key(self) -> u32 {
        // The number of bits, and the highest 24 of them as a number from 2²³ up.
        let split = |number: u128| {
            let bits =
                if number >> 64 == 0 { width(number as u64) } else { 64 + width((number >> 64) as u64) };
            (bits, (number << (128 - bits.max(1)) >> 104) as u32 as f32)
        };
        let ((our_bits, ours), (their_bits, theirs)) = (split(self.numerator), split(self.denominator));
        let size = if self.is_zero() {
            0
        } else {
            ((ours / theirs).to_bits() >> 2) + ((our_bits + 4) << 21) - (their_bits << 21)
        };
        if self.negative { (1 << 31) - size } else { (1 << 31) + size }
    }

    /// The score in a form that shared memory takes.
    #[inline(always)]
    pub fn quads(self) -> [Quad; 3] {
        let quad = |n: u128| Quad([n as u32, (n >> 32) as u32, (n >> 64) as u32, (n >> 96) as u32]);
        [quad(self.numerator), quad(self.denominator), Quad([self.negative.into(); 4])]
    }

    /// The inverse of [`Self::quads`].
    #[inline(always)]
    pub fn from_quads([numerator, denominator, sign]: [Quad; 3]) -> Self {
        let number =
            |Quad(words): Quad| words.iter().rev().fold(0, |number, &word| number << 32 | u128::from(word));
        Self { negative: sign.0[0] != 0, numerator: number(numerator), denominator: number(denominator) }
    }

    /// Whether it equals [`Self::ZERO`].
    #[inline(always)]
    pub fn is_zero(self) -> bool {
        self.numerator == 0
    }
}

impl Ord for Score {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let ours = wide_product(self.numerator, other.denominator);
        let theirs = wide_product(other.numerator, self.denominator);
        match (self.negative, other.negative) {
            (false, false) => ours.cmp(&theirs),
            (true, true) => theirs.cmp(&ours),
            _ => other.negative.cmp(&self.negative),
        }
    }
}

impl PartialOrd for Score {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Score {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Score {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_is_less_by_the_margin_is_a_lesser_score() {
        let mut random = fastrand::Rng::with_seed(0);
        let mut number = || (random.u128(..) >> random.u32(..128)).max(1);
        for _ in 0..100_000 {
            let (n, d, factor) = (number(), number(), number());
            let near = Score::new(n.saturating_mul(factor), d.saturating_mul(factor));
            let mut scores =
                [Score::new(n, d), near, Score::new(n - 1, d), Score::new(number(), number()), Score::ZERO];
            for _ in 0..2 {
                scores.sort();
                assert!(scores.is_sorted_by(|a, b| a.key() <= b.key() + Score::KEY_MARGIN), "{scores:?}");
                scores = scores.map(Score::negated);
            }
        }
        assert!(Score::new(99, 100).key() + Score::KEY_MARGIN < Score::new(100, 101).key());
    }

    #[test]
    fn scores_compare_as_fractions_of_any_size_and_sign() {
        let (third, nearly_one) = (Score::new(1, 3), Score::new(u128::MAX - 1, u128::MAX));
        let ascending =
            [nearly_one.negated(), third.negated(), Score::ZERO, third, nearly_one, Score::new(1, 1)];
        assert!(ascending.is_sorted_by(|a, b| a < b));
        assert!([-2.5, -1e-300, -0.0, 1e-300, 0.5, 3.0].map(Score::of_float).is_sorted_by(|a, b| a < b));
        assert_eq!((Score::new(2, 6), Score::new(0, 7).negated()), (third, Score::ZERO));
    }
}
