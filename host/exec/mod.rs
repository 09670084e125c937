//! Runs a plan: first its searches, and then its branches, on the CPU or on GPUs. A back end takes the
//! units of work that the indexes give, and emits each pair once.
//!
//! Invariant: this stage knows nothing of the rows' own ids, of files or of formats.

mod best;
pub mod cpu;
#[cfg(feature = "cuda")]
pub mod cuda;
mod expand;
mod gpu_options;
mod inspect;
mod placement;
mod processors;
mod scatter;
mod seams;
mod search;
pub mod trial;

use std::ops::Range;

pub use expand::expand;
pub use gpu_options::GpuOptions;
pub use inspect::{Inspector, Places};
pub use placement::{Destination, Origin, Placement};
pub use processors::{Backend, Demand, Processors};
use scatter::Part;
pub use seams::{DeviceWalk, Seams, Verify};
pub use search::{Searched, Searcher};

use crate::base::error::Result;
use crate::base::ids::RowPair;
use crate::base::progress::Progress;
use crate::encode::Encoded;
use crate::plan::{Choice, Planned};

/// A planned job whose searches have run, which is all that is needed to test a pair.
#[derive(Clone, Copy)]
pub struct Prepared<'a> {
    pub encoded: &'a Encoded,
    pub planned: &'a Planned,
    pub searched: &'a Searched,
}

/// Takes pairs of encoded rows, from any thread.
pub type Emit<'a> = &'a (dyn Fn(&[RowPair]) -> Result<()> + Sync);

/// One run of a plan.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub prepared: Prepared<'a>,
    /// Overrides the number of partitions for each key.
    pub partitions: Option<usize>,
    pub seams: &'a Seams,
    pub progress: &'a Progress,
    pub emit: Emit<'a>,
}

/// In a round of a search for `best`: what its pairs are scored by, and the places that each row of `x` has.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only devices cull pairs"))]
pub struct Contest {
    pub predicate: hyperblocker_kernels::plan::Predicate,
    pub places: u32,
}

/// What a run did.
pub struct Tally {
    pub backend: String,
    /// Each branch as it was run. Devices may take another index than the plan's.
    pub choices: Vec<Choice>,
    /// The pairs that each branch's index gave.
    pub candidate_pairs: Vec<u64>,
    /// How often each predicate was evaluated; empty where the back end does not count.
    pub evaluations: Vec<u64>,
    pub devices: Vec<DeviceTally>,
    /// What a user should know, such as that a device failed.
    pub notes: Vec<String>,
}

/// What a GPU did.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct DeviceTally {
    name: String,
    tasks: u64,
    launches: u64,
    comparisons: u64,
    interval_steals: u64,
    range_steals: u64,
    peer_copies: u64,
    bytes_uploaded: u64,
    bytes_downloaded: u64,
}

/// The part of a branch's estimated cost that some probes of a partition stand for.
fn work_of(choice: &Choice, part: &Part, probes: Range<usize>) -> f64 {
    // Where each row probes the rows before it, work grows with the square.
    let power = if choice.index.is_two_sided() { 1 } else { 2 };
    let done = |probe: usize| (probe as f64 / part.partition.probes() as f64).powi(power);
    choice.cost * part.place.share * (done(probes.end) - done(probes.start))
}
