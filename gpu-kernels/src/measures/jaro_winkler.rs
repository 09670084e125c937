//! Jaro-Winkler similarity (Winkler 1990), as an exact fraction: prefix weight 0.1 for up to four
//! characters, applied when Jaro exceeds 0.7. Half the out-of-order matches, rounded down, count as
//! transpositions. `O(n²)` time, or for narrow text `O(n)` for each distinct character, and `O(n)` bits of scratch.

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value, least};
use crate::planes;
use crate::score::Score;
use crate::threshold::{Threshold, product};

/// `jaro_winkler(x, y) >= θ`
pub type JaroWinkler = WithPrefix<4>;

/// Jaro's similarity, with a bonus for up to `MOST_PREFIX` characters of a common prefix.
pub struct WithPrefix<const MOST_PREFIX: u32>;

impl<const MOST_PREFIX: u32> Measure for WithPrefix<MOST_PREFIX> {
    const NAME: &'static str = if MOST_PREFIX == 0 { "jaro" } else { "jaro_winkler" };
    const INPUT: Input = Input::Text;
    const SCALE: Scale = Scale::Similarity;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::Lengths, Access::JaroLanes(MOST_PREFIX)];

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        let (n, d) = similarity(x.symbols, y.symbols, MOST_PREFIX, scratch);
        threshold.reached_by_wide(n, d)
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> f64 {
        let (n, d) = similarity(x.symbols, y.symbols, MOST_PREFIX, scratch);
        n as f64 / d as f64
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> Score {
        let (n, d) = similarity(x.symbols, y.symbols, MOST_PREFIX, scratch);
        Score::new(n, d)
    }

    #[inline(always)]
    fn holds_in_registers(x: Value<u8>, y: Value<u8>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        let (n, d) = similarity_in_registers(x.symbols, y.symbols, MOST_PREFIX, scratch);
        threshold.reached_by_wide(n, d)
    }

    #[inline(always)]
    fn closeness_in_registers(x: Value<u8>, y: Value<u8>, scratch: &mut [u32]) -> Score {
        let (n, d) = similarity_in_registers(x.symbols, y.symbols, MOST_PREFIX, scratch);
        Score::new(n, d)
    }

    fn scratch(longest: u32, _: Option<Threshold>) -> usize {
        2 * (longest as usize).div_ceil(32)
    }

    fn cost(x: u32, y: u32, _: Threshold) -> f64 {
        40.0 + f64::from(x) * (6.0 + 0.4 * f64::from(y.min(60)))
    }

    fn min_shared(x: u32, y: u32, threshold: Threshold) -> Option<u32> {
        Some(least(x.min(y), |matches| {
            let (n, d) = fraction(x, y, matches, 0, matches.min(MOST_PREFIX));
            threshold.reached_by_wide(n, d)
        }))
    }
}

#[inline(always)]
fn similarity<S: Symbol>(x: &[S], y: &[S], most_prefix: u32, scratch: &mut [u32]) -> (u128, u128) {
    let (in_x, in_y) = scratch.split_at_mut(x.len().div_ceil(32));
    let in_y = &mut in_y[..y.len().div_ceil(32)];
    in_x.fill(0);
    in_y.fill(0);
    let marked = |bits: &[u32], at: usize| bits[at / 32] >> (at % 32) & 1 != 0;
    let reach = reach(x.len().max(y.len()));
    let mut matches = 0;
    // The matches of one symbol go from left to right, so the search for a byte goes on from where it last ended.
    let mut resumes = S::bytes(x).map(|_| [0_u32; 256]);
    for (i, &symbol) in x.iter().enumerate() {
        let resume = resumes.as_mut().map(|resumes| &mut resumes[symbol.into() as usize % 256]);
        let end = y.len().min(i + reach + 1);
        let mut window =
            i.saturating_sub(reach).max(resume.as_ref().map_or(0, |resume| **resume as usize))..end;
        let found = window.find(|&j| y[j] == symbol && !marked(in_y, j));
        resume.into_iter().for_each(|resume| *resume = found.map_or(end, |j| j + 1) as u32);
        if let Some(j) = found {
            in_x[i / 32] |= 1 << (i % 32);
            in_y[j / 32] |= 1 << (j % 32);
            matches += 1;
        }
    }
    let (mut j, mut out_of_order) = (0, 0);
    for i in (0..x.len()).filter(|&i| marked(in_x, i)) {
        while !marked(in_y, j) {
            j += 1;
        }
        out_of_order += u32::from(x[i] != y[j]);
        j += 1;
    }
    from_matches(x, y, most_prefix, (matches, out_of_order))
}

#[inline(always)]
fn similarity_in_registers(x: &[u8], y: &[u8], most_prefix: u32, scratch: &mut [u32]) -> (u128, u128) {
    from_matches(x, y, most_prefix, planes::jaro_matches(x, y, reach(x.len().max(y.len())) as u32, scratch))
}

#[inline(always)]
fn from_matches<S: Symbol>(
    x: &[S],
    y: &[S],
    most_prefix: u32,
    (matches, out_of_order): (u32, u32),
) -> (u128, u128) {
    let prefix = x.iter().zip(y).take(most_prefix as usize).take_while(|(a, b)| a == b).count();
    fraction(x.len() as u32, y.len() as u32, matches, out_of_order / 2, prefix as u32)
}

/// How far apart two characters may be and still match, given the longer text's length.
#[inline(always)]
pub fn reach(longer: usize) -> usize {
    (longer / 2).saturating_sub(1)
}

/// The similarity of texts of sizes `x` and `y`, as a numerator and a denominator.
#[inline(always)]
pub fn fraction(x: u32, y: u32, matches: u32, transpositions: u32, prefix: u32) -> (u128, u128) {
    if matches == 0 {
        return (0, 1);
    }
    let (x, y, m) = (u64::from(x), u64::from(y), u64::from(matches));
    let n = product(m * m, x + y) + product(m - u64::from(transpositions), x * y);
    let d = product(3 * m, x * y);
    if 10 * n > 7 * d { (10 * n + u128::from(prefix) * (d - n), 10 * d) } else { (n, d) }
}
