//! Encodes what the rules read: each operand as a column of value ids, and each distinct value once in every
//! representation that a measure needs. This stage infers nothing, and never compares two rows.
//!
//! Invariant: later stages work on ids alone. Their rows are [`RowId`]s, which stand for whole groups
//! of duplicate rows where [`Encoded::duplicates`] is set.

mod columns;
mod dictionary;
mod duplicates;
mod order;
mod rarities;
mod repeats;
mod representation;
mod tokens;
mod vectors;
mod view;
mod warnings;
mod weights;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use dictionary::Dictionary;
pub use duplicates::DuplicateGroups;
use hyperblocker_kernels::data::{ArchivedIdColumn, ArchivedValues, Data, IdColumn, Values};
use hyperblocker_kernels::formula;
use hyperblocker_kernels::measure::Description;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Operand, Predicate};
pub use representation::{archived, of_texts};
pub use view::{Selection, gathered, owners};
pub use weights::{rarity, weighted};

use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId, RowId, RowPair, Side, ValueId};
use crate::base::parallel;
use crate::bind::{Bound, Condition, Holds};
use crate::derive::{Chunk, Formats, Reader};
use crate::profile::{CommonCells, Inference, Stated};
use crate::rules::Rules;
use crate::table::Table;
use crate::values::items;

/// The value id of each row, shared between the operands that have the same ids.
type SharedIds = Arc<Vec<ValueId>>;

pub struct Encoded {
    pub bound: Arc<Bound>,
    /// One for each of [`Bound::operands`].
    pub columns: Vec<Archive<IdColumn>>,
    /// One for each of [`Bound::representations`].
    pub values: Vec<Archive<Values>>,
    /// One for each domain.
    dictionaries: Arc<[Dictionary]>,
    /// The encoded rows on each side; the same twice for one table.
    pub rows: [usize; 2],
    /// The rows of each table itself, before duplicates are grouped.
    pub table_rows: Vec<usize>,
    pub one_table: bool,
    /// For each table, if duplicate rows were grouped.
    pub duplicates: Option<Vec<DuplicateGroups>>,
    /// In one table, the first new encoded row, if only the pairs that hold a new row are wanted.
    pub first_new: Option<usize>,
    /// The same among the table's own rows.
    pub first_new_row: Option<usize>,
    pub common: CommonCells,
}

/// References to all the archives, which [`Data`] borrows.
pub struct Archives<'a> {
    columns: Vec<&'a ArchivedIdColumn>,
    values: Vec<&'a ArchivedValues>,
}

impl Archives<'_> {
    pub fn data(&self) -> Data<'_> {
        Data { columns: &self.columns, values: &self.values }
    }
}

impl Encoded {
    /// Takes whole tables through every stage from binding to encoding. They are left with no cells.
    pub fn of_tables(
        rules: &Rules,
        tables: &mut [Table],
        stated: &Stated,
        group_duplicates: Option<bool>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut found = Vec::new();
        let bound = Bound::new(rules, tables, &mut found)?;
        let mut chunks = Vec::from_iter(tables.iter().map(|table| Chunk::new(table.clone(), None)));
        tables.iter_mut().for_each(Table::drop_columns);
        for (table, chunk) in chunks.iter_mut().enumerate() {
            let read = bound.columns_of(table);
            (0..chunk.table.headers().len())
                .filter(|column| !read.contains(column))
                .for_each(|column| chunk.table.drop_column(column));
        }
        let inference = Inference::of_whole_tables(bound, stated, &mut chunks)?;
        let common = inference.warn(&mut chunks, &mut found)?;
        let encoded = Self::new(inference.bound, &inference.formats, &mut chunks, group_duplicates)?;
        found.extend(chunks.iter().flat_map(|chunk| chunk.take_findings().into_notes()));
        found.sort();
        found.dedup();
        notes.extend(found.into_iter().chain(encoded.warnings()));
        Ok(Self { common, ..encoded })
    }

