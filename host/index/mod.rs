//! Indexes: ways to offer a probe every row that it can pass with, and few others.
//!
//! An [`Index`] is the product of a key of equalities and one similarity [`Scheme`], followed by
//! sketch filters. The planner tries indexes on a sample, and the partitioner builds them in full.
//!
//! Invariant: an index only leaves out a pair that provably fails one of its predicates.

mod buckets;
mod groups;
mod partition;
mod prefix;
mod scheme;
mod segments;
mod sizes;
pub mod sketch;
pub mod weighted;
mod window;

use std::sync::Arc;

pub use groups::{Groups, Keyed};
use hyperblocker_kernels::data::MISSING;
use hyperblocker_kernels::plan::{Filter, Operand, Pairing};
pub use partition::Partition;
pub use scheme::Scheme;
pub use sizes::{Bounds, Sized};
use sketch::Sketcher;

use crate::encode::Encoded;
use crate::parallel::mix;

/// The columns that a predicate reads in the probe and in the candidate.
#[derive(Clone, Copy)]
pub struct Columns {
    pub probe: Operand,
    pub candidate: Operand,
}

impl Columns {
    pub fn of(self, probe: bool) -> Operand {
        if probe { self.probe } else { self.candidate }
    }
}

/// The similarity predicate that narrows the candidates within a key's group.
#[derive(Clone)]
pub struct Lead {
    pub predicate: u32,
    pub columns: Columns,
    pub scheme: Scheme,
    /// A group gets signatures when it has at least this many pairs for each of its rows.
    pub sign_above: f64,
    /// Whether even small groups are sorted, as on a sample, where they stand for large ones.
    pub always_sort: bool,
}

#[derive(Clone)]
pub struct Sieve {
    pub predicate: u32,
    pub columns: Columns,
    pub sketcher: Arc<Sketcher>,
    pub filter: Arc<Filter>,
}

impl Sieve {
    /// Whether a probe row and a candidate row pass.
    pub fn admits(&self, encoded: &Encoded, (probe, candidate): (u32, u32)) -> bool {
        let sketch = |operand: Operand, row: u32| self.sketcher.get(encoded.ids(operand)[row as usize]);
        sketch::admits(
            &self.filter,
            &sketch(self.columns.probe, probe),
            &sketch(self.columns.candidate, candidate),
        )
    }
}

#[derive(Clone)]
pub struct Index {
    pub pairing: Pairing,
    pub probes_right: bool,
    /// The equalities, by predicate.
    pub keys: Vec<(u32, Columns)>,
    /// Other columns that must not be missing.
    pub needed: Vec<Columns>,
    /// For candidates and for probes, which rows pass the predicates that read only one row.
    pub eligible: [Vec<Arc<Vec<bool>>>; 2],
    pub lead: Option<Lead>,
    pub sieves: Vec<Sieve>,
}

impl Index {
    /// The rows of the table that probes, or candidates, come from.
    pub fn rows(&self, encoded: &Encoded, probe: bool) -> usize {
        encoded.rows[usize::from(probe == self.probes_right)]
    }

    /// Whether the probes are other rows than the candidates.
    pub fn is_two_sided(&self) -> bool {
        self.pairing != Pairing::Once
    }

    /// Those of `rows` that can be in a pair, each with the hash of its key.
    pub fn keyed(
        &self,
        encoded: &Encoded,
        probe: bool,
        rows: impl Iterator<Item = u32> + Clone,
    ) -> Vec<(u64, u32)> {
        let mut keyed: Vec<(u64, u32)> = rows.clone().map(|row| (0, row)).collect();
        let mut kept = vec![true; keyed.len()];
        for (_, columns) in &self.keys {
            let ids = encoded.ids(columns.of(probe));
            for ((hash, row), kept) in keyed.iter_mut().zip(&mut kept) {
                *hash = mix(*hash, ids[*row as usize].into());
                *kept &= ids[*row as usize] != MISSING;
            }
        }
        for ids in self.needed.iter().map(|columns| encoded.ids(columns.of(probe))) {
            rows.clone().zip(&mut kept).for_each(|(row, kept)| *kept &= ids[row as usize] != MISSING);
        }
        for eligible in &self.eligible[usize::from(probe)] {
            rows.clone().zip(&mut kept).for_each(|(row, kept)| *kept &= eligible[row as usize]);
        }
        let mut kept = kept.into_iter();
        keyed.retain(|_| kept.next() == Some(true));
        keyed
    }

    /// The groups that some rows form. `probes` is passed over unless the index is two-sided.
    pub fn group(&self, encoded: &Encoded, candidates: &[u32], probes: &[u32]) -> Groups {
        let keyed = |probe: bool, rows: &[u32]| -> Vec<Keyed> {
            let keyed = self.keyed(encoded, probe, rows.iter().copied());
            keyed.into_iter().map(|(hash, row)| Keyed { hash: hash as u32, row }).collect()
        };
        let probes = self.is_two_sided().then(|| keyed(true, probes));
        Groups::by_hash(&keyed(false, candidates), probes.as_deref())
    }

    /// The words in the first sieve's sketch, and in all the others.
    pub fn words(&self) -> (usize, usize) {
        let mut words = self.sieves.iter().map(|sieve| sieve.sketcher.words);
        (words.next().unwrap_or(0), words.sum())
    }

    /// The sketches of `rows`: the first sieve's as a plane for each word, and the others' row by row.
    fn sketches(&self, encoded: &Encoded, rows: &[u32], probe: bool) -> (Vec<u64>, Vec<u64>) {
        let (first, later) = self.words();
        let (mut planes, mut by_row, mut offset) =
            (vec![0; rows.len() * first], vec![0; rows.len() * later], 0);
        for (index, sieve) in self.sieves.iter().enumerate().filter(|_| !rows.is_empty()) {
            // Ids first and sketches after, so that each loop's cache misses overlap.
            let column = encoded.ids(sieve.columns.of(probe));
            let ids: Vec<u32> = rows.iter().map(|&row| column[row as usize]).collect();
            if index == 0 {
                sieve.sketcher.fill(&ids, &mut planes, (1, rows.len()));
            } else {
                sieve.sketcher.fill(&ids, &mut by_row[offset..], (later, 1));
                offset += sieve.sketcher.words;
            }
        }
        (planes, by_row)
    }
}
