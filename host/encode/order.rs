//! Numbers a domain's values in ascending order if a rule compares them with `<` or `>`. Every back end then only has
//! to compare their ids.

use std::cmp::Ordering;
use std::sync::Arc;

use hyperblocker_kernels::plan::Test;
use rayon::prelude::*;

use super::SharedIds;
use super::dictionary::Dictionary;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::bind::Bound;
use crate::values::number;

pub fn sort_compared(bound: &Bound, ids: &mut [SharedIds], dictionaries: &mut [Dictionary]) {
    let compared =
        bound.predicates.iter().filter(|predicate| matches!(predicate.test, Test::Less | Test::AtMost));
    for domain in
        std::collections::BTreeSet::from_iter(compared.map(|predicate| bound.operand(predicate.x).domain))
    {
        let mut order: Vec<ValueId> = ValueId::range(0..dictionaries[domain].len()).collect();
        // The missing value keeps the first id.
        dictionaries[domain] = match &dictionaries[domain] {
            Dictionary::Scalars(kind, scalars) => {
                order[1..].par_sort_unstable_by_key(|&id| scalars[id]);
                Dictionary::Scalars(*kind, order.iter().map(|&id| scalars[id]).collect())
            }
            other => {
                let texts = other.texts();
                order[1..].par_sort_unstable_by(|a, b| compare(texts.get(a.index()), texts.get(b.index())));
                Dictionary::Texts(Arc::new(order.iter().map(|id| texts.get(id.index())).collect()))
            }
        };
        let mut places = vec![ValueId::MISSING; order.len()];
        ValueId::range(0..order.len()).zip(order).for_each(|(place, id)| places[id] = place);
        let columns = ids.iter_mut().zip(&bound.operands).filter(|(_, operand)| operand.domain == domain);
        parallel::each(columns, |(ids, _)| *ids = Arc::new(ids.iter().map(|&id| places[id]).collect()));
    }
}

/// Canonical numbers by their value, and after them other texts by their bytes, which is the order of days and instants.
fn compare(a: &str, b: &str) -> Ordering {
    fn size(number: &str) -> (usize, &str) {
        (number.find('.').unwrap_or(number.len()), number)
    }
    match (number::is_canonical(a), number::is_canonical(b), a.strip_prefix('-'), b.strip_prefix('-')) {
        (true, true, None, None) => size(a).cmp(&size(b)),
        (true, true, Some(a), Some(b)) => size(b).cmp(&size(a)),
        (true, true, a, b) => a.is_none().cmp(&b.is_none()),
        (false, false, ..) => a.cmp(b),
        (a, b, ..) => b.cmp(&a),
    }
}
