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
    assert!(folder.out("learn t.csv --truth m.csv").contains("are too few to improve on them"));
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
    for (name, step) in [("few.csv", 17), ("one-entity.csv", 1)] {
        folder.write(name, Vec::from_iter(folder.read("m.csv").lines().step_by(step).take(31)).join("\n"));
    }
    let recall = |flags: &str| {
        let report = folder.json(&format!("learn t.csv --max-pairs 1500 -o r --json{flags}"));
        (number(&folder.json("eval t.csv --rules r --truth m.csv --json")["recall"]), report)
    };
    let ((none, _), (few, report)) = (recall(""), recall(" --truth few.csv"));
    assert!(few.min(recall(" --truth one-entity.csv").0) >= none - 0.01, "{few} {none}");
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

#[test]
fn a_hundred_answers_give_rules_that_decide_and_hold_up_as_clusters() {
    let folder = halves();
    folder.out("label t.csv --answers m.csv --questions 60 -o labels.csv");
    let first = folder.read("labels.csv");
    folder.out("label t.csv --answers m.csv --questions 40 -o labels.csv");
    let labels = folder.read("labels.csv");
    assert!(labels.starts_with(&first) && std::collections::BTreeSet::from_iter(labels.lines()).len() == 101);

    // A truth file that agrees on just the pairs that were asked about leads to the same questions.
    folder.write("asked.csv", &first);
    folder.out("label t.csv --answers asked.csv --questions 60 -o again.csv");
    assert_eq!(folder.read("again.csv"), first);

    folder.out("learn t.csv --truth labels.csv --goal f1 -o r");
    assert!(
        number(&folder.json("eval t.csv --rules r --truth m.csv --json")["f1"]) > 0.9,
        "{}",
        folder.read("r")
    );
    let clustering = folder.run("block t.csv --rules r --clusters -o clusters.csv");
    assert!(!clustering.err.contains("warning"), "{}", clustering.err);
    assert!(
        number(&folder.json("eval t.csv --rules r --truth-clusters clusters.csv --json")["recall"]) > 0.66
    );
    assert_eq!(folder.out("dedupe t.csv --rules r --clusters"), folder.read("clusters.csv"));
}

#[test]
fn a_person_sees_the_differences_and_can_answer_undo_and_quit() {
    let folder = Folder::products();
    folder.write("keys", "yes\nn\nundo\nwhat\nu\nq\ny\n");
    let keys = std::fs::File::open(folder.path().join("keys")).unwrap();
    let outcome = crate::support::Outcome::of(folder.command("label t.csv -o labels.csv").stdin(keys));
    let screens = Vec::from_iter(outcome.out.split("\nid ").skip(1).map(|screen| screen.lines().next()));
    assert!(outcome.status == 0 && outcome.out.contains(" │ [") && screens.len() == 6, "{outcome:?}");
    assert!(screens[1] == screens[3] && screens[1] == screens[4] && screens[1] != screens[5], "{screens:?}");
    assert_eq!(
        String::from_iter(folder.read("labels.csv").lines().filter_map(|line| line.chars().last())),
        "l1?"
    );
    assert!(folder.refusal("label t.csv -o t.csv").contains("elsewhere"));
    assert!(folder.refusal("label t.csv -o m.csv").contains("not a file of labels"));
}

#[test]
fn lists_places_and_embeddings_are_learnt_from() {
    type Cells = fn(&mut fastrand::Rng, &mut fastrand::Rng) -> serde_json::Value;
    let kinds: [(&str, Cells); 3] = [
        ("items(", |entity, own| {
            let mail = |random: &mut fastrand::Rng| {
                format!("{}@b.c", String::from_iter((0..24).map(|_| random.char('a'..='b'))))
            };
            serde_json::json!({"mails": [mail(own), mail(entity), mail(own), mail(own)]})
        }),
        ("distance_km(", |entity, own| {
            let [lat, lon] = [(); 2].map(|()| 50.0 + 0.1 * entity.f64() + 0.001 * own.f64());
            serde_json::json!({"lat": lat, "lon": lon})
        }),
        (
            "vector(",
            |entity, own| serde_json::json!({"e": Vec::from_iter((0..16).map(|_| entity.f32() + 0.3 * own.f32() - 0.65))}),
        ),
    ];
    for (used, cells) in kinds {
        let (folder, own) = (Folder::with(&[]), &mut fastrand::Rng::with_seed(1 << 40));
        folder.write(
            "t.jsonl",
            String::from_iter(
                (0..800).map(|row| format!("{}\n", cells(&mut fastrand::Rng::with_seed(row / 2), own))),
            ),
        );
        folder.write(
            "m.csv",
            "l,r\n".to_owned()
                + &String::from_iter((1..800).step_by(2).map(|row| format!("{row},{}\n", row + 1))),
        );
        let report = folder.json("learn t.jsonl --truth m.csv --max-pairs 900 -o r --json");
        assert!(folder.read("r").contains(used) && number(&report["recall"]) > 0.9, "{report}");
    }
}

