//! Whether the structs of a column have the field that a rule names.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Absorb;
use crate::base::message::{closest, listed, quoted};
use crate::derive::TextCells;
use crate::values::nested;

/// The names of fields that are kept for an error's hint.
const NAMES_KEPT: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldProfile {
    pub is_nested: bool,
    has_cells: bool,
    is_found: bool,
    /// The fields that the cells do have, while this one is not found.
    names: BTreeSet<String>,
}

impl FieldProfile {
    /// `fields` are the values of the field `name` in `cells`.
    pub fn of(cells: &TextCells, name: &str, fields: &TextCells) -> Self {
        let mut names = BTreeSet::new();
        let mut seen = |name: &str| names.extend((names.len() < NAMES_KEPT).then(|| name.to_owned()));
        // A field that is null in every row is found too.
        let is_found = fields.values.iter().any(|field| !field.is_empty())
            || cells.values.iter().any(|cell| nested::field(cell, name, &mut seen).is_some());
        let has_cells = cells.values.iter().any(|cell| !matches!(cell, "" | "[]" | "{}"));
        Self { is_nested: fields.is_nested, has_cells, is_found, names }
    }

    /// It is an error if there are cells, and none has the field.
    pub fn check(&self, name: &str, table: &str) -> Result<(), String> {
        if self.is_found || !self.has_cells {
            return Ok(());
        }
        let known = || self.names.iter().map(String::as_str);
        let remedy = match closest(name, known()) {
            Some(meant) => format!("did you mean {}?", quoted(meant)),
            None if self.names.is_empty() => {
                "its cells are not structs or JSON objects; a column name with a dot goes in double quotes"
                    .to_owned()
            }
            None => format!("there are {}", listed(known())),
        };
        Err(format!("no row of {table} has a field {} here; {remedy}", quoted(name)))
    }
}

impl Absorb for FieldProfile {
    fn absorb(&mut self, other: Self) {
        self.is_nested |= other.is_nested;
        self.has_cells |= other.has_cells;
        self.is_found |= other.is_found;
        self.names.extend(other.names.into_iter().take(NAMES_KEPT.saturating_sub(self.names.len())));
    }
}
