//! An order of tokens that is the same on every machine, and the prefix filter on a text's q-grams (Ed-Join).
//!
//! If a passing partner lacks at most `n` of a value's tokens, the first token that they share is among the value's first
//! `n + 1`. Any order is lossless, and putting the sample's common tokens last makes keys rare.

use foldhash::HashMap;
use hyperblocker_kernels::measure::Description;
use hyperblocker_kernels::threshold::Threshold;
use serde::{Deserialize, Serialize};

use crate::base::hash::hash_text;
use crate::base::strings::Strings;
use crate::values::text;

/// A last signature after every text's grams. Partners that pass with no gram in common share it.
pub const ANYTHING: u64 = u64::MAX;
/// The most tokens that an order lists as common.
const COMMON: usize = 4096;

/// The place of each token that repeats in a sample, commonest last. Other tokens come first, by their symbols.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TokenOrder(HashMap<u32, u32>);

/// Two tokens that share a symbol only bring more rows together.
pub fn symbol(token: &str) -> u32 {
    hash_text(0, token) as u32
}

impl TokenOrder {
    pub fn new(sample: &Strings, gram: u32) -> Self {
        let mut counts = HashMap::<u32, usize>::default();
        for text in sample.iter() {
            text::tokens(text, gram as usize, |token| *counts.entry(symbol(token)).or_default() += 1);
        }
        let mut repeated = Vec::from_iter(counts.into_iter().filter(|&(_, count)| count > 1));
        repeated.sort_unstable_by_key(|&(symbol, count)| (count, symbol));
        Self(
            repeated[repeated.len().saturating_sub(COMMON)..]
                .iter()
                .map(|&(symbol, _)| symbol)
                .zip(0..)
                .collect(),
        )
    }

    /// The symbols of a text's distinct tokens, in this order.
    pub fn tokens(&self, text: &str, gram: u32) -> impl Iterator<Item = u32> {
        let mut tokens = Vec::new();
        text::tokens(text, gram as usize, |token| {
            let symbol = symbol(token);
            tokens.push((self.0.get(&symbol).copied(), symbol, token));
        });
        tokens.sort_unstable();
        tokens.dedup();
        tokens.into_iter().map(|(_, symbol, _)| symbol)
    }
}

/// How many grams a text of this length needs as its signatures, whichever operand it is.
pub fn needed(measure: &Description, threshold: Threshold, gram: u32, length: u32) -> usize {
    let either_way = |other: u32| [(length, other), (other, length)];
    let can_pass = |(x, y)| (measure.min_shared)(x, y, threshold).is_some_and(|shared| shared <= x.min(y));
    let is_too_long = |&other: &u32| !either_way(other).into_iter().any(can_pass);
    let Some(end) = (length + 1..=length.saturating_mul(8).saturating_add(64)).find(is_too_long) else {
        return usize::MAX;
    };
    let edits = (1..end).flat_map(either_way).filter_map(|(x, y)| (measure.max_edits)(x, y, threshold)).max();
    // An edit spoils at most `gram` grams.
    (edits.unwrap_or(0) as usize).saturating_mul(gram as usize).saturating_add(1)
}
