//! Leads a job through its stages, on any [`Cluster`]. It sees reports and samples, and never a whole column.

use std::collections::BTreeMap;

use super::chunks::{Questions, Topic};
use super::group::Work;
use super::grouping::{PLANNING_ROWS, Planner};
use super::job::Job;
use super::key::Key;
use super::message::{Report, decoded};
use super::rows::Rows;
use super::stage::{Change, Step};
use super::{Cluster, Detail, Distributed, Shuffle, Sizing};
use crate::base::error::{Error, Result};
use crate::base::sizes::Sizes;
use crate::bind::{Bound, Corpus, ExpressionId};
use crate::derive::Findings;
use crate::encode::Encoded;
use crate::engine::Options;
use crate::profile::Inference;
use crate::rules::Rules;
use crate::table::Table;

/// A chunk has the rows of at most so many strips.
const CHUNK_STRIPS: f64 = 25.0;
/// Hot keys are sought in a sample that has this many rows of a key that fills one strip.
const HITS: f64 = 30.0;
/// A table's sample is capped at this size, though it has the rows that planning needs if the driver has room for them.
const SAMPLE_ROWS: f64 = 200_000.0;
const SAMPLE_BYTES: f64 = 16e6;

pub struct Driver<'a, C: Cluster> {
    cluster: &'a C,
    job: Job,
    /// The tables, with no rows.
    tables: Vec<Table>,
    inference: Inference,
    sizing: &'a Sizing,
    /// The threads that plan. Calls to the cluster stay on the caller's thread.
    pool: rayon::ThreadPool,
    /// The row count of each table, as the chunks last reported it.
    rows: Vec<u64>,
    bytes: Vec<u64>,
    samples: Vec<Rows>,
    /// For each search, the number of rows with too many tied neighbours to list.
    tied: BTreeMap<usize, u64>,
    findings: Findings,
    notes: Vec<String>,
    shuffles: Vec<Shuffle>,
}

/// The chunks, and their number.
struct Kept<D>(D, usize);

impl<'a, C: Cluster> Driver<'a, C> {
    pub fn new(
        cluster: &'a C,
        rules: &Rules,
        tables: Vec<Table>,
        sizing: &'a Sizing,
        options: &Options,
    ) -> Result<Self> {
        let mut notes = rules.notes().to_vec();
        let (rules, _) = rules.for_tables([&tables[0], &tables[tables.len() - 1]].map(Table::headers))?;
        let inference = Inference::new(Bound::new(&rules, &tables, &mut notes)?, &options.stated());
        let job = Job {
            bound: inference.bound.clone(),
            formats: inference.formats.clone(),
            documents: BTreeMap::new(),
            tables: tables.iter().map(|table| (table.name().to_owned(), table.headers().to_vec())).collect(),
        };
        Ok(Self {
            cluster,
            sizing,
            pool: Sizes::current().pool(options.threads.unwrap_or(0))?,
            rows: vec![0; tables.len()],
            bytes: vec![0; tables.len()],
            samples: vec![Rows::default(); tables.len()],
            job,
            tables,
            inference,
            tied: BTreeMap::new(),
            findings: Findings::default(),
            notes,
            shuffles: Vec::new(),
        })
    }

    /// Reads the tables only to learn how their cells are written.
    pub fn formats(mut self) -> Result<(Job, Vec<String>)> {
        let Kept(chunks, _) = self.read_tables()?;
        self.cluster.release(&chunks)?;
        let mut notes = self.check_sample()?;
        notes.extend(self.findings.into_notes());
        Ok((self.job, notes))
    }

    pub fn run(mut self, detail: &Detail) -> Result<Distributed<C::Data>> {
        detail.check(&self.job.bound)?;
        let mut chunks = self.read_tables()?;
        let notes = self.check_sample()?;
        self.notes.extend(notes.into_iter().chain(std::mem::take(&mut self.findings).into_notes()));
        // A `best` beside a `rank` must wait for the results of that.
        let waits = |&at: &usize| !self.job.bound.searches[at].needs.is_empty();
        let (later, first): (Vec<_>, Vec<_>) = (0..self.job.bound.searches.len()).partition(waits);
        for searches in [first, later].into_iter().filter(|searches| !searches.is_empty()) {
            let (copies, tasks, run) =
                self.route(&chunks, &Detail::default(), |planner| planner.searches(&searches))?;
            let podiums = self.cluster.shuffle(&[&copies], tasks, run)?;
            chunks = self.renew(
                chunks,
                &podiums,
                Step::Keep(Change::Places(searches), self.questions(Topic::Profile(Vec::new()))),
            )?;
        }
        let (copies, tasks, run) = self.route(&chunks, detail, |planner| planner.rules())?;
        let headers = detail.headers(&self.job.bound);
        let pairs = self.cluster.pairs(&copies, tasks, run, 2 + headers.len())?;
        let is_best_only = self.job.bound.is_best_only();
        Ok(Distributed {
            pairs,
            headers,
            is_best_only,
            rows: self.rows,
            notes: self.notes,
            shuffles: self.shuffles,
        })
    }

