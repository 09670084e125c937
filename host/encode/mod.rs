//! Encodes what the rules read: each operand as a column of value ids, and each distinct value once
//! in the forms that measures need.
//!
//! Invariant: later stages see no text, and their "rows" are classes of equal rows where
//! [`Encoded::classes`] is set.

mod bind;
mod classes;
pub mod date;
pub mod number;
pub mod search;
mod terms;
pub mod text;
mod texts;
pub mod vector;
mod views;
mod weights;

use std::sync::Arc;

pub use bind::{Bound, Conjunction, Term};
pub use classes::Classes;
use hyperblocker_kernels::data::{ArchivedColumn, ArchivedValues, Column, Data, MISSING, Values};
use hyperblocker_kernels::plan::{Operand, Predicate, Test};
use rayon::prelude::*;
use terms::{Evaluated, Evaluator};
pub use weights::{Neighbours, holders};

use crate::archive::Archive;
use crate::error::{Result, quoted};
use crate::intern::intern;
use crate::rules::Rules;
use crate::rules::ast::{DateOrder, DecimalMark, Function};
use crate::strings::Strings;
use crate::table::Table;

/// How tables are encoded.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub nulls: Vec<String>,
    pub decimal_mark: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
    /// Whether the tables are only some of the rows, so that nothing may be inferred from a column.
    pub is_partial: bool,
    /// Whether two tables are parts of one, so that rules count in either direction.
    pub both_ways: bool,
    /// Overrides the choice of whether to merge equal rows.
    pub merge_equal_rows: Option<bool>,
}

pub struct Encoded {
    pub bound: Bound,
    pub columns: Vec<Archive<Column>>,
    pub values: Vec<Archive<Values>>,
    /// Beside each of `values`; empty but for `rank`.
    pub neighbours: Vec<Arc<Neighbours>>,
    /// The text of each value, by domain.
    dictionaries: Vec<Arc<Strings>>,
    /// The rows, or classes, of the left and the right table; the same twice for one table.
    pub rows: [usize; 2],
    pub one_table: bool,
    /// For each table, if equal rows were merged.
    pub classes: Option<Vec<Classes>>,
}

/// References to all the archives, which [`Data`] borrows.
pub struct Archives<'a> {
    columns: Vec<&'a ArchivedColumn>,
    values: Vec<&'a ArchivedValues>,
}

impl Archives<'_> {
    pub fn data(&self) -> Data<'_> {
        Data { columns: &self.columns, values: &self.values }
    }
}

impl Encoded {
    /// Takes the cells out of `tables`.
    pub fn new(
        rules: &Rules,
        tables: &mut [Table],
        reading: &Reading,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let bound = bind::bind(rules, tables, tables.len() == 1 || reading.both_ways)?;
        let mut rows: Vec<usize> = tables.iter().map(Table::rows).collect();
        let evaluator = Evaluator::new(tables, &bound.recipes, reading, &rules.source)?;
        let evaluated: Vec<_> =
            bound.recipes.par_iter().map(|recipe| evaluator.evaluate(recipe, &recipe.term)).collect();
        let mut found = evaluator.into_notes();
        found.sort();
        found.dedup();
        notes.extend(found);
        let (mut ids, dictionaries) = share_ids(&bound, evaluated.into_iter().collect::<Result<_>>()?);
        notes.extend(bound.predicates.iter().zip(&bound.written).filter_map(|(predicate, written)| {
            let (a, b) = respelt_number(&bound, predicate, &ids, &dictionaries)?;
            Some(format!("`{written}` compares text, so {a} and {b} differ; to compare numbers, put number() on both sides"))
        }));
        let values = bound.views.par_iter().enumerate().map(|(index, &view)| {
            views::build(view, &dictionaries[view.domain], &ids)
                .map(|(values, neighbours)| (values, Arc::new(neighbours)))
                .map_err(|message| {
                    let user = bound.predicates.iter().position(|predicate| predicate.values == index as u32);
                    rules.source.error(&bound.written[user.unwrap_or(0)].span, message)
                })
        });
        let (values, neighbours) = values.collect::<Result<_>>()?;
        let classes = merge_equal_rows(&bound, &mut ids, &mut rows, reading.merge_equal_rows);
        let archive = |ids: Arc<Vec<u32>>| {
            Archive::new(&Column { ids: Arc::unwrap_or_clone(ids) }, 4 * rows[0].max(rows[rows.len() - 1]))
        };
        let columns = ids.into_par_iter().map(archive).collect();
        Ok(Self {
            bound,
            columns,
            values,
            neighbours,
            dictionaries,
            rows: [rows[0], rows[rows.len() - 1]],
            one_table: rows.len() == 1,
            classes,
        })
    }

