//! Groups rows by the hash of their key, and drops the rows that have no one to be compared with.

use std::ops::Range;

/// A row and 32 bits of its key's hash. Unequal keys may share a group: the path tests them anyway.
#[derive(Clone, Copy, Default)]
pub struct Keyed {
    pub hash: u32,
    pub row: u32,
}

#[derive(Default)]
pub struct Groups {
    pub candidates: Vec<u32>,
    /// `None` where the candidates probe each other.
    pub probes: Option<Vec<u32>>,
    /// Each group's candidates and probes.
    pub spans: Vec<[Range<u32>; 2]>,
}

impl Groups {
    /// One group of everything.
    pub fn single(candidates: Vec<u32>, probes: Option<Vec<u32>>) -> Self {
        let spans =
            vec![[0..candidates.len() as u32, 0..probes.as_ref().unwrap_or(&candidates).len() as u32]];
        Self { candidates, probes, spans }
    }

    pub fn by_hash(candidates: &[Keyed], probes: Option<&[Keyed]>) -> Self {
        const FREE: u32 = u32::MAX;
        let candidates = &match probes {
            Some(probes) => seen_in(candidates, probes, 1),
            None => seen_in(candidates, candidates, 2),
        };
        let mask = (2 * candidates.len() + 1).next_power_of_two() - 1;
        // A slot holds a hash and its group.
        let mut slots = vec![(0, FREE); mask + 1];
        let find = |slots: &[(u32, u32)], hash: u32| {
            let mut at = hash as usize & mask;
            while slots[at].1 != FREE && slots[at].0 != hash {
                at = (at + 1) & mask;
            }
            at
        };
        let (mut counts, mut members) =
            (Vec::<[u32; 2]>::new(), [Vec::with_capacity(candidates.len()), Vec::new()]);
        for keyed in candidates {
            let at = find(&slots, keyed.hash);
            if slots[at].1 == FREE {
                slots[at] = (keyed.hash, counts.len() as u32);
                counts.push([0, 0]);
            }
            counts[slots[at].1 as usize][0] += 1;
            members[0].push((slots[at].1, keyed.row));
        }
        for keyed in probes.unwrap_or_default() {
            let group = slots[find(&slots, keyed.hash)].1;
            if group != FREE {
                counts[group as usize][1] += 1;
                members[1].push((group, keyed.row));
            }
        }
        // Each count becomes the place of the group's next row.
        let (mut spans, mut ends) = (Vec::new(), [0, 0]);
        for count in &mut counts {
            if if probes.is_some() { count[1] == 0 } else { count[0] < 2 } {
                *count = [FREE; 2];
                continue;
            }
            let starts = ends;
            ends = [starts[0] + count[0], starts[1] + count[usize::from(probes.is_some())]];
            spans.push([starts[0]..ends[0], starts[1]..ends[1]]);
            *count = starts;
        }
        let mut place = |side: usize| {
            let mut rows = vec![0; ends[side] as usize];
            for &(group, row) in &members[side] {
                let next = &mut counts[group as usize][side];
                if *next != FREE {
                    rows[*next as usize] = row;
                    *next += 1;
                }
            }
            rows
        };
        Self { candidates: place(0), probes: probes.map(|_| place(1)), spans }
    }

    /// The pairs within a group.
    pub fn pairs(&self, [candidates, probes]: &[Range<u32>; 2]) -> u64 {
        let (candidates, probes) = (candidates.len() as u64, probes.len() as u64);
        if self.probes.is_some() {
            candidates * probes
        } else {
            candidates * candidates.saturating_sub(1) / 2
        }
    }
}

/// The `rows` whose hash may occur `times` times (1 or 2) in `others`. Most rows of a selective key
/// are alone, and two bitmaps shed them with no branch to mispredict.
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
