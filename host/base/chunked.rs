//! A list of strings kept in the chunks that threads made it in, so that it is never copied whole.

use std::ops::Range;
use std::sync::Arc;

use super::random::sample_rows;
use super::strings::{Strings, is_blank};
use crate::base::parallel;

/// The most strings in a chunk that [`ChunkedStrings::map`] makes.
const CHUNK: usize = 1 << 14;
const STRIDE: usize = 256;

#[derive(Clone)]
pub struct ChunkedStrings {
    chunks: Vec<Arc<Strings>>,
    /// The index of each chunk's first string, and then the length.
    starts: Vec<usize>,
    /// The chunk that holds every [`STRIDE`]th string, from which any other is a step or two away.
    guide: Vec<usize>,
}

impl ChunkedStrings {
    pub fn new(chunks: impl IntoIterator<Item = Arc<Strings>>) -> Self {
        let (chunks, mut starts): (Vec<_>, _) = (chunks.into_iter().collect(), vec![0]);
        chunks.iter().for_each(|chunk| starts.push(starts[starts.len() - 1] + chunk.len()));
        let holder = |index| starts.partition_point(|&start| start <= index) - 1;
        let guide = (0..starts[chunks.len()]).step_by(STRIDE).map(holder).collect();
        Self { chunks, starts, guide }
    }

    pub fn chunks(&self) -> &[Arc<Strings>] {
        &self.chunks
    }

    pub fn len(&self) -> usize {
        self.starts[self.chunks.len()]
    }

    #[inline]
    pub fn get(&self, index: usize) -> &str {
        let (chunk, index) = self.locate(index);
        chunk.get(index)
    }

    /// The chunk that holds a string, and its index there.
    #[inline]
    pub fn locate(&self, index: usize) -> (&Strings, usize) {
        let mut chunk = self.guide[index / STRIDE];
        while self.starts[chunk + 1] <= index {
            chunk += 1;
        }
        (&self.chunks[chunk], index - self.starts[chunk])
    }

    /// All the strings, up to `most` at a time: the index of a chunk's first string, the chunk, and a range of it.
    pub fn pieces(&self, most: usize) -> impl Iterator<Item = (usize, &Strings, Range<usize>)> {
        let chunks = self.starts.iter().zip(&self.chunks);
        chunks.flat_map(move |(&first, chunk)| {
            parallel::ranges(chunk.len(), most.min(chunk.len()).max(1))
                .map(move |range| (first, &**chunk, range))
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.chunks.iter().flat_map(|chunk| chunk.iter())
    }

    /// Rewrites each string that `is_done` does not accept. `None` if there is no such string.
    /// `write` is given an empty buffer, and a blank result is made empty.
    pub fn map(
        &self,
        is_done: impl Fn(&str) -> bool + Sync,
        write: impl Fn(&str, &mut String) + Sync,
    ) -> Option<Self> {
        let rewritten = |chunk: &Strings, range: Range<usize>| {
            let bytes = chunk.start(range.end) - chunk.start(range.start);
            let mut out = Strings::with_capacity(range.len(), bytes);
            let mut buffer = String::new();
            for text in range.map(|index| chunk.get(index)) {
                if is_done(text) {
                    out.push(text);
                    continue;
                }
                buffer.clear();
                write(text, &mut buffer);
                out.push(if is_blank(&buffer) { "" } else { &buffer });
            }
            out
        };
        self.map_chunks(|chunk| chunk.iter().all(&is_done), rewritten)
    }

    /// Rewrites each chunk that `is_done` does not accept, a range at a time. `None` if there is no such chunk.
    pub fn map_chunks(
        &self,
        is_done: impl Fn(&Strings) -> bool + Sync,
        rewritten: impl Fn(&Strings, Range<usize>) -> Strings + Sync,
    ) -> Option<Self> {
        let chunks = parallel::map(&self.chunks, |chunk| match is_done(chunk) {
            true => vec![chunk.clone()],
            false => {
                parallel::map(parallel::ranges(chunk.len(), CHUNK), |range| Arc::new(rewritten(chunk, range)))
            }
        });
        let mapped = Self::new(chunks.concat());
        let is_same = |(a, b): (&Arc<Strings>, &Arc<Strings>)| Arc::ptr_eq(a, b);
        (mapped.chunks.len() != self.chunks.len() || !mapped.chunks.iter().zip(&self.chunks).all(is_same))
            .then_some(mapped)
    }

    /// Whether a sample suggests that at least a tenth of the strings are distinct.
    pub fn are_mostly_distinct(&self) -> bool {
        let sample = sample_rows(self.len(), 8 * self.len().isqrt(), 0);
        let mut texts: Vec<&str> =
            sample.iter().map(|&index| self.get(index as usize)).filter(|text| !text.is_empty()).collect();
        let present = texts.len();
        texts.sort_unstable();
        texts.dedup();
        // A sample of m strings, drawn from d distinct ones, holds about m² / 2d repeats.
        2 * (present - texts.len()) * self.len() < 10 * present * present
    }
}
