//! Signatures for the measures of sets and of edits: the first few of a value's tokens in one global order (AllPairs),
//! with q-grams as the tokens of a text (Ed-Join).
//!
//! If a passing partner lacks at most `n` of a value's tokens, the first token that they share is among
//! its first `n + 1`. Any order is lossless; putting the sample's common tokens last makes keys rare.

use foldhash::HashMap;
use hyperblocker_kernels::measure::{Description, Input};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use crate::base::hash::hash_text;
use crate::encode::text;
use crate::rules::ast::{Predicate, Test};

/// A last signature after every value's tokens. Partners that pass with no token in common share it.
const ANYTHING: u64 = u64::MAX;
/// The most tokens that a plan lists as common.
const COMMON: usize = 4096;

/// A predicate's bounds, on tokens of `gram` characters or on words.
#[derive(Clone, Copy)]
pub struct TokenBound {
    measure: &'static Description,
    threshold: Threshold,
    pub gram: u32,
}

impl TokenBound {
    /// The ways to sign a predicate's values; none if its measure has no bounds that tokens can use.
    pub fn all(predicate: &Predicate) -> Vec<Self> {
        let Test::Measure { index, threshold, .. } = predicate.test else { return Vec::new() };
        let measure = &MEASURES[index];
        let grams = match measure.input {
            Input::Text if (measure.max_edits)(1, 1, threshold).is_some() => vec![2, 3, 4],
            Input::Set | Input::Bag if (measure.min_shared)(1, 1, threshold).is_some() => {
                vec![predicate.gram()]
            }
            _ => Vec::new(),
        };
        grams.into_iter().map(|gram| Self { measure, threshold, gram }).collect()
    }

    /// The hashes of the tokens that repeat among some texts, commonest last.
    pub fn common(self, texts: impl Iterator<Item: AsRef<str>>) -> Vec<u32> {
        let mut counts = HashMap::<u32, usize>::default();
        for text in texts {
            text::tokens(text.as_ref(), self.gram as usize, |token| {
                *counts.entry(hash_text(0, token) as u32).or_default() += 1
            });
        }
        let mut repeated: Vec<_> = counts.into_iter().filter(|&(_, count)| count > 1).collect();
        repeated.sort_unstable_by_key(|&(hash, count)| (count, hash));
        repeated[repeated.len().saturating_sub(COMMON)..].iter().map(|&(hash, _)| hash).collect()
    }

    /// How many signatures a value of this size needs, whichever operand it is.
    fn signatures(self, size: u32) -> usize {
        let Self { measure, threshold, gram } = self;
        let either_way = |other: u32| [(size, other), (other, size)];
        let shared = |(x, y)| (measure.min_shared)(x, y, threshold).filter(|&shared| shared <= x.min(y));
        if measure.input != Input::Text {
            // A larger partner has to share no less than one of the same size.
            let least = (1..=size).flat_map(either_way).filter_map(shared).min();
            return least.map_or(0, |least| (size - least) as usize + 1);
        }
        let is_too_long = |&other: &u32| either_way(other).into_iter().all(|sizes| shared(sizes).is_none());
        let Some(end) = (size + 1..=size.saturating_mul(8).saturating_add(64)).find(is_too_long) else {
            return usize::MAX;
        };
        let edits =
            (1..end).flat_map(either_way).filter_map(|(x, y)| (measure.max_edits)(x, y, threshold)).max();
        // An edit spoils at most `gram` grams.
        (edits.unwrap_or(0) as usize).saturating_mul(gram as usize).saturating_add(1)
    }
}

pub struct TokenSigner {
    bound: TokenBound,
    /// Each common token's place, from 1, by its hash.
    places: HashMap<u32, u32>,
    by_size: HashMap<u32, usize>,
}

impl TokenSigner {
    pub fn new(bound: TokenBound, common: &[u32]) -> Self {
        Self { bound, places: common.iter().copied().zip(1..).collect(), by_size: HashMap::default() }
    }

    /// Appends a value's signatures; a missing one has none.
    pub fn sign(&mut self, text: &str, out: &mut Vec<u64>) {
        let (bound, mut tokens) = (self.bound, Vec::new());
        text::tokens(text, bound.gram as usize, |token| {
            let hash = hash_text(0, token);
            tokens.push((self.places.get(&(hash as u32)).copied(), hash, token));
        });
        if text.is_empty() || tokens.is_empty() {
            return;
        }
        tokens.sort_unstable();
        tokens.dedup();
        let size =
            if bound.measure.input == Input::Text { text.chars().count() } else { tokens.len() } as u32;
        let count = *self.by_size.entry(size).or_insert_with(|| bound.signatures(size));
        out.extend(tokens.iter().map(|&(_, hash, _)| hash).chain([ANYTHING]).take(count));
    }
}
