//! What a column's commonest cells say: which of them may stand for a missing value, and how the file spells them.

use foldhash::HashMap;

use super::Reading;
use super::bind::ColumnKey;
use super::cells::TextCells;
use super::evaluate::{Evaluator, Typed};
use crate::base::message::{listed, quoted};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::table::NULL;

const SAMPLE: usize = 4096;
const KEPT: usize = 32;
/// What databases, spreadsheets, statistics packages and people write for no value, in lower case.
const PLACEHOLDERS: [&str; 21] = [
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "nat",
    "null",
    "(null)",
    "<null>",
    "\\n",
    "none",
    "nil",
    "missing",
    "unknown",
    "undefined",
    "-",
    "--",
    "?",
    ".",
];

/// A cell that a sample of its column has more than once.
#[derive(Clone)]
pub struct CommonCell {
    pub text: String,
    /// A row that has it.
    pub row: u32,
    share: f64,
}

impl Evaluator<'_> {
    /// The commonest cells of each column that is read as text. It notes what looks missing, and what is.
    pub fn survey(&self) -> HashMap<ColumnKey, Vec<CommonCell>> {
        let sampled = |(&key, cells): (&ColumnKey, _)| (key, common_cells(cells, self.tables[key.0].rows()));
        let common: HashMap<_, _> = parallel::map(&self.texts, sampled).into_iter().collect();
        for (operand, typed) in self.bound.expressions.iter().zip(&self.typed) {
            let table = &self.tables[operand.table];
            for column in operand.expression.columns() {
                let (key, name) = (
                    (operand.table, column),
                    format!("{}: column {}", table.name(), quoted(&table.headers()[column])),
                );
                let facts = self.reading.partial.as_ref().and_then(|partial| partial.column(key.0, key.1));
                let is_empty = match typed {
                    _ if facts.is_some() => facts.is_some_and(|facts| !facts.has_values),
                    Some(Typed::Scalars(_, column)) => column.scalars().is_some_and(|(_, chunks)| {
                        chunks.iter().all(|chunk| chunk.iter().all(|&cell| cell == NULL))
                    }),
                    Some(Typed::Vectors(_)) => false,
                    None => self.texts[&key].values.iter().all(str::is_empty),
                };
                let empty = (is_empty && table.rows() > 0)
                    .then(|| format!("{name} has no values, so no comparison with it holds"));
                let placeholder = common
                    .get(&key)
                    .filter(|_| !operand.expression.is_parsed())
                    .and_then(|common| placeholder_note(&name, common));
                [empty, placeholder, table.gap(column)]
                    .into_iter()
                    .flatten()
                    .for_each(|note| self.note(note));
            }
        }
        let mut columns = Vec::from_iter(&common);
        columns.sort_by_key(|(key, _)| **key);
        for (null, _) in self
            .reading
            .nulls
            .iter()
            .zip(&self.found_nulls)
            .filter(|(null, found)| !**found && !null.is_empty())
        {
            self.note(unused_token_note(null, columns.iter().flat_map(|(_, common)| *common)));
        }
        common
    }
}

/// The commonest first.
fn common_cells(cells: &TextCells, rows: usize) -> Vec<CommonCell> {
    let (sample, mut counts) = (sample_rows(rows, SAMPLE, 0), HashMap::<&str, (usize, u32)>::default());
    for &row in &sample {
        let text = cells.get(row as usize);
        if (1..=100).contains(&text.len()) {
            counts.entry(text).or_insert((0, row)).0 += 1;
        }
    }
    let mut counts = Vec::from_iter(counts.into_iter().filter(|(_, (count, _))| *count > 1));
    counts.sort_by_key(|&(_, (count, row))| (std::cmp::Reverse(count), row));
    let common = |(text, (count, row)): (&str, (usize, u32))| CommonCell {
        text: text.to_owned(),
        row,
        share: count as f64 / sample.len() as f64,
    };
    counts.into_iter().take(KEPT).map(common).collect()
}

/// `column` names the column and its table.
fn placeholder_note(column: &str, common: &[CommonCell]) -> Option<String> {
    let is_placeholder =
        |cell: &&CommonCell| cell.share >= 0.005 && PLACEHOLDERS.contains(&&*cell.text.trim().to_lowercase());
    let found: Vec<&CommonCell> = common.iter().filter(is_placeholder).collect();
    let flags = Vec::from_iter(found.iter().map(|cell| format!("--null '{}'", cell.text.trim())));
    (!found.is_empty()).then(|| {
        format!(
            "{column} has {} in about {:.0}% of its rows, and those match each other; if they are missing, pass {}",
            listed(found.iter().map(|cell| cell.text.trim())),
            100.0 * found.iter().map(|cell| cell.share).sum::<f64>(),
            flags.join(" ")
        )
    })
}

/// For each of the null tokens, whether a cell has it.
pub fn tokens_in(cells: &TextCells, reading: &Reading) -> Vec<bool> {
    reading
        .nulls
        .iter()
        .map(|null| cells.values.iter().any(|cell| null == cell || null == cell.trim()))
        .collect()
}

fn unused_token_note<'a>(token: &str, mut common: impl Iterator<Item = &'a CommonCell>) -> String {
    let meant = common.find(|cell| cell.text.trim().to_lowercase() == token.trim().to_lowercase());
    let remedy = meant.map_or("check its spelling".to_owned(), |cell| {
        format!("did you mean {}?", quoted(cell.text.trim()))
    });
    format!("--null {} matches no cell that the rules read, and letter case counts; {remedy}", quoted(token))
}
