//! The input lines of the Ditto matcher: each row as `COL name VAL value ...`, with a tab between the two.

use std::io;

use super::Format;
use super::fields::Fields;
use super::writer::{Stream, Writer};
use crate::base::ids::{Pair, Side};

pub struct Ditto<'a> {
    pub fields: &'a Fields<'a>,
    pub out: Stream<'a>,
}

impl Ditto<'_> {
    fn lines(&self, pairs: &[Pair]) -> Vec<u8> {
        let end = if self.fields.output.format == Format::DittoText { "\t0\n" } else { "\n" };
        let (ids, mut out) = (self.fields.source.ids, String::new());
        for (pair, side) in pairs.iter().flat_map(|pair| Side::BOTH.map(|side| (pair, side))) {
            let columns = self
                .fields
                .output
                .shown(ids)
                .filter_map(|column| Some((&column.name, column.cells(ids, side)?)));
            let texts =
                columns.flat_map(|(name, cells)| ["COL", name, "VAL", cells.get(pair.row(side) as usize)]);
            let words = texts.flat_map(|text| text.split(|c: char| c.is_whitespace() || c.is_control()));
            out.push_str(&words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "));
            out.push_str(side.pick("\t", end));
        }
        out.into_bytes()
    }
}

impl Writer for Ditto<'_> {
    fn write(&self, pairs: &[Pair]) -> io::Result<()> {
        self.out.put_records(pairs, self.fields.output.at_once(), |pairs| Ok(self.lines(pairs)))
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}
