//! The number of shared tokens: `|x ∩ y|`.

use super::sets::SetFormula;
use crate::measure::Scale;
use crate::score::Score;
use crate::threshold::Threshold;

/// `overlap(x, y) >= n`
pub struct Overlap;

impl SetFormula for Overlap {
    const NAME: &'static str = "overlap";
    const SCALE: Scale = Scale::Shared;

    #[inline(always)]
    fn passes(shared: u64, _: u64, _: u64, threshold: Threshold) -> bool {
        shared >= u64::from(threshold.count())
    }

    fn value(shared: f64, _: f64, _: f64) -> f64 {
        shared
    }

    #[inline(always)]
    fn closeness(shared: u64, _: u64, _: u64) -> Score {
        Score::new(shared.into(), 1)
    }
}
