//! The signatures of the values of one tile, and how many of them a passing pair shares.
//!
//! **Sets** have their rarest tokens first. If two share `n` tokens, the first `c` of those are among the first `size − n + c` of each.
//!
//! **Texts** are cut into segments of one length, and an edit spoils at most one. So of any `k + c` segments, `c` are intact in a text
//! within `k` edits, and each has then moved by at most `k / 2` against the middles of the two texts. A text is filed under its
//! rarest segments, each with every band of places that it may move to. A probe looks up each of its runs of that length, with its band.
//! Where a swap is one edit, a character is left out between segments, so that a swap too spoils at most one.

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::{Input, Symbol};

use super::tile::{Filed, MOST_NEEDED};
use crate::base::ids::ValueId;
use crate::index::Bounds;

const LONGEST_SEGMENT: usize = 12;
/// The base of the rolling hash of a run, and the factor that spreads a hash into its high bits. Both are odd.
const BASE: u64 = 0x0100_0000_01b3;
const SPREADER: u64 = 0x9e37_79b9_7f4a_7c15;

/// What a value of one size needs, against any that is no shorter and can pass with it.
#[derive(Clone, Copy)]
pub struct Reach {
    pub size: u32,
    /// The greatest such size.
    pub longest: u32,
    /// The fewest symbols that the two share, and the most edits between them.
    shared: u32,
    edits: u32,
}

pub struct Signing<'a> {
    bounds: &'a Bounds,
    values: &'a ArchivedValues,
    reaches: &'a [Reach],
    /// The most tokens that a set of the tile must have in common with a probe's prefix.
    most_needed: u32,
    /// The length of a text's segments, the distance between their starts, and the bits of a place that its band leaves out.
    segment: usize,
    stride: usize,
    band_bits: u32,
}

impl Reach {
    /// `None` if no value can pass with one of this size.
    pub fn new(bounds: &Bounds, size: u32) -> Option<Self> {
        let reaches = bounds.probes(size).map(|(longest, shared)| Self {
            size,
            longest,
            shared,
            edits: bounds.own_edits(longest, size).unwrap_or(0).min(longest),
        });
        reaches.reduce(|a, b| Self { shared: a.shared.min(b.shared), edits: a.edits.max(b.edits), ..b })
    }

    /// Roughly the signatures that such a value is filed under, and those that it looks up.
    pub fn signatures(self, input: Input) -> [f64; 2] {
        match input {
            Input::Text => [3.0 * f64::from(self.edits + self.needed_segments(u32::MAX)), self.size.into()],
            _ => [1.0, 1.8].map(|times| times * f64::from(self.size - self.shared + self.needed_tokens())),
        }
    }

    fn needed_tokens(self) -> u32 {
        (1 + self.size / 25).min(self.shared).min(MOST_NEEDED)
    }

    /// Of the segments beyond those that edits may spoil, most are left out as too common. It is 0 if there are none.
    fn needed_segments(self, segments: u32) -> u32 {
        segments.saturating_sub(self.edits).div_ceil(3).min(2 + self.edits / 6).min(MOST_NEEDED)
    }
}

impl<'a> Signing<'a> {
    /// `reaches` are those of the tile's sizes.
    pub fn new(bounds: &'a Bounds, reaches: &'a [Reach]) -> Self {
        let gap = usize::from(bounds.has_swaps());
        let strides = reaches.iter().map(|reach| reach.size / (reach.edits + reach.edits / 3 + 2));
        let segment = (strides.min().unwrap_or(1) as usize).saturating_sub(gap).clamp(1, LONGEST_SEGMENT);
        let edits = reaches.iter().map(|reach| reach.edits).max().unwrap_or(0);
        Self {
            bounds,
            values: &bounds.sizes.values,
            reaches,
            most_needed: reaches.iter().map(|reach| reach.needed_tokens()).max().unwrap_or(0),
            segment,
            stride: segment + gap,
            band_bits: (u64::from(edits) + 1).next_power_of_two().ilog2(),
        }
    }

    /// The fewest symbols that a probe of this size shares with a value of the tile that it passes with; `None` if there is none.
    pub fn least_shared(&self, size: u32) -> Option<u32> {
        let shorter = self.reaches.iter().filter(|reach| reach.size <= size);
        shorter.filter_map(|reach| self.bounds.shared(size, reach.size)).min()
    }

