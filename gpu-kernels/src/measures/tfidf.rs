//! The cosine of two sets of TF-IDF weighted tokens. The weights are whole numbers, fixed by the host.

use crate::measure::{Access, Input, Measure, Scale, Search, Symbol, Value};
use crate::score::Score;
use crate::threshold::{Threshold, product};

/// `tfidf(x, y) >= θ`, and the score that `rank` orders texts by.
pub struct TfIdf;

impl Measure for TfIdf {
    const NAME: &'static str = "tfidf";
    const INPUT: Input = Input::Weighted;
    const SCALE: Scale = Scale::Similarity;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::InvertedLists, Access::WeightedPrefixes, Access::CosineTiles];
    const SEARCH: &'static [Search] = &[Search::InvertedLists, Search::CosineTiles];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        threshold.reached_by_cosine(dot(x, y), x.statistics[0], y.statistics[0])
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        dot(x, y) as f64 / libm::sqrt(x.statistics[0] as f64 * y.statistics[0] as f64)
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        closeness(dot(x, y), y.statistics[0])
    }

    fn cost(x: u32, y: u32, _: Threshold) -> f64 {
        25.0 + 3.0 * f64::from(x + y)
    }
}

/// The squared cosine times the squared norm of `x`, from the dot product and the squared norm of `y`.
#[inline(always)]
pub fn closeness(dot: u64, squared_norm: u64) -> Score {
    Score::new(product(dot, dot), squared_norm.into())
}

/// The sum, over the tokens in common, of the products of their weights.
#[inline(always)]
pub fn dot<S: Symbol>(x: Value<S>, y: Value<S>) -> u64 {
    let (mut i, mut j, mut sum) = (0, 0, 0);
    while i < x.symbols.len() && j < y.symbols.len() {
        let (a, b) = (x.symbols[i], y.symbols[j]);
        sum += u64::from(a == b) * u64::from(x.weights[i]) * u64::from(y.weights[j]);
        i += usize::from(a <= b);
        j += usize::from(b <= a);
    }
    sum
}
