//! Many strings in one buffer.

use rayon::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Strings {
    /// Valid UTF-8 between any two neighbouring `starts`.
    bytes: Vec<u8>,
    starts: Vec<u64>,
}

impl Default for Strings {
    fn default() -> Self {
        Self { bytes: Vec::new(), starts: vec![0] }
    }
}

impl Strings {
    pub fn with_capacity(strings: usize, bytes: usize) -> Self {
        let mut starts = Vec::with_capacity(strings + 1);
        starts.push(0);
        Self { bytes: Vec::with_capacity(bytes), starts }
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
        self.starts.push(self.bytes.len() as u64);
    }

    /// Pushes `source[range]`. A short string is copied as one vector, with no call.
    #[inline(always)]
    pub fn push_from(&mut self, source: &str, range: std::ops::Range<usize>) {
        let (text, length) = (&source[range.clone()], self.bytes.len());
        match source.as_bytes()[range.start..].first_chunk::<32>() {
            Some(block) if text.len() <= block.len() => {
                self.bytes.extend_from_slice(block);
                self.bytes.truncate(length + text.len());
            }
            _ => self.bytes.extend_from_slice(text.as_bytes()),
        }
        self.starts.push((length + text.len()) as u64);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.starts.truncate(1);
    }

    pub fn append(&mut self, other: &Self) {
        let base = self.bytes.len() as u64;
        self.bytes.extend_from_slice(&other.bytes);
        self.starts.extend(other.starts[1..].iter().map(|start| base + start));
    }

    pub fn joined(parts: &[Self]) -> Self {
        let (strings, bytes) = parts.iter().fold((0, 0), |sum, p| (sum.0 + p.len(), sum.1 + p.bytes.len()));
        let mut all = Self::with_capacity(strings, bytes);
        parts.iter().for_each(|part| all.append(part));
        all
    }

    /// The strings that `write` makes of `0..count`, in parallel. It is given an empty buffer.
    pub fn generate(count: usize, write: impl Fn(usize, &mut String) + Sync) -> Self {
        let parts: Vec<Self> = crate::parallel::ranges(count, 4096)
            .map(|range| {
                let (mut part, mut buffer) = (Self::with_capacity(range.len(), 0), String::new());
                for index in range {
                    buffer.clear();
                    write(index, &mut buffer);
                    part.push(&buffer);
                }
                part
            })
            .collect();
        Self::joined(&parts)
    }

    /// Where a string lies in [`Self::bytes`].
    #[inline]
    pub fn span(&self, index: usize) -> std::ops::Range<usize> {
        self.starts[index] as usize..self.starts[index + 1] as usize
    }

    #[inline]
    pub fn get(&self, index: usize) -> &str {
        let bytes = &self.bytes[self.span(index)];
        // SAFETY: strings only enter whole, as `&str`.
        unsafe { std::str::from_utf8_unchecked(bytes) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// All the strings, with nothing between them.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Where each string starts in [`Self::bytes`], and where the last one ends.
    pub fn starts(&self) -> &[u64] {
        &self.starts
    }
}

impl<S: AsRef<str>> FromIterator<S> for Strings {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(text.as_ref()));
        all
    }
}
