//! A job that uses every registered measure, for checking a device and for timing predicates.

use hyperblocker_kernels::measure::{Input, Scale};
use hyperblocker_kernels::measures::MEASURES;

use super::{Generator, Shape};
use crate::{Blocker, Options, Result, Rules, Table};

/// The job, on a generated table of so many rows.
pub fn every_measure(rows: usize, options: &Options) -> Result<Blocker> {
    let mut rules = String::new();
    for (index, measure) in MEASURES.iter().enumerate() {
        let bound = match measure.scale {
            Scale::Similarity => ">= 0.6",
            Scale::Shared => ">= 2",
            Scale::Steps => "<= 3",
            Scale::Distance => "<= 0.5",
        };
        let operands: &[&str] = match measure.input {
            Input::Scalar => &["number(#.amount)"],
            Input::Vector => &["vector(#.vector)"],
            Input::Text => &["#.surname", "concat(#.street, #.town, #.born)"],
            _ => &["#.street", "qgrams(concat(#.street, #.town), 3)"],
        };
        for (form, operand) in operands.iter().enumerate() {
            let [x, y] = ["t", "s"].map(|row| operand.replace('#', row));
            rules += &format!("r{index}_{form}: {}({x}, {y}) {bound} and t.given != s.given\n", measure.name);
        }
    }
    let generator = Generator { shape: Shape::Voters, rows, seed: 0 };
    let row = |row: usize| {
        let random = &mut generator.random(3, row);
        let vector: Vec<i8> = (0..16).map(|_| random.i8(..)).collect();
        [generator.row(row), vec![random.u32(..200).to_string(), format!("{vector:?}")]].concat()
    };
    let headers = generator.shape.headers().iter().chain(&["amount", "vector"]);
    Blocker::new(
        &Rules::parse(&rules)?,
        Table::from_rows("generated", headers, (0..rows).map(row))?,
        None,
        options,
    )
}
