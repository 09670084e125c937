//! What is written beside the pairs, and that cell text stays text.

use crate::support::Folder;

fn awkward() -> Folder {
    let table = "id,name,note\n\
        1,Ann Lee,\"say \"\"hi\"\",\r\nthen\tgo\"\n\
        2,ann leigh,=1+1\n\
        @3,Bob,-5\n\
        4,bob,\u{1b}[31m\n\
        5,,\n";
    Folder::with(&[("t.csv", table), ("r", "same: t.name = s.name\nwords: jaccard(t.name, s.name) >= 0.3")])
}

#[test]
fn each_format_keeps_cells_whole() {
    let folder = awkward();
    let flags = [
        "--columns note --witness --scores",
        "--columns note --defuse-formulas",
        "--columns note --format tsv",
        "--columns note --scores --format jsonl",
        "--format ditto",
        "--clusters --columns name",
    ];
    let written =
        |flags| format!("{flags}\n{}\n", folder.out(&format!("block t.csv --rules r --sorted {flags}")));
    let shown = flags.map(written).concat();
    insta::assert_snapshot!(shown.replace('\r', "␍").replace('\t', "⇥").replace('\u{1b}', "␛"));
}

#[test]
fn the_extension_picks_the_format() {
    let folder = awkward();
    folder.out("block t.csv --rules r --sorted -o out.jsonl");
    assert!(folder.read("out.jsonl").starts_with("{\"left_id\":\"1\",\"right_id\":\"2\"}\n"));
    assert!(folder.refusal("block t.csv --rules r -o out.xls").contains("--format"));
    assert!(folder.refusal("block t.csv --rules r --columns nite").contains("did you mean `note`"));
}

#[test]
fn no_message_carries_a_terminal_escape() {
    let folder = awkward();
    folder.write("n", "r: number(t.note) = number(s.note)\nq: t.note != s.note");
    folder.write("e.csv", "id,name\n\u{1b}[2J,x\n\u{1b}[2J,x\n");
    for arguments in
        ["block e.csv --rules r", "explain t.csv --rules n --pair 4 2", "block t.csv --rules \u{1b}[2J"]
    {
        let outcome = folder.run(arguments);
        let said = outcome.out + &outcome.err;
        assert!(!said.contains('\u{1b}') && said.contains("\\u{1b}"), "{said}");
    }
}

#[test]
fn a_pair_is_explained_either_way() {
    let folder = Folder::products();
    insta::assert_snapshot!(
        ["t1 t5", "t1 t2"].map(|ids| folder.out(&format!("explain t.csv --rules r --pair {ids}"))).concat()
    );
    assert!(folder.refusal("explain t.csv --rules r --pair t1 t9").contains("`t9`"));
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Folder::with(&[]).out(&format!("completions {shell}")).contains("defuse-formulas"));
    }
}

#[test]
fn ids_that_count_through_a_large_table_are_written_as_they_were_read() {
    let rows = (0..140_000).map(|row| [(row + 95).to_string(), row.to_string()]);
    let left = hyperblocker::Table::from_rows("left", ["id", "a"], rows).unwrap();
    let right =
        hyperblocker::Table::from_rows("right", ["id", "a"], [["x,y", "5"], ["z", "139999"]]).unwrap();
    let job = crate::support::blocker("r: t.a = s.a", &[left, right], &Default::default()).unwrap();
    let (mut output, mut bytes) = (hyperblocker::Output::default(), Vec::new());
    output.sorted = true;
    job.write(&output, "memory", &mut bytes).unwrap();
    assert_eq!(String::from_utf8(bytes).unwrap(), "left_id,right_id\n100,\"x,y\"\n140094,z\n");
}
