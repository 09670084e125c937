//! Turns an Arrow array into a [`Chunk`]. Numbers, dates and vectors stay typed, and anything else becomes text.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType, TimeUnit};

use super::arrow_json;
use super::column::{Chunk, DAYS, Items, Lists, NULL, SECONDS_PER_DAY, ScalarType};
use crate::base::limits;
use crate::base::strings::Strings;

const ZONED: &str = "%Y-%m-%d %H:%M:%S%.f%:z";
/// The longest text of a float, with the comma and the space that follow it in a list.
const FLOAT_BYTES: usize = 26;

pub fn chunk(array: &dyn Array) -> Result<Chunk, ArrowError> {
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        return decoded(array, dictionary.values(), || dictionary.normalized_keys());
    }
    if let Some((kind, cells)) = scalars(array) {
        return Ok(Chunk::Scalars(kind, Arc::new(cells)));
    }
    match lists(array) {
        Some(lists) => Ok(Chunk::Lists(Arc::new(lists))),
        None if arrow_json::is_nested(array.data_type()) => {
            Ok(Chunk::Nested(texts(array)?.into(), arrow_json::cells(array)?.into()))
        }
        None => texts(array).map(Chunk::from),
    }
}

/// The cells of a dictionary array. `keys` may only be called if there are values.
fn decoded(array: &dyn Array, values: &ArrayRef, keys: impl Fn() -> Vec<usize>) -> Result<Chunk, ArrowError> {
    let keys = if values.is_empty() { vec![0; array.len()] } else { keys() };
    let is_present = |row: usize| array.is_valid(row) && values.is_valid(keys[row]);
    let rows = || (0..array.len()).map(|row| is_present(row).then_some(keys[row]));
    Ok(match values.data_type() {
        DataType::Utf8 => picked(rows(), |key| values.as_string::<i32>().value(key)).into(),
        DataType::LargeUtf8 => picked(rows(), |key| values.as_string::<i64>().value(key)).into(),
        DataType::Utf8View => picked(rows(), |key| values.as_string_view().value(key)).into(),
        _ => match scalars(values) {
            Some((kind, cells)) => {
                Chunk::Scalars(kind, Arc::new(rows().map(|key| key.map_or(NULL, |key| cells[key])).collect()))
            }
            None => chunk(&arrow_cast::cast(array, values.data_type())?)?,
        },
    })
}

fn picked<'a>(keys: impl Iterator<Item = Option<usize>>, value: impl Fn(usize) -> &'a str) -> Strings {
    keys.map(|key| key.map_or("", &value)).collect()
}

/// `None` for another type, and where some cell does not fit a [`ScalarType`].
fn scalars(array: &dyn Array) -> Option<(ScalarType, Vec<i64>)> {
    /// The cells, if each that is present lies within `range`.
    fn within<T: ArrowPrimitiveType<Native: TryInto<i64>>>(
        array: &dyn Array,
        range: Range<i64>,
    ) -> Option<Vec<i64>> {
        let mut fits = true;
        let cells = bits::<T>(array, |cell| {
            let cell = cell.try_into().unwrap_or(NULL);
            fits &= range.contains(&cell);
            cell
        });
        fits.then_some(cells)
    }
    fn bits<T: ArrowPrimitiveType>(array: &dyn Array, mut bits: impl FnMut(T::Native) -> i64) -> Vec<i64> {
        match array.as_primitive::<T>() {
            array if array.null_count() == 0 => array.values().iter().map(|&cell| bits(cell)).collect(),
            array => array.iter().map(|cell| cell.map_or(NULL, &mut bits)).collect(),
        }
    }
    type Reader = fn(&dyn Array, Range<i64>) -> Option<Vec<i64>>;
    let integers = |read: Reader| Some((ScalarType::Integer, read(array, i64::MIN..NULL)?));
    match array.data_type() {
        DataType::Int8 => integers(within::<Int8Type>),
        DataType::Int16 => integers(within::<Int16Type>),
        DataType::Int32 => integers(within::<Int32Type>),
        DataType::Int64 => integers(within::<Int64Type>),
        DataType::UInt8 => integers(within::<UInt8Type>),
        DataType::UInt16 => integers(within::<UInt16Type>),
        DataType::UInt32 => integers(within::<UInt32Type>),
        DataType::UInt64 => integers(within::<UInt64Type>),
        // Data frames mark a missing number with NaN.
        DataType::Float32 => {
            let cells = bits::<Float32Type>(array, |x| if x.is_nan() { NULL } else { x.to_bits().into() });
            Some((ScalarType::Single, cells))
        }
        DataType::Float64 => {
            let cells = bits::<Float64Type>(array, |x| if x.is_nan() { NULL } else { x.to_bits() as i64 });
            Some((ScalarType::Double, cells))
        }
        DataType::Date32 => Some((ScalarType::Day, within::<Date32Type>(array, DAYS)?)),
        DataType::Timestamp(unit, zone) if matches!(zone.as_deref(), None | Some("UTC" | "+00:00")) => {
            let (read, ticks_per_second): (Reader, i64) = match unit {
                TimeUnit::Second => (within::<TimestampSecondType>, 1),
                TimeUnit::Millisecond => (within::<TimestampMillisecondType>, 1000),
                TimeUnit::Microsecond => (within::<TimestampMicrosecondType>, 1_000_000),
                TimeUnit::Nanosecond => (within::<TimestampNanosecondType>, 1_000_000_000),
            };
            let ticks = |day: i64| (day * SECONDS_PER_DAY).saturating_mul(ticks_per_second);
            let cells = read(array, ticks(DAYS.start)..ticks(DAYS.end))?;
            Some((ScalarType::Instant { ticks_per_second, is_utc: zone.is_some() }, cells))
        }
        _ => None,
    }
}

