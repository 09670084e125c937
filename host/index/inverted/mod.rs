//! Finds the values whose TF-IDF cosine with a probe reaches a goal, by summing over an inverted index from
//! the rarest token on. The long lists of common tokens are never read once they could not lift a new
//! value to the goal (MaxScore, Turtle and Flood 1995).
//!
//! Invariant: floats only rule values out, with a margin; whole numbers decide.

mod sums;

use std::sync::{Mutex, PoisonError};

use hyperblocker_kernels::data::{ArchivedValues, Values};
use hyperblocker_kernels::measure::Value;
use sums::{Posting, Sums, UpperBound, zeros};

use crate::base::archive::Archive;
use crate::base::ids::ValueId;

/// Far more than the rounding of weights to `f32` can add up to.
pub const MARGIN: f64 = 1e-5;
/// A bound on value ids that leaves none out.
const ALL: ValueId = ValueId::new(u32::MAX);
/// A new tier of tokens starts where lists reach this length, and at each doubling of it.
const FIRST_TIER: usize = 64;
/// Scoring one value exactly costs about as much as reading this many postings.
const READS_PER_VALUE: usize = 48;

pub struct InvertedLists {
    values: Archive<Values>,
    /// Each token's first posting.
    starts: Vec<usize>,
    /// Each token's list in turn, by ascending value.
    postings: Vec<Posting>,
    /// Each tier's first token, and for each value the share of its norm from that token on.
    tiers: Vec<(u32, Vec<f32>)>,
    idle: Mutex<Vec<Probe>>,
}

/// The working memory of one search.
struct Probe {
    sums: Sums,
    /// By token; all zeros between searches.
    weights: Vec<u32>,
}

#[derive(Clone, Copy)]
pub struct Hit {
    pub id: ValueId,
    pub cosine: f64,
}

/// For each token of a weighted value, the share of its norm from that token on.
pub fn tails(value: Value<u32>) -> impl Iterator<Item = (u32, f64)> {
    let (norm, mut rest) = (value.statistics[0] as f64, value.statistics[0]);
    value.symbols.iter().zip(value.weights).map(move |(&token, &weight)| {
        let tail = (rest as f64 / norm).sqrt();
        rest -= u64::from(weight).pow(2);
        (token, tail)
    })
}

/// For each token, the length that its list would have in [`InvertedLists::new`].
pub fn list_lengths(values: &ArchivedValues, frequencies: &[u32]) -> Vec<u32> {
    let mut lengths = vec![0_u32; token_count(values)];
    indexed(values, frequencies)
        .flat_map(|(_, value)| value.symbols)
        .for_each(|&token| lengths[token as usize] += 1);
    lengths
}

fn token_count(values: &ArchivedValues) -> usize {
    values.wide.iter().map(|token| token.to_native() as usize + 1).max().unwrap_or(0)
}

/// The values that some row has.
fn indexed<'a>(
    values: &'a ArchivedValues,
    frequencies: &[u32],
) -> impl Iterator<Item = (ValueId, Value<'a, u32>)> {
    values.ids().filter(|&id| frequencies[id] > 0).map(|id| (id, values.wide_value(id)))
}

impl InvertedLists {
    /// Indexes the weighted values whose frequency is not 0.
    pub fn new(values: Archive<Values>, frequencies: &[u32]) -> Self {
        let held = || indexed(&values, frequencies);
        let tokens = token_count(&values);
        let mut starts = vec![0; tokens + 1];
        held().flat_map(|(_, value)| value.symbols).for_each(|&token| starts[token as usize + 1] += 1);
        let (mut tiers, mut next_tier) = (vec![(0, zeros(values.count()))], FIRST_TIER);
        for token in 0..tokens {
            if starts[token + 1] >= next_tier {
                tiers.push((token as u32, zeros(values.count())));
                next_tier = 2 * starts[token + 1];
            }
            starts[token + 1] += starts[token];
        }
        let (mut next, mut postings) = (starts.clone(), vec![(0, 0.0); starts[tokens]]);
        for (id, value) in held() {
            let (norm, mut tiers) = ((value.statistics[0] as f64).sqrt(), tiers.iter_mut().peekable());
            for ((token, tail), &weight) in tails(value).zip(value.weights) {
                postings[next[token as usize]] = (id.get(), (f64::from(weight) / norm) as f32);
                next[token as usize] += 1;
                while let Some((_, tails)) = tiers.next_if(|(first, _)| *first <= token) {
                    tails[id] = tail as f32;
                }
            }
        }
        Self { values, starts, postings, tiers, idle: Mutex::default() }
    }

