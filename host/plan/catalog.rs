//! What the planner can draw on for each predicate. Each part is made when first asked for.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use hyperblocker_kernels::measure::{Input, Measure};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::measures::rank::Rank;
use hyperblocker_kernels::measures::tfidf::TfIdf;
use hyperblocker_kernels::plan::{Filter, Operand, Pairing, Plan, Predicate, Test};
use rayon::prelude::*;

use super::network::Features;
use crate::archive::Archive;
use crate::encode::{Archives, Encoded, sample_rows, text};
use crate::index::sketch::{Elements, Sketcher};
use crate::index::{Bounds, Columns, Index, Lead, Scheme, Sieve, Sized, weighted};
use crate::parallel::hash_text;

/// Sketching this few values costs less than the planner's trials would spend on them.
const SKETCH_AT_ONCE: usize = 10_000;

pub struct Catalog<'a> {
    pub encoded: &'a Encoded,
    archives: Archives<'a>,
    /// The predicates alone, in a form that can be evaluated.
    plan: Archive<Plan>,
    sized: Vec<Arc<Sized>>,
    sketchers: Cache<(u32, Elements), Arc<Sketcher>>,
    filters: Cache<(u32, bool, Elements), Arc<Filter>>,
    schemes: Cache<(u32, bool, bool), Vec<Scheme>>,
    unevenness: Cache<u32, f64>,
    eligible: Cache<u32, Arc<Vec<bool>>>,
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

impl<'a> Catalog<'a> {
    pub fn new(encoded: &'a Encoded) -> Self {
        let sized: Vec<_> =
            encoded.values.par_iter().map(|values| Arc::new(Sized::new(values.clone()))).collect();
        let predicates = encoded.bound.predicates.clone();
        let scratch = |predicate: &Predicate| match predicate.test {
            Test::Measure(measure) => (MEASURES[measure as usize].scratch)(
                sized[predicate.values as usize].longest(),
                Some(predicate.threshold),
            ),
            _ => 0,
        };
        let scratch_words = predicates.iter().map(scratch).max().unwrap_or(0) as u32;
        let plan = Archive::new(
            &Plan {
                predicates,
                path: Vec::new(),
                branches: Vec::new(),
                memo_words: 0,
                stack_words: 0,
                scratch_words,
            },
            0,
        );
        let (sketchers, filters, schemes, unevenness, eligible) =
            (Cache::new(), Cache::new(), Cache::new(), Cache::new(), Cache::new());
        Self {
            encoded,
            archives: encoded.archives(),
            plan,
            sized,
            sketchers,
            filters,
            schemes,
            unevenness,
            eligible,
        }
    }

    pub fn predicate(&self, predicate: u32) -> &Predicate {
        &self.encoded.bound.predicates[predicate as usize]
    }

    pub fn scratch(&self) -> Vec<u32> {
        vec![0; self.plan.scratch_words.to_native() as usize]
    }

    pub fn holds(&self, predicate: u32, (t, s): (u32, u32), scratch: &mut [u32]) -> bool {
        let (predicate, data) = (&self.plan.predicates[predicate as usize], self.archives.data());
        let (x, y) = (predicate.x.id(data, t, s), predicate.y.id(data, t, s));
        hyperblocker_kernels::evaluate::holds(predicate, data, x, y, scratch)
    }

    /// The sizes of a measure's operands in a pair; 1 for another predicate's.
    pub fn sizes(&self, predicate: u32, (t, s): (u32, u32)) -> (u32, u32) {
        let predicate = self.predicate(predicate);
        let Some(values) = self.encoded.values.get(predicate.values as usize) else { return (1, 1) };
        let size = |operand: Operand| {
            values.length(self.encoded.ids(operand)[if operand.right { s } else { t } as usize])
        };
        (size(predicate.x), size(predicate.y))
    }

    /// What the cost network is told of a predicate on a pair.
    pub fn features(&self, predicate: u32, pair: (u32, u32)) -> Features {
        let Predicate { test, threshold, .. } = *self.predicate(predicate);
        let kind = match test {
            Test::Measure(index) => {
                format!("{}/{:?}", MEASURES[index as usize].name, MEASURES[index as usize].input)
            }
            _ => "=".to_owned(),
        };
        Features {
            kind: kind.to_lowercase(),
            sizes: self.sizes(predicate, pair).into(),
            threshold: threshold.approximate(),
        }
    }

    /// The paper's selectivity: the deviation of the sizes of LSH buckets, over the most that it can be.
    pub fn unevenness(&self, predicate: u32) -> f64 {
        const BUCKETS: usize = 64;
        self.unevenness.get(predicate, || {
            let Predicate { test, x, y, .. } = *self.predicate(predicate);
            let hash = |value: &str| match test {
                Test::Measure(index) if MEASURES[index as usize].input == Input::Text => {
                    text::min_hash(value, 2)
                }
                Test::Measure(_) => {
                    text::min_hash(value, self.encoded.bound.written[predicate as usize].gram())
                }
                _ => hash_text(0, value),
            };
            let mut sizes = [0.0; BUCKETS];
            for operand in [x, y] {
                for row in sample_rows(self.encoded.ids(operand).len(), 1024, 0) {
                    sizes[hash(self.encoded.text(operand, row)) as usize % BUCKETS] += 1.0;
                }
            }
            let (mean, k) = (sizes.iter().sum::<f64>().max(1.0) / BUCKETS as f64, BUCKETS as f64);
            let deviation = (sizes.iter().map(|size| (size - mean).powi(2)).sum::<f64>() / k).sqrt();
            deviation / (mean * (k - 1.0).sqrt())
        })
    }

