//! Telephone numbers, by the rules of Google's libphonenumber.

use phonenumber::Mode;
use phonenumber::country::Id;

use super::text::with_ascii_digits;

/// libphonenumber refuses longer text too.
const LONGEST: usize = 250;
/// No country has shorter national numbers.
const FEWEST_DIGITS: usize = 4;
/// The most digits of E.164, with the country code.
const MOST_DIGITS: usize = 15;

/// The region with this two-letter code, or else what is wrong with it.
pub fn region(code: &str) -> Result<Id, String> {
    code.to_ascii_uppercase()
        .parse()
        .map_err(|_| "a region is a country's two-letter code in ISO 3166, such as 'GB' or 'US'".to_owned())
}

/// The number in E.164, such as `+442079460000`, without any extension. The number need not be in service.
pub fn e164(text: &str, region: Option<Id>) -> Option<String> {
    let text = with_ascii_digits(text);
    let first = text.chars().find(|&c| c == '+' || c.is_ascii_digit()).filter(|_| text.len() <= LONGEST)?;
    // Given a region, the library would apply its dialling prefixes to another country's number too.
    let number = phonenumber::parse(region.filter(|_| first != '+'), &*text).ok()?;
    let national = number.national();
    let written = number.format().mode(Mode::E164).to_string();
    let is_possible = national.to_string().len() >= FEWEST_DIGITS && written.len() <= 1 + MOST_DIGITS;
    (is_possible && national.value() != 0).then_some(written)
}
