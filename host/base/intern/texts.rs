//! Interns strings. The empty string is the missing value.

use std::hash::BuildHasher;
use std::hint::select_unpredictable;

use foldhash::fast::FixedState;

use super::{AHEAD, Coded, Overflow, checked_id, home};
use crate::base::bits::set_bits;
use crate::base::ids::ValueId;
use crate::base::parallel::{self, prefetch};
use crate::base::strings::Strings;

/// The most bytes of a string that is its own key.
const INLINE: usize = 11;

/// A short string's bytes, then zeros, with its length in the last byte; or a longer one's hash, and all ones.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, packed(4))]
struct Key(u64, u32);

#[derive(Clone, Copy, Default)]
struct Slot {
    key: Key,
    /// Missing in a free slot.
    id: ValueId,
}

/// A hash table of strings, with open addressing.
pub struct Interner {
    slots: Vec<Slot>,
    /// The table grows when it holds more strings than this.
    full: usize,
    values: Strings,
    /// Whether some string got no id. [`Self::finish`] reports it, which keeps the lookups infallible.
    overflow: Option<Overflow>,
}

impl Default for Interner {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl Interner {
    /// With room for this many strings and bytes, which saves rehashing.
    fn with_capacity(strings: usize, bytes: usize) -> Self {
        let mut values = Strings::with_capacity(strings + 1, bytes);
        values.push("");
        Self {
            slots: vec![Slot::default(); 256 + strings + strings / 3],
            full: 50 + strings,
            values,
            overflow: None,
        }
    }

    /// Appends the id of each of some `texts` to `ids`.
    pub fn extend(
        &mut self,
        texts: &Strings,
        mut indexes: impl Iterator<Item = usize>,
        ids: &mut Vec<ValueId>,
    ) {
        let mut window = [0; AHEAD];
        let mut keys = [Key::default(); AHEAD];
        loop {
            let mut filled = 0;
            for index in indexes.by_ref().take(AHEAD) {
                (window[filled], keys[filled]) = (index, Key::at(texts, index));
                filled += 1;
            }
            ids.extend_from_slice(&self.find_all(&keys[..filled], |at| texts.get(window[at]))[..filled]);
            if filled < AHEAD {
                return;
            }
        }
    }

    /// Appends the id of each of some texts to `ids`. It is faster than one at a time, once the table has left the cache.
    pub fn extend_from(&mut self, texts: &[&str], ids: &mut Vec<u32>) {
        let mut keys = [Key::default(); AHEAD];
        for texts in texts.chunks(AHEAD) {
            keys.iter_mut().zip(texts).for_each(|(key, text)| *key = Key::of(text.as_bytes()));
            let found = self.find_all(&keys[..texts.len()], |at| texts[at]);
            ids.extend(found[..texts.len()].iter().map(|id| id.get()));
        }
    }

    /// The ids for up to [`AHEAD`] keys. Most are short strings in or next to their home slots, and are found with no branch.
    #[inline(always)]
    fn find_all<'a>(&mut self, keys: &[Key], text: impl Fn(usize) -> &'a str) -> [ValueId; AHEAD] {
        let mut homes = [0; AHEAD];
        for (home, &key) in homes.iter_mut().zip(keys) {
            *home = self.home(key).min(self.slots.len() - 2);
            prefetch(&self.slots, *home);
            prefetch(&self.slots, *home + 1);
        }
        let mut ids = [ValueId::MISSING; AHEAD];
        const { assert!(AHEAD <= u64::BITS as usize, "`unknown` has a bit for each key") };
        let mut unknown = 0_u64;
        for (at, (&home, &key)) in homes.iter().zip(keys).enumerate() {
            let id_in = |slot: &Slot| select_unpredictable(slot.key.differences(key) == 0, slot.id.get(), 0);
            let id = self.slots[home..home + 2].iter().fold(0, |id, slot| id | id_in(slot));
            ids[at] = ValueId::new(id);
            unknown |= u64::from((id == 0) | key.is_hashed()) << at;
        }
        for at in set_bits(unknown).map(|at| at as usize) {
            ids[at] = self.find(text(at), keys[at]);
        }
        ids
    }

    /// The strings, by id. After an error, the ids that were given out mean nothing.
    pub fn finish(self) -> Result<Strings, Overflow> {
        self.overflow.map_or(Ok(self.values), Err)
    }

    #[inline(always)]
    fn home(&self, key: Key) -> usize {
        home(key.word(), self.slots.len())
    }

    #[inline(always)]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.slots.len() { 0 } else { at + 1 }
    }

    #[inline(always)]
    fn find(&mut self, text: &str, key: Key) -> ValueId {
        if text.is_empty() {
            return ValueId::MISSING;
        }
        let mut at = self.home(key);
        loop {
            let slot = self.slots[at];
            if slot.key == key && (text.len() <= INLINE || self.values.get(slot.id.index()) == text) {
                return slot.id;
            }
            if !slot.id.is_present() {
                let Ok(id) = checked_id(self.values.len()) else {
                    self.overflow = Some(Overflow);
                    return ValueId::MISSING;
                };
                self.values.push(text);
                self.slots[at] = Slot { key, id };
                if self.values.len() > self.full {
                    self.grow();
                }
                return id;
            }
            at = self.after(at);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let size = self.slots.len() * 2;
        let old = std::mem::replace(&mut self.slots, vec![Slot::default(); size]);
        // Small tables stay sparse, which saves mispredicted probes; large ones save memory.
        self.full = if size <= 1 << 15 { size / 5 } else { size / 5 * 3 };
        for slot in old.into_iter().filter(|slot| slot.id.is_present()) {
            let mut at = self.home(slot.key);
            while self.slots[at].id.is_present() {
                at = self.after(at);
            }
            self.slots[at] = slot;
        }
    }
}

