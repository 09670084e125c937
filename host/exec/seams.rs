//! The back ends' seams. The defaults are the engine's own; the paper's ablations and the tests plug in
//! others. None of them changes a result.

use std::sync::Arc;

use hyperblocker_kernels::data::Data;
use hyperblocker_kernels::plan::{ArchivedBranch, ArchivedPlan};
use hyperblocker_kernels::route::Route;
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

/// How devices take pairs along a route.
#[derive(Clone, Copy, Debug)]
pub struct DeviceWalk {
    /// The kernel's name in the PTX.
    pub kernel: &'static str,
    /// Whether it packs the pairs that wait for a measure into full warps.
    pub regroups: bool,
    /// Changes each route before it is used.
    pub reroute: fn(&mut Route),
}

#[derive(Clone, Debug)]
pub struct Seams {
    /// The CPU's instruction set.
    pub isa: Isa,
    /// From this many rows, a table's ids no longer stay in cache, and the CPU may copy them row by row.
    pub by_row_from: usize,
    /// Makes a CPU thread's verifier.
    pub verifier: for<'a> fn(&'a ArchivedPlan, Data<'a>, Isa) -> Box<dyn Verify + 'a>,
    pub walk: DeviceWalk,
    /// Changes to each launch's schedule, which starts as parallel sliding windows with stealing.
    pub schedule: Vec<fn(&mut Schedule)>,
    pub placement: Arc<dyn Placement>,
    /// GPUs take a job, or a part of one, if they are estimated to save this many times the time of starting on it.
    pub start_up_factor: f64,
    /// Whether each device is checked against the CPU first.
    pub checks_devices: bool,
}

impl Default for Seams {
    fn default() -> Self {
        Self {
            isa: Isa::best(),
            by_row_from: 1 << 19,
            verifier: |plan, data, isa| Box::new(Verifier::new(plan, data, isa)),
            walk: DeviceWalk { kernel: "walk", regroups: true, reroute: |_| {} },
            schedule: Vec::new(),
            placement: Arc::new(BoundedLoads),
            start_up_factor: 2.0,
            checks_devices: true,
        }
    }
}
