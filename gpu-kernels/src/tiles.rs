//! Values in the forms that a device scans for high cosines. A scan only gives bounds, and the host decides
//! the pairs that they cannot rule out.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

use crate::ids::archived_as_itself;

/// The vectors in a panel. A thread block takes a panel of probes and a panel of candidates.
pub const PANEL: u32 = 64;
/// The threads in a thread block of either scan.
pub const THREADS: u32 = 256;
/// A slab has at most 2 to this power of candidates, whose tallies fill 32 KiB of shared memory.
pub const SLAB_BITS: u32 = 13;
/// What a unit vector's coordinate of 1 is scaled to. A cosine of 1 is its square.
pub const UNIT: f32 = (1 << 14) as f32;
/// The level of a cosine of 0.
pub const ZERO_LEVEL: u32 = 1 << 31;

/// A scaled cosine as a whole number in the same order, rounded towards a cosine of 0.
#[inline(always)]
pub fn level(scaled: f32) -> u32 {
    (scaled as i32 as u32) ^ ZERO_LEVEL
}

/// Four words that one instruction loads.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(16))]
pub struct Quad(pub [u32; 4]);

archived_as_itself!(Quad);

/// Dense vectors, rounded to signed bytes. The last panel is filled up with zeros.
#[derive(Archive, Serialize)]
pub struct Vectors {
    /// For each panel and each four coordinates, a word for each vector of the panel.
    pub words: Vec<Quad>,
    /// For each vector, the bits of four floats: scale, bias, rest and slack. A scaled cosine is at most
    /// `dot · scale · scale + rest · rest + bias + bias`, and is less by no more than the two slacks.
    pub terms: Vec<Quad>,
    /// The words of one vector.
    pub groups: u32,
}

/// Probes with weighted tokens. A weight is a share of its value's norm, scaled by [`UNIT`] and rounded up.
#[derive(Archive, Serialize)]
pub struct Documents {
    /// Each probe's first token, and then the number of tokens.
    pub starts: Vec<u32>,
    /// The tokens.
    pub tokens: Vec<u32>,
    /// Their weights.
    pub weights: Vec<u32>,
}

/// The inverted lists of a slab of candidates.
#[derive(Archive, Serialize)]
pub struct Lists {
    /// The tokens that occur, ascending. There is at least one.
    pub tokens: Vec<u32>,
    /// Each token's first posting, and then the number of postings.
    pub starts: Vec<u32>,
    /// A weight, as in [`Documents`], shifted left by [`SLAB_BITS`], and the index of its candidate.
    pub postings: Vec<u32>,
}
