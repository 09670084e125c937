//! Column names, and telling the header from title rows above it.

use super::ReadOptions;
use crate::base::message::quoted;
use crate::base::option::{NO_HEADER, SKIP_ROWS};
use crate::base::strings::is_blank;
use crate::values::date;
use crate::values::number::{self, DecimalMark};
pub use crate::values::text::{is_same_name as same, tidied_name as tidied};

/// Rows that are looked at to find the header and the separator.
pub const LOOK_AHEAD: usize = 100;

/// The names of a table that has no header.
pub fn numbered(width: usize) -> Vec<String> {
    (1..=width).map(|number| format!("column{number}")).collect()
}

/// The row that heads a table, and how many of the expected names it has.
pub struct Found {
    pub row: usize,
    pub names: usize,
}

/// Finds the header among the first `rows`, none of which is blank: the first row that has the most
/// of the names expected, or else the first that does not look like a title.
pub fn find(rows: &[Vec<String>], options: &ReadOptions) -> Found {
    let names =
        |row: &Vec<String>| options.expected().filter(|name| row.iter().any(|cell| same(cell, name))).count();
    if options.no_header || options.skip_rows.is_some() {
        return Found { row: 0, names: rows.first().map_or(0, names) };
    }
    let filled =
        |row: &Vec<String>| row.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1);
    let is_wide = |row: &Vec<String>| filled(row) > 1;
    let mostly_wide = rows.iter().filter(|row| is_wide(row)).count() * 2 >= rows.len();
    let first = if mostly_wide { rows.iter().position(is_wide).unwrap_or(0) } else { 0 };
    // A later row only becomes the header if it is wider than all before it. So a data cell that happens
    // to equal a column's name cannot make the rows above it be skipped.
    let mut best = Found { row: first, names: rows.get(first).map_or(0, names) };
    let mut widest = 0;
    for (index, row) in rows.iter().enumerate() {
        if filled(row) > widest {
            widest = filled(row);
            if names(row) > best.names {
                best = Found { row: index, names: names(row) };
            }
        }
    }
    best
}

pub fn title_note(name: &str, line_word: &str, line: u64) -> String {
    format!(
        "{name}: the header is on {line_word} {line}, and the lines above it are skipped; if that is wrong, pass {SKIP_ROWS}"
    )
}

/// A warning if the first of `rows` is taken for the header, but looks like one more row of data. A header that has a
/// name which the job expects is never in doubt.
pub fn data_note(place: &str, rows: &[Vec<String>], options: &ReadOptions) -> Option<String> {
    let (head, below) = rows[..rows.len().min(LOOK_AHEAD)].split_first()?;
    let is_expected = |cell: &String| options.expected().any(|name| same(cell, name));
    if options.no_header || options.first_two || head.iter().any(is_expected) {
        return None;
    }
    let is_value = |cell: &str| {
        number::read(cell, DecimalMark::Point).is_some()
            || date::Parts::of(cell).is_some_and(|parts| parts.readings().iter().any(Option::is_some))
    };
    let looks_like_data = |&(column, cell): &(usize, &String)| {
        // Files that were joined end to end repeat their header, and a data frame numbers its columns from 0.
        let others =
            Vec::from_iter(below.iter().filter(|&row| row != head).filter_map(|row| row.get(column)));
        let is_label = cell
            .trim()
            .parse()
            .is_ok_and(|n: usize| n == column || (column > 0 && (1900..2100).contains(&n)));
        let mostly_values = 2 * others.iter().filter(|other| is_value(other)).count() > others.len();
        !is_blank(cell) && !is_label && (others.contains(&cell) || (is_value(cell) && mostly_values))
    };
    let (_, cell) = head.iter().enumerate().find(looks_like_data)?;
    Some(format!(
        "{place}: this is read as the header, but {} looks like data; if the file has no header, pass {NO_HEADER}",
        quoted(cell.trim())
    ))
}
