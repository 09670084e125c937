//! The two lists of a scan, in the forms that devices take, and the seam through which they take it.
//!
//! No pair is lost. Dense vectors have the bounds of [`dense`](super::dense). A weight is rounded up by at most 1,
//! so a sum over `n` common tokens is too large by at most `2 √n UNIT + n`, and is never too small.
#![cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only devices read the slabs"))]

use std::ops::Range;

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::tiles::{Documents, Lists, PANEL, SLAB_BITS, UNIT, ZERO_LEVEL, level};

use super::Visit;
use super::dense::Rounded;
use crate::base::archive::{Archive, Image};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::simd::Isa;
use crate::index::{ByRole, Role};

/// Offsets within a slab are 32 bits wide.
const MOST_BYTES: usize = 1 << 30;

/// Runs scans on devices.
pub trait Offload: Sync {
    /// Visits the pairs that `goal` wants, and some others, each once. Returns what it has not scanned, because
    /// devices failed or had too little memory.
    fn scan(&self, slabs: &Slabs, goal: Goal, visit: Visit) -> Result<Vec<Unscanned>>;
}

/// The pairs that a scan must not miss.
#[derive(Clone, Copy)]
pub enum Goal {
    /// Those with this cosine or more.
    AtLeast(f32),
    /// Those that may be within so many places for their probe.
    Nearest(u32),
}

/// Some probes, with the candidates from one on.
#[derive(Clone)]
pub struct Unscanned {
    pub probes: Range<usize>,
    pub from: usize,
}

/// Some neighbouring values of one list, as an archive.
pub struct Slab {
    pub image: Image,
    /// Where its root is.
    pub root: usize,
}

pub struct Slabs<'a> {
    values: &'a ArchivedValues,
    ids: ByRole<&'a [ValueId]>,
    is_symmetric: bool,
    /// `None` for weighted tokens.
    dense: Option<Rounded>,
    /// The mean number of symbols in a probe.
    size: f64,
}

impl<'a> Slabs<'a> {
    /// Neither list is empty. With no `probes`, each candidate meets those before it.
    pub(super) fn new(
        values: &'a ArchivedValues,
        probes: Option<&'a [ValueId]>,
        candidates: &'a [ValueId],
        is_dense: bool,
        isa: Isa,
    ) -> Self {
        let ids = ByRole { probe: probes.unwrap_or(candidates), candidate: candidates };
        let size =
            ids.probe.iter().map(|&id| f64::from(values.length(id))).sum::<f64>() / ids.probe.len() as f64;
        let dense = is_dense.then(|| {
            Rounded::for_devices(values, probes.filter(|&probes| probes != candidates), candidates, isa)
        });
        Self { values, ids, is_symmetric: probes.is_none(), dense, size }
    }

    pub fn counts(&self) -> ByRole<usize> {
        ByRole::from_fn(|role| self.ids[role].len())
    }

