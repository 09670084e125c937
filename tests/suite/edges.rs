//! The manual's edge cases, as data, under every configuration.

use hyperblocker::{Options, Table};

use crate::support::forced::Forced;
use crate::support::{blocker, column, cpu_configurations, pairs};

/// The left cell, the right cell, the predicate, and whether they pair. A bare measure such as
/// `jaccard >= 0.5` is applied to the two cells.
fn cases() -> Vec<(String, String, &'static str, bool)> {
    let words = |count: usize| (0..count).map(|word| format!("w{word} ")).collect::<String>();
    let (many, few) = (words(25), words(7));
    let fixed = [
        ("", "", "t.a = s.a", false),
        ("", "", "levenshtein <= 1", false),
        ("", "", "jaccard >= 0.5", false),
        (" ", "x", "t.a != s.a", false),
        (" ", "x", "missing(t.a)", true),
        ("!", "!", "jaccard >= 0", false),
        ("abcde", "abcdx", "edit_similarity >= 0.8", true),
        ("abcde", "abcdx", "edit_similarity > 0.8", false),
        (&many, &few, "jaccard >= 0.28", true),
        ("a a b", "a a", "jaccard >= 0.5", true),
        ("a a b", "a a", "jaccard >= 0.51", false),
        ("a", "a b c d e", "jaccard >= 0.5", false),
        ("a", "a b c d e", "jaccard >= 0.2", true),
        ("a b", "a c d", "jaccard >= 0.250000000000000001", false),
        ("a b", "c d", "jaccard >= 0", true),
        ("a b", "c d", "jaccard > 0", false),
        ("a", "a b", "containment >= 1", true),
        ("a b", "a", "containment >= 1", false),
        ("ab", "cd", "levenshtein <= 2", true),
        ("ab", "cd", "levenshtein < 2", false),
        ("a", "abbbbbbbbb", "jaro_winkler >= 0.7", true),
        ("a", "abbbbbbbbb", "jaro_winkler > 0.7", false),
        ("[1, 0, 0, 0]", "[0, 1, 0, 0]", "cosine(vector(t.a), vector(s.a)) >= 0", true),
        ("[1, 0, 0, 0]", "[0, 1, 0, 0]", "cosine(vector(t.a), vector(s.a)) > 0", false),
        ("[1000000, 1, 0]", "[0, -1, 1000000]", "cosine(vector(t.a), vector(s.a)) >= 0", false),
        ("[1, 0]", "[-0.000001, 1]", "cosine(vector(t.a), vector(s.a)) >= 0", false),
        ("[3e-200, 4e-200]", "[4e200, 3e200]", "cosine(vector(t.a), vector(s.a)) >= 0.96", true),
        ("[3e-200, 4e-200]", "[4e200, 3e200]", "cosine(vector(t.a), vector(s.a)) > 0.96", false),
        ("smith", "zmith", "levenshtein <= 1", true),
        ("中", "a", "levenshtein <= 1", true),
        ("café", "cafe", "levenshtein <= 1", true),
        ("cafe\u{301}", "cafe", "levenshtein <= 1", true),
        ("cafe\u{301}", "CAFÉ", "t.a = s.a", true),
        (" A\u{a0} b", "a b", "t.a = s.a", true),
        ("A", "a", "exact(t.a) = exact(s.a)", false),
        ("Gray", "x", "t.a = 'GRAY'", true),
        ("Gray", "x", "exact(t.a) = 'Gray'", true),
        ("martha", "marhta", "jaro_winkler >= 0.9611", true),
        ("martha", "marhta", "jaro_winkler >= 0.9612", false),
        ("dixon", "dicksonx", "jaro_winkler >= 0.8133", true),
        ("dixon", "dicksonx", "jaro_winkler >= 0.8134", false),
        ("ab", "ab", "jaccard(qgrams(t.a, 3), qgrams(s.a, 3)) >= 1", true),
        ("1995", "1995.0", "t.a = s.a", false),
        ("1995", "1995.0", "number(t.a) = number(s.a)", true),
        ("1995.0", "x", "number(t.a) = 1995", true),
        ("$1,200.50", "1.200,5", "number(t.a) = number(s.a)", true),
        ("9007199254740993", "9007199254740992", "number(t.a) = number(s.a)", false),
        ("0.1", "0.4", "difference(number(t.a), number(s.a)) <= 0.3", true),
        ("0.1", "0.4", "difference(number(t.a), number(s.a)) < 0.3", false),
        ("2024-02-28", "1 March 2024", "difference(date(t.a), date(s.a)) <= 2", true),
        ("2024-02-28", "1 March 2024", "difference(date(t.a), date(s.a)) <= 1", false),
        ("01/02/2024", "2024-01-02", "date(t.a, 'mdy') = date(s.a)", true),
        ("(310) 246-1501", "310/246 1501", "digits(t.a) = digits(s.a)", true),
        ("Müller", "MULLER", "ascii(t.a) = ascii(s.a)", true),
        ("Robert", "Rupert", "soundex(t.a) = soundex(s.a)", true),
        ("中文字", "x中文", "prefix(t.a, 2) = suffix(s.a, 2)", true),
    ];
    let mut cases: Vec<_> = fixed
        .iter()
        .map(|&(left, right, rule, holds)| (left.to_owned(), right.to_owned(), rule, holds))
        .collect();
    for n in [63, 64, 65, 128, 129, 257, 1000] {
        let (left, right) = ("a".repeat(n), format!("b{}b", "a".repeat(n - 2)));
        cases.extend([
            (left.clone(), right.clone(), "levenshtein <= 2", true),
            (left, right, "levenshtein <= 1", false),
        ]);
    }
    cases
}

