//! Replaces words through a table, for `lookup` and `without`. An entry may have several words, and the longest wins.

use std::path::Path;

use foldhash::HashMap;

use super::text;
use crate::base::message::quoted;
use crate::table::{ReadOptions, Table};

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Phrases {
    /// By the words of an entry, with one space between.
    replacements: HashMap<String, String>,
    most_words: usize,
    /// The words of a file's first header.
    pub header: String,
}

/// The words of a text's normal form, with one space between.
fn key(text: &str) -> String {
    let mut normal = String::new();
    text::normal(text, &mut normal);
    text::words(&normal).collect::<Vec<_>>().join(" ")
}

impl Phrases {
    /// Each is replaced by nothing.
    pub fn dropped<'a>(phrases: impl Iterator<Item = &'a str>) -> Self {
        Self::of(phrases.map(|phrase| (key(phrase), String::new())).collect(), String::new())
    }

    /// The first two columns of a file, or what is wrong with it.
    pub fn read(path: &Path, notes: &mut Vec<String>) -> Result<Self, String> {
        if !path.exists() {
            return Err(format!(
                "there is no file {}; give its path from the rule file's folder",
                path.display()
            ));
        }
        let table = Table::read(path, &ReadOptions::default().for_first_two_columns())
            .map_err(|error| error.to_string())?;
        if table.headers().len() < 2 {
            return Err(format!(
                "{}:1: there is one column; put each word beside its replacement",
                table.name()
            ));
        }
        notes.extend_from_slice(table.notes());
        let [words, replacements] =
            [0, 1].map(|column| table.column(column).map(|column| column.joined()).unwrap_or_default());
        let mut known = HashMap::<String, (String, usize)>::default();
        for (row, (word, replacement)) in words
            .iter()
            .map(key)
            .zip(replacements.iter())
            .enumerate()
            .filter(|(_, (word, _))| !word.is_empty())
        {
            let mut normal = String::new();
            text::normal(replacement, &mut normal);
            let (first, first_row) = known.entry(word.clone()).or_insert((normal.clone(), row));
            if *first != normal {
                let (here, there, [word, first, normal]) = (
                    table.place(row),
                    table.place(*first_row),
                    [&word, first, &normal].map(|text| quoted(text)),
                );
                return Err(format!(
                    "{here} maps {word} to {normal}, but {there} maps it to {first}; keep one"
                ));
            }
        }
        Ok(Self::of(
            known.into_iter().map(|(word, (replacement, _))| (word, replacement)).collect(),
            key(&table.headers()[0]),
        ))
    }

    fn of(replacements: HashMap<String, String>, header: String) -> Self {
        Self {
            most_words: replacements.keys().map(|key| key.split(' ').count()).max().unwrap_or(0),
            replacements,
            header,
        }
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
