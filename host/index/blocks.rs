//! Gathers rows into blocks by the hash of their key, and drops the rows that have none to be compared with.

use std::ops::Range;

use super::{ByRole, Role};
use crate::base::ids::RowId;

/// A row and 32 bits of its key's hash. Unequal keys may share a block: the path tests them anyway.
#[derive(Clone, Copy, Default)]
pub struct Keyed {
    pub hash: u32,
    pub row: RowId,
}

#[derive(Default)]
pub struct Blocks {
    pub candidates: Vec<RowId>,
    /// `None` where the candidates probe each other.
    pub probes: Option<Vec<RowId>>,
    /// Each block's candidates and probes.
    pub spans: Vec<ByRole<Range<u32>>>,
}

impl Blocks {
    /// One block of everything.
    pub fn single(candidates: Vec<RowId>, probes: Option<Vec<RowId>>) -> Self {
        let spans = vec![ByRole {
            candidate: 0..candidates.len() as u32,
            probe: 0..probes.as_ref().unwrap_or(&candidates).len() as u32,
        }];
        Self { candidates, probes, spans }
    }

    pub fn by_hash(candidates: &[Keyed], probes: Option<&[Keyed]>) -> Self {
        const FREE: u32 = u32::MAX;
        let candidates = &match probes {
            Some(probes) => seen_in(candidates, probes, 1),
            None => seen_in(candidates, candidates, 2),
        };
        let mask = (2 * candidates.len() + 1).next_power_of_two() - 1;
        // A slot holds a hash and its block.
        let mut slots = vec![(0, FREE); mask + 1];
        let find = |slots: &[(u32, u32)], hash: u32| {
            let mut at = hash as usize & mask;
            // One test ends the search at a free slot or at the hash, since nothing predicts which it will be.
            while (slots[at].1 ^ FREE).min(slots[at].0 ^ hash) != 0 {
                at = (at + 1) & mask;
            }
            at
        };
        let mut counts = vec![[0_u32; 2]; candidates.len()];
        let mut blocks = 0;
        let mut members = [Vec::with_capacity(candidates.len()), Vec::new()];
        for keyed in candidates {
            let at = find(&slots, keyed.hash);
            let block = slots[at].1.min(blocks);
            blocks += u32::from(block == blocks);
            slots[at] = (keyed.hash, block);
            counts[block as usize][0] += 1;
            members[0].push((block, keyed.row));
        }
        counts.truncate(blocks as usize);
        for keyed in probes.unwrap_or_default() {
            let block = slots[find(&slots, keyed.hash)].1;
            if block != FREE {
                counts[block as usize][1] += 1;
                members[1].push((block, keyed.row));
            }
        }
        // Each count becomes the place of the block's next row.
        let (mut spans, mut ends) = (Vec::new(), [0, 0]);
        for count in &mut counts {
            if if probes.is_some() { count[1] == 0 } else { count[0] < 2 } {
                *count = [FREE; 2];
                continue;
            }
            let starts = ends;
            ends = [starts[0] + count[0], starts[1] + count[usize::from(probes.is_some())]];
            spans.push(ByRole { candidate: starts[0]..ends[0], probe: starts[1]..ends[1] });
            *count = starts;
        }
        let mut place = |side: usize| {
            let mut rows = vec![RowId::default(); ends[side] as usize];
            for &(block, row) in &members[side] {
                let next = &mut counts[block as usize][side];
                if *next != FREE {
                    rows[*next as usize] = row;
                    *next += 1;
                }
            }
            rows
        };
        Self { candidates: place(0), probes: probes.map(|_| place(1)), spans }
    }

    /// The blocks with only those of each one's rows in each role that `kept` returns.
    pub fn thinned(&self, kept: impl Fn(Role, &[RowId]) -> Vec<RowId>) -> Self {
        let mut rows = ByRole::<Vec<RowId>>::default();
        let thin = |spans| {
            ByRole::from_fn(|role| {
                let start = rows[role].len() as u32;
                rows[role].extend(kept(
                    if self.probes.is_some() { role } else { Role::Candidate },
                    self.rows(spans, role),
                ));
                start..rows[role].len() as u32
            })
        };
        let spans = self.spans.iter().map(thin).collect();
        Self { candidates: rows.candidate, probes: self.probes.is_some().then_some(rows.probe), spans }
    }

    /// A block's rows in one role.
    pub fn rows(&self, spans: &ByRole<Range<u32>>, role: Role) -> &[RowId] {
        let rows = self.probes.as_ref().filter(|_| role == Role::Probe).unwrap_or(&self.candidates);
        &rows[spans[role].start as usize..spans[role].end as usize]
    }

    /// The pairs within a block.
    pub fn pairs(&self, spans: &ByRole<Range<u32>>) -> u64 {
        let (candidates, probes) = (spans.candidate.len() as u64, spans.probe.len() as u64);
        if self.probes.is_some() {
            candidates * probes
        } else {
            candidates * candidates.saturating_sub(1) / 2
        }
    }
}

/// The `rows` whose hash may occur at least `times` times (1 or 2) in `others`. Under a selective key most
/// rows have no partner, and two bitmaps drop them without a hash table or an unpredictable branch.
fn seen_in(rows: &[Keyed], others: &[Keyed], times: usize) -> Vec<Keyed> {
    let words = (others.len() / 4 + 1).next_power_of_two();
    let place = |keyed: &Keyed| ((keyed.hash >> 6) as usize & (words - 1), 1_u64 << (keyed.hash % 64));
    let mut seen = vec![[0_u64; 2]; words];
    for (word, bit) in others.iter().map(place) {
        seen[word] = [seen[word][0] | bit, seen[word][1] | seen[word][0] & bit];
    }
    let (mut kept, mut count) = (vec![Keyed::default(); rows.len() + 1], 0);
    for keyed in rows {
        let (word, bit) = place(keyed);
        kept[count] = *keyed;
        count += usize::from(seen[word][times - 1] & bit != 0);
    }
    kept.truncate(count);
    kept
}