    pub fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }

    pub fn is_dense(&self) -> bool {
        self.dense.is_some()
    }

    /// A generous count of the instructions, over all threads, for one probe and so many candidates.
    pub fn instructions(&self, candidates: usize) -> f64 {
        let pairs = candidates as f64;
        if self.is_dense() {
            pairs * (50.0 + self.size / 2.0)
        } else {
            50_000.0 + pairs * (20.0 + 4.0 * self.size)
        }
    }

    /// At least the bytes of a slab.
    pub fn bytes(&self, role: Role, range: Range<usize>) -> usize {
        match self.is_dense() {
            true => 64 + range.len().next_multiple_of(PANEL as usize) * (self.size as usize + 20),
            false => {
                64 + self.ids[role][range]
                    .iter()
                    .map(|&id| 4 + 12 * self.values.length(id) as usize)
                    .sum::<usize>()
            }
        }
    }

    /// The end of the longest slab within `range` that takes up to `bytes`. It has whole panels, and at least one.
    pub fn fitting(&self, role: Role, range: Range<usize>, bytes: usize) -> usize {
        let (last, mut used) = (range.end.min(self.ids[role].len()), 0);
        let panels =
            (range.start..last).step_by(PANEL as usize).map(|first| first..last.min(first + PANEL as usize));
        let fits = |panel: &Range<usize>| {
            used += self.bytes(role, panel.clone());
            used <= bytes.min(MOST_BYTES) || panel.start == range.start
        };
        panels.take_while(fits).last().map_or(last, |panel| panel.end)
    }

    pub fn slab(&self, role: Role, range: Range<usize>) -> Slab {
        fn slab<T: rkyv::Archive>(archive: Archive<T>) -> Slab {
            Slab {
                root: rkyv::api::root_position::<T::Archived>(archive.image().len()),
                image: archive.image(),
            }
        }
        let (bytes, ids) = (self.bytes(role, range.clone()), &self.ids[role][range.clone()]);
        match (&self.dense, role) {
            (Some(dense), _) => slab(Archive::new(&dense.vectors(role, range), bytes)),
            (None, Role::Probe) => slab(Archive::new(&self.documents(ids), bytes)),
            (None, Role::Candidate) => slab(Archive::new(&self.lists(ids), bytes)),
        }
    }

    /// A value's tokens, each with its scaled share of the norm.
    fn weighted(&self, id: ValueId) -> impl Iterator<Item = (u32, u32)> {
        let value = self.values.wide_value(id);
        let scale = f64::from(UNIT) / (value.statistics[0] as f64).sqrt();
        value
            .symbols
            .iter()
            .zip(value.weights)
            .map(move |(&token, &weight)| (token, (f64::from(weight) * scale) as u32 + 1))
    }

    fn documents(&self, ids: &[ValueId]) -> Documents {
        let (tokens, weights) = ids.iter().flat_map(|&id| self.weighted(id)).unzip();
        let ends = ids.iter().scan(0, |end, &id| {
            *end += self.values.length(id);
            Some(*end)
        });
        Documents { starts: [0].into_iter().chain(ends).collect(), tokens, weights }
    }

    fn lists(&self, ids: &[ValueId]) -> Lists {
        let postings = (0..).zip(ids).flat_map(|(index, &id)| {
            self.weighted(id).map(move |(token, weight)| (token, weight << SLAB_BITS | index))
        });
        let mut all: Vec<(u32, u32)> = postings.collect();
        all.sort_unstable_by_key(|&(token, _)| token);
        let mut lists =
            Lists { tokens: Vec::new(), starts: vec![0], postings: Vec::with_capacity(all.len()) };
        for list in all.chunk_by(|a, b| a.0 == b.0) {
            lists.tokens.push(list[0].0);
            lists.postings.extend(list.iter().map(|&(_, posting)| posting));
            lists.starts.push(lists.postings.len() as u32);
        }
        lists
    }

    /// The level that every probe's floor begins at. Weighted values that share no token are never hits.
    pub fn floor(&self, goal: Goal) -> u32 {
        let lowest = if self.is_dense() { 1 } else { ZERO_LEVEL + 1 };
        if let Goal::AtLeast(cosine) = goal { (level(cosine * UNIT * UNIT) - 1).max(lowest) } else { lowest }
    }

    /// At least the cosine that a level stands for.
    pub fn cosine(level: u32) -> f32 {
        (((level ^ ZERO_LEVEL) as i32) as f32 / (UNIT * UNIT)).next_up()
    }

    fn own_slack(&self, role: Role, index: usize) -> f32 {
        match (&self.dense, role) {
            (Some(dense), _) => dense.slack(role, index),
            (None, Role::Candidate) => 0.0,
            (None, Role::Probe) => {
                let tokens = self.values.length(self.ids.probe[index]) as f32;
                (2.001 * tokens.sqrt() + tokens / UNIT) / UNIT + 1e-6
            }
        }
    }

    /// A probe's part of [`Self::slack`], in levels.
    pub fn slack_levels(&self, probe: usize) -> u32 {
        (self.own_slack(Role::Probe, probe) * UNIT * UNIT) as u32 + 2
    }

    /// How far below its upper bound a hit's cosine may be.
    pub fn slack(&self, pair: ByRole<u32>) -> f32 {
        self.own_slack(Role::Probe, pair.probe as usize)
            + self.own_slack(Role::Candidate, pair.candidate as usize)
    }
}
