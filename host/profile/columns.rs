//! What a column shows before any function reads it: whether it has values, lists, null tokens, and numerals that a data
//! frame or a spreadsheet has changed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::clues::{Asked, Example, by_file};
use super::{Absorb, merged};
use crate::base::message::quoted;
use crate::bind::{ExpressionId, Expressions};
use crate::derive::{Entries, TextCells};
use crate::table::{Column, NULL, Table};
use crate::values::cell::Nulls;
use crate::values::number;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ColumnProfile {
    pub has_values: bool,
    pub is_nested: bool,
    /// The indexes of the null tokens that some cell has.
    pub found_nulls: BTreeSet<usize>,
    /// By file.
    numerals: Vec<Numerals>,
}

/// The kinds of decimal numerals that some cells have.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Numerals {
    /// Such as `7.0`.
    has_point_zero: bool,
    /// Such as `2.1`.
    has_tenths: bool,
    /// Such as `2.25` or `2.00`.
    has_longer_decimals: bool,
    /// Such as `4.5E-03`.
    has_small_exponents: bool,
    /// A cell such as `4.47701E+11`.
    rounded: Option<Example>,
}

#[derive(Clone, Copy)]
enum Numeral {
    PointZero,
    Tenths,
    LongerDecimals,
    SmallExponent,
    Rounded,
}

impl Numeral {
    fn of(text: &str) -> Option<Self> {
        match number::plain_decimals(text) {
            Some("0") => return Some(Self::PointZero),
            Some(decimals) => {
                return Some(if decimals.len() == 1 { Self::Tenths } else { Self::LongerDecimals });
            }
            None => {}
        }
        // A spreadsheet writes one digit, maybe some decimals, and an exponent with its sign and at least two digits.
        let [
            b'1'..=b'9',
            middle @ ..,
            b'E' | b'e',
            sign @ (b'+' | b'-'),
            tens @ b'0'..=b'9',
            ones @ b'0'..=b'9',
        ] = text.as_bytes()
        else {
            return None;
        };
        let decimals = match middle {
            [] => 0,
            [b'.' | b',', decimals @ ..] if decimals.iter().all(u8::is_ascii_digit) => decimals.len(),
            _ => return None,
        };
        let has_lost_digits = *sign == b'+' && decimals < usize::from(10 * (tens - b'0') + ones - b'0');
        Some(if has_lost_digits { Self::Rounded } else { Self::SmallExponent })
    }
}

impl ColumnProfile {
    pub fn of(cells: &TextCells, entries: Entries, nulls: &Nulls) -> Self {
        let clue = |cell: &str| match cell.as_bytes() {
            // Most cells are told from a numeral by their first and last bytes.
            [b'0'..=b'9' | b'-' | b' ' | b'=', .., b'0'..=b'9' | b' ' | b'"'] => {
                Numeral::of(nulls.content(cell).trim())
            }
            _ => None,
        };
        let add = |found: &mut Numerals, numeral: &Numeral, example: &dyn Fn() -> Example| match numeral {
            Numeral::PointZero => found.has_point_zero = true,
            Numeral::Tenths => found.has_tenths = true,
            Numeral::LongerDecimals => found.has_longer_decimals = true,
            Numeral::SmallExponent => found.has_small_exponents = true,
            Numeral::Rounded => drop(found.rounded.get_or_insert_with(example)),
        };
        let may_have_numerals = cells.may_contain(b".") || cells.may_contain(b"+");
        Self {
            has_values: cells.len() > 0 && cells.values.iter().any(|cell| !nulls.content(cell).is_empty()),
            is_nested: cells.is_nested,
            found_nulls: cells.found_nulls.iter().copied().collect(),
            numerals: if may_have_numerals {
                by_file(cells, entries, Asked::All, clue, add)
            } else {
                Vec::new()
            },
        }
    }

    /// For a column of integers, days, instants or vectors.
    pub fn of_typed(column: &Column) -> Self {
        let has_values = match column.scalars() {
            Some((_, chunks)) => chunks.iter().any(|chunk| chunk.iter().any(|&cell| cell != NULL)),
            None => column.vectors().iter().flatten().any(|lists| lists.spans.iter().any(Option::is_some)),
        };
        Self { has_values, is_nested: column.is_nested(), ..Self::default() }
    }

    /// A whole number that has lost digits to an exponent, in a file where the column has no fractions.
    pub fn rounded(&self) -> Option<&Example> {
        let has_no_fractions = |file: &&Numerals| !file.has_fractions() && !file.has_small_exponents;
        self.numerals.iter().filter(has_no_fractions).find_map(|file| file.rounded.as_ref())
    }
}

impl Numerals {
    fn has_fractions(&self) -> bool {
        self.has_tenths || self.has_longer_decimals
    }
}

/// Whether a predicate that reads these `cells` as text should read `7.0` as `7`. Some file must have only such decimals
/// in one of the columns. And none may have a `2.0` that is meant as it is written, or a `2.1` to compare one with.
pub fn are_whole_floats(
    cells: &[ExpressionId],
    profiles: &BTreeMap<ExpressionId, ColumnProfile>,
    expressions: &Expressions,
    tables: &[&Table],
    notes: &mut Vec<String>,
) -> bool {
    let is_whole = |found: &Numerals| found.has_point_zero && !found.has_fractions();
    let keeps_points =
        |found: &Numerals| found.has_tenths || (found.has_point_zero && found.has_longer_decimals);
    let files = || cells.iter().flat_map(|cell| &profiles[cell].numerals);
    if !files().any(is_whole) || files().any(keeps_points) {
        return false;
    }
    for &cell in cells.iter().filter(|cell| keeps_points(&merged(&profiles[cell].numerals))) {
        let table = tables[expressions[cell].table];
        let column = quoted(&table.headers()[expressions.cells(cell)[0].1]);
        notes.push(format!(
            "{}: in some files every decimal of column {column} ends in .0, so functions and measures read `7.0` there as `7`",
            table.name()
        ));
    }
    true
}

impl Absorb for ColumnProfile {
    fn absorb(&mut self, other: Self) {
        self.has_values |= other.has_values;
        self.is_nested |= other.is_nested;
        self.found_nulls.extend(other.found_nulls);
        self.numerals.absorb(other.numerals);
    }
}

impl Absorb for Numerals {
    fn absorb(&mut self, other: Self) {
        self.has_point_zero |= other.has_point_zero;
        self.has_tenths |= other.has_tenths;
        self.has_longer_decimals |= other.has_longer_decimals;
        self.has_small_exponents |= other.has_small_exponents;
        self.rounded.absorb(other.rounded);
    }
}
