//! Splits delimited text into records. Written by hand because it must start anywhere in a file, and
//! must report the unclosed quotes that lenient readers swallow.

use std::borrow::Cow;

use crate::base::bits::set_bits;
use crate::base::charset::line_breaks;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub separator: u8,
    /// Whether spaces after a separator belong to it.
    pub padded: bool,
    /// Whether a cell that starts with a quote runs to the closing one.
    pub has_quotes: bool,
}

#[derive(Clone, Copy)]
pub struct Cell {
    pub start: usize,
    pub end: usize,
    pub quoted: bool,
}

impl Cell {
    pub fn text<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let content = &text[self.start..self.end];
        if self.quoted && content.contains('"') {
            content.replace("\"\"", "\"").into()
        } else {
            content.into()
        }
    }
}

/// A quoted cell that never ends, or ends with text after it.
pub struct Unclosed;

pub struct Records<'a> {
    text: &'a str,
    dialect: Dialect,
    /// The byte that the next record starts at.
    pub at: usize,
    /// The line ends passed so far.
    pub lines: u64,
    /// The last record's cells.
    pub cells: Vec<Cell>,
    /// Separators and line ends from `at` on, as bits over the 64 bytes from `block`.
    marks: u64,
    block: usize,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, dialect: Dialect, at: usize) -> Self {
        let mut records = Self { text, dialect, at, lines: 0, cells: Vec::new(), marks: 0, block: 0 };
        records.seek(at);
        records
    }

    /// Reads one record into `cells`, which keeps at most `most` of them, and returns their number.
    #[inline(always)]
    pub fn read(&mut self, most: usize) -> Result<usize, Unclosed> {
        let bytes = self.text.as_bytes();
        self.cells.clear();
        let mut count = 0;
        loop {
            while self.dialect.padded && count > 0 && bytes.get(self.at) == Some(&b' ') {
                self.at += 1;
            }
            let quoted = if bytes.get(self.at) == Some(&b'"') && self.dialect.has_quotes {
                self.quoted_cell()?
            } else {
                None
            };
            let end = self.next_mark();
            if count < most {
                self.cells.push(quoted.unwrap_or(Cell { start: self.at, end, quoted: false }));
            }
            count += 1;
            self.at = bytes.len().min(end + 1);
            if bytes.get(end) != Some(&self.dialect.separator) {
                if bytes[end..].starts_with(b"\r\n") {
                    self.at = self.next_mark() + 1;
                }
                self.lines += 1;
                return Ok(count);
            }
        }
    }

    /// Whether the last record holds nothing. A lone `""` is how a one-column table writes a blank cell.
    #[inline(always)]
    pub fn is_blank(&self) -> bool {
        let is_empty =
            |cell: &Cell| self.text.as_bytes()[cell.start..cell.end].iter().all(u8::is_ascii_whitespace);
        self.cells.iter().all(is_empty) && !matches!(self.cells[..], [Cell { quoted: true, .. }])
    }

    /// The quoted cell at `at`, or `None` for text that merely starts with a quotation: `"Al" Smith`.
    fn quoted_cell(&mut self) -> Result<Option<Cell>, Unclosed> {
        let bytes = self.text.as_bytes();
        let start = self.at + 1;
        let separator = self.dialect.separator;
        let mut end = start;
        loop {
            end += memchr::memchr(b'"', &bytes[end..]).ok_or(Unclosed)?;
            if bytes.get(end + 1) != Some(&b'"') {
                break;
            }
            end += 2;
        }
        let after = bytes[end + 1..].iter().find(|&&byte| byte != b' ' || separator == b' ');
        if after.is_none_or(|&byte| byte == separator || byte == b'\n' || byte == b'\r') {
            self.lines += line_breaks(&self.text[start..end]) as u64;
            self.seek(end + 1);
            return Ok(Some(Cell { start, end, quoted: true }));
        }
        memchr::memchr3(separator, b'\n', b'\r', &bytes[start..end]).map_or(Ok(None), |_| Err(Unclosed))
    }

    #[inline(always)]
    fn next_mark(&mut self) -> usize {
        while self.marks == 0 {
            if self.block + 64 >= self.text.len() {
                return self.text.len();
            }
            self.seek(self.block + 64);
        }
        let at = self.block + self.marks.trailing_zeros() as usize;
        self.marks &= self.marks - 1;
        at
    }

    #[inline(always)]
    fn seek(&mut self, at: usize) {
        let rest = &self.text.as_bytes()[at..];
        self.block = at;
        self.marks = match rest.first_chunk() {
            Some(block) => block_marks(block, self.dialect.separator),
            None => marks(rest, self.dialect.separator),
        };
    }
}

/// The places of all the separators and line-end bytes in a text of under 4 GiB.
pub fn all_marks(text: &str, separator: u8, places: &mut Vec<u32>) {
    let (blocks, rest) = text.as_bytes().as_chunks();
    let all = blocks.iter().map(|block| block_marks(block, separator)).chain([marks(rest, separator)]);
    for (block, marks) in (0..).step_by(64).zip(all) {
        places.extend(set_bits(marks).map(|at| block + at));
    }
}

fn marks(bytes: &[u8], separator: u8) -> u64 {
    let is_mark = |byte: u8| byte == separator || byte == b'\n' || byte == b'\r';
    bytes.iter().enumerate().fold(0, |marks, (at, &byte)| marks | u64::from(is_mark(byte)) << at)
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn block_marks(block: &[u8; 64], separator: u8) -> u64 {
    marks(block, separator)
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn block_marks(block: &[u8; 64], separator: u8) -> u64 {
    use std::arch::x86_64::{
        _mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_or_si128, _mm_set1_epi8,
    };
    (0..4).fold(0, |marks, quarter| {
        // SAFETY: SSE2 is part of x86-64, and the load lies within `block`.
        let found = unsafe {
            let bytes = _mm_loadu_si128(block.as_ptr().add(16 * quarter).cast());
            let is = |byte: u8| _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8));
            _mm_movemask_epi8(_mm_or_si128(is(separator), _mm_or_si128(is(b'\n'), is(b'\r'))))
        };
        marks | u64::from(found as u16) << (16 * quarter)
    })
}

/// The start of the line after the one that holds byte `at`.
pub fn next_line(text: &str, at: usize) -> usize {
    let bytes = text.as_bytes();
    let Some(end) = memchr::memchr2(b'\n', b'\r', &bytes[at..]).map(|found| at + found) else {
        return bytes.len();
    };
    end + if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 }
}
