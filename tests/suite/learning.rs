//! `learn`: its rules keep to the goal, and find matches that it was never shown.

use crate::support::{Folder, number};

/// A table, with every other match in `shown.csv` and the rest in `unseen.csv`.
fn halves() -> Folder {
    let folder = Folder::with(&[]);
    folder.out("generate --rows 1200 -o t.csv --truth m.csv");
    let matches = folder.read("m.csv");
    for (first, name) in [(1, "shown.csv"), (2, "unseen.csv")] {
        let lines = matches.lines().take(1).chain(matches.lines().skip(first).step_by(2));
        folder.write(name, lines.collect::<Vec<_>>().join("\n"));
    }
    folder
}

#[test]
fn rules_keep_to_the_budget_and_find_unseen_matches() {
    let folder = halves();
    let report = folder.json("learn t.csv --truth shown.csv --max-pairs 1000 -o r --json");
    let scores = folder.json("eval t.csv --rules r --truth unseen.csv --json");
    assert!(scores["pairs"] == report["pairs"] && number(&scores["pairs"]) <= 1000.0, "{report}");
    assert!(number(&scores["recall"]) > 0.97 && number(&report["recall"]) > 0.9, "{scores}");
    assert!(report["curve"].as_array().unwrap().len() > 1, "{report}");
    let rules = folder.read("r");
    assert_eq!(folder.out("learn t.csv --truth shown.csv --max-pairs 1000 --threads 3"), rules);
}

#[test]
fn a_recall_is_reached_in_few_pairs() {
    let folder = halves();
    folder.out("learn t.csv --truth shown.csv --recall 0.8 -o r");
    let scores = folder.json("eval t.csv --rules r --truth m.csv --json");
    assert!(number(&scores["recall"]) > 0.7 && number(&scores["precision"]) > 0.9, "{scores}");
}

#[test]
fn without_matches_it_proposes_rules_within_the_budget() {
    let folder = halves();
    folder.out("learn t.csv --max-pairs 1500 -o r");
    let scores = folder.json("eval t.csv --rules r --truth m.csv --json");
    assert!(number(&scores["recall"]) > 0.9 && number(&scores["pairs"]) <= 1500.0, "{scores}");
}

#[test]
fn columns_are_matched_by_content_and_ids_are_never_used() {
    let random = &mut fastrand::Rng::with_seed(0);
    let (mut left, mut right, mut truth) =
        ("key,title\n".to_owned(), "key,noise,name\n".to_owned(), "l,r\n".to_owned());
    for _ in 0..150 {
        let [key, a, b, c, noise] = [(); 5].map(|()| (0..7).map(|_| random.lowercase()).collect::<String>());
        left += &format!("{key},{a} {b} {c}\n");
        right += &format!("{key},{noise},{b} {a}\n");
        truth += &format!("{key},{key}\n");
    }
    let folder = Folder::with(&[("l.csv", &left), ("r.csv", &right), ("m.csv", &truth)]);
    assert_eq!(folder.json("learn l.csv r.csv --id key --truth m.csv -o r --json")["recall"], 1.0);
    let rules = folder.read("r");
    assert!(rules.contains("t.title") && rules.contains("s.name") && !rules.contains(".key"), "{rules}");
}

#[test]
fn tiny_tables_and_impossible_goals_end_cleanly() {
    let folder = Folder::products();
    assert!(folder.out("learn t.csv --truth m.csv").contains("too few to hold any out"));
    assert!(folder.refusal("learn t.csv --truth m.csv --recall 95").contains("such as 0.98"));
    folder.write("same.csv", crate::command::one_key(50));
    folder.write("empty.csv", "id,a\n1,\n2,\n");
    for arguments in ["learn same.csv --max-pairs 3", "learn empty.csv"] {
        assert!(folder.refusal(arguments).starts_with("error: "));
    }
}
