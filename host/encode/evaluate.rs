//! Evaluates expressions over the tables. Typed columns stay typed wherever the rules allow, and
//! functions of text run once for each distinct value.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use hyperblocker_kernels::measure::Input;

use super::bind::{Bound, ColumnExpression, ColumnKey, Expression};
use super::cells::{Cells, TextCells};
use super::census::Finding;
use super::evidence::Evidence;
use super::{Reading, items, placeholders, text};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::parallel;
use crate::base::strings::{Strings, is_blank};
use crate::rules::Source;
use crate::rules::ast::Function;
use crate::table::{Column, NULL, SECONDS_PER_DAY, ScalarType, Table};

pub struct Evaluator<'a> {
    pub(super) tables: &'a [Table],
    pub(super) bound: &'a Bound,
    pub(super) reading: &'a Reading,
    pub(super) source: &'a Source,
    /// For each expression, the typed column that it reads without text, if it can.
    pub(super) typed: Vec<Option<Typed>>,
    /// The columns that are read as text.
    pub(super) texts: HashMap<ColumnKey, TextCells>,
    /// For each null token, whether a cell has it.
    pub(super) found_nulls: Vec<bool>,
    notes: Mutex<Vec<String>>,
}

pub(super) enum Typed {
    /// The type of the expression's values, which are the column's own or the days of its instants.
    Scalars(ScalarType, Arc<Column>),
    Vectors(Arc<Column>),
}

impl<'a> Evaluator<'a> {
    /// Takes the columns that the expressions read, and frees the tables' other cells.
    pub fn new(
        tables: &'a mut [Table],
        bound: &'a Bound,
        reading: &'a Reading,
        source: &'a Source,
    ) -> Result<Self> {
        let (typed, mut used) = (typed_expressions(tables, bound, reading), HashMap::new());
        for (operand, _) in bound.expressions.iter().zip(&typed).filter(|(_, typed)| typed.is_none()) {
            for column in operand.expression.columns() {
                used.insert((operand.table, column), tables[operand.table].column(column)?);
            }
        }
        tables.iter_mut().for_each(|table| drop(table.take_columns()));
        // The largest columns start first, and each gets a share of the threads by its size.
        let mut used: Vec<_> = used.into_iter().collect();
        used.sort_by_key(|(_, column)| std::cmp::Reverse(column.bytes()));
        let total = used.iter().map(|(_, column)| column.bytes()).sum::<usize>().max(1);
        let texts = parallel::try_map(used, |(key, column)| {
            let shards = (rayon::current_num_threads() * column.bytes() + total / 2) / total;
            let cells = TextCells::of_column(column, shards).map_err(|overflow| {
                Error::input(format!("{}: {}", tables[key.0].name(), overflow.message("cells in a column")))
            })?;

            let is_kept = |cell: &str| cell.is_empty() || !(is_blank(cell) || reading.is_null(cell));
            Ok::<_, Error>((
                (key, cells.map_unless(is_kept, |_, _| {})),
                placeholders::tokens_in(&cells, reading),
            ))
        });
        let (texts, found): (_, Vec<_>) = texts?.into_iter().unzip();
        let found = match &reading.partial {
            Some(partial) => {
                partial.census.columns.iter().flatten().map(|(_, facts)| facts.nulls.clone()).collect()
            }
            None => found,
        };
        let found_nulls = (0..reading.nulls.len())
            .map(|null| found.iter().any(|found| found.get(null) == Some(&true)))
            .collect();
        Ok(Self { tables, bound, reading, source, typed, texts, found_nulls, notes: Mutex::default() })
    }

    /// The cells of each expression.
    pub fn evaluate_all(self, notes: &mut Vec<String>) -> Result<Vec<Cells>> {
        let operands = self.bound.expressions.iter().zip(&self.typed);
        let all: Vec<_> = parallel::map(operands, |(operand, typed)| self.cells(operand, typed.as_ref()));
        let mut found = self.notes.into_inner().unwrap_or_else(PoisonError::into_inner);
        found.sort();
        found.dedup();
        notes.extend(found);
        all.into_iter().collect()
    }

