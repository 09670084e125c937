//! Finds which tokens may occur more than once. Most long q-grams occur once, and those need no entry in a dictionary.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::quality::FixedState;

use crate::base::parallel::{self, prefetch, ranges};
use crate::base::strings::Strings;
use crate::values::text;

/// A word of the filter is shared by about this many tokens, which makes a few in a hundred seem repeated.
const TOKENS_IN_WORD: usize = 5;

/// Two Bloom filters, one in each half of a word: of the tokens that have been seen, and of those seen again.
pub struct Repeats(Vec<AtomicU64>);

impl Repeats {
    pub fn new(strings: &Strings, gram: u32) -> Self {
        let repeats = Self((0..=strings.bytes().len() / TOKENS_IN_WORD).map(|_| AtomicU64::new(0)).collect());
        parallel::each(ranges(strings.len(), 256), |ids| {
            let mut places = Vec::new();
            for id in ids {
                text::tokens(strings.get(id), gram as usize, |token| places.push(repeats.place(token)));
                for (word, bits) in places.drain(..) {
                    if repeats.0[word].fetch_or(bits, Relaxed) & bits == bits {
                        repeats.0[word].fetch_or(bits << 32, Relaxed);
                    }
                }
            }
        });
        repeats
    }

    /// Empties each token that certainly occurs only once.
    pub fn blank_singles(&self, tokens: &mut [&str]) {
        let places = Vec::from_iter(tokens.iter().map(|token| self.place(token)));
        for (token, (word, bits)) in tokens.iter_mut().zip(places) {
            *token = if self.0[word].load(Relaxed) >> 32 & bits == bits { token } else { "" };
        }
    }

    /// A token's word, which starts on its way into the cache, and its bits there.
    #[inline(always)]
    fn place(&self, token: &str) -> (usize, u64) {
        let hash = FixedState::default().hash_one(token.as_bytes());
        let word = ((u128::from(hash) * self.0.len() as u128) >> 64) as usize;
        prefetch(&self.0, word);
        (word, 1 << (hash % 32) | 1 << (hash / 32 % 32) | 1 << (hash / 1024 % 32))
    }
}
