//! Bit-parallel comparison of narrow texts with no table, which is how a device's thread can afford it.
//! A group of 32 characters is kept in eight registers, one for each bit of a byte.

use crate::bits::{lowest, ones32};
use crate::myers::{Column, Step};

/// The characters in a group.
const BLOCK: u32 = 32;
/// The columns whose horizontal differences share a word of scratch.
const GROUP: u32 = 16;

/// The words of scratch that [`edit_distance`] needs for texts of up to `longest` characters.
pub fn scratch(longest: u32) -> usize {
    if longest > BLOCK { longest.div_ceil(GROUP) as usize } else { 0 }
}

/// Bit `i` of plane `b` is bit `b` of the group's character `i`.
struct Planes([u32; 8]);

impl Planes {
    /// The group of `text` that begins at `first`.
    #[inline(always)]
    fn of(text: &[u8], first: u32) -> Self {
        let (mut planes, mut position) = ([0; 8], 1);
        for &byte in text[first as usize..].iter().take(BLOCK as usize) {
            for (bit, plane) in planes.iter_mut().enumerate() {
                *plane |= spread(byte, bit) & position;
            }
            position <<= 1;
        }
        Self(planes)
    }

    /// The positions that hold `byte`. Past the end of the text, they seem to hold 0.
    #[inline(always)]
    fn find(&self, byte: u8) -> u32 {
        !self.0.iter().enumerate().fold(0, |differing, (bit, plane)| differing | plane ^ spread(byte, bit))
    }
}

/// One bit of a byte, in every bit of a word.
#[inline(always)]
fn spread(byte: u8, bit: usize) -> u32 {
    ((i32::from(byte) << (31 - bit)) >> 31) as u32
}

/// The Levenshtein distance, if it is at most `limit`: Myers' algorithm (1999), 32 rows at a time and
/// within Ukkonen's band. Only the diagonal that ends the table is added up, and distances never fall along it.
#[inline(always)]
pub fn edit_distance(x: &[u8], y: &[u8], limit: u32, scratch: &mut [u32]) -> Option<u32> {
    distance::<false>(x, y, limit, scratch)
}

/// As [`edit_distance`]. With swaps, it needs twice the scratch.
#[inline(always)]
pub(crate) fn distance<const SWAPS: bool>(
    x: &[u8],
    y: &[u8],
    limit: u32,
    scratch: &mut [u32],
) -> Option<u32> {
    let (pattern, text) = if x.len() <= y.len() { (x, y) } else { (y, x) };
    let (rows, columns) = (pattern.len() as u32, text.len() as u32);
    let (surplus, limit) = (columns - rows, limit.min(columns));
    // How far an alignment within the limit can stray beyond the main diagonal and the final one. A swap reads one further.
    let stray = limit.checked_sub(surplus)? / 2 + u32::from(SWAPS);
    let (mut distance, mut top, mut known) = (surplus, 0, 0);
    while top < rows && distance <= limit {
        let planes = Planes::of(pattern, top);
        // Outside the band, distances are taken to rise by 1 at each step, which is never too little.
        let mut column = Column::<u32>::first();
        let mut costly = 0;
        let mut group = top.saturating_sub(stray) / GROUP;
        let end = columns.min(top + BLOCK + surplus + stray);
        while group * GROUP < end {
            let word = if SWAPS { 2 * group } else { group } as usize;
            let mut slopes = Edge(if group < known { scratch[word] } else { 0xffff });
            let mut swaps = Edge(if SWAPS && group < known { scratch[word + 1] } else { 0 });
            let bytes = &text[(group * GROUP) as usize..];
            let mut row = (group * GROUP).wrapping_sub(top + surplus);
            for &byte in bytes.iter().take(GROUP as usize) {
                let [rises, falls] = slopes.next();
                let [costly_above, swaps_down] = swaps.next();
                let equal = u32::from(SWAPS && top > 0 && pattern[top as usize - 1] == byte);
                let above = Step { rises, falls, equal, costly: costly_above, swaps_down };
                let step = column.advance::<SWAPS>(planes.find(byte), above);
                slopes.shift_in([step.rises, step.falls]);
                swaps.shift_in([step.costly, step.swaps_down]);
                costly |= step.costly & 1_u32.checked_shl(row).unwrap_or(0);
                row = row.wrapping_add(1);
            }
            if top + BLOCK < rows {
                let unused = GROUP.saturating_sub(bytes.len() as u32);
                scratch[word] = slopes.skipping(unused);
                if SWAPS {
                    scratch[word + 1] = swaps.skipping(unused);
                }
            }
            group += 1;
        }
        (distance, top, known) = (distance + ones32(costly), top + BLOCK, group);
    }
    (distance <= limit).then_some(distance)
}

/// Two bits for each column of a group, one in each half. Those of the row above a block are shifted out as those of its
/// last row are shifted in.
struct Edge(u32);

impl Edge {
    #[inline(always)]
    fn next(&self) -> [u32; 2] {
        [self.0 & 1, self.0 >> GROUP & 1]
    }

