//! Many byte strings in one buffer: the form in which a column travels between machines.

use std::ops::Range;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::strings::Strings;

/// A blob of up to this many bytes is copied as one vector, with no call.
const BLOCK: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Blobs {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Blobs {
    pub fn push(&mut self, blob: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(blob));
    }

    /// Pushes what `write` appends.
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }

    pub fn append(&mut self, other: &Self) {
        self.ends.extend(other.ends.iter().map(|end| self.bytes.len() + end));
        self.bytes.extend_from_slice(&other.bytes);
    }

    #[inline]
    fn span(&self, index: usize) -> Range<usize> {
        index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.span(index)]
    }

    /// A blob that was pushed as text.
    pub fn text(&self, index: usize) -> &str {
        str::from_utf8(self.get(index)).unwrap_or_default()
    }

    /// A blob that [`push_number`] has written.
    pub fn numbers(&self, index: usize) -> impl Iterator<Item = u64> {
        let mut rest = self.get(index);
        std::iter::from_fn(move || {
            let number;
            (number, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(number)
        })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The bytes of all the blobs.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn taken(&self, indexes: &[u32]) -> Self {
        let size = indexes.iter().map(|&index| self.span(index as usize).len()).sum::<usize>();
        let mut bytes = Vec::with_capacity(size + BLOCK);
        let mut ends = Vec::with_capacity(indexes.len());
        for span in indexes.iter().map(|&index| self.span(index as usize)) {
            let end = bytes.len() + span.len();
            match self.bytes[span.start..].first_chunk::<BLOCK>() {
                Some(block) if span.len() <= BLOCK => bytes.extend_from_slice(block),
                _ => bytes.extend_from_slice(&self.bytes[span]),
            }
            bytes.truncate(end);
            ends.push(end);
        }
        Self { bytes, ends }
    }

    /// The blobs as texts, if they all are.
    pub fn to_strings(&self) -> Option<Strings> {
        let all = simdutf8::basic::from_utf8(&self.bytes).ok()?;
        let mut strings = Strings::with_capacity(self.len(), self.size() + BLOCK);
        (0..self.len()).for_each(|index| strings.push_from(all, self.span(index)));
        Some(strings)
    }
}

impl From<&Strings> for Blobs {
    fn from(texts: &Strings) -> Self {
        Self {
            bytes: texts.bytes().to_vec(),
            ends: (1..=texts.len()).map(|index| texts.start(index)).collect(),
        }
    }
}

/// Appends a number in as few bytes as it needs.
pub fn push_number(number: u64, bytes: &mut Vec<u8>) {
    let mut buffer = [0; 10];
    bytes.extend_from_slice(postcard::to_slice(&number, &mut buffer).unwrap_or_default());
}

impl<B: AsRef<[u8]>> FromIterator<B> for Blobs {
    fn from_iter<I: IntoIterator<Item = B>>(blobs: I) -> Self {
        let mut all = Self::default();
        blobs.into_iter().for_each(|blob| all.push(blob.as_ref()));
        all
    }
}

/// Serde would otherwise write bytes one by one.
struct Bytes<'a>(&'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

/// Lengths travel in place of offsets: a byte for each, and then in full those that do not fit.
impl Serialize for Blobs {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let lengths = (0..self.len()).map(|index| self.span(index).len());
        let short = Vec::from_iter(lengths.clone().map(|length| length.min(u8::MAX.into()) as u8));
        let long = Vec::from_iter(lengths.filter(|&length| length >= u8::MAX.into()));
        (Bytes(&short), long, Bytes(&self.bytes)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Blobs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (short, long, bytes) = <(&[u8], Vec<usize>, &[u8])>::deserialize(deserializer)?;
        let mut long = long.into_iter();
        let mut end = 0_usize;
        let ends = Vec::from_iter(short.iter().map(|&length| {
            end = end.saturating_add(if length < u8::MAX {
                length.into()
            } else {
                long.next().unwrap_or(usize::MAX)
            });
            end
        }));
        (end == bytes.len())
            .then(|| Self { bytes: bytes.to_vec(), ends })
            .ok_or_else(|| Error::custom("wrong lengths"))
    }
}
