//! Kernels, one value against many: edit distance beside the `rapidfuzz` and `strsim` crates, and
//! the definition of every registered measure.

#![allow(missing_docs, reason = "criterion_group! makes a public function")]

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fastrand::Rng;
use hyperblocker::internal::{Isa, Myers, Text};
use hyperblocker_kernels::data::PADDING;
use hyperblocker_kernels::measure::{Input, Scale, Value};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;
use rapidfuzz::distance::levenshtein::{Args, BatchComparator};

const MANY: usize = 1024;

/// A probe, and texts of about its length, of which a quarter are within `limit` edits of it.
fn texts(length: usize, limit: usize) -> (String, Vec<String>) {
    let random = &mut Rng::with_seed(1);
    let fresh = |random: &mut Rng, length: usize| (0..length).map(|_| random.lowercase()).collect::<String>();
    let probe = fresh(random, length);
    let other = |_| {
        if random.usize(..4) > 0 {
            let length = length - 1 + random.usize(..3);
            return fresh(random, length);
        }
        let mut text = probe.clone();
        for _ in 0..random.usize(1..=limit.min(length / 4)) {
            let (at, typed) = (random.usize(..text.len()), random.usize(..2));
            text.replace_range(at..at + random.usize(..2), &fresh(random, typed));
        }
        text
    };
    let others = (0..MANY).map(other).collect();
    (probe, others)
}

fn edit_distance(criterion: &mut Criterion) {
    for (length, limit) in [(10, 2), (10, 10), (60, 12), (60, 60), (500, 50), (500, 500)] {
        let (probe, others) = texts(length, limit);
        let (mut bytes, mut spans) = (Vec::new(), Vec::new());
        for other in &others {
            spans.push(Text { start: bytes.len(), length: other.len() as u32, limit: limit as u32 });
            bytes.extend(other.bytes());
        }
        bytes.extend([0; PADDING]);
        let by_strsim = || others.iter().filter(|other| strsim::levenshtein(&probe, other) <= limit).count();
        let by_rapidfuzz = || {
            let (comparator, args) =
                (BatchComparator::new(probe.bytes()), Args::default().score_cutoff(limit));
            others
                .iter()
                .filter(|other| comparator.distance_with_args(other.bytes(), &args).is_some())
                .count()
        };
        let mut group =
            criterion.benchmark_group(format!("levenshtein/{length} characters, at most {limit}"));
        group.throughput(Throughput::Elements(MANY as u64));
        for isa in Isa::available() {
            let (mut myers, mut verdicts) = (Myers::default(), Vec::new());
            let mut ours = || {
                verdicts.clear();
                myers.within::<false>(isa, probe.as_bytes(), &bytes, &spans, &mut verdicts);
                verdicts.iter().filter(|&&within| within).count()
            };
            assert_eq!(ours(), by_rapidfuzz());
            group.bench_function(isa.to_string(), |bencher| bencher.iter(&mut ours));
        }
        group.bench_function("rapidfuzz", |bencher| bencher.iter(by_rapidfuzz));
        group.bench_function("strsim", |bencher| bencher.iter(by_strsim));
    }
}

fn definitions(criterion: &mut Criterion) {
    let (probe, others) = texts(20, 3);
    let mut group = criterion.benchmark_group("definition");
    group.throughput(Throughput::Elements(MANY as u64));
    for measure in MEASURES {
        let encoded = |text: &String| {
            let mut symbols: Vec<u32> = text.chars().map(u32::from).collect();
            if matches!(measure.input, Input::Vector | Input::Point) {
                symbols.resize(16, 0);
            } else if measure.input != Input::Text {
                symbols.sort_unstable();
                symbols.dedup();
            }
            let (size, squares) =
                (symbols.len() as u64, symbols.iter().map(|&x| u64::from(x * x)).sum::<u64>());
            let statistics = match measure.input {
                Input::Scalar => vec![size, 0, 1, 0],
                Input::Vector => [vec![squares], vec![squares.isqrt(); 5]].concat(),
                // With weights of 1, a total and a squared norm are both the size.
                _ => vec![size; 3],
            };
            (vec![1; symbols.len()], statistics, symbols)
        };
        let all: Vec<_> = [&probe].into_iter().chain(&others).map(encoded).collect();
        let values: Vec<_> =
            all.iter().map(|(weights, statistics, symbols)| Value { symbols, weights, statistics }).collect();
        let threshold = if measure.scale == Scale::Similarity {
            Threshold::new(8, 10, false)
        } else {
            Threshold::new(3, 1, false)
        };
        let threshold = (measure.prepared)(threshold);
        let mut scratch = vec![0; (measure.scratch)(32, Some(threshold))];
        let mut count = || {
            values[1..]
                .iter()
                .filter(|&&other| (measure.holds)(black_box(values[0]), other, threshold, &mut scratch))
                .count()
        };
        group.bench_function(format!("{} of {:?}", measure.name, measure.input), |bencher| {
            bencher.iter(&mut count)
        });
    }
}

fn brief() -> Criterion {
    let seconds = std::time::Duration::from_secs_f64;
    Criterion::default().sample_size(10).warm_up_time(seconds(0.2)).measurement_time(seconds(0.6))
}

criterion_group! { name = benches; config = brief(); targets = edit_distance, definitions }
criterion_main!(benches);
