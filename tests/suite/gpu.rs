//! The GPU back end against the oracle and the CPU, through `cust` and the PTX. These tests run
//! unchanged on real devices.

use hyperblocker::internal::{Shape, Variant};
use hyperblocker::{Backend, Options, Table};
use hyperblocker_kernels::measures::MEASURES;
use serde_json::Value;

use crate::properties::{check_all, seeds};
use crate::support::forced::Forced;
use crate::support::random::Job;
use crate::support::{blocker, column, pairs, table};

/// 1, 2 and 4 devices, as far as there are so many; each roomy, with tiny result buffers, and with little memory.
pub fn configurations() -> Vec<Options> {
    let configure = |index: usize| {
        let mut options = on_gpu();
        let (devices, strain) = ([1, 2, 4][index % 3], index / 3);
        options.gpu.devices = Some(devices);
        [Variant::Chbl, Variant::RoundRobin, Variant::EvenSplit][(index + strain) % 3].apply(&mut options);
        (options.gpu.interval, options.gpu.window, options.gpu.streams) =
            [(256, 1024, 3), (32, 3, 2), (64, 2, 1)][strain];
        options.gpu.result_pairs = [1 << 16, 40, 100][strain];
        options.gpu.memory = (strain == 2).then_some(400_000);
        if !index.is_multiple_of(4) {
            Forced { turn: index, signs: true, joins: index % 2 == 1 }.apply(&mut options);
        }
        options.tuning.exec.start_up_factor = 0.0;
        options.tuning.group_duplicates = Some(index.is_multiple_of(2));
        options
    };
    (0..9).map(configure).collect()
}

fn on_gpu() -> Options {
    let mut options = Options::default();
    options.backend = Backend::Cuda;
    options
}

fn stats(rules: &str, tables: &[Table], options: &Options) -> Value {
    serde_json::from_str(&blocker(rules, tables, options).unwrap().count().unwrap().to_json()).unwrap()
}

pub fn total(report: &Value, count: &str) -> u64 {
    report["devices"].as_array().unwrap().iter().map(|device| device[count].as_u64().unwrap()).sum()
}

#[test]
fn the_edge_table_holds() {
    for mut options in configurations() {
        // One case has 422,740 pairs, which forty at a time would take very long over.
        options.gpu.result_pairs = options.gpu.result_pairs.max(2000);
        crate::edges::check(&options);
    }
}

#[test]
fn random_rules_give_the_oracles_pairs() {
    let configurations = configurations();
    let three =
        |seed: u64| [0, 4, 8].map(|offset| configurations[(seed as usize + offset) % 9].clone()).to_vec();
    check_all(seeds(90), |seed| Job::new(seed, 30, 4), three);
    for (offset, measure) in (0..).step_by(1 << 20).zip(MEASURES) {
        check_all(seeds(12), |seed| Job::of_measure(offset + seed, 30, measure), three);
        check_all(
            seeds(6),
            |seed| Job::of_best(offset + seed, 20, measure),
            |seed| three(seed)[2..].to_vec(),
        );
    }
    check_all(
        seeds(3),
        |seed| Job::with_many_predicates(seed, 20),
        |seed| vec![configurations[seed as usize % 6].clone()],
    );
}

#[test]
fn long_values_give_the_oracles_pairs() {
    let configurations = configurations();
    check_all(seeds(12), crate::joins::of_long_values, |seed| {
        vec![configurations[seed as usize % 5].clone()]
    });
}

#[test]
fn random_formulas_give_the_oracles_pairs() {
    let configurations = configurations();
    check_all(
        seeds(72),
        |seed| Job::of_formulas(seed, 20),
        |seed| vec![configurations[seed as usize % 9].clone()],
    );
}

#[test]
fn new_rows_give_the_whole_jobs_pairs_that_hold_one() {
    for (seed, options) in seeds(27).zip(configurations().iter().cycle()) {
        let mut job = if seed % 4 == 0 { Job::of_scan(seed, 30) } else { Job::new(seed, 30, 4) };
        let (table, _, expected) = crate::results::with_new_rows(&mut job, seed);
        assert_eq!(crate::support::pairs(&job.text(), &[table], options), expected, "seed {seed}");
    }
}

#[test]
fn weighted_and_vector_measures_give_the_oracles_pairs() {
    let configurations = configurations();
    crate::weighted::check_weighted(seeds(27), |seed| vec![configurations[seed as usize % 9].clone()]);
    crate::weighted::check_vectors(seeds(9), |seed| vec![configurations[seed as usize % 9].clone()]);
}

#[test]
fn every_exact_variant_gives_the_oracles_pairs() {
    let variants = crate::experiments::exact_variants(&configurations()[4]);
    check_all(seeds(5), |seed| Job::new(seed, 30, 6), |_| variants.clone());
}

