//! A join for many edits on short texts, where no signature is selective. It scans all pairs of near lengths, 512 at a time,
//! and counts the letters of one text that the other lacks near the same position.
//!
//! No pair is lost: a script of `k` edits keeps all but `k` letters of the longer text, in their order, and moves none of them
//! out of a band of `k + 1` diagonals (Ukkonen 1985). A swap keeps one of its two letters, and widens the band as one more edit
//! would. Letters that share a code only make texts look more alike. The measure itself decides the pairs that are left.

mod alignment;
mod subsequence;
mod tile;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hyperblocker_kernels::data::ArchivedValues;
use tile::{Band, CODES, LONGEST, Spelling, Stream, Tile};

use super::sliced::MEMBERS;
use super::{Found, Join, JoinInput, JoinPrices, SameLength, by_length};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel::{self, prefetch_values};
use crate::index::{Bounds, ByRole};

/// The texts that meet a tile between two reports of progress.
const BATCH: usize = 1 << 10;
/// Texts lie anywhere in memory. So many are asked for before they are spelt, and so many pairs before the measure decides them.
const AHEAD: usize = 64;
const DECIDED: usize = 256;

pub struct Letters {
    bounds: Bounds,
    /// For each symbol's low byte, its code. Each code is about as common as the others.
    codes: [u8; 256],
    /// The mean letters that the scan reads for a pair; none for one whose lengths are too far apart.
    scanned: f64,
}

/// The texts of one length in a list.
struct Spelt {
    same: SameLength,
    spelling: Spelling,
}

fn each_symbol(values: &ArchivedValues, id: ValueId, mut each: impl FnMut(u8)) {
    match values.is_narrow() {
        true => values.narrow_value(id).symbols.iter().for_each(|&symbol| each(symbol)),
        false => values.wide_value(id).symbols.iter().for_each(|&symbol| each(symbol as u8)),
    }
}

impl Letters {
    pub fn new(bounds: &Bounds, sample: &[ValueId]) -> Self {
        let values = &*bounds.sizes.values;
        let mut counts = [1_u32; 256];
        sample.iter().for_each(|&id| each_symbol(values, id, |symbol| counts[usize::from(symbol)] += 64));
        let mut commonest = Vec::from_iter(0..256);
        commonest.sort_by_key(|&symbol| std::cmp::Reverse(counts[symbol]));
        let mut codes = [0; 256];
        let mut loads = [0; CODES];
        for symbol in commonest {
            let lightest = (0..CODES).min_by_key(|&code| loads[code]).unwrap_or(0);
            loads[lightest] += counts[symbol];
            codes[symbol] = lightest as u8;
        }
        let lengths = Vec::from_iter(sample.iter().take(64).map(|&id| values.length(id)));
        let pairs = lengths.iter().flat_map(|&x| lengths.iter().map(move |&y| (x, y)));
        let near = pairs.filter(|&(x, y)| bounds.shared(x, y).is_some());
        let scanned =
            near.map(|(x, y)| f64::from(x.min(y) + 4)).sum::<f64>() / lengths.len().pow(2).max(1) as f64;
        Self { bounds: bounds.clone(), codes, scanned }
    }

    /// A list's texts of the lengths that are wanted.
    fn spelt(&self, ids: &[ValueId], is_wanted: &(dyn Fn(u32) -> bool + Sync)) -> Vec<Spelt> {
        let values = &*self.bounds.sizes.values;
        parallel::map(by_length(values, ids).into_iter().filter(|same| is_wanted(same.length)), |same| {
            let mut spelling = Spelling::new(same.length, same.members.len());
            for some in same.members.chunks(AHEAD).filter(|_| same.length <= LONGEST) {
                let ids = some.iter().map(|&member| ids[member as usize]);
                prefetch_values(values, ids.clone());
                ids.for_each(|id| match values.is_narrow() {
                    true => spelling.push(values.narrow_value(id).symbols, &self.codes),
                    false => spelling.push(values.wide_value(id).symbols, &self.codes),
                });
            }
            Spelt { same, spelling }
        })
    }

    /// Where the letters of a `streamed` text may lie in a `tiled` one; `None` if no texts of these lengths pass.
    fn band(&self, streamed: u32, tiled: u32) -> Option<Band> {
        let kept = self.bounds.shared(streamed, tiled)?;
        let edits = self.bounds.own_edits(streamed, tiled).unwrap_or(u32::MAX);
        Some(Band::new([streamed, tiled], kept, edits, self.bounds.has_swaps()))
    }
}

