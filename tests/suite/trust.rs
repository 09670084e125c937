//! Reviewing, correcting, keeping and repeating a result, from the command.

use hyperblocker::internal::Shape;

use crate::support::{Folder, generated};

const NAMES: &str = "id,name\n1,Orlo Venmark\n2,Orla Venmark\n3,Tess Brume\n4,Tessaly Quillard\n";
const TYPO: &str = "-e levenshtein(t.name,s.name)<=1";
const HEADER: &str = "left_id,right_id,label\n";

/// The lines after the header, with spaces between.
fn body(csv: &str) -> String {
    Vec::from_iter(csv.lines().skip(1)).join(" ")
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{text}");
}

#[test]
fn a_reviewers_answers_hold_whatever_the_rules_say() {
    let folder = Folder::with(&[("t.csv", NAMES), ("l.csv", &format!("{HEADER}1,2,0\n3,4,1\n"))]);
    for command in ["block", "dedupe"] {
        let outcome = folder.run(&format!("{command} t.csv {TYPO} --clusters --labels l.csv"));
        assert_eq!(body(&outcome.out), "1,1 2,2 3,3 3,4");
        assert_has(&outcome.err, "kipped 1 join that would break a constraint or a label");
    }
    assert_eq!(body(&folder.out(&format!("block t.csv {TYPO} --labels l.csv --witness"))), "3,4,label");
    assert_eq!(folder.out(&format!("block t.csv {TYPO} --labels l.csv --count")), "1\n");
    assert_eq!(
        body(&folder.out(&format!("block t.csv {TYPO} --labels l.csv --dedupe --columns id"))),
        "1 2 3"
    );
    folder.write("none.csv", HEADER);
    assert_eq!(body(&folder.out(&format!("dedupe t.csv {TYPO} --labels none.csv --columns id"))), "1 3 4");
}

#[test]
fn a_cluster_has_one_row_from_each_source() {
    let folder = Folder::with(&[
        ("src/a.csv", "id,name\n1,Orlo Venmark\n2,Orla Venmark\n3,Tessaly Brume\n4,Tessaly Broome\n"),
        ("src/b.csv", "id,name\n1,Orlo Venmark\n2,Tessaly Brume\n"),
        ("src/c.csv", "id,name\n1,Orlo Venmarc\n"),
        ("r", "r: t.src != s.src and levenshtein(t.name, s.name) <= 2"),
    ]);
    for command in ["block", "dedupe"] {
        let flags = "--file-column src --id src --id id --rules r --clusters --distinct src --score levenshtein(t.name,s.name)";
        let clusters =
            body(&folder.out(&format!("{command} src {flags}"))).replace("src/", "").replace(".csv", "");
        assert_eq!(clusters, "1,a:1 1,b:1 1,c:1 2,a:2 3,a:3 3,b:2 4,a:4");
    }
}

