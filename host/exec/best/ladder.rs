//! The thresholds that a search for `best` may try, from the tightest to the loosest.

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measure::{Description, Scale};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::Predicate;
use hyperblocker_kernels::threshold::Threshold;

use crate::base::ids::{RowId, RowPair, Side};
use crate::bind::{BoundSearch, Condition};
use crate::encode::Encoded;
use crate::exec::Prepared;
use crate::index::SizeStatistics;
use crate::plan::sample;
use crate::rules::ast::Test;

/// The random pairs that show what scores are usual: the fewest, the most, and the nanoseconds that they may take beyond the fewest.
const FEWEST_PAIRS: usize = 16;
const MOST_PAIRS: usize = 2048;
const SAMPLING: f64 = 4e6;
/// The steps from a sum's greatest value down to a usual one.
const SUM_STEPS: i64 = 8;

pub struct Ladder {
    /// The measure, the sum or the items that score a pair, with the probe on the side that the search has it on.
    pub score: Condition,
    /// The tests that put a threshold on it; for items, on their measure.
    pub rungs: Vec<Test>,
    /// The estimated nanoseconds that scoring one pair takes.
    pub scoring: f64,
    /// `None` for a sum.
    measured: Option<Measured>,
}

/// A predicate that has a measure.
struct Measured {
    measure: &'static Description,
    predicate: Predicate,
    /// The size of its longest value.
    longest: u32,
}

impl Ladder {
    /// `prepared` has the searches before this one.
    pub fn new(prepared: Prepared, search: &BoundSearch) -> Self {
        let Prepared { encoded, planned, searched } = prepared;
        let best = &encoded.bound.conditions[search.predicate];
        let scored = best.parts.first().unwrap_or(best);
        let mut score =
            if best.written.sides()[0] == search.probes.side { scored.clone() } else { scored.mirrored() };
        let Test::Sum { sum, .. } = &scored.written.test else {
            let measured = scored.parts.last().unwrap_or(scored).predicate;
            let predicate = encoded.bound.predicates[measured];
            let index = predicate.test.measure().expect("what is no sum has a measure");
            let longest = SizeStatistics::new(encoded.values[predicate.values as usize].clone()).longest();
            let measured = Measured { measure: &MEASURES[index], predicate, longest };
            let (mut scores, scoring) =
                measured.scores(encoded, sample::random_pairs(encoded, 4 * FEWEST_PAIRS));
            scores.sort_by(f64::total_cmp);
            // Evenly spread values would be this far apart.
            let rows = encoded.rows[search.candidates.side].max(1);
            let gap = scores.get(scores.len() / 2).copied().unwrap_or(1.0) / rows as f64;
            let rung = |threshold| Test::Measure { index, threshold, comparison: String::new() };
            let rungs = thresholds(measured.measure.scale, longest, gap).into_iter().map(rung).collect();
            if let Test::Best { index, threshold, comparison } = score.written.test {
                score.written.test = Test::Measure { index, threshold, comparison };
            }
            return Self { score, rungs, scoring, measured: Some(measured) };
        };
        let archives = searched.archives(encoded);
        let scratch = &mut vec![0; planned.plan.scratch_words.to_native() as usize];
        let mut interpreter = evaluate::interpreter(&planned.plan, archives.data(), scratch);
        let [lowest, highest] = sum.range(&|part| encoded.rarest(&scored.parts[part]));
        let mut sums = Vec::from_iter(
            sample::random_pairs(encoded, FEWEST_PAIRS)
                .into_iter()
                .map(|pair| interpreter.sum(scored.predicate, pair)),
        );
        sums.sort_unstable();
        let usual = sums.get(sums.len() / 2).copied().unwrap_or(lowest);
        let rung = |step| {
            let least = highest - (highest - usual) / SUM_STEPS * step;
            Test::Sum { sum: sum.clone(), least, comparison: String::new() }
        };
        let scoring = scored.parts.iter().map(|part| planned.estimates[&part.predicate].cost).sum();
        Self { score, rungs: (1..SUM_STEPS).map(rung).collect(), scoring, measured: None }
    }

