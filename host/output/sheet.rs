//! One sheet of a workbook, filled a row at a time. Its rows wait in a temporary file, and nothing is written until it is whole.

use std::io::{self, Write};

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Format, Workbook, XlsxError};

use crate::base::message::{grouped, quoted};

/// What a sheet can hold, with its header.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: usize = 1 << 14;
/// In UTF-16 units.
const LONGEST_TEXT: usize = 32_767;
/// Columns are made wide enough for this many rows, within these widths in characters.
const MEASURED_ROWS: u32 = 200;
const WIDTHS: [usize; 2] = [8, 50];

pub enum Cell<'a> {
    Empty,
    /// It stays text, whatever it spells.
    Text(&'a str),
    /// The text of a number, a date or a truth value, which becomes one again if a sheet can hold it exactly.
    Typed(&'a str),
    Number(f64),
}

pub struct Sheet {
    workbook: Workbook,
    headers: Vec<String>,
    widths: Vec<usize>,
    /// The rows so far, with the header.
    rows: u32,
    text: Format,
    whole: Format,
    day: Format,
    moment: Format,
}

impl Sheet {
    pub fn new(headers: Vec<String>) -> io::Result<Self> {
        if headers.len() > MOST_COLUMNS {
            return Err(too_much(format!(
                "a sheet holds {} columns, and the result has more",
                grouped(MOST_COLUMNS as u64)
            )));
        }
        let mut workbook = Workbook::new();
        workbook.set_tempdir(std::env::temp_dir()).map_err(|error| {
            io::Error::other(format!(
                "no temporary file can be made ({error}); point TMPDIR at a disk with room"
            ))
        })?;
        // The same result then gives the same file.
        let created = ExcelDateTime::from_ymd(2000, 1, 1).map_err(as_io)?;
        workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
        let sheet = workbook.add_worksheet_with_constant_memory().map_err(as_io)?;
        let bold = Format::new().set_bold().set_num_format("@");
        for (column, header) in (0..).zip(&headers) {
            sheet.write_string_with_format(0, column, header, &bold).map_err(as_io)?;
        }
        sheet.set_freeze_panes(1, 0).map_err(as_io)?;
        let [text, whole, day, moment] =
            ["@", "0", "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"].map(|shape| Format::new().set_num_format(shape));
        let widths = headers.iter().map(|header| header.chars().count()).collect();
        Ok(Self { workbook, headers, widths, rows: 1, text, whole, day, moment })
    }

    /// Refuses so many more rows, if they would not fit.
    pub fn expect(&self, rows: usize) -> io::Result<()> {
        let fits = self.rows as usize + rows <= MOST_ROWS as usize;
        let most = grouped(u64::from(MOST_ROWS) - 1);
        fits.then_some(()).ok_or_else(|| {
            too_much(format!("a sheet holds {most} rows below its header, and the result has more"))
        })
    }

    /// Sets a cell of the next row.
    pub fn put(&mut self, column: usize, cell: Cell) -> io::Result<()> {
        let row = self.rows;
        if let Cell::Text(text) | Cell::Typed(text) = cell {
            if text.len() > LONGEST_TEXT && text.encode_utf16().count() > LONGEST_TEXT {
                return Err(too_much(format!(
                    "a cell holds {} characters, and row {} of the result has more in {}",
                    grouped(LONGEST_TEXT as u64),
                    grouped(row.into()),
                    quoted(&self.headers[column])
                )));
            }
            if row <= MEASURED_ROWS {
                self.widths[column] = self.widths[column].max(text.chars().count());
            }
        }
        let sheet = self.workbook.worksheet_from_index(0).map_err(as_io)?;
        let column = column as u16;
        let written = match cell {
            Cell::Empty | Cell::Text("") | Cell::Typed("") => return Ok(()),
            Cell::Number(number) if number.is_finite() => sheet.write_number(row, column, number),
            Cell::Number(number) => sheet.write_string(row, column, number.to_string()),
            Cell::Text(text) => sheet.write_string_with_format(row, column, text, &self.text),
            Cell::Typed(text @ ("TRUE" | "FALSE")) => sheet.write_boolean(row, column, text == "TRUE"),
            Cell::Typed(text) => match (number(text), moment(text)) {
                // Otherwise a long whole number is shown as `1.23457E+11`.
                (Some(number), _) if !text.contains(['.', 'e']) => {
                    sheet.write_number_with_format(row, column, number, &self.whole)
                }
                (Some(number), _) => sheet.write_number(row, column, number),
                (_, Some(moment)) => {
                    let format = if text.contains(':') { &self.moment } else { &self.day };
                    sheet.write_datetime_with_format(row, column, moment, format)
                }
                _ => sheet.write_string_with_format(row, column, text, &self.text),
            },
        };
        written.map(drop).map_err(as_io)
    }

    pub fn end_row(&mut self) {
        self.rows += 1;
    }

    pub fn finish(mut self, mut out: impl Write + Send) -> io::Result<()> {
        let sheet = self.workbook.worksheet_from_index(0).map_err(as_io)?;
        for (column, width) in (0..).zip(self.widths) {
            sheet.set_column_width(column, (width + 2).clamp(WIDTHS[0], WIDTHS[1]) as f64).map_err(as_io)?;
        }
        out.write_all(&self.workbook.save_to_buffer().map_err(as_io)?)?;
        out.flush()
    }
}

/// The number that a text spells plainly, if a sheet's 15 digits are enough for it.
fn number(text: &str) -> Option<f64> {
    let size = text.strip_prefix('-').unwrap_or(text);
    let has_leading_zero = size.starts_with('0') && size[1..].starts_with(|c: char| c.is_ascii_digit());
    let digits =
        size.split('e').next()?.trim_start_matches(['0', '.']).bytes().filter(u8::is_ascii_digit).count();
    let is_plain = size.starts_with(|c: char| c.is_ascii_digit()) && !has_leading_zero && !text.contains('E');
    text.parse().ok().filter(|number: &f64| is_plain && digits <= 15 && number.is_finite())
}

/// A day or a second with no zone, from March 1900 on. Spreadsheets differ about the days before that.
fn moment(text: &str) -> Option<ExcelDateTime> {
    let shape = String::from_iter(text.chars().take(20).map(|c| if c.is_ascii_digit() { '0' } else { c }));
    let is_plain = ["0000-00-00", "0000-00-00 00:00:00"].contains(&&*shape) && text >= "1900-03-01";
    is_plain.then(|| ExcelDateTime::parse_from_str(text).ok()).flatten()
}

fn too_much(fault: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{fault}; write CSV or Parquet instead"))
}

fn as_io(error: XlsxError) -> io::Error {
    match error {
        XlsxError::IoError(error) => error,
        other => io::Error::other(other.to_string()),
    }
}
