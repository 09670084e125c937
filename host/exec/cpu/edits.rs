//! Decides an edit-distance predicate for one probe and many candidates, with [`Myers`].

use hyperblocker_kernels::data::{ArchivedValues, PADDING};

use super::myers::{Myers, Text};
use crate::base::ids::ValueId;
use crate::base::simd::Isa;

/// Longer patterns go to the scalar form, whose memory does not grow with them.
const LONGEST_PATTERN: u32 = 1 << 16;

#[derive(Default)]
pub struct Edits {
    myers: Myers,
    texts: Vec<Text>,
    /// For wide text: each symbol's byte, which is 0 unless the pattern holds it; and the recoded bytes.
    codes: Vec<u8>,
    pattern: Vec<u8>,
    bytes: Vec<u8>,
}

impl Edits {
    /// Appends the verdict on each of `others`, or returns false if the scalar form would be better. `limit`
    /// gives the edits allowed for a candidate's length. No value is missing.
    pub fn decide<const SWAPS: bool>(
        &mut self,
        isa: Isa,
        values: &ArchivedValues,
        probe: ValueId,
        others: impl ExactSizeIterator<Item = ValueId>,
        limit: impl Fn(u32) -> u32,
        verdicts: &mut Vec<bool>,
    ) -> bool {
        let length = values.length(probe);
        if length > LONGEST_PATTERN || (others.len() < 3 && limit(length) <= 4) {
            return false;
        }
        self.texts.clear();
        // Candidates are sorted by length, so the last limit usually serves.
        let mut last = (0, 0);
        let mut text = |start: usize, length: usize| {
            if last.0 != length as u32 {
                last = (length as u32, limit(length as u32));
            }
            Text { start, length: last.0, limit: last.1 }
        };
        if values.is_narrow() {
            self.texts.extend(others.map(|id| values.span(id)).map(|span| text(span.start, span.len())));
            self.myers.within::<SWAPS>(
                isa,
                values.narrow_value(probe).symbols,
                &values.narrow,
                &self.texts,
                verdicts,
            );
            return true;
        }
        let pattern = values.wide_value(probe).symbols;
        let fits = self.assign_codes(pattern);
        if fits {
            self.bytes.clear();
            for symbols in others.map(|id| values.wide_value(id).symbols) {
                self.texts.push(text(self.bytes.len(), symbols.len()));
                self.bytes.extend(
                    symbols.iter().map(|&symbol| self.codes.get(symbol as usize).copied().unwrap_or(0)),
                );
            }
            self.bytes.extend([0; PADDING]);
            self.myers.within::<SWAPS>(isa, &self.pattern, &self.bytes, &self.texts, verdicts);
        }
        pattern.iter().for_each(|&symbol| self.codes[symbol as usize] = 0);
        fits
    }

    /// Numbers the pattern's symbols from 1, and says whether bytes were enough for that.
    fn assign_codes(&mut self, pattern: &[u32]) -> bool {
        let largest = pattern.iter().max().map_or(0, |&symbol| symbol as usize);
        self.codes.resize(self.codes.len().max(largest + 1), 0);
        self.pattern.clear();
        let mut used = 0_u8;
        for &symbol in pattern {
            let code = &mut self.codes[symbol as usize];
            if *code == 0 {
                let Some(next) = used.checked_add(1) else { return false };
                (used, *code) = (next, next);
            }
            self.pattern.push(*code);
        }
        true
    }
}
