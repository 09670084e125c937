//! From the tables that people have to the answers that they came for, through the command.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::Folder;

const NEAR: &str = "-e levenshtein(t.name,s.name)<=1";

#[track_caller]
fn assert_says(said: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| said.contains(part)), "{said}");
}

#[test]
fn a_folder_or_a_glob_is_one_table_with_its_partitions_as_columns() {
    let folder = Folder::with(&[
        ("t/year=2024/city=S%C3%A3o/part-0.csv", "id,name\n1,zorvex\n2,belun\n"),
        ("t/year=2025/city=S%C3%A3o/part-0.csv", "Name;id\nzorvax;3\n"),
        ("t/year=2025/city=__HIVE_DEFAULT_PARTITION__/part-0.csv", "id,name\n4,belon\n"),
        ("t/year=2025/city=S%C3%A3o/part-1.csv", ""),
        ("t/_SUCCESS", "{}"),
        ("t/.part-0.csv.crc", "\0"),
    ]);
    for table in ["t", "./t/", "t/*/*/*.csv", "t/**/*.csv"] {
        let out = folder.out(&format!("block {table} {NEAR} --sorted --columns year,city"));
        assert_eq!(
            Vec::from_iter(out.lines().skip(1)),
            ["1,3,2024,2025,São,São", "2,4,2024,2025,São,"],
            "{table}"
        );
    }
    assert_says(
        &folder.refusal(&format!("block t {NEAR} -o t/year=2024/city=S%C3%A3o/part-0.csv")),
        &["overwrite"],
    );
    assert_says(&folder.refusal(&format!("block t/*.parquet {NEAR}")), &["no files with content"]);
    folder.write("t/z.csv", "id,nmae\n9,belun\n");
    assert_says(
        &folder.run(&format!("block t {NEAR}")).err,
        &["z.csv has no column `name`", "part-1.csv is empty"],
    );
    folder.write("t/_delta_log/0.json", "{}");
    assert_says(&folder.refusal(&format!("block t {NEAR}")), &["Delta Lake"]);
}

#[test]
fn three_files_are_linked_with_a_file_column_and_a_composite_id() {
    let folder = Folder::with(&[
        ("part-1.csv", "id,name\n1,zorvex\n2,quillon\n3,zorvex\n"),
        ("part-2.csv", "id,name\n1,zorvax\n"),
        ("part-3.csv", "id,name\n1,quillan\n"),
        ("r", "near: t.src != s.src and levenshtein(t.name, s.name) <= 1"),
    ]);
    let linked = folder.out("block *.csv --rules r --file-column src --id src --id id --sorted");
    assert_eq!(
        linked.replace("part-", "").replace(".csv", ""),
        "left_id,right_id\n1:1,2:1\n1:2,3:1\n1:3,2:1\n"
    );
    assert_eq!(folder.out("block *.csv --rules r --file-column src --id src,id --sorted"), linked);
    assert_eq!(folder.out("block *.csv --rules r --file-column src --row-numbers --count"), "3\n");
    assert_says(
        &folder.refusal(&format!("block *.csv {NEAR}")),
        &["part-2.csv:2", "part-1.csv:2", "--file-column"],
    );
    assert_says(&folder.refusal(&format!("block part-1.csv part-2.csv part-3.csv {NEAR}")), &["'*.csv'"]);
    assert_says(&folder.run(&format!("block part-1.csv part-2.csv {NEAR}")).err, &["read as two tables"]);
}

