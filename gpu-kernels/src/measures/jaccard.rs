//! Jaccard similarity: `|x ∩ y| / |x ∪ y|`.

use super::sets::SetFormula;
use crate::score::Score;
use crate::threshold::Threshold;

/// `jaccard(x, y) >= θ`
pub struct Jaccard;

impl SetFormula for Jaccard {
    const NAME: &'static str = "jaccard";

    #[inline(always)]
    fn passes(shared: u64, x: u64, y: u64, threshold: Threshold) -> bool {
        threshold.reached_by(shared, x + y - shared)
    }

    fn value(shared: f64, x: f64, y: f64) -> f64 {
        shared / (x + y - shared)
    }

    #[inline(always)]
    fn closeness(shared: u64, x: u64, y: u64) -> Score {
        Score::new(shared.into(), (x + y - shared).into())
    }
}
