//! Plans and runs one round of a search for `best`.

use std::sync::{Arc, Mutex};

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Predicate, Test};

use super::ladder::Ladder;
use crate::base::error::Result;
use crate::base::ids::{RowId, RowPair};
use crate::base::parallel::{self, lock, prefetch, prefetch_values};
use crate::bind::{BoundSearch, Condition};
use crate::encode::{Encoded, Selection, gathered};
use crate::exec::{Contest, Inspector, Job, Prepared, Searched, Searcher};
use crate::index::search::{Advance, Nearest, Podium};
use crate::plan::{Choice, Planned, sample};

/// The podiums that one task sets up, and later reads.
const PODIUMS: usize = 1 << 12;

/// The job of one round.
pub struct Round {
    encoded: Encoded,
    pub planned: Planned,
    /// The results of the `rank` searches that its pairs must pass, as it numbers its rows.
    ranks: Searched,
    /// What devices may cull its pairs by.
    contest: Option<Contest>,
}

impl Round {
    fn prepared(&self) -> Prepared<'_> {
        Prepared { encoded: &self.encoded, planned: &self.planned, searched: &self.ranks }
    }

    /// About how many of its candidates pass its predicates, and so are scored.
    pub fn pairs(&self) -> Result<f64> {
        if self.encoded.bound.rules[0].is_empty() {
            return Ok(self.planned.choices.iter().map(|choice| choice.candidate_pairs).sum());
        }
        let mut inspector = Inspector::new(self.prepared());
        let of_choice = |choice: &Choice| {
            let drawn = sample::candidate_pairs(&self.encoded, &choice.index)?;
            let passing = drawn.iter().filter(|&&(pair, _)| {
                choice.conjunctions.iter().any(|conjunction| inspector.satisfies(conjunction, pair))
            });
            // One more is counted, since a sample cannot show that there are none.
            let weights = passing.chain(drawn.first()).map(|&(_, weight)| weight);
            Ok(weights
                .reduce(|a, b| a + b)
                .map_or(choice.candidate_pairs, |sum| sum.min(choice.candidate_pairs)))
        };
        self.planned.choices.iter().map(of_choice).sum()
    }
}

/// What all the rounds of a search have in common.
pub struct Rounds<'a> {
    pub searcher: Searcher<'a>,
    /// The searches before this one.
    pub earlier: &'a Searched,
    pub bound: &'a BoundSearch,
    pub ladder: Ladder,
}

impl Rounds<'_> {
    pub fn plan(&self, rows: &[RowId], threshold: Option<Condition>) -> Result<Round> {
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

    /// What a round's pairs give each of its `rows`.
    pub fn run(&self, round: &Round, rows: &[RowId], advance: Advance) -> Result<Vec<Nearest>> {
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
        let podiums = parallel::map(rows.chunks(PODIUMS), |some| {
            Vec::from_iter(some.iter().map(|_| Mutex::<Podium>::default()))
        });
        let emit = |pairs: &[RowPair]| {
            let scratch =
                &mut vec![
                    0;
                    if pairs.is_empty() { 0 } else { planned.plan.scratch_words.to_native() as usize }
                ];
            // What the pairs need lies anywhere in memory, so it is asked for before any podium is locked.
            for member in pairs.iter().map(|pair| pair.row(probes.side).index()) {
                prefetch(&podiums[member / PODIUMS], member % PODIUMS);
            }
            if let Some((_, values)) = measured {
                let ids =
                    |pair: &RowPair| [ours[rows[pair.row(probes.side)]], theirs[pair.row(candidates.side)]];
                prefetch_values(&encoded.values[values], pairs.iter().flat_map(ids));
            }
            for pair in pairs {
                let [member, other] = [probes, candidates].map(|operand| pair.row(operand.side));
                // A row does not compete for itself.
                let rivals = encoded.weight(candidates.side, other)
                    - u64::from(encoded.one_table && rows[member] == other);
                if rivals > 0
                    && let Some(score) = score(rows[member], other, scratch)
                {
                    lock(&podiums[member.index() / PODIUMS][member.index() % PODIUMS]).add(
                        places,
                        score,
                        theirs[other],
                        rivals,
                    );
                }
            }
            advance(0.0)
        };
        let prepared = round.prepared();
        let progress = &self.searcher.progress.cancelled_with();
        self.searcher
            .processors
            .run_branches(&Job { prepared, partitions: None, seams, progress, emit: &emit }, round.contest)?;
        let finished = parallel::map(podiums, |some| {
            Vec::from_iter(some.iter().map(|podium| std::mem::take(&mut *lock(podium)).finish()))
        });
        Ok(finished.into_iter().flatten().collect())
    }
}
