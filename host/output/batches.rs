//! Records as Arrow batches, for Parquet files and for other programs in the same process.

use std::io;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};

use super::fields::{Datum, Fields, Kind};
use crate::base::ids::Pair;

pub struct Batches<'a> {
    fields: &'a Fields<'a>,
    pub schema: SchemaRef,
}

impl<'a> Batches<'a> {
    pub fn new(fields: &'a Fields<'a>) -> Self {
        let columns = fields.list.iter().map(|field| match field.kind() {
            Kind::Text => Field::new(&field.name, DataType::Utf8, false),
            Kind::Integer => Field::new(&field.name, DataType::Int64, false),
            Kind::Number => Field::new(&field.name, DataType::Float64, true),
        });
        Self { fields, schema: Arc::new(Schema::new(columns.collect::<Vec<_>>())) }
    }

    pub fn of(&self, records: &[Pair]) -> io::Result<RecordBatch> {
        let mut inspector = self.fields.inspector();
        let columns = self.fields.list.iter().map(|field| -> ArrayRef {
            let (mut texts, mut integers, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
            for &record in records {
                match self.fields.datum(field, record, &mut inspector) {
                    Datum::Text(text) => texts.push(text),
                    Datum::Integer(integer) => integers.push(i64::from(integer)),
                    Datum::Number(number) => numbers.push(number),
                }
            }
            match field.kind() {
                Kind::Text => Arc::new(StringArray::from_iter_values(texts)),
                Kind::Integer => Arc::new(Int64Array::from(integers)),
                Kind::Number => Arc::new(Float64Array::from(numbers)),
            }
        });
        RecordBatch::try_new(self.schema.clone(), columns.collect()).map_err(io::Error::other)
    }
}
