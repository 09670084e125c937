//! Warnings about whole columns: placeholders, lost digits, mixed currencies, markup, and lists that are compared as text.

use std::collections::BTreeMap;

use foldhash::HashMap;
use hyperblocker_kernels::measure::Input;

use super::Inference;
use super::clues::Example;
use crate::base::error::Result;
use crate::base::message::{listed, quoted};
use crate::base::option::NULLS;
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::bind::{Condition, ExpressionId, Holds, Kind};
use crate::derive::{Chunk, TextCells};
use crate::rules::ast::{Test, Type};
use crate::values::html;
use crate::values::number::may_be_one_currency;

const SAMPLE: usize = 4096;
const COMMON_CELLS_KEPT: usize = 32;
/// What databases, spreadsheets, statistics packages and people write for no value, in lower case.
const PLACEHOLDERS: &str = r"na|n/a|n.a.|#n/a|#na|<na>|nan|nat|null|(null)|<null>|#null!|\n|none|nil|missing|unknown|undefined|not available|not applicable|(blank)|-|--|---|-0-|?|.";

/// Whether a cell is one of the usual ways to write that there is no value.
pub fn is_placeholder(cell: &str) -> bool {
    let cell = cell.trim();
    cell.len() < 16 && PLACEHOLDERS.split('|').any(|placeholder| placeholder.eq_ignore_ascii_case(cell))
}

/// A cell that a sample of its column has more than once.
#[derive(Clone)]
pub struct CommonCell {
    pub text: String,
    /// A row that has it.
    pub row: u32,
    share: f64,
}

/// For each cell expression, the commonest first.
pub type CommonCells = HashMap<ExpressionId, Vec<CommonCell>>;

impl Inference {
    /// Adds every warning about formats and columns to `notes`. `chunks` are the tables, or a sample of each.
    pub fn warn(&self, chunks: &mut [Chunk], notes: &mut Vec<String>) -> Result<CommonCells> {
        let expressions = &self.bound.expressions;
        let mut stored = Vec::new();
        for (table, chunk) in chunks.iter_mut().enumerate() {
            let mut own = self.bound.expressions_of(table);
            own.retain(|&id| {
                self.formats.is_nested.contains_key(&id) && chunk.typed_column(self.reader(), id).is_none()
            });
            chunk.derive(self.reader(), &own)?;
            stored.extend(own);
        }
        let samples = parallel::map(stored, |id| (id, Sample::of(chunks[expressions[id].table].values(id))));
        let samples = BTreeMap::from_iter(samples);
        notes.extend(self.notes.iter().cloned());
        for operand in self.bound.operands.iter().filter(|operand| operand.holds == Holds::Values) {
            let table = &chunks[operand.table].table;
            for (cell, column) in expressions.cells(operand.expression) {
                let profile = &self.profile.columns[&cell];
                let header = quoted(&table.headers()[column]);
                let name = format!("{}: column {header}", table.name());
                if !profile.has_values && table.rows() > 0 {
                    notes.push(format!("{name} has no values, so no comparison with it holds"));
                }
                let common = samples.get(&cell).filter(|_| !expressions.is_parsed(operand.expression));
                notes.extend(common.and_then(|sample| placeholder_note(&name, &sample.common)));
                let marked = common.and_then(|sample| sample.markup.as_ref());
                notes.extend(marked.filter(|_| !self.is_stripped(cell)).map(|cell| {
                    format!(
                        "{name} has HTML, as in {}, which is compared as text; to drop it, use strip_html(x)",
                        quoted(cell)
                    )
                }));
                notes.extend(table.gap(column));
                notes.extend(profile.rounded().map(|Example { place, cell }| {
                    format!(
                        "{place}: {cell} in column {header} looks like a long number that a spreadsheet has rounded, so \
                         different numbers may now be equal; export the column again as text"
                    )
                }));
            }
        }
        for (index, token) in self.stated.nulls.iter().enumerate().filter(|(_, token)| !token.is_empty()) {
            if !self.profile.columns.values().any(|column| column.found_nulls.contains(&index)) {
                notes.push(unused_token_note(token, samples.values().flat_map(|sample| &sample.common)));
            }
        }
        let holds_lists =
            |id| self.formats.is_nested[&id] || samples.get(&id).is_some_and(|sample| sample.has_lists);
        for rule in self.bound.rules.iter().map(Vec::as_slice).chain([self.bound.score.as_slice()]) {
            let leaves = || rule.iter().flat_map(Condition::leaves);
            let reads_currency =
                leaves().flat_map(|leaf| leaf.expressions).any(|id| expressions.calls(id, "currency"));
            for condition in leaves() {
                let currency = self.currency_note(condition).filter(|_| !reads_currency);
                let found = currency.into_iter().chain(self.list_note(condition, holds_lists));
                notes
                    .extend(found.map(|note| {
                        format!("{}: {note}", expressions.source.place(&condition.written.span))
                    }));
            }
        }
        Ok(samples.into_iter().map(|(id, sample)| (id, sample.common)).collect())
    }

    /// Whether some operand takes the markup out of a cell, which shows that the user knows of it.
    fn is_stripped(&self, cell: ExpressionId) -> bool {
        let expressions = &self.bound.expressions;
        let mut stripped =
            self.bound.operands.iter().filter(|operand| expressions.calls(operand.expression, "strip_html"));
        stripped.any(|operand| expressions.cells(operand.expression).iter().any(|&(own, _)| own == cell))
    }

