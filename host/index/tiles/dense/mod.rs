//! Scans embeddings, in tiles of 8-bit dot products. No pair is lost, since each stage only gives an upper bound on a cosine.
//!
//! A large job is turned to its principal axes, so that a third of the coordinates rules out nearly every pair. Where floors
//! rise, it first scans within leaves of like vectors, which lifts them close to their final heights. It then takes the
//! vectors in bands from the highest floors to the lowest, so that few tiles need the depth that a low floor takes. Within a
//! band, like vectors stay together, so that the tiles between unlike ones can be shallower still.

mod axes;
mod depth;
mod leads;
mod leaves;
mod residuals;
mod rounded;
mod sieve;
mod sifting;
mod wholes;

use std::cmp::Reverse;

use hyperblocker_kernels::data::ArchivedValues;
use leads::{Leads, Maker};
use residuals::Centre;
pub use rounded::Rounded;
use sieve::Sieve;
use sifting::{Panels, ROWS};
use wholes::Wholes;

use super::{Floors, Likeness, Visit};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::Isa;
use crate::base::sizes::Sizes;
use crate::index::{ByRole, Role};

/// The nanoseconds for one coordinate of one pair.
pub const COORDINATE_COST: f64 = 0.005;
/// The words of a task's whole probes. Each task fetches nearly every candidate from memory, so tasks should be few.
const TASK_WORDS: usize = 256 << 10;
/// The most probes in a task. Within a leaf they are few, since every pair of a task's probes is a hit while none has a floor.
const MOST_PROBES: usize = 512 * ROWS;
const LEAF_PROBES: usize = 8 * ROWS;
/// Lists are only split if they fill this many leaves.
const FEWEST_LEAVES: usize = 4;
const BANDS: usize = 8;

pub struct Dense {
    isa: Isa,
    rounded: Rounded,
    candidates: Leads,
    /// `None` where they are the candidates.
    probes: Option<Leads>,
}

impl Dense {
    pub fn new(
        values: &ArchivedValues,
        probes: Option<&[ValueId]>,
        candidates: &[ValueId],
        isa: Isa,
    ) -> Self {
        let centre = &Centre::new(values, candidates);
        let rounded = Rounded::new(centre, probes, candidates, isa.byte_levels(), isa);
        let count = candidates.len() as f64;
        let pairs = count * probes.map_or(count / 2.0, |probes| probes.len() as f64);
        let turning = axes::cost(centre.dimensions(), candidates.len() + probes.map_or(0, <[_]>::len));
        let scanning = pairs * COORDINATE_COST * centre.dimensions() as f64;
        let axes = (scanning > Sizes::current().turned_from * turning)
            .then(|| axes::principal(centre, candidates, scanning));
        let axes = axes.map(|axes| (axes::error(&axes), axes)).filter(|(error, _)| *error < 0.05);
        let maker = Maker { centre, axes: axes.map(|(error, axes)| (axes, error)), rounded: &rounded, isa };
        let probes = probes.map(|probes| Leads::new(&maker, probes));
        Self { isa, candidates: Leads::new(&maker, candidates), probes, rounded }
    }

    fn leads(&self, role: Role) -> &Leads {
        self.probes.as_ref().filter(|_| role == Role::Probe).unwrap_or(&self.candidates)
    }

    pub fn slack(&self, role: Role, index: usize) -> f32 {
        self.rounded.slack(role, index)
    }

    pub fn scan_all(&self, floors: &Floors, visit: Visit) -> Result<Option<Likeness>> {
        let all = |leads: &Leads| Vec::from_iter(0..leads.len() as u32);
        let members =
            ByRole { candidate: all(&self.candidates), probe: self.probes.as_ref().map_or(Vec::new(), all) };
        let seeker = if self.probes.is_some() { Role::Probe } else { Role::Candidate };
        let leaves = members.candidate.len() / Sizes::current().leaf_vectors;
        if !floors.rise || leaves < FEWEST_LEAVES || members[seeker].len() < ROWS * leaves {
            return self.scan(&members, None, MOST_PROBES, floors, visit).map(|()| None);
        }
        let leaves = leaves::split(ByRole::from_fn(|role| self.leads(role)), &members);
        parallel::try_each(&leaves, |leaf| {
            self.scan(leaf, None, LEAF_PROBES, floors, &|hits, _| visit(hits, 0.0))
        })?;
        let leaf_of = ByRole::from_fn(|role| {
            let mut leaf_of = vec![0; members[role].len()];
            for (number, leaf) in (0..).zip(&leaves) {
                leaf[role].iter().for_each(|&member| leaf_of[member as usize] = number);
            }
            leaf_of
        });
        let mut members =
            ByRole::from_fn(|role| Vec::from_iter(leaves.iter().flat_map(|leaf| &leaf[role]).copied()));
        let likeness = members[seeker].clone();
        sort_into_bands(&mut members[seeker], &self.leads(seeker).heights(floors));
        let in_order = ByRole::from_fn(|role| {
            Vec::from_iter(members[role].iter().map(|&member| leaf_of[role][member as usize]))
        });
        self.scan(
            &members,
            Some(ByRole { candidate: &in_order.candidate, probe: &in_order[seeker] }),
            MOST_PROBES,
            floors,
            visit,
        )?;
        Ok(Some(likeness))
    }

    /// Scans the pairs of some members, but for those that share one of the `leaves`, which are in the members' order.
    fn scan(
        &self,
        members: &ByRole<Vec<u32>>,
        leaves: Option<ByRole<&[u32]>>,
        most_probes: usize,
        floors: &Floors,
        visit: Visit,
    ) -> Result<()> {
        let is_symmetric = self.probes.is_none();
        let probes = if is_symmetric { &members.candidate } else { &members.probe };
        let panels = &Panels::new(&self.candidates, &members.candidate, self.isa.byte_levels());
        let wholes = &Wholes::of_candidates(&self.rounded, &members.candidate);
        let pairs =
            probes.len() as f64 * members.candidate.len() as f64 / if is_symmetric { 2.0 } else { 1.0 };
        // The threads have no say in this, since the hits depend on it, and estimates on those.
        let at_once =
            ROWS * ((TASK_WORDS / self.rounded.stride).min(probes.len() / 16).min(most_probes) / ROWS).max(1);
        parallel::try_each(parallel::ranges(probes.len(), at_once), |range| {
            let each = range.len() as f64 / pairs;
            self.isa.run(Sieve {
                dense: self,
                start: (range.end - 1) * members.candidate.len() / probes.len(),
                among: is_symmetric.then_some(range.start),
                leaves: leaves.map(|leaves| ByRole { probe: &leaves.probe[range.clone()], ..leaves }),
                probes: &probes[range],
                panels,
                wholes,
                floors,
                visit: &|hits, scanned| visit(hits, each * scanned as f64),
            })
        })
    }
}

/// Puts the members with the highest floors first, in [`BANDS`] that each keep their order.
fn sort_into_bands(members: &mut [u32], heights: &[f32]) {
    let mut sorted = heights.to_vec();
    sorted.sort_unstable_by(f32::total_cmp);
    let lowest = Vec::from_iter(sorted.into_iter().step_by(heights.len().div_ceil(BANDS)));
    members.sort_by_cached_key(|&member| {
        Reverse(lowest.partition_point(|&low| low <= heights[member as usize]))
    });
}
