//! Jobs that users of other tools have asked for, each with the pairs that it needs.

use crate::support::Folder;

/// The sorted pairs of one rule over `files`, and what was said on standard error.
pub fn block(files: &[(&str, &str)], rule: &str) -> (String, String) {
    let folder = Folder::with(files);
    folder.write("r", format!("r: {rule}"));
    let tables = files.iter().map(|file| file.0).filter(|name| !name.starts_with("aliases"));
    let outcome = folder.run(&format!("block {} --rules r --sorted", Vec::from_iter(tables).join(" ")));
    assert_eq!(outcome.status, 0, "{}", outcome.err);
    (Vec::from_iter(outcome.out.lines().skip(1)).join(" "), outcome.err)
}

pub fn pairs(csv: &str, rule: &str) -> String {
    block(&[("t.csv", csv)], rule).0
}

#[test]
fn frequency_caps_a_block() {
    let csv = "id,k\n1,x\n2,x\n3,x\n4,x\n5,y\n6,y\n";
    assert_eq!(pairs(csv, "t.k = s.k and frequency(t.k) <= 3"), "5,6");
}

#[test]
fn company_suffixes_can_be_ignored() {
    let csv = "id,name\n1,Zorvex Ltd\n2,Zorvex Limited\n3,Quillon Ltd\n4,Ox Holdings Limited\n\
               5,Ax Holdings Limited\n6,Ox Inc.\n";
    let bare = |row| format!("without({row}.name, 'ltd', 'limited', 'inc', 'holdings')");
    assert_eq!(pairs(csv, &format!("{} = {}", bare('t'), bare('s'))), "1,2 4,6");
}

#[test]
fn empty_lists_and_structs_are_missing_and_field_names_are_no_words() {
    let json = r#"{"id":1,"emails":[],"address":{"street":"elm","city":"aton"}}
                  {"id":2,"emails":[],"address":{"street":"oak","city":"bton"}}
                  {"id":3,"emails":["c@x.test"],"address":{"street":null,"city":null}}
                  {"id":4,"emails":["d@x.test"],"address":{"street":null,"city":null}}"#;
    let run = |rule| block(&[("t.jsonl", json)], rule);
    assert_eq!([run("t.emails = s.emails").0, run("t.address = s.address").0], ["", ""]);
    let (pairs, said) = run("jaccard(t.address, s.address) >= 0.3");
    assert!(pairs.is_empty() && said.contains("field"), "{pairs} {said}");
}

#[test]
fn places_within_a_kilometre_at_any_latitude_and_over_the_date_line() {
    let csv = "id,lat,lon\n1,0.0,10.0\n2,0.0,10.008\n3,70.0,20.0\n4,70.0,20.02\n5,-16.5,179.998\n\
               6,-16.5,-179.998\n7,0.008,10.016\n8,91,10\n";
    let (pairs, said) =
        block(&[("t.csv", csv)], "distance_km(point(t.lat, t.lon), point(s.lat, s.lon)) <= 1");
    assert_eq!(pairs, "1,2 3,4 5,6");
    assert!(said.contains("t.csv:9"), "{said}");
}

#[test]
fn one_value_is_not_after_another() {
    let files = [
        ("l.csv", "id,name,opened,from,to\nL1,zorvex,2011,2024-01-31,2024-03-01\n"),
        ("r.csv", "id,name,billed,on\nR1,zorvex,2009,1 March 2024\nR2,zorvex,2013,2 March 2024\n"),
    ];
    assert_eq!(block(&files, "t.name = s.name and number(t.opened) <= number(s.billed)").0, "L1,R2");
    assert_eq!(block(&files, "date(t.from) <= date(s.on) and date(s.on) <= date(t.to)").0, "L1,R1");
    assert_eq!(block(&files, "t.name = s.name and date(s.on) > '2024-03-01'").0, "L1,R2");
}

