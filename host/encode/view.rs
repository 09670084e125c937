//! A view is a job of one rule, made of another job's conditions and encoded columns. Each round of a search for `best` is a
//! view of some rows, and a join on items is a view in which each choice of items is a row.

use std::sync::Arc;

use hyperblocker_kernels::data::IdColumn;
use hyperblocker_kernels::formula::choices_of;

use super::Encoded;
use crate::base::archive::Archive;
use crate::base::ids::{RowId, Side, ValueId};
use crate::bind::{Bound, BoundOperand, Condition, ExpressionId, Holds, Representation};

/// The rows that a view has on one side.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    All,
    Rows(&'a [RowId]),
    /// One for each of some choices of items, given the row that each belongs to.
    Choices(ExpressionId, &'a [RowId]),
}

/// Some rows of a column.
pub fn gathered(column: &Archive<IdColumn>, rows: &[RowId]) -> Archive<IdColumn> {
    let ids = column.ids();
    Archive::new(&IdColumn { ids: rows.iter().map(|&row| ids[row]).collect() }, 4 * rows.len())
}

/// The row that each choice of items belongs to.
pub fn owners(ends: &[ValueId]) -> Vec<RowId> {
    RowId::range(0..ends.len()).flat_map(|row| choices_of(ends, row).map(move |_| row)).collect()
}

impl Encoded {
    /// The job of the pairs that pass `rule`, with a table for each of `selections`. With one, it has the pairs whose left
    /// row is the earlier. It has a search of its own for each `rank`.
    pub fn view(&self, rule: Vec<Condition>, score: Option<Condition>, selections: &[Selection]) -> Self {
        let ours = &self.bound;
        let mut bound = ours.with_rule(rule, selections.len(), score);
        let sources = Vec::from_iter(
            bound.operands.iter().map(|operand| self.source(operand, operand.expression, operand.holds)),
        );
        let mut domains = vec![0; bound.domains];
        for (operand, &source) in bound.operands.iter_mut().zip(&sources) {
            domains[operand.domain] = ours.operands[source].domain;
            operand.domain = ours.operands[source].domain;
        }
        bound.domains = ours.domains;
        bound.representations.iter_mut().for_each(|wanted| wanted.domain = domains[wanted.domain]);
        let form = |bound: &Bound, of: Representation| (of.domain, of.input, of.gram, bound.corpus_of(of));
        let values = bound.representations.iter().map(|&wanted| {
            let known =
                ours.representations.iter().position(|&known| form(ours, known) == form(&bound, wanted));
            self.values[known.expect("the view's measures are the job's")].clone()
        });
        let column = |(operand, &source): (&BoundOperand, &usize)| {
            self.selected(operand, source, selections[operand.table])
        };
        let rows = Side::BOTH.map(|side| match side.of(selections) {
            Selection::All => self.rows[side],
            Selection::Rows(rows) | Selection::Choices(_, rows) => rows.len(),
        });
        Self {
            columns: bound.operands.iter().zip(&sources).map(column).collect(),
            values: values.collect(),
            dictionaries: self.dictionaries.clone(),
            rows,
            table_rows: rows[..selections.len()].into(),
            one_table: selections.len() == 1,
            duplicates: None,
            first_new: None,
            first_new_row: None,
            common: Default::default(),
            bound: Arc::new(bound),
        }
    }

    /// This job's column that holds something of an expression, on the table of a view's operand.
    fn source(&self, operand: &BoundOperand, expression: ExpressionId, holds: Holds) -> usize {
        let table = operand.table.min(self.bound.tables - 1);
        self.bound.column_of(table, expression, holds).expect("the view's operands are the job's")
    }

    fn selected(&self, operand: &BoundOperand, source: usize, selection: Selection) -> Archive<IdColumn> {
        let whole = &self.columns[source];
        match (selection, self.bound.expressions.choices_of(operand.expression)) {
            (Selection::All, _) => whole.clone(),
            (Selection::Choices(wanted, _), Some(own)) if wanted == own => whole.clone(),
            (Selection::Rows(rows), _) if operand.holds == Holds::Ends => {
                let ends = rows.iter().scan(0, |end, &row| {
                    *end += choices_of(whole.ids(), row).len() as u32;
                    Some(ValueId::new(*end))
                });
                Archive::new(&IdColumn { ids: ends.collect() }, 4 * rows.len())
            }
            (Selection::Rows(rows), Some(choices)) => {
                let ends = self.columns[self.source(operand, choices, Holds::Ends)].ids();
                gathered(
                    whole,
                    &Vec::from_iter(rows.iter().flat_map(|&row| choices_of(ends, row).map(RowId::new))),
                )
            }
            (Selection::Rows(rows) | Selection::Choices(_, rows), _) => gathered(whole, rows),
        }
    }
}
