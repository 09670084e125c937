//! Cells and files as people have them, each with the pairs or the warning that it needs.

use crate::support::Folder;

/// The sorted pairs of `block`, and what it says on standard error. `rules` has a rule on each line.
fn block(folder: &Folder, arguments: &str, rules: &str) -> (String, String) {
    folder.write(
        "r",
        String::from_iter(rules.lines().zip(1..).map(|(rule, number)| format!("r{number}: {rule}\n"))),
    );
    let outcome = folder.run(&format!("block {arguments} --rules r --sorted"));
    assert_eq!(outcome.status, 0, "{}", outcome.err);
    (Vec::from_iter(outcome.out.lines().skip(1)).join(" "), outcome.err)
}

/// The same for a table of one column, `a`, whose cells are parted by `|`.
fn of_cells(cells: &str, flags: &str, rule: &str) -> (String, String) {
    let rows =
        cells.split('|').zip(1..).map(|(cell, id)| format!("{id},\"{}\"\n", cell.replace('"', "\"\"")));
    let folder = Folder::with(&[("t.csv", &format!("id,a\n{}", String::from_iter(rows)))]);
    block(&folder, format!("t.csv {flags}").trim(), rule)
}

#[track_caller]
fn assert_says(said: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| said.contains(part)), "{said}");
}

#[test]
fn a_column_does_not_borrow_the_decimal_mark_of_another() {
    let folder = Folder::with(&[("t.tsv", "id\tprice\tkg\n1\t1,200\t2,5\n2\t1200\t3,5\n")]);
    assert_eq!(block(&folder, "t.tsv", "number(t.price) = number(s.price)").0, "1,2");
    let (pairs, said) =
        block(&folder, "t.tsv", "number(t.price) = number(s.price)\nnumber(t.kg) = number(s.kg)");
    assert_eq!(pairs, "1,2");
    assert_says(&said, &["t.tsv:2", "another column has decimal commas"]);
}

#[test]
fn a_missing_cell_shows_nothing_about_its_column() {
    assert_eq!(of_cells("5550101.0|555-0101|-999.9", "--null=-999.9", "digits(t.a) = digits(s.a)").0, "1,2");
    assert_eq!(of_cells("1,200|1200|0,5", "--null 0,5", "number(t.a) = number(s.a)").0, "1,2");
    let dates = "03/21/1964|1964-03-21|31/12/1899";
    assert_eq!(of_cells(dates, "--null 31/12/1899", "date(t.a) = date(s.a)").0, "1,2");
}

#[test]
fn each_stacked_file_has_its_own_date_order_or_a_note() {
    let folder = Folder::with(&[
        ("uk.csv", "id,name,born\nu1,Orlo,03/10/1964\nu2,Tess,21/03/1975\nu3,Wen,04/05/1990\n"),
        ("us.csv", "id,name,born\ns1,Orlo,10/03/1964\ns2,Wen,04/05/1990\n"),
    ]);
    let rule = "t.name = s.name and date(t.born) = date(s.born)";
    let stacked = ["uk.csv --new us.csv", "u?.csv"];
    for tables in stacked {
        assert_says(&block(&folder, tables, rule).1, &["us.csv:2", "does not show its order"]);
    }
    assert_says(&folder.refusal("block uk.csv us.csv --rules r"), &["us.csv:2", "--date-order"]);
    folder.write("us.csv", folder.read("us.csv") + "s3,Ona,12/25/1980\n");
    for tables in stacked {
        assert_eq!(block(&folder, tables, rule).0, "u1,s1");
    }
}

