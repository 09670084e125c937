//! The thresholds that a search for [`best`](super::best) tries, from the tightest to the loosest.

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measure::Scale;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::Predicate;
use hyperblocker_kernels::threshold::Threshold;

use super::Prepared;
use crate::base::ids::PredicateId;
use crate::bind::{BoundSearch, Condition};
use crate::encode::Encoded;
use crate::index::SizeStatistics;
use crate::plan::sample;
use crate::rules::ast::Test;

/// The random pairs that show what a usual score is.
const PAIRS: usize = 16;
/// The steps from a sum's greatest value down to a usual one.
const SUM_STEPS: i64 = 8;

pub struct Ladder {
    /// The measure, the sum or the items that score a pair, with the probe on the side that the search has it on.
    pub score: Condition,
    /// The tests that put a threshold on it; for items, on their measure.
    tests: Vec<Test>,
    /// The estimated nanoseconds that scoring one pair takes.
    pub scoring: f64,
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
            let (tests, scoring) = of_measure(encoded, measured, encoded.rows[search.candidates.side]);
            if let Test::Best { index, threshold, comparison } = score.written.test {
                score.written.test = Test::Measure { index, threshold, comparison };
            }
            return Self { score, tests, scoring };
        };
        let archives = searched.archives(encoded);
        let scratch = &mut vec![0; planned.plan.scratch_words.to_native() as usize];
        let mut interpreter = evaluate::interpreter(&planned.plan, archives.data(), scratch);
        let [lowest, highest] = sum.range(&|part| encoded.rarest(&scored.parts[part]));
        let mut sums = Vec::from_iter(
            sample::random_pairs(encoded, PAIRS)
                .into_iter()
                .map(|pair| interpreter.sum(scored.predicate, pair)),
        );
        sums.sort_unstable();
        let usual = sums.get(sums.len() / 2).copied().unwrap_or(lowest);
        let test = |step| Test::Sum {
            sum: sum.clone(),
            least: highest - (highest - usual) / SUM_STEPS * step,
            comparison: String::new(),
        };
        let scoring = scored.parts.iter().map(|part| planned.estimates[&part.predicate].cost).sum();
        Self { score, tests: (1..SUM_STEPS).map(test).collect(), scoring }
    }

    /// For each threshold, the condition that a pair's score meets it.
    pub fn thresholds(&self) -> impl Iterator<Item = Condition> {
        self.tests.iter().map(|test| match self.score.written.test {
            Test::Items { .. } => {
                let mut items = self.score.with_test(Test::Items { is_scored: false });
                items.parts.last_mut().into_iter().for_each(|measure| measure.written.test = test.clone());
                items
            }
            _ => self.score.with_test(test.clone()),
        })
    }
}

/// The tests on a predicate's measure, where so many `rows` compete, and the mean nanoseconds that scoring a pair takes.
fn of_measure(encoded: &Encoded, id: PredicateId, rows: usize) -> (Vec<Test>, f64) {
    let Predicate { test, x, y, values, .. } = encoded.bound.predicates[id];
    let Some(index) = test.measure() else { return (Vec::new(), 0.0) };
    let measure = &MEASURES[index];
    let values = &encoded.values[values as usize];
    let longest = SizeStatistics::new(values.clone()).longest();
    let scratch = &mut vec![0; (measure.scratch)(longest, None)];
    let loosest = Threshold::new(if measure.scale.rises() { 0 } else { longest.into() }, 1, false);
    let mut distances = Vec::new();
    let mut cost = 0.0;
    for pair in sample::random_pairs(encoded, PAIRS) {
        let [x, y] = [x, y].map(|operand| encoded.ids(operand)[pair.row(operand.side)]);
        cost += (measure.cost)(values.length(x), values.length(y), loosest) / PAIRS as f64;
        distances.extend(
            (measure.scale == Scale::Distance).then(|| (measure.score)(values, x, y, scratch)).flatten(),
        );
    }
    distances.sort_by(f64::total_cmp);
    // Evenly spread values would be this far apart.
    let gap = distances.get(distances.len() / 2).copied().unwrap_or(1.0) / rows.max(1) as f64;
    let test = |threshold| Test::Measure { index, threshold, comparison: String::new() };
    (thresholds(measure.scale, longest, gap).into_iter().map(test).collect(), cost)
}

fn thresholds(scale: Scale, longest: u32, gap: f64) -> Vec<Threshold> {
    const MILLIONTHS: u64 = 1_000_000;
    let counts = std::iter::successors(Some(0), |&count: &u64| Some(count + 1 + count / 5));
    let counts =
        counts.take_while(|&count| count < longest.into()).map(|count| Threshold::new(count, 1, false));
    match scale {
        Scale::Steps => counts.collect(),
        Scale::Shared => Vec::from_iter(counts.skip(1)).into_iter().rev().collect(),
        Scale::Similarity => [95, 90, 85, 80, 70, 60, 50, 40, 30, 20, 10, 1]
            .map(|share| Threshold::new(share, 100, false))
            .into(),
        Scale::Distance => {
            let widening =
                std::iter::successors(Some((gap * MILLIONTHS as f64).max(1.0)), |width| Some(4.0 * width));
            let widths = [0.0].into_iter().chain(widening.take_while(|&width| width < 1e18));
            widths.map(|width| Threshold::new(width as u64, MILLIONTHS, false)).collect()
        }
    }
}