/// The rules that are learnt from every match of a table, and their recall on those that are held out.
fn learnt_from_pairs(header: &str, row: impl FnMut(u64) -> String, budget: u32) -> (String, f64) {
    let folder = Folder::with(&[]);
    folder.write("t.csv", format!("{header}\n") + &Vec::from_iter((0..1000).map(row)).join("\n"));
    folder.write(
        "m.csv",
        "l,r\n".to_owned()
            + &String::from_iter((1..1000).step_by(2).map(|row| format!("{row},{}\n", row + 1))),
    );
    let report = folder.json(&format!("learn t.csv --truth m.csv --max-pairs {budget} -o r --json"));
    (folder.read("r"), number(&report["recall"]))
}

/// Every town has the same chains of shops, and some towns' names have far more noise than others.
#[test]
fn the_closest_name_in_a_block_is_learnt_as_best() {
    let own = &mut fastrand::Rng::with_seed(1 << 40);
    let row = |row: u64| {
        let (town, chain) = (row / 40, row / 2 % 20);
        let [stem, last] = [chain / 2, 50 + chain].map(|seed| word(&mut fastrand::Rng::with_seed(seed)));
        let noise =
            Vec::from_iter((0..fastrand::Rng::with_seed(town).usize(..9)).map(|_| word(own))).join(" ");
        format!("{},{stem} {stem}s {} {noise}", word(&mut fastrand::Rng::with_seed(100 + town)), &last[..3])
    };
    let (rules, recall) = learnt_from_pairs("town,name", row, 650);
    assert!(rules.contains("t.town = s.town") && rules.contains("best(") && recall > 0.9, "{rules}");
}

#[test]
fn instants_and_model_numbers_are_learnt_from() {
    let own = &mut fastrand::Rng::with_seed(1 << 40);
    let instant = |row: u64| {
        let second = row / 2 * 160 + 55 + row % 2 * own.u64(5..20);
        format!("2025-03-01 {:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60)
    };
    let (rules, recall) = learnt_from_pairs("at", instant, 520);
    assert!(rules.contains("difference(timestamp(t.at)") && recall > 0.95, "{rules}");

    let words = Vec::from_iter((0..300).map(|_| word(own)));
    let title = |row: u64| {
        let some = Vec::from_iter((0..9).map(|_| &words[own.usize(..300)][..])).join(" ");
        format!("{some} {}{}{}", ["a", "b"][row as usize / 2 % 2], ["", "-"][row as usize % 2], 100 + row / 4)
    };
    let (rules, recall) = learnt_from_pairs("title", title, 520);
    assert!(rules.contains("extract(t.title") && recall > 0.95, "{rules}");
}

#[cfg(target_os = "linux")]
#[test]
fn in_a_terminal_each_answer_is_one_key() {
    use std::io::{Read, Write};
    use std::os::fd::FromRawFd;
    use std::ptr::{null, null_mut};

    let (folder, mut ends) = (Folder::products(), (0, 0));
    // SAFETY: both pointers are to integers, and on success those are descriptors that nothing else owns.
    let [mut ours, theirs] = unsafe {
        assert_eq!(libc::openpty(&mut ends.0, &mut ends.1, null_mut(), null(), null()), 0);
        [ends.0, ends.1].map(|end| std::fs::File::from_raw_fd(end))
    };
    let end = || theirs.try_clone().unwrap();
    let mut child =
        folder.command("label t.csv -o labels.csv").stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
    drop(theirs);
    for key in b"ynbuq" {
        let mut screen = Vec::new();
        while !screen.ends_with(b"[q]uit: ") {
            screen.push(0);
            ours.read_exact(screen.last_chunk_mut::<1>().unwrap()).unwrap();
        }
        ours.write_all(&[*key]).unwrap();
    }
    assert!(child.wait().unwrap().success());
    assert_eq!(
        String::from_iter(folder.read("labels.csv").lines().filter_map(|line| line.chars().last())),
        "l1?"
    );
}
