//! The prefix filter for sets (AllPairs, Bayardo et al. 2007), with the position bound of PPJoin
//! (Xiao et al. 2008). Sets that share `n` tokens share one before the last `n - 1` of each, and
//! since tokens are sorted rarest first, few other sets have that one.

use super::scheme::{ANYTHING, Lookup, Signatures};
use super::sizes::{Bounds, BySize};
use crate::base::ids::ValueId;

pub struct Prefix {
    bounds: Bounds,
    /// For a candidate of each size, the fewest tokens that it shares with any probe that it passes with.
    least_shared: BySize<Option<u32>>,
    /// For a probe of each size, the largest candidate that can have its first common token at each
    /// position; the position after the last stands for no common token.
    reach: BySize<Vec<u32>>,
}

impl Prefix {
    pub fn new(bounds: &Bounds) -> Self {
        Self {
            bounds: bounds.clone(),
            least_shared: BySize::new(&bounds.sizes),
            reach: BySize::new(&bounds.sizes),
        }
    }
}

impl Signatures for Prefix {
    fn name(&self) -> &'static str {
        "prefixes"
    }

    fn entries(&self, id: ValueId, out: &mut Vec<u64>) {
        let value = self.bounds.sizes.values.wide_value(id);
        let size = value.size();
        if let Some(shared) =
            self.least_shared.get(size, || self.bounds.probes(size).map(|(_, shared)| shared).min())
        {
            let all = value.symbols.iter().map(|&token| u64::from(token)).chain([ANYTHING]);
            out.extend(all.take((size - shared) as usize + 1));
        }
    }

    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        let value = self.bounds.sizes.values.wide_value(id);
        let size = value.size();
        let reach = self.reach.get(size, || {
            let mut reach = Vec::new();
            for (candidate, shared) in self.bounds.candidates(size) {
                let last = (size - shared) as usize;
                reach.resize(reach.len().max(last + 1), 0);
                reach[last] = candidate;
            }
            (1..reach.len()).rev().for_each(|at| reach[at - 1] = reach[at - 1].max(reach[at]));
            reach
        });
        let all = value.symbols.iter().map(|&token| u64::from(token)).chain([ANYTHING]);
        out.extend(all.zip(reach).map(|(signature, &up_to)| Lookup { signature, up_to }));
    }
}
