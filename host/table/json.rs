//! Reads JSON Lines, or an array of objects. A number keeps its spelling, and a nested value its JSON.

use std::borrow::Cow;

use foldhash::HashMap;
use serde_json::value::RawValue;

use super::builder::Builder;
use super::json_frame::{self, Frame, Whole};
use super::{EVERY_COLUMN, ReadOptions, Table, add_row, header};
use crate::base::charset::line_breaks;
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::base::strings::Strings;
use crate::values::nested::{Members, string};

/// Whether the text starts as an object or an array of objects or arrays does, and no header would.
pub fn is_json(text: &str) -> bool {
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    if text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('[')) {
        return serde_json::from_str::<&RawValue>(&with_nulls_for_nans(text)).is_ok();
    }
    let object = text.strip_prefix('[').map_or(text, str::trim_start).strip_prefix('{');
    object.is_some_and(|rest| rest.trim_start().starts_with(['"', '}']))
}

/// If the file's name says JSON Lines (`has_lines`), it is never read as a pandas frame.
pub fn read(name: &str, text: &str, has_lines: bool, options: &ReadOptions) -> Result<Table> {
    let text = &*with_nulls_for_nans(text.trim_start_matches('\u{feff}').trim_end_matches('\x1a'));
    let builder = Builder::new(name, "line", Vec::new(), options)?;
    let mut reader =
        Reader { builder, options, columns: HashMap::default(), rest: text, line: 1, kept: Vec::new() };
    let invalid = |error: serde_json::Error| {
        let line = error.line().max(1);
        let cause = error.to_string();
        let cause = cause.split(" at line ").next().unwrap_or_default();
        Error::input(format!(
            "{name}:{line}: this is not valid JSON ({cause}); write one whole object to a line"
        ))
    };
    if text.trim_start().starts_with('[') {
        let objects: Vec<&RawValue> = serde_json::from_str(text).map_err(invalid)?;
        let objects = Vec::from_iter(objects.into_iter().map(RawValue::get));
        match json_frame::arrays(&objects, options) {
            Some(frame) => reader.push_frame(&frame)?,
            None => objects.into_iter().try_for_each(|object| reader.push(object))?,
        }
    } else if let Some(whole) = (!has_lines).then(|| json_frame::whole(text, options)).flatten() {
        match whole {
            Whole::Frame(frame) => reader.push_frame(&frame)?,
            Whole::Wrapped(member, objects) => {
                reader
                    .builder
                    .table
                    .notes
                    .push(format!("{name} is one JSON object; its rows are read from {}", quoted(&member)));
                objects.into_iter().try_for_each(|object| reader.push(object))?;
            }
        }
    } else {
        for object in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
            reader.push(object.map_err(invalid)?.get())?;
        }
    }
    if reader.builder.table.rows == 0 {
        reader.builder.table.notes.push(format!("{name} has no rows"));
        // With no object to name any column, every column is there and empty.
        for name in options.expected().chain(["left_id", "right_id"]).filter(|&name| name != EVERY_COLUMN) {
            if reader.builder.table.find(name).is_err() {
                reader.builder.add_column(1, name.to_owned(), options)?;
            }
        }
    }
    for (column, kept) in reader.builder.columns.iter_mut().zip(reader.kept) {
        if let Some(column) = column {
            column.json.push(kept.into());
        }
    }
    reader.builder.finish()
}

/// Python writes a missing number as a bare `NaN`, which JSON does not allow.
fn with_nulls_for_nans(text: &str) -> Cow<'_, str> {
    const WORDS: [&str; 3] = ["NaN", "-Infinity", "Infinity"];
    if !WORDS.iter().any(|word| memchr::memmem::find(text.as_bytes(), word.as_bytes()).is_some()) {
        return text.into();
    }
    let mut mended = String::new();
    let mut copied = 0;
    let mut in_string = false;
    let mut is_escaped = false;
    for (at, c) in text.char_indices() {
        in_string ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        if let Some(word) =
            WORDS.iter().find(|word| !in_string && at >= copied && text[at..].starts_with(**word))
        {
            mended.extend([&text[copied..at], "null"]);
            copied = at + word.len();
        }
    }
    if copied == 0 { text.into() } else { (mended + &text[copied..]).into() }
}

