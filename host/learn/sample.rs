//! A weighted sample of all pairs, on which the output of any rule can be estimated, and the level of
//! each feature on those pairs and on the known matches.
//!
//! For some probe rows, every row of the other table is ranked under each gathering feature. A pair's
//! chance of being drawn falls with its best place, and its weight is one over that chance (Horvitz and
//! Thompson 1952), so the near pairs that good rules give are counted almost one by one.

use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Operand, Predicate, Test};

use super::features::{Family, Feature, NEVER};
use super::local_search::{Evidence, GUIDED, Problem, Times, UNGUIDED};
use super::stand_ins;
use crate::base::error::Result;
use crate::base::hash::mix;
use crate::base::ids::{Pair, RuleId, Side, ValueId};
use crate::base::parallel;
use crate::base::progress::Progress;
use crate::base::random::sample_rows;
use crate::encode::Encoded;
use crate::index::inverted::InvertedLists;

/// About the most pairs in the sample.
const PAIRS: f64 = 400_000.0;
/// The postings that gathering, and that finding ranks, may each read in all.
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
/// The pairs that a thread takes at a time.
const CHUNK: usize = 1024;

/// The rules of `encoded` are the features, one each and in order, with `tfidf` standing in for `rank`.
pub struct Sampler<'a> {
    pub encoded: &'a Encoded,
    pub features: &'a [Feature],
    /// The last place that ranks are followed to, if it does not go by the number of pairs.
    pub places: Option<u32>,
    pub progress: &'a Progress,
}

