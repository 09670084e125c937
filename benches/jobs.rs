//! Whole jobs on generated tables, from CSV in memory to CSV thrown away.

#![allow(missing_docs, reason = "criterion_group! makes a public function")]

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use hyperblocker::internal::{Generator, Shape};
use hyperblocker::{Blocker, Options, Output, ReadOptions, Rules, Table};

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
        let job = || {
            let table = Table::from_bytes(name, csv.clone(), &ReadOptions::default())?;
            Blocker::new(&Rules::parse(rules)?, table, None, &Options::default())?.write(
                &Output::default(),
                name,
                std::io::sink(),
            )
        };
        group
            .throughput(Throughput::Elements(rows as u64))
            .bench_function(name, |bencher| bencher.iter(|| job().unwrap()));
    }
}

criterion_group!(benches, jobs);
criterion_main!(benches);
