//! Reads numbers as people write them, into one canonical form such as `-1200.5`. The text must have ASCII digits: see
//! [`with_ascii_digits`](super::text::with_ascii_digits).

use serde::{Deserialize, Serialize};
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    /// As in 1,200.50
    #[value(alias = ".")]
    #[serde(alias = ".")]
    Point,
    /// As in 1.200,50
    #[value(alias = ",")]
    #[serde(alias = ",")]
    Comma,
}

pub const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
/// How a rule names each of [`MARKS`].
pub const MARK_NAMES: [&str; 2] = [".", ","];

/// How one file writes the numbers of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NumberFormat {
    pub mark: DecimalMark,
    /// If the user has stated the mark, a cell with the other one is not a number.
    pub is_stated: bool,
}

impl NumberFormat {
    /// The format of a number that its file stores as a number.
    pub const TYPED: Self = Self { mark: DecimalMark::Point, is_stated: false };

    pub fn read(self, text: &str) -> Option<String> {
        let other = if self.mark == DecimalMark::Point { DecimalMark::Comma } else { DecimalMark::Point };
        read(text, self.mark).or_else(|| if self.is_stated { None } else { read(text, other) })
    }
}

/// The codes and abbreviations that an amount may have. Any currency sign is allowed too.
const CURRENCIES: [&str; 31] = [
    "USD", "EUR", "GBP", "JPY", "CNY", "CHF", "CAD", "AUD", "NZD", "INR", "BRL", "SEK", "NOK", "DKK", "PLN",
    "CZK", "KRW", "RUB", "TRY", "ILS", "VND", "THB", "UAH", "NGN", "PHP", "US$", "R$", "kr.", "kr", "zł",
    "Kč",
];
/// Signs and abbreviations, each with the codes that it may stand for, the likeliest first.
const SIGNS: [(&[&str], &[&str]); 19] = [
    (&["$"], &["USD", "CAD", "AUD", "NZD"]),
    (&["US$"], &["USD"]),
    (&["€"], &["EUR"]),
    (&["£", "￡"], &["GBP"]),
    (&["¥", "￥"], &["JPY", "CNY"]),
    (&["₹"], &["INR"]),
    (&["R$"], &["BRL"]),
    (&["kr.", "kr"], &["SEK", "NOK", "DKK"]),
    (&["zł"], &["PLN"]),
    (&["Kč"], &["CZK"]),
    (&["₩"], &["KRW"]),
    (&["₽"], &["RUB"]),
    (&["₺"], &["TRY"]),
    (&["₪"], &["ILS"]),
    (&["₫"], &["VND"]),
    (&["฿"], &["THB"]),
    (&["₴"], &["UAH"]),
    (&["₦"], &["NGN"]),
    (&["₱"], &["PHP"]),
];
const LARGEST_EXPONENT: i64 = 400;

/// The canonical form of `text`, if it is a number under this decimal mark.
pub fn read(text: &str, mark: DecimalMark) -> Option<String> {
    if is_canonical(text) && (mark == DecimalMark::Point || !text.contains('.')) {
        return Some(text.to_owned());
    }
    let Amount { is_negative, body, .. } = Amount::of(text)?;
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
    let significant = significant.trim_end_matches('0');
    let sign = if is_negative { "-" } else { "" };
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

/// A number's text, apart from its sign, an accountant's brackets and its currency.
pub struct Amount<'a> {
    is_negative: bool,
    body: &'a str,
    /// Its code or sign. If it has both, as `$5 CAD` does, this is the code.
    pub currency: Option<&'a str>,
}

