//! How far apart two numbers are, or two dates in days, or two instants in seconds.

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value};
use crate::score::Score;
use crate::threshold::Threshold;

/// `difference(x, y) <= d`
pub struct Difference;

impl Measure for Difference {
    const NAME: &'static str = "difference";
    const INPUT: Input = Input::Scalar;
    const SCALE: Scale = Scale::Distance;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::SortedWindow];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        threshold.covers(scalar(x).abs_diff(scalar(y)), joined(&x.statistics[2..]))
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        scalar(x).abs_diff(scalar(y)) as f64 / joined(&x.statistics[2..]) as f64
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        Score::new(scalar(x).abs_diff(scalar(y)), joined(&x.statistics[2..])).negated()
    }

    fn cost(_: u32, _: u32, _: Threshold) -> f64 {
        12.0
    }
}

/// The value of an [`Input::Scalar`], in its column's unit.
#[inline(always)]
pub fn scalar<S>(value: Value<S>) -> i128 {
    joined(value.statistics) as i128
}

#[inline(always)]
fn joined(halves: &[u64]) -> u128 {
    u128::from(halves[0]) | u128::from(halves[1]) << 64
}
