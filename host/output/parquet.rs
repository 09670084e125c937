//! Parquet output.

use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

pub struct Writer<W: Write + Send>(Mutex<ArrowWriter<W>>);

impl<W: Write + Send> Writer<W> {
    pub fn new(schema: SchemaRef, out: W) -> io::Result<Self> {
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        Ok(Self(Mutex::new(ArrowWriter::try_new(out, schema, Some(properties)).map_err(as_io)?)))
    }

    pub fn write(&self, batch: &RecordBatch) -> io::Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(batch).map_err(as_io)
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).into_inner().map_err(as_io)?.flush()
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