/// `None` for another type, for floats of which some are null, and where a list's text might pass the
/// limit on a cell, which is checked on text.
fn lists(array: &dyn Array) -> Option<Lists> {
    let (items, offsets): (_, Vec<usize>) = match array.data_type() {
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            (lists.values(), lists.offsets().iter().map(|&offset| offset as usize).collect())
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            (lists.values(), lists.offsets().iter().map(|&offset| offset as usize).collect())
        }
        DataType::FixedSizeList(_, size) => {
            (array.as_fixed_size_list().values(), (0..=array.len()).map(|row| row * *size as usize).collect())
        }
        _ => return None,
    };
    let items = items.slice(offsets[0], offsets[array.len()] - offsets[0]);
    let span =
        |row: usize| array.is_valid(row).then(|| offsets[row] - offsets[0]..offsets[row + 1] - offsets[0]);
    let spans: Vec<_> = (0..array.len()).map(span).collect();
    let is_whole = |span: &Range<usize>| {
        items.nulls().is_none_or(|nulls| nulls.slice(span.start, span.len()).null_count() == 0)
    };
    let are_whole = || items.null_count() == 0 || spans.iter().flatten().all(is_whole);
    let items = match items.data_type() {
        DataType::Float32 if are_whole() => {
            Items::Singles(Box::new(items.as_primitive::<Float32Type>().values().clone()))
        }
        DataType::Float64 if are_whole() => {
            Items::Doubles(Box::new(items.as_primitive::<Float64Type>().values().clone()))
        }
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Items::Texts(texts(&items).ok()?),
        kind if kind.is_integer() => Items::Texts(ScalarType::Integer.spell_all(&scalars(&items)?.1)),
        _ => return None,
    };
    let bytes = |span: &Range<usize>| match &items {
        Items::Texts(items) => items.start(span.end) - items.start(span.start) + 2 * span.len(),
        _ => FLOAT_BYTES * span.len(),
    };
    let fit = spans.iter().flatten().all(|span| bytes(span) <= limits::CELL_BYTES);
    fit.then_some(Lists { spans, items })
}