    fn list(&self, token: u32) -> &[(u32, f32)] {
        &self.postings[self.starts[token as usize]..self.starts[token as usize + 1]]
    }

    /// The postings that a search for cosines from `least` reads.
    pub fn reading(&self, id: ValueId, least: f64) -> usize {
        let read = tails(self.values.wide_value(id)).take_while(|&(_, tail)| tail >= least);
        read.map(|(token, _)| self.list(token).len()).sum()
    }

    /// Every value up to `last` whose cosine is `least` or more, and not 0; and maybe some that fall just short.
    pub fn above(&self, id: ValueId, least: f64, last: ValueId) -> Vec<Hit> {
        self.with_probe(id, last, |probe, value| {
            let least = least - MARGIN;
            let mut unread = tails(value).enumerate().peekable();
            while let Some((at, (token, _))) = unread.next_if(|&(_, (_, tail))| tail >= least) {
                probe.sums.add(probe.sums.within(self.list(token)), share(value, at));
            }
            // A value with no sum so far cannot reach the goal now. Of the rest, reading more lists may rule
            // out many in less time than scoring them would take.
            // Each addition may round a sum, which is at most 1, down by half of this.
            let goal = least as f32 - value.symbols.len() as f32 * f32::EPSILON;
            let (mut possible, mut before) = (probe.sums.viable(self.bound(unread.peek(), goal)), usize::MAX);
            while possible.len() < before {
                let whole = READS_PER_VALUE * possible.len();
                let mut allowance = whole;
                while let Some(&(at, (token, _))) = unread.peek() {
                    let list = probe.sums.within(self.list(token));
                    if list.len() >= allowance {
                        break;
                    }
                    allowance -= list.len();
                    probe.sums.add(list, share(value, at));
                    unread.next();
                }
                if allowance == whole {
                    break;
                }
                before = possible.len() * 3 / 4;
                probe.sums.narrow(&mut possible, self.bound(unread.peek(), goal));
            }
            let hits = possible.iter().map(|&other| self.hit(probe, value, other));
            hits.filter(|hit| hit.cosine >= least).collect()
        })
    }

    /// Passes on every value's approximate cosine.
    pub fn all<T>(&self, id: ValueId, each: impl FnOnce(&[f32]) -> T) -> T {
        self.with_probe(id, ALL, |probe, value| {
            (0..value.symbols.len())
                .for_each(|at| probe.sums.add(self.list(value.symbols[at]), share(value, at)));
            each(probe.sums.by_value())
        })
    }

    /// A bound on what the probe's unread tokens can add to each sum.
    fn bound(&self, unread: Option<&(usize, (u32, f64))>, goal: f32) -> UpperBound<'_> {
        let (_, (token, tail)) = unread.copied().unwrap_or_default();
        let tier = self.tiers.partition_point(|(first, _)| *first <= token) - 1;
        UpperBound { ours: tail as f32, theirs: &self.tiers[tier].1, goal }
    }

    #[inline]
    fn hit(&self, probe: &Probe, ours: Value<u32>, id: u32) -> Hit {
        let id = ValueId::new(id);
        let value = self.values.wide_value(id);
        let product =
            |(&token, &weight): (&u32, &u32)| u64::from(probe.weights[token as usize]) * u64::from(weight);
        let dot: u64 = value.symbols.iter().zip(value.weights).map(product).sum();
        let cosine = dot as f64 / (ours.statistics[0] as f64 * value.statistics[0] as f64).sqrt();
        Hit { id, cosine }
    }

    fn with_probe<T>(
        &self,
        id: ValueId,
        last: ValueId,
        search: impl FnOnce(&mut Probe, Value<u32>) -> T,
    ) -> T {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (spare, count, value) = (idle().pop(), self.values.count(), self.values.wide_value(id));
        let mut probe =
            spare.unwrap_or_else(|| Probe { sums: Sums::new(count), weights: vec![0; self.starts.len()] });
        probe.sums.restart(count.min(last.index().saturating_add(1)));
        let weighted = value.symbols.iter().zip(value.weights);
        weighted.for_each(|(&token, &weight)| probe.weights[token as usize] = weight);
        let result = search(&mut probe, value);
        value.symbols.iter().for_each(|&token| probe.weights[token as usize] = 0);
        idle().push(probe);
        result
    }
}

/// The weight of a value's token over its norm.
fn share(value: Value<u32>, at: usize) -> f32 {
    (f64::from(value.weights[at]) / (value.statistics[0] as f64).sqrt()) as f32
}
