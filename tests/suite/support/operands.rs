//! The oracle's operands: what each function makes of a row, by the manual's definitions, and how a rule spells it.

use std::collections::BTreeSet;

use hyperblocker::internal::Side;
use rphonetic::{Encoder, Metaphone};
use serde_json::Value as Json;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategoryGroup as Group, UnicodeGeneralCategory};

/// Three columns of text, two of numbers, two of vectors, and one of JSON objects.
pub const HEADERS: [&str; 8] = ["a", "b", "c c", "m", "n", "u", "v", "o"];
/// The column of objects, with the fields `name`, `tags`, `lat`, `lon`, `at` and `born`.
pub const OBJECTS: usize = 7;
/// It maps `a` to `b`, `b` to `c d`, and `ab` to nothing.
const ALIASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/suite/support/aliases.csv");

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub type Row = Vec<String>;

/// Numbers, days, instants and frequencies are kept as whole tenths, and items as lines.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Derivation {
    Text,
    Exact,
    Prefix(usize),
    Suffix(usize),
    Digits,
    /// With the next column.
    Concat,
    Alnum,
    /// Each run of `a` and `b` by `x`.
    Replace,
    /// What stands between the first two spaces.
    Extract,
    /// The words `a` and `ab`.
    Without,
    Lookup,
    Word(isize),
    Sorted,
    Ascii,
    Soundex,
    Metaphone,
    /// The text, cut at each `a`.
    Cut,
    /// The field `name`.
    Field,
    /// The list in the field `tags`.
    Items,
    /// The first character of each of those.
    Initials,
    /// Of a column that holds tenths.
    Number,
    /// Of a column that holds lists of small whole numbers.
    Vector,
    /// The field `at`, in March 2025.
    Timestamp,
    /// The field `born`, which has the day before the month where it has neither a year first nor a month's name.
    Date,
    Point,
    Frequency,
}

#[derive(Clone, Copy, Debug)]
pub struct Operand {
    pub side: Side,
    pub column: usize,
    pub derivation: Derivation,
}

pub fn normal(text: &str) -> String {
    text.to_lowercase().nfc().collect::<String>().split_whitespace().collect::<Vec<_>>().join(" ")
}

pub fn words(text: &str) -> Vec<&str> {
    let is_gap = |c: char| !matches!(c.general_category_group(), Group::Letter | Group::Number | Group::Mark);
    text.split(is_gap).filter(|word| !word.is_empty()).collect()
}

/// The ASCII form of a Western, Persian or full-width digit.
fn digit(c: char) -> Option<char> {
    let zero = ['0', '۰', '０'].into_iter().find(|&zero| (zero..).take(10).any(|digit| digit == c))?;
    char::from_digit(c as u32 - zero as u32, 10)
}

/// The first letter, and a digit for each of the next three sounds. A vowel parts two equal sounds; `h` and `w` do not.
fn soundex(text: &str) -> String {
    let sound =
        |letter| ["bfpv", "cgjkqsxz", "dt", "l", "mn", "r"].iter().position(|group| group.contains(letter));
    let mut letters = text.chars().filter(char::is_ascii_lowercase);
    let Some(first) = letters.next() else { return String::new() };
    let mut code = String::from(first);
    let mut last = sound(first);
    for next in letters.filter(|letter| !"hw".contains(*letter)).map(sound) {
        code.extend(next.filter(|_| next != last).map(|group| char::from(b'1' + group as u8)));
        last = next;
    }
    format!("{code:0<4.4}")
}

/// The days from the start of 2011 to a date in 2011 or 2012, if there is such a date.
fn day(text: &str) -> Option<usize> {
    let text: String = text.chars().map(|c| digit(c).unwrap_or(c)).collect();
    let number =
        |word: &str| word.parse().ok().or_else(|| Some(1 + MONTHS.iter().position(|&name| name == word)?));
    let [year, month, day] = match words(&text)[..] {
        [compact] if compact.len() == 8 => [&compact[..4], &compact[4..6], &compact[6..]],
        [year, month, day] if year.starts_with("201") => [year, month, day],
        [month, day, year] if MONTHS.contains(&month) => [year, month, day],
        [day, month, year] => [year, month, day],
        _ => return None,
    }
    .map(number);
    let lengths = |year| [31, 28 + usize::from(year == 2012), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let before: usize = lengths(year?)[..month? - 1].iter().sum();
    (day? <= lengths(year?)[month? - 1]).then_some(365 * (year? - 2011) + before + day?)
}

/// By the haversine formula, for places in degrees.
pub fn kilometres(x: [f64; 2], y: [f64; 2]) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let ring = x[0].to_radians().cos() * y[0].to_radians().cos();
    2.0 * 6371.0 * (haversine(x[0] - y[0]) + ring * haversine(x[1] - y[1])).sqrt().asin()
}

fn set(items: impl Iterator<Item = String>) -> String {
    let items: BTreeSet<String> = items.map(|item| normal(&item)).filter(|item| !item.is_empty()).collect();
    Vec::from_iter(items).join("\n")
}

impl Derivation {
    pub fn has_items(self) -> bool {
        matches!(self, Self::Cut | Self::Items | Self::Initials)
    }
}

impl Operand {
    /// Its value in each row of a table.
    pub fn values(&self, rows: &[Row]) -> Vec<Option<String>> {
        let values: Vec<_> = rows.iter().map(|row| self.value(row)).collect();
        if self.derivation != Derivation::Frequency {
            return values;
        }
        let count = |value: &String| values.iter().flatten().filter(|other| *other == value).count();
        values.iter().map(|value| value.as_ref().map(|value| (10 * count(value)).to_string())).collect()
    }

