//! Reads texts as numbers, dates, instants and places, in the formats of their files. A cell that cannot be read is
//! missing, and earns a warning.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::{Chunk, Reader, TextCells};
use crate::base::message::quoted;
use crate::base::option::PAST_YEARS;
use crate::bind::ExpressionId;
use crate::values::function::{Body, Call};
use crate::values::number::NumberFormat;
use crate::values::{date, text, time};

impl Chunk {
    pub(super) fn numbers(&self, reader: Reader, id: ExpressionId, cells: &TextCells) -> TextCells {
        let files = self.entries(reader, id).source_files().into_iter().map(|file| file.rows);
        let stated = files.zip(reader.formats.numbers[&id].iter().copied());
        let typed = cells.typed_rows.iter().map(|rows| (rows.clone(), NumberFormat::TYPED));
        let (cells, format_of) = cells.split_by_format(stated.chain(typed).collect());
        let numbers = cells.map_indexed(|index, cell, out| {
            out.extend(format_of(index).read(&text::with_ascii_digits(cell)))
        });
        self.note_unread(reader, id, &cells, "a number", numbers.values.iter().map(str::is_empty));
        numbers
    }

    /// Days, instants or parts of dates, as `call` asks.
    pub(super) fn times(
        &self,
        reader: Reader,
        id: ExpressionId,
        call: &Call,
        cells: &TextCells,
    ) -> TextCells {
        let has_time = matches!(call.body(), Body::Timestamp);
        let reads_serials = call.has(date::EXCEL);
        let entries = self.entries(reader, id);
        let files = entries.source_files().into_iter().map(|file| file.rows);
        let (cells, format_of) =
            cells.split_by_format(files.zip(reader.formats.dates[&id].iter().copied()).collect());
        let first_short_year = AtomicUsize::new(usize::MAX);
        // A partial date that lacks the wanted part is missing, but it has been read.
        let is_partial = Vec::from_iter((0..cells.values.len()).map(|_| AtomicBool::new(false)));
        let times = cells.map_indexed(|index, cell, out| {
            let format = format_of(index);
            let mut cell = time::prepared(cell, has_time);
            if let Body::DatePart(part) = call.body()
                && let Some((year, month)) = date::Parts::of(&cell).and_then(|parts| parts.partial())
            {
                is_partial[index].store(true, Relaxed);
                return out.extend(part.of(year, month, None).map(|number| number.to_string()));
            }
            if let Some(moment) = reads_serials.then(|| date::of_serial(&cell)).flatten() {
                cell = moment.into();
            }
            let Some(parts) = date::Parts::until(&cell, format.last_short_year) else { return };
            let Some(day) = parts.read(format) else { return };
            match call.body() {
                Body::Timestamp => out.extend(time::read(&cell, day)),
                Body::DatePart(part) => out.extend(
                    part.of(day.year(), Some(day.month()), Some(day.day())).map(|number| number.to_string()),
                ),
                // Writing to a `String` cannot fail.
                _ => _ = write!(out, "{day}"),
            }
            let is_guessed = parts.has_short_year() && format.last_short_year == date::LAST_SHORT_YEAR;
            if is_guessed && !out.is_empty() && index < first_short_year.load(Relaxed) {
                first_short_year.fetch_min(index, Relaxed);
            }
        });
        let kind =
            if has_time { "a date with a time in UTC or with an offset such as +01:00" } else { "a date" };
        let is_unread =
            |(time, is_partial): (&str, &AtomicBool)| time.is_empty() && !is_partial.load(Relaxed);
        self.note_unread(reader, id, &cells, kind, times.values.iter().zip(&is_partial).map(is_unread));
        if let index @ ..usize::MAX = first_short_year.into_inner()
            && !matches!(call.body(), Body::DatePart(date::Part::Month | date::Part::Day))
        {
            let place = entries.place(cells.rows.first_row(index));
            let cell = quoted(cells.values.get(index));
            let time = times.values.get(index);
            let text = format!(
                "{place}: two-digit years are read as 1969 to 2068, so {cell} is {time}; if none is in the future, pass \
                 {PAST_YEARS}, or write {}(x, 'past')",
                call.function.name()
            );
            self.find(id, "years", text, 0);
        }
        times
    }

    /// Each place as its two canonical numbers, with a comma and a space between.
    pub(super) fn points(
        &self,
        reader: Reader,
        id: ExpressionId,
        north: &TextCells,
        east: &TextCells,
    ) -> TextCells {
        let is_within = |degrees: &str, most: u32| {
            let size = degrees.trim_start_matches('-');
            let (whole, fraction) = size.split_once('.').unwrap_or((size, ""));
            whole.parse::<u32>().is_ok_and(|whole| whole < most || (whole == most && fraction.is_empty()))
        };
        let places = TextCells::of_rows(north.len(), |row, out| {
            if is_within(north.get(row), 90) && is_within(east.get(row), 180) {
                out.extend([north.get(row), ", ", east.get(row)]);
            }
        });
        let is_beyond = |&row: &usize| {
            places.get(row).is_empty() && !north.get(row).is_empty() && !east.get(row).is_empty()
        };
        let kind = "a latitude within ±90 and a longitude within ±180";
        let cell = |row| format!("{}, {}", north.get(row), east.get(row));
        self.warn_unread(reader, id, kind, (0..north.len()).filter(is_beyond), cell);
        places
    }

    /// Warns of the cells that hold something that is not `kind`. `is_missing` has the outcome for each of their values.
    pub(super) fn note_unread(
        &self,
        reader: Reader,
        id: ExpressionId,
        cells: &TextCells,
        kind: &str,
        is_missing: impl Iterator<Item = bool>,
    ) {
        let fails = Vec::from_iter(
            is_missing.zip(cells.values.iter()).map(|(fails, cell)| fails && !cell.is_empty()),
        );
        if fails.contains(&true) {
            let rows = (0..cells.len()).filter(|&row| fails[cells.rows.of(row)]);
            self.warn_unread(reader, id, kind, rows, |row| cells.get(row).to_owned());
        }
    }

    pub(super) fn warn_unread(
        &self,
        reader: Reader,
        id: ExpressionId,
        kind: &str,
        mut rows: impl Iterator<Item = usize>,
        cell: impl Fn(usize) -> String,
    ) {
        let Some(first) = rows.next() else { return };
        let place = self.entries(reader, id).place(first);
        let label = reader.expressions.label(id);
        let cell = cell(first);
        let remedy = if reader.expressions[id].body().is_some_and(Body::reads_dates) {
            date_remedy(&cell)
        } else {
            ""
        };
        let text = format!("{place}: {} is not {kind}, so {label} is missing there{remedy}", quoted(&cell));
        self.find(id, "unread", text, rows.count() + 1);
    }
}

/// The end of the warning for a cell that is no date, if another function or setting would read it.
fn date_remedy(cell: &str) -> &'static str {
    let cell = time::prepared(cell, false);
    match date::Parts::of(&cell).and_then(|parts| parts.partial()) {
        Some(_) => "; year(x) and month(x) read a date that has no day",
        None if date::of_serial(&cell).is_some() => {
            "; if it is a spreadsheet's day number, write date(x, 'excel')"
        }
        None => "",
    }
}
