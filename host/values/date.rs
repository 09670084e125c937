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
/// The latest year that two digits stand for, as in POSIX, unless they are said to be in the past.
pub const LAST_SHORT_YEAR: i16 = 2068;
/// The setting that puts two-digit years in the past, and the one that reads a spreadsheet's day numbers.
pub const PAST: &str = "past";
pub const EXCEL: &str = "excel";
/// A spreadsheet's number for 31 December 9999.
const LAST_SERIAL: u32 = 2_958_465;
/// Eight digits that end in this year or a later one have no month in their third pair, so they can be read one way only.
const PLAUSIBLE_YEAR: i16 = 1300;

/// How one file writes the dates of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DateFormat {
    pub order: DateOrder,
    pub basis: Basis,
    /// Whether eight digits such as `19101105` have a medieval year at their end, and not a recent one at their start.
    pub has_early_years: bool,
    /// The latest year that two digits stand for.
    pub last_short_year: i16,
}

/// One part of a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Year,
    Month,
    Day,
}

impl Part {
    /// This part of a date that may lack its month or its day.
    pub fn of(self, year: i16, month: Option<i8>, day: Option<i8>) -> Option<i16> {
        match self {
            Self::Year => Some(year),
            Self::Month => month.map(i16::from),
            Self::Day => day.map(i16::from),
        }
    }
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
    last_short_year: i16,
}

impl<'a> Parts<'a> {
    /// `None` if the text has anything that no date has.
    pub fn of(text: &'a str) -> Option<Self> {
        Self::until(text, LAST_SHORT_YEAR)
    }

    /// As [`Self::of`], given the latest year that two digits stand for.
    pub fn until(text: &'a str, last_short_year: i16) -> Option<Self> {
        let mut parts =
            Parts { numbers: Vec::new(), month: None, has_hyphen: text.contains('-'), last_short_year };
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
        let DateFormat { order, basis, has_early_years, .. } = format;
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

    /// The year and perhaps the month of a date that has no day, such as `1964`, `Mar 1975` or `1958-07-00`.
    pub fn partial(&self) -> Option<(i16, Option<i8>)> {
        let is_zero = |number: &&&str| number.len() <= 2 && number.bytes().all(|digit| digit == b'0');
        let zeros = self.numbers.iter().rev().take_while(is_zero).count();
        let (year, month) = match (self.month, &self.numbers[..self.numbers.len() - zeros]) {
            (month, &[year]) if year.len() == 4 => (year, month),
            (None, &[year, month] | &[month, year]) if year.len() == 4 && month.len() <= 2 => {
                (year, Some(month.parse().ok().filter(|month| (1..=12).contains(month))?))
            }
            _ => return None,
        };
        Some((year.parse().ok().filter(|&year| year > 0)?, month.map(|month| month as i8)))
    }

    /// The day, where `order` gives the numbers the roles that their lengths leave open.
    fn in_order(&self, order: DateOrder) -> Option<Date> {
        let day = |year, month, day_of_month| self.day(year, month, day_of_month);
        let ordered = |a: &'a str, b: &'a str, c: &'a str, order| match order {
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

    fn day(&self, year: &str, month: u32, day: &str) -> Option<Date> {
        let year = match (year.len(), year.parse::<i16>().ok()?) {
            (2, year) => self.last_short_year - (self.last_short_year - year).rem_euclid(100),
            (4, year) => year,
            _ => return None,
        };
        Date::new(year, month.try_into().ok()?, day.parse().ok().filter(|_| day.len() <= 2)?).ok()
    }
}

/// The year that it is now, in UTC.
pub fn this_year() -> i16 {
    jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now()).year()
}

/// The day and time that a spreadsheet keeps as a number such as `44269.5`, to the second and in ISO form.
pub fn of_serial(text: &str) -> Option<String> {
    let (whole, fraction) = text.trim().split_once(['.', ',']).unwrap_or((text.trim(), "0"));
    let is_numeral = [whole, fraction].iter().all(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
    // Spreadsheets count a 29 February 1900, which never was.
    let is_day =
        |&days: &u32| is_numeral && whole.len() < 8 && (1..=LAST_SERIAL).contains(&days) && days != 60;
    let days = whole.parse().ok().filter(is_day)?;
    let time = (format!("0.{fraction}").parse::<f64>().ok()? * 86_400.0).round() as i64;
    let seconds = 86_400 * i64::from(days + u32::from(days < 60)) + time;
    let moment =
        jiff::civil::date(1899, 12, 30).at(0, 0, 0, 0).checked_add(jiff::SignedDuration::from_secs(seconds));
    moment.ok().map(|moment| format!("{} {}", moment.date(), moment.time()))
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