    pub fn archives(&self) -> Archives<'_> {
        Archives {
            columns: self.columns.iter().map(|column| &**column).collect(),
            values: self.values.iter().map(|values| &**values).collect(),
        }
    }

    /// The value id of each row.
    pub fn ids(&self, operand: Operand) -> &[u32] {
        self.columns[operand.column as usize].ids()
    }

    /// An operand's value in a row; empty if it is missing.
    pub fn text(&self, operand: Operand, row: u32) -> &str {
        let domain = self.bound.recipes[operand.column as usize].domain;
        self.dictionaries[domain].get(self.ids(operand)[row as usize] as usize)
    }

    /// The classes of the left or the right table, if equal rows were merged.
    pub fn classes_of(&self, right: bool) -> Option<&Classes> {
        self.classes.as_ref().map(|classes| &classes[usize::from(right && !self.one_table)])
    }

    /// How many of the table's rows an encoded row stands for.
    pub fn weight(&self, right: bool, row: u32) -> u64 {
        self.classes_of(right).map_or(1, |classes| classes.rows(row).len() as u64)
    }

    /// The encoded pair that stands for two of the tables' rows.
    pub fn encoded_pair(&self, left: u32, right: u32) -> (u32, u32) {
        let class = |right: bool, row: u32| self.classes_of(right).map_or(row, |classes| classes.of_row(row));
        (class(false, left), class(true, right))
    }
}

/// `count` rows of `0..rows`, ascending and spread evenly; the same for the same arguments.
pub fn sample_rows(rows: usize, count: usize, seed: u64) -> Vec<u32> {
    let (mut random, count) = (fastrand::Rng::with_seed(seed), count.min(rows));
    if count * 2 > rows {
        return (0..rows as u32).collect();
    }
    let mut sample: Vec<u32> = (0..count).map(|_| random.u32(..rows as u32)).collect();
    sample.sort_unstable();
    sample.dedup();
    sample
}

/// Gives the columns of each domain one dictionary. Returns each column's ids, and the dictionaries.
fn share_ids(bound: &Bound, columns: Vec<Evaluated>) -> (Vec<Arc<Vec<u32>>>, Vec<Arc<Strings>>) {
    let mut domains: Vec<Vec<(usize, Evaluated)>> = (0..bound.domains).map(|_| Vec::new()).collect();
    columns.into_iter().enumerate().for_each(|column| domains[bound.recipes[column.0].domain].push(column));
    // Threads are shared out by the values still to be interned, of which a lone dictionary has none.
    let as_lone_dictionary = |members: &[(usize, Evaluated)]| match members {
        [(column, Evaluated { ids: Some(ids), values, distinct: true, .. })] => {
            Some((vec![(*column, ids.clone())], values.pieces()[0].clone()))
        }
        _ => None,
    };
    let unfinished = domains.iter().filter(|members| as_lone_dictionary(members).is_none());
    let total = unfinished.flatten().map(|(_, member)| member.values.len()).sum::<usize>().max(1);
    let shared = domains.into_par_iter().with_max_len(1).map(|members| {
        if let Some(finished) = as_lone_dictionary(&members) {
            return finished;
        }
        let parts: Vec<&Strings> =
            members.iter().flat_map(|(_, member)| member.values.pieces()).map(|piece| &**piece).collect();
        let count = parts.iter().map(|part| part.len()).sum::<usize>();
        let coded = intern(&parts, (rayon::current_num_threads() * count + total / 2) / total, count);
        let mut rest = &coded.ids[..];
        let renumbered =
            members.into_iter().map(|(column, member)| {
                let ours = rest.split_off(..member.values.len()).unwrap_or_default();
                (
                    column,
                    Arc::new(member.ids.map_or_else(
                        || ours.to_vec(),
                        |ids| ids.iter().map(|&id| ours[id as usize]).collect(),
                    )),
                )
            });
        (renumbered.collect(), Arc::new(coded.values))
    });
    let (ids, dictionaries): (Vec<Vec<_>>, Vec<_>) = shared.unzip();
    let mut ids: Vec<_> = ids.into_iter().flatten().collect();
    ids.sort_by_key(|&(column, _)| column);
    (ids.into_iter().map(|(_, ids)| ids).collect(), dictionaries)
}

