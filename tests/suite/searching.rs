//! The nearest-row search as an operator: it runs with the job, reports progress, stops, and is estimated.

use hyperblocker::internal::Shape;
use hyperblocker::{Blocker, ErrorKind, Options, Pair, Table};
use serde_json::Value;

use crate::support::{blocker, number, table};

const NEAREST: &str = "r: rank(qgrams(t.title, 3), qgrams(s.title, 3)) <= 3";

fn json(text: String) -> Value {
    serde_json::from_str(&text).unwrap()
}

#[test]
fn the_search_has_a_line_in_the_plan_and_a_time_in_the_statistics() {
    let job = blocker(NEAREST, &[table(Shape::Songs, 300)], &Options::default()).unwrap();
    let (plan, stats) = (job.explain().unwrap(), json(job.count().unwrap().to_json()));
    assert!(plan.to_string().contains("\nSearch rank(qgrams(t.title, 3), "), "{plan}");
    // A rule and its mirror image share one search.
    let searches = json(plan.to_json())["searches"].as_array().unwrap().clone();
    assert!(searches.len() == 1 && number(&searches[0]["estimated_core_seconds"]) > 0.0);
    assert_eq!(searches[0]["probes"], stats["searches"][0]["probes"]);
    assert!(number(&stats["seconds"]["search"]) > 0.0, "{stats}");
}

#[test]
fn progress_moves_during_the_search_and_cancelling_ends_it() {
    let options = Options::default();
    let job = blocker(NEAREST, &[table(Shape::Songs, 40_000)], &options).unwrap();
    let progress = &options.progress;
    assert_eq!(progress.fraction(), 0.0);
    let outcome = std::thread::scope(|scope| {
        let run = scope.spawn(|| job.run(&|_: &[Pair]| panic!("the search ran to its end")));
        while progress.fraction() == 0.0 && !run.is_finished() {
            std::thread::yield_now();
        }
        progress.cancel();
        run.join().unwrap()
    });
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(progress.fraction() > 0.0 && progress.fraction() < 0.5, "{}", progress.fraction());
}

#[test]
fn a_sample_of_the_search_estimates_each_rules_pairs() {
    let [t, s] = ["t", "s"].map(|row| format!("qgrams({row}.title, 3)"));
    let rules = format!(
        "one_way: rank({t}, {s}) <= 3\nmutual: rank({t}, {s}) <= 6 and rank({s}, {t}) <= 6\n\
         keyed: t.album = s.album and t.artist = s.artist"
    );
    let (left, right) = (table(Shape::Songs, 14_000), table(Shape::Songs, 10_000));
    for tables in [vec![left.clone()], vec![left, right]] {
        let options = Options::default();
        let job = blocker(&rules, &tables, &options).unwrap();
        let estimated = json(job.explain().unwrap().to_json());
        // After a run, the whole search is known.
        let pairs = job.count().unwrap().pairs as f64;
        let known = json(job.explain().unwrap().to_json());
        assert_ne!(estimated, known, "the first explanation ran the whole search");
        let is_near = |estimate: &Value, truth: f64| (0.75..1.33).contains(&(number(estimate) / truth));
        assert!(is_near(&estimated["estimated_pairs"], pairs), "{pairs} {estimated:#}");
        for rule in 0..3 {
            let [estimate, truth] = [&estimated, &known].map(|plan| &plan["rules"][rule]["estimated_pairs"]);
            assert!(is_near(estimate, number(truth)), "rule {rule}: {estimate} for {truth}");
        }
    }
}

#[test]
fn single_pairs_get_the_verdicts_of_the_whole_search() {
    let tables = [table(Shape::Songs, 60)];
    let fresh = || blocker(NEAREST, &tables, &Options::default()).unwrap();
    let (pairs, job): (Vec<Pair>, Blocker) = (fresh().pairs().unwrap(), fresh());
    assert!(pairs.len() > 60);
    for (left, right) in (0..20).flat_map(|left| (left + 1..60).map(move |right| (left, right))) {
        let explained = job.explain_pair(&job.left_id(left), &job.right_id(right)).unwrap();
        assert_eq!(explained.candidate, pairs.contains(&Pair { left, right }), "{explained}");
    }
}

#[test]
fn rows_that_all_tie_are_foretold() {
    let rows = (0..30_000).map(|row| [if row % 2 == 0 { "unknown".to_owned() } else { format!("w{row}") }]);
    let table = Table::from_rows("t", ["a"], rows).unwrap();
    let job = blocker("r: rank(t.a, s.a) <= 1", &[table], &Options::default()).unwrap();
    assert!(job.notes().iter().any(|note| note.contains("will give about")), "{:?}", job.notes());
    assert_eq!(job.count().unwrap().pairs, 15_000 * 14_999 / 2);
}

/// Each row finds only itself, so any other candidate in a dry run is a collision of hashes.
#[test]
fn the_estimate_for_rows_with_nothing_in_common_grows_with_the_rows() {
    let [small, large] = [1000, 10_000].map(|rows| {
        let text = |row| [Vec::from_iter((0..40).map(|word| format!("w{row}x{word}"))).join(" ")];
        let table = Table::from_rows("t", ["a"], (0..rows).map(text)).unwrap();
        let job = blocker("r: tfidf(t.a, s.a) >= 0.9", &[table], &Options::default()).unwrap();
        number(&json(job.explain().unwrap().to_json())["estimated_core_seconds"])
    });
    assert!((7.0..15.0).contains(&(large / small)), "{small} and {large}");
}
