//! What one task of a cluster does: it takes messages, and gives others. The same messages, in any order, give the same
//! result, so a task may be retried.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::chunks::{self, Chunks, Questions};
use super::counting;
use super::group::Group;
use super::job::{Job, SentJob};
use super::layout::Unit;
use super::message::{Emit, Message, Tally, decoded, encoded};
use super::podium::Podium;
use super::rows::Rows;
use super::unit::{self, UnitRun};
use crate::base::error::Result;
use crate::blocker::Options;
use crate::table::Table;

/// Tells a stage from one that another version has made. Change it with the form of any message.
const VERSION: (&str, u32) = (env!("CARGO_PKG_VERSION"), 1);

#[derive(Serialize, Deserialize)]
pub enum Step {
    /// From the rows of a table as they were read, to so many chunks.
    Pack {
        table: usize,
        chunks: usize,
    },
    /// From those messages, to more chunks than were foreseen.
    Scatter(usize),
    /// Makes chunks, or makes them anew with more in each row, and reports on them.
    Keep(Change, Questions),
    Report(Questions),
    /// From chunks, to so many tasks that count these corpora.
    Tally(Vec<u64>, usize),
    /// From those tasks, back to the chunks.
    Total,
    /// From chunks, to units.
    Route(Vec<Group>),
    /// Runs units. With `true`, each pair comes with the rules that hold for it.
    Run(Vec<Group>, bool),
}

#[derive(Serialize, Deserialize)]
pub enum Change {
    Settle,
    /// The totals of these corpora.
    Counts(Vec<u64>),
    /// The results of these searches.
    Places(Vec<usize>),
}

/// One step of a distributed job, on the machine that runs it.
pub struct Stage {
    job: Job,
    step: Step,
}

/// A task's messages, sorted.
#[derive(Default)]
pub struct Inbox<'a> {
    chunks: Chunks,
    tallies: Vec<Tally>,
    units: BTreeMap<(usize, Unit), [Vec<&'a [u8]>; 2]>,
    /// By chunk and search.
    podiums: BTreeMap<(usize, usize), Vec<(u32, Podium)>>,
}

impl<'a> Inbox<'a> {
    /// Takes the bytes of an [`Output::Message`](super::Output::Message).
    pub fn add(&mut self, message: &'a [u8]) -> Result<()> {
        let (message, rest) = Message::read(message)?;
        match message {
            Message::Rows { table, chunk, rows } => {
                self.chunks.entry((chunk, table)).or_default().append(&rows)
            }
            Message::Tally(tally) => self.tallies.push(tally),
            Message::Copies { group, unit, is_right } => {
                self.units.entry((group, unit)).or_default()[usize::from(is_right)].push(rest)
            }
            Message::Podiums { search, chunk, podiums } => {
                self.podiums.entry((chunk, search)).or_default().extend(podiums)
            }
        }
        Ok(())
    }
}

impl Step {
    /// What [`Stage::new`] takes.
    pub fn sent(self, job: &Job) -> Result<Vec<u8>> {
        encoded(&(VERSION, job.sent(), self))
    }
}

impl Stage {
    /// Reads a stage that the driver has sent. `options` are those of this machine.
    pub fn new(bytes: &[u8], options: &Options) -> Result<Self> {
        if decoded::<(&str, u32)>(bytes)? != VERSION {
            return Err(super::foreign());
        }
        let (_, job, step): ((&str, u32), SentJob, Step) = decoded(bytes)?;
        Ok(Self { job: job.receive(options)?, step })
    }

    /// Runs the stage of [`Cluster::read`](super::Cluster::read) on some rows.
    pub fn read(&self, rows: &Table, emit: Emit) -> Result<()> {
        let Step::Pack { table, chunks } = self.step else { return Err(super::foreign()) };
        chunks::pack(&self.job, table, chunks, rows, emit)
    }

    /// Runs any other stage: after a shuffle on all of a task's messages, and otherwise on any of them.
    pub fn run(&self, Inbox { mut chunks, tallies, units, mut podiums }: Inbox, emit: Emit) -> Result<()> {
        let job = &self.job;
        match &self.step {
            Step::Pack { .. } => Err(super::foreign()),
            Step::Scatter(count) => {
                chunks.iter().try_for_each(|(&(_, table), rows)| chunks::scatter(table, rows, *count, emit))
            }
            Step::Keep(change, questions) => {
                if let Change::Counts(corpora) = change {
                    counting::attach(job, &mut chunks, corpora, &tallies)?;
                }
                for ((chunk, table), mut rows) in chunks {
                    match change {
                        Change::Settle => rows = chunks::settle(chunk, &rows),
                        Change::Counts(_) => {}
                        Change::Places(searches) => {
                            let terms =
                                searches.iter().map(|&search| (search, &job.terms.searches[search].term));
                            for (search, term) in
                                terms.filter(|(_, term)| job.table_of(term.probes()) == table)
                            {
                                let sent = podiums.remove(&(chunk, search)).unwrap_or_default();
                                chunks::place(
                                    &mut rows,
                                    (search, term.places().unwrap_or(0) as usize),
                                    sent,
                                )?;
                            }
                        }
                    }
                    chunks::report(job, table, &rows, questions)?.send(emit)?;
                    Message::Rows { table, chunk, rows }.send(chunk, emit)?;
                }
                Ok(())
            }
            Step::Report(questions) => chunks
                .iter()
                .try_for_each(|(&(_, table), rows)| chunks::report(job, table, rows, questions)?.send(emit)),
            Step::Tally(corpora, tasks) => counting::tally(job, &chunks, corpora, *tasks, emit),
            Step::Total => counting::total(&tallies, emit),
            Step::Route(groups) => chunks
                .iter()
                .try_for_each(|(&(_, table), rows)| unit::route(job, groups, (table, rows), emit)),
            Step::Run(groups, names_rules) => units.into_iter().try_for_each(|((group, unit), sides)| {
                let (mut left, mut right) = (Rows::default(), Rows::default());
                for (rows, messages) in [&mut left, &mut right].into_iter().zip(sides) {
                    messages
                        .into_iter()
                        .try_for_each(|bytes| decoded(bytes).map(|more| rows.append(&more)))?;
                }
                let rows = &[&left, &right][..if groups[group].layout.is_within(unit) { 1 } else { 2 }];
                if rows.iter().any(|rows| rows.len() == 0) {
                    return Ok(());
                }
                UnitRun::new(job, &groups[group], unit, rows, *names_rules, emit)?.run()
            }),
        }
    }
}
