//! Reads texts as numbers, dates, instants and places, in the formats of their files. A cell that cannot be read is
//! missing, and earns a warning.

use std::fmt::Write;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Chunk, Reader, TextCells};
use crate::base::message::quoted;
use crate::bind::ExpressionId;
use crate::values::function::Body;
use crate::values::number::NumberFormat;
use crate::values::{date, text, time};

impl Chunk {
    pub(super) fn numbers(&self, reader: Reader, id: ExpressionId, cells: &TextCells) -> TextCells {
        let files = self.table.source_files().into_iter().map(|file| file.rows);
        let stated = files.zip(reader.formats.numbers[&id].iter().copied());
        let typed = cells.typed_rows.iter().map(|rows| (rows.clone(), NumberFormat::TYPED));
        let (cells, format_of) = cells.split_by_format(stated.chain(typed).collect());
        let numbers = cells.map_indexed(|index, cell, out| {
            out.extend(format_of(index).read(&text::with_ascii_digits(cell)))
        });
        self.note_unread(reader, id, &cells, "a number", numbers.values.iter().map(str::is_empty));
        numbers
    }

    /// Days or instants, as the expression asks.
    pub(super) fn times(&self, reader: Reader, id: ExpressionId, cells: &TextCells) -> TextCells {
        let has_time = matches!(reader.expressions[id].body(), Some(Body::Timestamp));
        let files = self.table.source_files().into_iter().map(|file| file.rows);
        let (cells, format_of) =
            cells.split_by_format(files.zip(reader.formats.dates[&id].iter().copied()).collect());
        let first_short_year = AtomicUsize::new(usize::MAX);
        let times = cells.map_indexed(|index, cell, out| {
            let cell = time::prepared(cell, has_time);
            let Some(parts) = date::Parts::of(&cell) else { return };
            let Some(day) = parts.read(format_of(index)) else { return };
            // Writing to a `String` cannot fail.
            if has_time {
                out.extend(time::read(&cell, day))
            } else {
                _ = write!(out, "{day}")
            }
            if parts.has_short_year() && !out.is_empty() && index < first_short_year.load(Relaxed) {
                first_short_year.fetch_min(index, Relaxed);
            }
        });
        let kind =
            if has_time { "a date with a time in UTC or with an offset such as +01:00" } else { "a date" };
        self.note_unread(reader, id, &cells, kind, times.values.iter().map(str::is_empty));
        if let index @ ..usize::MAX = first_short_year.into_inner() {
            let place = self.table.place(cells.rows.first_row(index));
            let cell = quoted(cells.values.get(index));
            let time = times.values.get(index);
            self.find(
                id,
                "years",
                format!("{place}: two-digit years are read as 1969 to 2068, so {cell} is {time}"),
                0,
            );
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
        let place = self.table.place(first);
        let label = reader.expressions.label(id);
        let text = format!("{place}: {} is not {kind}, so {label} is missing there", quoted(&cell(first)));
        self.find(id, "unread", text, rows.count() + 1);
    }
}
