//! The search for `best`. Each round plans and runs the rule's other predicates together with a threshold on
//! the measure, so it uses their keys and its index. The first threshold is the tightest, and a looser one is
//! only tried for the rows whose places are not yet filled. The last round has no threshold.
//!
//! No pair is lost: if a round fills a row's places, every pair that is as good as the last of them meets
//! the threshold too, and so was seen.

use std::sync::{Arc, Mutex, PoisonError};

use hyperblocker_kernels::measure::Scale;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use super::{Contest, Job, Prepared, Searched, Searcher};
use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair, ValueId};
use crate::bind::BoundSearch;
use crate::encode::{Encoded, gathered};
use crate::index::SizeStatistics;
use crate::index::search::{Advance, Nearest, Podium};
use crate::plan::{Planned, PlannedSearch, PlannerOptions, sample};

/// The nanoseconds that putting a pair on its podium takes, once it is scored.
pub const PLACING: f64 = 40.0;

/// The job of one round.
struct Round {
    encoded: Encoded,
    planned: Planned,
    contest: Contest,
}

struct Search<'a> {
    searcher: Searcher<'a>,
    /// The searches before this one.
    earlier: &'a Searched,
    bound: &'a BoundSearch,
    longest: u32,
}

/// Searches for each of `probes`, which are keys of [`PlannedSearch`].
pub fn search(
    searcher: Searcher,
    earlier: &Searched,
    bound: &BoundSearch,
    probes: &[ValueId],
    advance: Advance,
) -> Result<Vec<Nearest>> {
    let mut found: Vec<Nearest> = probes.iter().map(|_| Podium::default().finish()).collect();
    if bound.places == 0 || probes.is_empty() {
        return Ok(found);
    }
    let values = &searcher.encoded.values[bound.values];
    let longest = SizeStatistics::new(values.clone()).longest();
    let search = Search { searcher, earlier, bound, longest };
    let ((median, scoring), mut last_was_tried) = (search.typical(), false);
    let (mut open, mut thresholds) = (Vec::from_iter(0..probes.len()), search.thresholds(median).into_iter());
    // The cost of the last round is in proportion to its rows, so it is planned once, for all of them.
    let whole =
        search.round(&Vec::from_iter(probes.iter().copied().map(PlannedSearch::row_of)), None)?.planned;
    let scoring = (PLACING + scoring) / whole.options.target.gain();
    let scoring_each = (whole.join_cost() + whole.choices[0].candidate_pairs * scoring) / probes.len() as f64;
    while !open.is_empty() && !last_was_tried {
        let rows: Vec<RowId> = open.iter().map(|&at| PlannedSearch::row_of(probes[at])).collect();
        let scoring_all = scoring_each * rows.len() as f64;
        let next = thresholds.next().map(|threshold| search.round(&rows, Some(threshold))).transpose()?;
        let next = next.filter(|next| {
            searcher.planned.options.indexes.tries_threshold(next.planned.join_cost(), scoring_all)
        });
        last_was_tried = next.is_none();
        let mut still_open = Vec::new();
        let round = next.map_or_else(|| search.round(&rows, None), Ok)?;
        for (&at, podium) in open.iter().zip(search.run(&round, &rows, advance)?) {
            if podium.is_full() || last_was_tried {
                found[at] = podium.finish();
            } else {
                still_open.push(at);
            }
        }
        advance((open.len() - still_open.len()) as f64 / probes.len() as f64)?;
        open = still_open;
    }
    Ok(found)
}

