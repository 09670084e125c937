//! How far apart two numbers are, as a share of the larger in size: `|x - y| / max(|x|, |y|)`, and 0 for two zeros.

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value};
use crate::scalar::{Aligned, aligned};
use crate::score::Score;
use crate::threshold::Threshold;

/// `relative_difference(x, y) <= r`
pub struct RelativeDifference;

impl Measure for RelativeDifference {
    const NAME: &'static str = "relative_difference";
    const INPUT: Input = Input::Scalar;
    const SCALE: Scale = Scale::Distance;
    const SYMMETRIC: bool = true;
    const TAKES_TIMES: bool = false;
    const ACCESS: &'static [Access] = &[Access::SortedWindow];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        let (n, d) = fraction(x, y);
        threshold.covers(n, d)
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        let (n, d) = fraction(x, y);
        n as f64 / d as f64
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        let (n, d) = fraction(x, y);
        Score::new(n, d).negated()
    }

    fn cost(_: u32, _: u32, _: Threshold) -> f64 {
        14.0
    }

    /// Numbers of opposite signs score over 1, and less the further apart their sizes are.
    fn has_windows(threshold: Threshold) -> bool {
        let [numerator, denominator, ..] = threshold.words();
        numerator <= denominator
    }
}

#[inline(always)]
fn fraction<S: Symbol>(x: Value<S>, y: Value<S>) -> (u128, u128) {
    let Aligned { x, y, .. } = aligned(x, y);
    (x.abs_diff(y), x.unsigned_abs().max(y.unsigned_abs()).max(1))
}
