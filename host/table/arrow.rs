//! Reads Arrow record batches, from memory or from Arrow IPC files.

use std::io::Cursor;

use arrow_array::{Array, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, DataType, Field, Schema};

use super::builder::Builder;
use super::column::Chunk;
use super::read::damaged;
use super::{ReadOptions, Table, arrow_cells, arrow_text, extensions};
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::parallel;

/// Batches are cut to this many rows, so that threads share a large one.
pub const CHUNK_ROWS: usize = 1 << 15;

pub fn ipc(name: &str, bytes: &[u8], options: &ReadOptions) -> Result<Table> {
    let failed = |error: ArrowError| damaged(name, "Arrow", &error);
    // Columns that the job does not read are not decoded, so they cost no time and cannot fail.
    if bytes.starts_with(b"ARROW1") {
        let open = |kept| FileReader::try_new(Cursor::new(bytes), kept).map_err(failed);
        let (builder, kept) = begin(name, &open(None)?.schema(), options)?;
        return fill(builder, open(Some(kept))?.map(|batch| batch.map_err(failed)), options);
    }
    let open = |kept| StreamReader::try_new(bytes, kept).map_err(failed);
    let (builder, kept) = begin(name, &open(None)?.schema(), options)?;
    let mut table = fill(builder, open(Some(kept))?.map(|batch| batch.map_err(failed)), options)?;
    if !bytes.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]) {
        table.notes.push(format!(
            "{name}: the Arrow stream has no end marker, so it may be cut short; check the number of rows"
        ));
    }
    Ok(table)
}

pub fn batches(name: &str, reader: impl RecordBatchReader, options: &ReadOptions) -> Result<Table> {
    let (builder, kept) = begin(name, &reader.schema(), options)?;
    let mut rows = 0;
    let checked = reader.map(|batch| {
        let batch =
            batch.and_then(|batch| batch.project(&kept)).map_err(|error| damaged(name, "Arrow", &error))?;
        arrow_text::check(&batch, |row| {
            row.map_or(name.to_owned(), |row| format!("{name}, row {}", rows + row + 1))
        })?;
        rows += batch.num_rows();
        Ok(batch)
    });
    fill(builder, checked, options)
}

/// The batches have only the columns that are asked for.
fn fill(
    mut builder: Builder,
    reader: impl Iterator<Item = Result<RecordBatch>>,
    options: &ReadOptions,
) -> Result<Table> {
    let name = &builder.table.name.clone();
    let mut reader = reader.peekable();
    let mut slices = Vec::new();
    while let Some(batch) = reader.next() {
        let batch = batch?;
        if options.keep_types {
            builder.keep_arrays(batch.columns().iter().map(|array| [array.clone()]));
        }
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
        let Some(column) = column else { continue };
        column.typed_rows = extensions::typed_rows(field, plain(field.data_type()).is_numeric());
        // A mixed column's list of rows would be wrong in any result.
        let as_text = || field.as_ref().clone().with_metadata(std::collections::HashMap::new()).into();
        column.field =
            Some(if extensions::name(field) == extensions::MIXED { as_text() } else { field.clone() });
        column.has_json = extensions::name(field) == extensions::JSON;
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
    let texts = extensions::texts(field, array);
    texts.and_then(|texts| texts.map_or_else(|| arrow_cells::chunk(array), |texts| Ok(texts.into()))).map_err(
        |error| {
            Error::input(format!(
                "{name}: column {} cannot be read ({error}); cast it to text",
                quoted(field.name())
            ))
        },
    )
}
