//! Samples a job, for the planner, for `explain` and for the warnings before a long run. Every sample is seeded, and decides
//! only time or advice, never a pair.
//!
//! A [`Sample`] has some rows. A [`DryRun`] of an index on those draws candidate pairs, on which [`estimate`] tries a
//! predicate. Pairs that stand for a whole job are [`WeightedPairs`], whether a dry run draws them or a real run does.

mod dry_run;
mod estimate;
mod weighted;

pub use dry_run::{DryRun, JoinRun};
pub use estimate::{MEASURE_TRIES, estimate, indexed_share};
pub use weighted::PairSample;

use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair, Side};
use crate::base::random::sample_rows;
use crate::encode::Encoded;
use crate::index::{ByRole, Index, Role};

/// Pairs, each with the number of the job's pairs that it stands for.
pub type WeightedPairs = Vec<(RowPair, f64)>;

/// Some rows for each role of an index.
pub struct Sample {
    pub rows: ByRole<Vec<RowId>>,
    /// The table's rows for each row of the sample.
    pub scales: ByRole<f64>,
}

impl Sample {
    /// It takes `4 √n` of `n` rows, among which a key that gives every row one partner shows about
    /// eight pairs.
    pub fn new(table_rows: [std::ops::Range<usize>; 2], index: &Index) -> Self {
        let all = ByRole::from_fn(|role| table_rows[index.side(role)].len());
        let rows = ByRole::<Vec<RowId>>::from_fn(|role| {
            let seed = u64::from(role == Role::Probe && index.is_two_sided());
            sample_rows(all[role], (4 * all[role].isqrt()).max(256), seed)
                .into_iter()
                .map(|row| RowId::new(table_rows[index.side(role)].start as u32 + row))
                .collect()
        });
        Self { scales: ByRole::from_fn(|role| all[role] as f64 / rows[role].len().max(1) as f64), rows }
    }

    /// The table's pairs for each pair of the sample.
    pub fn pair_scale(&self) -> f64 {
        self.scales.candidate * self.scales.probe
    }
}

/// Pairs of any two rows.
pub fn random_pairs(encoded: &Encoded, count: usize) -> Vec<RowPair> {
    let (mut random, [left, right]) = (fastrand::Rng::with_seed(0), encoded.rows.map(|rows| rows as u32));
    let pairs = (0..if left == 0 || right == 0 { 0 } else { count })
        .map(|_| RowPair { left: RowId::new(random.u32(..left)), right: RowId::new(random.u32(..right)) });
    pairs.filter(|pair| !encoded.one_table || pair.left != pair.right).collect()
}

/// Some candidate pairs of an index. The tables' own rows are sampled, so a large group of duplicates has its true weight.
pub fn candidate_pairs(encoded: &Encoded, index: &Index) -> Result<WeightedPairs> {
    let rows = Side::BOTH.map(|side| *side.of(&encoded.table_rows));
    let mut sample = Sample::new([0..rows[0], encoded.first_new_row.unwrap_or(0)..rows[1]], index);
    for role in [Role::Candidate, Role::Probe] {
        sample.rows[role].iter_mut().for_each(|row| *row = encoded.encoded_row(index.side(role), row.get()));
    }
    // Signatures would give a pair once for each that it shares.
    let mut index = index.clone();
    index.access.iter_mut().for_each(|access| access.sign_above = f64::INFINITY);
    let run = DryRun::new(encoded, &index, &sample, 64, 400)?;
    let weight = run.candidate_pairs * sample.pair_scale() / run.drawn.len().max(1) as f64;
    let admitted =
        run.drawn.iter().filter(|&&rows| index.filters.iter().all(|filter| filter.admits(encoded, rows)));
    let as_pair = |&rows: &ByRole<RowId>| match rows.probe == rows.candidate {
        true => Some(RowPair { left: rows.probe, right: rows.probe }),
        false => index.pair(rows),
    };
    Ok(admitted.filter_map(as_pair).map(|pair| (pair, weight)).collect())
}
