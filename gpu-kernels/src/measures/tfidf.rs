//! The cosine of two sets of TF-IDF weighted tokens. The weights are whole numbers, fixed by the host.

use crate::measure::{Input, Measure, Scale, Symbol, Value};
use crate::threshold::Threshold;

/// `tfidf(x, y) >= θ`
pub struct TfIdf;

impl Measure for TfIdf {
    const NAME: &'static str = "tfidf";
    const INPUT: Input = Input::Weighted;
    const SCALE: Scale = Scale::Similarity;
    const SYMMETRIC: bool = true;

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        threshold.reached_by_cosine(dot(x, y), x.facts[0], y.facts[0])
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        dot(x, y) as f64 / libm::sqrt(x.facts[0] as f64 * y.facts[0] as f64)
    }

    fn cost(x: u32, y: u32, _: Threshold) -> f64 {
        25.0 + 3.0 * f64::from(x + y)
    }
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
