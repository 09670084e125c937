//! A predicate at its place in a rule, with its operands bound.

use serde::{Deserialize, Serialize};

use super::ExpressionId;
use crate::base::ids::{PredicateId, Side};
use crate::rules::ast::{self, Test};

#[derive(Clone, Serialize, Deserialize)]
pub struct Condition {
    pub written: ast::Predicate,
    /// The operands, in the order that they are written in. If it has parts, they are the [choices](super::Kind::Choices)
    /// of items on each of its [sides](ast::Predicate::sides).
    pub expressions: [ExpressionId; 2],
    /// One for each of the parts that it is written with.
    pub parts: Vec<Condition>,
    /// The predicate that decides it.
    pub predicate: PredicateId,
    pub(super) whole_floats: Option<WholeFloats>,
}

/// Another reading of a predicate that takes text apart or measures it, in which `5550101.0` is `5550101`. pandas writes
/// integers so in a column that has a gap.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct WholeFloats {
    /// The columns whose cells decide whether this reading applies.
    pub cells: Vec<ExpressionId>,
    pub expressions: [ExpressionId; 2],
}

impl Condition {
    /// The condition with `t` and `s` exchanged, for a job of one table. It needs the same searches.
    pub fn mirrored(&self) -> Self {
        let parts = self.parts.iter().map(Self::mirrored).collect();
        Self { written: self.written.mirrored(), parts, whole_floats: self.whole_floats.clone(), ..*self }
    }

    /// The same operands and parts under another test.
    pub fn with_test(&self, test: Test) -> Self {
        let mut changed = self.clone();
        changed.written.test = test;
        changed
    }

    pub fn is_best(&self) -> bool {
        self.written.is_best()
    }

    /// Its operand of `t` and its operand of `s`, if it has one of each.
    pub fn across(&self) -> Option<[ExpressionId; 2]> {
        let [x, y] = self.expressions;
        let side: Side = self.written.x.side()?;
        (self.written.y.side()? != side).then(|| side.pick([x, y], [y, x]))
    }

    /// Itself, and then every condition inside it.
    pub fn all(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.parts.iter().flat_map(Self::all)).collect()
    }

    /// The conditions inside it that have no parts, or else itself.
    pub fn leaves(&self) -> impl Iterator<Item = &Self> {
        self.all().into_iter().filter(|condition| condition.parts.is_empty())
    }

    /// Calls `change` on itself and on every condition inside it.
    pub fn change_all(&mut self, change: &mut impl FnMut(&mut Self)) {
        change(self);
        self.parts.iter_mut().for_each(|part| part.change_all(change));
    }

    /// The parts that must hold, if it is [`Test::Items`].
    pub fn tested_parts(&self) -> &[Self] {
        &self.parts
            [..self.parts.len() - usize::from(matches!(self.written.test, Test::Items { is_scored: true }))]
    }

    /// Whether it is a comparison that reads `any`.
    pub fn has_choices(&self) -> bool {
        self.parts.is_empty()
            && [&self.written.x, &self.written.y].iter().any(|operand| !operand.choices().is_empty())
    }

    /// The row that it reads, if it reads only one.
    pub fn only_side(&self) -> Option<Side> {
        let mut sides = self.leaves().flat_map(|leaf| leaf.written.sides());
        sides.next().filter(|&first| !self.is_best() && sides.all(|side| side == first))
    }
}
