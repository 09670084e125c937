//! The cosine of two sets: `|x ∩ y| / sqrt(|x| |y|)`.

use super::sets::SetFormula;
use crate::score::Score;
use crate::threshold::Threshold;

/// `cosine(x, y) >= θ`
pub struct Cosine;

impl SetFormula for Cosine {
    const NAME: &'static str = "cosine";

    #[inline(always)]
    fn passes(shared: u64, x: u64, y: u64, threshold: Threshold) -> bool {
        threshold.reached_by_cosine(shared, x, y)
    }

    fn value(shared: f64, x: f64, y: f64) -> f64 {
        shared / libm::sqrt(x * y)
    }

    #[inline(always)]
    fn closeness(shared: u64, x: u64, y: u64) -> Score {
        Score::new((shared * shared).into(), (x * y).into())
    }
}
