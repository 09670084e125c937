//! `tfidf`, `rank` and the cosine of vectors, against all-pairs oracles written from the manual.

use std::ops::Range;

use fastrand::Rng;
use hyperblocker::{Options, Table};

use crate::properties::seeds;
use crate::support::oracle::tokens;
use crate::support::weights::{self, Bag, Weights, dot, places};
use crate::support::{Folder, column, cpu_configurations, pairs};

/// The weighted tokens of each cell of each table.
fn weighted(tables: &[Vec<String>], gram: usize) -> Vec<Vec<Weights>> {
    let bag = |cell: &String| if cell.is_empty() { Bag::new() } else { tokens(cell, gram) };
    weights::weighted(&tables.iter().map(|cells| cells.iter().map(bag).collect()).collect::<Vec<_>>())
}

fn all_pairs(rows: &[usize], holds: impl Fn(usize, usize) -> bool) -> Vec<(u32, u32)> {
    let all = (0..rows[0]).flat_map(|t| (0..rows[rows.len() - 1]).map(move |s| (t, s)));
    let passes = |&(t, s): &(usize, usize)| {
        if rows.len() == 1 { t < s && (holds(t, s) || holds(s, t)) } else { holds(t, s) }
    };
    all.filter(passes).map(|(t, s)| (t as u32, s as u32)).collect()
}

pub fn check_weighted(seeds: Range<u64>, configurations: impl Fn(u64) -> Vec<Options>) {
    let mut with_pairs = 0;
    for seed in seeds.clone() {
        let random = &mut Rng::with_seed(seed);
        let (rows, letters) = (if seed % 40 == 39 { 400 } else { 40 }, random.u8(2..9));
        let cell = |random: &mut Rng| {
            let word = |random: &mut Rng| {
                (0..random.usize(1..4)).map(|_| char::from(b'a' + random.u8(..letters))).collect::<String>()
            };
            (0..random.usize(..7)).map(|_| word(random)).collect::<Vec<_>>().join(" ")
        };
        let cells: Vec<Vec<String>> = (0..random.usize(1..3))
            .map(|_| (0..random.usize(rows / 2..rows)).map(|_| cell(random)).collect())
            .collect();
        let (gram, percent, k) = (random.usize(..4), 10 * random.u128(..=10), random.usize(1..6));
        let (weights, one_table) = (weighted(&cells, gram), cells.len() == 1);
        let (left, right) = (&weights[0], &weights[cells.len() - 1]);
        let (forward, backward) = (places(left, right, one_table), places(right, left, one_table));
        let [t, s] = ["t.a", "s.a"]
            .map(|cell| if gram == 0 { cell.to_owned() } else { format!("qgrams({cell}, {gram})") });
        let texts = [
            format!("tfidf({t}, {s}) >= {}", percent as f64 / 100.0),
            format!("rank({t}, {s}) <= {k}"),
            format!("rank({s}, {t}) < {}", k + 1),
            "prefix(t.a, 1) = prefix(s.a, 1)".to_owned(),
        ];
        let holds = |predicate: usize, t: usize, s: usize| {
            let (x, y) = (&left[t], &right[s]);
            !x.is_empty()
                && !y.is_empty()
                && match predicate {
                    0 => 10_000 * dot(x, y).pow(2) >= percent.pow(2) * dot(x, x) * dot(y, y),
                    1 => forward[t][s] <= k,
                    2 => backward[s][t] <= k,
                    _ => cells[0][t][..1] == cells[cells.len() - 1][s][..1],
                }
        };
        let rules: Vec<Vec<usize>> = (0..random.usize(1..3))
            .map(|_| [random.usize(..3), random.usize(..4)][..random.usize(1..3)].to_vec())
            .collect();
        let line = |(at, rule): (usize, &Vec<usize>)| {
            format!(
                "r{at}: {}\n",
                rule.iter().map(|&predicate| &*texts[predicate]).collect::<Vec<_>>().join(" and ")
            )
        };
        let text: String = rules.iter().enumerate().map(line).collect();
        let expected = all_pairs(&cells.iter().map(Vec::len).collect::<Vec<_>>(), |t, s| {
            rules.iter().any(|rule| rule.iter().all(|&predicate| holds(predicate, t, s)))
        });
        let tables: Vec<Table> = cells.iter().map(|cells| column(cells)).collect();
        for options in configurations(seed) {
            let found = pairs(&text, &tables, &options);
            assert!(
                found == expected,
                "seed {seed}: {} for {}\n{text}{options:?}",
                found.len(),
                expected.len()
            );
        }
        with_pairs += usize::from(!expected.is_empty());
    }
    assert!(2 * with_pairs >= seeds.count(), "only {with_pairs} jobs had pairs");
}

