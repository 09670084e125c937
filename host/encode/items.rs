//! Sets of items, and the fields of structs.
//!
//! A set is kept as one text: its normal items in order, with a line end between each two, which no normal text holds.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::bind::ColumnExpression;
use super::cells::TextCells;
use super::evaluate::Evaluator;
use super::evidence::{FieldEvidence, NAMES_KEPT};
use super::text;
use crate::base::error::Result;
use crate::base::message::{closest, listed, quoted};
use crate::base::parallel::lock;
use crate::table::nested;

pub const SEPARATOR: char = '\n';

/// Builds the text of a set.
#[derive(Default)]
pub struct Set(Vec<String>);

impl Set {
    pub fn add(&mut self, item: &str) {
        let mut normal = String::new();
        text::normal(item, &mut normal);
        self.0.extend(Some(normal).filter(|normal| !normal.is_empty()));
    }

    pub fn write(mut self, out: &mut String) {
        self.0.sort_unstable();
        self.0.dedup();
        for (at, item) in self.0.iter().enumerate() {
            out.extend((at > 0).then_some(SEPARATOR));
            out.push_str(item);
        }
    }
}

/// The set of what a function of text makes of each item.
pub fn map_each(set: &str, function: impl Fn(&str, &mut String), out: &mut String) {
    let (mut mapped, mut result) = (Set::default(), String::new());
    for item in set.split(SEPARATOR) {
        result.clear();
        function(item, &mut result);
        mapped.add(&result);
    }
    mapped.write(out);
}

/// The set of all the q-grams of the items. A gram keeps a space at its edge.
pub fn grams(set: &str, size: u32, out: &mut String) {
    let mut all = Vec::new();
    set.split(SEPARATOR).for_each(|item| text::tokens(item, size as usize, |gram| all.push(gram.to_owned())));
    Set(all).write(out);
}

impl Evaluator<'_> {
    pub(super) fn items(&self, cells: &TextCells, separator: Option<&str>) -> TextCells {
        cells.map(|cell, out| {
            let mut set = Set::default();
            let mut add = |item: &str| {
                if !self.is_null(item) {
                    set.add(item)
                }
            };
            match separator {
                Some(separator) if !cells.is_nested => cell.split(separator).for_each(add),
                Some(separator) => nested::items(cell, &mut |item| item.split(separator).for_each(&mut add)),
                None => nested::items(cell, &mut add),
            }
            set.write(out);
        })
    }

    /// A field of each cell, and what these cells show of it.
    pub(super) fn field_evidence(&self, cells: &TextCells, name: &str) -> (TextCells, FieldEvidence) {
        let (is_found, is_nested, names) =
            (AtomicBool::new(false), AtomicBool::new(false), Mutex::new(BTreeSet::new()));
        let note = |flag: &AtomicBool| {
            if !flag.load(Relaxed) {
                flag.store(true, Relaxed)
            }
        };
        let is_typed = AtomicBool::new(false);
        let seen = |name: &str| {
            if !is_found.load(Relaxed) && lock(&names).len() < NAMES_KEPT {
                lock(&names).insert(name.to_owned());
            }
        };
        let fields = cells.map(|cell, out| {
            let Some(json) = nested::field(cell, name, &mut { seen }) else { return };
            note(&is_found);
            match json.as_bytes() {
                [b'[' | b'{', ..] => note(&is_nested),
                [b'-' | b'0'..=b'9', ..] if json.contains('.') => note(&is_typed),
                _ => {}
            }
            nested::cell(&json, out);
            if self.is_null(out) {
                out.clear();
            }
        });
        let evidence = FieldEvidence {
            has_cells: cells.values.iter().any(|cell| !matches!(cell, "" | "[]" | "{}")),
            is_found: is_found.into_inner(),
            is_nested: is_nested.into_inner(),
            typed_numbers: is_typed.into_inner(),
            names: std::mem::take(&mut *lock(&names)),
        };
        (fields, evidence)
    }

    /// A field of each cell. It is an error if there are cells, and none has it.
    pub(super) fn field(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        name: &str,
    ) -> Result<TextCells> {
        let (fields, own) = self.field_evidence(cells, name);
        let FieldEvidence { has_cells, is_found, is_nested, typed_numbers, names } =
            self.known(operand, |known| &known.fields).unwrap_or(own);
        if is_found || !has_cells {
            return Ok(TextCells { is_nested, typed_numbers, ..fields });
        }
        let (table, name_shown) = (self.tables[operand.table].name(), quoted(name));
        let known = || names.iter().map(String::as_str);
        let remedy = match closest(name, known()) {
            Some(meant) => format!("did you mean {}?", quoted(meant)),
            None if names.is_empty() => {
                "its cells are no structs or JSON objects; a column name with a dot goes in double quotes"
                    .to_owned()
            }
            None => format!("there are {}", listed(known())),
        };
        Err(self
            .source
            .error(&operand.span, format!("no row of {table} has a field {name_shown} here; {remedy}")))
    }
}
