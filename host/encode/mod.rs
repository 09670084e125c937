//! Encodes what the rules read: each operand as a column of value ids, and each distinct value once
//! in every representation that a measure needs. This stage never compares two rows.
//!
//! Invariant: later stages work on ids alone. Their rows are [`RowId`]s, which stand for whole groups
//! of duplicate rows where [`Encoded::duplicates`] is set.

mod assign;
mod bind;
mod cells;
mod census;
pub mod date;
mod dictionary;
mod duplicates;
mod evaluate;
mod evidence;
mod expression;
mod functions;
mod items;
mod normal;
pub mod number;
mod order;
mod parsed;
mod phrases;
mod placeholders;
mod representation;
mod respelling;
mod restrict;
mod survey;
pub mod text;
mod time;
mod tokens;
pub mod vector;
mod weights;
mod whole_floats;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

pub use bind::{Bound, BoundSearch, Conjunction, Expression};
pub use census::{Census, ColumnFacts, Counts, Findings, Partial};
use dictionary::Dictionary;
pub use duplicates::DuplicateGroups;
use evaluate::Evaluator;
pub use evidence::Evidence;
use hyperblocker_kernels::data::{ArchivedIdColumn, ArchivedValues, Data, IdColumn, Values};
use hyperblocker_kernels::plan::Operand;
pub use representation::of_texts;
pub use restrict::gathered;
pub use survey::{Counted, OperandValues, Survey};
pub use weights::{rarity, weight};

use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::{Pair, RowId, RowPair, Side, ValueId};
use crate::base::parallel;
use crate::rules::Rules;
use crate::rules::ast::{DateOrder, DecimalMark};
use crate::table::Table;

/// The value id of each row, shared between the operands that have the same ids.
type SharedIds = Arc<Vec<ValueId>>;

/// How tables are encoded.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub nulls: Vec<String>,
    pub decimal_mark: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
    /// Set if the tables are only some of the rows. Nothing is then inferred from them alone.
    pub partial: Option<Arc<Partial>>,
    /// Whether two tables are parts of one, so that rules count in either direction.
    pub both_ways: bool,
    /// Overrides the choice of whether to group duplicate rows.
    pub group_duplicates: Option<bool>,
}

impl Reading {
    fn is_null(&self, cell: &str) -> bool {
        self.nulls.iter().any(|null| null == cell || null == cell.trim())
    }
}

pub struct Encoded {
    pub bound: Bound,
    /// One for each of [`Bound::expressions`].
    pub columns: Vec<Archive<IdColumn>>,
    /// One for each of [`Bound::representations`].
    pub values: Vec<Archive<Values>>,
    /// One for each domain.
    dictionaries: Arc<[Dictionary]>,
    /// The encoded rows on each side; the same twice for one table.
    pub rows: [usize; 2],
    pub one_table: bool,
    /// For each table, if duplicate rows were grouped.
    pub duplicates: Option<Vec<DuplicateGroups>>,
    /// In one table, where the new rows start, if only the pairs that hold one are wanted.
    pub first_new: Option<usize>,
    common: foldhash::HashMap<bind::ColumnKey, Vec<placeholders::CommonCell>>,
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
    /// Takes the cells out of `tables`.
    pub fn new(
        rules: &Rules,
        tables: &mut [Table],
        reading: &Reading,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let bound = bind::bind(rules, tables, reading)?;
        let mut rows: Vec<usize> = tables.iter().map(Table::rows).collect();
        let first_new = tables[0].first_new();
        let evaluator = Evaluator::new(tables, &bound, reading, &rules.source)?;
        let (common, evaluated) = (evaluator.survey(), evaluator.evaluate_all(notes)?);
        let (mut ids, mut dictionaries) = dictionary::share(&bound, evaluated, &rules.source)?;
        order::sort_compared(&bound, &mut ids, &mut dictionaries);
        notes.extend(respelling::notes(&bound, &ids, &dictionaries));
        let values = parallel::try_map(bound.representations.iter().enumerate(), |(index, &wanted)| {
            representation::build(
                wanted,
                &bound,
                &dictionaries[wanted.domain],
                &ids,
                reading.partial.as_deref(),
            )
            .map_err(|message| {
                let user = bound.predicates.iter().position(|predicate| predicate.values == index as u32);
                rules.source.error(&bound.written[user.unwrap_or(0)].span, message)
            })
        })?;

        let duplicates = duplicates::group(&bound, &mut ids, &mut rows, first_new, reading.group_duplicates);
        let first_new = first_new.map(|row| duplicates.as_ref().map_or(row, |groups| groups[0].before(row)));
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
            duplicates,
            first_new,
            common,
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

    /// An operand's value in a row, as text; empty if it is missing.
    pub fn text(&self, operand: Operand, row: RowId) -> Cow<'_, str> {
        self.dictionary(operand).text(self.ids(operand)[row])
    }

    /// As [`Self::text`], for people to read.
    pub fn shown(&self, operand: Operand, row: RowId) -> Cow<'_, str> {
        let text = self.text(operand, row);
        if self.bound.expression(operand).expression.has_items() {
            text.replace(items::SEPARATOR, "; ").into()
        } else {
            text
        }
    }

    /// The cell that an operand's value in a row comes from, as its file spells it, if that cell is a common one.
    pub fn common_cell(&self, operand: Operand, row: RowId) -> Option<&str> {
        let (read, ids) = (self.bound.expression(operand), self.ids(operand));
        let [column] = read.expression.columns()[..] else { return None };
        let mut common = self.common.get(&(read.table, column))?.iter();
        common
            .find(|cell| ids[self.encoded_row(operand.side, cell.row)] == ids[row])
            .map(|cell| cell.text.trim())
    }

    /// The rows that can be on each side of a pair. A pair's later row is on the right, so only that one must be new.
    pub fn joined_rows(&self) -> [Range<usize>; 2] {
        [0..self.rows[0], self.first_new.unwrap_or(0)..self.rows[1]]
    }

    /// For each value of an operand's domain, how many of the table's own rows have it.
    pub fn frequencies(&self, operand: Operand) -> Vec<u32> {
        let (ids, mut frequencies) = (self.ids(operand), vec![0; self.dictionary(operand).len()]);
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

    fn dictionary(&self, operand: Operand) -> &Dictionary {
        &self.dictionaries[self.bound.expression(operand).domain]
    }
}
