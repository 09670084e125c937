//! Whether `y` is among the `k` best rows for `x` by [`TfIdf`]. The host finds each value's `k`th best
//! score once and keeps it among the value's facts, which leaves a test of one pair.

use super::tfidf::{TfIdf, dot};
use crate::measure::{Input, Measure, Scale, Symbol, Value};
use crate::threshold::{Threshold, product, wide_product};

/// `rank(x, y) <= k`
pub struct Rank;

impl Measure for Rank {
    const NAME: &'static str = "rank";
    const INPUT: Input = Input::Ranked;
    const SCALE: Scale = Scale::Steps;
    const SYMMETRIC: bool = false;

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, _: Threshold, _: &mut [u32]) -> bool {
        let dot = dot(x, y);
        dot > 0 && is_at_least([dot, y.facts[0]], [x.facts[1], x.facts[2]])
    }

    /// The score that rows are ranked by.
    fn score<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> f64 {
        TfIdf::score(x, y, scratch)
    }

    fn cost(x: u32, y: u32, threshold: Threshold) -> f64 {
        TfIdf::cost(x, y, threshold)
    }
}

/// Compares two scores of one `x`, each given as the dot product and the squared norm of its `y`.
#[inline(always)]
pub fn is_at_least([dot, norm]: [u64; 2], [other_dot, other_norm]: [u64; 2]) -> bool {
    wide_product(product(dot, dot), other_norm.into())
        >= wide_product(product(other_dot, other_dot), norm.into())
}
