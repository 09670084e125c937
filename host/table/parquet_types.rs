//! Corrects the Arrow types that the `parquet` crate gives a file's columns.

use std::sync::Arc;

use arrow_schema::{DataType, FieldRef, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::basic::{LogicalType, Type};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::ColumnDescPtr;

use super::extensions;

pub fn corrected(schema: &Schema, file: &FileMetaData) -> Schema {
    let leaves = &mut file.schema_descr().columns().iter();
    let wide = wide_integers(file).unwrap_or_default();
    let corrected =
        |ours: &FieldRef| match (field(ours, leaves), wide.iter().find(|(name, _)| name == ours.name())) {
            (field, Some((_, kind))) => {
                let mut metadata = field.metadata().clone();
                metadata.insert(extensions::NAME_KEY.to_owned(), extensions::OPAQUE.to_owned());
                metadata.insert(extensions::SETTINGS_KEY.to_owned(), format!(r#"{{"type_name": "{kind}"}}"#));
                Arc::new((*field).clone().with_metadata(metadata))
            }
            (field, None) => field,
        };
    Schema::new(Vec::from_iter(schema.fields().iter().map(corrected)))
}

/// The columns of 128-bit integers, with DuckDB's name for their type. Polars stores them as plain bytes, and says
/// what they are only in an Arrow schema that Arrow itself refuses.
fn wide_integers(file: &FileMetaData) -> Option<Vec<(String, &'static str)>> {
    let noted = file.key_value_metadata()?.iter().find(|entry| entry.key == ARROW_SCHEMA_META_KEY)?;
    let bytes = BASE64_STANDARD.decode(noted.value.as_ref()?).ok()?;
    // The message follows a marker and its length.
    let fields = arrow_ipc::root_as_message(bytes.get(8..)?).ok()?.header_as_schema()?.fields()?;
    let wide = |field: arrow_ipc::Field| {
        let kind = field.type_as_int().filter(|kind| kind.bitWidth() == 128)?;
        Some((field.name()?.to_owned(), if kind.is_signed() { "hugeint" } else { "uhugeint" }))
    };
    Some(fields.iter().filter_map(wide).collect())
}

/// `leaves` are the file's columns, from this field's first.
fn field(ours: &FieldRef, leaves: &mut std::slice::Iter<ColumnDescPtr>) -> FieldRef {
    let mut metadata = ours.metadata().clone();
    let kind = match ours.data_type() {
        DataType::List(item) => DataType::List(field(item, leaves)),
        DataType::LargeList(item) => DataType::LargeList(field(item, leaves)),
        DataType::ListView(item) => DataType::ListView(field(item, leaves)),
        DataType::LargeListView(item) => DataType::LargeListView(field(item, leaves)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(field(item, leaves), *size),
        DataType::Map(entry, is_sorted) => DataType::Map(field(entry, leaves), *is_sorted),
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|inner| field(inner, leaves)).collect())
        }
        kind => {
            let Some(leaf) = leaves.next() else { return ours.clone() };
            let extension = match leaf.logical_type_ref() {
                Some(LogicalType::Uuid) => Some(extensions::UUID),
                Some(LogicalType::Json) => Some(extensions::JSON),
                _ => None,
            };
            if let Some(name) = extension {
                metadata.insert(extensions::NAME_KEY.to_owned(), name.to_owned());
            }
            match kind {
                // In nanoseconds, an instant before 1677 or after 2262 would wrap round.
                DataType::Timestamp(_, zone) if leaf.physical_type() == Type::INT96 => {
                    DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
                }
                kind => kind.clone(),
            }
        }
    };
    Arc::new((**ours).clone().with_data_type(kind).with_metadata(metadata))
}
