//! Reads numbers as people write them, into one canonical decimal spelling such as `-1200.5`.
//! Full-width digits must already have been made ASCII.

use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use crate::rules::ast::DecimalMark;

const CURRENCIES: [&str; 22] = [
    "usd", "eur", "gbp", "jpy", "cny", "chf", "cad", "aud", "nzd", "inr", "brl", "sek", "nok", "dkk", "pln",
    "czk", "us$", "r$", "kr.", "kr", "zł", "kč",
];
const LARGEST_EXPONENT: i64 = 400;

/// The canonical spelling of `text`, if it is a number under this decimal mark.
pub fn read(text: &str, mark: DecimalMark) -> Option<String> {
    if is_canonical(text) && (mark == DecimalMark::Point || !text.contains('.')) {
        return Some(text.to_owned());
    }
    let (negative, body) = unwrapped(text)?;
    let (mantissa, exponent) = match body.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, i64::from(exponent.parse::<i32>().ok()?)),
        None => (body, 0),
    };
    let (point, comma) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
    let groups: Vec<&str> = whole.split([comma, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']).collect();
    let digits = groups.concat() + fraction;
    let is_plain = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    if !is_plain || !is_grouped_well(&groups) || exponent.abs() > LARGEST_EXPONENT {
        return None;
    }
    let significant = digits.trim_start_matches('0');
    let before_point = significant.len() as i64 - fraction.len() as i64 + exponent;
    let (significant, sign) = (significant.trim_end_matches('0'), if negative { "-" } else { "" });
    let zeros = |count: i64| "0".repeat(count as usize);
    Some(match significant.len() as i64 {
        0 => "0".to_owned(),
        length if before_point >= length => format!("{sign}{significant}{}", zeros(before_point - length)),
        _ if before_point <= 0 => format!("{sign}0.{}{significant}", zeros(-before_point)),
        _ => format!(
            "{sign}{}.{}",
            &significant[..before_point as usize],
            &significant[before_point as usize..]
        ),
    })
}

/// Whether [`read`] could have returned this text.
pub fn is_canonical(text: &str) -> bool {
    let size = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let whole = size.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let has_fraction =
        matches!(&size[whole..], [b'.', digits @ .., b'1'..=b'9'] if digits.iter().all(u8::is_ascii_digit));
    (whole == 1 || (whole > 1 && size[0] != b'0')) && (has_fraction || (whole == size.len() && text != "-0"))
}

/// Whether digits are grouped in thousands, or in the Indian lakhs and crores.
fn is_grouped_well(groups: &[&str]) -> bool {
    let [first, middle @ .., last] = groups else { return true };
    let all =
        |size: usize| (1..=size).contains(&first.len()) && middle.iter().all(|group| group.len() == size);
    !first.starts_with('0') && last.len() == 3 && (all(3) || all(2))
}

/// Takes off the sign, an accountant's brackets and a currency.
fn unwrapped(text: &str) -> Option<(bool, &str)> {
    let (mut text, mut signs, mut negative, mut currencies) = (text.trim(), 0, false, 0);
    loop {
        let bracketed = text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
        let minus = ['-', '−', '–'];
        text = if let Some(rest) = bracketed.or(text.strip_prefix(minus)).or(text.strip_suffix('-')) {
            (signs, negative) = (signs + 1, true);
            rest
        } else if let Some(rest) = text.strip_prefix('+') {
            signs += 1;
            rest
        } else if let Some(rest) = without_currency(text) {
            currencies += 1;
            rest
        } else {
            return Some((negative, text));
        }
        .trim();
        if signs > 1 || currencies > 2 {
            return None;
        }
    }
}

fn without_currency(text: &str) -> Option<&str> {
    if text.starts_with(|c: char| c.is_ascii_digit()) && text.ends_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let named = CURRENCIES.iter().find_map(|name| {
        let is_name = |part: &str| part.eq_ignore_ascii_case(name);
        let before = text.split_at_checked(name.len()).filter(|parts| is_name(parts.0)).map(|parts| parts.1);
        let after =
            text.split_at_checked(text.len().checked_sub(name.len())?).filter(|parts| is_name(parts.1));
        before.or(after.map(|parts| parts.0))
    });
    let is_symbol = |c: char| c.general_category() == GeneralCategory::CurrencySymbol;
    named.or(text.strip_prefix(is_symbol)).or(text.strip_suffix(is_symbol))
}

/// The decimal marks that some cells show.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Marks {
    points: bool,
    commas: bool,
}

impl std::ops::BitOr for Marks {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { points: self.points | other.points, commas: self.commas | other.commas }
    }
}

impl Marks {
    /// With the index of the first cell that reads differently under each mark, such as `1,200`.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> (Self, Option<usize>) {
        let (mut marks, mut ambiguous) = (Self::default(), None);
        for (index, cell) in cells.enumerate().filter(|(_, cell)| cell.contains(['.', ','])) {
            // Only three digits after a point could be thousands.
            if is_canonical(cell) && decimals(cell) != 3 {
                marks.points = true;
                continue;
            }
            match (read(cell, DecimalMark::Point), read(cell, DecimalMark::Comma)) {
                (Some(_), None) => marks.points = true,
                (None, Some(_)) => marks.commas = true,
                (a, b) if a != b => ambiguous = ambiguous.or(Some(index)),
                _ => {}
            }
        }
        (marks, ambiguous)
    }

    /// The mark, if the cells show one and only one.
    pub fn mark(&self) -> Option<DecimalMark> {
        (self.points != self.commas).then_some(if self.points {
            DecimalMark::Point
        } else {
            DecimalMark::Comma
        })
    }

    pub fn is_mixed(&self) -> bool {
        self.points && self.commas
    }
}

/// The digits after the point in a canonical number.
pub fn decimals(number: &str) -> u32 {
    number.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u32)
}

/// A canonical number times `10^scale`, if that fits.
pub fn scaled(number: &str, scale: u32) -> Option<i128> {
    number.replace('.', "").parse::<i128>().ok()?.checked_mul(10_i128.checked_pow(scale - decimals(number))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_number_agree() {
        let points =
            ["-1200.50", "-$1,200.5", "($1,200.50)", "−1 200.5 USD", "$-1'200.5", "-1.2005e3", "-001200.5"];
        for text in points {
            assert_eq!(read(text, DecimalMark::Point).as_deref(), Some("-1200.5"), "{text}");
        }
        assert_eq!(read("1.200,50 €", DecimalMark::Comma).as_deref(), Some("1200.5"));
        for (text, number) in
            [("1995.0", "1995"), ("-0.0", "0"), (".05", "0.05"), ("1E3", "1000"), ("12,34,567", "1234567")]
        {
            assert_eq!(read(text, DecimalMark::Point).as_deref(), Some(number));
        }
    }

    #[test]
    fn other_text_is_no_number() {
        for text in
            ["", "-", ".", "1,5", "0,123", "1.2.3", "12%", "--1", "1e999", "NaN", "1 2", "$", "1990-1995"]
        {
            assert_eq!(read(text, DecimalMark::Point), None, "{text}");
        }
    }
}
