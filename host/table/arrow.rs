//! Reads Arrow record batches, and the files that hold them: Parquet and Arrow IPC. A typed value
//! becomes the text that it has in a CSV file.

use std::io::Cursor;

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch, RecordBatchReader};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, DataType, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use rayon::prelude::*;

use super::builder::Builder;
use super::content::Content;
use super::read::{damaged, unless_panicking};
use super::{ReadOptions, Table};
use crate::error::{Error, Result, quoted};
use crate::strings::Strings;

/// Batches are cut to this many rows, so that threads share a large one.
const RUN: usize = 1 << 15;

pub fn parquet(name: &str, content: Content, options: &ReadOptions) -> Result<Table> {
    let failed = |error: &dyn std::fmt::Display| damaged(name, "Parquet", error);
    let bytes = bytes::Bytes::from_owner(content);
    let metadata = ArrowReaderMetadata::load(&bytes, Default::default()).map_err(|error| failed(&error))?;
    let (mut builder, kept) = begin(name, metadata.schema(), options)?;
    let group = |group: usize| {
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(bytes.clone(), metadata.clone())
            .with_projection(ProjectionMask::roots(metadata.parquet_schema(), kept.iter().copied()))
            .with_row_groups(vec![group])
            .with_batch_size(RUN)
            .build();
        let batches = reader.map_err(|error| failed(&error))?;
        batches.map(|batch| spelt(name, &batch.map_err(|error| failed(&error))?)).collect::<Result<Vec<_>>>()
    };
    let groups = (0..metadata.metadata().num_row_groups()).into_par_iter();
    let groups = groups.map(|index| unless_panicking(name, "Parquet", || group(index)));
    for (rows, chunks) in groups.collect::<Result<Vec<_>>>()?.into_iter().flatten() {
        builder.push_chunks(rows, chunks, [])?;
    }
    builder.finish()
}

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
    let (mut reader, mut runs) = (reader.peekable(), Vec::new());
    while let Some(batch) = reader.next() {
        let batch = batch.and_then(|batch| batch.project(&kept)).map_err(failed)?;
        let rows = batch.num_rows();
        runs.extend((0..rows).step_by(RUN).map(|start| batch.slice(start, RUN.min(rows - start))));
        if runs.len() >= 8 * rayon::current_num_threads() || reader.peek().is_none() {
            let spelt = runs.par_drain(..).map(|run| spelt(name, &run)).collect::<Result<Vec<_>>>()?;
            spelt.into_iter().try_for_each(|(rows, chunks)| builder.push_chunks(rows, chunks, []))?;
        }
    }
    builder.finish()
}

/// An empty table of this schema, and the columns that are asked for.
fn begin(name: &str, schema: &Schema, options: &ReadOptions) -> Result<(Builder, Vec<usize>)> {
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

fn spelt(name: &str, batch: &RecordBatch) -> Result<(usize, Vec<Strings>)> {
    let columns = batch.columns().par_iter().zip(&batch.schema_ref().fields()[..]).map(|(array, field)| {
        cells(array).map_err(|error| {
            Error::input(format!(
                "{name}: column {} cannot be read ({error}); cast it to text",
                quoted(field.name())
            ))
        })
    });
    Ok((batch.num_rows(), columns.collect::<Result<_>>()?))
}

fn cells(array: &dyn Array) -> Result<Strings, ArrowError> {
    fn all<'a>(texts: impl ExactSizeIterator<Item = Option<&'a str>> + Clone) -> Strings {
        let mut cells = Strings::with_capacity(texts.len(), texts.clone().flatten().map(str::len).sum());
        texts.for_each(|text| cells.push(text.unwrap_or_default()));
        cells
    }
    match array.data_type() {
        DataType::Utf8 => return Ok(all(array.as_string::<i32>().iter())),
        DataType::LargeUtf8 => return Ok(all(array.as_string::<i64>().iter())),
        DataType::Utf8View => return Ok(all(array.as_string_view().iter())),
        DataType::Dictionary(_, values) => return cells(&arrow_cast::cast(array, values)?),
        // Some writers store text as bytes. Other bytes are spelt in hexadecimal.
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => {
            let binary = arrow_cast::cast(array, &DataType::LargeBinary)?;
            let hexadecimal = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            let text = |bytes| str::from_utf8(bytes).map_or_else(|_| hexadecimal(bytes), str::to_owned);
            return Ok(binary
                .as_binary::<i64>()
                .iter()
                .map(|bytes| text(bytes.unwrap_or_default()))
                .collect());
        }
        _ => {}
    }
    let options = FormatOptions::new()
        .with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.f"))
        .with_timestamp_tz_format(Some("%Y-%m-%d %H:%M:%S%.f%:z"));
    let (formatter, is_float) = (ArrayFormatter::try_new(array, &options)?, array.data_type().is_floating());
    let (mut cells, mut text) = (Strings::with_capacity(array.len(), 8 * array.len()), String::new());
    for row in 0..array.len() {
        text.clear();
        formatter.value(row).write(&mut text)?;
        // Data frames mark a missing number so.
        cells.push(if is_float && text == "NaN" { "" } else { &text });
    }
    Ok(cells)
}
