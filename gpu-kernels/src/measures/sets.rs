//! What the set measures share: each is a formula over two sizes and the size of the intersection.

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value, least};
use crate::score::Score;
use crate::threshold::Threshold;

/// A score that never falls as the intersection grows.
pub trait SetFormula {
    /// See [`Measure::NAME`].
    const NAME: &'static str;
    /// See [`Measure::SCALE`].
    const SCALE: Scale = Scale::Similarity;
    /// See [`Measure::SYMMETRIC`].
    const SYMMETRIC: bool = true;

    /// Whether sets of sizes `x` and `y` with `shared` common tokens meet the threshold.
    fn passes(shared: u64, x: u64, y: u64, threshold: Threshold) -> bool;

    /// The score of such sets.
    fn value(shared: f64, x: f64, y: f64) -> f64;

    /// An exact fraction in the order of the score, for one `x`.
    fn closeness(shared: u64, x: u64, y: u64) -> Score;
}

impl<F: SetFormula> Measure for F {
    const NAME: &'static str = F::NAME;
    const INPUT: Input = Input::Set;
    const SCALE: Scale = F::SCALE;
    const SYMMETRIC: bool = F::SYMMETRIC;
    const ACCESS: &'static [Access] = &[Access::Prefixes];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        let needed = needed::<F>(x.size(), y.size(), threshold);
        shared(x.symbols, y.symbols, needed) >= needed
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        F::value(shared(x.symbols, y.symbols, 0).into(), x.size().into(), y.size().into())
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        F::closeness(shared(x.symbols, y.symbols, 0).into(), x.size().into(), y.size().into())
    }

    fn cost(x: u32, y: u32, _: Threshold) -> f64 {
        25.0 + f64::from(x + y)
    }

    fn min_shared(x: u32, y: u32, threshold: Threshold) -> Option<u32> {
        Some(needed::<F>(x, y, threshold))
    }
}

#[inline(always)]
fn needed<F: SetFormula>(x: u32, y: u32, threshold: Threshold) -> u32 {
    least(x.min(y), |shared| F::passes(shared.into(), x.into(), y.into(), threshold))
}

/// The size of the intersection, or anything less than `needed` once that is out of reach.
#[inline(always)]
fn shared<S: Symbol>(x: &[S], y: &[S], needed: u32) -> u32 {
    let (mut i, mut j, mut found) = (0, 0, 0);
    while i < x.len() && j < y.len() && found + (x.len() - i).min(y.len() - j) >= needed as usize {
        let (a, b) = (x[i], y[j]);
        found += usize::from(a == b);
        i += usize::from(a <= b);
        j += usize::from(b <= a);
    }
    found as u32
}
