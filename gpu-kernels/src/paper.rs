//! The walk of the paper's ablation `noSeq`.

use crate::evaluate::{Evaluator, Walk};
use crate::ids::RuleId;
use crate::plan::ArchivedStep;

/// Walks the execution tree as a recursive search would, returning through each node that it entered.
/// Its memory is the stack, which needs a word for each predicate of the longest rule.
pub struct DepthFirst;

impl Walk for DepthFirst {
    #[inline(always)]
    fn witness(evaluator: &mut Evaluator, path: &[ArchivedStep], stack: &mut [u32]) -> Option<RuleId> {
        let (mut at, mut depth) = (0, 0);
        while let Some(step) = path.get(at) {
            if let Some(rule) = step.checkpoint() {
                return Some(rule);
            }
            // A step's fail jump leads to the end of its subtree.
            if evaluator.test(step.predicate) {
                stack[depth] = step.target.into();
                (at, depth) = (at + 1, depth + 1);
            } else {
                at = step.on_failure();
                while depth > 0 && stack[depth - 1] as usize <= at {
                    (at, depth) = (stack[depth - 1] as usize, depth - 1);
                }
            }
        }
        None
    }
}
