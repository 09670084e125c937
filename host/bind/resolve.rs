//! Turns operands, as they are written, into expressions over the tables' columns.

use std::collections::HashMap;

use super::condition::{Condition, WholeFloats};
use super::expressions::{Expression, ExpressionId, Expressions, Kind, Origin};
use super::lookup::LookupTable;
use crate::base::error::Result;
use crate::base::ids::{PredicateId, Side};
use crate::rules::Rules;
use crate::rules::ast::{Expr, ExprKind, Predicate, Test, Type};
use crate::table::Table;
use crate::values::function::{Body, Call, Function, OnExact, Setting};
use crate::values::functions::WORDS;
use crate::values::number::{self, DecimalMark};
use crate::values::{date, text, time};

pub struct Resolver<'a> {
    tables: &'a [Table],
    notes: &'a mut Vec<String>,
    expressions: Expressions,
    known: HashMap<Expression, ExpressionId>,
    /// The table of the operand that is being resolved.
    table: usize,
    /// The cells in which that operand reads `7.0` as `7`.
    whole_floats: Vec<ExpressionId>,
    /// The choices of items that its predicate is tested on, if that reads `any`.
    choices: Option<ExpressionId>,
}

impl<'a> Resolver<'a> {
    pub fn new(rules: &Rules, tables: &'a [Table], notes: &'a mut Vec<String>) -> Self {
        let (list, origins, lookups) = Default::default();
        let expressions = Expressions { source: rules.source.clone(), list, origins, lookups };
        Self {
            tables,
            notes,
            expressions,
            known: HashMap::new(),
            table: 0,
            whole_floats: Vec::new(),
            choices: None,
        }
    }

    pub fn finish(self) -> Expressions {
        self.expressions
    }

    /// The condition's `predicate` is left for the numbering to fill in.
    pub fn condition(&mut self, written: &Predicate) -> Result<Condition> {
        self.in_scope(written, None)
    }

    /// `scope` has the choices of items on each side, if the condition is inside [`Test::Items`].
    fn in_scope(&mut self, written: &Predicate, scope: Option<[ExpressionId; 2]>) -> Result<Condition> {
        let (expressions, whole_floats, inner) = if written.parts.is_empty() {
            let has_choices = [&written.x, &written.y].iter().any(|operand| !operand.choices().is_empty());
            let scope = scope.filter(|_| has_choices);
            let expressions = self.operands(written, scope)?;
            (expressions, if has_choices { None } else { self.without_points(written)? }, None)
        } else {
            let own = [self.choices(written, Side::Left)?, self.choices(written, Side::Right)?];
            let inner = if let Test::Items { .. } = written.test { Some(own) } else { scope };
            (written.sides().map(|side| own[side]), None, inner)
        };
        let parts = written.parts.iter().map(|part| self.in_scope(part, inner)).collect::<Result<_>>()?;
        Ok(Condition {
            written: written.clone(),
            expressions,
            parts,
            predicate: PredicateId::default(),
            whole_floats,
        })
    }

    fn without_points(&mut self, written: &Predicate) -> Result<Option<WholeFloats>> {
        let mut cells = Vec::new();
        for column in text_columns(written) {
            self.table = column.side().map_or(0, |side| side.table(self.tables.len()));
            cells.push(self.stored(column)?);
        }
        self.whole_floats = cells;
        let expressions =
            if self.whole_floats.is_empty() { None } else { Some(self.operands(written, None)?) };
        let cells = std::mem::take(&mut self.whole_floats);
        Ok(expressions.map(|expressions| WholeFloats { cells, expressions }))
    }

    /// The choices of items that a predicate with parts makes on one side. Only [`Test::Items`] has any lists for that.
    fn choices(&mut self, written: &Predicate, side: Side) -> Result<ExpressionId> {
        self.table = side.table(self.tables.len());
        self.start(&written.x);
        let parts = written.parts.iter().filter(|_| matches!(written.test, Test::Items { .. }));
        let mut lists = Vec::new();
        for any in parts.flat_map(Predicate::open_choices).filter(|any| any.side() == Some(side)) {
            self.start(any);
            lists.push(self.choice(any)?);
        }
        lists.sort_unstable();
        lists.dedup();
        Ok(self.add(Kind::Choices, lists))
    }

    /// The list that a call of `any` chooses from.
    fn choice(&mut self, any: &Expr) -> Result<ExpressionId> {
        let list = self.value(&any.list_of_choice())?;
        Ok(self.add(Kind::Choice(any.spelling()), [list]))
    }