#[test]
fn tfidf_across_two_columns_of_one_table_gives_the_oracles_pairs() {
    for rows in 60..64 {
        let random = &mut Rng::with_seed(0);
        let mut cell = || (0..5).map(|_| char::from(b'a' + random.u8(..3))).collect::<String>();
        let columns: Vec<Vec<String>> = (0..2).map(|_| (0..rows).map(|_| cell()).collect()).collect();
        let cells = columns[0].iter().zip(&columns[1]).map(|(a, b)| [a, b]);
        let (table, weights) =
            ([Table::from_rows("cells", ["a", "b"], cells).unwrap()], weighted(&columns, 2));
        let is_alike = |t: usize, s: usize| {
            let (x, y) = (&weights[0][t], &weights[1][s]);
            4 * dot(x, y).pow(2) >= dot(x, x) * dot(y, y)
        };
        let expected = all_pairs(&[rows], |t, s| is_alike(t, s) && is_alike(s, t));
        let text = "r: tfidf(qgrams(t.a, 2), qgrams(s.b, 2)) >= 0.5 and tfidf(qgrams(t.b, 2), qgrams(s.a, 2)) >= 0.5";
        assert!(!expected.is_empty());
        cpu_configurations()
            .iter()
            .for_each(|options| assert!(pairs(text, &table, options) == expected, "{options:?}"));
    }
}

pub fn check_vectors(seeds: Range<u64>, configurations: impl Fn(u64) -> Vec<Options>) {
    let mut with_pairs = 0;
    for seed in seeds.clone() {
        let random = &mut Rng::with_seed(seed);
        let (length, percent) = ([1, 2, 3, 5, 16, 70][random.usize(..6)], 10 * random.i64(0..=10));
        let table =
            |random: &mut Rng| (0..30).map(|_| (0..length).map(|_| random.i64(-2..5)).collect()).collect();
        let vectors: Vec<Vec<Vec<i64>>> = (0..random.usize(1..3)).map(|_| table(random)).collect();
        let dot = |x: &[i64], y: &[i64]| x.iter().zip(y).map(|(a, b)| a * b).sum::<i64>();
        let expected = all_pairs(&vec![30; vectors.len()], |t, s| {
            let (x, y) = (&vectors[0][t], &vectors[vectors.len() - 1][s]);
            let norms = dot(x, x) * dot(y, y);
            norms > 0 && dot(x, y) >= 0 && 10_000 * dot(x, y).pow(2) >= percent.pow(2) * norms
        });
        // A cosine does not change with a vector's scale.
        let mut cell = |vector: &Vec<i64>| {
            let exponent = random.i32(-20..20);
            format!("[{}]", vector.iter().map(|x| format!("{x}e{exponent}")).collect::<Vec<_>>().join(", "))
        };
        let tables: Vec<Table> =
            vectors.iter().map(|rows| column(&rows.iter().map(&mut cell).collect::<Vec<_>>())).collect();
        let text = format!("r: cosine(vector(t.a), vector(s.a)) >= {}", percent as f64 / 100.0);
        for options in configurations(seed) {
            assert!(pairs(&text, &tables, &options) == expected, "seed {seed}\n{text}\n{options:?}");
        }
        with_pairs += usize::from(!expected.is_empty());
    }
    assert!(2 * with_pairs >= seeds.count(), "only {with_pairs} jobs had pairs");
}

#[test]
fn tfidf_and_rank_give_the_oracles_pairs() {
    check_weighted(seeds(120), |_| cpu_configurations());
}

#[test]
fn vectors_give_the_oracles_pairs() {
    check_vectors(seeds(60), |_| cpu_configurations());
}

#[test]
fn rows_that_tie_share_a_place() {
    let tables = [column(&["a b"]), column(&["a b", "a c", "a d", "a e f", "g"])];
    let within = |k| pairs(&format!("r: rank(t.a, s.a) <= {k}"), &tables, &Options::default()).len();
    assert_eq!([1, 2, 3, 4, 9].map(within), [1, 3, 3, 4, 4]);
}

#[test]
fn vectors_of_two_lengths_are_refused_by_line() {
    let table = "id,e\n1,\"[1, 2]\"\n2,\"[1, 2, 3]\"\n";
    let folder = Folder::with(&[("t.csv", table), ("r", "r: cosine(vector(t.e), vector(s.e)) >= 0.5")]);
    assert!(folder.refusal("block t.csv --rules r").contains("t.csv:3"));
}
