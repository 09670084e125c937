//! One step of an expression: from the values of its inputs to its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Chunk, Reader, TextCells, stays_typed};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::intern::Overflow;
use crate::base::message::quoted;
use crate::base::strings::Strings;
use crate::base::{limits, parallel};
use crate::bind::{ExpressionId, Kind};
use crate::table::add_row;
use crate::values::cell::{self, Nulls};
use crate::values::function::{Arguments, Body, Call, TextBody};
use crate::values::vector;
use crate::values::{items, nested, number, text};

impl Chunk {
    /// Takes the columns of any cells among `ids` from the table, and removes their missing values.
    pub(super) fn read_cells(
        &mut self,
        reader: Reader,
        ids: impl Iterator<Item = ExpressionId>,
    ) -> Result<()> {
        let mut columns = Vec::new();
        for id in ids.filter(|id| !self.values.contains_key(id)) {
            let Kind::Cell(index) = reader.expressions[id].kind else { continue };
            let column = self.table.column(index)?;
            if !stays_typed(&column) {
                self.table.drop_column(index);
            }
            columns.push((id, column));
        }
        // The largest columns start first, and each gets a share of the threads by its size.
        columns.sort_by_key(|(_, column)| std::cmp::Reverse(column.bytes()));
        let total = columns.iter().map(|(_, column)| column.bytes()).sum::<usize>().max(1);
        let read = parallel::try_map(columns, |(id, column)| {
            let shards = (rayon::current_num_threads() * column.bytes() + total / 2) / total;
            TextCells::of_column(column, shards).map(|cells| (id, cells.without_nulls(&reader.formats.nulls)))
        });
        let too_many = |overflow: Overflow| {
            Error::input(format!("{}: {}", self.table.name(), overflow.message("cells in a column")))
        };
        self.values.extend(read.map_err(too_many)?);
        Ok(())
    }

    pub(super) fn evaluate(&self, reader: Reader, id: ExpressionId) -> Result<TextCells> {
        let expression = &reader.expressions[id];
        let input = || self.values(expression.inputs[0]);
        let nulls = &reader.formats.nulls;
        Ok(match &expression.kind {
            Kind::Cell(_) => self.values(id).clone(),
            Kind::Constant(text) => TextCells::constant(text, self.table.rows()),
            Kind::Field(name) => field(input(), name, nulls),
            Kind::Text { is_exact } => {
                let is_plain = |cell: &str| !cell.starts_with(['[', '{']);
                let flat = reader.reads_nested(id).then(|| input().map_unless(is_plain, nested::flatten));
                let flat = flat.unwrap_or_else(|| input().clone());
                if *is_exact { flat } else { unwrapped(flat, nulls) }
            }
            Kind::Normal => input().normalised(),
            Kind::WithoutPoint => {
                let is_kept = |text: &str| number::plain_decimals(text) != Some("0");
                input().map_unless(is_kept, |text, out| out.push_str(&text[..text.len() - ".0".len()]))
            }
            Kind::Call(call) => self.call(reader, id, call)?,
            Kind::Choice(_) => input().clone(),
            // The chunk keeps the choices apart from the values.
            Kind::Choices => TextCells::constant("", 0),
            &Kind::Item(list) => self.choices[&expression.inputs[0]].items[list].clone(),
            Kind::Spread => input().spread(self.entries(reader, id)),
        })
    }

    fn call(&self, reader: Reader, id: ExpressionId, call: &Call) -> Result<TextCells> {
        let expressions = reader.expressions;
        if let (Body::Frequency, Some(carried)) = (call.body(), &self.carried) {
            let counts = carried.value_counts(expressions, expressions.counted(id));
            let write = |entry: usize, out: &mut String| {
                out.extend((counts[entry] > 0).then(|| counts[entry].to_string()))
            };
            return Ok(TextCells::of_rows(counts.len(), write));
        }
        let inputs = Vec::from_iter(expressions[id].inputs.iter().map(|&input| self.values(input)));
        let first = inputs[0];
        let too_many = |overflow: Overflow| expressions.error(id, overflow.message("values of this operand"));
        Ok(match call.body() {
            Body::Text(_, body) | Body::Split(body) => self.apply(reader, id, call, body)?,
            Body::Concat => {
                let joined = TextCells::new(self.joined(reader, id, &inputs)?, 1).map_err(too_many)?;
                // The other parts are normal texts, dates or numbers, and only an instant has capitals.
                let has_instant = expressions[id]
                    .inputs
                    .iter()
                    .any(|&part| matches!(expressions[part].body(), Some(Body::Timestamp)));
                if has_instant && !expressions.keeps_case(id) { joined.normalised() } else { joined }
            }
            Body::Items => {
                let is_nested = reader.reads_nested(id);
                first.map(|cell, out| items::of_cell(cell, call, is_nested, &reader.formats.nulls, out))
            }
            Body::Qgrams => first.map(|set, out| items::grams(set, call.gram().unwrap_or(1), out)),
            Body::Words => first.map(|text, out| out.push_str(&Vec::from_iter(text::words(text)).join("\n"))),
            Body::Frequency => first.frequencies(self.entries(reader, id)).map_err(too_many)?,
            Body::Number => self.numbers(reader, id, first),
            Body::Date | Body::Timestamp | Body::DatePart(_) => self.times(reader, id, call, first),
            Body::Point => self.points(reader, id, first, inputs[1]),
            // An operand's vectors come from `Self::vectors`. This is their text, for a function that is applied to them.
            Body::Vector => first.map(|text, out| {
                let mut coordinates = Vec::new();
                vector::doubles(&vector::parse(text).unwrap_or_default(), &mut coordinates);
                vector::spell(&coordinates, out);
            }),
            // The binder leaves no call of these.
            Body::Exact | Body::Any => first.clone(),
        })
    }

