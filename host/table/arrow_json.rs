//! Arrow's lists, structs and maps as JSON, which is how [`nested`](super::nested) reads them.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_schema::{ArrowError, DataType};

use super::column::push_json_string;
use crate::base::strings::Strings;

pub fn is_nested(kind: &DataType) -> bool {
    use DataType::*;
    matches!(
        kind,
        List(_) | LargeList(_) | FixedSizeList(..) | ListView(_) | LargeListView(_) | Struct(_) | Map(..)
    )
}

/// Each cell's JSON; nothing for a null.
pub fn cells(array: &dyn Array) -> Result<Strings, ArrowError> {
    let each = |write: &(dyn Fn(usize, &mut String) + Sync)| {
        Strings::generate(array.len(), |row, out| {
            if array.is_valid(row) {
                write(row, out)
            }
        })
    };
    Ok(match array.data_type() {
        DataType::Struct(fields) => {
            let columns: Vec<Strings> =
                array.as_struct().columns().iter().map(|column| cells(column)).collect::<Result<_, _>>()?;
            each(&|row, out| {
                object(
                    fields.iter().zip(&columns).map(|(field, column)| (&field.name()[..], column.get(row))),
                    out,
                )
            })
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let offsets = array.as_map().value_offsets();
            let first = offsets[0] as usize;
            let count = (offsets[array.len()] - offsets[0]) as usize;
            let keys = texts(&map.keys().slice(first, count))?;
            let values = cells(&map.values().slice(first, count))?;
            let entries = |row: usize| offsets[row] as usize - first..offsets[row + 1] as usize - first;
            each(&|row, out| object(entries(row).map(|at| (keys.get(at), values.get(at))), out))
        }
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => {
            let lists = arrow_cast::cast(array, &DataType::LargeList(item.clone()))?;
            let (lists, offsets) = (lists.as_list::<i64>(), lists.as_list::<i64>().value_offsets());
            let items = cells(
                &lists.values().slice(offsets[0] as usize, (offsets[array.len()] - offsets[0]) as usize),
            )?;
            each(&|row, out| {
                let own =
                    (offsets[row]..offsets[row + 1]).map(|at| or_null(items.get((at - offsets[0]) as usize)));
                out.extend(["[", &Vec::from_iter(own).join(","), "]"]);
            })
        }
        kind => {
            let texts = texts(array)?;
            let is_bare = kind.is_numeric() || *kind == DataType::Boolean;
            each(&|row, out| match texts.get(row) {
                text if text.is_empty() || (is_bare && !text.ends_with("inf")) => out.push_str(text),
                text => push_json_string(text, out),
            })
        }
    })
}

fn texts(array: &dyn Array) -> Result<std::sync::Arc<Strings>, ArrowError> {
    super::arrow_cells::chunk(array).map(|chunk| chunk.texts())
}

fn or_null(json: &str) -> &str {
    if json.is_empty() { "null" } else { json }
}

fn object<'a>(fields: impl Iterator<Item = (&'a str, &'a str)>, out: &mut String) {
    out.push('{');
    for (at, (name, value)) in fields.enumerate() {
        out.push_str(if at == 0 { "" } else { "," });
        push_json_string(name, out);
        out.extend([":", or_null(value)]);
    }
    out.push('}');
}
