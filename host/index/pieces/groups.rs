//! Groups the members of a block by their signatures. A member is in one group for each that it has.

use std::ops::Range;

use super::signing::Signatures;

/// Below this many entries, comparing them takes less time than counting them.
const COUNTED_FROM: usize = 128;
/// Where one role has this many times the members of the other, most of its entries meet none, and are dropped first.
const LOPSIDED: usize = 4;

/// A member under one of its signatures.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub signature: u16,
    pub member: u32,
}

/// It keeps its buffers from one use to the next.
#[derive(Default)]
pub struct Groups {
    entries: Vec<Entry>,
    spare: Vec<Entry>,
}

impl Groups {
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Appends the members of each role as one group, with no signature, and returns its place among the entries.
    pub fn add_whole(&mut self, roles: [Range<u32>; 2]) -> Range<usize> {
        let start = self.entries.len();
        self.entries.extend(roles.into_iter().flatten().map(|member| Entry { signature: 0, member }));
        start..self.entries.len()
    }

    /// Appends their entries, and returns the place of each group of two or more. A group has its members in order.
    pub fn add(&mut self, roles: [Range<u32>; 2], signatures: &[Signatures]) -> Vec<Range<usize>> {
        let start = self.entries.len();
        let mut by_size = roles.clone();
        by_size.sort_by_key(ExactSizeIterator::len);
        let [fewer, more] = by_size;
        if !fewer.is_empty() && more.len() > LOPSIDED * fewer.len().max(64) {
            let mut is_met = [0_u64; 1 << 10];
            for hash in fewer.flat_map(|member| signatures[member as usize]).filter(|&hash| hash != 0) {
                is_met[usize::from(hash / 64)] |= 1 << (hash % 64);
            }
            self.list(roles, signatures, |hash| is_met[usize::from(hash / 64)] >> (hash % 64) & 1 == 1);
        } else {
            self.list(roles, signatures, |hash| hash != 0);
        }
        let own = &mut self.entries[start..];
        sort(own, &mut self.spare);
        let mut groups = Vec::new();
        let mut end = start;
        for group in own.chunk_by(|a, b| a.signature == b.signature) {
            end += group.len();
            groups.extend((group.len() > 1).then(|| end - group.len()..end));
        }
        groups
    }

    #[inline(always)]
    fn list(&mut self, roles: [Range<u32>; 2], signatures: &[Signatures], is_kept: impl Fn(u16) -> bool) {
        const STEP: usize = 32;
        let mut listed = [Entry::default(); 16 * STEP];
        for role in roles {
            for first in role.clone().step_by(STEP) {
                let mut count = 0;
                for member in first..role.end.min(first + STEP as u32) {
                    for signature in signatures[member as usize] {
                        listed[count % listed.len()] = Entry { signature, member };
                        count += usize::from(is_kept(signature));
                    }
                }
                self.entries.extend_from_slice(&listed[..count]);
            }
        }
    }
}

/// A radix sort, a byte at a time.
fn sort(entries: &mut [Entry], spare: &mut Vec<Entry>) {
    fn pass(from: &[Entry], to: &mut [Entry], mut next: [u32; 256], shift: u32) {
        next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        for &entry in from {
            let next = &mut next[usize::from((entry.signature >> shift) as u8)];
            to[*next as usize] = entry;
            *next += 1;
        }
    }
    if !(COUNTED_FROM..u32::MAX as usize).contains(&entries.len()) {
        return entries.sort_unstable();
    }
    let mut counts = [[0; 256]; 2];
    for entry in &*entries {
        counts
            .iter_mut()
            .zip(entry.signature.to_le_bytes())
            .for_each(|(counts, byte)| counts[usize::from(byte)] += 1);
    }
    spare.resize(spare.len().max(entries.len()), Entry::default());
    pass(entries, spare, counts[0], 0);
    pass(&spare[..entries.len()], entries, counts[1], 8);
}
