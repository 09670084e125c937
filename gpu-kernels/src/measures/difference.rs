//! How far apart two numbers are, or two dates in days, or two instants in seconds.

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value};
use crate::scalar::{Aligned, aligned};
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
        let (n, d) = fraction(x, y);
        threshold.covers(n, d)
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        let Aligned { x, y, unit } = aligned(x, y);
        unit.approximate(x.abs_diff(y))
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        let (n, d) = fraction(x, y);
        Score::new(n, d).negated()
    }

    fn cost(_: u32, _: u32, _: Threshold) -> f64 {
        12.0
    }
}

#[inline(always)]
fn fraction<S: Symbol>(x: Value<S>, y: Value<S>) -> (u128, u128) {
    let Aligned { x, y, unit } = aligned(x, y);
    unit.fraction(x.abs_diff(y))
}
