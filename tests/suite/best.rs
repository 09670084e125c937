//! `best` and `rank` on vectors, in small worked examples. The property tests cover the rest.

use std::sync::{Arc, OnceLock};

use hyperblocker::internal::IndexPolicy;
use hyperblocker::{Options, Pair, Rules, Table};

use crate::support::{blocker, column, cpu_configurations, pairs};

fn assert_pairs(rules: &str, tables: &[Table], expected: &[(u32, u32)]) {
    for options in cpu_configurations() {
        assert_eq!(pairs(rules, tables, &options), expected, "{rules}\n{options:?}");
    }
    let job = blocker(rules, tables, &Options::default()).unwrap();
    for left in 0..tables[0].rows() as u32 {
        for right in if tables.len() == 1 { left + 1 } else { 0 }..tables[tables.len() - 1].rows() as u32 {
            let explained = job.explain_pair(&job.left_id(left), &job.right_id(right)).unwrap();
            assert_eq!(explained.candidate, expected.contains(&(left, right)), "{explained}");
        }
    }
    assert!(job.pairs().unwrap().into_iter().eq(expected.iter().map(|&(left, right)| Pair { left, right })));
}

#[test]
fn each_row_gets_its_closest_partner_and_both_directions_give_mutual_ones() {
    let tables = [
        column(&["Korvath", "Korvith", "Belun", "Tyx"]),
        column(&["Korvath", "Karvyth", "Bilon", "Belunia Major", "Tax"]),
    ];
    let (forward, backward) = ("best(levenshtein(t.a, s.a)) <= 1", "best(levenshtein(s.a, t.a)) <= 1");
    assert_pairs(&format!("r: {forward}"), &tables, &[(0, 0), (1, 0), (2, 2), (3, 4)]);
    assert_pairs(&format!("r: {backward}"), &tables, &[(0, 0), (0, 1), (1, 1), (2, 2), (2, 3), (3, 4)]);
    assert_pairs(&format!("r: {forward} and {backward}"), &tables, &[(0, 0), (2, 2), (3, 4)]);
}

#[test]
fn only_the_pairs_that_the_rest_of_the_rule_leaves_compete() {
    let table =
        |rows: &[[&str; 2]]| Table::from_rows("shops", ["name", "zip"], rows.iter().copied()).unwrap();
    let right =
        [["Harbour Bakery", "200"], ["Harbour Bakery Shop", "100"], ["Harbour Garage", "100"], ["", "100"]];
    let tables = [table(&[["Harbour Bakery", "100"]]), table(&right)];
    assert_pairs("r: t.zip = s.zip and best(jaro_winkler(t.name, s.name)) <= 1", &tables, &[(0, 1)]);
    assert_pairs("r: t.zip = s.zip and best(tfidf(t.name, s.name)) <= 9", &tables, &[(0, 1), (0, 2)]);
    assert_pairs("r: t.zip = s.zip and rank(t.name, s.name) <= 1", &tables, &[]);
    assert_pairs(
        "r: rank(t.name, s.name) <= 3 and t.name != s.name and best(levenshtein(t.name, s.name)) < 2",
        &tables,
        &[(0, 1), (0, 2)],
    );
}

#[test]
fn in_one_table_every_other_row_competes_and_ties_share_a_place() {
    let table = [column(&["10", "10", "11", "20", "29", ""])];
    assert_pairs(
        "r: best(difference(number(t.a), number(s.a))) <= 1",
        &table,
        &[(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)],
    );
}

#[test]
fn the_nearest_vector_may_have_a_negative_cosine() {
    let tables = [column(&["[1, 0]", "[0, 0]"]), column(&["[-1, 0]", "[-1e-30, 1e-30]", "[-3e30, -3e30]"])];
    assert_pairs("r: rank(vector(t.a), vector(s.a)) <= 1", &tables, &[(0, 1), (0, 2)]);
}

#[test]
fn a_misused_best_is_refused_with_its_remedy() {
    for (rule, remedy) in [
        ("best(t.a, s.a) <= 1", "takes 1 argument, as in `best(levenshtein(t.name, s.name)) <= 1`"),
        ("best(rank(t.a, s.a)) <= 1", "a measure or a sum"),
        ("best(jaccard(t.a, s.a) >= 0.5) <= 1", "with no threshold"),
        ("best(jaccard(t.a, s.a)) >= 1", "compare `best` with `<=` or `<`"),
        ("best(jaccard(t.a, s.a)) <= 0.5", "a whole number"),
        ("best(levenshtein(t.a, t.b)) <= 1", "one operand of `t` and one of `s`"),
        ("rank(vector(t.a), s.a) <= 1", "wrap both operands in `vector()`, or neither"),
    ] {
        let message = Rules::parse(&format!("r: {rule}")).unwrap_err().to_string();
        assert!(message.contains(remedy), "{message}");
    }
}

/// Notes what the first search for `best` expects to pay for scoring every pair.
#[derive(Debug, Default)]
struct Priced(OnceLock<f64>);

impl IndexPolicy for Priced {
    fn tries_threshold(&self, _: f64, scoring_all: f64) -> bool {
        self.0.get_or_init(|| scoring_all);
        false
    }
}

#[test]
fn only_the_pairs_that_pass_the_rest_of_its_rule_are_priced_as_scored() {
    let mut random = fastrand::Rng::with_seed(0);
    let words = Vec::<String>::from_iter((0..300).map(|_| (0..60).map(|_| random.lowercase()).collect()));
    let [few, all] = ["not prefix(t.a, 1) != prefix(s.a, 2)", "t.a != s.a"].map(|beside| {
        let priced = Arc::new(Priced::default());
        let mut options = Options::default();
        options.tuning.planner.indexes = priced.clone();
        let rule = format!("r: {beside} and best(jaro(t.a, s.a)) <= 1");
        blocker(&rule, &[column(&words)], &options).unwrap().count().unwrap();
        *priced.0.get().unwrap()
    });
    assert!(3.0 * few < all, "{few} {all}");
}
