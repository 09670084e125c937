//! JSON Lines: one object for each record.

use std::io;

use super::fields::{Datum, Fields};
use super::writer::{Stream, Writer};
use crate::base::strings::Strings;
use crate::resolve::Records;
use crate::table::Column;

pub struct JsonLines<'a> {
    fields: &'a Fields<'a>,
    /// For each field that keeps its type, the JSON of all its cells.
    typed: Vec<Option<Strings>>,
    out: Stream<'a>,
}

impl<'a> JsonLines<'a> {
    pub fn new(fields: &'a Fields<'a>, out: Stream<'a>) -> Self {
        Self { fields, typed: fields.list.iter().map(|field| Column::as_json(&field.typed)).collect(), out }
    }

    fn lines(&self, records: Records) -> io::Result<Vec<u8>> {
        let mut out = Vec::new();
        let mut inspector = self.fields.inspector();
        for record in records.iter() {
            for (index, field) in self.fields.list.iter().enumerate() {
                out.push(if index == 0 { b'{' } else { b',' });
                serde_json::to_writer(&mut out, &field.name)?;
                out.push(b':');
                if let Some((cells, row)) = self.typed[index].as_ref().zip(self.fields.row(field, record)) {
                    let json =
                        Some(cells.get(row as usize)).filter(|json| !json.is_empty()).unwrap_or("null");
                    // A nested value may have been printed over several lines.
                    out.extend(json.bytes().filter(|byte| !matches!(byte, b'\n' | b'\r')));
                    continue;
                }
                match self.fields.datum(field, record, &mut inspector) {
                    Datum::Text(text) => serde_json::to_writer(&mut out, &text),
                    Datum::Integer(number) => serde_json::to_writer(&mut out, &number),
                    Datum::Number(number) => serde_json::to_writer(&mut out, &number),
                    Datum::Absent => serde_json::to_writer(&mut out, &()),
                }?;
            }
            out.extend(b"}\n");
        }
        Ok(out)
    }
}

impl Writer for JsonLines<'_> {
    fn write(&self, records: Records) -> io::Result<()> {
        self.out.put_records(records, self.fields.layout.at_once(), |records| self.lines(records))
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}
