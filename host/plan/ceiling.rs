//! Works out the [`Ceiling`] of a sum: for each term, the value that it compares, and what each level needs of that.

use hyperblocker_kernels::plan::{Operand, Predicate, Test};

use super::PlanningContext;
use super::cover::cubes;
use crate::base::ids::PredicateId;
use crate::bind::Condition;
use crate::index::pieces::{Ceiling, DISTANCES, TermCeiling, Word};
use crate::index::{ByRole, Index};
use crate::rules::ast::{self, Term};

/// Any further terms are taken at their greatest weight.
const MOST_TERMS: usize = 14;

/// `None` unless the predicate is a sum with a term that one word can bound.
pub fn of(context: &PlanningContext, id: PredicateId, index: &Index) -> Option<Ceiling> {
    let whole = &context.encoded.bound.conditions[id];
    let ast::Test::Sum { sum, least, .. } = &whole.written.test else { return None };
    let rarest = |part: usize| context.encoded.rarest(&whole.parts[part]);
    let highest = Vec::from_iter(sum.terms.iter().map(|term| term.range(&rarest)[1]));
    let bounded = sum
        .terms
        .iter()
        .zip(&highest)
        .filter_map(|(term, &most)| Some((most, of_term(context, whole, term, index)?)));
    let mut terms = Vec::from_iter(bounded.filter(|(most, term)| *most > term.weights[DISTANCES - 1]));
    terms.sort_by_key(|(most, term)| term.weights[DISTANCES - 1] - most);
    terms.truncate(MOST_TERMS);
    let others = highest.iter().sum::<i64>() - terms.iter().map(|(most, _)| most).sum::<i64>();
    let terms = Vec::from_iter(terms.into_iter().map(|(_, term)| term));
    (!terms.is_empty()).then(|| Ceiling::new(id, terms, least - sum.constant - others))
}

fn of_term(context: &PlanningContext, whole: &Condition, term: &Term, index: &Index) -> Option<TermCeiling> {
    let levels =
        Vec::from_iter(term.levels.iter().map(|level| {
            (level, level.condition.map_or(vec![Vec::new()], |part| cubes(&whole.parts[part])))
        }));
    let mut predicates = levels.iter().flat_map(|(_, cubes)| cubes.iter().flatten().copied());
    let sketched = |id| {
        let filter = context.filters(id, index).into_iter().find(|filter| filter.sketcher.words == 1)?;
        Some(Word { operands: filter.operands, sketcher: Some(filter.sketcher) })
    };
    let hashed = |id| {
        context
            .operands(id, index)
            .filter(|_| context.predicate(id).test == Test::Equal)
            .map(|operands| Word { operands, sketcher: None })
    };
    let word = predicates.clone().find_map(sketched).or_else(|| predicates.find_map(hashed))?;
    let own = [word.operands.candidate, word.operands.probe];
    // The most bits that the words differ in where a predicate holds.
    let differing = |&id: &PredicateId| match *context.predicate(id) {
        Predicate { test: Test::Equal, x, y, .. } if own == [x, y] || own == [y, x] => Some(0),
        _ => sketched(id)
            .filter(|theirs| theirs.is_like(&word))
            .and_then(|_| context.most_differing(id, index)),
    };
    let is_missing = |&id: &PredicateId| {
        context.predicate(id).test == Test::Missing && own.contains(&context.predicate(id).x)
    };
    let mut weights = [i64::MIN; DISTANCES];
    let mut missing = i64::MIN;
    let mut equal = None;
    for (level, cubes) in &levels {
        let rarity = level.rarity.map(|part| &whole.parts[part]);
        let most = level.range(rarity.map_or(0, |rarity| context.encoded.rarest(rarity)))[1];
        let rarities: Option<ByRole<Operand>> = rarity
            .filter(|rarity| rarity.parts.is_empty())
            .and_then(|rarity| context.operands(rarity.predicate, index));
        for cube in cubes {
            match (cube.iter().filter_map(differing).min(), rarities) {
                _ if cube.iter().any(is_missing) => missing = missing.max(most),
                (Some(0), Some(rarities)) if equal.is_none() && level.weight.factor > 0 => {
                    equal = Some((level.weight, rarities, most))
                }
                (bits, _) => weights
                    .iter_mut()
                    .take(bits.map_or(DISTANCES, |bits| bits as usize + 1))
                    .for_each(|weight| *weight = most.max(*weight)),
            }
        }
    }
    Some(TermCeiling { word, missing: missing.max(weights[DISTANCES - 1]), weights, equal })
}
