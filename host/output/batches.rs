//! Records as Arrow batches, for Parquet files and for other programs in the same process.

use std::io;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray, UInt32Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};

use super::fields::{Datum, Fields, Kind};
use crate::resolve::Records;
use crate::table::Column;

pub struct Batches<'a> {
    fields: &'a Fields<'a>,
    /// For each field that keeps its type, all its cells.
    arrays: Vec<Option<ArrayRef>>,
    pub schema: SchemaRef,
}

impl<'a> Batches<'a> {
    pub fn new(fields: &'a Fields<'a>) -> Self {
        let (columns, arrays): (Vec<_>, _) = (fields.list.iter())
            .map(|field| {
                let name = &field.name;
                let may_be_absent = fields.layout.has_gaps() || field.is_of_witness();
                match (Column::as_arrow(&field.typed), field.kind()) {
                    (Some((own, array)), _) => (own.with_name(name).with_nullable(true), Some(array)),
                    (_, Kind::Text) => (Field::new(name, DataType::Utf8, may_be_absent), None),
                    (_, Kind::Integer) => (Field::new(name, DataType::Int64, may_be_absent), None),
                    (_, Kind::Number) => (Field::new(name, DataType::Float64, true), None),
                }
            })
            .unzip();
        Self { fields, arrays, schema: Arc::new(Schema::new(columns)) }
    }

    pub fn of(&self, records: Records) -> io::Result<RecordBatch> {
        let mut inspector = self.fields.inspector();
        let columns = self.fields.list.iter().zip(&self.arrays).map(|(field, array)| {
            if let Some(array) = array {
                let rows =
                    UInt32Array::from_iter(records.iter().map(|record| self.fields.row(field, record)));
                return arrow_select::take::take(array as &dyn Array, &rows, None);
            }
            let data = records.iter().map(|record| self.fields.datum(field, record, &mut inspector));
            Ok(match field.kind() {
                Kind::Text => Arc::new(StringArray::from_iter(
                    data.map(|datum| if let Datum::Text(text) = datum { Some(text) } else { None }),
                )) as ArrayRef,
                Kind::Integer => Arc::new(Int64Array::from_iter(data.map(|datum| {
                    if let Datum::Integer(number) = datum { Some(i64::from(number)) } else { None }
                }))),
                Kind::Number => Arc::new(Float64Array::from_iter(
                    data.map(|datum| if let Datum::Number(number) = datum { Some(number) } else { None }),
                )),
            })
        });
        columns
            .collect::<Result<_, _>>()
            .and_then(|columns| RecordBatch::try_new(self.schema.clone(), columns))
            .map_err(io::Error::other)
    }
}
