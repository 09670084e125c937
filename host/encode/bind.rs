//! Binds rules to tables: resolves column names, and numbers the distinct operands and predicates.

use std::collections::HashMap;

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Operand, Predicate, Test};
use hyperblocker_kernels::threshold::Threshold;

use super::{date, number};
use crate::error::Result;
use crate::rules::Rules;
use crate::rules::ast::{self, DecimalMark, Expr, ExprKind, Function, Span, Type};
use crate::table::Table;

/// How an operand's text comes from a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Cell(usize),
    Constant(String),
    Normal(Box<Term>),
    Call(Function, Vec<Term>),
}

/// A term over one table: what an encoded column holds.
pub struct Recipe {
    pub table: usize,
    pub term: Term,
    /// Where the rules first use it.
    pub span: Span,
    pub label: String,
    /// Columns that are compared, even indirectly, share a domain and so their value ids.
    pub domain: usize,
}

/// The form of a domain's values that some measure reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct View {
    pub domain: usize,
    pub input: Input,
    /// The size of the q-grams, or 0 for words.
    pub gram: u32,
    /// For TF-IDF, the columns that its weights are taken over.
    pub columns: Option<[u32; 2]>,
    /// For `rank`, its threshold.
    pub places: u32,
}

/// A conjunction. For one table, an asymmetric rule gives two: itself and its mirror image.
#[derive(Clone, Debug)]
pub struct Conjunction {
    /// The rule's place in the file.
    pub rule: u32,
    pub predicates: Vec<u32>,
}

#[derive(Default)]
pub struct Bound {
    pub recipes: Vec<Recipe>,
    pub domains: usize,
    pub views: Vec<View>,
    pub predicates: Vec<Predicate>,
    /// Each predicate as first written.
    pub written: Vec<ast::Predicate>,
    /// In file order.
    pub conjunctions: Vec<Conjunction>,
}

/// With `both_ways`, a pair counts if a rule holds for it in either direction.
pub fn bind(rules: &Rules, tables: &[Table], both_ways: bool) -> Result<Bound> {
    let mut binder =
        Binder { rules, tables, bound: Bound::default(), columns: HashMap::new(), known: HashMap::new() };
    for (index, rule) in rules.list.iter().enumerate() {
        let forward = binder.conjunction(rule.predicates.iter().cloned())?;
        let mut backward = None;
        if both_ways {
            let mirrored = binder.conjunction(rule.predicates.iter().map(ast::Predicate::mirrored))?;
            backward = Some(mirrored).filter(|mirrored| mirrored.iter().any(|p| !forward.contains(p)));
        }
        let both = [forward].into_iter().chain(backward);
        binder
            .bound
            .conjunctions
            .extend(both.map(|predicates| Conjunction { rule: index as u32, predicates }));
    }
    let mut bound = binder.bound;
    assign_domains(&mut bound);
    assign_views(&mut bound);
    Ok(bound)
}

struct Binder<'a> {
    rules: &'a Rules,
    tables: &'a [Table],
    bound: Bound,
    columns: HashMap<(usize, Term), u32>,
    known: HashMap<(Predicate, u32), u32>,
}

