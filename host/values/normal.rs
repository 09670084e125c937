//! The normal form of many texts at once. Most text is printable ASCII with single spaces, which vector
//! instructions can recognise and put in lower case with no regard to where each text ends.

use std::ops::Range;

use super::text;
use crate::base::strings::Strings;

/// The bytes that are tested together.
const BLOCK: usize = 64;

/// A quick test that every text is in normal form already. It may say no to normal texts that are not ASCII.
pub fn is_all_normal(texts: &Strings) -> bool {
    let bytes = texts.bytes();
    let has_capitals = |block: &[u8]| block.iter().fold(false, |any, byte| any | byte.is_ascii_uppercase());
    !bytes.chunks(16 * BLOCK).any(has_capitals)
        && (0..bytes.len()).step_by(16 * BLOCK).all(|start| is_regular(bytes, start, 16 * BLOCK))
        && texts.iter().all(is_trimmed)
}

/// The normal forms of a range of texts.
pub fn normalised(texts: &Strings, range: Range<usize>) -> Strings {
    let first = texts.start(range.start);
    let bytes = &texts.bytes()[first..texts.start(range.end)];
    let regular: Vec<bool> =
        (0..=bytes.len()).step_by(BLOCK).map(|start| is_regular(bytes, start, BLOCK)).collect();
    let mut out = Strings::with_capacity(range.len(), bytes.len());
    let mut buffer = String::new();
    let mut copied = range.start;
    for index in range.clone() {
        let (span, text) = (texts.span(index), texts.get(index));
        if !is_trimmed(text)
            || regular[(span.start - first) / BLOCK..=(span.end - first) / BLOCK].contains(&false)
        {
            out.append(texts, copied..index);
            buffer.clear();
            text::normal(text, &mut buffer);
            out.push(&buffer);
            copied = index + 1;
        }
    }
    out.append(texts, copied..range.end);
    out.make_ascii_lowercase();
    out
}

/// Whether the `count` bytes from `start` are printable ASCII, and none is a space with another after it.
fn is_regular(bytes: &[u8], start: usize, count: usize) -> bool {
    let bytes = &bytes[start..bytes.len().min(start + count + 1)];
    let is_printable = bytes.iter().fold(true, |all, byte| all & (b' '..=b'~').contains(byte));
    let next = bytes.get(1..).unwrap_or_default();
    is_printable && bytes.iter().zip(next).fold(true, |all, (&a, &b)| all & ((a != b' ') | (b != b' ')))
}

#[inline(always)]
fn is_trimmed(text: &str) -> bool {
    !matches!(text.as_bytes(), [b' ', ..] | [.., b' '])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_texts_get_the_normal_forms_that_each_would_alone() {
        let mut random = fastrand::Rng::with_seed(0);
        let mut passed = 0;
        for _ in 0..3000 {
            let rarity = 2_usize << random.usize(..10);
            let mut part = || match random.usize(..rarity) {
                0 => ["A", " ", "  ", "\t", "É", "e\u{301}", "\u{a0}", "\x7f", "Σ"][random.usize(..9)],
                _ => ["a", "b c", "~!", "some longer text"][random.usize(..4)],
            };
            let texts: Strings =
                (0..40).map(|index| (0..index % 7).map(|_| part()).collect::<String>()).collect();
            let expected = Strings::from_iter(texts.iter().map(text::to_normal));
            let start = random.usize(..40);
            assert!(normalised(&texts, start..40).iter().eq(expected.iter().skip(start)), "{texts:?}");
            assert!(!is_all_normal(&texts) || texts == expected, "{texts:?}");
            passed += usize::from(is_all_normal(&texts));
        }
        assert!(passed > 300);
    }
}
