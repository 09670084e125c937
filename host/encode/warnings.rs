//! Warns of a predicate that cannot find what it is likely meant to, as a sample of its operands' values shows.

use foldhash::HashSet;
use hyperblocker_kernels::plan::{Operand, Predicate, Test};

use super::Encoded;
use crate::base::ids::Side;
use crate::base::message::quoted;
use crate::base::random::sample_rows;
use crate::bind::Holds;
use crate::values::function::Body;
use crate::values::number::{self, DecimalMark};
use crate::values::{items, text};

const SAMPLE: usize = 500;
/// So many rows of the sample at 0, 0 are no accident.
const MANY_AT_ORIGIN: usize = 3;

impl Encoded {
    pub fn warnings(&self) -> Vec<String> {
        let bound = &self.bound;
        let body = |operand: Operand| bound.expressions[bound.operand(operand).expression].body();
        let sample = |operand: Operand| {
            let ids = self.ids(operand);
            let mut sample =
                Vec::from_iter(sample_rows(ids.len(), SAMPLE, 0).iter().map(|&row| ids[row as usize]));
            sample.sort_unstable();
            sample.dedup();
            let dictionary = self.dictionary(operand);
            sample.into_iter().filter_map(move |id| dictionary.stored_text(id))
        };
        let note = |(&Predicate { test, x, y, .. }, written): (&Predicate, _)| match (body(x), body(y)) {
            (Some(Body::Number | Body::Date | Body::Frequency), _) => None,
            _ if test == Test::Equal => {
                let [a, b] = forms_of_one_number(sample(x), sample(y))?.map(quoted);
                Some(format!(
                    "`{written}` compares text, so {a} and {b} differ; to compare numbers, put number() on both sides"
                ))
            }
            bodies @ ((Some(Body::Words), _) | (_, Some(Body::Words))) => {
                let sets = sample(if matches!(bodies.0, Some(Body::Words)) { y } else { x });
                let item = sets
                    .flat_map(|set| set.split(items::SEPARATOR))
                    .find(|item| text::words(item).count() > 1)?;
                Some(format!(
                    "`{written}` compares the words of a text with whole items, and no word equals an item such as {}; to \
                 compare the whole text, put items() around it too",
                    quoted(item)
                ))
            }
            _ => None,
        };
        let all = bound.predicate_ids().map(|id| (&bound.predicates[id], bound.written(id)));
        let simple = all.filter(|(predicate, _)| !predicate.test.has_parts());
        // In one table, a predicate's mirror image reads the same two columns and would repeat its warning.
        let mut warned = HashSet::default();
        simple
            .filter_map(|entry @ (&Predicate { test, x, y, .. }, _)| {
                let compared = (test == Test::Equal, x.column.min(y.column), x.column.max(y.column));
                note(entry).filter(|_| warned.insert(compared))
            })
            .chain((0..bound.operands.len()).filter_map(|column| self.origin_note(column)))
            .collect()
    }

    /// A program that cannot find a place often writes 0, 0 for it.
    fn origin_note(&self, column: usize) -> Option<String> {
        let read = &self.bound.operands[column];
        let is_place = matches!(self.bound.expressions[read.expression].body(), Some(Body::Point));
        let ids = Some(self.columns[column].ids()).filter(|_| is_place && read.holds == Holds::Values)?;
        let side = if read.table == 0 { Side::Left } else { Side::Right };
        let rows = sample_rows(
            if self.duplicates.is_some() { self.table_rows[read.table] } else { ids.len() },
            SAMPLE,
            0,
        );
        let is_origin = |&&row: &&u32| {
            self.dictionaries[read.domain].stored_text(ids[self.encoded_row(side, row)]) == Some("0, 0")
        };
        let count = rows.iter().filter(is_origin).count();
        let has_cells = !self.bound.expressions.cells(read.expression).is_empty();
        (count >= MANY_AT_ORIGIN && has_cells).then(|| {
            format!(
                "{} is at 0, 0 in about {:.0}% of the rows, and those are all near each other; if that stands for an unknown \
                 place, add `{0} != point(0, 0)` to the rule",
                read.label,
                100.0 * count as f64 / rows.len() as f64
            )
        })
    }
}

/// A text from each side that are one number, such as `1995` and `1995.0`.
fn forms_of_one_number<'a>(
    left: impl Iterator<Item = &'a str>,
    right: impl Iterator<Item = &'a str>,
) -> Option<[&'a str; 2]> {
    let as_number = |text: &'a str| {
        let is_numeral = text.len() < 32 && text.ends_with(|c: char| c.is_ascii_digit());
        Some((is_numeral.then(|| number::read(text, DecimalMark::Point))??, text))
    };
    let right = Vec::from_iter(right.filter_map(as_number));
    let has_mark = |text: &str| text.contains(['.', ',']);
    left.filter_map(as_number).find_map(|(number, a)| {
        let (_, b) = right
            .iter()
            .find(|&&(ref other, b)| *other == number && a != b && (has_mark(a) || has_mark(b)))?;
        Some([a, b])
    })
}
