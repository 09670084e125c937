//! Finds the values with the highest TF-IDF cosine to a probe, by summing over an inverted index from
//! the rarest token on. The long lists of common tokens are never read once they could not lift a new
//! value to the goal (MaxScore, Turtle and Flood 1995).
//!
//! Invariant: floats only rule values out, with a margin; whole numbers decide.

use std::cmp::Ordering;
use std::sync::{Mutex, PoisonError};

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::Value;
use hyperblocker_kernels::measures::rank::is_at_least;

use crate::archive::Archive;

/// Far more than the rounding of weights to `f32` can add up to.
pub const MARGIN: f64 = 1e-5;
/// A new tier of tokens starts where lists reach this length, and at each doubling of it.
const FIRST_TIER: usize = 64;
/// The postings that are worth reading in the hope of ruling out one value, which is scored otherwise.
const READS_PER_VALUE: usize = 24;

pub struct Search {
    values: Archive<Values>,
    /// Each token's first posting.
    starts: Vec<usize>,
    /// A value, and the token's weight in it over its norm.
    postings: Vec<(u32, f32)>,
    /// Each tier's first token, and for each value the share of its norm from that token on.
    tiers: Vec<(u32, Vec<f32>)>,
    idle: Mutex<Vec<Sums>>,
}

/// The working memory of one search; all zeros between searches.
struct Sums {
    /// By value: its cosine with the probe, over the tokens read so far.
    partial: Vec<f64>,
    /// The first `count` are the values whose sum is not 0.
    touched: Vec<u32>,
    count: usize,
    /// By token: its weight in the probe.
    probe: Vec<u32>,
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
        let (mut tiers, mut next_tier) = (Vec::new(), FIRST_TIER);
        for token in 0..tokens {
            if starts[token + 1] >= next_tier {
                tiers.push((token as u32, vec![0.0; values.count()]));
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

    /// Every value whose cosine is `least` or more, and not 0; and maybe some that fall just short.
    pub fn above(&self, id: u32, least: f64) -> Vec<Hit> {
        self.find(id, least, None)
    }

    /// The values that fill the first `k` places, with ties. `rows` is the places that a value takes.
    pub fn best(&self, id: u32, k: u32, rows: impl Fn(u32) -> u32) -> Best {
        // One more, since the probe's own value may take no place.
        let mut hits = self.find(id, 0.0, Some(k as usize + usize::from(rows(id) == 0)));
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

    /// Passes on the values that share a token with the probe, and every value's approximate cosine.
    pub fn all<T>(&self, id: u32, each: impl FnOnce(&[u32], &[f64]) -> T) -> T {
        self.with_sums(id, |sums, value| {
            (0..value.symbols.len()).for_each(|at| self.add(sums, value, at));
            each(&sums.touched[..sums.count], &sums.partial)
        })
    }

    /// With `wanted`, `least` rises to the cosine that so many values are known to reach.
    fn find(&self, id: u32, mut least: f64, wanted: Option<usize>) -> Vec<Hit> {
        self.with_sums(id, |sums, value| {
            let (mut unread, mut read_since) = (tails(value).enumerate().peekable(), 0);
            while let Some(&(at, (token, tail))) = unread.peek() {
                read_since += self.list(token).len();
                if read_since > 4 * sums.count + 1024 {
                    (least, read_since) = (least.max(self.floor(sums, value, wanted)), 0);
                }
                if tail < least - MARGIN {
                    break;
                }
                self.add(sums, value, at);
                unread.next();
            }
            // No other value can reach the goal now, but reading on may rule these out sooner than scoring them.
            least = least.max(self.floor(sums, value, wanted)) - MARGIN;
            let (mut possible, mut before) = (sums.touched[..sums.count].to_vec(), usize::MAX);
            loop {
                self.narrow(&mut possible, sums, unread.peek().map(|&(_, next)| next), least);
                let mut allowance =
                    if possible.len() < before { READS_PER_VALUE * possible.len() } else { 0 };
                let whole = allowance;
                while let Some((at, (token, _))) =
                    unread.next_if(|(_, (token, _))| self.list(*token).len() < allowance)
                {
                    allowance -= self.list(token).len();
                    self.add(sums, value, at);
                }
                if allowance == whole {
                    break;
                }
                before = possible.len() * 3 / 4;
            }
            possible
                .iter()
                .map(|&other| self.hit(sums, value, other))
                .filter(|hit| hit.cosine >= least)
                .collect()
        })
    }

    /// Keeps the values that may reach `least`, given the probe's first unread token and its tail there.
    fn narrow(&self, possible: &mut Vec<u32>, sums: &Sums, unread: Option<(u32, f64)>, least: f64) {
        let (token, ours) = unread.unwrap_or_default();
        let tier = self.tiers.iter().rfind(|(first, _)| *first <= token).map(|(_, tails)| tails);
        let mut kept = 0;
        for at in 0..possible.len() {
            let other = possible[at];
            let theirs = tier.map_or(1.0, |tails| f64::from(tails[other as usize]));
            possible[kept] = other;
            kept += usize::from(sums.partial[other as usize] + ours * theirs >= least);
        }
        possible.truncate(kept);
    }

    #[inline]
    fn add(&self, sums: &mut Sums, probe: Value<u32>, at: usize) {
        let ours = f64::from(probe.weights[at]) / (probe.facts[0] as f64).sqrt();
        let (partial, touched, mut count) = (&mut sums.partial[..], &mut sums.touched[..], sums.count);
        for &(other, theirs) in self.list(probe.symbols[at]) {
            let sum = &mut partial[other as usize];
            touched[count] = other;
            count += usize::from(sum.to_bits() == 0);
            *sum += ours * f64::from(theirs);
        }
        sums.count = count;
    }

    /// A cosine that `wanted` values reach, judging by those that lead so far.
    fn floor(&self, sums: &Sums, probe: Value<u32>, wanted: Option<usize>) -> f64 {
        let Some(wanted) = wanted.filter(|&wanted| wanted <= sums.count) else { return 0.0 };
        let (mut leaders, mut bar) = (Vec::new(), 0.0);
        let cull = |leaders: &mut Vec<(f64, u32)>, kept: usize| {
            let bar = leaders.select_nth_unstable_by(kept - 1, |a, b| b.0.total_cmp(&a.0)).1.0;
            leaders.truncate(kept);
            bar
        };
        for &other in &sums.touched[..sums.count] {
            if sums.partial[other as usize] > bar {
                leaders.push((sums.partial[other as usize], other));
                if leaders.len() == 4 * wanted + 8 {
                    bar = cull(&mut leaders, 2 * wanted);
                }
            }
        }
        leaders.iter_mut().for_each(|leader| leader.0 = self.hit(sums, probe, leader.1).cosine);
        cull(&mut leaders, wanted)
    }

    #[inline]
    fn hit(&self, sums: &Sums, probe: Value<u32>, id: u32) -> Hit {
        let value = self.values.wide_value(id);
        let product =
            |(&token, &weight): (&u32, &u32)| u64::from(sums.probe[token as usize]) * u64::from(weight);
        let dot: u64 = value.symbols.iter().zip(value.weights).map(product).sum();
        let cosine = dot as f64 / (probe.facts[0] as f64 * value.facts[0] as f64).sqrt();
        Hit { id, terms: [dot, value.facts[0]], cosine }
    }

    fn with_sums<T>(&self, id: u32, search: impl FnOnce(&mut Sums, Value<u32>) -> T) -> T {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (spare, count, value) = (idle().pop(), self.values.count(), self.values.wide_value(id));
        let mut sums = spare.unwrap_or_else(|| Sums {
            partial: vec![0.0; count],
            touched: vec![0; count + 1],
            count: 0,
            probe: vec![0; self.starts.len()],
        });
        value
            .symbols
            .iter()
            .zip(value.weights)
            .for_each(|(&token, &weight)| sums.probe[token as usize] = weight);
        let result = search(&mut sums, value);
        value.symbols.iter().for_each(|&token| sums.probe[token as usize] = 0);
        if sums.count > count / 8 {
            sums.partial.fill(0.0);
        } else {
            sums.touched[..sums.count].iter().for_each(|&other| sums.partial[other as usize] = 0.0);
        }
        sums.count = 0;
        idle().push(sums);
        result
    }
}
