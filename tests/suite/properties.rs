//! Random jobs against the all-pairs oracle. `HYPERBLOCKER_ROUNDS=20` runs twenty times as many.

use std::ops::Range;

use hyperblocker::{Options, Output};
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;

use crate::support::oracle::all_pairs;
use crate::support::random::Job;
use crate::support::{blocker, cpu_configurations, pairs};

pub fn seeds(count: u64) -> Range<u64> {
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

/// Checks the job of each seed. A job with no pairs cannot show a lost one, and a job with all pairs
/// cannot show a wrong one, so a third of them must have some but not all.
pub fn check_all(seeds: Range<u64>, job: impl Fn(u64) -> Job, configurations: impl Fn(u64) -> Vec<Options>) {
    let tells = |&seed: &u64| {
        let job = job(seed);
        (1..job.possible_pairs()).contains(&check(&job, seed, &configurations(seed)))
    };
    let (telling, all) = (seeds.clone().filter(tells).count(), seeds.clone().count());
    assert!(
        3 * telling >= all,
        "only {telling} of {all} jobs like this test much:\n{}",
        job(seeds.start).text()
    );
}

#[test]
fn random_rules_give_the_oracles_pairs() {
    check_all(seeds(200), |seed| Job::new(seed, 30, 4), |_| cpu_configurations());
}

#[test]
fn each_measures_index_and_filter_lose_nothing() {
    for (offset, measure) in (0..).step_by(1 << 20).zip(MEASURES) {
        check_all(seeds(40), |seed| Job::of_measure(offset + seed, 36, measure), |_| cpu_configurations());
    }
}

#[test]
fn scans_of_several_panels_give_the_oracles_pairs() {
    check_all(seeds(12), |seed| Job::of_scan(seed, 150), |_| cpu_configurations());
}

#[test]
fn best_by_each_measure_gives_the_oracles_pairs() {
    for (offset, measure) in (0..).step_by(1 << 20).zip(MEASURES) {
        check_all(seeds(14), |seed| Job::of_best(offset + seed, 30, measure), |_| cpu_configurations());
    }
}

#[test]
fn random_rules_mix_every_measure_with_other_predicates() {
    let texts: Vec<String> = seeds(200).map(|seed| Job::new(seed, 3, 4).text()).collect();
    let joined = || texts.iter().flat_map(|text| text.lines()).filter(|rule| rule.contains(" and "));
    for name in MEASURES.iter().map(|measure| measure.name).chain(["rank", "best", "cosine(vector"]) {
        assert!(joined().filter(|rule| rule.contains(&format!(" {name}("))).count() >= 10, "{name}");
    }
    let functions = "items alnum replace extract without lookup word sorted ascii soundex metaphone prefix date timestamp point frequency";
    for name in functions.split(' ') {
        assert!(joined().filter(|rule| rule.contains(&format!("{name}("))).count() >= 5, "{name}");
    }
}

#[test]
fn more_predicates_than_a_word_has_bits() {
    check_all(seeds(6), |seed| Job::with_many_predicates(seed, 24), |_| cpu_configurations());
}

#[test]
fn larger_tables_where_the_planner_chooses_for_itself() {
    check_all(seeds(8), |seed| Job::new(seed, 350, 3), |_| vec![Options::default()]);
}

#[test]
fn ranges_long_enough_to_be_tiled() {
    let measure = MEASURES.iter().find(|measure| measure.input == Input::Text).unwrap();
    let mut configurations = cpu_configurations();
    configurations.iter_mut().for_each(|options| options.tuning.group_duplicates = Some(false));
    let job = |seed| {
        let mut job = Job::of_measure(seed, 14, measure);
        let rows = job.rows[0].clone();
        job.rows =
            vec![rows.iter().take(4).cloned().collect(), rows.iter().cycle().take(20_000).cloned().collect()];
        job.rows
            .iter_mut()
            .flatten()
            .flat_map(|row| &mut row[..3])
            .for_each(|cell| *cell = cell.chars().take(9).collect());
        job
    };
    check_all(seeds(3), job, |_| configurations.clone());
}

#[test]
fn witnesses_counts_and_clusters_follow_from_the_pairs() {
    let mut with_several_rules = 0;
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

        with_several_rules += usize::from(expected.iter().any(|&(_, rule)| rule != expected[0].1));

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
    assert!(with_several_rules >= 15, "only {with_several_rules} jobs had different witnesses");
}
