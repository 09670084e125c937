//! Which rows meet where. A subjob is some rows of one group, run as a job of its own.
//!
//! A group's keys are hashed into one subjob for each task. A hot key has subjobs of its own: its rows are cut into strips
//! by the hash of their ids, and each pair of strips is a subjob. So any two rows with the same key meet in exactly one
//! subjob for that key, whatever the attempt or the order of the rows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::key::Keys;
use crate::base::hash::mix;
use crate::base::ids::Side;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Subjob {
    /// All the ordinary keys that hash to this task. A key is hot, and is left out, if it has too many rows for one task.
    Cold(usize),
    /// A strip of each side. Where pairs count both ways, the first is never the later.
    Hot { key: u64, strips: [usize; 2] },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    tasks: usize,
    /// The task of the first subjob. Groups start at different ones, so that those with one key each do not share a task.
    start: usize,
    /// Whether the rows are of one table, and pairs count both ways.
    both_ways: bool,
    hot: BTreeMap<u64, Strips>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Strips {
    start: usize,
    strips: [usize; 2],
}

impl Layout {
    /// `hot` has the strips of each side, by key. Every subjob is in one task, until [`Self::spread`] is called.
    pub fn new(both_ways: bool, hot: Vec<(u64, [usize; 2])>) -> Self {
        let hot = hot.into_iter().map(|(key, strips)| (key, Strips { start: 0, strips }));
        Self { tasks: 1, start: 0, both_ways, hot: hot.collect() }
    }

    /// Deals the subjobs out to so many tasks. `next` is the task for the next subjob, and moves on.
    pub fn spread(&mut self, tasks: usize, next: &mut usize) {
        let mut take = |subjobs: usize| std::mem::replace(next, (*next + subjobs) % tasks);
        self.tasks = tasks;
        self.start = take(1);
        for Strips { start, strips } in self.hot.values_mut() {
            *start =
                take(if self.both_ways { strips[0] * (strips[0] + 1) / 2 } else { strips[0] * strips[1] });
        }
    }

    fn cold_task(&self, key: u64) -> usize {
        ((key % self.tasks as u64) as usize + self.start) % self.tasks
    }

    /// The subjobs that a row on one side goes to for a key, if it is hot.
    pub fn tiles(&self, key: u64, side: Side) -> Option<usize> {
        self.hot.get(&key).map(|hot| hot.strips[!side])
    }

    pub fn task(&self, subjob: Subjob) -> usize {
        match subjob {
            Subjob::Cold(task) => task,
            Subjob::Hot { key, strips: [left, right] } => {
                let Strips { start, strips } = self.hot[&key];
                let before = if self.both_ways { right * (right + 1) / 2 } else { right * strips[0] };
                (start + before + left) % self.tasks
            }
        }
    }

    /// Whether a subjob's pairs are within its left rows, and it has no others.
    pub fn is_within(&self, subjob: Subjob) -> bool {
        self.both_ways && !matches!(subjob, Subjob::Hot { strips: [left, right], .. } if left != right)
    }

    /// Whether the pairs that belong to a key are this subjob's to give.
    pub fn owns(&self, subjob: Subjob, key: u64) -> bool {
        match subjob {
            Subjob::Cold(task) => self.cold_task(key) == task && !self.hot.contains_key(&key),
            Subjob::Hot { key: own, .. } => key == own,
        }
    }

    /// Where rows with these keys go: for each subjob and each side of it, the rows. `hashes` are those of their ids.
    pub fn copies(&self, side: Side, keys: &Keys, hashes: &[u64]) -> Vec<(Subjob, Side, Vec<u32>)> {
        let mut cold = BTreeMap::<usize, Vec<u32>>::new();
        let mut by_strip = BTreeMap::<(u64, usize), Vec<u32>>::new();
        for &(row, key) in keys {
            let rows = match self.hot.get(&key) {
                Some(Strips { strips, .. }) => by_strip
                    .entry((key, (mix(2, hashes[row as usize]) % strips[side] as u64) as usize))
                    .or_default(),
                None => cold.entry(self.cold_task(key)).or_default(),
            };
            // A row goes to a subjob once, however many of its keys are there.
            rows.extend((rows.last() != Some(&row)).then_some(row));
        }
        let mut copies =
            Vec::from_iter(cold.into_iter().map(|(task, rows)| (Subjob::Cold(task), side, rows)));
        for ((key, own), rows) in by_strip {
            for other in 0..self.hot[&key].strips[!side] {
                let side = if self.both_ways && own > other { Side::Right } else { side };
                copies.push((
                    Subjob::Hot { key, strips: side.pick([own, other], [other, own]) },
                    side,
                    rows.clone(),
                ));
            }
        }
        copies
    }
}
