//! The order of day and month in a column of dates.

use std::collections::BTreeSet;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::clues::{Asked, Example, by_file, files_like_it};
use super::{Absorb, merged};
use crate::base::error::{Error, Result};
use crate::base::hash::hash_text;
use crate::base::option::DATE_ORDER;
use crate::derive::{Entries, TextCells};
use crate::table::SourceFile;
use crate::values::date::{self, Basis, DateFormat, DateOrder, ORDERS};
use crate::values::function::Body;
use crate::values::time;

/// Distinct texts are counted exactly up to this many. Beyond it, the least hashes give an estimate (Bar-Yossef et al.
/// 2002). Rows are not counted, since one placeholder such as `12/31/9999` may be in most of them.
const HASHES_KEPT: usize = 1024;
/// An order wins if it has over this many times the evidence of a rival. The few texts against it are typing slips.
const CLEAR_MAJORITY: f64 = 10.0;

/// Orders are indexes into [`ORDERS`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DateProfile {
    /// The hashes of the texts that could be in several orders, by the set of orders in which they are a date.
    hashes: [BTreeSet<u64>; 8],
    /// For an order and a rival, a cell that the rival reads as a date and the order reads otherwise.
    doubts: [[Option<Example>; 3]; 3],
    /// Whether some eight digits are a date only with the year first.
    has_year_first: bool,
    /// Whether some eight digits are a date only with a medieval year last.
    has_early_year_last: bool,
    /// Eight digits that are a date only with a recent year last.
    year_last: Option<Example>,
}

enum Clue {
    /// Three numbers: the text's hash, and its day in each order.
    Separated(u64, [Option<Date>; 3]),
    /// The same for eight digits that end in a recent year.
    YearLast(u64, [Option<Date>; 3]),
    YearFirst,
    EarlyYearLast,
}

impl Clue {
    /// `body` is the function that reads the cell.
    fn of(cell: &str, body: Body) -> Option<Self> {
        // The commonest format shows its own order.
        if matches!(cell.as_bytes(), [year @ .., b'-', _, _, b'-', _, _] if year.len() == 4 && year.iter().all(u8::is_ascii_digit))
        {
            return None;
        }
        let cell = time::prepared(cell, matches!(body, Body::Timestamp));
        let parts = date::Parts::of(&cell).filter(|parts| parts.is_ambiguous() || parts.is_compact())?;
        let mut days @ [day_first, month_first, year_first] = parts.readings();
        // `01/02/2024` has one year in either order.
        if let Body::DatePart(date::Part::Year) = body {
            days = days.map(|day| day.map(Date::first_of_year));
        }
        match (day_first.or(month_first), year_first) {
            _ if parts.is_ambiguous() => Some(Self::Separated(hash_text(0, &cell), days)),
            (Some(day), None) if date::is_plausible(day) => Some(Self::YearLast(hash_text(0, &cell), days)),
            (Some(_), None) => Some(Self::EarlyYearLast),
            (None, Some(_)) => Some(Self::YearFirst),
            _ => None,
        }
    }
}

impl DateProfile {
    pub fn of(cells: &TextCells, entries: Entries, body: Body) -> Vec<Self> {
        by_file(cells, entries, Asked::All, |cell| Clue::of(cell, body), Self::add)
    }

    fn add(&mut self, clue: &Clue, example: &dyn Fn() -> Example) {
        let orders = |days: &[Option<Date>; 3]| {
            (0..3).filter(|&order| days[order].is_some()).map(|order| 1 << order).sum()
        };
        match clue {
            Clue::YearFirst => self.has_year_first = true,
            Clue::EarlyYearLast => self.has_early_year_last = true,
            // Such a cell is evidence, but is left unread where it is in doubt, and so never stops a job.
            Clue::YearLast(hash, days) => {
                self.count(orders(days), *hash);
                self.year_last.get_or_insert_with(example);
            }
            Clue::Separated(hash, days) => {
                self.count(orders(days), *hash);
                for (order, rival) in (0..3).flat_map(|order| (0..3).map(move |rival| (order, rival))) {
                    if days[rival].is_some() && days[rival] != days[order] {
                        self.doubts[order][rival].get_or_insert_with(example);
                    }
                }
            }
        }
    }

    fn count(&mut self, orders: usize, hash: u64) {
        let hashes = &mut self.hashes[orders];
        if hashes.insert(hash) && hashes.len() > HASHES_KEPT {
            hashes.pop_last();
        }
    }

    /// The distinct texts that are a date in one order, and in no `rival` order.
    fn evidence(&self, order: usize, rival: Option<usize>) -> f64 {
        let has = |orders: usize, order: usize| orders >> order & 1 == 1;
        let distinct = |hashes: &BTreeSet<u64>| match hashes.last() {
            Some(&last) if hashes.len() == HASHES_KEPT => HASHES_KEPT as f64 * u64::MAX as f64 / last as f64,
            _ => hashes.len() as f64,
        };
        let sets =
            (0..8).filter(|&orders| has(orders, order) && rival.is_none_or(|rival| !has(orders, rival)));
        sets.map(|orders| distinct(&self.hashes[orders])).sum()
    }

    /// The order that the cells follow, or else a cell that could be read in two ways.
    fn order(&self) -> Result<(usize, Basis), &Example> {
        let best = (0..3)
            .rev()
            .max_by(|&a, &b| self.evidence(a, None).total_cmp(&self.evidence(b, None)))
            .unwrap_or(0);
        let is_beaten =
            |rival| self.evidence(best, Some(rival)) > CLEAR_MAJORITY * self.evidence(rival, Some(best));
        let mut rivals = (0..3).filter(|&rival| rival != best && !is_beaten(rival));
        let basis = if rivals.clone().any(|rival| ORDERS[rival] != DateOrder::Ymd) {
            Basis::Unknown
        } else {
            Basis::Shown
        };
        rivals.find_map(|rival| self.doubts[best][rival].as_ref()).map_or(Ok((best, basis)), Err)
    }

