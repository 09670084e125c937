//! Reads calendar days in their common spellings, into `YYYY-MM-DD`. A time of day is passed over.
//! Full-width digits must already have been made ASCII.

use jiff::civil::Date;

use crate::rules::ast::DateOrder;
use crate::table::EPOCH;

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
pub const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
/// Two-digit years from this one are in the 1900s, and earlier ones in the 2000s, as in POSIX.
const PIVOT: u32 = 69;

/// The parts of a date, not yet given their roles.
struct Parts<'a> {
    numbers: Vec<&'a str>,
    month: Option<u32>,
}

fn parts(text: &str) -> Option<Parts<'_>> {
    let text = text
        .split_once(':')
        .map_or(text, |(before, _)| before.trim_end_matches(|c: char| c.is_ascii_digit()));
    let (mut parts, mut rest) = (Parts { numbers: Vec::new(), month: None }, text);
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || "-/.,年月日년월일".contains(c));
        let Some(first) = rest.chars().next() else { return Some(parts) };
        let same_kind =
            |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_ascii_alphabetic() };
        let (token, after) = rest.split_at(rest.find(|c| !same_kind(c)).unwrap_or(rest.len()));
        let word = token.to_ascii_lowercase();
        let shortens = |name: &&str| word.len() >= 3 && name.starts_with(&word);
        if first.is_ascii_digit() && parts.numbers.len() < 3 {
            parts.numbers.push(token);
        } else if let (Some(month), None) = (MONTHS.iter().position(shortens), parts.month) {
            parts.month = Some(month as u32 + 1);
        } else if !WEEKDAYS.iter().any(shortens) && !FILLERS.contains(&word.as_str()) {
            return None;
        }
        rest = after;
    }
}

/// The day that `text` spells. `order` only matters where the spelling leaves it open.
pub fn read(text: &str, order: DateOrder) -> Option<String> {
    let parts = parts(text)?;
    let number = |digits: &str| digits.parse::<u32>().ok();
    let day = |year: &str, month: Option<u32>, day: &str| {
        let year = match (year.len(), number(year)?) {
            (2, year) => year + if year >= PIVOT { 1900 } else { 2000 },
            (4, year) => year,
            _ => return None,
        };
        let (month, day) = (month?, number(day).filter(|_| day.len() <= 2)?);
        Date::new(year as i16, month.try_into().ok()?, day as i8).ok().map(|date| date.to_string())
    };
    let ordered = |a, b, c, order| match order {
        DateOrder::Dmy => day(c, number(b), a),
        DateOrder::Mdy => day(c, number(a), b),
        DateOrder::Ymd => day(a, number(b), c),
    };
    match (parts.month, &parts.numbers[..]) {
        (Some(month), [a, b]) if a.len() == 4 || (order == DateOrder::Ymd && b.len() < 4) => {
            day(a, Some(month), b)
        }
        (Some(month), [a, b]) => day(b, Some(month), a),
        (None, [a, b, c]) => ordered(a, b, c, if a.len() == 4 { DateOrder::Ymd } else { order }),
        (None, [all]) if all.len() == 8 && order == DateOrder::Ymd => {
            ordered(&all[..4], &all[4..6], &all[6..], order)
        }
        (None, [all]) if all.len() == 8 => ordered(&all[..2], &all[2..4], &all[4..], order),
        _ => None,
    }
}

/// Whether the spelling leaves the order of day and month open, as `01/02/2024` does.
pub fn is_ambiguous(text: &str) -> bool {
    parts(text).is_some_and(|parts| {
        parts.month.is_none() && matches!(&parts.numbers[..], [first, _, _] if first.len() < 4)
    })
}

/// The day, if the spelling settles its own order. Eight digits are year, month, day.
pub fn read_plain(text: &str) -> Option<String> {
    let is_compact = parts(text)?.numbers.len() == 1;
    read(text, if is_compact { DateOrder::Ymd } else { DateOrder::Dmy }).filter(|_| !is_ambiguous(text))
}

/// The day, given the order that was inferred for the column. That order only applies to ambiguous spellings.
pub fn read_inferred(text: &str, order: DateOrder) -> Option<String> {
    if is_ambiguous(text) { read(text, order) } else { read_plain(text) }
}

pub fn has_short_year(text: &str) -> bool {
    parts(text).is_some_and(|parts| parts.numbers.iter().all(|number| number.len() < 4))
}

/// The day that an ambiguous spelling is in each of [`ORDERS`]. A two-digit year is only taken to come first where
/// hyphens part the date. With slashes or points that order is so rare that it would only make every column ambiguous.
pub fn readings(text: &str) -> [Option<String>; 3] {
    ORDERS.map(|order| read(text, order).filter(|_| order != DateOrder::Ymd || text.contains('-')))
}

/// The days since 1970, for text that [`read`] returned; `None` for most other text.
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
    fn spellings_of_one_day_agree() {
        let spellings = ["2024-03-05", "2024/3/5", "20240305", "5 March 2024", "Mar. 5th, 2024", "05-Mar-24"];
        let more = ["Tuesday, March 5, 2024", "2024-03-05T23:59:00Z", "2024-03-05 00:00:00", "2024年3月5日"];
        for text in spellings.into_iter().chain(more) {
            assert_eq!(read_plain(text).as_deref(), Some("2024-03-05"), "{text}");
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
