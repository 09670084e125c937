//! Reads instants. The canonical text is in UTC, as in `2025-03-01 23:59:50.25 UTC`, and sorts as the instants do.

use std::borrow::Cow;

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime};

use super::date::EPOCH;
use super::text::with_ascii_digits;

const ZONE: &str = " UTC";

/// A cell, made ready to be read as a date, or as an instant if it `has_time`.
pub fn prepared(cell: &str, has_time: bool) -> Cow<'_, str> {
    let narrow = with_ascii_digits(cell);
    match narrow.trim().as_bytes() {
        basic @ [_, _, _, _, _, _, _, _, b'T' | b't', time @ ..]
            if has_time
                && basic.is_ascii()
                && time.len() >= 6
                && time[..6].iter().all(u8::is_ascii_digit) =>
        {
            // ISO 8601's basic form, such as `20250301T235950Z`, gets colons in its time.
            let text = narrow.trim();
            [&text[..11], ":", &text[11..13], ":", &text[13..]].concat().into()
        }
        _ => narrow,
    }
}

/// The instant in `text`, given the day that it names. With no time it is midnight, and with no offset UTC.
pub fn read(text: &str, day: Date) -> Option<String> {
    let since_midnight = match text.split_once(':') {
        None => SignedDuration::ZERO,
        Some((before, _)) => {
            time_of_day(&text[before.trim_end_matches(|c: char| c.is_ascii_digit()).len()..])?
        }
    };
    let moment = DateTime::from(day).checked_add(since_midnight).ok().filter(|moment| moment.year() >= 0)?;
    Some(format!("{} {}{ZONE}", moment.date(), moment.time()))
}

/// Takes the digits from the start of a text.
fn digits<'a>(text: &mut &'a str) -> &'a str {
    let all;
    (all, *text) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    all
}

/// Takes one of some words from the start of a text, with the spaces after it.
fn word(text: &mut &str, words: &[&str]) -> bool {
    words.iter().find_map(|word| text.strip_prefix(word)).map(|rest| *text = rest.trim_start()).is_some()
}

/// The time from midnight in UTC, for a text such as `9:05:30.5 pm +01:00`. A zone that is only named, as `EST` is, could
/// be any of several, and is not read.
fn time_of_day(text: &str) -> Option<SignedDuration> {
    let lower = text.to_ascii_lowercase();
    // JavaScript and Java put the zone's name after its offset.
    let rest = &mut lower.split(['(', '[']).next()?.trim_end();
    let number =
        |digits: &str, most: i64| digits.parse().ok().filter(|&number| digits.len() <= 2 && number <= most);
    let mut hours = number(digits(rest), 24)?;
    let minutes = word(rest, &[":"]).then(|| number(digits(rest), 59))??;
    let seconds = if word(rest, &[":"]) { number(digits(rest), 60)? } else { 0 };
    let nanoseconds =
        if word(rest, &[".", ","]) { format!("{:0<9.9}", digits(rest)).parse().ok()? } else { 0 };
    *rest = rest.trim_start();
    for (words, added) in [(["am", "a.m."], 0), (["pm", "p.m."], 12)] {
        if word(rest, &words) {
            hours = (hours <= 12).then_some(hours % 12 + added)?;
        }
    }
    word(rest, &["z", "utc", "gmt"]);
    let sign = if word(rest, &["-", "−"]) { -1 } else { i64::from(word(rest, &["+"])) };
    let mut offset = 0;
    if sign != 0 {
        let first = digits(rest);
        let (whole, part) = if word(rest, &[":"]) {
            (first, digits(rest))
        } else {
            first.split_at(if first.len() > 2 { first.len() - 2 } else { first.len() })
        };
        offset = sign * (60 * number(whole, 23)? + if part.is_empty() { 0 } else { number(part, 59)? });
    }
    let is_a_time = rest.is_empty() && (hours < 24 || (minutes, seconds, nanoseconds) == (0, 0, 0));
    is_a_time.then(|| SignedDuration::new(60 * (60 * hours + minutes - offset) + seconds, nanoseconds))
}

/// The seconds since 1970 as a canonical number, for text that [`read`] returned; `None` for most other text.
pub fn seconds(text: &str) -> Option<String> {
    let nanoseconds =
        text.strip_suffix(ZONE)?.parse::<DateTime>().ok()?.duration_since(EPOCH.into()).as_nanos();
    let sign = if nanoseconds < 0 { "-" } else { "" };
    let size = nanoseconds.unsigned_abs();
    let fraction = format!(".{:09}", size % 1_000_000_000);
    Some(format!("{sign}{}{}", size / 1_000_000_000, fraction.trim_end_matches('0').trim_end_matches('.')))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn instant(text: &str) -> Option<String> {
        let text = prepared(text, true);
        read(&text, crate::values::date::read_plain(&text)?)
    }

    #[test]
    fn formats_of_one_instant_agree() {
        for text in [
            "2025-03-01 23:30",
            "2025-03-01T23:30:00.000Z",
            "2025-03-02T01:00:00+01:30",
            "2025-03-01 18:30:00 -0500",
            "March 1, 2025 11:30 PM",
            "20250301T233000Z",
            "2025-03-02 00:30:00+01",
            "Sun Mar 02 2025 00:30:00 GMT+0100 (CET)",
            "2025-03-02T12:30:00+13:00[Pacific/Auckland]",
        ] {
            assert_eq!(instant(text).as_deref(), Some("2025-03-01 23:30:00 UTC"), "{text}");
        }
        for text in [
            "2025-03-01 23:30 EST",
            "2025-03-01 25:00",
            "2025-03-01 13:00 pm",
            "2025-03-01 1:61",
            "23:30",
            "1740871800",
            "2025-03-01 24:01",
        ] {
            assert_eq!(instant(text), None, "{text}");
        }
    }

    #[test]
    fn seconds_count_from_1970() {
        let seconds = |text: &str| seconds(&instant(text).unwrap()).unwrap();
        assert_eq!(
            ["1970-01-02", "1969-12-31 23:59:59.75", "1970-01-01 12:00:10 am"].map(seconds),
            ["86400", "-0.25", "10"]
        );
    }
}
