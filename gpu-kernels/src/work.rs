//! The unit of work that both back ends take: a probe row and a range of a candidate array.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

use crate::bits::ones;
use crate::data::{native32, native64};
use crate::ids::RowId;
use crate::plan::{ArchivedBranch, ArchivedFilter, SIZE_BUCKETS};

/// Spare entries at the end of each plane, so that a vector load may pass the last candidate.
pub const SPARE: usize = 8;

/// The candidate array of a partition. Sketches lie in planes, one word of every entry after
/// another, so that neighbouring lanes or threads read neighbouring addresses.
#[derive(Archive, Serialize, Default)]
pub struct Candidates {
    /// The row of each member of the partition.
    pub rows: Vec<RowId>,
    /// Indexes into `rows`. A member has one entry for each of its signatures, and the members in
    /// any unit's range strictly ascend.
    pub entries: Vec<u32>,
    /// For each word of the first filter, a plane of `entries.len() + SPARE` words.
    pub sketches: Vec<u64>,
    /// For each member, the words of the later filters, which few entries reach.
    pub later_sketches: Vec<u64>,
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
    pub rows: Vec<RowId>,
    /// For each word of the first filter, a plane of `rows.len()` words.
    pub sketches: Vec<u64>,
    /// For each probe, the words of the later filters.
    pub later_sketches: Vec<u64>,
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

impl ArchivedBatch {
    /// The candidate pairs in all its units.
    pub fn comparisons(&self) -> u64 {
        self.units.iter().map(|unit| unit.range().len() as u64).sum()
    }
}

impl ArchivedUnit {
    /// The entries to compare with.
    #[inline(always)]
    pub fn range(&self) -> core::ops::Range<usize> {
        self.start.to_native() as usize..self.end.to_native() as usize
    }
}

/// A batch, with the branch and the candidate array that it refers to.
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
    /// Whether a probe and an entry pass the first filter.
    #[inline(always)]
    pub fn admits(&self, probe: usize, entry: usize) -> bool {
        let (probes, stride) = (self.batch.rows.len(), self.candidates.stride());
        let (ours, theirs) = (native64(&self.batch.sketches), native64(&self.candidates.sketches));
        let words = |word: usize| (ours[word * probes + probe], theirs[word * stride + entry]);
        self.branch.filters.first().is_none_or(|filter| passes(filter, words))
    }

    /// Whether a probe and a member pass the later filters.
    #[inline(always)]
    pub fn admits_later(&self, probe: usize, member: u32) -> bool {
        let (ours, theirs) =
            (native64(&self.batch.later_sketches), native64(&self.candidates.later_sketches));
        let all = self.branch.later_words.to_native() as usize;
        let (mut at_probe, mut at_member) = (probe * all, member as usize * all);
        self.branch.filters.iter().skip(1).all(|filter| {
            let passed = passes(filter, |word| (ours[at_probe + word], theirs[at_member + word]));
            at_probe += filter.words.to_native() as usize;
            at_member += filter.words.to_native() as usize;
            passed
        })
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

/// `words` gives a word of the probe's sketch and of the candidate's.
#[inline(always)]
fn passes(filter: &ArchivedFilter, words: impl Fn(usize) -> (u64, u64)) -> bool {
    let (ours, theirs) = words(0);
    let limit = filter.limits[ours as usize % SIZE_BUCKETS * SIZE_BUCKETS + theirs as usize % SIZE_BUCKETS];
    let later = (1..filter.words.to_native() as usize).map(words).map(|(ours, theirs)| ones(ours ^ theirs));
    ones(ours ^ theirs) + later.sum::<u32>() < u32::from(limit)
}
