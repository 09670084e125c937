//! Checks that the text in Arrow arrays is UTF-8. Readers of files do that themselves, but arrays that come through Arrow's C
//! interface are taken on trust, and Spark's strings may hold any bytes. So this reads them only as bytes.

use arrow_array::cast::AsArray;
use arrow_array::{Array, GenericStringArray, OffsetSizeTrait, RecordBatch, make_array};
use arrow_schema::DataType;

use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::parallel;

/// Refuses a batch that has other text. `place` names a row, or the table if the row is not known.
pub fn check(batch: &RecordBatch, place: impl Fn(Option<usize>) -> String + Sync) -> Result<()> {
    let faults = parallel::map(batch.columns(), |array| first_invalid(array));
    let mut named = faults.into_iter().zip(batch.schema_ref().fields());
    let Some(((row, text), field)) = named.find_map(|(fault, field)| Some((fault?, field))) else {
        return Ok(());
    };
    Err(Error::input(format!(
        "{}: {} in column {} is not UTF-8; decode that column from its own encoding, or cast it to binary",
        place(row),
        quoted(&text),
        quoted(field.name())
    )))
}

/// The first such text, with its row unless it is inside a list, a struct or a dictionary.
fn first_invalid(array: &dyn Array) -> Option<(Option<usize>, String)> {
    match array.data_type() {
        DataType::Utf8 => between_offsets(array.as_string::<i32>()),
        DataType::LargeUtf8 => between_offsets(array.as_string::<i64>()),
        DataType::Utf8View => {
            among(array.as_string_view().bytes_iter().enumerate().filter(|(row, _)| array.is_valid(*row)))
        }
        _ => {
            let inner = |data| first_invalid(&make_array(Clone::clone(data)));
            array.to_data().child_data().iter().find_map(inner).map(|(_, text)| (None, text))
        }
    }
}

fn between_offsets<O: OffsetSizeTrait>(array: &GenericStringArray<O>) -> Option<(Option<usize>, String)> {
    let offsets = array.value_offsets();
    let bytes =
        |from: usize, to: usize| &array.value_data()[offsets[from].as_usize()..offsets[to].as_usize()];
    let all = bytes(0, array.len());
    let is_cut_between_characters = |all: &str| {
        offsets.iter().all(|offset| all.is_char_boundary(offset.as_usize() - offsets[0].as_usize()))
    };
    if all.is_ascii() || simdutf8::basic::from_utf8(all).is_ok_and(is_cut_between_characters) {
        return None;
    }
    among((0..array.len()).filter(|&row| array.is_valid(row)).map(|row| (row, bytes(row, row + 1))))
}

fn among<'a>(mut cells: impl Iterator<Item = (usize, &'a [u8])>) -> Option<(Option<usize>, String)> {
    let (row, bytes) = cells.find(|(_, bytes)| str::from_utf8(bytes).is_err())?;
    Some((Some(row), String::from_utf8_lossy(bytes).into_owned()))
}
