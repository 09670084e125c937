//! Per-predicate access paths, filters and statistics, built on first use and cached.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Filter, Operand, Pairing, Predicate, Test};

use super::Predicates;
use crate::base::ids::{PredicateId, RowId, RowPair, Side};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::encode::{Archives, Encoded};
use crate::index::sketch::{Elements, Sketcher};
use crate::index::{
    AccessPath, Bounds, ByRole, Index, JoinPath, NeighbourUse, Role, Scheme, SizeStatistics, SketchFilter,
    join,
};

/// Up to this many values are all sketched at once, which costs less than sketching them again in each trial.
const SKETCH_AT_ONCE: usize = 10_000;

/// The values that a join adapts itself to.
const JOIN_SAMPLE: usize = 64;

/// What the planner knows of a job.
pub struct PlanningContext<'a> {
    pub(crate) encoded: &'a Encoded,
    archives: Archives<'a>,
    predicates: Predicates,
    /// By representation.
    sizes: Vec<Arc<SizeStatistics>>,
    /// By representation and elements.
    sketchers: Cache<(u32, Elements), Arc<Sketcher>>,
    /// These two also go by the role of the predicate's first operand.
    limits: Cache<(PredicateId, Role, Elements), Arc<Filter>>,
    schemes: Cache<(PredicateId, Role, Pairing), Vec<Scheme>>,
    eligible: Cache<PredicateId, Arc<Vec<bool>>>,
}

struct Cache<K, V>(Mutex<HashMap<K, V>>);

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    /// `make` runs outside the lock, since it may use the thread pool.
    fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lock().get(&key).cloned();
        known.unwrap_or_else(|| {
            let made = make();
            lock().entry(key).or_insert(made).clone()
        })
    }
}

impl<'a> PlanningContext<'a> {
    pub(crate) fn new(encoded: &'a Encoded) -> Self {
        let sizes: Vec<_> =
            parallel::map(&encoded.values, |values| Arc::new(SizeStatistics::new(values.clone())));
        let longest = Vec::from_iter(sizes.iter().map(|sizes| sizes.longest()));
        Self {
            encoded,
            archives: encoded.archives(&[]),
            predicates: Predicates::with_longest(encoded, &longest),
            sizes,
            sketchers: Cache::new(),
            limits: Cache::new(),
            schemes: Cache::new(),
            eligible: Cache::new(),
        }
    }

    pub(crate) fn predicate(&self, id: PredicateId) -> &Predicate {
        &self.encoded.bound.predicates[id]
    }

    /// Enough working memory for any of the predicates.
    pub(super) fn scratch(&self) -> Vec<u32> {
        self.predicates.scratch()
    }

    /// Evaluates a predicate that needs no search.
    pub(super) fn holds(&self, id: PredicateId, pair: RowPair, scratch: &mut [u32]) -> bool {
        self.predicates.holds(id, &self.archives, pair, scratch)
    }

    /// The sizes of a measure's operands in a pair; 1 for another predicate's.
    pub(crate) fn sizes(&self, id: PredicateId, pair: RowPair) -> (u32, u32) {
        let predicate = self.predicate(id);
        let Some(values) = self.encoded.values.get(predicate.values as usize) else { return (1, 1) };
        let size = |operand: Operand| values.length(self.encoded.ids(operand)[pair.row(operand.side)]);
        (size(predicate.x), size(predicate.y))
    }

    /// The index on the equalities among `shared`, with no access path or filters yet.
    pub(super) fn keyed_index(&self, shared: &[PredicateId]) -> Index {
        let encoded = self.encoded;
        let pairing = match encoded.one_table {
            false => Pairing::Across,
            true if encoded.first_new.is_none()
                && shared.iter().all(|&id| self.is_mirrored_in(id, shared)) =>
            {
                Pairing::Once
            }
            true => Pairing::Twice,
        };
        // A probe costs more than a candidate, so the smaller table probes.
        let [left, right] = encoded.joined_rows();
        let probe_side = if right.len() < left.len() { Side::Right } else { Side::Left };
        let (keys, needed, eligible, filters) = Default::default();
        let mut index =
            Index { pairing, probe_side, keys, needed, eligible, access: None, filters, join: None };
        for &id in shared {
            match (self.operands(id, &index), self.first_role(id, &index)) {
                (Some(operands), _) if self.predicate(id).test == Test::Equal => {
                    index.keys.push((id, operands))
                }
                (Some(operands), _) => index.needed.push(operands),
                (None, role) => index.eligible[role].push(self.eligible(id)),
            }
        }
        index
    }

    /// Whether exchanging `t` and `s` leaves the predicate as it is. One that reads a single row counts
    /// if `shared` also tests the other row in the same way.
    fn is_mirrored_in(&self, id: PredicateId, shared: &[PredicateId]) -> bool {
        let ours = *self.predicate(id);
        if ours.x.side != ours.y.side {
            let is_symmetric = match ours.test {
                Test::Measure(measure) => MEASURES[measure as usize].symmetric,
                Test::Nearest(_) | Test::Best(_) | Test::Less | Test::AtMost => false,
                Test::Equal | Test::NotEqual | Test::Missing | Test::Present => true,
            };
            return is_symmetric && ours.x.column == ours.y.column;
        }
        let flipped = |operand: Operand| Operand { side: !operand.side, ..operand };
        shared.iter().any(|&other| {
            *self.predicate(other) == Predicate { x: flipped(ours.x), y: flipped(ours.y), ..ours }
        })
    }