    fn value(&self, row: &Row) -> Option<String> {
        let cell = &row[self.column];
        let text = normal(cell);
        let (chars, mut words) = (text.chars(), words(&text));
        let object = || serde_json::from_str::<Json>(&row[OBJECTS]).unwrap_or_default();
        let tags = || -> Vec<String> {
            let tags = object()["tags"].as_array().cloned().unwrap_or_default();
            tags.iter().filter_map(Json::as_str).map(normal).collect()
        };
        let value = match self.derivation {
            Derivation::Text | Derivation::Frequency => text.clone(),
            Derivation::Exact | Derivation::Vector => cell.clone(),
            Derivation::Prefix(n) => normal(&String::from_iter(chars.take(n))),
            Derivation::Suffix(n) => {
                normal(&String::from_iter(chars.skip(text.chars().count().saturating_sub(n))))
            }
            Derivation::Digits => chars.filter_map(digit).collect(),
            Derivation::Ascii => normal(&deunicode::deunicode(&text)),
            Derivation::Soundex => soundex(&deunicode::deunicode(&text).to_lowercase()),
            Derivation::Date => (10 * day(object()["born"].as_str()?)?).to_string(),
            Derivation::Concat => format!("{text} {}", normal(&row[self.column + 1])).trim().to_owned(),
            Derivation::Alnum => normal(&words.concat()),
            Derivation::Replace => {
                let mut marked: Vec<char> = chars.map(|c| if "ab".contains(c) { 'x' } else { c }).collect();
                marked.dedup_by(|a, b| (*a, *b) == ('x', 'x'));
                normal(&String::from_iter(marked))
            }
            Derivation::Extract => text.split_once(' ')?.1.split_once(' ')?.0.to_owned(),
            Derivation::Without => {
                words.retain(|word| !["a", "ab"].contains(word));
                words.join(" ")
            }
            Derivation::Lookup => {
                let aliases = [("a", "b"), ("b", "c d"), ("ab", "")];
                let alias = |word| aliases.iter().find(|alias| alias.0 == word).map_or(word, |alias| alias.1);
                normal(&Vec::from_iter(words.into_iter().map(alias)).join(" "))
            }
            Derivation::Word(n @ 1..) => words.get(n as usize - 1)?.to_string(),
            Derivation::Word(n) => words[words.len().checked_add_signed(n)?].to_owned(),
            Derivation::Sorted => {
                words.sort_unstable();
                words.join(" ")
            }
            Derivation::Metaphone => {
                let letters = deunicode::deunicode(&text).replace(|c: char| !c.is_ascii_alphabetic(), "");
                Metaphone::new(None).encode(&letters).to_lowercase()
            }
            Derivation::Cut => set(cell.split('a').map(str::to_owned)),
            Derivation::Field => normal(object()["name"].as_str()?),
            Derivation::Items => set(tags().into_iter()),
            Derivation::Initials => set(tags().iter().map(|tag| tag.chars().take(1).collect())),
            Derivation::Number => ((cell.parse::<f64>().ok()? * 10.0).round() as i64).to_string(),
            Derivation::Timestamp => {
                let at = object()["at"].as_str()?.to_owned();
                let part = |from: usize, length: usize| at[from..][..length].parse::<i64>().unwrap();
                let hours = 24 * part(8, 2) + part(11, 2) - if at.len() > 22 { part(21, 3) } else { 0 };
                (((60 * hours + part(14, 2)) * 60 + part(17, 2)) * 10 + part(20, 1)).to_string()
            }
            Derivation::Point => {
                let latitude = object()["lat"].as_f64().filter(|latitude| latitude.abs() <= 90.0)?;
                format!("[{latitude},{}]", object()["lon"])
            }
        };
        Some(value).filter(|value| !value.trim().is_empty())
    }

    pub fn spelt(&self) -> String {
        let cell = |column: usize| format!("{}.\"{}\"", self.side.pick('t', 's'), HEADERS[column]);
        let (own, object) = (cell(self.column), cell(OBJECTS));
        match self.derivation {
            Derivation::Text => own,
            Derivation::Prefix(n) => format!("prefix({own}, {n})"),
            Derivation::Suffix(n) => format!("suffix({own}, {n})"),
            Derivation::Concat => format!("concat({own}, {})", cell(self.column + 1)),
            Derivation::Replace => format!("replace({own}, '[AB]+', 'x')"),
            Derivation::Extract => format!("extract({own}, ' (\\S+) ')"),
            Derivation::Without => format!("without({own}, 'A', 'ab')"),
            Derivation::Lookup => format!("lookup({own}, '{}')", ALIASES.replace('\'', "''")),
            Derivation::Word(n) => format!("word({own}, {n})"),
            Derivation::Cut => format!("items({own}, 'a')"),
            Derivation::Field => format!("{object}.name"),
            Derivation::Items => format!("items({object}.tags)"),
            Derivation::Initials => format!("prefix(items({object}.tags), 1)"),
            Derivation::Timestamp => format!("timestamp({object}.at)"),
            Derivation::Date => format!("date({object}.born, 'dmy')"),
            Derivation::Point => format!("point({object}.lat, {object}.lon)"),
            plain => format!("{}({own})", format!("{plain:?}").to_lowercase()),
        }
    }
}