impl Key {
    #[inline(always)]
    fn of(bytes: &[u8]) -> Self {
        let length = bytes.len();
        let one = |at: usize| u64::from(bytes[at]) << (8 * at);
        let four = |at: usize| u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        let (low, high) = match length {
            0 => (0, 0),
            1..4 => (one(0) | one(length / 2) | one(length - 1), 0),
            4..=8 => (u64::from(four(0)) | u64::from(four(length - 4)) << (8 * (length - 4)), 0),
            9..=INLINE => {
                (u64::from(four(0)) | u64::from(four(4)) << 32, four(length - 4) >> (8 * (12 - length)))
            }
            _ => return Self(FixedState::default().hash_one(bytes), u32::MAX),
        };
        Self(low, high | (length as u32) << 24)
    }

    /// [`Self::of`] one of some strings. It reads on into those that follow, so that lengths need no branch.
    #[inline(always)]
    fn at(texts: &Strings, index: usize) -> Self {
        let span = texts.span(index);
        match texts.bytes()[span.start..].first_chunk() {
            Some(&block) if span.len() <= INLINE => {
                let bytes = u128::from_le_bytes(block) & ((1 << (8 * span.len())) - 1);
                Self(bytes as u64, (bytes >> 64) as u32 | (span.len() as u32) << 24)
            }
            _ => Self::of(&texts.bytes()[span]),
        }
    }

    /// Whether two strings may share this key.
    #[inline(always)]
    fn is_hashed(self) -> bool {
        self.1 == u32::MAX
    }

    /// Zero if the keys are equal.
    #[inline(always)]
    fn differences(self, other: Self) -> u64 {
        (self.0 ^ other.0) | u64::from(self.1 ^ other.1)
    }

    #[inline(always)]
    fn word(self) -> u64 {
        self.0 ^ u64::from(self.1).wrapping_mul(0xff51_afd7_ed55_8ccd)
    }
}

/// Encodes the strings of `parts`, in order. With several `shards`, each takes a share of the hash
/// space on a thread of its own. `expected` is about the most that are distinct, or 0 if unknown.
pub fn intern(parts: &[&Strings], shards: usize, expected: usize) -> Result<Coded<Strings>, Overflow> {
    let count: usize = parts.iter().map(|part| part.len()).sum();
    let bytes = if expected == 0 { 0 } else { parts.iter().map(|part| part.bytes().len()).sum() };
    let shards = if count < 1 << 16 { 1 } else { shards.clamp(1, 64) };
    let interner = || Interner::with_capacity(expected / shards, bytes / shards);
    if shards == 1 {
        let mut interner = interner();
        let mut ids = Vec::with_capacity(count);
        parts.iter().for_each(|part| interner.extend(part, 0..part.len(), &mut ids));
        return Ok(Coded { ids, values: interner.finish()? });
    }
    intern_in_shards(parts, shards, interner)
}

fn intern_in_shards(
    parts: &[&Strings],
    shards: usize,
    interner: impl Fn() -> Interner + Sync,
) -> Result<Coded<Strings>, Overflow> {
    let shard = |key: Key| (((crate::base::hash::mix(0, key.word()) & 0xffff) * shards as u64) >> 16) as u8;
    let homes: Vec<Vec<u8>> =
        parallel::map(parts, |part| (0..part.len()).map(|index| shard(Key::at(part, index))).collect());
    let coded: Vec<Coded<Strings>> = parallel::try_map(0..shards as u8, |ours| {
        let mut interner = interner();
        let mut ids = Vec::new();
        for (part, homes) in parts.iter().zip(&homes) {
            interner.extend(part, memchr::memchr_iter(ours, homes), &mut ids);
        }
        Ok(Coded { ids, values: interner.finish()? })
    })?;
    checked_id(coded.iter().map(|shard| shard.values.len() - 1).sum())?;
    let sum = |size: fn(&Strings) -> usize| coded.iter().map(|shard| size(&shard.values)).sum();
    let mut values = Strings::with_capacity(sum(Strings::len), sum(|values| values.bytes().len()));
    values.push("");
    let mut cursors = Vec::new();
    for shard in &coded {
        cursors.push((values.len() as u32 - 1, shard.ids.iter()));
        values.append(&shard.values, 1..shard.values.len());
    }
    let ids = homes.iter().flatten().map(|&home| {
        let (base, ids) = &mut cursors[usize::from(home)];
        ids.next().filter(|id| id.is_present()).map_or(ValueId::MISSING, |id| ValueId::new(*base + id.get()))
    });
    Ok(Coded { ids: ids.collect(), values })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_string_gets_one_id_with_any_number_of_shards() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text =
            || (0..random.usize(..14)).map(|_| ['a', '\0', 'é'][random.usize(..3)]).collect::<String>();
        let parts: Vec<Strings> = (0..3).map(|_| (0..30_000).map(|_| text()).collect()).collect();
        let texts: Vec<&str> = parts.iter().flat_map(Strings::iter).collect();
        assert!(parts.iter().all(|part| {
            (0..part.len()).all(|index| Key::at(part, index) == Key::of(part.get(index).as_bytes()))
        }));
        for shards in [1, 2, 7] {
            let coded = intern(&parts.iter().collect::<Vec<_>>(), shards, 100 * shards).unwrap();
            assert!(coded.ids.iter().map(|&id| coded.values.get(id.index())).eq(texts.iter().copied()));
            assert_eq!(coded.values.len(), texts.iter().collect::<HashSet<_>>().len());
        }
    }
}
