//! Signatures for a threshold on the cosine of weighted tokens.

use hyperblocker_kernels::data::Values;

use super::ByRole;
use super::inverted::{InvertedLists, MARGIN, tails};
use super::scheme::{Lookup, Signatures};
use super::sizes::Bounds;
use crate::base::archive::Archive;
use crate::base::ids::ValueId;
use crate::base::random::sample_rows;

/// A candidate is filed under its own value, and a probe searches the inverted lists for the values to
/// look up. It searches all of them whatever the key, so this suits a rule that has none.
pub struct NearestValues {
    lists: InvertedLists,
    least: f64,
    cost: f64,
}

impl NearestValues {
    pub fn new(bounds: &Bounds, ids: ByRole<&[ValueId]>) -> Self {
        let (values, least) = (bounds.sizes.values.clone(), bounds.threshold.approximate());
        let mut frequencies = vec![0; values.count()];
        ids.candidate.iter().for_each(|&id| frequencies[id] += 1);
        let (lists, sample) = (InvertedLists::new(values, &frequencies), sample_rows(ids.probe.len(), 64, 0));
        let reading: usize = sample.iter().map(|&row| lists.reading(ids.probe[row as usize], least)).sum();
        Self { lists, least, cost: 200.0 + 1.5 * reading as f64 / sample.len().max(1) as f64 }
    }

    fn look_up(&self, id: ValueId, last: ValueId, out: &mut Vec<Lookup>) {
        out.extend(
            self.lists.above(id, self.least, last).iter().map(|hit| Lookup::unbounded(hit.id.get().into())),
        );
    }
}

impl Signatures for NearestValues {
    fn name(&self) -> &'static str {
        "nearest values"
    }

    fn entries(&self, id: ValueId, out: &mut Vec<u64>) {
        out.push(id.get().into());
    }

    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        self.look_up(id, ValueId::new(u32::MAX), out);
    }

    fn earlier_lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        self.look_up(id, id, out);
    }

    fn probe_cost(&self) -> f64 {
        self.cost
    }
}

/// Two values' cosine is at most the share of either one's norm that lies at or after their first common
/// token. So a value's signatures are its tokens up to the point where that share falls below the threshold.
pub struct WeightedPrefix {
    values: Archive<Values>,
    least: f64,
}

impl WeightedPrefix {
    pub fn new(bounds: &Bounds) -> Self {
        Self { values: bounds.sizes.values.clone(), least: bounds.threshold.approximate() }
    }

    fn tokens(&self, id: ValueId) -> impl Iterator<Item = u64> {
        tails(self.values.wide_value(id))
            .take_while(|&(_, tail)| tail >= self.least - MARGIN)
            .map(|(token, _)| token.into())
    }
}

impl Signatures for WeightedPrefix {
    fn name(&self) -> &'static str {
        "weighted prefixes"
    }

    fn entries(&self, id: ValueId, out: &mut Vec<u64>) {
        out.extend(self.tokens(id));
    }

    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        out.extend(self.tokens(id).map(Lookup::unbounded));
    }
}
