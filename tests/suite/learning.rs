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
    assert!(folder.out("learn t.csv --truth m.csv").contains("matches justify no others"));
    assert!(folder.refusal("learn t.csv --truth m.csv --recall 95").contains("such as 0.98"));
    folder.write("same.csv", crate::command::one_key(50));
    folder.write("empty.csv", "id,a\n1,\n2,\n");
    assert!(folder.refusal("learn empty.csv").starts_with("error: "));
    let outcome = folder.run("learn same.csv --max-pairs 3");
    assert!(outcome.status == 0 && outcome.err.contains("give no pairs"), "{outcome:?}");
}

fn word(random: &mut fastrand::Rng) -> String {
    (0..6).map(|_| random.lowercase()).collect()
}

/// The house number finds every match, and gives 2,040 pairs with no threshold to tighten.
#[test]
fn it_answers_within_any_budget() {
    let (random, folder) = (&mut fastrand::Rng::with_seed(0), Folder::with(&[]));
    let rows = (0..400).map(|row| {
        let street = word(&mut fastrand::Rng::with_seed(row / 2));
        format!(
            "{row},{} {street} {} {}\n",
            100 + row.min(359) / 12 + row.saturating_sub(360) / 4,
            word(random),
            word(random)
        )
    });
    folder.write("t.csv", "id,address\n".to_owned() + &String::from_iter(rows));
    folder.write(
        "m.csv",
        "l,r\n".to_owned() + &String::from_iter((0..12).map(|at| format!("{},{}\n", 30 * at, 30 * at + 1))),
    );
    for (budget, recall) in [(2000, 1.0), (300, 0.9), (7, 0.0)] {
        folder.out(&format!("learn t.csv --truth m.csv --max-pairs {budget} -o r"));
        let scores = folder.json("eval t.csv --rules r --truth m.csv --json");
        assert!(
            number(&scores["pairs"]) <= f64::from(budget) && number(&scores["recall"]) >= recall,
            "{scores}"
        );
    }
}

#[test]
fn thirty_matches_do_no_harm_and_their_recall_has_an_interval() {
    let folder = halves();
    folder.write("few.csv", Vec::from_iter(folder.read("m.csv").lines().take(31)).join("\n"));
    let recall = |flags: &str| {
        let report = folder.json(&format!("learn t.csv --max-pairs 1500 -o r --json{flags}"));
        (number(&folder.json("eval t.csv --rules r --truth m.csv --json")["recall"]), report)
    };
    let ((none, _), (few, report)) = (recall(""), recall(" --truth few.csv"));
    assert!(few >= none - 0.01, "{few} {none}");
    // Wilson's interval for six out of six.
    assert!(
        report["recall"] == 1.0 && (number(&report["recall_interval"][0]) - 0.6097).abs() < 1e-3,
        "{report}"
    );
}

#[test]
fn ids_under_other_names_and_long_descriptions_are_left_out_and_clusters_earn_a_warning() {
    let (random, folder) = (&mut fastrand::Rng::with_seed(0), Folder::with(&[]));
    let blurbs = Vec::from_iter((0..20).map(|_| Vec::from_iter((0..60).map(|_| word(random))).join(" ")));
    let rows = (0..300).map(|row| {
        let firm = &mut fastrand::Rng::with_seed(row / 2);
        let (name, blurb) =
            ([word(firm), word(firm), word(firm), word(random)].join(" "), &blurbs[random.usize(..20)]);
        format!("C{},{}-{row},{name},{blurb}\n", 1000 + row, word(firm))
    });
    folder.write("t.csv", "cust_no,source_id,name,blurb\n".to_owned() + &String::from_iter(rows));
    let said = folder.run("learn t.csv -o r").err;
    assert!(said.contains("leave out `cust_no`, `source_id`"), "{said}");
    let rules = folder.read("r");
    assert!(
        rules.contains("t.name")
            && !["cust_no", "source_id", "blurb"].iter().any(|name| rules.contains(name)),
        "{rules}"
    );
    let said = folder.run("block t.csv --rules r --clusters").err;
    assert!(said.contains("learnt to find candidates") && said.contains("(the largest has "), "{said}");
}
