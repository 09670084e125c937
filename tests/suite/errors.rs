//! What users are told about bad rules, and that no rule text makes the parser panic.

use std::fmt::Write;

use hyperblocker::{Options, Rules, Table};

use crate::support::blocker;
use crate::support::operands::HEADERS;

#[test]
fn errors_point_at_the_place_and_say_what_was_meant() {
    let table = Table::from_rows(
        "people.csv",
        ["name", "born", "Town", "town", "home"],
        [["ann", "01/02/1990", "x", "y", r#"{"city": "z"}"#]],
    )
    .unwrap();
    let deep = format!("r: {}t.name{} = s.name", "ascii(".repeat(40), ")".repeat(40));
    let texts = [
        "# nothing",
        "t.name = s.name",
        "r: t.nmae = s.name",
        "r: t.salary = s.salary",
        "r: t.TOWN = s.town",
        "r: t.name = s.name\n  and jacard(t.name, s.name) >= 0.5",
        "r: t.name = s.name\nand t.born = s.born",
        "r: t.name = s.name and",
        "r: t.name == s.name",
        "r: t.name = s.name\nr: t.born = s.born",
        "r: l.name = r.name",
        "r: t.name = ann",
        "r: t.name = 'ann",
        "r: t.name = ''",
        "r: t.first name = s.name",
        "r: jaccard(t.name, s.name) >= 80",
        "r: jaccard(t.name, s.name) >= 0,8",
        "r: jaccard(t.name, s.name) <= 0.8",
        "r: jaccard(t.name, s.name)",
        "r: levenshtein(t.name, s.name) <= 1.5",
        "r: levenshtein(qgrams(t.name, 2), s.name) <= 1",
        "r: jaccard(qgrams(t.name, 2), s.name) >= 0.5",
        "r: jaccard(qgrams(t.name, 2), qgrams(s.name, 3)) >= 0.5",
        "r: difference(t.born, s.born) <= 1",
        "r: number(t.born) = s.born",
        "r: concat(t.name, s.name) = s.name",
        "r: prefix(t.name, 0) = s.name",
        "r: date(t.born) = date(s.born)",
        "r: t.name = \u{1b}[31m",
        "r: replace(t.name, '(a', '') = s.name",
        "r: extract(t.name, '\\w{1000}{1000}') = s.name",
        "r: replace(t.name, '(a)', '$2') = s.name",
        "r: lookup(t.name, 'absent.csv') = s.name",
        "r: t.home.ctiy = s.home.city",
        "r: t.name.first = s.name",
        "r: t.name < s.name",
        "r: number(t.born) < date(s.born)",
        "r: date(t.born, 'dmy') < 'soon'",
        "r: word(t.name, 0) = s.name",
        "r: levenshtein(items(t.name), items(s.name)) <= 1",
        "r: distance_km(t.name, s.name) <= 1",
        "r: difference(number(t.born), number(s.born)) <= 5%",
        "r: relative_difference(date(t.born), date(s.born)) <= 0.1",
        &deep,
    ];
    let mut report = String::new();
    for text in texts {
        let error = blocker(text, std::slice::from_ref(&table), &Options::default()).err().expect(text);
        writeln!(report, "{error}\n").unwrap();
    }
    insta::assert_snapshot!(report);
}

#[test]
fn case_quotes_comments_and_line_ends_are_free() {
    let text = "\u{feff}# c\r\nA: T.x = 'it''s # no comment' AND # c\r\n\r\n\tJaccard(S.\"a \"\"b\"\"\", t.y)>.5\rb-2: MISSING(t.x)";
    let expected =
        "A: t.x = 'it''s # no comment' and jaccard(s.\"a \"\"b\"\"\", t.y) > .5\nb-2: missing(t.x)\n";
    assert_eq!(Rules::parse(text).unwrap().to_string(), expected);
}

#[test]
fn mutated_rules_fail_cleanly_or_print_as_what_they_parse_to() {
    let fragments = [
        "(", ")", ",", "'", "\"", "\n", "\n ", "#", ".", "t.a", "é", "\u{2028}", " and ", "9", "-", "<", "=",
        ":", "qgrams(", "\r",
    ];
    let table = Table::from_rows("t", HEADERS, [["a", "b", "c", "1", "2", "[1]", "[2]", ""]; 2]).unwrap();
    let (mut random, mut valid) = (fastrand::Rng::with_seed(0), 0);
    for seed in crate::properties::seeds(300) {
        let original: Vec<char> = crate::support::random::Job::new(seed, 3, 2).text().chars().collect();
        for _ in 0..40 {
            let (mut text, at) = (original.clone(), random.usize(..original.len()));
            let fragment = if random.bool() { fragments[random.usize(..fragments.len())] } else { "" };
            text.splice(at..original.len().min(at + random.usize(..4)), fragment.chars());
            let text: String = text.into_iter().collect();
            match Rules::parse(&text) {
                Ok(rules) => {
                    assert_eq!(Rules::parse(&rules.to_string()).unwrap().to_string(), rules.to_string());
                    valid += usize::from(
                        blocker(&text, std::slice::from_ref(&table), &Options::default()).is_ok(),
                    );
                }
                Err(error) => assert!(error.to_string().starts_with("rules:"), "{error}"),
            }
        }
    }
    assert!(valid > 0);
}
