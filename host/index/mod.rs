//! Indexes: ways to give a probe every row that it can pass with, and few others.
//!
//! An [`Index`] is the product of a key of equalities and one [`AccessPath`], followed by sketch
//! filters; or of a key and a [`join`]. The planner tries indexes on a sample, and `exec` builds them in full. This stage knows a
//! measure only by what it declares.
//!
//! Invariant: an index only leaves out a pair that provably fails one of its predicates.

mod blocks;
mod buckets;
mod grid;
pub mod inverted;
pub mod join;
mod neighbours;
mod partition;
pub mod picking;
pub mod pieces;
mod prefix;
mod scheme;
pub mod search;
mod segments;
mod sizes;
pub mod sketch;
pub mod tiles;
mod weighted;
mod window;

use std::sync::Arc;

pub use blocks::{Blocks, Keyed};
pub use grid::Grid;
use hyperblocker_kernels::data::IdColumn;
use hyperblocker_kernels::plan::{Filter, Operand, Pairing};
pub use join::JoinPath;
pub use neighbours::{NeighbourUse, Neighbours};
pub use partition::Partition;
use pieces::PieceJoin;
pub use prefix::Prefix;
pub use scheme::{Scheme, Signatures};
pub use sizes::{Bounds, SizeStatistics};
use sketch::Sketcher;
pub use weighted::WeightedPrefix;

use crate::base::archive::Archive;
use crate::base::hash::mix;
use crate::base::ids::{PredicateId, RowId, RowPair, Side, ValueId};
use crate::base::parallel;
use crate::encode::Encoded;

/// What a row does in a join.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// It is filed in the index.
    Candidate,
    /// It looks candidates up.
    Probe,
}

/// One thing for each [`Role`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ByRole<T> {
    pub candidate: T,
    pub probe: T,
}

impl<T> ByRole<T> {
    pub fn from_fn(mut make: impl FnMut(Role) -> T) -> Self {
        Self { candidate: make(Role::Candidate), probe: make(Role::Probe) }
    }
}

impl<T> std::ops::Index<Role> for ByRole<T> {
    type Output = T;

    fn index(&self, role: Role) -> &T {
        if role == Role::Probe { &self.probe } else { &self.candidate }
    }
}

impl<T> std::ops::IndexMut<Role> for ByRole<T> {
    fn index_mut(&mut self, role: Role) -> &mut T {
        if role == Role::Probe { &mut self.probe } else { &mut self.candidate }
    }
}

/// How one similarity predicate narrows the candidates within a block.
#[derive(Clone)]
pub struct AccessPath {
    /// The predicate.
    pub predicate: PredicateId,
    pub(crate) operands: ByRole<Operand>,
    pub(crate) scheme: Scheme,
    /// Set where the signatures are the neighbours that a search finds. The scheme then has none until
    /// [`Index::with_neighbours`] is called.
    pub(crate) neighbours: Option<NeighbourUse>,
    /// Once the search has run, what each row that it searched for is signed by, in place of its value.
    pub(crate) search_keys: Option<Archive<IdColumn>>,
    /// A block is given signatures if it has at least this many pairs for each of its rows.
    pub sign_above: f64,
    /// A block with no signatures is sorted if it has more candidates than this, and else scanned whole.
    pub sort_above: usize,
}

impl AccessPath {
    /// The id that each row in a role is sorted and signed by.
    fn ids<'a>(&'a self, encoded: &'a Encoded, role: Role) -> &'a [ValueId] {
        match self.search_keys.as_ref().zip(self.neighbours) {
            Some((keys, used)) if used.searched == role => keys.ids(),
            _ => encoded.ids(self.operands[role]),
        }
    }
}

/// A cheap test on the sketches of two values, which rejects most pairs that its predicate would.
#[derive(Clone)]
pub struct SketchFilter {
    pub(crate) predicate: PredicateId,
    pub(crate) operands: ByRole<Operand>,
    pub(crate) sketcher: Arc<Sketcher>,
    pub(crate) limits: Arc<Filter>,
}

impl SketchFilter {
    pub(crate) fn admits(&self, encoded: &Encoded, rows: ByRole<RowId>) -> bool {
        let sketches =
            ByRole::from_fn(|role| self.sketcher.get(encoded.ids(self.operands[role])[rows[role]]));
        sketch::admits(&self.limits, &sketches.probe, &sketches.candidate)
    }
}

#[derive(Clone)]
pub struct Index {
    pub pairing: Pairing,
    pub probe_side: Side,
    /// The equalities.
    pub keys: Vec<(PredicateId, ByRole<Operand>)>,
    /// Other operands that must not be missing.
    pub needed: Vec<ByRole<Operand>>,
    /// For each predicate that reads only one row, which rows pass it.
    pub eligible: ByRole<Vec<Arc<Vec<bool>>>>,
    pub access: Option<AccessPath>,
    pub filters: Vec<SketchFilter>,
    /// Where this is set, it takes each block whole, and there is no access path or filter.
    pub join: Option<JoinPath>,
    /// Likewise, in place of a join.
    pub pieces: Option<PieceJoin>,
}

