//! Tells the columns that say nothing of what a row stands for: ids, row numbers and load dates. Rows with neighbouring ids look
//! alike, and a table that is sorted by entity would teach rules that hold for no other.

use foldhash::HashSet;

use super::columns::{has_word, is_date};
use crate::base::error::{Error, Result};
use crate::base::message::listed;
use crate::base::parallel;
use crate::base::strings::Strings;
use crate::table::{Ids, Table};
use crate::values::date;

/// With fewer cells than this, a column may count up or be unique by chance.
const FEWEST_CELLS: usize = 20;
const NAMES: [&str; 12] =
    ["id", "uid", "uuid", "guid", "pk", "index", "idx", "row", "rowid", "rownum", "recid", "unnamed"];

/// The words in the header of a column that says when a row was stored.
const STORING: [&str; 18] = [
    "load",
    "loaded",
    "created",
    "updated",
    "modified",
    "import",
    "imported",
    "inserted",
    "ingested",
    "ingestion",
    "extract",
    "extracted",
    "exported",
    "etl",
    "snapshot",
    "synced",
    "batch",
    "scraped",
];
/// The first cells of a column show whether it can be a key or a date.
const FIRST_CELLS: usize = 200;

/// The columns of each table that rules may read. A note names those that are left out. Rules that only find candidates may
/// read codes that never repeat and load dates, and rules that `decide` may not.
pub fn usable(
    tables: &[Table],
    ids: &[Ids],
    decide: bool,
    notes: &mut Vec<String>,
) -> Result<Vec<Vec<usize>>> {
    let of_table = |(at, (table, ids)): (usize, (&Table, &Ids))| {
        let is_repeated = |name: &str| !name.is_empty() && table.columns_named(name).len() > 1;
        notes.extend(table.headers().iter().find(|name| is_repeated(name)).map(|name| {
            format!(
                "{}: rules leave out the columns that share a name, such as {}; rename one to use them",
                table.name(),
                listed([&name[..]])
            )
        }));
        let is_named = |&(index, name): &(usize, &String)| {
            let is_id =
                ids.columns.contains(&index) || (ids.columns.is_empty() && name.eq_ignore_ascii_case("id"));
            !name.is_empty() && !is_repeated(name) && !name.contains(['\n', '\r']) && !is_id
        };
        let verdicts =
            parallel::try_map(table.headers().iter().enumerate().filter(is_named), |(index, name)| {
                let other = tables.get(1 - at).and_then(|other| other.column(other.find(name).ok()?).ok());
                let other = || other.as_ref().map(|other| other.joined());
                Ok::<_, Error>((
                    index,
                    reason_to_leave_out(name, &table.column(index)?.joined(), tables.len(), decide, other),
                ))
            })?;
        for reason in [IDENTIFIES, DATES_STORAGE] {
            let left_out = verdicts.iter().filter(|verdict| verdict.1 == Some(reason));
            let names = Vec::from_iter(left_out.map(|verdict| &table.headers()[verdict.0][..]));
            notes.extend(
                (!names.is_empty())
                    .then(|| format!("{}: rules leave out {}, {reason}", table.name(), listed(names))),
            );
        }
        Ok(verdicts.into_iter().filter(|verdict| verdict.1.is_none()).map(|verdict| verdict.0).collect())
    };
    tables.iter().zip(ids).enumerate().map(of_table).collect()
}

const IDENTIFIES: &str = "which only identifies rows";
const DATES_STORAGE: &str = "which only says when a row was stored";

/// `other` gives the column of that name in the other table.
fn reason_to_leave_out(
    name: &str,
    cells: &Strings,
    tables: usize,
    decide: bool,
    other: impl Fn() -> Option<Strings>,
) -> Option<&'static str> {
    let is_shared = || other().is_some_and(|other| are_shared(cells, &other));
    if counts_rows(cells)
        || (is_own_id(name, cells) && !is_shared())
        || (decide && tables == 1 && is_key(name, cells))
    {
        return Some(IDENTIFIES);
    }
    (decide && is_load_date(name, cells)).then_some(DATES_STORAGE)
}

fn filled(cells: &Strings) -> impl Iterator<Item = &str> {
    cells.iter().map(str::trim).filter(|cell| !cell.is_empty())
}

/// Whether every row has a code of its own. One that is named as a telephone number or a date may be written in several ways.
fn is_key(name: &str, cells: &Strings) -> bool {
    let is_code = |cell: &str| {
        cell.contains(|c: char| c.is_ascii_digit())
            && cell.chars().all(|c| c.is_ascii_alphanumeric() || "-_:".contains(c))
            && date::read_plain(cell).is_none()
    };
    let mut seen = HashSet::default();
    cells.len() >= FEWEST_CELLS
        && !has_word(name, &["phone", "phones", "telephone", "tel", "mobile", "isbn"])
        && 10 * cells.iter().take(FIRST_CELLS).filter(|cell| is_code(cell)).count()
            >= 9 * cells.len().min(FIRST_CELLS)
        && cells.iter().all(|cell| seen.insert(cell.replace(['-', '_', ':'], "")))
}

/// Whether the cells are dates that are named for the storing of a row, or instants that rise with the rows.
fn is_load_date(name: &str, cells: &Strings) -> bool {
    let first = Vec::from_iter(filled(cells).take(FIRST_CELLS));
    let rises = || {
        first.len() >= FEWEST_CELLS
            && first.iter().all(|cell| cell.contains(':') && !cell.contains("00:00:00"))
            && filled(cells).is_sorted()
    };
    10 * first.iter().filter(|cell| is_date(cell)).count() > 8 * first.len()
        && (has_word(name, &STORING) || rises())
}

/// Whether the cells are one prefix and distinct numbers, with few gaps between.
fn counts_rows(cells: &Strings) -> bool {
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
fn is_own_id(name: &str, cells: &Strings) -> bool {
    let is_named = name.ends_with("Id")
        || name.ends_with("ID")
        || name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| NAMES.contains(&word));
    is_named
        && filled(cells).count() >= FEWEST_CELLS
        && 10 * filled(cells).filter(|cell| cell.contains(' ')).count() <= filled(cells).count()
        && 5 * HashSet::from_iter(filled(cells)).len() >= 4 * filled(cells).count()
}

/// Whether a tenth of the cells of one column are also in the other, as with a catalogue number that two shops share.
fn are_shared(a: &Strings, b: &Strings) -> bool {
    let known = HashSet::from_iter(filled(a));
    10 * b.iter().filter(|cell| known.contains(cell.trim())).count() >= a.len().min(b.len()).max(1)
}
