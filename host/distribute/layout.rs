//! Which rows meet where. A unit is some rows of one group, run as a job of its own.
//!
//! A group's keys are hashed into one unit for each task. A hot key has units of its own: its rows are cut into tiles
//! by the hash of their ids, and each pair of tiles is a unit. So any two rows with the same key meet in exactly one
//! unit for that key, whatever the attempt or the order of the rows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::key::Keys;
use crate::base::hash::mix;
use crate::base::ids::Side;

/// What a task should hold, so that it needs about a gigabyte for ordinary rows.
pub const TASK_ROWS: f64 = 2e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Unit {
    /// The keys of this task that are not hot.
    Cold(usize),
    /// A tile of each side. Where pairs count both ways, the first is never the later.
    Hot { key: u64, tiles: [usize; 2] },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Layout {
    tasks: usize,
    /// The task of the first unit. Groups start at different ones, so that those with one key each do not share a task.
    start: usize,
    /// Whether the rows are of one table, and pairs count both ways.
    both_ways: bool,
    hot: BTreeMap<u64, Tiling>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Tiling {
    start: usize,
    tiles: [usize; 2],
}

/// More tiles copy each row more often, so a key gets no more than keep the tasks level and small.
pub fn tiles(rows: f64, tile_rows: f64, tasks: usize) -> usize {
    let level = (rows / tile_rows).min((4.0 * tasks as f64).sqrt());
    level.max(2.0 * rows / TASK_ROWS).max(1.0).ceil() as usize
}

impl Layout {
    /// `hot` has the tiles of each side, by key. `next` is the task for the next unit, and moves on.
    pub fn new(
        tasks: usize,
        both_ways: bool,
        hot: impl Iterator<Item = (u64, [usize; 2])>,
        next: &mut usize,
    ) -> Self {
        let mut take = |units: usize| std::mem::replace(next, (*next + units) % tasks);
        let start = take(1);
        let tiling = |(key, tiles): (u64, [usize; 2])| {
            let units = if both_ways { tiles[0] * (tiles[0] + 1) / 2 } else { tiles[0] * tiles[1] };
            (key, Tiling { start: take(units), tiles })
        };
        Self { tasks, start, both_ways, hot: hot.map(tiling).collect() }
    }

    fn cold_task(&self, key: u64) -> usize {
        ((key % self.tasks as u64) as usize + self.start) % self.tasks
    }

    pub fn task(&self, unit: Unit) -> usize {
        match unit {
            Unit::Cold(task) => task,
            Unit::Hot { key, tiles: [left, right] } => {
                let Tiling { start, tiles } = self.hot[&key];
                let before = if self.both_ways { right * (right + 1) / 2 } else { right * tiles[0] };
                (start + before + left) % self.tasks
            }
        }
    }

    /// Whether a unit's pairs are within its left rows, and it has no others.
    pub fn is_within(&self, unit: Unit) -> bool {
        self.both_ways && !matches!(unit, Unit::Hot { tiles: [left, right], .. } if left != right)
    }

    /// Whether the pairs that belong to a key are this unit's to give.
    pub fn owns(&self, unit: Unit, key: u64) -> bool {
        match unit {
            Unit::Cold(task) => self.cold_task(key) == task && !self.hot.contains_key(&key),
            Unit::Hot { key: own, .. } => key == own,
        }
    }

    /// Where rows with these keys go: for each unit and each side of it, the rows. `hashes` are those of their ids.
    pub fn copies(&self, side: Side, keys: &Keys, hashes: &[u64]) -> Vec<(Unit, Side, Vec<u32>)> {
        let (mut cold, mut tiled) =
            (BTreeMap::<usize, Vec<u32>>::new(), BTreeMap::<(u64, usize), Vec<u32>>::new());
        for &(row, key) in keys {
            let rows = match self.hot.get(&key) {
                Some(Tiling { tiles, .. }) => tiled
                    .entry((key, (mix(2, hashes[row as usize]) % tiles[side] as u64) as usize))
                    .or_default(),
                None => cold.entry(self.cold_task(key)).or_default(),
            };
            // A row goes to a unit once, however many of its keys are there.
            rows.extend((rows.last() != Some(&row)).then_some(row));
        }
        let mut copies = Vec::from_iter(cold.into_iter().map(|(task, rows)| (Unit::Cold(task), side, rows)));
        for ((key, own), rows) in tiled {
            for other in 0..self.hot[&key].tiles[!side] {
                let side = if self.both_ways && own > other { Side::Right } else { side };
                copies.push((
                    Unit::Hot { key, tiles: side.pick([own, other], [other, own]) },
                    side,
                    rows.clone(),
                ));
            }
        }
        copies
    }
}
