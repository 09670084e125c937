//! Edit distance in which swapping two neighbours is one edit, and swapped characters may be edited
//! further (Lowrance and Wagner 1975). A swap is only ever cheapest when the edits between its ends are
//! all in one of the texts, so three rows of the table and one value for each column are enough.
//! That takes `O(kn)` time for a cut-off `k`, and `O(n)` space. Narrow text goes through [`planes`] instead, which takes 32 rows
//! at a time.

use crate::measure::{Access, BatchForm, Input, Measure, Scale, Symbol, Value};
use crate::planes;
use crate::score::Score;
use crate::threshold::Threshold;

/// A bit-parallel step with swaps takes this many times as long as one without.
const SWAP_STEP: f64 = 1.5;

/// `damerau_levenshtein(x, y) <= k`
pub struct DamerauLevenshtein;

impl Measure for DamerauLevenshtein {
    const NAME: &'static str = "damerau_levenshtein";
    const INPUT: Input = Input::Text;
    const SCALE: Scale = Scale::Steps;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::Segments, Access::DeletionsWithSwaps];
    const BATCH: Option<BatchForm> = Some(BatchForm::EditDistanceWithSwaps);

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
        super::levenshtein::cost(x.max(y), threshold.count(), SWAP_STEP)
    }

    fn cost_alone(x: u32, y: u32, threshold: Threshold) -> f64 {
        25.0 + SWAP_STEP * super::levenshtein::cost_by_planes(x.max(y), threshold.count())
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
    match S::bytes(x).zip(S::bytes(y)) {
        Some((x, y)) => planes::distance::<true>(x, y, limit, scratch),
        None => by_cells(x, y, limit, scratch),
    }
}

#[inline(always)]
fn by_cells<S: Symbol>(x: &[S], y: &[S], limit: u32, scratch: &mut [u32]) -> Option<u32> {
    const FAR: u32 = u32::MAX / 2;
    // Indexes are 32 bits wide, which on a device takes half the registers.
    let (n, m) = (x.len() as u32, y.len() as u32);
    let k = limit.min(n.max(m));
    if n.abs_diff(m) > k {
        return None;
    }
    // For each column: three rows of the table, and the cost of a swap that began in an earlier row, counted as
    // if it ended in row `n`.
    const FROM_ABOVE: usize = 3;
    let cells = &mut scratch.as_chunks_mut::<4>().0[..m as usize + 1];
    (0..).zip(&mut *cells).for_each(|(j, cell)| *cell = [if j <= k { j } else { FAR }, FAR, FAR, FAR]);
    let (mut last, mut this, mut older) = (0_u32, 1_u32, 2_u32);
    let row = |number: u32| number as usize % 4;
    for i in 1..n + 1 {
        let (first, rows_left) = (i.saturating_sub(k).max(1), n - i);
        let (ours, before) = (x[i as usize - 1], (i > 1).then(|| x[i as usize - 2]));
        let mut cost = if first == 1 { i } else { FAR };
        cells[first as usize - 1][row(this)] = cost;
        let (mut from_left, mut best) = (FAR, cost);
        for j in first..m.min(i + k) + 1 {
            let (here, left) = (j as usize, (j - 1) as usize);
            from_left += 1;
            cost = (cells[here][row(last)].min(cost) + 1)
                .min(cells[left][row(last)] + u32::from(ours != y[left]));
            if j > 1 && ours == y[left - 1] {
                cost = cost.min(cells[here][FROM_ABOVE] - rows_left);
            }
            if before == Some(y[left]) {
                cost = cost.min(from_left);
            }
            if ours == y[left] {
                from_left = cells[left][row(older)];
                cells[here][FROM_ABOVE] = if j > 1 { cells[left - 1][row(last)] + rows_left } else { FAR };
            }
            (cells[here][row(this)], best) = (cost, best.min(cost));
        }
        if best > limit {
            return None;
        }
        (older, last, this) = (last, this, older);
    }
    Some(cells[m as usize][row(last)]).filter(|&distance| distance <= limit)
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

    #[test]
    fn narrow_texts_agree_with_strsim_where_swaps_cross_blocks_and_bands() {
        let mut random = fastrand::Rng::with_seed(0);
        for round in 0..4000 {
            let letters = random.u8(2..30);
            let x =
                Vec::from_iter((0..random.usize(2..[20, 70, 140][round % 3])).map(|_| random.u8(..letters)));
            let mut y = x.clone();
            for _ in 0..random.usize(..12) {
                let at = if random.bool() { random.usize(..y.len()) } else { random.usize(28..34) };
                let at = at.min(y.len() - 2);
                y.swap(at, at + 1);
                y.splice(at + 1..at + 1, (0..random.usize(..4)).map(|_| random.u8(..letters)));
            }
            y.rotate_left(random.usize(..3));
            y.truncate(random.usize(y.len() * 3 / 4..2 * y.len()));
            let expected = strsim::generic_damerau_levenshtein(&x, &y) as u32;
            for limit in [expected.saturating_sub(1), expected, u32::MAX] {
                for [x, y] in [[&x, &y], [&y, &x]] {
                    let found = distance(x, y, limit, &mut [0xdead_beef; 32]);
                    assert_eq!(found, (expected <= limit).then_some(expected), "{round}");
                }
            }
        }
    }
}
