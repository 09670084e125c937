//! Leads a job through its stages, on any [`Cluster`]. It sees reports and samples, and never a whole column.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::chunks::Questions;
use super::group::Work;
use super::grouping::{PLANNING_ROWS, Planner};
use super::job::Job;
use super::key::Key;
use super::message::{Report, decoded};
use super::rows::Rows;
use super::stage::{Change, Step};
use super::{Cluster, Distributed, Shuffle, Sizing};
use crate::base::error::{Error, Result};
use crate::blocker::Options;
use crate::encode::{Census, ColumnFacts, Encoded, Evidence, Findings};
use crate::rules::Rules;
use crate::table::Table;

/// What a chunk should hold, at most: the rows of so many tiles, and so many bytes.
const CHUNK_TILES: f64 = 25.0;
const CHUNK_BYTES: f64 = 48e6;
/// Hot keys are sought in a sample that has this many rows of a key that fills one tile.
const HITS: f64 = 30.0;
/// The most that a table's sample holds, beyond the rows for planning.
const SAMPLE_ROWS: f64 = 200_000.0;
const SAMPLE_BYTES: f64 = 16e6;

pub struct Driver<'a, C: Cluster> {
    cluster: &'a C,
    job: Job,
    sizing: &'a Sizing,
    /// The threads for planning. The cluster is called from the caller's own.
    pool: rayon::ThreadPool,
    /// By table, from the latest reports.
    rows: Vec<u64>,
    bytes: Vec<u64>,
    samples: Vec<Rows>,
    /// By search.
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
        let mut census = Census::new(&rules, tables.len(), &mut notes)?;
        for operand in rules.predicates().flat_map(|predicate| [&predicate.x, &predicate.y]) {
            for (side, name) in operand.columns() {
                let column = side
                    .of(&tables)
                    .find(name)
                    .map_err(|message| rules.source.error(&operand.span, message))?;
                census.columns[side.table(tables.len())].insert(column, ColumnFacts::default());
            }
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(options.threads.unwrap_or(0)).build();
        let driver = Self {
            cluster,
            sizing,
            pool: pool.map_err(|error| Error::failure(format!("cannot start threads: {error}")))?,
            rows: vec![0; tables.len()],
            bytes: vec![0; tables.len()],
            samples: vec![Rows::default(); tables.len()],
            job: Job::new(rules, tables, Arc::new(census), Options { threads: None, ..options.clone() }),
            tied: BTreeMap::new(),
            findings: Findings::default(),
            notes,
            shuffles: Vec::new(),
        };
        // A fault in the rules is found before any row is read.
        driver.check_sample().map(|_| driver)
    }

    pub fn run(mut self, names_rules: bool) -> Result<Distributed<C::Data>> {
        let mut chunks = self.take_census()?;
        let notes = self.check_sample()?;
        self.notes.extend(notes.into_iter().chain(std::mem::take(&mut self.findings).into_notes()));
        let searches = &self.job.terms.searches;
        let (later, first): (Vec<_>, Vec<_>) =
            (0..searches.len()).partition(|&at| searches[at].is_among_ranks());
        for searches in [first, later].into_iter().filter(|searches| !searches.is_empty()) {
            let (copies, tasks, run) = self.route(&chunks, false, |planner| planner.searches(&searches))?;
            let podiums = self.cluster.shuffle(&[&copies], tasks, run)?;
            chunks = self.renew(
                chunks,
                &podiums,
                Step::Keep(Change::Places(searches), self.questions(false, false)),
            )?;
        }
        let (copies, tasks, run) = self.route(&chunks, names_rules, |planner| planner.rules())?;
        let pairs = self.cluster.pairs(&copies, tasks, run)?;
        Ok(Distributed { pairs, rows: self.rows, notes: self.notes, shuffles: self.shuffles })
    }

    /// Encodes the sample, which finds most faults at their place in the rules, and gives the notes that go by samples.
    fn check_sample(&self) -> Result<Vec<String>> {
        let (job, samples, mut notes) = (&self.job, Vec::from_iter(&self.samples), Vec::new());
        self.pool.install(|| {
            let mut part = job.part(&samples);
            Encoded::new(&job.rules, &mut part.tables, &part.reading, &mut notes).map(drop)
        })?;
        Ok(notes)
    }

    /// Reads the tables into chunks, and asks them until nothing that the rules need is unknown.
    fn take_census(&mut self) -> Result<Kept<C::Data>> {
        let (mut packed, mut reports, foreseen) = (Vec::new(), Vec::new(), self.sizing.tasks(0.0));
        for (table, columns) in self.job.census.columns.iter().enumerate() {
            let columns = Vec::from_iter(columns.keys().copied());
            packed.push(self.cluster.read(
                table,
                &columns,
                Step::Pack { table, chunks: foreseen }.sent(&self.job)?,
            )?);
            reports.extend(self.cluster.keep(&packed[table])?);
        }
        self.take_in(reports)?;
        let [rows, bytes] = [&self.rows, &self.bytes].map(|by_table| by_table.iter().sum::<u64>() as f64);
        let count =
            self.sizing.tasks((rows / (CHUNK_TILES * self.sizing.tile_rows as f64)).max(bytes / CHUNK_BYTES));
        let scatter = |packed| self.cluster.map(packed, Step::Scatter(count).sent(&self.job)?);
        let scattered =
            packed.iter().filter(|_| count != foreseen).map(scatter).collect::<Result<Vec<_>>>()?;
        let (mut open, mut corpora) = self.open_questions()?;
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
            // A question about a table with no rows gets no report, and is answered too.
            let census = Arc::make_mut(&mut self.job.census);
            census.evidence.merge(open);
            census.documents.extend(corpora.iter().map(|&corpus| (corpus, 0)));
            let counted;
            (counted, (open, corpora)) = (corpora, self.open_questions()?);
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

    /// Blank evidence for each expression that needs some next, and the corpora that can be counted.
    fn open_questions(&self) -> Result<(Evidence, Vec<u64>)> {
        let job = &self.job;
        self.pool.install(|| {
            let part = job.no_rows();
            let survey = part.survey(&job.rules)?;
            Ok((survey.evidence()?, survey.corpora_to_count()))
        })
    }

    /// Cells are only read for warnings once they are read as they will be.
    fn asking(&self, open: &Evidence, corpora: &[u64]) -> Questions {
        self.questions(!open.is_empty(), open.is_empty() && corpora.is_empty())
    }

    fn questions(&self, evidence: bool, findings: bool) -> Questions {
        let share = |(&rows, &bytes): (&u64, &u64)| {
            let most = (SAMPLE_ROWS / rows as f64).min(SAMPLE_BYTES / bytes as f64);
            (HITS / self.sizing.tile_rows as f64).min(most).max(PLANNING_ROWS as f64 / rows as f64)
        };
        Questions { shares: self.rows.iter().zip(&self.bytes).map(share).collect(), evidence, findings }
    }

    /// Makes the chunks anew, from the old ones and some messages to them.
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

    /// Takes in one report on every row.
    fn take_in(&mut self, reports: Vec<Vec<u8>>) -> Result<()> {
        let census = Arc::make_mut(&mut self.job.census);
        self.rows
            .iter_mut()
            .chain(&mut self.bytes)
            .chain(census.documents.values_mut())
            .for_each(|sum| *sum = 0);
        self.samples.fill(Rows::default());
        self.tied.clear();
        for report in reports {
            let Report { table, rows, bytes, sample, columns, documents, tied, evidence, findings, fault } =
                decoded(&report)?;
            fault.map_or(Ok(()), |fault| Err(Error::input(fault)))?;
            self.rows[table] += rows;
            self.bytes[table] += bytes;
            self.samples[table].append(&sample);
            columns
                .iter()
                .for_each(|(&column, facts)| census.columns[table].entry(column).or_default().merge(facts));
            documents
                .into_iter()
                .for_each(|(corpus, count)| *census.documents.entry(corpus).or_default() += count);
            tied.into_iter().for_each(|(search, count)| *self.tied.entry(search).or_default() += count);
            census.evidence.merge(evidence);
            self.findings.merge(findings);
        }
        Ok(())
    }

    /// The copies of rows for some work, the tasks that they go to, and the stage that those run.
    fn route(
        &mut self,
        chunks: &Kept<C::Data>,
        names_rules: bool,
        work: impl FnOnce(&Planner) -> Result<Vec<(Work, Key)>> + Send,
    ) -> Result<(C::Data, usize, Vec<u8>)> {
        let Self { job, sizing, rows, samples, tied, .. } = &*self;
        let planner = Planner { job, sizing, rows, samples, tied, names_rules };
        let (groups, shuffle) = self.pool.install(|| planner.laid_out(work(&planner)?))?;
        let (copies, tasks) =
            (self.cluster.map(&chunks.0, Step::Route(groups.clone()).sent(job)?)?, shuffle.tasks);
        self.shuffles.push(shuffle);
        Ok((copies, tasks, Step::Run(groups, names_rules).sent(&self.job)?))
    }
}
