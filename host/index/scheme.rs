//! A scheme narrows a probe's candidates by one similarity predicate, and never loses a pair.

use std::ops::RangeInclusive;
use std::sync::Arc;

use hyperblocker_kernels::measure::{Access, Input};

use super::ByRole;
use super::grid::Grid;
use super::prefix::Prefix;
use super::segments::Segments;
use super::sizes::{Bounds, BySize};
use super::weighted::{NearestValues, WeightedPrefix};
use super::window::Window;
use crate::base::ids::ValueId;

/// The signature of values that can pass with a partner that they share no other with, as under `jaccard >= 0`.
pub const ANYTHING: u64 = u64::MAX;

/// A signature to look up, among the candidates whose order is at most `up_to`.
#[derive(Clone, Copy)]
pub struct Lookup {
    pub signature: u64,
    pub up_to: u32,
}

impl Lookup {
    /// A signature to look up among all the candidates in the probe's window.
    pub fn unbounded(signature: u64) -> Self {
        Self { signature, up_to: u32::MAX }
    }
}

/// Orders values so that those which can pass with a probe lie together.
pub trait SortOrder: Send + Sync {
    fn name(&self) -> &'static str;

    /// A value's place in the order.
    fn order(&self, id: ValueId) -> u32;

    /// The places of all the values that can pass with this one.
    fn window(&self, id: ValueId) -> RangeInclusive<u32>;
}

/// Gives values signatures, such that every pair that passes shares one.
pub trait Signatures: Send + Sync {
    fn name(&self) -> &'static str;

    /// Appends the signatures that a candidate is filed under.
    fn entries(&self, id: ValueId, out: &mut Vec<u64>);

    /// Appends the signatures that a probe looks up.
    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>);

    /// [`Self::lookups`] where only the candidates that sort before the probe, or with it, are wanted.
    /// Candidates sort by their order, and then by their ids.
    fn earlier_lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        self.lookups(id, out);
    }

    /// The nanoseconds that working out a probe's signatures takes, where that is significant.
    fn probe_cost(&self) -> f64 {
        0.0
    }
}

#[derive(Clone)]
pub struct Scheme {
    pub sort_order: Arc<dyn SortOrder>,
    pub signatures: Option<Arc<dyn Signatures>>,
}

impl Scheme {
    /// The scheme for an access path that a measure declares, given each row's value. `None` if it cannot
    /// narrow this predicate's candidates, or the measure lacks a bound that it needs.
    pub fn new(access: Access, bounds: &Bounds, ids: ByRole<&[ValueId]>) -> Option<Self> {
        let by_length = |signatures: Option<Arc<dyn Signatures>>| {
            bounds.bounds_shared().then(|| Self { sort_order: Arc::new(Lengths::new(bounds)), signatures })
        };
        match (access, bounds.measure.input) {
            (Access::Lengths, _) => by_length(None),
            (Access::Segments, Input::Text) if bounds.edits(1, 1).is_some() => {
                by_length(Some(Arc::new(Segments::new(bounds))))
            }
            (Access::Prefixes, Input::Set | Input::Bag) => by_length(Some(Arc::new(Prefix::new(bounds)))),
            (Access::Grid, Input::Point) => {
                let grid = Arc::new(Grid::new(bounds));
                Some(Self { sort_order: grid.clone(), signatures: Some(grid) })
            }
            (Access::SortedWindow, Input::Scalar) if (bounds.measure.has_windows)(bounds.threshold) => {
                Some(Self { sort_order: Arc::new(Window::new(bounds)), signatures: None })
            }
            // A threshold of 0 passes values that share no token.
            (_, Input::Weighted) if bounds.threshold.reached_by(0, 1) => None,
            (Access::InvertedLists, Input::Weighted) => {
                Some(Self::unordered(NearestValues::new(bounds, ids)))
            }
            (Access::WeightedPrefixes, Input::Weighted) => Some(Self::unordered(WeightedPrefix::new(bounds))),
            _ => None,
        }
    }

    /// Signatures alone, for a measure that sizes say nothing about.
    pub fn unordered(signatures: impl Signatures + 'static) -> Self {
        Self { sort_order: Arc::new(Unordered), signatures: Some(Arc::new(signatures)) }
    }
}

struct Unordered;

impl SortOrder for Unordered {
    fn name(&self) -> &'static str {
        "all values"
    }

    fn order(&self, _: ValueId) -> u32 {
        0
    }

    fn window(&self, _: ValueId) -> RangeInclusive<u32> {
        0..=0
    }
}

/// The length filter.
struct Lengths {
    bounds: Bounds,
    windows: BySize<(u32, u32)>,
}

impl Lengths {
    fn new(bounds: &Bounds) -> Self {
        Self { bounds: bounds.clone(), windows: BySize::new(&bounds.sizes) }
    }
}

impl SortOrder for Lengths {
    fn name(&self) -> &'static str {
        "lengths"
    }

    fn order(&self, id: ValueId) -> u32 {
        self.bounds.sizes.values.length(id)
    }

    fn window(&self, id: ValueId) -> RangeInclusive<u32> {
        let size = self.order(id);
        let span = |(low, high): (u32, u32), (other, _)| (low.min(other), high.max(other));
        let &(low, high) = self.windows.get(size, || self.bounds.candidates(size).fold((u32::MAX, 0), span));
        low..=high
    }
}
