//! Times generated jobs on the CPU and on the devices, and compares their pairs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::Timing;
use crate::base::error::{Error, Result};
use crate::base::hash::mix;
use crate::base::ids::Pair;
use crate::blocker::Blocker;
use crate::engine::Options;
use crate::exec::Backend;
use crate::generate::{Generator, Shape};
use crate::rules::Rules;
use crate::table::{ReadOptions, Table};

const DIMENSIONS: usize = 128;
/// Each job's name, its table, which is of vectors where it has no shape, what the rows are divided by, and its rule.
const JOBS: [(&str, Option<Shape>, usize, &str); 7] = [
    (
        "edits",
        Some(Shape::Voters),
        1,
        "t.town = s.town and levenshtein(t.street, s.street) <= 3 and t.surname = s.surname",
    ),
    (
        "jaccard",
        Some(Shape::Songs),
        2,
        "jaccard(qgrams(t.title, 3), qgrams(s.title, 3)) >= 0.7 and t.artist = s.artist",
    ),
    ("jaro_winkler", Some(Shape::Songs), 20, "jaro_winkler(t.title, s.title) >= 0.9"),
    ("text rank", Some(Shape::Songs), 5, "rank(qgrams(t.title, 3), qgrams(s.title, 3)) <= 5"),
    ("best", Some(Shape::Songs), 20, "best(levenshtein(t.title, s.title)) <= 1"),
    ("vector cosine", None, 10, "cosine(vector(t.v), vector(s.v)) >= 0.8"),
    ("vector rank", None, 10, "rank(vector(t.v), vector(s.v)) <= 5"),
];

pub fn all(rows: usize, options: &Options) -> Result<Vec<Timing>> {
    let time = |(name, shape, divisor, rule): (&'static str, Option<Shape>, usize, &str)| {
        let (rows, rules) = ((rows / divisor).max(2), Rules::parse(&format!("r: {rule}"))?);
        let table = table(shape, rows)?;
        // A sum of hashes stands for the pairs, in any order.
        let run = |backend: Backend| {
            let (start, digest) = (Instant::now(), AtomicU64::new(0));
            let blocker = Blocker::new(
                &rules,
                table.clone(),
                None,
                &Options { backend, threads: None, ..options.clone() },
            )?;
            let stats = blocker.run(&|pairs: &[Pair]| {
                let hashes = pairs.iter().map(|pair| mix(mix(0, pair.left.into()), pair.right.into()));
                digest.fetch_add(hashes.fold(0, u64::wrapping_add), Relaxed);
                Ok(())
            })?;
            Ok::<_, Error>((stats, digest.into_inner(), start.elapsed().as_secs_f64()))
        };
        let (expected, digest, cpu_seconds) = run(Backend::Cpu)?;
        let mut timing = Timing { name, rows, pairs: expected.pairs, cpu_seconds, ..Timing::default() };
        match run(Backend::Cuda) {
            Ok((stats, theirs, seconds)) => {
                timing.failure = (theirs != digest)
                    .then(|| format!("the devices gave {} pairs, which differ from the CPU's", stats.pairs));
                (timing.gpu_seconds, timing.warnings) = (seconds, stats.notes);
            }
            Err(error) => timing.failure = Some(error.to_string()),
        }
        options.progress.check().map(|()| timing)
    };
    JOBS.into_iter().map(time).collect()
}

fn table(shape: Option<Shape>, rows: usize) -> Result<Table> {
    let Some(shape) = shape else {
        // Each two neighbouring rows lie near one direction.
        let vector = |row: usize| {
            let [mut direction, mut noise] =
                [row / 2, rows + row].map(|seed| fastrand::Rng::with_seed(mix(1, seed as u64)));
            [format!(
                "{:?}",
                Vec::from_iter((0..DIMENSIONS).map(|_| direction.i32(-99..100) + noise.i32(-40..41)))
            )]
        };
        return Table::from_rows("generated", ["v"], (0..rows).map(vector));
    };
    let mut csv = Vec::new();
    Generator { shape, rows, seed: 1 }.write(&mut csv).map_err(|error| Error::writing("memory", error))?;
    Table::from_bytes("generated", csv, &ReadOptions::default())
}
