//! Counters that are sliced into bits, for joins that test one value against 512 others at once.

use crate::base::simd::Lanes;

pub const WORDS: usize = 8;
/// The members of a tile.
pub const MEMBERS: usize = 64 * WORDS;
/// The most vectors in a row.
pub const VECTORS: usize = 4;

/// A bit for each member.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Row(pub [u64; WORDS]);

impl Row {
    /// The bits of the first `members`.
    pub fn of_first(members: usize) -> Self {
        Self(std::array::from_fn(|word| match members.saturating_sub(64 * word) {
            members @ ..64 => (1 << members) - 1,
            _ => u64::MAX,
        }))
    }

    #[inline(always)]
    pub fn flip(&mut self, member: usize) {
        self.0[member / 64] ^= 1 << (member % 64);
    }

    #[inline(always)]
    pub fn vector<L: Lanes>(&self, vector: usize) -> L {
        L::read(&self.0[vector * L::COUNT..])
    }
}

/// Adds two bits to one bit of the counters, and returns the carry.
#[inline(always)]
pub fn add_two<L: Lanes>(bit: &mut L, first: L, second: L) -> L {
    let odd = first.xor(second);
    let carry = first.and(second).or(odd.and(*bit));
    *bit = bit.xor(odd);
    carry
}

/// As [`add_two`], for one bit.
#[inline(always)]
pub fn add_one<L: Lanes>(bit: &mut L, one: L) -> L {
    let carry = bit.and(one);
    *bit = bit.xor(one);
    carry
}
