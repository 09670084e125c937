//! Reads the tables of `lookup`. They travel with the bound rules, so no other machine needs the files.

use std::path::Path;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::base::message::quoted;
use crate::table::{ReadOptions, Table};
use crate::values::phrases::Phrases;
use crate::values::text;

#[derive(Serialize, Deserialize)]
pub struct LookupTable {
    pub name: String,
    /// The key of its first header. If that is a value too, the file may have no header.
    pub header: String,
    pub phrases: Phrases,
}

impl LookupTable {
    /// Reads the first two columns of a file, or says what is wrong with it.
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
        let entries = words.iter().map(Phrases::key).zip(replacements.iter().map(text::to_normal));
        let mut known = HashMap::<String, (String, usize)>::default();
        for (row, (word, replacement)) in entries.enumerate().filter(|(_, (word, _))| !word.is_empty()) {
            let (first, first_row) = known.entry(word.clone()).or_insert((replacement.clone(), row));
            if *first != replacement {
                let [here, there] = [row, *first_row].map(|row| table.place(row));
                let [word, first, replacement] = [&word, first, &replacement].map(|text| quoted(text));
                return Err(format!(
                    "{here} maps {word} to {replacement}, but {there} maps it to {first}; keep one"
                ));
            }
        }
        Ok(Self {
            name: table.name().to_owned(),
            header: Phrases::key(&table.headers()[0]),
            phrases: Phrases::new(known.into_iter().map(|(word, (replacement, _))| (word, replacement))),
        })
    }
}
