//! What every machine knows of a job: its rules, its tables' headers and its census.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{Field, Rows};
use super::terms::{Term, Terms};
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::blocker::Options;
use crate::encode::{Census, Partial, Reading, Survey, date};
use crate::rules::Rules;
use crate::rules::ast::{DecimalMark, Predicate, Rule};
use crate::table::Table;

const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];

pub struct Job {
    pub rules: Rules,
    pub terms: Terms,
    /// They have no rows.
    pub tables: Vec<Table>,
    pub census: Arc<Census>,
    pub options: Options,
}

/// A [`Job`] as it travels.
#[derive(Serialize, Deserialize)]
pub struct SentJob {
    rules: String,
    /// Each table's name and headers.
    tables: Vec<(String, Vec<String>)>,
    census: Arc<Census>,
    nulls: Vec<String>,
    decimal_mark: Option<usize>,
    date_order: Option<usize>,
}

/// Some rows, as tables that the engine can take.
pub struct Part {
    pub tables: Vec<Table>,
    pub options: Options,
    pub reading: Reading,
    partial: Arc<Partial>,
}

impl SentJob {
    /// `options` are those of this machine.
    pub fn receive(self, options: &Options) -> Result<Job> {
        let no_rows = || std::iter::empty::<[&str; 0]>();
        let tables = self.tables.iter().map(|(name, headers)| Table::from_rows(name, headers, no_rows()));
        let options = Options {
            nulls: self.nulls,
            decimal_mark: self.decimal_mark.map(|at| MARKS[at]),
            date_order: self.date_order.map(|at| date::ORDERS[at]),
            ..options.clone()
        };
        Ok(Job::new(Rules::parse(&self.rules)?, tables.collect::<Result<_>>()?, self.census, options))
    }
}

impl Job {
    pub fn new(rules: Rules, tables: Vec<Table>, census: Arc<Census>, options: Options) -> Self {
        // Ids travel beside the tables.
        let options =
            Options { left_id_columns: Some(Vec::new()), right_id_columns: Some(Vec::new()), ..options };
        Self { terms: Terms::new(&rules, tables.len() == 1), rules, tables, census, options }
    }

    pub fn sent(&self) -> SentJob {
        SentJob {
            rules: self.rules.to_string(),
            tables: self
                .tables
                .iter()
                .map(|table| (table.name().to_owned(), table.headers().to_vec()))
                .collect(),
            census: self.census.clone(),
            nulls: self.options.nulls.clone(),
            decimal_mark: MARKS.iter().position(|&mark| Some(mark) == self.options.decimal_mark),
            date_order: date::ORDERS.iter().position(|&order| Some(order) == self.options.date_order),
        }
    }

    pub fn one_table(&self) -> bool {
        self.tables.len() == 1
    }

    pub fn table_of(&self, side: Side) -> usize {
        side.table(self.tables.len())
    }

    /// One table with rows of the left one, or two with rows of each side.
    pub fn part(&self, rows: &[&Rows]) -> Part {
        let table = |(rows, side): (&&Rows, Side)| {
            let facts = &self.census.columns[self.table_of(side)];
            side.of(&self.tables)
                .with_rows(rows.get(Field::Id), |index| rows.column(index, facts.get(&index)?))
        };
        let partial =
            Arc::new(Partial::new(self.census.clone(), rows.iter().map(|rows| rows.counts()).collect()));
        let mut options = self.options.clone();
        options.tuning.partial = Some(partial.clone());
        let reading = Reading { group_duplicates: Some(false), ..options.reading() };
        Part { tables: rows.iter().zip(Side::BOTH).map(table).collect(), options, reading, partial }
    }

    /// Two tables, with rows on one side and none on the other.
    pub fn on_side(&self, side: Side, rows: &Rows) -> Part {
        self.part(&side.pick([rows, &Rows::default()], [&Rows::default(), rows]))
    }

    /// As many tables as the job has, with rows in one of them.
    pub fn in_table(&self, table: usize, rows: &Rows) -> Part {
        if self.one_table() { self.part(&[rows]) } else { self.on_side(Side::BOTH[table], rows) }
    }

    pub fn no_rows(&self) -> Part {
        self.in_table(0, &Rows::default())
    }

    /// Rules of some of the job's own predicates.
    pub fn rules_of(&self, conjunctions: impl IntoIterator<Item = Vec<Predicate>>) -> Rules {
        let rule = |(at, predicates)| Rule { name: format!("part{at}"), predicates };
        self.rules.with_list(conjunctions.into_iter().enumerate().map(rule).collect())
    }

    /// For each table, what a row must carry for these terms to be tested.
    pub fn fields<'a>(&self, terms: impl Iterator<Item = &'a Term> + Clone) -> Result<Vec<BTreeSet<Field>>> {
        let mut fields = vec![BTreeSet::from([Field::Id]); self.tables.len()];
        for Term { predicate, search, .. } in terms.clone() {
            for (side, name) in predicate.x.columns().into_iter().chain(predicate.y.columns()) {
                fields[self.table_of(side)].extend(side.of(&self.tables).find(name).ok().map(Field::Cell));
            }
            fields[self.table_of(predicate.x.side().unwrap_or(Side::Left))].extend(search.map(Field::Cutoff));
        }
        let (rules, part) = (self.rules_of(terms.map(|term| vec![term.predicate.clone()])), self.no_rows());
        for counted in part.survey(&rules)?.counted() {
            fields[counted.table()].insert(Field::Counts(counted.name));
        }
        Ok(fields)
    }
}

impl Part {
    pub fn survey<'a>(&'a self, rules: &'a Rules) -> Result<Survey<'a>> {
        Survey::new(rules, &self.tables, &self.reading, &self.partial)
    }
}
