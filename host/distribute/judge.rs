//! Tests single pairs of two tiles as one machine would: `rank` and `best` by the cut-offs of the whole tables.

use hyperblocker_kernels::evaluate::compare_ids;
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Predicate, Test};
use hyperblocker_kernels::score::Score;

use super::job::{Job, Part};
use super::podium::Cutoff;
use super::rows::{Field, Rows};
use super::terms::Term;
use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::{Pair, ValueId};
use crate::encode::Encoded;

pub struct Judge {
    encoded: Encoded,
    conjunctions: Vec<Vec<Check>>,
}

struct Check {
    predicate: Predicate,
    test: Archive<Test>,
    /// For `rank` and `best`, by row.
    cutoffs: Vec<Cutoff>,
}

impl Judge {
    /// `part` is made of `rows`. Each conjunction is tested only in the direction that it is written in.
    pub fn new(job: &Job, part: &Part, rows: &[&Rows], conjunctions: &[Vec<Term>]) -> Result<Self> {
        let rules = job.rules_of(conjunctions.iter().flatten().map(|term| vec![term.predicate.clone()]));
        let encoded = Encoded::new(&rules, &mut part.tables.clone(), &part.reading, &mut Vec::new())?;
        let by_rule = encoded.bound.conjunctions.chunk_by(|a, b| a.rule == b.rule);
        let mut predicates = by_rule.map(|directions| encoded.bound.predicates[directions[0].predicates[0]]);
        let check = |(term, predicate): (&Term, Predicate)| {
            let cutoffs = term
                .search
                .map(|search| term.probes().of(rows).get(Field::Cutoff(search)))
                .unwrap_or_default();
            Check {
                predicate,
                test: Archive::new(&predicate.test, 0),
                cutoffs: cutoffs.iter().map(Cutoff::read).collect(),
            }
        };
        let conjunctions =
            conjunctions.iter().map(|terms| terms.iter().zip(&mut predicates).map(check).collect()).collect();
        Ok(Self { conjunctions, encoded })
    }

    pub fn holds(&self, conjunction: usize, pair: Pair, scratch: &mut Vec<u32>) -> bool {
        self.conjunctions[conjunction].iter().all(|check| self.passes(check, pair, scratch))
    }

    /// The score that ranks a pair under the first predicate of a conjunction; `None` if it takes no place.
    pub fn score(&self, conjunction: usize, pair: Pair, scratch: &mut Vec<u32>) -> Option<Score> {
        self.closeness(&self.conjunctions[conjunction][0].predicate, pair, scratch)
    }

    fn ids(&self, predicate: &Predicate, pair: Pair) -> (ValueId, ValueId) {
        [predicate.x, predicate.y]
            .map(|operand| self.encoded.ids(operand)[pair.row(operand.side) as usize])
            .into()
    }

    fn passes(&self, Check { predicate, test, cutoffs }: &Check, pair: Pair, scratch: &mut Vec<u32>) -> bool {
        let ids = self.ids(predicate, pair);
        match predicate.test {
            Test::Measure(measure) => {
                let (measure, values) =
                    (&MEASURES[measure as usize], &self.encoded.values[predicate.values as usize]);
                let longest = values.length(ids.0).max(values.length(ids.1));
                scratch.resize((measure.scratch)(longest, Some(predicate.threshold)), 0);
                (measure.holds_by_ids)(values, ids, predicate.threshold, scratch)
            }
            Test::Nearest(_) | Test::Best(_) => {
                let cutoff = cutoffs[pair.row(predicate.x.side) as usize].score;
                predicate.threshold.count() > 0
                    && self
                        .closeness(predicate, pair, scratch)
                        .is_some_and(|score| cutoff.is_none_or(|cutoff| score >= cutoff.0))
            }
            _ => compare_ids(test, ids),
        }
    }

    fn closeness(&self, predicate: &Predicate, pair: Pair, scratch: &mut Vec<u32>) -> Option<Score> {
        let (measure, values) =
            (&MEASURES[predicate.test.measure()?], &self.encoded.values[predicate.values as usize]);
        let ids = self.ids(predicate, pair);
        let sizes = [values.length(ids.0), values.length(ids.1)];
        scratch.resize((measure.scratch)(sizes[0].max(sizes[1]), None), 0);
        let score = (!sizes.contains(&0)).then(|| (measure.closeness_by_ids)(values, ids, scratch))?;
        let is_unranked =
            matches!(predicate.test, Test::Nearest(_)) && measure.input == Input::Weighted && score.is_zero();
        (!is_unranked).then_some(score)
    }
}
