//! Evaluates terms over a table. Functions run once for each distinct value, not for each row.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::bind::{Recipe, Term};
use super::number::Evidence;
use super::{Reading, date, number, text};
use crate::error::{Error, Result, grouped, quoted};
use crate::intern::{Coded, intern};
use crate::rules::Source;
use crate::rules::ast::{DateOrder, DecimalMark, Function};
use crate::strings::Strings;
use crate::table::Table;

/// A term's value for each row: `values[ids[row]]`, empty where it is missing.
#[derive(Clone)]
pub struct Evaluated {
    pub ids: Arc<Vec<u32>>,
    pub values: Arc<Strings>,
    /// Whether no two ids have the same value.
    pub distinct: bool,
    typed_numbers: bool,
}

impl Evaluated {
    fn new(coded: Coded) -> Self {
        Self {
            ids: Arc::new(coded.ids),
            values: Arc::new(coded.values),
            distinct: true,
            typed_numbers: false,
        }
    }

    fn map(&self, function: impl Fn(&str, &mut String) + Sync) -> Self {
        let values = Strings::generate(self.values.len(), |id, out| {
            function(self.values.get(id), out);
            if out.trim_start().is_empty() {
                out.clear();
            }
        });
        let distinct = self.distinct && values == *self.values;
        Self { ids: self.ids.clone(), values: Arc::new(values), distinct, typed_numbers: false }
    }

    fn all(&self, test: impl Fn(&str) -> bool + Sync) -> bool {
        crate::parallel::ranges(self.values.len(), 1 << 13)
            .all(|mut ids| ids.all(|id| test(self.values.get(id))))
    }

    fn first_row(&self, id: usize) -> usize {
        self.ids.iter().position(|&other| other as usize == id).unwrap_or(0)
    }
}

pub struct Evaluator<'a> {
    tables: &'a [Table],
    recipes: &'a [Recipe],
    reading: &'a Reading,
    source: &'a Source,
    /// By table and column.
    cells: HashMap<(usize, usize), Evaluated>,
    notes: Mutex<Vec<String>>,
}

impl<'a> Evaluator<'a> {
    /// Encodes the columns that the recipes read, and frees the tables' own cells.
    pub fn new(
        tables: &'a mut [Table],
        recipes: &'a [Recipe],
        reading: &'a Reading,
        source: &'a Source,
    ) -> Result<Self> {
        let mut used = HashMap::new();
        for recipe in recipes {
            for column in cells_of(&recipe.term) {
                used.insert((recipe.table, column), tables[recipe.table].column(column)?);
            }
        }
        tables.iter_mut().for_each(|table| drop(table.take_columns()));
        let mut used: Vec<_> = used.into_iter().collect();
        let bytes = |column: &crate::table::Column| {
            column.chunks.iter().map(|chunk| chunk.bytes().len()).sum::<usize>()
        };
        used.sort_by_key(|(_, column)| std::cmp::Reverse(bytes(column)));
        let total = used.iter().map(|(_, column)| bytes(column)).sum::<usize>().max(1);
        let cells = used.into_iter().par_bridge().map(|(key, column)| {
            let shards = (rayon::current_num_threads() * bytes(&column) + total / 2) / total;
            let coded = intern(&column.chunks.iter().collect::<Vec<_>>(), shards);
            let typed_numbers = column.typed_numbers;
            drop(column);
            let mut cells = Evaluated::new(coded);
            let is_null = |cell: &str| reading.nulls.iter().any(|null| null == cell || null == cell.trim());
            if !cells.all(|cell| cell.is_empty() || !(cell.trim_start().is_empty() || is_null(cell))) {
                cells = cells.map(|cell, out| out.push_str(if is_null(cell) { "" } else { cell }));
            }
            (key, Evaluated { typed_numbers, ..cells })
        });
        Ok(Self { cells: cells.collect(), tables, recipes, reading, source, notes: Mutex::default() })
    }

    pub fn evaluate(&self, recipe: &Recipe, term: &Term) -> Result<Evaluated> {
        let (function, arguments) = match term {
            Term::Cell(column) => return Ok(self.cells[&(recipe.table, *column)].clone()),
            Term::Constant(text) => {
                let ids = vec![1; self.tables[recipe.table].rows()];
                let constant = Evaluated::new(Coded { ids, values: ["", text].into_iter().collect() });
                return Ok(constant.map(|text, out| out.push_str(text)));
            }
            Term::Normal(inner) => {
                let inner = self.evaluate(recipe, inner)?;
                return Ok(if inner.all(text::is_plainly_normal) { inner } else { inner.map(text::normal) });
            }
            Term::Call(function, arguments) => (*function, arguments),
        };
        let parts =
            arguments.iter().map(|argument| self.evaluate(recipe, argument)).collect::<Result<Vec<_>>>()?;
        let first = &parts[0];
        Ok(match function {
            Function::Exact | Function::Qgrams(_) => first.clone(),
            Function::Prefix(n) => first.map(|text, out| out.push_str(text::prefix(text, n))),
            Function::Suffix(n) => first.map(|text, out| out.push_str(text::suffix(text, n))),
            Function::Digits => first.map(|text, out| out.extend(text.chars().filter(char::is_ascii_digit))),
            Function::Ascii => first.map(text::ascii),
            Function::Soundex => first.map(text::soundex),
            Function::Concat => self.concat(recipe, &parts)?,
            Function::Number(mark) => self.numbers(recipe, first, mark)?,
            Function::Date(order) => self.dates(recipe, first, order)?,
        })
    }

