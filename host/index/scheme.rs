//! A scheme narrows a probe's candidates by one similarity predicate, and never loses a pair.

use std::ops::RangeInclusive;
use std::sync::Arc;

use hyperblocker_kernels::measure::Input;

use super::prefix::Prefix;
use super::segments::Segments;
use super::sizes::{Bounds, BySize};
use super::window::Window;

/// A signature to look up, among the candidates whose order is at most `up_to`.
#[derive(Clone, Copy)]
pub struct Lookup {
    pub signature: u64,
    pub up_to: u32,
}

/// Orders values so that those which can pass with a probe lie together.
pub trait Ordering: Send + Sync {
    fn name(&self) -> &'static str;

    /// A value's place in the order.
    fn order(&self, id: u32) -> u32;

    /// The places of all the values that can pass with this one.
    fn window(&self, id: u32) -> RangeInclusive<u32>;
}

/// Gives values signatures, such that every pair that passes shares one.
pub trait Signatures: Send + Sync {
    fn name(&self) -> &'static str;

    /// Appends the signatures that a candidate is filed under.
    fn entries(&self, id: u32, out: &mut Vec<u64>);

    /// Appends the signatures that a probe looks up.
    fn lookups(&self, id: u32, out: &mut Vec<Lookup>);

    /// [`Self::lookups`] where only the candidates that sort before the probe, or with it, are wanted.
    /// Candidates sort by their order, and then by their ids.
    fn earlier_lookups(&self, id: u32, out: &mut Vec<Lookup>) {
        self.lookups(id, out);
    }

    /// The nanoseconds that working out a probe's signatures takes, where that is much.
    fn probe_cost(&self) -> f64 {
        0.0
    }
}

#[derive(Clone)]
pub struct Scheme {
    pub ordering: Arc<dyn Ordering>,
    pub signatures: Option<Arc<dyn Signatures>>,
}

impl Scheme {
    /// The scheme that a predicate's bounds allow, if any.
    pub fn new(bounds: &Bounds) -> Option<Self> {
        let signatures: Option<Arc<dyn Signatures>> = match bounds.measure.input {
            Input::Scalar => {
                return Some(Self { ordering: Arc::new(Window::new(bounds)?), signatures: None });
            }
            _ if !bounds.bounds_shared() => return None,
            Input::Text if bounds.edits(1, 1).is_some() => Some(Arc::new(Segments::new(bounds))),
            Input::Set | Input::Bag => Some(Arc::new(Prefix::new(bounds))),
            _ => None,
        };
        Some(Self { ordering: Arc::new(Lengths::new(bounds)), signatures })
    }

    /// Signatures alone, for a measure that sizes say nothing about.
    pub fn unordered(signatures: impl Signatures + 'static) -> Self {
        Self { ordering: Arc::new(Unordered), signatures: Some(Arc::new(signatures)) }
    }
}

struct Unordered;

impl Ordering for Unordered {
    fn name(&self) -> &'static str {
        "all values"
    }

    fn order(&self, _: u32) -> u32 {
        0
    }

    fn window(&self, _: u32) -> RangeInclusive<u32> {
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
        Self { bounds: bounds.clone(), windows: BySize::new(&bounds.sized) }
    }
}

impl Ordering for Lengths {
    fn name(&self) -> &'static str {
        "lengths"
    }

    fn order(&self, id: u32) -> u32 {
        self.bounds.sized.values.length(id)
    }

    fn window(&self, id: u32) -> RangeInclusive<u32> {
        let size = self.order(id);
        let span = |(low, high): (u32, u32), (other, _)| (low.min(other), high.max(other));
        let &(low, high) = self.windows.get(size, || self.bounds.candidates(size).fold((u32::MAX, 0), span));
        low..=high
    }
}
