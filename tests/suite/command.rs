//! The command line's contract: ids, flags, messages and exit statuses.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::{Folder, Outcome, number};

const SAME: (&str, &str) = ("r", "same: t.a = s.a");

pub fn one_key(rows: usize) -> String {
    (0..rows).fold("id,a\n".to_owned(), |text, row| text + &format!("{row},unknown\n"))
}

#[test]
fn the_environment_can_hold_the_engine_to_an_instruction_set() {
    let folder = Folder::with(&[("t.csv", &one_key(3)), SAME]);
    let held_to = |isa: &str| {
        Outcome::of(folder.command("block t.csv --rules r --stats s.json").env("HYPERBLOCKER_ISA", isa))
    };
    assert_eq!(held_to("portable").status, 0);
    assert!(folder.read("s.json").contains("portable"), "{}", folder.read("s.json"));
    let refused = held_to("avx9");
    assert!(refused.status == 2 && refused.err.contains("this machine has `portable`"), "{}", refused.err);
}

#[test]
fn ids_are_written_as_read() {
    let folder = Folder::with(&[("t.csv", "id,a\n007,x\n7,x\n\"a,1\",x\n"), SAME]);
    assert_eq!(
        folder.out("block t.csv --rules r --sorted"),
        "left_id,right_id\n007,7\n007,\"a,1\"\n7,\"a,1\"\n"
    );
}

#[test]
fn ids_come_from_a_flag_then_a_column_then_row_numbers() {
    let folder = Folder::with(&[("l.csv", "key,a\nk1,y\nk2,x\n"), ("r.csv", "ID,no,a\ni1,n1,x\n"), SAME]);
    let outcome = folder.run("block l.csv r.csv --rules r");
    assert_eq!(outcome.out, "left_id,right_id\n2,i1\n");
    assert!(outcome.err.contains("l.csv has no column `id`, so ids are row numbers"), "{}", outcome.err);
    assert_eq!(
        folder.out("block l.csv r.csv --rules r --left-id key --right-id no"),
        "left_id,right_id\nk2,n1\n"
    );
    assert!(folder.refusal("block l.csv r.csv --rules r --id key").contains("r.csv has no column `key`"));
}

#[test]
fn a_repeated_or_empty_id_is_refused_by_line() {
    let folder = Folder::with(&[
        ("twice.csv", "id,a\n1,\"x\ny\"\n\n2,x\n1,x\n"),
        ("empty.csv", "id,a\n1,x\n ,x\n"),
        SAME,
    ]);
    assert!(
        folder
            .refusal("block twice.csv --rules r")
            .contains("twice.csv:6: the id `1` is on line 2 and again on line 6")
    );
    assert!(folder.refusal("block empty.csv --rules r").contains("empty.csv:3: the id is empty"));
}

#[test]
fn a_header_alone_gives_a_header_alone() {
    assert_eq!(Folder::with(&[("t.csv", "id,a\n"), SAME]).out("block t.csv --rules r"), "left_id,right_id\n");
}

#[test]
fn null_tokens_are_missing() {
    let folder = Folder::with(&[("t.csv", "id,a\n1,-\n2,-\n3,N/A\n4, N/A\n"), SAME]);
    assert_eq!(folder.out("block t.csv --rules r --count"), "2\n");
    assert_eq!(folder.out("block t.csv --rules r --count --null - --null N/A"), "0\n");
}

#[test]
fn likely_mistakes_draw_warnings_unless_quiet() {
    let rules = "text: t.a = s.a\nnumbers: number(t.b) = number(s.b)";
    let folder = Folder::with(&[
        ("l.csv", "id,a,b\n1,1995,ten\n2,1996,ten\n"),
        ("r.csv", "id,a,b\n1,1995.0,10\n"),
        ("r", rules),
    ]);
    let outcome = folder.run("block l.csv r.csv --rules r");
    assert_eq!(outcome.out, "left_id,right_id\n");
    for part in [
        "`1995` and `1995.0` differ",
        "number() on both sides",
        "l.csv:2: `ten` is not a number",
        "like it: 2",
        "0 pairs in",
    ] {
        assert!(outcome.err.contains(part), "{}", outcome.err);
    }
    assert_eq!(folder.run("block l.csv r.csv --rules r --quiet").err, "");
}

