//! A job that uses every registered measure, for checking a device and for timing predicates.

use fastrand::Rng;
use hyperblocker_kernels::measure::{Description, Input, Scale};
use hyperblocker_kernels::measures::MEASURES;

use crate::base::error::Result;
use crate::rules::Rules;
use crate::rules::ast::{BEST, RANK};
use crate::table::Table;

/// The rules, and a seeded table of so many rows in which many are alike.
pub fn every_measure(rows: usize) -> Result<(Rules, Table)> {
    Ok((Rules::parse(&rules(MEASURES))?, table(rows)?))
}

/// A line for each use of these measures.
pub fn rules<'a>(measures: impl IntoIterator<Item = &'a Description>) -> String {
    let rules = measures.into_iter().flat_map(predicates).enumerate();
    rules.map(|(number, predicate)| format!("r{number}: {predicate} and t.kind != s.kind\n")).collect()
}

pub fn table(rows: usize) -> Result<Table> {
    let random = &mut Rng::with_seed(0);
    let words: Vec<String> =
        (0..rows / 2 + 1).map(|_| (0..random.usize(3..12)).map(|_| random.lowercase()).collect()).collect();
    let row = |_| {
        // Rows that start at nearby words share most of their phrase.
        let first = random.usize(..words.len());
        let phrase: Vec<&str> =
            words.iter().cycle().skip(first).take(random.usize(2..7)).map(String::as_str).collect();
        let mut word = words[first].clone();
        word.insert(random.usize(..=word.len()), random.lowercase());
        let vector: Vec<i8> = (0..16).map(|_| random.i8(..)).collect();
        [
            random.u32(..9).to_string(),
            word,
            phrase.join(" "),
            random.u32(..200).to_string(),
            format!("{vector:?}"),
            format!("0.{:04}", random.u32(..200)),
        ]
    };
    let headers = ["kind", "word", "phrase", "amount", "vector", "latitude"];
    Table::from_rows("generated", headers, (0..rows).map(row))
}

/// A measure on short and on long operands, with a threshold, under `best` and, if it has a search, under `rank`.
fn predicates(measure: &Description) -> Vec<String> {
    let bound = match measure.scale {
        Scale::Similarity => ">= 0.6",
        Scale::Shared => ">= 2",
        Scale::Steps => "<= 3",
        Scale::Distance => "<= 0.5",
    };
    let operands: &[&str] = match measure.input {
        Input::Scalar => &["number(#.amount)"],
        Input::Point => &["point(#.latitude, 7)"],
        Input::Vector => &["vector(#.vector)"],
        Input::Text => &["#.word", "#.phrase"],
        Input::Set | Input::Bag | Input::Weighted => &["#.phrase", "qgrams(#.phrase, 3)"],
    };
    let tests = [(measure.name, bound)].into_iter().chain(measure.search.first().map(|_| (RANK, "<= 3")));
    let predicates = tests.flat_map(|(name, bound)| {
        operands.iter().map(move |operand| {
            format!("{name}({}, {}) {bound}", operand.replace('#', "t"), operand.replace('#', "s"))
        })
    });
    let (x, y) = (operands[0].replace('#', "t"), operands[0].replace('#', "s"));
    predicates.chain([format!("{BEST}({}({x}, {y})) <= 1", measure.name)]).collect()
}
