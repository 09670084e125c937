//! Reads one sheet of a workbook. A typed value becomes the text that it has in a CSV file.

use std::io::Cursor;

use calamine::{Data, DataRef, Dimensions, Reader, SheetType, SheetVisible, Sheets};

use super::builder::{Builder, place};
use super::header::{self, LOOK_AHEAD};
use super::read::damaged;
use super::{ReadOptions, Table};
use crate::base::error::{Error, Result};
use crate::base::message::{listed, quoted};
use crate::base::option::SHEET;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// The rows that hold something.
#[derive(Default)]
struct Sheet {
    name: String,
    rows: Vec<Vec<String>>,
    /// The number of each row, from 1.
    numbers: Vec<u64>,
    /// For each column, the index in `rows` of its last text that looks like a number, a date or a truth value.
    lookalikes: std::collections::BTreeMap<usize, usize>,
    /// The cells that are stored as numbers with a fraction, by their column and their index in `rows`.
    fractions: std::collections::BTreeSet<(usize, usize)>,
    merged: Vec<Dimensions>,
    /// The row, from 0, and the column of each formula that has no stored value.
    uncalculated: Vec<(u32, u32)>,
    /// Those of all its formulas, if each has the value 0, as some programs store where they calculate nothing.
    zeros: Vec<(u32, u32)>,
}

pub fn read(name: &str, bytes: &[u8], options: &ReadOptions) -> Result<Table> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| {
        Error::input(format!(
            "{name}: this workbook or zip archive is damaged or encrypted; copy it again, or remove its password"
        ))
    })?;
    let all = workbook.sheet_names();
    let wanted = workbook.sheets_metadata().iter().filter(|sheet| match &options.sheet {
        Some(stated) => header::same(stated, &sheet.name),
        None => sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible,
    });
    let mut sheets = Vec::new();
    for sheet in wanted.map(|sheet| sheet.name.clone()).collect::<Vec<_>>() {
        let sheet = load(&mut workbook, sheet, options).map_err(|error| damaged(name, "workbook", &error))?;
        let found = header::find(&sheet.rows[..sheet.rows.len().min(LOOK_AHEAD)], options);
        sheets.extend((!sheet.rows.is_empty()).then_some((found, sheet)));
    }
    let several = sheets.len() > 1;
    let Some((found, mut sheet)) = sheets.into_iter().rev().max_by_key(|(found, _)| found.names) else {
        let which = options.sheet.as_deref().map(quoted);
        let all = listed(all.iter().map(String::as_str));
        let which = which.map_or(String::new(), |which| format!(" named {which}"));
        return Err(Error::input(format!(
            "{name}: no sheet{which} holds a table; pass one of {all} to {SHEET}"
        )));
    };
    let mut table = tabulate(name, &mut sheet, found.row, options)?;
    if several {
        table.notes.push(format!(
            "{name} has several sheets; {} is read; to choose another, pass {SHEET}",
            quoted(&sheet.name)
        ));
    }
    Ok(table)
}

fn load(workbook: &mut Workbook, name: String, options: &ReadOptions) -> Result<Sheet, calamine::Error> {
    let mut sheet = Sheet::default();
    let mut uncalculated = Vec::new();
    let mut zeros = Some(Vec::new());
    let mut put = |(row, column): (u32, u32), value: &Data| {
        if row as usize >= options.skip_rows.unwrap_or(0) {
            sheet.put(u64::from(row) + 1, column as usize, value);
        }
    };
    if let Sheets::Xlsx(xlsx) = workbook {
        // Cell by cell, so that a stray one far away does not cost the whole rectangle up to it.
        let mut cells = xlsx.worksheet_cells_reader(&name)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata()? {
            match (&cell.formula, &cell.value) {
                (None, _) => {}
                (_, DataRef::Empty) => uncalculated.push(cell.pos),
                (_, DataRef::Float(0.0) | DataRef::Int(0)) => {
                    zeros.iter_mut().for_each(|zeros| zeros.push(cell.pos))
                }
                _ => zeros = None,
            }
            put(cell.pos, &cell.value.into());
        }
    } else {
        let range = workbook.worksheet_range(&name)?;
        let (top, left) = range.start().unwrap_or_default();
        range
            .used_cells()
            .for_each(|(row, column, value)| put((top + row as u32, left + column as u32), value));
    }
    let merged = match workbook {
        Sheets::Xlsx(xlsx) => xlsx.merge_cells_by_sheet_name(&name)?,
        Sheets::Xls(xls) => xls.merge_cells_by_sheet_name(&name)?,
        _ => Vec::new(),
    };
    Ok(Sheet { name, merged, uncalculated, zeros: zeros.unwrap_or_default(), ..sheet })
}

impl Sheet {
    /// Repeats each merged cell from the row `top` on in the rows that it spans. Returns each one's first row and column.
    fn fill_merged(&mut self, top: usize) -> Vec<(u32, u32)> {
        let mut filled = Vec::new();
        for &Dimensions { start, end } in self.merged.iter().filter(|cells| cells.end.0 > cells.start.0) {
            let Some(first) =
                self.numbers.binary_search(&(u64::from(start.0) + 1)).ok().filter(|&first| first >= top)
            else {
                continue;
            };
            let column = start.1 as usize;
            let end = self.numbers.partition_point(|&number| number <= u64::from(end.0) + 1);
            let Some(text) = self.rows[first].get(column).cloned() else { continue };
            if self.fractions.contains(&(column, first)) {
                self.fractions.extend((first..end).map(|row| (column, row)));
            }
            for row in self.rows.iter_mut().take(end).skip(first + 1) {
                row.resize(row.len().max(column + 1), String::new());
                row[column] = text.clone();
            }
            filled.push(start);
        }
        filled
    }

