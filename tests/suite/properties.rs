//! Random jobs against the all-pairs oracle. `HYPERBLOCKER_ROUNDS=20` runs twenty times as many.

use hyperblocker::{Options, Output};
use hyperblocker_kernels::measure::Input;

use crate::support::oracle::all_pairs;
use crate::support::random::{Job, measures};
use crate::support::{blocker, cpu_configurations, pairs};

pub fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("HYPERBLOCKER_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

/// Checks a job under each configuration, and returns how many pairs it has.
pub fn check(job: &Job, seed: u64, configurations: &[Options]) -> usize {
    let (text, tables, expected) = (job.text(), job.tables(), job.expected());
    for options in configurations {
        let found = pairs(&text, &tables, options);
        let lost: Vec<_> =
            expected.iter().filter(|pair| found.binary_search(pair).is_err()).take(5).collect();
        assert!(
            found == expected,
            "seed {seed}: {} pairs for {}, lost {lost:?}\n{text}{options:?}",
            found.len(),
            expected.len()
        );
    }
    expected.len()
}

#[test]
fn random_rules_give_the_oracles_pairs() {
    let configurations = cpu_configurations();
    let with_pairs =
        seeds(200).filter(|&seed| check(&Job::new(seed, 30, 4), seed, &configurations) > 0).count();
    assert!(with_pairs > 100, "the jobs are too strict to test much");
}

#[test]
fn each_measures_index_and_filter_lose_nothing() {
    let configurations = cpu_configurations();
    for (offset, measure) in (0..).step_by(1 << 20).zip(measures()) {
        let pairs: usize = seeds(40)
            .map(|seed| check(&Job::of_measure(offset + seed, 36, measure), offset + seed, &configurations))
            .sum();
        assert!(pairs > 0, "{} never held", measure.name);
    }
}

#[test]
fn more_predicates_than_a_word_has_bits() {
    let configurations = cpu_configurations();
    assert!(
        seeds(6)
            .map(|seed| check(&Job::with_many_predicates(seed, 24), seed, &configurations))
            .sum::<usize>()
            > 0
    );
}

#[test]
fn larger_tables_where_the_planner_chooses_for_itself() {
    assert!(
        seeds(8).map(|seed| check(&Job::new(seed, 350, 3), seed, &[Options::default()])).sum::<usize>() > 0
    );
}

#[test]
fn ranges_long_enough_to_be_tiled() {
    let measure = measures().into_iter().find(|measure| measure.input == Input::Text).unwrap();
    let mut configurations = cpu_configurations();
    configurations.iter_mut().for_each(|options| options.tuning.merge_equal_rows = Some(false));
    for seed in seeds(3) {
        let mut job = Job::of_measure(seed, 14, measure);
        let rows = job.rows[0].clone();
        job.rows =
            vec![rows.iter().take(4).cloned().collect(), rows.iter().cycle().take(20_000).cloned().collect()];
        job.rows.iter_mut().flatten().flatten().for_each(|cell| *cell = cell.chars().take(9).collect());
        check(&job, seed, &configurations);
    }
}

#[test]
fn witnesses_counts_and_clusters_follow_from_the_pairs() {
    for (seed, options) in seeds(60).zip(cpu_configurations().iter().cycle()) {
        let job = Job::new(seed, 24, 5);
        let (blocker, expected) =
            (blocker(&job.text(), &job.tables(), options).unwrap(), all_pairs(&job.rules, &job.rows));
        assert_eq!(blocker.count().unwrap().pairs, expected.len() as u64, "seed {seed}");
        let written = |set: fn(&mut Output)| {
            let (mut output, mut bytes) = (Output::default(), Vec::new());
            set(&mut output);
            blocker.write(&output, "memory", &mut bytes).unwrap();
            String::from_utf8(bytes).unwrap().lines().skip(1).map(str::to_owned).collect::<Vec<_>>()
        };
        let lines: Vec<_> = expected
            .iter()
            .map(|((left, right), rule)| format!("{},{},r{rule}", left + 1, right + 1))
            .collect();
        assert_eq!(written(|output| (output.sorted, output.witness) = (true, true)), lines, "seed {seed}");

        let offset = if job.rows.len() == 2 { job.rows[0].len() } else { 0 };
        let mut labels: Vec<usize> = (0..offset + job.rows[job.rows.len() - 1].len()).collect();
        for &((left, right), _) in &expected {
            let (a, b) = (labels[left as usize], labels[offset + right as usize]);
            labels.iter_mut().filter(|label| **label == a.max(b)).for_each(|label| *label = a.min(b));
        }
        labels.sort_unstable();
        let sizes: Vec<_> = labels.chunk_by(usize::eq).map(<[_]>::len).collect();
        let clusters = written(|output| output.clusters = true);
        let same_cluster = |a: &String, b: &String| a.split(',').next() == b.split(',').next();
        assert_eq!(clusters.chunk_by(same_cluster).map(<[_]>::len).collect::<Vec<_>>(), sizes, "seed {seed}");
    }
}
