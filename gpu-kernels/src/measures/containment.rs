//! The share of `x` that `y` holds: `|x ∩ y| / |x|`.

use super::sets::SetFormula;
use crate::score::Score;
use crate::threshold::Threshold;

/// `containment(x, y) >= θ`
pub struct Containment;

impl SetFormula for Containment {
    const NAME: &'static str = "containment";
    const SYMMETRIC: bool = false;

    #[inline(always)]
    fn passes(shared: u64, x: u64, _: u64, threshold: Threshold) -> bool {
        threshold.reached_by(shared, x)
    }

    fn value(shared: f64, x: f64, _: f64) -> f64 {
        shared / x
    }

    #[inline(always)]
    fn closeness(shared: u64, x: u64, _: u64) -> Score {
        Score::new(shared.into(), x.into())
    }
}
