//! The paper's variants. Each is a setting of the planner or of a back end, but for the lossy one,
//! which narrows the rules; so the engine stays exact and knows none of them by name.

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;

use crate::backend::Scheduler;
use crate::backend::cpu::Isa;
use crate::options::Options;
use crate::plan::{Order, Preference};
use crate::rules::Rules;
use crate::rules::ast::{Expr, ExprKind, Function, Predicate, Test};

/// The paper's count for its smaller tables.
const LOSSY_PARTITIONS: usize = 8;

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
        let (tuning, gpu) = (&mut options.tuning, &mut options.gpu);
        let steering = &mut tuning.steering;
        match self {
            Self::NoEpg => {
                (steering.predicates, steering.rules, steering.shares_nothing) =
                    (Order::Written, Order::Written, true);
            }
            Self::NoPo => steering.predicates = Order::Random,
            Self::NoRo => steering.rules = Order::Random,
            Self::COrder => steering.predicates = Order::Cheapest,
            Self::SOrder => steering.predicates = Order::MostSelective,
            Self::NoSeq => steering.recursive = true,
            Self::NoPsw => gpu.windows = false,
            Self::NoStealing => gpu.stealing = false,
            Self::NoHo => {
                tuning.isa = Isa::available().first().copied();
                [Self::NoSeq, Self::NoPsw, Self::NoStealing]
                    .iter()
                    .for_each(|variant| variant.apply(options));
            }
            Self::Chbl => gpu.scheduler = Scheduler::Hashing,
            Self::RoundRobin => gpu.scheduler = Scheduler::RoundRobin,
            Self::EvenSplit => gpu.scheduler = Scheduler::EvenSplit,
            Self::NoIndex => steering.preference = Preference::KeysOnly,
            Self::LossyHashing => tuning.lossy = true,
        }
    }
}

/// The paper's partitioning on a similarity: each rule with no key also demands equal LSH buckets.
pub fn make_lossy(rules: &mut Rules, partitions: Option<usize>, notes: &mut Vec<String>) {
    let buckets = partitions.unwrap_or(LOSSY_PARTITIONS).clamp(1, u32::MAX as usize) as u32;
    let spans_rows =
        |predicate: &&Predicate| predicate.x.side().zip(predicate.y.side()).is_some_and(|(x, y)| x != y);
    for rule in &mut rules.list {
        let across = || rule.predicates.iter().filter(spans_rows);
        let hashed = across().find_map(|predicate| {
            let Test::Measure { index, .. } = predicate.test else { return None };
            let gram = if MEASURES[index].input == Input::Text { 2 } else { predicate.gram() };
            let bucket = |expr: &Expr| Expr {
                kind: ExprKind::Call(Function::Bucket { gram, buckets }, vec![expr.clone()]),
                span: expr.span.clone(),
            };
            Some(Predicate {
                test: Test::Equal,
                x: bucket(&predicate.x),
                y: bucket(&predicate.y),
                ..predicate.clone()
            })
        });
        if !across().any(|predicate| matches!(predicate.test, Test::Equal)) {
            rule.predicates.extend(hashed);
        }
    }
    notes.push("the variant lossyHash can lose pairs; leave it out for the exact result".to_owned());
}
