//! What every machine knows of a job: its bound rules, its tables' headers and formats, and what has been counted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{Field, Rows};
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::bind::{Bound, Condition, Corpus, Kind};
use crate::derive::{Carried, Chunk, Formats, Reader};
use crate::encode::Encoded;
use crate::rules::ast::Test;
use crate::table::Table;
use crate::values::text::ITEMS;

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub bound: Arc<Bound>,
    pub formats: Formats,
    /// For each corpus that has been counted, its values that have a token.
    pub documents: BTreeMap<Corpus, u64>,
    /// Each table's name and headers.
    pub tables: Vec<(String, Vec<String>)>,
}

/// A nearest-row search, as it is first written.
pub struct Search<'a> {
    pub condition: &'a Condition,
    /// The conditions that a pair must pass to compete for a place.
    pub among: Vec<Condition>,
}

impl Job {
    pub fn one_table(&self) -> bool {
        self.tables.len() == 1
    }

    pub fn table_of(&self, side: Side) -> usize {
        side.table(self.tables.len())
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader { expressions: &self.bound.expressions, formats: &self.formats }
    }

    /// The index of the search that decides a `rank` or a `best`.
    pub fn search_of(&self, condition: &Condition) -> Option<usize> {
        self.bound.search_of(condition.predicate)
    }

    /// Whether a condition, or any inside it, is a `rank` or a `best`.
    pub fn needs_search(&self, condition: &Condition) -> bool {
        condition.all().into_iter().any(|part| self.search_of(part).is_some())
    }

    pub fn search(&self, index: usize) -> Search<'_> {
        let all = self.bound.rules.iter().map(Vec::as_slice).chain([self.bound.score.as_slice()]);
        let mut conditions =
            all.flat_map(|rule| rule.iter().flat_map(Condition::all).map(move |condition| (rule, condition)));
        let (rule, condition) = conditions
            .find(|(_, condition)| self.search_of(condition) == Some(index))
            .expect("a rule needs each search");
        Search {
            condition,
            among: rule.iter().filter(|other| condition.is_best() && !other.is_best()).cloned().collect(),
        }
    }

    /// Some rows of a table, with the counts that they carry.
    pub fn chunk(&self, table: usize, rows: &Rows) -> Chunk {
        let (name, headers) = &self.tables[table];
        let carried = Carried { documents: self.documents.clone(), counts: rows.counts() };
        Chunk::new(
            Table::of_ids(name, headers, rows.get(Field::Id), |index| rows.column(index)),
            Some(carried),
        )
    }

    /// Encodes one set of rows, or one for each side, under rules that are made of the job's conditions.
    pub fn encode(
        &self,
        bound: Arc<Bound>,
        rows: &[&Rows],
        group_duplicates: Option<bool>,
    ) -> Result<Encoded> {
        let chunks = rows.iter().zip(Side::BOTH).map(|(rows, side)| self.chunk(self.table_of(side), rows));
        Encoded::new(bound, &self.formats, &mut Vec::from_iter(chunks), group_duplicates)
    }

    /// About the most memory that a stage needs for so many rows, which take `bytes` in messages. A row is held as it came, as
    /// cells, and encoded; each character of a text that is cut into q-grams becomes a token, a weight and a posting.
    pub fn memory(&self, rows: f64, bytes: f64) -> f64 {
        let has_grams = self.bound.representations.iter().any(|wanted| (1..ITEMS).contains(&wanted.gram));
        let each = 150 + 20 * self.bound.operands.len() + 200 * self.bound.searches.len();
        rows * each as f64 + bytes * if has_grams { 20.0 } else { 6.0 }
    }

    /// For each table, what a row must carry for these conditions to be tested.
    pub fn fields<'a>(&self, conditions: impl Iterator<Item = &'a Condition>) -> Vec<BTreeSet<Field>> {
        let expressions = &self.bound.expressions;
        let mut fields = vec![BTreeSet::from([Field::Id]); self.tables.len()];
        for condition in conditions.flat_map(Condition::all) {
            fields[self.table_of(probes(condition))].extend(self.search_of(condition).map(Field::Cutoff));
            let representation =
                self.bound.representations.get(self.bound.predicates[condition.predicate].values as usize);
            let rarities = matches!(condition.written.test, Test::Rarity)
                .then(|| Corpus::of_values(condition.expressions));
            let corpus = representation.and_then(|&wanted| self.bound.corpus_of(wanted)).or(rarities);
            for counted in corpus.into_iter().flat_map(Corpus::parts) {
                fields[expressions[counted.expression].table].insert(Field::Counts(counted));
            }
            // Rows arrive with their frequency already counted, so the column under `frequency` need not be shipped.
            for id in expressions.within(condition.expressions, |id| !expressions[id].is_frequency()) {
                fields[expressions[id].table].extend(match expressions[id].kind {
                    Kind::Cell(column) => Some(Field::Cell(column)),
                    _ => expressions[id].is_frequency().then(|| Field::Counts(expressions.counted(id))),
                });
            }
        }
        fields
    }
}

/// For a `rank` or a `best`, the side of the rows that are searched for.
pub fn probes(condition: &Condition) -> Side {
    condition.written.sides()[0]
}
