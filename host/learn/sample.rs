//! A weighted sample of all pairs, on which the output of any rule can be estimated, and the level of
//! each feature on those pairs and on the known matches.
//!
//! For some probe rows, every row of the other table is ranked under each gathering feature. A pair's
//! chance of being drawn falls with its best place, and its weight is one over that chance (Horvitz and
//! Thompson 1952), so the near pairs that good rules give are counted almost one by one.

use super::features::{Family, Feature, NEVER};
use super::local_search::{Evidence, GUIDED, Problem, Times, UNGUIDED};
use super::stand_ins;
use crate::base::bits::set_bits;
use crate::base::error::Result;
use crate::base::hash::mix;
use crate::base::ids::{Pair, Side};
use crate::base::parallel;
use crate::base::progress::Progress;
use crate::base::random::sample_rows;
use crate::base::simd::Isa;
use crate::encode::Encoded;
use crate::index::inverted::{InvertedLists, list_lengths, tails};
use crate::model::scorer::CHUNK;

/// About the most pairs in the sample.
const PAIRS: f64 = 400_000.0;
/// The postings that finding ranks may read in all. Gathering may read a quarter as many.
const READING: f64 = 4e9;
/// The seconds of one core to read a posting, to test a pair, for each token of a tested pair, and to
/// reject a pair by its sketch.
const POSTING: f64 = 8e-9;
const TESTED_PAIR: f64 = 1e-8;
const TESTED_TOKEN: f64 = 8e-9;
const SKETCHED_PAIR: f64 = 1e-9;
/// With no matches, this share of the budget stands in for them. The rest buys a margin.
const STAND_INS: f64 = 0.8;
const BINS: usize = 128;
/// `best` is tried within so many keys, whose blocks have about this many other rows.
const BEST_KEYS: usize = 2;
const BEST_BLOCKS: std::ops::Range<f64> = 3.0..1000.0;

/// The rules of `encoded` are the features, one each and in order, with its measure standing in for `rank` and `best`.
pub struct Sampler<'a> {
    pub encoded: &'a Encoded,
    pub features: &'a [Feature],
    pub progress: &'a Progress,
    pub isa: Isa,
}

