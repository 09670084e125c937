//! Distributes a job over machines. A [`Cluster`] only moves messages and runs each [`Stage`] on them. All the logic
//! is in this folder. `docs/scaling.md` describes the stages.
//!
//! Invariant: a pair belongs to the first group with a rule that holds for it, and there to the least key that its rows
//! share, so it comes out once.

mod chunks;
mod components;
mod counting;
mod detail;
mod driver;
mod grams;
mod group;
mod grouping;
mod job;
mod judge;
mod key;
mod layout;
mod learning;
mod message;
mod rows;
mod shuffle;
mod signatures;
mod sizing;
mod stage;
mod subjob;

pub use components::{Components, Resolved, value_order};
pub use detail::Detail;
pub use learning::{Label, RemoteTables, known_labels, known_verdicts, learn_from_samples};
pub use message::Output;
pub use shuffle::Shuffle;
pub use sizing::Sizing;
pub use stage::{Inbox, Stage};

use crate::base::error::{Error, Result};
use crate::engine::Options;
use crate::rules::Rules;
use crate::table::Table;

/// Machines that run stages. Each `stage` argument is the bytes that [`Stage::new`] reads. Data is computed lazily, as in
/// Spark, and may be computed more than once.
pub trait Cluster {
    /// The output of a stage.
    type Data;

    /// Runs [`Stage::read`] on a table's rows, some at a time. Each row is given as a number that ascends with its
    /// place, its id as text, and its cells in these columns.
    fn read(&self, table: usize, columns: &[usize], stage: Vec<u8>) -> Result<Self::Data>;

    /// Runs a stage on messages where they are, some at a time.
    fn map(&self, data: &Self::Data, stage: Vec<u8>) -> Result<Self::Data>;

    /// Sends each message to its task, and runs a stage once on all the messages of each.
    fn shuffle(&self, data: &[&Self::Data], tasks: usize, stage: Vec<u8>) -> Result<Self::Data>;

    /// As [`Self::shuffle`], for the stage that gives [`Output::Pairs`] of so many columns.
    fn pairs(&self, data: &Self::Data, tasks: usize, stage: Vec<u8>, columns: usize) -> Result<Self::Data>;

    /// Computes the data, and returns the reports that it holds for the driver.
    fn reports(&self, data: &Self::Data) -> Result<Vec<Vec<u8>>>;

    /// As [`Self::reports`], for data that will be used again.
    fn keep(&self, data: &Self::Data) -> Result<Vec<Vec<u8>>>;

    /// Lets the cluster drop kept data. It must still be able to compute that data again if a later stage is lost.
    fn release(&self, data: &Self::Data) -> Result<()>;
}

/// A job whose tables have been read and searched, and whose pairs are yet to be made.
pub struct Distributed<D> {
    /// The output of the last stage.
    pub pairs: D,
    /// The name of each of its columns after the two ids, and whether it has numbers.
    pub headers: Vec<(String, bool)>,
    /// For each side, whether the rules give a row there only its best pairs.
    pub is_best_only: [bool; 2],
    /// The rows of each table.
    pub rows: Vec<u64>,
    /// What a user should know about the rules and the cells.
    pub notes: Vec<String>,
    /// An entry for each shuffle: those of the searches, and last that of the pairs.
    pub shuffles: Vec<Shuffle>,
}

impl<D> Distributed<D> {
    /// `tables` have the names and headers of one or two tables that the cluster can read.
    pub fn new(
        cluster: &impl Cluster<Data = D>,
        rules: &Rules,
        tables: Vec<Table>,
        sizing: &Sizing,
        mut detail: Detail,
        options: &Options,
    ) -> Result<Self> {
        detail.rule_names = rules.list.iter().map(|rule| rule.name.clone()).collect();
        detail.labels.sort_unstable();
        driver::Driver::new(cluster, rules, tables, sizing, options)?.run(&detail)
    }
}

fn foreign() -> Error {
    Error::failure("this stage is from another version of HyperBlocker; install the same one on all machines")
}

fn changed() -> Error {
    Error::failure(
        "a table gave different rows when it was read again; write it to a file first, and read that",
    )
}
