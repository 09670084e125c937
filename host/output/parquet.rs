//! Parquet output.

use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::batches::Batches;
use super::fields::Fields;
use super::writer::Writer;
use crate::resolve::Records;

pub struct Parquet<'a> {
    batches: Batches<'a>,
    at_once: usize,
    out: Mutex<ArrowWriter<Box<dyn Write + Send + 'a>>>,
}

impl<'a> Parquet<'a> {
    pub fn new(fields: &'a Fields<'a>, out: Box<dyn Write + Send + 'a>) -> io::Result<Self> {
        let batches = Batches::new(fields);
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let out = ArrowWriter::try_new(out, batches.schema.clone(), Some(properties)).map_err(as_io)?;
        Ok(Self { batches, at_once: fields.layout.at_once(), out: Mutex::new(out) })
    }
}

impl Writer for Parquet<'_> {
    fn write(&self, records: Records) -> io::Result<()> {
        records.batches(self.at_once).try_for_each(|records| {
            let batch = self.batches.of(records)?;
            self.out.lock().unwrap_or_else(PoisonError::into_inner).write(&batch).map_err(as_io)
        })
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.into_inner().unwrap_or_else(PoisonError::into_inner).into_inner().map_err(as_io)?.flush()
    }
}

/// Keeps the kind of an I/O error, so that a closed pipe or a full disk is still known for one.
fn as_io(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(inner) => {
            inner.downcast::<io::Error>().map_or_else(io::Error::other, |error| *error)
        }
        other => io::Error::other(other),
    }
}