    /// `number` drops an amount's currency, which only matters if the amounts that are compared have several.
    fn currency_note(&self, condition: &Condition) -> Option<String> {
        if matches!(condition.written.test, Test::Missing | Test::Present | Test::Rarity) {
            return None;
        }
        let numbers = self.bound.expressions.within(condition.expressions, |_| true);
        let files = numbers.iter().filter_map(|id| self.profile.numbers.get(id)).flatten();
        let found = BTreeMap::from_iter(files.flat_map(|file| &file.currencies));
        let mut pairs = found.iter().flat_map(|a| found.iter().map(move |b| (a, b)));
        let ((_, a), (_, b)) = pairs.find(|(a, b)| !may_be_one_currency(a.0, b.0))?;
        let [a, b] = [a.as_ref()?, b.as_ref()?].map(|Example { place, cell }| format!("{cell} at {place}"));
        Some(format!(
            "`{}` compares amounts in several currencies, such as {a} and {b}, and number() drops the currency; \
             compare currency(x) of the same cells too",
            condition.written
        ))
    }

    /// A list or struct that is used whole is one text, with its brackets and commas.
    fn list_note(&self, condition: &Condition, holds_lists: impl Fn(ExpressionId) -> bool) -> Option<String> {
        let expressions = &self.bound.expressions;
        let written = &condition.written;
        let is_whole_list = |&id: &ExpressionId| {
            matches!(expressions[id].kind, Kind::Text { .. }) && holds_lists(expressions[id].inputs[0])
        };
        let are_lists = [(&written.x, 0), (&written.y, 1)].map(|(operand, at)| {
            operand.type_of() == Type::Text
                && expressions.within([condition.expressions[at]], |_| true).iter().any(is_whole_list)
        });
        let at = are_lists.iter().position(|&is_list| is_list)?;
        let list = [&written.x, &written.y][at];
        let effect = match (&written.test, written.test.measure().map(|measure| measure.input)) {
            (_, Some(Input::Set | Input::Bag | Input::Weighted)) => "is cut into words here",
            (_, Some(Input::Text)) => "is measured here as one text, with its brackets and commas",
            (Test::Equal | Test::NotEqual, _) if are_lists != [true; 2] && condition.across().is_some() => {
                "is compared here as one text, so it equals no single item"
            }
            _ => return None,
        };
        Some(format!(
            "{list} holds lists or structs, and {effect}; write any({list}) for any one item, items({list}) for the set of them, or {list}.NAME for a field"
        ))
    }
}

/// What a sample of a column's rows shows.
struct Sample {
    common: Vec<CommonCell>,
    /// Whether most cells are lists, as a CSV file prints them.
    has_lists: bool,
    /// A cell with an HTML tag or entity.
    markup: Option<String>,
}

impl Sample {
    fn of(cells: &TextCells) -> Self {
        let rows = sample_rows(cells.len(), SAMPLE, 0);
        let mut counts = HashMap::<&str, (usize, u32)>::default();
        let (mut lists, mut others) = (0, 0);
        for &row in &rows {
            let text = cells.get(row as usize);
            match text.as_bytes() {
                [] => continue,
                [b'[', .., b']'] => lists += 1,
                _ => others += 1,
            }
            if text.len() <= 100 {
                counts.entry(text).or_insert((0, row)).0 += 1;
            }
        }
        let mut counts = Vec::from_iter(counts.into_iter().filter(|(_, (count, _))| *count > 1));
        counts.sort_by_key(|&(_, (count, row))| (std::cmp::Reverse(count), row));
        let common = |(text, (count, row)): (&str, (usize, u32))| CommonCell {
            text: text.to_owned(),
            row,
            share: count as f64 / rows.len() as f64,
        };
        Self {
            common: counts.into_iter().take(COMMON_CELLS_KEPT).map(common).collect(),
            has_lists: lists > others,
            markup: rows
                .iter()
                .map(|&row| cells.get(row as usize))
                .find(|cell| html::has_markup(cell))
                .map(str::to_owned),
        }
    }
}

/// `column` names the column and its table.
fn placeholder_note(column: &str, common: &[CommonCell]) -> Option<String> {
    let found =
        Vec::from_iter(common.iter().filter(|cell| cell.share >= 0.005 && is_placeholder(&cell.text)));
    let options = Vec::from_iter(found.iter().map(|cell| NULLS.text(cell.text.trim())));
    (!found.is_empty()).then(|| {
        format!(
            "{column} has {} in about {:.0}% of its rows, and those rows match each other; if such a cell is missing, pass {}",
            listed(found.iter().map(|cell| cell.text.trim())),
            100.0 * found.iter().map(|cell| cell.share).sum::<f64>(),
            options.join(" ")
        )
    })
}

fn unused_token_note<'a>(token: &str, mut common: impl Iterator<Item = &'a CommonCell>) -> String {
    let meant = common.find(|cell| cell.text.trim().to_lowercase() == token.trim().to_lowercase());
    let remedy = meant.map_or("check its spelling".to_owned(), |cell| {
        format!("did you mean {}?", quoted(cell.text.trim()))
    });
    format!("{NULLS} {} matches no cell that the rules read, and letter case counts; {remedy}", quoted(token))
}