    /// Encodes a chunk of each table, and leaves them with no cells. `group_duplicates` overrides the choice of whether
    /// to group the rows that the rules cannot tell apart.
    pub fn new(
        bound: Arc<Bound>,
        formats: &Formats,
        chunks: &mut [Chunk],
        group_duplicates: Option<bool>,
    ) -> Result<Self> {
        let reader = Reader { expressions: &bound.expressions, formats };
        let cells = columns::of_operands(&bound, reader, chunks)?;
        let (mut ids, mut dictionaries) = dictionary::share(&bound, cells)?;
        order::sort_compared(&bound, &mut ids, &mut dictionaries);
        rarities::fill(&bound, reader, chunks, &mut ids);
        let values = parallel::try_map((0..).zip(&bound.representations), |(index, &wanted)| {
            representation::build(wanted, &bound, &dictionaries[wanted.domain], &ids, chunks)
                .map_err(|message| bound.error(|predicate| predicate.values == index, message))
        })?;

        let table_rows = Vec::from_iter(chunks.iter().map(|chunk| chunk.table.rows()));
        let first_new_row = chunks[0].table.first_new();
        let mut rows = table_rows.clone();
        let duplicates = duplicates::group(&bound, &mut ids, &mut rows, first_new_row, group_duplicates);
        for (ids, operand) in
            ids.iter_mut().zip(&bound.operands).filter(|(_, operand)| operand.holds == Holds::Ends)
        {
            // Rows are only grouped where each has one choice of items.
            *ids = match duplicates {
                Some(_) => Arc::new(ValueId::range(1..rows[operand.table] + 1).collect()),
                None => chunks[operand.table].ends(operand.expression),
            };
        }
        let first_new =
            first_new_row.map(|row| duplicates.as_ref().map_or(row, |groups| groups[0].before(row)));
        let archive = |ids: SharedIds| {
            let bytes = 4 * ids.len();
            Archive::new(&IdColumn { ids: Arc::unwrap_or_clone(ids) }, bytes)
        };
        Ok(Self {
            bound,
            columns: parallel::map(ids, archive),
            values,
            dictionaries: dictionaries.into(),
            rows: Side::BOTH.map(|side| *side.of(&rows)),
            one_table: rows.len() == 1,
            table_rows,
            duplicates,
            first_new,
            first_new_row,
            common: CommonCells::default(),
        })
    }

    /// The encoded columns, followed by `more`, and the values.
    pub fn archives<'a>(&'a self, more: &'a [Archive<IdColumn>]) -> Archives<'a> {
        Archives {
            columns: self.columns.iter().chain(more).map(|column| &**column).collect(),
            values: self.values.iter().map(|values| &**values).collect(),
        }
    }

    /// The value id of each row.
    pub fn ids(&self, operand: Operand) -> &[ValueId] {
        self.columns[operand.column as usize].ids()
    }

    /// What a predicate's score of a pair is taken from: its measure, its values, and the two rows' ids there. It makes
    /// `scratch` large enough. `None` if the predicate has no measure, or a value is missing.
    pub fn measured(
        &self,
        predicate: PredicateId,
        pair: RowPair,
        scratch: &mut Vec<u32>,
    ) -> Option<(&'static Description, &ArchivedValues, (ValueId, ValueId))> {
        let predicate = &self.bound.predicates[predicate];
        let measure = &MEASURES[predicate.test.measure()?];
        let values = &self.values[predicate.values as usize];
        let ids = [predicate.x, predicate.y].map(|operand| self.ids(operand)[pair.row(operand.side)]);
        let [x, y] = ids.map(|id| values.length(id));
        scratch.resize(scratch.len().max((measure.scratch)(x.max(y), None)), 0);
        (x > 0 && y > 0).then_some((measure, values, ids.into()))
    }

    /// The most millionths that a `rarity` has for any pair.
    pub fn rarest(&self, rarity: &Condition) -> u32 {
        let Predicate { x, y, .. } = self.bound.predicates[rarity.parts.last().unwrap_or(rarity).predicate];
        formula::rarity(
            [x, y].map(|operand| self.ids(operand).iter().copied().max().unwrap_or(ValueId::MISSING)).into(),
        )
    }

