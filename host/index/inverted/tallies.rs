//! Sums a probe's cosine with every value that shares a token with it, in 16 bits, for so few values at a time that their
//! tallies stay in the first-level cache. Each such stretch counts from above where the last one ended, so the tallies are only
//! cleared now and then, and a value is noted at the moment that its tally passes those of the leaders.
//!
//! No value is lost: a tally exceeds the cosine, in its units, by less than 2 for each token of the probe.

use super::sums::Posting;
use crate::base::sizes::Sizes;

/// More tokens than this could overflow a tally.
pub const MOST_TOKENS: usize = 1 << 12;
/// A cosine of 1 tallies this much for each token, up to [`MOST_UNITS`].
const UNITS_PER_TOKEN: usize = 128;
const MOST_UNITS: usize = 1 << 15;
/// The most values in a stretch.
const CELLS: usize = 1 << 13;

pub struct Tallies {
    /// By value, modulo their number. None is above `base`, which stands for 0.
    cells: Box<[u16; CELLS]>,
    base: u16,
    /// The values of a stretch that have become leaders.
    risen: Box<[u32; CELLS]>,
}

impl Tallies {
    pub fn new() -> Self {
        Self { cells: Box::new([0; CELLS]), base: 0, risen: Box::new([0; CELLS]) }
    }

    /// The values, out of `values`, whose cosine may be among the `wanted` highest. `lists` has each token's
    /// postings and its weight in the probe.
    pub fn leaders(&mut self, values: usize, lists: &mut [(&[Posting], f32)], wanted: usize) -> Vec<u32> {
        let unit = (UNITS_PER_TOKEN * lists.len()).min(MOST_UNITS) as u16;
        let excess = 2 * lists.len() as u16;
        let stretch = Sizes::current().tallied_values.min(CELLS);
        // Each has its tally in its high half.
        let mut leaders = Vec::<u64>::new();
        let mut least = 1;
        let mut limit = 2 * wanted;
        for end in (0..values).step_by(stretch).map(|start| start + stretch) {
            if self.base.checked_add(unit + excess + 1).is_none() {
                self.cells.fill(0);
                self.base = 0;
            }
            let count = self.add(lists, end as u32, f32::from(unit), least);
            let tally = |id: u32| u64::from(self.cells[id as usize % CELLS] - self.base);
            leaders.extend(self.risen[..count].iter().map(|&id| tally(id) << 32 | u64::from(id)));
            self.base += unit + excess;
            if leaders.len() > if end < values { limit } else { wanted } {
                let last = *leaders.select_nth_unstable_by(wanted - 1, |a, b| b.cmp(a)).1;
                least = ((last >> 32) as u16).saturating_sub(excess).max(1);
                leaders.retain(|&leader| leader >> 32 >= least.into());
                limit = 2 * leaders.len();
            }
        }
        leaders.into_iter().map(|leader| leader as u32).collect()
    }

    /// Takes the postings before `end` off each list and adds them. Returns how many values' tallies have risen to `least`.
    #[inline(never)]
    fn add(&mut self, lists: &mut [(&[Posting], f32)], end: u32, unit: f32, least: u16) -> usize {
        /// Adding this to a small number rounds it, adds 1, and leaves the integer in the low bits.
        const ROUNDER: f32 = (1 << 23) as f32 + 1.0;
        let base = u32::from(self.base);
        let least = base + u32::from(least);
        let cells = &mut *self.cells;
        let risen = &mut *self.risen;
        let mut count = 0;
        for (list, ours) in lists {
            let ours = *ours * unit;
            let mut unread = *list;
            while let [(id, theirs), rest @ ..] = unread
                && *id < end
            {
                let added = (ours * theirs + ROUNDER).to_bits() & 0xffff;
                let cell = &mut cells[*id as usize % CELLS];
                let tally = u32::from(*cell).max(base) + added;
                *cell = tally as u16;
                if tally.wrapping_sub(least) < added {
                    risen[count % CELLS] = *id;
                    count += 1;
                }
                unread = rest;
            }
            *list = unread;
        }
        count
    }
}