#[test]
fn a_typed_number_says_nothing_about_a_text_cell() {
    let folder = Folder::with(&[("old.jsonl", r#"{"id":1,"p":1200.0}"#), ("new.csv", "id;p\n2;1.200\n")]);
    for tables in ["old.jsonl new.csv", "old.jsonl --new new.csv"] {
        assert_eq!(block(&folder, tables, "number(t.p, ',') = number(s.p, ',')").0, "1,2");
    }
    let cells = ["9.875", r#""7,250""#, r#""3,5""#, "7250", "7.25"];
    folder.write("t.jsonl", cells.map(|cell| format!("{{\"p\":{cell}}}\n")).concat());
    assert_eq!(block(&folder, "t.jsonl", "number(t.p) = number(s.p)").0, "2,5");
}

#[test]
fn eight_digits_start_with_the_year_unless_the_column_shows_otherwise() {
    let rule = "date(t.a) = date(s.a)";
    assert_eq!(of_cells("20110305|2011-03-05", "--date-order dmy", rule).0, "1,2");
    assert_eq!(of_cells("20110305|2011-03-05", "--date-order mdy", rule).0, "1,2");
    assert_eq!(of_cells("20112011|2011-11-20|25121999", "", rule).0, "1,2");
}

#[test]
fn numbers_of_very_different_sizes_are_compared_exactly() {
    let cells = "5.551115123125783e-17|2000000|0|0.5|-0.5";
    assert_eq!(of_cells(cells, "", "difference(number(t.a), number(s.a)) <= 0.5").0, "1,3 1,4 3,4 3,5");
    assert_eq!(
        of_cells("1e300|1e-300|1.01e300", "", "relative_difference(number(t.a), number(s.a)) <= 0.01").0,
        "1,3"
    );
}

#[test]
fn derived_text_is_normalised_like_a_cell() {
    let cells = "Li Na|Li|𝐉𝐨𝐡𝐧|John";
    assert_eq!(of_cells(cells, "", "prefix(t.a, 3) = prefix(s.a, 3)").0, "1,2");
    assert_eq!(of_cells(cells, "", "ascii(t.a) = ascii(s.a)").0, "3,4");
}

#[test]
fn digits_of_any_script_are_digits() {
    let cells = "۰۹۱۲۵۵۵۰۱۰۱|०९१२५५५०१०१|09125550101|+98 ۹۱۲۵۵۵۰۲۰۲|+98 ۹۳۵۵۵۵۰۳۰۳";
    assert_eq!(of_cells(cells, "", "digits(t.a) = digits(s.a)").0, "1,2 1,3 2,3");
    assert_eq!(of_cells("۱۲٫۵|12.5|１２．５", "", "number(t.a) = number(s.a)").0, "1,2 1,3 2,3");
}

#[test]
fn ids_that_a_spreadsheet_has_rounded_are_noted() {
    let said = of_cells("4.47701E+11|4.47701E+11|447700900123|202555|202556", "", "t.a = s.a").1;
    assert_says(&said, &["t.csv:2", "`4.47701E+11`", "rounded"]);
    assert!(!of_cells("4.5E+11|0.25|1.5E-3", "", "t.a = s.a").1.contains("warning"));
}

#[test]
fn a_cell_wrapped_as_a_formula_is_its_text() {
    let cells = r#"="0041772"|0041772|=""|=""|="""#;
    assert_eq!(of_cells(cells, "", "t.a = s.a").0, "1,2");
    assert_eq!(of_cells(cells, "", "missing(t.a) and missing(s.a)").0, "3,4 3,5 4,5");
}

#[test]
fn a_repeated_header_is_an_error_only_for_a_rule_that_names_it() {
    let csv = "name,email,phone,phone\nOna,o@x.test,1,2\nO.,o@x.test,1,\nWim,w@x.test,3,4\n";
    let folder = Folder::with(&[("t.csv", csv)]);
    assert_eq!(folder.out("block t.csv -e t.email=s.email --dedupe"), csv.replace("O.,o@x.test,1,\n", ""));
    assert_says(
        &folder.out("block t.csv -e t.email=s.email --dedupe --format jsonl"),
        &[r#""phone":"1","phone_2":"2""#],
    );
    assert_says(
        &folder.refusal("block t.csv -e t.phone=s.phone"),
        &["t.csv:1", "two columns are named `phone`"],
    );
}

#[test]
fn a_header_that_looks_like_data_and_an_unusual_blank_are_noted() {
    let rows = [(36, "ZORVEX AIR"), (173, "ZORVEX AIR LTD"), (306, "QUILLON BANK"), (555, "QUILLON BANK SA")];
    let folder = Folder::with(&[(
        "t.csv",
        &rows.map(|(id, name)| format!("{id},\"aka\",\"{name}\",-0- \n")).concat(),
    )]);
    assert_says(&folder.run("learn t.csv").err, &["t.csv:1", "--no-header"]);
    assert_says(&block(&folder, "t.csv --no-header", "t.column4 = s.column4").1, &["--null=-0-"]);
    assert_eq!(block(&folder, "t.csv --no-header --null=-0-", "t.column4 = s.column4").0, "");
}

#[test]
fn rows_that_a_stray_quote_swallows_are_noted_and_can_be_read() {
    let table = |title| {
        format!(
            "id\tTI\tPY\n1\t\"Green roofs\t2020\n2\tMoss\t2021\n3\tMoss\t2021\n4\t{title}\t2019\n5\tOther\t2018\n"
        )
    };
    let folder =
        Folder::with(&[("end.tsv", &table("Pipes of 12\"")), ("mid.tsv", &table("The \"best\" moss"))]);
    assert_says(&block(&folder, "end.tsv", "t.TI = s.TI").1, &["end.tsv:2", "whole rows", "--no-quotes"]);
    assert_says(&folder.refusal("block mid.tsv --rules r"), &["mid.tsv:2", "--no-quotes"]);
    for file in ["end.tsv", "mid.tsv"] {
        assert_eq!(block(&folder, &format!("{file} --no-quotes"), "t.TI = s.TI").0, "2,3");
    }
}

#[test]
fn files_that_are_not_tables_are_refused_by_name() {
    for (format, text) in [
        ("RIS", "TY  - JOUR\nAU  - Venmark, Orlo\nTI  - Moss on roofs\nER  - \n"),
        ("BibTeX", "@article{venmark2020,\n  title = {Moss on roofs},\n}\n"),
        ("vCard", "BEGIN:VCARD\nVERSION:3.0\nFN:Orlo Venmark\nEND:VCARD\n"),
    ] {
        assert_says(&Folder::with(&[("t", text)]).refusal("learn t"), &["t:1", format, "CSV"]);
    }
    let one_column = Folder::with(&[("t.csv", "entry\ndn: cn=ona\ndn: cn=Ona\n")]);
    assert_eq!(block(&one_column, "t.csv", "t.entry = s.entry").0, "1,2");
}

#[test]
fn amounts_in_several_currencies_are_noted() {
    let rule = "number(t.a) = number(s.a)";
    assert_says(&of_cells("€120.00|120.00 EUR|$120.00|¥120", "", rule).1, &["several currencies", "t.csv:4"]);
    let (pairs, said) = of_cells("€120.00|120.00 EUR|120", "", rule);
    assert!(pairs == "1,2 1,3 2,3" && !said.contains("warning"), "{pairs} {said}");
}

#[test]
fn a_list_that_is_compared_as_one_text_is_noted() {
    let folder = Folder::with(&[
        ("l.csv", "id,name\nc1,Orlo Venmark\nc2,Tess Brume\n"),
        (
            "r.jsonl",
            "{\"id\":\"w1\",\"names\":[\"Orlo Venmarc\",\"Heron\"]}\n{\"id\":\"w2\",\"names\":[\"Tess Brume\"]}",
        ),
    ]);
    let run = |rule| block(&folder, "l.csv r.jsonl", rule);
    assert_says(&run("levenshtein(t.name, s.names) <= 2").1, &["holds lists", "items(s.names)"]);
    assert_says(&run("t.name = s.names").1, &["holds lists", "items(s.names)"]);
    assert_says(&run("overlap(t.name, items(s.names)) >= 1").1, &["words of a text with whole items"]);
    assert_eq!(run("overlap(items(t.name), items(s.names)) >= 1").0, "c2,w2");
}