    #[inline(always)]
    fn shift_in(&mut self, [low, high]: [u32; 2]) {
        self.0 = self.0 >> 1 & 0x7fff_7fff | low >> 31 << 15 | high & 1 << 31;
    }

    /// The word after some more columns, which the text does not have.
    #[inline(always)]
    fn skipping(&self, columns: u32) -> u32 {
        (self.0 & 0xffff) >> columns | self.0 >> GROUP >> columns << GROUP
    }
}

/// Jaro's matches, and how many of them are out of order. Characters match within `reach` of each other. It
/// needs a bit of scratch for each character, in whole words for each text.
///
/// A character of `x` takes the first free match in `y`, so the groups of `y` can be taken in turn.
#[inline(always)]
pub fn jaro_matches(x: &[u8], y: &[u8], reach: u32, scratch: &mut [u32]) -> (u32, u32) {
    let (in_x, in_y) = scratch.split_at_mut(x.len().div_ceil(BLOCK as usize));
    let (mut first, mut matches, mut known) = (0, 0, 0);
    while first < y.len() as u32 {
        let planes = Planes::of(y, first);
        let whole = u32::MAX >> (first + BLOCK).saturating_sub(y.len() as u32);
        let (mut free, mut at) = (whole, first.saturating_sub(reach));
        let end = (x.len() as u32).min(first + BLOCK + reach);
        while at < end {
            let word = at / BLOCK;
            let mut matched = if word < known { in_x[word as usize] } else { 0 };
            for &byte in &x[at as usize..end.min((word + 1) * BLOCK) as usize] {
                let from = u32::MAX << at.saturating_sub(first + reach);
                let up_to = u32::MAX >> (first + BLOCK - 1).saturating_sub(at + reach);
                let own = 1 << (at % BLOCK);
                let open = if matched & own == 0 { planes.find(byte) & free & from & up_to } else { 0 };
                free ^= open & open.wrapping_neg();
                matched |= if open == 0 { 0 } else { own };
                at += 1;
            }
            (in_x[word as usize], known) = (matched, known.max(word + 1));
        }
        in_y[(first / BLOCK) as usize] = whole ^ free;
        (first, matches) = (first + BLOCK, matches + ones32(whole ^ free));
    }
    let (mut ours, mut theirs) = (Marks::default(), Marks::default());
    (matches, (0..matches).map(|_| u32::from(x[ours.next(in_x)] != y[theirs.next(in_y)])).sum())
}

/// A place in a bitmap.
#[derive(Default)]
struct Marks {
    words_read: u32,
    bits_left: u32,
}

impl Marks {
    /// The next set bit, which must exist.
    #[inline(always)]
    fn next(&mut self, bitmap: &[u32]) -> usize {
        while self.bits_left == 0 {
            (self.bits_left, self.words_read) = (bitmap[self.words_read as usize], self.words_read + 1);
        }
        let at = (self.words_read - 1) * BLOCK + lowest(self.bits_left);
        self.bits_left &= self.bits_left - 1;
        at as usize
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use crate::measure::{Measure, Value};
    use crate::measures::{edit_similarity, jaro_winkler, levenshtein};
    use crate::threshold::Threshold;

    fn check<M: Measure>(threshold: fn(&mut fastrand::Rng) -> Threshold) {
        let random = &mut fastrand::Rng::with_seed(0);
        for round in 0..6000 {
            let letter =
                |random: &mut fastrand::Rng| [0, 1, 128, 255, 97, 98, 7][random.usize(..2 + round % 6)];
            let x: Vec<u8> =
                (0..random.usize(1..[8, 40, 70, 200][round / 6 % 4])).map(|_| letter(random)).collect();
            let mut y = x.clone();
            for _ in 0..random.usize(..[3, 8, 60][round / 24 % 3]) {
                let (at, most) = (random.usize(..=y.len()), if random.u8(..8) == 0 { 40 } else { 3 });
                let removed = at..y.len().min(at + random.usize(..most));
                y.splice(removed, (0..random.usize(..most)).map(|_| letter(random)));
            }
            y.resize(y.len().max(1), 0);
            let (x, y, threshold) = (Value::plain(&x), Value::plain(&y), threshold(random));
            let longest = x.size().max(y.size());
            let scratch = |threshold| alloc::vec![0xdead_beef; crate::measure::device_scratch(M::scratch, longest, threshold)];
            assert_eq!(
                M::closeness_in_registers(x, y, &mut scratch(None)),
                M::closeness(x, y, &mut scratch(None))
            );
            let scratch = &mut scratch(Some(threshold));
            assert_eq!(
                M::holds_in_registers(x, y, threshold, scratch),
                M::holds(x, y, threshold, scratch),
                "{round}"
            );
        }
    }

    #[test]
    fn the_forms_in_registers_agree_with_the_definitions() {
        check::<levenshtein::Levenshtein>(|random| {
            Threshold::new(random.u64(..70) >> random.u32(..5), 1, false)
        });
        check::<edit_similarity::EditSimilarity>(|random| {
            Threshold::new(random.u64(..=20), 20, random.bool())
        });
        check::<jaro_winkler::JaroWinkler>(|random| Threshold::new(random.u64(10..=20), 20, random.bool()));
    }
}
