//! Reads CSV and its relatives on all cores. Each chunk of the file is parsed on the guess that its
//! first line starts a record; a chunk whose guess proves wrong is parsed again from the right place.

mod layout;
mod records;

use std::sync::{Mutex, PoisonError};

use layout::Layout;
use records::{Cell, Dialect, Records, all_marks, next_line};

use super::builder::{Builder, oversized};
use super::{ReadOptions, Table, header};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::grouped;
use crate::base::option::{NO_QUOTES, SEPARATOR};
use crate::base::parallel;
use crate::base::strings::Strings;

const CHUNK_BYTES: usize = 1 << 19;

pub fn read(name: &str, text: &str, options: &ReadOptions) -> Result<Table> {
    read_in_chunks(name, text, options, CHUNK_BYTES)
}

/// Whether the start of a file is not text. Fixed-width exports pad cells with NUL bytes, so those only
/// count in the header line, or together with other control characters.
fn is_binary(head: &[u8]) -> bool {
    let Some(zero) = memchr::memchr(0, head) else { return false };
    memchr::memchr2(b'\n', b'\r', &head[..zero]).is_none()
        || head.iter().any(|byte| (1..b' ').contains(byte) && !byte.is_ascii_whitespace())
}

fn read_in_chunks(name: &str, text: &str, options: &ReadOptions, chunk_bytes: usize) -> Result<Table> {
    // DOS programs end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    if is_binary(&text.as_bytes()[..text.len().min(512)]) {
        return Err(Error::input(format!(
            "{name}:1: this is not a text file; export the table as CSV or Parquet"
        )));
    }
    let layout = layout::detect(name, text, options)?;
    let mut builder =
        Builder::with_header_at(name, "line", layout.header_line, layout.headers.clone(), options)?;
    builder.table.semicolons = layout.dialect.separator == b';';
    if layout.has_title {
        builder.table.notes.push(header::title_note(name, "line", layout.header_line));
    }
    builder.table.notes.extend(header::data_note(
        &format!("{name}:{}", layout.header_line),
        &layout.first_rows,
        options,
    ));
    let reader = Reader { text, layout: &layout, kept: builder.kept() };
    let (mut at, mut line) = layout.data;
    let mut bounds = vec![at];
    while let Some(&last) = bounds.last().filter(|&&last| last < text.len()) {
        bounds.push(next_line(text, text.len().min(last + chunk_bytes)));
    }
    let spare_buffers = Mutex::new(Vec::new());
    let spare = || spare_buffers.lock().unwrap_or_else(PoisonError::into_inner);
    let chunks = parallel::map(bounds.windows(2), |bounds| {
        let mut buffers = spare().pop().unwrap_or_default();
        let chunk = reader.chunk(bounds[0], bounds[1], &mut buffers);
        spare().push(buffers);
        chunk
    });
    let (mut short, mut swallowing) = (Vec::new(), Vec::new());
    for (chunk, bounds) in chunks.into_iter().zip(bounds.windows(2)) {
        let chunk = if bounds[0] == at { chunk } else { reader.chunk(at, bounds[1], &mut Vec::new()) };
        if let Some((offset, fault)) = chunk.fault {
            return Err(fault.error(&builder, line + offset));
        }
        builder.push_chunks(
            chunk.rows,
            chunk.columns,
            chunk.lines.iter().map(|&(row, offset)| (row, line + offset)),
        )?;
        short.extend(chunk.short.iter().map(|offset| line + offset));
        swallowing.extend(chunk.swallowing.iter().map(|offset| line + offset));
        (at, line) = (chunk.end, line + chunk.line_count);
    }
    builder.table.notes.extend(short.first().map(|first| {
        format!(
            "{name}:{first}: this row has fewer cells than the header (rows like it: {}); the rest are read as missing, \
             so check that the file is not cut short",
            grouped(short.len() as u64)
        )
    }));
    builder.table.notes.extend(swallowing.first().map(|first| {
        format!(
            "{name}:{first}: a quote opens here, and its cell takes in lines that look like whole rows (cells like it: {}); \
             if the file does not put cells in quotes, pass {NO_QUOTES}",
            grouped(swallowing.len() as u64)
        )
    }));
    builder.finish()
}

fn unclosed(name: &str, line: u64) -> Error {
    Error::input(format!(
        "{name}:{line}: a quote opens here and is not closed; close it and double any quote inside a cell, or pass {NO_QUOTES} if the file does not put cells in quotes"
    ))
}

