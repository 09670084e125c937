//! Reads whole columns as numbers, dates, instants, places or vectors: infers how they are written, and warns of the
//! cells that cannot be read.

use super::bind::{ColumnExpression, Expression};
use super::cells::TextCells;
use super::census::Finding;
use super::evaluate::Evaluator;
use super::evidence::{Example, MarkEvidence, OrderEvidence};
use super::number::Marks;
use super::vector::VectorCells;
use super::{date, number, text, time};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::strings::Strings;
use crate::rules::ast::{DateOrder, DecimalMark, Function};
use crate::table::Lists;

const A_VECTOR: &str = "a list of numbers with a direction";

/// The cells with ASCII in place of full-width digits and signs, as the readers of numbers and dates need
/// them. Each value keeps its index, so messages can quote the original.
pub fn narrowed(cells: &TextCells) -> TextCells {
    cells.map_unless(str::is_ascii, |cell, out| out.push_str(&text::half_width(cell)))
}

/// The cells that `timestamp` reads its days and times from.
pub fn with_colons(cells: &TextCells) -> TextCells {
    narrowed(cells).map(time::with_colons)
}

impl Evaluator<'_> {
    pub(super) fn numbers(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        stated: Option<DecimalMark>,
    ) -> Result<TextCells> {
        let narrow = narrowed(cells);
        let stated = stated.or(self.reading.decimal_mark).filter(|_| !cells.typed_numbers);
        let known = cells.typed_numbers.then_some(DecimalMark::Point).or(stated);
        let mark = known.map_or_else(|| self.infer_mark(operand, cells, &narrow), Ok)?;
        let other = if mark == DecimalMark::Point { DecimalMark::Comma } else { DecimalMark::Point };
        let read = |cell: &str| {
            number::read(cell, mark).or_else(|| stated.is_none().then(|| number::read(cell, other))?)
        };
        let numbers = narrow.map(|cell, out| out.extend(read(cell)));
        self.note_unread(operand, cells, "a number", numbers.values.iter().map(str::is_empty));
        Ok(numbers)
    }

    fn example(&self, operand: &ColumnExpression, cells: &TextCells, index: usize) -> Example {
        let place = self.tables[operand.table].place(cells.rows.first_row(index));
        Example { place, cell: cells.values.get(index).to_owned() }
    }

    pub(super) fn mark_evidence(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        narrow: &TextCells,
    ) -> MarkEvidence {
        let (own, ambiguous) = Marks::of(narrow.values.iter());
        let ambiguous = ambiguous.map(|index| self.example(operand, cells, index));
        // Other rows may yet leave the mark open.
        if self.reading.partial.is_none() && (own.mark().is_some() || ambiguous.is_none()) {
            return MarkEvidence { own, ambiguous, others: own };
        }
        let is_number = |other: &&ColumnExpression| {
            other.table == operand.table
                && matches!(other.expression, Expression::Call(Function::Number(_), _))
        };
        // A column that has no text here holds integers, which show no mark.
        let columns =
            self.bound.expressions.iter().filter(is_number).flat_map(|other| other.expression.columns());
        let others: Vec<_> =
            columns.filter_map(|column| self.texts.get(&(operand.table, column))).map(narrowed).collect();
        MarkEvidence {
            own,
            ambiguous,
            others: Marks::of(others.iter().flat_map(|other| other.values.iter())).0,
        }
    }

    /// Where a column's own cells leave the mark open, the table's other numbers may settle it.
    fn infer_mark(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        narrow: &TextCells,
    ) -> Result<DecimalMark> {
        let MarkEvidence { own, ambiguous, others } = self
            .known(operand, |known| &known.marks)
            .unwrap_or_else(|| self.mark_evidence(operand, cells, narrow));
        let (None, Some(Example { place, cell })) = (own.mark(), ambiguous) else {
            return Ok(own.mark().unwrap_or(DecimalMark::Point));
        };
        let (has_comma, cell) = (text::half_width(&cell).contains(','), quoted(&cell));
        match others.mark() {
            Some(mark) => Ok(mark),
            None if own.is_mixed() || self.tables[operand.table].has_semicolons() => {
                Err(Error::input(format!(
                    "{place}: in {}, the decimal mark of {cell} cannot be told; state it with --decimal-mark point or \
                 --decimal-mark comma, or in the rule, as in number(x, ',')",
                    operand.label,
                )))
            }
            None => {
                if has_comma {
                    self.note(format!(
                        "{place}: the comma in {cell} is read as thousands (--decimal-mark overrides)"
                    ));
                }
                Ok(DecimalMark::Point)
            }
        }
    }

    pub(super) fn dates(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        stated: Option<DateOrder>,
        kind: &str,
    ) -> Result<TextCells> {
        let narrow = narrowed(cells);
        let dates = match stated.or(self.reading.date_order) {
            Some(order) => {
                narrow.map(|cell, out| out.extend(date::read(cell, order).or_else(|| date::read_plain(cell))))
            }
            None => {
                let order = self.infer_order(operand, cells, &narrow)?;
                narrow.map(|cell, out| out.extend(date::read_inferred(cell, order)))
            }
        };
        self.note_unread(operand, cells, kind, dates.values.iter().map(str::is_empty));
        let is_short = |(day, cell): (&str, &str)| !day.is_empty() && date::has_short_year(cell);
        if let Some(index) = dates.values.iter().zip(narrow.values.iter()).position(is_short) {
            let (Example { place, cell }, day) =
                (self.example(operand, cells, index), dates.values.get(index));
            let text =
                format!("{place}: two-digit years are read as 1969 to 2068, so {} is {day}", quoted(&cell));
            self.note_cells(operand, "years", Finding { text, cells: None });
        }
        Ok(dates)
    }

    pub(super) fn timestamps(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        stated: Option<DateOrder>,
    ) -> Result<TextCells> {
        let spelt = with_colons(cells);
        let days = self.dates(operand, &spelt, stated, "a date and time")?;
        let instants = spelt.map_indexed(|index, out| {
            out.extend(time::read(spelt.values.get(index), days.values.get(index)))
        });
        let is_unread = instants
            .values
            .iter()
            .zip(days.values.iter())
            .map(|(instant, day)| instant.is_empty() && !day.is_empty());
        self.note_unread(operand, cells, "a time in UTC or with an offset such as +01:00", is_unread);
        Ok(instants)
    }

    /// Each place as its two canonical numbers, with a comma and a space between.
    pub(super) fn points(
        &self,
        operand: &ColumnExpression,
        latitudes: &TextCells,
        longitudes: &TextCells,
    ) -> TextCells {
        let rows = self.tables[operand.table].rows();
        let is_within = |degrees: &str, most: u32| {
            let (whole, fraction) = degrees
                .trim_start_matches('-')
                .split_once('.')
                .unwrap_or((degrees.trim_start_matches('-'), ""));
            whole.parse::<u32>().is_ok_and(|whole| whole < most || (whole == most && fraction.is_empty()))
        };
        let places = Strings::generate(rows, |row, out| {
            let (latitude, longitude) = (latitudes.get(row), longitudes.get(row));
            if is_within(latitude, 90) && is_within(longitude, 180) {
                out.extend([latitude, ", ", longitude]);
            }
        });
        let mut beyond = (0..rows).filter(|&row| {
            places.get(row).is_empty() && !latitudes.get(row).is_empty() && !longitudes.get(row).is_empty()
        });
        if let Some(row) = beyond.next() {
            let (kind, cells) = (
                "a latitude within ±90 and a longitude within ±180",
                format!("{}, {}", latitudes.get(row), longitudes.get(row)),
            );
            self.warn_unread(operand, kind, (row, &cells), beyond.count() + 1);
        }
        TextCells::by_row(ChunkedStrings::new([places.into()]))
    }

    pub(super) fn order_evidence(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        narrow: &TextCells,
    ) -> OrderEvidence {
        OrderEvidence::of(narrow.values.iter(), |index| self.example(operand, cells, index))
    }

    fn infer_order(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        narrow: &TextCells,
    ) -> Result<DateOrder> {
        let evidence = self
            .known(operand, |known| &known.orders)
            .unwrap_or_else(|| self.order_evidence(operand, cells, narrow));
        evidence.order().map_err(|Example { place, cell }| {
            Error::input(format!(
                "{place}: in {}, the order of day and month in {} cannot be told; state it with --date-order dmy \
                 or --date-order mdy, or in the rule, as in date(x, 'dmy')",
                operand.label,
                quoted(cell)
            ))
        })
    }

    pub(super) fn vectors(&self, operand: &ColumnExpression, cells: &TextCells) -> Result<VectorCells> {
        let vectors = VectorCells::of_texts(cells);
        self.note_unread(operand, cells, A_VECTOR, vectors.iter().map(<[u32]>::is_empty));
        self.of_one_length(operand, vectors)
    }

    pub(super) fn typed_vectors(&self, operand: &ColumnExpression, lists: &[&Lists]) -> Result<VectorCells> {
        let vectors = VectorCells::of_lists(lists);
        let cells = lists.iter().flat_map(|&lists| (0..lists.spans.len()).map(move |row| (lists, row)));
        let is_unread = |(_, ((lists, row), vector)): &(usize, ((&Lists, usize), &[u32]))| {
            vector.is_empty() && lists.spans[*row].as_ref().is_some_and(|span| !span.is_empty())
        };
        let mut unread = cells.zip(vectors.iter()).enumerate().filter(is_unread);
        if let Some((row, ((lists, at), _))) = unread.next() {
            let mut cell = String::new();
            lists.spell(at, &mut cell);
            self.warn_unread(operand, A_VECTOR, (row, &cell), unread.count() + 1);
        } else {
            drop(unread);
        }
        self.of_one_length(operand, vectors)
    }

    fn of_one_length(&self, operand: &ColumnExpression, vectors: VectorCells) -> Result<VectorCells> {
        let usual = vectors.dimensions();
        let odd = vectors.iter().map(<[u32]>::len).enumerate().find(|&(_, size)| size != 0 && size != usual);
        let Some((index, size)) = odd else { return Ok(vectors) };
        let (place, label) =
            (self.tables[operand.table].place(vectors.rows.first_row(index)), &operand.label);
        Err(Error::input(format!(
            "{place}: {label} has {size} numbers here and {usual} elsewhere; use one model for all rows"
        )))
    }

    /// Warns of the cells that hold something which is not `kind`. `is_missing` goes by value.
    fn note_unread(
        &self,
        operand: &ColumnExpression,
        cells: &TextCells,
        kind: &str,
        is_missing: impl Iterator<Item = bool>,
    ) {
        let fails: Vec<bool> = is_missing
            .zip(cells.values.iter())
            .map(|(is_missing, cell)| is_missing && !cell.is_empty())
            .collect();
        let mut unread = (0..self.tables[operand.table].rows()).filter(|&row| fails[cells.rows.of(row)]);
        if let Some(row) = unread.next() {
            self.warn_unread(operand, kind, (row, cells.get(row)), unread.count() + 1);
        }
    }

    fn warn_unread(&self, operand: &ColumnExpression, kind: &str, (row, cell): (usize, &str), count: usize) {
        let place = self.tables[operand.table].place(row);
        let text = format!("{place}: {} is not {kind}, so {} is missing there", quoted(cell), operand.label);
        self.note_cells(operand, kind, Finding { text, cells: Some(count as u64) });
    }
}
