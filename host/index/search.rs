//! The nearest-row search operator: for each probe value, the value in its last place, and its neighbours.
//! `plan` asks what a search will cost, and `exec` runs it. A measure declares which method suits it.

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::Search;
use hyperblocker_kernels::measures::MEASURES;

use super::inverted::{self, InvertedLists};
use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::encode::{BoundSearch, Encoded};

/// The probes between two reports of progress.
const CHUNK: usize = 32;

/// A search, with the data that it runs on.
pub struct Query<'a> {
    method: Option<Search>,
    values: &'a Archive<Values>,
    places: u32,
    /// For each value, the rows that have it among those that are ranked. Each row takes a place.
    frequencies: Vec<u32>,
    /// Whether the probes are themselves among those rows. A row does not compete for itself.
    excludes_self: bool,
}

/// What a search finds for one probe.
pub struct Nearest {
    /// The value in the last place; missing if there are too few rows to fill the places.
    pub cutoff: ValueId,
    /// The values that are at least as close; `None` where ties make them too many to list.
    pub neighbours: Option<Box<[ValueId]>>,
}

impl<'a> Query<'a> {
    pub fn new(encoded: &'a Encoded, search: &BoundSearch) -> Self {
        Self {
            method: MEASURES[search.measure].search,
            values: &encoded.values[search.values],
            places: search.places,
            frequencies: encoded.frequencies(search.candidates),
            excludes_self: search.probes.column == search.candidates.column,
        }
    }

    /// The method's name, for `explain`.
    pub fn method(&self) -> &'static str {
        match self.method {
            Some(Search::InvertedLists) | None => "inverted lists",
        }
    }

    /// The estimated nanoseconds of one core for each probe, judging by a `sample` of them.
    pub fn cost(&self, sample: &[ValueId]) -> f64 {
        match self.method {
            Some(Search::InvertedLists) | None => {
                inverted::cost_of_nearest(self.values, &self.frequencies, sample)
            }
        }
    }

    /// Searches for each of `probes`, on all threads. `advance` is told how many more are done, and its
    /// error ends the search.
    pub fn run(
        &self,
        probes: &[ValueId],
        advance: &(dyn Fn(usize) -> Result<()> + Sync),
    ) -> Result<Vec<Nearest>> {
        if probes.is_empty() || self.places == 0 {
            return Ok(probes.iter().map(|_| self.listed(ValueId::MISSING, [].into_iter())).collect());
        }
        let lists = InvertedLists::new(self.values.clone(), &self.frequencies);
        let nearest = |&probe: &ValueId| {
            let best = lists.best(probe, self.places, |other| self.rows(probe, other));
            self.listed(best.cutoff, best.hits.iter().map(|hit| hit.id))
        };
        let chunks = parallel::try_map(probes.chunks(CHUNK), |probes| {
            let found: Vec<Nearest> = probes.iter().map(nearest).collect();
            advance(probes.len()).map(|()| found)
        });
        Ok(chunks?.into_iter().flatten().collect())
    }

    /// The places that the value `other` takes for a probe.
    fn rows(&self, probe: ValueId, other: ValueId) -> u32 {
        self.frequencies[other] - u32::from(self.excludes_self && other == probe)
    }

    /// Long lists are dropped, so that memory follows the input however many values tie.
    fn listed(&self, cutoff: ValueId, neighbours: impl ExactSizeIterator<Item = ValueId>) -> Nearest {
        let is_short = neighbours.len() <= 2 * self.places as usize + 256;
        Nearest { cutoff, neighbours: is_short.then(|| neighbours.collect()) }
    }
}