fn merge_equal_rows(
    bound: &Bound,
    ids: &mut [Arc<Vec<u32>>],
    rows: &mut [usize],
    merge: Option<bool>,
) -> Option<Vec<Classes>> {
    let columns_of = |table: usize| -> Vec<&[u32]> {
        ids.iter()
            .zip(&bound.recipes)
            .filter(|(_, recipe)| recipe.table == table)
            .map(|(ids, _)| &ids[..])
            .collect()
    };
    if !merge
        .unwrap_or_else(|| (0..rows.len()).any(|table| Classes::would_pay(&columns_of(table), rows[table])))
    {
        return None;
    }
    let classes: Vec<_> =
        (0..rows.len()).into_par_iter().map(|table| Classes::new(&columns_of(table), rows[table])).collect();
    ids.par_iter_mut().zip(&bound.recipes).for_each(|(ids, recipe)| {
        let classes = &classes[recipe.table];
        *ids =
            Arc::new((0..classes.count() as u32).map(|class| ids[classes.rows(class)[0] as usize]).collect());
    });
    rows.iter_mut().zip(&classes).for_each(|(rows, classes)| *rows = classes.count());
    Some(classes)
}

/// Two spellings of one number, such as `1995` and `1995.0`, that a text equality keeps apart.
fn respelt_number(
    bound: &Bound,
    predicate: &Predicate,
    ids: &[Arc<Vec<u32>>],
    dictionaries: &[Arc<Strings>],
) -> Option<(String, String)> {
    let recipe = &bound.recipes[predicate.x.column as usize];
    if predicate.test != Test::Equal
        || matches!(recipe.term, Term::Call(Function::Number(_) | Function::Date(_), _))
    {
        return None;
    }
    let numbers = |operand: Operand| {
        let ids = &ids[operand.column as usize];
        let mut sample: Vec<u32> =
            sample_rows(ids.len(), 500, 0).iter().map(|&row| ids[row as usize]).collect();
        sample.sort_unstable();
        sample.dedup();
        let texts = sample
            .into_iter()
            .filter(|&id| id != MISSING)
            .map(|id| dictionaries[recipe.domain].get(id as usize));
        let numerals = texts.filter(|text| text.len() < 32 && text.ends_with(|c: char| c.is_ascii_digit()));
        numerals.filter_map(|text| Some((number::read(text, DecimalMark::Point)?, text))).collect::<Vec<_>>()
    };
    let (left, right) = (numbers(predicate.x), numbers(predicate.y));
    let has_mark = |text: &str| text.contains(['.', ',']);
    let mut pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
    let (a, b) = pairs.find(|(a, b)| a.0 == b.0 && a.1 != b.1 && (has_mark(a.1) || has_mark(b.1)))?;
    Some((quoted(a.1), quoted(b.1)))
}
