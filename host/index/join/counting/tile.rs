//! The signatures of some values, and a probe's count of the signatures that it shares with each.

use wide::u32x16;

use crate::base::bits::set_bits;
use crate::base::parallel::prefetch;

/// The most values in a tile.
pub const MEMBERS: usize = 1 << 13;
/// A counter starts so far below this that it gets there with the signatures that its value needs.
const REACHED: u8 = 128;
pub const MOST_NEEDED: u32 = 100;
/// The entries that a bucket has room for, and those that it has on average.
const ROOM: usize = 14;
const LOAD: usize = 8;
/// The buckets that are fetched ahead of the one that is being read.
const AHEAD: usize = 32;

/// Values' signatures, before they are sorted into buckets. A signature's high bits must be well mixed.
#[derive(Default)]
pub struct Filed {
    /// Each with its member in the low bits.
    signatures: Vec<u64>,
    starts: Vec<u8>,
}

/// One line of the cache, so that a lookup misses it once. It has [`ROOM`] entries, and then in two words the start of any more.
///
/// An entry is a member, below some bits of its signature. Signatures that agree in those only make a count too high, and so
/// do the zeros that stand for no entry.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket([u32; ROOM + 2]);

impl Bucket {
    #[inline(always)]
    fn more(&self) -> usize {
        (u64::from(self.0[ROOM]) | u64::from(self.0[ROOM + 1]) << 32) as usize
    }
}

pub struct Tile {
    buckets: Vec<Bucket>,
    /// The entries that buckets have no room for, each bucket's after their number. Those that have none point to the first.
    more: Vec<u32>,
    /// Each member's counter before a probe.
    starts: Vec<u8>,
}

pub struct Counters<'a> {
    tile: &'a Tile,
    counts: Box<[u8; MEMBERS]>,
    /// Where a probe's buckets have more entries, each with its signature as an entry has it.
    unread: Vec<(usize, u32)>,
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
        let count = filed.signatures.len().div_ceil(LOAD).clamp(1, 1 << 31);
        let mut tile =
            Self { buckets: vec![Bucket::default(); count], more: vec![0], starts: filed.starts.clone() };
        let mut filled = vec![0_u8; count];
        let mut left_over = Vec::new();
        for (at, &signature) in filed.signatures.iter().enumerate() {
            tile.prefetch(filed.signatures.get(at + AHEAD));
            let (bucket, check) = tile.split(signature);
            let entry = check | (signature as usize % MEMBERS) as u32;
            if usize::from(filled[bucket]) < ROOM {
                tile.buckets[bucket].0[usize::from(filled[bucket])] = entry;
                filled[bucket] += 1;
            } else {
                left_over.push((bucket as u64) << 32 | u64::from(entry));
            }
        }
        left_over.sort_unstable();
        for some in left_over.chunk_by(|a, b| a >> 32 == b >> 32) {
            let start = tile.more.len() as u64;
            tile.buckets[(some[0] >> 32) as usize].0[ROOM..]
                .copy_from_slice(&[start as u32, (start >> 32) as u32]);
            tile.more.push(some.len() as u32);
            tile.more.extend(some.iter().map(|&entry| entry as u32));
        }
        tile
    }

    /// A signature's bucket, and the bits of it that an entry keeps.
    #[inline(always)]
    fn split(&self, signature: u64) -> (usize, u32) {
        let place = (signature >> 32) * self.buckets.len() as u64;
        ((place >> 32) as usize, (place as u32 ^ signature as u32) & !(MEMBERS as u32 - 1))
    }

    #[inline(always)]
    fn prefetch(&self, signature: Option<&u64>) {
        signature.into_iter().for_each(|&signature| prefetch(&self.buckets, self.split(signature).0));
    }
}

impl<'a> Counters<'a> {
    pub fn new(tile: &'a Tile) -> Self {
        Self { tile, counts: Box::new([0; MEMBERS]), unread: Vec::new() }
    }

    /// Calls `reached` with each member that has enough of a probe's signatures, and returns how many it has counted.
    pub fn count(&mut self, signatures: &[u64], mut reached: impl FnMut(usize)) -> usize {
        let Self { tile, counts, unread } = self;
        let members = tile.starts.len();
        counts[..members].copy_from_slice(&tile.starts);
        let mut counted = 0;
        let mut count = |entry: u32, is_shared: bool| {
            let count = &mut counts[entry as usize % MEMBERS];
            *count = count.saturating_add(is_shared.into());
            counted += usize::from(is_shared);
        };
        signatures.iter().take(AHEAD).for_each(|signature| tile.prefetch(Some(signature)));
        for (at, &signature) in signatures.iter().enumerate() {
            tile.prefetch(signatures.get(at + AHEAD));
            let (bucket, check) = tile.split(signature);
            let bucket = &tile.buckets[bucket];
            let checks = u32x16::new(bucket.0) & u32x16::splat(!(MEMBERS as u32 - 1));
            let same = checks.simd_eq(u32x16::splat(check)).to_bitmask() & ((1 << ROOM) - 1);
            set_bits(same.into()).for_each(|slot| count(bucket.0[slot as usize % 16], true));
            if bucket.more() > 0 {
                [0, 16].into_iter().for_each(|ahead| prefetch(&tile.more, bucket.more() + ahead));
                unread.push((bucket.more(), check));
            }
        }
        for (start, check) in unread.drain(..) {
            let entries = &tile.more[start + 1..][..tile.more[start] as usize];
            entries.iter().for_each(|&entry| count(entry, entry ^ check < MEMBERS as u32));
        }
        for (block, counts) in counts[..members].chunks(64).enumerate() {
            if counts.iter().fold(0, |any, count| any | count) >= REACHED {
                let full =
                    counts.iter().rev().fold(0, |bits, &count| bits << 1 | u64::from(count >= REACHED));
                set_bits(full).for_each(|bit| reached(64 * block + bit as usize));
            }
        }
        counted
    }
}