impl Search<'_> {
    fn scratch(&self) -> Vec<u32> {
        vec![0; (MEASURES[self.bound.measure].scratch)(self.longest, None)]
    }

    /// The median score of some random pairs, and the mean nanoseconds that scoring one takes.
    fn typical(&self) -> (f64, f64) {
        let scratch = &mut self.scratch();
        let (encoded, measure) = (self.searcher.encoded, &MEASURES[self.bound.measure]);
        let (values, mut scores, mut cost) = (&encoded.values[self.bound.values], Vec::new(), 0.0);
        for pair in sample::random_pairs(encoded, 16) {
            let [x, y] = [self.bound.probes, self.bound.candidates]
                .map(|operand| encoded.ids(operand)[pair.row(operand.side)]);
            let loosest =
                Threshold::new(if measure.scale.rises() { 0 } else { self.longest.into() }, 1, false);
            cost += (measure.cost)(values.length(x), values.length(y), loosest) / 16.0;
            scores.extend(
                (measure.scale == Scale::Distance).then(|| (measure.score)(values, x, y, scratch)).flatten(),
            );
        }
        scores.sort_by(f64::total_cmp);
        (scores.get(scores.len() / 2).copied().unwrap_or(1.0), cost)
    }

    /// The thresholds to try, tightest first, given the median score.
    fn thresholds(&self, median: f64) -> Vec<Threshold> {
        const MILLIONTHS: u64 = 1_000_000;
        let counts = std::iter::successors(Some(0), |&count: &u64| Some(count + 1 + count / 5));
        let counts = counts
            .take_while(|&count| count < self.longest.into())
            .map(|count| Threshold::new(count, 1, false));
        match MEASURES[self.bound.measure].scale {
            Scale::Steps => counts.collect(),
            Scale::Shared => Vec::from_iter(counts.skip(1)).into_iter().rev().collect(),
            Scale::Similarity => [95, 90, 85, 80, 70, 60, 50, 40, 30, 20, 10, 1]
                .map(|share| Threshold::new(share, 100, false))
                .into(),
            Scale::Distance => {
                // Evenly spread values would be this far apart.
                let gap = median / self.searcher.encoded.rows[self.bound.candidates.side].max(1) as f64;
                let widening = std::iter::successors(Some((gap * MILLIONTHS as f64).max(1.0)), |width| {
                    Some(4.0 * width)
                });
                let widths = [0.0].into_iter().chain(widening.take_while(|&width| width < 1e18));
                widths.map(|width| Threshold::new(width as u64, MILLIONTHS, false)).collect()
            }
        }
    }

    fn round(&self, rows: &[RowId], threshold: Option<Threshold>) -> Result<Round> {
        let (encoded, predicate) = self.searcher.encoded.restricted(self.bound, rows, threshold);
        let options = PlannerOptions {
            indexes: self.searcher.planned.options.indexes.clone(),
            target: self.searcher.planned.options.target,
            ..PlannerOptions::default()
        };
        Ok(Round {
            planned: Planned::new(&encoded, &options)?,
            encoded,
            contest: Contest { predicate, places: self.bound.places },
        })
    }

    /// The results of the `rank` searches that a round's pairs must pass, as that round numbers its rows.
    fn ranks(&self, rows: &[RowId]) -> Searched {
        let (bound, mut ranks) = (&self.searcher.encoded.bound, Searched::default());
        for &id in self.bound.among.iter().flatten() {
            let Some(search) = bound.search_of(id) else { continue };
            let mut cutoffs = self.earlier.cutoffs[search].clone();
            let mut neighbours = (*self.earlier.neighbours[search]).clone();
            if bound.predicates[id].x.side == self.bound.probes.side {
                (cutoffs, neighbours.keys) = (gathered(&cutoffs, rows), gathered(&neighbours.keys, rows));
            }
            ranks.cutoffs.push(cutoffs);
            ranks.neighbours.push(Arc::new(neighbours));
        }
        ranks
    }

    /// The podium that a round's pairs give each of its `rows`.
    fn run(&self, round: &Round, rows: &[RowId], advance: Advance) -> Result<Vec<Podium>> {
        let (encoded, &BoundSearch { probes, candidates, places, .. }) = (self.searcher.encoded, self.bound);
        let values = &encoded.values[self.bound.values];
        let closeness = MEASURES[self.bound.measure].closeness_by_ids;
        let (ours, theirs) = (encoded.ids(probes), encoded.ids(candidates));
        let podiums: Vec<Mutex<Podium>> = rows.iter().map(|_| Mutex::default()).collect();
        let emit = |pairs: &[RowPair]| {
            let mut scratch = if pairs.is_empty() { Vec::new() } else { self.scratch() };
            for pair in pairs {
                let (member, other) = (pair.row(probes.side), pair.row(candidates.side));
                let (x, y) = (ours[rows[member]], theirs[other]);
                // A row does not compete for itself.
                let rivals = encoded.weight(candidates.side, other)
                    - u64::from(encoded.one_table && rows[member] == other);
                if rivals > 0 && values.length(y) > 0 {
                    let score = closeness(values, (x, y), &mut scratch);
                    podiums[member]
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .add(places, score, y, rivals);
                }
            }
            advance(0.0)
        };
        let prepared =
            Prepared { encoded: &round.encoded, planned: &round.planned, searched: &self.ranks(rows) };
        let (seams, progress) = (self.searcher.seams, &self.searcher.progress.cancelled_with());
        self.searcher.processors.run_branches(
            &Job { prepared, partitions: None, seams, progress, emit: &emit },
            Some(round.contest),
        )?;
        Ok(podiums
            .into_iter()
            .map(|podium| podium.into_inner().unwrap_or_else(PoisonError::into_inner))
            .collect())
    }
}
