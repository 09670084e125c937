//! Watching and stopping a run from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::base::error::{Error, ErrorKind, Result};

/// Roughly the nanoseconds that handing on one pair takes.
const PAIR_COST: u64 = 10;

/// A handle on a run. Clones share their state.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<State>);

/// Work is in the planner's estimated nanoseconds.
#[derive(Debug, Default)]
struct State {
    cancelled: Arc<AtomicBool>,
    work: AtomicU64,
    expected_work: AtomicU64,
    pairs: AtomicU64,
    expected_pairs: AtomicU64,
}

impl Progress {
    /// Makes the run end soon, with [`ErrorKind::Cancelled`].
    #[doc = example!(
        "options.progress.cancel();",
        "assert_eq!(blocker.count().unwrap_err().kind(), ErrorKind::Cancelled);",
    )]
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// The estimated share of the run that is done, from 0 to 1.
    #[doc = example!(r#"println!("{:.0}% done", 100.0 * options.progress.fraction());"#)]
    pub fn fraction(&self) -> f64 {
        let State { work, expected_work, pairs, expected_pairs, .. } = &*self.0;
        let cost = |work: &AtomicU64, pairs: u64| work.load(Relaxed) as f64 + pairs as f64 * PAIR_COST as f64;
        let (pairs, expected_pairs) = (pairs.load(Relaxed), expected_pairs.load(Relaxed));
        (cost(work, pairs) / cost(expected_work, pairs.max(expected_pairs)).max(1.0)).min(1.0)
    }

    /// The pairs found so far.
    #[doc = example!("assert_eq!(blocker.count()?.pairs, options.progress.pairs());")]
    pub fn pairs(&self) -> u64 {
        self.0.pairs.load(Relaxed)
    }

    /// A handle for a run within this one, which is cancelled with it and keeps its own figures.
    pub(crate) fn cancelled_with(&self) -> Self {
        Self(Arc::new(State { cancelled: self.0.cancelled.clone(), ..State::default() }))
    }

    pub(crate) fn start(&self, work: f64, pairs: f64) {
        self.0.work.store(0, Relaxed);
        self.0.pairs.store(0, Relaxed);
        self.0.expected_work.store(work as u64, Relaxed);
        self.0.expected_pairs.store(pairs as u64, Relaxed);
    }

    pub(crate) fn add_work(&self, work: f64) {
        self.0.work.fetch_add(work as u64, Relaxed);
    }

    pub(crate) fn add_pairs(&self, pairs: u64) {
        self.0.pairs.fetch_add(pairs, Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.0.cancelled.load(Relaxed) {
            Err(Error::new(ErrorKind::Cancelled, "interrupted"))
        } else {
            Ok(())
        }
    }
}