enum Fault {
    Unclosed,
    TooManyCells(usize),
    Oversized(usize),
}

impl Fault {
    fn error(self, builder: &Builder, line: u64) -> Error {
        match self {
            Self::Unclosed => unclosed(&builder.table.name, line),
            Self::Oversized(column) => builder.error(line, oversized(&builder.table.headers[column])),
            Self::TooManyCells(cells) => builder.error(
                line,
                format!(
                    "{cells} cells, but the header has {}; put quotes around a cell that holds the separator, \
                     or name another with {SEPARATOR}",
                    builder.columns.len()
                ),
            ),
        }
    }
}

/// The records that start in one stretch of the file. Lines count from the stretch's first.
#[derive(Default)]
struct Chunk {
    columns: Vec<Strings>,
    rows: usize,
    lines: Vec<(u32, u64)>,
    /// The lines of rows with too few cells.
    short: Vec<u64>,
    /// The lines of rows in which a quoted cell seems to hold whole rows.
    swallowing: Vec<u64>,
    end: usize,
    line_count: u64,
    fault: Option<(u64, Fault)>,
}

struct Reader<'a> {
    text: &'a str,
    layout: &'a Layout,
    /// The columns to keep.
    kept: Vec<usize>,
}

impl Reader<'_> {
    /// Parses the records that start in `start..end`. `columns` are buffers that are reused between calls;
    /// the result is an exact copy of them, with no spare capacity.
    fn chunk(&self, start: usize, end: usize, columns: &mut Vec<Strings>) -> Chunk {
        columns.resize(self.kept.len(), Strings::default());
        columns.iter_mut().for_each(Strings::clear);
        if let Some(rows) = self.text.get(start..end).and_then(|text| self.plain_rows(text, columns)) {
            let line_count = rows as u64;
            return Chunk {
                columns: columns.clone(),
                rows,
                lines: vec![(0, 0)],
                end,
                line_count,
                ..Chunk::default()
            };
        }
        let mut chunk = Chunk::default();
        let mut records = Records::new(self.text, self.layout.dialect, start);
        let width = self.layout.headers.len();
        let mut expected_line = u64::MAX;
        while records.at < end {
            let (first_byte, line) = (records.at, records.lines);
            let Ok(count) = records.read(width + 1) else {
                return Chunk { fault: Some((records.lines, Fault::Unclosed)), ..chunk };
            };
            if records.is_blank() && (count <= width + 1 || self.only_separators(&records)) {
                continue;
            }
            if count > width {
                let extra = records.cells[width];
                if !(self.layout.trailing_separator && count == width + 1 && extra.start == extra.end) {
                    return Chunk { fault: Some((line, Fault::TooManyCells(count))), ..chunk };
                }
            } else if count < width {
                chunk.short.push(line);
                records.cells.resize(width, Cell { start: 0, end: 0, quoted: false });
            }
            if records.lines > line + 1 && self.are_whole_rows(&self.text[first_byte..records.at]) {
                chunk.swallowing.push(line);
            }
            for (cells, &column) in columns.iter_mut().zip(&self.kept) {
                let cell = records.cells[column];
                if cell.end - cell.start > limits::CELL_BYTES {
                    return Chunk { fault: Some((line, Fault::Oversized(column))), ..chunk };
                }
                if cell.quoted {
                    cells.push(&cell.text(self.text))
                } else {
                    cells.push_from(self.text, cell.start..cell.end)
                }
            }
            if line != expected_line {
                chunk.lines.push((chunk.rows as u32, line));
            }
            (chunk.rows, expected_line) = (chunk.rows + 1, line + 1);
        }
        Chunk { columns: columns.clone(), end: records.at, line_count: records.lines, ..chunk }
    }

    /// The fast path, a column at a time, for a chunk with no quotes in which every line is a full
    /// row with the same line end. Returns the number of rows, or `None` for any other chunk.
    fn plain_rows(&self, text: &str, columns: &mut [Strings]) -> Option<usize> {
        let (bytes, Dialect { separator, padded, .. }) = (text.as_bytes(), self.layout.dialect);
        if padded
            || !text.ends_with('\n')
            || text.len() > limits::CELL_BYTES
            || memchr::memchr(b'"', bytes).is_some()
        {
            return None;
        }
        let width = self.layout.headers.len();
        let line_end = if text.ends_with("\r\n") { "\r\n" } else { "\n" };
        let stride = width - 1 + line_end.len();
        let mut marks = Vec::with_capacity(text.len() / 4);
        all_marks(text, separator, &mut marks);
        let mut start = 0;
        for row in marks.chunks(stride) {
            let separators = row.get(..width - 1)?;
            let end = *row.get(width - 1)? as usize;
            let is_filled =
                bytes[start..end].iter().any(|&byte| byte != separator && !byte.is_ascii_whitespace());
            if !(is_filled
                && separators.iter().all(|&at| bytes[at as usize] == separator)
                && text[end..].starts_with(line_end))
            {
                return None;
            }
            start = end + line_end.len();
        }
        for (cells, &column) in columns.iter_mut().zip(&self.kept) {
            for mark in (column..marks.len()).step_by(stride) {
                let start = mark.checked_sub(1).map_or(0, |before| marks[before] as usize + 1);
                cells.push_from(text, start..marks[mark] as usize);
            }
        }
        Some(marks.len() / stride)
    }

    /// Whether nearly every line of one record has just the separators of a whole row. That is what a stray quote does,
    /// when a later one happens to close it.
    fn are_whole_rows(&self, record: &str) -> bool {
        let separator = self.layout.dialect.separator;
        let wanted = self.layout.headers.len() - 1;
        let lines = || record.split(['\n', '\r']).filter(|line| !line.is_empty());
        let whole =
            lines().filter(|line| memchr::memchr_iter(separator, line.as_bytes()).count() == wanted).count();
        // Two lines with one comma each are as likely to be a note.
        let least = if wanted == 1 && separator == b',' { 3 } else { 2 };
        wanted > 0 && whole >= least && 4 * whole >= 3 * lines().count()
    }

    /// Whether the last record is blank in the cells that were not kept, too.
    fn only_separators(&self, records: &Records) -> bool {
        let is_filler =
            |byte: u8| byte == self.layout.dialect.separator || byte == b'"' || byte.is_ascii_whitespace();
        self.text[records.cells[0].start..records.at].bytes().all(is_filler)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cells(table: &Table) -> Vec<Vec<String>> {
        let columns: Vec<_> = table.columns.iter().flatten().map(|column| column.joined()).collect();
        (0..table.rows).map(|row| columns.iter().map(|column| column.get(row).to_owned()).collect()).collect()
    }

    #[test]
    fn what_the_csv_crate_writes_is_read_back_in_chunks_of_any_size() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..400 {
            let parts = ["a", "é", ",", ";", "\t", "|", "\"", "\n", "\r\n", "\r", " ", "some longer text"];
            let mut rows = Vec::new();
            for row in 0..random.usize(..30) {
                let mut cell =
                    || (0..random.usize(..5)).map(|_| parts[random.usize(..parts.len())]).collect::<String>();
                rows.push(vec![row.to_string(), cell(), cell()]);
            }
            let ends =
                [::csv::Terminator::CRLF, ::csv::Terminator::Any(b'\n'), ::csv::Terminator::Any(b'\r')];
            let mut writer = ::csv::WriterBuilder::new()
                .delimiter(b",;\t|"[random.usize(..4)])
                .terminator(ends[random.usize(..3)])
                .from_writer(Vec::new());
            writer.write_record(["id", "a", "b"]).unwrap();
            rows.iter().for_each(|row| writer.write_record(row).unwrap());
            let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
            let table = read_in_chunks("t", &text, &ReadOptions::default(), random.usize(1..200)).unwrap();
            assert_eq!(cells(&table), rows, "{text:?}");
        }
    }

    #[test]
    fn any_text_gives_the_same_table_or_error_in_chunks_as_whole() {
        let mut random = fastrand::Rng::with_seed(3);
        let parts =
            ["a", "b", "é", ",", ",", ", ", ";", "\"", "\"\"", "\n", "\n", "\r", "\r\n", " ", "sep=", "id"];
        for _ in 0..20_000 {
            let text: String = (0..random.usize(..40)).map(|_| parts[random.usize(..parts.len())]).collect();
            let outcome = |chunk_bytes| {
                let table = read_in_chunks("t", &text, &ReadOptions::default(), chunk_bytes);
                let lines = |table: &Table| (0..table.rows).map(|row| table.line(row)).collect::<Vec<_>>();
                table
                    .map(|table| (cells(&table), lines(&table), table.notes))
                    .map_err(|error| error.to_string())
            };
            assert_eq!(outcome(random.usize(1..9)), outcome(CHUNK_BYTES), "{text:?}");
        }
    }
}