    /// The fewest millionths that a `rarity` of two cells has, where neither is missing.
    pub fn commonest(&self, rarity: &Condition) -> u32 {
        let Predicate { x, y, .. } = self.bound.predicates[rarity.predicate];
        [x, y]
            .iter()
            .flat_map(|&operand| self.ids(operand))
            .map(|id| id.get().wrapping_sub(1))
            .min()
            .unwrap_or(0)
    }

    /// An operand's value in a row, as text; empty if it is missing.
    pub fn text(&self, operand: Operand, row: RowId) -> Cow<'_, str> {
        let has_values = self.bound.operand(operand).holds == Holds::Values;
        if has_values { self.dictionary(operand).text(self.ids(operand)[row]) } else { "".into() }
    }

    /// As [`Self::text`], for people to read.
    pub fn shown(&self, operand: Operand, row: RowId) -> Cow<'_, str> {
        let text = self.text(operand, row);
        if self.bound.expressions.has_items(self.bound.operand(operand).expression) {
            text.replace(items::SEPARATOR, "; ").into()
        } else {
            text
        }
    }

    /// The cell that an operand's value in a row comes from, as its file has it, if that cell is a common one.
    pub fn common_cell(&self, operand: Operand, row: RowId) -> Option<&str> {
        let ids = Some(self.ids(operand)).filter(|ids| ids.len() == self.rows[operand.side])?;
        let [(cell, _)] = self.bound.expressions.cells(self.bound.operand(operand).expression)[..] else {
            return None;
        };
        let mut common = self.common.get(&cell)?.iter();
        common
            .find(|cell| ids[self.encoded_row(operand.side, cell.row)] == ids[row])
            .map(|cell| cell.text.trim())
    }

    /// The range of rows that can be on each side of a pair. With new rows, the right row is the later, so it must be new.
    pub fn joined_rows(&self) -> [Range<usize>; 2] {
        [0..self.rows[0], self.first_new.unwrap_or(0)..self.rows[1]]
    }

    /// For each value of an operand's domain, how many of the table's own rows have it.
    pub fn frequencies(&self, operand: Operand) -> Vec<u32> {
        let ids = self.ids(operand);
        let mut frequencies = vec![0; self.dictionary(operand).len()];
        for (row, &id) in RowId::range(0..ids.len()).zip(ids).filter(|(_, id)| id.is_present()) {
            frequencies[id] += self.weight(operand.side, row) as u32;
        }
        frequencies
    }

    /// The groups of one side's table, if duplicate rows were grouped.
    pub fn duplicates_of(&self, side: Side) -> Option<&DuplicateGroups> {
        self.duplicates.as_deref().map(|by_table| side.of(by_table))
    }

    /// How many of the table's own rows an encoded row stands for.
    pub fn weight(&self, side: Side, row: RowId) -> u64 {
        self.duplicates_of(side).map_or(1, |groups| groups.rows(row).len() as u64)
    }

    /// How many pairs of the tables' own rows an encoded pair stands for.
    pub fn pair_weight(&self, pair: RowPair) -> u64 {
        let [left, right] = Side::BOTH.map(|side| self.weight(side, pair.row(side)));
        if self.one_table && pair.left == pair.right { left * (left - 1) / 2 } else { left * right }
    }

    /// The encoded row that stands for one of a table's own.
    pub fn encoded_row(&self, side: Side, row: u32) -> RowId {
        self.duplicates_of(side).map_or(RowId::new(row), |groups| groups.of_row(row))
    }

    /// The encoded pair that stands for two of the tables' own rows.
    pub fn encoded_pair(&self, pair: Pair) -> RowPair {
        let [left, right] = Side::BOTH.map(|side| self.encoded_row(side, pair.row(side)));
        RowPair { left, right }
    }

    /// Two of the tables' own rows that an encoded pair stands for. Within one group of duplicates they are different rows.
    pub fn table_pair(&self, pair: RowPair) -> Pair {
        let [left, right] = Side::BOTH.map(|side| {
            let rows = self.duplicates_of(side).map(|groups| groups.rows(pair.row(side)));
            rows.map_or(pair.row(side).get(), |rows| rows[side.pick(0, rows.len() - 1)])
        });
        Pair { left, right }
    }

    fn dictionary(&self, operand: Operand) -> &Dictionary {
        &self.dictionaries[self.bound.operand(operand).domain]
    }
}
