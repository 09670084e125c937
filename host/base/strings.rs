//! Many strings in one buffer.

use std::borrow::Borrow;
use std::ops::Range;

use crate::base::parallel;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Strings {
    /// Valid UTF-8 between any two neighbouring starts.
    bytes: Vec<u8>,
    /// The low halves of each string's start, and of the last one's end. Cells are short, so full
    /// offsets would take more room than the text.
    starts: Vec<u32>,
    /// The indexes in `starts` at which the high half goes up by one; empty below 4 GiB.
    carries: Vec<usize>,
}

impl Default for Strings {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl Strings {
    pub fn with_capacity(strings: usize, bytes: usize) -> Self {
        let mut starts = Vec::with_capacity(strings + 1);
        starts.push(0);
        Self { bytes: Vec::with_capacity(bytes), starts, carries: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
        self.end_at(self.bytes.len());
    }

    /// Pushes `source[range]`. A short string is copied as one vector, with no call.
    #[inline(always)]
    pub fn push_from(&mut self, source: &str, range: Range<usize>) {
        let text = &source[range.clone()];
        let length = self.bytes.len();
        match source.as_bytes()[range.start..].first_chunk::<32>() {
            Some(block) if text.len() <= block.len() => {
                self.bytes.extend_from_slice(block);
                self.bytes.truncate(length + text.len());
            }
            _ => self.bytes.extend_from_slice(text.as_bytes()),
        }
        self.end_at(length + text.len());
    }

    /// Pushes one of `other`'s strings.
    #[inline(always)]
    pub fn push_of(&mut self, other: &Self, index: usize) {
        // SAFETY: whole strings, one after another, are valid UTF-8.
        self.push_from(unsafe { std::str::from_utf8_unchecked(&other.bytes) }, other.span(index));
    }

    /// Starts to fetch where a string lies.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        parallel::prefetch(&self.starts, index);
    }

    pub fn make_ascii_lowercase(&mut self) {
        self.bytes.make_ascii_lowercase();
    }

    /// Pushes some of `other`'s strings.
    pub fn append(&mut self, other: &Self, indexes: Range<usize>) {
        let base = self.bytes.len();
        let first = other.start(indexes.start);
        self.bytes.extend_from_slice(&other.bytes[first..other.start(indexes.end)]);
        indexes.for_each(|index| self.end_at(base + other.start(index + 1) - first));
    }

    #[inline(always)]
    fn end_at(&mut self, end: usize) {
        while end as u64 >> 32 > self.carries.len() as u64 {
            self.carries.push(self.starts.len());
        }
        self.starts.push(end as u32);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.starts.truncate(1);
        self.carries.clear();
    }

    pub fn joined(parts: &[impl Borrow<Self>]) -> Self {
        let parts = || parts.iter().map(Borrow::borrow);
        let mut all =
            Self::with_capacity(parts().map(Self::len).sum(), parts().map(|part| part.bytes.len()).sum());
        parts().for_each(|part| all.append(part, 0..part.len()));
        all
    }

    /// The strings that `write` makes of `0..count`, in parallel. It is given an empty buffer.
    pub fn generate(count: usize, write: impl Fn(usize, &mut String) + Sync) -> Self {
        let part = |range: Range<usize>| {
            let mut part = Self::with_capacity(range.len(), 0);
            let mut buffer = String::new();
            for index in range {
                buffer.clear();
                write(index, &mut buffer);
                part.push(&buffer);
            }
            part
        };
        Self::joined(&parallel::map(parallel::ranges(count, 4096), part))
    }

    /// Where a string starts in [`Self::bytes`]; one past the last string, where that ends.
    #[inline(always)]
    pub fn start(&self, index: usize) -> usize {
        let high =
            if self.carries.is_empty() { 0 } else { self.carries.partition_point(|&carry| carry <= index) };
        (u64::from(self.starts[index]) | (high as u64) << 32) as usize
    }

    #[inline(always)]
    pub fn span(&self, index: usize) -> Range<usize> {
        self.start(index)..self.start(index + 1)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &str {
        // SAFETY: strings only enter whole, as `&str`.
        unsafe { std::str::from_utf8_unchecked(&self.bytes[self.span(index)]) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// All the strings, with nothing between them.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// Whether the text is empty or all white space.
#[inline]
pub fn is_blank(text: &str) -> bool {
    text.as_bytes().first().is_none_or(|byte| !byte.is_ascii_graphic() && text.trim_start().is_empty())
}

impl<S: AsRef<str>> FromIterator<S> for Strings {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(text.as_ref()));
        all
    }
}

#[cfg(all(test, target_pointer_width = "64"))]
mod tests {
    use super::*;

    #[test]
    fn offsets_carry_past_four_gibibytes() {
        let mut strings = Strings::default();
        let ends = [5, (1 << 32) - 1, 1 << 32, (1 << 32) + 7, (3 << 32) + 2];
        ends.iter().for_each(|&end| strings.end_at(end));
        assert_eq!([1, 2, 3, 4, 5].map(|index| strings.start(index)), ends);
    }
}
