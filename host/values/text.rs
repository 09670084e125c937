//! Normal form, derived text and tokens, one string at a time.

use std::borrow::Cow;

use rphonetic::{Encoder, Metaphone, Soundex};
use unicode_normalization::{UnicodeNormalization, is_nfc};
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};
use wide::u8x32;

use crate::base::bits::set_bits;

/// Stands in place of a size of q-grams, where the tokens are items.
pub const ITEMS: u32 = u32::MAX;

/// NFC, lower case, trimmed, and with each run of white space made one space.
pub fn normal(text: &str, out: &mut String) {
    if text.bytes().all(|byte| byte.is_ascii_graphic()) {
        out.push_str(text);
        out.make_ascii_lowercase();
    } else if text.is_ascii() {
        spaced_once(text, out);
        out.make_ascii_lowercase();
    } else {
        // Composing comes last, since some letters, such as `ǰ`, have a composed form only in lower case.
        let lower = text.to_lowercase();
        spaced_once(&if is_nfc(&lower) { lower } else { lower.nfc().collect() }, out);
    }
}

/// The [`normal`] form, as a new string.
pub fn to_normal(text: &str) -> String {
    let mut out = String::new();
    normal(text, &mut out);
    out
}

/// A column's or a field's name, without the spaces around it.
pub fn tidied_name(name: &str) -> String {
    name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').nfc().collect()
}

/// Whether two names are the same but for letter case and spacing.
pub fn is_same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || to_normal(&tidied_name(a)) == to_normal(&tidied_name(b))
}

fn spaced_once(text: &str, out: &mut String) {
    for word in text.split_whitespace() {
        if !out.is_empty() {
            out.push(' ');
        }
        out.push_str(word);
    }
}

/// The text with ASCII in place of the digits of other scripts, and of the signs that go with them: East Asian
/// full-width forms, and the Arabic decimal and thousands separators. Invisible direction marks are dropped.
pub fn with_ascii_digits(text: &str) -> Cow<'_, str> {
    let narrow = |c: char| match c {
        '！'..='～' => Some(char::from((u32::from(c) - 0xfee0) as u8)),
        '٫' => Some('.'),
        '٬' => Some('\''),
        '\u{61c}' | '\u{200e}' | '\u{200f}' => None,
        _ => ascii_digit(c).or(Some(c)),
    };
    if text.is_ascii() { text.into() } else { text.chars().filter_map(narrow).collect() }
}

/// The ASCII form of a decimal digit of any script. Unicode keeps such digits in runs from 0 to 9.
pub fn ascii_digit(c: char) -> Option<char> {
    if c.is_ascii() {
        return c.is_ascii_digit().then_some(c);
    }
    let run = ('\0'..=c).rev().take_while(|c| c.general_category() == GeneralCategory::DecimalNumber).count();
    char::from_digit(run.checked_sub(1)? as u32 % 10, 10)
}

pub fn digits(text: &str, out: &mut String) {
    out.extend(text.chars().filter_map(ascii_digit));
}

pub fn prefix(text: &str, n: u32) -> &str {
    text.char_indices().nth(n as usize).map_or(text, |(end, _)| &text[..end])
}

pub fn suffix(text: &str, n: u32) -> &str {
    text.char_indices().nth_back(n as usize - 1).map_or(text, |(start, _)| &text[start..])
}

/// The nearest ASCII spelling. If the text has no capitals, neither has the result.
pub fn ascii(text: &str, out: &mut String) {
    if text.is_ascii() {
        return out.push_str(text);
    }
    spaced_once(&deunicode::deunicode_with_tofu(text, ""), out);
    if !text.chars().any(char::is_uppercase) {
        out.make_ascii_lowercase();
    }
}

/// As [`ascii`], but with two letters for each vowel that German or a Nordic language spells so.
pub fn ascii_with_digraphs(text: &str, out: &mut String) {
    let mut spelt = String::new();
    for c in text.nfc() {
        match c {
            'ä' => spelt.push_str("ae"),
            'ö' | 'ø' => spelt.push_str("oe"),
            'ü' => spelt.push_str("ue"),
            'å' => spelt.push_str("aa"),
            'Ä' => spelt.push_str("Ae"),
            'Ö' | 'Ø' => spelt.push_str("Oe"),
            'Ü' => spelt.push_str("Ue"),
            'Å' => spelt.push_str("Aa"),
            _ => spelt.push(c),
        }
    }
    ascii(&spelt, out);
}

/// American Soundex of the text's letters, in lower case.
pub fn soundex(text: &str, out: &mut String) {
    phonetic(&Soundex::default(), text, out);
}

/// The Metaphone code of the text's letters, however long, in lower case.
pub fn metaphone(text: &str, out: &mut String) {
    phonetic(&Metaphone::new(None), text, out);
}