struct Reader<'a> {
    builder: Builder,
    options: &'a ReadOptions,
    columns: HashMap<String, usize>,
    /// The text from the last object's start, and the line there.
    rest: &'a str,
    line: u64,
    /// Each column's JSON, if types are kept.
    kept: Vec<Strings>,
}

impl Reader<'_> {
    /// `object` is a part of `rest`.
    fn push(&mut self, object: &str) -> Result<()> {
        let (before, rest) = self.rest.split_at(object.as_ptr() as usize - self.rest.as_ptr() as usize);
        (self.rest, self.line) = (rest, self.line + line_breaks(before) as u64);
        let Members(members) = serde_json::from_str(object).map_err(|_| {
            self.builder.error(self.line, "this is not an object; write each row as {\"column\": value, ...}")
        })?;
        self.push_cells(members.into_iter().map(|(key, value)| (string(key.get()), value.get())))
    }

    /// A frame's rows do not each have a line, so messages give their row numbers.
    fn push_frame(&mut self, frame: &Frame) -> Result<()> {
        let table = &mut self.builder.table;
        let index = frame.index();
        let labels = index
            .as_ref()
            .map_or(String::new(), |(name, _)| format!("; the rows' labels are the column `{name}`"));
        table
            .notes
            .push(format!("{} is one JSON value, and is read as {}{labels}", table.name, frame.layout));
        table.line_word = "row";
        for (row, cells) in frame.cells.iter().enumerate() {
            self.line = row as u64 + 1;
            if cells.len() != frame.headers.len() {
                let message = format!(
                    "{} cells for {} columns; give each column one cell",
                    cells.len(),
                    frame.headers.len()
                );
                return Err(self.builder.error(self.line, message));
            }
            let label = index.as_ref().map(|(name, labels)| (*name, &labels[row][..]));
            let named =
                label.into_iter().chain(frame.headers.iter().map(String::as_str).zip(cells.iter().copied()));
            self.push_cells(named.map(|(name, json)| (Some(name.into()), json)))?;
        }
        Ok(())
    }

    /// Each member is its name, if that is valid, and its JSON.
    fn push_cells<'a>(
        &mut self,
        members: impl Iterator<Item = (Option<Cow<'a, str>>, &'a str)>,
    ) -> Result<()> {
        let builder = &mut self.builder;
        let line = self.line;
        let mut cells: Vec<Option<(Cow<str>, &str)>> = vec![None; builder.columns.len()];
        for (key, json) in members {
            let bad_text = |builder: &Builder| {
                builder.error(line, "a \\u escape holds only half of a surrogate pair; correct or remove it")
            };
            let key = key.ok_or_else(|| bad_text(builder))?;
            let column = match self.columns.get(&*key) {
                Some(&column) => column,
                None => {
                    let name = header::tidied(&key);
                    let column = *self.columns.entry(name.clone()).or_insert(cells.len());
                    if column == cells.len() {
                        builder.add_column(line, name, self.options)?;
                        cells.push(None);
                    }
                    self.columns.insert(key.to_string(), column);
                    column
                }
            };
            let cell = match (&mut builder.columns[column], json) {
                (None, _) => continue,
                (_, "null") => Cow::Borrowed(""),
                (Some(_), text) if text.starts_with('"') => string(text).ok_or_else(|| bad_text(builder))?,
                (Some(column), text) => {
                    if text.ends_with(|c: char| c.is_ascii_digit()) {
                        add_row(&mut column.typed_rows, builder.table.rows);
                    }
                    column.has_json |= text.starts_with(['[', '{']);
                    text.into()
                }
            };
            if cells[column].replace((cell, json)).is_some() {
                return Err(
                    builder.error(line, format!("the key {} is here twice; rename one", quoted(&key)))
                );
            }
        }
        if self.options.keep_types {
            self.kept.resize_with(cells.len(), || std::iter::repeat_n("", builder.table.rows).collect());
            self.kept
                .iter_mut()
                .zip(&cells)
                .for_each(|(kept, cell)| kept.push(cell.as_ref().map_or("", |cell| cell.1)));
        }
        builder.push_row(line, cells.iter().map(|cell| cell.as_ref().map_or("", |cell| &cell.0)))
    }
}
