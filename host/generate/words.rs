//! Made-up words with the skew of real ones, and typing errors.

use fastrand::Rng;

use crate::base::hash::mix;

const ONSETS: [&str; 28] = [
    "m", "s", "b", "h", "c", "l", "r", "d", "w", "t", "g", "p", "k", "n", "f", "j", "", "br", "st", "ch",
    "v", "sh", "gr", "th", "cl", "z", "fr", "y",
];
const VOWELS: [&str; 10] = ["a", "e", "o", "i", "u", "ee", "ou", "ai", "y", "ie"];
const CODAS: [&str; 16] =
    ["", "", "n", "r", "l", "s", "t", "m", "ck", "rd", "ng", "ll", "nd", "x", "ls", "rt"];

/// A number below `count`, of which the low ones are much likelier: as `power` rises, more so.
pub fn skewed(random: &mut Rng, count: usize, power: u32) -> usize {
    let uniform = random.f64();
    ((0..power).fold(1.0, |product, _| product * uniform) * count as f64) as usize
}

/// Word number `rank` of a vocabulary. Earlier words are shorter.
pub fn word(vocabulary: u64, rank: usize) -> String {
    let random = &mut Rng::with_seed(mix(vocabulary << 40, rank as u64));
    let syllables = if rank < 40 { 1 } else { 2 + u32::from(random.u32(..4) == 0) };
    let mut pick =
        |parts: &[&'static str]| parts[skewed(random, parts.len(), 1).min(skewed(random, parts.len(), 1))];
    let word: String = (0..syllables).flat_map(|_| [pick(&ONSETS), pick(&VOWELS), pick(&CODAS)]).collect();
    if word.len() < 3 { word + "n" } else { word }
}

/// From `least` to `most` words, common ones far more often than rare ones.
pub fn phrase(random: &mut Rng, vocabulary: u64, least: u32, most: u32) -> String {
    (0..random.u32(least..=most))
        .map(|_| word(vocabulary, skewed(random, 100_000, 5)))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Empties an ASCII cell, or inserts, deletes or changes one character.
pub fn spoil(cell: &mut String, random: &mut Rng) {
    if cell.is_empty() || random.u32(..7) == 0 {
        return cell.clear();
    }
    let at = random.u32(..cell.len() as u32) as usize;
    let (first, count) = if cell.as_bytes()[at].is_ascii_digit() { (b'0', 10) } else { (b'a', 26) };
    let typed = char::from(first + random.u8(..count)).to_string();
    match random.u32(..3) {
        0 => cell.replace_range(at..=at, ""),
        1 => cell.replace_range(at..at, &typed),
        _ => cell.replace_range(at..=at, &typed),
    }
}
