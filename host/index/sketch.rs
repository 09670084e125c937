//! Sketches: a few words per value, in which each symbol sets one bit. Two values' sketches differ
//! in no more bits than the values differ in symbols, so xor and popcount reject most pairs unread.

use std::array::from_fn;
use std::sync::{Arc, LazyLock, OnceLock};

use hyperblocker_kernels::measure::{Input, Symbol};
use hyperblocker_kernels::plan::{Filter, SIZE_BUCKETS};

use super::sizes::{Bounds, SizeStatistics};
use crate::base::ids::ValueId;
use crate::base::parallel;

pub const MAX_WORDS: usize = 4;
const BUCKET_BITS: u32 = SIZE_BUCKETS.ilog2();
/// It holds all the larger sizes, so the filter admits any pair that could pass with one of them.
const LAST_BUCKET: u32 = SIZE_BUCKETS as u32 - 1;

/// Characters are sketched by groups. Letters and digits have a group each, and each repeat of a group has a bit of its own.
const GROUPS: usize = 64;
static CHARACTER_BITS: LazyLock<CharacterBits> = LazyLock::new(|| CharacterBits {
    group_of: from_fn(|symbol| ((symbol + if symbol < 64 { 43 } else { 0 }) % GROUPS) as u8),
    bits: [1, 2, 4]
        .map(|words| from_fn(|repeat| from_fn(|group| bit_of((group + 70 * repeat) as u32, words) as u8))),
});

struct CharacterBits {
    /// By the low byte of a symbol.
    group_of: [u8; 256],
    /// For sketches of 1, 2 and 4 words, the bit of each repeat of each group.
    bits: [[[u8; GROUPS]; 256]; 3],
}

/// The bit that an element sets in a sketch of so many words.
#[inline(always)]
fn bit_of(element: u32, words: usize) -> u32 {
    // At most 254 bits with the size bucket, so that a limit of 255 admits every pair.
    let room = (64 * words as u32).min(254) - BUCKET_BITS;
    ((u64::from(element.wrapping_mul(0x9e37_79b9)) * u64::from(room)) >> 32) as u32 + BUCKET_BITS
}

pub type Sketch = [u64; MAX_WORDS];

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Elements {
    Tokens,
    /// Each occurrence of a character.
    Characters,
    /// Neighbouring characters, which tell long texts apart where their letters alone do not.
    Bigrams,
}

pub struct Sketcher {
    sizes: Arc<SizeStatistics>,
    elements: Elements,
    pub words: usize,
    /// A size's bucket is the size shifted right by this.
    shift: u32,
    /// Every value's sketch, once [`Self::prepare`] has been called.
    table: OnceLock<Vec<u64>>,
}

impl Elements {
    /// The elements that give these bounds a filter.
    pub fn suiting(bounds: &Bounds) -> &'static [Self] {
        match bounds.measure.input {
            _ if !bounds.bounds_shared() => &[],
            Input::Text if bounds.sizes.mean > 24.0 && bounds.edits(1, 1).is_some() => {
                &[Self::Bigrams, Self::Characters]
            }
            Input::Text => &[Self::Characters],
            Input::Set | Input::Bag => &[Self::Tokens],
            _ => &[],
        }
    }
}

/// For each size bucket, the greatest limit that a filter has for it in either role, without the bits in which two buckets differ.
pub fn loosest(filter: &Filter) -> [u8; SIZE_BUCKETS] {
    let limit = |row: usize, column: usize| {
        filter.limits[row * SIZE_BUCKETS + column].saturating_sub((row ^ column).count_ones() as u8)
    };
    from_fn(|ours| {
        (0..SIZE_BUCKETS).map(|theirs| limit(ours, theirs).max(limit(theirs, ours))).max().unwrap_or(0)
    })
}

impl Sketcher {
    pub fn new(sizes: Arc<SizeStatistics>, elements: Elements) -> Self {
        let words = match (elements, sizes.mean as u32) {
            (Elements::Tokens, ..=11) | (Elements::Characters, ..=24) => 1,
            (_, ..=32) => 2,
            _ => 4,
        };
        let shift = (0..2).find(|shift| sizes.usual >> shift < LAST_BUCKET - 8).unwrap_or(2);
        Self { sizes, elements, words, shift, table: OnceLock::new() }
    }

    pub fn values(&self) -> usize {
        self.sizes.values.count()
    }

    /// Sketches every value now, which pays when most will be asked for.
    pub fn prepare(&self) {
        if self.table.get().is_none() {
            let mut table = vec![0; self.values() * self.words];
            const CHUNK: usize = 2048;
            let chunks = table.chunks_mut(CHUNK * self.words).zip(parallel::ranges(self.values(), CHUNK));
            parallel::each(chunks, |(sketches, ids)| {
                for (words, id) in sketches.chunks_mut(self.words).zip(ValueId::range(ids)) {
                    words.iter_mut().zip(self.compute(id)).for_each(|(slot, word)| *slot = word);
                }
            });
            // `get_or_init` could deadlock: while a thread waits for the parallel loop, rayon may give it
            // another task that calls this method.
            let _ = self.table.set(table);
        }
    }

    #[inline]
    pub fn get(&self, id: ValueId) -> Sketch {
        match self.table.get() {
            Some(table) => {
                from_fn(|word| if word < self.words { table[id.index() * self.words + word] } else { 0 })
            }
            None => self.compute(id),
        }
    }

