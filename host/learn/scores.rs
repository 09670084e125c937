//! Each feature's score on some pairs, and their places under `rank` and `best`.

use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Operand, Predicate};

use super::features::{Feature, NEVER};
use super::sample::Sampler;
use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId, RuleId, Side, ValueId};
use crate::base::parallel;
use crate::bind::BoundSearch;
use crate::index::search::{Nearest, Query};
use crate::model::scorer::{CHUNK, Scorer};

impl Sampler<'_> {
    fn predicate_id(&self, feature: usize) -> PredicateId {
        let conjunctions = &self.encoded.bound.conjunctions;
        conjunctions
            [conjunctions.partition_point(|conjunction| conjunction.rule < RuleId::new(feature as u32))]
        .predicates[0]
    }

    pub(super) fn predicate(&self, feature: usize) -> &Predicate {
        &self.encoded.bound.predicates[self.predicate_id(feature)]
    }

    pub(super) fn operand(&self, feature: usize, side: Side) -> Operand {
        let Predicate { x, y, .. } = *self.predicate(feature);
        if x.side == side { x } else { y }
    }

    /// A feature's value ids in one table.
    pub(super) fn ids(&self, feature: usize, side: Side) -> &[ValueId] {
        self.encoded.ids(self.operand(feature, side))
    }

    /// `None` for an equality.
    fn scorer(&self, feature: usize) -> Option<Scorer<'_>> {
        Scorer::new(self.encoded, self.predicate(feature))
    }

    /// NaN where a value is missing; none for `rank` and `best`.
    pub(super) fn scores(&self, feature: usize, pairs: &[Pair]) -> Vec<f32> {
        let ([left, right], is_scored) = (
            Side::BOTH.map(|side| self.ids(feature, side)),
            self.features[feature].family.ranked().is_none(),
        );
        let chunks = parallel::map(pairs.chunks(CHUNK).filter(|_| is_scored), |pairs| {
            let ids = pairs.iter().map(|pair| (left[pair.left as usize], right[pair.right as usize]));
            let mut scorer = self.scorer(feature);
            Vec::from_iter(ids.map(|(x, y)| match &mut scorer {
                Some(scorer) => scorer.score(x, y),
                None => f32::from(x == y && x.is_present()),
            }))
        });
        chunks.concat()
    }

    /// The rows that may choose a pair. In one table both do.
    fn choosers(&self, pair: Pair, ranking: Side) -> impl Iterator<Item = usize> {
        [pair.row(ranking), pair.right]
            .into_iter()
            .take(1 + usize::from(self.encoded.one_table))
            .map(|row| row as usize)
    }

    /// The levels of a `rank` by the feature `of`, as far as the place `most`, given the pairs' scores.
    pub(super) fn ranks(
        &self,
        feature: &Feature,
        (of, ranking): (usize, Side),
        most: u32,
        pairs: &[Pair],
        scores: &[f32],
    ) -> Result<Vec<u8>> {
        let (ids, predicate) = (self.ids(of, ranking), self.predicate(of));
        let measure = predicate.test.measure().unwrap_or_default();
        let search = BoundSearch {
            predicate: self.predicate_id(of),
            measured: Some((measure, predicate.values as usize)),
            probes: self.operand(of, ranking),
            candidates: self.operand(of, !ranking),
            places: most,
            among: None,
            needs: Vec::new(),
        };
        let values = &self.encoded.values[predicate.values as usize];
        let frequencies = self.encoded.frequencies(search.candidates);
        let mut is_probe = vec![false; frequencies.len()];
        pairs.iter().flat_map(|&pair| self.choosers(pair, ranking)).for_each(|row| is_probe[ids[row]] = true);
        let probes = Vec::from_iter(values.ids().filter(|&id| is_probe[id] && values.length(id) > 0));
        let query = Query::new(self.encoded, &search);
        let some = Vec::from_iter(probes.iter().copied().step_by(probes.len() / 64 + 1));
        let methods = MEASURES[measure].search.iter().map(|&method| (method, query.cost(method, &some)));
        let Some((method, _)) = methods.min_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Ok(vec![NEVER; pairs.len()]);
        };
        let found = query.run(method, &probes, self.isa, None, &|_| self.progress.check())?;

        let in_order = |scorer: &mut Scorer, probe: ValueId, Nearest { cutoff, neighbours }: &Nearest| {
            // Where too many tie to be listed, they are all taken to be first.
            let Some(neighbours) = neighbours else {
                return vec![scorer.score(probe, *cutoff); most as usize];
            };
            let mut scores = Vec::new();
            for &other in neighbours {
                let rows = frequencies[other] - u32::from(self.encoded.one_table && other == probe);
                scores.extend(std::iter::repeat_n(scorer.score(probe, other), rows.min(most) as usize));
            }
            scores.sort_unstable_by(|a, b| b.total_cmp(a));
            scores
        };
        let chunks = parallel::map(probes.chunks(256).zip(found.chunks(256)), |(probes, found)| {
            let Some(mut scorer) = self.scorer(of) else { return Vec::new() };
            Vec::from_iter(
                probes.iter().zip(found).map(|(&probe, nearest)| in_order(&mut scorer, probe, nearest)),
            )
        });
        let mut by_value = vec![Vec::new(); frequencies.len()];
        probes.iter().zip(chunks.into_iter().flatten()).for_each(|(&probe, scores)| by_value[probe] = scores);
        Ok(parallel::tabulate(pairs.len(), CHUNK, |at| {
            level(
                feature,
                scores[at],
                most,
                self.choosers(pairs[at], ranking).map(|row| &by_value[ids[row]][..]),
            )
        }))
    }

    /// The levels of a `best` by the feature `of`, among the pairs that the equality `key` leaves.
    pub(super) fn places_in_blocks(
        &self,
        feature: &Feature,
        (of, ranking): (usize, Side),
        key: usize,
        pairs: &[Pair],
        scores: &[f32],
    ) -> Vec<u8> {
        let [(our_keys, ours), (their_keys, theirs)] =
            [ranking, !ranking].map(|side| (self.ids(key, side), self.ids(of, side)));
        let shares_key = |pair: Pair| {
            let own = our_keys[pair.row(ranking) as usize];
            own.is_present() && own == their_keys[pair.row(!ranking) as usize]
        };
        let mut blocks = foldhash::HashMap::<ValueId, Vec<usize>>::default();
        their_keys.iter().enumerate().for_each(|(row, &key)| blocks.entry(key).or_default().push(row));
        let mut is_probe = vec![false; ours.len()];
        for &pair in pairs.iter().filter(|&&pair| shares_key(pair)) {
            self.choosers(pair, ranking).for_each(|row| is_probe[row] = true);
        }
        let most = feature.rungs.last().map_or(0, |&last| last as u32);
        let chunks = parallel::map(parallel::ranges(ours.len(), 256), |rows| {
            let Some(mut scorer) = self.scorer(of) else { return Vec::new() };
            let in_order = |row: usize| {
                let block = blocks.get(&our_keys[row]).filter(|_| is_probe[row]).into_iter().flatten();
                let others = block.filter(|&&other| !self.encoded.one_table || other != row);
                let mut scores = Vec::from_iter(
                    others.map(|&other| scorer.score(ours[row], theirs[other])).filter(|&score| score > 0.0),
                );
                scores.sort_unstable_by(|a, b| b.total_cmp(a));
                scores[..scores.len().min(most as usize)].to_vec()
            };
            rows.map(in_order).collect()
        });
        let by_row = chunks.concat();
        parallel::tabulate(pairs.len(), CHUNK, |at| match shares_key(pairs[at]) {
            true => level(
                feature,
                scores[at],
                most,
                self.choosers(pairs[at], ranking).map(|row| &by_row[row][..]),
            ),
            false => NEVER,
        })
    }
}

/// The level of a pair with this score, given the highest scores of each row that may choose it, in descending order.
fn level<'a>(feature: &Feature, score: f32, most: u32, highest: impl Iterator<Item = &'a [f32]>) -> u8 {
    let better = highest.map(|scores| scores.partition_point(|&other| other > score)).min();
    better
        .filter(|&better| score > 0.0 && better < most as usize)
        .map_or(NEVER, |better| feature.level(better as f64 + 1.0))
}
