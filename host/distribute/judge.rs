//! Tests single pairs of some rows as one machine would. The engine decides every predicate but `rank` and `best`, whose
//! cut-offs come from the whole tables.

use std::collections::BTreeMap;

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::Test;
use hyperblocker_kernels::score::Score;

use super::job::{Job, probes};
use super::rows::{Cutoff, Field, Rows};
use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId, RowPair};
use crate::bind::Condition;
use crate::encode::Encoded;
use crate::exec::{Inspector, Places};
use crate::plan::Predicates;

pub struct Judge {
    pub encoded: Encoded,
    predicates: Predicates,
    /// For each predicate that needs a search, the cut-off of each row.
    cutoffs: BTreeMap<PredicateId, Vec<Cutoff>>,
}

/// One thread's use of a [`Judge`].
pub struct Tester<'a> {
    judge: &'a Judge,
    inspector: Inspector<'a>,
}

/// The cut-offs of a search, if one of the job's conditions needs it.
fn cutoffs(job: &Job, rows: &[&Rows], condition: &Condition) -> Option<Vec<Cutoff>> {
    Some(
        probes(condition)
            .of(rows)
            .get(Field::Cutoff(job.search_of(condition)?))
            .iter()
            .map(Cutoff::read)
            .collect(),
    )
}

impl Judge {
    /// Each conjunction is tested only in the direction that it is written in.
    pub fn new(job: &Job, rows: &[&Rows], conjunctions: &[Vec<Condition>]) -> Result<Self> {
        let bound = job.bound.with_rules(conjunctions.to_vec(), rows.len(), false);
        let encoded = job.encode(bound.into(), rows, Some(false))?;
        let [theirs, ours] =
            [conjunctions, &encoded.bound.rules].map(|rules| rules.iter().flatten().flat_map(Condition::all));
        let cutoffs =
            theirs.zip(ours).filter_map(|(theirs, ours)| Some((ours.predicate, cutoffs(job, rows, theirs)?)));
        Ok(Self { cutoffs: cutoffs.collect(), predicates: Predicates::new(&encoded), encoded })
    }

    /// With the job's own rules and score, on some rows of each of its tables.
    pub fn of_job(job: &Job, rows: &[&Rows]) -> Result<Self> {
        let encoded = job.encode(job.bound.clone(), rows, Some(false))?;
        let cutoffs = job
            .bound
            .predicate_ids()
            .filter_map(|id| Some((id, cutoffs(job, rows, &job.bound.conditions[id])?)));
        Ok(Self { cutoffs: cutoffs.collect(), predicates: Predicates::new(&encoded), encoded })
    }

    pub fn inspector(&self) -> Inspector<'_> {
        Inspector::of_rows(&self.encoded, &self.predicates, self)
    }

    pub fn tester(&self) -> Tester<'_> {
        Tester { judge: self, inspector: self.inspector() }
    }

    /// Under `rank`, weighted values that share no token take no place.
    fn takes_place(&self, id: PredicateId, score: &Score) -> bool {
        let is_weighted = matches!(self.encoded.bound.predicates[id].test, Test::Nearest(measure) if MEASURES[measure as usize].input == Input::Weighted);
        !(is_weighted && score.is_zero())
    }
}

impl Places for Judge {
    fn has(&self, id: PredicateId, pair: RowPair, score: Option<Score>) -> bool {
        let predicate = &self.encoded.bound.predicates[id];
        let cutoff = self.cutoffs.get(&id).and_then(|by_row| by_row[pair.row(predicate.x.side)].score);
        let score = score.filter(|score| self.takes_place(id, score));
        predicate.threshold.count() > 0 && score.is_some() && score >= cutoff
    }
}

impl Tester<'_> {
    /// Whether a pair passes the conjunction with this index.
    pub fn holds(&mut self, conjunction: usize, pair: Pair) -> bool {
        let encoded = &self.judge.encoded;
        let pair = encoded.encoded_pair(pair);
        encoded.bound.rules[conjunction]
            .iter()
            .all(|condition| self.inspector.holds(condition.predicate, pair))
    }

    /// The score that ranks a pair under the first predicate of a conjunction; `None` if it takes no place.
    pub fn score(&mut self, conjunction: usize, pair: Pair) -> Option<Score> {
        let judge = self.judge;
        let id = judge.encoded.bound.rules[conjunction][0].predicate;
        self.inspector
            .closeness(id, judge.encoded.encoded_pair(pair))
            .filter(|score| judge.takes_place(id, score))
    }
}
