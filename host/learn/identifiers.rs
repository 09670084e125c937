//! Tells the columns that only identify a row. Rows with neighbouring ids look alike, and a table that is sorted by
//! entity would teach rules that hold for no other.

use foldhash::HashSet;

use crate::base::strings::Strings;

/// With fewer cells than this, a column may count up or be unique by chance.
const FEWEST_CELLS: usize = 20;
const NAMES: [&str; 12] =
    ["id", "uid", "uuid", "guid", "pk", "index", "idx", "row", "rowid", "rownum", "recid", "unnamed"];

/// Whether the cells are one prefix and distinct numbers, with few gaps between.
pub fn counts_rows(cells: &Strings) -> bool {
    let split = |cell| str::split_at(cell, str::trim_end_matches(cell, |c: char| c.is_ascii_digit()).len());
    let prefix = cells.iter().next().map(|first| split(first).0);
    let numbers = cells
        .iter()
        .map(split)
        .map(|(own, digits)| digits.parse::<u64>().ok().filter(|_| Some(own) == prefix));
    let Some(mut numbers) =
        numbers.collect::<Option<Vec<_>>>().filter(|numbers| numbers.len() >= FEWEST_CELLS)
    else {
        return false;
    };
    numbers.sort_unstable();
    numbers.is_sorted_by(|a, b| a < b) && numbers[numbers.len() - 1] - numbers[0] < 4 * numbers.len() as u64
}

/// Whether a column is named as an id is, and its cells are mostly single words that seldom repeat.
pub fn is_own_id(name: &str, cells: &Strings) -> bool {
    let is_named = name.ends_with("Id")
        || name.ends_with("ID")
        || name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| NAMES.contains(&word));
    let filled = || cells.iter().map(str::trim).filter(|cell| !cell.is_empty());
    is_named
        && filled().count() >= FEWEST_CELLS
        && 10 * filled().filter(|cell| cell.contains(' ')).count() <= filled().count()
        && 5 * HashSet::from_iter(filled()).len() >= 4 * filled().count()
}

/// Whether a tenth of the cells of one column are also in the other, as with a catalogue number that two shops share.
pub fn are_shared(a: &Strings, b: &Strings) -> bool {
    let known = HashSet::from_iter(a.iter().map(str::trim).filter(|cell| !cell.is_empty()));
    10 * b.iter().filter(|cell| known.contains(cell.trim())).count() >= a.len().min(b.len()).max(1)
}
