//! Decides a tight edit distance between two short texts, with no branch that depends on them.
//!
//! This is diagonal transition (Ukkonen 1985). One vector comparison gives all the matches along a diagonal, and a count of
//! trailing zeros then slides along it. The comparisons read past the ends of both texts, which is harmless: the distance of two
//! prefixes does not depend on what follows them.

use std::ops::Range;

use wide::u8x32;

use crate::base::parallel;

/// The most bytes of the first text.
const LONGEST: usize = 32;
const MOST_EDITS: usize = 4;

/// Starts to fetch all that [`within`] reads of the text at `start`.
#[inline(always)]
pub fn prefetch(bytes: &[u8], start: usize) {
    parallel::prefetch(bytes, start.wrapping_sub(MOST_EDITS));
    parallel::prefetch(bytes, start + LONGEST + MOST_EDITS - 1);
}

/// Whether a first text of this length, and this limit, are small enough for [`within`].
#[inline(always)]
pub fn takes(length: usize, limit: u32) -> bool {
    length <= LONGEST && limit as usize <= MOST_EDITS
}

/// Whether two spans of `bytes` are within `limit` edits of each other. `None` unless this form [`takes`] them, or if either is
/// too near an end of `bytes`.
#[inline(always)]
pub fn within(bytes: &[u8], x: Range<usize>, y: Range<usize>, limit: u32) -> Option<bool> {
    match limit as usize {
        _ if !takes(x.len(), limit) => None,
        limit @ ..=2 => within_band::<2>(bytes, x, y, limit),
        limit => within_band::<MOST_EDITS>(bytes, x, y, limit),
    }
}

/// As [`within`], for a limit of at most `EDITS`. On the diagonal numbered `d`, `x[i]` meets `y[i + d - EDITS]`.
#[inline(always)]
fn within_band<const EDITS: usize>(
    bytes: &[u8],
    x: Range<usize>,
    y: Range<usize>,
    limit: usize,
) -> Option<bool> {
    const DIAGONALS: usize = 2 * MOST_EDITS + 1;
    let ours = u8x32::new(*bytes.get(x.start..)?.first_chunk()?);
    let theirs = bytes.get(y.start.checked_sub(EDITS)?..)?.get(..LONGEST + 2 * EDITS)?;
    let mut mismatches = [0; DIAGONALS];
    for (bits, theirs) in mismatches.iter_mut().zip(theirs.windows(LONGEST)) {
        *bits = !u64::from(ours.simd_eq(u8x32::new(*theirs.first_chunk()?)).to_bitmask());
    }
    let slide = |diagonal: usize, from: u32| from + (mismatches[diagonal] >> from).trailing_zeros();
    // For each number of edits and each diagonal that they reach, the longest prefix of `x` that they are enough for.
    let mut furthest = [[0; DIAGONALS]; MOST_EDITS + 1];
    furthest[0][EDITS] = slide(EDITS, 0);
    for edits in 1..EDITS + 1 {
        let before = furthest[edits - 1];
        #[expect(clippy::needless_range_loop, reason = "the compiler unrolls a plain range")]
        for diagonal in EDITS - edits..EDITS + edits + 1 {
            let if_reached = |diagonal: usize, step: u32| match diagonal.abs_diff(EDITS) < edits {
                true => before[diagonal] + step,
                false => 0,
            };
            let by_insertion = if_reached(diagonal.wrapping_sub(1), 0);
            let from = if_reached(diagonal, 1).max(if_reached(diagonal + 1, 1)).max(by_insertion);
            furthest[edits][diagonal] = slide(diagonal, from);
        }
    }
    let last = (EDITS + y.len()).wrapping_sub(x.len()).min(DIAGONALS - 1);
    Some((x.len().abs_diff(y.len()) <= limit) & (furthest[limit][last] as usize >= x.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_textbook_distance_whatever_lies_around_the_texts() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..20_000 {
            let letters = random.u8(1..5);
            let x = Vec::from_iter((0..random.usize(1..=LONGEST + 1)).map(|_| random.u8(..letters)));
            let mut y = x.clone();
            for _ in 0..random.usize(..7) {
                let at = [0, y.len(), random.usize(..=y.len())][random.usize(..3)];
                let removed = random.usize(..2).min(y.len() - at);
                y.splice(at..at + removed, (0..random.usize(..2)).map(|_| random.u8(..=letters)));
            }
            let around = Vec::from_iter((0..40).map(|_| random.u8(..letters)));
            let bytes = [&x[..], &around[..MOST_EDITS], &y, &around].concat();
            let start = x.len() + MOST_EDITS;
            let distance = strsim::generic_levenshtein(&x, &y);
            for limit in 0..=MOST_EDITS + 1 {
                assert_eq!(
                    within(&bytes, 0..x.len(), start..start + y.len(), limit as u32),
                    (x.len() <= LONGEST && limit <= MOST_EDITS).then_some(distance <= limit),
                    "{x:?} and {y:?} within {limit}"
                );
            }
        }
    }

    #[test]
    fn texts_at_the_ends_of_the_bytes_are_left_undecided() {
        for (x, y) in [(10..15, 0..5), (10..15, 90..95), (90..95, 10..15)] {
            assert_eq!(within(&[0; 100], x, y, 1), None);
        }
    }
}