impl Join for Letters {
    fn name(&self) -> &'static str {
        "letters in bands"
    }

    fn prices(&self) -> JoinPrices {
        let length = self.bounds.sizes.mean;
        JoinPrices {
            block: 30_000.0 + 3000.0 * length,
            row: 30.0 + 4.0 * length,
            pair: 0.0009 * self.scanned,
            comparison: 4.0 + 0.4 * length * (length / 64.0).ceil(),
        }
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        let Bounds { sizes, measure, threshold, .. } = &self.bounds;
        // The longer list fills the tiles, and the other streams past each.
        let probes = input.probes.unwrap_or(input.candidates);
        let tiles_probes = probes.len() > input.candidates.len();
        let [tiled_ids, streamed_ids] =
            if tiles_probes { [probes, input.candidates] } else { [input.candidates, probes] };
        let others = input.probes.map(|_| self.spelt(streamed_ids, &|_| true));
        let is_near = |length, theirs: &Spelt| self.band(theirs.same.length, length).is_some();
        let tiled = self.spelt(tiled_ids, &|length| {
            others.as_ref().is_none_or(|all| all.iter().any(|theirs| is_near(length, theirs)))
        });
        let is_self_join = others.is_none();
        let streamed = others.as_ref().unwrap_or(&tiled);
        let tiles = tiled.iter().flat_map(|spelt| {
            parallel::ranges(spelt.same.members.len(), MEMBERS).map(move |members| (spelt, members))
        });
        let comparison = self.prices().comparison;
        let comparisons = AtomicU64::new(0);
        parallel::try_each(tiles, |(ours, members)| {
            let length = ours.same.length;
            let near = streamed.iter().filter(|theirs| !is_self_join || theirs.same.length <= length);
            let mut near = Vec::from_iter(
                near.filter_map(|theirs| Some((theirs, self.band(theirs.same.length, length)?))),
            );
            near.sort_by_key(|(_, band)| band.width);
            let Some(longest) = near.iter().map(|(theirs, _)| theirs.same.length.max(length)).max() else {
                return Ok(());
            };
            let margin = near.iter().map(|(_, band)| band.before).max().unwrap_or(0);
            let mut tile = Tile::new(&ours.spelling, members.clone(), margin);
            let scratch = &mut vec![0; (measure.scratch)(longest, Some(*threshold))];
            let mut alike = Vec::new();
            let mut open = Vec::new();
            let mut decide = |open: &mut Vec<ByRole<u32>>, share: f64| {
                let ids = |pair: &ByRole<u32>| {
                    (probes[pair.probe as usize], input.candidates[pair.candidate as usize])
                };
                prefetch_values(&sizes.values, open.iter().map(ids).flat_map(|(x, y)| [x, y]));
                open.retain(|pair| (measure.holds_by_ids)(&sizes.values, ids(pair), *threshold, scratch));
                found(open, share).map(|()| open.clear())
            };
            for (theirs, band) in near {
                // A call of the measure counts as so many comparisons.
                let decision =
                    ((measure.cost_alone)(theirs.same.length, length, *threshold) / comparison).ceil() as u64;
                let is_same = is_self_join && theirs.same.length == length;
                let count = if is_same { members.end } else { theirs.same.members.len() };
                for texts in parallel::ranges(count, BATCH) {
                    let stream = Stream { spelling: &theirs.spelling, texts, band, is_same };
                    let compared = tile.alike(input.isa, stream, &mut alike);
                    comparisons.fetch_add(compared + decision * alike.len() as u64, Relaxed);
                    open.extend(alike.drain(..).map(|[text, member]| {
                        let text = theirs.same.members[text as usize];
                        let member = ours.same.members[member as usize];
                        let [probe, candidate] = if tiles_probes { [member, text] } else { [text, member] };
                        ByRole { probe, candidate }
                    }));
                    if open.len() >= DECIDED { decide(&mut open, 0.0)? } else { found(&[], 0.0)? }
                }
            }
            decide(&mut open, members.len() as f64 / tiled_ids.len() as f64)
        })?;
        Ok(comparisons.into_inner())
    }
}
