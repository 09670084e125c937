//! Whole jobs on generated tables, from CSV in memory to CSV thrown away.

#![allow(missing_docs, reason = "criterion_group! makes a public function")]

use std::io::Write;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use hyperblocker::internal::{Generator, Shape};
use hyperblocker::{Blocker, Options, Output, ReadOptions, Rules, Stats, Table};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn jobs(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("job");
    group.sample_size(10);
    for (name, rules, shape, rows) in [
        ("voters", include_str!("../rules/voters.rules"), Shape::Voters, 200_000),
        ("voters-equal", include_str!("../rules/voters-equal.rules"), Shape::Voters, 200_000),
        ("voters-typos", include_str!("../rules/voters-typos.rules"), Shape::Voters, 50_000),
        ("songs", include_str!("../rules/songs.rules"), Shape::Songs, 50_000),
        ("vehicles", include_str!("../rules/vehicles.rules"), Shape::Vehicles, 100_000),
    ] {
        let mut csv = Vec::new();
        Generator { shape, rows, seed: 1 }.write(&mut csv).unwrap();
        group.throughput(Throughput::Elements(rows as u64));
        group.bench_function(name, |bencher| bencher.iter(|| block(&csv, rules).unwrap()));
    }
}

/// One predicate with no equality beside it, so that its own index does all the work.
fn a_million_rows(criterion: &mut Criterion) {
    const ROWS: u64 = 1_000_000;
    let (mut csv, mut random) = (b"id,emails,amount,lat,lon\n".to_vec(), fastrand::Rng::with_seed(1));
    for id in 0..ROWS {
        let emails = (0..random.usize(1..4)).map(|_| format!("u{}@example.com", random.u64(..2 * ROWS)));
        let emails = Vec::from_iter(emails).join(";");
        let (amount, lat, lon) = (1e9_f64.powf(random.f64()), 47.0 + 8.0 * random.f64(), 7.0 * random.f64());
        writeln!(csv, "{id},{emails},{amount:.4},{lat:.6},{lon:.6}").unwrap();
    }
    let mut group = criterion.benchmark_group("million");
    group.sample_size(10).throughput(Throughput::Elements(ROWS));
    for (name, rule) in [
        ("items", "r: overlap(items(t.emails, ';'), items(s.emails, ';')) >= 1"),
        ("relative_difference", "r: relative_difference(number(t.amount), number(s.amount)) <= 0.0001"),
        ("distance_km", "r: distance_km(point(t.lat, t.lon), point(s.lat, s.lon)) <= 1"),
    ] {
        group.bench_function(name, |bencher| bencher.iter(|| block(&csv, rule).unwrap()));
    }
}

fn block(csv: &[u8], rules: &str) -> hyperblocker::Result<Stats> {
    let table = Table::from_bytes("generated", csv.to_vec(), &ReadOptions::default())?;
    let blocker = Blocker::new(&Rules::parse(rules)?, table, None, &Options::default())?;
    blocker.write(&Output::default(), "nowhere", std::io::sink())
}

criterion_group!(benches, jobs, a_million_rows);
criterion_main!(benches);
