//! Finds the values with the highest TF-IDF cosine to a probe, by summing over an inverted index from
//! the rarest token on. The long lists of common tokens are never read once they could not lift a new
//! value to the goal (MaxScore, Turtle and Flood 1995).
//!
//! Invariant: floats only rule values out, with a margin; whole numbers decide.

mod sums;

use std::cmp::Ordering;
use std::sync::{Mutex, PoisonError};

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::Value;
use hyperblocker_kernels::measures::rank::is_at_least;
use sums::{Hope, Posting, Sums, zeros};

use crate::archive::Archive;

/// Far more than the rounding of weights to `f32` can add up to.
pub const MARGIN: f64 = 1e-5;
/// A new tier of tokens starts where lists reach this length, and at each doubling of it.
const FIRST_TIER: usize = 64;
/// The postings that are worth reading in the hope of ruling out one value, which is scored otherwise.
const READS_PER_VALUE: usize = 48;

pub struct Search {
    values: Archive<Values>,
    /// Each token's first posting.
    starts: Vec<usize>,
    /// Each token's, by ascending value.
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
    pub id: u32,
    /// The dot product with the probe, and the value's squared norm.
    terms: [u64; 2],
    pub cosine: f64,
}

pub struct Best {
    /// Best first.
    pub hits: Vec<Hit>,
    /// The terms of the last place; those of a score of 0 if there are too few rows to fill it.
    pub cutoff: [u64; 2],
}

/// For each token of a weighted value, the share of its norm from that token on.
pub fn tails(value: Value<u32>) -> impl Iterator<Item = (u32, f64)> {
    let (norm, mut rest) = (value.facts[0] as f64, value.facts[0]);
    value.symbols.iter().zip(value.weights).map(move |(&token, &weight)| {
        let tail = (rest as f64 / norm).sqrt();
        rest -= u64::from(weight).pow(2);
        (token, tail)
    })
}

