//! An expression's value in each row, as text.

use std::ops::Range;
use std::sync::Arc;

use super::{Entries, count_rows};
use crate::base::chunked::ChunkedStrings;
use crate::base::ids::ValueId;
use crate::base::intern::{Overflow, intern, intern_words};
use crate::base::strings::Strings;
use crate::table::{Column, NULL, ScalarType};
use crate::values::cell::{self, Nulls};
use crate::values::normal;

/// For each row, the index of its value in a list of values.
#[derive(Clone, Default)]
pub struct RowValues(
    /// `None` where each row has a value of its own, in order.
    pub Option<Arc<Vec<ValueId>>>,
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
    pub fn renumbered(&self, by_value: &[ValueId]) -> Arc<Vec<ValueId>> {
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
    /// See [`Column::typed_rows`]. A function's result has none.
    pub typed_rows: Arc<[Range<usize>]>,
    /// For cells and fields, whether some of these values are lists or structs.
    pub is_nested: bool,
    /// For cells, the indexes of the null tokens that were found and removed.
    pub found_nulls: Vec<usize>,
}

impl TextCells {
    /// Interns the texts now if many repeat, so that functions run once for each distinct text. Otherwise they are
    /// interned once, after the functions.
    pub fn new(texts: ChunkedStrings, shards: usize) -> Result<Self, Overflow> {
        if texts.are_mostly_distinct() {
            return Ok(Self::by_row(texts));
        }
        let coded = intern(&texts.chunks().iter().map(|chunk| &**chunk).collect::<Vec<_>>(), shards, 0)?;
        Ok(Self::coded(coded.ids, coded.values))
    }

    fn by_row(values: ChunkedStrings) -> Self {
        Self::plain(RowValues(None), values)
    }

    fn plain(rows: RowValues, values: ChunkedStrings) -> Self {
        let (typed_rows, found_nulls) = Default::default();
        Self { rows, values, is_dictionary: false, typed_rows, is_nested: false, found_nulls }
    }

    fn coded(ids: Vec<ValueId>, dictionary: Strings) -> Self {
        let values = ChunkedStrings::new([Arc::new(dictionary)]);
        Self { is_dictionary: true, ..Self::plain(RowValues(Some(Arc::new(ids))), values) }
    }

    /// For each row, the one of `texts` that its id is the index of.
    pub(super) fn listed(ids: Vec<ValueId>, texts: Strings) -> Self {
        Self { is_dictionary: false, ..Self::coded(ids, texts) }
    }

    /// Each row's text, repeated for each of its entries.
    pub(super) fn spread(&self, entries: Entries) -> Self {
        let repeated =
            |(row, own): (usize, Range<usize>)| own.map(move |_| ValueId::new(self.rows.of(row) as u32));
        Self::plain(
            RowValues(Some(Arc::new(entries.by_row().enumerate().flat_map(repeated).collect()))),
            self.values.clone(),
        )
    }

    /// The text that `write` gives each of so many rows.
    pub fn of_rows(rows: usize, write: impl Fn(usize, &mut String) + Sync) -> Self {
        Self::by_row(ChunkedStrings::new([Arc::new(Strings::generate(rows, write))]))
    }

    /// The texts of a table's column. Typed scalars are interned first, so each is formatted only once.
    pub fn of_column(column: Arc<Column>, shards: usize) -> Result<Self, Overflow> {
        let typed_rows = column.typed_rows.clone().into();
        let is_nested = column.is_nested();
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
        Ok(Self { typed_rows, is_nested, ..cells })
    }

    /// The same text in each of `rows` rows.
    pub fn constant(text: &str, rows: usize) -> Self {
        let cells = Self::coded(vec![ValueId::new(1); rows], ["", text].into_iter().collect());
        cells.map(|text, out| out.push_str(text))
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows.0.as_ref().map_or(self.values.len(), |ids| ids.len())
    }

    /// A quick test. It may also say yes where these bytes only span two values.
    pub fn may_contain(&self, bytes: &[u8]) -> bool {
        self.values.chunks().iter().any(|chunk| memchr::memmem::find(chunk.bytes(), bytes).is_some())
    }

    /// The cells with blanks and null tokens made empty.
    pub fn without_nulls(self, nulls: &Nulls) -> Self {
        let is_found = |&index: &usize| {
            let is_token = |cell: &str| cell::is_token(cell, &nulls.0[index]);
            self.values
                .iter()
                .any(|cell| is_token(cell) || cell::unwrapped(cell).is_some_and(|inner| is_token(&inner)))
        };
        let found_nulls = (0..nulls.0.len()).filter(is_found).collect();
        Self { found_nulls, ..self.map_unless(|cell| cell.is_empty() || !nulls.is_missing(cell), |_, _| {}) }
    }

    /// Rewrites each value, except those for which `is_done` is true.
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
            Some(values) => Self { values, is_dictionary: false, ..self.clone() },
            None => self.clone(),
        }
    }

    /// Applies a function to each value that is not missing.
    pub fn map(&self, function: impl Fn(&str, &mut String) + Sync) -> Self {
        Self { typed_rows: Arc::default(), ..self.map_unless(str::is_empty, function) }
    }

    /// As [`Self::map`], for a function that also takes the value's index.
    pub fn map_indexed(&self, function: impl Fn(usize, &str, &mut String) + Sync) -> Self {
        let values = Strings::generate(self.values.len(), |index, out| match self.values.get(index) {
            "" => {}
            value => function(index, value, out),
        });
        Self::plain(self.rows.clone(), ChunkedStrings::new([Arc::new(values)]))
    }

    /// Makes sure that all the rows of a value are in one format, by repeating the value where they are not. It returns
    /// those cells, and the format of each value by its index. The ranges of `formats` cover the rows, and a later one
    /// overrides an earlier one. There are only a few distinct formats.
    pub fn split_by_format<F>(
        &self,
        mut formats: Vec<(Range<usize>, F)>,
    ) -> (Self, impl Fn(usize) -> F + use<F>)
    where
        F: Copy + PartialEq,
    {
        formats.drain(..formats.iter().rposition(|(rows, _)| rows.len() == self.len()).unwrap_or(0));
        let mut distinct = Vec::new();
        for (_, format) in &formats {
            distinct.extend((!distinct.contains(format)).then_some(*format));
        }
        let (cells, by_value) = if distinct.len() > 1 {
            let mut by_row = vec![0; self.len()];
            for (rows, format) in formats {
                by_row[rows].fill(distinct.iter().position(|&known| known == format).unwrap_or(0) as u8);
            }
            self.split(by_row, distinct.len())
        } else {
            (self.clone(), Vec::new())
        };
        (cells, move |index: usize| distinct[by_value.get(index).map_or(0, |&class| usize::from(class))])
    }

    /// Gives each pair of a value and a class a value of its own, and returns the class of each.
    fn split(&self, class_by_row: Vec<u8>, classes: usize) -> (Self, Vec<u8>) {
        let Some(ids) = &self.rows.0 else { return (self.clone(), class_by_row) };
        let mut known = vec![None; self.values.len() * classes];
        let mut values = Strings::default();
        let mut class_by_value = Vec::new();
        let ids = ids.iter().zip(class_by_row).map(|(id, class)| {
            *known[id.index() * classes + usize::from(class)].get_or_insert_with(|| {
                values.push(self.values.get(id.index()));
                class_by_value.push(class);
                ValueId::new(values.len() as u32 - 1)
            })
        });
        let rows = RowValues(Some(Arc::new(ids.collect())));
        (Self::plain(rows, ChunkedStrings::new([Arc::new(values)])), class_by_value)
    }

    /// In place of each value, the number of rows that have it.
    pub fn frequencies(&self, entries: Entries) -> Result<Self, Overflow> {
        let coded = intern(
            &Vec::from_iter(self.values.chunks().iter().map(|chunk| &**chunk)),
            rayon::current_num_threads(),
            0,
        )?;
        let ids = self.rows.renumbered(&coded.ids);
        let mut counts = vec![0; coded.values.len()];
        count_rows(&ids, entries, &mut counts);
        counts[ValueId::MISSING] = NULL as u64;
        let by_row = intern_words(&[&Vec::from_iter(ids.iter().map(|&id| counts[id] as i64))], NULL)?;
        Ok(Self::coded(by_row.ids, ScalarType::Integer.spell_all(&by_row.values)))
    }

    pub fn get(&self, row: usize) -> &str {
        self.values.get(self.rows.of(row))
    }
}
