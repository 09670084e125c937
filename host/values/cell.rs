//! What a cell holds before any function reads it: nothing if it is blank or a null token, and otherwise its text
//! without the `="…"` that some exports put around it.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::base::strings::is_blank;

/// The cells that stand for a missing value, such as `NULL`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Nulls(pub Vec<String>);

impl Nulls {
    /// Whether a cell is one of the tokens, with or without spaces around it.
    pub fn contains(&self, cell: &str) -> bool {
        self.0.iter().any(|token| is_token(cell, token))
    }

    /// Whether a cell is blank or one of the tokens.
    pub fn is_missing(&self, cell: &str) -> bool {
        is_blank(cell) || self.contains(cell)
    }

    /// A cell's text without any wrapper; empty if it is missing.
    pub fn content<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        match unwrapped(cell) {
            _ if self.is_missing(cell) => "".into(),
            Some(inner) if self.is_missing(&inner) => "".into(),
            inner => inner.unwrap_or(cell.into()),
        }
    }

    /// Whether a token could be the text of a typed number, date or vector.
    pub fn could_be_typed(&self) -> bool {
        self.0
            .iter()
            .any(|token| token.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit() || c == '['))
    }
}

pub fn is_token(cell: &str, token: &str) -> bool {
    token == cell || token == cell.trim()
}

/// The text inside `="007"`. Exports write cells so, to stop a spreadsheet from dropping their zeros.
pub fn unwrapped(cell: &str) -> Option<Cow<'_, str>> {
    if cell.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return None;
    }
    let inner = cell.trim().strip_prefix("=\"")?.strip_suffix('"')?;
    if !inner.contains('"') {
        return Some(inner.into());
    }
    // A quote that is not doubled belongs to a real formula, such as `="a"&"b"`.
    inner.split("\"\"").all(|part| !part.contains('"')).then(|| inner.replace("\"\"", "\"").into())
}
