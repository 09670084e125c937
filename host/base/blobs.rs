//! Many byte strings in one buffer: the form in which a column travels between machines.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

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
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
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
        let bytes = Vec::with_capacity(self.size() / self.len().max(1) * indexes.len() + indexes.len());
        let mut taken = Self { bytes, ends: Vec::with_capacity(indexes.len()) };
        indexes.iter().for_each(|&index| taken.push(self.get(index as usize)));
        taken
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

/// Lengths travel in place of offsets, since most fit in a byte.
impl Serialize for Blobs {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (Vec::from_iter(self.iter().map(<[u8]>::len)), Bytes(&self.bytes)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Blobs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let ((mut ends, bytes), mut end) = (<(Vec<usize>, &[u8])>::deserialize(deserializer)?, 0_usize);
        for length in &mut ends {
            end = end.saturating_add(*length);
            *length = end;
        }
        (end == bytes.len())
            .then(|| Self { bytes: bytes.to_vec(), ends })
            .ok_or_else(|| Error::custom("wrong lengths"))
    }
}
