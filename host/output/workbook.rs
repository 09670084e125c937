//! Excel output. A cell is a number or a date only if it was one in its own file, so ids and codes keep their zeros and digits.

use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use super::fields::{Datum, Fields};
use super::sheet::{Cell, Sheet};
use super::writer::Writer;
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::parallel::lock;
use crate::resolve::Records;
use crate::table::Table;

pub struct Workbook<'a> {
    fields: &'a Fields<'a>,
    state: Mutex<(Sheet, Box<dyn Write + Send + 'a>)>,
}

impl<'a> Workbook<'a> {
    pub fn new(fields: &'a Fields<'a>, out: Box<dyn Write + Send + 'a>) -> io::Result<Self> {
        let sheet = Sheet::new(fields.list.iter().map(|field| field.name.clone()).collect())?;
        Ok(Self { fields, state: Mutex::new((sheet, out)) })
    }
}

impl Writer for Workbook<'_> {
    fn write(&self, records: Records) -> io::Result<()> {
        let (sheet, _) = &mut *lock(&self.state);
        sheet.expect(records.len())?;
        let mut inspector = self.fields.inspector();
        for record in records.iter() {
            for (column, field) in self.fields.list.iter().enumerate() {
                let datum = self.fields.datum(field, record, &mut inspector);
                let cell = match &datum {
                    Datum::Text(text) if self.fields.was_typed(field, record) => Cell::Typed(text),
                    Datum::Text(text) => Cell::Text(text),
                    Datum::Integer(number) => Cell::Number((*number).into()),
                    Datum::Number(number) => Cell::Number(*number),
                    Datum::Absent => Cell::Empty,
                };
                sheet.put(column, cell)?;
            }
            sheet.end_row();
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        let (sheet, out) = self.state.into_inner().unwrap_or_else(PoisonError::into_inner);
        sheet.finish(out)
    }
}

/// Writes a whole table as a workbook, for a front end that holds its results in memory. `name` stands for `out` in messages.
pub fn workbook_of_table(table: &Table, name: &str, out: impl Write + Send) -> Result<()> {
    let columns = (0..table.headers().len()).map(|index| table.column(index)).collect::<Result<Vec<_>>>()?;
    let texts = Vec::from_iter(columns.iter().map(|column| ChunkedStrings::new(column.texts())));
    let write = || {
        let mut sheet = Sheet::new(table.headers().to_vec())?;
        sheet.expect(table.rows())?;
        for row in 0..table.rows() {
            for (at, (column, texts)) in columns.iter().zip(&texts).enumerate() {
                sheet.put(
                    at,
                    if column.is_typed(row) {
                        Cell::Typed(texts.get(row))
                    } else {
                        Cell::Text(texts.get(row))
                    },
                )?;
            }
            sheet.end_row();
        }
        sheet.finish(out)
    };
    write().map_err(|error| Error::writing(name, error))
}
