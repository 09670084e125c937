//! Counts tokens for `tfidf`, and values for `frequency` and `rarity`, over the whole tables. Each chunk sends its own counts to the
//! task that a token hashes to, which sends the totals back. So no machine holds the whole vocabulary.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::chunks::Chunks;
use super::job::Job;
use super::message::{Emit, Message, Tally};
use super::rows::{Field, Rows};
use crate::base::blobs::{Blobs, push_number};
use crate::base::error::Result;
use crate::base::hash::hash_text;
use crate::bind::{Corpus, Counted};
use crate::derive::{Carried, Entries, TextCells};

/// Calls back with the values of each of a table's operands that is counted in one of `corpora`.
fn operands(
    job: &Job,
    (table, rows): (usize, &Rows),
    corpora: &[Corpus],
    mut each: impl FnMut(Counted, &TextCells, Entries) -> Result<()>,
) -> Result<()> {
    let all = corpora.iter().flat_map(|corpus| corpus.parts());
    let wanted =
        Vec::from_iter(all.filter(|counted| job.bound.expressions[counted.expression].table == table));
    let mut chunk = job.chunk(table, rows);
    chunk.derive_last(job.reader(), &Vec::from_iter(wanted.iter().map(|counted| counted.expression)))?;
    wanted.into_iter().try_for_each(|counted| {
        each(counted, chunk.values(counted.expression), chunk.entries(job.reader(), counted.expression))
    })
}

/// Counts the rows that have each token in each chunk, and sends the count to the task that the token hashes to.
pub fn tally(job: &Job, chunks: &Chunks, corpora: &[Corpus], tasks: usize, emit: Emit) -> Result<()> {
    chunks.iter().try_for_each(|(&(chunk, table), rows)| {
        operands(job, (table, rows), corpora, |counted, values, entries| {
            // For each token: how many rows have it, and the last such row, so that a row counts once.
            let mut seen = HashMap::<&str, (u64, u32)>::default();
            for (row, entry) in
                (0..).zip(entries.by_row()).flat_map(|(row, own)| own.map(move |entry| (row, entry)))
            {
                counted.corpus.tokens(values.get(entry), |token| {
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
                Message::Tally(Tally { corpus: counted.corpus, chunk, tokens, counts }).send(task, emit)
            })
        })
    })
}

/// Sums the counts from all chunks, and sends each chunk the totals of its own tokens.
pub fn total(tallies: &[Tally], emit: Emit) -> Result<()> {
    let mut totals = HashMap::<(Corpus, &[u8]), u64>::default();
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
pub fn attach(job: &Job, chunks: &mut Chunks, corpora: &[Corpus], totals: &[Tally]) -> Result<()> {
    for (&(chunk, table), rows) in chunks {
        operands(job, (table, &rows.clone()), corpora, |counted, values, entries| {
            let ours = totals.iter().filter(|tally| (tally.corpus, tally.chunk) == (counted.corpus, chunk));
            let totals = HashMap::from_iter(ours.flat_map(|tally| tally.tokens.iter().zip(&tally.counts)));
            let mut carried = Blobs::default();
            let mut is_whole = true;
            let mut total = |token: &str| {
                let total = totals.get(token.as_bytes());
                is_whole &= total.is_some();
                total.map_or(0, |&&total| total)
            };
            let mut seen = HashSet::default();
            for own in entries.by_row() {
                seen.clear();
                carried.push_with(|bytes| {
                    for value in own.map(|entry| values.get(entry)) {
                        match value {
                            _ if !entries.are_choices() => {
                                counted.corpus.tokens(value, |token| push_number(total(token), bytes))
                            }
                            "" => push_number(Carried::of_choice(0, false), bytes),
                            _ => push_number(Carried::of_choice(total(value), seen.insert(value)), bytes),
                        }
                    }
                });
            }
            rows.set(Field::Counts(counted), carried);
            is_whole.then_some(()).ok_or_else(super::changed)
        })?;
    }
    Ok(())
}