fn equal_keys(equal: usize, rows: usize) -> Table {
    column(
        &(0..rows)
            .map(|row| if row < equal { "key".to_owned() } else { row.to_string() })
            .collect::<Vec<_>>(),
    )
}

pub fn check(options: &Options) {
    for (left, right, predicate, holds) in cases() {
        let bare = predicate.split_once(' ').filter(|_| !predicate.contains("t.a"));
        let rule = bare
            .map_or(format!("r: {predicate}"), |(measure, bound)| format!("r: {measure}(t.a, s.a) {bound}"));
        // Several copies, so that the vector forms run too.
        let found = pairs(&rule, &[column(&[&left]), column(&[&right; 4])], options);
        assert_eq!(found.len(), if holds { 4 } else { 0 }, "{left:?}, {right:?}, {rule}\n{options:?}");
    }
    let two_rules = "one: t.a = s.a\ntwo: levenshtein(t.a, s.a) <= 1";
    assert_eq!(pairs(two_rules, &[column(&["x", "x"])], options), [(0, 1)]);
    assert_eq!(
        pairs("r: containment(t.a, s.a) >= 1", &[column(&["a b", "a", "a b c"])], options),
        [(0, 1), (0, 2), (1, 2)]
    );
    assert_eq!(pairs(two_rules, &[column(&[""; 0])], options), []);
    let found = pairs("r: t.a = s.a", &[equal_keys(920, 1000)], options);
    assert_eq!(found.len(), 422_740);
    assert!(found.is_sorted_by(|a, b| a < b));
}

#[test]
fn the_edge_table_holds_under_every_configuration() {
    cpu_configurations().iter().for_each(check);
}

#[test]
fn counts_pass_32_bits() {
    let count =
        |rule, tables: &[Table]| blocker(rule, tables, &Options::default()).unwrap().count().unwrap().pairs;
    assert_eq!(count("r: t.a = s.a", &[equal_keys(100_000, 100_000)]), 4_999_950_000);
    let tables = ["acme", "acne"].map(|cell| column(&vec![cell; 100_000]));
    assert_eq!(count("r: levenshtein(t.a, s.a) <= 1", &tables), 10_000_000_000);
}

/// Texts of each of many lengths, with the pairs that the first two of each three make.
fn one_edit_apart(lengths: impl Iterator<Item = usize>) -> (Table, Vec<(u32, u32)>) {
    let mut random = fastrand::Rng::with_seed(0);
    let three = |length: usize| {
        let [text, other] = [0, 1].map(|_| (0..length).map(|_| random.lowercase()).collect::<String>());
        [format!("{}0{}", &text[..length / 3], &text[length / 3..]), text, other]
    };
    let texts: Vec<String> = lengths.flat_map(three).collect();
    (column(&texts), (0..texts.len() as u32).step_by(3).map(|row| (row, row + 1)).collect())
}

#[test]
fn each_long_size_has_bounds_of_its_own() {
    let (table, expected) = one_edit_apart((250..400).step_by(7));
    for options in cpu_configurations() {
        assert_eq!(pairs("r: levenshtein(t.a, s.a) <= 1", std::slice::from_ref(&table), &options), expected);
    }
}

#[test]
fn thousands_of_wide_sketches_are_each_their_own_values() {
    let (table, expected) = one_edit_apart((0..1500).map(|at| 100 + at % 50));
    for rule in ["r: levenshtein(t.a, s.a) <= 2", "r: jaccard(qgrams(t.a, 3), qgrams(s.a, 3)) >= 0.9"] {
        for turn in 0..2 {
            let mut options = Options::default();
            Forced { turn, signs: false, joins: false }.apply(&mut options);
            assert_eq!(pairs(rule, std::slice::from_ref(&table), &options), expected);
        }
    }
}