    /// Writes the sketches of `ids`, with these steps from one id to the next and one word to the next.
    pub fn fill(&self, ids: &[ValueId], out: &mut [u64], (id_step, word_step): (usize, usize)) {
        let mut put = |at: usize, words: &[u64]| {
            words.iter().enumerate().for_each(|(word, &bits)| out[at * id_step + word * word_step] = bits);
        };
        let numbered = ids.iter().copied().enumerate();
        match self.table.get() {
            Some(table) if self.words == 1 => {
                let words = parallel::gather(table, ids, ValueId::index);
                words.into_iter().enumerate().for_each(|(at, word)| put(at, &[word]));
            }
            Some(table) => {
                numbered.for_each(|(at, id)| put(at, &table[id.index() * self.words..][..self.words]))
            }
            None => numbered.for_each(|(at, id)| put(at, &self.compute(id)[..self.words])),
        }
    }

    fn compute(&self, id: ValueId) -> Sketch {
        let values = &self.sizes.values;
        let mut sketch = match values.is_narrow() {
            true => self.bits(values.narrow_value(id).symbols),
            false => self.bits(values.wide_value(id).symbols),
        };
        sketch[0] |= u64::from(self.size_bucket(values.length(id)));
        sketch
    }

    #[inline(always)]
    fn bits<S: Symbol>(&self, symbols: &[S]) -> Sketch {
        let symbols = symbols.iter().map(|&symbol| symbol.into());
        match self.elements {
            Elements::Tokens => self.set(symbols.map(|token| bit_of(token, self.words))),
            Elements::Bigrams => {
                let hash = |(a, b): (u32, u32)| a.wrapping_mul(0x85eb_ca6b).rotate_left(13) ^ b;
                self.set(symbols.clone().zip(symbols.skip(1)).map(|pair| bit_of(hash(pair), self.words)))
            }
            Elements::Characters => {
                let CharacterBits { group_of, bits } = &*CHARACTER_BITS;
                let bits = &bits[self.words.ilog2() as usize];
                let mut seen = [0_u8; GROUPS];
                self.set(symbols.map(|symbol| {
                    let group = usize::from(group_of[usize::from(symbol as u8)]) % GROUPS;
                    let repeat = seen[group];
                    seen[group] = repeat.wrapping_add(1);
                    bits[usize::from(repeat)][group].into()
                }))
            }
        }
    }

    #[inline(always)]
    fn set(&self, bits: impl Iterator<Item = u32>) -> Sketch {
        let mut sketch = Sketch::default();
        if self.words == 1 {
            sketch[0] = bits.fold(0, |word, bit| word | 1 << (bit % 64));
        } else {
            bits.for_each(|bit| sketch[bit as usize / 64 % MAX_WORDS] |= 1 << (bit % 64));
        }
        sketch
    }

    fn size_bucket(&self, size: u32) -> u32 {
        (size >> self.shift).min(LAST_BUCKET)
    }

    /// The filter that these sketches give a predicate.
    pub fn filter(&self, bounds: &Bounds) -> Filter {
        let mut limits = vec![0; SIZE_BUCKETS * SIZE_BUCKETS];
        let mut allow = |row: u32, column: u32, differing: u32| {
            let limit = &mut limits[row as usize * SIZE_BUCKETS + column as usize];
            *limit = (*limit).max(differing.saturating_add((row ^ column).count_ones() + 1).min(255) as u8);
        };
        let closed =
            || self.sizes.distinct.iter().copied().take_while(|&size| self.size_bucket(size) < LAST_BUCKET);
        for (probe, candidate) in closed().flat_map(|probe| closed().map(move |candidate| (probe, candidate)))
        {
            let Some(shared) = bounds.shared(probe, candidate) else { continue };
            let differing = match bounds.edits(probe, candidate) {
                // An edit spoils at most two bigrams of the longer text.
                Some(edits) if self.elements == Elements::Bigrams => {
                    edits.saturating_mul(4) - probe.abs_diff(candidate)
                }
                _ => probe + candidate - 2 * shared,
            };
            allow(self.size_bucket(probe), self.size_bucket(candidate), differing);
        }
        let open = || self.sizes.distinct.iter().copied().skip(closed().count());
        for size in closed() {
            if open().any(|long| bounds.shared(size, long).or(bounds.shared(long, size)).is_some()) {
                allow(self.size_bucket(size), LAST_BUCKET, u32::MAX);
                allow(LAST_BUCKET, self.size_bucket(size), u32::MAX);
            }
        }
        allow(LAST_BUCKET, LAST_BUCKET, u32::MAX);
        Filter { words: self.words as u32, limits }
    }
}

/// Whether two sketches pass a filter.
pub fn admits(filter: &Filter, probe: &Sketch, candidate: &Sketch) -> bool {
    let differing: u32 = probe.iter().zip(candidate).map(|(a, b)| (a ^ b).count_ones()).sum();
    differing
        < filter.limits
            [probe[0] as usize % SIZE_BUCKETS * SIZE_BUCKETS + candidate[0] as usize % SIZE_BUCKETS]
            .into()
}

impl std::fmt::Display for Sketcher {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let elements = match self.elements {
            Elements::Tokens => "tokens",
            Elements::Characters => "characters",
            Elements::Bigrams => "bigrams",
        };
        write!(f, "{elements} in {} bits", 64 * self.words)
    }
}
