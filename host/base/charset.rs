//! Turns a text file's bytes into UTF-8, by its byte-order mark, a stated encoding or a noted guess.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::base::error::{Error, Result};
use crate::base::message::{grouped, quoted};
use crate::base::option::{ENCODING, LOSSY};
use crate::base::parallel;

/// What the user has said about a table's encoding.
#[derive(Clone, Copy, Default)]
pub struct Choice<'a> {
    pub stated: Option<&'a str>,
    pub is_lossy: bool,
}

/// A file's text. `choice` is `None` for a kind of file whose encoding the user cannot state.
pub fn decode<'a>(
    name: &str,
    bytes: &'a [u8],
    choice: Option<Choice>,
    notes: &mut Vec<String>,
) -> Result<Cow<'a, str>> {
    let Choice { stated, is_lossy } = choice.unwrap_or_default();
    let remedy =
        choice.map_or("save it as UTF-8".to_owned(), |_| format!("name the encoding with {ENCODING}"));
    if bytes.starts_with(&[0xff, 0xfe, 0, 0]) || bytes.starts_with(&[0, 0, 0xfe, 0xff]) {
        return Err(Error::input(format!("{name}:1: the file is in UTF-32; save it as UTF-8")));
    }
    let stated = stated.map(labelled).transpose()?;
    let (marked, mark) =
        Encoding::for_bom(bytes).map_or((None, 0), |(encoding, mark)| (Some(encoding), mark));
    let bytes = &bytes[mark..];
    let known = marked.or(stated);
    let wide = unmarked_utf16(bytes);
    if known.or(wide).is_none_or(|encoding| encoding == UTF_8)
        && let Some(text) = as_utf8(bytes)
    {
        return Ok(Cow::Borrowed(text));
    }
    let encoding = match known.or(wide) {
        Some(encoding) => encoding,
        None if is_damaged_utf8(bytes) => UTF_8,
        None => guess(bytes),
    };
    let (text, bad) = transcode(bytes, encoding, is_lossy);
    if let Some(&first) = bad.first() {
        let fault =
            format!("{name}:{}: this line is not valid {}", line_breaks(&text[..first]) + 1, encoding.name());
        if !is_lossy {
            let go_on = choice.map_or(String::new(), |_| format!("; to go on past it, pass {LOSSY}"));
            return Err(Error::input(format!("{fault}; mend it, or {remedy}{go_on}")));
        }
        notes
            .push(format!("{fault}; bad bytes are read as \u{fffd} (places: {})", grouped(bad.len() as u64)));
    }
    if known.is_none() && encoding != UTF_8 {
        let example =
            text.split(|c: char| c.is_ascii() && !c.is_ascii_alphabetic()).find(|word| !word.is_ascii());
        let example = example.map(|word| format!(", as in {}", quoted(word))).unwrap_or_default();
        notes.push(format!(
            "{name} is not UTF-8; read as {}{example} (if that is wrong, {remedy})",
            encoding.name()
        ));
    }
    Ok(Cow::Owned(text))
}

fn labelled(label: &str) -> Result<&'static Encoding> {
    let spellings = [label.to_owned(), label.replace(['-', '_'], ""), label.replace('_', "-")];
    spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes())).ok_or_else(|| {
        Error::input(format!(
            "unknown encoding {}; use a name such as utf-8, utf-16le or windows-1252",
            quoted(label)
        ))
    })
}

/// Validates on all cores, in chunks that end between characters.
fn as_utf8(bytes: &[u8]) -> Option<&str> {
    let boundary =
        |at: usize| (at..bytes.len()).find(|&at| at == 0 || bytes[at] & 0xc0 != 0x80).unwrap_or(bytes.len());
    let check = |range: std::ops::Range<usize>| {
        simdutf8::basic::from_utf8(&bytes[boundary(range.start)..boundary(range.end)]).map(drop)
    };
    let valid = parallel::try_each(parallel::ranges(bytes.len(), 1 << 20), check).is_ok();
    // SAFETY: the chunks cover the bytes, and each is valid UTF-8.
    valid.then(|| unsafe { std::str::from_utf8_unchecked(bytes) })
}

/// UTF-16 without a mark shows as zeros in the high bytes of its separators, digits and line ends.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |offset: usize| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    let dominates = |many: usize, few: usize| many * 16 > head.len() && many > few * 8;
    let (even, odd) = (zeros(0), zeros(1));
    [(UTF_16LE, odd, even), (UTF_16BE, even, odd)]
        .into_iter()
        .find(|&(_, a, b)| dominates(a, b))
        .map(|found| found.0)
}

/// Whether most non-ASCII characters are valid UTF-8. Legacy text is seldom valid by chance, so such a
/// file is UTF-8 that has been cut short or mixed with another encoding.
fn is_damaged_utf8(bytes: &[u8]) -> bool {
    let (mut good, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        good += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        bad += chunk.invalid().len();
    }
    good >= bad
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    let mut evidence = 0;
    for line in bytes.split_inclusive(|&byte| byte == b'\n' || byte == b'\r').filter(|line| !line.is_ascii())
    {
        detector.feed(line, false);
        evidence += line.iter().filter(|byte| !byte.is_ascii()).count();
        if evidence > 20_000 {
            break;
        }
    }
    detector.feed(b"\n", true);
    // A handful of accents cannot tell the code pages apart, and the Western one is the commonest.
    if evidence < 4 { WINDOWS_1252 } else { detector.guess(None, chardetng::Utf8Detection::Deny) }
}

/// The text, and where in it the bytes were that the encoding does not allow. Unless it `goes_on`, it ends at the first.
fn transcode(bytes: &[u8], encoding: &'static Encoding, goes_on: bool) -> (String, Vec<usize>) {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    let mut rest = bytes;
    let mut bad = Vec::new();
    loop {
        text.reserve(rest.len() + 16);
        let (result, read) = decoder.decode_to_string_without_replacement(rest, &mut text, true);
        rest = &rest[read..];
        match result {
            DecoderResult::InputEmpty => return (text, bad),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => {
                bad.push(text.len());
                text.push(char::REPLACEMENT_CHARACTER);
                if !goes_on {
                    return (text, bad);
                }
            }
        }
    }
}

/// The number of line ends in `text`, of any kind.
pub fn line_breaks(text: &str) -> usize {
    let bytes = text.as_bytes();
    memchr::memchr2_iter(b'\n', b'\r', bytes).filter(|&at| !bytes[at..].starts_with(b"\r\n")).count()
}
