//! One form for texts that people take to be the same, in any script.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use super::text::ascii_digit;

/// Unicode's compatibility caseless form, without accents or invisible characters, and with one of each set of variants.
/// The result is decomposed; the normal form composes it again.
pub fn fold(text: &str, out: &mut String) {
    if text.is_ascii() {
        return out.extend(text.chars().filter(|&c| !is_invisible(c)));
    }
    // Folding can give a letter that decomposes, and decomposing one that folds.
    for c in text.nfd().default_case_fold().nfkd().default_case_fold().nfkd() {
        match c {
            _ if is_invisible(c) || is_accent(c) => {}
            'æ' => out.push_str("ae"),
            'œ' => out.push_str("oe"),
            _ => out.push(ascii_digit(c).unwrap_or_else(|| main_variant(c))),
        }
    }
}

fn is_invisible(c: char) -> bool {
    // Variation selectors, Hangul fillers and the Arabic tatweel, which only stretches a word.
    matches!(c, '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}' | '\u{115f}' | '\u{1160}' | '\u{640}')
        || (c.is_control() && !c.is_whitespace())
        || (!c.is_ascii() && c.general_category() == GeneralCategory::Format)
}

/// The marks that writers often leave out: those of Latin, Greek and Cyrillic, and the vowel points of Hebrew and Arabic.
/// The vowel signs of Indic scripts and the voicing marks of kana are parts of a word, and stay.
fn is_accent(c: char) -> bool {
    let is_in_block = matches!(
        c,
        '\u{300}'..='\u{36f}' | '\u{591}'..='\u{6ff}' | '\u{1ab0}'..='\u{1aff}' | '\u{1dc0}'..='\u{1dff}' | '\u{fe20}'..='\u{fe2f}'
    );
    is_in_block && c.general_category() == GeneralCategory::NonspacingMark
}

/// Letters whose stroke Unicode does not count as an accent, Arabic and Persian forms of one letter, quotes and dashes.
fn main_variant(c: char) -> char {
    match c {
        'ı' => 'i',
        'ø' => 'o',
        'ł' => 'l',
        'đ' => 'd',
        'ħ' => 'h',
        'ŧ' => 't',
        '\u{64a}' | '\u{649}' | '\u{6d2}' => '\u{6cc}',
        '\u{643}' => '\u{6a9}',
        '\u{629}' | '\u{6c1}' | '\u{6c3}' | '\u{6d5}' => '\u{647}',
        '\u{671}' => '\u{627}',
        '‘' | '’' | 'ʼ' => '\'',
        '“' | '”' | '„' => '"',
        '‐'..='―' | '−' => '-',
        _ => c,
    }
}
