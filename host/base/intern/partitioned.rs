//! Interns strings of which many are distinct. One hash table for them all would miss the cache on every
//! string, so their hashes are partitioned first, and no string is copied.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use foldhash::fast::FixedState;

use super::{Coded, Overflow, checked_id};
use crate::base::bits::set_bits;
use crate::base::chunked::ChunkedStrings;
use crate::base::ids::ValueId;
use crate::base::parallel::{self, prefetch};
use crate::base::sizes::Sizes;
use crate::base::strings::Strings;

/// The most strings that [`intern_partitioned`] takes.
pub const MOST_STRINGS: usize = u32::MAX as usize - 2;

/// The link of a string that is the first of its value, and that of an empty one. Any other string's link is
/// 1 more than the index of the first that equals it.
const FIRST: u32 = 0;
const EMPTY: u32 = u32::MAX;

/// The distinct strings of a list, left where they first occur in it. Ids follow that order.
pub struct Firsts {
    strings: ChunkedStrings,
    /// A bit for each first occurrence, and for each word the number of those before it.
    bits: Vec<u64>,
    before: Vec<u32>,
}

impl Firsts {
    /// The number of ids, that of the missing value included.
    pub fn len(&self) -> usize {
        self.before[self.bits.len()] as usize + 1
    }

    pub fn get(&self, id: ValueId) -> &str {
        let Some(rank) = id.get().checked_sub(1) else { return "" };
        let word = self.before.partition_point(|&before| before <= rank) - 1;
        let bit = set_bits(self.bits[word]).nth((rank - self.before[word]) as usize).unwrap_or(0);
        self.strings.get(64 * word + bit as usize)
    }

    /// Every value, by id.
    pub fn to_strings(&self) -> Strings {
        let bytes = self.strings.chunks().iter().map(|chunk| chunk.bytes().len()).sum::<usize>();
        let share = self.len() as f64 / self.strings.len().max(1) as f64;
        let mut all =
            Strings::with_capacity(self.len(), bytes.min((1.2 * share * bytes as f64) as usize) + 64);
        all.push("");
        for (first, chunk, range) in self.strings.pieces(usize::MAX) {
            let is_first = |index: &usize| self.bits[(first + index) / 64] >> ((first + index) % 64) & 1 != 0;
            range.filter(is_first).for_each(|index| all.push_of(chunk, index));
        }
        all
    }

    /// The id of the first occurrence at `index`.
    #[inline(always)]
    fn id(&self, index: usize) -> ValueId {
        ValueId::new(self.before[index / 64] + (self.bits[index / 64] << (63 - index % 64)).count_ones())
    }
}

/// Some strings' entries, each a hash over an index, sorted by partition.
struct Sorted {
    entries: Vec<u64>,
    starts: Vec<u32>,
}

/// Encodes up to [`MOST_STRINGS`] strings.
pub fn intern_partitioned(strings: ChunkedStrings) -> Result<Coded<Firsts>, Overflow> {
    let partitions = strings.len().div_ceil(Sizes::current().partition_texts).clamp(1, 1 << 12);
    let links: Vec<AtomicU32> = (0..strings.len()).map(|_| AtomicU32::new(FIRST)).collect();
    let pieces: Vec<_> = strings.pieces((128 * partitions).max(Sizes::current().partition_texts)).collect();
    let sorted = parallel::map(&pieces, |(first, chunk, range)| {
        sort(*first, chunk, range.clone(), partitions, &links)
    });
    parallel::each(parallel::ranges(partitions, 4), |numbers| {
        let mut table = Vec::new();
        numbers.for_each(|number| link(&sorted, number, &mut table, &links));
    });
    drop(sorted);

    // A string that only shared a hash with its first one can only equal others that did.
    let mut firsts = foldhash::HashMap::<&str, usize>::default();
    for index in parallel::map(&pieces, |(first, chunk, range)| {
        mislinked(&strings, *first, chunk, range.clone(), &links)
    })
    .concat()
    {
        let first = *firsts.entry(strings.get(index)).or_insert(index);
        links[index].store(if first == index { FIRST } else { first as u32 + 1 }, Relaxed);
    }
    let links: Vec<u32> = links.into_iter().map(AtomicU32::into_inner).collect();
    let word = |word: usize| {
        links[64 * word..].iter().take(64).rev().fold(0, |bits, &link| bits << 1 | u64::from(link == FIRST))
    };
    let bits = parallel::tabulate(links.len().div_ceil(64), 1 << 10, word);
    let mut before = vec![0];
    bits.iter().for_each(|bits: &u64| before.push(before[before.len() - 1] + bits.count_ones()));
    let values = Firsts { strings, bits, before };
    checked_id(values.len() - 1)?;
    let mut ids: Vec<ValueId> = links.into_iter().map(ValueId::new).collect();
    parallel::each(
        (0..).step_by(Sizes::current().partition_texts).zip(ids.chunks_mut(Sizes::current().partition_texts)),
        |(first, ids)| {
            for (index, id) in (first..).zip(ids) {
                let first =
                    std::hint::select_unpredictable(id.get() == FIRST, index, id.index().wrapping_sub(1));
                *id = if id.get() == EMPTY { ValueId::MISSING } else { values.id(first) };
            }
        },
    );
    Ok(Coded { ids, values })
}

