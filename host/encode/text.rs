//! Normal form, derived text and tokens, one string at a time.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfc};
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

use crate::parallel::{hash_text, mix};

/// A quick test that only passes text in normal form.
#[inline]
pub fn is_plainly_normal(text: &str) -> bool {
    quirks(text) == 0
}

const CAPITALS: u8 = 1;
/// Anything but printable ASCII with single spaces inside it.
const IRREGULAR: u8 = 2;
const SPACE: u8 = 4;

#[inline]
fn quirks(text: &str) -> u8 {
    const KINDS: [u8; 256] = {
        let (mut kinds, mut byte) = ([IRREGULAR; 256], b'!');
        while byte <= b'~' {
            kinds[byte as usize] = if byte.is_ascii_uppercase() { CAPITALS } else { 0 };
            byte += 1;
        }
        kinds[b' ' as usize] = SPACE;
        kinds
    };
    let (mut all, mut doubled, mut previous) = (0, 0, if text.is_empty() { 0 } else { SPACE });
    for kind in text.bytes().map(|byte| KINDS[usize::from(byte)]) {
        (all, doubled, previous) = (all | kind, doubled | kind & previous, kind);
    }
    all & !SPACE | if (doubled | previous) & SPACE == 0 { 0 } else { IRREGULAR }
}

/// NFC, lower case, trimmed, and with each run of white space made one space.
pub fn normal(text: &str, out: &mut String) {
    if quirks(text) & IRREGULAR == 0 {
        out.push_str(text);
        out.make_ascii_lowercase();
    } else if is_nfc(text) {
        spaced_once(&text.to_lowercase(), out);
    } else {
        spaced_once(&text.nfc().collect::<String>().to_lowercase(), out);
    }
}

fn spaced_once(text: &str, out: &mut String) {
    for word in text.split_whitespace() {
        if !out.is_empty() {
            out.push(' ');
        }
        out.push_str(word);
    }
}

/// With ASCII in place of its full-width forms, in which East Asian text spells numbers.
pub fn half_width(text: &str) -> Cow<'_, str> {
    let narrow =
        |c: char| if ('！'..='～').contains(&c) { char::from((u32::from(c) - 0xfee0) as u8) } else { c };
    if text.is_ascii() { text.into() } else { text.chars().map(narrow).collect() }
}

pub fn digits(text: &str, out: &mut String) {
    out.extend(half_width(text).chars().filter(char::is_ascii_digit));
}

pub fn prefix(text: &str, n: u32) -> &str {
    text.char_indices().nth(n as usize).map_or(text, |(end, _)| &text[..end])
}

pub fn suffix(text: &str, n: u32) -> &str {
    text.char_indices().nth_back(n as usize - 1).map_or(text, |(start, _)| &text[start..])
}

/// The nearest ASCII spelling. It brings no capitals into text that has none.
pub fn ascii(text: &str, out: &mut String) {
    if text.is_ascii() {
        return out.push_str(text);
    }
    spaced_once(&deunicode::deunicode_with_tofu(text, ""), out);
    if !text.chars().any(char::is_uppercase) {
        out.make_ascii_lowercase();
    }
}

/// American Soundex of the text's letters, in lower case.
pub fn soundex(text: &str, out: &mut String) {
    const CODES: &[u8; 26] = b"0123012-02245501262301-202";
    let mut previous = 0;
    for letter in deunicode::deunicode_with_tofu(text, "").bytes().filter(u8::is_ascii_alphabetic) {
        let letter = letter.to_ascii_lowercase();
        let code = CODES[usize::from(letter - b'a')];
        if out.is_empty() {
            out.push(letter.into());
        } else if code > b'0' && code != previous && out.len() < 4 {
            out.push(code.into());
        }
        // `h` and `w` do not part two consonants of one code, as a vowel does.
        if code != b'-' {
            previous = code;
        }
    }
    while !out.is_empty() && out.len() < 4 {
        out.push('0');
    }
}

/// Calls `each` with every q-gram of `gram` characters, or with every word if `gram` is 0.
#[inline]
pub fn tokens<'a>(text: &'a str, gram: usize, mut each: impl FnMut(&'a str)) {
    if gram == 0 {
        text.split(|c| !is_word_char(c)).filter(|word| !word.is_empty()).for_each(each);
    } else if text.is_ascii() && text.len() >= gram {
        (0..=text.len() - gram).for_each(|start| each(&text[start..start + gram]));
    } else {
        let starts = || text.char_indices().map(|(at, _)| at);
        starts()
            .zip(starts().skip(gram).chain([text.len()]))
            .for_each(|(start, end)| each(&text[start..end]));
    }
}

/// A hash that two texts share with the probability of their tokens' Jaccard similarity (Broder 1997).
pub fn min_hash(text: &str, gram: u32) -> u64 {
    let mut least = u64::MAX;
    tokens(text, gram as usize, |token| least = least.min(hash_text(0, token)));
    mix(0, least)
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
    fn soundex_follows_the_census_rules() {
        let cases = [
            ("Robert", "r163"),
            ("Ashcraft", "a261"),
            ("Tymczak", "t522"),
            ("Pfister", "p236"),
            ("Lee", "l000"),
        ];
        for (name, code) in cases.into_iter().chain([("Émile", "e540"), ("42", "")]) {
            assert_eq!(applied(soundex, name), code);
        }
    }

    #[test]
    fn ascii_transliterates_and_keeps_the_case() {
        assert_eq!(applied(ascii, "straße 北京"), "strasse bei jing");
        assert_eq!(applied(ascii, "Émile"), "Emile");
    }
}
