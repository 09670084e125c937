//! Reads calendar days in their common formats. A time of day is ignored. The text must have ASCII digits: see
//! [`with_ascii_digits`](super::text::with_ascii_digits).

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// The order of the parts of a date such as `01/02/03`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

pub const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
/// How a rule names each of [`ORDERS`].
pub const ORDER_NAMES: [&str; 3] = ["dmy", "mdy", "ymd"];
pub const EPOCH: Date = jiff::civil::date(1970, 1, 1);

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const FILLERS: [&str; 7] = ["st", "nd", "rd", "th", "of", "at", "t"];
/// Two-digit years from this one are in the 1900s, and earlier ones in the 2000s, as in POSIX.
const PIVOT: u32 = 69;
/// Eight digits that end in this year or a later one have no month in their third pair, so they can be read one way only.
const PLAUSIBLE_YEAR: i16 = 1300;

/// How one file writes the dates of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DateFormat {
    pub order: DateOrder,
    pub basis: Basis,
    /// Whether eight digits such as `19101105` have a medieval year at their end, and not a recent one at their start.
    pub has_early_years: bool,
}

/// Why a [`DateFormat`] has its order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Basis {
    /// The user has said so. It then also applies to `05-Mar-24`.
    Stated,
    /// The cells show it.
    Shown,
    /// The cells do not show it, and no date with separators depends on it.
    Unknown,
}

/// A date, split into its numbers and the month that it names. The numbers have no roles yet.
pub struct Parts<'a> {
    numbers: Vec<&'a str>,
    month: Option<u32>,
    has_hyphen: bool,
}

impl<'a> Parts<'a> {
    /// `None` if the text has anything that no date has.
    pub fn of(text: &'a str) -> Option<Self> {
        let mut parts = Parts { numbers: Vec::new(), month: None, has_hyphen: text.contains('-') };
        let before_time = |(before, _): (&'a str, _)| before.trim_end_matches(|c: char| c.is_ascii_digit());
        let mut rest = text.split_once(':').map_or(text, before_time);
        loop {
            rest = rest.trim_start_matches(|c: char| c.is_whitespace() || "-/.,年月日년월일".contains(c));
            let Some(first) = rest.chars().next() else { return Some(parts) };
            let same_kind =
                |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_ascii_alphabetic() };
            let token;
            (token, rest) = rest.split_at(rest.find(|c| !same_kind(c)).unwrap_or(rest.len()));
            if first.is_ascii_digit() && parts.numbers.len() < 3 {
                parts.numbers.push(token);
                continue;
            }
            let word = token.to_ascii_lowercase();
            let shortens = |name: &&str| word.len() >= 3 && name.starts_with(&word);
            if let (Some(month), None) = (MONTHS.iter().position(shortens), parts.month) {
                parts.month = Some(month as u32 + 1);
            } else if !WEEKDAYS.iter().any(shortens) && !FILLERS.contains(&word.as_str()) {
                return None;
            }
        }
    }

    /// Whether it is three numbers that could be in any order, as `01/02/2024` is.
    pub fn is_ambiguous(&self) -> bool {
        self.month.is_none() && matches!(&self.numbers[..], [first, _, _] if first.len() < 4)
    }

    /// Whether it is eight digits with no separator.
    pub fn is_compact(&self) -> bool {
        self.month.is_none() && matches!(&self.numbers[..], [all] if all.len() == 8)
    }

    pub fn has_short_year(&self) -> bool {
        self.numbers.iter().all(|number| number.len() < 4)
    }

    /// The day that it could be in each of [`ORDERS`].
    ///
    /// A two-digit year only comes first between hyphens. With slashes or points that order is so rare that allowing
    /// it would only make every column ambiguous.
    pub fn readings(&self) -> [Option<Date>; 3] {
        let allows_year_first = self.has_hyphen || !self.is_ambiguous();
        ORDERS.map(|order| self.in_order(order).filter(|_| order != DateOrder::Ymd || allows_year_first))
    }

