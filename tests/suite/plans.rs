//! Snapshots of plans, and the paper's examples run end to end.

use hyperblocker::{Options, Table};

use crate::support::{Folder, blocker};

#[test]
fn the_products_table_gives_the_papers_witnesses() {
    let expected =
        "left_id,right_id,rule\nt1,t4,same_offer\nt1,t5,same_offer\nt2,t3,same_store\nt4,t5,same_offer\n";
    assert_eq!(Folder::products().out("block t.csv --rules r --sorted --witness"), expected);
}

#[test]
fn the_products_plan() {
    let folder = Folder::products();
    insta::assert_snapshot!("products_text", folder.out("explain t.csv --rules r"));
    insta::assert_snapshot!("products_dot", folder.out("explain t.csv --rules r --dot"));
    insta::assert_snapshot!("products_pair", folder.out("explain t.csv --rules r --pair t2 t3"));
    let json: serde_json::Value =
        serde_json::from_str(&folder.out("explain t.csv --rules r --json")).unwrap();
    assert_eq!(json["estimated_pairs"], 4);
}

#[test]
fn large_tables_get_an_index_for_each_kind_of_predicate() {
    let mut random = fastrand::Rng::with_seed(0);
    let mut word = |length: usize| (0..length).map(|_| random.lowercase()).collect::<String>();
    let mut row = |row: usize| {
        [
            (row % 2).to_string(),
            word(12),
            [word(3), word(3), word(3), word(3)].join(" "),
            (row * 7).to_string(),
        ]
    };
    let table = Table::from_rows(
        "t",
        ["half", "name", "words", "amount"],
        (0..30_000).map(&mut row).collect::<Vec<_>>(),
    )
    .unwrap();
    for (rule, index) in [
        ("t.name = s.name and t.half = s.half", "key on t.name = s.name and t.half = s.half"),
        ("levenshtein(t.name, s.name) <= 2", "letters in bands of levenshtein"),
        ("edit_similarity(t.name, s.name) >= 0.9", "deletion neighbourhoods of edit_similarity"),
        ("t.half = s.half and levenshtein(t.name, s.name) <= 2", "key on t.half = s.half × letters in"),
        ("jaccard(t.words, s.words) >= 0.7", "prefixes of jaccard"),
        ("dice(t.words, s.words) >= 0.7", "prefixes of dice"),
        ("cosine(t.words, s.words) >= 0.7", "prefixes of cosine"),
        ("containment(t.words, s.words) >= 0.7", "prefixes of containment"),
        ("overlap(t.words, s.words) >= 3", "prefixes of overlap"),
        ("difference(number(t.amount), number(s.amount)) <= 7", "sorted windows of difference"),
    ] {
        let plan = blocker(&format!("r: {rule}"), std::slice::from_ref(&table), &Options::default())
            .unwrap()
            .explain()
            .unwrap()
            .to_string();
        assert!(plan.contains(&format!("index        {index}")), "{plan}");
    }
}
