//! The functions that bring two ways of writing one thing together, and the warnings that point to them.

use crate::cases::{block, pairs};
use crate::support::Folder;

/// A table of one column, `x`, whose ids count from 1.
fn table(cells: &[&str]) -> String {
    String::from("id,x\n")
        + &String::from_iter((1..).zip(cells).map(|(id, cell)| format!("{id},\"{cell}\"\n")))
}

/// What an operand of `#.x` is for each cell.
fn values(operand: &str, cells: &[&str]) -> Vec<String> {
    let folder = Folder::with(&[
        ("t.csv", &table(&[cells, &[""]].concat())),
        ("r", &format!("r: {} = {}", operand.replace('#', "t"), operand.replace('#', "s"))),
    ]);
    let value = |id: usize| {
        let verdict = folder.json(&format!("explain t.csv --rules r --json --pair {id} {}", cells.len() + 1));
        verdict["rules"][0]["predicates"][0]["values"][0].as_str().unwrap_or("missing").to_owned()
    };
    (1..=cells.len()).map(value).collect()
}

fn equal(operand: &str, cells: &[&str]) -> (String, String) {
    block(
        &[("t.csv", &table(cells))],
        &format!("{} = {}", operand.replace('#', "t"), operand.replace('#', "s")),
    )
}

#[test]
fn fold_joins_the_forms_of_one_letter_and_keeps_the_script() {
    let both = [
        ["İLKAY IŞIKDERE", "İlkay Işıkdere"],
        ["GROSSWEIDEN", "Großweiden"],
        ["Orlo\u{200b} Venmark", "Orlo Venmark"],
        ["علي كريمزاد", "علی کریمزاد"],
        ["أَحمد", "احمد"],
        ["ﾔﾏﾀﾞ", "ヤマダ"],
        ["张", "章"],
        ["ヤマタ", "yamada"],
    ];
    assert_eq!(equal("fold(#.x)", both.as_flattened()).0, "1,2 3,4 5,6 7,8 9,10 11,12");
    assert_eq!(values("fold(#.x)", &["Ｃafé ﬁn ٣", "Жук"]), ["cafe fin 3", "жук"]);
}

#[test]
fn an_umlaut_matches_either_of_its_spellings() {
    let csv = table(&[
        "Jörn Kühlwart",
        "Joern Kuehlwart",
        "Jorn Kuhlwart",
        "Åse Strømvik",
        "Aase Stroemvik",
        "Noel Tarvin",
        "Nol Tarvin",
    ]);
    assert_eq!(pairs(&csv, "ascii(t.x) = ascii(s.x) or ascii(t.x, 'de') = ascii(s.x, 'de')"), "1,2 1,3 4,5");
}

#[test]
fn a_phone_number_is_in_one_form() {
    let cells = [
        "020 7946 0018",
        "+44 (0)20 7946 0018 ext. 12",
        "+32 491 55 01 01",
        "0032 491550101",
        "ask at the desk",
    ];
    assert_eq!(
        values("phone(#.x, 'GB')", &cells),
        ["+442079460018", "+442079460018", "+32491550101", "+32491550101", "missing"]
    );
    let said = equal("phone(#.x, 'GB')", &cells).1;
    assert!(said.contains("t.csv:6: `ask at the desk` is not a telephone number"), "{said}");
    let csv = table(&[
        "+32 491 55 01 01",
        "0491 55 01 01",
        "202-555-0101 x12",
        "(202) 555-0101",
        "+47 555 01 234",
        "555 01 234",
    ]);
    let same = ["BE", "US", "NO"]
        .map(|region| format!("phone(any(t.x, ';'), '{region}') = phone(any(s.x, ';'), '{region}')"));
    assert_eq!(pairs(&csv, &same.join(" or ")), "1,2 3,4 5,6");
}

#[test]
fn shingles_are_runs_of_words() {
    let csv = table(&[
        "the tenant pays the landlord and the landlord repairs the roof",
        "the landlord pays the tenant and the tenant repairs the roof",
        "Two words",
        "two, words",
    ]);
    let folder =
        Folder::with(&[("t.csv", &csv), ("r", "r: jaccard(shingles(t.x, 3), shingles(s.x, 3)) > 0")]);
    let scores = folder.out("block t.csv --rules r --sorted --scores");
    let scores =
        Vec::from_iter(scores.lines().skip(1).map(|line| (&line[..3], line[4..].parse::<f64>().unwrap())));
    assert_eq!(scores.len(), 2);
    assert!(
        scores[0].0 == "1,2" && (scores[0].1 - 1.0 / 17.0).abs() < 1e-6 && scores[1] == ("3,4", 1.0),
        "{scores:?}"
    );
}

