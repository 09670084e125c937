//! The segment filter for edit distance (PassJoin, Li et al. 2011). Cut a text into `k + 1` segments,
//! and `k` edits leave one whole. Some whole segment `i` has at most `i` edits before it and `k - i`
//! after it, so in the other text it has moved by at most `i` from the start, and `k - i` from the end.

use hyperblocker_kernels::measure::Symbol;

use super::scheme::{Lookup, Signatures};
use super::sizes::{Bounds, BySize};
use crate::base::hash::mix;
use crate::base::ids::ValueId;

/// Lookups grow with the cube of the edits, so texts that allow more are filed by length alone.
const MOST_EDITS: u32 = 32;
/// Only so much of a segment is hashed, so that a lookup's cost does not grow with the text.
const LONGEST_SEGMENT: u32 = 64;

/// A stretch of a text, and a number that stands for the segment and length that it is filed under.
#[derive(Clone, Copy)]
struct Cut {
    start: u32,
    end: u32,
    label: u64,
}

pub struct Segments {
    bounds: Bounds,
    filed: BySize<Vec<Cut>>,
    sought: BySize<Vec<Cut>>,
}

impl Segments {
    pub fn new(bounds: &Bounds) -> Self {
        Self { bounds: bounds.clone(), filed: BySize::new(&bounds.sizes), sought: BySize::new(&bounds.sizes) }
    }

    /// The segments of a candidate; one empty one if it is too short to have enough.
    fn filed(&self, length: u32) -> &[Cut] {
        self.filed.get(length, || {
            let label = |segment: u32| mix(length.into(), u64::from(segment) << 32);
            match self.bounds.probes(length).filter_map(|(probe, _)| self.bounds.edits(probe, length)).max() {
                None => Vec::new(),
                Some(edits) if edits >= length || edits > MOST_EDITS => {
                    vec![Cut { start: 0, end: 0, label: label(0) }]
                }
                Some(edits) => {
                    let edge = |segment: u32| segment * length / (edits + 1);
                    let end = |segment: u32| edge(segment + 1).min(edge(segment) + LONGEST_SEGMENT);
                    (0..=edits).map(|i| Cut { start: edge(i), end: end(i), label: label(i) }).collect()
                }
            }
        })
    }

    /// The stretches of a probe that could be a whole segment of some candidate.
    fn sought(&self, length: u32) -> &[Cut] {
        self.sought.get(length, || {
            let mut cuts = Vec::new();
            for (candidate, _) in self.bounds.candidates(length) {
                let edits = i64::from(self.bounds.edits(length, candidate).unwrap_or(0));
                let longer_by = i64::from(length) - i64::from(candidate);
                for (i, cut) in (0..=edits).zip(self.filed(candidate)) {
                    if cut.start == cut.end {
                        cuts.push(*cut);
                        continue;
                    }
                    let (start, end) = (i64::from(cut.start), i64::from(cut.end));
                    let low = (-i).max(longer_by - (edits - i)).max(-start);
                    let high = i.min(longer_by + (edits - i)).min(i64::from(length) - end);
                    cuts.extend((low..=high).map(|by| Cut {
                        start: (start + by) as u32,
                        end: (end + by) as u32,
                        ..*cut
                    }));
                }
            }
            cuts
        })
    }

    #[inline(always)]
    fn sign(&self, id: ValueId, cuts: &[Cut], mut each: impl FnMut(u64)) {
        let values = &self.bounds.sizes.values;
        if values.is_narrow() {
            let text = &values.narrow[values.span(id).start..];
            cuts.iter().for_each(|cut| each(narrow_signature(text, cut)));
        } else {
            let text = values.wide_value(id).symbols;
            cuts.iter().for_each(|cut| each(signature(text, cut)));
        }
    }
}

/// `text` runs on past the value, into the next values or the padding, so eight bytes can be read at once.
#[inline(always)]
fn narrow_signature(text: &[u8], cut: &Cut) -> u64 {
    let (start, end) = (cut.start as usize, cut.end as usize);
    let word = |at: usize| text[at..].first_chunk().map(|&bytes| u64::from_le_bytes(bytes));
    match word(start) {
        Some(first) if (1..=8).contains(&(end - start)) => cut.label ^ first << (64 - 8 * (end - start)),
        Some(_) if end > start => {
            let starts = (start..end - 8).step_by(8).chain([end - 8]);
            starts.filter_map(word).fold(cut.label, hashed)
        }
        _ => signature(text, cut),
    }
}

#[inline(always)]
fn signature<S: Symbol>(text: &[S], cut: &Cut) -> u64 {
    let symbols = &text[cut.start as usize..cut.end as usize];
    symbols.iter().fold(cut.label, |hash, &symbol| hashed(hash, symbol.into().into()))
}

#[inline(always)]
fn hashed(hash: u64, word: u64) -> u64 {
    (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Signatures for Segments {
    fn name(&self) -> &'static str {
        "segments"
    }

    fn entries(&self, id: ValueId, out: &mut Vec<u64>) {
        self.sign(id, self.filed(self.bounds.sizes.values.length(id)), |signature| out.push(signature));
    }

    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        let cuts = self.sought(self.bounds.sizes.values.length(id));
        self.sign(id, cuts, |signature| out.push(Lookup::unbounded(signature)));
    }
}
