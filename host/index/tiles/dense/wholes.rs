//! Whole vectors in the order of a scan, which bound the cosines of the pairs that its tiles leave.

use super::rounded::{Rounded, Terms};
use super::sifting::unsigned;
use crate::base::parallel;
use crate::base::simd::{Lanes, MAX_LANES};
use crate::index::Role;

/// The vectors that one task copies.
const CHUNK: usize = 1 << 12;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([u32; 2 * MAX_LANES]);

pub struct Wholes {
    /// The lines of one vector.
    stride: usize,
    lines: Vec<Line>,
    terms: Vec<Terms>,
}

impl Wholes {
    pub fn of_candidates(rounded: &Rounded, members: &[u32]) -> Self {
        Self::new(rounded, Role::Candidate, members, |word| word)
    }

    /// Their bytes are made unsigned.
    pub fn of_probes(rounded: &Rounded, members: &[u32], levels: u8) -> Self {
        Self::new(rounded, Role::Probe, members, |word| unsigned(word, levels))
    }

    fn new(rounded: &Rounded, role: Role, members: &[u32], change: impl Fn(u32) -> u32 + Sync) -> Self {
        let stride = rounded.stride / (2 * MAX_LANES);
        let mut lines = parallel::filled(Line([0; 2 * MAX_LANES]), members.len() * stride);
        parallel::each(lines.chunks_mut(CHUNK * stride).zip(members.chunks(CHUNK)), |(lines, members)| {
            let words = |&member: &u32| rounded.get(role, member as usize).0;
            for (at, lines) in lines.chunks_mut(stride).enumerate() {
                members.get(at + 4).map(words).into_iter().for_each(parallel::prefetch_all);
                for (line, words) in lines.iter_mut().zip(words(&members[at]).chunks_exact(2 * MAX_LANES)) {
                    line.0.iter_mut().zip(words).for_each(|(slot, &word)| *slot = change(word));
                }
            }
        });
        let terms = members.iter().map(|&member| *rounded.get(role, member as usize).1).collect();
        Self { stride, lines, terms }
    }

    #[inline(always)]
    pub fn prefetch(&self, place: usize) {
        (0..self.stride).for_each(|line| parallel::prefetch(&self.lines, place * self.stride + line));
        parallel::prefetch(&self.terms, place);
    }

    /// An upper bound on the cosine of one of these probes and the candidate at a `place`.
    #[inline(always)]
    pub fn upper<L: Lanes>(&self, row: usize, candidates: &Self, place: usize) -> f32 {
        let ours = &self.lines[row * self.stride..][..self.stride];
        let theirs = &candidates.lines[place * self.stride..][..self.stride];
        let mut sums = L::splat(0);
        for (ours, theirs) in ours.iter().zip(theirs) {
            for word in (0..2 * MAX_LANES).step_by(2 * L::COUNT) {
                sums = sums.add_byte_products(L::read(&ours.0[word..]), L::read(&theirs.0[word..]));
            }
        }
        let mut lanes = [0_u32; 2 * MAX_LANES];
        sums.write(&mut lanes);
        let sum = lanes[..2 * L::COUNT].iter().fold(0_i32, |sum, &lane| sum.wrapping_add(lane as i32));
        let (ours, theirs) = (&self.terms[row], &candidates.terms[place]);
        let dot = sum.wrapping_sub((i32::from(L::BYTE_LEVELS) + 1).wrapping_mul(theirs.byte_sum));
        dot as f32 * (ours.scale * theirs.scale) + (ours.bias + ours.margin + theirs.bias + theirs.margin)
    }
}
