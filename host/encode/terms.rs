//! Evaluates terms over a table. Functions run once for each distinct value, not for each row.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::bind::{Recipe, Term};
use super::number::Evidence;
use super::texts::Texts;
use super::{Reading, date, number, text, vector};
use crate::error::{Error, Result, grouped, quoted};
use crate::intern::intern;
use crate::rules::Source;
use crate::rules::ast::{DateOrder, DecimalMark, Function};
use crate::strings::{Strings, is_blank};
use crate::table::Table;

/// A term's value for each row, empty where it is missing.
#[derive(Clone)]
pub struct Evaluated {
    /// Each row's index in `values`; `None` where each row has a value of its own, in order.
    pub ids: Option<Arc<Vec<u32>>>,
    pub values: Texts,
    /// Whether `values` is a dictionary: one piece, with no repeats, that begins with the empty string.
    pub distinct: bool,
    typed_numbers: bool,
}

impl Evaluated {
    /// Encodes cells now if that will save work on repeats. Otherwise they are encoded once, at the end.
    fn new(cells: Texts, shards: usize) -> Self {
        if cells.are_mostly_distinct() {
            return Self { ids: None, values: cells, distinct: false, typed_numbers: false };
        }
        let coded = intern(&cells.pieces().iter().map(|piece| &**piece).collect::<Vec<_>>(), shards, 0);
        Self {
            ids: Some(Arc::new(coded.ids)),
            values: Texts::new([Arc::new(coded.values)]),
            distinct: true,
            typed_numbers: false,
        }
    }

    fn map_unless(
        &self,
        is_done: impl Fn(&str) -> bool + Sync,
        function: impl Fn(&str, &mut String) + Sync,
    ) -> Self {
        match self.values.map(is_done, function) {
            Some(values) => Self { ids: self.ids.clone(), values, distinct: false, ..*self },
            None => self.clone(),
        }
    }

    fn map(&self, function: impl Fn(&str, &mut String) + Sync) -> Self {
        Self { typed_numbers: false, ..self.map_unless(str::is_empty, function) }
    }

    fn id(&self, row: usize) -> usize {
        self.ids.as_ref().map_or(row, |ids| ids[row] as usize)
    }