#[test]
fn a_blank_row_does_not_bridge_two_people_whose_emails_differ() {
    let table = "id,last,email\n1,Venmark,dv1@example.com\n2,Venmark,\n3,Venmark,dv2@example.com\n";
    let folder = Folder::with(&[("t.csv", table)]);
    let job = "t.csv -e t.last=s.last --clusters --agree email";
    assert_eq!(body(&folder.out(&format!("block {job} --stats s.json"))), "1,1 1,2 2,3");
    assert_has(&folder.read("s.json"), r#""skipped_joins": 2"#);
    assert_has(&folder.out(&format!("explain {job} --pair 2 3")), "a constraint then kept them apart");
    folder.write("t.csv", "id,last,email\n1,V,a@b.c\n2,V,N/A\n3,W,N/A\n4,X,N/A\n");
    assert_has(&folder.run(&format!("block {job}")).err, "pass --null 'N/A'");
    assert_eq!(body(&folder.out(&format!("block {job} --null N/A"))), "1,1 1,2 2,3 3,4");
}

#[test]
fn the_row_that_survives_is_chosen_and_filled() {
    let rows = [
        "1,O. Venmark,ov@example.com,,2019-02-01",
        "2,Orlo Venmark,ov@example.com,202-555-0101,2024-06-01",
        "3,Tessaly Brume,tb@example.com,,2020-01-01",
    ];
    let folder = Folder::with(&[("t.csv", &format!("id,name,email,phone,updated\n{}\n", rows.join("\n")))]);
    let kept = |flags: &str| body(&folder.out(&format!("block t.csv -e t.email=s.email --dedupe {flags}")));
    for keep in ["max:updated", "fullest", "last", "commonest"] {
        assert_eq!(kept(&format!("--keep {keep}")), rows[1..].join(" "));
    }
    assert_eq!(body(&folder.out("dedupe t.csv -e t.email=s.email")), rows[1..].join(" "));
    assert_eq!(kept("--keep fullest --columns id"), "2 3");
    assert_eq!(
        kept("--keep min:updated --fill --columns name,phone"),
        "O. Venmark,202-555-0101 Tessaly Brume,"
    );
    // Dates, times and amounts are in the order of their values, and not of their text.
    for (least, most) in [
        ("31/01/2024", "02/03/2024"),
        ("9 Mar 2024", "10 Mar 2024"),
        ("2024-03-01 9:30", "2024-03-01 10:05"),
        ("2024-03-01T12:00:00+05:00", "2024-03-01T08:00:00Z"),
        ("$950.50", "\"$1,200.00\""),
        ("apple", "Banana"),
    ] {
        folder.write("t.csv", format!("id,email,when\n1,a,\n2,a,{least}\n3,a,{most}\n"));
        assert_eq!(
            [kept("--keep min:when --columns id"), kept("--keep max:when --columns id")],
            ["2", "3"],
            "{least}"
        );
    }
}

#[cfg(feature = "arrow")]
#[test]
fn filled_cells_keep_their_types() {
    let folder =
        Folder::with(&[("t.jsonl", "{\"k\":\"a\",\"n\":null,\"x\":1.5}\n{\"k\":\"a\",\"n\":7,\"x\":2.5}\n")]);
    let filled = folder.out("block t.jsonl -e t.k=s.k --dedupe --fill --format jsonl");
    assert_eq!(filled, "{\"k\":\"a\",\"n\":7,\"x\":1.5}\n");
}

#[test]
fn clusters_keep_their_ids_from_month_to_month() {
    let folder = Folder::with(&[
        ("march.csv", "id,name\n1,Orlo Venmark\n2,Orla Venmark\n3,Tess Brume\n4,Tess Brumm\n"),
        ("april.csv", "id,name\n3,Tess Brume\n4,Tess Brumm\n5,Ketil Oradane\n"),
    ]);
    folder.out(&format!("block march.csv {TYPO} --clusters --columns name -o earlier.csv"));
    for command in ["block", "dedupe"] {
        let outcome = folder.run(&format!("{command} april.csv {TYPO} --clusters --previous earlier.csv"));
        assert_eq!(body(&outcome.out), "2,3 2,4 3,5");
        assert_has(&outcome.err, "earlier.csv:2: the table no longer has the id `1` (ids like it: 2)");
    }
    let table = folder.out(&format!("dedupe april.csv {TYPO} --previous earlier.csv"));
    assert_eq!(table, "cluster_id,id,name\n2,3,Tess Brume\n3,5,Ketil Oradane\n");
}

#[test]
fn new_rows_join_the_entity_that_a_label_or_a_constraint_leaves_them() {
    let folder = Folder::with(&[
        ("old.csv", "entity,id,name,email\nE1,1,mara,a\nE2,2,moro,b\n"),
        ("new.csv", "id,name,email\n3,mora,b\n"),
        ("l.csv", &format!("{HEADER}2,3,1\n")),
        ("wrong.csv", &format!("{HEADER}1,2,1\n")),
    ]);
    let job = format!("block old.csv --new new.csv {TYPO} --clusters --entity entity");
    assert_eq!(body(&folder.out(&format!("{job} --witness"))), "E1,1,,, E1,3,1,rule1, E2,2,,,");
    for flags in ["--labels l.csv", "--agree email"] {
        assert_eq!(body(&folder.out(&format!("{job} {flags}"))), "E1,1 E2,2 E2,3");
    }
    assert_has(
        &folder.refusal(&format!("{job} --labels wrong.csv")),
        "joins two clusters that --entity keeps apart",
    );
}

#[test]
fn a_tie_for_the_best_partner_is_counted_and_may_be_left_open() {
    let folder = Folder::with(&[
        ("l.csv", "id,name\nl1,Ansel Korr\nl2,Brida Tolvane\n"),
        ("r.csv", "id,name\nr1,Ansel Korb\nr2,Ansel Kort\nr3,Brida Tolvan\n"),
    ]);
    let job = "l.csv r.csv -e jaro_winkler(t.name,s.name)>=0.9 --score jaro_winkler(t.name,s.name)";
    for command in [
        format!("block {job} --one-to-one --unmatched left --sorted"),
        format!("link {job} --matches one-to-one"),
    ] {
        let links = |out: &str| {
            Vec::from_iter(
                out.lines()
                    .skip(1)
                    .map(|line| line.get(..5).unwrap_or(line).trim_end_matches(',').to_owned()),
            )
        };
        let first = folder.run(&command);
        assert_eq!(links(&first.out), ["l1,r1", "l2,r3"]);
        assert_has(
            &first.err,
            "1 row (left `l1`) had a tie for the best partner; to leave such rows unmatched, pass --ties unmatched",
        );
        let open = folder.run(&format!("{command} --ties unmatched"));
        assert_eq!(links(&open.out), ["l1", "l2,r3"]);
        assert!(open.err.contains("and stayed unmatched") && !open.err.contains("lost"), "{}", open.err);
    }
    folder.out(&format!("link {job} --matches one-to-one --report page.html"));
    assert_has(&folder.read("page.html"), "Rows whose best partners tied");
}

#[test]
fn the_optimal_assignment_matches_the_rows_that_the_greedy_one_strands() {
    let folder = Folder::with(&[
        ("bank.csv", "id,day,amount\nb1,2024-05-06,3.40\nb2,2024-05-08,3.40\n"),
        ("books.csv", "id,day,amount\nk1,2024-05-04,3.40\nk2,2024-05-06,3.40\n"),
        ("r", "r: number(t.amount) = number(s.amount) and difference(date(t.day), date(s.day)) <= 2"),
        ("truth.csv", "a,b\nb1,k1\nb2,k2\n"),
    ]);
    let job = "bank.csv books.csv --rules r --score difference(date(t.day),date(s.day))";
    let greedy = folder.run(&format!("block {job} --one-to-one"));
    assert_eq!(body(&greedy.out), "b1,k2");
    assert_has(&greedy.err, "2 unmatched rows (such as left `b2`) lost their only partners");
    assert_eq!(body(&folder.out(&format!("block {job} --one-to-one --assignment optimal"))), "b1,k1 b2,k2");
    assert_eq!(
        body(&folder.out(&format!("link {job} --assignment optimal --columns id"))),
        "b1,k1,,b1,k1 b2,k2,,b2,k2"
    );
    for (flags, pairs, found) in [
        ("--sorted", 3, 2),
        ("--one-to-one", 1, 0),
        ("--one-to-one --assignment optimal", 2, 2),
        ("--dedupe", 4, 2),
    ] {
        let scores = folder.json(&format!("eval {job} --truth truth.csv --json {flags}"));
        assert_eq!(
            [&scores["pairs"], &scores["found"], &scores["rules"][0]["pairs"]],
            [pairs, found, 3],
            "{flags}"
        );
    }
}

#[test]
fn a_chain_is_shown_by_witnesses_and_by_explain() {
    let folder = Folder::with(&[("t.csv", "id,name\na,mara\nb,loto\nc,mora\nd,moro\ne,moto\nf,zzz\n")]);
    let job = format!("t.csv {TYPO} --score levenshtein(t.name,s.name)");
    let expected = "cluster_id,id,through_id,rule,score\n1,a,,,\n1,b,e,rule1,1\n1,c,a,rule1,1\n1,d,c,rule1,1\n1,e,d,rule1,1\n2,f,,,\n";
    assert_eq!(folder.out(&format!("block {job} --clusters --witness")), expected);
    let chain = "They share a cluster, through this chain of pairs:\n  `a` and `c`: rule rule1, score 1\n  `c` and `d`: rule rule1, score 1\n";
    assert!(folder.out(&format!("explain {job} --pair a d")).ends_with(chain));
    let explained = folder.json(&format!("explain {job} --pair b a --json"));
    assert_eq!([&explained["candidate"], &explained["same_cluster"]], [false, true]);
    assert_eq!(
        Vec::from_iter(explained["chain"].as_array().unwrap().iter().map(|step| &step["to"]["id"])),
        ["e", "d", "c", "a"]
    );
    for flags in ["--pair a f", "--pair a b --clusters --max-cluster 3"] {
        assert_eq!(folder.json(&format!("explain {job} {flags} --json"))["same_cluster"], false);
    }
}

#[test]
fn learnt_rules_give_the_same_witnesses_when_they_are_run_again_on_other_threads() {
    let folder = Folder::with(&[("t.csv", &generated(Shape::Voters, 1500))]);
    let job = "dedupe t.csv --clusters --witness --agree born";
    let learnt = folder.out(&format!("{job} --save-rules r --threads 3"));
    assert!(learnt.matches(",match,").count() > 50);
    assert_eq!(folder.out(&format!("{job} --rules r --threads 1")), learnt);
}

#[test]
fn bad_input_is_refused_and_leaves_earlier_output_as_it_was() {
    let folder = Folder::with(&[
        ("t.csv", "id,name,email\n1,a,x\n2,b,\n3,c,y\n4,a,x\n"),
        ("out.csv", "earlier"),
        ("page.html", "earlier"),
        ("circle.csv", &format!("{HEADER}1,2,1\n2,3,1\n3,1,0\n")),
        ("chain.csv", &format!("{HEADER}1,2,1\n2,3,1\n")),
        ("same.csv", &format!("{HEADER}1,4,1\n")),
        ("maybe.csv", &format!("{HEADER}1,2,1\n2,3,maybe\n")),
        ("bare.csv", "1,2,0\n2,3,0\n"),
        ("clusters.csv", "cluster_id,id\n1,1\n1,2\n2,2\n"),
    ]);
    let before = folder.names();
    for (flags, message) in [
        (
            "--labels circle.csv",
            "circle.csv: the labels say that `1` and `3` differ, and also that `1` = `2` = `3`",
        ),
        (
            "--labels chain.csv --agree email",
            "`1` = `2` = `3`, which puts two rows with different values in `email` in one cluster",
        ),
        (
            "--labels same.csv --distinct name",
            "`1` = `4`, which puts two rows with the same value in `name` in one cluster",
        ),
        ("--labels maybe.csv", "maybe.csv:3: `label` is `maybe` and not 0 or 1"),
        ("--labels bare.csv", "bare.csv:1: "),
        ("--labels clusters.csv", "this looks like a file of clusters"),
        ("--distinct nmae", "--distinct: t.csv has no column `nmae`; did you mean `name`?"),
        ("--agree emial", "--agree: t.csv has no column `emial`"),
        ("--keep max:when", "--keep: t.csv has no column `when`"),
        ("--keep newest", "use first, last, fullest, commonest, max:COL or min:COL"),
        ("--previous t.csv", "t.csv:1: this is not a file of clusters"),
        ("--previous chain.csv", "chain.csv:1: this is not a file of clusters"),
        ("--previous clusters.csv", "clusters.csv:4: the id `2` is in two clusters"),
        ("--previous out.csv", "out.csv"),
        ("--fill", "--fill completes the rows of a deduplicated table"),
        ("--ties unmatched", "--ties "),
    ] {
        for command in ["block t.csv", "dedupe t.csv --report page.html"] {
            assert_has(
                &folder.refusal(&format!("{command} -e t.name=s.name --clusters -o out.csv {flags}")),
                message,
            );
        }
    }
    for (command, message) in [
        ("block t.csv --clusters --max-cluster 2 --labels chain.csv", "a cluster of more than 2 rows"),
        (
            "block t.csv --one-to-one --labels chain.csv",
            "`2` matches both `1` and `3`, but --one-to-one allows it one partner",
        ),
        ("block t.csv --agree email", "--agree only applies to clusters"),
        ("dedupe t.csv --witness", "write --clusters to see them all"),
        ("dedupe t.csv --report t.csv", "would overwrite t.csv"),
        ("link t.csv t.csv --fill", "--fill is for the clusters of one table"),
        ("link t.csv t.csv --assignment optimal --matches many-to-one", "gives each row one partner"),
    ] {
        assert_has(&folder.refusal(&format!("{command} -e t.name=s.name")), message);
    }
    assert_eq!([folder.read("out.csv"), folder.read("page.html")], ["earlier"; 2]);
    assert_eq!(folder.names(), before);
}

#[test]
fn labels_for_rows_that_are_gone_and_labels_that_were_changed_earn_a_note() {
    let folder = Folder::with(&[
        ("t.csv", NAMES),
        ("gone.csv", &format!("{HEADER}8,9,1\n")),
        ("changed.csv", &format!("{HEADER}1,2,1\n2,1,0\n")),
    ]);
    let run = |labels: &str| folder.run(&format!("dedupe t.csv {TYPO} --columns id --labels {labels}"));
    let gone = run("gone.csv");
    assert_has(&gone.err, "gone.csv:2: the table has no id `8`; labels like it are left out: 1");
    let changed = run("changed.csv");
    assert_has(&changed.err, "`1` and `2` are labelled both 1 and 0, and the later label counts");
    assert_eq!([body(&gone.out), body(&changed.out)], ["1 3 4", "1 2 3 4"]);
}

#[test]
fn the_page_stays_small_whatever_the_cells_and_the_clusters() {
    let headers = String::from_iter((0..40).map(|column| format!(",c{column}")));
    let row = |id: usize| {
        format!(
            "{id},{}{}\n",
            id / 15,
            format!(",{}", format!("<{id}>\"\"").repeat(60).replace('"', "&")).repeat(40)
        )
    };
    let folder =
        Folder::with(&[("t.csv", &format!("id,key{headers}\n{}", String::from_iter((0..600).map(row))))]);
    folder.out("dedupe t.csv -e t.key=s.key --keep first --report page.html");
    let page = folder.read("page.html");
    assert!(
        page.len() < 2_000_000
            && page.contains("A cluster of 15 rows")
            && page.contains("no room for 21 columns"),
        "{}",
        page.len()
    );
}