#[test]
fn every_layout_of_json_gives_the_same_rows() {
    for json in [
        r#"{"id":{"0":7,"1":8,"2":9},"name":{"0":"ab","1":"zzz","2":"ac"}}"#,
        r#"{"x":{"id":7,"name":"ab"},"y":{"id":8,"name":"zzz"},"z":{"id":9,"name":"ac"}}"#,
        r#"{"columns":["id","name"],"index":[0,1,2],"data":[[7,"ab"],[8,null],[9,"ac"]]}"#,
        r#"{"schema":{"fields":[{"name":"id"}]},"data":[{"id":7,"name":"ab"},{"id":9,"name":"ac"}]}"#,
        r#"{"id":[7,8,9],"name":["ab",NaN,"ac"]}"#,
        r#"[["id","name"],[7,"ab"],[9,"ac"]]"#,
    ] {
        assert_eq!(
            Folder::with(&[("t.json", json)]).out(&format!("block t.json {NEAR}")),
            "left_id,right_id\n7,9\n",
            "{json}"
        );
    }
    let folder =
        Folder::with(&[("t.json", r#"{"name":{"x":"ab","y":"ac"}}"#), ("v.json", r#"[[7,"ab"],[9,"ab"]]"#)]);
    assert_eq!(folder.out(&format!("block t.json {NEAR} --id index")), "left_id,right_id\nx,y\n");
    assert_eq!(folder.out("block v.json -e t.column2=s.column2 --id column1"), "left_id,right_id\n7,9\n");
}

#[test]
fn bzip2_and_a_zip_of_one_file_are_unpacked() {
    let (folder, csv) = (Folder::with(&[]), b"id,name\n7,ab\n9,ac\n");
    let mut packed = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    packed.write_all(csv).unwrap();
    folder.write("t.bz2", packed.finish().unwrap());
    for (archive, names) in [("t.zip", ["__MACOSX/._t.csv", "t.csv"]), ("two.zip", ["a.csv", "b.csv"])] {
        let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for name in names {
            zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(csv).unwrap();
        }
        folder.write(archive, zip.finish().unwrap().into_inner());
    }
    for file in ["t.bz2", "t.zip"] {
        assert_eq!(folder.out(&format!("block {file} {NEAR}")), "left_id,right_id\n7,9\n");
    }
    assert_says(&folder.refusal(&format!("block two.zip {NEAR}")), &["`a.csv`, `b.csv`", "unpack"]);
}

#[cfg(feature = "xlsx")]
#[test]
fn workbooks_have_two_sheets_merged_cells_error_cells_and_uncalculated_formulas() {
    use rust_xlsxwriter::{Format, Formula, Workbook};
    let (folder, mut workbook) = (Folder::with(&[]), Workbook::new());
    let sheet = workbook.add_worksheet().set_name("A").unwrap();
    sheet.write_row(0, 0, ["id", "name", "group", "v"]).unwrap();
    sheet.write_column(1, 0, [1, 2]).unwrap().write_column(1, 1, ["zorvex", "belun"]).unwrap();
    sheet.merge_range(1, 2, 2, 2, "g", &Format::new()).unwrap();
    for row in 1..3 {
        sheet.write_formula(row, 3, Formula::new("=NA()").set_result("#N/A")).unwrap();
    }
    let sheet = workbook.add_worksheet().set_name("B").unwrap();
    sheet.write_row(0, 0, ["id", "name"]).unwrap().write_row(1, 0, ["x", "belon"]).unwrap();
    sheet.write(0, 2, "full").unwrap().write_formula(1, 2, "=B2").unwrap();
    folder.write("t.xlsx", workbook.save_to_buffer().unwrap());
    assert_eq!(
        folder.out(&format!("block t.xlsx --left-sheet A --right-sheet B {NEAR}")),
        "left_id,right_id\n2,x\n"
    );
    for (column, pairs, said) in
        [("group", "1\n", "merged cell"), ("v", "0\n", "no values"), ("full", "0\n", "never calculated")]
    {
        let outcome = folder.run(&format!("block t.xlsx -e t.{column}=s.{column} --count"));
        assert!(outcome.out == pairs && outcome.err.contains(said), "{outcome:?}");
    }
}

#[test]
fn a_bad_byte_is_an_error_unless_lossy() {
    let folder = Folder::with(&[]);
    folder.write("t.csv", ["id,name\n1,café\n2,CAFÉ\n3,b".as_bytes(), b"\xffd\n"].concat());
    assert_says(&folder.refusal("block t.csv -e t.name=s.name"), &["t.csv:4", "--lossy"]);
    let outcome = folder.run("block t.csv -e t.name=s.name --encoding utf-8 --lossy");
    assert!(outcome.out == "left_id,right_id\n1,2\n" && outcome.err.contains("t.csv:4"), "{outcome:?}");
}

#[test]
fn placeholders_are_named_as_the_file_spells_them() {
    let folder = Folder::with(&[(
        "t.csv",
        "id,mail,fax,x,x\n1,N/A,,,\n2,N/A,,,\n3,N/A,,,\n4,\\N,,,\n5,\\N,,,\n6,a,,,\n7,A,,,\n",
    )]);
    let run = |flags: &str| folder.run(&format!("block t.csv -e t.mail=s.mail{flags}"));
    assert_says(&run("").err, &["--null 'N/A' --null '\\N'"]);
    assert_says(&folder.out("explain t.csv -e t.mail=s.mail"), &["large block  t.mail = `N/A`"]);
    assert_says(&run(" --null n/a").err, &["--null `n/a` matches no cell", "did you mean `N/A`?"]);
    let outcome = run(" --null N/A --null \\N");
    assert!(outcome.out == "left_id,right_id\n6,7\n" && !outcome.err.contains("warning"), "{outcome:?}");
    assert_says(&folder.run("block t.csv -e t.fax=s.fax").err, &["`fax` has no values"]);
}

#[test]
fn whole_numbers_that_became_floats_are_whole_under_functions_and_measures() {
    let folder = Folder::with(&[
        ("l.csv", "id,phone,version\na,5550101.0,2.0\nb,,3.0\n"),
        ("r.csv", "id,phone,version\nx,555-0101,2.1\ny,555-0199,5.5\n"),
    ]);
    for rule in [
        "digits(t.phone)=digits(s.phone)",
        "suffix(t.phone,4)=suffix(s.phone,4)",
        "levenshtein(t.phone,s.phone)<=1",
        "prefix(t.version,2)=prefix(s.version,2)",
    ] {
        assert_eq!(folder.out(&format!("block l.csv r.csv -e {rule}")), "left_id,right_id\na,x\n", "{rule}");
    }
}

#[test]
fn a_constant_with_a_point_keeps_the_point_of_a_whole_float() {
    let folder = Folder::with(&[("t.csv", "id,version\na,2.0\nb,3.0\n")]);
    assert_eq!(folder.out("block t.csv -e prefix(t.version,3)='2.0' --count"), "1\n");
}

#[test]
fn truth_comes_with_labels_or_as_clusters() {
    let folder = Folder::with(&[
        ("t.csv", "id,name\n1,acme\n2,acme\n3,bolt\n4,core\n"),
        ("labelled.csv", "ltable_id,rtable_id,label\n1,2,1\n1,3,0\n3,4,\n"),
        ("clusters.csv", "id,cluster_id\n1,1\n2,1\n3,2\n4,\n"),
    ]);
    folder.out("block t.csv -e t.name=s.name --clusters -o own.csv");
    folder.out("block t.csv t.csv -e t.name=s.name --clusters -o both.csv");
    for (flags, matches) in [
        ("--truth labelled.csv", 1),
        ("--truth-clusters clusters.csv", 1),
        ("--truth-clusters own.csv", 1),
        ("t.csv --truth-clusters both.csv", 6),
    ] {
        let report = folder.json(&format!("eval t.csv {flags} -e t.name=s.name --json"));
        assert!(report["matches"] == matches && report["recall"] == 1.0, "{flags}: {report}");
    }
    assert_says(&folder.run("eval t.csv -e t.name=s.name --truth clusters.csv").err, &["--truth-clusters"]);
    assert_says(
        &folder.refusal("eval t.csv t.csv -e t.name=s.name --truth-clusters clusters.csv"),
        &["clusters.csv:2", "both tables"],
    );
}

#[test]
fn a_left_join_keeps_the_unmatched_rows() {
    let folder = Folder::with(&[
        ("l.csv", "id,name\nL2,quillon\nL1,zorvex\n"),
        ("r.csv", "id,name\nR1,zorvax\nR2,belun\n"),
    ]);
    let run = |flags: &str| folder.out(&format!("block l.csv r.csv {NEAR} --sorted --unmatched {flags}"));
    assert_eq!(
        run("left --columns *"),
        "left_id,right_id,left_name,right_name\nL2,,quillon,\nL1,R1,zorvex,zorvax\n"
    );
    assert!(
        run("right --witness --format jsonl")
            .ends_with("{\"left_id\":null,\"right_id\":\"R2\",\"rule\":null}\n")
    );
    assert_says(
        &folder.refusal(&format!("block l.csv r.csv {NEAR} --score jaccard(t.nme,s.name)")),
        &["--score:1:9", "`name`"],
    );
}

#[test]
fn a_chain_is_reported_and_can_be_capped() {
    let folder = Folder::with(&[("t.csv", "id,name\n1,mara\n2,mora\n3,moro\n4,moto\n5,loto\n6,belun\n")]);
    let said = folder.run(&format!("block t.csv {NEAR} --clusters")).err;
    assert_says(
        &said,
        &["2 clusters (the largest has 5 rows)", "5 of the 6 rows", "rule `rule1`", "t.name = "],
    );
    assert_eq!(
        folder.out(&format!("block t.csv {NEAR} --dedupe --max-cluster 2")),
        "id,name\n1,mara\n3,moro\n5,loto\n6,belun\n"
    );
}

#[test]
fn a_deduplicated_table_keeps_every_column_and_type() {
    let json = "{\"id\":1,\"name\":\"ab\",\"tags\":[1,\"x\"]}\n{\"id\":1,\"name\":\"ac\"}\n{\"id\":2,\"name\":\"7\",\"ok\":true}\n";
    let folder = Folder::with(&[
        ("t.csv", ",id,name,note\n0,1,ab,\"x, \"\"y\"\"\"\n1,1,ab,\n2,2,zzz,\n"),
        ("t.jsonl", json),
    ]);
    assert_eq!(
        folder.out(&format!("block t.csv {NEAR} --dedupe")),
        ",id,name,note\n0,1,ab,\"x, \"\"y\"\"\"\n2,2,zzz,\n"
    );
    assert_eq!(
        folder.out(&format!("block t.csv {NEAR} --dedupe --columns note")),
        "note\n\"x, \"\"y\"\"\"\n\"\"\n"
    );
    assert_eq!(
        folder.out(&format!("block t.jsonl {NEAR} --dedupe --format jsonl")),
        "{\"id\":1,\"name\":\"ab\",\"tags\":[1,\"x\"],\"ok\":null}\n{\"id\":2,\"name\":\"7\",\"tags\":null,\"ok\":true}\n"
    );
}

#[test]
fn this_weeks_rows_join_last_weeks_entities() {
    let folder = Folder::with(&[
        ("old.csv", "id,entity,name\nm1,E70,quillon\nm2,E71,zorvex\nm3,E09,quillin\n"),
        ("new.csv", "id,name\nn1,zorvax\nn2,belun\nn3,belon\nn4,quillan\n"),
    ]);
    let outcome = folder.run(&format!("block old.csv --new new.csv {NEAR} --clusters --entity entity"));
    assert_eq!(outcome.out, "cluster_id,id\nE70,m1\nE70,n4\nE71,m2\nE71,n1\nE09,m3\nE72,n2\nE72,n3\n");
    assert_says(&outcome.err, &["`n4` reaches `E70`, `E09`"]);
    let capped =
        folder.out(&format!("block old.csv --new new.csv {NEAR} --clusters --entity entity --max-cluster 1"));
    assert!(capped.ends_with("E09,m3\nE72,n1\nE73,n2\nE74,n3\nE75,n4\n"), "{capped}");
}

/// Ditto's `matcher.py` reads lines only from a path with `.txt`, and its `dataset.py` needs a whole number after them.
#[test]
fn dittos_lines_have_a_label_and_their_ids_beside_them() {
    let folder = Folder::with(&[("t.csv", "id,name\n1,acme\n2,\"acm\te\"\n3,bolt\n")]);
    for flags in ["-o p.ditto.txt", "--format ditto -o p.ditto.txt"] {
        folder.out(&format!("block t.csv {NEAR} --ids ids.csv {flags}"));
        assert_eq!(folder.read("p.ditto.txt"), "COL name VAL acme\tCOL name VAL acm e\t0\n");
        assert_eq!(folder.read("ids.csv"), "left_id,right_id\n1,2\n");
    }
    assert_says(&folder.run(&format!("block t.csv {NEAR} -o p.ditto")).err, &[".txt"]);
}

#[test]
fn a_long_scan_is_foretold_and_writes_its_progress_to_a_log() {
    let (folder, mut random) = (Folder::with(&[]), fastrand::Rng::with_seed(0));
    let names =
        (0..400_000).map(|id| format!("{id},{}\n", String::from_iter((0..13).map(|_| random.lowercase()))));
    folder.write("t.csv", "id,name\n".to_owned() + &String::from_iter(names));
    let mut command = folder.command("block t.csv -e jaro_winkler(t.name,s.name)>=0.8 --count --threads 1");
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let said: Vec<_> =
        BufReader::new(child.stderr.take().unwrap()).lines().take(2).map(Result::unwrap).collect();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_says(
        &said[0],
        &["warning: rule `rule1` will scan about", ",000,000,000 pairs", "add an equality"],
    );
    assert!(said[1].starts_with("progress: "), "{said:?}");
}

#[cfg(unix)]
#[test]
fn the_readmes_first_commands_give_the_table_that_it_shows() {
    let blocks: Vec<_> = include_str!("../../README.md")
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
        .collect();
    let [(_, messy), (_, clean), _, (_, commands), ..] = blocks[..] else { panic!("{blocks:?}") };
    assert_eq!(messy, include_str!("../../rules/customers.csv"));
    let folder = Folder::with(&[("rules/customers.csv", messy)]);
    let script = format!("hyperblocker() {{ \"$0\" \"$@\"; }}\n{commands}");
    let mut shell = std::process::Command::new("sh");
    let outcome = crate::support::Outcome::of(
        shell.args(["-ec", &script, env!("CARGO_BIN_EXE_hyperblocker")]).current_dir(folder.path()),
    );
    assert!(outcome.status == 0, "{outcome:?}");
    assert_eq!(folder.out("dedupe rules/customers.csv"), clean);
}
