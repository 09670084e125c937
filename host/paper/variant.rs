//! The paper's variants. Each fills one or more of the engine's seams.

use std::sync::Arc;

use hyperblocker_kernels::steal::Schedule;

use super::{lsh, placements, walk};
use crate::base::error::Result;
use crate::base::hash::mix;
use crate::base::simd::Isa;
use crate::engine::Options;
use crate::exec::Seams;
use crate::plan::{BranchPlanner, Choice, IndexPolicy, Order};

/// A departure from the default engine, for experiments. Only [`Self::LossyHashing`] changes a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Variant {
    /// No plan: rules and predicates as written, sharing nothing
    #[value(name = "noEPG", alias = "no-epg")]
    NoEpg,
    /// Predicates in a random order
    #[value(name = "noPO", alias = "no-po")]
    NoPo,
    /// Rules in a random order
    #[value(name = "noRO", alias = "no-ro")]
    NoRo,
    /// Cheap predicates first
    #[value(name = "COrder", alias = "c-order")]
    COrder,
    /// Selective predicates first
    #[value(name = "SOrder", alias = "s-order")]
    SOrder,
    /// A depth-first search with a stack, a pair at a time, in place of the sequential path
    #[value(name = "noSeq", alias = "no-seq")]
    NoSeq,
    /// Consecutive intervals for each block, in place of parallel sliding windows (GPU)
    #[value(name = "noPSW", alias = "no-psw")]
    NoPsw,
    /// Neither kind of stealing (GPU)
    #[value(name = "noStealing", alias = "no-stealing")]
    NoStealing,
    /// noSeq, noPSW and noStealing, and no vector instructions on the CPU
    #[value(name = "noHO", alias = "no-ho")]
    NoHo,
    /// Devices by consistent hashing with bounded loads, the default
    #[value(name = "CHBL")]
    Chbl,
    /// Devices in turn
    #[value(name = "RoundRobin", alias = "round-robin")]
    RoundRobin,
    /// An equal share of the rows for each device
    #[value(name = "EvenSplit", alias = "even-split")]
    EvenSplit,
    /// No check of each GPU against the CPU
    #[value(name = "noCheck", alias = "no-check")]
    NoCheck,
    /// No similarity indexes or filters: all the pairs within a key
    #[value(name = "noIndex", alias = "no-index")]
    NoIndex,
    /// CAN LOSE PAIRS: a rule with no equality only sees pairs within one of --partitions LSH buckets
    #[value(name = "lossyHash", alias = "lossy-hash")]
    LossyHashing,
}

impl Variant {
    /// Changes the options to this variant's. Variants combine.
    pub fn apply(self, options: &mut Options) {
        let (planner, exec) = (&mut options.tuning.planner, &mut options.tuning.exec);
        match self {
            Self::NoEpg => {
                planner.order = Order {
                    predicates: |_, position, _| -(position as f64),
                    rules: |rule, _| 1.0 / f64::from(rule.get() + 1),
                    shares: |_| false,
                };
            }
            Self::NoPo => planner.order.predicates = |predicate, _, _| random(predicate.get()),
            Self::NoRo => planner.order.rules = |rule, _| random(!rule.get()),
            Self::COrder => planner.order.predicates = |_, _, estimate| -estimate.cost,
            Self::SOrder => planner.order.predicates = |_, _, estimate| -estimate.selectivity,
            Self::NoSeq => walk::depth_first(exec),
            Self::NoPsw => {
                exec.schedule.push(|schedule| (schedule.block_step, schedule.step) = (schedule.share, 1))
            }
            Self::NoStealing => {
                exec.schedule.push(|schedule| {
                    (schedule.stealable, schedule.least_steal) = (0, Schedule::NO_RANGE_STEALS)
                });
            }
            Self::NoHo => {
                exec.isa = Isa::available()[0];
                [Self::NoSeq, Self::NoPsw, Self::NoStealing]
                    .iter()
                    .for_each(|variant| variant.apply(options));
            }
            Self::Chbl => exec.placement = Seams::default().placement,
            Self::RoundRobin => exec.placement = Arc::new(placements::RoundRobin),
            Self::EvenSplit => exec.placement = Arc::new(placements::EvenSplit),
            Self::NoCheck => exec.checks_devices = false,
            Self::NoIndex => planner.indexes = Arc::new(KeysOnly),
            Self::LossyHashing => options.tuning.rewrite = Some(lsh::make_lossy),
        }
    }
}

/// A fixed number from 0 to 1.
fn random(seed: u32) -> f64 {
    mix(7, seed.into()) as f64 / u64::MAX as f64
}

/// Indexes on equalities alone.
#[derive(Debug)]
struct KeysOnly;

impl IndexPolicy for KeysOnly {
    fn choose(&self, branch: &BranchPlanner) -> Result<Choice> {
        branch.with(None, &[])
    }
}
