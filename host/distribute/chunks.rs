//! A chunk holds some rows between shuffles. It also stores the token counts and search cut-offs of those rows.
//!
//! Invariant: a chunk's rows and their order follow from their ids alone. So a chunk that is lost and made again gives
//! each row the same number, however the cluster reads the table the second time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::message::{Emit, Message, Report};
use super::rows::{self, Cutoff, Field, Rows, most_listed, push_words};
use crate::base::blobs::Blobs;
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::hash::mix;
use crate::base::message::quoted;
use crate::base::option::ID;
use crate::base::strings::is_blank;
use crate::bind::ExpressionId;
use crate::derive::{Carried, Chunk};
use crate::index::search::Podium;
use crate::profile::Profile;
use crate::table::Table;

/// The figures that the driver asks each chunk for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Questions {
    /// By table, the share of rows to sample.
    pub shares: Vec<f64>,
    pub topic: Topic,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Topic {
    /// What its cells show, for these expressions. There may be none.
    Profile(Vec<ExpressionId>),
    /// The warnings about its cells.
    Findings,
}

/// The rows that a task holds, keyed by chunk number and table.
pub type Chunks = BTreeMap<(usize, usize), Rows>;

/// Packs rows as the cluster has read them, as [`scatter`] does, and reports the profile of their `cells`. `source` has each
/// row's order, its id, and its cells in the columns that the rules read.
pub fn pack(
    job: &Job,
    table: usize,
    cutting: (usize, usize),
    cells: &[ExpressionId],
    source: &Table,
    emit: Emit,
) -> Result<()> {
    let mut rows = Rows::new(Blobs::from(&source.column(1)?.joined()));
    let orders = source.column(0)?;
    let orders: Vec<i64> = match orders.scalars() {
        Some((_, chunks)) => chunks.iter().flat_map(|chunk| chunk.iter().copied()).collect(),
        None => orders.joined().iter().map(|order| order.parse().unwrap_or_default()).collect(),
    };
    rows.set(Field::Order, orders.into_iter().map(i64::to_le_bytes).collect());
    let columns = job.bound.columns_of(table);
    for (at, &index) in (2..).zip(&columns) {
        let column = source.column(at)?;
        rows.numeric.extend((!column.typed_rows.is_empty()).then_some(index));
        rows.set(Field::Cell(index), rows::packed(&column));
    }
    let (name, headers) = &job.tables[table];
    let column = |index| source.column(2 + columns.binary_search(&index).ok()?).ok();
    let chunk = &mut Chunk::new(Table::of_ids(name, headers, rows.get(Field::Id), column), None);
    let profile = Profile::of(chunk, table, job.reader(), cells)?;
    let report =
        Report { table, rows: rows.len() as u64, bytes: rows.size() as u64, profile, ..Report::default() };
    scatter(table, &rows, cutting, emit)?;
    report.send(emit)
}

/// Sends rows to so many chunks, in messages of up to so many bytes.
pub fn scatter(table: usize, rows: &Rows, (chunks, piece_bytes): (usize, usize), emit: Emit) -> Result<()> {
    let mut by_chunk = vec![Vec::new(); chunks];
    let piece = (piece_bytes.saturating_mul(rows.len()) / rows.size().max(1)).max(1);
    (0..).zip(rows.hashes()).for_each(|(row, hash)| by_chunk[(hash % chunks as u64) as usize].push(row));
    by_chunk.iter().enumerate().try_for_each(|(chunk, own)| {
        own.chunks(piece)
            .try_for_each(|some| Message::Rows { table, chunk, rows: rows.taken(some) }.send(chunk, emit))
    })
}

/// Puts the rows that have reached a chunk in order, and numbers them.
pub fn settle(chunk: usize, rows: &Rows) -> Rows {
    let ids = rows.get(Field::Id);
    let mut order = Vec::from_iter(rows.hashes().into_iter().zip(0_u32..));
    order.sort_unstable_by(|a, b| {
        a.0.cmp(&b.0).then_with(|| ids.get(a.1 as usize).cmp(ids.get(b.1 as usize)))
    });
    let mut rows = rows.taken(&Vec::from_iter(order.into_iter().map(|(_, row)| row)));
    rows.set(Field::Number, (0..rows.len()).map(|row| rows::number(chunk, row).to_le_bytes()).collect());
    rows
}

/// Gives each row its result in a search, from the podiums that subjobs have sent.
pub fn place(rows: &mut Rows, search: usize, places: u32, sent: Vec<(u32, Podium<u64>)>) -> Result<()> {
    let mut podiums = vec![Podium::default(); rows.len()];
    sent.into_iter()
        .for_each(|(row, podium)| podiums[row as usize].merge(most_listed(places), places, podium));
    let (mut cutoffs, mut lists) = (Blobs::default(), Blobs::default());
    for podium in podiums {
        let listed = podium.listed();
        cutoffs
            .push(&super::message::encoded(&Cutoff { score: podium.cutoff(), is_tied: listed.is_none() })?);
        let mut neighbours = listed.unwrap_or_default();
        neighbours.sort_unstable();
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
        let documents = match job.bound.expressions.choices_of(name.expression) {
            Some(_) => (0..counts.len())
                .flat_map(|row| counts.numbers(row))
                .filter(|&count| Carried::is_first(count))
                .count(),
            None => counts.iter().filter(|counts| !counts.is_empty()).count(),
        };
        *report.documents.entry(name.corpus).or_default() += documents as u64;
    }
    for search in 0..job.bound.searches.len() {
        let tied = rows.get(Field::Cutoff(search)).iter().filter(|blob| Cutoff::read(blob).is_tied).count();
        report.tied.insert(search, tied as u64);
    }
    let mut answer = || {
        check_ids(&job.tables[table].0, &rows.get(Field::Id))?;
        match &questions.topic {
            Topic::Profile(open) if open.is_empty() => {}
            Topic::Profile(open) => {
                report.profile = Profile::of(&mut job.chunk(table, rows), table, job.reader(), open)?
            }
            Topic::Findings => {
                let mut chunk = job.chunk(table, rows);
                chunk.check_cells(job.reader(), &job.bound.expressions_of(table))?;
                report.findings = chunk.take_findings();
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

/// Rows that share an id are next to each other in one chunk.
fn check_ids(table: &str, ids: &Blobs) -> Result<()> {
    let fault = (0..ids.len()).find_map(|row| match ids.text(row) {
        id if is_blank(id) => Some("an id is empty".to_owned()),
        id => (row > 0 && ids.get(row - 1) == id.as_bytes())
            .then(|| format!("the id {} is on more than one row", quoted(id))),
    });
    fault.map_or(Ok(()), |fault| {
        Err(Error::input(format!(
            "{table}: {fault}; give each row an id of its own, or name another column with {ID}"
        )))
    })
}
