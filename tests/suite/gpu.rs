//! The GPU back end against the oracle and the CPU, through `cust` and the PTX. These tests run
//! unchanged on real devices; those that need the simulator's faults or counts are `ignore`d.

use hyperblocker::internal::{Shape, Variant};
use hyperblocker::{Backend, Options, Table};
use hyperblocker_kernels::measures::MEASURES;
use serde_json::Value;

use crate::properties::{check_all, seeds};
use crate::support::forced::Forced;
use crate::support::random::Job;
use crate::support::{Folder, Outcome, blocker, column, generated, pairs, table};

/// 1, 2 and 4 devices, as far as there are so many; each roomy, with tiny result buffers, and with little memory.
fn configurations() -> Vec<Options> {
    let configure = |index: usize| {
        let mut options = on_gpu();
        let (devices, strain) = ([1, 2, 4][index % 3], index / 3);
        options.gpu.devices = Some(devices);
        [Variant::Chbl, Variant::RoundRobin, Variant::EvenSplit][(index + strain) % 3].apply(&mut options);
        (options.gpu.interval, options.gpu.window, options.gpu.streams) =
            [(256, 1024, 3), (32, 3, 2), (64, 2, 1)][strain];
        options.gpu.result_pairs = [1 << 16, 7, 100][strain];
        options.gpu.memory = (strain == 2).then_some(400_000);
        if !index.is_multiple_of(4) {
            Forced { turn: index, signs: true, joins: false }.apply(&mut options);
        }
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

fn total(report: &Value, count: &str) -> u64 {
    report["devices"].as_array().unwrap().iter().map(|device| device[count].as_u64().unwrap()).sum()
}

#[test]
fn the_edge_table_holds() {
    for mut options in configurations() {
        // One case has 422,740 pairs, which seven at a time would take very long over.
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
    options.tuning.exec.gpu_above = 0.0;
    assert_eq!(stats(rules, &tables, &options)["backend"], "cuda");
}

#[test]
fn under_auto_a_join_runs_on_the_cpu_beside_the_devices() {
    let rules = "a: jaro_winkler(t.surname, s.surname) >= 0.9\nb: jaccard(t.street, s.street) >= 0.5";
    let (tables, mut options) = ([table(Shape::Voters, 200)], Options::default());
    Forced { turn: 0, signs: true, joins: true }.apply(&mut options);
    options.tuning.exec.gpu_above = 0.0;
    let stats = stats(rules, &tables, &options);
    assert!(stats["backend"] == "cuda" && stats.to_string().contains("matching in lanes"), "{stats}");
    assert_eq!(pairs(rules, &tables, &options), pairs(rules, &tables, &on_gpu()));
}

/// A folder with a job, and a way to run it on a simulator with some settings.
fn simulated(folder: &Folder, arguments: &str, settings: &[(&str, &str)]) -> (Outcome, Value) {
    let mut command = folder.command(&format!("block t.csv --rules r {arguments}"));
    let outcome = Outcome::of(
        command
            .env("SIMULATED_GPUS", "2")
            .env("SIMULATED_GPU_REPORT", "report.json")
            .envs(settings.iter().copied()),
    );
    let report = std::fs::read(folder.path().join("report.json"))
        .map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap());
    let _ = std::fs::remove_file(folder.path().join("report.json"));
    (outcome, report)
}

fn voters() -> Folder {
    Folder::with(&[
        ("t.csv", &generated(Shape::Voters, 1200)),
        ("r", include_str!("../../rules/voters.rules")),
    ])
}

#[test]
#[ignore = "needs the simulator"]
fn device_faults_end_cleanly_and_leave_the_old_output() {
    let folder = voters();
    folder.write("out.csv", "old");
    for fault in
        ["alloc:1", "alloc:2", "alloc:9", "pinned:2", "launch:1", "launch:12", "kernel:1", "kernel:12"]
    {
        let (outcome, report) =
            simulated(&folder, "--backend cuda -o out.csv", &[("SIMULATED_GPU_FAULT", fault)]);
        assert!(
            outcome.status == 1
                && outcome.err.starts_with("error: GPU ")
                && outcome.err.contains("--backend cpu"),
            "{fault}: {outcome:?}"
        );
        assert_eq!(
            (folder.read("out.csv"), folder.names().len(), report["leaked_bytes"].as_u64()),
            ("old".to_owned(), 3, Some(0)),
            "{fault}"
        );
    }
    let (outcome, _) = simulated(&folder, "--backend cuda -o out.csv", &[("SIMULATED_GPUS", "0")]);
    assert!(
        outcome.status == 2 && outcome.err.contains("no CUDA device") && outcome.err.contains("nvidia-smi"),
        "{outcome:?}"
    );
    let (outcome, _) = simulated(&folder, "--backend cuda -o out.csv", &[("SIMULATED_GPU_MEMORY", "9000")]);
    assert!(outcome.status == 1 && outcome.err.contains("too few"), "{outcome:?}");
}

#[test]
#[ignore = "needs the simulator"]
fn any_interleaving_memory_size_and_peer_access_give_the_cpus_pairs() {
    let folder = voters();
    let expected = folder.out("block t.csv --rules r --sorted --backend cpu");
    for (seed, memory, peers) in [("1", "4000000000", "1"), ("2", "4000000000", "0"), ("3", "120000", "1")] {
        let settings = [
            ("SIMULATED_GPU_SEED", seed),
            ("SIMULATED_GPU_MEMORY", memory),
            ("SIMULATED_GPU_PEER_ACCESS", peers),
        ];
        let (outcome, report) = simulated(&folder, "--sorted --backend cuda --result-pairs 3", &settings);
        assert!(outcome.out == expected, "{}", outcome.err);
        assert_eq!(
            (total(&report, "peer_copies") > 0, report["leaked_bytes"].as_u64()),
            (peers == "1", Some(0))
        );
    }
}

#[test]
#[ignore = "needs the simulator"]
fn auto_falls_back_when_the_self_check_fails() {
    // A fault is set for a whole process, so this test runs itself in another.
    if std::env::var_os("SIMULATED_GPU_FAULT").is_none() {
        let mut itself = std::process::Command::new(std::env::current_exe().unwrap());
        itself.args(["--ignored", "auto_falls_back"]).env("SIMULATED_GPU_FAULT", "kernel:1");
        let outcome = Outcome::of(&mut itself);
        return assert!(outcome.out.contains("1 passed"), "{outcome:?}");
    }
    let mut options = Options::default();
    options.tuning.exec.gpu_above = 0.0;
    let stats = stats("r: t.a = s.a", &[column(&["x", "y", "x"]), column(&["x"])], &options);
    assert!(stats["pairs"] == 2 && stats["backend"].as_str().unwrap().contains("since GPU"), "{stats}");
}
