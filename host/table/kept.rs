//! A column's cells in the types that its file had, under [`ReadOptions::keep_types`](super::ReadOptions::keep_types).
//! Each function takes a column of each of a job's tables, and gives `None` unless they kept all their cells in one type.

use std::sync::Arc;

use super::Column;
use crate::base::strings::Strings;

impl Column {
    pub fn has_kept_types(&self) -> bool {
        #[cfg(feature = "arrow")]
        if !self.arrays.is_empty() {
            return true;
        }
        !self.json.is_empty()
    }

    #[cfg(feature = "arrow")]
    pub fn as_arrow(columns: &[Arc<Self>]) -> Option<(arrow_schema::Field, arrow_array::ArrayRef)> {
        let arrays = Vec::from_iter(columns.iter().flat_map(|column| &column.arrays).map(|array| &**array));
        let array = arrow_select::concat::concat(&arrays).ok()?;
        let field = columns[0].field.as_deref()?.clone().with_data_type(array.data_type().clone());
        (array.len() == columns.iter().map(|column| column.len()).sum::<usize>()).then_some((field, array))
    }

    /// Each cell's JSON, or nothing for a missing one.
    pub fn as_json(columns: &[Arc<Self>]) -> Option<Strings> {
        #[cfg(feature = "arrow")]
        if let Some((field, array)) = Self::as_arrow(columns) {
            return super::extensions::name(&field)
                .is_empty()
                .then(|| super::arrow_json::cells(&array).ok())?;
        }
        let json = Strings::joined(&Vec::from_iter(columns.iter().flat_map(|column| column.json.clone())));
        (!columns.is_empty() && json.len() == columns.iter().map(|column| column.len()).sum::<usize>())
            .then_some(json)
    }
}
