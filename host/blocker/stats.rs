//! What a run did, and how long it took.

use serde::Serialize;

use super::Blocker;
use crate::base::message::json;
use crate::engine::{Outcome, Run};
use crate::exec::DeviceTally;
use crate::rules::ast::Test;

/// The figures of one run.
#[derive(Clone, Debug, Serialize)]
pub struct Stats {
    /// The pairs found; under [`Output::one_to_one`](crate::Output::one_to_one), those that were taken.
    pub pairs: u64,
    /// The number of clusters, if the result has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clusters: Option<u64>,
    /// The rows of the largest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub largest_cluster: Option<u64>,
    /// The pairs that were not joined because of a constraint or a label, if the clusters have any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped_joins: Option<u64>,
    /// Where a row may have one partner, the rows whose best partners tied.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tied_rows: Option<u64>,
    /// Likewise, the rows that are unmatched because other rows took their partners.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outbid_rows: Option<u64>,
    /// What a user should know about the run, such as that a GPU failed and others took over.
    #[serde(skip)]
    pub notes: Vec<String>,
    backend: String,
    threads: usize,
    rows: Vec<usize>,
    seconds: Seconds,
    peak_memory_bytes: Option<u64>,
    searches: Vec<SearchStats>,
    branches: Vec<BranchStats>,
    predicates: Vec<PredicateStats>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    devices: Vec<DeviceTally>,
}

#[derive(Clone, Debug, Serialize)]
struct Seconds {
    read: f64,
    encode: f64,
    plan: f64,
    /// The nearest-row searches. A blocker does them once, however often it is run.
    search: f64,
    /// Partitioning, comparing and writing, which overlap.
    run: f64,
}

#[derive(Clone, Debug, Serialize)]
struct SearchStats {
    predicate: String,
    probes: usize,
    seconds: f64,
}

#[derive(Clone, Debug, Serialize)]
struct BranchStats {
    rules: Vec<String>,
    index: String,
    comparisons: u64,
}

#[derive(Clone, Debug, Serialize)]
struct PredicateStats {
    predicate: String,
    comparisons: u64,
}

impl Stats {
    pub(super) fn new(blocker: &Blocker, &Run { prepared, .. }: &Run, outcome: Outcome) -> Self {
        let Outcome { pairs, tally, seconds: run, threads } = outcome;
        let names = blocker.explainer();
        let read = blocker.tables.iter().map(|table| table.seconds()).sum();
        let branches = tally.choices.iter().zip(&tally.candidate_pairs).map(|(choice, &comparisons)| {
            BranchStats { rules: names.rule_names(choice), index: names.index_shown(choice), comparisons }
        });
        let counted = prepared
            .encoded
            .bound
            .conditions
            .iter()
            .map(|condition| &condition.written)
            .zip(&tally.evaluations);
        let predicates = counted
            .filter(|(written, _)| !matches!(written.test, Test::Rarity | Test::Rare { .. }))
            .map(|(written, &comparisons)| PredicateStats { predicate: written.to_string(), comparisons });
        let searches =
            prepared.planned.searches.iter().zip(&prepared.searched.seconds).map(|(search, &seconds)| {
                SearchStats {
                    predicate: names.predicate_shown(search.bound.predicate),
                    probes: search.probes.len(),
                    seconds,
                }
            });
        Self {
            pairs,
            clusters: None,
            largest_cluster: None,
            skipped_joins: None,
            tied_rows: None,
            outbid_rows: None,
            notes: tally.notes.clone(),
            backend: tally.backend.clone(),
            threads,
            rows: prepared.encoded.table_rows.clone(),
            seconds: Seconds {
                read,
                encode: blocker.encoding_seconds,
                plan: blocker.planning_seconds,
                search: prepared.searched.seconds.iter().fold(0.0, |sum, seconds| sum + seconds),
                run,
            },
            peak_memory_bytes: peak_memory(),
            searches: searches.collect(),
            branches: branches.collect(),
            predicates: predicates.collect(),
            devices: tally.devices.clone(),
        }
    }

    /// The time of each stage, the comparisons of each branch and predicate, and the process's peak memory.
    #[doc = example!(r#"println!("{}", blocker.count()?.to_json());"#)]
    pub fn to_json(&self) -> String {
        json(self)
    }
}

/// On Linux, `getrusage` would count the memory of the process that started this one.
#[cfg(target_os = "linux")]
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

#[cfg(all(unix, not(target_os = "linux")))]
fn peak_memory() -> Option<u64> {
    // SAFETY: `rusage` is plain numbers, so zeros are a valid one, and the call only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::getrusage(libc::RUSAGE_SELF, &mut usage) == 0).then_some(usage)?
    };
    Some(usage.ru_maxrss as u64 * if cfg!(target_vendor = "apple") { 1 } else { 1024 })
}

#[cfg(not(unix))]
fn peak_memory() -> Option<u64> {
    None
}