    /// The index on the equalities among `shared`, with no lead or sieves yet.
    pub fn keyed_index(&self, shared: &[u32]) -> Index {
        let encoded = self.encoded;
        let pairing = match encoded.one_table {
            false => Pairing::Across,
            true if shared.iter().all(|&predicate| self.is_mirrored_in(predicate, shared)) => Pairing::Once,
            true => Pairing::Twice,
        };
        // A probe costs more than a candidate, so the smaller table probes.
        let probes_right = encoded.rows[1] < encoded.rows[0];
        let (keys, needed, eligible, sieves) = Default::default();
        let mut index = Index { pairing, probes_right, keys, needed, eligible, lead: None, sieves };
        for &predicate in shared {
            let Predicate { test, x, .. } = *self.predicate(predicate);
            match self.columns(predicate, &index) {
                Some(columns) if test == Test::Equal => index.keys.push((predicate, columns)),
                Some(columns) => index.needed.push(columns),
                None => index.eligible[usize::from(x.right == probes_right)].push(self.eligible(predicate)),
            }
        }
        index
    }

    /// Whether exchanging `t` and `s` leaves the predicate as it is or, if it reads one row, in `shared`.
    fn is_mirrored_in(&self, predicate: u32, shared: &[u32]) -> bool {
        let ours = *self.predicate(predicate);
        if ours.x.right != ours.y.right {
            let is_symmetric =
                !matches!(ours.test, Test::Measure(measure) if !MEASURES[measure as usize].symmetric);
            return is_symmetric && ours.x.column == ours.y.column;
        }
        let flipped = |operand: Operand| Operand { right: !operand.right, ..operand };
        shared.iter().any(|&other| {
            *self.predicate(other) == Predicate { x: flipped(ours.x), y: flipped(ours.y), ..ours }
        })
    }

    /// `None` if the predicate reads only one row.
    pub fn columns(&self, predicate: u32, index: &Index) -> Option<Columns> {
        let Predicate { x, y, .. } = *self.predicate(predicate);
        let (probe, candidate) = if x.right == index.probes_right { (x, y) } else { (y, x) };
        (x.right != y.right).then_some(Columns { probe, candidate })
    }

    fn eligible(&self, predicate: u32) -> Arc<Vec<bool>> {
        self.eligible.get(predicate, || {
            let rows =
                (0..self.encoded.rows[usize::from(self.predicate(predicate).x.right)] as u32).into_par_iter();
            let holds = |scratch: &mut Vec<u32>, row| self.holds(predicate, (row, row), scratch);
            Arc::new(rows.with_min_len(4096).map_init(|| self.scratch(), holds).collect())
        })
    }

    fn bounds(&self, predicate: u32, index: &Index) -> Option<Bounds> {
        let Predicate { test: Test::Measure(measure), x, y, values, threshold, .. } =
            *self.predicate(predicate)
        else {
            return None;
        };
        (x.right != y.right).then(|| Bounds {
            sized: self.sized[values as usize].clone(),
            measure: &MEASURES[measure as usize],
            threshold,
            swapped: x.right != index.probes_right,
            descending: index.pairing == Pairing::Once,
        })
    }

    pub fn leads(&self, predicate: u32, index: &Index) -> Vec<Lead> {
        let Some((bounds, columns)) = self.bounds(predicate, index).zip(self.columns(predicate, index))
        else {
            return Vec::new();
        };
        let (encoded, values) = (self.encoded, self.predicate(predicate).values as usize);
        let schemes =
            self.schemes.get((predicate, bounds.swapped, bounds.descending), || match bounds.measure.name {
                TfIdf::NAME => {
                    weighted::tfidf(&bounds, encoded.ids(columns.probe), encoded.ids(columns.candidate))
                }
                Rank::NAME => vec![weighted::rank(&bounds, &encoded.neighbours[values])],
                _ => Scheme::new(&bounds).into_iter().collect(),
            });
        let lead = |scheme| Lead { predicate, columns, scheme, sign_above: f64::INFINITY, always_sort: true };
        schemes.into_iter().map(lead).collect()
    }

    pub fn sieves(&self, predicate: u32, index: &Index) -> Vec<Sieve> {
        let Some((bounds, columns)) = self.bounds(predicate, index).zip(self.columns(predicate, index))
        else {
            return Vec::new();
        };
        Elements::suiting(&bounds)
            .iter()
            .map(|&elements| self.sieve(predicate, columns, &bounds, elements))
            .collect()
    }

    fn sieve(&self, predicate: u32, columns: Columns, bounds: &Bounds, elements: Elements) -> Sieve {
        let sketcher = self.sketchers.get((self.predicate(predicate).values, elements), || {
            let sketcher = Sketcher::new(bounds.sized.clone(), elements);
            if sketcher.values() <= SKETCH_AT_ONCE {
                sketcher.prepare();
            }
            Arc::new(sketcher)
        });
        let filter =
            self.filters.get((predicate, bounds.swapped, elements), || Arc::new(sketcher.filter(bounds)));
        Sieve { predicate, columns, sketcher, filter }
    }
}
