//! Parquet output.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::fields::{Fields, Kind, Value};
use crate::backend::Pair;

pub struct Writer<'a, W: Write + Send> {
    fields: &'a Fields<'a>,
    schema: SchemaRef,
    writer: Mutex<ArrowWriter<W>>,
}

impl<'a, W: Write + Send> Writer<'a, W> {
    pub fn new(fields: &'a Fields<'a>, out: W) -> io::Result<Self> {
        let columns = fields.list.iter().map(|field| match field.kind() {
            Kind::Text => Field::new(&field.name, DataType::Utf8, false),
            Kind::Integer => Field::new(&field.name, DataType::Int64, false),
            Kind::Number => Field::new(&field.name, DataType::Float64, true),
        });
        let schema = Arc::new(Schema::new(columns.collect::<Vec<_>>()));
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let writer = ArrowWriter::try_new(out, schema.clone(), Some(properties)).map_err(as_io)?;
        Ok(Self { fields, schema, writer: Mutex::new(writer) })
    }

    pub fn write(&self, records: &[Pair]) -> io::Result<()> {
        let mut inspector = self.fields.inspector();
        let columns = self.fields.list.iter().map(|field| -> ArrayRef {
            let (mut texts, mut integers, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
            for &record in records {
                match self.fields.value(field, record, &mut inspector) {
                    Value::Text(text) => texts.push(text),
                    Value::Integer(integer) => integers.push(i64::from(integer)),
                    Value::Number(number) => numbers.push(number),
                }
            }
            match field.kind() {
                Kind::Text => Arc::new(StringArray::from_iter_values(texts)),
                Kind::Integer => Arc::new(Int64Array::from(integers)),
                Kind::Number => Arc::new(Float64Array::from(numbers)),
            }
        });
        let batch = RecordBatch::try_new(self.schema.clone(), columns.collect()).map_err(io::Error::other)?;
        self.writer.lock().unwrap_or_else(PoisonError::into_inner).write(&batch).map_err(as_io)
    }

    pub fn finish(self) -> io::Result<()> {
        self.writer.into_inner().unwrap_or_else(PoisonError::into_inner).into_inner().map_err(as_io)?.flush()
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
