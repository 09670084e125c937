//! Replaces words through a table, for `lookup` and `without`. An entry may have several words, and the longest wins.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::text;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Phrases {
    /// By the [`Self::key`] of each entry.
    replacements: HashMap<String, String>,
    most_words: usize,
}

impl Phrases {
    /// The form in which a phrase is looked up: the words of its normal form, with one space between.
    pub fn key(phrase: &str) -> String {
        text::words(&text::to_normal(phrase)).collect::<Vec<_>>().join(" ")
    }

    /// Each entry is a key and its replacement.
    pub fn new(entries: impl Iterator<Item = (String, String)>) -> Self {
        let replacements = HashMap::from_iter(entries);
        let most_words = replacements.keys().map(|key| key.split(' ').count()).max().unwrap_or(0);
        Self { replacements, most_words }
    }

    /// Appends the words of a normal text, each replaced once, with a space after each.
    pub fn apply(&self, text: &str, out: &mut String) {
        let all: Vec<&str> = text::words(text).collect();
        let mut rest = &all[..];
        while let [first, ..] = rest {
            let phrase = (2..=self.most_words.min(rest.len()))
                .rev()
                .find_map(|count| Some((count, self.replacements.get(&rest[..count].join(" "))?)));
            let (count, replacement) = phrase
                .or_else(|| Some((1, self.replacements.get(*first)?)))
                .map_or((1, *first), |(count, text)| (count, text));
            out.extend([replacement, " "]);
            rest = &rest[count..];
        }
    }
}
