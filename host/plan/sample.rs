//! Dry runs of an index on a sample of rows, and estimates of predicates on the pairs that they offer.

use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Pairing, Test};

use super::catalog::Catalog;
use super::tree::Estimate;
use crate::encode::{Encoded, sample_rows};
use crate::index::{Index, Partition};

/// The nanoseconds to fetch and compare two value ids.
pub const COMPARE_IDS: f64 = 4.0;

/// The pairs on which a predicate is tried, and the nanoseconds that it may take.
pub const TRIES: (usize, f64) = (96, 40_000.0);

/// Some rows of each side of an index.
pub struct Sample {
    pub candidates: Vec<u32>,
    pub probes: Vec<u32>,
    /// The table's rows for each row of the sample: for candidates, and for probes.
    pub scales: [f64; 2],
}

impl Sample {
    /// With `4 √n` rows, a key that gives every row one partner shows about eight pairs.
    pub fn new(rows: [usize; 2], index: &Index) -> Self {
        let draw = |probe: bool| {
            let rows = rows[usize::from(probe == index.probes_right)];
            let sample =
                sample_rows(rows, (4 * rows.isqrt()).max(256), u64::from(probe && index.is_two_sided()));
            (rows as f64 / sample.len().max(1) as f64, sample)
        };
        let (candidates, probes) = (draw(false), draw(true));
        Self { scales: [candidates.0, probes.0], candidates: candidates.1, probes: probes.1 }
    }

    /// The table's pairs for each pair of the sample.
    pub fn pair_scale(&self) -> f64 {
        self.scales[0] * self.scales[1]
    }
}

/// What an index offers on a sample.
pub struct DryRun {
    /// Some of the offered pairs, as probe and candidate.
    pub drawn: Vec<(u32, u32)>,
    /// The sample's pairs that are offered, with repeats.
    pub offered: f64,
    pub entries_per_candidate: f64,
    pub lookups_per_probe: f64,
}

impl DryRun {
    /// Runs about `probes` of the sample's probes, and draws up to `draws` pairs.
    pub fn new(encoded: &Encoded, index: &Index, sample: &Sample, probes: usize, draws: usize) -> Self {
        let index = Index { sieves: Vec::new(), ..index.clone() };
        let partition =
            Partition::new(&index, encoded, index.group(encoded, &sample.candidates, &sample.probes));
        let step = (partition.probes() / probes).max(1) | 1;
        let (batch, lookups) = partition.batch((step / 2..partition.probes()).step_by(step));
        let offered: usize = batch.units.iter().map(|unit| unit.range().len()).sum();
        let (candidates, mut drawn) = (&partition.candidates, Vec::new());
        let (mut random, gap, mut skip) = (fastrand::Rng::with_seed(0), offered.div_ceil(draws).max(1), 0);
        for unit in batch.units.iter() {
            let range = unit.range();
            while skip < range.len() {
                let member = candidates.entries[range.start + skip].to_native() as usize;
                drawn.push((
                    batch.rows[unit.probe.to_native() as usize].into(),
                    candidates.rows[member].into(),
                ));
                skip += random.usize(1..2 * gap);
            }
            skip -= range.len();
        }
        random.shuffle(&mut drawn);
        Self {
            drawn,
            offered: (offered * step) as f64,
            entries_per_candidate: candidates.entries.len() as f64 / candidates.rows.len().max(1) as f64,
            lookups_per_probe: (lookups * step) as f64 / partition.probes().max(1) as f64,
        }
    }
}

/// The pair `(t, s)` of a probe and a candidate, if it counts.
pub fn oriented(index: &Index, (probe, candidate): (u32, u32)) -> Option<(u32, u32)> {
    let (t, s) = if index.probes_right { (candidate, probe) } else { (probe, candidate) };
    (index.pairing != Pairing::Twice || t < s).then_some((t, s))
}

/// Pairs of any two rows.
pub fn random_pairs(encoded: &Encoded, count: usize) -> Vec<(u32, u32)> {
    let (mut random, [left, right]) = (fastrand::Rng::with_seed(0), encoded.rows.map(|rows| rows as u32));
    let pairs = (0..if left == 0 || right == 0 { 0 } else { count })
        .map(|_| (random.u32(..left), random.u32(..right)));
    pairs.filter(|(t, s)| !encoded.one_table || t != s).collect()
}

/// A predicate's selectivity and cost on pairs like these.
pub fn estimate(catalog: &Catalog, predicate: u32, pairs: &[(u32, u32)]) -> Estimate {
    let (mut tried, mut held, mut spent, mut scratch) = (0.0, 0.0, 0.0, catalog.scratch());
    let definition = catalog.predicate(predicate);
    let is_measure = matches!(definition.test, Test::Measure(_));
    for &pair in pairs.iter().take(if is_measure { TRIES.0 } else { usize::MAX }) {
        let (x, y) = catalog.sizes(predicate, pair);
        spent += COMPARE_IDS;
        if let Test::Measure(measure) = definition.test {
            spent += (MEASURES[measure as usize].cost)(x, y, definition.threshold);
        }
        tried += 1.0;
        held += f64::from(catalog.holds(predicate, pair, &mut scratch));
        if spent > TRIES.1 {
            break;
        }
    }
    // Never 0 or 1, which a sample cannot show.
    Estimate {
        selectivity: (held + 0.5) / (tried + 1.0),
        cost: (spent / f64::max(tried, 1.0)).max(COMPARE_IDS),
    }
}