impl Search {
    /// Indexes the weighted values that have `holders`.
    pub fn new(values: Archive<Values>, holders: &[u32]) -> Self {
        let held =
            || (0..).zip(holders).filter(|(_, rows)| **rows > 0).map(|(id, _)| (id, values.wide_value(id)));
        let tokens = values.wide.iter().map(|token| token.to_native() as usize + 1).max().unwrap_or(0);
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
            let (norm, mut tiers) = ((value.facts[0] as f64).sqrt(), tiers.iter_mut().peekable());
            for ((token, tail), &weight) in tails(value).zip(value.weights) {
                postings[next[token as usize]] = (id, (f64::from(weight) / norm) as f32);
                next[token as usize] += 1;
                while let Some((_, tails)) = tiers.next_if(|(first, _)| *first <= token) {
                    tails[id as usize] = tail as f32;
                }
            }
        }
        Self { values, starts, postings, tiers, idle: Mutex::default() }
    }

    fn list(&self, token: u32) -> &[(u32, f32)] {
        &self.postings[self.starts[token as usize]..self.starts[token as usize + 1]]
    }

    /// The postings that a search for cosines from `least` reads.
    pub fn reading(&self, id: u32, least: f64) -> usize {
        let read = tails(self.values.wide_value(id)).take_while(|&(_, tail)| tail >= least);
        read.map(|(token, _)| self.list(token).len()).sum()
    }

    /// Every value up to `last` whose cosine is `least` or more, and not 0; and maybe some that fall just short.
    pub fn above(&self, id: u32, least: f64, last: u32) -> Vec<Hit> {
        self.find(id, last, least, None)
    }

    /// The values that fill the first `k` places, with ties. `rows` is the places that a value takes.
    pub fn best(&self, id: u32, k: u32, rows: impl Fn(u32) -> u32) -> Best {
        // One more, since the probe's own value may take no place.
        let mut hits = self.find(id, u32::MAX, 0.0, Some(k as usize + usize::from(rows(id) == 0)));
        hits.sort_by(|a, b| match (a.cosine - b.cosine).abs() > MARGIN {
            true => b.cosine.total_cmp(&a.cosine),
            false if !is_at_least(a.terms, b.terms) => Ordering::Greater,
            false => is_at_least(b.terms, a.terms).cmp(&true),
        });
        let mut places = 0;
        let fills = |hit: &&Hit| {
            places += u64::from(rows(hit.id));
            places >= k.into()
        };
        let cutoff = hits.iter().find(fills).map_or([0, 1], |hit| hit.terms);
        hits.truncate(hits.partition_point(|hit| is_at_least(hit.terms, cutoff)));
        Best { hits, cutoff }
    }

    /// Passes on every value's approximate cosine.
    pub fn all<T>(&self, id: u32, each: impl FnOnce(&[f32]) -> T) -> T {
        self.with_probe(id, u32::MAX, |probe, value| {
            (0..value.symbols.len())
                .for_each(|at| probe.sums.add(self.list(value.symbols[at]), share(value, at)));
            each(probe.sums.by_value())
        })
    }

    /// With `wanted`, `least` rises to the cosine that so many values are known to reach.
    fn find(&self, id: u32, last: u32, mut least: f64, wanted: Option<usize>) -> Vec<Hit> {
        self.with_probe(id, last, |probe, value| {
            let (mut unread, mut read_since, mut bar) = (tails(value).enumerate().peekable(), 0, 0.0);
            while let Some(&(at, (token, tail))) = unread.peek() {
                let list = probe.sums.within(self.list(token));
                read_since += list.len();
                if read_since > 8 * probe.sums.pass_cost() + 1024 {
                    (least, read_since) = (least.max(self.floor(probe, value, wanted, &mut bar)), 0);
                }
                if tail < least - MARGIN {
                    break;
                }
                probe.sums.add(list, share(value, at));
                unread.next();
            }
            // No other value can reach the goal now, but reading on may rule these out sooner than scoring them.
            least = least.max(self.floor(probe, value, wanted, &mut bar)) - MARGIN;
            // Each addition may round a sum, which is at most 1, down by half of this.
            let goal = least as f32 - value.symbols.len() as f32 * f32::EPSILON;
            let (mut possible, mut before) = (probe.sums.hopeful(self.hope(unread.peek(), goal)), usize::MAX);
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
                probe.sums.narrow(&mut possible, self.hope(unread.peek(), goal));
            }
            let hits = possible.iter().map(|&other| self.hit(probe, value, other));
            hits.filter(|hit| hit.cosine >= least).collect()
        })
    }

    /// What the probe's tokens from the first unread one on can add.
    fn hope(&self, unread: Option<&(usize, (u32, f64))>, goal: f32) -> Hope<'_> {
        let (_, (token, tail)) = unread.copied().unwrap_or_default();
        let tier = self.tiers.partition_point(|(first, _)| *first <= token) - 1;
        Hope { ours: tail as f32, theirs: &self.tiers[tier].1, goal }
    }

    /// A cosine that `wanted` values reach, judging by those that lead so far. Sums only grow, so
    /// the `bar` that leaders were over serves for the next call too.
    fn floor(&self, probe: &Probe, value: Value<u32>, wanted: Option<usize>, bar: &mut f32) -> f64 {
        let Some(wanted) = wanted else { return 0.0 };
        let mut leaders = Vec::new();
        let cull = |leaders: &mut Vec<(f64, u32)>, kept: usize| {
            let bar = leaders.select_nth_unstable_by(kept - 1, |a, b| b.0.total_cmp(&a.0)).1.0;
            leaders.truncate(kept);
            bar
        };
        let mut least = bar.next_down().max(0.0);
        probe.sums.each_above(least, |other, sum| {
            leaders.push((sum.into(), other));
            if leaders.len() == 4 * wanted + 8 {
                *bar = cull(&mut leaders, 2 * wanted) as f32;
                least = *bar;
            }
            least
        });
        if leaders.len() > 2 * wanted {
            *bar = cull(&mut leaders, 2 * wanted) as f32;
        } else if leaders.len() < wanted {
            return 0.0;
        }
        leaders.iter_mut().for_each(|leader| leader.0 = self.hit(probe, value, leader.1).cosine);
        cull(&mut leaders, wanted)
    }

    #[inline]
    fn hit(&self, probe: &Probe, ours: Value<u32>, id: u32) -> Hit {
        let value = self.values.wide_value(id);
        let product =
            |(&token, &weight): (&u32, &u32)| u64::from(probe.weights[token as usize]) * u64::from(weight);
        let dot: u64 = value.symbols.iter().zip(value.weights).map(product).sum();
        let cosine = dot as f64 / (ours.facts[0] as f64 * value.facts[0] as f64).sqrt();
        Hit { id, terms: [dot, value.facts[0]], cosine }
    }

    fn with_probe<T>(&self, id: u32, last: u32, search: impl FnOnce(&mut Probe, Value<u32>) -> T) -> T {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (spare, count, value) = (idle().pop(), self.values.count(), self.values.wide_value(id));
        let mut probe =
            spare.unwrap_or_else(|| Probe { sums: Sums::new(count), weights: vec![0; self.starts.len()] });
        probe.sums.restart(count.min((last as usize).saturating_add(1)));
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
    (f64::from(value.weights[at]) / (value.facts[0] as f64).sqrt()) as f32
}