    pub fn file(&self, ids: &[ValueId], reach: impl Fn(u32) -> Option<Reach>) -> Filed {
        let reaches = ids.iter().filter_map(|&id| Some((id, reach(self.values.length(id))?)));
        let mut filed = Filed::default();
        if self.bounds.measure.input != Input::Text {
            for (id, reach) in reaches {
                let needed = reach.needed_tokens();
                filed.add(self.prefix(id, reach.shared, needed), needed);
            }
            return filed;
        }
        let segments = Vec::from_iter(ids.iter().map(|&id| match self.values.is_narrow() {
            true => self.segments(self.values.narrow_value(id).symbols),
            false => self.segments(self.values.wide_value(id).symbols),
        }));
        // Segments that share a counter only seem commoner than they are.
        let bits = segments.iter().map(Vec::len).sum::<usize>().next_power_of_two().ilog2() + 1;
        let counter = |hash: u64| (hash.wrapping_mul(SPREADER) >> (u64::BITS - bits)) as usize;
        let mut counts = vec![0_u16; 1 << bits];
        segments
            .iter()
            .flatten()
            .for_each(|&hash| counts[counter(hash)] = counts[counter(hash)].saturating_add(1));
        let mut rarest = Vec::new();
        for ((_, reach), hashes) in reaches.zip(&segments) {
            let needed = reach.needed_segments(hashes.len() as u32);
            rarest.clear();
            rarest.extend(hashes.iter().zip(0_u32..).map(|(&hash, at)| (counts[counter(hash)], at)));
            rarest.sort_unstable();
            rarest.truncate(if needed == 0 { 0 } else { (reach.edits + needed) as usize });
            let signatures = rarest.iter().flat_map(|&(_, at)| {
                let place = place(at as usize * self.stride, reach.size as usize);
                let [first, last] =
                    [-1, 1].map(|sign| (place + sign * i64::from(reach.edits)) >> self.band_bits);
                (first..=last).map(move |band| banded(hashes[at as usize], band))
            });
            filed.add(signatures, needed);
        }
        filed
    }

    /// Replaces `signatures` with those that a probe looks up, given its [`Self::least_shared`].
    pub fn probe(&self, id: ValueId, least_shared: u32, signatures: &mut Vec<u64>) {
        signatures.clear();
        match self.bounds.measure.input {
            Input::Text if self.values.is_narrow() => {
                self.runs(self.values.narrow_value(id).symbols, signatures)
            }
            Input::Text => self.runs(self.values.wide_value(id).symbols, signatures),
            _ => signatures.extend(self.prefix(id, least_shared, self.most_needed)),
        }
    }

    fn prefix(&self, id: ValueId, shared: u32, needed: u32) -> impl Iterator<Item = u64> {
        let tokens = self.values.wide_value(id).symbols;
        let prefix = tokens.iter().take(tokens.len() - shared as usize + needed as usize);
        prefix.map(|&token| u64::from(token).wrapping_mul(SPREADER))
    }

    fn segments<S: Symbol>(&self, text: &[S]) -> Vec<u64> {
        text.windows(self.segment)
            .step_by(self.stride)
            .map(|segment| segment.iter().fold(0, |hash, &symbol| rolled(hash, symbol)))
            .collect()
    }

    fn runs<S: Symbol>(&self, text: &[S], signatures: &mut Vec<u64>) {
        let Some((start, rest)) = text.split_at_checked(self.segment - 1) else { return };
        let oldest = BASE.wrapping_pow(self.segment as u32 - 1);
        let mut hash = start.iter().fold(0, |hash, &symbol| rolled(hash, symbol));
        signatures.extend(rest.iter().zip(text).enumerate().map(|(at, (&last, &first))| {
            let whole = rolled(hash, last);
            hash = whole.wrapping_sub(oldest.wrapping_mul(first.into().into()));
            banded(whole, place(at, text.len()) >> self.band_bits)
        }));
    }
}

#[inline(always)]
fn rolled<S: Symbol>(hash: u64, symbol: S) -> u64 {
    hash.wrapping_mul(BASE).wrapping_add(symbol.into().into())
}

/// Twice the distance from the middle of the text.
#[inline(always)]
fn place(position: usize, length: usize) -> i64 {
    2 * position as i64 - length as i64
}

#[inline(always)]
fn banded(hash: u64, band: i64) -> u64 {
    (hash ^ hash >> 29 ^ (band as u64) << 20).wrapping_mul(SPREADER)
}
