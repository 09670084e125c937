//! The search for `best`. Each round plans and runs the rule's other predicates together with a threshold on
//! the measure or the sum, so it uses their keys and its index. The first threshold is tight, and a looser one is
//! only tried for the rows whose places are not yet filled. The last round has no threshold.
//!
//! No pair is lost: if a round fills a row's places, every pair that is as good as the last of them meets
//! the threshold too, and so was seen.

mod ladder;
mod ranked;
mod round;

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use ladder::Ladder;
use ranked::Ranked;
use round::{Round, Rounds};

use super::{Prepared, Searched, Searcher};
use crate::base::error::Result;
use crate::base::ids::{RowId, ValueId};
use crate::base::random::sample_rows;
use crate::bind::BoundSearch;
use crate::index::search::{Advance, Nearest, Podium};
use crate::plan::PlannedSearch;

/// The nanoseconds that putting a pair on its podium takes, once it is scored, and those that planning a round does.
pub const PLACING: f64 = 40.0;
const PLANNING: f64 = 3e6;
/// Planning a threshold on weighted tokens also files each of them, in so many nanoseconds.
const FILING: f64 = 40.0;
/// A search is only tried out for its estimate if scoring every pair would take more nanoseconds than this.
const WORTH_TRYING: f64 = 2e9;
/// The rows that it is tried on.
const TRIED_ROWS: usize = 128;
/// The trial may take a tenth of the estimate so far, within these bounds in nanoseconds.
const SHORTEST_TRIAL: f64 = 5e7;
const LONGEST_TRIAL: f64 = 1e9;

/// Goes up a ladder, and chooses each round by its cost.
struct Climb<'a> {
    rounds: Rounds<'a>,
    /// The first rung that is yet to be tried.
    next: usize,
    /// The estimated nanoseconds of the rounds so far.
    spent: f64,
    /// For each row: the pairs that the rule's other predicates leave, and the nanoseconds that finding those takes.
    pairs_each: f64,
    finding_each: f64,
    /// The nanoseconds that planning a round takes.
    planning: f64,
    /// The nanoseconds that scoring and placing one pair take.
    scoring: f64,
    /// [`Ladder::passing`], for the rows of the latest step.
    passing: Vec<f64>,
}

/// A round, with its estimated nanoseconds.
struct Step {
    round: Round,
    /// `None` for the last.
    rung: Option<usize>,
    cost: f64,
}

/// Searches for each of `probes`, which are keys of [`PlannedSearch`]. `earlier` has the searches before this one.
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
    if let Some(ranked) = Ranked::new(searcher, bound, probes) {
        found = ranked.run(advance)?;
    }
    let mut open = Vec::from_iter((0..probes.len()).filter(|&at| !found[at].cutoff.is_present()));
    if open.is_empty() {
        return Ok(found);
    }
    let mut climb = Climb::new(searcher, earlier, bound, probes)?;
    while !open.is_empty() {
        let rows: Vec<RowId> = open.iter().map(|&at| PlannedSearch::row_of(probes[at])).collect();
        let step = climb.step(&rows)?;
        let mut still_open = Vec::new();
        for (&at, nearest) in open.iter().zip(climb.rounds.run(&step.round, &rows, advance)?) {
            if nearest.cutoff.is_present() || step.rung.is_none() {
                found[at] = nearest;
            } else {
                still_open.push(at);
            }
        }
        advance((open.len() - still_open.len()) as f64 / probes.len() as f64)?;
        open = still_open;
    }
    Ok(found)
}

/// The estimated nanoseconds of one core for a search by a measure that needs no other search. They depend on how many rows
/// have a close partner, so the rounds are run for a few rows, as far as that is cheap.
pub fn estimate(searcher: Searcher, search: &PlannedSearch) -> Result<f64> {
    let PlannedSearch { bound, probes, .. } = search;
    if let Some(ranked) = Ranked::new(searcher, bound, probes) {
        return Ok(ranked.cost);
    }
    let earlier = Searched::default();
    let mut climb = Climb::new(searcher, &earlier, bound, probes)?;
    let scoring_all = climb.scoring_all(probes.len());
    if scoring_all < WORTH_TRYING {
        return Ok(scoring_all / 3.0);
    }
    // The planner's samples have other seeds, or it would find each of these rows beside itself.
    let some = |count: usize| {
        Vec::from_iter(
            sample_rows(probes.len(), count, 7).iter().map(|&at| PlannedSearch::row_of(probes[at as usize])),
        )
    };
    let mut open = some(TRIED_ROWS);
    let tried = open.len();
    let mut total = 0.0;
    let mut spent = 0.0;
    while !open.is_empty() {
        // Rows that are still open are unlike the others, so the few stand for themselves many times over.
        let rows = match open.len() == tried {
            true => some(probes.len()),
            false => Vec::from_iter(open.iter().copied().cycle().take(probes.len() * open.len() / tried)),
        };
        let step = climb.step(&rows)?;
        total += step.cost;
        let is_filling =
            |rung: usize| climb.passing[rung] * climb.pairs_each > 100.0 * f64::from(bound.places);
        let is_final = step.rung.is_none_or(is_filling);
        let allowed = (SHORTEST_TRIAL + total / 10.0).min(LONGEST_TRIAL) - spent;
        let trial = (climb.planning < allowed).then(|| climb.plan(&open, step.rung)).transpose()?;
        if let Some(trial) = trial.filter(|trial| trial.cost < allowed) {
            spent += trial.cost;
            let found = climb.rounds.run(&trial.round, &open, &|_| searcher.progress.check())?;
            // A row with too many ties to list meets all its candidates again when the pairs are made.
            let tied = found.iter().filter(|nearest| nearest.neighbours.is_none()).count();
            total += climb.scoring_all(probes.len()) * tied as f64 / tried as f64 / 2.0;
            open = open
                .into_iter()
                .zip(found)
                .filter(|(_, nearest)| !nearest.cutoff.is_present())
                .map(|(row, _)| row)
                .collect();
        }
        if is_final {
            break;
        }
    }
    Ok(total)
}