    fn first_row(&self, id: usize) -> usize {
        self.ids.as_ref().and_then(|ids| ids.iter().position(|&other| other as usize == id)).unwrap_or(id)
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
            let (texts, typed_numbers) = (Texts::new(column.chunks.iter().cloned()), column.typed_numbers);
            drop(column);
            let is_null = |cell: &str| reading.nulls.iter().any(|null| null == cell || null == cell.trim());
            let cells = Evaluated::new(texts, shards)
                .map_unless(|cell| cell.is_empty() || !(is_blank(cell) || is_null(cell)), |_, _| {});
            (key, Evaluated { typed_numbers, ..cells })
        });
        Ok(Self { cells: cells.collect(), tables, recipes, reading, source, notes: Mutex::default() })
    }

    pub fn evaluate(&self, recipe: &Recipe, term: &Term) -> Result<Evaluated> {
        let (function, arguments) = match term {
            Term::Cell(column) => return Ok(self.cells[&(recipe.table, *column)].clone()),
            Term::Constant(text) => {
                let ids = Some(Arc::new(vec![0; self.tables[recipe.table].rows()]));
                let values = Texts::new([Arc::new([text].into_iter().collect())]);
                return Ok(Evaluated { ids, values, distinct: false, typed_numbers: false }
                    .map(|text, out| out.push_str(text)));
            }
            Term::Normal(inner) => {
                return Ok(self.evaluate(recipe, inner)?.map_unless(text::is_plainly_normal, text::normal));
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
            Function::Digits => first.map(text::digits),
            Function::Ascii => first.map(text::ascii),
            Function::Soundex => first.map(text::soundex),
            Function::Bucket { gram, buckets } => {
                first.map(|text, out| *out = (text::min_hash(text, gram) % u64::from(buckets)).to_string())
            }
            Function::Vector => self.vectors(recipe, first)?,
            Function::Concat => self.concat(recipe, &parts)?,
            Function::Number(mark) => self.numbers(recipe, first, mark)?,
            Function::Date(order) => self.dates(recipe, first, order)?,
        })
    }

    fn concat(&self, recipe: &Recipe, parts: &[Evaluated]) -> Result<Evaluated> {
        let rows = self.tables[recipe.table].rows();
        let texts = |row: usize| parts.iter().map(move |part| part.values.get(part.id(row)));
        let is_oversized = |&row: &usize| texts(row).map(str::len).sum::<usize>() > crate::limits::CELL_BYTES;
        if let Some(row) = (0..rows).into_par_iter().find_first(is_oversized) {
            let (place, most) = (self.tables[recipe.table].place(row), crate::limits::CELL_BYTES >> 20);
            return Err(self
                .source
                .error(&recipe.span, format!("at {place} this is over {most} MiB; join fewer cells")));
        }
        let joined = Strings::generate(rows, |row, out| {
            for text in texts(row).filter(|text| !text.is_empty()) {
                if !out.is_empty() {
                    out.push(' ');
                }
                out.push_str(text);
            }
        });
        Ok(Evaluated::new(Texts::new([Arc::new(joined)]), 1))
    }

    fn vectors(&self, recipe: &Recipe, cells: &Evaluated) -> Result<Evaluated> {
        let vectors = self.parsed(recipe, cells, "a list of numbers with a direction", vector::read);
        let mut sizes = vectors
            .values
            .iter()
            .enumerate()
            .filter(|(_, text)| !text.is_empty())
            .map(|(id, text)| (id, vector::dimensions(text)));
        let usual = sizes.next().map_or(0, |(_, size)| size);
        if let Some((id, size)) = sizes.find(|&(_, size)| size != usual) {
            let (place, label) = (self.tables[recipe.table].place(cells.first_row(id)), &recipe.label);
            return Err(Error::input(format!(
                "{place}: {label} has {size} numbers here and {usual} elsewhere; use one model for all rows"
            )));
        }
        drop(sizes);
        Ok(vectors)
    }

    fn numbers(&self, recipe: &Recipe, cells: &Evaluated, stated: Option<DecimalMark>) -> Result<Evaluated> {
        let stated = stated.or(self.reading.decimal_mark).filter(|_| !cells.typed_numbers);
        let known = cells.typed_numbers.then_some(DecimalMark::Point).or(stated);
        let mark = known.map_or_else(|| self.infer_mark(recipe, cells), Ok)?;
        let other = if mark == DecimalMark::Point { DecimalMark::Comma } else { DecimalMark::Point };
        let read = |cell: &str| {
            number::read(cell, mark).or_else(|| stated.is_none().then(|| number::read(cell, other))?)
        };
        Ok(self.parsed(recipe, cells, "a number", read))
    }

    fn infer_mark(&self, recipe: &Recipe, cells: &Evaluated) -> Result<DecimalMark> {
        let evidence = Evidence::of(cells.values.iter());
        if let Some(id) = evidence.ambiguous.filter(|_| self.reading.is_partial) {
            return Err(needs_whole_column(recipe, cells.values.get(id), "number(x, '.')"));
        }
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
                if text::half_width(cell).contains(',') {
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
                if let Some(cell) =
                    cells.values.iter().find(|cell| self.reading.is_partial && date::is_open(cell))
                {
                    return Err(needs_whole_column(recipe, cell, "date(x, 'dmy')"));
                }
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
        let fails: Vec<bool> = parsed
            .values
            .iter()
            .zip(cells.values.iter())
            .map(|(read, cell)| read.is_empty() && !cell.is_empty())
            .collect();
        let mut failures = (0..self.tables[recipe.table].rows()).filter(|&row| fails[cells.id(row)]);
        if let Some(row) = failures.next() {
            self.note(format!(
                "{}: {} is not {kind}, so {} is missing there (cells like it: {})",
                self.tables[recipe.table].place(row),
                quoted(cells.values.get(cells.id(row))),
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

fn needs_whole_column(recipe: &Recipe, cell: &str, example: &str) -> Error {
    let (label, cell) = (&recipe.label, quoted(cell));
    Error::input(format!(
        "{label} would need the whole column to tell how {cell} is meant; state it, as in {example}"
    ))
}

fn cells_of(term: &Term) -> Vec<usize> {
    match term {
        Term::Cell(column) => vec![*column],
        Term::Constant(_) => Vec::new(),
        Term::Normal(inner) => cells_of(inner),
        Term::Call(_, arguments) => arguments.iter().flat_map(cells_of).collect(),
    }
}
