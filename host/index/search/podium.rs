//! One probe's first places, by exact scores. On a cluster, each tile fills a podium and these merge.

use std::cmp::Ordering;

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
fn most_listed(places: u32) -> usize {
    2 * places as usize + Sizes::current().spare_neighbours
}

/// Its ids are those of values, or on a cluster the numbers of rows.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Podium<Id = ValueId> {
    /// The values that are sure of a place before the last so far, best first.
    before: Vec<Entry<Id>>,
    /// The value in the last place, once there are rows enough. Most pairs need only be compared with it.
    last: Option<Entry<Id>>,
    /// The other values that tie with that one. The cut-off never falls, so their rows need no counting.
    ties: Vec<Id>,
    /// Whether those were dropped, for want of room.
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

    /// As [`Self::add`], with room for `most` ids, which is more than `places`.
    pub fn add_listing(&mut self, most: usize, places: u32, score: Score, id: Id, rows: u64) {
        match self.last.as_ref().map_or(Ordering::Greater, |last| score.cmp(&last.score)) {
            Ordering::Less => return,
            Ordering::Equal => self.tie(id),
            Ordering::Greater => self.place(places, Entry { score, id, rows }),
        }
        if self.has_more_ties || self.before.len() + 1 + self.ties.len() > most {
            self.has_more_ties = true;
            self.ties = Vec::new();
        }
    }

    fn tie(&mut self, id: Id) {
        // With no early exit, the ties are compared in vectors.
        let is_known = self.ties.iter().fold(false, |is_known, &other| is_known | (other == id));
        if !self.has_more_ties && !is_known && self.entries().all(|entry| entry.id != id) {
            self.ties.push(id);
        }
    }

    /// Adds an entry that beats the last.
    fn place(&mut self, places: u32, entry: Entry<Id>) {
        if places == 1 {
            self.ties.clear();
            self.has_more_ties = false;
            self.last = Some(entry);
            return;
        }
        let end = self.before.partition_point(|other| other.score >= entry.score);
        match self.before[..end].iter().rposition(|other| other.id == entry.id) {
            Some(known) => self.before[known].rows += entry.rows,
            None => self.before.insert(end, entry),
        }
        let mut filled = 0;
        let fills = |entry: &Entry<Id>| {
            filled += entry.rows;
            filled >= places.into()
        };
        let Some(at) = self.before.iter().position(fills) else { return };
        let last = self.before.remove(at);
        match self.last.take().filter(|former| former.score == last.score) {
            Some(former) => self.ties.push(former.id),
            None => {
                self.ties.clear();
                self.has_more_ties = false;
            }
        }
        self.ties
            .extend(self.before.drain(at..).filter(|entry| entry.score == last.score).map(|entry| entry.id));
        self.last = Some(last);
    }

    fn entries(&self) -> impl Iterator<Item = &Entry<Id>> {
        self.before.iter().chain(&self.last)
    }

    /// Takes in a podium that other rows have filled for the same probe.
    pub fn merge(&mut self, most: usize, places: u32, other: Self) {
        other.entries().for_each(|entry| self.add_listing(most, places, entry.score, entry.id, entry.rows));
        if let Some(cutoff) = other.cutoff() {
            other.ties.iter().for_each(|&id| self.add_listing(most, places, cutoff, id, 1));
            self.has_more_ties |= other.has_more_ties && self.cutoff() == Some(cutoff);
        }
    }

    /// The score in the last place; `None` if there are too few rows to fill the places.
    pub fn cutoff(&self) -> Option<Score> {
        self.last.as_ref().map(|last| last.score)
    }

    /// The ids within the places; `None` where ties make them too many to list.
    pub fn listed(&self) -> Option<Vec<Id>> {
        let ids = self.entries().map(|entry| entry.id).chain(self.ties.iter().copied());
        (!self.has_more_ties).then(|| ids.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.entries().next().is_none()
    }
}

impl Podium {
    pub fn finish(self) -> Nearest {
        Nearest {
            cutoff: self.last.as_ref().map_or(ValueId::MISSING, |last| last.id),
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
