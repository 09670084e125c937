//! The pairs that a model is learnt from: some rows with their nearest neighbours, and random pairs.
//!
//! Neighbours are found by the text of the whole row, reading only the lists of a row's rarest tokens. So the time goes by the
//! sample, and not by the square of the rows. Rows with the same text are taken as one.

use std::collections::BTreeSet;
use std::ops::Range;

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;

use super::Lesson;
use super::scorer::{Measured, Scorer};
use super::terms::Comparison;
use crate::base::ids::{Pair, RowId, RowPair, Side, ValueId};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::index::inverted::{list_lengths, tails};

/// The rows whose neighbours are found: so many, and one in [`PROBED_SHARE`].
const PROBES: usize = 6000;
const PROBED_SHARE: usize = 100;
/// The neighbours of a row under each measure. It is more where the other table is much larger.
pub(super) const NEIGHBOURS: usize = 8;
/// The postings that all probes together may read under one measure, and the least that each may.
const READING: usize = 40_000_000;
const LEAST_READING: usize = 2000;
/// The products of coordinates that scanning vectors may take.
const SCANNING: f64 = 2e9;
const RANDOM_PAIRS: usize = 40_000;
/// The rows of each table that are drawn at random, for counting.
const DRAWN: usize = 50_000;
/// The thresholds whose cost is estimated. The last stands for `rank`.
pub const THRESHOLDS: [f64; 7] = [0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.0];

/// All its rows are the tables' own.
pub struct Sample {
    /// The near pairs, then the random ones, and then any that have labels.
    pub pairs: Vec<Pair>,
    pub near: usize,
    pub random: Range<usize>,
    /// For each near pair, how many of its rows are probes. A pair with none is only there as a rival.
    pub weights: Vec<f64>,
    pub probes: Vec<u32>,
    pub probe_side: Side,
    /// The pairs that the probes are in, whether near or not.
    pub possible: f64,
    pub one_table: bool,
    pub rows: [usize; 2],
    /// Those of the tables that the rule is for, and for each side some rows that stand for them fairly.
    pub whole_rows: [usize; 2],
    pub drawn: [Vec<u32>; 2],
    pub texts: Vec<RowText>,
}

/// A measure of whole rows.
pub struct RowText {
    pub comparison: Comparison,
    /// For each pair.
    pub scores: Vec<f32>,
    /// For each of [`THRESHOLDS`], the postings that a search of the whole tables would read.
    pub readings: Vec<f64>,
}

