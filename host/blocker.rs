//! A job, from tables and rules to pairs: the library's entry point, which ties the stages together.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::backend::cpu::Isa;
use crate::backend::{Job, Pair, expand};
use crate::dispatch;
use crate::encode::Encoded;
use crate::error::Result;
use crate::options::Options;
use crate::plan::Planned;
use crate::report::{Forecast, Stats};
use crate::rules::Rules;
use crate::table::{Ids, Table};
use crate::variant;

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
    pub(crate) tables: Vec<Table>,
    pub(crate) ids: Vec<Ids>,
    pub(crate) encoded: Encoded,
    pub(crate) planned: Planned,
    pub(crate) options: Options,
    forecast: Forecast,
    pool: Option<rayon::ThreadPool>,
    notes: Vec<String>,
    /// The seconds spent encoding and planning.
    pub(crate) seconds: [f64; 2],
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
        let (mut rules, named) =
            rules.for_tables([tables[0].headers(), tables[tables.len() - 1].headers()])?;
        if options.tuning.lossy {
            variant::make_lossy(&mut rules, options.partitions, &mut notes);
        }
        let stated = [(&options.left_id, &named[0]), (&options.right_id, &named[1])]
            .map(|(option, named)| option.as_deref().or(named.as_deref()));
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
        let planned = Planned::new(&encoded, &options.tuning.steering);
        let forecast = Forecast::new(&rules, &tables, &encoded, &planned, &mut notes);
        let seconds = [encoding, start.elapsed().as_secs_f64() - encoding];
        Ok(Self {
            rules,
            tables,
            ids,
            encoded,
            planned,
            options: options.clone(),
            forecast,
            pool: None,
            notes,
            seconds,
        })
    }

    /// What a user should know before the run, such as cells that did not parse or a rule that
    /// will give an enormous output. The tables and the rules have notes of their own.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The id of a row of the left table.
    pub fn left_id(&self, row: u32) -> Cow<'_, str> {
        self.ids_of(false).get(row)
    }

    /// The id of a row of the right table, or of the only one.
    pub fn right_id(&self, row: u32) -> Cow<'_, str> {
        self.ids_of(true).get(row)
    }

    /// Streams every pair to `sink`, once each and in no particular order.
    pub fn run(&self, sink: &dyn Sink) -> Result<Stats> {
        let progress = &self.options.progress;
        let accept = |pairs: &[Pair]| {
            progress.add_pairs(pairs.len() as u64);
            progress.check().and_then(|()| sink.accept(pairs))
        };
        self.run_encoded(&|pairs| expand::expand(&self.encoded, pairs, &accept))
    }

    /// Counts the pairs, into [`Stats::pairs`]. Equal rows are multiplied out, not listed.
    pub fn count(&self) -> Result<Stats> {
        self.run_encoded(&|pairs| {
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

    pub(crate) fn ids_of(&self, right: bool) -> &Ids {
        &self.ids[usize::from(right && !self.encoded.one_table)]
    }

    /// The pairs of rows that some encoded pairs stand for.
    pub(crate) fn weight(&self, pairs: &[Pair]) -> u64 {
        pairs.iter().map(|&pair| expand::weight(&self.encoded, pair)).sum()
    }

    /// Runs `work` on the job's threads.
    pub(crate) fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    pub(crate) fn job<'a>(&'a self, emit: &'a (dyn Fn(&[Pair]) -> Result<()> + Sync)) -> Job<'a> {
        let Options { partitions, gpu, progress, tuning, .. } = &self.options;
        let isa = tuning.isa.unwrap_or_else(Isa::best);
        Job {
            encoded: &self.encoded,
            planned: &self.planned,
            partitions: *partitions,
            probe_step: 1,
            isa,
            gpu,
            progress,
            emit,
        }
    }

    /// Streams pairs of encoded rows, which are classes where equal rows were merged.
    pub(crate) fn run_encoded(&self, emit: &(dyn Fn(&[Pair]) -> Result<()> + Sync)) -> Result<Stats> {
        let (start, found) = (Instant::now(), std::sync::atomic::AtomicU64::new(0));
        let counting = |pairs: &[Pair]| {
            found.fetch_add(self.weight(pairs), std::sync::atomic::Ordering::Relaxed);
            emit(pairs)
        };
        let job = self.job(&counting);
        job.progress.start(self.planned.cost(), self.forecast.pairs);
        self.install(|| {
            let tally = dispatch::run(&job, &self.options)?;
            job.emit_equal_rows()?;
            Ok(Stats::new(
                self,
                &tally,
                found.load(std::sync::atomic::Ordering::Relaxed),
                start.elapsed().as_secs_f64(),
            ))
        })
    }
}
