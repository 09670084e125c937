//! The Sørensen-Dice coefficient: `2 |x ∩ y| / (|x| + |y|)`.

use super::sets::SetFormula;
use crate::score::Score;
use crate::threshold::Threshold;

/// `dice(x, y) >= θ`
pub struct Dice;

impl SetFormula for Dice {
    const NAME: &'static str = "dice";

    #[inline(always)]
    fn passes(shared: u64, x: u64, y: u64, threshold: Threshold) -> bool {
        threshold.reached_by(2 * shared, x + y)
    }

    fn value(shared: f64, x: f64, y: f64) -> f64 {
        2.0 * shared / (x + y)
    }

    #[inline(always)]
    fn closeness(shared: u64, x: u64, y: u64) -> Score {
        Score::new(shared.into(), (x + y).into())
    }
}