    pub fn is_sum(&self) -> bool {
        self.measured.is_none()
    }

    /// For each rung, about the share of the pairs of some `rows` on one side that pass it. It is 0 where a sample cannot
    /// tell it from 0, and for a sum. It also returns [`Self::scoring`] for those rows.
    pub fn passing(&self, encoded: &Encoded, side: Side, rows: &[RowId]) -> (Vec<f64>, f64) {
        let Some(measured) = &self.measured else { return (vec![0.0; self.rungs.len()], self.scoring) };
        let pairs = sample::random_pairs(encoded, MOST_PAIRS).into_iter();
        let ours =
            pairs.map(|pair| RowPair::with(side, rows[pair.row(side).index() % rows.len()], pair.row(!side)));
        let (scores, scoring) = measured.scores(encoded, ours);
        let passing = |rung: &Test| {
            let Test::Measure { threshold, .. } = rung else { return 0.0 };
            let bound = threshold.approximate();
            let passes =
                |&&score: &&f64| if measured.measure.scale.rises() { score >= bound } else { score <= bound };
            scores.iter().filter(passes).count().saturating_sub(2) as f64 / scores.len().max(1) as f64
        };
        (self.rungs.iter().map(passing).collect(), scoring)
    }

    /// The condition that a pair's score meets a rung's threshold.
    pub fn threshold(&self, rung: usize) -> Condition {
        let test = &self.rungs[rung];
        match self.score.written.test {
            Test::Items { .. } => {
                let mut items = self.score.with_test(Test::Items { is_scored: false });
                items.parts.last_mut().into_iter().for_each(|measure| measure.written.test = test.clone());
                items
            }
            _ => self.score.with_test(test.clone()),
        }
    }
}

impl Measured {
    /// The scores of as many of some pairs as there is time for, and the mean nanoseconds that one takes.
    fn scores(&self, encoded: &Encoded, pairs: impl IntoIterator<Item = RowPair>) -> (Vec<f64>, f64) {
        let Self { measure, predicate: Predicate { x, y, values, .. }, longest } = *self;
        let values = &encoded.values[values as usize];
        let scratch = &mut vec![0; (measure.scratch)(longest, None)];
        let loosest = Threshold::new(if measure.scale.rises() { 0 } else { longest.into() }, 1, false);
        let mut scores = Vec::new();
        let mut tried = 0;
        let mut cost = 0.0;
        for pair in pairs {
            let [x, y] = [x, y].map(|operand| encoded.ids(operand)[pair.row(operand.side)]);
            cost += (measure.cost_alone)(values.length(x), values.length(y), loosest);
            scores.extend((measure.score)(values, x, y, scratch));
            tried += 1;
            if tried >= FEWEST_PAIRS && cost > SAMPLING {
                break;
            }
        }
        (scores, cost / tried.max(1) as f64)
    }
}

fn thresholds(scale: Scale, longest: u32, gap: f64) -> Vec<Threshold> {
    const MILLIONTHS: u64 = 1_000_000;
    let counts = std::iter::successors(Some(0), |&count: &u64| Some(count + 1 + count / 10));
    let counts =
        counts.take_while(|&count| count < longest.into()).map(|count| Threshold::new(count, 1, false));
    match scale {
        Scale::Steps => counts.collect(),
        Scale::Shared => Vec::from_iter(counts.skip(1)).into_iter().rev().collect(),
        Scale::Similarity => {
            let falling =
                std::iter::successors(Some(975), |&share: &u64| share.checked_sub((share / 8).clamp(4, 25)));
            falling
                .take_while(|&share| share > 4)
                .chain([1])
                .map(|share| Threshold::new(share, 1000, false))
                .collect()
        }
        Scale::Distance => {
            let widening =
                std::iter::successors(Some((gap * MILLIONTHS as f64).max(1.0)), |width| Some(4.0 * width));
            let widths = [0.0].into_iter().chain(widening.take_while(|&width| width < 1e18));
            widths.map(|width| Threshold::new(width as u64, MILLIONTHS, false)).collect()
        }
    }
}