    /// The warnings that need only a sample of the rows. Encoding it also finds most faults, at their place in the rules.
    fn check_sample(&self) -> Result<Vec<String>> {
        let Self { job, samples, inference, .. } = self;
        self.pool.install(|| {
            let mut notes = Vec::new();
            let mut chunks =
                Vec::from_iter(samples.iter().enumerate().map(|(table, rows)| job.chunk(table, rows)));
            inference.warn(&mut chunks, &mut notes)?;
            notes.sort();
            notes.dedup();
            notes.extend(Encoded::new(job.bound.clone(), &job.formats, &mut chunks, Some(false))?.warnings());
            Ok(notes)
        })
    }

    /// Reads the tables into chunks, and asks those until every format and count that the rules need is known.
    fn read_tables(&mut self) -> Result<Kept<C::Data>> {
        let foreseen = self.sizing.tasks(0.0);
        let (cells, _) = self.open_questions();
        let mut packed = Vec::new();
        let mut reports = Vec::new();
        for table in 0..self.tables.len() {
            let step = Step::Pack {
                table,
                chunks: foreseen,
                cells: cells.clone(),
                piece_bytes: self.sizing.piece_bytes(),
            };
            packed.push(self.cluster.read(
                table,
                &self.job.bound.columns_of(table),
                step.sent(&self.job)?,
            )?);
            reports.extend(self.cluster.keep(&packed[table])?);
        }
        self.take_in(reports)?;
        self.decide(&cells)?;
        let [rows, bytes] = [&self.rows, &self.bytes].map(|by_table| by_table.iter().sum::<u64>() as f64);
        let count = self.sizing.tasks(
            (rows / (CHUNK_STRIPS * self.sizing.tile_rows as f64))
                .max(self.job.memory(rows, bytes) / self.sizing.working_bytes()),
        );
        let scatter = |packed| self.cluster.map(packed, Step::Scatter(count).sent(&self.job)?);
        let scattered =
            packed.iter().filter(|_| count != foreseen).map(scatter).collect::<Result<Vec<_>>>()?;
        let (mut open, mut corpora) = self.open_questions();
        let settle = Step::Keep(Change::Settle, self.asking(&open, &corpora)).sent(&self.job)?;
        let mut chunks = Kept(
            self.cluster.shuffle(
                &Vec::from_iter(if count == foreseen { &packed } else { &scattered }),
                count,
                settle,
            )?,
            count,
        );
        self.take_in(self.cluster.keep(&chunks.0)?)?;
        packed.iter().try_for_each(|packed| self.cluster.release(packed))?;
        while !open.is_empty() || !corpora.is_empty() {
            self.decide(&open)?;
            let counted = corpora;
            self.job.documents.extend(counted.iter().map(|&corpus| (corpus, 0)));
            (open, corpora) = self.open_questions();
            let questions = self.asking(&open, &corpora);
            if !counted.is_empty() {
                let tallies =
                    self.cluster.map(&chunks.0, Step::Tally(counted.clone(), count).sent(&self.job)?)?;
                let totals = self.cluster.shuffle(&[&tallies], count, Step::Total.sent(&self.job)?)?;
                chunks = self.renew(chunks, &totals, Step::Keep(Change::Counts(counted), questions))?;
            } else {
                let reported = self.cluster.map(&chunks.0, Step::Report(questions).sent(&self.job)?)?;
                self.take_in(self.cluster.reports(&reported)?)?;
            }
        }
        Ok(chunks)
    }

