//! The unit of work that both back ends take: a probe row and a range of a candidate array.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

use crate::bits::ones;
use crate::data::{native32, native64};
use crate::plan::{ArchivedBranch, CLASSES};

/// Spare entries at the end of each plane, so that a vector load may pass the last candidate.
pub const SPARE: usize = 8;

/// The candidate array of a partition. Sketches lie in planes, one word of every entry after
/// another, so that neighbouring lanes or threads read neighbouring addresses.
#[derive(Archive, Serialize, Default)]
pub struct Candidates {
    /// The row of each member of the partition.
    pub rows: Vec<u32>,
    /// Members, once for each signature; strictly ascending within any unit's range.
    pub entries: Vec<u32>,
    /// For each word of each filter, a plane of `entries.len() + SPARE` words.
    pub sketches: Vec<u64>,
}

/// Compares one probe with the entries `start..end`.
#[derive(Archive, Serialize, Clone, Copy, Debug)]
pub struct Unit {
    /// An index into [`Batch::rows`].
    pub probe: u32,
    /// The first entry.
    pub start: u32,
    /// One past the last entry.
    pub end: u32,
}

/// Some probes of a partition, with all their units.
#[derive(Archive, Serialize, Default)]
pub struct Batch {
    /// The row of each probe.
    pub rows: Vec<u32>,
    /// For each word of each filter, a plane of `rows.len()` words.
    pub sketches: Vec<u64>,
    /// In order of probe.
    pub units: Vec<Unit>,
}

impl ArchivedCandidates {
    /// The length of a plane.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.entries.len() + SPARE
    }
}

impl ArchivedUnit {
    /// The entries to compare with.
    #[inline(always)]
    pub fn range(&self) -> core::ops::Range<usize> {
        self.start.to_native() as usize..self.end.to_native() as usize
    }
}

/// A batch with what it refers to.
#[derive(Clone, Copy)]
pub struct Work<'a> {
    /// The branch whose index made it.
    pub branch: &'a ArchivedBranch,
    /// The array that the units' ranges lie in.
    pub candidates: &'a ArchivedCandidates,
    /// The probes and units.
    pub batch: &'a ArchivedBatch,
}

impl Work<'_> {
    /// Whether a probe and an entry pass all the branch's filters.
    #[inline(always)]
    pub fn admits(&self, probe: usize, entry: usize) -> bool {
        let (probes, stride) = (self.batch.rows.len(), self.candidates.stride());
        let (ours, theirs) = (native64(&self.batch.sketches), native64(&self.candidates.sketches));
        let mut word = 0;
        for filter in self.branch.filters.iter() {
            let row = ours[word * probes + probe] as usize % CLASSES;
            let column = theirs[word * stride + entry] as usize % CLASSES;
            let mut differing = 0;
            for _ in 0..filter.words.to_native() {
                differing += ones(ours[word * probes + probe] ^ theirs[word * stride + entry]);
                word += 1;
            }
            if differing >= u32::from(filter.limits[row * CLASSES + column]) {
                return false;
            }
        }
        true
    }

    /// Whether an earlier unit of the same probe also holds `member`. A pair belongs to the first
    /// signature that its rows share, which is how it comes out once with no global set.
    #[inline(always)]
    pub fn met_before(&self, unit: usize, member: u32) -> bool {
        let (units, entries) = (&self.batch.units, native32(&self.candidates.entries));
        let probe = units[unit].probe;
        let mut earlier = units[..unit].iter().rev().take_while(|other| other.probe == probe);
        earlier.any(|other| entries[other.range()].binary_search(&member).is_ok())
    }
}
