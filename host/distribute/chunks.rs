//! Chunks: where a row lives between shuffles, and gathers the counts and cut-offs that it carries.
//!
//! Invariant: a chunk's rows and their order follow from their ids alone. So a chunk that is lost and made again gives
//! each row the same number, however the cluster reads the table the second time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::message::{Emit, Message, Report};
use super::podium::{Cutoff, Podium};
use super::rows::{self, Field, Rows, push_words};
use crate::base::blobs::Blobs;
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::hash::mix;
use crate::base::message::quoted;
use crate::base::strings::is_blank;
use crate::encode::ColumnFacts;
use crate::table::Table;

/// The bytes in a piece of a table that has just been read. Spark 3.5 hands over 10,000 messages at once, in 2 GiB.
const PIECE_BYTES: usize = 1 << 17;

/// What a chunk is to report.
#[derive(Clone, Serialize, Deserialize)]
pub struct Questions {
    /// By table, the share of rows to sample.
    pub shares: Vec<f64>,
    pub evidence: bool,
    pub findings: bool,
}

/// The rows of each table in each chunk, by chunk and table.
pub type Chunks = BTreeMap<(usize, usize), Rows>;

/// Packs rows as the cluster has read them, for so many chunks. `source` has each row's order, its id, and its cells in the columns that
/// the rules read.
pub fn pack(job: &Job, table: usize, chunks: usize, source: &Table, emit: Emit) -> Result<()> {
    let mut rows = Rows::new(Blobs::from(&source.column(1)?.joined()));
    let orders = source.column(0)?;
    let orders: Vec<i64> = match orders.scalars() {
        Some((_, chunks)) => chunks.iter().flat_map(|chunk| chunk.iter().copied()).collect(),
        None => orders.joined().iter().map(|order| order.parse().unwrap_or_default()).collect(),
    };
    rows.set(Field::Order, orders.into_iter().map(i64::to_le_bytes).collect());
    let mut report = Report { table, rows: rows.len() as u64, ..Report::default() };
    for (at, &index) in (2..).zip(job.census.columns[table].keys()) {
        let column = source.column(at)?;
        report.columns.insert(index, ColumnFacts::of(&column, &job.options.reading()));
        rows.set(Field::Cell(index), rows::packed(&column));
    }
    report.bytes = rows.size() as u64;
    scatter(table, &rows, chunks, emit)?;
    report.send(emit)
}

/// Sends rows to their chunks.
pub fn scatter(table: usize, rows: &Rows, chunks: usize, emit: Emit) -> Result<()> {
    let (mut by_chunk, piece) =
        (vec![Vec::new(); chunks], (PIECE_BYTES * rows.len() / rows.size().max(1)).max(1));
    (0..).zip(rows.hashes()).for_each(|(row, hash)| by_chunk[(hash % chunks as u64) as usize].push(row));
    by_chunk.iter().enumerate().try_for_each(|(chunk, own)| {
        own.chunks(piece)
            .try_for_each(|some| Message::Rows { table, chunk, rows: rows.taken(some) }.send(chunk, emit))
    })
}

/// Puts the rows that have reached a chunk in order, and numbers them.
pub fn settle(chunk: usize, rows: &Rows) -> Rows {
    let (ids, mut order) = (rows.get(Field::Id), Vec::from_iter(rows.hashes().into_iter().zip(0_u32..)));
    order.sort_unstable_by(|a, b| {
        a.0.cmp(&b.0).then_with(|| ids.get(a.1 as usize).cmp(ids.get(b.1 as usize)))
    });
    let mut rows = rows.taken(&Vec::from_iter(order.into_iter().map(|(_, row)| row)));
    rows.set(Field::Number, (0..rows.len()).map(|row| rows::number(chunk, row).to_le_bytes()).collect());
    rows
}

/// Gives each row its result in a search, from the podiums that units have sent.
pub fn place(rows: &mut Rows, (search, places): (usize, usize), sent: Vec<(u32, Podium)>) -> Result<()> {
    let mut podiums = vec![Podium::default(); rows.len()];
    sent.into_iter().for_each(|(row, podium)| podiums[row as usize].merge(places, podium));
    let (mut cutoffs, mut lists) = (Blobs::default(), Blobs::default());
    for (cutoff, neighbours) in podiums.into_iter().map(|podium| podium.finish(places)) {
        cutoffs.push(&super::message::encoded(&cutoff)?);
        lists.push_with(|bytes| push_words(neighbours, bytes));
    }
    rows.set(Field::Cutoff(search), cutoffs);
    rows.set(Field::Neighbours(search), lists);
    Ok(())
}

pub fn report(job: &Job, table: usize, rows: &Rows, questions: &Questions) -> Result<Report> {
    let is_drawn = |&(_, hash): &(u32, u64)| {
        (mix(3, hash) >> 11) as f64 / ((1_u64 << 53) as f64) < questions.shares[table]
    };
    let sample = rows.taken(&Vec::from_iter((0..).zip(rows.hashes()).filter(is_drawn).map(|(row, _)| row)));
    let mut report =
        Report { table, rows: rows.len() as u64, bytes: rows.size() as u64, sample, ..Report::default() };
    for (name, counts) in rows.counts() {
        *report.documents.entry(name.corpus).or_default() +=
            counts.iter().filter(|counts| !counts.is_empty()).count() as u64;
    }
    for search in 0..job.terms.searches.len() {
        let tied = rows.get(Field::Cutoff(search)).iter().filter(|blob| Cutoff::read(blob).is_tied).count();
        report.tied.insert(search, tied as u64);
    }
    let mut answer = || {
        check_ids(job.tables[table].name(), &rows.get(Field::Id))?;
        if questions.evidence || questions.findings {
            let part = job.in_table(table, rows);
            let survey = part.survey(&job.rules)?;
            if questions.evidence {
                report.evidence = survey.evidence()?
            } else {
                report.findings = survey.findings()?
            }
        }
        Ok::<_, Error>(())
    };
    match answer() {
        Err(error) if error.kind() == ErrorKind::Input => report.fault = Some(error.to_string()),
        outcome => outcome?,
    }
    Ok(report)
}

/// Rows with one id are neighbours in one chunk.
fn check_ids(table: &str, ids: &Blobs) -> Result<()> {
    let fault = (0..ids.len()).find_map(|row| match ids.text(row) {
        id if is_blank(id) => Some("an id is empty".to_owned()),
        id => (row > 0 && ids.get(row - 1) == id.as_bytes())
            .then(|| format!("the id {} is on more than one row", quoted(id))),
    });
    fault.map_or(Ok(()), |fault| {
        Err(Error::input(format!(
            "{table}: {fault}; give each row an id of its own, or name another column with id="
        )))
    })
}
