//! Works out how the tables write their cells. Each chunk gives a [`Profile`], profiles merge, and the merged profile
//! and what the user has stated give the [`Formats`]. One machine is the case of one chunk for each table.
//!
//! Invariant: a profile is taken for each file, after missing cells are removed, and depends on nothing but the cells
//! that it describes. The rules only decide which profiles are needed.
//!
//! It goes in steps, because `date(extract(t.note, '…'))` can only be profiled once its text is known.

mod clues;
mod columns;
mod dates;
mod fields;
mod numbers;
mod warnings;

use std::collections::BTreeMap;
use std::sync::Arc;

use columns::ColumnProfile;
use dates::DateProfile;
use fields::FieldProfile;
use numbers::NumberProfile;
use serde::{Deserialize, Serialize};
pub use warnings::{CommonCells, is_placeholder};

use crate::base::error::Result;
use crate::base::parallel;
use crate::bind::{Bound, Corpus, ExpressionId, Expressions, Kind};
use crate::derive::{Chunk, Formats, Reader};
use crate::table::{ScalarType, Table};
use crate::values::cell::Nulls;
use crate::values::function::{Body, Call};
use crate::values::{date, number};

/// Passes the options that say how cells are written to a macro. Each is a field of [`Stated`] and of the public `Options`,
/// a flag of the command, and a keyword in Python.
macro_rules! stated_fields {
    ($declare:ident) => {
        $declare! {
            /// A cell that stands for a missing value, such as NULL. There may be several.
            #[arg(long = "null", value_name = "TOKEN", allow_hyphen_values = true)]
            #[serde(rename = "null")]
            nulls: Vec<String>,
            /// The decimal mark that number() reads. By default it is inferred from each file's cells.
            #[arg(long)]
            decimal_mark: Option<crate::values::number::DecimalMark>,
            /// The order of day, month and year that date() reads. By default it is inferred from each file's cells.
            #[arg(long)]
            date_order: Option<crate::values::date::DateOrder>,
            /// Reads a two-digit year as the latest such year that is not in the future, as suits dates of birth.
            #[arg(long)]
            past_years: bool,
        }
    };
}
pub(crate) use stated_fields;

