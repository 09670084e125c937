//! Arrow's extension types, such as a UUID stored as 16 bytes. Each is formatted as pandas or DuckDB prints it.

use std::collections::BTreeSet;
use std::ops::Range;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Int8Type, Int64Type};
use arrow_schema::{ArrowError, Field};
use jiff::civil::DateTime;
use jiff::{Span, Unit};
use serde_json::Value as Json;

use super::arrow_cells;
use crate::base::strings::Strings;
use crate::values::date::EPOCH;

pub const NAME_KEY: &str = "ARROW:extension:name";
pub const SETTINGS_KEY: &str = "ARROW:extension:metadata";
pub const UUID: &str = "arrow.uuid";
pub const OPAQUE: &str = "arrow.opaque";
pub const JSON: &str = "arrow.json";
const PERIOD: &str = "pandas.period";
/// The Python package gives this name to text in which some cells were numbers. Its settings list their rows, as JSON.
pub const MIXED: &str = "hyperblocker.mixed";

pub fn name(field: &Field) -> &str {
    field.metadata().get(NAME_KEY).map_or("", |name| name)
}

/// A column's [`typed_rows`](super::Column::typed_rows), given whether its cells are stored as numbers.
pub fn typed_rows(field: &Field, is_numeric: bool) -> Vec<Range<usize>> {
    if name(field) != MIXED {
        return Vec::from_iter((is_numeric && name(field) != PERIOD).then_some(0..usize::MAX));
    }
    let listed =
        field.metadata().get(SETTINGS_KEY).and_then(|json| serde_json::from_str::<Vec<u32>>(json).ok());
    let mut rows = Vec::new();
    BTreeSet::from_iter(listed.unwrap_or_default())
        .into_iter()
        .for_each(|row| super::add_row(&mut rows, row as usize));
    rows
}

/// The cells' texts, or `None` if the array is not of a known extension type.
pub fn texts(field: &Field, array: &dyn Array) -> Result<Option<Strings>, ArrowError> {
    let settings = field.metadata().get(SETTINGS_KEY);
    let settings: Json = settings.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
    let setting = |key: &str| settings[key].as_str().unwrap_or_default();
    let wide = |spell: fn([u8; 16]) -> String| {
        let cells = array.as_fixed_size_binary_opt().filter(|cells| cells.value_length() == 16)?;
        Some(
            cells
                .iter()
                .map(|cell| cell.and_then(|cell| cell.try_into().ok()).map_or_else(String::new, spell))
                .collect(),
        )
    };
    Ok(match (name(field), setting("type_name")) {
        (UUID, _) => wide(uuid),
        (OPAQUE, "hugeint") => wide(|bytes| i128::from_le_bytes(bytes).to_string()),
        (OPAQUE, "uhugeint") => wide(|bytes| u128::from_le_bytes(bytes).to_string()),
        ("arrow.bool8", _) => array.as_primitive_opt::<Int8Type>().map(|cells| {
            cells
                .iter()
                .map(|cell| cell.map_or("", |cell| if cell == 0 { "false" } else { "true" }))
                .collect()
        }),
        (PERIOD, _) => {
            let unknown = || ArrowError::CastError(format!("a period of frequency `{}`", setting("freq")));
            let spelt =
                |cell: Option<i64>| cell.map_or(Some(String::new()), |cell| period(setting("freq"), cell));
            let cells = array.as_primitive_opt::<Int64Type>().ok_or_else(unknown)?;
            Some(cells.iter().map(spelt).collect::<Option<_>>().ok_or_else(unknown)?)
        }
        ("pandas.interval", _) => match array.as_struct_opt().map(|ends| ends.columns()) {
            Some([left, right]) => {
                let [left, right] = [arrow_cells::chunk(left)?.texts(), arrow_cells::chunk(right)?.texts()];
                let open = if matches!(setting("closed"), "left" | "both") { "[" } else { "(" };
                let close = if matches!(setting("closed"), "right" | "both") { "]" } else { ")" };
                let spelt = |row| format!("{open}{}, {}{close}", left.get(row), right.get(row));
                Some(
                    (0..array.len())
                        .map(|row| if array.is_valid(row) { spelt(row) } else { String::new() })
                        .collect(),
                )
            }
            _ => None,
        },
        _ => None,
    })
}

fn uuid(bytes: [u8; 16]) -> String {
    let digits = format!("{:032x}", u128::from_be_bytes(bytes));
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-")
}

/// pandas counts periods from the start of 1970, and weeks from the one that ends on
/// 1969-12-28 or in the six days after.
fn period(frequency: &str, count: i64) -> Option<String> {
    let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
    let (kind, anchor) = frequency.split_once('-').unwrap_or((frequency, "SUN"));
    let after = |count: i64, unit: Unit, length: usize| {
        let span = match unit {
            Unit::Month => Span::new().try_months(count),
            Unit::Day => Span::new().try_days(count),
            Unit::Second => Span::new().try_seconds(count),
            _ => Span::new().try_nanoseconds(count),
        };
        let moment = DateTime::from(EPOCH).checked_add(span.ok()?).ok()?;
        Some(format!("{} {:.9}", moment.date(), moment.time())[..length].to_owned())
    };
    match kind {
        "Y" | "A" => Some(count.checked_add(1970)?.to_string()),
        "Q" => Some(format!("{}Q{}", 1970 + count.div_euclid(4), 1 + count.rem_euclid(4))),
        "M" => after(count, Unit::Month, 7),
        "W" => {
            let weekday =
                ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"].iter().position(|day| *day == anchor)?;
            let last = count.checked_mul(7)?.checked_add(weekday as i64 - 4)?;
            Some([after(last.checked_sub(6)?, Unit::Day, 10)?, after(last, Unit::Day, 10)?].join("/"))
        }
        "B" => {
            let from_monday = count.checked_add(3)?;
            after(
                from_monday.div_euclid(5).checked_mul(7)?.checked_add(from_monday.rem_euclid(5) - 3)?,
                Unit::Day,
                10,
            )
        }
        "D" => after(count, Unit::Day, 10),
        "h" | "H" => after(count.checked_mul(3600)?, Unit::Second, 16),
        "min" | "T" => after(count.checked_mul(60)?, Unit::Second, 16),
        "s" | "S" => after(count, Unit::Second, 19),
        "ms" | "L" => after(count.checked_mul(1_000_000)?, Unit::Nanosecond, 23),
        "us" | "U" => after(count.checked_mul(1000)?, Unit::Nanosecond, 26),
        "ns" | "N" => after(count, Unit::Nanosecond, 29),
        _ => None,
    }
}