impl Index {
    /// The table that probes, or candidates, come from.
    pub fn side(&self, role: Role) -> Side {
        if role == Role::Probe { self.probe_side } else { !self.probe_side }
    }

    pub fn rows(&self, encoded: &Encoded, role: Role) -> std::ops::Range<usize> {
        encoded.joined_rows()[self.side(role)].clone()
    }

    /// Whether probes and candidates are two lists of rows. Otherwise each candidate probes those before it.
    pub fn is_two_sided(&self) -> bool {
        self.pairing != Pairing::Once
    }

    /// The roles that have a list of rows.
    pub fn roles(&self) -> &'static [Role] {
        if self.is_two_sided() { &[Role::Candidate, Role::Probe] } else { &[Role::Candidate] }
    }

    /// The pair that a probe and a candidate make, if it counts.
    pub fn pair(&self, rows: ByRole<RowId>) -> Option<RowPair> {
        Some(RowPair::with(self.probe_side, rows.probe, rows.candidate))
            .filter(|pair| self.pairing != Pairing::Twice || pair.left < pair.right)
    }

    /// The index with the results of the job's searches, if its access path uses one.
    pub fn with_neighbours(&self, by_search: &[Arc<Neighbours>]) -> Self {
        let mut index = self.clone();
        if let Some(AccessPath { scheme, neighbours: Some(used), search_keys, .. }) = &mut index.access {
            *search_keys = Some(by_search[used.search].keys.clone());
            *scheme = used.scheme(by_search[used.search].clone());
        }
        index
    }

    /// Those of `rows` that can be in a pair, each with the hash of its key.
    pub fn keyed(
        &self,
        encoded: &Encoded,
        role: Role,
        rows: impl Iterator<Item = RowId> + Clone,
    ) -> Vec<(u64, RowId)> {
        let mut kept = vec![true; rows.clone().count()];
        for operands in self.keys.iter().map(|(_, operands)| operands).chain(&self.needed) {
            let ids = encoded.ids(operands[role]);
            rows.clone().zip(&mut kept).for_each(|(row, kept)| *kept &= ids[row].is_present());
        }
        for eligible in &self.eligible[role] {
            rows.clone().zip(&mut kept).for_each(|(row, kept)| *kept &= eligible[row]);
        }
        // Two ids fill one word, so they are hashed together.
        let mut twos = self.keys.chunks(2).map(|two| {
            let [first, last] = [0, two.len() - 1].map(|key| encoded.ids(two[key].1[role]));
            move |hash: u64, row: RowId| {
                mix(hash, u64::from(first[row].get()) << 32 | u64::from(last[row].get()))
            }
        });
        let first_two = twos.next();
        let mut keyed = vec![(0, RowId::default()); kept.len()];
        let mut count = 0;
        // Missing values come at random, so a branch on them would often be mispredicted.
        for (row, kept) in rows.zip(kept) {
            keyed[count] = (first_two.map_or(0, |two| two(0, row)), row);
            count += usize::from(kept);
        }
        keyed.truncate(count);
        twos.for_each(|two| keyed.iter_mut().for_each(|(hash, row)| *hash = two(*hash, *row)));
        keyed
    }

    /// The blocks that some rows form. The probes are passed over unless the index is two-sided.
    pub fn blocks(&self, encoded: &Encoded, rows: &ByRole<Vec<RowId>>) -> Blocks {
        let keyed = |role: Role| -> Vec<Keyed> {
            let keyed = self.keyed(encoded, role, rows[role].iter().copied());
            keyed.into_iter().map(|(hash, row)| Keyed { hash: hash as u32, row }).collect()
        };
        let probes = self.is_two_sided().then(|| keyed(Role::Probe));
        Blocks::by_hash(&keyed(Role::Candidate), probes.as_deref())
    }

    /// The words in the first filter's sketch, and in all the others' together.
    pub fn words(&self) -> (usize, usize) {
        let mut words = self.filters.iter().map(|filter| filter.sketcher.words);
        (words.next().unwrap_or(0), words.sum())
    }

    /// The sketches of `rows`: the first filter's as a plane for each word, and the others' row by row.
    fn sketches(&self, encoded: &Encoded, rows: &[RowId], role: Role) -> (Vec<u64>, Vec<u64>) {
        let (first, later) = self.words();
        let (mut planes, mut by_row, mut offset) =
            (vec![0; rows.len() * first], vec![0; rows.len() * later], 0);
        for (index, filter) in self.filters.iter().enumerate().filter(|_| !rows.is_empty()) {
            // Ids are fetched in one loop and sketches in another, so that each loop's cache misses overlap.
            let ids = parallel::gather(encoded.ids(filter.operands[role]), rows, RowId::index);
            if index == 0 {
                filter.sketcher.fill(&ids, &mut planes, (1, rows.len()));
            } else {
                filter.sketcher.fill(&ids, &mut by_row[offset..], (later, 1));
                offset += filter.sketcher.words;
            }
        }
        (planes, by_row)
    }
}
