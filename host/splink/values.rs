//! Translates a SQL value into an operand. Splink compares cells as they are, so text is `exact`.

use std::collections::BTreeSet;

use super::differences::Difference;
use super::sql::Sql;
use crate::rules::ast::spelt;

/// Each specifier of a date's format in DuckDB and in Spark, with a pattern for it and the part of a date that it is.
const SPECIFIERS: &[(&str, &str, &str, char)] = &[
    ("%Y", "yyyy", r"\d{4}", 'y'),
    ("%y", "yy", r"\d\d", 'y'),
    ("%B", "MMMM", "[a-z]{3,9}", 'm'),
    ("%b", "MMM", "[a-z]{3}", 'm'),
    ("%m", "MM", r"\d\d?", 'm'),
    ("%-m", "M", r"\d\d?", 'm'),
    ("%d", "dd", r"\d\d?", 'd'),
    ("%-d", "d", r"\d\d?", 'd'),
    ("%H", "HH", r"\d\d?", 't'),
    ("%M", "mm", r"\d\d", 't'),
    ("%S", "ss", r"\d\d", 't'),
    ("%f", "SSSSSS", r"\d+", 't'),
    ("%g", "SSS", r"\d+", 't'),
    ("%z", "XXX", r"(?:z|[+-]\d\d(?::?\d\d)?)", 't'),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Type {
    /// A cell, or text that is taken from one as it is.
    Text,
    /// Text in normal form.
    Lower,
    Number,
    Date,
    Timestamp,
    Constant,
}

#[derive(Clone)]
pub struct Operand {
    /// As a rule writes it, but with no `exact` around it.
    pub inner: String,
    pub kind: Type,
}

/// What the translation of one model has found so far.
#[derive(Default)]
pub struct Translator {
    pub is_spark: bool,
    pub differences: BTreeSet<Difference>,
    /// The columns that some level reads as numbers or as times, and so are not text in Splink's table.
    pub typed: Vec<(String, Type)>,
    /// The operands of `x` that read a date in some format. Each is given a name.
    pub readers: Vec<String>,
}

pub fn constant(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// The name of the reader with this index.
pub fn reader_name(index: usize) -> String {
    if index == 0 { "as_time".to_owned() } else { format!("as_time{}", index + 1) }
}

/// The row and the column that a name such as `surname_l` stands for.
pub fn column(sql: &Sql) -> Option<(char, &str)> {
    let Sql::Name(name) = sql else { return None };
    let (column, side) = name.rsplit_once('_')?;
    [('t', "l"), ('s', "r")]
        .into_iter()
        .find(|(_, suffix)| side.eq_ignore_ascii_case(suffix))
        .map(|(row, _)| (row, column))
}

impl Operand {
    pub fn new(kind: Type, inner: String) -> Self {
        Self { inner, kind }
    }

    /// As a rule writes it.
    pub fn text(&self) -> String {
        if self.kind == Type::Text { format!("exact({})", self.inner) } else { self.inner.clone() }
    }

    /// Its text under a function, with these settings.
    fn under(self, function: &str, settings: &str) -> Self {
        let kind = if self.kind == Type::Text { Type::Text } else { Type::Lower };
        Self::new(kind, format!("{function}({}, {settings})", self.inner))
    }

    pub fn read_as(self, kind: Type) -> Self {
        let function = match kind {
            _ if self.kind == kind || self.kind == Type::Constant => return self,
            Type::Number => return Self::new(kind, format!("number({}, '.')", self.inner)),
            Type::Date => "date",
            Type::Timestamp => "timestamp",
            Type::Text | Type::Lower | Type::Constant => return self,
        };
        Self::new(kind, format!("{function}({})", self.inner))
    }
}

impl Translator {
    /// The operand for a value that SQL compares in its own type.
    pub fn value(&mut self, sql: &Sql) -> Result<Operand, String> {
        let known = column(sql).and_then(|(_, name)| self.typed.iter().find(|(typed, _)| typed == name));
        let kind = known.map_or(Type::Text, |&(_, kind)| kind);
        Ok(self.operand(sql)?.read_as(kind))
    }

    /// The operand for a value that SQL needs to be a number or a time.
    pub fn typed_value(&mut self, sql: &Sql, kind: Type) -> Result<Operand, String> {
        self.typed.extend(column(sql).map(|(_, name)| (name.to_owned(), kind)));
        self.operand(sql).map(|operand| {
            if kind == Type::Timestamp && operand.kind == Type::Date {
                operand
            } else {
                operand.read_as(kind)
            }
        })
    }

    pub fn operand(&mut self, sql: &Sql) -> Result<Operand, String> {
        if let Some((row, name)) = column(sql) {
            return Ok(Operand::new(Type::Text, format!("{row}.{}", spelt(name))));
        }
        if let Some(number) = sql.number() {
            return Ok(Operand::new(Type::Constant, number.to_string()));
        }
        let count = |sql: &Sql| {
            sql.number()
                .filter(|&count| count >= 1.0)
                .map(|count| count as u32)
                .ok_or("a place or a length in a text must be a number from 1")
        };
        Ok(match (sql, sql.call()) {
            (Sql::Text(text), _) => Operand::new(Type::Constant, constant(text)),
            (Sql::Name(name), _) => return Err(format!("the column `{name}` ends in neither _l nor _r")),
            (_, ("as text", [x])) => self.operand(x)?,
            (_, ("as number", [x])) => self.operand(x)?.read_as(Type::Number),
            (_, ("date", [x])) => self.operand(x)?.read_as(Type::Date),
            (_, ("as timestamp", [x])) => self.operand(x)?.read_as(Type::Timestamp),
            (_, ("lower" | "upper", [x])) => {
                self.differences.insert(Difference::Lower);
                Operand { kind: Type::Lower, ..self.operand(x)? }
            }
            (_, ("trim", [x])) => self.operand(x)?.under("extract", "'(?s)^ *(.*?) *$'"),
            (_, ("left", [x, length])) => self.operand(x)?.under("prefix", &count(length)?.to_string()),
            (_, ("right", [x, length])) => self.operand(x)?.under("suffix", &count(length)?.to_string()),
            (_, ("substring", [x, start, length])) => match (count(start)?, count(length)?) {
                (1, length) => self.operand(x)?.under("prefix", &length.to_string()),
                (start, length) => {
                    self.operand(x)?.under("extract", &format!("'(?s)^.{{{}}}(.{{1,{length}}})'", start - 1))
                }
            },
            (_, ("nullif", [x, Sql::Text(text)])) if text.is_empty() => match x.call() {
                ("regexp_extract", arguments) => self.extract(arguments)?,
                _ => self.operand(x)?,
            },
            (_, ("nullif", [x, Sql::Text(text)])) => self
                .operand(x)?
                .under("replace", &format!("{}, ''", constant(&format!("^{}$", regex::escape(text))))),
            (_, ("regexp_extract", arguments)) => {
                self.differences.insert(Difference::Unmatched);
                self.extract(arguments)?
            }
            (_, ("try_strptime" | "try_to_timestamp", [x, Sql::Text(format)])) => self.time(x, format)?,
            (_, (name, _)) => return Err(format!("rules have nothing like `{name}` in this place")),
        })
    }

    fn extract(&mut self, arguments: &[Sql]) -> Result<Operand, String> {
        let (x, pattern, group) = match arguments {
            [x, Sql::Text(pattern)] => (x, pattern, usize::from(self.is_spark)),
            [x, Sql::Text(pattern), Sql::Number(group)] => (x, pattern, *group as usize),
            _ => return Err("`regexp_extract` needs a constant pattern and the number of a group".to_owned()),
        };
        Ok(self.operand(x)?.under("extract", &constant(&with_first_group(pattern, group))))
    }

    /// Reads just the cells that are in one format, as SQL does.
    fn time(&mut self, x: &Sql, format: &str) -> Result<Operand, String> {
        let mut pattern = String::new();
        let mut parts = String::new();
        let mut is_quoted = false;
        let mut rest = format;
        while let Some(first) = rest.chars().next() {
            let spellings = SPECIFIERS.iter().map(|&(duckdb, spark, pattern, part)| {
                (if self.is_spark { spark } else { duckdb }, pattern, part)
            });
            let (length, piece) =
                match spellings.into_iter().find(|(spelling, ..)| !is_quoted && rest.starts_with(spelling)) {
                    Some((spelling, piece, part)) => {
                        parts.push(part);
                        (spelling.len(), piece.to_owned())
                    }
                    None if self.is_spark && first == '\'' => {
                        is_quoted = !is_quoted;
                        (1, String::new())
                    }
                    None if first == '%' || (self.is_spark && first.is_ascii_alphabetic() && !is_quoted) => {
                        return Err(format!("rules cannot read the date format `{format}` from `{rest}` on"));
                    }
                    None => (first.len_utf8(), regex::escape(&first.to_string()).replace(r"\-", "-")),
                };
            pattern += &piece;
            rest = &rest[length..];
        }
        let order = parts.trim_end_matches('t');
        if !["ymd", "dmy", "mdy"].contains(&order) {
            return Err(format!(
                "the date format `{format}` does not start with a year, a month and a day in a usual order"
            ));
        }
        let (kind, function) =
            if order == parts { (Type::Date, "date") } else { (Type::Timestamp, "timestamp") };
        let reader = format!("{function}(extract(x, {}), '{order}')", constant(&format!("^{pattern}$")));
        let index = self.readers.iter().position(|known| *known == reader).unwrap_or(self.readers.len());
        self.readers.extend((index == self.readers.len()).then_some(reader));
        self.differences.insert(Difference::Dates);
        Ok(Operand::new(kind, format!("{}({})", reader_name(index), self.operand(x)?.inner)))
    }
}

/// The pattern with the group of this number as its first. Group 0 is the whole match.
fn with_first_group(pattern: &str, group: usize) -> String {
    if group == 0 {
        return if pattern.contains('(') { format!("({pattern})") } else { pattern.to_owned() };
    }
    let mut changed = String::new();
    let mut earlier = group - 1;
    let mut is_in_class = false;
    let mut characters = pattern.chars().peekable();
    while let Some(c) = characters.next() {
        changed.push(c);
        match c {
            '\\' => changed.extend(characters.next()),
            '[' | ']' => is_in_class = c == '[',
            '(' if !is_in_class && earlier > 0 && characters.peek() != Some(&'?') => {
                changed += "?:";
                earlier -= 1;
            }
            _ => {}
        }
    }
    changed
}