fn phonetic(encoder: &impl Encoder, text: &str, out: &mut String) {
    let mut letters = deunicode::deunicode_with_tofu(text, "");
    // The encoder only knows the letters A to Z.
    letters.retain(|c| c.is_ascii_alphabetic());
    out.push_str(&encoder.encode(&letters));
    out.make_ascii_lowercase();
}

/// The maximal runs of letters, digits and marks.
#[inline]
pub fn words(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split(|c| !is_word_char(c)).filter(|word| !word.is_empty())
}

/// The word at a place from 1, or from -1 for the last.
pub fn word(text: &str, place: i32) -> Option<&str> {
    let skipped = place.unsigned_abs() as usize - 1;
    if place > 0 { words(text).nth(skipped) } else { words(text).nth_back(skipped) }
}

/// The words in the order of their code points, which is that of their bytes.
pub fn sorted(text: &str, out: &mut String) {
    let mut all: Vec<&str> = words(text).collect();
    all.sort_unstable();
    out.push_str(&all.join(" "));
}

/// Calls `each` with every q-gram of `gram` characters; or with every word if `gram` is 0, or every item if it is [`ITEMS`].
#[inline]
pub fn tokens<'a>(text: &'a str, gram: usize, mut each: impl FnMut(&'a str)) {
    if gram == 0 {
        match ascii_word_bits(text) {
            Some(bits) => {
                let ends = set_bits(bits << 1 & !bits);
                set_bits(bits & !(bits << 1))
                    .zip(ends)
                    .for_each(|(start, end)| each(&text[start as usize..end as usize]));
            }
            None => words(text).for_each(each),
        }
    } else if gram == ITEMS as usize {
        text.split(super::items::SEPARATOR).filter(|item| !item.is_empty()).for_each(each);
    } else if text.is_ascii() && text.len() >= gram {
        (0..=text.len() - gram).for_each(|start| each(&text[start..start + gram]));
    } else {
        let starts = || text.char_indices().map(|(at, _)| at);
        starts()
            .zip(starts().skip(gram).chain([text.len()]))
            .for_each(|(start, end)| each(&text[start..end]));
    }
}

/// For an ASCII text of under 64 bytes, a bit for each that is in a word.
#[inline]
fn ascii_word_bits(text: &str) -> Option<u64> {
    let mut padded = [0; 64];
    padded[..63].get_mut(..text.len())?.copy_from_slice(text.as_bytes());
    let (mut in_words, mut not_ascii) = (0, 0);
    for (shift, &bytes) in (0..=text.len()).step_by(32).zip(padded.as_chunks().0) {
        let bytes = u8x32::new(bytes);
        let is_among = |bytes: u8x32, first: u8, last: u8| {
            (bytes - u8x32::splat(first)).simd_le(u8x32::splat(last - first))
        };
        let is_letter = is_among(bytes | u8x32::splat(b'a' - b'A'), b'a', b'z');
        in_words |= u64::from((is_letter | is_among(bytes, b'0', b'9')).to_bitmask()) << shift;
        not_ascii |= bytes.to_bitmask();
    }
    (not_ascii == 0).then_some(in_words)
}

#[inline]
fn is_word_char(c: char) -> bool {
    use GeneralCategoryGroup::{Letter, Mark, Number};
    if c.is_ascii() {
        c.is_ascii_alphanumeric()
    } else {
        matches!(c.general_category_group(), Letter | Number | Mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn applied(function: fn(&str, &mut String), text: &str) -> String {
        let mut out = String::new();
        function(text, &mut out);
        out
    }

    #[test]
    fn the_tokens_of_a_text_are_its_words() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let text = String::from_iter((0..random.usize(..70)).map(|_| char::from(random.u8(..130))));
            let mut found = Vec::new();
            tokens(&text, 0, |word| found.push(word));
            assert_eq!(found, Vec::from_iter(words(&text)));
        }
    }

    #[test]
    fn soundex_follows_the_census_rules() {
        let cases = [
            ("Robert", "r163"),
            ("Ashcraft", "a261"),
            ("Tymczak", "t522"),
            ("Pfister", "p236"),
            ("Lee", "l000"),
        ];
        for (name, code) in cases.into_iter().chain([("Émile", "e540"), ("42", ""), ("Whwrr-H. Rb", "w610")])
        {
            assert_eq!(applied(soundex, name), code);
        }
    }

    #[test]
    fn every_character_has_a_normal_form_that_stays_as_it_is() {
        for c in ('\0'..'\u{2200}').chain('\u{1d400}'..'\u{1d800}') {
            for text in [format!("{c}"), format!("a{c}\u{30c}"), format!("{c}\u{323}\u{307} ")] {
                assert_eq!(to_normal(&to_normal(&text)), to_normal(&text), "{text:?}");
            }
        }
    }

    #[test]
    fn ascii_transliterates_and_keeps_the_case() {
        assert_eq!(applied(ascii, "straße 北京"), "strasse bei jing");
        assert_eq!(applied(ascii, "Émile"), "Emile");
    }
}