    /// Makes `expr` the operand that messages name for the expressions that are added next.
    fn start(&mut self, expr: &Expr) {
        self.expressions.origins.push(Origin { span: expr.span.clone(), label: expr.to_string() });
    }

    /// The expression with a value for each of the current choices of items.
    fn spread(&mut self, id: ExpressionId) -> ExpressionId {
        let has_lists = |&choices: &ExpressionId| !self.expressions[choices].inputs.is_empty();
        match self.choices.filter(has_lists) {
            Some(choices) if self.expressions.choices_of(id).is_none() => {
                self.add(Kind::Spread, [id, choices])
            }
            _ => id,
        }
    }

    fn operands(
        &mut self,
        written: &Predicate,
        scope: Option<[ExpressionId; 2]>,
    ) -> Result<[ExpressionId; 2]> {
        let exprs = [&written.x, &written.y];
        let mut ids = [ExpressionId(0); 2];
        // A constant is read as the operand opposite it is, so that one goes first.
        for at in if written.x.constant().is_some() { [1, 0] } else { [0, 1] } {
            let expr = exprs[at];
            let opposite = exprs[1 - at];
            self.table = written.sides()[at].table(self.tables.len());
            self.choices = scope.map(|scope| scope[written.sides()[at]]);
            self.start(expr);
            let id = match expr.constant() {
                Some(constant) => self.constant(constant, expr, opposite.type_of(), ids[1 - at])?,
                None if opposite.type_of() == Type::Items => self.tokens_as_items(expr)?,
                None => self.value(expr)?,
            };
            ids[at] = self.spread(id);
        }
        Ok(ids)
    }

    fn constant(
        &mut self,
        constant: &str,
        expr: &Expr,
        kind: Type,
        opposite: ExpressionId,
    ) -> Result<ExpressionId> {
        let narrow = text::with_ascii_digits(constant);
        let value = match kind {
            _ if constant.trim().is_empty() => {
                Err("a blank is missing and matches nothing; write `missing(x)`")
            }
            Type::Number => number::read(&narrow, DecimalMark::Point)
                .ok_or("this is not a number; write one such as 1200.5"),
            Type::Date => {
                date::read_plain(&narrow).map(|day| day.to_string()).ok_or("write the date as 'YYYY-MM-DD'")
            }
            Type::Timestamp => {
                let extended = time::prepared(constant, true);
                let instant = date::read_plain(&extended).and_then(|day| time::read(&extended, day));
                instant.ok_or("write the instant as 'YYYY-MM-DD HH:MM:SS', with any offset after it")
            }
            _ if self.expressions.keeps_case(opposite) => Ok(constant.to_owned()),
            _ => return self.value(expr),
        };
        let value = value.map_err(|message| self.expressions.source.error(&expr.span, message))?;
        Ok(self.add(Kind::Constant(value), []))
    }

    /// Opposite items, a measure of tokens takes a text's own words or grams as items too.
    fn tokens_as_items(&mut self, expr: &Expr) -> Result<ExpressionId> {
        let value = self.value(expr)?;
        Ok(match (&expr.kind, expr.type_of()) {
            (_, Type::Items) => value,
            (ExprKind::Call(grams, _), Type::Grams) => {
                let whole = self.add(built_in("items", "\n"), [value]);
                self.add(Kind::Call(grams.clone()), [whole])
            }
            _ => self.add(Kind::Call(Call::new(Function(&WORDS), Vec::new())), [value]),
        })
    }

    /// The value that the manual gives an operand.
    fn value(&mut self, expr: &Expr) -> Result<ExpressionId> {
        let ExprKind::Call(call, operands) = &expr.kind else {
            let raw = self.raw(expr, false)?;
            let normal = self.add(Kind::Normal, [raw]);
            let is_whole_float =
                self.expressions[raw].inputs.iter().any(|cell| self.whole_floats.contains(cell));
            return Ok(if is_whole_float { self.add(Kind::WithoutPoint, [normal]) } else { normal });
        };
        let first = &operands[0];
        let mut inputs = match call.body() {
            Body::Exact => return self.raw(first, true),
            // The measure cuts the text into grams.
            Body::Qgrams if expr.type_of() != Type::Items => return self.value(first),
            Body::Any => {
                let choices = self.choices.expect("the parser puts each `any` in a scope");
                let list = self.choice(expr)?;
                let at = self.expressions[choices].inputs.partition_point(|&other| other < list);
                return Ok(self.add(Kind::Item(at), [choices]));
            }
            Body::Number
            | Body::Date
            | Body::DatePart(_)
            | Body::Timestamp
            | Body::Vector
            | Body::Text(OnExact::ReadsCells, _) => {
                vec![self.raw(first, false)?]
            }
            Body::Items => vec![self.stored(first)?],
            Body::Point => operands.iter().map(|operand| self.degrees(operand)).collect::<Result<_>>()?,
            Body::Text(OnExact::Normalises, _) | Body::Split(_) => match self.value(first)? {
                exact if self.expressions.keeps_case(exact) => vec![self.add(Kind::Normal, [exact])],
                normal => vec![normal],
            },
            _ => operands.iter().map(|operand| self.value(operand)).collect::<Result<_>>()?,
        };
        if !expr.choices().is_empty() {
            inputs.iter_mut().for_each(|input| *input = self.spread(*input));
        }
        if let Some(file) = call.file().filter(|&file| !self.expressions.lookups.contains_key(file)) {
            let source = &self.expressions.source;
            let table = LookupTable::read(&source.folder.join(file), self.notes);
            let table = table.map_err(|message| source.error(&expr.span, message))?;
            self.expressions.lookups.insert(file.to_owned(), table);
        }
        Ok(self.add(Kind::Call(call.clone()), inputs))
    }

