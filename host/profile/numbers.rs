//! The decimal mark and the currencies of a column of numbers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::clues::{Asked, Example, by_file, files_like_it};
use super::{Absorb, merged};
use crate::base::error::{Error, Result};
use crate::base::option::DECIMAL_MARK;
use crate::derive::{Entries, TextCells};
use crate::table::SourceFile;
use crate::values::number::{self, Amount, DecimalMark, NumberFormat};
use crate::values::text;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NumberProfile {
    /// Whether some cell is a number only with a decimal point, and whether one is only with a decimal comma.
    shown: [bool; 2],
    /// A cell that is another number with each mark: one such as `1.200`, and one such as `1,200`.
    ambiguous: [Option<Example>; 2],
    /// A cell for each currency sign or code.
    pub currencies: BTreeMap<String, Option<Example>>,
}

/// What one cell shows. Its indexes are those of [`number::MARKS`].
struct Clue {
    shown: Option<usize>,
    ambiguous: Option<usize>,
    currency: Option<String>,
}

impl Clue {
    fn of(cell: &str) -> Option<Self> {
        // Only three digits after a point could be thousands.
        if number::is_canonical(cell) && number::decimals(cell) != 3 {
            return cell.contains('.').then_some(Self { shown: Some(0), ambiguous: None, currency: None });
        }
        let cell = text::with_ascii_digits(cell);
        let (shown, ambiguous) = match number::MARKS.map(|mark| number::read(&cell, mark)) {
            [None, None] => return None,
            [Some(_), None] => (Some(0), None),
            [None, Some(_)] => (Some(1), None),
            [a, b] => (None, (a != b).then(|| usize::from(cell.contains(',')))),
        };
        Some(Self { shown, ambiguous, currency: Amount::of(&cell)?.currency.map(str::to_owned) })
    }
}

impl NumberProfile {
    pub fn of(cells: &TextCells, entries: Entries) -> Vec<Self> {
        by_file(cells, entries, Asked::Untyped, Clue::of, |profile: &mut Self, clue, example| {
            if let Some(mark) = clue.shown {
                profile.shown[mark] = true;
            }
            if let Some(mark) = clue.ambiguous {
                profile.ambiguous[mark].get_or_insert_with(example);
            }
            if let Some(currency) =
                clue.currency.as_ref().filter(|&name| !profile.currencies.contains_key(name))
            {
                profile.currencies.insert(currency.clone(), Some(example()));
            }
        })
    }

    /// The mark, if the cells show one and only one.
    fn mark(&self) -> Option<DecimalMark> {
        let [points, commas] = self.shown;
        (points != commas).then_some(number::MARKS[usize::from(commas)])
    }
}

impl Absorb for NumberProfile {
    fn absorb(&mut self, other: Self) {
        self.shown = [0, 1].map(|mark| self.shown[mark] || other.shown[mark]);
        self.ambiguous.iter_mut().zip(other.ambiguous).for_each(|(ours, theirs)| ours.absorb(theirs));
        self.currencies.absorb(other.currencies);
    }
}

/// The format of a column in each file. `beside` has the profiles of all the table's columns that are read as numbers.
///
/// A file's own cells come first, and then those of the same column in the other files. Failing both, the mark is a
/// point. A file with semicolons often has decimal commas, so there the job stops to ask, unless the file's other columns
/// show one mark. So another column can save a job from stopping, but never changes the value that a cell would get alone.
pub fn decide(
    profiles: &[NumberProfile],
    beside: &[&[NumberProfile]],
    files: &[SourceFile],
    stated: Option<DecimalMark>,
    label: &str,
    notes: &mut Vec<String>,
) -> Result<Vec<NumberFormat>> {
    if let Some(mark) = stated {
        return Ok(vec![NumberFormat { mark, is_stated: true }; files.len()]);
    }
    let whole = merged(profiles);
    let mut guesses = Vec::new();
    let mut formats = Vec::new();
    for (at, (own, file)) in profiles.iter().zip(files).enumerate() {
        let [with_point, with_comma] = &own.ambiguous;
        let Some(Example { place, cell }) = with_comma.as_ref().or(with_point.as_ref()) else {
            // Either mark reads every cell alike. One format for all such files saves telling their rows apart.
            formats.push(NumberFormat { mark: whole.mark().unwrap_or(DecimalMark::Point), is_stated: false });
            continue;
        };
        let other_columns =
            merged(&Vec::from_iter(beside.iter().filter_map(|files| files.get(at).cloned()))).mark();
        let is_plain = with_comma.is_none() && !file.has_semicolons;
        let (mark, reason) = match (own.mark(), whole.mark(), other_columns) {
            (Some(mark), Some(_), _) => (mark, None),
            (Some(mark), None, _) => {
                (mark, Some("as this file's other cells show; another file has the other mark"))
            }
            (None, Some(DecimalMark::Point), _) if is_plain => (DecimalMark::Point, None),
            (None, Some(mark), _) => {
                (mark, Some("as in the other files, since no cell of this file shows its mark"))
            }
            (None, None, Some(mark)) if file.has_semicolons && whole.shown == [false; 2] => {
                (mark, Some("as in this file's other columns, since no cell of this one shows its mark"))
            }
            _ if file.has_semicolons || whole.shown == [true; 2] => {
                let [point, comma] = ["point", "comma"].map(|mark| DECIMAL_MARK.choice(mark));
                return Err(Error::input(format!(
                    "{place}: in {label}, the decimal mark of {cell} cannot be told; state it with {point} or {comma}, \
                     or in the rule, as in number(x, ',')"
                )));
            }
            (.., Some(DecimalMark::Comma)) => {
                (DecimalMark::Point, Some("though another column has decimal commas"))
            }
            (.., None) if !is_plain => (DecimalMark::Point, Some("so its comma separates thousands")),
            _ => (DecimalMark::Point, None),
        };
        let name = if mark == DecimalMark::Point { "point" } else { "comma" };
        guesses
            .extend(reason.map(|reason| format!("{place}: {cell} is read with a decimal {name}, {reason}")));
        formats.push(NumberFormat { mark, is_stated: false });
    }
    let remedy = format!("to state the mark, pass {DECIMAL_MARK}");
    notes.extend(guesses.first().map(|first| format!("{first}{}; {remedy}", files_like_it(guesses.len()))));
    Ok(formats)
}