impl Sample {
    /// The predicates of `measured` are the `comparisons`.
    pub fn new(
        measured: &Measured,
        comparisons: Vec<Comparison>,
        labelled: &[Pair],
        lesson: &Lesson,
    ) -> Self {
        let encoded = &measured.0;
        let whole_rows = lesson.whole_rows();
        let rows = Side::BOTH.map(|side| *side.of(&encoded.table_rows));
        let growth = Side::BOTH.map(|side| whole_rows[side] as f64 / rows[side] as f64);
        // The encoded rows that the whole tables have.
        let sizes = Side::BOTH.map(|side| (encoded.rows[side] as f64 * growth[side]) as usize);
        let compared = if lesson.excerpt.is_some() { whole_rows } else { sizes };
        let side = if compared[1] < compared[0] { Side::Right } else { Side::Left };
        let [ours, theirs] = [sizes[side], sizes[!side]];
        // The encoded rows that samples are drawn from.
        let pools = Side::BOTH.map(|side| {
            let drawn = side.of(&lesson.excerpt?.drawn).iter();
            Some(Vec::from_iter(BTreeSet::from_iter(drawn.map(|&row| encoded.encoded_row(side, row)))))
        });
        let pool = |side: Side| pools[side].as_ref().map_or(encoded.rows[side], Vec::len);
        let pooled =
            |side: Side, at: u32| pools[side].as_ref().map_or(RowId::new(at), |pool| pool[at as usize]);
        let dimensions = Some(values(measured, 0))
            .filter(|_| !has_tokens(measured, 0))
            .map_or(0, |values| values.wide.len() / values.count());
        let most = (SCANNING / (encoded.rows[!side] * dimensions).max(1) as f64) as usize;
        let probes = sample_rows(pool(side), (PROBES + ours / PROBED_SHARE).min(most.max(50)), 0);
        let probes = Vec::from_iter(probes.into_iter().map(|at| pooled(side, at)));
        let count = neighbours(ours, theirs);
        let mut near = Vec::new();
        let mut partners = Vec::new();
        for at in 0..comparisons.len() {
            for (&probe, nearest) in probes.iter().zip(nearest(measured, at, side, &probes, count)) {
                partners.extend(nearest.iter().take(2));
                near.extend(nearest.into_iter().map(|other| RowPair::with(side, probe, other)));
            }
        }
        if encoded.one_table {
            near.extend(
                probes
                    .iter()
                    .filter(|&&row| encoded.weight(side, row) > 1)
                    .map(|&row| RowPair::with(side, row, row)),
            );
            near.iter_mut().for_each(|pair| *pair = pair.ordered());
        } else if dimensions == 0 {
            // A probe's partner may have a better one, which is no probe.
            partners.sort_unstable();
            partners.dedup();
            for at in 0..comparisons.len() {
                for (&partner, nearest) in
                    partners.iter().zip(nearest(measured, at, !side, &partners, NEIGHBOURS / 2))
                {
                    near.extend(nearest.into_iter().map(|other| RowPair::with(side, other, partner)));
                }
            }
        }
        near.sort_unstable_by_key(|pair| (pair.left, pair.right));
        near.dedup();
        let is_probe = |row: RowId| f64::from(probes.binary_search(&row).is_ok());
        let weight = |pair: &RowPair| match encoded.one_table && pair.left != pair.right {
            true => is_probe(pair.left) + is_probe(pair.right),
            false => is_probe(pair.row(side)),
        };
        let random = random_pairs(Side::BOTH.map(pool), encoded.one_table).into_iter();
        let random = Vec::from_iter(random.map(|pair| RowPair {
            left: pooled(Side::Left, pair.left.get()),
            right: pooled(Side::Right, pair.right.get()),
        }));
        let own = |pair: &RowPair| encoded.table_pair(*pair);
        let ordered = |pair: Pair| if encoded.one_table { pair.ordered() } else { pair };
        let pairs =
            Vec::from_iter(near.iter().chain(&random).map(own).map(ordered).chain(labelled.iter().copied()));
        let text = |(at, comparison)| {
            let scores = measured.scores(at, &pairs).into_iter().map(|score| score.max(0.0)).collect();
            let readings = readings(measured, at).into_iter().map(|reading| reading * growth[0] * growth[1]);
            RowText { comparison, scores, readings: readings.collect() }
        };
        Self {
            near: near.len(),
            random: near.len()..near.len() + random.len(),
            weights: near.iter().map(weight).collect(),
            probes: probes
                .iter()
                .map(|&row| own(&RowPair::with(side, row, RowId::new(0))).row(side))
                .collect(),
            probe_side: side,
            possible: probes.len() as f64 * theirs as f64,
            one_table: encoded.one_table,
            rows,
            whole_rows,
            drawn: Side::BOTH.map(|side| {
                lesson.excerpt.map_or_else(
                    || sample_rows(rows[side], DRAWN, 2),
                    |excerpt| side.of(&excerpt.drawn).clone(),
                )
            }),
            texts: comparisons.into_iter().enumerate().map(text).collect(),
            pairs,
        }
    }

    /// For each of the first pairs, its score less the best other score among the near pairs of its row on one side.
    pub fn leads(&self, scores: &[f64], side: Side) -> Vec<f64> {
        let mut best = foldhash::HashMap::<u32, [f64; 2]>::default();
        for (pair, &score) in self.pairs[..self.near].iter().zip(scores) {
            let [first, second] = best.entry(pair.row(side)).or_insert([f64::MIN; 2]);
            *second = second.max(first.min(score));
            *first = first.max(score);
        }
        let lead = |(pair, &score): (&Pair, &f64)| {
            let [first, second] = best.get(&pair.row(side)).copied().unwrap_or([f64::MIN; 2]);
            if score == first && second == f64::MIN {
                score.abs()
            } else {
                score - if score == first { second } else { first }
            }
        };
        self.pairs.iter().zip(scores).map(lead).collect()
    }