    fn put(&mut self, number: u64, column: usize, value: &Data) {
        // No format has more columns than the limit, so the builder refuses a file that claims to.
        let text = spelt(value);
        let column = column.min(crate::base::limits::COLUMNS);
        if text.trim().is_empty() {
            return;
        }
        if self.numbers.last() != Some(&number) {
            self.numbers.push(number);
            self.rows.push(Vec::new());
        }
        if matches!(value, Data::Float(number) if number.fract() != 0.0) {
            self.fractions.insert((column, self.rows.len() - 1));
        }
        let looks_typed = || {
            let is_numeral = |byte: u8| byte.is_ascii_digit() || b"-+.e: ".contains(&byte);
            text.bytes().all(is_numeral) || ["TRUE", "FALSE"].contains(&&*text)
        };
        if matches!(value, Data::String(_)) && looks_typed() {
            self.lookalikes.insert(column, self.rows.len() - 1);
        }
        if let Some(row) = self.rows.last_mut() {
            row.resize(row.len().max(column + 1), String::new());
            row[column] = text;
        }
    }
}

fn tabulate(name: &str, sheet: &mut Sheet, head: usize, options: &ReadOptions) -> Result<Table> {
    let top = head + usize::from(!options.no_header);
    let merged = sheet.fill_merged(top);
    let sheet = &*sheet;
    let rows = &sheet.rows[head..];
    let first = rows.iter().filter_map(|row| row.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
    let end = rows.iter().map(Vec::len).max().unwrap_or(0);
    let cells =
        |row: usize| (first..end).map(move |column| sheet.rows[row].get(column).map_or("", String::as_str));
    let headers = if options.no_header {
        header::numbered(end - first)
    } else {
        cells(head).map(str::to_owned).collect()
    };
    let mut builder = Builder::with_header_at(name, "row", sheet.numbers[head], headers, options)?;
    if head > 0 {
        builder.table.notes.push(header::title_note(name, "row", sheet.numbers[head]));
    }
    for &(column, row) in sheet.fractions.iter().filter(|&&(_, row)| row >= top) {
        if let Some(Some(column)) = column.checked_sub(first).and_then(|at| builder.columns.get_mut(at)) {
            super::add_row(&mut column.typed_rows, row - top);
        }
    }
    for (at, column) in (first..).zip(&mut builder.columns) {
        let has_lookalike = sheet.lookalikes.get(&at).is_some_and(|&row| row >= top);
        column.iter_mut().for_each(|column| column.is_as_it_looks = !has_lookalike);
    }
    builder.table.notes.extend(header::data_note(&place(name, "row", sheet.numbers[head]), rows, options));
    let across = sheet
        .merged
        .iter()
        .flat_map(|cells| (cells.end.1 > cells.start.1).then_some((cells.start.0, cells.start.1 + 1)));
    for (places, what) in [
        (&merged, "a merged cell, whose value is read in each row that it spans"),
        (&Vec::from_iter(across), "a cell that is merged with one to its left, and is read as missing"),
        (
            &sheet.uncalculated,
            "a formula with no stored value, which is read as missing; open and save the file in a spreadsheet program",
        ),
        (
            &sheet.zeros,
            "a formula whose value is 0, like every formula in the sheet; if they were never calculated, open and save the file in a spreadsheet program",
        ),
    ] {
        let kept = |column: u32| {
            (column as usize)
                .checked_sub(first)
                .filter(|&at| builder.columns.get(at).is_some_and(Option::is_some))
        };
        let below = places
            .iter()
            .filter(|(row, _)| u64::from(*row) + u64::from(options.no_header) >= sheet.numbers[head]);
        let read: Vec<_> = below.filter_map(|&(row, column)| Some((row + 1, kept(column)?))).collect();
        if let Some(&(row, column)) = read.iter().min() {
            let header = quoted(&builder.table.headers[column]);
            let count = read.len();
            builder
                .table
                .notes
                .push(format!("{name}, row {row}: column {header} has {what} (cells like it: {count})"));
        }
    }
    for row in top..sheet.rows.len() {
        builder.push_row(sheet.numbers[row], cells(row))?;
    }
    builder.finish()
}

fn spelt(value: &Data) -> String {
    match value {
        // Spreadsheets show 15 digits, which hides the error of sums such as 0.1 + 0.2.
        Data::Float(number) if number.fract() != 0.0 => {
            format!("{number:.14e}").parse::<f64>().unwrap_or(*number).to_string()
        }
        Data::Error(_) => String::new(),
        Data::Bool(true) => "TRUE".to_owned(),
        Data::Bool(false) => "FALSE".to_owned(),
        Data::DateTime(moment) if moment.is_duration() || (0.0..1.0).contains(&moment.as_f64()) => {
            let seconds = (moment.as_f64() * 86_400.0).round() as i64;
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
        Data::DateTime(moment) => match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        other => other.to_string(),
    }
}