macro_rules! stated {
    ($($(#[$attribute:meta])* $name:ident: $kind:ty,)*) => {
        /// What the user has said about the cells of all the tables.
        #[derive(Clone, Debug, Default)]
        pub struct Stated { $(pub $name: $kind,)* }
    };
}
stated_fields!(stated);

/// What some rows show, by the expression whose format depends on it. A list has an entry for each file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Profile {
    columns: BTreeMap<ExpressionId, ColumnProfile>,
    fields: BTreeMap<ExpressionId, FieldProfile>,
    numbers: BTreeMap<ExpressionId, Vec<NumberProfile>>,
    dates: BTreeMap<ExpressionId, Vec<DateProfile>>,
}

/// A profile of some rows that can take in that of others, in any order.
trait Absorb: Default {
    fn absorb(&mut self, other: Self);
}

impl<T: Absorb> Absorb for Vec<T> {
    fn absorb(&mut self, other: Self) {
        self.resize_with(self.len().max(other.len()), T::default);
        self.iter_mut().zip(other).for_each(|(ours, theirs)| ours.absorb(theirs));
    }
}

impl<K: Ord, T: Absorb> Absorb for BTreeMap<K, T> {
    fn absorb(&mut self, other: Self) {
        other.into_iter().for_each(|(key, theirs)| self.entry(key).or_default().absorb(theirs));
    }
}

/// The profile of a whole column, given that of each file.
fn merged<T: Absorb + Clone>(files: &[T]) -> T {
    let mut whole = T::default();
    files.iter().cloned().for_each(|file| whole.absorb(file));
    whole
}

impl Profile {
    /// What a chunk shows, for those of `questions` that are about its table.
    pub fn of(chunk: &mut Chunk, table: usize, reader: Reader, questions: &[ExpressionId]) -> Result<Self> {
        let expressions = reader.expressions;
        let mut profile = Self::default();
        let mut open = Vec::new();
        for &id in questions.iter().filter(|&&id| expressions[id].table == table) {
            let subject = subject(expressions, id);
            let typed = chunk.typed_column(reader, subject);
            let kind = typed.as_ref().and_then(|column| Some(column.scalars()?.0));
            match (&expressions[id].kind, expressions[id].body(), typed, kind) {
                (Kind::Cell(_), _, Some(column), _) => {
                    drop(profile.columns.insert(id, ColumnProfile::of_typed(&column)))
                }
                // Typed integers show no decimal mark, and typed days no order.
                (_, Some(Body::Number), _, Some(ScalarType::Integer)) => {}
                (_, Some(body), _, Some(ScalarType::Day | ScalarType::Instant { .. }))
                    if body.reads_dates() => {}
                _ => open.push((id, subject)),
            }
        }
        chunk.derive(reader, &Vec::from_iter(open.iter().map(|&(_, subject)| subject)))?;
        let answers = parallel::map(open, |(id, subject)| {
            let cells = chunk.values(subject);
            let entries = chunk.entries(reader, subject);
            let mut answer = Self::default();
            match (&expressions[id].kind, expressions[id].body()) {
                (Kind::Cell(_), _) => {
                    answer.columns = [(id, ColumnProfile::of(cells, entries, &reader.formats.nulls))].into()
                }
                (Kind::Field(name), _) => {
                    answer.fields =
                        [(id, FieldProfile::of(chunk.values(expressions[id].inputs[0]), name, cells))].into()
                }
                (_, Some(Body::Number)) => answer.numbers = [(id, NumberProfile::of(cells, entries))].into(),
                (_, body) => {
                    answer.dates = [(id, DateProfile::of(cells, entries, body.unwrap_or(Body::Date)))].into()
                }
            }
            answer
        });
        answers.into_iter().for_each(|answer| profile.absorb(answer));
        Ok(profile)
    }

    /// Takes in the profile of other rows.
    fn absorb(&mut self, other: Self) {
        self.columns.absorb(other.columns);
        self.fields.absorb(other.fields);
        self.numbers.absorb(other.numbers);
        self.dates.absorb(other.dates);
    }
}

/// The expression whose values answer the question `id`.
fn subject(expressions: &Expressions, id: ExpressionId) -> ExpressionId {
    if expressions[id].body().is_some() { expressions[id].inputs[0] } else { id }
}

/// The formats that have been decided so far, and the rules as they read under those.
pub struct Inference {
    pub bound: Arc<Bound>,
    pub formats: Formats,
    stated: Stated,
    profile: Profile,
    notes: Vec<String>,
}

impl Inference {
    pub fn new(bound: Bound, stated: &Stated) -> Self {
        let formats = Formats { nulls: Nulls(stated.nulls.clone()), ..Formats::default() };
        Self {
            bound: Arc::new(bound),
            formats,
            stated: stated.clone(),
            profile: Profile::default(),
            notes: Vec::new(),
        }
    }

    /// Decides every format, given each whole table as a chunk.
    pub fn of_whole_tables(bound: Bound, stated: &Stated, chunks: &mut [Chunk]) -> Result<Self> {
        let mut inference = Self::new(bound, stated);
        while let questions @ [_, ..] = &inference.questions(|_| true)[..] {
            let of_chunk = |(table, chunk)| Profile::of(chunk, table, inference.reader(), questions);
            parallel::try_map(chunks.iter_mut().enumerate(), of_chunk)?
                .into_iter()
                .for_each(|one| inference.add(one));
            inference.decide(questions, &Vec::from_iter(chunks.iter().map(|chunk| &chunk.table)))?;
        }
        Ok(inference)
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader { expressions: &self.bound.expressions, formats: &self.formats }
    }

    /// The expressions to profile in the next step. The first step has just the cells. There may be none for now, if
    /// they wait for a corpus that `is_counted` does not accept yet.
    pub fn questions(&self, is_counted: impl Fn(Corpus) -> bool + Copy) -> Vec<ExpressionId> {
        let all = (0..self.bound.tables).flat_map(|table| self.bound.expressions_of(table));
        let (cells, others): (Vec<_>, Vec<_>) = all
            .filter(|&id| self.lacks_format(id))
            .partition(|&id| matches!(self.bound.expressions[id].kind, Kind::Cell(_)));
        let is_next = |&id: &ExpressionId| self.is_ready(self.bound.expressions[id].inputs[0], is_counted);
        if cells.is_empty() { others.into_iter().filter(is_next).collect() } else { cells }
    }

    /// Whether every format and count that an expression's values depend on is known.
    pub fn is_ready(&self, id: ExpressionId, is_counted: impl Fn(Corpus) -> bool) -> bool {
        let expressions = &self.bound.expressions;
        let lacks_counts =
            |part| expressions[part].is_frequency() && !is_counted(expressions.counted(part).corpus);
        !expressions
            .within([id], |_| true)
            .into_iter()
            .any(|part| self.lacks_format(part) || lacks_counts(part))
    }

    fn lacks_format(&self, id: ExpressionId) -> bool {
        match (&self.bound.expressions[id].kind, self.bound.expressions[id].body()) {
            (Kind::Cell(_) | Kind::Field(_), _) => !self.formats.is_nested.contains_key(&id),
            (_, Some(Body::Number)) => !self.formats.numbers.contains_key(&id),
            (_, Some(body)) if body.reads_dates() => !self.formats.dates.contains_key(&id),
            _ => false,
        }
    }

    /// Takes in one chunk's answers to the questions of this step.
    pub fn add(&mut self, profile: Profile) {
        self.profile.absorb(profile);
    }

    /// Decides the formats of a step's `questions`, once every chunk has answered. The cells of `tables` are not read.
    pub fn decide(&mut self, questions: &[ExpressionId], tables: &[&Table]) -> Result<()> {
        let Self { bound, formats, stated, profile, notes } = self;
        let expressions = &*bound.expressions;
        for &id in questions {
            let table = tables[expressions[id].table];
            let files = table.source_files();
            let label = expressions.label(id);
            // A table with no rows has not answered, and its profiles stay blank.
            match &expressions[id].kind {
                Kind::Field(name) => {
                    let field = profile.fields.entry(id).or_default();
                    field.check(name, table.name()).map_err(|message| expressions.error(id, message))?;
                    formats.is_nested.insert(id, field.is_nested);
                }
                Kind::Call(call) if matches!(call.body(), Body::Number) => {
                    profile.numbers.entry(id).or_default().resize_with(files.len(), Default::default);
                    let mark = chosen(call, number::MARK_NAMES, number::MARKS).or(stated.decimal_mark);
                    let is_beside =
                        |(other, _): &(&ExpressionId, _)| expressions[**other].table == expressions[id].table;
                    let beside =
                        Vec::from_iter(profile.numbers.iter().filter(is_beside).map(|(_, files)| &files[..]));
                    formats.numbers.insert(
                        id,
                        numbers::decide(&profile.numbers[&id], &beside, &files, mark, label, notes)?,
                    );
                }
                Kind::Call(call) => {
                    let by_file = profile.dates.entry(id).or_default();
                    by_file.resize_with(files.len(), Default::default);
                    let order = chosen(call, date::ORDER_NAMES, date::ORDERS).or(stated.date_order);
                    let is_past = stated.past_years || call.has(date::PAST);
                    let last_short_year = if is_past { date::this_year() } else { date::LAST_SHORT_YEAR };
                    formats
                        .dates
                        .insert(id, dates::decide(by_file, &files, order, last_short_year, label, notes)?);
                }
                _ => drop(formats.is_nested.insert(id, profile.columns.entry(id).or_default().is_nested)),
            }
        }
        if questions.first().is_some_and(|&id| matches!(expressions[id].kind, Kind::Cell(_))) {
            let are_whole = |cells: &[ExpressionId]| {
                columns::are_whole_floats(cells, &profile.columns, expressions, tables, notes)
            };
            if let Some(changed) = bound.with_whole_floats(are_whole) {
                *bound = Arc::new(changed);
            }
        }
        Ok(())
    }
}

/// The value that one of a call's settings names, if any does.
fn chosen<T, const N: usize>(call: &Call, names: [&str; N], values: [T; N]) -> Option<T> {
    names.into_iter().zip(values).find(|&(name, _)| call.has(name)).map(|(_, value)| value)
}