    /// Up to `count` of the near pairs that are most likely to match, by the text of their rows alone.
    pub fn likeliest(&self, count: usize) -> Vec<Pair> {
        let score = |at: usize| self.texts.iter().map(|text| f64::from(text.scores[at])).sum::<f64>();
        let scores = Vec::from_iter((0..self.near).map(score));
        let leads = Side::BOTH.map(|side| self.leads(&scores, side));
        let mut firsts =
            Vec::from_iter((0..self.near).filter(|&at| leads.iter().all(|leads| leads[at] >= 0.0)));
        firsts.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
        firsts.truncate(firsts.len().div_ceil(3).max(count / 8));
        firsts.iter().step_by(firsts.len().div_ceil(count).max(1)).map(|&at| self.pairs[at]).collect()
    }
}

/// The neighbours of each row of a table of `ours` rows, in one of `theirs`.
pub(super) fn neighbours(ours: usize, theirs: usize) -> usize {
    if theirs > 3 * ours { 3 * NEIGHBOURS } else { NEIGHBOURS }
}

fn values(measured: &Measured, at: usize) -> &ArchivedValues {
    &measured.0.values[measured.predicate(at).values as usize]
}

/// Otherwise it compares vectors.
fn has_tokens(measured: &Measured, at: usize) -> bool {
    measured.predicate(at).test.measure().is_some_and(|measure| MEASURES[measure].input == Input::Weighted)
}

fn random_pairs(rows: [usize; 2], one_table: bool) -> Vec<RowPair> {
    let mut random = fastrand::Rng::with_seed(1);
    let draw = |_| RowPair {
        left: RowId::new(random.u32(..rows[0] as u32)),
        right: RowId::new(random.u32(..rows[1] as u32)),
    };
    let mut pairs = Vec::from_iter((0..RANDOM_PAIRS.min(rows[0].saturating_mul(rows[1]))).map(draw));
    pairs.retain(|pair| !one_table || pair.left != pair.right);
    pairs.sort_unstable_by_key(|pair| (pair.left, pair.right));
    pairs
}

/// For each of some rows of one side, the `count` rows of the other that seem nearest, in order.
pub(super) fn nearest(
    measured: &Measured,
    at: usize,
    side: Side,
    probes: &[RowId],
    count: usize,
) -> Vec<Vec<RowId>> {
    let [ours, theirs] = [side, !side].map(|side| measured.ids(at, side));
    let values = values(measured, at);
    let lists = has_tokens(measured, at).then(|| {
        Lists::new(
            values,
            probes.iter().map(|&row| ours[row]),
            theirs,
            (READING / probes.len().max(1)).max(LEAST_READING),
        )
    });
    let chunks = parallel::map(probes.chunks(256), |probes| {
        let mut totals = vec![0.0; if lists.is_some() { theirs.len() } else { 0 }];
        let mut scorer = Scorer::new(&measured.0, measured.predicate(at));
        let of_probe = |&probe: &RowId| {
            let mut scored = match (&lists, &mut scorer) {
                (Some(lists), _) => lists.scores(values, ours[probe], &mut totals),
                (None, Some(scorer)) => {
                    Vec::from_iter(theirs.iter().map(|&other| scorer.score(ours[probe], other)).zip(0..))
                }
                (None, None) => Vec::new(),
            };
            scored.retain(|&(score, row)| score > 0.0 && !(measured.0.one_table && row == probe.get()));
            let best_first = |a: &(f32, u32), b: &(f32, u32)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
            if scored.len() > count {
                scored.select_nth_unstable_by(count, best_first);
                scored.truncate(count);
            }
            scored.sort_unstable_by(best_first);
            Vec::from_iter(scored.iter().map(|&(_, row)| RowId::new(row)))
        };
        Vec::from_iter(probes.iter().map(of_probe))
    });
    chunks.concat()
}

