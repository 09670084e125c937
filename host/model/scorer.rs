//! Scores pairs by measures, outside any run.

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::{Description, Input};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Operand, Predicate};

use crate::base::error::Result;
use crate::base::ids::{Pair, RuleId, Side, ValueId};
use crate::base::parallel;
use crate::encode::Encoded;
use crate::profile::Stated;
use crate::rules::Rules;
use crate::table::Table;

/// The pairs that a thread takes at a time.
pub const CHUNK: usize = 4096;

/// Tables that are encoded for some predicates, each of which is known by its place in the list.
pub struct Measured(pub Encoded);

impl Measured {
    /// `definitions` are lines of `let`. If it `groups`, rows that the predicates cannot tell apart are one encoded row.
    pub fn new(
        tables: &[Table],
        stated: &Stated,
        definitions: &str,
        predicates: &[String],
        groups: bool,
    ) -> Result<Self> {
        let rules = String::from_iter(
            predicates.iter().enumerate().map(|(at, predicate)| format!("p{at}: {predicate}\n")),
        );
        let rules = Rules::parse(&format!("{definitions}{rules}"))?;
        Encoded::of_tables(&rules, &mut tables.to_vec(), stated, Some(groups), &mut Vec::new()).map(Self)
    }

    pub fn predicate(&self, at: usize) -> &Predicate {
        let conjunctions = &self.0.bound.conjunctions;
        let first = conjunctions.partition_point(|conjunction| conjunction.rule < RuleId::new(at as u32));
        &self.0.bound.predicates[conjunctions[first].predicates[0]]
    }

    pub fn operand(&self, at: usize, side: Side) -> Operand {
        let Predicate { x, y, .. } = *self.predicate(at);
        if x.side == side { x } else { y }
    }

    /// The value of each encoded row.
    pub fn ids(&self, at: usize, side: Side) -> &[ValueId] {
        self.0.ids(self.operand(at, side))
    }

    /// The scores of pairs of the tables' own rows. An equality scores 1 or 0, and a missing value gives NaN.
    pub fn scores(&self, at: usize, pairs: &[Pair]) -> Vec<f32> {
        let [left, right] = Side::BOTH.map(|side| self.ids(at, side));
        let chunks = parallel::map(pairs.chunks(CHUNK), |pairs| {
            let mut scorer = Scorer::new(&self.0, self.predicate(at));
            let ids = pairs
                .iter()
                .map(|&pair| self.0.encoded_pair(pair))
                .map(|pair| (left[pair.left], right[pair.right]));
            Vec::from_iter(ids.map(|(x, y)| match &mut scorer {
                _ if !x.is_present() || !y.is_present() => f32::NAN,
                Some(scorer) => scorer.score(x, y),
                None => f32::from(x == y),
            }))
        });
        chunks.concat()
    }
}

/// Scores pairs of values. It is fastest where one value comes first many times in a row.
pub struct Scorer<'a> {
    measure: &'static Description,
    values: &'a ArchivedValues,
    /// For TF-IDF, the weights of the value `spread` by token; otherwise the measure's scratch.
    scratch: Vec<u32>,
    spread: ValueId,
}

impl<'a> Scorer<'a> {
    /// `None` for an equality.
    pub fn new(encoded: &'a Encoded, predicate: &Predicate) -> Option<Self> {
        let measure = &MEASURES[predicate.test.measure()?];
        Some(Self {
            measure,
            values: &encoded.values[predicate.values as usize],
            scratch: Vec::new(),
            spread: ValueId::MISSING,
        })
    }

    /// NaN where a value is missing.
    pub fn score(&mut self, x: ValueId, y: ValueId) -> f32 {
        let Self { measure, values, scratch, spread } = self;
        if measure.input != Input::Weighted {
            scratch.resize((measure.scratch)(values.length(x).max(values.length(y)), None), 0);
            return (measure.score)(values, x, y, scratch).map_or(f32::NAN, |score| score as f32);
        }
        let (ours, theirs) = (values.wide_value(x), values.wide_value(y));
        if *spread != x {
            values.wide_value(*spread).symbols.iter().for_each(|&token| scratch[token as usize] = 0);
            scratch.resize(scratch.len().max(ours.symbols.last().map_or(0, |&last| last as usize + 1)), 0);
            ours.symbols
                .iter()
                .zip(ours.weights)
                .for_each(|(&token, &weight)| scratch[token as usize] = weight);
            *spread = x;
        }
        let weight = |token: u32| scratch.get(token as usize).map_or(0, |&weight| u64::from(weight));
        let products =
            theirs.symbols.iter().zip(theirs.weights).map(|(&token, &own)| weight(token) * u64::from(own));
        (products.sum::<u64>() as f64 / (ours.statistics[0] as f64 * theirs.statistics[0] as f64).sqrt())
            as f32
    }
}