impl Binder<'_> {
    fn conjunction(&mut self, predicates: impl Iterator<Item = ast::Predicate>) -> Result<Vec<u32>> {
        let mut indexes = Vec::new();
        for predicate in predicates {
            let index = self.predicate(predicate)?;
            if !indexes.contains(&index) {
                indexes.push(index);
            }
        }
        Ok(indexes)
    }

    fn predicate(&mut self, written: ast::Predicate) -> Result<u32> {
        let unused = Threshold::new(0, 1, false);
        let (test, threshold, symmetric) = match written.test {
            ast::Test::Equal => (Test::Equal, unused, true),
            ast::Test::NotEqual => (Test::NotEqual, unused, true),
            ast::Test::Missing => (Test::Missing, unused, true),
            ast::Test::Measure { index, threshold, .. } => {
                (Test::Measure(index as u32), threshold, MEASURES[index].symmetric)
            }
        };
        let (mut x, mut y) = (self.operand(&written.x, &written.y)?, self.operand(&written.y, &written.x)?);
        if symmetric && y < x {
            (x, y) = (y, x);
        }
        let predicate = Predicate { test, x, y, values: NONE, threshold, memo: NONE };
        Ok(*self.known.entry((predicate, written.gram())).or_insert_with(|| {
            self.bound.predicates.push(predicate);
            self.bound.written.push(written);
            self.bound.predicates.len() as u32 - 1
        }))
    }

    fn operand(&mut self, expr: &Expr, other: &Expr) -> Result<Operand> {
        let right = expr.side().or(other.side()).unwrap_or(false);
        let term = match &expr.kind {
            ExprKind::Constant(text) => self.constant(text, expr, other)?,
            _ => self.term(expr)?,
        };
        let table = usize::from(right).min(self.tables.len() - 1);
        let column = *self.columns.entry((table, term.clone())).or_insert_with(|| {
            let domain = self.bound.recipes.len();
            self.bound.recipes.push(Recipe {
                table,
                term,
                span: expr.span.clone(),
                label: expr.to_string(),
                domain,
            });
            domain as u32
        });
        Ok(Operand { right, column })
    }

    /// A constant is read the way that the operand opposite it is.
    fn constant(&self, text: &str, expr: &Expr, other: &Expr) -> Result<Term> {
        let fail = |message| self.rules.source.error(&expr.span, message);
        Ok(match other.type_of() {
            _ if text.trim().is_empty() => {
                return Err(fail("a blank is missing and matches nothing; write `missing(x)`"));
            }
            Type::Number => {
                let number = number::read(text, DecimalMark::Point);
                Term::Constant(number.ok_or_else(|| fail("this is not a number; write one such as 1200.5"))?)
            }
            Type::Date => {
                Term::Constant(date::read_plain(text).ok_or_else(|| fail("write the date as 'YYYY-MM-DD'"))?)
            }
            _ if keeps_case(&self.term(other)?) => Term::Constant(text.to_owned()),
            _ => self.term(expr)?,
        })
    }

    fn term(&self, expr: &Expr) -> Result<Term> {
        Ok(match &expr.kind {
            ExprKind::Column { .. } | ExprKind::Constant(_) => Term::Normal(Box::new(self.raw(expr)?)),
            ExprKind::Call(Function::Exact, arguments) => self.raw(&arguments[0])?,
            ExprKind::Call(Function::Qgrams(_), arguments) => self.term(&arguments[0])?,
            ExprKind::Call(
                function @ (Function::Number(_) | Function::Date(_) | Function::Vector),
                arguments,
            ) => Term::Call(*function, vec![self.raw(&arguments[0])?]),
            ExprKind::Call(function, arguments) => Term::Call(
                *function,
                arguments.iter().map(|argument| self.term(argument)).collect::<Result<_>>()?,
            ),
        })
    }

    fn raw(&self, expr: &Expr) -> Result<Term> {
        match &expr.kind {
            ExprKind::Column { right, name } => {
                let table = &self.tables[usize::from(*right).min(self.tables.len() - 1)];
                table
                    .find(name)
                    .map(Term::Cell)
                    .map_err(|message| self.rules.source.error(&expr.span, message))
            }
            ExprKind::Constant(text) => Ok(Term::Constant(text.clone())),
            ExprKind::Call(..) => self.term(expr),
        }
    }
}

fn keeps_case(term: &Term) -> bool {
    match term {
        Term::Cell(_) | Term::Constant(_) => true,
        Term::Normal(_) | Term::Call(Function::Soundex, _) => false,
        Term::Call(_, arguments) => arguments.iter().any(keeps_case),
    }
}

fn assign_domains(bound: &mut Bound) {
    for predicate in &bound.predicates {
        let domain = |operand: Operand| bound.recipes[operand.column as usize].domain;
        let (kept, merged) = (domain(predicate.x), domain(predicate.y));
        if kept != merged {
            bound
                .recipes
                .iter_mut()
                .filter(|recipe| recipe.domain == merged)
                .for_each(|recipe| recipe.domain = kept);
        }
    }
    let mut dense = HashMap::new();
    for recipe in &mut bound.recipes {
        let next = dense.len();
        recipe.domain = *dense.entry(recipe.domain).or_insert(next);
    }
    bound.domains = dense.len();
}

fn assign_views(bound: &mut Bound) {
    for (predicate, written) in bound.predicates.iter_mut().zip(&bound.written) {
        let Test::Measure(measure) = predicate.test else { continue };
        let domain = bound.recipes[predicate.x.column as usize].domain;
        let input = MEASURES[measure as usize].input;
        let columns = matches!(input, Input::Weighted | Input::Ranked)
            .then_some([predicate.x.column, predicate.y.column]);
        let places = if input == Input::Ranked { predicate.threshold.count() } else { 0 };
        let view = View { domain, input, gram: written.gram(), columns, places };
        predicate.values = bound.views.iter().position(|&known| known == view).unwrap_or_else(|| {
            bound.views.push(view);
            bound.views.len() - 1
        }) as u32;
    }
}
