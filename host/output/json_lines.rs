//! JSON Lines: one object for each record.

use std::io;

use super::fields::{Datum, Fields};
use super::writer::{Stream, Writer};
use crate::base::ids::Pair;

pub struct JsonLines<'a> {
    pub fields: &'a Fields<'a>,
    pub out: Stream<'a>,
}

impl Writer for JsonLines<'_> {
    fn write(&self, records: &[Pair]) -> io::Result<()> {
        let (mut out, mut inspector) = (Vec::new(), self.fields.inspector());
        for &record in records {
            for (index, field) in self.fields.list.iter().enumerate() {
                out.push(if index == 0 { b'{' } else { b',' });
                serde_json::to_writer(&mut out, &field.name)?;
                out.push(b':');
                match self.fields.datum(field, record, &mut inspector) {
                    Datum::Text(text) => serde_json::to_writer(&mut out, &text),
                    Datum::Integer(number) => serde_json::to_writer(&mut out, &number),
                    Datum::Number(number) => serde_json::to_writer(&mut out, &number),
                }?;
            }
            out.extend(b"}\n");
        }
        self.out.put(&out)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}
