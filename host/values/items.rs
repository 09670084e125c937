//! Sets of items. A set is kept as one text: its items in order, with a line end between them. No item holds a line end.

use super::cell::Nulls;
use super::function::Call;
use super::{nested, number, text};
use crate::base::strings::is_blank;

pub const SEPARATOR: char = '\n';

/// Builds the text of a set.
#[derive(Default)]
struct Set {
    items: Vec<String>,
    /// Whether items stay as they are. Otherwise they are normalised.
    is_exact: bool,
}

impl Set {
    fn add(&mut self, item: &str) {
        let item = if self.is_exact { item.replace(SEPARATOR, " ") } else { text::to_normal(item) };
        self.items.extend((!is_blank(&item)).then_some(item));
    }

    fn write(mut self, out: &mut String) {
        self.items.sort_unstable();
        self.items.dedup();
        for (at, item) in self.items.iter().enumerate() {
            out.extend((at > 0).then_some(SEPARATOR));
            out.push_str(item);
        }
    }
}

/// The set of what a function of text makes of each item.
pub fn map_each(set: &str, is_exact: bool, function: impl Fn(&str, &mut String), out: &mut String) {
    let mut mapped = Set { is_exact, ..Set::default() };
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
    Set { items: all, is_exact: true }.write(out);
}

/// The runs of `size` words, or all the words if there are fewer. Like q-grams, they keep their order and their repeats.
pub fn shingles(text: &str, size: usize, out: &mut String) {
    let words = Vec::from_iter(text::words(text));
    for run in words.windows(size.min(words.len()).max(1)) {
        out.extend((!out.is_empty()).then_some(SEPARATOR));
        out.push_str(&run.join(" "));
    }
}

/// The set of the numerals in a text, by value. A run such as `1.2.3`, which is no number, is cut at its marks.
pub fn numerals(text: &str, out: &mut String) {
    const MARKS: [char; 2] = ['.', ','];
    let mut set = Set::default();
    let narrow = text::with_ascii_digits(text);
    for run in narrow.split(|c: char| !c.is_ascii_digit() && !MARKS.contains(&c)) {
        let read = |numeral| number::MARKS.into_iter().find_map(|mark| number::read(numeral, mark));
        match read(run.trim_matches(MARKS)) {
            Some(number) => set.add(&number),
            None => run.split(MARKS).filter_map(read).for_each(|number| set.add(&number)),
        }
    }
    set.write(out);
}

/// The set of a cell's items: those of a list, each cut at any separator that `call` gives. A separator only makes a cell a list if its
/// column `is_nested`, so plain text that starts with a bracket is cut as it stands.
pub fn of_cell(cell: &str, call: &Call, is_nested: bool, nulls: &Nulls, out: &mut String) {
    let mut set = Set { is_exact: call.is_exact, ..Set::default() };
    let mut add = |item: &str| set.add(&nulls.content(item));
    let cell = nulls.content(cell);
    match call.choice() {
        Some(separator) if !is_nested => cell.split(separator).for_each(add),
        Some(separator) => nested::items(&cell, &mut |item| item.split(separator).for_each(&mut add)),
        None => nested::items(&cell, &mut add),
    }
    set.write(out);
}
