//! A table that is one JSON value, but no array of objects: the other forms that pandas' `to_json` writes, and
//! an object that wraps the rows.

use foldhash::HashMap;

use super::{ReadOptions, header};
use crate::values::nested::{self, Nested};

/// What the column of a frame's row labels is called.
const INDEX: &str = "index";

pub struct Frame<'a> {
    /// How it is laid out, for a note.
    pub layout: String,
    pub headers: Vec<String>,
    /// By row, with an entry for each header.
    pub cells: Vec<Vec<&'a str>>,
    /// The rows' labels, where they were an object's keys.
    pub labels: Vec<String>,
}

pub enum Whole<'a> {
    Frame(Frame<'a>),
    /// The array of objects in the member with this name.
    Wrapped(String, Vec<&'a str>),
}

fn list(json: &str) -> Option<Vec<&str>> {
    if let Nested::List(items) = Nested::parse(json)? { Some(items) } else { None }
}

fn object(json: &str) -> Option<Vec<(String, &str)>> {
    if let Nested::Struct(members) = Nested::parse(json)? { Some(members) } else { None }
}

fn text(json: &str) -> String {
    let mut text = String::new();
    nested::cell(json, &mut text);
    text
}

/// Reads an array of arrays. The first is the header, unless the options say that there is none.
pub fn arrays<'a>(rows: &[&'a str], options: &ReadOptions) -> Option<Frame<'a>> {
    let mut cells: Vec<Vec<&str>> = rows.iter().map(|row| list(row)).collect::<Option<_>>()?;
    let first: Vec<String> = cells.first()?.iter().map(|cell| text(cell)).collect();
    let has_header = !options.no_header
        && options.expected().any(|name| first.iter().any(|cell| header::same(cell, name)));
    let headers = if has_header { first } else { header::numbered(first.len()) };
    cells.drain(..usize::from(has_header));
    let layout = if has_header {
        "arrays under a header"
    } else {
        "arrays with no header, so the columns are column1, column2 and so on"
    };
    Some(Frame { layout: layout.to_owned(), headers, cells, labels: Vec::new() })
}

/// `None` for an object that is just one row.
pub fn whole<'a>(json: &'a str, options: &ReadOptions) -> Option<Whole<'a>> {
    let members = object(json)?;
    let member = |name: &str| members.iter().find(|member| member.0 == name).map(|member| member.1);
    let (names, expected) =
        (Vec::from_iter(members.iter().map(|member| member.0.clone())), |names: &[String]| {
            options.expected().filter(|name| names.iter().any(|own| header::same(own, name))).count()
        });
    let frame = |layout: &str, headers, cells, labels| {
        Some(Whole::Frame(Frame { layout: layout.to_owned(), headers, cells, labels }))
    };
    if let Some((columns, data)) = member("columns").and_then(list).zip(member("data").and_then(list)) {
        let texts = |items: Vec<&str>| items.into_iter().map(text).collect();
        let labels = member(INDEX).and_then(list).map(texts).unwrap_or_default();
        return frame(
            "its `columns` and `data`",
            texts(columns),
            data.into_iter().map(list).collect::<Option<_>>()?,
            labels,
        );
    }
    let has_rows = |json: &str| json.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    if let Some((name, rows)) =
        members.iter().filter(|member| has_rows(member.1)).max_by_key(|member| member.1.len())
        && let Some(rows) = list(rows)
        && let inner = Vec::from_iter(object(rows[0])?.into_iter().map(|member| member.0))
        && (expected(&inner) > expected(&names) || expected(&names) == 0)
    {
        return Some(Whole::Wrapped(name.clone(), rows));
    }
    if let Some(columns) = members.iter().map(|member| list(member.1)).collect::<Option<Vec<_>>>() {
        let rows = columns.first()?.len();
        let cells = columns.iter().all(|column| column.len() == rows).then(|| transposed(&columns, rows))?;
        return frame("an array for each column", names, cells, Vec::new());
    }
    let inner: Vec<_> = members.iter().map(|member| object(member.1)).collect::<Option<_>>()?;
    let mut keys = Vec::new();
    let mut places = HashMap::<&str, usize>::default();
    for (key, _) in inner.iter().flatten() {
        places.entry(key).or_insert_with(|| {
            keys.push(key.clone());
            keys.len() - 1
        });
    }
    // pandas writes every cell, even a null one. Checking for that stops odd input from allocating a huge grid.
    if inner.is_empty() || keys.len() * inner.len() > 64 * inner.iter().map(Vec::len).sum::<usize>() {
        return None;
    }
    let grid = inner.iter().map(|members| {
        let mut cells = vec![""; keys.len()];
        members.iter().for_each(|(key, json)| cells[places[&key[..]]] = json);
        cells
    });
    let grid = Vec::from_iter(grid);
    let are_numbers = |keys: &[String]| keys.iter().all(|key| key.parse::<i64>().is_ok());
    if (expected(&keys), are_numbers(&names)) > (expected(&names), are_numbers(&keys)) {
        frame("an object for each row, by its label", keys, grid, names)
    } else {
        frame("an object for each column", names, transposed(&grid, keys.len()), keys)
    }
}

fn transposed<'a>(columns: &[Vec<&'a str>], rows: usize) -> Vec<Vec<&'a str>> {
    (0..rows).map(|row| columns.iter().map(|column| column[row]).collect()).collect()
}

impl Frame<'_> {
    /// The labels as a column, unless they only count from 0 or the name is taken.
    pub fn index(&self) -> Option<(&'static str, Vec<String>)> {
        let counts = self.labels.iter().enumerate().all(|(row, label)| *label == row.to_string());
        let is_taken = self.headers.iter().any(|name| header::same(name, INDEX));
        let as_json =
            || self.labels.iter().map(|label| serde_json::Value::from(&label[..]).to_string()).collect();
        (!counts && !is_taken && self.labels.len() == self.cells.len()).then(|| (INDEX, as_json()))
    }
}
