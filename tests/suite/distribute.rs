//! Distributed jobs, on a cluster that is only simulated, against the all-pairs oracle.

use hyperblocker::internal::{Detail, Sizing};
use hyperblocker::{Blocker, Options, Output, Resolution, Rules, Table, Truth};
use hyperblocker_kernels::measure::{Access, Input, Scale};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use crate::properties::seeds;
use crate::support::cluster::{Cells, Outcome, distributed, distributed_with, sizing};
use crate::support::operands::HEADERS;
use crate::support::oracle::{Form, Test};
use crate::support::random::Job;

/// Checks a job with few or many tasks, and with strips of any size.
fn check(job: &Job, seed: u64, sizing: Option<Sizing>) -> Outcome {
    let random = &mut fastrand::Rng::with_seed(seed);
    let sizing =
        sizing.unwrap_or_else(|| self::sizing([1, 3, 7][random.usize(..3)], [2, 6, 100][random.usize(..3)]));
    let tables = Vec::from_iter(job.rows.iter().map(|rows| Cells::new(&HEADERS, rows)));
    let outcome = distributed(&job.text(), &tables, &sizing, random.bool())
        .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    assert_eq!(outcome.pairs, job.expected(), "seed {seed}, {sizing:?}:\n{}", job.text());
    outcome
}

/// Checks a job against the same on one machine.
fn compare(rules: &str, tables: &[Cells], sizing: &Sizing) -> Outcome {
    let outcome = distributed(rules, tables, sizing, false).unwrap();
    let mut tables = tables.iter().map(Cells::table);
    let blocker = Blocker::new(
        &Rules::parse(rules).unwrap(),
        tables.next().unwrap(),
        tables.next(),
        &Options::default(),
    );
    let pairs =
        Vec::from_iter(blocker.unwrap().pairs().unwrap().into_iter().map(|pair| (pair.left, pair.right)));
    assert!(
        !pairs.is_empty() && outcome.pairs == pairs,
        "{rules}: {} pairs, and not {}",
        outcome.pairs.len(),
        pairs.len()
    );
    outcome
}

fn column(cells: impl IntoIterator<Item: ToString>) -> Cells {
    Cells::new(&["a"], &Vec::from_iter(cells.into_iter().map(|cell| vec![cell.to_string()])))
}

#[test]
fn random_rules_give_each_pair_once() {
    let outcomes = Vec::from_iter(seeds(120).map(|seed| check(&Job::new(seed, 30, 4), seed, None)));
    assert!(outcomes.iter().filter(|outcome| !outcome.schemes.is_empty()).count() >= 3);
    assert!(outcomes.iter().filter(|outcome| outcome.shuffles > 1).count() >= 20);
}

#[test]
fn long_values_give_each_pair_once() {
    let outcomes = seeds(12).map(|seed| check(&crate::joins::of_long_values(seed), seed, None));
    assert!(outcomes.filter(|outcome| !outcome.pairs.is_empty()).count() >= 6);
}

#[test]
fn random_formulas_give_each_pair_once() {
    let outcomes = Vec::from_iter(seeds(120).map(|seed| check(&Job::of_formulas(seed, 24), seed, None)));
    assert!(outcomes.iter().filter(|outcome| !outcome.pairs.is_empty()).count() >= 60);
}

#[test]
fn each_measures_signatures_lose_nothing() {
    for (offset, measure) in (0..).step_by(1 << 20).zip(MEASURES) {
        let is_signed = |seed: &u64| {
            let mut job = Job::of_measure(offset + seed, 36, measure);
            job.rules[0]
                .retain(|predicate| matches!(predicate.test, Test::Measure { form: Form::Threshold, .. }));
            !job.rules[0].is_empty() && !check(&job, offset + seed, Some(sizing(64, 2))).schemes.is_empty()
        };
        let bound = if measure.input == Input::Text { measure.max_edits } else { measure.min_shared };
        let has_signatures = bound(1, 1, Threshold::new(1, 1, false)).is_some()
            || [Access::WeightedPrefixes, Access::Grid, Access::SortedWindow]
                .iter()
                .any(|access| measure.access.contains(access));
        assert_eq!(seeds(24).filter(is_signed).count() > 0, has_signatures, "{}", measure.name);
    }
}

#[test]
fn best_by_each_measure_is_merged_from_strips() {
    for (offset, measure) in (0..).step_by(1 << 20).zip(MEASURES) {
        seeds(6).for_each(|seed| drop(check(&Job::of_best(offset + seed, 40, measure), offset + seed, None)));
    }
}

