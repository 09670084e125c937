//! Dry runs of an index on a sample of rows.

use crate::base::error::Result;
use crate::base::ids::RowId;
use crate::base::random::sample_rows;
use crate::encode::Encoded;
use crate::index::{ByRole, Index, NeighbourUse, Partition, Role};

/// Some rows for each role of an index.
pub struct Sample {
    pub rows: ByRole<Vec<RowId>>,
    /// The table's rows for each row of the sample.
    pub scales: ByRole<f64>,
}

impl Sample {
    /// It takes `4 √n` of `n` rows, among which a key that gives every row one partner shows about
    /// eight pairs.
    pub fn new(table_rows: [usize; 2], index: &Index) -> Self {
        let all = ByRole::from_fn(|role| table_rows[index.side(role)]);
        let rows = ByRole::<Vec<RowId>>::from_fn(|role| {
            let seed = u64::from(role == Role::Probe && index.is_two_sided());
            sample_rows(all[role], (4 * all[role].isqrt()).max(256), seed)
                .into_iter()
                .map(RowId::new)
                .collect()
        });
        Self { scales: ByRole::from_fn(|role| all[role] as f64 / rows[role].len().max(1) as f64), rows }
    }

    /// The table's pairs for each pair of the sample.
    pub fn pair_scale(&self) -> f64 {
        self.scales.candidate * self.scales.probe
    }
}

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
        let partition = Partition::new(&index, encoded, index.blocks(encoded, &sample.rows))?;
        let step = (partition.probes() / probes).max(1) | 1;
        let (batch, lookups) = partition.batch((step / 2..partition.probes()).step_by(step));
        let pairs: usize = batch.units.iter().map(|unit| unit.range().len()).sum();
        let (candidates, mut drawn) = (&partition.candidates, Vec::new());
        let (mut random, gap, mut skip) = (fastrand::Rng::with_seed(0), pairs.div_ceil(draws).max(1), 0);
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
            candidate_pairs: places * index.rows(encoded, used.searched) as f64
                / sample.pair_scale().max(1.0),
            signatures: ByRole::from_fn(|role| if role == used.searched { places } else { 1.0 }),
        }
    }
}
