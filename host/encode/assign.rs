//! Works out what bound predicates can share: domains, representations and searches.

use std::collections::HashMap;

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Operand, Predicate, Test};

use super::bind::{Among, Bound, BoundSearch, Representation};
use crate::base::ids::Side;

/// Gives the operands of each predicate the same domain, and numbers the domains from 0.
pub fn domains(bound: &mut Bound) {
    for predicate in &bound.predicates {
        let domain = |operand: Operand| bound.expressions[operand.column as usize].domain;
        let (kept, merged) = (domain(predicate.x), domain(predicate.y));
        if kept != merged {
            bound
                .expressions
                .iter_mut()
                .filter(|operand| operand.domain == merged)
                .for_each(|operand| operand.domain = kept);
        }
    }
    let mut dense = HashMap::new();
    for operand in &mut bound.expressions {
        let next = dense.len();
        operand.domain = *dense.entry(operand.domain).or_insert(next);
    }
    bound.domains = dense.len();
}

pub fn representations(bound: &mut Bound) {
    for (predicate, written) in bound.predicates.iter_mut().zip(&bound.written) {
        let Some(measure) = predicate.test.measure() else { continue };
        let domain = bound.expressions[predicate.x.column as usize].domain;
        let (input, [x, y]) = (MEASURES[measure].input, [predicate.x.column, predicate.y.column]);
        let columns = (input == Input::Weighted).then_some([x.min(y), x.max(y)]);
        let representation = Representation { domain, input, gram: written.gram(), columns };
        predicate.values =
            bound.representations.iter().position(|&known| known == representation).unwrap_or_else(|| {
                bound.representations.push(representation);
                bound.representations.len() - 1
            }) as u32;
    }
}

/// In one table, a predicate and its mirror image read the same columns, and so share a search. The search
/// for a `best` comes after those of the predicates that it is among.
pub fn searches(bound: &mut Bound, among: Vec<Among>, one_table: bool) {
    let mut known = HashMap::new();
    for ((id, predicate), among) in bound.predicate_ids().zip(&mut bound.predicates).zip(among) {
        let Predicate { test: Test::Nearest(measure) | Test::Best(measure), x, y, values, threshold, .. } =
            *predicate
        else {
            continue;
        };
        let search = known
            .entry((measure, x.column, y.column, values, threshold, among.clone()))
            .or_insert_with(|| {
                let (measure, values, places) = (measure as usize, values as usize, threshold.count());
                let side = if one_table { Side::Left } else { x.side };
                let (probes, candidates) = (Operand { side, ..x }, Operand { side: !side, ..y });
                bound.searches.push(BoundSearch {
                    predicate: id,
                    measure,
                    probes,
                    candidates,
                    values,
                    places,
                    among,
                });
                bound.searches.len() - 1
            });
        predicate.cutoffs = (bound.expressions.len() + *search) as u32;
    }
}