#[test]
fn rows_share_a_whole_item() {
    let json = r#"{"id":1,"emails":["red@example.com","blue@example.org"]}
                  {"id":2,"emails":["blue@example.org"]}
                  {"id":3,"emails":["green@example.com"]}"#;
    let run = |rule| block(&[("t.jsonl", json)], rule);
    assert_eq!(run("overlap(items(t.emails), items(s.emails)) >= 1").0, "1,2");
    assert!(run("overlap(t.emails, s.emails) >= 1").1.contains("items("));
    let csv = "id,phones\n1,555-0101; 555-0102\n2,(555) 0102\n3,555-0199\n";
    assert_eq!(pairs(csv, "overlap(digits(items(t.phones, ';')), digits(items(s.phones, ';'))) >= 1"), "1,2");
}

#[test]
fn nicknames_are_looked_up_beside_the_rule_file() {
    let folder = Folder::with(&[
        ("t.csv", "id,first,last\n1,Margaret,Vexley\n2,Peggy,Vexley\n3,Marcus,Vexley\n"),
        ("rules/aliases.csv", "alias,name\npeggy,margaret\n"),
        ("rules/r", "r: t.last = s.last and lookup(t.first, 'aliases.csv') = lookup(s.first, 'aliases.csv')"),
    ]);
    assert_eq!(folder.out("block t.csv --rules rules/r"), "left_id,right_id\n1,2\n");
    folder.write("rules/aliases.csv", "alias,name\npeggy,margaret\nPeggy,peg\n");
    let error = folder.refusal("block t.csv --rules rules/r");
    assert!(
        ["rules/r:1", "aliases.csv:3", "aliases.csv:2"].iter().all(|part| error.contains(part)),
        "{error}"
    );
}

#[test]
fn amounts_within_five_percent() {
    let csv = "id,amount\n1,10.00\n2,10.40\n3,14.00\n4,10000\n5,10300\n";
    assert_eq!(pairs(csv, "relative_difference(number(t.amount), number(s.amount)) <= 0.05"), "1,2 4,5");
}

#[test]
fn equality_can_ignore_punctuation_and_spaces() {
    let csv = "id,name\n1,Q.R.T. Works\n2,QRT Works\n3,AB-12/X\n4,AB12X\n5,AB13X\n6,O'Varra\n7,OVarra\n";
    assert_eq!(pairs(csv, "alnum(t.name) = alnum(s.name)"), "1,2 3,4 6,7");
}

#[test]
fn a_rule_that_reads_one_row_earns_warnings() {
    let (_, said) = block(&[("t.csv", "id,name\n1,acme\n2,bolt\n")], "jaccard(t.name, t.name) >= 0.9");
    assert!(said.contains("with itself") && said.contains("never reads `s`"), "{said}");
}

#[test]
fn events_within_a_minute() {
    let csv = "id,at\n1,2025-03-01 23:59:50\n2,2025-03-02 00:00:10\n3,2025-03-01 08:00:00\n";
    assert_eq!(pairs(csv, "difference(timestamp(t.at), timestamp(s.at)) <= 60"), "1,2");
    assert!(
        block(&[("t.csv", csv)], "difference(date(t.at), date(s.at)) <= 0.001").1.contains("`timestamp`")
    );
}

#[test]
fn columns_may_be_named_like_functions() {
    let csv = "id,best,items,not,point\n1,a,b,c,d\n2,a,b,c,d\n3,a,b,c,e\n";
    assert_eq!(
        pairs(csv, "t.best = s.best and t.items = s.items and t.not = s.not and t.point = s.point"),
        "1,2"
    );
}

#[test]
fn scores_and_explanations_show_the_new_values() {
    let folder = Folder::with(&[
        ("t.csv", "id,lat,lon,sum,tags\n1,0,10,100,a;b\n2,0,10.008,104,B;c\n"),
        (
            "r",
            "r: distance_km(point(t.lat, t.lon), point(s.lat, s.lon)) <= 1 and number(t.sum) < number(s.sum) \
             and relative_difference(number(t.sum), number(s.sum)) <= 0.05 and not missing(t.tags) \
             and jaccard(items(t.tags, ';'), items(s.tags, ';')) > 0 and frequency(t.lat) <= 2",
        ),
    ]);
    let shown =
        ["block t.csv --rules r --scores", "explain t.csv --rules r --pair 1 2"].map(|run| folder.out(run));
    insta::assert_snapshot!(shown.concat());
}
