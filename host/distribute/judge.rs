//! Tests single pairs of two strips as one machine would. The engine decides every predicate but `rank` and `best`, whose
//! cut-offs come from the whole tables.

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::plan::Test;
use hyperblocker_kernels::score::Score;

use super::job::{Job, probes};
use super::rows::{Cutoff, Field, Rows};
use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId};
use crate::bind::Condition;
use crate::encode::Encoded;
use crate::plan::Predicates;

pub struct Judge {
    encoded: Encoded,
    predicates: Predicates,
    /// Each conjunction's predicates, with the cut-off of each row for those that need a search.
    conjunctions: Vec<Vec<(PredicateId, Vec<Cutoff>)>>,
}

impl Judge {
    /// Each conjunction is tested only in the direction that it is written in.
    pub fn new(job: &Job, rows: &[&Rows], conjunctions: &[Vec<Condition>]) -> Result<Self> {
        let encoded =
            job.encode(job.bound.with_rules(conjunctions.to_vec(), rows.len(), false), rows, Some(false))?;
        let check = |(theirs, ours): (&Condition, &Condition)| {
            let cutoffs =
                job.search_of(theirs).map(|search| probes(theirs).of(rows).get(Field::Cutoff(search)));
            (ours.predicate, cutoffs.unwrap_or_default().iter().map(Cutoff::read).collect())
        };
        let both = conjunctions.iter().zip(&encoded.bound.rules);
        let conjunctions = both.map(|(theirs, ours)| theirs.iter().zip(ours).map(check).collect()).collect();
        Ok(Self { conjunctions, predicates: Predicates::new(&encoded), encoded })
    }

    /// A test of whether a pair passes the conjunction with some index.
    pub fn tester(&self) -> impl FnMut(usize, Pair) -> bool {
        let archives = self.encoded.archives(&[]);
        let mut scratch = self.predicates.scratch();
        move |conjunction, pair| {
            self.conjunctions[conjunction].iter().all(|&(id, ref cutoffs)| {
                let predicate = &self.encoded.bound.predicates[id];
                if cutoffs.is_empty() {
                    return self.predicates.holds(
                        id,
                        &archives,
                        self.encoded.encoded_pair(pair),
                        &mut scratch,
                    );
                }
                let cutoff = cutoffs[pair.row(predicate.x.side) as usize].score;
                predicate.threshold.count() > 0
                    && self.closeness(id, pair, &mut scratch).is_some_and(|own| Some(own) >= cutoff)
            })
        }
    }

    /// The score that ranks a pair under the first predicate of a conjunction; `None` if it takes no place.
    pub fn score(&self, conjunction: usize, pair: Pair, scratch: &mut Vec<u32>) -> Option<Score> {
        self.closeness(self.conjunctions[conjunction][0].0, pair, scratch)
    }

    fn closeness(&self, id: PredicateId, pair: Pair, scratch: &mut Vec<u32>) -> Option<Score> {
        let (measure, values, ids) = self.encoded.measured(id, self.encoded.encoded_pair(pair), scratch)?;
        let score = (measure.closeness_by_ids)(values, ids, scratch);
        let is_rank = matches!(self.encoded.bound.predicates[id].test, Test::Nearest(_));
        (!(is_rank && measure.input == Input::Weighted && score.is_zero())).then_some(score)
    }
}
