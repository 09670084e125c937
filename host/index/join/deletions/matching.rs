//! Finds the entries of a bucket that have the same hash, and decides their pairs.

use hyperblocker_kernels::measure::Symbol;

use super::OneLength;
use super::hashing::{Packing, Source};
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::parallel;
use crate::index::ByRole;

/// The pairs that are passed on at a time.
const BATCH: usize = 1 << 11;

/// A hash table with chains, for one bucket at a time.
#[derive(Default)]
pub struct Table {
    /// Each slot's last entry, counted from 1; 0 if it has none.
    heads: Vec<u32>,
    /// Each entry, with the one before it in its slot.
    chains: Vec<(u64, u32)>,
}

impl Table {
    /// Files the entries of the longer texts, and gives the checker each that has the hash of a shorter
    /// one's or, in a self-join, of an earlier one.
    pub(super) fn join<'e, S: Symbol>(
        &mut self,
        longer: impl Iterator<Item = &'e [u64]> + Clone,
        shorter: impl Iterator<Item = &'e [u64]>,
        is_self_join: bool,
        checker: &mut Checker<S>,
    ) -> Result<()> {
        let hash_mask = checker.packing.hash_mask;
        let slots = 4 * longer.clone().map(<[u64]>::len).sum::<usize>();
        // The slot may only depend on the bits of the hash.
        let bits = slots.next_power_of_two().ilog2().clamp(1, hash_mask.count_ones());
        self.heads.clear();
        self.heads.resize(1 << bits, 0);
        self.chains.clear();
        self.chains.push((0, 0));
        let slot = |entry: u64| (entry >> (u64::BITS - bits)) as usize;
        let mut look_up = |chains: &[(u64, u32)], mut at: u32, entry: u64| {
            while at != 0 {
                let (other, before) = chains[at as usize];
                if (other ^ entry) & hash_mask == 0 {
                    checker.meetings.push([other, entry]);
                }
                at = before;
            }
            if checker.meetings.len() >= BATCH { checker.check() } else { Ok(()) }
        };
        for entries in longer {
            for &entry in entries {
                let before = std::mem::replace(&mut self.heads[slot(entry)], self.chains.len() as u32);
                self.chains.push((entry, before));
            }
        }
        if is_self_join {
            // Most entries are alone in their slot, and are passed over 64 at a time with no branch on each.
            for entries in self.chains.chunks(64) {
                let shared =
                    entries.iter().rev().fold(0, |mask, &(_, before)| mask << 1 | u64::from(before != 0));
                for (entry, before) in set_bits(shared).map(|at| entries[at as usize]) {
                    look_up(&self.chains, before, entry)?;
                }
            }
        }
        for entries in shorter {
            for &entry in entries {
                look_up(&self.chains, self.heads[slot(entry)], entry)?;
            }
        }
        Ok(())
    }
}

/// Decides the pairs of entries that have met.
pub(super) struct Checker<'a, S> {
    pub job: &'a OneLength<'a>,
    pub sources: &'a [Source<'a, S>],
    pub packing: Packing,
    /// A longer text's entry, and then the other's.
    pub meetings: Vec<[u64; 2]>,
    pub pairs: Vec<ByRole<u32>>,
    pub comparisons: u64,
}

impl<S: Symbol> Checker<'_, S> {
    pub fn check(&mut self) -> Result<()> {
        let Self { job, sources, packing, .. } = *self;
        let (longer, spare_edits) = (&sources[0], job.edits - sources[0].deleted as u32);
        let parts = |entries: [u64; 2]| {
            let [[_, x, ours], [source, y, theirs]] = entries.map(|entry| packing.unpack(entry));
            // In a self-join the earlier text is always first, so that a pair has one first script.
            let ((x, ours), (y, theirs)) =
                if source == 0 && y < x { ((y, theirs), (x, ours)) } else { ((x, ours), (y, theirs)) };
            (x, longer.deletions[ours], source, y, sources[source].deletions[theirs])
        };
        // A deletion from the shorter text is an edit of its own, unless it pairs up into a substitution or a swap.
        let has_swaps = job.join.has_swaps;
        self.meetings.retain(|&entries| {
            let (x, ours, source, y, theirs) = parts(entries);
            parallel::prefetch(longer.texts.get(x), 0);
            parallel::prefetch(sources[source].texts.get(y), 0);
            let are_two = source != 0 || x != y;
            self.comparisons += u64::from(are_two);
            let paired = ours.gaps | ours.gaps << u32::from(has_swaps);
            are_two && (theirs.gaps & !paired).count_ones() <= spare_edits
        });
        for entries in self.meetings.drain(..) {
            let (x, ours, source, y, theirs) = parts(entries);
            let shorter = sources[source].texts;
            if first_script(longer.texts.get(x), shorter.get(y), [0, 0], job.edits, has_swaps)
                == Some([ours.positions, theirs.positions])
            {
                self.pairs.push(job.direction.pair(longer.texts.same.members[x], shorter.same.members[y]));
            }
        }
        if self.pairs.len() >= BATCH {
            (job.found)(&self.pairs, 0.0)?;
            self.pairs.clear();
        }
        Ok(())
    }
}

/// The positions that the first script within `edits` deletes from each text, from `i` and `j` on. Scripts
/// skip what matches, and then try a substitution, a deletion, an insertion and any swaps, in that order.
fn first_script<S: Symbol>(
    x: &[S],
    y: &[S],
    [i, j]: [usize; 2],
    edits: u32,
    has_swaps: bool,
) -> Option<[u64; 2]> {
    if (x.len() - i).abs_diff(y.len() - j) > edits as usize {
        return None;
    }
    let matching = x[i..].iter().zip(&y[j..]).take_while(|(a, b)| a == b).count();
    let (i, j) = (i + matching, j + matching);
    if i == x.len() || j == y.len() {
        return Some([(1 << x.len()) - (1 << i), (1 << y.len()) - (1 << j)]);
    }
    let edits = edits.checked_sub(1)?;
    let plain = [[1, 1], [1, 0], [0, 1]].into_iter().find_map(|[from_x, from_y]| {
        let [later_x, later_y] = first_script(x, y, [i + from_x, j + from_y], edits, has_swaps)?;
        Some([later_x | (from_x as u64) << i, later_y | (from_y as u64) << j])
    });
    if plain.is_some() || !has_swaps {
        return plain;
    }
    // The two swapped characters may have others between them in one text, each of which is an edit. Only `y[j]` is kept.
    let swapped = |in_x: usize, in_y: usize| {
        if x.get(i + in_x) != Some(&y[j]) || y.get(j + in_y) != Some(&x[i]) {
            return None;
        }
        let left = edits - (in_x + in_y - 2) as u32;
        let [later_x, later_y] = first_script(x, y, [i + in_x + 1, j + in_y + 1], left, true)?;
        Some([later_x | ((1 << in_x) - 1) << i, later_y | ((1 << in_y) - 1) << (j + 1)])
    };
    swapped(1, 1)
        .or_else(|| (2..edits as usize + 2).find_map(|span| swapped(span, 1).or_else(|| swapped(1, span))))
}
