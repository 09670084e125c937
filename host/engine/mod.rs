//! An encoded and planned job, and its runs. It ties `plan` to `exec`, and gives pairs of the tables' own rows.
//!
//! Invariant: this stage knows nothing of ids, files or formats. One machine and each task of a cluster run the same one.

mod options;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

pub use options::Options;

use crate::base::error::Result;
use crate::base::ids::{Pair, RowPair};
use crate::base::simd::Isa;
use crate::encode::Encoded;
use crate::exec::{self, Backend, Demand, Emit, Job, Prepared, Processors, Searched, Searcher, Tally};
use crate::plan::{Planned, Target};

/// Takes a run's pairs, in batches, from several threads at once. Any such closure is a sink.
pub trait Sink: Sync {
    /// Takes a batch. See [`Blocker::run`](crate::Blocker::run) for an example.
    ///
    /// # Errors
    /// Any error ends the run, which then returns it.
    fn accept(&self, pairs: &[Pair]) -> Result<()>;
}

impl<F: Fn(&[Pair]) -> Result<()> + Sync> Sink for F {
    fn accept(&self, pairs: &[Pair]) -> Result<()> {
        self(pairs)
    }
}

pub struct Engine {
    pub encoded: Encoded,
    pub planned: Planned,
    pub options: Options,
    /// A rough estimate of the output, for the progress bar.
    pub expected_pairs: f64,
    /// The job's own threads, if it has asked for some.
    pub pool: Option<rayon::ThreadPool>,
    /// Set by the first run, and kept for later ones.
    searched: OnceLock<Searched>,
}

/// A run whose searches are done, and whose branches are next.
pub struct Run<'a> {
    pub engine: &'a Engine,
    pub prepared: Prepared<'a>,
    processors: Processors,
}

/// What a run did.
pub struct Outcome {
    pub pairs: u64,
    pub tally: Tally,
    pub seconds: f64,
    pub threads: usize,
}

impl Engine {
    /// Plans a job, on the threads of the caller.
    pub fn new(encoded: Encoded, options: &Options) -> Result<Self> {
        Isa::held()?;
        let mut planner = options.tuning.planner.clone();
        if options.backend == Backend::Cuda {
            planner.target = Target::Devices;
        }
        let planned = Planned::new(&encoded, &planner)?;
        Ok(Self {
            encoded,
            planned,
            options: options.clone(),
            expected_pairs: 0.0,
            pool: None,
            searched: OnceLock::new(),
        })
    }

    /// Tries out the searches whose cost the plan cannot tell, and corrects its estimates.
    pub fn try_searches(&mut self) -> Result<()> {
        let costs = self.searcher(&Processors::CPU).probe_costs()?;
        self.planned.searches.iter_mut().zip(costs).for_each(|(search, cost)| search.probe_cost = cost);
        Ok(())
    }

    /// Starts the progress of a run, and does its searches unless an earlier run has.
    pub fn start(&self) -> Result<Run<'_>> {
        let Options { backend, gpu, tuning, progress, .. } = &self.options;
        let searching = if self.has_searched() { 0.0 } else { self.planned.search_cost() };
        progress.start(searching + self.planned.join_cost(), self.expected_pairs);
        let demand =
            Demand { encoded: &self.encoded, planned: &self.planned, searching, gpu, seams: &tuning.exec };
        let processors = self.install(|| Processors::open(*backend, demand))?;
        Ok(Run { engine: self, prepared: self.searched(&processors)?, processors })
    }

    pub fn has_searched(&self) -> bool {
        self.searched.get().is_some()
    }

    /// The job with the results of its whole searches.
    pub fn searched(&self, processors: &Processors) -> Result<Prepared<'_>> {
        if let Some(searched) = self.searched.get() {
            return Ok(self.with(searched));
        }
        let searched = self.install(|| self.searcher(processors).all())?;
        Ok(self.with(self.searched.get_or_init(|| searched)))
    }

    /// Calls `inspect` with enough of the searches done to test these pairs.
    pub fn inspecting<T>(&self, pairs: &[RowPair], inspect: impl FnOnce(Prepared) -> Result<T>) -> Result<T> {
        let search = || self.searcher(&Processors::CPU).for_pairs(pairs);
        match self.searched.get() {
            Some(searched) => inspect(self.with(searched)),
            None => inspect(self.with(&self.install(search)?)),
        }
    }

    pub fn searcher<'a>(&'a self, processors: &'a Processors) -> Searcher<'a> {
        let Options { progress, tuning, .. } = &self.options;
        Searcher { encoded: &self.encoded, planned: &self.planned, seams: &tuning.exec, progress, processors }
    }

    pub fn with<'a>(&'a self, searched: &'a Searched) -> Prepared<'a> {
        Prepared { encoded: &self.encoded, planned: &self.planned, searched }
    }

    /// Runs `work` on the job's threads.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    pub fn job<'a>(&'a self, prepared: Prepared<'a>, emit: Emit<'a>) -> Job<'a> {
        let Options { partitions, progress, tuning, .. } = &self.options;
        Job { prepared, partitions: *partitions, seams: &tuning.exec, progress, emit }
    }
}

impl Run<'_> {
    /// Streams pairs of the tables' own rows.
    pub fn pairs(&self, sink: &dyn Sink) -> Result<Outcome> {
        let progress = &self.engine.options.progress;
        let accept = |pairs: &[Pair]| {
            progress.add_pairs(pairs.len() as u64);
            progress.check().and_then(|()| sink.accept(pairs))
        };
        self.run(false, &|pairs| exec::expand(self.prepared.encoded, pairs, &accept))
    }

    /// Streams pairs of encoded rows. Each stands for all the pairs of two groups of duplicate rows.
    pub fn encoded_pairs(&self, emit: Emit) -> Result<Outcome> {
        self.run(true, emit)
    }

    fn run(&self, shows_progress: bool, emit: Emit) -> Result<Outcome> {
        let engine = self.engine;
        let start = Instant::now();
        let found = AtomicU64::new(0);
        let counting = |pairs: &[RowPair]| {
            let count = pairs.iter().map(|&pair| engine.encoded.pair_weight(pair)).sum();
            found.fetch_add(count, Relaxed);
            if shows_progress {
                engine.options.progress.add_pairs(count);
            }
            emit(pairs)
        };
        engine.install(|| {
            let tally = self.processors.run(&engine.job(self.prepared, &counting))?;
            let seconds = start.elapsed().as_secs_f64();
            Ok(Outcome { pairs: found.load(Relaxed), tally, seconds, threads: rayon::current_num_threads() })
        })
    }
}
