//! Recognises text formats that hold records but are not tables, so that they are refused by name and not read as CSV.

use super::{ReadOptions, header};
use crate::base::error::{Error, Result};
use crate::base::option::SEPARATOR;

/// How a format's first record starts, its name, and where its users can get a table.
const FORMATS: [(&str, &str, &str); 7] = [
    ("TY  -", "an RIS", REFERENCES),
    ("PMID-", "a PubMed (MEDLINE)", REFERENCES),
    ("%0 ", "an EndNote", REFERENCES),
    ("BEGIN:VCARD", "a vCard", "your address book"),
    ("dn: ", "an LDIF", "your address book"),
    ("BEGIN:VCALENDAR", "an iCalendar", "your calendar"),
    ("<?xml ", "an XML", "the program that made it"),
];
const REFERENCES: &str = "your reference manager";
/// The lines that are looked at. Databases put a few lines about themselves before the first record.
const FIRST_LINES: usize = 40;

/// A file whose separator is stated is taken to be a table.
pub fn refuse(name: &str, text: &str, options: &ReadOptions) -> Result<()> {
    let lines = text.trim_start_matches('\u{feff}').split_inclusive('\n').map(str::trim);
    let is_header =
        |line: &str| options.expected().any(|column| header::same(column, line.trim_matches('"')));
    for (number, line) in (1..).zip(lines).take(if options.separator.is_some() { 0 } else { FIRST_LINES }) {
        let starts_with =
            |start: &str| line.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
        let found = FORMATS
            .iter()
            .find(|(start, ..)| starts_with(start))
            .map(|&(_, format, source)| (format, source));
        if let Some((format, source)) = found.or(is_bibtex_entry(line).then_some(("a BibTeX", REFERENCES))) {
            return Err(Error::input(format!(
                "{name}:{number}: this is {format} file, which cannot be read as a table; export it as CSV from {source} (if it is a table, pass {SEPARATOR})"
            )));
        }
        // Past a line that could be a header, such text is only in a cell.
        if is_header(line)
            || (!line.starts_with('%') && line.contains([',', ';', '\t', '|']) && !is_labelled(line))
        {
            break;
        }
    }
    Ok(())
}

/// Such as `@article{key,`.
fn is_bibtex_entry(line: &str) -> bool {
    let kind = line.strip_prefix('@').and_then(|rest| rest.split_once('{')).map(|(kind, _)| kind.trim_end());
    kind.is_some_and(|kind| !kind.is_empty() && kind.bytes().all(|byte| byte.is_ascii_alphabetic()))
}

/// Such as `Provider: Wiley, Inc.`
fn is_labelled(line: &str) -> bool {
    ["Provider:", "Database:", "Content:"].iter().any(|label| line.starts_with(label))
}