    /// The role of the row that a predicate's first operand reads.
    fn first_role(&self, id: PredicateId, index: &Index) -> Role {
        if self.predicate(id).x.side == index.probe_side { Role::Probe } else { Role::Candidate }
    }

    /// `None` if the predicate reads only one row.
    fn operands(&self, id: PredicateId, index: &Index) -> Option<ByRole<Operand>> {
        let (Predicate { x, y, .. }, first) = (*self.predicate(id), self.first_role(id, index));
        (x.side != y.side).then(|| ByRole::from_fn(|role| if role == first { x } else { y }))
    }

    /// For each row, whether it passes a predicate that reads only one.
    fn eligible(&self, id: PredicateId) -> Arc<Vec<bool>> {
        self.eligible.get(id, || {
            let chunks =
                parallel::map(parallel::ranges(self.encoded.rows[self.predicate(id).x.side], 4096), |rows| {
                    let mut scratch = self.scratch();
                    RowId::range(rows)
                        .map(|row| self.holds(id, RowPair { left: row, right: row }, &mut scratch))
                        .collect::<Vec<_>>()
                });
            Arc::new(chunks.concat())
        })
    }

    /// `None` unless the predicate compares a measure with a threshold.
    fn bounds(&self, id: PredicateId, index: &Index) -> Option<Bounds> {
        let Predicate { test: Test::Measure(measure), values, threshold, .. } = *self.predicate(id) else {
            return None;
        };
        Some(Bounds {
            sizes: self.sizes[values as usize].clone(),
            measure: &MEASURES[measure as usize],
            threshold,
            first: self.first_role(id, index),
            descending: index.pairing == Pairing::Once,
        })
    }

    /// The access paths of a predicate: the neighbours from its search, or those that its measure declares.
    pub(super) fn access_paths(&self, id: PredicateId, index: &Index) -> Vec<AccessPath> {
        let Some(operands) = self.operands(id, index) else { return Vec::new() };
        let first = self.first_role(id, index);
        let neighbours =
            self.encoded.bound.search_of(id).map(|search| NeighbourUse { search, searched: first });
        let declared = |bounds: Bounds| {
            self.schemes.get((id, first, index.pairing), || {
                let ids = ByRole::from_fn(|role| self.encoded.ids(operands[role]));
                bounds.measure.access.iter().filter_map(|&access| Scheme::new(access, &bounds, ids)).collect()
            })
        };
        let schemes = self
            .bounds(id, index)
            .into_iter()
            .flat_map(declared)
            .chain(neighbours.map(NeighbourUse::placeholder));
        let path = |scheme| AccessPath {
            predicate: id,
            operands,
            scheme,
            neighbours,
            search_keys: None,
            sign_above: f64::INFINITY,
            sort_above: 0,
        };
        schemes.map(path).collect()
    }

    /// The joins that a predicate's measure declares. Each takes blocks of any size.
    pub(super) fn joins(&self, id: PredicateId, index: &Index) -> Vec<JoinPath> {
        let Some((bounds, operands)) = self.bounds(id, index).zip(self.operands(id, index)) else {
            return Vec::new();
        };
        let ids = self.encoded.ids(operands.candidate);
        let sample = sample_rows(ids.len(), JOIN_SAMPLE, 0).into_iter().map(|row| ids[row as usize]);
        let sample: Vec<_> = sample.filter(|&id| bounds.sizes.values.length(id) > 0).collect();
        let joins = bounds.measure.access.iter().filter_map(|&access| join::new(access, &bounds, &sample));
        joins
            .map(|join| JoinPath { predicate: id, operands, bounds: bounds.clone(), join, whole_above: 0.0 })
            .collect()
    }

    /// The sketch filters that a predicate's bounds allow.
    pub(super) fn filters(&self, id: PredicateId, index: &Index) -> Vec<SketchFilter> {
        let Some((bounds, operands)) = self.bounds(id, index).zip(self.operands(id, index)) else {
            return Vec::new();
        };
        let filter = |&elements: &Elements| {
            let sketcher = self.sketchers.get((self.predicate(id).values, elements), || {
                let sketcher = Sketcher::new(bounds.sizes.clone(), elements);
                if sketcher.values() <= SKETCH_AT_ONCE {
                    sketcher.prepare();
                }
                Arc::new(sketcher)
            });
            let limits = self.limits.get((id, bounds.first, elements), || Arc::new(sketcher.filter(&bounds)));
            SketchFilter { predicate: id, operands, sketcher, limits }
        };
        Elements::suiting(&bounds).iter().map(filter).collect()
    }
}
