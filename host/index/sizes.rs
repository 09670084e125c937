//! What a measure's bounds say about the sizes of a probe and its candidates.

use std::sync::{Arc, OnceLock};

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::{Access, Description};
use hyperblocker_kernels::threshold::Threshold;

use super::Role;
use crate::base::archive::Archive;

/// Some values, with the sizes that occur among them.
pub struct SizeStatistics {
    pub values: Archive<Values>,
    /// The sizes that occur, ascending and without 0.
    pub distinct: Vec<u32>,
    pub mean: f64,
    /// A size that nineteen values in twenty do not exceed.
    pub usual: u32,
}

impl SizeStatistics {
    pub fn new(values: Archive<Values>) -> Self {
        let mut counts = Vec::<u32>::new();
        for id in values.ids() {
            let size = values.length(id) as usize;
            if size >= counts.len() {
                counts.resize(size + 1, 0);
            }
            counts[size] += 1;
        }
        let sizes: Vec<u32> = (1..counts.len() as u32).filter(|&size| counts[size as usize] > 0).collect();
        let count = |size: &u32| f64::from(counts[*size as usize]);
        let (total, mut seen) = (sizes.iter().map(count).sum::<f64>(), 0.0);
        let mean = sizes.iter().map(|size| f64::from(*size) * count(size)).sum::<f64>() / total.max(1.0);
        let is_past_most = |size: &&u32| {
            seen += count(size);
            seen >= 0.95 * total
        };
        let usual = sizes.iter().find(is_past_most).copied().unwrap_or(0);
        Self { values, distinct: sizes, mean, usual }
    }

    pub fn longest(&self) -> u32 {
        self.distinct.last().copied().unwrap_or(0)
    }
}

/// A predicate's bounds, with the probe's size first whichever operand it is.
#[derive(Clone)]
pub struct Bounds {
    pub sizes: Arc<SizeStatistics>,
    pub measure: &'static Description,
    pub threshold: Threshold,
    /// The role of the measure's first operand.
    pub first: Role,
    /// Whether a probe only meets candidates that are no larger than itself.
    pub descending: bool,
}

impl Bounds {
    /// The symbols that a passing pair shares, or `None` if no pair of these sizes passes.
    pub fn shared(&self, probe: u32, candidate: u32) -> Option<u32> {
        let (x, y) = self.in_order(probe, candidate);
        let shared = (self.measure.min_shared)(x, y, self.threshold).unwrap_or(0);
        (shared <= x.min(y) && x.abs_diff(y) <= self.edits(probe, candidate).unwrap_or(u32::MAX))
            .then_some(shared)
    }

    /// The most edits between a passing pair of these sizes, if the measure bounds them.
    pub fn edits(&self, probe: u32, candidate: u32) -> Option<u32> {
        let (x, y) = self.in_order(probe, candidate);
        (self.measure.max_edits)(x, y, self.threshold)
    }

    /// Whether the measure is the Damerau-Levenshtein distance.
    pub fn has_swaps(&self) -> bool {
        self.measure.access.contains(&Access::DeletionsWithSwaps)
    }

    /// As [`Self::edits`], where a swap is one edit if it is one for the measure.
    pub fn own_edits(&self, probe: u32, candidate: u32) -> Option<u32> {
        match self.has_swaps() {
            true => self.shared(probe, candidate).map(|shared| probe.max(candidate) - shared),
            false => self.edits(probe, candidate),
        }
    }

    /// The most symbols that one value of a passing pair has and the other lacks, counting both ways.
    pub fn most_differing(&self) -> u32 {
        let of_probe =
            |&probe: &u32| self.candidates(probe).map(move |(size, shared)| probe + size - 2 * shared);
        self.sizes.distinct.iter().flat_map(of_probe).max().unwrap_or(0)
    }

    fn in_order(&self, probe: u32, candidate: u32) -> (u32, u32) {
        if self.first == Role::Probe { (probe, candidate) } else { (candidate, probe) }
    }

    /// Whether the measure bounds the symbols that a passing pair shares.
    pub fn bounds_shared(&self) -> bool {
        (self.measure.min_shared)(1, 1, self.threshold).is_some()
    }

    /// The sizes of the candidates that a probe of this size can pass with, and what they must share.
    pub fn candidates(&self, probe: u32) -> impl Iterator<Item = (u32, u32)> {
        let sizes = self.sizes.distinct.iter().take_while(move |&&size| !self.descending || size <= probe);
        sizes.filter_map(move |&size| Some((size, self.shared(probe, size)?)))
    }

    /// The sizes of the probes that a candidate of this size can pass with, and what they must share.
    pub fn probes(&self, candidate: u32) -> impl Iterator<Item = (u32, u32)> {
        let sizes = self.sizes.distinct.iter().skip_while(move |&&size| self.descending && size < candidate);
        sizes.filter_map(move |&size| Some((size, self.shared(size, candidate)?)))
    }
}

/// A cache with one entry for each size.
pub struct BySize<T> {
    sizes: Arc<SizeStatistics>,
    slots: Vec<OnceLock<T>>,
}

impl<T> BySize<T> {
    /// Sizes below this index the slots directly.
    const DIRECT: usize = 256;

    pub fn new(sizes: &Arc<SizeStatistics>) -> Self {
        Self {
            sizes: sizes.clone(),
            slots: (0..Self::DIRECT + sizes.distinct.len()).map(|_| OnceLock::new()).collect(),
        }
    }

    #[inline]
    pub fn get(&self, size: u32, make: impl FnOnce() -> T) -> &T {
        let slot = match size as usize {
            small if small < Self::DIRECT => small,
            _ => Self::DIRECT + self.sizes.distinct.partition_point(|&other| other < size),
        };
        self.slots[slot].get_or_init(make)
    }
}