    /// A cell whose day may depend on which of two orders it is read in.
    fn difference(&self, a: (usize, Basis), b: (usize, Basis)) -> Option<&Example> {
        let compact = self.year_last.as_ref().filter(|_| a != b);
        self.doubts[a.0][b.0].as_ref().or(self.doubts[b.0][a.0].as_ref()).or(compact)
    }
}

impl Absorb for DateProfile {
    fn absorb(&mut self, other: Self) {
        for (orders, hashes) in other.hashes.into_iter().enumerate() {
            hashes.into_iter().for_each(|hash| self.count(orders, hash));
        }
        let doubts = self.doubts.iter_mut().flatten().zip(other.doubts.into_iter().flatten());
        doubts.for_each(|(ours, theirs)| ours.absorb(theirs));
        self.has_year_first |= other.has_year_first;
        self.has_early_year_last |= other.has_early_year_last;
        self.year_last.absorb(other.year_last);
    }
}

/// The format of a column in each file. A file's own cells come first. A file that shows no order follows the whole
/// table, with a note, and if the whole table shows none the job stops to ask.
pub fn decide(
    profiles: &[DateProfile],
    files: &[SourceFile],
    stated: Option<DateOrder>,
    last_short_year: i16,
    label: &str,
    notes: &mut Vec<String>,
) -> Result<Vec<DateFormat>> {
    let whole = merged(profiles);
    let has_early_years = whole.has_early_year_last && !whole.has_year_first;
    if let Some(order) = stated {
        return Ok(vec![
            DateFormat { order, basis: Basis::Stated, has_early_years, last_short_year };
            files.len()
        ]);
    }
    let [dmy, mdy] = ["dmy", "mdy"].map(|order| DATE_ORDER.choice(order));
    let mut guesses = Vec::new();
    let mut formats = Vec::new();
    for own in profiles {
        const FOLLOWS: &str = "as in the other files, since this file does not show its order";
        const DIFFERS: &str = "as this file's own cells show; other files have another order";
        let ((order, basis), guess) = match (own.order(), whole.order()) {
            (Ok(ours), Ok(theirs)) => match own.difference(ours, theirs) {
                None => (theirs, None),
                Some(example) if ours.1 == Basis::Unknown && theirs.1 == Basis::Shown => {
                    (theirs, Some((example, FOLLOWS)))
                }
                Some(example) => (ours, Some((example, DIFFERS))),
            },
            (Ok(ours), Err(_)) => {
                let example = (0..3).find_map(|rival| own.difference(ours, (rival, Basis::Unknown)));
                (ours, example.map(|example| (example, DIFFERS)))
            }
            (Err(example), Ok(theirs)) => (theirs, Some((example, FOLLOWS))),
            (Err(Example { place, cell }), Err(_)) => {
                return Err(Error::input(format!(
                    "{place}: in {label}, the order of day and month in {cell} cannot be told; state it with {dmy} or {mdy}, \
                     or in the rule, as in date(x, 'dmy')"
                )));
            }
        };
        let first = ["day", "month", "year"][order];
        guesses.extend(guess.map(|(Example { place, cell }, reason)| {
            format!("{place}: in {label}, {cell} is read {first} first, {reason}")
        }));
        formats.push(DateFormat { order: ORDERS[order], basis, has_early_years, last_short_year });
    }
    let remedy = format!(
        "if that is wrong, write that file's dates as YYYY-MM-DD, or pass {DATE_ORDER} for all the files"
    );
    notes.extend(guesses.first().map(|first| format!("{first}{}; {remedy}", files_like_it(guesses.len()))));
    Ok(formats)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The order, or the cell in doubt. The profiles of single cells must merge into the same.
    fn order(cells: &[&str]) -> Result<DateOrder, String> {
        let of = |cells: &[&str]| {
            let mut profile = DateProfile::default();
            for &cell in cells {
                let example = || Example { place: String::new(), cell: cell.to_owned() };
                Clue::of(cell, Body::Date).iter().for_each(|clue| profile.add(clue, &example));
            }
            profile
        };
        assert_eq!(merged(&Vec::from_iter(cells.chunks(1).map(of))).order().ok(), of(cells).order().ok());
        of(cells).order().map(|(order, _)| ORDERS[order]).map_err(|doubt| doubt.cell.clone())
    }

    #[test]
    fn a_column_tells_its_order_or_is_refused() {
        assert_eq!(order(&["01/02/2024", "13/02/2024"]), Ok(DateOrder::Dmy));
        assert_eq!(order(&["01/02/2024", "02/13/2024 1:30 PM"]), Ok(DateOrder::Mdy));
        assert_eq!(order(&["01/01/2024", "01/02/2024"]).unwrap_err(), "01/02/2024");
        assert_eq!(order(&["13/02/2024", "02/13/2024"]).unwrap_err(), "02/13/2024");
        assert_eq!(order(&["24-01-05", "23-12-25"]).unwrap_err(), "24-01-05");
    }

    #[test]
    fn a_text_counts_once_however_many_rows_have_it() {
        let days = Vec::from_iter((0..3000).map(|at| format!("{}/03/{}", 13 + at % 15, 1800 + at / 15)));
        let cells = days.iter().map(String::as_str).chain(["12/31/9999"; 5000]);
        assert_eq!(order(&Vec::from_iter(cells)), Ok(DateOrder::Dmy));
    }
}
