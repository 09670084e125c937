//! Chooses the condition `near`, which says what pairs a learnt rule weighs. It is an `or` of keys and of thresholds on the text of
//! whole rows, picked to hold for all the sample's matches at the least cost.

use foldhash::HashMap;

use super::evidence::Evidence;
use super::sample::{RowText, Sample, THRESHOLDS};
use super::terms::{Comparison, Subject};
use crate::base::hash::mix;
use crate::base::ids::Side;
use crate::base::parallel;

/// Up to this many pairs are all weighed.
const FEW_PAIRS: f64 = 2e5;
/// Times are in nanoseconds of one core. The whole may take so many, and so many more for each row.
const BUDGET: (f64, f64) = (4e9, 4000.0);
const KEYED_ROW: f64 = 100.0;
/// For each posting that a threshold reads, and for each that `rank` would if it skipped none.
const POSTING: f64 = 8.0;
const RANKING: f64 = 1.0;
/// Weighing a pair takes this, and this more for each term that reads tokens.
const WEIGHING: (f64, f64) = (150.0, 400.0);
/// A condition is left out if it would add under this share of the matches, and this more for each whole budget that it costs.
const NEGLIGIBLE: (f64, f64) = (3e-4, 0.01);
/// Keys of three columns are made from this many.
const IN_TRIPLES: usize = 6;
/// A sample with this many matches shows the keys that the others have.
const ENOUGH_MATCHES: usize = 2000;
/// Candidates are also taken from each column whose key gives up to this many pairs for a row.
const BROAD_BLOCK: f64 = 100.0;
/// The places that `rank` gives a row.
const PLACES: f64 = 5.0;

/// What a model's rules are written to find.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Matches,
    /// Pairs for another matcher to judge.
    Candidates,
}

struct Way {
    condition: String,
    cost: f64,
    /// The equalities that it has.
    columns: usize,
    /// For each of the matches, whether it holds.
    finds: Vec<bool>,
}

/// Whether the text of whole rows is cheap enough to rank them by.
pub fn may_rank(sample: &Sample) -> bool {
    RANKING * sample.texts[sample.texts.len() - 1].readings[THRESHOLDS.len() - 1] < BUDGET.0 / 2.0
}

/// The parts of `near`, for a model under which these near pairs may be `matches`. With none, every pair is weighed.
pub fn conditions(all: &[Evidence], sample: &Sample, matches: &[usize], purpose: Purpose) -> Vec<String> {
    if (sample.whole_rows[0] as f64) * (sample.whole_rows[1] as f64) <= FEW_PAIRS {
        return Vec::new();
    }
    let rows = (sample.whole_rows[0] + if sample.one_table { 0 } else { sample.whole_rows[1] }) as f64;
    let reads_tokens =
        |one: &&Evidence| one.term.levels.iter().any(|level| level.comparison.measure == Some("tfidf"));
    let weighing = WEIGHING.0 + WEIGHING.1 * all.iter().filter(reads_tokens).count() as f64;
    let whole = BUDGET.0 + BUDGET.1 * rows;
    let least_gain = |way: &Way| (NEGLIGIBLE.0 + NEGLIGIBLE.1 * way.cost / whole) * matches.len() as f64;
    let mut budget = whole;
    let texts =
        Vec::from_iter(sample.texts.iter().flat_map(|text| thresholds(text, sample, matches, weighing)));
    let mut chosen = Vec::new();
    let mut is_found = vec![false; matches.len()];
    if all.iter().any(|one| one.term.subject == Subject::Place) {
        chosen.extend(Side::BOTH.map(|side| rank(sample, side, matches)));
    } else if sample.probes.len() < sample.whole_rows[sample.probe_side] && matches.len() < ENOUGH_MATCHES {
        // The sample has only a few of the matches, so the loosest threshold that is cheap stands ready for the others.
        let cheap =
            texts.iter().filter(|way| way.cost < budget / 10.0).max_by(|a, b| a.cost.total_cmp(&b.cost));
        chosen.extend(cheap.map(|way| Way {
            condition: way.condition.clone(),
            finds: way.finds.clone(),
            ..*way
        }));
    }
    let mut ways = keys(all, sample, matches, rows, weighing);
    if purpose == Purpose::Candidates {
        // Matches that differ in most fields are too far apart for the sample to show.
        let is_broad =
            |way: &mut Way| way.columns == 1 && way.cost < (KEYED_ROW + BROAD_BLOCK * weighing) * rows;
        let broad = ways.extract_if(.., is_broad).chain(typos(all, matches));
        chosen.extend(broad.map(|way| Way { cost: 0.0, ..way }));
    }
    let standing = chosen.len();
    ways.extend(texts);
    for at in 0.. {
        if at == chosen.len() {
            let gain = |way: &Way| {
                way.finds.iter().zip(&is_found).filter(|(finds, is_found)| **finds && !**is_found).count()
                    as f64
            };
            let useful = (0..ways.len())
                .filter(|&way| ways[way].cost < budget && gain(&ways[way]) > least_gain(&ways[way]));
            // Each condition also makes the rule longer to read.
            let worth = |&way: &usize| gain(&ways[way]) / (ways[way].cost + BUDGET.0 / 20.0);
            let cheapest =
                || (0..ways.len()).min_by(|&a, &b| ways[a].cost.total_cmp(&ways[b].cost)).filter(|_| at == 0);
            let Some(best) = useful.max_by(|a, b| worth(a).total_cmp(&worth(b))).or_else(cheapest) else {
                break;
            };
            chosen.push(ways.remove(best));
        }
        budget -= chosen[at].cost;
        is_found.iter_mut().zip(&chosen[at].finds).for_each(|(is_found, finds)| *is_found |= finds);
    }
    // A later condition may have made an earlier one needless.
    for at in (standing..chosen.len()).rev() {
        let is_its_own = |pair: usize| (0..chosen.len()).all(|way| chosen[way].finds[pair] == (way == at));
        if chosen.len() > 1 && !(0..matches.len()).any(is_its_own) {
            chosen.remove(at);
        }
    }
    chosen.into_iter().map(|way| way.condition).collect()
}