    fn concat(&self, recipe: &Recipe, parts: &[Evaluated]) -> Result<Evaluated> {
        let texts = |row: usize| parts.iter().map(move |part| part.values.get(part.ids[row] as usize));
        let is_oversized = |&row: &usize| texts(row).map(str::len).sum::<usize>() > crate::limits::CELL_BYTES;
        if let Some(row) = (0..parts[0].ids.len()).into_par_iter().find_first(is_oversized) {
            let (place, most) = (self.tables[recipe.table].place(row), crate::limits::CELL_BYTES >> 20);
            return Err(self
                .source
                .error(&recipe.span, format!("at {place} this is over {most} MiB; join fewer cells")));
        }
        let joined = Strings::generate(parts[0].ids.len(), |row, out| {
            for text in texts(row).filter(|text| !text.is_empty()) {
                if !out.is_empty() {
                    out.push(' ');
                }
                out.push_str(text);
            }
        });
        Ok(Evaluated::new(intern(&[&joined], 1)))
    }

    fn numbers(&self, recipe: &Recipe, cells: &Evaluated, stated: Option<DecimalMark>) -> Result<Evaluated> {
        let stated =
            cells.typed_numbers.then_some(DecimalMark::Point).or(stated).or(self.reading.decimal_mark);
        let mark = stated.map_or_else(|| self.infer_mark(recipe, cells), Ok)?;
        let other = if mark == DecimalMark::Point { DecimalMark::Comma } else { DecimalMark::Point };
        let read = |cell: &str| {
            number::read(cell, mark).or_else(|| stated.is_none().then(|| number::read(cell, other))?)
        };
        Ok(self.parsed(recipe, cells, "a number", read))
    }

    fn infer_mark(&self, recipe: &Recipe, cells: &Evaluated) -> Result<DecimalMark> {
        let evidence = Evidence::of(cells.values.iter());
        let (None, Some(id)) = (evidence.mark(), evidence.ambiguous) else {
            return Ok(evidence.mark().unwrap_or(DecimalMark::Point));
        };
        let is_number = |other: &&Recipe| {
            other.table == recipe.table && matches!(other.term, Term::Call(Function::Number(_), _))
        };
        let columns = self.recipes.iter().filter(is_number).flat_map(|other| cells_of(&other.term));
        let beside =
            Evidence::of(columns.flat_map(|column| self.cells[&(recipe.table, column)].values.iter()));
        let (table, cell) = (&self.tables[recipe.table], cells.values.get(id));
        let place = table.place(cells.first_row(id));
        match beside.mark() {
            Some(mark) => Ok(mark),
            None if evidence.is_mixed() || table.has_semicolons() => Err(Error::input(format!(
                "{place}: in {}, the decimal mark of {} cannot be told; state it with --decimal-mark point or \
                 --decimal-mark comma, or in the rule, as in number(x, ',')",
                recipe.label,
                quoted(cell)
            ))),
            None => {
                if cell.contains(',') {
                    let shown = quoted(cell);
                    self.note(format!(
                        "{place}: the comma in {shown} is read as thousands (--decimal-mark overrides)"
                    ));
                }
                Ok(DecimalMark::Point)
            }
        }
    }

    fn dates(&self, recipe: &Recipe, cells: &Evaluated, stated: Option<DateOrder>) -> Result<Evaluated> {
        let place = |id: usize| self.tables[recipe.table].place(cells.first_row(id));
        let dates = match stated.or(self.reading.date_order) {
            Some(order) => self.parsed(recipe, cells, "a date", |cell| {
                date::read(cell, order).or_else(|| date::read_plain(cell))
            }),
            None => {
                let order = date::infer_order(cells.values.iter()).map_err(|id| {
                    Error::input(format!(
                        "{}: in {}, the order of day and month in {} cannot be told; state it with --date-order dmy \
                         or --date-order mdy, or in the rule, as in date(x, 'dmy')",
                        place(id),
                        recipe.label,
                        quoted(cells.values.get(id))
                    ))
                })?;
                self.parsed(recipe, cells, "a date", |cell| date::read_inferred(cell, order))
            }
        };
        let is_short =
            |&id: &usize| !dates.values.get(id).is_empty() && date::has_short_year(cells.values.get(id));
        if let Some(id) = (0..cells.values.len()).find(is_short) {
            let (cell, day) = (quoted(cells.values.get(id)), dates.values.get(id));
            self.note(format!("{}: two-digit years are read as 1969 to 2068, so {cell} is {day}", place(id)));
        }
        Ok(dates)
    }

    /// The cells as `read` spells them, with a warning about those that it cannot read.
    fn parsed(
        &self,
        recipe: &Recipe,
        cells: &Evaluated,
        kind: &str,
        read: impl Fn(&str) -> Option<String> + Sync,
    ) -> Evaluated {
        let parsed = cells.map(|cell, out| out.extend(read(cell)));
        let fails =
            |id: u32| parsed.values.get(id as usize).is_empty() && !cells.values.get(id as usize).is_empty();
        let mut failures = cells.ids.iter().enumerate().filter(|&(_, &id)| fails(id));
        if let Some((row, &id)) = failures.next() {
            self.note(format!(
                "{}: {} is not {kind}, so {} is missing there (cells like it: {})",
                self.tables[recipe.table].place(row),
                quoted(cells.values.get(id as usize)),
                recipe.label,
                grouped(failures.count() as u64 + 1),
            ));
        }
        parsed
    }

    pub fn into_notes(self) -> Vec<String> {
        self.notes.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn note(&self, note: String) {
        self.notes.lock().unwrap_or_else(std::sync::PoisonError::into_inner).push(note);
    }
}

fn cells_of(term: &Term) -> Vec<usize> {
    match term {
        Term::Cell(column) => vec![*column],
        Term::Constant(_) => Vec::new(),
        Term::Normal(inner) => cells_of(inner),
        Term::Call(_, arguments) => arguments.iter().flat_map(cells_of).collect(),
    }
}