/// The text that each cell has in a CSV file.
fn texts(array: &dyn Array) -> Result<Strings, ArrowError> {
    fn all<'a>(texts: impl ExactSizeIterator<Item = Option<&'a str>> + Clone) -> Strings {
        let mut cells = Strings::with_capacity(texts.len(), texts.clone().flatten().map(str::len).sum());
        texts.for_each(|text| cells.push(text.unwrap_or_default()));
        cells
    }
    /// Some writers store text as bytes. Bytes that are not UTF-8 are written in hexadecimal.
    fn binary<'a>(cells: impl Iterator<Item = Option<&'a [u8]>>) -> Strings {
        let hexadecimal = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        let text = |bytes| str::from_utf8(bytes).map_or_else(|_| hexadecimal(bytes), str::to_owned);
        cells.map(|bytes| text(bytes.unwrap_or_default())).collect()
    }
    Ok(match array.data_type() {
        DataType::Utf8 => all(array.as_string::<i32>().iter()),
        DataType::LargeUtf8 => all(array.as_string::<i64>().iter()),
        DataType::Utf8View => all(array.as_string_view().iter()),
        DataType::Binary => binary(array.as_binary::<i32>().iter()),
        DataType::LargeBinary => binary(array.as_binary::<i64>().iter()),
        DataType::BinaryView => binary(array.as_binary_view().iter()),
        // Arrow's formatter is built without optimisation, so the common types do not go through it.
        DataType::Boolean => array
            .as_boolean()
            .iter()
            .map(|cell| cell.map_or("", |cell| if cell { "true" } else { "false" }))
            .collect(),
        DataType::Decimal32(..) => decimals::<Decimal32Type>(array),
        DataType::Decimal64(..) => decimals::<Decimal64Type>(array),
        DataType::Decimal128(..) => decimals::<Decimal128Type>(array),
        DataType::Timestamp(unit, Some(zone)) => match unit {
            TimeUnit::Second => zoned::<TimestampSecondType>(array, zone),
            TimeUnit::Millisecond => zoned::<TimestampMillisecondType>(array, zone),
            TimeUnit::Microsecond => zoned::<TimestampMicrosecondType>(array, zone),
            TimeUnit::Nanosecond => zoned::<TimestampNanosecondType>(array, zone),
        }
        .map_or_else(|| formatted(array), Ok)?,
        _ => formatted(array)?,
    })
}

fn decimals<T: DecimalType>(array: &dyn Array) -> Strings {
    let array = array.as_primitive::<T>();
    (0..array.len())
        .map(|row| if array.is_valid(row) { array.value_as_string(row) } else { String::new() })
        .collect()
}

/// Instants as the clocks of their zone show them; `None` if the zone or an instant is out of range.
fn zoned<T: ArrowTimestampType>(array: &dyn Array, zone: &str) -> Option<Strings> {
    let array = array.as_primitive::<T>();
    let zone = zone.parse().ok()?;
    let text = |row: usize| Some(array.value_as_datetime_with_tz(row, zone)?.format(ZONED).to_string());
    (0..array.len()).map(|row| if array.is_valid(row) { text(row) } else { Some(String::new()) }).collect()
}

fn formatted(array: &dyn Array) -> Result<Strings, ArrowError> {
    let options = FormatOptions::new()
        .with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.f"))
        .with_timestamp_tz_format(Some(ZONED));
    let formatter = ArrayFormatter::try_new(array, &options)?;
    let is_float = array.data_type().is_floating();
    let mut cells = Strings::with_capacity(array.len(), 8 * array.len());
    let mut text = String::new();
    for row in 0..array.len() {
        text.clear();
        formatter.value(row).write(&mut text)?;
        cells.push(if is_float && text == "NaN" { "" } else { &text });
    }
    Ok(cells)
}

#[cfg(test)]
mod tests {
    use arrow_array::builder::{ListBuilder, StringBuilder};
    use arrow_array::*;

    use super::super::Column;
    use super::*;

