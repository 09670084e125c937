//! Thresholds as exact fractions. No comparison rounds, so every back end gives the same verdict.

use rkyv::{Archive, Serialize};

/// The fraction `numerator / denominator`, and whether a score must differ from it to pass.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Threshold {
    numerator: u64,
    denominator: u64,
    /// `floor(2^32 * min(threshold, 1))`, which spares a device 128-bit division.
    estimate: u64,
    strict: bool,
}

impl Threshold {
    /// The threshold `numerator / denominator`; a `strict` one fails a score that equals it.
    pub fn new(numerator: u64, denominator: u64, strict: bool) -> Self {
        let estimate = (u128::from(numerator.min(denominator)) << 32) / u128::from(denominator);
        Self { numerator, denominator, estimate: estimate as u64, strict }
    }

    /// The threshold as a kernel's parameters.
    pub fn words(self) -> [u64; 4] {
        [self.numerator, self.denominator, self.estimate, self.strict.into()]
    }

    /// The inverse of [`Self::words`].
    #[inline(always)]
    pub fn from_words([numerator, denominator, estimate, strict]: [u64; 4]) -> Self {
        Self { numerator, denominator, estimate, strict: strict != 0 }
    }

    /// The threshold of a measure that counts, which is always a whole number and never strict.
    #[inline(always)]
    pub fn count(self) -> u32 {
        self.numerator.min(u64::from(u32::MAX)) as u32
    }

    /// The nearest float, for estimates and for filters that allow a margin.
    pub fn approximate(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }

    /// Whether every score that passes this threshold passes `other`, where a higher score is better if it `rises`.
    pub fn is_as_tight(self, other: Self, rises: bool) -> bool {
        let order =
            product(self.numerator, other.denominator).cmp(&product(other.numerator, self.denominator));
        if order.is_eq() { self.strict || !other.strict } else { order.is_gt() == rises }
    }

    /// Whether `n / d` is at least the threshold.
    #[inline(always)]
    pub fn reached_by(self, n: u64, d: u64) -> bool {
        let (score, bound) = (product(n, self.denominator), product(self.numerator, d));
        score > bound || (score == bound && !self.strict)
    }

    /// [`Self::reached_by`] for larger terms.
    #[inline(always)]
    pub fn reached_by_wide(self, n: u128, d: u128) -> bool {
        self.exceeds(wide_product(n, self.denominator.into()), wide_product(self.numerator.into(), d))
    }

    /// Whether `dot / sqrt(x * y)` is at least the threshold.
    #[inline(always)]
    pub fn reached_by_cosine(self, dot: u64, x: u64, y: u64) -> bool {
        let scaled = product(dot, self.denominator);
        let bound = wide_product(product(self.numerator, x), product(self.numerator, y));
        self.exceeds(wide_product(scaled, scaled), bound)
    }

    /// Whether `n / d` is at most the threshold.
    #[inline(always)]
    pub fn covers(self, n: u128, d: u128) -> bool {
        self.exceeds(wide_product(self.numerator.into(), d), wide_product(n, self.denominator.into()))
    }

    /// The least `n` for which `n / d` reaches a threshold that is at most 1.
    #[inline(always)]
    pub fn least_share(self, d: u32) -> u32 {
        let mut n = (self.estimate * u64::from(d)) >> 32;
        while n <= u64::from(d) && !self.reached_by(n, d.into()) {
            n += 1;
        }
        n as u32
    }

    #[inline(always)]
    fn exceeds(self, greater: (u128, u128), lesser: (u128, u128)) -> bool {
        greater > lesser || (greater == lesser && !self.strict)
    }
}

impl ArchivedThreshold {
    /// The threshold, out of its archive.
    #[inline(always)]
    pub fn get(&self) -> Threshold {
        Threshold {
            numerator: self.numerator.into(),
            denominator: self.denominator.into(),
            estimate: self.estimate.into(),
            strict: self.strict,
        }
    }
}

/// `a * b`, which cannot overflow.
#[inline(always)]
pub const fn product(a: u64, b: u64) -> u128 {
    a as u128 * b as u128
}

/// `a * b` as its high and low halves, which compare as the number does.
#[inline(always)]
pub fn wide_product(a: u128, b: u128) -> (u128, u128) {
    let (a0, a1, b0, b1) = (a as u64, (a >> 64) as u64, b as u64, (b >> 64) as u64);
    let low = product(a0, b0);
    let first = product(a1, b0) + (low >> 64);
    let second = product(a0, b1) + u128::from(first as u64);
    (product(a1, b1) + (first >> 64) + (second >> 64), (second << 64) | u128::from(low as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_products_carry() {
        assert_eq!(wide_product(u128::MAX, u128::MAX), (u128::MAX - 1, 1));
        assert_eq!(wide_product(1 << 127, 6), (3, 0));
    }

    #[test]
    fn least_share_is_the_first_that_reaches() {
        for (numerator, strict) in (0..=100).flat_map(|n| [(n, false), (n, true)]) {
            let threshold = Threshold::new(numerator, 100, strict);
            for d in 1..200 {
                let first = (0..=d).find(|&n| threshold.reached_by(n.into(), d.into()));
                assert_eq!(threshold.least_share(d), first.unwrap_or(d + 1));
            }
        }
    }
}
