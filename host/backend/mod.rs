//! Runs a plan. A back end takes the partitioner's units of work and emits pairs, each once.
//!
//! Invariant: a back end knows nothing of ids, files or formats.

pub mod cpu;
#[cfg(feature = "cuda")]
pub mod cuda;
pub mod expand;
mod gpu_options;

use std::ops::Range;

pub use gpu_options::{GpuOptions, Scheduler};
use hyperblocker_kernels::evaluate::Evaluator;
use rayon::prelude::*;

use crate::encode::Encoded;
use crate::error::Result;
use crate::partition::Part;
use crate::plan::Planned;
use crate::progress::Progress;

/// Two rows, numbered from 0. For one table, `left` is the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pair {
    /// A row of the left table.
    pub left: u32,
    /// A row of the right table.
    pub right: u32,
}

/// One run of a plan.
pub struct Job<'a> {
    pub encoded: &'a Encoded,
    pub planned: &'a Planned,
    pub partitions: Option<usize>,
    /// 1, or more to run only every so-manyth probe, as an estimate does.
    pub probe_step: usize,
    pub isa: cpu::Isa,
    #[cfg_attr(not(feature = "cuda"), expect(dead_code))]
    pub gpu: &'a GpuOptions,
    pub progress: &'a Progress,
    /// Takes pairs of encoded rows, from any thread.
    pub emit: &'a (dyn Fn(&[Pair]) -> Result<()> + Sync),
}

/// What a run did.
pub struct Tally {
    pub backend: String,
    /// The pairs that each branch's index offered.
    pub offered: Vec<u64>,
    /// How often each predicate was evaluated; empty where the back end does not count.
    pub evaluations: Vec<u64>,
    pub devices: Vec<DeviceTally>,
}

/// What a GPU did.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct DeviceTally {
    name: String,
    tasks: u64,
    launches: u64,
    comparisons: u64,
    interval_steals: u64,
    range_steals: u64,
    peer_copies: u64,
}

#[cfg(feature = "cuda")]
impl DeviceTally {
    fn sum(name: &str, streams: &[Self]) -> Self {
        let sum = |count: fn(&Self) -> u64| streams.iter().map(count).sum();
        Self {
            name: name.to_owned(),
            tasks: sum(|stream| stream.tasks),
            launches: sum(|stream| stream.launches),
            comparisons: sum(|stream| stream.comparisons),
            interval_steals: sum(|stream| stream.interval_steals),
            range_steals: sum(|stream| stream.range_steals),
            peer_copies: sum(|stream| stream.peer_copies),
        }
    }
}

impl Job<'_> {
    /// The part of the planner's estimate that some probes of a partition stand for.
    fn work_of(&self, branch: usize, part: &Part, probes: Range<usize>) -> f64 {
        let choice = &self.planned.choices[branch];
        // Where each row probes the rows before it, work grows with the square.
        let power = if choice.index.is_two_sided() { 1 } else { 2 };
        let done = |probe: usize| (probe as f64 / part.partition.probes() as f64).powi(power);
        choice.cost * part.share * (done(probes.end) - done(probes.start))
    }

    /// Emits each class of equal rows that pairs with itself, which no index offers.
    pub fn emit_equal_rows(&self) -> Result<()> {
        let Some(classes) = self.encoded.classes_of(false).filter(|_| self.encoded.one_table) else {
            return Ok(());
        };
        let (archives, plan) = (self.encoded.archives(), &*self.planned.plan);
        crate::parallel::ranges(classes.count(), 1 << 12).try_for_each(|range| {
            let mut scratch = vec![0; plan.scratch_words.to_native() as usize];
            let repeated = range.map(|class| class as u32).filter(|&class| classes.rows(class).len() > 1);
            let holds = |&class: &u32| {
                Evaluator::new(plan, archives.data(), (class, class), &mut scratch)
                    .witness(&plan.path)
                    .is_some_and(|rule| rule >= self.planned.first_rule)
            };
            (self.emit)(
                &repeated.filter(holds).map(|class| Pair { left: class, right: class }).collect::<Vec<_>>(),
            )
        })
    }
}
