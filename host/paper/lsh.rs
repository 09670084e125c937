//! The paper's two uses of locality-sensitive hashing: to estimate selectivity, and to partition rows.

use hyperblocker_kernels::measure::Input;

use crate::base::hash::{hash_text, mix};
use crate::base::ids::{PredicateId, RowId};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::encode::Encoded;
use crate::engine::Options;
use crate::plan::{Estimate, Estimator, PlanningContext, Revision};
use crate::rules::Rules;
use crate::rules::ast::{Expr, ExprKind, Predicate, Test};
use crate::values::function::{Arguments, Body, Call, Definition, Function, OnExact, Setting, TextBody};
use crate::values::text;

/// The paper's count for its smaller tables.
const LOSSY_PARTITIONS: usize = 8;

/// A text's bucket, given the number of buckets and the size of its grams.
static BUCKET: Definition = Definition {
    example: "lsh(t.name, 8, 2)",
    parameters: &[],
    expects: None,
    body: Body::Text(
        OnExact::Reads,
        TextBody::Prepared(|Arguments { settings, .. }| {
            let [buckets, gram] = [0, 1].map(|at| settings[at].integer() as u32);
            Ok(Box::new(move |text, out| *out += &(min_hash(text, gram) % u64::from(buckets)).to_string()))
        }),
    ),
};

/// A hash that two texts share with the probability of their tokens' Jaccard similarity (Broder 1997).
fn min_hash(text: &str, gram: u32) -> u64 {
    let mut least = u64::MAX;
    text::tokens(text, gram as usize, |token| least = least.min(hash_text(0, token)));
    mix(0, least)
}

/// The size of the grams that a similarity's values are hashed by, or 0 for words.
fn gram(predicate: &Predicate) -> Option<u32> {
    predicate.test.measure().map(|measure| if measure.input == Input::Text { 2 } else { predicate.gram() })
}

/// The paper's selectivity: the deviation of the sizes of LSH buckets, over the most that it can be.
#[derive(Debug)]
pub struct LshSelectivity;

impl Estimator for LshSelectivity {
    fn revision<'a>(&'a self, context: &'a PlanningContext) -> Revision<'a> {
        let ids = context.encoded.bound.predicate_ids();
        let selectivities: Vec<f64> = parallel::map(ids, |id| unevenness(context.encoded, id));
        Box::new(move |id, _, estimate| Estimate { selectivity: selectivities[id], ..estimate })
    }
}

fn unevenness(encoded: &Encoded, id: PredicateId) -> f64 {
    const BUCKETS: usize = 64;
    let (predicate, gram) = (encoded.bound.predicates[id], gram(encoded.bound.written(id)));
    let mut sizes = [0.0; BUCKETS];
    for operand in [predicate.x, predicate.y].into_iter().filter(|_| !predicate.test.has_parts()) {
        for row in sample_rows(encoded.ids(operand).len(), 1024, 0) {
            let value = encoded.text(operand, RowId::new(row));
            sizes[gram.map_or_else(|| hash_text(0, &value), |gram| min_hash(&value, gram)) as usize
                % BUCKETS] += 1.0;
        }
    }
    let (mean, k) = (sizes.iter().sum::<f64>().max(1.0) / BUCKETS as f64, BUCKETS as f64);
    let deviation = (sizes.iter().map(|size| (size - mean).powi(2)).sum::<f64>() / k).sqrt();
    deviation / (mean * (k - 1.0).sqrt())
}

/// The paper's partitioning on a similarity: each rule with no key also demands equal LSH buckets.
/// It narrows the rules, so the engine itself stays exact.
pub fn make_lossy(rules: &mut Rules, options: &Options, notes: &mut Vec<String>) {
    let buckets = options.partitions.unwrap_or(LOSSY_PARTITIONS).clamp(1, u32::MAX as usize) as u32;
    let spans_rows =
        |predicate: &&Predicate| predicate.x.side().zip(predicate.y.side()).is_some_and(|(x, y)| x != y);
    for predicates in rules.list.iter_mut().flat_map(|rule| &mut rule.alternatives) {
        let across = || predicates.iter().filter(spans_rows);
        let hashed = across().find_map(|predicate| {
            let settings = [buckets, gram(predicate)?].map(|number| Setting::Integer(number.into()));
            let call = Call::new(Function(&BUCKET), settings.into());
            let bucket = |expr: &Expr| Expr {
                kind: ExprKind::Call(call.clone(), vec![expr.clone()]),
                span: expr.span.clone(),
            };
            Some(Predicate::new(
                Test::Equal,
                bucket(&predicate.x),
                bucket(&predicate.y),
                predicate.span.clone(),
            ))
        });
        if !across().any(|predicate| matches!(predicate.test, Test::Equal)) {
            predicates.extend(hashed);
        }
    }
    notes.push("the variant lossyHash can lose pairs; leave it out for the exact result".to_owned());
}
