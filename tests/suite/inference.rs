//! How a cell is read depends on nothing but the other cells of its own column. Each property is checked over messy
//! tables, on one machine and on the simulated cluster.

use fastrand::Rng;
use hyperblocker::internal::{Sizes, text_functions};
use hyperblocker::{ErrorKind, Options, ReadOptions, Result, Rules, Table};

use crate::properties::seeds;
use crate::support::cluster::{Cells, distributed_with, sizing};
use crate::support::messy::{self, HEADERS, NULLS, RULES};
use crate::support::{Folder, blocker};

type Pairs = Vec<(u32, u32)>;
/// A job's pairs, or `None` if it stops to ask how some cells are written.
type Machine = fn(&[&str], &[Cells]) -> Option<Pairs>;

const MACHINES: [Machine; 2] = [one_machine, cluster];

fn options() -> Options {
    let mut options = Options::default();
    options.nulls = NULLS.map(String::from).into();
    options.threads = Some(1);
    options.tuning.sizes = Some(Sizes::TINY);
    options
}

fn text(rules: &[&str]) -> String {
    rules.iter().enumerate().map(|(number, rule)| format!("r{number}: {rule}\n")).collect()
}

fn unless_asking<T>(outcome: Result<T>) -> Option<T> {
    outcome
        .inspect_err(|error| assert_eq!((error.kind(), error.span()), (ErrorKind::Input, None), "{error}"))
        .ok()
}

/// The pairs and the notes.
fn run(rules: &[&str], tables: &[Table]) -> Option<(Pairs, Vec<String>)> {
    let blocker = unless_asking(blocker(&text(rules), tables, &options()))?;
    let pairs = blocker.pairs().unwrap().iter().map(|pair| (pair.left, pair.right)).collect();
    Some((pairs, blocker.notes().to_vec()))
}

fn one_machine(rules: &[&str], tables: &[Cells]) -> Option<Pairs> {
    run(rules, &Vec::from_iter(tables.iter().map(Cells::table))).map(|(pairs, _)| pairs)
}

fn cluster(rules: &[&str], tables: &[Cells]) -> Option<Pairs> {
    let rules = Rules::parse(&text(rules)).unwrap();
    unless_asking(distributed_with(&rules, tables, &sizing(5, 4), Default::default(), &options()))
        .map(|job| job.pairs)
}

/// Checks a property of two random rules and some rows for each seed. It returns whether the job had pairs, and a third
/// of the jobs must.
fn check(count: u64, holds: impl Fn(&mut Rng, [&str; 2], Vec<Vec<String>>) -> bool) {
    let has_pairs = |&seed: &u64| {
        let random = &mut Rng::with_seed(seed);
        let rules = [(); 2].map(|()| RULES[random.usize(..RULES.len())]);
        let rows = messy::rows(random);
        holds(random, rules, rows)
    };
    assert!(3 * seeds(count).filter(has_pairs).count() >= seeds(count).count());
}

fn has_pairs(pairs: &Option<Pairs>) -> bool {
    pairs.as_ref().is_some_and(|pairs| !pairs.is_empty())
}

#[test]
fn two_rules_give_the_pairs_of_each_so_adding_a_rule_removes_none() {
    for machine in MACHINES {
        check(100, |_, rules, rows| {
            let tables = [Cells::new(&HEADERS, &rows)];
            let [first, second] = rules.map(|rule| machine(&[rule], &tables));
            let mut union = first.zip(second).map(|(first, second)| [first, second].concat());
            union.iter_mut().for_each(|pairs| pairs.sort_unstable());
            union.iter_mut().for_each(Vec::dedup);
            assert_eq!(machine(&rules, &tables), union, "{rules:?} {rows:?}");
            has_pairs(&union)
        });
    }
}

#[test]
fn a_row_of_missing_cells_or_a_column_that_no_rule_reads_changes_nothing() {
    for machine in MACHINES {
        check(100, |random, rules, mut rows| {
            let before = machine(&rules, &[Cells::new(&HEADERS, &rows)]);
            let blanks = [&NULLS[..], &["", " ", "=\"\""]].concat();
            rows.push(HEADERS.map(|_| blanks[random.usize(..blanks.len())].to_owned()).into());
            assert_eq!(machine(&rules, &[Cells::new(&HEADERS, &rows)]), before, "{rules:?} {rows:?}");

            let style = random.bool();
            rows.iter_mut()
                .for_each(|row| row.extend([messy::number(random, style), messy::date(random, style)]));
            let headers = [&HEADERS[..], &["tax", "seen"]].concat();
            assert_eq!(machine(&rules, &[Cells::new(&headers, &rows)]), before, "{rules:?} {rows:?}");
            has_pairs(&before)
        });
    }
}

