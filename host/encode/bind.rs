//! Binds rules to tables: resolves column names, and numbers the distinct operands and predicates.

use std::collections::HashMap;

use hyperblocker_kernels::measure::{Description, Input};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Operand, Predicate, Test};
use hyperblocker_kernels::threshold::Threshold;

use super::census::{ColumnFacts, Partial};
pub use super::expression::Expression;
use super::{Reading, assign, date, number, text, time, whole_floats};
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RuleId, Side};
use crate::rules::Rules;
use crate::rules::ast::{self, DecimalMark, Expr, ExprKind, Function, Span, Type};
use crate::table::{Column, Table};

/// An expression over one table: what an encoded column holds.
#[derive(Clone)]
pub struct ColumnExpression {
    pub table: usize,
    pub expression: Expression,
    /// Where the rules first use it.
    pub span: Span,
    pub label: String,
    /// Columns that are compared, even indirectly, share a domain and so their value ids.
    pub domain: usize,
}

impl ColumnExpression {
    /// One of its parts, under the same label.
    pub fn with(&self, part: &Expression) -> Self {
        Self { expression: part.clone(), span: self.span.clone(), label: self.label.clone(), ..*self }
    }
}

/// The form of a domain's values that some measure reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Representation {
    pub domain: usize,
    pub input: Input,
    /// The size of the q-grams, or 0 for words.
    pub gram: u32,
    /// For TF-IDF, the columns that its weights are taken over.
    pub columns: Option<[u32; 2]>,
}

/// The nearest-row search that one or more `rank` or `best` predicates need.
#[derive(Clone, Debug)]
pub struct BoundSearch {
    /// The first predicate that needs it.
    pub predicate: PredicateId,
    /// The index of the measure.
    pub measure: usize,
    /// The rows that are searched for, and the rows that are ranked for each of them.
    pub probes: Operand,
    pub candidates: Operand,
    /// The index of the representation.
    pub values: usize,
    pub places: u32,
    /// For `best`, the predicates that a pair must pass to compete. In one table, the probe is their left row.
    pub among: Option<Vec<PredicateId>>,
}

/// A conjunction. For one table, an asymmetric rule gives two: itself and its mirror image.
#[derive(Clone, Debug)]
pub struct Conjunction {
    pub rule: RuleId,
    pub predicates: Vec<PredicateId>,
}

/// Rules whose names are resolved against tables.
#[derive(Default)]
pub struct Bound {
    pub expressions: Vec<ColumnExpression>,
    pub domains: usize,
    pub representations: Vec<Representation>,
    pub searches: Vec<BoundSearch>,
    pub predicates: Vec<Predicate>,
    /// Each predicate as first written.
    pub written: Vec<ast::Predicate>,
    /// In file order.
    pub conjunctions: Vec<Conjunction>,
    /// The predicate whose measure orders the pairs. It need not be in any rule.
    pub score: Option<PredicateId>,
}

impl Bound {
    pub fn expression(&self, operand: Operand) -> &ColumnExpression {
        &self.expressions[operand.column as usize]
    }

    pub fn predicate_ids(&self) -> impl Iterator<Item = PredicateId> + use<> {
        PredicateId::range(0..self.predicates.len())
    }

    /// The index of the search that a predicate needs, if any.
    pub fn search_of(&self, predicate: PredicateId) -> Option<usize> {
        let cutoffs = self.predicates[predicate].cutoffs;
        (cutoffs != NONE).then(|| cutoffs as usize - self.expressions.len())
    }
}

