//! Edit distance in which swapping two neighbours is one edit, and swapped characters may be edited
//! further (Lowrance and Wagner 1975). A swap is only ever cheapest when the edits between its ends are
//! all in one of the texts, so three rows of the table and one value for each column are enough.
//! It takes `O(kn)` time for a cut-off `k`, and `O(n)` space.

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value};
use crate::score::Score;
use crate::threshold::Threshold;

/// `damerau_levenshtein(x, y) <= k`
pub struct DamerauLevenshtein;

impl Measure for DamerauLevenshtein {
    const NAME: &'static str = "damerau_levenshtein";
    const INPUT: Input = Input::Text;
    const SCALE: Scale = Scale::Steps;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::Segments];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        distance(x.symbols, y.symbols, threshold.count(), scratch).is_some()
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> f64 {
        distance(x.symbols, y.symbols, u32::MAX, scratch).map_or(f64::NAN, f64::from)
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> Score {
        Score::new(distance(x.symbols, y.symbols, u32::MAX, scratch).unwrap_or(u32::MAX).into(), 1).negated()
    }

    fn scratch(longest: u32, _: Option<Threshold>) -> usize {
        4 * (longest as usize + 1)
    }

    fn cost(x: u32, y: u32, threshold: Threshold) -> f64 {
        30.0 + 3.0 * f64::from(x) * f64::from(y).min(2.0 * f64::from(threshold.count()) + 1.0)
    }

    /// A swap counts as two Levenshtein edits.
    fn max_edits(_: u32, _: u32, threshold: Threshold) -> Option<u32> {
        Some(threshold.count().saturating_mul(2))
    }

    /// A swap keeps both of its characters, so each edit removes at most one shared character.
    fn min_shared(x: u32, y: u32, threshold: Threshold) -> Option<u32> {
        Some(x.max(y).saturating_sub(threshold.count()))
    }
}

/// The distance, if it is at most `limit`.
#[inline(always)]
fn distance<S: Symbol>(x: &[S], y: &[S], limit: u32, scratch: &mut [u32]) -> Option<u32> {
    const FAR: u32 = u32::MAX / 2;
    let (n, m, k) = (x.len(), y.len(), limit as usize);
    if n.abs_diff(m) > k {
        return None;
    }
    let cells = &mut scratch[..4 * (m + 1)];
    cells.fill(FAR);
    (0..m.min(k) + 1).for_each(|j| cells[j] = j as u32);
    // Offsets into `cells`: three rows of the table, and then for each column the cost of a swap that
    // began in an earlier row, counted as if it ended in row `n`.
    let (mut last, mut this, mut older, from_above) = (0, m + 1, 2 * (m + 1), 3 * (m + 1));
    for i in 1..n + 1 {
        let (first, rows_left) = (i.saturating_sub(k).max(1), (n - i) as u32);
        cells[this + first - 1] = if first == 1 { i as u32 } else { FAR };
        let (mut from_left, mut best) = (FAR, cells[this + first - 1]);
        for j in first..m.min(i + k) + 1 {
            from_left += 1;
            let is_same = x[i - 1] == y[j - 1];
            let mut cost = cells[last + j].min(cells[this + j - 1]) + 1;
            cost = cost.min(cells[last + j - 1] + u32::from(!is_same));
            if j > 1 && x[i - 1] == y[j - 2] {
                cost = cost.min(cells[from_above + j] - rows_left);
            }
            if i > 1 && x[i - 2] == y[j - 1] {
                cost = cost.min(from_left);
            }
            if is_same {
                from_left = cells[older + j - 1];
                cells[from_above + j] = if j > 1 { cells[last + j - 2] + rows_left } else { FAR };
            }
            (cells[this + j], best) = (cost, best.min(cost));
        }
        if best > limit {
            return None;
        }
        (older, last, this) = (last, this, older);
    }
    Some(cells[last + m]).filter(|&distance| distance <= limit)
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn it_agrees_with_strsim_on_all_short_texts() {
        let text = |number: u32| core::iter::successors(Some(number), |n| (*n > 2).then(|| n / 3 - 1));
        let texts: Vec<Vec<u32>> = (0..363).map(|number| text(number).map(|n| n % 3).collect()).collect();
        for (x, y) in texts.iter().flat_map(|x| texts.iter().map(move |y| (x, y))) {
            let expected = strsim::generic_damerau_levenshtein(x, y) as u32;
            for limit in [0, 1, 2, 3, u32::MAX] {
                assert_eq!(distance(x, y, limit, &mut [7; 24]), (expected <= limit).then_some(expected));
            }
        }
    }
}