    /// The expressions that can be profiled next, and the corpora that can be counted next.
    fn open_questions(&self) -> (Vec<ExpressionId>, Vec<Corpus>) {
        let is_counted = |corpus| self.job.documents.contains_key(&corpus);
        let mut corpora = self.job.bound.corpora();
        corpora.retain(|&corpus| {
            !is_counted(corpus)
                && corpus.parts().all(|part| self.inference.is_ready(part.expression, is_counted))
        });
        (self.inference.questions(is_counted), corpora)
    }

    /// Decides the formats that every chunk has now been asked about, and passes them on to later stages.
    fn decide(&mut self, asked: &[ExpressionId]) -> Result<()> {
        self.inference.decide(asked, &Vec::from_iter(&self.tables))?;
        self.job.bound = self.inference.bound.clone();
        self.job.formats = self.inference.formats.clone();
        Ok(())
    }

    /// Warnings are collected only after the formats are final, or a wrong guess would report valid cells.
    fn asking(&self, open: &[ExpressionId], corpora: &[Corpus]) -> Questions {
        self.questions(if open.is_empty() && corpora.is_empty() {
            Topic::Findings
        } else {
            Topic::Profile(open.to_vec())
        })
    }

    fn questions(&self, topic: Topic) -> Questions {
        let share = |(&rows, &bytes): (&u64, &u64)| {
            let most = (SAMPLE_ROWS / rows as f64).min(SAMPLE_BYTES / bytes as f64);
            let strip_rows = self.sizing.strip_rows(self.job.memory(1.0, bytes as f64 / rows as f64));
            let wanted = (HITS / strip_rows.min(self.sizing.tile_rows as f64))
                .min(most)
                .max(PLANNING_ROWS as f64 / rows as f64);
            // Counts and cut-offs may yet double the rows.
            wanted.min(self.sizing.driver_bytes as f64 / (2 * self.rows.len()) as f64 / bytes as f64)
        };
        Questions { shares: self.rows.iter().zip(&self.bytes).map(share).collect(), topic }
    }

    /// Rebuilds the chunks, adding what some messages have brought to their rows.
    fn renew(
        &mut self,
        Kept(old, count): Kept<C::Data>,
        messages: &C::Data,
        step: Step,
    ) -> Result<Kept<C::Data>> {
        let new = self.cluster.shuffle(&[&old, messages], count, step.sent(&self.job)?)?;
        self.take_in(self.cluster.keep(&new)?)?;
        self.cluster.release(&old).map(|()| Kept(new, count))
    }

    /// Takes in the reports of a stage, which together cover every row once.
    fn take_in(&mut self, reports: Vec<Vec<u8>>) -> Result<()> {
        self.rows
            .iter_mut()
            .chain(&mut self.bytes)
            .chain(self.job.documents.values_mut())
            .for_each(|sum| *sum = 0);
        self.samples.fill(Rows::default());
        self.tied.clear();
        for report in reports {
            let Report { table, rows, bytes, sample, documents, tied, profile, findings, fault } =
                decoded(&report)?;
            fault.map_or(Ok(()), |fault| Err(Error::input(fault)))?;
            self.rows[table] += rows;
            self.bytes[table] += bytes;
            self.samples[table].append(&sample);
            documents
                .into_iter()
                .for_each(|(corpus, count)| *self.job.documents.entry(corpus).or_default() += count);
            tied.into_iter().for_each(|(search, count)| *self.tied.entry(search).or_default() += count);
            self.inference.add(profile);
            self.findings.merge(findings);
        }
        Ok(())
    }

    /// Plans one shuffle. Returns the copied rows, the number of tasks, and the stage that each task runs.
    fn route(
        &mut self,
        chunks: &Kept<C::Data>,
        detail: &Detail,
        work: impl FnOnce(&Planner) -> Result<Vec<(Work, Key)>> + Send,
    ) -> Result<(C::Data, usize, Vec<u8>)> {
        let Self { job, sizing, rows, samples, tied, .. } = &*self;
        let planner = Planner { job, sizing, rows, samples, tied, detail };
        let (groups, shuffle) = self.pool.install(|| planner.laid_out(work(&planner)?))?;
        let copies = self.cluster.map(&chunks.0, Step::Route(groups.clone()).sent(job)?)?;
        let tasks = shuffle.tasks;
        self.shuffles.push(shuffle);
        Ok((copies, tasks, Step::Run(groups, detail.clone()).sent(&self.job)?))
    }
}
