//! What a column holds, and how alike two columns are, by a sample of their cells.

use foldhash::{HashMap, HashSet};

use crate::base::chunked::ChunkedStrings;
use crate::base::error::Result;
use crate::base::parallel;
use crate::profile::{Stated, is_placeholder};
use crate::rules::ast::spelt;
use crate::table::Table;
use crate::values::cell::Nulls;
use crate::values::{date, number, text, vector};

/// The rows that a profile is made from.
pub const SAMPLE: usize = 400;
/// A cell is judged by this many characters.
const HEAD: u32 = 300;
/// The mean characters of a column of names or titles. A longer one holds descriptions.
pub const TITLE_LENGTH: std::ops::Range<f64> = 20.0..120.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Text,
    /// Text that is mostly digits, such as a telephone number.
    Code,
    Number,
    Date,
    /// A date with a time of day.
    Instant,
    Vector,
    List,
    /// A latitude and a longitude.
    Place,
}

pub struct ColumnProfile {
    pub name: String,
    pub content: Content,
    /// The mean number of characters.
    pub length: f64,
    /// The mean number of words.
    pub words: f64,
    /// The start of each sampled cell. It is empty if the cell is missing.
    pub cells: Vec<String>,
    /// The grams of each of those.
    grams: Vec<HashSet<String>>,
}

impl ColumnProfile {
    /// The sampled cells that have a value.
    pub fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty() && !is_placeholder(cell))
    }
}

/// Whether a cell is a date, in some order of day and month. A telephone number in three parts has too many digits.
pub fn is_date(cell: &str) -> bool {
    let is_short = cell.contains(':') || cell.bytes().filter(u8::is_ascii_digit).count() <= 8;
    date::read_plain(cell).is_some()
        || (is_short && date::Parts::of(cell).is_some_and(|parts| parts.is_ambiguous()))
}

/// Whether a cell is mostly digits, and has no word of a language.
fn is_code(cell: &str) -> bool {
    2 * cell.bytes().filter(u8::is_ascii_digit).count() > cell.len()
        && !text::words(cell).any(|word| word.chars().count() > 3 && word.chars().all(char::is_alphabetic))
}

/// Whether a header has one of some words. `FirstName` and `first_name` both have `first` and `name`.
pub fn has_word(header: &str, words: &[&str]) -> bool {
    let mut spaced = String::new();
    for (before, letter) in [' '].into_iter().chain(header.chars()).zip(header.chars()) {
        spaced.extend((before.is_lowercase() && letter.is_uppercase()).then_some(' '));
        spaced.extend(letter.to_lowercase());
    }
    spaced.split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word))
}

/// The columns of numbers that are named for a latitude and a longitude, if there are both.
pub fn place(columns: &[ColumnProfile]) -> Option<[usize; 2]> {
    let named = |names: &[&str]| {
        columns.iter().position(|column| column.content == Content::Number && has_word(&column.name, names))
    };
    Some([named(&["lat", "latitude"])?, named(&["lon", "lng", "long", "longitude"])?])
}

/// The operand that joins some columns of the row `t` or `s`.
pub fn joined(row: char, columns: &[&ColumnProfile]) -> String {
    let cells: Vec<_> = columns.iter().map(|column| format!("{row}.{}", spelt(&column.name))).collect();
    if cells.len() == 1 { cells.concat() } else { format!("concat({})", cells.join(", ")) }
}