    pub(super) fn note(&self, note: String) {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner).push(note);
    }

    /// A note about some cells. Other machines may have more of them, and `topic` tells which notes are the same one.
    pub(super) fn note_cells(&self, call: &ColumnExpression, topic: &str, finding: Finding) {
        let Some(partial) = &self.reading.partial else { return self.note(finding.into_note()) };
        let topic = format!("{} {} {topic}", call.label, partial.fingerprint(call));
        parallel::lock(&partial.findings).0.insert(topic, finding);
    }

    /// The census's evidence on an expression, if the tables are only some of the rows.
    pub(super) fn known<T: Clone>(
        &self,
        call: &ColumnExpression,
        kind: fn(&Evidence) -> &BTreeMap<u64, T>,
    ) -> Option<T> {
        let partial = self.reading.partial.as_ref()?;
        kind(&partial.census.evidence).get(&partial.fingerprint(call)).cloned()
    }

    pub(super) fn is_null(&self, text: &str) -> bool {
        self.reading.is_null(text)
    }

    /// Warns of a whole list or struct whose words a measure compares.
    fn note_nested(&self, operand: &ColumnExpression) {
        let is_ours = |column: u32| std::ptr::eq(&self.bound.expressions[column as usize], operand);
        for (predicate, written) in self.bound.predicates.iter().zip(&self.bound.written) {
            let takes_words = written.gram() == 0
                && written.test.measure().is_some_and(|measure| {
                    matches!(measure.input, Input::Set | Input::Bag | Input::Weighted)
                });
            if takes_words && (is_ours(predicate.x.column) || is_ours(predicate.y.column)) {
                let (place, label) = (
                    self.source.place(&written.span),
                    operand.label.replacen("s.", "t.", usize::from(operand.label.starts_with("s."))),
                );
                self.note(format!("{place}: {label} holds lists or structs, and is cut into words here; write items({label}) for whole items, or {label}.NAME for a field"));
            }
        }
    }

    /// A cell or a field, with each list or struct as JSON.
    pub(super) fn stored(&self, operand: &ColumnExpression, expression: &Expression) -> Result<TextCells> {
        match expression {
            Expression::Cell(column) => Ok(self.texts[&(operand.table, *column)].clone()),
            Expression::Field(inner, name) => {
                self.field(&operand.with(expression), &self.stored(operand, inner)?, name)
            }
            _ => self.text(operand, expression),
        }
    }

    fn cells(&self, operand: &ColumnExpression, typed: Option<&Typed>) -> Result<Cells> {
        Ok(match (typed, &operand.expression) {
            (Some(Typed::Scalars(kind, column)), _) => Cells::Scalars(*kind, scalars(column)),
            (Some(Typed::Vectors(column)), _) => {
                Cells::Vectors(self.typed_vectors(operand, &column.vectors().unwrap_or_default())?)
            }
            (None, Expression::Call(Function::Vector, arguments)) => {
                Cells::Vectors(self.vectors(operand, &self.text(operand, &arguments[0])?)?)
            }
            (None, expression) => Cells::Texts(self.text(operand, expression)?),
        })
    }

    /// Evaluates a part of an operand as text.
    pub(super) fn text(&self, operand: &ColumnExpression, expression: &Expression) -> Result<TextCells> {
        let (function, arguments) = match expression {
            Expression::Cell(_) | Expression::Field(..) => {
                let cells = self.stored(operand, expression)?;
                if cells.is_nested
                    && matches!(&operand.expression, Expression::Normal(whole) if **whole == *expression)
                {
                    self.note_nested(operand);
                }
                return Ok(cells.flattened());
            }
            Expression::Call(Function::Items, arguments) => {
                return Ok(self.items(
                    &self.stored(operand, &arguments[0])?,
                    arguments.get(1).and_then(Expression::constant),
                ));
            }
            Expression::Constant(text) => {
                return Ok(TextCells::constant(text, self.tables[operand.table].rows()));
            }
            Expression::Normal(inner) => {
                return Ok(self.text(operand, inner)?.normalised());
            }
            Expression::Call(function, arguments) => (*function, arguments),
        };
        if let Some(partial) = self.reading.partial.as_ref().filter(|_| function == Function::Frequency) {
            let counts = partial.counts(operand.table, partial.frequencies(&operand.with(expression)));
            let spell =
                |row, out: &mut String| out.extend(counts.numbers(row).map(|count| count.to_string()));
            return Ok(TextCells::by_row(ChunkedStrings::new([
                Strings::generate(counts.len(), spell).into()
            ])));
        }
        let operands = &arguments
            [..if matches!(function, Function::Concat | Function::Point) { arguments.len() } else { 1 }];
        let parts = parallel::try_map(operands, |argument| self.text(operand, argument))?;
        let (first, call) = (&parts[0], &operand.with(expression));
        Ok(match function {
            Function::Qgrams(size) => first.map(|set, out| items::grams(set, size, out)),
            Function::Words => {
                first.map(|text, out| out.push_str(&Vec::from_iter(text::words(text)).join("\n")))
            }
            Function::Frequency => first
                .frequencies()
                .map_err(|overflow| self.source.error(&operand.span, overflow.message("values of this")))?,
            Function::Point => self.points(operand, first, &parts[1]),
            Function::Timestamp(order) => self.timestamps(call, first, order)?,
            Function::Vector => self.vectors(operand, first)?.into_texts(),
            Function::Concat => self.concat(operand, &parts)?,
            Function::Number(mark) => self.numbers(call, first, mark)?,
            Function::Date(order) => self.dates(call, first, order, "a date")?,
            _ => self.apply(operand, function, arguments, first)?,
        })
    }

    fn concat(&self, operand: &ColumnExpression, parts: &[TextCells]) -> Result<TextCells> {
        let table = &self.tables[operand.table];
        let texts = |row: usize| parts.iter().map(move |part| part.get(row));
        let is_oversized = |row: usize| texts(row).map(str::len).sum::<usize>() > limits::CELL_BYTES;
        if let Some(row) = parallel::position(table.rows(), is_oversized) {
            let (place, most) = (table.place(row), limits::CELL_BYTES >> 20);
            return Err(self
                .source
                .error(&operand.span, format!("at {place} this is over {most} MiB; join fewer cells")));
        }
        let joined = Strings::generate(table.rows(), |row, out| {
            for text in texts(row).filter(|text| !text.is_empty()) {
                if !out.is_empty() {
                    out.push(' ');
                }
                out.push_str(text);
            }
        });
        TextCells::new(ChunkedStrings::new([Arc::new(joined)]), 1)
            .map_err(|overflow| self.source.error(&operand.span, overflow.message("values of this")))
    }
}

