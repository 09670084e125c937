//! Tests single pairs of two strips as one machine would. The engine decides every predicate but `rank` and `best`, whose
//! cut-offs come from the whole tables.

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::formula::Interpreter;
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::Test;
use hyperblocker_kernels::score::Score;

use super::job::{Job, probes};
use super::rows::{Cutoff, Field, Rows};
use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId, RowPair};
use crate::bind::Condition;
use crate::encode::{Archives, Encoded};
use crate::plan::Predicates;

pub struct Judge {
    encoded: Encoded,
    predicates: Predicates,
    /// For each conjunction, the predicates in it that need a search, with the cut-off of each row.
    cutoffs: Vec<Vec<(PredicateId, Vec<Cutoff>)>>,
}

/// One thread's use of a [`Judge`].
pub struct Tester<'a> {
    judge: &'a Judge,
    archives: Archives<'a>,
    scratch: Vec<u32>,
}

impl Judge {
    /// Each conjunction is tested only in the direction that it is written in.
    pub fn new(job: &Job, rows: &[&Rows], conjunctions: &[Vec<Condition>]) -> Result<Self> {
        let encoded =
            job.encode(job.bound.with_rules(conjunctions.to_vec(), rows.len(), false), rows, Some(false))?;
        let searched = |(theirs, ours): (&Condition, &Condition)| {
            let cutoffs = probes(theirs).of(rows).get(Field::Cutoff(job.search_of(theirs)?));
            Some((ours.predicate, cutoffs.iter().map(Cutoff::read).collect()))
        };
        let of_conjunction = |(theirs, ours): (&Vec<Condition>, &Vec<Condition>)| {
            theirs
                .iter()
                .flat_map(Condition::all)
                .zip(ours.iter().flat_map(Condition::all))
                .filter_map(searched)
                .collect()
        };
        let cutoffs = conjunctions.iter().zip(&encoded.bound.rules).map(of_conjunction).collect();
        Ok(Self { cutoffs, predicates: Predicates::new(&encoded), encoded })
    }

    pub fn tester(&self) -> Tester<'_> {
        Tester { judge: self, archives: self.encoded.archives(&[]), scratch: self.predicates.scratch() }
    }

    /// Whether a pair with this score is within the places of a `rank` or a `best` of some conjunction.
    fn is_within(&self, conjunction: usize, id: PredicateId, pair: RowPair, score: Option<Score>) -> bool {
        let predicate = &self.encoded.bound.predicates[id];
        let cutoffs = self.cutoffs[conjunction].iter().find(|(searched, _)| *searched == id);
        let cutoff = cutoffs.and_then(|(_, by_row)| by_row[pair.row(predicate.x.side)].score);
        predicate.threshold.count() > 0 && score.is_some() && score >= cutoff
    }

    /// Under `rank`, weighted values that share no token take no place.
    fn takes_place(&self, id: PredicateId, score: &Score) -> bool {
        let is_weighted = matches!(self.encoded.bound.predicates[id].test, Test::Nearest(measure) if MEASURES[measure as usize].input == Input::Weighted);
        !(is_weighted && score.is_zero())
    }
}

impl Tester<'_> {
    /// Whether a pair passes the conjunction with this index.
    pub fn holds(&mut self, conjunction: usize, pair: Pair) -> bool {
        let judge = self.judge;
        let pair = judge.encoded.encoded_pair(pair);
        let mut interpreter = self.interpreter(conjunction);
        judge.encoded.bound.rules[conjunction].iter().all(|condition| match condition.predicate {
            id if judge.encoded.bound.predicates[id].test == Test::BestOf => {
                judge.is_within(conjunction, id, pair, interpreter.score(id, pair))
            }
            id => interpreter.holds(id, pair),
        })
    }

    /// The score that ranks a pair under the first predicate of a conjunction; `None` if it takes no place.
    pub fn score(&mut self, conjunction: usize, pair: Pair) -> Option<Score> {
        let judge = self.judge;
        let id = judge.encoded.bound.rules[conjunction][0].predicate;
        self.interpreter(conjunction)
            .score(id, judge.encoded.encoded_pair(pair))
            .filter(|score| judge.takes_place(id, score))
    }

    fn interpreter(
        &mut self,
        conjunction: usize,
    ) -> Interpreter<'_, impl FnMut(PredicateId, RowPair, &mut [u32]) -> bool> {
        let judge = self.judge;
        let plan = judge.predicates.plan();
        let data = self.archives.data();
        let simple = move |id: PredicateId, pair, scratch: &mut [u32]| match judge.encoded.bound.search_of(id)
        {
            Some(_) => {
                let score = evaluate::interpreter(plan, data, scratch)
                    .score(id, pair)
                    .filter(|score| judge.takes_place(id, score));
                judge.is_within(conjunction, id, pair, score)
            }
            None => evaluate::holds_simply(&plan.predicates[id], data, pair, scratch),
        };
        Interpreter { plan, data, scratch: &mut self.scratch, simple }
    }
}