/// That a pair is among the first for its row on one side.
fn rank(sample: &Sample, side: Side, matches: &[usize]) -> Way {
    let RowText { comparison, scores, readings } = &sample.texts[sample.texts.len() - 1];
    // Each row of a much larger table needs only its first place.
    let places = if sample.whole_rows[side] > 3 * sample.whole_rows[!side] { 1.0 } else { PLACES };
    let mut by_row = HashMap::<u32, Vec<f32>>::default();
    (0..sample.near).for_each(|at| by_row.entry(sample.pairs[at].row(side)).or_default().push(scores[at]));
    let is_placed = |&at: &usize| {
        (by_row[&sample.pairs[at].row(side)].iter().filter(|&&other| other > scores[at]).count() as f64)
            < places
    };
    let operands = [side, !side].map(|side| comparison.operands[side].clone());
    Way {
        condition: Comparison { measure: Some("rank"), operands }.condition(places),
        columns: 0,
        cost: RANKING * readings[THRESHOLDS.len() - 1],
        finds: matches.iter().map(is_placed).collect(),
    }
}

fn thresholds(text: &RowText, sample: &Sample, matches: &[usize], weighing: f64) -> Vec<Way> {
    let all =
        sample.whole_rows[0] as f64 * sample.whole_rows[1] as f64 / if sample.one_table { 2.0 } else { 1.0 };
    let way = |(&least, reading): (&f64, &f64)| {
        let passes = |at: usize| f64::from(text.scores[at]) >= least;
        let near = (0..sample.near).filter(|&at| passes(at)).map(|at| sample.weights[at]).sum::<f64>()
            / sample.possible;
        let random = sample.random.clone().filter(|&at| passes(at)).count().saturating_sub(1) as f64
            / sample.random.len().max(1) as f64;
        Way {
            condition: text.comparison.condition(least),
            columns: 0,
            cost: POSTING * reading + weighing * all * near.max(random),
            finds: matches.iter().map(|&at| passes(at)).collect(),
        }
    };
    THRESHOLDS.iter().zip(&text.readings).take(THRESHOLDS.len() - 1).map(way).collect()
}

/// That the two fields with the most values are each within one typing error.
fn typos(all: &[Evidence], matches: &[usize]) -> Option<Way> {
    let has_typos = |one: &&Evidence| {
        one.term.levels.get(1).is_some_and(|level| level.comparison.measure == Some("levenshtein"))
    };
    let mut fields = Vec::from_iter(all.iter().filter(has_typos).filter(|one| one.bits() > 10.0));
    fields.sort_by(|a, b| b.bits().total_cmp(&a.bits()));
    let both = fields.get(..2)?;
    Some(Way {
        condition: Vec::from_iter(both.iter().map(|one| one.term.levels[1].condition())).join(" and "),
        cost: 0.0,
        columns: 0,
        finds: matches.iter().map(|&at| both.iter().all(|one| one.level(at) <= 1)).collect(),
    })
}

/// The keys of one, two or three equalities.
fn keys(all: &[Evidence], sample: &Sample, matches: &[usize], rows: f64, weighing: f64) -> Vec<Way> {
    let mut equal = Vec::from_iter(all.iter().filter_map(|one| Some((one, one.values.as_ref()?))));
    equal.sort_by(|a, b| b.1.entropy.total_cmp(&a.1.entropy));
    let mut sets = Vec::new();
    for first in 0..equal.len() {
        sets.push(vec![equal[first]]);
        for second in first + 1..equal.len() {
            sets.push(vec![equal[first], equal[second]]);
            sets.extend(
                (second + 1..equal.len().min(IN_TRIPLES))
                    .map(|third| vec![equal[first], equal[second], equal[third]]),
            );
        }
    }
    let counted = &sample.drawn;
    let scale: f64 = Side::BOTH
        .into_iter()
        .map(|side| sample.whole_rows[side] as f64 / counted[side].len() as f64)
        .product();
    parallel::map(sets, |set| {
        let hashes = |side: Side| {
            let hash = |&row: &u32| {
                let mut ids = set.iter().map(|(_, values)| values.ids[side][row as usize]);
                ids.try_fold(0, |hash, id| id.is_present().then(|| mix(hash, id.get().into())))
            };
            Vec::from_iter(counted[side].iter().filter_map(hash))
        };
        let mut blocks = HashMap::<u64, f64>::default();
        hashes(Side::Left).into_iter().for_each(|hash| *blocks.entry(hash).or_default() += 1.0);
        let others = hashes(Side::Right).into_iter().filter_map(|hash| blocks.get(&hash));
        let pairs: f64 =
            others.map(|&count| if sample.one_table { (count - 1.0) / 2.0 } else { count }).sum();
        Way {
            condition: Vec::from_iter(set.iter().map(|(one, _)| one.term.levels[0].condition()))
                .join(" and "),
            columns: set.len(),
            cost: KEYED_ROW * rows + weighing * pairs * scale,
            finds: matches.iter().map(|&at| set.iter().all(|(one, _)| one.level(at) == 0)).collect(),
        }
    })
}
