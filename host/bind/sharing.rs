//! Works out what a job's predicates can share: domains, representations and searches.

use std::collections::HashMap;

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{Operand, Predicate, Test};

use super::numbering::Rivals;
use super::{Bound, BoundSearch, Holds, Representation};
use crate::base::ids::Side;

/// `rivals` has an entry for each predicate.
pub fn assign(bound: &mut Bound, rivals: Vec<Option<Rivals>>) {
    assign_domains(bound);
    assign_representations(bound);
    assign_searches(bound, rivals);
}

/// Gives the operands of each predicate the same domain, and numbers the domains from 0.
fn assign_domains(bound: &mut Bound) {
    for (predicate, condition) in bound.predicates.iter().zip(&bound.conditions) {
        let columns = match predicate.test {
            test if test.has_parts() => continue,
            // Rarities are counted over the ids of the values.
            Test::Rare(_) => [0, 1].map(|at| {
                let table = condition.written.sides()[at].table(bound.tables);
                bound.column_of(table, condition.expressions[at], Holds::Values).expect("it was numbered")
            }),
            _ => [predicate.x, predicate.y].map(|operand| operand.column as usize),
        };
        let [kept, merged] = columns.map(|column| bound.operands[column].domain);
        if kept != merged {
            let members = bound.operands.iter_mut().filter(|operand| operand.domain == merged);
            members.for_each(|operand| operand.domain = kept);
        }
    }
    let mut dense = HashMap::new();
    for operand in &mut bound.operands {
        let next = dense.len();
        operand.domain = *dense.entry(operand.domain).or_insert(next);
    }
    bound.domains = dense.len();
}

fn assign_representations(bound: &mut Bound) {
    for (predicate, condition) in bound.predicates.iter_mut().zip(&bound.conditions) {
        let Some(measure) = predicate.test.measure() else { continue };
        let [x, y] = [predicate.x.column, predicate.y.column];
        let input = MEASURES[measure].input;
        let columns = (input == Input::Weighted).then_some([x.min(y), x.max(y)]);
        let wanted = Representation {
            domain: bound.operands[x as usize].domain,
            input,
            gram: condition.written.gram(),
            columns,
        };
        predicate.values =
            bound.representations.iter().position(|&known| known == wanted).unwrap_or_else(|| {
                bound.representations.push(wanted);
                bound.representations.len() - 1
            }) as u32;
    }
}

/// In one table, a predicate and its mirror image read the same columns, and so share a search. The search for a `best`
/// comes after the searches of the predicates that it is among.
fn assign_searches(bound: &mut Bound, rivals: Vec<Option<Rivals>>) {
    let mut known = HashMap::new();
    for (id, rivals) in bound.predicate_ids().zip(rivals) {
        let Predicate { test, x, y, values, threshold, .. } = bound.predicates[id];
        if !matches!(test, Test::Nearest(_) | Test::Best(_) | Test::BestOf) {
            continue;
        }
        let measured = test.measure().map(|measure| (measure, values as usize));
        let search =
            *known.entry((measured, x.column, y.column, threshold, rivals.clone())).or_insert_with(|| {
                let side = if bound.tables == 1 { Side::Left } else { x.side };
                let read = rivals.iter().flat_map(|rivals| rivals.among.iter().chain(&rivals.scored));
                let needs = read.flat_map(|&other| bound.searches_within(other)).collect();
                bound.searches.push(BoundSearch {
                    predicate: id,
                    measured,
                    probes: Operand { side, ..x },
                    candidates: Operand { side: !side, ..y },
                    places: threshold.count(),
                    among: rivals.map(|rivals| rivals.among),
                    needs,
                });
                bound.searches.len() - 1
            });
        bound.predicates[id].cutoffs = (bound.operands.len() + search) as u32;
    }
}
