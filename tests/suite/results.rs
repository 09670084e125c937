//! What is made of the pairs, on random jobs, against the same decisions taken naively on the oracle's pairs.

use std::collections::BTreeSet;

use hyperblocker::{Blocker, Options, Output, Rules, Table, Unmatched};
use hyperblocker_kernels::measures::MEASURES;

use crate::properties::seeds;
use crate::support::operands::{HEADERS, Row, normal};
use crate::support::random::Job;
use crate::support::{cpu_configurations, pairs};

type Pair = (u32, u32);

/// The lines after the header.
fn written(blocker: &Blocker, output: &Output) -> Vec<String> {
    let mut bytes = Vec::new();
    blocker.write(output, "memory", &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap().lines().skip(1).map(str::to_owned).collect()
}

fn lines(pairs: &[Pair]) -> Vec<String> {
    pairs.iter().map(|(left, right)| format!("{},{}", left + 1, right + 1)).collect()
}

/// For each row, the first row of its cluster, once each pair in turn has joined two that have at most `most` rows.
fn clusters(rows: usize, pairs: impl IntoIterator<Item = Pair>, most: usize) -> Vec<usize> {
    let mut labels: Vec<usize> = (0..rows).collect();
    for (left, right) in pairs {
        let both = [labels[left as usize], labels[right as usize]];
        if labels.iter().filter(|label| both.contains(label)).count() <= most {
            labels
                .iter_mut()
                .filter(|label| both.contains(label))
                .for_each(|label| *label = both[0].min(both[1]));
        }
    }
    labels
}

/// A job's pairs by a distance or a similarity of the column `a`, best first, and the job under that score.
fn scored(job: &Job, is_distance: bool, options: &Options) -> (Vec<Pair>, Blocker) {
    let (mut ordered, tables) = (job.expected(), job.tables());
    ordered.sort_by_key(|&(left, right)| {
        let [x, y] = [(0, left), (job.rows.len() - 1, right)]
            .map(|(table, row)| normal(&job.rows[table][row as usize][0]));
        let scale = if is_distance { 1 } else { x.chars().count().max(y.chars().count()).max(1) };
        if x.is_empty() || y.is_empty() { usize::MAX } else { (strsim::levenshtein(&x, &y) << 40) / scale }
    });
    let measure = format!("{}(t.a, s.a)", if is_distance { "levenshtein" } else { "edit_similarity" });
    let rules = Rules::parse(&job.text()).unwrap().scored_by(&measure).unwrap();
    (ordered, Blocker::new(&rules, tables[0].clone(), tables.get(1).cloned(), options).unwrap())
}

#[test]
fn pairs_are_ordered_taken_one_to_one_and_followed_by_the_unmatched() {
    let mut with_rivals = 0;
    for (seed, options) in seeds(60).zip(cpu_configurations().iter().cycle()) {
        let job = Job::new(seed, 24, 3);
        let ((ordered, blocker), mut output) = (scored(&job, seed % 2 == 0, options), Output::default());
        assert_eq!(written(&blocker, &output), lines(&ordered), "seed {seed}");

        let (mut taken, mut kept, last) = (BTreeSet::new(), ordered.clone(), job.rows.len() - 1);
        kept.retain(|&(left, right)| {
            let is_free = !taken.contains(&(0, left)) && !taken.contains(&(last, right));
            is_free.then(|| taken.extend([(0, left), (last, right)])).is_some()
        });
        with_rivals += usize::from(kept.len() < ordered.len());
        let free = |table: usize| {
            Vec::from_iter((0..job.rows[table].len() as u32).filter(|&row| !taken.contains(&(table, row))))
        };
        let (left, right) = (free(0), if last == 1 { free(1) } else { Vec::new() });
        let unmatched = left
            .iter()
            .map(|row| format!("{},", row + 1))
            .chain(right.iter().map(|row| format!(",{}", row + 1)));
        (output.one_to_one, output.unmatched) = (true, Some(Unmatched::Both));
        assert_eq!(written(&blocker, &output), [lines(&kept), unmatched.collect()].concat(), "seed {seed}");
    }
    assert!(with_rivals >= 30, "{with_rivals}");
}

#[test]
fn clusters_keep_to_their_cap_and_a_deduplicated_table_has_their_first_rows() {
    let mut capped = 0;
    for (seed, options) in seeds(60).zip(cpu_configurations().iter().cycle()) {
        let mut job = Job::new(seed, 24, 3);
        job.rows.truncate(1);
        let ((ordered, blocker), rows) = (scored(&job, seed % 2 == 0, options), job.rows[0].len());
        let numbers = Table::from_rows("numbers", ["n"], (0..rows).map(|row| [row.to_string()])).unwrap();
        for most in [None, Some(1 + seed as usize % 5)] {
            let (labels, mut output) =
                (clusters(rows, ordered.clone(), most.unwrap_or(rows)), Output::default());
            let firsts = Vec::from_iter((0..rows).filter(|&row| labels[row] == row));
            let members = (1..).zip(&firsts).flat_map(|(number, first)| {
                (1..)
                    .zip(&labels)
                    .filter(move |(_, label)| *label == first)
                    .map(move |(id, _)| format!("{number},{id}"))
            });
            (output.clusters, output.max_cluster) = (true, most);
            assert_eq!(written(&blocker, &output), Vec::from_iter(members), "seed {seed}");
            (output.clusters, output.dedupe) = (false, true);
            output.show_columns(&numbers, None, None).unwrap();
            assert_eq!(
                written(&blocker, &output),
                Vec::from_iter(firsts.iter().map(usize::to_string)),
                "seed {seed}"
            );
            capped += usize::from(labels != clusters(rows, ordered.clone(), rows));
        }
    }
    assert!(capped >= 20, "{capped}");
}

/// A job of one table whose last rows are new: the table, the first of those, and the oracle's pairs that hold one.
pub fn with_new_rows(job: &mut Job, seed: u64) -> (Table, usize, Vec<Pair>) {
    job.rows.truncate(1);
    let first_new = job.rows[0].len() * [9, 5, 10, 0, 8, 9][seed as usize % 6] / 10;
    let (old, new) = job.rows[0].split_at(first_new);
    // The new table has its columns in another order.
    let new =
        Table::from_rows("new", HEADERS.iter().rev(), new.iter().map(|row: &Row| row.iter().rev())).unwrap();
    let table = Table::from_rows("old", HEADERS, old).unwrap().with_new_rows(new).unwrap();
    (table, first_new, job.expected().into_iter().filter(|pair| pair.1 as usize >= first_new).collect())
}

#[test]
fn new_rows_give_the_whole_jobs_pairs_that_hold_one() {
    let mixed = seeds(60).map(|seed| (seed, Job::new(seed, 40, 4)));
    let alone = MEASURES.iter().flat_map(|measure| {
        seeds(5).flat_map(move |seed| {
            [Job::of_measure(seed, 40, measure), Job::of_best(seed, 24, measure)].map(|job| (seed, job))
        })
    });
    let mut telling = Vec::new();
    for (seed, mut job) in mixed.chain(alone).chain(seeds(12).map(|seed| (seed, Job::of_scan(seed, 60)))) {
        let (table, _, expected) = with_new_rows(&mut job, seed);
        for options in cpu_configurations().iter().skip(seed as usize % 2).step_by(2) {
            assert_eq!(
                pairs(&job.text(), std::slice::from_ref(&table), options),
                expected,
                "seed {seed}\n{}{options:?}",
                job.text()
            );
        }
        telling.extend((1..job.expected().len()).contains(&expected.len()).then(|| job.text()));
    }
    for name in ["tfidf(", "rank(", "best(", "frequency("] {
        assert!(telling.iter().filter(|text| text.contains(name)).count() >= 3, "{name}");
    }
}

#[test]
fn new_rows_join_the_first_entity_that_they_reach_and_no_old_row_moves() {
    for (seed, options) in seeds(60).zip(cpu_configurations().iter().cycle()) {
        let mut job = Job::new(seed, 30, 2);
        let ((table, first_new, expected), random) =
            (with_new_rows(&mut job, seed), &mut fastrand::Rng::with_seed(seed));
        let (rows, stored) =
            (table.rows(), Vec::from_iter((0..first_new).map(|_| format!("E{}", random.usize(10..20)))));
        let old = Table::from_rows("old", ["entity"], stored.iter().map(|entity| [entity])).unwrap();
        let new = Table::from_rows("new", ["other"], vec![[""]; rows - first_new]).unwrap();
        let mut output = Output::default();
        output.clusters = true;
        output.keep_entities(&old.with_new_rows(new).unwrap(), "entity").unwrap();
        let mut found = vec![String::new(); rows];
        for line in written(&crate::support::blocker(&job.text(), &[table], options).unwrap(), &output) {
            let (entity, id) = line.split_once(',').unwrap();
            found[id.parse::<usize>().unwrap() - 1] = entity.to_owned();
        }
        assert_eq!(found[..first_new], stored, "seed {seed}");
        let labels =
            clusters(rows, expected.iter().copied().filter(|pair| pair.0 as usize >= first_new), rows);
        for row in first_new..rows {
            let reached = expected
                .iter()
                .filter(|pair| labels[pair.1 as usize] == labels[row])
                .filter_map(|pair| stored.get(pair.0 as usize));
            match reached.min_by_key(|&entity| stored.iter().position(|other| other == entity)) {
                Some(entity) => assert_eq!(&found[row], entity, "seed {seed}"),
                None => assert!(
                    (0..rows).all(|other| (found[other] == found[row]) == (labels[other] == labels[row])),
                    "seed {seed}"
                ),
            }
        }
    }
}
