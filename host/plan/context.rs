//! Per-predicate access paths, filters and statistics, built on first use and cached.

use std::collections::HashMap;
use std::convert::Infallible;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::formula::Interpreter;
use hyperblocker_kernels::measure::Access;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Filter, NONE, Operand, Pairing, Predicate, Test};

use super::{Predicates, ceiling};
use crate::base::ids::{PredicateId, RowId, RowPair, Side};
use crate::base::parallel::{self, lock};
use crate::base::random::sample_rows;
use crate::encode::{Archives, Encoded, owners};
use crate::index::pieces::{Pieces, Records, Tier};
use crate::index::sketch::{Elements, Sketcher};
use crate::index::{
    AccessPath, Bounds, ByRole, Index, JoinPath, NeighbourUse, Role, Scheme, SizeStatistics, SketchFilter,
    join,
};

/// Up to this many values are all sketched at once, which costs less than sketching them again in each trial.
const SKETCH_AT_ONCE: usize = 10_000;

/// The values that a join adapts itself to.
const JOIN_SAMPLE: usize = 64;
/// The rows of each operand that the pieces of a text are fitted to.
const PIECE_SAMPLE: usize = 400;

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
    pieces: Cache<PredicateId, Option<Arc<Pieces>>>,
    /// By the side that probes.
    ceilings: Cache<(PredicateId, Side), Option<Arc<Records>>>,
    eligible: Cache<PredicateId, Arc<Vec<bool>>>,
    /// By the column of the ends of each row's choices of items.
    owners: Cache<u32, Arc<Vec<RowId>>>,
}

