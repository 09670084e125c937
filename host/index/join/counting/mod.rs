//! A join for long values, which counts the signatures that each pair shares.
//!
//! Long values share some signature with a great many others, so an index that stops at the first gives too many candidates. Here a
//! value is filed under [more signatures](signing) than that needs, such that a passing pair must share several. Only the pairs that
//! reach their count are tested (Li, Lu and Lu 2008; Wang, Li and Feng 2012).
//!
//! The shorter value of a pair is filed, in a tile of values of about its size, whose counters then stay in the first-level cache.

mod absences;
mod signing;
mod tile;

use absences::Absences;
use hyperblocker_kernels::measure::Input;
use signing::{Reach, Signing};
use tile::{Counters, Tile};

use super::{Direction, EqualLengths, Found, Join, JoinInput, JoinPrices, SameLength};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::base::sizes::Sizes;
use crate::index::Bounds;
use crate::index::sizes::BySize;

/// A tile's sizes are within this factor of each other, so that one way of signing suits them all.
const SPREAD: f64 = 1.15;
/// The probes of one task.
const TASK: usize = 256;
/// The nanoseconds that it takes to look a signature up, to file one, and to count one that is shared.
const LOOKUP: f64 = 7.0;
const FILING: f64 = 12.0;
const COUNTING: f64 = 1.0;
/// The nanoseconds that [`Absences`] takes for each character.
const BOUNDING: f64 = 1.0;
/// Its work on pairs is reported in comparisons of this many nanoseconds.
const COMPARISON: f64 = 10.0;

pub struct Counting {
    /// With the longer value as the probe.
    bounds: Bounds,
    reaches: BySize<Option<Reach>>,
}

/// Some of a list's members that have one size.
type Run<'a> = (u32, &'a [u32]);

impl Counting {
    pub fn new(bounds: &Bounds) -> Self {
        Self { bounds: Bounds { descending: true, ..bounds.clone() }, reaches: BySize::new(&bounds.sizes) }
    }

    fn reach(&self, size: u32) -> Option<Reach> {
        *self.reaches.get(size, || Reach::new(&self.bounds, size))
    }