#[test]
fn html_is_noted_and_can_be_stripped() {
    let cells = [
        "Growth of <i>Poa vexa</i> under CO<sub>2</sub>",
        "Growth of Poa vexa under CO2",
        "Moss &amp; slate",
        "Moss & slate",
        "Caf&eacute; noise in Orl&#233;ac",
        "Café noise in Orléac",
        "Doses <5 mg in adults >60 years",
        "Doses <20 mg in smokers >60 years",
    ];
    let (found, said) = equal("strip_html(#.x)", &cells);
    assert_eq!((&*found, said.contains("warning")), ("1,2 3,4 5,6", false));
    assert!(equal("alnum(#.x)", &cells).1.contains("strip_html"));
    assert!(!equal("alnum(#.x)", &cells[5..]).1.contains("strip_html"));
}

#[test]
fn titles_must_hold_the_same_numbers_or_none() {
    let volumes = ["7", "17", "07", "1.7"].map(|volume| format!("Wardens of the Ash Road {volume}"));
    let csv = table(
        &[&volumes.each_ref().map(String::as_str)[..], &["The Tin Cartographer", "The Tin Cartografer"]]
            .concat(),
    );
    let guard = "numbers(t.x) = numbers(s.x) or missing(numbers(t.x)) and missing(numbers(s.x))";
    assert_eq!(pairs(&csv, &format!("edit_similarity(t.x, s.x) >= 0.85 and ({guard})")), "1,3 5,6");
    assert_eq!(values("numbers(#.x)", &["2.50 l, pack of 06.", "v1.2.3"]), ["2.5; 6", "1; 2; 3"]);
}

#[test]
fn currencies_can_be_compared_too() {
    let cells = ["€120.00", "120.00 EUR", "$120.00", "¥120", "£18.50"];
    assert!(equal("number(#.x)", &cells).1.contains("currency(x)"));
    let (found, said) =
        block(&[("t.csv", &table(&cells))], "number(t.x) = number(s.x) and currency(t.x) = currency(s.x)");
    assert_eq!((&*found, said.contains("warning")), ("1,2", false));
}

#[test]
fn two_digit_years_can_be_put_in_the_past() {
    let whole = table(&["1964-10-03", "1975-03-21", "1958-07-16"]);
    let short = table(&["03-10-64", "21-03-75", "16-07-58"]);
    let files = [("l.csv", &*whole), ("r.csv", &*short), ("r", "r: date(t.x) = date(s.x)")];
    let (found, said) = block(&files[..2], "date(t.x) = date(s.x)");
    assert!(found == "2,2" && said.contains("--past-years") && said.contains("'past'"), "{found} {said}");
    let (found, said) = block(&files[..2], "date(t.x) = date(s.x, 'past')");
    assert_eq!((&*found, said.contains("warning")), ("1,1 2,2 3,3", false));
    assert_eq!(Folder::with(&files).out("block l.csv r.csv --rules r --past-years --count"), "3\n");
}

#[test]
fn a_partial_date_has_a_year_and_maybe_a_month() {
    let whole = table(&["1964-10-03", "1975-03-21", "1958-07-16"]);
    let partial = table(&["1964", "Mar 1975", "1958-07", "1958-02"]);
    let files = [("l.csv", &*whole), ("r.csv", &*partial)];
    assert!(block(&files, "date(t.x) = date(s.x)").1.contains("year(x)"));
    let (found, said) =
        block(&files, "year(t.x) = year(s.x) and not month(t.x) != month(s.x) and not day(t.x) != day(s.x)");
    assert_eq!((&*found, said.contains("warning")), ("1,1 2,2 3,3", false));
    assert_eq!(values("day(#.x)", &["5 March 2024", "2024-03", "13/03/2024"]), ["5", "missing", "13"]);
    // The order of day and month is in doubt here, but the year is not.
    assert_eq!(values("year(#.x)", &["01/02/2024", "03/04/1999"]), ["2024", "1999"]);
}

#[test]
fn a_spreadsheets_day_numbers_are_read_on_request() {
    let cells = ["44269", "2021-03-14", "44269.75"];
    assert!(equal("date(#.x)", &cells).1.contains("date(x, 'excel')"));
    assert_eq!(equal("date(#.x, 'excel')", &cells).0, "1,2 1,3 2,3");
    assert_eq!(equal("timestamp(#.x, 'excel')", &["44269.75", "2021-03-14 18:00", "44269"]).0, "1,2");
}

#[test]
fn many_places_at_the_origin_earn_a_warning() {
    let rule = "distance_km(point(t.lat, t.lon), point(s.lat, s.lon)) <= 1";
    let said =
        |zeros: usize| block(&[("t.csv", &format!("lat,lon\n51.5,0\n{}", "0.0,0\n".repeat(zeros)))], rule).1;
    assert!(said(4).contains("at 0, 0") && !said(1).contains("at 0, 0"));
}

#[test]
fn exact_keeps_the_case_of_items_and_of_what_is_extracted() {
    assert_eq!(values("exact(extract(#.x, '[A-Z]+'))", &["ab CD", "ab"]), ["CD", "missing"]);
    assert_eq!(values("exact(items(#.x, ';'))", &["b;A;a"]), ["A; a; b"]);
    assert_eq!(values("items(exact(#.x), ';')", &["b;A;a"]), ["a; b"]);
}