#[test]
fn a_rule_that_runs_both_ways_warns_once() {
    let folder = Folder::with(&[("t.csv", "id,a,b\n1,1995,7.0\n2,7,1995.0\n"), ("r", "crossed: t.a = s.b")]);
    let warnings = folder.run("block t.csv --rules r").err;
    assert_eq!(warnings.matches("compares text").count(), 1, "{warnings}");
    assert!(warnings.contains("`t.a = s.b` compares text"), "{warnings}");
}

#[test]
fn an_enormous_output_is_foretold_with_its_value() {
    let outcome = Folder::with(&[("t.csv", &one_key(100_000)), SAME]).run("block t.csv --rules r --count");
    assert_eq!(outcome.out, "4999950000\n");
    assert!(
        outcome.err.contains("rule `same` will give about") && outcome.err.contains("t.a = `unknown`"),
        "{}",
        outcome.err
    );
}

#[test]
fn a_result_that_cannot_take_its_place_is_kept_beside_it() {
    let folder = Folder::with(&[SAME]);
    let mut command = folder.command("block - --rules r -o out.csv --stats s.json");
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while folder.names().len() < 3 {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::yield_now();
    }
    folder.write("out.csv/in the way", "");
    child.stdin.take().unwrap().write_all(one_key(2).as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("The whole result is in out.new.csv"),
        "{output:?}"
    );
    assert_eq!((output.status.code(), &*folder.read("out.new.csv")), (Some(1), "left_id,right_id\n0,1\n"));
    assert_eq!(folder.names(), ["out.csv", "out.new.csv", "r", "s.json"]);
}

#[test]
fn a_closed_pipe_is_success() {
    let folder = Folder::with(&[("t.csv", &one_key(100_000)), SAME]);
    let mut child = folder.command("block t.csv --rules r -q").stdout(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
#[cfg(not(feature = "cuda"))]
fn asking_for_a_gpu_without_the_feature_says_how_to_get_it() {
    assert!(
        Folder::products()
            .refusal("block t.csv --rules r --backend cuda -o out.csv")
            .contains("--features cuda")
    );
}

#[test]
fn generated_tables_follow_the_seed_and_come_with_their_matches() {
    let folder = Folder::with(&[("r", include_str!("../../rules/voters.rules"))]);
    let table = folder.out("generate --rows 3000 --truth m.csv");
    assert!(
        table.lines().count() == 3001
            && table == folder.out("generate --rows 3000")
            && table != folder.out("generate --rows 3000 --seed 2")
    );
    folder.write("t.csv", table);
    let scores: serde_json::Value =
        serde_json::from_str(&folder.out("eval t.csv --rules r --truth m.csv --json")).unwrap();
    assert!(number(&scores["recall"]) > 0.9 && number(&scores["precision"]) > 0.9, "{scores}");
}

#[test]
fn stats_give_stages_comparisons_and_memory() {
    let folder = Folder::products();
    assert_eq!(
        folder
            .out("block t.csv --rules r -o out.csv --stats s.json --threads 3 --partitions 5 --backend cpu"),
        ""
    );
    let stats: serde_json::Value = serde_json::from_str(&folder.read("s.json")).unwrap();
    assert_eq!((stats["pairs"].as_u64(), stats["threads"].as_u64()), (Some(4), Some(3)));
    assert!(["read", "encode", "plan", "run"].iter().all(|stage| stats["seconds"][stage].is_f64()));
    assert!(
        stats["predicates"]
            .as_array()
            .unwrap()
            .iter()
            .any(|predicate| number(&predicate["comparisons"]) > 0.0)
    );
    assert!(cfg!(not(unix)) || number(&stats["peak_memory_bytes"]) > 1e6);
}

#[test]
fn eval_scores_the_whole_and_each_rule() {
    let table = "id,a,b\n1,x,p\n2,x,p\n3,x,q\n4,y,q\n5,z,r\n";
    let truth = "l,r\n2,1\n1,2\n3,3\n3,4\n4,5\n9,1\n";
    let folder = Folder::with(&[("t.csv", table), ("r", "a: t.a = s.a\nb: t.b = s.b"), ("m.csv", truth)]);
    let outcome = folder.run("eval t.csv --rules r --truth m.csv --json --missed missed.csv");
    insta::assert_snapshot!(format!("{}{}{}", outcome.out, outcome.err, folder.read("missed.csv")));
    folder.write("bare.csv", "1,2\n4,5\n");
    assert!(folder.out("eval t.csv --rules r --truth bare.csv").contains("50.00% (1 of 2 matches)"));
}
