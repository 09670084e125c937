//! Inverted lists for [tallying](super::tallies), at two bytes to a posting.
//!
//! The values are put in the order of their norms and cut into stretches. A token's list is a series of runs, each of the values
//! of one stretch that give it one weight. A run thus adds the same to each of its values, whose norms are nearly alike too.

use hyperblocker_kernels::data::ArchivedValues;

use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::sizes::Sizes;

/// The cells of a stretch's tallies. Each value has one, and the last [`PACKED`] only fill the last word of a run.
pub const CELLS: usize = 1 << 14;
/// The cells that a word of a run names.
pub const PACKED: usize = 4;
/// The norms in a stretch are within this factor of each other.
const SPREAD: f32 = 1.25;
/// The tokens whose lists are built by one task, and kept together.
const SHARD: usize = 256;

/// From its highest bits down: a stretch, a weight, and in 16 bits a count or a cell. No weight needs over 20 bits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Head(pub u64);

impl Head {
    /// What ends each list.
    pub const END: Self = Self(u64::MAX);

    fn new(stretch: usize, weight: u32, low: usize) -> Self {
        Self((stretch as u64) << 40 | u64::from(weight) << 16 | low as u64)
    }

    #[inline(always)]
    pub fn stretch(self) -> usize {
        (self.0 >> 40) as usize
    }

    #[inline(always)]
    pub fn weight(self) -> u32 {
        (self.0 >> 16) as u32 & 0xff_ffff
    }

    #[inline(always)]
    pub fn low(self) -> usize {
        usize::from(self.0 as u16)
    }
}

#[derive(Clone, Copy)]
pub struct Member {
    pub id: ValueId,
    pub norm: f32,
}

pub struct Stretch {
    /// Its first member, and how many it has.
    pub first: usize,
    pub count: usize,
    pub least_norm: f32,
    pub greatest_norm: f32,
}

#[derive(Default)]
struct Shard {
    starts: Vec<usize>,
    words: Vec<u64>,
}

pub struct Stretches {
    /// By ascending norm.
    pub members: Vec<Member>,
    pub stretches: Vec<Stretch>,
    shards: Vec<Shard>,
}

impl Stretches {
    /// `lengths` has for each token the number of `ids` that have it. None of those is empty.
    pub fn new(values: &ArchivedValues, ids: &[ValueId], lengths: &[u32]) -> Self {
        let member = |&id: &ValueId| Member { id, norm: (values.wide_value(id).statistics[0] as f32).sqrt() };
        let mut members = Vec::from_iter(ids.iter().map(member));
        members.sort_unstable_by_key(|member| member.norm.to_bits());
        let most = Sizes::current().tallied_values.min(CELLS - PACKED);
        let mut stretches = Vec::new();
        let mut first = 0;
        while let Some(&Member { norm: least_norm, .. }) = members.get(first) {
            let count =
                members[first..].partition_point(|member| member.norm <= SPREAD * least_norm).min(most);
            stretches.push(Stretch {
                first,
                count,
                least_norm,
                greatest_norm: members[first + count - 1].norm,
            });
            first += count;
        }
        let mut next = Vec::with_capacity(lengths.len());
        let total = lengths.iter().fold(0, |start, &length| {
            next.push(start);
            start + length as usize
        });
        let mut postings = vec![Head::default(); total];
        for (number, stretch) in stretches.iter().enumerate() {
            for (cell, member) in members[stretch.first..][..stretch.count].iter().enumerate() {
                let value = values.wide_value(member.id);
                for (&token, &weight) in value.symbols.iter().zip(value.weights) {
                    postings[next[token as usize]] = Head::new(number, weight, cell);
                    next[token as usize] += 1;
                }
            }
        }
        drop(next);
        let mut rest = &mut postings[..];
        let tasks = lengths.chunks(SHARD).map(|lengths| {
            let count = lengths.iter().map(|&length| length as usize).sum();
            (lengths, rest.split_off_mut(..count).expect("the lengths add up to the postings"))
        });
        let shards = parallel::map(tasks, |(lengths, postings)| Shard::new(lengths, postings));
        Self { members, stretches, shards }
    }

    /// The words from the start of a token's list on. Each run is a [`Head`] with its count, and then its cells.
    #[inline(always)]
    pub fn list(&self, token: u32) -> &[u64] {
        let shard = &self.shards[token as usize / SHARD];
        &shard.words[shard.starts[token as usize % SHARD]..]
    }
}

impl Shard {
    /// `postings` has the lists of these `lengths` in turn.
    fn new(lengths: &[u32], mut postings: &mut [Head]) -> Self {
        let mut shard = Self::default();
        for &length in lengths {
            let list = postings.split_off_mut(..length as usize).expect("the lengths add up to the postings");
            list.sort_unstable();
            shard.starts.push(shard.words.len());
            for run in list.chunk_by(|a, b| a.0 >> 16 == b.0 >> 16) {
                shard.words.push(Head::new(run[0].stretch(), run[0].weight(), run.len()).0);
                shard.words.extend(run.chunks(PACKED).map(|some| {
                    let cell = |at: usize| some.get(at).map_or(CELLS - PACKED + at, |posting| posting.low());
                    (0..PACKED).fold(0, |word, at| word | (cell(at) as u64) << (16 * at))
                }));
            }
            shard.words.push(Head::END.0);
        }
        shard.words.shrink_to_fit();
        shard
    }
}