#[test]
fn cutting_a_table_into_chunks_changes_nothing() {
    check(150, |random, rules, rows| {
        let more = random.bool().then(|| messy::rows(random));
        let tables = Vec::from_iter([&rows].into_iter().chain(&more).map(|rows| Cells::new(&HEADERS, rows)));
        let whole = one_machine(&rules, &tables);
        assert_eq!(cluster(&rules, &tables), whole, "{rules:?} {rows:?} {more:?}");
        has_pairs(&whole)
    });
}

#[test]
fn cutting_a_table_into_files_changes_nothing_or_is_noted() {
    let read = |parts: &[&[Vec<String>]]| {
        let folder = Folder::with(&[]);
        for (number, rows) in parts.iter().enumerate() {
            let mut file = csv::Writer::from_path(folder.path().join(format!("{number}.csv"))).unwrap();
            file.write_record(HEADERS).unwrap();
            rows.iter().for_each(|row| file.write_record(row).unwrap());
        }
        [Table::read(folder.path(), &ReadOptions::default()).unwrap()]
    };
    check(150, |random, rules, rows| {
        let (first, second) = rows.split_at(random.usize(1..rows.len()));
        let [whole, cut] = [read(&[&rows]), read(&[first, second])].map(|table| run(&rules, &table));
        assert_eq!(whole.is_some(), cut.is_some(), "{rules:?} {first:?} {second:?}");
        let Some(((whole, notes), (cut, more_notes))) = whole.zip(cut) else { return false };
        // The note about whole floats takes the place of any about comparing numbers as text.
        let is_noted =
            more_notes.len() > notes.len() || more_notes.iter().any(|note| note.contains("in some files"));
        assert!(cut == whole || is_noted, "{rules:?} {first:?} {second:?}");
        !whole.is_empty()
    });
}

/// A cell is normalised, so it equals the derived text that it was copied from only if that is normal.
#[test]
fn a_derived_text_is_already_normal() {
    let aliases = concat!("'", env!("CARGO_MANIFEST_DIR"), "/tests/suite/support/aliases.csv'");
    let mut calls = Vec::from_iter(text_functions().map(|call| call.replace("'aliases.csv'", aliases)));
    calls.extend(
        ["concat(t.name, t.address)", "replace(t.name, 'a', ' X ')", "extract(t.name, '.(..)')"]
            .map(String::from),
    );
    for (call, seed) in calls.iter().flat_map(|call| seeds(2).map(move |seed| (call, seed))) {
        let random = &mut Rng::with_seed(seed);
        let row = |at: usize| {
            let name = messy::name(random);
            let phone = if at.is_multiple_of(2) { name.clone() } else { format!("020 7946 00{at:02}") };
            vec![
                name.clone(),
                phone,
                name.clone(),
                format!("<b>{name}</b>&nbsp;&Eacute;"),
                format!("{at} USD"),
            ]
        };
        let rows = Vec::from_iter((0..40).map(row));
        let sources = Cells::new(&["name", "phone", "address", "title", "price"], &rows);
        let rule = format!("{call} = s.name");
        let shown = blocker(&text(&[&rule]), &[sources.table(), sources.table()], &options()).unwrap();
        let derived = |row: usize| {
            let explained = shown.explain_pair(&row.to_string(), "1").unwrap().to_json();
            let explained: serde_json::Value = serde_json::from_str(&explained).unwrap();
            vec![explained["rules"][0]["predicates"][0]["values"][0].as_str().unwrap_or_default().to_owned()]
        };
        let copies = Vec::from_iter((1..=rows.len()).map(derived));
        let present = Vec::from_iter((0..40).filter(|&row| !copies[row as usize][0].is_empty()));
        assert!(!present.is_empty() || call.contains("[0-9]"), "{call} gives no text");
        for machine in MACHINES {
            let pairs = machine(&[&rule], &[sources.clone(), Cells::new(&["name"], &copies)]).unwrap();
            for &row in &present {
                assert!(pairs.contains(&(row, row)), "{call} gives {:?}", copies[row as usize]);
            }
        }
    }
}
