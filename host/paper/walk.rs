//! The ablation `noSeq`: each pair goes through the execution tree on its own, depth first, with a stack.

use hyperblocker_kernels::data::Data;
use hyperblocker_kernels::evaluate::Evaluator;
use hyperblocker_kernels::paper::{DEPTH_FIRST_KERNEL, DepthFirst};
use hyperblocker_kernels::plan::{ArchivedBranch, ArchivedPlan};

use crate::base::ids::RowPair;
use crate::base::limits;
use crate::exec::{DeviceKernel, Seams, Verify};

pub fn depth_first(seams: &mut Seams) {
    seams.kernel = DeviceKernel { name: DEPTH_FIRST_KERNEL, words: stack_words };
    seams.verifier = |plan, data, _| {
        let (scratch, stack) = (vec![0; plan.scratch_words.to_native() as usize], vec![0; stack_words(plan)]);
        Box::new(OneAtATime { plan, data, scratch, stack })
    };
}

/// No rule has more predicates than this.
fn stack_words(plan: &ArchivedPlan) -> usize {
    plan.predicates.len().min(limits::PREDICATES + 1)
}

struct OneAtATime<'a> {
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    scratch: Vec<u32>,
    stack: Vec<u32>,
}

impl Verify for OneAtATime<'_> {
    fn retain(&mut self, branch: &ArchivedBranch, pairs: &mut Vec<RowPair>) {
        pairs.retain(|&pair| {
            Evaluator::new(self.plan, self.data, pair, &mut self.scratch)
                .belongs_to::<DepthFirst>(branch, &mut self.stack)
        });
    }
}
