//! An index policy that reaches every access path and filter with small tables, which would be scanned.

use std::sync::Arc;

use hyperblocker::Options;
use hyperblocker::internal::{BranchPlanner, Choice, IndexPolicy};

#[derive(Debug)]
pub struct Forced {
    /// Picks the access path, and the first filter, where there are several.
    pub turn: usize,
    /// Whether blocks are given signatures, or only sorted.
    pub signs: bool,
}

impl Forced {
    pub fn apply(self, options: &mut Options) {
        options.tuning.planner.indexes = Arc::new(self);
    }
}

impl IndexPolicy for Forced {
    fn choose(&self, branch: &BranchPlanner) -> hyperblocker::Result<Choice> {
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
}
