//! A job, from tables and rules to pairs: the library's entry point, which ties the stages together. The
//! other files here hold what can be said of a job: its plan, its figures, its recall, and single pairs.

mod advice;
mod describe;
mod evaluate;
mod explain;
mod forecast;
mod members;
mod options;
mod pair;
mod pair_sample;
mod records;
mod render;
mod stats;
mod trial_run;
mod truth;
mod truth_clusters;
mod write;

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Instant;

pub use advice::core_time;
pub use evaluate::Evaluation;
pub use explain::Explanation;
pub use members::swallowing;
pub use options::Options;
pub use pair::PairExplanation;
pub use stats::Stats;
pub use truth::Truth;

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RowPair, Side};
use crate::encode::Encoded;
use crate::exec::{self, Backend, Demand, Emit, Job, Prepared, Processors, Searched, Searcher};
use crate::plan::{Planned, Target};
use crate::rules::Rules;
use crate::table::{Ids, Table};

/// Takes a run's pairs, in batches, from several threads at once. Any such closure is a sink.
pub trait Sink: Sync {
    /// Takes a batch. An error ends the run.
    fn accept(&self, pairs: &[Pair]) -> Result<()>;
}

impl<F: Fn(&[Pair]) -> Result<()> + Sync> Sink for F {
    fn accept(&self, pairs: &[Pair]) -> Result<()> {
        self(pairs)
    }
}

/// Rules, bound to one or two tables and planned. It can be run any number of times.
pub struct Blocker {
    pub(crate) rules: Rules,
    /// The tables without their cells.
    tables: Vec<Table>,
    ids: Vec<Ids>,
    pub(crate) encoded: Encoded,
    pub(crate) planned: Planned,
    /// Set by the first run, and kept for later ones.
    searched: OnceLock<Searched>,
    options: Options,
    /// A rough estimate of the output, for the progress bar.
    expected_pairs: f64,
    pool: Option<rayon::ThreadPool>,
    notes: Vec<String>,
    /// Those of the notes that are about rules that will be slow, or give too much.
    advice: Vec<String>,
    /// The seconds spent encoding and planning.
    seconds: [f64; 2],
}

/// A run whose searches are done, and whose branches are next.
struct Run<'a> {
    blocker: &'a Blocker,
    prepared: Prepared<'a>,
    processors: Processors,
}

impl Blocker {
    /// Encodes the tables and plans the job. With no `right`, it finds pairs within `left`.
    pub fn new(rules: &Rules, left: Table, right: Option<Table>, options: &Options) -> Result<Self> {
        let (blocker, pool) =
            options.install(|| Self::prepare(rules, [left].into_iter().chain(right).collect(), options))?;
        Ok(Self { pool, ..blocker })
    }

    fn prepare(rules: &Rules, mut tables: Vec<Table>, options: &Options) -> Result<Self> {
        let (start, mut notes) = (Instant::now(), Vec::new());
        let (mut rules, named) = rules.for_tables(Side::BOTH.map(|side| side.of(&tables).headers()))?;
        if let Some(rewrite) = options.tuning.rewrite {
            rewrite(&mut rules, options, &mut notes);
        }
        if tables.len() == 2 && tables.iter().any(|table| table.first_new().is_some()) {
            return Err(Error::input("new rows are added to one table; leave out the second"));
        }
        let stated = Side::BOTH
            .map(|side| options.id_columns(side).or(named[side].as_ref().map(std::slice::from_ref)));
        let with_ids = tables
            .iter()
            .zip(stated)
            .map(|(table, stated)| Ids::locate(table, stated, &mut notes))
            .collect::<Result<Vec<_>>>()?;
        let (encoded, ids) = rayon::join(
            || Encoded::new(&rules, &mut tables, &options.reading(), &mut notes),
            || with_ids.into_iter().map(Ids::new).collect::<Result<_>>(),
        );
        let (ids, encoded) = (ids?, encoded?);
        let encoding = start.elapsed().as_secs_f64();
        options.progress.check()?;
        let mut planner = options.tuning.planner.clone();
        if options.backend == Backend::Cuda {
            planner.target = Target::Devices;
        }
        let planned = Planned::new(&encoded, &planner)?;
        let (searched, options) = (OnceLock::new(), options.clone());
        let mut blocker = Self {
            rules,
            tables,
            ids,
            encoded,
            planned,
            searched,
            options,
            expected_pairs: 0.0,
            pool: None,
            notes,
            advice: Vec::new(),
            seconds: [encoding, 0.0],
        };
        let forecast = blocker.forecast()?;
        blocker.expected_pairs = forecast.pairs;
        blocker.advice = [forecast.warnings, blocker.slow_rules()].concat();
        blocker.notes.extend(blocker.advice.clone());
        blocker.seconds[1] = start.elapsed().as_secs_f64() - encoding;
        Ok(blocker)
    }