#[test]
fn rows_with_more_ties_than_are_listed_find_them_again() {
    let rows = Vec::from_iter((0..150).map(|row| {
        vec![
            if row % 5 == 0 { format!("x{} b{}", row % 7, row % 11) } else { format!("same {row}") },
            (row % 3).to_string(),
        ]
    }));
    let cells = Cells::new(&["a", "k"], &rows);
    for rules in [
        "r: rank(t.a, s.a) <= 2 and t.k = s.k",
        "r: best(jaccard(t.a, s.a)) <= 1 and best(jaccard(s.a, t.a)) <= 1",
        "r: rank(s.a, t.a) <= 2 and best(levenshtein(t.k, s.k)) <= 1\nq: t.k != s.k and best(overlap(t.a, s.a)) <= 3",
    ] {
        for tables in [1, 2] {
            compare(rules, &vec![cells.clone(); tables], &sizing(3, 40));
        }
    }
}

#[test]
fn a_table_that_is_larger_than_foreseen_gets_more_chunks() {
    let names = column((0..400).map(|row| format!("a{} b{}", row % 90, row % 70)));
    compare("r: rank(t.a, s.a) <= 1", &[names], &Sizing { tasks: None, ..sizing(1, 4) });
}

#[test]
fn scores_of_strips_with_different_decimals_compare() {
    let numbers =
        (0..40).map(|row| if row == 9 { "63.125".to_owned() } else { (row * row % 97).to_string() });
    compare("r: best(difference(number(t.a), number(s.a))) <= 2", &[column(numbers)], &sizing(16, 4));
}

#[test]
fn one_cell_tells_how_the_whole_column_is_written() {
    let with =
        |one: &str, others: &dyn Fn(usize) -> String| [column((0..40).map(others).chain([one.to_owned()]))];
    let close = |operand: &str, most: u32| {
        format!("r: difference({}, {}) <= {most}", operand.replace('#', "t.a"), operand.replace('#', "s.a"))
    };
    for one in ["2,5", "2.5"] {
        compare(&close("number(#)", 3), &with(one, &|row| format!("1,{:03}", 2 * row)), &sizing(7, 4));
    }
    for one in ["25/01/2024", "01/25/2024"] {
        let days = with(one, &|row| format!("0{}/0{}/2024", 1 + row % 9, 1 + row / 9));
        compare(&close("date(#)", 1), &days, &sizing(7, 4));
        compare(
            "r: frequency(prefix(date(t.a), 7)) > 5 and prefix(date(t.a), 7) = prefix(date(s.a), 7)",
            &days,
            &sizing(7, 4),
        );
    }
    for one in ["7.5", "7.0"] {
        compare("r: suffix(t.a, 1) = suffix(s.a, 1)", &with(one, &|row| format!("{row}.0")), &sizing(7, 4));
    }
    let refusal = distributed(
        &close("date(#)", 1),
        &with("", &|row| format!("01/0{}/2024", 1 + row % 9)),
        &sizing(7, 4),
        false,
    );
    assert!(refusal.is_err_and(|error| error.to_string().contains("order of day and month")));
}

#[test]
fn each_warning_comes_once_and_counts_every_cell() {
    let cells =
        column((0..60).map(|row| if row % 4 == 0 { "n/a".to_owned() } else { (row / 3).to_string() }));
    let notes = compare("r: number(t.a) = number(s.a)\nq: t.a = s.a", &[cells], &sizing(7, 4)).notes;
    assert!(notes.len() == 2 && notes[0].contains("pass `Options::nulls` with \"n/a\""), "{notes:?}");
    assert!(notes[1].starts_with("table, id `") && notes[1].ends_with("(cells like it: 15)"), "{notes:?}");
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
    let folder = crate::support::Folder::with(&[]);
    folder.out("generate --rows 600 -o t.csv");
    let mut reader = csv::Reader::from_path(folder.path().join("t.csv")).unwrap();
    let street = reader.headers().unwrap().iter().position(|header| header == "street").unwrap();
    let streets = [column(reader.records().map(|record| record.unwrap()[street].to_owned()))];
    let with = |sizing| compare("r: levenshtein(t.a, s.a) <= 1", &streets, &sizing);
    let (few, many) = (with(sizing(2, 300)), with(sizing(400, 15)));
    assert!(few.schemes.is_empty() && many.schemes == ["tokens"] && many.copies < 20.0, "{}", many.copies);
}