    /// Cuts a list into tiles. Values that can pass with none are left out.
    fn tiles<'a>(&self, list: &'a [SameLength]) -> Vec<Vec<Run<'a>>> {
        let most = Sizes::current().counted_members.min(tile::MEMBERS);
        let mut tiles = Vec::<Vec<Run>>::new();
        let mut room = 0;
        for same in list.iter().filter(|same| self.reach(same.length).is_some()) {
            let mut members = &same.members[..];
            while !members.is_empty() {
                let first = tiles.last().map_or(0, |tile| tile[0].0);
                if room == 0 || f64::from(same.length) > SPREAD * f64::from(first) + 4.0 {
                    tiles.push(Vec::new());
                    room = most;
                }
                let taken;
                (taken, members) = members.split_at(room.min(members.len()));
                room -= taken.len();
                tiles.last_mut().into_iter().for_each(|tile| tile.push((same.length, taken)));
            }
        }
        tiles
    }

    /// Finds the pairs whose shorter value is in one tile, and returns the nanoseconds that it has spent on pairs.
    fn join_tile(&self, direction: &Direction, runs: &[Run], share: f64, found: Found) -> Result<f64> {
        let Bounds { sizes, measure, threshold, .. } = &self.bounds;
        let reaches = Vec::from_iter(runs.iter().filter_map(|&(size, _)| self.reach(size)));
        let longest = reaches.iter().map(|reach| reach.longest).max().unwrap_or(0);
        let is_reached = |same: &&SameLength| (runs[0].0..=longest).contains(&same.length);
        let probes = direction.longer.by_length.iter().filter(is_reached);
        let tasks = Vec::from_iter(
            probes.flat_map(|same| same.members.chunks(TASK).map(|members| (same.length, members))),
        );
        if tasks.is_empty() {
            return found(&[], share).map(|()| 0.0);
        }
        let members = Vec::from_iter(runs.iter().flat_map(|run| run.1).copied());
        let ids =
            Vec::<ValueId>::from_iter(members.iter().map(|&member| direction.shorter.ids[member as usize]));
        let signing = Signing::new(&self.bounds, &reaches);
        let tile = Tile::new(&signing.file(&ids, |size| self.reach(size)));
        let share = share / tasks.len() as f64;
        let spent = parallel::try_map(tasks, |(size, probes)| {
            let mut counters = Counters::new(&tile);
            let mut absences = Absences::new(self.bounds.has_swaps());
            let mut signatures = Vec::new();
            let mut scratch = vec![0; (measure.scratch)(size, Some(*threshold))];
            let mut pairs = Vec::new();
            let mut spent = 0.0;
            let Some(least_shared) = signing.least_shared(size) else {
                return found(&[], share).map(|()| 0.0);
            };
            let is_filed = direction.equal == EqualLengths::Earlier && size <= runs[runs.len() - 1].0;
            let own =
                self.reach(size).filter(|_| is_filed).map_or(0.0, |reach| reach.signatures(measure.input)[0]);
            for &probe in probes {
                let x = direction.longer.ids[probe as usize];
                signing.probe(x, least_shared, &mut signatures);
                let counted = counters.count(&signatures, |at| {
                    let other = sizes.values.length(ids[at]);
                    let is_ours = match direction.equal {
                        _ if other != size => other < size,
                        EqualLengths::Earlier => members[at] < probe,
                        equal => equal == EqualLengths::All,
                    };
                    if !is_ours || self.reach(other).is_none_or(|reach| size > reach.longest) {
                        return;
                    }
                    if let Some(edits) =
                        self.bounds.own_edits(size, other).filter(|_| measure.input == Input::Text)
                    {
                        spent += BOUNDING * f64::from(other);
                        if absences.exceed(&sizes.values, [x, ids[at]], edits) {
                            return;
                        }
                    }
                    spent += (measure.cost_alone)(size, other, *threshold);
                    let holds = (measure.holds_by_ids)(&sizes.values, (x, ids[at]), *threshold, &mut scratch);
                    pairs.extend(holds.then(|| direction.pair(probe, members[at])));
                });
                // A value's hits on itself are no work on pairs.
                spent += COUNTING * (counted as f64 - own).max(0.0);
                if pairs.len() >= tile::MEMBERS {
                    found(&pairs, 0.0)?;
                    pairs.clear();
                }
            }
            found(&pairs, share).map(|()| spent)
        })?;
        Ok(spent.into_iter().sum())
    }
}

impl Join for Counting {
    fn name(&self) -> &'static str {
        if self.bounds.measure.input == Input::Text { "counted segments" } else { "counted prefixes" }
    }

    fn prices(&self) -> JoinPrices {
        let Bounds { sizes, .. } = &self.bounds;
        let usual = sizes.distinct.get(sizes.distinct.partition_point(|&size| f64::from(size) < sizes.mean));
        let reach = usual.and_then(|&size| self.reach(size));
        let [filed, looked_up] = reach.map_or([0.0; 2], |reach| reach.signatures(self.bounds.measure.input));
        let probing = LOOKUP * looked_up + 200.0;
        // The tiles that a probe meets however few values there are, and the share of all pairs that are in its reach.
        let steps = reach.map_or(0.0, |reach| (f64::from(reach.longest) / f64::from(reach.size)).ln());
        JoinPrices {
            block: 100_000.0,
            row: FILING * filed + probing * (1.5 + steps / SPREAD.ln()),
            pair: probing / tile::MEMBERS as f64 * (2.0 * steps).min(1.0),
            comparison: COMPARISON,
        }
    }

    fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        input.by_longer(&self.bounds.sizes.values, |direction, share| {
            parallel::each(&direction.shorter.by_length, |same| _ = self.reach(same.length));
            let rows = direction.shorter.ids.len() as f64;
            let spent = parallel::try_map(self.tiles(&direction.shorter.by_length), |runs| {
                let members: usize = runs.iter().map(|run| run.1.len()).sum();
                self.join_tile(direction, &runs, share * members as f64 / rows, found)
            })?;
            Ok((spent.into_iter().sum::<f64>() / COMPARISON) as u64)
        })
    }
}
