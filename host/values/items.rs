//! Sets of items. A set is kept as one text: its normal items in order, with a line end between them. No normal text
//! holds a line end.

use super::cell::Nulls;
use super::{nested, text};

pub const SEPARATOR: char = '\n';

/// Builds the text of a set.
#[derive(Default)]
struct Set(Vec<String>);

impl Set {
    fn add(&mut self, item: &str) {
        self.0.extend(Some(text::to_normal(item)).filter(|normal| !normal.is_empty()));
    }

    fn write(mut self, out: &mut String) {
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
    let mut mapped = Set::default();
    let mut result = String::new();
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

/// The set of a cell's items: those of a list, each cut at any `separator`. A separator only makes a cell a list if its
/// column `is_nested`, so plain text that starts with a bracket is cut as it stands.
pub fn of_cell(cell: &str, separator: Option<&str>, is_nested: bool, nulls: &Nulls, out: &mut String) {
    let mut set = Set::default();
    let mut add = |item: &str| set.add(&nulls.content(item));
    let cell = nulls.content(cell);
    match separator {
        Some(separator) if !is_nested => cell.split(separator).for_each(add),
        Some(separator) => nested::items(&cell, &mut |item| item.split(separator).for_each(&mut add)),
        None => nested::items(&cell, &mut add),
    }
    set.write(out);
}
