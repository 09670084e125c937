//! The names of clusters that an earlier result has given, and fresh names that it does not have.

use std::borrow::Cow;

use foldhash::HashMap;

use super::NONE;
use crate::base::strings::Strings;

/// Names are numbered in the order in which they first occur, and fresh ones after them.
#[derive(Debug)]
pub struct Names {
    given: Strings,
    /// A fresh name is this prefix, and a number from `first_fresh` in at least `width` digits.
    prefix: String,
    first_fresh: u128,
    width: usize,
}

/// A name's prefix and the digits that end it.
fn split(name: &str) -> (&str, &str) {
    name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len())
}

impl Names {
    /// Also returns each cell's number, which is [`NONE`] where it has no name.
    pub fn new<'a>(cells: impl Iterator<Item = Option<&'a str>>) -> (Self, Vec<u32>) {
        let mut numbers = HashMap::<&str, u32>::default();
        let mut given = Strings::default();
        let mut number = |cell| {
            *numbers.entry(cell).or_insert_with(|| {
                given.push(cell);
                given.len() as u32 - 1
            })
        };
        let of_cell = cells.map(|cell| cell.map_or(NONE, &mut number)).collect();
        // Fresh names continue a series such as `E70`, `E71`. A data frame may have written `7` as `7.0`.
        let parts = || given.iter().map(|name| split(name.trim().trim_end_matches(".0")));
        let first = parts().next().map_or("", |(prefix, _)| prefix);
        let is_series = parts().all(|(prefix, digits)| prefix == first && (1..30).contains(&digits.len()));
        let prefix = if is_series { first } else { "new-" };
        let taken = || parts().filter(|part| part.0 == prefix && part.1.len() < 38).map(|part| part.1);
        let first_fresh =
            taken().filter_map(|digits| digits.parse::<u128>().ok()).max().map_or(1, |last| last + 1);
        let width = taken().map(str::len).min().unwrap_or(0);
        (Self { prefix: prefix.to_owned(), given, first_fresh, width }, of_cell)
    }

    /// How many are not fresh.
    pub fn given(&self) -> u32 {
        self.given.len() as u32
    }

    pub fn get(&self, number: u32) -> Cow<'_, str> {
        match number.checked_sub(self.given()) {
            None => self.given.get(number as usize).into(),
            Some(fresh) => {
                let count = self.first_fresh + u128::from(fresh);
                format!("{}{count:0width$}", self.prefix, width = self.width).into()
            }
        }
    }
}
