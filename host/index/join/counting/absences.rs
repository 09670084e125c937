//! A quick bound on the edits between two long texts. Each run of one that the other lacks holds an edit, so runs that do not
//! overlap hold one each (Xiao, Wang and Lin 2008). Texts that share a few sentences and no more fail it, and are never aligned.

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::Symbol;

use crate::base::ids::ValueId;

/// The characters of a run. Shorter ones are in most texts, and fewer of the longer ones fit in a text.
const RUN: usize = 4;
/// The bits of the set for each run of its text.
const ROOM: usize = 16;

/// The runs of one text, as a set of hashes.
pub struct Absences {
    /// The least distance between the starts of two runs that count. A swap could spoil two runs that touch.
    stride: u32,
    text: ValueId,
    hashes: Vec<u64>,
}

impl Absences {
    pub fn new(has_swaps: bool) -> Self {
        Self { stride: RUN as u32 + u32::from(has_swaps), text: ValueId::default(), hashes: Vec::new() }
    }

    /// Whether `other` is certainly more than `edits` from `text`. It is fastest if `text` is that of the last call.
    pub fn exceed(&mut self, values: &ArchivedValues, [text, other]: [ValueId; 2], edits: u32) -> bool {
        let is_known = std::mem::replace(&mut self.text, text) == text;
        match values.is_narrow() {
            true => {
                self.count([text, other].map(|id| values.narrow_value(id).symbols), is_known, edits) > edits
            }
            false => {
                self.count([text, other].map(|id| values.wide_value(id).symbols), is_known, edits) > edits
            }
        }
    }

    /// It may stop once there are more than `enough`.
    fn count<S: Symbol>(&mut self, [text, other]: [&[S]; 2], is_known: bool, enough: u32) -> u32 {
        let bits = (ROOM * text.len()).next_power_of_two().ilog2().clamp(6, 31);
        let bit = |run: &[S]| {
            let packed = match S::bytes(run).and_then(<[u8]>::first_chunk) {
                Some(&bytes) => u32::from_le_bytes(bytes),
                None => run.iter().fold(0_u32, |packed, &symbol| packed.rotate_left(8) ^ symbol.into()),
            };
            (packed.wrapping_mul(0x9e37_79b9) >> (32 - bits)) as usize
        };
        if !is_known {
            self.hashes.clear();
            self.hashes.resize(1 << (bits - 6), 0);
            text.windows(RUN).map(bit).for_each(|bit| self.hashes[bit / 64] |= 1 << (bit % 64));
        }
        let mut count = 0;
        let mut next = 0;
        for first in (0..other.len()).step_by(64) {
            // The lookups are made first, with no branch between them.
            let runs = other[first..other.len().min(first + 63 + RUN)].windows(RUN).map(bit);
            let mut absent =
                runs.rev().fold(0, |absent, bit| absent << 1 | !self.hashes[bit / 64] >> (bit % 64) & 1);
            loop {
                absent &= u64::MAX.unbounded_shl(next);
                if absent == 0 {
                    break;
                }
                count += 1;
                next = absent.trailing_zeros() + self.stride;
            }
            next = next.saturating_sub(64);
            if count > enough {
                break;
            }
        }
        count
    }
}