impl<'a> Climb<'a> {
    fn new(
        searcher: Searcher<'a>,
        earlier: &'a Searched,
        bound: &'a BoundSearch,
        probes: &[ValueId],
    ) -> Result<Self> {
        let ladder = Ladder::new(
            Prepared { encoded: searcher.encoded, planned: searcher.planned, searched: earlier },
            bound,
        );
        let rounds = Rounds { searcher, earlier, bound, ladder };
        // The cost of the last round is in proportion to its rows, so it is planned once, for all of them.
        let whole = rounds.plan(&Vec::from_iter(probes.iter().copied().map(PlannedSearch::row_of)), None)?;
        let pairs = whole.pairs()?;
        let rows = probes.len() as f64;
        let weighted = bound.measured.filter(|&(measure, _)| MEASURES[measure].input == Input::Weighted);
        let tokens = weighted.map_or(0, |(_, values)| searcher.encoded.values[values].wide.len());
        Ok(Self {
            planning: PLANNING + FILING * tokens as f64,
            next: 0,
            spent: 0.0,
            passing: Vec::new(),
            pairs_each: pairs / rows,
            finding_each: whole.planned.join_cost() / rows,
            scoring: (PLACING + rounds.ladder.scoring) / whole.planned.options.target.gain(),
            rounds,
        })
    }

    /// The cost of the last round, for so many rows.
    fn scoring_all(&self, rows: usize) -> f64 {
        rows as f64 * (self.finding_each + self.pairs_each * self.scoring)
    }

    /// The cost of scoring the pairs that pass a rung, for so many rows.
    fn scoring_passed(&self, rows: usize, rung: usize) -> f64 {
        rows as f64 * self.pairs_each * self.passing[rung] * self.scoring
    }

    /// The round of a rung; `None` is the last round.
    fn plan(&self, rows: &[RowId], rung: Option<usize>) -> Result<Step> {
        let Some(rung) = rung else {
            return Ok(Step {
                round: self.rounds.plan(rows, None)?,
                rung,
                cost: self.scoring_all(rows.len()),
            });
        };
        let round = self.rounds.plan(rows, Some(self.rounds.ladder.threshold(rung)))?;
        let passing = match &round.planned.choices[..] {
            // The dry run of a join has counted the pairs that pass, on a far larger sample than the ladder's.
            [only] if only.index.join.is_some() => only.candidate_pairs * self.scoring,
            _ => self.scoring_passed(rows.len(), rung),
        };
        let cost = self.planning + round.planned.join_cost() + passing;
        Ok(Step { round, rung: Some(rung), cost })
    }

    /// The next round for some rows.
    fn step(&mut self, rows: &[RowId]) -> Result<Step> {
        let policy = &self.rounds.searcher.planned.options.indexes;
        if self.next < self.rounds.ladder.rungs.len()
            && policy.tries_threshold(self.planning, self.scoring_all(rows.len()))
        {
            let Rounds { searcher, bound, ladder, .. } = &self.rounds;
            let scoring;
            (self.passing, scoring) = ladder.passing(searcher.encoded, bound.probes.side, rows);
            self.scoring = (PLACING + scoring) / searcher.planned.options.target.gain();
            let tightest = self.plan(rows, Some(self.next))?;
            // Each round of a sum may be nearly as dear as the last, and many rows stay open through all of them.
            let spent = if self.rounds.ladder.is_sum() { self.spent } else { 0.0 };
            if policy.tries_threshold(spent + tightest.cost, self.scoring_all(rows.len())) {
                let step = if policy.threshold_stride().is_none() && !self.rounds.ladder.is_sum() {
                    self.loosened(rows, tightest)?
                } else {
                    tightest
                };
                let stride = policy.threshold_stride().unwrap_or(1);
                self.next = step.rung.map_or(usize::MAX, |rung| rung + stride);
                self.spent += step.cost;
                return Ok(step);
            }
        }
        self.plan(rows, None)
    }

    /// About the loosest round that costs at most twice what the `tightest` does, or little beside the earlier ones. A scan costs much the same at any threshold,
    /// so it is run only a few times, and all the rounds that fill no place cost less than the one that does.
    fn loosened(&self, rows: &[RowId], tightest: Step) -> Result<Step> {
        let most = 2.0 * tightest.cost + 0.05 * self.spent;
        let mut low = self.next;
        let is_dear = |&rung: &usize| self.scoring_passed(rows.len(), rung) > most / 2.0;
        let mut high =
            (low + 1..self.rounds.ladder.rungs.len()).find(is_dear).unwrap_or(self.rounds.ladder.rungs.len());
        let mut chosen = tightest;
        // Planning takes time too, so a cheap round is not chosen with care.
        for _ in 0..(most / self.planning).sqrt().min(5.0) as usize {
            if low + 1 == high {
                break;
            }
            let middle = low + (high - low).div_ceil(3);
            match self.plan(rows, Some(middle))? {
                step if step.cost <= most => (chosen, low) = (step, middle),
                _ => high = middle,
            }
        }
        Ok(chosen)
    }
}