    /// What a user should know before the run, such as cells that did not parse or a rule that
    /// will give an enormous output. The tables and the rules have notes of their own.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The id of a row of the left table.
    pub fn left_id(&self, row: u32) -> Cow<'_, str> {
        Side::Left.of(&self.ids).get(row)
    }

    /// The id of a row of the right table, or of the only one.
    pub fn right_id(&self, row: u32) -> Cow<'_, str> {
        Side::Right.of(&self.ids).get(row)
    }

    /// Streams every pair to `sink`, once each and in no particular order.
    pub fn run(&self, sink: &dyn Sink) -> Result<Stats> {
        self.start()?.pairs(sink)
    }

    /// Counts the pairs, into [`Stats::pairs`]. Duplicate rows are multiplied out, not listed.
    pub fn count(&self) -> Result<Stats> {
        self.start()?.encoded_pairs(&|pairs| {
            self.options.progress.add_pairs(self.weight(pairs));
            Ok(())
        })
    }

    /// All the pairs, in memory and in order.
    pub fn pairs(&self) -> Result<Vec<Pair>> {
        let all = Mutex::new(Vec::new());
        self.run(&|pairs: &[Pair]| {
            all.lock().unwrap_or_else(PoisonError::into_inner).extend_from_slice(pairs);
            Ok(())
        })?;
        let mut all = all.into_inner().unwrap_or_else(PoisonError::into_inner);
        all.sort_unstable();
        Ok(all)
    }

    /// Starts the progress of a run, and does its searches unless an earlier run has.
    fn start(&self) -> Result<Run<'_>> {
        let searching = if self.searched.get().is_some() { 0.0 } else { self.planned.search_cost() };
        self.options.progress.start(searching + self.planned.join_cost(), self.expected_pairs);
        let Options { backend, gpu, tuning, .. } = &self.options;
        let demand =
            Demand { encoded: &self.encoded, planned: &self.planned, searching, gpu, seams: &tuning.exec };
        let processors = self.install(|| Processors::open(*backend, demand))?;
        Ok(Run { blocker: self, prepared: self.with(self.searched(&processors)?), processors })
    }

    /// The results of the whole searches.
    fn searched(&self, processors: &Processors) -> Result<&Searched> {
        if let Some(searched) = self.searched.get() {
            return Ok(searched);
        }
        let searched = self.install(|| self.searcher(processors).all())?;
        Ok(self.searched.get_or_init(|| searched))
    }

    /// Calls `inspect` with enough of the searches done to test these pairs.
    pub(crate) fn inspecting<T>(
        &self,
        pairs: &[RowPair],
        inspect: impl FnOnce(Prepared) -> Result<T>,
    ) -> Result<T> {
        let search = || self.searcher(&Processors::CPU).for_pairs(pairs);
        match self.searched.get() {
            Some(searched) => inspect(self.with(searched)),
            None => inspect(self.with(&self.install(search)?)),
        }
    }

    fn searcher<'a>(&'a self, processors: &'a Processors) -> Searcher<'a> {
        Searcher {
            encoded: &self.encoded,
            planned: &self.planned,
            seams: &self.options.tuning.exec,
            progress: &self.options.progress,
            processors,
        }
    }

    fn with<'a>(&'a self, searched: &'a Searched) -> Prepared<'a> {
        Prepared { encoded: &self.encoded, planned: &self.planned, searched }
    }

    /// The number of rows in each table.
    fn rows(&self) -> Vec<usize> {
        self.tables.iter().map(Table::rows).collect()
    }

    /// The pairs of the tables' own rows that some encoded pairs stand for.
    fn weight(&self, pairs: &[RowPair]) -> u64 {
        pairs.iter().map(|&pair| self.encoded.pair_weight(pair)).sum()
    }

    /// Runs `work` on the job's threads.
    fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    fn job<'a>(&'a self, prepared: Prepared<'a>, emit: Emit<'a>) -> Job<'a> {
        let Options { partitions, progress, tuning, .. } = &self.options;
        Job { prepared, partitions: *partitions, seams: &tuning.exec, progress, emit }
    }
}

impl Run<'_> {
    /// Streams pairs of the tables' own rows.
    fn pairs(&self, sink: &dyn Sink) -> Result<Stats> {
        let progress = &self.blocker.options.progress;
        let accept = |pairs: &[Pair]| {
            progress.add_pairs(pairs.len() as u64);
            progress.check().and_then(|()| sink.accept(pairs))
        };
        self.encoded_pairs(&|pairs| exec::expand(self.prepared.encoded, pairs, &accept))
    }

    /// Streams pairs of encoded rows.
    fn encoded_pairs(&self, emit: Emit) -> Result<Stats> {
        let (blocker, start, found) = (self.blocker, Instant::now(), AtomicU64::new(0));
        let counting = |pairs: &[RowPair]| {
            found.fetch_add(blocker.weight(pairs), Relaxed);
            emit(pairs)
        };
        blocker.install(|| {
            let tally = self.processors.run(&blocker.job(self.prepared, &counting))?;
            Ok(Stats::new(self, &tally, found.load(Relaxed), start.elapsed().as_secs_f64()))
        })
    }
}
