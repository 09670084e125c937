//! The back ends' seams. The defaults are the engine's own; the paper's ablations and the tests plug in
//! others. None of them changes a result.

use std::sync::Arc;

use hyperblocker_kernels::data::Data;
use hyperblocker_kernels::launch::KERNEL;
use hyperblocker_kernels::plan::{ArchivedBranch, ArchivedPlan};
use hyperblocker_kernels::steal::Schedule;

use super::cpu::{ByRow, Verifier};
use super::placement::{BoundedLoads, Placement};
use crate::base::ids::RowPair;
use crate::base::simd::Isa;
use crate::index::Neighbours;

/// How the CPU takes the pairs that have passed the filters along a branch's path.
pub trait Verify: Send {
    /// Keeps the pairs that belong to `branch`: it is the first that they satisfy.
    fn retain(&mut self, branch: &ArchivedBranch, pairs: &mut Vec<RowPair>);

    /// Offers what may speed it up: the results of the job's searches, which decide most pairs sooner than
    /// their cut-offs do, and the ids by row.
    fn offer(&mut self, _neighbours: &[Arc<Neighbours>], _by_row: &Arc<ByRow>) {}

    /// How often each predicate has been evaluated; empty if that is not counted.
    fn evaluations(&self) -> &[u64] {
        &[]
    }
}

/// The kernel that devices run.
#[derive(Clone, Copy, Debug)]
pub struct DeviceKernel {
    /// Its name in the PTX.
    pub name: &'static str,
    /// The words of memory that each thread needs, beyond the plan's scratch.
    pub words: fn(&ArchivedPlan) -> usize,
}

#[derive(Clone, Debug)]
pub struct Seams {
    /// The CPU's instruction set.
    pub isa: Isa,
    /// From this many rows, a table's ids no longer stay in cache, and the CPU may copy them row by row.
    pub by_row_from: usize,
    /// Makes a CPU thread's verifier.
    pub verifier: for<'a> fn(&'a ArchivedPlan, Data<'a>, Isa) -> Box<dyn Verify + 'a>,
    pub kernel: DeviceKernel,
    /// Changes to each launch's schedule, which starts as parallel sliding windows with stealing.
    pub schedule: Vec<fn(&mut Schedule)>,
    pub placement: Arc<dyn Placement>,
    /// The estimated nanoseconds of comparing on the CPU from which starting a GPU is worth it.
    pub gpu_above: f64,
}

impl Default for Seams {
    fn default() -> Self {
        Self {
            isa: Isa::best(),
            by_row_from: 1 << 19,
            verifier: |plan, data, isa| Box::new(Verifier::new(plan, data, isa)),
            kernel: DeviceKernel { name: KERNEL, words: |_| 0 },
            schedule: Vec::new(),
            placement: Arc::new(BoundedLoads),
            gpu_above: 2e9,
        }
    }
}
