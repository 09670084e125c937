//! Evaluates operands on some rows of a table without encoding them: to gather their share of a
//! [`Census`](super::Census), or to give them keys.
//!
//! An expression may need evidence or counts, and its arguments may need some first. So a census is taken in rounds.
//! Which questions are open depends on the rules and on the answers so far, and never on the rows.

use std::sync::Arc;

use super::bind::{self, Bound, ColumnExpression, Expression};
use super::cells::TextCells;
use super::census::{Counts, Findings, Partial};
use super::evaluate::Evaluator;
use super::evidence::Evidence;
use super::parsed::{narrowed, with_colons};
use super::{Reading, text};
use crate::base::blobs::Blobs;
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::base::parallel::lock;
use crate::rules::Rules;
use crate::rules::ast::Function;
use crate::table::Table;

/// Rules, bound to some rows of their tables.
pub struct Survey<'a> {
    rules: &'a Rules,
    tables: &'a [Table],
    reading: &'a Reading,
    partial: &'a Partial,
    bound: Bound,
}

/// An operand whose tokens are counted over the whole tables.
pub struct Counted {
    pub name: Counts,
    operand: ColumnExpression,
    /// `None` where a value is its own one token.
    gram: Option<u32>,
}

/// An operand's value in each row.
pub struct OperandValues {
    cells: TextCells,
    /// Under TF-IDF, the number of documents, and each row's [`Counts`].
    pub counts: Option<(u64, Arc<Blobs>)>,
}

impl OperandValues {
    /// Empty if it is missing.
    pub fn text(&self, row: u32) -> &str {
        self.cells.get(row as usize)
    }
}

impl Counted {
    pub fn table(&self) -> usize {
        self.operand.table
    }

    /// In the order of a row's counts, and with repeats.
    pub fn tokens<'a>(&self, value: &'a str, mut each: impl FnMut(&'a str)) {
        match self.gram {
            _ if value.is_empty() => {}
            Some(gram) => text::tokens(value, gram as usize, each),
            None => each(value),
        }
    }
}

impl<'a> Survey<'a> {
    pub fn new(
        rules: &'a Rules,
        tables: &'a [Table],
        reading: &'a Reading,
        partial: &'a Partial,
    ) -> Result<Self> {
        Ok(Self { rules, tables, reading, partial, bound: bind::bind(rules, tables, reading)? })
    }

    fn evaluating<T>(&self, work: impl FnOnce(Evaluator) -> Result<T>) -> Result<T> {
        work(Evaluator::new(&mut self.tables.to_vec(), &self.bound, self.reading, &self.rules.source)?)
    }

    /// Every expression within the operands.
    fn calls(&self) -> Vec<ColumnExpression> {
        let within = |operand: &ColumnExpression| {
            Vec::from_iter(operand.expression.parts().into_iter().map(|part| operand.with(part)))
        };
        self.bound.expressions.iter().flat_map(within).collect()
    }

    /// Whether the census lacks what an expression needs, beyond what its arguments do.
    fn is_open(&self, call: &ColumnExpression) -> bool {
        let (known, ours) = (&self.partial.census.evidence, || self.partial.fingerprint(call));
        match &call.expression {
            Expression::Field(..) => !known.fields.contains_key(&ours()),
            Expression::Call(Function::Number(None), arguments) => {
                let is_typed = matches!(arguments[0], Expression::Cell(column)
                    if self.partial.column(call.table, column).is_some_and(|facts| facts.typed_numbers));
                self.reading.decimal_mark.is_none() && !is_typed && !known.marks.contains_key(&ours())
            }
            Expression::Call(Function::Date(None) | Function::Timestamp(None), _) => {
                self.reading.date_order.is_none() && !known.orders.contains_key(&ours())
            }
            Expression::Call(Function::Frequency, _) => {
                self.partial.documents(self.partial.frequencies(call)).is_none()
            }
            _ => false,
        }
    }

    /// The expressions within one that are open, itself included.
    fn open_parts(&self, call: &ColumnExpression) -> usize {
        call.expression.parts().into_iter().filter(|part| self.is_open(&call.with(part))).count()
    }