#[test]
fn tables_larger_than_device_memory_go_through_in_tasks() {
    let rules = "typo: levenshtein(t.title, s.title) <= 1\nalbum: t.artist = s.artist and containment(t.title, s.title) >= 0.7";
    let (left, right) = (table(Shape::Songs, 1500), table(Shape::Songs, 900));
    for (tables, devices) in
        [(vec![left.clone()], 4), (vec![left.clone(), right.clone()], 2), (vec![right, left], 1)]
    {
        let mut options = on_gpu();
        (options.gpu.devices, options.gpu.streams, options.gpu.memory, options.gpu.result_pairs) =
            (Some(devices), 1, Some(60_000), 5);
        let expected = pairs(rules, &tables, &Options::default());
        assert!(expected.len() > 200 && pairs(rules, &tables, &options) == expected);
    }
}

#[test]
fn a_very_long_value_is_compared_whole() {
    let long = "abc".repeat(7000);
    let tables = [column(&[format!("x{long}"), format!("{long}y"), format!("{long}zzzz")])];
    assert_eq!(pairs("r: levenshtein(t.a, s.a) <= 2", &tables, &on_gpu()), [(0, 1)]);
}

#[test]
fn a_skewed_input_is_balanced_by_both_kinds_of_steal() {
    // The first interval meets one large block, and the rest meet a row each.
    let left: Vec<String> =
        (0..3000).map(|row| if row < 32 { "hot".to_owned() } else { row.to_string() }).collect();
    let right: Vec<String> =
        (0..9000).map(|row| if row < 6000 { "hot".to_owned() } else { (row - 6000).to_string() }).collect();
    let mut options = on_gpu();
    (options.gpu.devices, options.gpu.interval, options.gpu.window) = (Some(1), 32, 8);
    options.tuning.group_duplicates = Some(false);
    let stats = stats("r: t.a = s.a", &[column(&left), column(&right)], &options);
    assert_eq!(stats["pairs"], 32 * 6000 + 2968);
    assert!(total(&stats, "interval_steals") > 0 && total(&stats, "range_steals") > 0, "{stats}");
}

#[test]
fn auto_takes_the_gpu_for_a_large_job_only() {
    let (rules, tables, mut options) = (
        "r: damerau_levenshtein(t.surname, s.surname) <= 1",
        [table(Shape::Voters, 200)],
        Options::default(),
    );
    assert!(stats(rules, &tables, &options)["backend"].as_str().unwrap().starts_with("cpu"));
    options.tuning.exec.start_up_factor = 0.0;
    assert_eq!(stats(rules, &tables, &options)["backend"], "cuda");
}

#[test]
fn under_auto_a_branch_with_a_join_is_planned_again_for_devices() {
    let rules = "a: levenshtein(t.street, s.street) <= 1\nb: t.town = s.town and t.born = s.born";
    let (tables, mut options) = ([table(Shape::Voters, 3000)], Options::default());
    Forced { turn: 0, signs: false, joins: true }.apply(&mut options);
    options.tuning.exec.start_up_factor = 0.0;
    assert_eq!(stats(rules, &tables, &options)["backend"], "cuda");
    assert_eq!(pairs(rules, &tables, &options), pairs(rules, &tables, &Options::default()));
}

#[test]
fn scans_of_several_panels_give_the_oracles_pairs() {
    let configurations = configurations();
    check_all(
        seeds(36),
        |seed| Job::of_scan(seed, 150),
        |seed| vec![configurations[seed as usize % 9].clone()],
    );
}

#[test]
fn searches_and_scans_leave_the_host_few_pairs() {
    let mut random = fastrand::Rng::with_seed(0);
    let mut cells = |cell: fn(&mut fastrand::Rng) -> String| {
        [column(&Vec::from_iter((0..400).map(|_| cell(&mut random))))]
    };
    let vectors = cells(|random| format!("{:?}", Vec::from_iter((0..70).map(|_| random.i8(..)))));
    let texts = cells(|random| (0..random.usize(8..16)).map(|_| random.char('a'..'h')).collect());
    let mut options = on_gpu();
    options.gpu.devices = Some(1);
    // With no thresholds, `best` has every pair scored.
    Forced { turn: 0, signs: false, joins: true }.apply(&mut options);
    for (predicate, tables) in [
        ("cosine(vector(t.a), vector(s.a)) >= 0.35", &vectors),
        ("rank(vector(t.a), vector(s.a)) <= 2", &vectors),
        ("tfidf(qgrams(t.a, 2), qgrams(s.a, 2)) >= 0.7", &texts),
        ("rank(qgrams(t.a, 2), qgrams(s.a, 2)) <= 2", &texts),
        ("best(jaccard(qgrams(t.a, 2), qgrams(s.a, 2))) <= 1", &texts),
    ] {
        let (rule, all_pairs) = (format!("r: {predicate}"), 400 * 399 / 2);
        assert_eq!(pairs(&rule, tables, &options), pairs(&rule, tables, &Options::default()), "{rule}");
        let stats = stats(&rule, tables, &options);
        assert!(
            total(&stats, "comparisons") >= all_pairs && total(&stats, "bytes_downloaded") < 2 * all_pairs,
            "{stats}"
        );
    }
}