    /// Applies a function of text to each value, or to each of its items.
    fn apply(&self, reader: Reader, id: ExpressionId, call: &Call, body: TextBody) -> Result<TextCells> {
        let expressions = reader.expressions;
        let input = expressions[id].inputs[0];
        let cells = self.values(input);
        let lookup = call.file().and_then(|file| expressions.lookups.get(file));
        if let Some(lookup) = lookup.filter(|lookup| !lookup.header.is_empty())
            && cells.values.iter().take(100_000).any(|cell| cell == lookup.header)
        {
            let file = &lookup.name;
            let header = quoted(&lookup.header);
            let text = format!(
                "{file}:1 is read as a header, but {header} is also a value in the table; if that line is an entry, put a header above it"
            );
            self.find(id, "header", text, 0);
        }
        let arguments = Arguments {
            settings: &call.settings,
            keeps_case: expressions.keeps_case(input),
            table: lookup.map(|lookup| &lookup.phrases),
        };
        let apply = body.prepare(arguments).map_err(|message| expressions.error(id, message))?;
        let keeps_case = expressions.keeps_case(id);
        let results = match () {
            () if expressions.has_items(input) => {
                cells.map(|set, out| items::map_each(set, keeps_case, &apply, out))
            }
            () if keeps_case || expressions.has_items(id) => cells.map(apply),
            () => cells.map(apply).normalised(),
        };
        if let Some(kind) = call.function.0.expects {
            self.note_unread(reader, id, cells, kind, results.values.iter().map(str::is_empty));
        }
        Ok(results)
    }

    /// For each row, its parts that are not missing, with one space between.
    fn joined(&self, reader: Reader, id: ExpressionId, parts: &[&TextCells]) -> Result<ChunkedStrings> {
        let entries = self.entries(reader, id);
        let texts = |row: usize| parts.iter().map(move |part| part.get(row));
        let is_oversized = |row: usize| texts(row).map(str::len).sum::<usize>() > limits::CELL_BYTES;
        if let Some(row) = parallel::position(entries.len(), is_oversized) {
            let place = entries.place(row);
            let message =
                format!("at {place} this text is over {} MiB; join fewer cells", limits::CELL_BYTES >> 20);
            return Err(reader.expressions.error(id, message));
        }
        let joined = Strings::generate(entries.len(), |row, out| {
            for text in texts(row).filter(|text| !text.is_empty()) {
                out.extend([if out.is_empty() { "" } else { " " }, text]);
            }
        });
        Ok(ChunkedStrings::new([Arc::new(joined)]))
    }
}

impl Reader<'_> {
    /// Whether an expression's input has lists or structs, in any row of the whole table.
    pub fn reads_nested(self, id: ExpressionId) -> bool {
        self.formats.is_nested.get(&self.expressions[id].inputs[0]) == Some(&true)
    }
}

fn unwrapped(cells: TextCells, nulls: &Nulls) -> TextCells {
    if !cells.may_contain(b"=\"") {
        return cells;
    }
    cells.map_unless(|cell| cell::unwrapped(cell).is_none(), |cell, out| out.push_str(&nulls.content(cell)))
}

/// A field of each cell, with each list or struct as JSON.
fn field(cells: &TextCells, name: &str, nulls: &Nulls) -> TextCells {
    let is_nested = AtomicBool::new(false);
    let is_number = Vec::from_iter((0..cells.values.len()).map(|_| AtomicBool::new(false)));
    let fields = cells.map_indexed(|index, cell, out| {
        let Some(json) = nested::field(cell, name, &mut |_| {}) else { return };
        match json.as_bytes() {
            [b'[' | b'{', ..] if !is_nested.load(Relaxed) => is_nested.store(true, Relaxed),
            [b'-' | b'0'..=b'9', ..] => is_number[index].store(true, Relaxed),
            _ => {}
        }
        nested::cell(&json, out);
        if nulls.is_missing(out) {
            out.clear();
        }
    });
    let mut typed_rows = Vec::new();
    for row in (0..cells.len()).filter(|&row| is_number[cells.rows.of(row)].load(Relaxed)) {
        add_row(&mut typed_rows, row);
    }
    TextCells { is_nested: is_nested.into_inner(), typed_rows: typed_rows.into(), ..fields }
}