/// For each token of some probes, the first rows that have it, with its share of their lengths.
struct Lists {
    starts: Vec<usize>,
    postings: Vec<(u32, f32)>,
    /// The postings that one probe may read.
    allowance: usize,
}

impl Lists {
    fn new(
        values: &ArchivedValues,
        probes: impl Iterator<Item = ValueId>,
        candidates: &[ValueId],
        allowance: usize,
    ) -> Self {
        let mut is_wanted = Vec::new();
        for &token in probes.flat_map(|id| values.wide_value(id).symbols) {
            is_wanted.resize(is_wanted.len().max(token as usize + 1), false);
            is_wanted[token as usize] = true;
        }
        let mut lengths = vec![0; is_wanted.len()];
        for &token in candidates.iter().flat_map(|&id| values.wide_value(id).symbols) {
            if is_wanted.get(token as usize) == Some(&true) {
                lengths[token as usize] = allowance.min(lengths[token as usize] + 1);
            }
        }
        let mut starts = vec![0];
        starts.extend(lengths.iter().scan(0, |end, length| {
            *end += length;
            Some(*end)
        }));
        let mut postings = vec![(0, 0.0); starts[lengths.len()]];
        for (row, value) in (0..).zip(candidates.iter().map(|&id| values.wide_value(id))) {
            for (&token, &weight) in value.symbols.iter().zip(value.weights) {
                if let Some(room) = lengths.get_mut(token as usize).filter(|room| **room > 0) {
                    postings[starts[token as usize + 1] - *room] =
                        (row, weight as f32 / (value.statistics[0] as f32).sqrt());
                    *room -= 1;
                }
            }
        }
        Self { starts, postings, allowance }
    }

    /// The rows that share one of a value's rarest tokens, with their scores by those. `totals` is all zeros, and is left so.
    fn scores(&self, values: &ArchivedValues, id: ValueId, totals: &mut [f32]) -> Vec<(f32, u32)> {
        let value = values.wide_value(id);
        let list = |token: u32| &self.postings[self.starts[token as usize]..self.starts[token as usize + 1]];
        let mut lists = Vec::from_iter(value.symbols.iter().map(|&token| list(token)).zip(value.weights));
        lists.sort_by_key(|(list, _)| list.len());
        let mut rows = Vec::new();
        let mut read = 0;
        for (list, &weight) in lists {
            read += list.len();
            if read > self.allowance && rows.len() > 1 {
                break;
            }
            for &(row, share) in list {
                rows.extend((totals[row as usize] == 0.0).then_some(row));
                totals[row as usize] += share * weight as f32;
            }
        }
        rows.into_iter().map(|row| (std::mem::take(&mut totals[row as usize]), row)).collect()
    }
}

/// See [`RowText::readings`].
fn readings(measured: &Measured, at: usize) -> Vec<f64> {
    let values = values(measured, at);
    let [left, right] = measured.0.rows;
    if !has_tokens(measured, at) {
        return vec![
            left as f64 * right as f64 * (values.wide.len() / values.count()) as f64 / 64.0;
            THRESHOLDS.len()
        ];
    }
    let mut holders = vec![0; values.count()];
    measured.ids(at, Side::Right).iter().for_each(|&id| holders[id] += 1);
    let lengths = list_lengths(values, &holders);
    let rows = sample_rows(left, 256, 0);
    let tokens = Vec::from_iter(
        rows.iter().flat_map(|&row| tails(values.wide_value(measured.ids(at, Side::Left)[row as usize]))),
    );
    let reading = |&least: &f64| {
        let read = tokens
            .iter()
            .filter(|&&(_, tail)| tail >= least)
            .map(|&(token, _)| f64::from(lengths[token as usize]));
        read.sum::<f64>() * left as f64 / rows.len() as f64
    };
    THRESHOLDS.iter().map(reading).collect()
}