/// Hashes a `range` of a chunk whose own first string is at `first`.
fn sort(
    first: usize,
    chunk: &Strings,
    range: Range<usize>,
    partitions: usize,
    links: &[AtomicU32],
) -> Sorted {
    let mut starts = vec![0; partitions + 1];
    let mut hashed = Vec::with_capacity(range.len());
    let hash_mask = u64::MAX << (64 - Sizes::current().hash_bits);
    for index in range {
        let text = chunk.get(index);
        if text.is_empty() {
            links[first + index].store(EMPTY, Relaxed);
            continue;
        }
        let hash = FixedState::default().hash_one(text.as_bytes());
        let partition = ((u64::from(hash as u32) * partitions as u64) >> 32) as usize;
        starts[partition + 1] += 1;
        hashed.push((partition, hash & hash_mask | (first + index) as u64));
    }
    (0..partitions).for_each(|number| starts[number + 1] += starts[number]);
    let mut next = starts.clone();
    let mut entries = vec![0; hashed.len()];
    for (partition, entry) in hashed {
        entries[next[partition] as usize] = entry;
        next[partition] += 1;
    }
    Sorted { entries, starts }
}

/// Links each string of a partition to the first that has its hash.
fn link(sorted: &[Sorted], number: usize, table: &mut Vec<u64>, links: &[AtomicU32]) {
    const FREE: u64 = u64::MAX;
    let parts = || {
        sorted
            .iter()
            .map(|sorted| &sorted.entries[sorted.starts[number] as usize..sorted.starts[number + 1] as usize])
    };
    let count = parts().map(<[u64]>::len).sum::<usize>();
    // A sparse table saves mispredicted probes, but a partition with a very common string would not fill one.
    let mask = (3 * count).min(count + 4 * Sizes::current().partition_texts).next_power_of_two() - 1;
    table.clear();
    table.resize(mask + 1, FREE);
    let mut ahead = parts().skip(2);
    for part in parts() {
        ahead.next().inspect(|next| (0..next.len().min(64)).step_by(8).for_each(|at| prefetch(next, at)));
        for &entry in part {
            let mut at = (entry >> 32) as usize & mask;
            while (table[at] != FREE) & ((table[at] ^ entry) >> 32 != 0) {
                at = (at + 1) & mask;
            }
            // Entries come in order, so the least is the first.
            table[at] = table[at].min(entry);
            if table[at] != entry {
                links[entry as u32 as usize].store(table[at] as u32 + 1, Relaxed);
            }
        }
    }
}

/// The strings of a piece that differ from those that they are linked to.
fn mislinked(
    strings: &ChunkedStrings,
    first: usize,
    chunk: &Strings,
    range: Range<usize>,
    links: &[AtomicU32],
) -> Vec<usize> {
    let mut repeats = vec![(0, 0); range.len() + 1];
    let mut count = 0;
    for index in range {
        let link = links[first + index].load(Relaxed);
        repeats[count] = (index, link);
        count += usize::from((link != FIRST) & (link != EMPTY));
    }
    let (mut wrong, mut places, mut theirs) = (Vec::new(), Vec::new(), Vec::new());
    // Each step is a loop of its own, so that its cache misses overlap.
    for repeats in repeats[..count].chunks(64) {
        places.extend(
            repeats
                .iter()
                .map(|&(_, link)| strings.locate(link as usize - 1))
                .inspect(|(chunk, index)| chunk.prefetch(*index)),
        );
        theirs.extend(
            places
                .drain(..)
                .map(|(chunk, index)| chunk.get(index))
                .inspect(|text| prefetch(text.as_bytes(), 0)),
        );
        let differing =
            repeats.iter().zip(theirs.drain(..)).filter(|&(&(index, _), other)| chunk.get(index) != other);
        wrong.extend(differing.map(|(&(index, _), _)| first + index));
    }
    wrong
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::base::intern::intern;

    #[test]
    fn the_ids_are_those_of_one_hash_table_even_where_hashes_collide() {
        Sizes::tiny(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for sizes in [&[][..], &[0], &[1], &[64, 0, 64], &[30_000, 7, 20_000]] {
                let mut text = || {
                    (0..random.usize(..14)).map(|_| ['a', '\0', 'é'][random.usize(..3)]).collect::<String>()
                };
                let parts: Vec<Arc<Strings>> =
                    sizes.iter().map(|&size| Arc::new((0..size).map(|_| text()).collect())).collect();
                let expected = intern(&parts.iter().map(|part| &**part).collect::<Vec<_>>(), 1, 0).unwrap();
                let Coded { ids, values } = intern_partitioned(ChunkedStrings::new(parts)).unwrap();
                assert_eq!((ids, &values.to_strings()), (expected.ids, &expected.values));
                assert!(ValueId::range(0..values.len()).map(|id| values.get(id)).eq(expected.values.iter()));
            }
        });
    }
}
