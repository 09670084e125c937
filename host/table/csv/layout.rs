//! Works out a delimited file's separator, and where its header and its data start.

use super::records::{Dialect, Records, next_line};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::option::SEPARATOR;
use crate::table::ReadOptions;
use crate::table::header::{self, LOOK_AHEAD};

const SEPARATORS: [u8; 4] = *b",\t;|";

pub struct Layout {
    pub dialect: Dialect,
    pub headers: Vec<String>,
    pub header_line: u64,
    pub has_title: bool,
    /// The header and the first rows below it.
    pub first_rows: Vec<Vec<String>>,
    /// The byte and the line where the data starts.
    pub data: (usize, u64),
    /// Whether every data row ends with one more separator than the header.
    pub trailing_separator: bool,
}

/// How well a separator explains the file. The fields are in order of weight.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    expected_names: usize,
    splits_header: bool,
    /// Per mille of the rows that are as wide as the header.
    regular: usize,
    no_title: bool,
    no_stray_quotes: bool,
}

pub fn detect(name: &str, text: &str, options: &ReadOptions) -> Result<Layout> {
    let (mut at, mut line, mut stated) = (0, 1, None);
    if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator, rest @ ..] =
        text.trim_start_matches('"').as_bytes()
        && matches!(rest.first(), Some(b'\n' | b'\r' | b'"'))
        && is_separator(char::from(*separator))
    {
        (at, line, stated) = (next_line(text, 0), 2, Some(*separator));
    }
    while line <= options.skip_rows.unwrap_or(0) as u64 && at < text.len() {
        (at, line) = (next_line(text, at), line + 1);
    }
    if let Some(separator) = options.separator {
        if !is_separator(separator) {
            return Err(Error::input(
                "the separator must be one ASCII character, and not a quote or a line end",
            ));
        }
        stated = Some(separator as u8);
    }
    let separators = stated.as_ref().map_or(&SEPARATORS[..], std::slice::from_ref);
    let mut tried = Vec::new();
    for &separator in separators {
        let attempt = |padded| {
            attempt(text, (at, line), Dialect { separator, padded, has_quotes: !options.no_quotes }, options)
        };
        let is_padded = |(_, layout): &(Fit, Layout)| layout.dialect.padded;
        tried.extend(attempt(separator != b' ').filter(is_padded).or_else(|| attempt(false)));
    }
    tried.sort_by_key(|(fit, _)| std::cmp::Reverse(*fit));
    if let [(best, first), (next, second), ..] = &tried[..]
        && best == next
        && best.splits_header
    {
        let shown = |layout: &Layout| char::from(layout.dialect.separator).escape_default();
        let line = first.header_line;
        let a = shown(first);
        let b = shown(second);
        return Err(Error::input(format!(
            "{name}:{line}: `{a}` or `{b}` could separate the cells; say which with {SEPARATOR}"
        )));
    }
    tried.into_iter().next().map(|(_, layout)| layout).ok_or_else(|| match text[at..].contains('"') {
        true => super::unclosed(name, line),
        false => Error::input(format!("{name}:{line}: the file is empty; a table needs at least a header")),
    })
}

fn is_separator(c: char) -> bool {
    c.is_ascii() && !matches!(c, '"' | '\n' | '\r')
}

fn attempt(
    text: &str,
    (at, line): (usize, u64),
    dialect: Dialect,
    options: &ReadOptions,
) -> Option<(Fit, Layout)> {
    let mut records = Records::new(text, dialect, at);
    let mut rows = Vec::new();
    let mut places = Vec::new();
    let mut quotes_close = true;
    while records.at < text.len() && rows.len() < LOOK_AHEAD {
        let start = (records.at, line + records.lines);
        if records.read(limits::COLUMNS + 1).is_err() {
            quotes_close = false;
            break;
        }
        if !records.is_blank() {
            // A name is never long, and a huge cell should not be copied just to be looked at.
            let shown = |cell: &super::Cell| {
                if cell.end - cell.start > 4096 { "…".into() } else { cell.text(text).into_owned() }
            };
            rows.push(records.cells.iter().map(shown).collect::<Vec<String>>());
            let spaced = |cell: &super::Cell| text[..cell.start - usize::from(cell.quoted)].ends_with(' ');
            let padded = records.cells.len() > 1 && records.cells[1..].iter().all(spaced);
            places.push((start, (records.at, line + records.lines), padded));
        }
    }
    let found = header::find(&rows, options);
    let (head, data) = rows[found.row..].split_first()?;
    let (start, end, padded) = places[found.row];
    let is_stray = |cell: &String| cell.trim_start().starts_with('"') != cell.trim_end().ends_with('"');
    let trails = |row: &Vec<String>| row.len() == head.len() + 1 && row[head.len()].is_empty();
    let trailing_separator = data.len() > 1 && data.iter().all(trails);
    let regular = data.iter().filter(|row| trailing_separator || row.len() == head.len()).count();
    let fit = Fit {
        expected_names: if options.no_header { 0 } else { found.names },
        splits_header: head.len() > 1,
        regular: if head.len() > 1 { (regular + 1) * 1000 / (data.len() + 1) } else { 0 },
        no_title: found.row == 0,
        no_stray_quotes: head.len() == 1 || (quotes_close && !rows.iter().flatten().any(is_stray)),
    };
    let layout = Layout {
        dialect: Dialect { padded: dialect.padded && padded, ..dialect },
        headers: if options.no_header { header::numbered(head.len()) } else { head.clone() },
        header_line: start.1,
        has_title: found.row > 0,
        first_rows: rows[found.row..].to_vec(),
        data: if options.no_header { start } else { end },
        trailing_separator,
    };
    Some((fit, layout))
}
