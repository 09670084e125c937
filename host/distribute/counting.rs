//! Counts tokens for `tfidf`, and values for `frequency`, over the whole tables. Each chunk sends its own counts to the
//! task that a token hashes to, which sends the totals back. So no machine holds the whole vocabulary.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::chunks::Chunks;
use super::job::Job;
use super::message::{Emit, Message, Tally};
use super::rows::{Field, Rows};
use crate::base::blobs::{Blobs, push_number};
use crate::base::error::Result;
use crate::base::hash::hash_text;
use crate::encode::{Counted, OperandValues};

/// Passes on the values of each operand of a table that is in one of `corpora`.
fn operands(
    job: &Job,
    (table, rows): (usize, &Rows),
    corpora: &[u64],
    each: impl FnMut(&Counted, &OperandValues) -> Result<()>,
) -> Result<()> {
    let part = job.in_table(table, rows);
    let survey = part.survey(&job.rules)?;
    let mut wanted = survey.counted();
    wanted.retain(|counted| counted.table() == table && corpora.contains(&counted.name.corpus));
    survey.values(&wanted, each)
}

/// Sends each token's rows in each chunk to one of so many tasks.
pub fn tally(job: &Job, chunks: &Chunks, corpora: &[u64], tasks: usize, emit: Emit) -> Result<()> {
    chunks.iter().try_for_each(|(&(chunk, table), rows)| {
        operands(job, (table, rows), corpora, |counted, values| {
            // For each token, the rows that have it and the last of those.
            let mut seen = HashMap::<&str, (u64, u32)>::default();
            for row in 0..rows.len() as u32 {
                counted.tokens(values.text(row), |token| {
                    let (count, last) = seen.entry(token).or_insert((1, row));
                    (*count, *last) = (*count + u64::from(*last != row), row);
                });
            }
            let mut by_task = BTreeMap::<usize, (Blobs, Vec<u64>)>::new();
            for (token, (count, _)) in seen {
                let (tokens, counts) =
                    by_task.entry((hash_text(4, token) % tasks as u64) as usize).or_default();
                tokens.push(token.as_bytes());
                counts.push(count);
            }
            by_task.into_iter().try_for_each(|(task, (tokens, counts))| {
                Message::Tally(Tally { corpus: counted.name.corpus, chunk, tokens, counts }).send(task, emit)
            })
        })
    })
}

/// Answers each tally with the totals of its tokens.
pub fn total(tallies: &[Tally], emit: Emit) -> Result<()> {
    let mut totals = HashMap::<(u64, &[u8]), u64>::default();
    for Tally { corpus, tokens, counts, .. } in tallies {
        tokens
            .iter()
            .zip(counts)
            .for_each(|(token, count)| *totals.entry((*corpus, token)).or_default() += count);
    }
    tallies.iter().try_for_each(|&Tally { corpus, chunk, ref tokens, .. }| {
        let counts = tokens.iter().map(|token| totals[&(corpus, token)]).collect();
        Message::Tally(Tally { corpus, chunk, tokens: tokens.clone(), counts }).send(chunk, emit)
    })
}

/// Gives each row the totals of its tokens.
pub fn attach(job: &Job, chunks: &mut Chunks, corpora: &[u64], totals: &[Tally]) -> Result<()> {
    for (&(chunk, table), rows) in chunks {
        operands(job, (table, &rows.clone()), corpora, |counted, values| {
            let ours =
                totals.iter().filter(|tally| (tally.corpus, tally.chunk) == (counted.name.corpus, chunk));
            let totals = HashMap::from_iter(ours.flat_map(|tally| tally.tokens.iter().zip(&tally.counts)));
            let (mut carried, mut is_whole) = (Blobs::default(), true);
            for row in 0..rows.len() as u32 {
                carried.push_with(|bytes| {
                    counted.tokens(values.text(row), |token| match totals.get(token.as_bytes()) {
                        Some(&&total) => push_number(total, bytes),
                        None => is_whole = false,
                    })
                });
            }
            rows.set(Field::Counts(counted.name), carried);
            is_whole.then_some(()).ok_or_else(super::changed)
        })?;
    }
    Ok(())
}
