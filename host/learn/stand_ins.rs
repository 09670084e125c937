//! With no known matches, the pairs that are most alike stand in for them.

use super::features::{Family, Feature};
use crate::base::ids::Pair;

/// A title says what a row is, so its features count this many times as much as those of other texts.
const TITLE_WEIGHT: f32 = 10.0;
/// The place of a pair that is beyond those that were followed.
const FAR: f32 = 100.0;

/// The sampled pairs that all the features together find most alike, up to a weight of about `count`. `scores` and
/// `levels` are by feature. Scores mean more for some rows than for others, so each is divided by the square of the pair's place.
pub fn nearest(
    features: &[Feature],
    pairs: &[Pair],
    weights: &[f32],
    scores: &[Vec<f32>],
    levels: &[Vec<u8>],
    mut count: f64,
) -> Vec<usize> {
    let mut merits = vec![0.0; pairs.len()];
    for (index, feature) in features.iter().enumerate().filter(|(index, _)| !scores[*index].is_empty()) {
        let is_rank = |other: &usize| {
            matches!(features[*other].family, Family::Rank { of, .. } if of == index)
                && levels[*other][..pairs.len()].contains(&0)
        };
        let ranks = Vec::from_iter((0..features.len()).filter(is_rank));
        let mut best = foldhash::HashMap::<u32, f32>::default();
        for (pair, &score) in pairs.iter().zip(&scores[index]).filter(|_| ranks.is_empty()) {
            best.entry(pair.left).and_modify(|best| *best = best.max(score)).or_insert(score);
        }
        for (at, &score) in scores[index][..pairs.len()].iter().enumerate().filter(|(_, score)| **score > 0.0)
        {
            let place = |&rank: &usize| {
                features[rank].rungs.get(usize::from(levels[rank][at])).map_or(FAR, |&place| place as f32)
            };
            let standing = match ranks.len() {
                0 => score / best[&pairs[at].left],
                directions => ranks.iter().map(place).product::<f32>().powf(-2.0 / directions as f32),
            };
            merits[at] += score * standing * if feature.is_of_title { TITLE_WEIGHT } else { 1.0 };
        }
    }
    let mut nearest: Vec<usize> = (0..pairs.len()).filter(|&at| merits[at] > 0.0).collect();
    nearest.sort_by_key(|&at| std::cmp::Reverse(merits[at].to_bits()));
    nearest.retain(|&at| {
        let has_room = count > 0.0;
        count -= f64::from(weights[at]);
        has_room
    });
    fastrand::Rng::with_seed(0).shuffle(&mut nearest);
    nearest
}
