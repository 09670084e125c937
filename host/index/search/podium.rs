//! One probe's first places, by exact scores. On a cluster, each tile fills a podium and these merge.

use hyperblocker_kernels::score::Score;
use serde::{Deserialize, Serialize};

use crate::base::ids::ValueId;
use crate::base::sizes::Sizes;

/// What a search finds for one probe.
#[derive(Clone)]
pub struct Nearest {
    /// The value in the last place; missing if there are too few rows to fill the places.
    pub cutoff: ValueId,
    /// The values that are at least as close; `None` where ties make them too many to list.
    pub neighbours: Option<Box<[ValueId]>>,
}

/// Longer lists of neighbours are dropped, so that memory follows the input however many values tie.
pub fn most_listed(places: u32) -> usize {
    2 * places as usize + Sizes::current().spare_neighbours
}

impl Nearest {
    pub fn new(cutoff: ValueId, neighbours: Vec<ValueId>, places: u32) -> Self {
        Self { cutoff, neighbours: (neighbours.len() <= most_listed(places)).then(|| neighbours.into()) }
    }
}

/// Its ids are those of values, or on a cluster the numbers of rows.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Podium<Id = ValueId> {
    /// The values that are within the places so far, best first.
    entries: Vec<Entry<Id>>,
    /// The index of the entry in the last place, once there are rows enough.
    last: Option<usize>,
    /// Whether entries that tie with that one were dropped, for want of room.
    has_more_ties: bool,
}

#[derive(Clone, Serialize, Deserialize)]
struct Entry<Id> {
    score: Score,
    id: Id,
    rows: u64,
}

impl<Id: Copy + PartialEq> Podium<Id> {
    /// Notes `rows` more rows, which is not 0, that have the value `id`.
    pub fn add(&mut self, places: u32, score: Score, id: Id, rows: u64) {
        self.add_listing(most_listed(places), places, score, id, rows);
    }

    /// As [`Self::add`], with room for `most` entries, which is more than `places`.
    pub fn add_listing(&mut self, most: usize, places: u32, score: Score, id: Id, rows: u64) {
        let cutoff = self.cutoff();
        if cutoff.is_some_and(|cutoff| score < cutoff) {
            return;
        }
        if cutoff == Some(score) && self.has_more_ties {
            return;
        }
        let end = self.entries.partition_point(|entry| entry.score >= score);
        match self.entries[..end].iter().rposition(|entry| entry.id == id) {
            Some(known) => self.entries[known].rows += rows,
            None => self.entries.insert(end, Entry { score, id, rows }),
        }
        let mut filled = 0;
        self.last = self.entries.iter().position(|entry| {
            filled += entry.rows;
            filled >= places.into()
        });
        let Some(last) = self.cutoff() else { return };
        self.entries.truncate(self.entries.partition_point(|entry| entry.score >= last));
        self.has_more_ties = self.has_more_ties && cutoff == Some(last) || self.entries.len() > most;
        self.entries.truncate(most);
    }

    /// Takes in a podium that other rows have filled for the same probe.
    pub fn merge(&mut self, most: usize, places: u32, other: Self) {
        other
            .entries
            .iter()
            .for_each(|entry| self.add_listing(most, places, entry.score, entry.id, entry.rows));
        self.has_more_ties |= other.has_more_ties && other.cutoff() == self.cutoff();
    }

    /// The score in the last place; `None` if there are too few rows to fill the places.
    pub fn cutoff(&self) -> Option<Score> {
        self.last.map(|last| self.entries[last].score)
    }

    /// The ids within the places; `None` where ties make them too many to list.
    pub fn listed(&self) -> Option<Vec<Id>> {
        (!self.has_more_ties).then(|| self.entries.iter().map(|entry| entry.id).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether every place is taken.
    pub fn is_full(&self) -> bool {
        self.last.is_some()
    }
}

impl Podium {
    pub fn finish(self) -> Nearest {
        Nearest {
            cutoff: self.last.map_or(ValueId::MISSING, |last| self.entries[last].id),
            neighbours: self.listed().map(Into::into),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn in_any_order_and_any_tiles_it_keeps_the_values_that_fewer_than_k_rows_beat() {
        Sizes::tiny(|| {
            let (mut random, mut unlisted) = (fastrand::Rng::with_seed(0), 0);
            for _ in 0..3000 {
                let (places, levels, mut podium) = (random.u32(1..5), random.u32(1..9), Podium::default());
                let rows: Vec<(u32, u64)> =
                    (0..random.usize(..40)).map(|_| (random.u32(1..30), random.u64(1..3))).collect();
                let mut tiles = vec![Podium::default(); random.usize(1..4)];
                for &(id, rows) in &rows {
                    let tile = random.usize(..tiles.len());
                    tiles[tile].add(places, Score::new((id % levels).into(), 1), ValueId::new(id), rows);
                }
                tiles.into_iter().for_each(|tile| podium.merge(most_listed(places), places, tile));
                let better = |id: u32| {
                    rows.iter().filter(|row| row.0 % levels > id % levels).map(|row| row.1).sum::<u64>()
                };
                let expected: Vec<u32> = (1..30)
                    .filter(|&id| rows.iter().any(|row| row.0 == id) && better(id) < places.into())
                    .collect();
                let Nearest { cutoff, neighbours } = podium.finish();
                let is_full = rows.iter().map(|row| row.1).sum::<u64>() >= places.into();
                let least = expected.iter().map(|id| id % levels).min().filter(|_| is_full);
                assert_eq!(cutoff.is_present().then_some(cutoff.get() % levels), least);
                let Some(mut neighbours) = neighbours else {
                    unlisted += 1;
                    continue;
                };
                neighbours.sort();
                assert!(neighbours.iter().map(|id| id.get()).eq(expected));
            }
            assert!((100..2000).contains(&unlisted), "{unlisted}");
        });
    }
}
