//! The text formats. Threads spell their own batches, and take turns only to write them.

use std::io::Write;

use super::fields::{Fields, Value};
use super::{Format, Output};
use crate::backend::Pair;
use crate::strings::Strings;

pub struct Speller<'a> {
    fields: &'a Fields<'a>,
    output: &'a Output,
    separator: u8,
    /// For the usual output, two ids and no more: each table's ids, ready to copy.
    spelt_ids: Option<Vec<std::borrow::Cow<'a, Strings>>>,
}

impl<'a> Speller<'a> {
    pub fn new(fields: &'a Fields<'a>, output: &'a Output) -> Self {
        let separator = if output.format == Format::Tsv { b'\t' } else { b',' };
        let mut speller = Self { fields, output, separator, spelt_ids: None };
        if matches!(output.format, Format::Csv | Format::Tsv) && fields.are_ids() {
            let spelt = fields.blocker.ids.iter().map(|ids| match &ids.column {
                Some((_, cells)) if !output.defuse_formulas && !speller.needs_quotes(cells.bytes()) => {
                    std::borrow::Cow::Borrowed(cells)
                }
                _ => std::borrow::Cow::Owned(Strings::generate(ids.rows, |row, out| {
                    speller.cell(&ids.get(row as u32), out)
                })),
            });
            speller.spelt_ids = Some(spelt.collect());
        }
        speller
    }

    pub fn header(&self) -> Vec<u8> {
        let mut line = String::new();
        for field in
            self.fields.list.iter().filter(|_| matches!(self.output.format, Format::Csv | Format::Tsv))
        {
            self.cell(&field.name, &mut line);
            line.push(self.separator.into());
        }
        line.pop().into_iter().for_each(|_| line.push('\n'));
        line.into_bytes()
    }

    pub fn spell(&self, records: &[Pair]) -> Vec<u8> {
        match (&self.spelt_ids, self.output.format) {
            (Some(ids), _) => self.ids(&ids[0], &ids[ids.len() - 1], records),
            (None, Format::JsonLines) => self.json_lines(records),
            (None, Format::Ditto) => self.ditto(records).into_bytes(),
            (None, _) => self.delimited(records).into_bytes(),
        }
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

    fn delimited(&self, records: &[Pair]) -> String {
        let (mut out, mut inspector) = (String::new(), self.fields.inspector());
        for &record in records {
            for field in &self.fields.list {
                match self.fields.value(field, record, &mut inspector) {
                    Value::Text(text) => self.cell(&text, &mut out),
                    Value::Integer(number) => out.push_str(&number.to_string()),
                    Value::Number(number) => out.extend(number.map(|number| number.to_string())),
                }
                out.push(self.separator.into());
            }
            out.pop();
            out.push('\n');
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
        let guard = if self.output.defuse_formulas && is_formula() { "'" } else { "" };
        if self.needs_quotes(text.as_bytes()) {
            out.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
        } else {
            out.extend([guard, text]);
        }
    }

    fn json_lines(&self, records: &[Pair]) -> Vec<u8> {
        let (mut out, mut inspector) = (Vec::new(), self.fields.inspector());
        // Writing text and numbers to a `Vec` cannot fail.
        for &record in records {
            for (index, field) in self.fields.list.iter().enumerate() {
                out.push(if index == 0 { b'{' } else { b',' });
                let _ = serde_json::to_writer(&mut out, &field.name);
                out.push(b':');
                let _ = match self.fields.value(field, record, &mut inspector) {
                    Value::Text(text) => serde_json::to_writer(&mut out, &text),
                    Value::Integer(number) => serde_json::to_writer(&mut out, &number),
                    Value::Number(number) => serde_json::to_writer(&mut out, &number),
                };
            }
            let _ = out.write_all(b"}\n");
        }
        out
    }

    /// Each row as `COL name VAL value ...`, with a tab between the two.
    fn ditto(&self, pairs: &[Pair]) -> String {
        let (blocker, mut out) = (self.fields.blocker, String::new());
        for pair in pairs {
            for (right, row, end) in [(false, pair.left, '\t'), (true, pair.right, '\n')] {
                let cells = self
                    .output
                    .shown(blocker)
                    .filter_map(|column| Some((&column.name, column.cells(blocker, right)?)));
                let texts = cells.flat_map(|(name, cells)| ["COL", name, "VAL", cells.get(row as usize)]);
                let words = texts.flat_map(|text| text.split(|c: char| c.is_whitespace() || c.is_control()));
                out.push_str(&words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "));
                out.push(end);
            }
        }
        out
    }
}