impl Sampler<'_> {
    /// A search among a TF-IDF feature's values in one table, and the rows that hold each.
    fn search(&self, feature: usize, side: Side) -> (InvertedLists, Vec<u32>) {
        let values = &self.encoded.values[self.predicate(feature).values as usize];
        let frequencies = self.encoded.frequencies(self.operand(feature, side));
        (InvertedLists::new(values.clone(), &frequencies), frequencies)
    }

    /// The postings read in searching among the right table for all the rows of the left one: at each rung, and with no
    /// threshold.
    fn readings(&self, feature: usize) -> Vec<f64> {
        let values = &self.encoded.values[self.predicate(feature).values as usize];
        let lengths = list_lengths(values, &self.encoded.frequencies(self.operand(feature, Side::Right)));
        let (ids, rows) = (self.ids(feature, Side::Left), sample_rows(self.encoded.rows[0], 128, 0));
        let tokens = Vec::from_iter(rows.iter().flat_map(|&row| tails(values.wide_value(ids[row as usize]))));
        let reading = |&least: &f64| {
            let read = tokens
                .iter()
                .filter(|&&(_, tail)| tail >= least)
                .map(|&(token, _)| f64::from(lengths[token as usize]));
            read.sum::<f64>() * ids.len() as f64 / rows.len() as f64
        };
        self.features[feature].rungs.iter().chain(&[0.0]).map(reading).collect()
    }

    /// The sample, for rules that give about `pairs`, with the evidence on it and on `matches`. If it `has_stand_ins`,
    /// the most alike pairs come before those.
    pub fn problem(&self, matches: &[Pair], pairs: f64, has_stand_ins: bool) -> Result<Problem> {
        let readings: Vec<Vec<f64>> = parallel::map(self.features.iter().enumerate(), |(index, feature)| {
            if feature.family == Family::TfIdf {
                return self.readings(index);
            }
            // A scan of vectors, in the postings that would take as long.
            let values = self.encoded.values.get(self.predicate(index).values as usize);
            let length = values.map_or(0.0, |values| values.wide.len() as f64 / values.count() as f64);
            vec![self.possible() * length / 16.0; feature.rungs.len() + 1]
        });
        let whole = |feature: usize| readings[feature].last().copied().unwrap_or(0.0);
        let (mut sample, weights) = self
            .gather(pairs, (0..self.features.len()).filter(|&f| self.features[f].gathers).map(whole).sum())?;
        let drawn = sample.len();
        sample.extend(matches);
        let scores: Vec<Vec<f32>> =
            (0..self.features.len()).map(|feature| self.scores(feature, &sample)).collect();
        self.progress.check()?;
        // Joined texts come last and rank best, so the time allowed for ranks goes to them first.
        let (mut allowance, mut all_levels) = (READING, Vec::new());
        let most = |ranking: Side| (16.0 + 4.0 * pairs / self.encoded.rows[ranking] as f64) as u32;
        let keys = self.keys_for_best();
        for (index, feature) in self.features.iter().enumerate().rev() {
            let levels: Vec<u8> = match feature.family {
                Family::Rank { of, .. } if whole(of) > allowance => vec![NEVER; sample.len()],
                Family::Best { key, .. } if !keys.contains(&key) => vec![NEVER; sample.len()],
                Family::Rank { of, ranking } => {
                    allowance -= whole(of) / 2.0;
                    self.ranks(feature, (of, ranking), most(ranking), &sample, &scores[of])?
                }
                Family::Best { of, ranking, key } => {
                    self.places_in_blocks(feature, (of, ranking), key, &sample, &scores[of])
                }
                family => {
                    let rounding = match family {
                        Family::Edits => 0.0,
                        Family::Distance(_) => -1e-7,
                        _ => 1e-7,
                    };
                    parallel::tabulate(scores[index].len(), CHUNK, |at| {
                        feature.level(f64::from(scores[index][at]) + rounding)
                    })
                }
            };
            self.progress.check()?;
            all_levels.push(levels);
        }
        all_levels.reverse();
        let stand_ins = has_stand_ins.then(|| {
            stand_ins::nearest(
                self.features,
                &sample[..drawn],
                &weights,
                &scores,
                &all_levels,
                STAND_INS * pairs,
            )
        });
        let stand_ins = Vec::from_iter(stand_ins.into_iter().flatten().chain(drawn..sample.len()));
        let evidence = all_levels.into_iter().enumerate().map(|(index, levels)| {
            let times = self.times(index, &readings, levels.iter().zip(&weights));
            Evidence::new(
                &self.features[index],
                levels[..drawn].to_vec(),
                stand_ins.iter().map(|&at| levels[at]).collect(),
                times,
            )
        });
        let evidence = evidence.collect();
        Ok(Problem {
            evidence,
            weights,
            worths: Vec::new(),
            possible: self.possible(),
            most: if has_stand_ins { UNGUIDED } else { GUIDED },
        })
    }

    /// The pairs that an equality leaves.
    fn pairs_in_blocks(&self, key: usize) -> f64 {
        let [left, right] = Side::BOTH.map(|side| self.encoded.frequencies(self.operand(key, side)));
        left.iter().zip(right).map(|(&left, right)| f64::from(left) * f64::from(right)).sum()
    }

    /// The first few equalities that leave a row some partners to choose among, and not too many.
    fn keys_for_best(&self) -> Vec<usize> {
        let key =
            |feature: &Feature| if let Family::Best { key, .. } = feature.family { Some(key) } else { None };
        let (mut keys, rows) = (Vec::from_iter(self.features.iter().filter_map(key)), self.encoded.rows);
        keys.dedup();
        keys.retain(|&key| BEST_BLOCKS.contains(&(self.pairs_in_blocks(key) / rows[0].min(rows[1]) as f64)));
        keys.truncate(BEST_KEYS);
        keys
    }

    fn possible(&self) -> f64 {
        self.encoded.rows[0] as f64 * self.encoded.rows[1] as f64
            / if self.encoded.one_table { 2.0 } else { 1.0 }
    }

    /// `drawn` has the level and the weight of each sampled pair.
    fn times<'a>(
        &self,
        index: usize,
        readings: &[Vec<f64>],
        drawn: impl Iterator<Item = (&'a u8, &'a f32)>,
    ) -> Times {
        let (Feature { family, rungs, .. }, mut passing) = (&self.features[index], vec![0.0; 256]);
        drawn.for_each(|(&level, &weight)| passing[usize::from(level)] += f64::from(weight));
        (1..rungs.len()).for_each(|rung| passing[rung] += passing[rung - 1]);
        // Weighted tokens have no sketch filter, so every pair is tested in full.
        let tokens = (*family == Family::TfIdf || family.ranked().is_some()).then(|| {
            let values = &self.encoded.values[self.predicate(index).values as usize];
            values.wide.len() as f64 / values.count() as f64
        });
        let testing = TESTED_PAIR + TESTED_TOKEN * tokens.unwrap_or(0.0);
        let finding = |(at, &rung): (usize, &f64)| match *family {
            Family::Equal => 0.0,
            Family::Distance(_) => SKETCHED_PAIR * passing[at],
            Family::Best { key, .. } => testing * self.pairs_in_blocks(key),
            Family::TfIdf => POSTING * readings[index][at],
            Family::Rank { of, .. } => POSTING * readings[of][self.features[of].rungs.len()],
            Family::Edits => SKETCHED_PAIR * self.possible() * (rung + 1.0) / 8.0,
            Family::Similarity(_) => SKETCHED_PAIR * self.possible() * 10.0 * (1.02 - rung).powi(2),
        };
        Times { finding: rungs.iter().enumerate().map(finding).collect(), passing, testing }
    }

    /// The drawn pairs and their weights. `reading` is what gathering for every row would read.
    fn gather(&self, pairs: f64, reading: f64) -> Result<(Vec<Pair>, Vec<f32>)> {
        let ([left, right], one_table) = (self.encoded.rows, self.encoded.one_table);
        let gatherers: Vec<usize> =
            (0..self.features.len()).filter(|&feature| self.features[feature].gathers).collect();
        // A probe's nearest rows are always drawn, down to this place.
        let sure = (pairs * if one_table { 2.0 } else { 1.0 } / left as f64).clamp(3.0, 300.0);
        let affordable = (PAIRS / (1.5 * sure * gatherers.len().max(1) as f64))
            .min(left as f64 * READING / 4.0 / reading.max(1.0));
        let mut probes: Vec<u32> = (0..left as u32).collect();
        fastrand::Rng::with_seed(0).shuffle(&mut probes);
        probes.truncate(
            (affordable as usize).min((READING / 4.0) as usize / (right * gatherers.len().max(1))).max(50),
        );
        let luck =
            |probe: u32, row: u32| (mix(mix(3, probe.into()), row.into()) >> 40) as f32 / (1 << 24) as f32;
        // Every pair has some chance, so the pairs of a rule that TF-IDF does not favour are still counted.
        let least = (sure / right as f64).min(1.0) as f32;
        let anywhere = |&probe: &u32| {
            (0..right as u32).filter(|&row| luck(probe, row) < least).map(|row| (row, least)).collect()
        };
        let mut drawn: Vec<Vec<(u32, f32)>> = parallel::map(&probes, anywhere);
        for feature in gatherers {
            let ((search, frequencies), ours, theirs) = (
                self.search(feature, Side::Right),
                self.ids(feature, Side::Left),
                self.ids(feature, Side::Right),
            );
            let mut rows = vec![Vec::new(); frequencies.len()];
            (0..).zip(theirs).for_each(|(row, &id)| rows[id].push(row));
            parallel::each(drawn.iter_mut().zip(&probes), |(drawn, &probe)| {
                let near =
                    search.all(ours[probe as usize], |cosines| chances(cosines, &frequencies, sure, least));
                for (value, chance) in near {
                    let lucky = rows[value as usize].iter().filter(|&&row| luck(probe, row) < chance);
                    drawn.extend(lucky.map(|&row| (row, chance)));
                }
                drawn.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
                drawn.dedup_by_key(|(row, _)| *row);
            });
            self.progress.check()?;
        }
        let scale = left as f32 / probes.len() as f32 / if one_table { 2.0 } else { 1.0 };
        let pairs = probes.iter().zip(&drawn).flat_map(|(&left, drawn)| {
            drawn.iter().map(move |&(right, chance)| (Pair { left, right }, scale / chance))
        });
        Ok(pairs.filter(|(pair, _)| !one_table || pair.left != pair.right).unzip())
    }
}

