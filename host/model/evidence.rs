//! The level that each sampled pair has in each term, and how much each term can say.

use super::fields::{Kind, Role};
use super::sample::Sample;
use super::scorer::Measured;
use super::terms::{Comparison, Subject, TENTHS, Term};
use crate::base::ids::{Side, ValueId};

/// No field counts for more bits than this. One with few values counts for up to [`LEAST_BITS`], since a difference there
/// says more than an agreement does.
const MOST_BITS: f64 = 16.0;
const LEAST_BITS: f64 = 5.0;
/// The bits that a detail of a name counts for. A detail of another field counts for half.
const DETAIL_BITS: f64 = 6.0;

pub struct Evidence {
    pub term: Term,
    /// For each pair of the sample.
    pub levels: Vec<u8>,
    /// What the term's values are like, if it has an equality.
    pub values: Option<Values>,
}

pub struct Values {
    /// For each pair of the sample, the rows that have its left value.
    pub counts: Vec<u32>,
    /// The rows that have any.
    pub present: f64,
    pub distinct: f64,
    /// The share of those rows that have the value of another.
    pub repeated: f64,
    /// The mean rarity of a row's value, in bits.
    pub entropy: f64,
    /// For each side, the value of each row.
    pub ids: [Vec<ValueId>; 2],
}

/// Terms that are taken to be missing, a bit for each.
#[derive(Clone, Copy)]
pub struct Blanks(pub u64);

impl Blanks {
    pub const NONE: Self = Self(0);

    pub fn has(self, term: usize) -> bool {
        self.0 >> term & 1 == 1
    }
}

/// The comparisons that some terms make, once each.
pub fn comparisons(terms: &[Term]) -> Vec<(&Comparison, String)> {
    let mut all = Vec::<(&Comparison, String)>::new();
    for level in terms.iter().flat_map(|term| &term.levels) {
        all.extend(
            all.iter()
                .all(|known| *known.0 != level.comparison)
                .then(|| (&level.comparison, level.condition())),
        );
    }
    all
}

impl Evidence {
    /// The predicates of `measured` are the [`comparisons`] of the terms.
    pub fn of_terms(terms: &[Term], measured: &Measured, sample: &Sample) -> Vec<Self> {
        let known = comparisons(terms);
        let place = |comparison: &Comparison| known.iter().take_while(|known| known.0 != comparison).count();
        let of_term = |term: &Term| {
            let mut levels = vec![term.otherwise() as u8; sample.pairs.len()];
            let mut first = 0;
            for rungs in term.levels.chunk_by(|a, b| a.comparison == b.comparison) {
                let open = Vec::from_iter(
                    (0..levels.len()).filter(|&at| usize::from(levels[at]) == term.otherwise()),
                );
                let pairs = Vec::from_iter(open.iter().map(|&at| sample.pairs[at]));
                for (at, score) in open.into_iter().zip(measured.scores(place(&rungs[0].comparison), &pairs))
                {
                    let level = rungs.iter().position(|level| level.holds(score)).map(|rung| first + rung);
                    levels[at] =
                        if score.is_nan() { term.missing() } else { level.unwrap_or(term.otherwise()) } as u8;
                }
                first += rungs.len();
            }
            let values = term.equality().map(|equality| Values::new(measured, place(equality), sample));
            Self { term: term.clone(), levels, values }
        };
        terms.iter().map(of_term).collect()
    }

    /// The terms of whole rows: their likeness under each of the sample's texts, and whether they are nearest under the last.
    pub fn of_rows(sample: &Sample) -> Vec<Self> {
        let with = |term: Term, scores: &mut dyn Iterator<Item = f32>| {
            let level = |score| term.levels.iter().take_while(|level| !level.holds(score)).count() as u8;
            Self { levels: scores.map(level).collect(), term, values: None }
        };
        let mut all = Vec::new();
        for (text, name) in sample.texts.iter().zip(["row_weight", "row_grams_weight"]) {
            all.push(with(
                Term::of_row(name, Subject::Row, &text.comparison, &TENTHS),
                &mut text.scores.iter().copied(),
            ));
        }
        let text = &sample.texts[sample.texts.len() - 1];
        let scores = Vec::from_iter(text.scores.iter().map(|&score| f64::from(score)));
        for side in Side::BOTH {
            let operands = [side, !side].map(|side| text.comparison.operands[side].clone());
            let name = side.pick("row_nearest_to_t", "row_nearest_to_s");
            let term =
                Term::of_row(name, Subject::Place, &Comparison { measure: Some("rank"), operands }, &[1.0]);
            let place = |(lead, &score): (f64, &f64)| if lead >= 0.0 && score > 0.0 { 1.0 } else { 2.0 };
            all.push(with(term, &mut sample.leads(&scores, side).into_iter().zip(&scores).map(place)));
        }
        all
    }

    pub fn level(&self, pair: usize) -> usize {
        self.levels[pair].into()
    }

    /// `None` if a value is missing.
    pub fn agreement(&self, pair: usize) -> Option<f64> {
        Some(self.level(pair))
            .filter(|&level| level != self.term.missing())
            .map(|level| self.term.agreement(level))
    }

    /// In bits, as a rule's `rarity` has it; `None` unless the pair's values are equal.
    pub fn rarity(&self, pair: usize) -> Option<f64> {
        let values = self.values.as_ref().filter(|_| self.level(pair) == 0)?;
        Some(libm::log2(values.present / f64::from(values.counts[pair])))
    }

    /// About how many bits a value of the term says about which row it is.
    pub fn bits(&self) -> f64 {
        let Term { subject, role, length, words, .. } = self.term;
        // Few rows cannot show how many values there could be, but a long value that seldom repeats is one of many.
        let bits = |values: &Values| {
            let unseen =
                if 2.0 * values.distinct >= values.present || values.present < super::FEWEST_ROWS as f64 {
                    (1.5 * length).min(10.0)
                } else {
                    0.0
                };
            values.entropy.max(unseen).max((2.0 * values.entropy).min(LEAST_BITS)).min(MOST_BITS)
        };
        let bits = self.values.as_ref().map_or(10.0, bits);
        match subject {
            Subject::Row | Subject::Place => 0.0,
            Subject::Detail if role == Role::Other => DETAIL_BITS / 2.0,
            Subject::Detail => DETAIL_BITS,
            Subject::Field(Kind::Description | Kind::Amount | Kind::Instant) => bits / 4.0,
            Subject::Field(Kind::Text) => bits * (words / 3.0).max(1.0).sqrt(),
            Subject::Field(_) => bits,
        }
    }
}

impl Values {
    fn new(measured: &Measured, at: usize, sample: &Sample) -> Self {
        let ids = Side::BOTH.map(|side| measured.ids(at, side).to_vec());
        let mut counts = measured.0.frequencies(measured.operand(at, Side::Left));
        for &id in ids[1].iter().filter(|id| id.is_present() && !sample.one_table) {
            counts[id] += 1;
        }
        let each = || counts.iter().filter(|&&count| count > 0).map(|&count| f64::from(count));
        let present = each().sum::<f64>().max(1.0);
        Self {
            counts: sample.pairs.iter().map(|pair| counts[ids[0][pair.left as usize]]).collect(),
            present,
            distinct: each().count() as f64,
            repeated: each().filter(|&count| count > 1.0).sum::<f64>() / present,
            entropy: each()
                .map(|count| count * if count == 1.0 { 0.0 } else { -libm::log2(count) })
                .sum::<f64>()
                / present
                + libm::log2(present),
            ids,
        }
    }
}
