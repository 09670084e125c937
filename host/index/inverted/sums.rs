//! Each value's cosine with a probe, over the tokens read so far.

use wide::f32x16;

use crate::base::bits::set_bits;

/// A value, and a token's weight in it over its norm.
pub type Posting = (u32, f32);

/// Values are listed as they are met until the postings reach this share of all values. From then on,
/// a pass over every sum is cheaper than the list.
const LISTED_SHARE: usize = 8;
/// The sums that a pass tests at once: the lanes of an [`f32x16`].
const CHUNK: usize = 16;

/// A zero for each value, and more to fill the last chunk.
pub fn zeros(values: usize) -> Vec<f32> {
    vec![0.0; values.next_multiple_of(CHUNK)]
}

pub struct Sums {
    by_value: Vec<f32>,
    /// Only values below this are summed.
    end: usize,
    /// The postings added.
    read: usize,
    /// While [`Self::is_listed`], the first `count` are the values whose sum is not 0.
    listed: Vec<u32>,
    count: usize,
}

impl Sums {
    pub fn new(values: usize) -> Self {
        let listed = vec![0; values / LISTED_SHARE + 1];
        Self { by_value: zeros(values), end: values, read: 0, listed, count: 0 }
    }

    /// Begins a search among the values below `end`.
    pub fn restart(&mut self, end: usize) {
        if self.is_listed() {
            self.listed[..self.count].iter().for_each(|&id| self.by_value[id as usize] = 0.0);
        } else {
            self.by_value[..self.end].fill(0.0);
        }
        (self.end, self.read, self.count) = (end, 0, 0);
    }

    fn is_listed(&self) -> bool {
        self.read <= self.end / LISTED_SHARE
    }

    pub fn by_value(&self) -> &[f32] {
        &self.by_value
    }

    /// The postings of a list, which ascends, that this search is among.
    pub fn within<'a>(&self, list: &'a [Posting]) -> &'a [Posting] {
        match list.last() {
            Some(&(last, _)) if last as usize >= self.end => {
                &list[..list.partition_point(|&(id, _)| (id as usize) < self.end)]
            }
            _ => list,
        }
    }

    /// Adds postings that are [`Self::within`] the search, for a token with this weight in the probe.
    pub fn add(&mut self, list: &[Posting], ours: f32) {
        self.read += list.len();
        let (is_listed, sums) = (self.is_listed(), &mut self.by_value[..]);
        if !is_listed {
            return list.iter().for_each(|&(id, theirs)| sums[id as usize] += ours * theirs);
        }
        let (listed, mut count) = (&mut self.listed[..], self.count);
        for &(id, theirs) in list {
            let sum = &mut sums[id as usize];
            listed[count] = id;
            count += usize::from(sum.to_bits() == 0);
            *sum += ours * theirs;
        }
        self.count = count;
    }

    /// Each chunk's first value, and its sums.
    fn chunks(&self) -> impl Iterator<Item = (u32, f32x16)> {
        let chunks = &self.by_value.as_chunks().0[..self.end.div_ceil(CHUNK)];
        chunks.iter().enumerate().map(|(at, &sums)| ((at * CHUNK) as u32, f32x16::new(sums)))
    }

    /// The values with a sum that may yet reach the goal.
    pub fn viable(&self, bound: UpperBound) -> Vec<u32> {
        if self.is_listed() {
            let mut viable = self.listed[..self.count].to_vec();
            self.narrow(&mut viable, bound);
            return viable;
        }
        let mut viable = Vec::new();
        let [ours, goal] = [bound.ours, bound.goal].map(f32x16::splat);
        for ((first, sums), &theirs) in self.chunks().zip(bound.theirs.as_chunks().0) {
            let passes = sums.simd_gt(f32x16::ZERO) & (sums + ours * f32x16::new(theirs)).simd_ge(goal);
            lanes(passes).for_each(|lane| viable.push(first + lane));
        }
        viable
    }

    /// Keeps the values that may yet reach the goal.
    pub fn narrow(&self, ids: &mut Vec<u32>, bound: UpperBound) {
        let mut kept = 0;
        for at in 0..ids.len() {
            let id = ids[at];
            ids[kept] = id;
            kept += usize::from(
                self.by_value[id as usize] + bound.ours * bound.theirs[id as usize] >= bound.goal,
            );
        }
        ids.truncate(kept);
    }
}

/// The unread tokens add at most the product of their shares of the two norms.
#[derive(Clone, Copy)]
pub struct UpperBound<'a> {
    pub ours: f32,
    /// By value, as long as [`zeros`].
    pub theirs: &'a [f32],
    pub goal: f32,
}

/// The lanes that a comparison has set.
#[inline(always)]
fn lanes(mask: f32x16) -> impl Iterator<Item = u32> {
    set_bits(mask.to_bitmask().into())
}
