//! Sums a probe's cosine with every value that shares a token with it, in 16 bits. Where its lists are short,
//! reading them all twice costs less than any pass over the values would.
//!
//! No value is lost: a tally exceeds the cosine, in its units, by less than 2 for each token of the probe.

use super::sums::Posting;

/// What a cosine of 1 tallies.
const UNIT: f32 = 32768.0;
/// More tokens than this could overflow a tally.
pub const MOST_TOKENS: usize = 1 << 12;

/// By value; all zeros between searches.
#[derive(Default)]
pub struct Tallies(Vec<u16>);

impl Tallies {
    /// The values, out of `values`, whose cosine may be among the `wanted` highest. `lists` has each token's
    /// postings and its weight in the probe.
    pub fn leaders(&mut self, values: usize, lists: &[(&[Posting], f32)], wanted: usize) -> Vec<u32> {
        /// Adding this to a small number rounds it, adds 1, and leaves the integer in the low bits.
        const ROUNDER: f32 = (1 << 23) as f32 + 1.0;
        // With a power of two, a mask can stand for the bounds check.
        self.0.resize(values.next_power_of_two(), 0);
        let (mask, tallies) = (self.0.len() - 1, &mut self.0[..]);
        let tallies = &mut tallies[..=mask];
        for &(list, ours) in lists {
            let ours = ours * UNIT;
            list.iter().for_each(|&(id, theirs)| {
                tallies[id as usize & mask] += (ours * theirs + ROUNDER).to_bits() as u16
            });
        }
        let (mut leaders, mut least, mut limit) = (Vec::<u64>::new(), 1, 2 * wanted);
        let cull = |leaders: &mut Vec<u64>| {
            let last = *leaders.select_nth_unstable_by(wanted - 1, |a, b| b.cmp(a)).1;
            let least = ((last >> 32) as u16).saturating_sub(2 * lists.len() as u16).max(1);
            leaders.retain(|&leader| leader >> 32 >= least.into());
            least
        };
        for &(list, _) in lists {
            for &(id, _) in list {
                let tally = std::mem::take(&mut tallies[id as usize & mask]);
                if tally >= least {
                    leaders.push(u64::from(tally) << 32 | u64::from(id));
                    if leaders.len() > limit {
                        least = cull(&mut leaders);
                        limit = 2 * leaders.len();
                    }
                }
            }
        }
        if leaders.len() > wanted {
            cull(&mut leaders);
        }
        leaders.into_iter().map(|leader| leader as u32).collect()
    }
}