    /// The day, in a column of this format.
    pub fn read(&self, format: DateFormat) -> Option<Date> {
        let DateFormat { order, basis, has_early_years } = format;
        if self.is_compact() {
            let [day_first, month_first, year_first] = self.readings();
            let year_last = match basis {
                Basis::Unknown if day_first.zip(month_first).is_some_and(|(a, b)| a != b) => None,
                Basis::Unknown => day_first.or(month_first),
                Basis::Stated | Basis::Shown => self.in_order(order),
            };
            let is_year_first =
                basis != Basis::Stated || (year_first.is_some_and(is_plausible) && !has_early_years);
            // An early year at the end is more likely a slip in a date whose year comes first.
            let year_last = year_last.filter(|&day| basis == Basis::Stated || is_plausible(day));
            return if is_year_first { year_first.or(year_last) } else { year_last.or(year_first) };
        }
        match basis {
            _ if self.is_ambiguous() => self.in_order(order),
            Basis::Stated => self.in_order(order).or_else(|| self.in_order(DateOrder::Dmy)),
            Basis::Shown | Basis::Unknown => self.in_order(DateOrder::Dmy),
        }
    }

    /// The day, where `order` gives the numbers the roles that their lengths leave open.
    fn in_order(&self, order: DateOrder) -> Option<Date> {
        let ordered = |a: &str, b: &str, c: &str, order| match order {
            DateOrder::Dmy => day(c, b.parse().ok()?, a),
            DateOrder::Mdy => day(c, a.parse().ok()?, b),
            DateOrder::Ymd => day(a, b.parse().ok()?, c),
        };
        match (self.month, &self.numbers[..]) {
            (Some(month), [a, b]) if a.len() == 4 || (order == DateOrder::Ymd && b.len() < 4) => {
                day(a, month, b)
            }
            (Some(month), [a, b]) => day(b, month, a),
            (None, [a, b, c]) => ordered(a, b, c, if a.len() == 4 { DateOrder::Ymd } else { order }),
            (None, [all]) if all.len() == 8 && order == DateOrder::Ymd => {
                ordered(&all[..4], &all[4..6], &all[6..], order)
            }
            (None, [all]) if all.len() == 8 => {
                ordered(&all[..2], &all[2..4], &all[4..], order).filter(|day| day.year() >= 1000)
            }
            _ => None,
        }
    }
}

fn day(year: &str, month: u32, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<u32>().ok()?) {
        (2, year) => year + if year >= PIVOT { 1900 } else { 2000 },
        (4, year) => year,
        _ => return None,
    };
    Date::new(year as i16, month.try_into().ok()?, day.parse().ok().filter(|_| day.len() <= 2)?).ok()
}

/// Whether a day that was read from eight digits has a year that only one end of them can hold.
pub fn is_plausible(day: Date) -> bool {
    day.year() >= PLAUSIBLE_YEAR
}

/// The day, if the text shows its own order.
pub fn read_plain(text: &str) -> Option<Date> {
    let parts = Parts::of(text).filter(|parts| !parts.is_ambiguous())?;
    parts.in_order(if parts.is_compact() { DateOrder::Ymd } else { DateOrder::Dmy })
}

/// The days since 1970 of a date in the form `YYYY-MM-DD`; `None` for most other text.
pub fn day_number(text: &str) -> Option<i32> {
    let mut fields = text.splitn(3, '-');
    let (year, month, day) = (fields.next()?, fields.next()?, fields.next()?);
    let date = Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).ok()?;
    Some((date - EPOCH).get_days())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formats_of_one_day_agree() {
        let formats = ["2024-03-05", "2024/3/5", "20240305", "5 March 2024", "Mar. 5th, 2024", "05-Mar-24"];
        let more = ["Tuesday, March 5, 2024", "2024-03-05T23:59:00Z", "2024-03-05 00:00:00", "2024年3月5日"];
        for text in formats.into_iter().chain(more) {
            assert_eq!(read_plain(text), Some(jiff::civil::date(2024, 3, 5)), "{text}");
        }
        for text in ["2023-02-29", "2024", "March 2024", "5/3/2024", "soon", "2024-13-01"] {
            assert_eq!(read_plain(text), None, "{text}");
        }
    }

    #[test]
    fn days_are_counted_across_leap_years() {
        assert_eq!(day_number("2001-03-01").unwrap() - day_number("1900-02-28").unwrap(), 36_891);
    }
}
