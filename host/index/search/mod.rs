//! The nearest-row search operator: for each probe, the value in its last place, and its neighbours.
//! `plan` prices the methods that a measure declares, and `exec` runs the cheapest.

mod bounded;
mod podium;
mod shortlists;
mod stretches;
mod tallies;

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::{Description, Input, Search};
use hyperblocker_kernels::measures::MEASURES;
pub use podium::{Nearest, Podium};
use stretches::Stretches;
use tallies::Tallies;

use super::inverted::list_lengths;
use super::tiles::{Method, Offload};
use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::simd::Isa;
use crate::bind::BoundSearch;
use crate::encode::Encoded;

/// The probes between two reports of progress.
const CHUNK: usize = 32;

/// Is told the share of a search that has just been done. Its error ends the search.
pub type Advance<'a> = &'a (dyn Fn(f64) -> Result<()> + Sync);

/// A search among all the rows of a table, with the data that it runs on.
pub struct Query<'a> {
    measure: &'static Description,
    values: &'a Archive<Values>,
    places: u32,
    /// For each value, the rows that have it among those that are ranked. Each row takes a place.
    frequencies: Vec<u32>,
    /// Whether the probes are themselves among those rows. A row does not compete for itself.
    excludes_self: bool,
}

impl<'a> Query<'a> {
    pub fn new(encoded: &'a Encoded, search: &BoundSearch) -> Self {
        let (measure, values) = search.measured.expect("`rank` has a measure");
        Self {
            measure: &MEASURES[measure],
            values: &encoded.values[values],
            places: search.places,
            frequencies: encoded.frequencies(search.candidates),
            excludes_self: search.probes.column == search.candidates.column,
        }
    }

    /// The estimated nanoseconds of one core for each probe, judging by a `sample` of them.
    pub fn cost(&self, method: Search, sample: &[ValueId]) -> f64 {
        match method {
            Search::InvertedLists => tallies::cost(self, sample),
            Search::CosineTiles => {
                let tiles = Method::new(self.values, self.measure.input, sample, None);
                let places = f64::from(self.places);
                let pairs = self.candidates().len() as f64 / if self.excludes_self { 2.0 } else { 1.0 };
                // A shortlist takes about `k ln(n / k)` entries while its floor rises. The bounds of rounded vectors are
                // wide, so theirs take more, and many need an exact score.
                let shortlist = match self.measure.input {
                    Input::Weighted => pairs.min(30.0 * places) * 25.0 + 4.0 * tiles.exact_cost,
                    _ => {
                        pairs.min(50.0 * places) * (40.0 + tiles.exact_cost / 2.0)
                            + 3.0 * places * tiles.exact_cost
                    }
                };
                tiles.row_cost + pairs * tiles.pair_cost + shortlist
            }
        }
    }

    /// Searches for each of `probes`, which ascend, on all threads.
    pub fn run(
        &self,
        method: Search,
        probes: &[ValueId],
        isa: Isa,
        offload: Option<&dyn Offload>,
        advance: Advance,
    ) -> Result<Vec<Nearest>> {
        let candidates = self.candidates();
        if probes.is_empty() || candidates.is_empty() || self.places == 0 {
            return Ok(probes.iter().map(|_| Podium::default().finish()).collect());
        }
        // If devices leave part of the search undone, the CPU starts it afresh.
        if let Some(offload) = offload
            && let Some(found) = shortlists::on_devices(self, probes, &candidates, (isa, offload), advance)?
        {
            return Ok(found);
        }
        if method == Search::CosineTiles || self.measure.input != Input::Weighted {
            return shortlists::search(self, probes, &candidates, isa, advance);
        }
        let index = Stretches::new(self.values, &candidates, &list_lengths(self.values, &self.frequencies));
        let chunks = parallel::try_map(probes.chunks(CHUNK), |some| {
            let found = isa.run(Tallies { query: self, index: &index, probes: some });
            advance(some.len() as f64 / probes.len() as f64).map(|()| found)
        });
        Ok(chunks?.into_iter().flatten().collect())
    }

    /// The values that are ranked.
    fn candidates(&self) -> Vec<ValueId> {
        self.values.ids().filter(|&id| self.frequencies[id] > 0 && self.values.length(id) > 0).collect()
    }

    /// The places that the value `other` takes for a probe.
    fn rows(&self, probe: ValueId, other: ValueId) -> u32 {
        self.frequencies[other] - u32::from(self.excludes_self && other == probe)
    }
}
