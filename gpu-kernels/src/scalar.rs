//! Exact decimals, as the measures of [`Input::Scalar`](crate::measure::Input::Scalar) read them.
//!
//! A scalar is an `i128` count of some unit. Usually all the values that are compared share one unit. Where they span
//! over 38 digits, as a float's rounding residue does beside a million, each has a power of ten of its own.
//!
//! Two such values are brought to one unit pair by pair. If that takes over 38 digits, the finer one is cut there and
//! rounded to odd. A threshold has at most 18 digits, so it lies on the same side of the rounded value as of the true one.

use core::cmp::Ordering;

use crate::measure::Value;

/// The statistics of a scalar: `count` in a unit that every value shares, where `one` of that unit make 1.
pub fn in_shared_unit(count: i128, one: u128) -> [u64; 4] {
    [count as u64, (count >> 64) as u64, one as u64, (one >> 64) as u64]
}

/// The statistics of the scalar `count × 10^exponent`. No power of ten in a `u128` has a low half of 0, so that marks it.
pub fn in_own_unit(count: i128, exponent: i32) -> [u64; 4] {
    [count as u64, (count >> 64) as u64, 0, exponent as u64]
}

/// Two scalars as counts of one unit.
pub struct Aligned {
    /// The first scalar.
    pub x: i128,
    /// The second scalar.
    pub y: i128,
    /// What they count.
    pub unit: Unit,
}

/// The amount `10^exponent / divisor`.
#[derive(Clone, Copy)]
pub struct Unit {
    divisor: u128,
    exponent: i32,
}

/// Brings two scalars to one unit.
#[inline(always)]
pub fn aligned<S>(x: Value<S>, y: Value<S>) -> Aligned {
    let (a, b) = (joined(x.statistics) as i128, joined(y.statistics) as i128);
    if x.statistics[2] != 0 {
        return Aligned { x: a, y: b, unit: Unit { divisor: joined(&x.statistics[2..]), exponent: 0 } };
    }
    let (p, q) = (x.statistics[3] as i32, y.statistics[3] as i32);
    let (mut coarse, fine) = if p >= q { (a, b) } else { (b, a) };
    let mut exponent = p.max(q);
    while exponent > p.min(q) && coarse.unsigned_abs() <= i128::MAX as u128 / 10 {
        coarse *= 10;
        exponent -= 1;
    }
    let size = cut(fine.unsigned_abs(), exponent - p.min(q)) as i128;
    let fine = if fine < 0 { -size } else { size };
    let (x, y) = if p >= q { (coarse, fine) } else { (fine, coarse) };
    Aligned { x, y, unit: Unit { divisor: 1, exponent } }
}

/// Orders two scalars by value.
#[inline(always)]
pub fn compare<S>(x: Value<S>, y: Value<S>) -> Ordering {
    let Aligned { x, y, .. } = aligned(x, y);
    x.cmp(&y)
}

impl Unit {
    /// `count` of this unit, as a numerator and a denominator. It is rounded to odd at 38 decimal places, and amounts
    /// from 2¹²⁸ all give one fraction.
    #[inline(always)]
    pub fn fraction(self, mut count: u128) -> (u128, u128) {
        let Self { mut divisor, mut exponent } = self;
        while exponent > 0 {
            count = if count > u128::MAX / 10 { u128::MAX } else { count * 10 };
            exponent -= 1;
        }
        while exponent < 0 && divisor <= u128::MAX / 10 {
            divisor *= 10;
            exponent += 1;
        }
        (cut(count, -exponent), divisor)
    }

    /// `count` of this unit, for people to read.
    pub fn approximate(self, count: u128) -> f64 {
        let amount = count as f64 / self.divisor as f64;
        // In two steps, since the whole power may be out of a float's range where the result is not.
        let powers =
            [self.exponent / 2, self.exponent - self.exponent / 2].map(|n| libm::exp10(n.abs().into()));
        powers
            .into_iter()
            .fold(amount, |amount, power| if self.exponent < 0 { amount / power } else { amount * power })
    }
}

/// Drops the last `digits` decimal digits, and makes the result odd unless all of them were 0.
#[inline(always)]
fn cut(mut number: u128, mut digits: i32) -> u128 {
    let mut dropped = 0;
    while digits > 0 && number != 0 {
        // A device has no 128-bit division, so this is long division in three steps.
        let high = (number >> 64) as u64;
        let middle = ((high % 10) << 32) | ((number as u64) >> 32);
        let low = ((middle % 10) << 32) | u64::from(number as u32);
        number = (u128::from(high / 10) << 64) | u128::from(((middle / 10) << 32) | (low / 10));
        dropped |= low % 10;
        digits -= 1;
    }
    number | u128::from(dropped != 0)
}

#[inline(always)]
fn joined(halves: &[u64]) -> u128 {
    u128::from(halves[0]) | u128::from(halves[1]) << 64
}
