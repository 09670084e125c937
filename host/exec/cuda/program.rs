//! What devices need of one branch: its route, and how to launch the measure at each stop.

use std::sync::Arc;

use hyperblocker_kernels::measure::{Description, Input, Scale, device_scratch};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Branch, Operand, Predicate, Test};
use hyperblocker_kernels::route::Route;
use hyperblocker_kernels::threshold::Threshold;

use super::buffers::DeviceBuffers;
use super::gpu::Gpu;
use crate::base::archive::Archive;
use crate::exec::{Contest, Job};
use crate::index::{Index, SizeStatistics};
use crate::plan::Choice;

/// A device takes values of up to this many symbols, or this many times the usual number. Each thread's scratch
/// is sized for that, and a launch's time is bounded by it. The CPU takes the few pairs with longer ones.
const LONG: u32 = 256;
const LONG_RATIO: u32 = 4;
/// The warps of a thread block, which take turns on one multiprocessor.
const WARPS: f64 = 4.0;

pub struct Program<'a> {
    /// The branch's number in the plan.
    pub number: usize,
    pub index: &'a Index,
    pub branch: Archive<Branch>,
    pub route: Route,
    pub archived_route: Archive<Route>,
    /// The two archives.
    pub buffers: Arc<DeviceBuffers>,
    /// By stop; `None` where only ids are compared.
    pub measures: Vec<Option<Measuring>>,
    /// The scoring that follows the route in a search for `best`, and the number of places.
    pub contest: Option<(Measuring, u32)>,
}

/// One use of a measure's kernel.
pub struct Measuring {
    pub kernel: String,
    pub predicate: Predicate,
    measure: &'static Description,
    longest: u32,
}

/// What a device can afford of a [`Measuring`].
pub struct Limits {
    pub longest: u32,
    pub scratch_words: usize,
    /// In one launch.
    pub threads: usize,
}

impl<'a> Program<'a> {
    pub fn new(
        job: &Job,
        number: usize,
        choice: &'a Choice,
        sizes: &[SizeStatistics],
        contest: Option<Contest>,
    ) -> Self {
        let (plan, predicates) = (&job.prepared.planned.plan, &job.prepared.encoded.bound.predicates);
        let start = plan.branches[number].start.to_native();
        let branch = Archive::new(&choice.branch(start), 0);
        let mut route = Route::new(plan, &branch.path, start as usize);
        (job.seams.walk.reroute)(&mut route);
        let measuring = |predicate: Predicate| {
            let (measure, sizes) = (&MEASURES[predicate.test.measure()?], &sizes[predicate.values as usize]);
            let family = if matches!(predicate.test, Test::Measure(_)) { "verify" } else { "rank" };
            let longest = sizes.longest().min(LONG.max(sizes.usual.saturating_mul(LONG_RATIO)));
            Some(Measuring { kernel: format!("{family}_{}", measure.file), predicate, measure, longest })
        };
        let measures = route
            .stops
            .iter()
            .map(|stop| stop.test.measure().and_then(|_| measuring(predicates[stop.predicate])))
            .collect();
        let contest = contest.and_then(|Contest { predicate, places }| Some((measuring(predicate)?, places)));
        let archived_route = Archive::new(&route, 0);
        let buffers = DeviceBuffers::new([branch.image(), archived_route.image()]);
        Self { number, index: &choice.index, branch, route, archived_route, buffers, measures, contest }
    }

    pub fn filter_kernel(&self) -> String {
        format!("filter_{}", self.index.words().0)
    }

    pub fn memo_words(&self) -> usize {
        self.route.memo_slots.div_ceil(16) as usize
    }

    /// The bytes that each pair needs for its sum.
    pub fn sum_bytes(&self) -> usize {
        if self.route.stops.iter().any(|stop| stop.addition.is_some()) { size_of::<i64>() } else { 0 }
    }

    /// Every use of a measure.
    pub fn measurings(&self) -> impl Iterator<Item = &Measuring> {
        self.measures.iter().flatten().chain(self.contest.as_ref().map(|(measuring, _)| measuring))
    }
}

/// How far a pair's word is shifted to give the row that an operand reads.
pub fn shift(operand: Operand) -> u32 {
    32 * operand.side.index() as u32
}

impl Measuring {
    pub fn limits(&self, gpu: &Gpu, scratch_bytes: usize) -> Limits {
        let measure = self.measure;
        let threshold = matches!(self.predicate.test, Test::Measure(_)).then_some(self.predicate.threshold);
        let words = |size: u32| match measure.input {
            Input::Text => device_scratch(measure.scratch, size, threshold),
            _ => (measure.scratch)(size, threshold),
        };
        // A generous count. Without a threshold, both the pair and its cut-off are scored in full.
        let instructions = |size: u32| {
            let loosest =
                Threshold::new(if measure.scale == Scale::Steps { size.into() } else { 0 }, 1, false);
            let scores = if threshold.is_some() { 1.0 } else { 2.0 };
            scores
                * (20.0 * (measure.cost_alone)(size, size, threshold.unwrap_or(loosest))
                    + 150.0 * f64::from(size))
        };
        let is_affordable = |&size: &u32| {
            size == 0
                || (WARPS * instructions(size) <= gpu.cycles_per_launch() && 4 * words(size) <= scratch_bytes)
        };
        let longest =
            std::iter::successors(Some(self.longest), |size| Some(size / 2)).find(is_affordable).unwrap_or(0);
        let scratch_words = if longest == 0 { 0 } else { words(longest) };
        let threads = gpu
            .threads_per_launch(instructions(longest))
            .min((scratch_bytes / 4).checked_div(scratch_words).unwrap_or(usize::MAX));
        Limits { longest, scratch_words, threads }
    }
}
