//! The inverted index from signatures to ranges of a candidate array.

use std::ops::Range;

use crate::base::parallel::prefetch;

/// So many slots take next to no time to set up.
const CHEAP_SLOTS: usize = 1 << 16;

/// Buckets by the low 32 bits of a hash. Signatures that collide share a bucket, which only adds
/// candidates.
pub struct Buckets {
    /// Each slot's first entry, and a one-word Bloom filter of its signatures, which ends most failed lookups.
    slots: Vec<(u32, u32)>,
}

impl Buckets {
    /// Appends the members of each bucket to `entries`. `filed` holds hashes and ascending members. There is a slot
    /// for each, or up to `scale` slots while that is cheap.
    pub fn new(mut filed: Vec<Vec<(u32, u32)>>, entries: &mut Vec<u32>, scale: f64) -> Self {
        let count: usize = filed.iter().map(Vec::len).sum();
        let count = count.max(((scale * count as f64) as usize).min(CHEAP_SLOTS));
        let mut buckets = Self { slots: vec![(0, 0); count.clamp(1, 1 << 27) + 1] };
        // One member may have two signatures in a slot, and must be there once.
        let mut last = vec![u32::MAX; buckets.slots.len()];
        for run in &mut filed {
            run.retain(|&(hash, member)| {
                let (slot, tag) = buckets.place(hash);
                let is_new = std::mem::replace(&mut last[slot], member) != member;
                buckets.slots[slot] =
                    (buckets.slots[slot].0 + u32::from(is_new), buckets.slots[slot].1 | tag);
                is_new
            });
        }
        drop(last);
        let mut end = entries.len() as u32;
        for slot in &mut buckets.slots {
            end += slot.0;
            slot.0 = end;
        }
        entries.resize(end as usize, 0);
        for &(hash, member) in filed.iter().flatten().rev() {
            let slot = buckets.place(hash).0;
            buckets.slots[slot].0 -= 1;
            entries[buckets.slots[slot].0 as usize] = member;
        }
        buckets
    }

    #[inline(always)]
    fn place(&self, hash: u32) -> (usize, u32) {
        (((u64::from(hash) * (self.slots.len() as u64 - 1)) >> 32) as usize, 1 << (hash % 32))
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, self.place(hash as u32).0);
    }

    #[inline(always)]
    pub fn get(&self, hash: u64) -> Range<u32> {
        let (slot, tag) = self.place(hash as u32);
        if self.slots[slot].1 & tag == 0 { 0..0 } else { self.slots[slot].0..self.slots[slot + 1].0 }
    }
}
