//! The forms that an expression's values take while it is evaluated over a table.

use std::sync::Arc;

use super::vector::VectorCells;
use super::{SharedIds, normal};
use crate::base::chunked::ChunkedStrings;
use crate::base::ids::ValueId;
use crate::base::intern::{Overflow, intern, intern_words};
use crate::base::strings::Strings;
use crate::table::{Column, NULL, ScalarType, nested};

/// An expression's value in each row.
pub enum Cells {
    Texts(TextCells),
    /// Integers or days, in chunks, with [`NULL`] where one is missing.
    Scalars(ScalarType, Vec<Arc<Vec<i64>>>),
    Vectors(VectorCells),
}

/// Which of a list of values each row has.
#[derive(Clone, Default)]
pub struct RowValues(
    /// `None` where each row has a value of its own, in order.
    pub Option<SharedIds>,
);

impl RowValues {
    /// The index of a row's value.
    pub fn of(&self, row: usize) -> usize {
        self.0.as_ref().map_or(row, |ids| ids[row].index())
    }

    /// The first row that has the value at `index`.
    pub fn first_row(&self, index: usize) -> usize {
        self.0.as_ref().and_then(|ids| ids.iter().position(|id| id.index() == index)).unwrap_or(index)
    }

    /// Each row's id, given the id of each value in the list.
    pub fn renumbered(&self, by_value: &[ValueId]) -> SharedIds {
        Arc::new(
            self.0
                .as_ref()
                .map_or_else(|| by_value.to_vec(), |ids| ids.iter().map(|&id| by_value[id]).collect()),
        )
    }
}

/// A text for each row, empty where it is missing. Functions run once for each of `values`.
#[derive(Clone)]
pub struct TextCells {
    pub rows: RowValues,
    pub values: ChunkedStrings,
    /// Whether `values` is a dictionary: one chunk, with no repeats, that begins with the empty string.
    pub is_dictionary: bool,
    /// See [`Column::typed_numbers`].
    pub typed_numbers: bool,
    /// Whether some values are lists or structs, as JSON.
    pub is_nested: bool,
}

impl TextCells {
    /// Interns the texts now if many repeat, which saves functions their work. Otherwise they are
    /// interned once, after the functions.
    pub fn new(texts: ChunkedStrings, shards: usize) -> Result<Self, Overflow> {
        if texts.are_mostly_distinct() {
            return Ok(Self::by_row(texts));
        }
        let coded = intern(&texts.chunks().iter().map(|chunk| &**chunk).collect::<Vec<_>>(), shards, 0)?;
        Ok(Self::coded(coded.ids, coded.values))
    }

    /// A text for each row, in order.
    pub fn by_row(values: ChunkedStrings) -> Self {
        Self { rows: RowValues(None), values, is_dictionary: false, typed_numbers: false, is_nested: false }
    }

    /// The texts of a table's column. Typed scalars are interned first, so each is spelt only once.
    pub fn of_column(column: Arc<Column>, shards: usize) -> Result<Self, Overflow> {
        let (typed_numbers, is_nested) = (column.typed_numbers, column.is_nested());
        let cells = match column.scalars() {
            Some((kind, chunks)) => {
                let coded = intern_words(&chunks.iter().map(|chunk| &chunk[..]).collect::<Vec<_>>(), NULL)?;
                Self::coded(coded.ids, kind.spell_all(&coded.values))
            }
            None => {
                let texts = ChunkedStrings::new(column.with_json());
                drop(column);
                Self::new(texts, shards)?
            }
        };
        Ok(Self { typed_numbers, is_nested, ..cells })
    }

    /// The same text in each of `rows` rows.
    pub fn constant(text: &str, rows: usize) -> Self {
        let cells = Self::coded(vec![ValueId::new(1); rows], ["", text].into_iter().collect());
        cells.map(|text, out| out.push_str(text))
    }

    fn coded(ids: Vec<ValueId>, dictionary: Strings) -> Self {
        let values = ChunkedStrings::new([Arc::new(dictionary)]);
        Self {
            rows: RowValues(Some(Arc::new(ids))),
            values,
            is_dictionary: true,
            typed_numbers: false,
            is_nested: false,
        }
    }

    /// Rewrites each value that `is_done` does not accept.
    pub fn map_unless(
        &self,
        is_done: impl Fn(&str) -> bool + Sync,
        function: impl Fn(&str, &mut String) + Sync,
    ) -> Self {
        self.with_values(self.values.map(is_done, function))
    }

    pub fn normalised(&self) -> Self {
        self.with_values(self.values.map_chunks(normal::is_all_normal, normal::normalised))
    }

    /// The cells with rewritten values, if any were.
    fn with_values(&self, rewritten: Option<ChunkedStrings>) -> Self {
        match rewritten {
            Some(values) => Self { rows: self.rows.clone(), values, is_dictionary: false, ..*self },
            None => self.clone(),
        }
    }

    /// Applies a function to each value that is not missing.
    pub fn map(&self, function: impl Fn(&str, &mut String) + Sync) -> Self {
        Self { typed_numbers: false, is_nested: false, ..self.map_unless(str::is_empty, function) }
    }

    /// The cells with the plain text of each list or struct.
    pub fn flattened(self) -> Self {
        if self.is_nested {
            Self {
                is_nested: false,
                ..self.map_unless(|cell| !cell.starts_with(['[', '{']), nested::flatten)
            }
        } else {
            self
        }
    }

    /// For the same rows, what `function` makes of each value, given its index.
    pub fn map_indexed(&self, function: impl Fn(usize, &mut String) + Sync) -> Self {
        let values = ChunkedStrings::new([Arc::new(Strings::generate(self.values.len(), function))]);
        Self { rows: self.rows.clone(), values, is_dictionary: false, typed_numbers: false, is_nested: false }
    }

    /// In place of each value, the number of rows that have it.
    pub fn frequencies(&self) -> Result<Self, Overflow> {
        let coded = intern(
            &Vec::from_iter(self.values.chunks().iter().map(|chunk| &**chunk)),
            rayon::current_num_threads(),
            0,
        )?;
        let (ids, mut counts) = (self.rows.renumbered(&coded.ids), vec![0_i64; coded.values.len()]);
        ids.iter().for_each(|&id| counts[id] += 1);
        counts[ValueId::MISSING] = NULL;
        let by_row = intern_words(&[&Vec::from_iter(ids.iter().map(|&id| counts[id]))], NULL)?;
        Ok(Self::coded(by_row.ids, ScalarType::Integer.spell_all(&by_row.values)))
    }

    pub fn get(&self, row: usize) -> &str {
        self.values.get(self.rows.of(row))
    }
}
