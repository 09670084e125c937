//! Seeded samples.

/// A uniform sample of about `count` of the indexes `0..rows`, ascending. It is the same for the same
/// arguments, and it is every index if `count` is over half of them.
pub fn sample_rows(rows: usize, count: usize, seed: u64) -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(seed);
    let count = count.min(rows);
    if count * 2 > rows {
        return (0..rows as u32).collect();
    }
    let mut sample: Vec<u32> = (0..count).map(|_| random.u32(..rows as u32)).collect();
    sample.sort_unstable();
    sample.dedup();
    sample
}
