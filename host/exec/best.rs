//! The search for `best`. Each round plans and runs the rule's other predicates together with a threshold on
//! the measure or the sum, so it uses their keys and its index. The first threshold is the tightest, and a looser one is
//! only tried for the rows whose places are not yet filled. The last round has no threshold.
//!
//! No pair is lost: if a round fills a row's places, every pair that is as good as the last of them meets
//! the threshold too, and so was seen.

use std::sync::{Arc, Mutex, PoisonError};

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Predicate, Test};

use super::ladder::Ladder;
use super::{Contest, Job, Prepared, Searched, Searcher};
use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair, ValueId};
use crate::base::parallel::lock;
use crate::bind::{BoundSearch, Condition};
use crate::encode::{Encoded, Selection, gathered};
use crate::index::search::{Advance, Nearest, Podium};
use crate::plan::{Planned, PlannedSearch};

/// The nanoseconds that putting a pair on its podium takes, once it is scored.
pub const PLACING: f64 = 40.0;

/// The job of one round.
struct Round {
    encoded: Encoded,
    planned: Planned,
    /// The results of the `rank` searches that its pairs must pass, as it numbers its rows.
    ranks: Searched,
    /// What devices may cull its pairs by.
    contest: Option<Contest>,
}

struct Search<'a> {
    searcher: Searcher<'a>,
    /// The searches before this one.
    earlier: &'a Searched,
    bound: &'a BoundSearch,
    ladder: &'a Ladder,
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
    let ladder = &Ladder::new(
        Prepared { encoded: searcher.encoded, planned: searcher.planned, searched: earlier },
        bound,
    );
    let search = Search { searcher, earlier, bound, ladder };
    let mut last_was_tried = false;
    let mut open = Vec::from_iter(0..probes.len());
    let mut thresholds = ladder.thresholds();
    // The cost of the last round is in proportion to its rows, so it is planned once, for all of them.
    let whole =
        search.round(&Vec::from_iter(probes.iter().copied().map(PlannedSearch::row_of)), None)?.planned;
    let scoring = (PLACING + ladder.scoring) / whole.options.target.gain();
    let candidates: f64 = whole.choices.iter().map(|choice| choice.candidate_pairs).sum();
    let scoring_each = (whole.join_cost() + candidates * scoring) / probes.len() as f64;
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
    fn round(&self, rows: &[RowId], threshold: Option<Condition>) -> Result<Round> {
        let whole = self.searcher.encoded;
        let side = self.bound.probes.side;
        let among = self.bound.among.iter().flatten().map(|&id| whole.bound.conditions[id].clone());
        let rule = Vec::from_iter(among.chain(threshold));
        let selections =
            side.pick([Selection::Rows(rows), Selection::All], [Selection::All, Selection::Rows(rows)]);
        let encoded =
            whole.view(rule.clone(), self.bound.measured.map(|_| self.ladder.score.clone()), &selections);
        let contest = encoded.bound.score.as_ref().zip(self.bound.measured).map(|(score, (measure, _))| {
            let scored = encoded.bound.predicates[score.predicate];
            let [x, y] = if scored.x.side == side { [scored.x, scored.y] } else { [scored.y, scored.x] };
            let predicate = Predicate { test: Test::Best(measure as u32), x, y, cutoffs: NONE, ..scored };
            Contest { predicate, places: self.bound.places }
        });
        let planned = Planned::new(&encoded, &self.searcher.planned.options.for_view())?;
        Ok(Round { ranks: self.ranks(&rule, &encoded, rows), planned, encoded, contest })
    }

    /// The results of the searches of a `view` of `rule` for some `rows`, taken from those of the whole job.
    fn ranks(&self, rule: &[Condition], view: &Encoded, rows: &[RowId]) -> Searched {
        let mut ranks = Searched::default();
        for search in &view.bound.searches {
            let mut both = rule
                .iter()
                .zip(&view.bound.rules[0])
                .flat_map(|(ours, theirs)| ours.all().into_iter().zip(theirs.all()));
            let known = both.find(|(_, theirs)| theirs.predicate == search.predicate);
            let known = known
                .and_then(|(ours, _)| self.searcher.encoded.bound.search_of(ours.predicate))
                .expect("it is the job's");
            let mut cutoffs = self.earlier.cutoffs[known].clone();
            let mut neighbours = (*self.earlier.neighbours[known]).clone();
            if search.probes.side == self.bound.probes.side {
                cutoffs = gathered(&cutoffs, rows);
                neighbours.keys = gathered(&neighbours.keys, rows);
            }
            ranks.cutoffs.push(cutoffs);
            ranks.neighbours.push(Arc::new(neighbours));
        }
        ranks
    }

    /// The podium that a round's pairs give each of its `rows`.
    fn run(&self, round: &Round, rows: &[RowId], advance: Advance) -> Result<Vec<Podium>> {
        let Searcher { encoded, planned, seams, .. } = self.searcher;
        let &BoundSearch { predicate, probes, candidates, places, measured, .. } = self.bound;
        let [ours, theirs] = [probes, candidates].map(|operand| encoded.ids(operand));
        let archives = self.earlier.archives(encoded);
        let score = |probe: RowId, other: RowId, scratch: &mut [u32]| match measured {
            Some((measure, values)) => {
                let values = &encoded.values[values];
                (values.length(theirs[other]) > 0).then(|| {
                    (MEASURES[measure].closeness_by_ids)(values, (ours[probe], theirs[other]), scratch)
                })
            }
            None => {
                let pair = RowPair::with(encoded.bound.predicates[predicate].x.side, probe, other);
                evaluate::interpreter(&planned.plan, archives.data(), scratch).score(predicate, pair)
            }
        };
        let podiums: Vec<Mutex<Podium>> = rows.iter().map(|_| Mutex::default()).collect();
        let emit = |pairs: &[RowPair]| {
            let scratch =
                &mut vec![
                    0;
                    if pairs.is_empty() { 0 } else { planned.plan.scratch_words.to_native() as usize }
                ];
            for pair in pairs {
                let [member, other] = [probes, candidates].map(|operand| pair.row(operand.side));
                // A row does not compete for itself.
                let rivals = encoded.weight(candidates.side, other)
                    - u64::from(encoded.one_table && rows[member] == other);
                if rivals > 0
                    && let Some(score) = score(rows[member], other, scratch)
                {
                    lock(&podiums[member]).add(places, score, theirs[other], rivals);
                }
            }
            advance(0.0)
        };
        let prepared = Prepared { encoded: &round.encoded, planned: &round.planned, searched: &round.ranks };
        let progress = &self.searcher.progress.cancelled_with();
        self.searcher
            .processors
            .run_branches(&Job { prepared, partitions: None, seams, progress, emit: &emit }, round.contest)?;
        Ok(podiums
            .into_iter()
            .map(|podium| podium.into_inner().unwrap_or_else(PoisonError::into_inner))
            .collect())
    }
}