impl Sampler<'_> {
    fn predicate(&self, feature: usize) -> &Predicate {
        let bound = &self.encoded.bound;
        let first =
            bound.conjunctions.partition_point(|conjunction| conjunction.rule < RuleId::new(feature as u32));
        &bound.predicates[bound.conjunctions[first].predicates[0]]
    }

    fn operand(&self, feature: usize, side: Side) -> Operand {
        let Predicate { x, y, .. } = *self.predicate(feature);
        if x.side == side { x } else { y }
    }

    /// A feature's value ids in one table.
    fn ids(&self, feature: usize, side: Side) -> &[ValueId] {
        self.encoded.ids(self.operand(feature, side))
    }

    /// A search among a TF-IDF feature's values in one table, and the rows that hold each.
    fn search(&self, feature: usize, side: Side) -> (InvertedLists, Vec<u32>) {
        let values = &self.encoded.values[self.predicate(feature).values as usize];
        let frequencies = self.encoded.frequencies(self.operand(feature, side));
        (InvertedLists::new(values.clone(), &frequencies), frequencies)
    }

    /// The postings read in searching among the right table for all the rows of the left one.
    fn reading(&self, feature: usize, search: &InvertedLists, least: f64) -> f64 {
        let (ids, rows) = (self.ids(feature, Side::Left), sample_rows(self.encoded.rows[0], 128, 0));
        let read: usize = rows.iter().map(|&row| search.reading(ids[row as usize], least)).sum();
        read as f64 * ids.len() as f64 / rows.len() as f64
    }

    /// The sample, for rules that give about `pairs`, with the evidence on it and on `matches`. With no
    /// matches, the most alike pairs stand in.
    pub fn problem(&self, matches: &[Pair], pairs: f64) -> Result<Problem> {
        let is_tfidf = |feature: &usize| self.features[*feature].family == Family::TfIdf;
        // By feature: the postings read at each rung, and with no threshold.
        let readings: Vec<Vec<f64>> = parallel::map(0..self.features.len(), |feature| {
            let Some((search, _)) = is_tfidf(&feature).then(|| self.search(feature, Side::Right)) else {
                // A scan of vectors, in the postings that would take as long.
                let values = self.encoded.values.get(self.predicate(feature).values as usize);
                let length = values.map_or(0.0, |values| values.wide.len() as f64 / values.count() as f64);
                return vec![self.possible() * length / 16.0; self.features[feature].rungs.len() + 1];
            };
            self.features[feature]
                .rungs
                .iter()
                .chain(&[0.0])
                .map(|&rung| self.reading(feature, &search, rung))
                .collect()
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
        for (index, feature) in self.features.iter().enumerate().rev() {
            let levels: Vec<u8> = match feature.family {
                Family::Rank { of, .. } if whole(of) > allowance => vec![NEVER; sample.len()],
                Family::Rank { of, ranking } => {
                    allowance -= whole(of) / 2.0;
                    let most = 16.0 + 4.0 * pairs / self.encoded.rows[ranking] as f64;
                    self.ranks(feature, of, ranking, self.places.unwrap_or(most as u32), &sample, &scores[of])
                }
                family => {
                    let rounding = match family {
                        Family::Edits => 0.0,
                        Family::Ratio | Family::Kilometres => -1e-7,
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
        let stand_ins = match matches.is_empty() {
            true => {
                stand_ins::nearest(self.features, &sample, &weights, &scores, &all_levels, STAND_INS * pairs)
            }
            false => (drawn..sample.len()).collect(),
        };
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
            drawn: sample[..drawn].to_vec(),
            weights,
            possible: self.possible(),
            most: if matches.is_empty() { UNGUIDED } else { GUIDED },
        })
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
        let finding = |(at, &rung): (usize, &f64)| match *family {
            Family::Equal => 0.0,
            Family::Ratio | Family::Kilometres => SKETCHED_PAIR * passing[at],
            Family::TfIdf => POSTING * readings[index][at],
            Family::Rank { of, .. } => POSTING * readings[of][self.features[of].rungs.len()],
            Family::Edits => SKETCHED_PAIR * self.possible() * (rung + 1.0) / 8.0,
            Family::Similarity(_) => SKETCHED_PAIR * self.possible() * 10.0 * (1.02 - rung).powi(2),
        };
        // Weighted tokens have no sketch filter, so every pair is tested in full.
        let tokens = matches!(family, Family::TfIdf | Family::Rank { .. }).then(|| {
            let values = &self.encoded.values[self.predicate(index).values as usize];
            values.wide.len() as f64 / values.count() as f64
        });
        let testing = TESTED_PAIR + TESTED_TOKEN * tokens.unwrap_or(0.0);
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
            .min(left as f64 * READING / reading.max(1.0));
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
            let bin = |cosine: f32| ((cosine * BINS as f32) as usize).min(BINS - 1);
            parallel::each(drawn.iter_mut().zip(&probes), |(drawn, &probe)| {
                search.all(ours[probe as usize], |cosines| {
                    let (mut rows, mut chances, mut place) = ([0; BINS], [0.0; BINS], 0);
                    cosines
                        .iter()
                        .zip(&frequencies)
                        .for_each(|(&cosine, frequencies)| rows[bin(cosine)] += frequencies);
                    for (rows, chance) in rows.iter().zip(&mut chances).skip(1).rev() {
                        place += rows;
                        *chance = (sure / f64::from(place.max(1))).powf(1.5).min(1.0) as f32;
                    }
                    let chances = (0..).zip(theirs).map(|(row, &id)| (row, chances[bin(cosines[id])]));
                    drawn
                        .extend(chances.filter(|&(row, chance)| chance > least && luck(probe, row) < chance));
                });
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

    /// NaN where a value is missing; none for `rank`.
    fn scores(&self, feature: usize, pairs: &[Pair]) -> Vec<f32> {
        let (predicate, left, right) =
            (self.predicate(feature), self.ids(feature, Side::Left), self.ids(feature, Side::Right));
        let score = |scratch: &mut Vec<u32>, pair: &Pair| {
            let (x, y) = (left[pair.left as usize], right[pair.right as usize]);
            let Test::Measure(measure) = predicate.test else { return f32::from(x == y && x.is_present()) };
            let (measure, values) =
                (&MEASURES[measure as usize], &self.encoded.values[predicate.values as usize]);
            scratch.resize((measure.scratch)(values.length(x).max(values.length(y)), None), 0);
            (measure.score)(values, x, y, scratch).map_or(f32::NAN, |score| score as f32)
        };
        let is_scored = !matches!(self.features[feature].family, Family::Rank { .. });
        let chunks = parallel::map(pairs.chunks(CHUNK).filter(|_| is_scored), |pairs| {
            let mut scratch = Vec::new();
            pairs.iter().map(|pair| score(&mut scratch, pair)).collect::<Vec<_>>()
        });
        chunks.concat()
    }

    /// The levels of a rank, as far as the place `most`, from the pairs' scores under the feature `of`.
    fn ranks(
        &self,
        feature: &Feature,
        of: usize,
        ranking: Side,
        most: u32,
        pairs: &[Pair],
        scores: &[f32],
    ) -> Vec<u8> {
        let (one_table, ids, predicate) = (self.encoded.one_table, self.ids(of, ranking), self.predicate(of));
        let (frequencies, values) = (
            self.encoded.frequencies(self.operand(of, !ranking)),
            &self.encoded.values[predicate.values as usize],
        );
        let search = (self.features[of].family == Family::TfIdf)
            .then(|| InvertedLists::new(values.clone(), &frequencies));
        let rankers =
            |pair: &Pair| [pair.row(ranking), pair.right].into_iter().take(1 + usize::from(one_table));
        let mut is_needed = vec![false; frequencies.len()];
        pairs.iter().flat_map(rankers).for_each(|row| is_needed[ids[row as usize]] = true);
        // By value, the score in each place.
        let places = |(id, &is_needed): (usize, &bool)| {
            let (id, is_needed) = (ValueId::new(id as u32), is_needed && self.progress.check().is_ok());
            let rows =
                |other: ValueId| frequencies[other].saturating_sub(u32::from(one_table && other == id));
            let cosine = |other| {
                Some((other, (MEASURES[predicate.test.measure()?].score)(values, id, other, &mut [])?))
            };
            let mut hits: Vec<(ValueId, f64)> = match &search {
                _ if !is_needed => Vec::new(),
                Some(search) => {
                    search.best(id, most, rows).hits.iter().map(|hit| (hit.id, hit.cosine)).collect()
                }
                None => ValueId::range(0..frequencies.len())
                    .filter(|&other| rows(other) > 0)
                    .filter_map(cosine)
                    .collect(),
            };
            if search.is_none() {
                hits.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
            }
            hits.iter()
                .flat_map(|&(other, cosine)| std::iter::repeat_n(cosine as f32, rows(other) as usize))
                .take(most as usize)
                .collect()
        };
        let places: Vec<Vec<f32>> =
            parallel::tabulate(is_needed.len(), 32, |id| places((id, &is_needed[id])));
        let level = |(pair, &score): (&Pair, &f32)| {
            let better = rankers(pair)
                .map(|row| places[ids[row as usize]].partition_point(|&other| other > score))
                .min();
            better
                .filter(|&better| score > 0.0 && better < most as usize)
                .map_or(NEVER, |better| feature.level(better as f64 + 1.0))
        };
        parallel::tabulate(pairs.len(), CHUNK, |at| level((&pairs[at], &scores[at])))
    }
}