impl<'a> Amount<'a> {
    pub fn of(text: &'a str) -> Option<Self> {
        let mut amount = Self { is_negative: false, body: text.trim(), currency: None };
        let (mut signs, mut currencies) = (0, 0);
        while signs <= 1 && currencies <= 2 {
            let text = amount.body;
            let bracketed = text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
            let rest = if let Some(rest) =
                bracketed.or(text.strip_prefix(['-', '−', '–'])).or(text.strip_suffix('-'))
            {
                amount.is_negative = true;
                signs += 1;
                rest
            } else if let Some(rest) = text.strip_prefix('+') {
                signs += 1;
                rest
            } else if let Some((currency, rest)) = split_currency(text) {
                amount.currency =
                    amount.currency.filter(|known| CURRENCIES.contains(known)).or(Some(currency));
                currencies += 1;
                rest
            } else {
                return Some(amount);
            };
            amount.body = rest.trim();
        }
        None
    }
}

/// The currency at either end of a text, and the rest.
fn split_currency(text: &str) -> Option<(&str, &str)> {
    if text.starts_with(|c: char| c.is_ascii_digit()) && text.ends_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let at_either_end = |bytes: usize| {
        let last = text.len().checked_sub(bytes).and_then(|start| text.split_at_checked(start));
        text.split_at_checked(bytes).into_iter().chain(last.map(|(rest, end)| (end, rest)))
    };
    let named = |&name: &&'static str| {
        at_either_end(name.len())
            .find(|(end, _)| end.eq_ignore_ascii_case(name))
            .map(|(_, rest)| (name, rest))
    };
    let is_sign = |c: char| c.general_category() == GeneralCategory::CurrencySymbol;
    let before = || text.strip_prefix(is_sign).map(|rest| (&text[..text.len() - rest.len()], rest));
    let after = || text.strip_suffix(is_sign).map(|rest| (&text[rest.len()..], rest));
    CURRENCIES.iter().find_map(named).or_else(before).or_else(after)
}

/// The code of an amount's currency, or of a currency alone. `kr` is as likely to be any of three, and stays as it is.
pub fn currency(text: &str) -> Option<&str> {
    let amount = Amount::of(text)?;
    let is_number = amount.body.is_empty() || MARKS.iter().any(|&mark| read(amount.body, mark).is_some());
    let name = amount.currency.filter(|_| is_number)?;
    let code = SIGNS.iter().find(|(signs, _)| signs.contains(&name)).map_or(name, |(_, codes)| codes[0]);
    Some(if name.starts_with("kr") { "kr" } else { code })
}

/// Whether two of [`Amount::currency`] may be one currency, as `€` and `EUR` are.
pub fn may_be_one_currency(a: &str, b: &str) -> bool {
    let codes = |name| {
        SIGNS.iter().find(|(signs, _)| signs.contains(&name)).map_or(vec![name], |(_, codes)| codes.to_vec())
    };
    codes(a).iter().any(|code| codes(b).contains(code))
}

/// The digits after the point, if the text is digits, a point and more digits.
pub fn plain_decimals(text: &str) -> Option<&str> {
    let size = text.strip_prefix('-').unwrap_or(text);
    let whole = size.bytes().take_while(u8::is_ascii_digit).count();
    let decimals = size[whole..].strip_prefix('.').filter(|decimals| whole > 0 && !decimals.is_empty())?;
    decimals.bytes().all(|byte| byte.is_ascii_digit()).then_some(decimals)
}

/// The digits after the point in a canonical number.
pub fn decimals(number: &str) -> u32 {
    number.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u32)
}

/// A canonical number times `10^scale`, if that fits.
pub fn scaled(number: &str, scale: u32) -> Option<i128> {
    number.replace('.', "").parse::<i128>().ok()?.checked_mul(10_i128.checked_pow(scale - decimals(number))?)
}

/// A canonical number as its significant digits and a power of ten, if those digits fit.
pub fn scientific(number: &str) -> Option<(i128, i32)> {
    let digits = number.replace('.', "");
    let significant = if number == "0" { number } else { digits.trim_end_matches('0') };
    Some((significant.parse().ok()?, (digits.len() - significant.len()) as i32 - decimals(number) as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formats_of_one_number_agree() {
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