    /// What these rows show, for each expression that lacks evidence and nothing else.
    pub fn evidence(&self) -> Result<Evidence> {
        let is_next = |call: &ColumnExpression| self.is_open(call) && self.open_parts(call) == 1;
        self.evaluating(|evaluator| {
            let mut found = Evidence::default();
            for call in self.calls().into_iter().filter(is_next) {
                let ours = self.partial.fingerprint(&call);
                match &call.expression {
                    Expression::Field(inner, name) => {
                        found
                            .fields
                            .insert(ours, evaluator.field_evidence(&evaluator.stored(&call, inner)?, name).1);
                    }
                    Expression::Call(Function::Number(_), arguments) => {
                        let cells = evaluator.text(&call, &arguments[0])?;
                        found.marks.insert(ours, evaluator.mark_evidence(&call, &cells, &narrowed(&cells)));
                    }
                    Expression::Call(function @ (Function::Date(_) | Function::Timestamp(_)), arguments) => {
                        let cells = evaluator.text(&call, &arguments[0])?;
                        let cells =
                            if let Function::Timestamp(_) = function { with_colons(&cells) } else { cells };
                        found.orders.insert(ours, evaluator.order_evidence(&call, &cells, &narrowed(&cells)));
                    }
                    _ => {}
                }
            }
            Ok(found)
        })
    }

    /// Every operand that is counted, once for each table.
    pub fn counted(&self) -> Vec<Counted> {
        let frequency = |call: ColumnExpression| {
            let Expression::Call(Function::Frequency, arguments) = &call.expression else { return None };
            Some(Counted {
                name: self.partial.frequencies(&call),
                operand: call.with(&arguments[0]),
                gram: None,
            })
        };
        let mut all = Vec::from_iter(self.calls().into_iter().filter_map(frequency));
        for &wanted in &self.bound.representations {
            all.extend(self.partial.weighted(&self.bound, wanted).into_iter().map(|(column, name)| {
                Counted { name, operand: self.bound.expressions[column].clone(), gram: Some(wanted.gram) }
            }));
        }
        all.sort_by_key(|counted| (counted.name, counted.table()));
        all.dedup_by_key(|counted| (counted.name, counted.table()));
        all
    }

    /// The corpora that have not been counted, and can be.
    pub fn corpora_to_count(&self) -> Vec<u64> {
        let all = self.counted();
        let is_next = |counted: &Counted| {
            self.partial.documents(counted.name).is_none() && self.open_parts(&counted.operand) == 0
        };
        let corpora = all.chunk_by(|a, b| a.name.corpus == b.name.corpus);
        corpora
            .filter(|operands| operands.iter().all(is_next))
            .map(|operands| operands[0].name.corpus)
            .collect()
    }

    /// Passes on the values of each of `wanted` in turn.
    pub fn values(
        &self,
        wanted: &[Counted],
        mut each: impl FnMut(&Counted, &OperandValues) -> Result<()>,
    ) -> Result<()> {
        self.evaluating(|evaluator| {
            wanted.iter().try_for_each(|counted| {
                let cells = evaluator.text(&counted.operand, &counted.operand.expression)?;
                each(counted, &OperandValues { cells, counts: None })
            })
        })
    }

    /// The values of the operand on one side of the first predicate.
    pub fn operand(&self, side: Side) -> Result<OperandValues> {
        let predicate = &self.bound.predicates[0];
        let column = if predicate.x.side == side { predicate.x.column } else { predicate.y.column } as usize;
        let operand = &self.bound.expressions[column];
        let weighted =
            self.bound.representations.iter().flat_map(|&wanted| self.partial.weighted(&self.bound, wanted));
        let counts = (weighted.filter(|&(other, _)| other == column)).find_map(|(_, name)| {
            Some((self.partial.documents(name)?, self.partial.counts(operand.table, name)))
        });
        self.evaluating(|evaluator| {
            Ok(OperandValues { cells: evaluator.text(operand, &operand.expression)?, counts })
        })
    }

    /// Whether the operands of the first predicate are one column of one table.
    pub fn compares_a_column_with_itself(&self) -> bool {
        self.bound.predicates[0].x.column == self.bound.predicates[0].y.column
    }

    /// The warnings about these rows' cells. No question may be open.
    pub fn findings(&self) -> Result<Findings> {
        if self.calls().iter().any(|call| call.expression.is_parsed()) {
            self.evaluating(|evaluator| {
                // A row carries its frequency, so what that is of would not be read.
                for Counted { operand, .. } in self.counted().iter().filter(|counted| counted.gram.is_none())
                {
                    evaluator.text(operand, &operand.expression)?;
                }
                evaluator.evaluate_all(&mut Vec::new())
            })?;
        }
        Ok(std::mem::take(&mut lock(&self.partial.findings)))
    }
}