/// The profiles of some columns, by their cells in some rows.
pub fn columns(table: &Table, usable: &[usize], rows: &[u32], stated: &Stated) -> Result<Vec<ColumnProfile>> {
    let column = |&index: &usize| {
        let cells = ChunkedStrings::new(table.column(index)?.texts());
        let nulls = Nulls(stated.nulls.clone());
        let contents = Vec::from_iter(rows.iter().map(|&row| nulls.content(cells.get(row as usize))));
        let cells: Vec<&str> = contents.iter().map(|cell| cell.trim()).collect();
        let filled = || cells.iter().filter(|cell| !cell.is_empty() && !is_placeholder(cell));
        let mostly = |test: fn(&str) -> bool| {
            10 * filled().filter(|cell| test(&text::with_ascii_digits(cell))).count() > 8 * filled().count()
        };
        let content = match () {
            () if mostly(|cell| vector::dimensions_in(cell) > 1) => Content::Vector,
            () if table.column(index)?.is_nested() && mostly(|cell| cell.starts_with('[')) => Content::List,
            () if mostly(is_date) => {
                if mostly(|cell| cell.contains(':') && !cell.contains("00:00:00")) {
                    Content::Instant
                } else {
                    Content::Date
                }
            }
            () if mostly(|cell| number::MARKS.iter().any(|&mark| number::read(cell, mark).is_some())) => {
                Content::Number
            }
            () if mostly(is_code) => Content::Code,
            () => Content::Text,
        };
        let length =
            filled().map(|cell| cell.chars().count()).sum::<usize>() as f64 / filled().count().max(1) as f64;
        Ok(ColumnProfile {
            name: table.headers()[index].clone(),
            content,
            length,
            words: filled().map(|cell| text::words(cell).count()).sum::<usize>() as f64
                / filled().count().max(1) as f64,
            cells: cells.iter().map(|&cell| text::prefix(cell, HEAD).to_owned()).collect(),
            grams: cells.iter().map(|cell| grams(cell, content)).collect(),
        })
    };
    parallel::try_map(usable, column)
}

fn grams(cell: &str, content: Content) -> HashSet<String> {
    let (mut normal, mut grams) = (String::new(), HashSet::default());
    text::normal(text::prefix(cell, HEAD), &mut normal);
    // So that two spellings of a day agree.
    let day = date::read_plain(&text::with_ascii_digits(cell))
        .filter(|_| matches!(content, Content::Date | Content::Instant));
    let time =
        normal.rsplit([' ', 't']).find(|part| part.contains(':')).filter(|_| content == Content::Instant);
    let normal = day.map(|day| day.to_string() + time.unwrap_or_default()).unwrap_or(normal);
    text::tokens(&normal, 3, |gram| grams.extend([gram.to_owned()]));
    grams
}

/// How much more alike the cells of a match are than those of two different matches.
pub fn agreement(a: &ColumnProfile, b: &ColumnProfile) -> f64 {
    let cosine = |(x, y): (&HashSet<String>, &HashSet<String>)| {
        x.intersection(y).count() as f64 / ((x.len() * y.len()).max(1) as f64).sqrt()
    };
    let total =
        |shift: usize| a.grams.iter().zip(b.grams.iter().cycle().skip(shift)).map(cosine).sum::<f64>();
    (total(0) - if a.grams.len() > 1 { total(1) } else { 0.0 }) / a.grams.len() as f64
}

/// With no matches: how alike the two columns' grams are as a whole, times how varied and how full they are.
/// Descriptions count for less, since many are boilerplate that unlike rows share.
pub fn likeness(a: &ColumnProfile, b: &ColumnProfile) -> f64 {
    let counts = |column: &ColumnProfile| {
        let mut counts = HashMap::<String, f64>::default();
        column.grams.iter().flatten().for_each(|gram| *counts.entry(gram.clone()).or_default() += 1.0);
        counts
    };
    let (x, y) = (counts(a), counts(b));
    let shared: f64 = x.iter().filter_map(|(gram, count)| Some(count.min(*y.get(gram)?))).sum();
    let variety = (x.len().min(y.len()) as f64 / SAMPLE as f64).sqrt().min(1.0);
    let filled = |column: &ColumnProfile| {
        column.grams.iter().filter(|grams| !grams.is_empty()).count() as f64
            / column.grams.len().max(1) as f64
    };
    let brevity = (TITLE_LENGTH.end / a.length.max(b.length)).min(1.0);
    variety * (filled(a) * filled(b)).sqrt() * brevity * shared
        / x.values().sum::<f64>().max(y.values().sum()).max(1.0)
}
