//! Edit distance relative to length: `1 - distance / longer length`.

use super::levenshtein;
use crate::measure::{Access, BatchForm, Input, Measure, Scale, Symbol, Value};
use crate::planes;
use crate::score::Score;
use crate::threshold::Threshold;

/// `edit_similarity(x, y) >= θ`
pub struct EditSimilarity;

impl Measure for EditSimilarity {
    const NAME: &'static str = "edit_similarity";
    const INPUT: Input = Input::Text;
    const SCALE: Scale = Scale::Similarity;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::Segments, Access::Deletions];
    const BATCH: Option<BatchForm> = Some(BatchForm::EditDistance);

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        match allowed(x.size().max(y.size()), threshold) {
            Some(edits) => levenshtein::distance(x.symbols, y.symbols, edits, scratch).is_some(),
            None => false,
        }
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> f64 {
        let longer = f64::from(x.size().max(y.size()));
        (longer - levenshtein::Levenshtein::score(x, y, scratch)) / longer
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> Score {
        let edits = levenshtein::distance(x.symbols, y.symbols, u32::MAX, scratch).unwrap_or(u32::MAX);
        Score::new(edits.into(), x.size().max(y.size()).into()).negated()
    }

    #[inline(always)]
    fn holds_in_registers(x: Value<u8>, y: Value<u8>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        let edits = allowed(x.size().max(y.size()), threshold);
        edits.and_then(|edits| planes::edit_distance(x.symbols, y.symbols, edits, scratch)).is_some()
    }

    #[inline(always)]
    fn closeness_in_registers(x: Value<u8>, y: Value<u8>, scratch: &mut [u32]) -> Score {
        let edits = planes::edit_distance(x.symbols, y.symbols, u32::MAX, scratch).unwrap_or(u32::MAX);
        Score::new(edits.into(), x.size().max(y.size()).into()).negated()
    }

    fn scratch(longest: u32, threshold: Option<Threshold>) -> usize {
        levenshtein::scratch(threshold.map_or(longest, |threshold| allowed(longest, threshold).unwrap_or(0)))
    }

    fn cost(x: u32, y: u32, threshold: Threshold) -> f64 {
        levenshtein::cost(x.max(y), allowed(x.max(y), threshold).unwrap_or(0), 1.0)
    }

    fn cost_alone(x: u32, y: u32, threshold: Threshold) -> f64 {
        levenshtein::cost_alone(x.max(y), allowed(x.max(y), threshold).unwrap_or(0))
    }

    fn max_edits(x: u32, y: u32, threshold: Threshold) -> Option<u32> {
        Some(allowed(x.max(y), threshold).unwrap_or(0))
    }

    fn min_shared(x: u32, y: u32, threshold: Threshold) -> Option<u32> {
        Some(threshold.least_share(x.max(y)))
    }
}

/// The edits that texts may differ by; `None` where even equal texts fail, as under `> 1`.
#[inline(always)]
fn allowed(longer: u32, threshold: Threshold) -> Option<u32> {
    longer.checked_sub(threshold.least_share(longer))
}
