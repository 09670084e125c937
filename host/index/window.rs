//! Sorted windows for numbers and dates: the values that pass with one lie on either side of it.

use std::ops::RangeInclusive;

use hyperblocker_kernels::scalar::compare;
use rayon::prelude::*;

use super::scheme::SortOrder;
use super::sizes::Bounds;
use crate::base::ids::ValueId;

pub struct Window {
    /// By value id: its place in ascending order, and the first and last place that passes with it.
    places: Vec<[u32; 3]>,
}

impl Window {
    pub fn new(bounds: &Bounds) -> Self {
        let values = &bounds.sizes.values;
        let mut sorted: Vec<ValueId> = values.ids().filter(|&id| values.length(id) > 0).collect();
        sorted.par_sort_unstable_by(|&a, &b| compare(values.wide_value(a), values.wide_value(b)));
        let passes = |a: usize, b: usize| {
            (bounds.measure.holds)(
                values.wide_value(sorted[a]),
                values.wide_value(sorted[b]),
                bounds.threshold,
                &mut [],
            )
        };
        let (mut places, mut low, mut high) = (vec![[u32::MAX, 1, 0]; values.count()], 0, 0);
        for (place, &id) in sorted.iter().enumerate() {
            while low < place && !passes(place, low) {
                low += 1;
            }
            high = high.max(place);
            while high + 1 < sorted.len() && passes(place, high + 1) {
                high += 1;
            }
            places[id] = [place, low, high].map(|place| place as u32);
        }
        Self { places }
    }
}

impl SortOrder for Window {
    fn name(&self) -> &'static str {
        "sorted windows"
    }

    fn order(&self, id: ValueId) -> u32 {
        self.places[id][0]
    }

    fn window(&self, id: ValueId) -> RangeInclusive<u32> {
        let [_, low, high] = self.places[id];
        low..=high
    }
}
