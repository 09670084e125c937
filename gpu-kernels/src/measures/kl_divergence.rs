//! The Kullback-Leibler divergence of `y`'s tokens from `x`'s, in nats; it is asymmetric. Each
//! distribution is over the tokens of both values, with one added to every count.
//!
//! Logarithms are worked out in fixed point, so that every back end agrees. Their error, under 10⁻⁸,
//! always favours the pair.

use crate::bits::width;
use crate::measure::{Input, Measure, Scale, Symbol, Value};
use crate::score::Score;
use crate::threshold::{Threshold, product};

/// ln 2, with 32 bits after the point.
const LN_2: u64 = 2_977_044_471;

/// `kl_divergence(x, y) <= d`
pub struct KlDivergence;

impl Measure for KlDivergence {
    const NAME: &'static str = "kl_divergence";
    const INPUT: Input = Input::Bag;
    const SCALE: Scale = Scale::Distance;
    const SYMMETRIC: bool = false;

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        let (n, d) = divergence(x, y);
        threshold.covers(n, d)
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        let (n, d) = divergence(x, y);
        n as f64 / d as f64
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        let (n, d) = divergence(x, y);
        Score::new(n, d).negated()
    }

    fn cost(x: u32, y: u32, _: Threshold) -> f64 {
        30.0 + 4.0 * f64::from(x + y)
    }
}

/// The divergence, as a fraction. With counts `a` and `b` that total `A` and `B`, it is `Σ a·ln(a / b) / A + ln(B / A)`.
#[inline(always)]
fn divergence<S: Symbol>(x: Value<S>, y: Value<S>) -> (u128, u128) {
    let (mut i, mut j, mut tokens, mut sum) = (0, 0, 0, 0);
    while i < x.symbols.len() || j < y.symbols.len() {
        let next =
            |value: Value<S>, at: usize| value.symbols.get(at).map_or(u64::MAX, |&token| token.into().into());
        let (in_x, in_y) = (next(x, i) <= next(y, j), next(y, j) <= next(x, i));
        let count =
            |value: Value<S>, at: usize, has: bool| 1 + if has { u64::from(value.weights[at]) } else { 0 };
        let (a, b) = (count(x, i, in_x), count(y, j, in_y));
        sum += a as i64 * (log2(a) - log2(b));
        (i, j, tokens) = (i + usize::from(in_x), j + usize::from(in_y), tokens + 1);
    }
    let (ours, theirs) = (x.statistics[0] + tokens, y.statistics[0] + tokens);
    // Each of the two differences of logarithms may be one unit too large, so the sum is lowered to be safe.
    let bits = sum + ours as i64 * (log2(theirs) - log2(ours) - 3);
    (product(bits.max(0) as u64, LN_2), u128::from(ours) << 64)
}

/// The base-2 logarithm in fixed point, with 32 bits after the point. The host looks up those of the usual counts.
#[inline(always)]
fn log2(number: u64) -> i64 {
    #[cfg(not(target_arch = "nvptx64"))]
    {
        static KNOWN: [i64; 2048] = {
            let mut known = [0; 2048];
            let mut number = 1;
            while number < known.len() {
                known[number] = log2_by_squaring(number as u64);
                number += 1;
            }
            known
        };
        if number < KNOWN.len() as u64 {
            return KNOWN[number as usize];
        }
    }
    log2_by_squaring(number)
}

#[inline(always)]
const fn log2_by_squaring(number: u64) -> i64 {
    let whole = width(number) - 1;
    let (mut rest, mut log, mut bit) = (number << (63 - whole), (whole as i64) << 32, 1 << 31);
    while rest != 1 << 63 && bit > 0 {
        let square = (product(rest, rest) >> 64) as u64;
        (rest, log) = if square >> 63 == 1 { (square, log | bit) } else { (square << 1, log) };
        bit >>= 1;
    }
    log
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    /// The score of two lists of counts, in which 0 is a token that is absent.
    fn score(counts: [[u32; 3]; 2]) -> f64 {
        let parts = counts.map(|counts| {
            let (symbols, weights): (Vec<u32>, Vec<u32>) =
                (0..).zip(counts).filter(|(_, count)| *count > 0).unzip();
            (symbols, weights, [counts.iter().sum::<u32>().into()])
        });
        let [x, y] =
            parts.each_ref().map(|(symbols, weights, statistics)| Value { symbols, weights, statistics });
        KlDivergence::score(x, y, &mut [])
    }

    #[test]
    fn it_is_just_under_the_definition_in_floats() {
        let all = || {
            (1..216).map(|n: usize| [n % 6, n / 6 % 6, n / 36].map(|at| [0, 1, 2, 6, 1000, 4_000_000][at]))
        };
        for (x, y) in all().flat_map(|x| all().map(move |y| (x, y))) {
            let counts = || {
                x.iter().zip(y).filter(|&(a, b)| a + b > 0).map(|(a, b)| (f64::from(a + 1), f64::from(b + 1)))
            };
            let (ours, theirs) = counts().fold((0.0, 0.0), |sum, (a, b)| (sum.0 + a, sum.1 + b));
            let exact: f64 = counts().map(|(a, b)| a / ours * libm::log(a * theirs / (b * ours))).sum();
            assert!((-1e-14..1e-8).contains(&(exact - score([x, y]))), "{x:?} {y:?}");
        }
    }

    #[test]
    fn one_distribution_is_no_distance_from_itself() {
        assert_eq!(score([[1, 2, 4], [5, 8, 14]]), 0.0);
    }
}
