//! Reads Arrow record batches, from memory or from Arrow IPC files.

use std::io::Cursor;

use arrow_array::{Array, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, DataType, Field, Schema};

use super::builder::Builder;
use super::column::Chunk;
use super::read::damaged;
use super::{ReadOptions, Table};
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::parallel;

/// Batches are cut to this many rows, so that threads share a large one.
pub const CHUNK_ROWS: usize = 1 << 15;

pub fn ipc(name: &str, bytes: &[u8], options: &ReadOptions) -> Result<Table> {
    let failed = |error: ArrowError| damaged(name, "Arrow", &error);
    if bytes.starts_with(b"ARROW1") {
        return batches(name, FileReader::try_new(Cursor::new(bytes), None).map_err(failed)?, options);
    }
    let mut table = batches(name, StreamReader::try_new(bytes, None).map_err(failed)?, options)?;
    if !bytes.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]) {
        table.notes.push(format!("{name}: the stream has no end mark, so check that it is whole"));
    }
    Ok(table)
}

pub fn batches(name: &str, reader: impl RecordBatchReader, options: &ReadOptions) -> Result<Table> {
    let failed = |error: ArrowError| damaged(name, "Arrow", &error);
    let schema = reader.schema();
    let (mut builder, kept) = begin(name, &schema, options)?;
    let (mut reader, mut slices) = (reader.peekable(), Vec::new());
    while let Some(batch) = reader.next() {
        let batch = batch.and_then(|batch| batch.project(&kept)).map_err(failed)?;
        let rows = batch.num_rows();
        slices.extend(
            (0..rows).step_by(CHUNK_ROWS).map(|start| batch.slice(start, CHUNK_ROWS.min(rows - start))),
        );
        if slices.len() >= 8 * rayon::current_num_threads() || reader.peek().is_none() {
            let converted = parallel::try_map(slices.drain(..), |slice| chunks(name, &slice))?;
            converted.into_iter().try_for_each(|(rows, chunks)| builder.push_chunks(rows, chunks, []))?;
        }
    }
    builder.finish()
}

/// An empty table of this schema, and the columns that are asked for.
pub fn begin(name: &str, schema: &Schema, options: &ReadOptions) -> Result<(Builder, Vec<usize>)> {
    let headers = schema.fields().iter().map(|field| field.name().clone()).collect();
    let mut builder = Builder::new(name, "row", headers, options)?;
    for (column, field) in builder.columns.iter_mut().zip(schema.fields()) {
        column.iter_mut().for_each(|column| column.typed_numbers = plain(field.data_type()).is_numeric());
    }
    let kept = builder.kept();
    Ok((builder, kept))
}

fn plain(kind: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = kind { values } else { kind }
}

fn chunks(name: &str, batch: &RecordBatch) -> Result<(usize, Vec<Chunk>)> {
    let columns = batch.columns().iter().zip(&batch.schema_ref().fields()[..]);
    Ok((batch.num_rows(), parallel::try_map(columns, |(array, field)| chunk(name, field, array))?))
}

pub fn chunk(name: &str, field: &Field, array: &dyn Array) -> Result<Chunk> {
    super::arrow_cells::chunk(array).map_err(|error| {
        Error::input(format!(
            "{name}: column {} cannot be read ({error}); cast it to text",
            quoted(field.name())
        ))
    })
}
