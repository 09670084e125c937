//! Dry runs of an index on a sample of rows.

use std::sync::{Mutex, PoisonError};

use super::Sample;
use crate::base::error::Result;
use crate::base::ids::RowId;
use crate::base::simd::Isa;
use crate::encode::Encoded;
use crate::index::join::JoinInput;
use crate::index::{ByRole, Index, JoinPath, NeighbourUse, Partition};

/// What an index gives on a sample.
pub struct DryRun {
    /// Some of the candidate pairs.
    pub drawn: Vec<ByRole<RowId>>,
    /// The candidate pairs in the sample, with repeats.
    pub candidate_pairs: f64,
    /// The signatures of each row.
    pub signatures: ByRole<f64>,
}

impl DryRun {
    /// Runs about `probes` of the sample's probes, with no filters, and draws up to `draws` pairs.
    pub fn new(
        encoded: &Encoded,
        index: &Index,
        sample: &Sample,
        probes: usize,
        draws: usize,
    ) -> Result<Self> {
        let index = Index { filters: Vec::new(), ..index.clone() };
        let blocks = index.blocks(encoded, &sample.rows);
        let partition = Partition::of_sample(&index, encoded, blocks, sample.scales.candidate)?;
        let step = (partition.probes() / probes).max(1) | 1;
        let (batch, lookups) = partition.batch((step / 2..partition.probes()).step_by(step));
        let pairs: usize = batch.units.iter().map(|unit| unit.range().len()).sum();
        let candidates = &partition.candidates;
        let mut drawn = Vec::new();
        let mut random = fastrand::Rng::with_seed(0);
        let gap = pairs.div_ceil(draws).max(1);
        let mut skip = 0;
        for unit in batch.units.iter() {
            let range = unit.range();
            while skip < range.len() {
                let member = candidates.entries[range.start + skip].to_native() as usize;
                drawn.push(ByRole {
                    probe: batch.rows[unit.probe.to_native() as usize],
                    candidate: candidates.rows[member],
                });
                skip += random.usize(1..2 * gap);
            }
            skip -= range.len();
        }
        random.shuffle(&mut drawn);
        let signatures = ByRole {
            candidate: candidates.entries.len() as f64 / candidates.rows.len().max(1) as f64,
            probe: (lookups * step) as f64 / partition.probes().max(1) as f64,
        };
        Ok(Self { drawn, candidate_pairs: (pairs * step) as f64, signatures })
    }

    /// What an index on a search's neighbours is expected to give. The search has not run, so this draws
    /// no pairs, and takes each row to have as many neighbours as there are places.
    pub fn of_neighbours(encoded: &Encoded, index: &Index, sample: &Sample, used: NeighbourUse) -> Self {
        let places = f64::from(encoded.bound.searches[used.search].places);
        Self {
            drawn: Vec::new(),
            candidate_pairs: places * index.rows(encoded, used.searched).len() as f64
                / sample.pair_scale().max(1.0),
            signatures: ByRole::from_fn(|role| if role == used.searched { places } else { 1.0 }),
        }
    }
}

/// What a join does on a sample.
pub struct JoinRun {
    /// Some of the pairs that pass.
    pub drawn: Vec<ByRole<RowId>>,
    /// The shares of the blocks' pairs that it looks at one by one, and that pass.
    pub compared: f64,
    pub passed: f64,
}

impl JoinRun {
    /// The least and the most estimated nanoseconds that a dry run may take, and between those its share of what is at stake.
    const BUDGET: [f64; 2] = [1e6, 5e7];
    const SHARE: f64 = 0.001;
    /// It first takes up to this many rows of a block, and four times as many while too few pairs pass.
    const FIRST_ROWS: usize = 64;
    const ENOUGH: usize = 500;

    /// Whether a dry run would take more rows with so much at stake.
    pub fn is_longer_for(stake: f64) -> bool {
        Self::SHARE * stake > 4.0 * Self::BUDGET[0]
    }

    /// `stake` is the cost of the branch without this join.
    pub fn new(
        encoded: &Encoded,
        keyed: &Index,
        path: &JoinPath,
        sample: &Sample,
        stake: f64,
    ) -> Result<Self> {
        let budget = (Self::SHARE * stake).clamp(Self::BUDGET[0], Self::BUDGET[1]);
        let path = &JoinPath { whole_above: 0.0, ..path.clone() };
        let blocks = keyed.blocks(encoded, &sample.rows);
        let prices = path.join.prices();
        let mut spans: Vec<_> = blocks.spans.iter().collect();
        spans.sort_by_key(|spans| std::cmp::Reverse(blocks.pairs(spans)));
        let largest = spans.first().map_or(0, |spans| spans.candidate.len().max(spans.probe.len()));
        let mut most = ((budget / path.pair_cost()).sqrt() as usize).clamp(2, Self::FIRST_ROWS);
        loop {
            let drawn = Mutex::new(Vec::new());
            let mut pairs = 0.0;
            let mut compared = 0;
            let mut spent = 0.0;
            for spans in spans.iter().take(8) {
                let members = ByRole::from_fn(|role| {
                    let rows = blocks.rows(spans, role);
                    path.members(
                        encoded,
                        role,
                        rows.iter().copied().step_by(rows.len().div_ceil(most).max(1)),
                    )
                });
                let probes = keyed.is_two_sided().then_some(&members.probe.1[..]);
                let input =
                    JoinInput { candidates: &members.candidate.1, probes, isa: Isa::best(), offload: None };
                compared += path.run(input, &|found, _| {
                    let rows =
                        found.iter().map(|pair| ByRole::from_fn(|role| members[role].0[pair[role] as usize]));
                    drawn.lock().unwrap_or_else(PoisonError::into_inner).extend(rows);
                    Ok(())
                })?;
                pairs += input.pairs();
                spent += input.pairs() * prices.pair + input.candidates.len() as f64 * prices.row / 4.0;
            }
            let mut drawn = drawn.into_inner().unwrap_or_else(PoisonError::into_inner);
            if most >= largest
                || drawn.len() >= Self::ENOUGH
                || 4.0 * (spent + compared as f64 * prices.comparison) > budget
            {
                // Threads find pairs in any order.
                drawn.sort_unstable_by_key(|rows| (rows.probe, rows.candidate));
                fastrand::Rng::with_seed(0).shuffle(&mut drawn);
                let pairs = f64::max(pairs, 1.0);
                return Ok(Self {
                    compared: compared as f64 / pairs,
                    passed: drawn.len() as f64 / pairs,
                    drawn,
                });
            }
            most *= 4;
        }
    }
}
