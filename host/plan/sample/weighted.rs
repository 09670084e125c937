//! A sample of weighted pairs whose sums are unbiased, however skewed the weights (Duffield, Lund and
//! Thorup 2007). It does not depend on the order that pairs come in.

use crate::base::hash::mix;
use crate::base::ids::RowPair;

const PAIRS: usize = 200;

#[derive(Default)]
pub struct PairSample {
    /// Each pair's priority, the pair and its weight.
    kept: Vec<(f64, RowPair, f64)>,
    /// The lowest priority that was kept when some were dropped.
    floor: f64,
}

impl PairSample {
    pub fn add(&mut self, pair: RowPair, weight: f64) {
        let hash = mix(mix(4, pair.left.get().into()), pair.right.get().into());
        let priority = weight * u64::MAX as f64 / hash.max(1) as f64;
        if priority >= self.floor {
            self.kept.push((priority, pair, weight));
        }
        if self.kept.len() > 16 * PAIRS {
            self.cull();
        }
    }

    /// Keeps the highest priorities, with one more to give the floor.
    fn cull(&mut self) {
        self.kept.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        self.kept.truncate(PAIRS + 1);
        self.floor = self.kept.get(PAIRS).map_or(0.0, |&(priority, ..)| priority);
    }

    /// The pairs, each with the weight that it stands for.
    pub fn finish(mut self) -> super::WeightedPairs {
        self.cull();
        self.kept.into_iter().take(PAIRS).map(|(_, pair, weight)| (pair, weight.max(self.floor))).collect()
    }
}
