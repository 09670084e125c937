//! Jobs that are distributed by key, as on a cluster, against the all-pairs oracle.

use std::sync::Mutex;

use hyperblocker::internal::{DistributedPlan, Shape, Side};
use hyperblocker::{Options, Rules, Table};
use hyperblocker_kernels::measure::{Description, Input, Scale};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use crate::properties::seeds;
use crate::support::random::Job;
use crate::support::table;

const TASKS: u64 = 5;

/// Weights need whole tables, so their measures are refused.
fn can_distribute(measure: &Description) -> bool {
    measure.input != Input::Weighted
}

/// The plan as it travels, and its groups as JSON.
fn planned(rules: &str, samples: &[Table], tiles: u32) -> (DistributedPlan, Vec<serde_json::Value>) {
    let (rules, right) = (Rules::parse(rules).unwrap(), samples.get(1).cloned());
    let plan = DistributedPlan::new(&rules, samples[0].clone(), right, tiles, &Options::default()).unwrap();
    let json = serde_json::to_value(plan).unwrap();
    (serde_json::from_value(json.clone()).unwrap(), json["groups"].as_array().unwrap().clone())
}

/// Checks a job that is planned on half of its rows. Returns its pairs that were found by a signature.
fn check(job: &Job, seed: u64) -> usize {
    let part = |rows: &[Vec<u32>]| {
        let pick = |(rows, all): (&Vec<u32>, &Vec<_>)| {
            rows.iter().map(|&row| Vec::clone(&all[row as usize])).collect()
        };
        Job { rules: Vec::new(), rows: rows.iter().zip(&job.rows).map(pick).collect() }.tables()
    };
    let halves: Vec<Vec<u32>> =
        job.rows.iter().map(|rows| (0..rows.len() as u32).step_by(2).collect()).collect();
    let ((plan, groups), options) = (planned(&job.text(), &part(&halves), 1 << 20), Options::default());
    let keys: Vec<_> = job
        .tables()
        .iter()
        .zip(Side::BOTH)
        .map(|(table, side)| plan.keys(table, side, &options).unwrap())
        .collect();
    let found = Mutex::new((Vec::new(), 0));
    for (group, task) in (0..groups.len()).flat_map(|group| (0..TASKS).map(move |task| (group, task))) {
        let sent = |keys: &Vec<Vec<(u32, u64)>>| {
            let mut rows: Vec<_> =
                keys[group].iter().filter(|(_, key)| key % TASKS == task).map(|&(row, _)| row).collect();
            rows.dedup();
            rows
        };
        let rows: Vec<Vec<u32>> = keys.iter().map(sent).collect();
        let tables = part(&rows);
        plan.run(group, tables[0].clone(), tables.get(1).cloned(), &options, |pairs, owners| {
            let (found, signed) = &mut *found.lock().unwrap();
            for (at, pair) in pairs.iter().enumerate() {
                if owners.as_ref().is_none_or(|owners| owners[at] % TASKS == task) {
                    found.push((rows[0][pair.left as usize], rows[rows.len() - 1][pair.right as usize]));
                    *signed += usize::from(owners.is_some());
                }
            }
            Ok(())
        })
        .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    }
    let (mut found, signed) = found.into_inner().unwrap();
    found.sort_unstable();
    assert_eq!(found, job.expected(), "seed {seed}:\n{}{groups:?}", job.text());
    signed
}

#[test]
fn random_rules_give_each_pair_once() {
    assert!(
        seeds(100)
            .filter(|&seed| check(&Job::among(can_distribute, seed, 30, 4).without_searches(), seed) > 0)
            .count()
            >= 10
    );
}

#[test]
fn each_measures_signatures_lose_nothing() {
    for (offset, measure) in
        (0..).step_by(1 << 20).zip(MEASURES).filter(|(_, measure)| can_distribute(measure))
    {
        let signed: usize = seeds(40)
            .map(|seed| check(&Job::of_measure(offset + seed, 36, measure).without_searches(), offset + seed))
            .sum();
        let bound = if measure.input == Input::Text { measure.max_edits } else { measure.min_shared };
        assert_eq!(signed > 0, bound(1, 1, Threshold::new(1, 1, false)).is_some(), "{}", measure.name);
    }
}

#[test]
fn no_measure_asks_less_of_a_larger_partner() {
    for measure in MEASURES {
        let scale = if measure.scale == Scale::Similarity { 20 } else { 1 };
        for threshold in (0..=20).map(|n| Threshold::new(n, scale, false)) {
            for (small, large) in (1..40).flat_map(|small| (small..80).map(move |large| (small, large))) {
                let shared = |x, y| (measure.min_shared)(x, y, threshold);
                let rises = shared(small, large) <= shared(small, large + 1)
                    && shared(large, small) <= shared(large + 1, small);
                assert!(rises, "{} at {small} and {large}", measure.name);
            }
        }
    }
}

#[test]
fn signatures_are_keys_only_where_they_save_copies() {
    let (rules, sample) = ("r: levenshtein(t.street, s.street) <= 1", [table(Shape::Voters, 2000)]);
    let group = |tiles| planned(rules, &sample, tiles).1.remove(0);
    assert!(group(2)["key"]["similarity"].is_null());
    assert!(group(1000)["copies"].as_f64().unwrap() < 100.0, "{}", group(1000)["copies"]);
}
