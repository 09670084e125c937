//! What machines send each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::layout::Subjob;
use super::rows::Rows;
use crate::base::blobs::Blobs;
use crate::base::error::{Error, Result};
use crate::bind::Corpus;
use crate::derive::Findings;
use crate::index::search::Podium;
use crate::profile::Profile;

/// What a stage gives.
pub enum Output<'a> {
    /// For the task with this number in the next shuffle.
    Message(usize, Vec<u8>),
    /// For the driver.
    Report(Vec<u8>),
    /// Columns of the result: the left ids, the right ids, and those of its [`Detail`](super::Detail).
    Pairs(Vec<Vec<&'a str>>),
    /// A warning about this machine, such as of a device that failed.
    Note(String),
}

/// Takes a stage's output, from several threads at once.
pub type Emit<'a> = &'a (dyn Fn(Output) -> Result<()> + Sync);

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// Rows of one table that belong to a chunk.
    Rows {
        table: usize,
        chunk: usize,
        rows: Rows,
    },
    Tally(Tally),
    /// For one side of a subjob. Its [`Rows`] follow it, and are only decoded when that subjob is run.
    Copies {
        group: usize,
        subjob: Subjob,
        is_right: bool,
    },
    /// What a subjob has found for some rows of a chunk.
    Podiums {
        search: usize,
        chunk: usize,
        podiums: Vec<(u32, Podium<u64>)>,
    },
}

/// Tokens, each with the number of documents that have it. A chunk sends its own counts, and gets the totals back.
#[derive(Serialize, Deserialize)]
pub struct Tally {
    pub corpus: Corpus,
    pub chunk: usize,
    pub tokens: Blobs,
    pub counts: Vec<u64>,
}

/// The counts, profiles and samples that a chunk sends to the driver.
#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub table: usize,
    pub rows: u64,
    pub bytes: u64,
    pub sample: Rows,
    pub documents: BTreeMap<Corpus, u64>,
    /// For each search, the number of rows with too many tied neighbours to list.
    pub tied: BTreeMap<usize, u64>,
    pub profile: Profile,
    pub findings: Findings,
    /// What is wrong with the rows. Raising it would only make the cluster retry the task.
    pub fault: Option<String>,
}

pub fn encoded(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(|error| Error::failure(format!("cannot make a message: {error}")))
}

pub fn decoded<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|_| super::foreign())
}

impl Message {
    /// A message, and the payload after it.
    pub fn read(bytes: &[u8]) -> Result<(Self, &[u8])> {
        postcard::take_from_bytes(bytes).map_err(|_| super::foreign())
    }

    pub fn send_with(&self, rows: &Rows, task: usize, emit: Emit) -> Result<()> {
        emit(Output::Message(task, encoded(&(self, rows))?))
    }

    pub fn send(&self, task: usize, emit: Emit) -> Result<()> {
        emit(Output::Message(task, encoded(self)?))
    }
}

impl Report {
    pub fn send(&self, emit: Emit) -> Result<()> {
        emit(Output::Report(encoded(self)?))
    }
}
