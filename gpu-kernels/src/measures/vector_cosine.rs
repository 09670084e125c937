//! The cosine of two dense vectors. After each part of the dot product, the norms of what is left
//! bound the whole (Cauchy and Schwarz), which ends most comparisons early.

use crate::measure::{Access, Input, Measure, Scale, Search, Symbol, Value};
use crate::score::Score;
use crate::threshold::{Threshold, product};

/// A vector's coordinates are taken in this many parts of one size.
pub const PARTS: usize = 4;

/// `cosine(vector(x), vector(y)) >= θ`
pub struct VectorCosine;

impl Measure for VectorCosine {
    const NAME: &'static str = "cosine";
    const INPUT: Input = Input::Vector;
    const SCALE: Scale = Scale::Similarity;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::CosineTiles];
    const SEARCH: &'static [Search] = &[Search::CosineTiles];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        let (length, mut sum) = (x.symbols.len(), 0);
        for part in 0..PARTS {
            let span = length * part / PARTS..length * (part + 1) / PARTS;
            sum += dot(&x.symbols[span.clone()], &y.symbols[span]);
            let most = sum + (x.statistics[2 + part] * y.statistics[2 + part]) as i64;
            if most < 0 || !threshold.reached_by(most as u64, x.statistics[1] * y.statistics[1]) {
                return false;
            }
        }
        sum >= 0 && threshold.reached_by_cosine(sum as u64, x.statistics[0], y.statistics[0])
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        dot(x.symbols, y.symbols) as f64 / libm::sqrt(x.statistics[0] as f64 * y.statistics[0] as f64)
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        closeness(dot(x.symbols, y.symbols).into(), y.statistics[0])
    }

    fn cost(x: u32, _: u32, _: Threshold) -> f64 {
        20.0 + f64::from(x) / 8.0
    }
}

/// The squared cosine with its sign, times the squared norm of `x`, from the dot product, which is less than
/// 2⁶⁴ in size, and the squared norm of `y`.
#[inline(always)]
pub fn closeness(dot: i128, squared_norm: u64) -> Score {
    let size = dot.unsigned_abs() as u64;
    let square = Score::new(product(size, size), squared_norm.into());
    if dot < 0 { square.negated() } else { square }
}

/// The dot product of two vectors' coordinates.
#[inline(always)]
pub fn dot<S: Symbol>(x: &[S], y: &[S]) -> i64 {
    let signed = |&coordinate: &S| i64::from(coordinate.into() as i32);
    x.iter().zip(y).map(|(a, b)| signed(a) * signed(b)).sum()
}
