//! Exact scores, by which a nearest-row search orders the candidates of one probe.

use core::cmp::Ordering;

use crate::threshold::wide_product;

/// A signed fraction that is greater for a closer pair. It may be any increasing function of the
/// measure's own score, such as its square, and is only compared with scores of the same first operand.
#[derive(Clone, Copy, Debug)]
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
    fn scores_compare_as_fractions_of_any_size_and_sign() {
        let (third, nearly_one) = (Score::new(1, 3), Score::new(u128::MAX - 1, u128::MAX));
        let ascending =
            [nearly_one.negated(), third.negated(), Score::ZERO, third, nearly_one, Score::new(1, 1)];
        assert!(ascending.is_sorted_by(|a, b| a < b));
        assert!([-2.5, -1e-300, -0.0, 1e-300, 0.5, 3.0].map(Score::of_float).is_sorted_by(|a, b| a < b));
        assert_eq!((Score::new(2, 6), Score::new(0, 7).negated()), (third, Score::ZERO));
    }
}
