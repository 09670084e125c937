//! Edit distance by diagonal transition (Ukkonen 1985): `O(k)` space, and `O(k² + n)` time unless
//! the texts are very repetitive, for a cut-off `k`. Narrow text goes through [`planes`] instead on a device, and where
//! it is many edits apart.

use crate::measure::{Access, BatchForm, Input, Measure, Scale, Symbol, Value};
use crate::planes;
use crate::score::Score;
use crate::threshold::Threshold;

/// `levenshtein(x, y) <= k`
pub struct Levenshtein;

impl Measure for Levenshtein {
    const NAME: &'static str = "levenshtein";
    const INPUT: Input = Input::Text;
    const SCALE: Scale = Scale::Steps;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::Segments, Access::Deletions];
    const BATCH: Option<BatchForm> = Some(BatchForm::EditDistance);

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

    #[inline(always)]
    fn holds_in_registers(x: Value<u8>, y: Value<u8>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        planes::edit_distance(x.symbols, y.symbols, threshold.count(), scratch).is_some()
    }

    #[inline(always)]
    fn closeness_in_registers(x: Value<u8>, y: Value<u8>, scratch: &mut [u32]) -> Score {
        Score::new(
            planes::edit_distance(x.symbols, y.symbols, u32::MAX, scratch).unwrap_or(u32::MAX).into(),
            1,
        )
        .negated()
    }

    fn scratch(longest: u32, threshold: Option<Threshold>) -> usize {
        scratch(threshold.map_or(longest, |threshold| threshold.count().min(longest)))
    }

    fn cost(x: u32, y: u32, threshold: Threshold) -> f64 {
        cost(x.max(y), threshold.count(), 1.0)
    }

    fn cost_alone(x: u32, y: u32, threshold: Threshold) -> f64 {
        cost_alone(x.max(y), threshold.count())
    }

    fn max_edits(_: u32, _: u32, threshold: Threshold) -> Option<u32> {
        Some(threshold.count())
    }
}

/// The scratch that [`distance`] needs for a cut-off of `edits`.
pub fn scratch(edits: u32) -> usize {
    2 * edits as usize + 3
}

/// A pair that fails is given up after about `1.4 * edits` columns, each with a block for every 64 rows of the band.
/// Each block after a column's first takes half as long. `step` is the relative cost of a block.
pub(super) fn cost(length: u32, edits: u32, step: f64) -> f64 {
    let edits = edits.min(length);
    let blocks = length.min(edits + 64).div_ceil(64);
    let in_lanes = f64::from(length).min(1.4 * f64::from(edits) + 8.0) * f64::from(blocks + 1);
    25.0 + step * (8.0 * f64::from(edits) + f64::from(edits) * f64::from(edits) / 8.0).min(in_lanes)
}

pub(super) fn cost_alone(length: u32, edits: u32) -> f64 {
    let edits = edits.min(length);
    let diagonals = f64::from(edits.min(few(length)));
    let by_planes = if edits > few(length) { cost_by_planes(length, edits) } else { 0.0 };
    25.0 + diagonals * (8.0 + 1.5 * diagonals) + by_planes
}

pub(super) fn cost_by_planes(length: u32, edits: u32) -> f64 {
    let edits = edits.min(length);
    let blocks = length.min(edits + edits / 2).div_ceil(32).max(1);
    f64::from(blocks) * (f64::from(length.min(edits + 48)) * 5.0 + f64::from(length.min(32)) * 3.0)
}

/// The edits that are followed along diagonals, where planes could take over.
#[inline(always)]
fn few(length: u32) -> u32 {
    3 + length / 32
}

/// The edit distance, if it is at most `limit`.
#[inline(always)]
pub fn distance<S: Symbol>(x: &[S], y: &[S], limit: u32, scratch: &mut [u32]) -> Option<u32> {
    let longer = x.len().max(y.len()) as u32;
    match S::bytes(x).zip(S::bytes(y)).filter(|_| limit.min(longer) > few(longer)) {
        Some((x, y)) => {
            by_diagonals(x, y, few(longer), scratch).or_else(|| planes::edit_distance(x, y, limit, scratch))
        }
        None => by_diagonals(x, y, limit, scratch),
    }
}

#[inline(always)]
fn by_diagonals<S: Symbol>(x: &[S], y: &[S], limit: u32, scratch: &mut [u32]) -> Option<u32> {
    const UNREACHED: i32 = i32::MIN / 2;
    let (x, y) = if x.len() <= y.len() { (x, y) } else { (y, x) };
    let (n, m) = (x.len() as i32, y.len() as i32);
    let (k, goal) = (limit.min(m as u32) as i32, m - n);
    if goal > k {
        return None;
    }
    // For each diagonal, the furthest position in `x` that the edits so far can reach.
    let furthest = &mut scratch[..2 * k as usize + 3];
    let slot = |diagonal: i32| (diagonal + k + 1) as usize;
    furthest.fill(UNREACHED as u32);
    furthest[slot(0)] = -1_i32 as u32;
    for edits in 0..k + 1 {
        let low = (-edits).max(goal - (k - edits)).max(-n);
        let high = edits.min(goal + (k - edits));
        let mut before = furthest[slot(low - 1)] as i32;
        for diagonal in low..high + 1 {
            let (same, after) = (furthest[slot(diagonal)] as i32, furthest[slot(diagonal + 1)] as i32);
            let end = n.min(m - diagonal);
            let mut i = (same.max(after) + 1).max(before).min(end);
            while i < end && x[i as usize] == y[(i + diagonal) as usize] {
                i += 1;
            }
            if diagonal == goal && i == n {
                return Some(edits as u32);
            }
            furthest[slot(diagonal)] = i as u32;
            before = same;
        }
    }
    None
}
