//! What only whole tables can say, for a machine that has some of their rows. With it, those rows get the values and
//! the weights that they would get on one machine. [`survey`](super::survey) gathers it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::bind::{Bound, ColumnExpression, Representation};
use super::evidence::Evidence;
use super::phrases::Phrases;
use super::{Reading, whole_floats};
use crate::base::blobs::Blobs;
use crate::base::error::Result;
use crate::base::hash::{hash_text, mix};
use crate::base::message::grouped;
use crate::base::strings::is_blank;
use crate::rules::Rules;
use crate::rules::ast::Function;
use crate::table::Column;

/// Stands for an expression on a table, or for a corpus, and is the same on every machine.
pub type Fingerprint = u64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Census {
    /// For each table, the columns that the rules read.
    pub columns: Vec<BTreeMap<usize, ColumnFacts>>,
    pub evidence: Evidence,
    /// For each corpus that has been counted, its cells that have a token. The values of a `frequency` are a corpus too.
    pub documents: BTreeMap<Fingerprint, u64>,
    /// By their paths as the rules spell them.
    lookups: BTreeMap<String, Phrases>,
}

/// What some or all of a column's cells show.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ColumnFacts {
    pub typed_numbers: bool,
    pub is_nested: bool,
    pub(super) has_values: bool,
    /// For each null token, whether a cell has it.
    pub(super) nulls: Vec<bool>,
    has_point_zero: bool,
    has_other_decimals: bool,
    pub(super) has_tenths: bool,
}

/// Names the counts that each row carries for one operand: for each of its tokens in turn, the documents that have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Counts {
    pub corpus: Fingerprint,
    operand: Fingerprint,
}

/// A warning about cells, of which each machine may see some.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub(super) text: String,
    pub(super) cells: Option<u64>,
}

/// By what they are about.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings(pub(super) BTreeMap<String, Finding>);

/// What the tables of a job need beside their cells, if they are only some of the rows.
#[derive(Debug)]
pub struct Partial {
    pub(super) census: Arc<Census>,
    /// By table of the job, which has two for two tiles of one table.
    counts: Vec<BTreeMap<Counts, Arc<Blobs>>>,
    pub(super) findings: Mutex<Findings>,
}

impl Census {
    /// One that knows nothing of so many tables yet. It reads the rules' look-up tables, so that no other machine needs
    /// the files.
    pub fn new(rules: &Rules, tables: usize, notes: &mut Vec<String>) -> Result<Self> {
        let mut census = Self { columns: vec![BTreeMap::new(); tables], ..Self::default() };
        let calls =
            rules.predicates().flat_map(|predicate| [predicate.x.calls(), predicate.y.calls()]).flatten();
        for file in
            calls.filter(|(function, _)| *function == Function::Lookup).map(|(_, arguments)| &arguments[1])
        {
            if let Some(path) = file.constant().filter(|path| !census.lookups.contains_key(*path)) {
                let phrases = Phrases::read(&rules.source.folder.join(path), notes);
                census.lookups.insert(
                    path.to_owned(),
                    phrases.map_err(|message| rules.source.error(&file.span, message))?,
                );
            }
        }
        Ok(census)
    }
}

impl ColumnFacts {
    pub fn of(column: &Column, reading: &Reading) -> Self {
        let chunks = if column.vectors().is_some() { Vec::new() } else { column.with_json() };
        let cells = || chunks.iter().flat_map(|chunk| chunk.iter());
        let has_vectors =
            column.vectors().iter().flatten().any(|lists| lists.spans.iter().any(Option::is_some));
        Self {
            typed_numbers: column.typed_numbers,
            is_nested: column.is_nested(),
            has_values: has_vectors || cells().any(|cell| !is_blank(cell) && !reading.is_null(cell)),
            nulls: reading
                .nulls
                .iter()
                .map(|null| cells().any(|cell| null == cell || null == cell.trim()))
                .collect(),
            has_point_zero: whole_floats::has_point_zero(column),
            has_other_decimals: whole_floats::has_other_decimals(column),
            has_tenths: whole_floats::has_tenths(column),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.typed_numbers |= other.typed_numbers;
        self.is_nested |= other.is_nested;
        self.has_values |= other.has_values;
        self.has_point_zero |= other.has_point_zero;
        self.has_other_decimals |= other.has_other_decimals;
        self.has_tenths |= other.has_tenths;
        self.nulls.resize(self.nulls.len().max(other.nulls.len()), false);
        self.nulls.iter_mut().zip(&other.nulls).for_each(|(ours, theirs)| *ours |= theirs);
    }

    pub(super) fn has_whole_floats(&self) -> bool {
        self.has_point_zero && !self.has_other_decimals
    }
}

impl Finding {
    pub(super) fn into_note(self) -> String {
        self.text + &self.cells.map_or(String::new(), |cells| format!(" (cells like it: {})", grouped(cells)))
    }
}

impl Findings {
    /// Takes in those of other rows.
    pub fn merge(&mut self, other: Self) {
        for (topic, theirs) in other.0 {
            let ours =
                self.0.entry(topic).or_insert(Finding { cells: theirs.cells.map(|_| 0), ..theirs.clone() });
            ours.cells = ours.cells.zip(theirs.cells).map(|(ours, theirs)| ours + theirs);
            ours.text = theirs.text.min(std::mem::take(&mut ours.text));
        }
    }

    pub fn into_notes(self) -> impl Iterator<Item = String> {
        self.0.into_values().map(Finding::into_note)
    }
}

impl Partial {
    pub fn new(census: Arc<Census>, counts: Vec<BTreeMap<Counts, Arc<Blobs>>>) -> Self {
        Self { census, counts, findings: Mutex::default() }
    }

    /// The whole table that one of the job's is a part of.
    fn whole(&self, table: usize) -> usize {
        table.min(self.census.columns.len() - 1)
    }

    pub(super) fn column(&self, table: usize, column: usize) -> Option<&ColumnFacts> {
        self.census.columns[self.whole(table)].get(&column)
    }

    pub(super) fn lookup(&self, path: &str) -> Option<&Phrases> {
        self.census.lookups.get(path)
    }

    pub(super) fn fingerprint(&self, operand: &ColumnExpression) -> Fingerprint {
        hash_text(self.whole(operand.table) as u64, &format!("{:?}", operand.expression))
    }

    /// The counts of a call of `frequency`.
    pub(super) fn frequencies(&self, call: &ColumnExpression) -> Counts {
        Counts { corpus: self.fingerprint(call), operand: 0 }
    }

    /// For TF-IDF, the encoded columns that weights are taken over, each with its counts.
    pub(super) fn weighted(&self, bound: &Bound, wanted: Representation) -> Vec<(usize, Counts)> {
        let Some(columns) = wanted.columns else { return Vec::new() };
        let [x, y] = columns.map(|column| self.fingerprint(&bound.expressions[column as usize]));
        let corpus = [x.min(y), x.max(y)].into_iter().fold(wanted.gram.into(), mix);
        columns
            .into_iter()
            .zip([x, y])
            .map(|(column, operand)| (column as usize, Counts { corpus, operand }))
            .collect()
    }

    /// Empty for a table with no rows.
    pub(super) fn counts(&self, table: usize, name: Counts) -> Arc<Blobs> {
        self.counts[table].get(&name).cloned().unwrap_or_default()
    }

    pub(super) fn documents(&self, name: Counts) -> Option<u64> {
        self.census.documents.get(&name.corpus).copied()
    }
}
