//! One probe's first places among rows that are on many machines. Each unit of work fills a podium, and these merge.
//!
//! No place is lost: a row that a podium drops is beaten or tied by enough others to fill every place. Rows that tie
//! for the last one are only listed up to a limit, so that messages stay small. A probe with more of them is *tied*,
//! and finds them again by its cut-off.

use std::cmp::Reverse;

use hyperblocker_kernels::score::Score;
use hyperblocker_kernels::tiles::Quad;
use serde::{Deserialize, Serialize};

/// The rows that are listed beyond twice the places.
const SPARE: usize = 14;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "[[u32; 4]; 3]", into = "[[u32; 4]; 3]")]
pub struct SentScore(pub Score);

impl From<[[u32; 4]; 3]> for SentScore {
    fn from(words: [[u32; 4]; 3]) -> Self {
        Self(Score::from_quads(words.map(Quad)))
    }
}

impl From<SentScore> for [[u32; 4]; 3] {
    fn from(score: SentScore) -> Self {
        score.0.quads().map(|Quad(words)| words)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Podium {
    /// Scores and row numbers, best first.
    entries: Vec<(SentScore, u64)>,
    /// The best score of a row that was dropped for want of room.
    unlisted: Option<SentScore>,
}

/// What a search has found for one row, beside its neighbours.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Cutoff {
    /// The score in the last place; `None` if there are too few rows to fill the places.
    pub score: Option<SentScore>,
    pub is_tied: bool,
}

impl Cutoff {
    pub fn read(blob: &[u8]) -> Self {
        postcard::from_bytes(blob).unwrap_or_default()
    }
}

impl Podium {
    /// Notes a row that it has not seen.
    pub fn add(&mut self, places: usize, score: Score, row: u64) {
        let (score, Some(last)) = (SentScore(score), places.checked_sub(1)) else { return };
        let at =
            self.entries.partition_point(|&(other, number)| (Reverse(other), number) < (Reverse(score), row));
        self.entries.insert(at, (score, row));
        if let Some(&(cutoff, _)) = self.entries.get(last) {
            self.entries.truncate(self.entries.partition_point(|&(other, _)| other >= cutoff));
        }
        if self.entries.len() > 2 * places + SPARE {
            self.unlisted = self.unlisted.max(self.entries.pop().map(|(score, _)| score));
        }
    }

    pub fn merge(&mut self, places: usize, other: Self) {
        self.unlisted = self.unlisted.max(other.unlisted);
        other.entries.into_iter().for_each(|(score, row)| self.add(places, score.0, row));
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The cut-off and, unless the probe is tied, its neighbours in ascending order.
    pub fn finish(self, places: usize) -> (Cutoff, Vec<u64>) {
        let score = places.checked_sub(1).and_then(|last| self.entries.get(last)).map(|&(score, _)| score);
        let is_tied = self.unlisted.is_some() && self.unlisted >= score;
        let mut neighbours =
            Vec::from_iter(self.entries.into_iter().map(|(_, row)| row).filter(|_| !is_tied));
        neighbours.sort_unstable();
        (Cutoff { score, is_tied }, neighbours)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_podiums_keep_the_rows_that_fewer_than_k_beat() {
        let (mut random, mut tied) = (fastrand::Rng::with_seed(0), 0);
        for _ in 0..2000 {
            let (places, levels) = (random.usize(1..5), random.u128(1..9));
            let scores =
                Vec::from_iter((0..random.usize(..150)).map(|_| Score::new(random.u128(..levels), 1)));
            let (mut tiles, mut merged) = (vec![Podium::default(); random.usize(1..4)], Podium::default());
            for (row, &score) in (0..).zip(&scores) {
                let tile = random.usize(..tiles.len());
                tiles[tile].add(places, score, row);
            }
            tiles.into_iter().for_each(|tile| merged.merge(places, tile));
            let is_placed =
                |&row: &usize| scores.iter().filter(|&&other| other > scores[row]).count() < places;
            let expected = Vec::from_iter((0..scores.len()).filter(is_placed));
            let (Cutoff { score, is_tied }, neighbours) = merged.finish(places);
            let least = expected.iter().map(|&row| scores[row]).min().filter(|_| scores.len() >= places);
            assert_eq!(score.map(|score| score.0), least);
            assert!(is_tied || neighbours.iter().map(|&row| row as usize).eq(expected));
            tied += usize::from(is_tied);
        }
        assert!((100..1500).contains(&tied), "{tied}");
    }
}