/// In one table, a pair counts if a rule holds for it in either direction.
pub fn bind(rules: &Rules, tables: &[Table], reading: &Reading) -> Result<Bound> {
    let mut binder = Binder {
        rules,
        tables,
        bound: Bound::default(),
        columns: HashMap::new(),
        known: HashMap::new(),
        among: Vec::new(),
        has_whole_floats: HashMap::new(),
        whole_floats: Vec::new(),
        partial: reading.partial.as_deref(),
    };
    let both_ways = tables.len() == 1 || reading.both_ways;
    for (id, rule) in RuleId::range(0..rules.list.len()).zip(&rules.list) {
        let forward = binder.conjunction(rule.predicates.iter().cloned())?;
        let mut backward = None;
        if both_ways {
            let mirrored = binder.conjunction(rule.predicates.iter().map(ast::Predicate::mirrored))?;
            backward = Some(mirrored).filter(|mirrored| mirrored.iter().any(|p| !forward.contains(p)));
        }
        let both = [forward].into_iter().chain(backward);
        binder.bound.conjunctions.extend(both.map(|predicates| Conjunction { rule: id, predicates }));
    }
    binder.bound.score = rules.score.clone().map(|score| binder.predicate(score, None)).transpose()?;
    let (mut bound, among) = (binder.bound, binder.among);
    assign::domains(&mut bound);
    assign::representations(&mut bound);
    assign::searches(&mut bound, among, tables.len() == 1);
    Ok(bound)
}

/// A table, and a column of it.
pub type ColumnKey = (usize, usize);

/// See [`BoundSearch::among`].
pub type Among = Option<Vec<PredicateId>>;

struct Binder<'a> {
    rules: &'a Rules,
    tables: &'a [Table],
    bound: Bound,
    columns: HashMap<(usize, Expression), u32>,
    known: HashMap<(Predicate, u32, Among), PredicateId>,
    /// By predicate.
    among: Vec<Among>,
    /// By table and column, once it has been looked at.
    has_whole_floats: HashMap<ColumnKey, bool>,
    /// The columns in which the predicate that is being bound reads `7.0` as `7`.
    whole_floats: Vec<ColumnKey>,
    partial: Option<&'a Partial>,
}

