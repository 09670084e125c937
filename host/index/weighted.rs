//! Signatures for `tfidf` and `rank`.

use std::sync::Arc;

use hyperblocker_kernels::data::Values;

use super::scheme::{Lookup, Scheme, Signatures};
use super::sizes::Bounds;
use crate::archive::Archive;
use crate::encode::search::{MARGIN, Search, tails};
use crate::encode::{Neighbours, holders, sample_rows};

/// Stands for every value.
const ANYTHING: u64 = u64::MAX;

/// The schemes of `tfidf`, given each row's value among probes and among candidates. A threshold of 0
/// passes values that share nothing, and has none.
pub fn tfidf(bounds: &Bounds, probes: &[u32], candidates: &[u32]) -> Vec<Scheme> {
    if bounds.threshold.reached_by(0, 1) {
        return Vec::new();
    }
    let (values, least) = (bounds.sized.values.clone(), bounds.threshold.approximate());
    let search = Search::new(values.clone(), &holders(values.count(), [candidates]));
    let sample = sample_rows(probes.len(), 64, 0);
    let reading: usize = sample.iter().map(|&row| search.reading(probes[row as usize], least)).sum();
    let cost = 200.0 + 1.5 * reading as f64 / sample.len().max(1) as f64;
    vec![
        Scheme::unordered(Nearest { search, least, cost }),
        Scheme::unordered(WeightedPrefix { values, least }),
    ]
}

/// The scheme of `rank`, whose neighbours were found with its cut-offs.
pub fn rank(bounds: &Bounds, neighbours: &Arc<Neighbours>) -> Scheme {
    Scheme::unordered(Ranked { neighbours: neighbours.clone(), probe_is_ranked: bounds.swapped })
}

fn unbounded(signature: u64) -> Lookup {
    Lookup { signature, up_to: u32::MAX }
}

/// A value is its own signature, and a probe searches all values for those to look up. Best with no key.
struct Nearest {
    search: Search,
    least: f64,
    cost: f64,
}

impl Signatures for Nearest {
    fn name(&self) -> &'static str {
        "nearest values"
    }

    fn entries(&self, id: u32, out: &mut Vec<u64>) {
        out.push(id.into());
    }

    fn lookups(&self, id: u32, out: &mut Vec<Lookup>) {
        out.extend(self.search.above(id, self.least, u32::MAX).iter().map(|hit| unbounded(hit.id.into())));
    }

    fn earlier_lookups(&self, id: u32, out: &mut Vec<Lookup>) {
        out.extend(self.search.above(id, self.least, id).iter().map(|hit| unbounded(hit.id.into())));
    }

    fn probe_cost(&self) -> f64 {
        self.cost
    }
}

/// The cosine is at most the share of either norm from the first common token on, so that token is
/// among those from which the share still reaches the threshold.
struct WeightedPrefix {
    values: Archive<Values>,
    least: f64,
}

impl WeightedPrefix {
    fn tokens(&self, id: u32) -> impl Iterator<Item = u64> {
        tails(self.values.wide_value(id))
            .take_while(|&(_, tail)| tail >= self.least - MARGIN)
            .map(|(token, _)| token.into())
    }
}

impl Signatures for WeightedPrefix {
    fn name(&self) -> &'static str {
        "weighted prefixes"
    }

    fn entries(&self, id: u32, out: &mut Vec<u64>) {
        out.extend(self.tokens(id));
    }

    fn lookups(&self, id: u32, out: &mut Vec<Lookup>) {
        out.extend(self.tokens(id).map(unbounded));
    }
}

struct Ranked {
    neighbours: Arc<Neighbours>,
    probe_is_ranked: bool,
}

impl Ranked {
    fn sign(&self, id: u32, is_ranked: bool, mut each: impl FnMut(u64)) {
        match &self.neighbours[id as usize] {
            _ if is_ranked => [id.into(), ANYTHING].into_iter().for_each(each),
            Some(neighbours) => neighbours.iter().for_each(|&other| each(other.into())),
            None => each(ANYTHING),
        }
    }
}

impl Signatures for Ranked {
    fn name(&self) -> &'static str {
        "best values"
    }

    fn entries(&self, id: u32, out: &mut Vec<u64>) {
        self.sign(id, !self.probe_is_ranked, |signature| out.push(signature));
    }

    fn lookups(&self, id: u32, out: &mut Vec<Lookup>) {
        self.sign(id, self.probe_is_ranked, |signature| out.push(unbounded(signature)));
    }
}
