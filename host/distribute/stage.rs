//! What one task of a cluster does: it takes messages, and gives others. The same messages, in any order, give the same
//! result, so a task may be retried.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::chunks::{self, Chunks, Questions};
use super::group::Group;
use super::job::{Job, probes};
use super::layout::Subjob;
use super::message::{Emit, Message, Tally, decoded, encoded};
use super::rows::Rows;
use super::subjob::{self, SubjobRun};
use super::{Detail, counting};
use crate::base::error::Result;
use crate::bind::{Corpus, ExpressionId};
use crate::engine::Options;
use crate::index::search::Podium;
use crate::table::Table;

/// Detects a driver and an executor of different versions. Raise it whenever the form of a message changes.
const VERSION: (&str, u32) = (env!("CARGO_PKG_VERSION"), 4);

#[derive(Serialize, Deserialize)]
pub enum Step {
    /// Sends rows that have just been read to their chunks.
    Pack {
        table: usize,
        chunks: usize,
        /// The cells to profile.
        cells: Vec<ExpressionId>,
        /// The most bytes in a message.
        piece_bytes: usize,
    },
    /// Spreads packed rows over more chunks, when the table turns out larger than expected.
    Scatter(usize),
    /// Builds the chunks, or adds fields to their rows, and reports to the driver.
    Keep(Change, Questions),
    Report(Questions),
    /// Sends each chunk's token counts for these corpora to the tasks that sum them.
    Tally(Vec<Corpus>, usize),
    /// Sums those counts, and sends the totals back to the chunks.
    Total,
    /// From chunks, to subjobs.
    Route(Vec<Group>),
    /// Runs subjobs.
    Run(Vec<Group>, Detail),
}

#[derive(Serialize, Deserialize)]
pub enum Change {
    Settle,
    /// The totals of these corpora.
    Counts(Vec<Corpus>),
    /// The results of these searches.
    Places(Vec<usize>),
}

/// One step of a distributed job, on the machine that runs it.
pub struct Stage {
    job: Job,
    step: Step,
    /// Those of this machine.
    options: Options,
}

/// A row's index in its chunk, and its first places in one subjob.
type RowPodium = (u32, Podium<u64>);

/// The messages that a task has received, sorted by kind.
#[derive(Default)]
pub struct Inbox<'a> {
    chunks: Chunks,
    tallies: Vec<Tally>,
    subjobs: BTreeMap<(usize, Subjob), [Vec<&'a [u8]>; 2]>,
    /// By chunk and search.
    podiums: BTreeMap<(usize, usize), Vec<RowPodium>>,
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
            Message::Copies { group, subjob, is_right } => {
                self.subjobs.entry((group, subjob)).or_default()[usize::from(is_right)].push(rest)
            }
            Message::Podiums { search, chunk, podiums } => {
                self.podiums.entry((chunk, search)).or_default().extend(podiums)
            }
        }
        Ok(())
    }
}

impl Step {
    /// Serialises a stage for [`Stage::new`].
    pub fn sent(self, job: &Job) -> Result<Vec<u8>> {
        encoded(&(VERSION, job, self))
    }
}

impl Stage {
    /// Reads a stage that the driver has sent. `options` are those of this machine.
    pub fn new(bytes: &[u8], options: &Options) -> Result<Self> {
        if decoded::<(&str, u32)>(bytes)? != VERSION {
            return Err(super::foreign());
        }
        let (_, job, step): ((&str, u32), Job, Step) = decoded(bytes)?;
        Ok(Self { job, step, options: options.clone() })
    }

    /// Runs the stage of [`Cluster::read`](super::Cluster::read) on some rows.
    pub fn read(&self, rows: &Table, emit: Emit) -> Result<()> {
        let Step::Pack { table, chunks, ref cells, piece_bytes } = self.step else {
            return Err(super::foreign());
        };
        chunks::pack(&self.job, table, (chunks, piece_bytes), cells, rows, emit)
    }

    /// Runs any other stage: after a shuffle on all of a task's messages, and otherwise on any of them.
    pub fn run(&self, Inbox { mut chunks, tallies, subjobs, mut podiums }: Inbox, emit: Emit) -> Result<()> {
        let job = &self.job;
        match &self.step {
            Step::Pack { .. } => Err(super::foreign()),
            Step::Scatter(count) => chunks
                .iter()
                .try_for_each(|(&(_, table), rows)| chunks::scatter(table, rows, (*count, usize::MAX), emit)),
            Step::Keep(change, questions) => {
                if let Change::Counts(corpora) = change {
                    counting::attach(job, &mut chunks, corpora, &tallies)?;
                }
                for ((chunk, table), mut rows) in chunks {
                    match change {
                        Change::Settle => rows = chunks::settle(chunk, &rows),
                        Change::Counts(_) => {}
                        Change::Places(searches) => {
                            let is_ours = |&&search: &&usize| {
                                job.table_of(probes(job.search(search).condition)) == table
                            };
                            for &search in searches.iter().filter(is_ours) {
                                let sent = podiums.remove(&(chunk, search)).unwrap_or_default();
                                chunks::place(&mut rows, search, job.bound.searches[search].places, sent)?;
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
                .try_for_each(|(&(_, table), rows)| subjob::route(job, groups, (table, rows), emit)),
            Step::Run(groups, detail) => subjobs.into_iter().try_for_each(|((group, subjob), sides)| {
                let (mut left, mut right) = (Rows::default(), Rows::default());
                for (rows, messages) in [&mut left, &mut right].into_iter().zip(sides) {
                    messages
                        .into_iter()
                        .try_for_each(|bytes| decoded(bytes).map(|more| rows.append(&more)))?;
                }
                let rows = &[&left, &right][..if groups[group].layout.is_within(subjob) { 1 } else { 2 }];
                if rows.iter().any(|rows| rows.len() == 0) {
                    return Ok(());
                }
                SubjobRun::new(job, &self.options, &groups[group], subjob, rows, detail, emit).run()
            }),
        }
    }
}
