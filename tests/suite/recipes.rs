//! The recipes of the manual, on the tables beside them and on ordinary rows that must stay apart.

use std::path::Path;

use crate::support::{Folder, Outcome};

fn read(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

fn run(recipe: &str, csv: &str, flags: &str) -> Outcome {
    let folder = Folder::with(&[("t.csv", csv)]);
    let rules = format!("--rules={}/rules/recipes/{recipe}.rules", env!("CARGO_MANIFEST_DIR"));
    let outcome = Outcome::of(folder.command(&format!("block t.csv {flags}")).arg(rules));
    assert_eq!(outcome.status, 0, "{}", outcome.err);
    outcome
}

fn pairs(recipe: &str, csv: &str) -> String {
    Vec::from_iter(run(recipe, csv, "--sorted").out.lines().skip(1)).join(" ")
}

/// Each recipe is a rule file, and joins exactly the rows of the table beside it whose ids start alike.
#[test]
fn each_recipe_joins_its_matches_and_keeps_its_near_misses_apart() {
    for name in ["people", "names", "companies", "products", "addresses", "places", "references"] {
        assert!(read("docs/recipes.md").contains(&read(&format!("rules/recipes/{name}.rules"))), "{name}");
        let table = read(&format!("rules/recipes/{name}.csv"));
        let outcome = run(name, &table, "--dedupe");
        let ids = |csv: &str| Vec::from_iter(csv.lines().skip(1).map(|line| line[..2].to_owned()));
        assert_eq!(
            ids(&outcome.out),
            Vec::from_iter(ids(&table).into_iter().filter(|id| id.ends_with('1'))),
            "{name}"
        );
        assert!(pairs(name, &table).split(' ').all(|pair| pair[..1] == pair[3..4]), "{name}");
        assert!(!outcome.err.contains("warning"), "{}", outcome.err);
    }
}

const PEOPLE: &str = "id,first,last,born,email,phones\n";

#[test]
fn a_family_that_shares_an_email_or_a_phone_stays_apart() {
    let csv = format!(
        "{PEOPLE}1,Mirela,Ostwick,1981-06-02,home@ostwick.example,\n2,Teodor,Ostwick,1979-10-14,home@ostwick.example,\n\
         3,Mirela,Ostwick,,home@ostwick.example,\n4,Halvard,Brennok,1952-02-27,,555 010 2233\n5,Yusra,Brennok,2009-08-30,,555 010 2233\n"
    );
    assert_eq!(pairs("people", &csv), "1,3");
    assert_eq!(run("people", &csv, "--dedupe").out.lines().count(), 5);
}

#[test]
fn a_number_matches_with_or_without_its_country_code_and_extension() {
    let numbers = [
        "+32 491 55 01 01",
        "0491 55 01 01",
        "202-555-0101 x12",
        "(202) 555-0101",
        "+47 555 01 234",
        "555 01 234",
        "303-555-0101",
    ];
    let rows = String::from_iter((1..).zip(numbers).map(|(id, number)| format!("{id},,,,,{number}\n")));
    assert_eq!(pairs("people", &format!("{PEOPLE}{rows}")), "1,2 3,4 5,6");
}

#[test]
fn a_shared_site_or_a_placeholder_joins_nothing() {
    let firms = "id,name,website\n1,Zorvex Bakery,https://social.example/zorvexbakery\n2,Quillon Plumbing,https://social.example/quillonplumbing\n";
    assert_eq!(pairs("companies", firms), "");
    let rows = String::from_iter((1..6).map(|id| format!("{id},,,,,555-555-5555;202-555-010{id}\n")));
    assert_eq!(pairs("people", &format!("{PEOPLE}{rows}")), "");
    let shared = "any(t.phones, ';') = any(s.phones, ';') and frequency(any(t.phones, ';'))";
    let count = |most: usize| {
        crate::cases::pairs(&format!("{PEOPLE}{rows}"), &format!("{shared} <= {most}"))
            .split_terminator(' ')
            .count()
    };
    assert_eq!([count(4), count(5)], [0, 10]);
}

#[test]
fn flats_houses_and_sides_of_a_street_stay_apart() {
    let csv = "id,street,postcode\n1,410 Quillard Street Apt 2,ZX1 4QT\n2,410 Quillard Street Apt 3,ZX1 4QT\n\
               3,\"Flat 2, 44 Harbour Road\",ZX2 9AA\n4,\"Flat 2, 46 Harbour Road\",ZX2 9AA\n5,44 Harbour Road Flat 2,ZX2 9AA\n\
               6,12 N Elmstead Street,ZX3 1AA\n7,12 S Elmstead Street,ZX3 1AA\n";
    assert_eq!(pairs("addresses", csv), "3,5");
}

#[test]
fn sizes_capacities_and_accessories_are_other_products() {
    let csv = "id,brand,title,price\n1,Zorvex,Still spring water 500 ml,4.00\n2,Zorvex,Still spring water 750 ml,4.30\n\
               3,Quillo,Phone X12 128GB,499.00\n4,Quillo,Phone X12 256GB,599.00\n5,Quillo,Case for Phone X12,15.00\n";
    assert_eq!(pairs("products", csv), "");
}

#[test]
fn initials_match_the_names_that_they_stand_for() {
    let csv = "id,name\n1,Jorun Q. Venmark\n2,JQ Venmark\n3,\"Venmark, J.\"\n4,Jessamy Venmark\n5,J Venmark\n6,Jorun Venmark\n";
    assert_eq!(pairs("names", csv), "1,2 1,3 1,5 1,6 2,3 2,4 2,5 2,6 3,4 3,5 3,6 4,5 5,6");
}

#[test]
fn a_book_has_two_forms_of_its_isbn() {
    let numbers = [
        "1-990244-17-3",
        "978-1-990244-17-9",
        "199031208X",
        "9781990312083",
        "979-1-990775-53-5",
        "9791990775535",
        "1990775535",
    ];
    let rows = String::from_iter((1..).zip(numbers).map(|(id, number)| format!("{id},,,,{number},\n")));
    assert_eq!(pairs("references", &format!("id,title,authors,year,isbn,doi\n{rows}")), "1,2 3,4 5,6");
}
