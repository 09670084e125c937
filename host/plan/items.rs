//! An index for a condition with `any`: each choice of items is a row of another job, which has indexes of its own.

use std::sync::Arc;

use super::{Planned, Planner};
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowId, Side};
use crate::bind::Condition;
use crate::encode::{Encoded, Selection};
use crate::rules::ast::Test;

/// It gives at least the pairs of rows that pass its predicate and some others, once for each choice of items that passes.
pub struct ItemJoin {
    pub predicate: PredicateId,
    pub encoded: Encoded,
    pub planned: Planned,
    /// For each side, the row that each choice belongs to.
    pub owners: [Arc<Vec<RowId>>; 2],
}

impl ItemJoin {
    /// The pairs must pass `others` too, so their equalities and similarities can be in the index.
    pub(super) fn new(planner: &Planner, predicate: PredicateId, others: &[PredicateId]) -> Result<Self> {
        let whole = planner.context.encoded;
        let bound = &whole.bound;
        let is_usable = |condition: &&Condition| {
            !condition.is_best()
                && !condition
                    .written
                    .has(&|test| matches!(test, Test::Items { .. } | Test::Nearest { .. } | Test::Sum { .. }))
        };
        let conditions = bound.conditions[predicate]
            .tested_parts()
            .iter()
            .chain(others.iter().map(|&id| &bound.conditions[id]));
        let ends = [bound.predicates[predicate].x, bound.predicates[predicate].y];
        let owners = ends.map(|ends| planner.context.owners(ends));
        let selections =
            Side::BOTH.map(|side| Selection::Choices(bound.operand(ends[side]).expression, &owners[side]));
        // Choices are in the order of their rows, so in one table the earlier choice is that of the earlier row.
        let tables = if whole.one_table && ends[0].column == ends[1].column { 1 } else { 2 };
        let mut encoded =
            whole.view(conditions.filter(is_usable).cloned().collect(), None, &selections[..tables]);
        encoded.first_new =
            whole.first_new.map(|first| owners[Side::Right].partition_point(|row| row.index() < first));
        encoded.first_new_row = encoded.first_new;
        Ok(Self { predicate, planned: Planned::new(&encoded, &planner.options.for_view())?, encoded, owners })
    }
}