    fn degrees(&mut self, expr: &Expr) -> Result<ExpressionId> {
        if expr.type_of() == Type::Number {
            return self.value(expr);
        }
        let text = self.raw(expr, false)?;
        Ok(self.add(built_in("number", if expr.constant().is_some() { "." } else { "" }), [text]))
    }

    /// A cell or a constant that is not normalised, or the value of a call.
    fn raw(&mut self, expr: &Expr, is_exact: bool) -> Result<ExpressionId> {
        match &expr.kind {
            ExprKind::Column { .. } => {
                self.stored(expr).map(|stored| self.add(Kind::Text { is_exact }, [stored]))
            }
            ExprKind::Constant(text) => Ok(self.add(Kind::Constant(text.clone()), [])),
            ExprKind::Call(..) => self.value(expr),
        }
    }

    /// As [`Self::raw`], but a list or struct stays JSON.
    fn stored(&mut self, expr: &Expr) -> Result<ExpressionId> {
        match &expr.kind {
            ExprKind::Column { name, fields, .. } => {
                let column = self.tables[self.table].find(name);
                let column = column.map_err(|message| self.expressions.source.error(&expr.span, message))?;
                let cell = self.add(Kind::Cell(column), []);
                Ok(fields.iter().fold(cell, |outer, field| self.add(Kind::Field(field.clone()), [outer])))
            }
            ExprKind::Call(call, operands) if matches!(call.body(), Body::Exact) => self.stored(&operands[0]),
            _ => self.raw(expr, false),
        }
    }

    fn add(&mut self, kind: Kind, inputs: impl Into<Vec<ExpressionId>>) -> ExpressionId {
        let Expressions { list, origins, .. } = &mut self.expressions;
        *self.known.entry(Expression { table: self.table, kind, inputs: inputs.into() }).or_insert_with_key(
            |new| {
                list.push((new.clone(), origins.len() - 1));
                ExpressionId(list.len() - 1)
            },
        )
    }
}

/// A call that the rule does not write out. An empty `setting` is left out.
fn built_in(name: &str, setting: &str) -> Kind {
    let function = Function::named(name).expect("the table of functions has it");
    let settings = Vec::from_iter((!setting.is_empty()).then(|| Setting::Text(setting.to_owned())));
    Kind::Call(Call::new(function, settings))
}

/// The columns whose text a predicate takes apart or measures. A plain `=` has none. Neither has a predicate with a
/// constant such as `'2.0'`, which expects the point.
fn text_columns(predicate: &Predicate) -> Vec<&Expr> {
    fn takes_text(call: &Call) -> bool {
        call.maps_text() || matches!(call.body(), Body::Concat)
    }
    fn columns(expr: &Expr) -> Vec<&Expr> {
        match &expr.kind {
            ExprKind::Column { fields, .. } if fields.is_empty() => vec![expr],
            ExprKind::Call(call, operands) => {
                let is_call = |operand: &Expr| matches!(operand.kind, ExprKind::Call(..));
                operands
                    .iter()
                    .filter(|operand| takes_text(call) || is_call(operand))
                    .flat_map(columns)
                    .collect()
            }
            _ => Vec::new(),
        }
    }
    let operands = [&predicate.x, &predicate.y];
    let expects_point =
        operands.iter().any(|operand| operand.constant().is_some_and(|text| text.contains('.')));
    let reads_text = predicate.test.measure().is_some()
        || operands.iter().flat_map(|operand| operand.calls()).any(takes_text);
    operands.into_iter().filter(|_| reads_text && !expects_point).flat_map(columns).collect()
}