    /// Arrow's formatter gave the text of every typed cell in the first release.
    #[test]
    fn a_typed_cell_has_the_text_that_arrow_gives_it() {
        let random = &mut fastrand::Rng::with_seed(0);
        let mut any = |range: Range<i64>| -> Vec<Option<i64>> {
            let ends = [range.start, range.end - 1, 0, -1].map(Some);
            let round = |cell: i64, digits| cell - cell % 10_i64.pow(digits);
            (0..2000)
                .map(|at| (at % 9 > 0).then(|| round(random.i64(range.clone()), at % 10)))
                .chain(ends)
                .collect()
        };
        let all = any(i64::MIN..NULL);
        let seconds = DAYS.start * SECONDS_PER_DAY..DAYS.end * SECONDS_PER_DAY;
        let singles = || all.iter().map(|bits| bits.map(|bits| f32::from_bits(bits as u32)));
        let doubles = || all.iter().map(|bits| bits.map(|bits| f64::from_bits(bits as u64)));
        let mut words = ListBuilder::new(StringBuilder::new());
        words.extend([Some(vec![Some("a"), None, Some("b, c")]), None, Some(vec![]), Some(vec![Some("é")])]);
        let arrays: [ArrayRef; 12] = [
            Arc::new(Int64Array::from(all.clone())),
            Arc::new(singles().chain([Some(f32::INFINITY)]).collect::<Float32Array>()),
            Arc::new(doubles().chain([Some(-0.0), Some(f64::NAN)]).collect::<Float64Array>()),
            Arc::new(any(DAYS).iter().map(|day| day.map(|day| day as i32)).collect::<Date32Array>()),
            Arc::new(TimestampSecondArray::from(any(seconds.clone()))),
            Arc::new(
                TimestampMillisecondArray::from(any(1000 * seconds.start..1000 * seconds.end))
                    .with_timezone("UTC"),
            ),
            Arc::new(TimestampMicrosecondArray::from(any(-1 << 50..1 << 50)).with_timezone_utc()),
            Arc::new(TimestampNanosecondArray::from(all.clone())),
            Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(
                singles().map(|x| x.map(|x| [Some(x), Some(0.1)])),
            )),
            Arc::new(FixedSizeListArray::from_iter_primitive::<Float64Type, _, _>(
                doubles().map(|x| x.map(|x| [Some(x)])),
                1,
            )),
            Arc::new(words.finish()),
            Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(
                all.iter().map(|x| x.map(|x| [Some(x), None])),
            )),
        ];
        for array in arrays.map(|array| array.slice(1, array.len() - 1)) {
            let typed = chunk(&array).unwrap();
            assert!(!matches!(typed, Chunk::Text(_)), "{}", array.data_type());
            let texts = Column { chunks: vec![typed], ..Column::default() }.joined();
            texts
                .iter()
                .zip(formatted(&array).unwrap().iter())
                .for_each(|(ours, theirs)| assert_eq!(ours, theirs));
        }
    }

    #[test]
    fn common_types_that_are_kept_as_text_have_the_text_that_arrow_gives_them() {
        let cells = vec![Some(-120_050), None, Some(0), Some(1_700_000_000_123)];
        let wide = cells.iter().map(|cell| cell.map(i128::from)).collect::<Decimal128Array>();
        let keys = Int8Array::from(vec![Some(2), None, Some(1), Some(0)]);
        let arrays: [ArrayRef; 5] = [
            Arc::new(BooleanArray::from(vec![Some(true), None, Some(false)])),
            Arc::new(wide.with_precision_and_scale(20, 2).unwrap()),
            Arc::new(TimestampMillisecondArray::from(cells.clone()).with_timezone("America/St_Johns")),
            Arc::new(DictionaryArray::new(keys.clone(), Arc::new(Int64Array::from(cells)))),
            Arc::new(DictionaryArray::new(
                keys,
                Arc::new(StringArray::from(vec![Some("a"), None, Some("é")])),
            )),
        ];
        for array in arrays {
            let column = Column { chunks: vec![chunk(&array).unwrap()], ..Column::default() };
            assert_eq!(column.joined(), formatted(&array).unwrap());
        }
    }

    #[test]
    fn cells_that_fit_no_type_are_kept_as_text() {
        let arrays: [(ArrayRef, &str); 4] = [
            (Arc::new(Int64Array::from(vec![NULL])), "9223372036854775807"),
            (Arc::new(UInt64Array::from(vec![u64::MAX])), "18446744073709551615"),
            (Arc::new(Date32Array::from(vec![DAYS.end as i32])), "+10000-01-01"),
            (
                Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>([Some([Some(1.0), None])])),
                "[1.0, ]",
            ),
        ];
        for (array, text) in arrays {
            assert!(
                matches!(chunk(&array).unwrap(), Chunk::Text(cells) | Chunk::Nested(cells, _) if cells.get(0) == text),
                "{text}"
            );
        }
    }
}
