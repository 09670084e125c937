//! The inverted lists of some values, and a probe's count of the signatures that it shares with each.

use crate::base::bits::set_bits;
use crate::base::parallel::prefetch;

/// The most values in a tile.
pub const MEMBERS: usize = 1 << 13;
/// A counter starts so far below this that it gets there with the signatures that its value needs.
const REACHED: u8 = 128;
pub const MOST_NEEDED: u32 = 100;
/// The lists that are fetched ahead of the one that is being counted.
const AHEAD: usize = 12;

/// Values' signatures, before they are sorted into lists. A signature's high bits must be well mixed.
#[derive(Default)]
pub struct Filed {
    /// Each with its member in the low bits.
    signatures: Vec<u64>,
    starts: Vec<u8>,
}

pub struct Tile {
    /// The high bits of a signature that choose its list.
    bits: u32,
    /// Where each list starts among the entries, and then where the last ends.
    lists: Vec<usize>,
    /// A member, below the next bits of its signature. Signatures that agree in those too only make a count too high.
    entries: Vec<u32>,
    /// Each member's counter before a probe.
    starts: Vec<u8>,
}

pub struct Counters<'a> {
    tile: &'a Tile,
    counts: Box<[u8; MEMBERS]>,
    /// The lists of a probe that are not empty, each with its signature as an entry has it.
    found: Vec<(usize, usize, u32)>,
}

impl Filed {
    /// Adds the next member, which only passes with a probe that has `needed` of these.
    pub fn add(&mut self, signatures: impl Iterator<Item = u64>, needed: u32) {
        let member = self.starts.len() as u64;
        self.signatures.extend(signatures.map(|signature| signature & !(MEMBERS as u64 - 1) | member));
        self.starts.push(REACHED - needed as u8);
    }
}

impl Tile {
    pub fn new(filed: &Filed) -> Self {
        let count = filed.signatures.len();
        let bits = (count / 2).next_power_of_two().ilog2().clamp(1, 32);
        let mut tile = Self {
            bits,
            lists: vec![0; (1 << bits) + 1],
            entries: vec![0; count],
            starts: filed.starts.clone(),
        };
        for &signature in &filed.signatures {
            let (list, _) = tile.split(signature);
            tile.lists[list] += 1;
        }
        tile.lists.iter_mut().fold(0, |total, end| {
            *end += total;
            *end
        });
        for &signature in filed.signatures.iter().rev() {
            let (list, check) = tile.split(signature);
            tile.lists[list] -= 1;
            tile.entries[tile.lists[list]] = check | (signature as usize % MEMBERS) as u32;
        }
        tile
    }

    /// A signature's list, and the bits of it that an entry keeps.
    #[inline(always)]
    fn split(&self, signature: u64) -> (usize, u32) {
        (
            (signature >> (u64::BITS - self.bits)) as usize,
            (signature >> (32 - self.bits)) as u32 & !(MEMBERS as u32 - 1),
        )
    }
}

impl<'a> Counters<'a> {
    pub fn new(tile: &'a Tile) -> Self {
        Self { tile, counts: Box::new([0; MEMBERS]), found: Vec::new() }
    }

    /// Calls `reached` with each member that has enough of a probe's signatures, and returns the entries that it has read.
    pub fn count(&mut self, signatures: &[u64], mut reached: impl FnMut(usize)) -> usize {
        let Self { tile, counts, found } = self;
        let members = tile.starts.len();
        counts[..members].copy_from_slice(&tile.starts);
        // The lists are found in a loop with no branch, so that their cache misses overlap.
        found.resize(found.len().max(signatures.len()), (0, 0, 0));
        let mut lists = 0;
        for &signature in signatures {
            let (list, check) = tile.split(signature);
            found[lists] = (tile.lists[list], tile.lists[list + 1], check);
            lists += usize::from(found[lists].0 < found[lists].1);
        }
        let mut read = 0;
        for (at, &(start, end, check)) in found[..lists].iter().enumerate() {
            prefetch(&tile.entries, found.get(at + AHEAD).map_or(start, |later| later.0));
            read += end - start;
            for &entry in &tile.entries[start..end] {
                let count = &mut counts[entry as usize % MEMBERS];
                *count = count.saturating_add(u8::from(entry ^ check < MEMBERS as u32));
            }
        }
        for (block, counts) in counts[..members].chunks(64).enumerate() {
            if counts.iter().fold(0, |any, count| any | count) >= REACHED {
                let full =
                    counts.iter().rev().fold(0, |bits, &count| bits << 1 | u64::from(count >= REACHED));
                set_bits(full).for_each(|bit| reached(64 * block + bit as usize));
            }
        }
        read
    }
}
