//! CSV and TSV.

use std::borrow::Cow;
use std::io;

use super::fields::{Datum, Fields};
use super::writer::{Stream, Writer};
use crate::base::chunked::ChunkedStrings;
use crate::base::ids::{Pair, Side};
use crate::base::parallel;
use crate::base::strings::Strings;
use crate::resolve::Records;
use crate::table::{IdCells, Ids};

pub struct Delimited<'a> {
    fields: &'a Fields<'a>,
    separator: u8,
    /// For the usual output, which is the two ids alone: each table's ids, ready to copy.
    id_texts: Option<Vec<IdTexts<'a>>>,
    /// For each field, whether it is a column in which no cell needs quotes or a guard.
    are_plain: Vec<bool>,
    out: Stream<'a>,
}

/// A counter over more rows than this is printed for each pair, since a table of its texts would miss the cache.
const TEXT_ROWS: usize = 1 << 17;

enum IdTexts<'a> {
    Texts(Cow<'a, Strings>),
    Counter(i64),
}

impl Writer for Delimited<'_> {
    fn write(&self, records: Records) -> io::Result<()> {
        self.out.put_records(records, self.fields.layout.at_once(), |records| {
            Ok(match (self.id_texts.as_ref().map(|ids| Side::BOTH.map(|side| side.of(ids))), records) {
                (Some([IdTexts::Texts(left), IdTexts::Texts(right)]), Records::Pairs(pairs)) => {
                    self.ids(left, right, pairs)
                }
                (Some(ids), Records::Pairs(pairs)) => self.printed(ids, pairs),
                _ => self.lines(records).into_bytes(),
            })
        })
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}

impl<'a> Delimited<'a> {
    /// Writes the header.
    pub fn new(fields: &'a Fields<'a>, separator: u8, out: Stream<'a>) -> io::Result<Self> {
        let mut writer = Self { fields, separator, id_texts: None, are_plain: Vec::new(), out };
        let is_plain = |cells: &&ChunkedStrings| {
            !fields.layout.defuse_formulas
                && !cells.chunks().iter().any(|chunk| writer.needs_quotes(chunk.bytes()))
        };
        writer.are_plain = parallel::map(&fields.list, |field| {
            field.cells().is_some_and(|cells| cells.iter().all(is_plain))
        });
        writer.id_texts =
            fields.are_ids().then(|| fields.source.ids.iter().map(|ids| writer.texts(ids)).collect());
        let mut line = String::new();
        for field in &fields.list {
            writer.cell(&field.name, &mut line);
            line.push(separator.into());
        }
        line.pop();
        writer.out.put((line + "\n").as_bytes()).map(|()| writer)
    }

    fn texts(&self, ids: &'a Ids) -> IdTexts<'a> {
        let integer = |number: i64, out: &mut String| out.push_str(itoa::Buffer::new().format(number));
        IdTexts::Texts(Cow::Owned(match &ids.cells {
            IdCells::Counter(first) if ids.rows > TEXT_ROWS => return IdTexts::Counter(*first),
            IdCells::Counter(first) => {
                Strings::generate(ids.rows, |row, out| integer(first + row as i64, out))
            }
            IdCells::Integers(cells) => Strings::generate(ids.rows, |row, out| integer(cells[row], out)),
            IdCells::Texts(cells)
                if self.fields.layout.defuse_formulas || self.needs_quotes(cells.bytes()) =>
            {
                Strings::generate(ids.rows, |row, out| self.cell(cells.get(row), out))
            }
            IdCells::Texts(cells) => return IdTexts::Texts(Cow::Borrowed(cells)),
        }))
    }

    fn printed(&self, ids: [&IdTexts; 2], pairs: &[Pair]) -> Vec<u8> {
        let mut out = Vec::with_capacity(18 * pairs.len());
        let mut buffer = itoa::Buffer::new();
        for pair in pairs {
            for (ids, row, end) in [(ids[0], pair.left, self.separator), (ids[1], pair.right, b'\n')] {
                let id = match ids {
                    IdTexts::Texts(texts) => texts.get(row as usize),
                    IdTexts::Counter(first) => buffer.format(first + i64::from(row)),
                };
                out.extend_from_slice(id.as_bytes());
                out.push(end);
            }
        }
        out
    }

    fn ids(&self, left: &Strings, right: &Strings, pairs: &[Pair]) -> Vec<u8> {
        // Finding all the ids first lets their cache misses overlap.
        let spans: Vec<_> = pairs
            .iter()
            .map(|pair| (left.span(pair.left as usize), right.span(pair.right as usize)))
            .collect();
        let mut out = vec![0; spans.iter().map(|(a, b)| a.len() + b.len() + 2).sum::<usize>() + 16];
        let mut at = 0;
        let mut put = |bytes: &[u8], span: std::ops::Range<usize>, end: u8| {
            match bytes[span.start..].first_chunk::<16>() {
                Some(block) if span.len() <= 16 => out[at..at + 16].copy_from_slice(block),
                _ => out[at..at + span.len()].copy_from_slice(&bytes[span.clone()]),
            }
            out[at + span.len()] = end;
            at += span.len() + 1;
        };
        for (a, b) in spans {
            put(left.bytes(), a, self.separator);
            put(right.bytes(), b, b'\n');
        }
        out.truncate(at);
        out
    }

    fn lines(&self, records: Records) -> String {
        let mut out = String::with_capacity(12 * records.len() * self.fields.list.len());
        let mut inspector = self.fields.inspector();
        for record in records.iter() {
            let start = out.len();
            for (field, &is_plain) in self.fields.list.iter().zip(&self.are_plain) {
                match self.fields.datum(field, record, &mut inspector) {
                    Datum::Text(text) if is_plain => out.push_str(&text),
                    Datum::Text(text) => self.cell(&text, &mut out),
                    Datum::Integer(number) => out.push_str(itoa::Buffer::new().format(number)),
                    Datum::Number(number) => out.push_str(&number.to_string()),
                    Datum::Absent => {}
                }
                out.push(self.separator.into());
            }
            out.pop();
            // Readers skip a blank line.
            out.push_str(if out.len() == start { "\"\"\n" } else { "\n" });
        }
        out
    }

    fn needs_quotes(&self, bytes: &[u8]) -> bool {
        memchr::memchr3(b'"', b'\n', b'\r', bytes).or(memchr::memchr(self.separator, bytes)).is_some()
    }

    fn cell(&self, text: &str, out: &mut String) {
        let is_number = || text.parse::<f64>().is_ok_and(f64::is_finite);
        let is_formula = || {
            text.starts_with(['\t', '\r'])
                || (text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number())
        };
        let guard = if self.fields.layout.defuse_formulas && is_formula() { "'" } else { "" };
        if self.needs_quotes(text.as_bytes()) {
            out.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
        } else {
            out.extend([guard, text]);
        }
    }
}