#[test]
fn witnesses_scores_and_labels_are_those_of_one_machine() {
    for seed in seeds(60) {
        let job = if seed % 2 == 0 { Job::new(seed, 24, 3) } else { Job::of_formulas(seed, 20) };
        let random = &mut fastrand::Rng::with_seed(seed);
        let tables = Vec::from_iter(job.rows.iter().map(|rows| Cells::new(&HEADERS, rows)));
        let rows = [job.rows[0].len(), job.rows[job.rows.len() - 1].len()];
        let drawn = (0..6 * usize::from(!rows.contains(&0))).map(|_| rows.map(|rows| random.usize(..rows)));
        let drawn = std::collections::BTreeMap::from_iter(drawn.zip([true, false].into_iter().cycle()));
        let labelled =
            Vec::from_iter(drawn.into_iter().filter(|([left, right], _)| tables.len() == 2 || left < right));

        let mut whole = tables.iter().map(Cells::table);
        let (left, right) = (whole.next().unwrap(), whole.next());
        // One machine numbers rows from 1.
        let cells =
            labelled.iter().map(|([a, b], label)| [a + 1, b + 1, usize::from(*label)].map(|n| n.to_string()));
        let mut resolution = Resolution::default();
        resolution.labels = Some(
            Truth::from_table(Table::from_rows("labels", ["left_id", "right_id", "label"], cells).unwrap())
                .unwrap(),
        );
        let mut output = Output::default();
        [output.sorted, output.witness, output.scores] = [true; 3];
        output.resolve(&resolution, &left, right.as_ref(), &Options::default()).unwrap();
        let rules = Rules::parse(&job.text()).unwrap();
        let mut text = Vec::new();
        Blocker::new(&rules, left, right, &Options::default())
            .unwrap()
            .write(&output, "", &mut text)
            .unwrap();

        let labels = labelled.iter().map(|(rows, label)| {
            let mut ids = rows.map(|row| row.to_string());
            ids[..3 - tables.len()].sort();
            (ids[0].clone(), ids[1].clone(), *label)
        });
        let detail = Detail { witness: true, scores: true, labels: labels.collect(), ..Detail::default() };
        let sizing = sizing(3, [4, 100][random.usize(..2)]);
        let ours = distributed_with(&rules, &tables, &sizing, detail, &Options::default()).unwrap().lines;
        let theirs = Vec::from_iter(
            csv::ReaderBuilder::new().has_headers(false).from_reader(&text[..]).into_records(),
        );
        assert_eq!(ours.len(), theirs.len(), "seed {seed}");
        for (ours, theirs) in ours.iter().zip(theirs.into_iter().map(Result::unwrap)) {
            let agrees = |(at, (ours, theirs)): (usize, (&String, &str))| match [ours, theirs]
                .map(str::parse::<f64>)
            {
                [Ok(ours), Ok(theirs)] => ours + f64::from(at < 2) == theirs,
                _ => ours == theirs,
            };
            let all_agree = ours.len() == theirs.len() && ours.iter().zip(&theirs).enumerate().all(agrees);
            assert!(all_agree, "seed {seed}: {ours:?} and not {theirs:?} under\n{}", job.text());
        }
    }
}

#[test]
fn each_side_of_an_or_gives_a_key() {
    let rows = Vec::from_iter(
        (0..400).map(|row| [row % 97, row % 151, row / 3].map(|n| format!("x{}", n * 7919)).to_vec()),
    );
    let cells = Cells::new(&["a", "b", "c"], &rows);
    let near = "(t.a = s.a and t.c != s.c or t.b = s.b or jaccard(t.c, s.c) >= 0.9)";
    for more in ["t.a != s.b", "best(levenshtein(t.c, s.c)) <= 1"] {
        for tables in [1, 2] {
            let outcome =
                compare(&format!("r: {near} and {more}"), &vec![cells.clone(); tables], &sizing(64, 10));
            assert!(outcome.schemes.contains(&"alternatives"), "{:?}", outcome.schemes);
        }
    }
}

#[test]
fn no_task_and_no_driver_is_sent_more_than_it_has_room_for() {
    let random = &mut fastrand::Rng::with_seed(0);
    let mut vector = |_| format!("{:?}", Vec::from_iter((0..60).map(|_| random.i32(-999..999))));
    let vectors = [column((0..500).map(&mut vector))];
    let small = Sizing { tasks: None, cores: 16, tile_rows: 20, task_bytes: 200_000, driver_bytes: 40_000 };
    for rules in ["r: rank(vector(t.a), vector(s.a)) <= 1", "r: prefix(t.a, 3) = prefix(s.a, 3)"] {
        let [task, driver] = compare(rules, &vectors, &small).most_bytes;
        assert!(task <= 100_000 && driver <= 40_000, "{rules}: {task} and {driver}");
    }
}