pub(super) struct Cache<K, V>(Mutex<HashMap<K, V>>);

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get(key, || Ok::<_, Infallible>(make()));
        value
    }

    /// `make` runs outside the lock, since it may use the thread pool.
    pub fn try_get<E>(&self, key: K, make: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        let known = lock(&self.0).get(&key).cloned();
        known.map_or_else(|| make().map(|made| lock(&self.0).entry(key).or_insert(made).clone()), Ok)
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
            pieces: Cache::new(),
            ceilings: Cache::new(),
            eligible: Cache::new(),
            owners: Cache::new(),
        }
    }

    pub(crate) fn predicate(&self, id: PredicateId) -> &Predicate {
        &self.encoded.bound.predicates[id]
    }

    /// Enough working memory for any of the predicates.
    pub(super) fn scratch(&self) -> Vec<u32> {
        self.predicates.scratch()
    }

    /// Evaluates a predicate before any search has run, so each `rank` and `best` fails. `on_test` is told of each simple
    /// predicate that it tests.
    pub(super) fn holds(
        &self,
        id: PredicateId,
        pair: RowPair,
        scratch: &mut [u32],
        mut on_test: impl FnMut(PredicateId, RowPair),
    ) -> bool {
        let plan = self.predicates.plan();
        let data = self.archives.data();
        let simple = |id, pair, scratch: &mut [u32]| {
            on_test(id, pair);
            self.predicate(id).cutoffs == NONE
                && evaluate::holds_simply(&plan.predicates[id], data, pair, scratch)
        };
        self.predicate(id).test != Test::BestOf && Interpreter { plan, data, scratch, simple }.holds(id, pair)
    }

    /// The row that each choice of items belongs to.
    pub(super) fn owners(&self, ends: Operand) -> Arc<Vec<RowId>> {
        self.owners.get(ends.column, || Arc::new(owners(self.encoded.ids(ends))))
    }

    /// The row that a predicate reads, if it reads only one.
    pub(super) fn only_side(&self, id: PredicateId) -> Option<Side> {
        let Predicate { test, x, y, .. } = *self.predicate(id);
        if test.has_parts() {
            self.encoded.bound.conditions[id].only_side()
        } else {
            (x.side == y.side).then_some(x.side)
        }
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
        // An index makes no use of a formula of both rows.
        let is_used = |&id: &PredicateId| {
            !matches!(self.predicate(id).test, Test::Formula | Test::Items) || self.only_side(id).is_some()
        };
        let shared = &Vec::from_iter(shared.iter().copied().filter(is_used));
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
        let mut index = Index {
            pairing,
            probe_side,
            keys,
            needed,
            eligible,
            access: None,
            filters,
            join: None,
            pieces: None,
        };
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
    pub(super) fn is_mirrored_in(&self, id: PredicateId, shared: &[PredicateId]) -> bool {
        let ours = *self.predicate(id);
        if ours.x.side != ours.y.side || ours.test.has_parts() {
            let is_symmetric = match ours.test {
                Test::Measure(measure) => MEASURES[measure as usize].symmetric,
                Test::Nearest(_) | Test::Best(_) | Test::Less | Test::AtMost => false,
                Test::Formula | Test::Items | Test::BestOf => false,
                Test::Equal | Test::NotEqual | Test::Missing | Test::Present | Test::Rare(_) => true,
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
        if self.only_side(id).unwrap_or(self.predicate(id).x.side) == index.probe_side {
            Role::Probe
        } else {
            Role::Candidate
        }
    }

    /// `None` if the predicate reads only one row, or is a formula.
    pub(super) fn operands(&self, id: PredicateId, index: &Index) -> Option<ByRole<Operand>> {
        let Predicate { test, x, y, .. } = *self.predicate(id);
        let first = self.first_role(id, index);
        (x.side != y.side && !matches!(test, Test::Formula | Test::Items))
            .then(|| ByRole::from_fn(|role| if role == first { x } else { y }))
    }

    /// For each row, whether it passes a predicate that reads only one.
    fn eligible(&self, id: PredicateId) -> Arc<Vec<bool>> {
        self.eligible.get(id, || {
            let side = self.only_side(id).unwrap_or(Side::Left);
            let has_partner = self.encoded.rows[!side] > 0;
            let chunks = parallel::map(parallel::ranges(self.encoded.rows[side], 4096), |rows| {
                let scratch = &mut self.scratch();
                let predicate = &self.predicates.plan().predicates[id];
                if predicate.test.compares_ids() {
                    let [x, y] = [self.predicate(id).x, self.predicate(id).y]
                        .map(|operand| &self.encoded.ids(operand)[rows.clone()]);
                    return x
                        .iter()
                        .zip(y)
                        .map(|(&x, &y)| evaluate::compare_ids(&predicate.test, (x, y)))
                        .collect();
                }
                let passes = |row| {
                    has_partner
                        && self.predicates.holds(
                            id,
                            &self.archives,
                            RowPair::with(side, row, RowId::default()),
                            scratch,
                        )
                };
                Vec::from_iter(RowId::range(rows).map(passes))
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
        let joins = bounds.measure.access.iter().flat_map(|&access| join::new(access, &bounds, &sample));
        joins
            .map(|join| JoinPath { predicate: id, operands, bounds: bounds.clone(), join, whole_above: 0.0 })
            .collect()
    }

    /// The records for the ceiling of a predicate that is a sum.
    pub(super) fn records(&self, id: PredicateId, index: &Index) -> Option<Arc<Records>> {
        let is_formula = self.predicate(id).test == Test::Formula;
        let records = || {
            ceiling::of(self, id, index).map(|ceiling| Arc::new(Records::new(Some(Arc::new(ceiling)), [])))
        };
        is_formula.then(|| self.ceilings.get((id, index.probe_side), records)).flatten()
    }

    /// The most bits that the sketches of a pair differ in, if it passes a measure's threshold.
    pub(super) fn most_differing(&self, id: PredicateId, index: &Index) -> Option<u32> {
        self.bounds(id, index).map(|bounds| Bounds { descending: false, ..bounds }.most_differing())
    }

    /// The pieces that rows can be grouped by under a predicate, if it allows only a few edits.
    pub(super) fn pieces(&self, id: PredicateId, index: &Index) -> Option<Tier> {
        let (bounds, operands) = self.bounds(id, index).zip(self.operands(id, index))?;
        let pieces = self.pieces.get(id, || {
            let predicate = self.predicate(id);
            let sample = |operand: Operand, seed| {
                let ids = self.encoded.ids(operand);
                let all = sample_rows(ids.len(), PIECE_SAMPLE, seed).into_iter().map(|row| ids[row as usize]);
                all.filter(|id| id.is_present()).collect()
            };
            let sample = ByRole { candidate: sample(predicate.x, 0), probe: sample(predicate.y, 1) };
            let has_segments = bounds.measure.access.contains(&Access::Segments);
            has_segments
                .then(|| Pieces::new(&Bounds { descending: false, ..bounds }, &sample))
                .flatten()
                .map(Arc::new)
        });
        Some(Tier { predicate: id, operands, pieces: pieces? })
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
