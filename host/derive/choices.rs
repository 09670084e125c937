//! The choices of items that a condition with `any` is tested on. A row has one for each way to take an item from each of its
//! lists, and an empty list gives one missing item. They are numbered row by row, and stand in for rows in later steps.

use std::ops::Range;
use std::sync::Arc;

use super::{Chunk, Reader, TextCells};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::limits;
use crate::base::message::grouped;
use crate::base::strings::Strings;
use crate::bind::ExpressionId;
use crate::table::{SourceFile, Table};
use crate::values::items::SEPARATOR;

pub struct Choices {
    /// For each row, one past its last choice.
    pub ends: Arc<Vec<ValueId>>,
    /// For each list, its item in each choice.
    pub(super) items: Vec<TextCells>,
}

/// What an expression has a value for: each row of a table, or each of their choices of items.
#[derive(Clone, Copy)]
pub struct Entries<'a> {
    table: &'a Table,
    ends: Option<&'a [ValueId]>,
}

/// The items of some distinct sets. The first is the missing one.
struct Items {
    texts: Strings,
    /// Where each set's items are in `texts`.
    spans: Vec<Range<u32>>,
}

impl Items {
    fn of(sets: &TextCells) -> Self {
        let mut texts = Strings::from_iter([""]);
        let spans = sets.values.iter().map(|set| {
            let start = texts.len() as u32;
            set.split_terminator(SEPARATOR).for_each(|item| texts.push(item));
            if set.is_empty() { 0..1 } else { start..texts.len() as u32 }
        });
        let spans = spans.collect();
        Self { texts, spans }
    }
}

impl<'a> Entries<'a> {
    pub fn of_rows(table: &'a Table) -> Self {
        Self { table, ends: None }
    }

    pub fn len(self) -> usize {
        self.start(self.table.rows())
    }

    /// Whether a row may have several.
    pub fn are_choices(self) -> bool {
        self.ends.is_some()
    }

    /// The first entry of a row.
    fn start(self, row: usize) -> usize {
        self.ends.map_or(row, |ends| row.checked_sub(1).map_or(0, |before| ends[before].index()))
    }

    /// The entries of each row in turn.
    pub fn by_row(self) -> impl Iterator<Item = Range<usize>> + use<'a> {
        (0..self.table.rows()).map(move |row| self.start(row)..self.start(row + 1))
    }

    /// The file and line of an entry's row.
    pub fn place(self, entry: usize) -> String {
        self.table.place(self.ends.map_or(entry, |ends| ends.partition_point(|end| end.index() <= entry)))
    }

    /// The table's files, with their entries in place of their rows.
    pub fn source_files(self) -> Vec<SourceFile> {
        let entries = |file: SourceFile| SourceFile {
            rows: self.start(file.rows.start)..self.start(file.rows.end),
            ..file
        };
        self.table.source_files().into_iter().map(entries).collect()
    }
}

impl Chunk {
    /// The entries of an expression that has been derived.
    pub fn entries(&self, reader: Reader, id: ExpressionId) -> Entries<'_> {
        let ends = reader.expressions.choices_of(id).map(|choices| &self.choices[&choices].ends[..]);
        Entries { table: &self.table, ends }
    }

    /// Lists the choices that `id` stands for, once its lists have been derived.
    pub(super) fn list_choices(&self, reader: Reader, id: ExpressionId) -> Result<Choices> {
        let sets = Vec::from_iter(reader.expressions[id].inputs.iter().map(|&list| self.values(list)));
        let lists = Vec::from_iter(sets.iter().map(|sets| Items::of(sets)));
        let spans_of = |row: usize| {
            sets.iter().zip(&lists).map(move |(sets, list)| list.spans[sets.rows.of(row)].clone())
        };
        let mut ends = Vec::new();
        let mut total = 0;
        for row in 0..self.table.rows() {
            let count = spans_of(row).map(|span| span.len()).fold(1, usize::saturating_mul);
            let excess = match total + count.min(limits::ROWS) {
                _ if sets.len() > 1 && count > limits::ITEM_CHOICES => {
                    Some((limits::ITEM_CHOICES, "this row has"))
                }
                all => (all >= limits::ROWS).then_some((limits::ROWS, "the rows so far have")),
            };
            if let Some((most, subject)) = excess {
                let place = self.table.place(row);
                let most = grouped(most as u64);
                let message = format!(
                    "at {place}, {subject} over {most} ways to choose one item of each list; use `any` of fewer lists in one condition"
                );
                return Err(reader.expressions.error(id, message));
            }
            total += count;
            ends.push(ValueId::new(total as u32));
        }
        let mut chosen = vec![Vec::new(); sets.len()];
        for (row, entries) in (Entries { table: &self.table, ends: Some(&ends) }).by_row().enumerate() {
            // A choice's number has a digit for each list, in the base of that list's length.
            let mut unit = 1;
            for (span, ids) in spans_of(row).zip(&mut chosen) {
                ids.extend(
                    (0..entries.len()).map(|at| ValueId::new(span.start + (at / unit % span.len()) as u32)),
                );
                unit *= span.len();
            }
        }
        let items = lists.into_iter().zip(chosen).map(|(list, ids)| TextCells::listed(ids, list.texts));
        Ok(Choices { ends: Arc::new(ends), items: items.collect() })
    }
}