impl Binder<'_> {
    fn conjunction(&mut self, predicates: impl Iterator<Item = ast::Predicate>) -> Result<Vec<PredicateId>> {
        let (predicates, mut indexes) = (Vec::from_iter(predicates), Vec::new());
        for predicate in &predicates {
            let among = self.among(predicate, &predicates)?;
            let index = self.predicate(predicate.clone(), among)?;
            if !indexes.contains(&index) {
                indexes.push(index);
            }
        }
        Ok(indexes)
    }

    /// For a `best`, the other predicates of its `rule`, less every `best`.
    fn among(&mut self, predicate: &ast::Predicate, rule: &[ast::Predicate]) -> Result<Among> {
        let is_best = |predicate: &ast::Predicate| matches!(predicate.test, ast::Test::Best { .. });
        if !is_best(predicate) {
            return Ok(None);
        }
        let is_mirrored = self.tables.len() == 1 && predicate.x.side() == Some(Side::Right);
        let others = rule
            .iter()
            .filter(|other| !is_best(other))
            .map(|other| if is_mirrored { other.mirrored() } else { other.clone() });
        let mut among = others.map(|other| self.predicate(other, None)).collect::<Result<Vec<_>>>()?;
        among.sort_unstable();
        among.dedup();
        Ok(Some(among))
    }

    fn predicate(&mut self, written: ast::Predicate, mut among: Among) -> Result<PredicateId> {
        self.whole_floats = self.find_whole_floats(&written);
        let unused = Threshold::new(0, 1, false);
        let (mut test, threshold, symmetric) = match written.test {
            ast::Test::Equal => (Test::Equal, unused, true),
            ast::Test::NotEqual => (Test::NotEqual, unused, true),
            ast::Test::Missing => (Test::Missing, unused, true),
            ast::Test::Present => (Test::Present, unused, true),
            ast::Test::Order { is_strict, .. } => {
                (if is_strict { Test::Less } else { Test::AtMost }, unused, false)
            }
            ast::Test::Measure { index, threshold, .. } => (
                Test::Measure(index as u32),
                (MEASURES[index].prepared)(threshold),
                MEASURES[index].symmetric,
            ),
            ast::Test::Nearest { index, threshold, .. } => (Test::Nearest(index as u32), threshold, false),
            ast::Test::Best { index, threshold, .. } => (Test::Best(index as u32), threshold, false),
        };
        let (mut x, mut y) = (self.operand(&written.x, &written.y)?, self.operand(&written.y, &written.x)?);
        if (symmetric && y < x) || matches!(written.test, ast::Test::Order { is_reversed: true, .. }) {
            (x, y) = (y, x);
        }
        // Among all rows, the best vectors are those that `rank` finds, and its search is the faster. But
        // across two columns of one table, `rank` lets a row compete for itself.
        if let Test::Best(index) = test
            && let Description { input: Input::Vector, search: [_, ..], .. } = MEASURES[index as usize]
            && among == Some(Vec::new())
            && (self.tables.len() == 2 || x.column == y.column)
        {
            (test, among) = (Test::Nearest(index), None);
        }
        let predicate = Predicate { test, x, y, values: NONE, cutoffs: NONE, threshold, memo: NONE };
        Ok(*self.known.entry((predicate, written.gram(), among.clone())).or_insert_with(|| {
            self.among.push(among);
            self.bound.predicates.push(predicate);
            self.bound.written.push(written);
            // The limits on rules and on their predicates keep this small.
            PredicateId::new(self.bound.predicates.len() as u32 - 1)
        }))
    }

    fn column_of(&self, expr: &Expr) -> Option<ColumnKey> {
        let Ok(Expression::Cell(column)) = self.raw(expr) else { return None };
        Some((expr.side()?.table(self.tables.len()), column))
    }

    fn find_whole_floats(&mut self, predicate: &ast::Predicate) -> Vec<ColumnKey> {
        let keys = whole_floats::operands(predicate).into_iter().filter_map(|expr| self.column_of(expr));
        let (keys, tables, partial) = (Vec::from_iter(keys), self.tables, self.partial);
        let passes = |(table, column): ColumnKey,
                      test: fn(&Column) -> bool,
                      known: fn(&ColumnFacts) -> bool| match partial {
            Some(partial) => partial.column(table, column).is_some_and(known),
            None => tables[table].column(column).is_ok_and(|column| test(&column)),
        };
        let are_whole = |column: &Column| {
            whole_floats::has_point_zero(column) && !whole_floats::has_other_decimals(column)
        };
        let (whole, others): (Vec<_>, Vec<_>) = keys.into_iter().partition(|&key| {
            *self
                .has_whole_floats
                .entry(key)
                .or_insert_with(|| passes(key, are_whole, ColumnFacts::has_whole_floats))
        });
        if whole.is_empty()
            || others.into_iter().any(|key| passes(key, whole_floats::has_tenths, |facts| facts.has_tenths))
        {
            Vec::new()
        } else {
            whole
        }
    }

    fn operand(&mut self, expr: &Expr, other: &Expr) -> Result<Operand> {
        let side = expr.side().or(other.side()).unwrap_or(Side::Left);
        let expression = match &expr.kind {
            ExprKind::Constant(text) => self.constant(text, expr, other)?,
            _ => self.expression(expr)?,
        };
        // Opposite items, a measure of tokens takes a text's own tokens as items too.
        let expression = match (&expr.kind, expr.type_of(), other.type_of()) {
            (ExprKind::Call(grams @ Function::Qgrams(_), _), Type::Grams, Type::Items) => Expression::Call(
                *grams,
                vec![Expression::Call(
                    Function::Items,
                    vec![expression, Expression::Constant("\n".to_owned())],
                )],
            ),
            (ExprKind::Constant(_), ..) | (_, Type::Items, _) => expression,
            (.., Type::Items) => Expression::Call(Function::Words, vec![expression]),
            _ => expression,
        };
        let table = side.table(self.tables.len());
        let column = *self.columns.entry((table, expression.clone())).or_insert_with(|| {
            let domain = self.bound.expressions.len();
            self.bound.expressions.push(ColumnExpression {
                table,
                expression,
                span: expr.span.clone(),
                label: expr.to_string(),
                domain,
            });
            domain as u32
        });
        Ok(Operand { side, column })
    }

    /// A constant is read the way that the operand opposite it is.
    fn constant(&self, text: &str, expr: &Expr, other: &Expr) -> Result<Expression> {
        let fail = |message| self.rules.source.error(&expr.span, message);
        let narrow = text::half_width(text);
        Ok(match other.type_of() {
            _ if text.trim().is_empty() => {
                return Err(fail("a blank is missing and matches nothing; write `missing(x)`"));
            }
            Type::Number => {
                let number = number::read(&narrow, DecimalMark::Point);
                Expression::Constant(
                    number.ok_or_else(|| fail("this is not a number; write one such as 1200.5"))?,
                )
            }
            Type::Date => Expression::Constant(
                date::read_plain(&narrow).ok_or_else(|| fail("write the date as 'YYYY-MM-DD'"))?,
            ),
            Type::Timestamp => {
                let mut spelt = String::new();
                time::with_colons(&narrow, &mut spelt);
                let instant = date::read_plain(&spelt).and_then(|day| time::read(&spelt, &day));
                Expression::Constant(instant.ok_or_else(|| {
                    fail("write the instant as 'YYYY-MM-DD HH:MM:SS', with any offset after it")
                })?)
            }
            _ if self.expression(other)?.keeps_case() => Expression::Constant(text.to_owned()),
            _ => self.expression(expr)?,
        })
    }

    fn expression(&self, expr: &Expr) -> Result<Expression> {
        Ok(match &expr.kind {
            ExprKind::Column { .. }
                if self.column_of(expr).is_some_and(|key| self.whole_floats.contains(&key)) =>
            {
                whole_floats::without_point(Expression::Normal(Box::new(self.raw(expr)?)))
            }
            ExprKind::Column { .. } | ExprKind::Constant(_) => Expression::Normal(Box::new(self.raw(expr)?)),
            ExprKind::Call(Function::Exact, arguments) => self.raw(&arguments[0])?,
            ExprKind::Call(Function::Qgrams(_), arguments) if expr.type_of() != Type::Items => {
                self.expression(&arguments[0])?
            }
            ExprKind::Call(
                function @ (Function::Number(_)
                | Function::Date(_)
                | Function::Timestamp(_)
                | Function::Vector),
                arguments,
            ) => Expression::Call(*function, vec![self.raw(&arguments[0])?]),
            ExprKind::Call(Function::Point, arguments) => {
                let degrees = |argument: &Expr| match argument.type_of() {
                    Type::Number => self.expression(argument),
                    _ => Ok(Expression::Call(
                        Function::Number(argument.constant().map(|_| DecimalMark::Point)),
                        vec![self.raw(argument)?],
                    )),
                };
                Expression::Call(Function::Point, arguments.iter().map(degrees).collect::<Result<_>>()?)
            }
            ExprKind::Call(function, arguments) => {
                // Settings are taken as they are written, and so is a cell that is to be cut into items.
                let is_raw =
                    |at: usize| *function == Function::Items || (at > 0 && *function != Function::Concat);
                let bound =
                    |(at, argument)| if is_raw(at) { self.raw(argument) } else { self.expression(argument) };
                Expression::Call(*function, arguments.iter().enumerate().map(bound).collect::<Result<_>>()?)
            }
        })
    }

    /// A cell or a constant as it is, not normalised.
    fn raw(&self, expr: &Expr) -> Result<Expression> {
        match &expr.kind {
            ExprKind::Column { side, name, fields } => {
                let column = side
                    .of(self.tables)
                    .find(name)
                    .map_err(|message| self.rules.source.error(&expr.span, message))?;
                Ok(fields.iter().fold(Expression::Cell(column), |inner, field| {
                    Expression::Field(Box::new(inner), field.clone())
                }))
            }
            ExprKind::Constant(text) => Ok(Expression::Constant(text.clone())),
            ExprKind::Call(..) => self.expression(expr),
        }
    }
}