/// Which expressions need no text. Scalars only stay typed if all those of their domain have one
/// type, since their ids must be comparable.
fn typed_expressions(tables: &[Table], bound: &Bound, reading: &Reading) -> Vec<Option<Typed>> {
    // A null token is matched against text, so one that could spell a typed cell needs that text.
    let could_be_typed =
        |null: &String| null.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit() || c == '[');
    let is_allowed = !reading.nulls.iter().any(could_be_typed);
    let mut typed: Vec<_> = bound
        .expressions
        .iter()
        .map(|operand| typed(&tables[operand.table], &operand.expression).filter(|_| is_allowed))
        .collect();
    let kind =
        |typed: &Option<Typed>| if let Some(Typed::Scalars(kind, _)) = typed { Some(*kind) } else { None };
    let mut kinds = vec![Vec::new(); bound.domains];
    bound.expressions.iter().zip(&typed).for_each(|(operand, typed)| kinds[operand.domain].push(kind(typed)));
    for (operand, typed) in bound.expressions.iter().zip(&mut typed) {
        if kinds[operand.domain].iter().any(|&other| other != kind(typed)) {
            *typed = None;
        }
    }
    typed
}

/// The text of an integer or a day is already in normal form, and is what `number` or `date` makes of it.
fn typed(table: &Table, expression: &Expression) -> Option<Typed> {
    let (function, inner) = match expression {
        Expression::Call(function, arguments) => (Some(*function), &arguments[0]),
        Expression::Normal(inner) => (None, &**inner),
        cell => (None, cell),
    };
    let &Expression::Cell(column) = inner else { return None };
    let column = table.column(column).ok()?;
    if function == Some(Function::Vector) {
        return column.vectors().is_some().then_some(Typed::Vectors(column));
    }
    let kind = match (column.scalars()?.0, function) {
        (ScalarType::Integer, None | Some(Function::Number(_))) => ScalarType::Integer,
        (ScalarType::Day, None) | (ScalarType::Day | ScalarType::Instant { .. }, Some(Function::Date(_))) => {
            ScalarType::Day
        }
        _ => return None,
    };
    Some(Typed::Scalars(kind, column))
}

/// A column's integers or days; for instants, their days.
fn scalars(column: &Column) -> Vec<Arc<Vec<i64>>> {
    let Some((kind, chunks)) = column.scalars() else { return Vec::new() };
    let ScalarType::Instant { ticks_per_second, .. } = kind else { return chunks };
    let day = |&ticks: &i64| {
        if ticks == NULL { NULL } else { ticks.div_euclid(ticks_per_second * SECONDS_PER_DAY) }
    };
    parallel::map(chunks, |chunk| Arc::new(chunk.iter().map(day).collect()))
}
