//! An index policy that reaches every access path, filter, join, cover and search with small tables, which would be scanned.

use std::sync::Arc;

use hyperblocker::Options;
use hyperblocker::internal::{BranchPlanner, Choice, IndexPolicy};

#[derive(Debug)]
pub struct Forced {
    /// Picks the access path, and the first filter, where there are several.
    pub turn: usize,
    /// Whether blocks are given signatures, or only sorted.
    pub signs: bool,
    /// Whether a join is taken where there is one.
    pub joins: bool,
}

impl Forced {
    pub fn apply(self, options: &mut Options) {
        options.tuning.planner.indexes = Arc::new(self);
    }
}

impl IndexPolicy for Forced {
    fn choose(&self, branch: &BranchPlanner) -> hyperblocker::Result<Choice> {
        if let Some(items) =
            branch.item_joins().into_iter().filter(|_| self.signs || self.joins).cycle().nth(self.turn)
        {
            return branch.with_items(items);
        }
        if self.signs && self.turn.is_multiple_of(2) && branch.suits_pieces() {
            return branch.with_pieces(true);
        }
        if let Some(join) = branch.joins().into_iter().filter(|_| self.joins).cycle().nth(self.turn) {
            return branch.with_join(join);
        }
        let (mut access, mut filters) =
            (branch.access_paths().into_iter().cycle().nth(self.turn), branch.filters());
        access.iter_mut().filter(|_| self.signs).for_each(|access| access.sign_above = 0.0);
        let first = self.turn % filters.len().max(1);
        filters.rotate_left(first);
        branch.with(access, &filters)
    }

    fn shares_index(&self, _: f64, _: f64) -> bool {
        false
    }

    fn splits(&self, _: f64, _: f64) -> bool {
        self.signs || self.joins
    }

    fn search_method(&self, costs: &[f64]) -> usize {
        if self.joins { costs.len() - 1 } else { 0 }
    }

    fn tries_threshold(&self, _: f64, _: f64) -> bool {
        self.signs
    }

    fn threshold_stride(&self) -> Option<usize> {
        (self.turn != 1).then_some(3 + self.turn)
    }
}
