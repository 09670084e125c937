//! Warns of a text equality that keeps two spellings of one number apart, such as `1995` and `1995.0`.

use hyperblocker_kernels::plan::{Operand, Predicate, Test};

use super::bind::{Bound, Expression};
use super::dictionary::Dictionary;
use super::{SharedIds, number};
use crate::base::ids::ValueId;
use crate::base::message::quoted;
use crate::base::random::sample_rows;
use crate::rules::ast::{DecimalMark, Function};

pub fn notes(bound: &Bound, ids: &[SharedIds], dictionaries: &[Dictionary]) -> Vec<String> {
    let notes = bound.predicates.iter().zip(&bound.written).filter_map(|(predicate, written)| {
        let (a, b) = respelt_number(bound, predicate, ids, dictionaries)?;
        Some(format!(
            "`{written}` compares text, so {a} and {b} differ; to compare numbers, put number() on both sides"
        ))
    });
    notes.collect()
}

/// Two such spellings, from a sample of each operand's values.
fn respelt_number(
    bound: &Bound,
    predicate: &Predicate,
    ids: &[SharedIds],
    dictionaries: &[Dictionary],
) -> Option<(String, String)> {
    let x = bound.expression(predicate.x);
    let is_parsed = matches!(
        x.expression,
        Expression::Call(Function::Number(_) | Function::Date(_) | Function::Frequency, _)
    );
    let text = |id: ValueId| match &dictionaries[x.domain] {
        Dictionary::Texts(texts) => Some(texts.get(id.index())),
        Dictionary::InPlace(texts) => Some(texts.get(id)),
        Dictionary::Scalars(..) | Dictionary::Vectors(_) => None,
    };
    if predicate.test != Test::Equal || is_parsed {
        return None;
    }
    let numbers = |operand: Operand| {
        let ids = &ids[operand.column as usize];
        let mut sample: Vec<_> =
            sample_rows(ids.len(), 500, 0).iter().map(|&row| ids[row as usize]).collect();
        sample.sort_unstable();
        sample.dedup();
        let texts = sample.into_iter().filter_map(text);
        let numerals = texts.filter(|text| text.len() < 32 && text.ends_with(|c: char| c.is_ascii_digit()));
        numerals.filter_map(|text| Some((number::read(text, DecimalMark::Point)?, text))).collect::<Vec<_>>()
    };
    let (left, right) = (numbers(predicate.x), numbers(predicate.y));
    let has_mark = |text: &str| text.contains(['.', ',']);
    let mut pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
    let (a, b) = pairs.find(|(a, b)| a.0 == b.0 && a.1 != b.1 && (has_mark(a.1) || has_mark(b.1)))?;
    Some((quoted(a.1), quoted(b.1)))
}
