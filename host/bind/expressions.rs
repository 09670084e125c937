//! How each operand's value comes from a row: a graph of small steps, in which equal steps are shared.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Index;

use serde::{Deserialize, Serialize};

use super::lookup::LookupTable;
use crate::base::error::Error;
use crate::rules::Source;
use crate::rules::ast::Span;
use crate::values::function::{Body, Call, OnExact};

/// An expression's number. It is greater than those of its inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ExpressionId(pub(super) usize);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Expression {
    /// The table that it was bound to. A strip of that table may stand in its place.
    pub table: usize,
    pub kind: Kind,
    pub inputs: Vec<ExpressionId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// The cell in the column with this index, with each list or struct as JSON.
    Cell(usize),
    /// A field of a cell or of another field, in the same form.
    Field(String),
    /// The plain text of a cell or field. Unless it `is_exact`, `="007"` is `007`.
    Text {
        is_exact: bool,
    },
    Constant(String),
    /// The normal form of a text.
    Normal,
    /// `7` for `7.0`, and any other text as it is.
    WithoutPoint,
    Call(Call),
    /// A set of items that `any` chooses from, with the spelling that tells it from another choice of the same set.
    Choice(String),
    /// Every way to take one item from each of its inputs, which are of the kind `Choice`. An expression that reads it has a
    /// value for each of those ways, and not for each row.
    Choices,
    /// In each of some `Choices`, the item from the input with this index.
    Item(usize),
    /// The value of its first input's row, in each of the `Choices` that are its second.
    Spread,
}

/// An operand as it is written, for messages about its parts.
#[derive(Serialize, Deserialize)]
pub(super) struct Origin {
    pub span: Span,
    pub label: String,
}

/// All the expressions of a rule file.
#[derive(Serialize, Deserialize)]
pub struct Expressions {
    pub source: Source,
    /// Each with the index of the first of `origins` that has it as a part.
    pub(super) list: Vec<(Expression, usize)>,
    pub(super) origins: Vec<Origin>,
    /// By their paths, as the rules write them.
    pub lookups: BTreeMap<String, LookupTable>,
}

impl Index<ExpressionId> for Expressions {
    type Output = Expression;

    fn index(&self, id: ExpressionId) -> &Expression {
        &self.list[id.0].0
    }
}

impl Expression {
    /// What it computes, if it is a call.
    pub fn body(&self) -> Option<Body> {
        if let Kind::Call(call) = &self.kind { Some(call.body()) } else { None }
    }

    /// Whether it reads text as numbers, times, places or vectors, which may fail for some cells.
    pub fn parses(&self) -> bool {
        self.body().is_some_and(|body| {
            body.reads_dates() || matches!(body, Body::Number | Body::Point | Body::Vector)
        })
    }

    pub fn is_frequency(&self) -> bool {
        matches!(self.body(), Some(Body::Frequency))
    }
}

impl Expressions {
    /// The first operand that has this expression as a part, as it is written.
    pub fn label(&self, id: ExpressionId) -> &str {
        &self.origins[self.list[id.0].1].label
    }

    /// An error that points at that operand.
    pub fn error(&self, id: ExpressionId, message: impl AsRef<str>) -> Error {
        self.source.error(&self.origins[self.list[id.0].1].span, message)
    }

    /// Some expressions and all their parts, with inputs before what reads them. The inputs of an expression are left
    /// out unless `needs_inputs` accepts it.
    pub fn within(
        &self,
        roots: impl IntoIterator<Item = ExpressionId>,
        needs_inputs: impl Fn(ExpressionId) -> bool,
    ) -> Vec<ExpressionId> {
        let mut found = BTreeSet::new();
        let mut waiting = Vec::from_iter(roots);
        while let Some(id) = waiting.pop() {
            if found.insert(id) && needs_inputs(id) {
                waiting.extend(&self[id].inputs);
            }
        }
        found.into_iter().collect()
    }

    /// The cells that an expression reads, each with the index of its column.
    pub fn cells(&self, id: ExpressionId) -> Vec<(ExpressionId, usize)> {
        let cell = |id| if let Kind::Cell(column) = self[id].kind { Some((id, column)) } else { None };
        self.within([id], |_| true).into_iter().filter_map(cell).collect()
    }

    /// The [`Kind::Choices`] that it has a value for each of; `None` if it has one for each row.
    pub fn choices_of(&self, id: ExpressionId) -> Option<ExpressionId> {
        match self[id].kind {
            Kind::Item(_) | Kind::Spread => self[id].inputs.last().copied(),
            Kind::Choices => None,
            _ => self.choices_of(*self[id].inputs.first()?),
        }
    }

    /// Whether it calls the function with this name, at any depth.
    pub fn calls(&self, id: ExpressionId, name: &str) -> bool {
        let is_it =
            |part: ExpressionId| matches!(&self[part].kind, Kind::Call(call) if call.function.name() == name);
        self.within([id], |_| true).into_iter().any(is_it)
    }

    /// Whether its values are sets of items.
    pub fn has_items(&self, id: ExpressionId) -> bool {
        match (&self[id].kind, self[id].body()) {
            (_, Some(Body::Items | Body::Words | Body::Split(_))) => true,
            (Kind::Spread, _) | (_, Some(Body::Text(..) | Body::Qgrams)) => {
                self.has_items(self[id].inputs[0])
            }
            _ => false,
        }
    }

    /// Whether it parses its cells, or is a function of an expression that does.
    pub fn is_parsed(&self, id: ExpressionId) -> bool {
        self[id].parses()
            || ((self[id].body().is_some() || self[id].kind == Kind::Spread)
                && self.is_parsed(self[id].inputs[0]))
    }

    /// Whether it is `exact` text, or made from such text by functions that keep it so. No other text has capitals.
    pub fn keeps_case(&self, id: ExpressionId) -> bool {
        match (&self[id].kind, self[id].body()) {
            (Kind::Text { .. } | Kind::Constant(_), _) => true,
            (Kind::Call(call), _) if call.is_exact => true,
            (&Kind::Item(at), _) => self.keeps_case(self[self[id].inputs[0]].inputs[at]),
            (Kind::Choice(_) | Kind::Spread, _) => self.keeps_case(self[id].inputs[0]),
            (_, Some(Body::Text(OnExact::Keeps, _) | Body::Concat)) => {
                self[id].inputs.iter().any(|&input| self.keeps_case(input))
            }
            _ => false,
        }
    }
}
