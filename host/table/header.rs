//! Column names, and telling the header from title rows above it.

use unicode_normalization::UnicodeNormalization;

use super::ReadOptions;

/// Rows that are looked at to find the header and the separator.
pub const LOOK_AHEAD: usize = 100;

pub fn tidied(header: &str) -> String {
    header.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').nfc().collect()
}

/// Whether two names are the same but for letter case.
pub fn same(a: &str, b: &str) -> bool {
    let folded = |name: &str| tidied(name).split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
    a.eq_ignore_ascii_case(b) || folded(a) == folded(b)
}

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
    let (mut best, mut widest) = (Found { row: first, names: rows.get(first).map_or(0, names) }, 0);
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
        "{name}: the header is on {line_word} {line}, and what stands above it is skipped (--skip-rows overrides)"
    )
}
