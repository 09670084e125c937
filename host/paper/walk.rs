//! The ablation `noSeq`: each pair goes through the execution tree on its own, depth first, with a stack.
//! On a device, a thread keeps its own pair throughout, and idles while the others of its warp are at other measures.

use hyperblocker_kernels::data::Data;
use hyperblocker_kernels::evaluate::Evaluator;
use hyperblocker_kernels::paper::DepthFirst;
use hyperblocker_kernels::plan::{ArchivedBranch, ArchivedPlan, NONE, Test};
use hyperblocker_kernels::route::{Route, Stop};

use crate::base::ids::RowPair;
use crate::base::limits;
use crate::exec::{DeviceWalk, Seams, Verify};

pub fn depth_first(seams: &mut Seams) {
    seams.walk = DeviceWalk { kernel: "walk_depth_first", regroups: false, reroute: with_returns };
    seams.verifier = |plan, data, _| {
        let (scratch, stack) = (vec![0; plan.scratch_words.to_native() as usize], vec![0; stack_words(plan)]);
        Box::new(OneAtATime { plan, data, scratch, stack })
    };
}

/// Makes a pair that fails return through each node whose subtree ends there, by a stop that decides nothing.
fn with_returns(route: &mut Route) {
    // Only a tree of comparisons has such nodes. In a formula, stops that fail to one place need not lie on one way there.
    if route.has_formulas {
        return;
    }
    let direct = route.stops.clone();
    let mut returns = Vec::<Stop>::new();
    for (at, stop) in direct.iter().enumerate() {
        let Some(parent) = direct[..at].iter().rposition(|other| other.on_failure == stop.on_failure) else {
            continue;
        };
        let next = route.stops[parent].on_failure;
        route.stops[at].on_failure = (direct.len() + returns.len()) as u32;
        returns.push(Stop { test: Test::Missing, memo: NONE, on_success: next, on_failure: next, ..*stop });
    }
    route.stops.extend(returns);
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
