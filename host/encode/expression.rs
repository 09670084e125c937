//! Operands with their columns resolved.

use crate::rules::ast::Function;

/// How an operand's value comes from a row, with its columns resolved to indexes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expression {
    Cell(usize),
    /// A field of a cell, or of another field.
    Field(Box<Expression>, String),
    Constant(String),
    /// The normal form of a text.
    Normal(Box<Expression>),
    Call(Function, Vec<Expression>),
}

impl Expression {
    pub fn constant(&self) -> Option<&str> {
        if let Self::Constant(text) = self { Some(text) } else { None }
    }

    /// Whether its values are sets of items.
    pub fn has_items(&self) -> bool {
        match self {
            Self::Call(Function::Items | Function::Words, _) => true,
            Self::Call(function, arguments) => function.maps_text() && arguments[0].has_items(),
            _ => false,
        }
    }

    /// Whether it reads cells as numbers, times, places or vectors, and so says itself which do not parse.
    pub fn is_parsed(&self) -> bool {
        use Function::*;
        match self {
            Self::Call(Number(_) | Date(_) | Timestamp(_) | Point | Vector, _) => true,
            Self::Call(_, arguments) => arguments[0].is_parsed(),
            _ => false,
        }
    }

    /// Whether its values may have capitals.
    pub fn keeps_case(&self) -> bool {
        match self {
            Self::Cell(_) | Self::Field(..) | Self::Constant(_) => true,
            Self::Normal(_) | Self::Call(Function::Soundex | Function::Items, _) => false,
            Self::Call(function, arguments) => {
                !function.normalises() && arguments.iter().any(Self::keeps_case)
            }
        }
    }

    /// Itself, and every expression within it.
    pub fn parts(&self) -> Vec<&Self> {
        let inner = match self {
            Self::Cell(_) | Self::Constant(_) => &[],
            Self::Normal(inner) | Self::Field(inner, _) => std::slice::from_ref(&**inner),
            Self::Call(_, arguments) => &arguments[..],
        };
        [self].into_iter().chain(inner.iter().flat_map(Self::parts)).collect()
    }

    /// The table's columns that it reads.
    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::Cell(column) => vec![*column],
            Self::Constant(_) => Vec::new(),
            Self::Normal(inner) | Self::Field(inner, _) => inner.columns(),
            Self::Call(_, arguments) => arguments.iter().flat_map(Self::columns).collect(),
        }
    }
}