/// The values whose rows have over the `least` chance of being drawn for a probe, with that chance. It is 1 down to the
/// place `sure`, and then falls.
fn chances(cosines: &[f32], frequencies: &[u32], sure: f64, least: f32) -> Vec<(u32, f32)> {
    const STRIDE: usize = 16;
    let bin = |cosine: f32| ((cosine * BINS as f32) as usize).min(BINS - 1);
    // Given each bin's rows, the chance in it.
    let by_bin = |rows: [u32; BINS]| {
        let (mut chances, mut place) = ([0.0; BINS], 0);
        for (rows, chance) in rows.iter().zip(&mut chances).skip(1).rev() {
            place += rows;
            let share = (sure as f32 / place.max(1) as f32).min(1.0);
            *chance = share * share.sqrt();
        }
        chances
    };
    // Most values are far down. A few of them show, with a margin, where the others need not be counted.
    let mut rows = [0; BINS];
    for (&cosine, &count) in cosines.iter().zip(frequencies).step_by(STRIDE) {
        rows[bin(cosine)] += count.min(1) * STRIDE as u32 / 2;
    }
    let floor = by_bin(rows).iter().position(|&chance| chance > least).unwrap_or(1) as f32 / BINS as f32;
    let mut near = Vec::new();
    for (first, cosines) in (0..).step_by(64).zip(cosines[..frequencies.len()].chunks(64)) {
        let mask = (0..).zip(cosines).fold(0, |mask, (at, &cosine)| mask | u64::from(cosine >= floor) << at);
        near.extend(set_bits(mask).map(|at| first + at));
    }
    let mut rows = [0; BINS];
    near.iter().for_each(|&value| rows[bin(cosines[value as usize])] += frequencies[value as usize]);
    let chances = by_bin(rows);
    let near = near.into_iter().map(|value| (value, chances[bin(cosines[value as usize])]));
    near.filter(|&(_, chance)| chance > least).collect()
}
