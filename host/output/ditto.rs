//! The input lines of the Ditto matcher: each row as `COL name VAL value ...`, with a tab between the two.

use std::io;

use super::Format;
use super::fields::Fields;
use super::writer::{Stream, Writer};
use crate::base::ids::Side;
use crate::resolve::{Record, Records};

pub struct Ditto<'a> {
    pub fields: &'a Fields<'a>,
    pub out: Stream<'a>,
}

impl Ditto<'_> {
    fn lines(&self, records: Records) -> Vec<u8> {
        let end = if self.fields.layout.format == Format::DittoText { "\t0\n" } else { "\n" };
        let mut out = String::new();
        let links = records
            .iter()
            .filter_map(|record| if let Record::Link(link) = record { Some(link) } else { None });
        for (side, row) in links
            .flat_map(|link| Side::BOTH.into_iter().filter_map(move |side| Some((side, link.row(side)?))))
        {
            let columns = self
                .fields
                .layout
                .columns
                .iter()
                .filter_map(|shown| Some((&shown.column.name, shown.of(side)?)));
            let texts = columns.flat_map(|(name, cells)| ["COL", name, "VAL", cells.get(row as usize)]);
            let words = texts.flat_map(|text| text.split(|c: char| c.is_whitespace() || c.is_control()));
            out.push_str(&words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "));
            out.push_str(side.pick("\t", end));
        }
        out.into_bytes()
    }
}

impl Writer for Ditto<'_> {
    fn write(&self, records: Records) -> io::Result<()> {
        self.out.put_records(records, self.fields.layout.at_once(), |records| Ok(self.lines(records)))
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}
