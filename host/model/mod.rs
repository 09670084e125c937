//! Learns a sum of evidence that decides matches, from the tables alone or with some answers.
//!
//! It draws a [`sample`] of near pairs, picks the [`fields`] to compare and their [`terms`], and works out each pair's [`odds`].
//! The [`weights`] of the sum are fitted to those, and corrected by any [`answers`]. The [`decision`] runs it and settles its
//! thresholds, and [`text`] writes it as a rule file.
//!
//! Invariant: the same tables give the same model on any threads. Every sample is seeded, and every total is added in one order.

mod agreement;
mod answers;
mod chains;
pub mod columns;
mod decision;
mod evidence;
mod excerpt;
mod fields;
pub mod identifiers;
mod lesson;
mod logistic;
mod near;
mod odds;
mod sample;
pub mod scorer;
mod terms;
mod text;
mod weights;

use agreement::{Agreement, Household};
pub use answers::Correction;
pub use chains::probability;
use columns::{ColumnProfile, Content, SAMPLE, TITLE_LENGTH};
pub use decision::{Decision, Doubt};
use evidence::Evidence;
pub use excerpt::{Excerpt, Neighbour, RowSearch};
use fields::{Field, Profiles};
pub use lesson::Lesson;
use odds::Odds;
pub use odds::Penalties;
use sample::Sample;
use scorer::Measured;
use terms::{Comparison, Subject, Terms};
use weights::Weights;

use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::base::random::sample_rows;

/// With fewer rows than this, nothing is learnt. A pair must then agree on this share, or on more if there is only one field.
const FEWEST_ROWS: usize = 30;
const UNTRAINED_BAR: f64 = 0.7;
const ONE_FIELD_BAR: f64 = 0.78;
/// The same for the names of a table of mentions.
const MENTIONS_BAR: f64 = 0.38;
const UNTRAINED_SOFTNESS: f64 = 0.04;
/// A sample with this many matched rows shows all the common ways in which matches differ.
const ENOUGH_MATCHES: f64 = 300.0;
/// The most fields that are compared.
const MOST_FIELDS: usize = 14;
/// Neighbours are also found by 3-grams if the rows have no more characters than this in all: in one table, and in two.
const MOST_GRAMMED: [f64; 2] = [3e6, 12e6];

pub struct Model {
    /// The lines of `let` that its terms need.
    definitions: String,
    evidence: Vec<Evidence>,
    sample: Sample,
    weights: Weights,
    penalties: Penalties,
    household: Option<Household>,
    is_trained: bool,
    /// Whether only names are compared: see [`agreement::mentioned_name`].
    lists_mentions: bool,
    /// See [`Odds`].
    matched: f64,
    crowding: f64,
    /// The log-odds that a pair gains because most rows have a match. Only a row's best pair should have all of them.
    leniency: f64,
}

impl Model {
    /// `labelled` are the pairs that have answers. It is `None` if no column tells any rows apart.
    pub fn new(lesson: &Lesson, labelled: &[Pair]) -> Result<Option<Self>> {
        let Some((terms, sample, evidence)) = lesson.compare(labelled)? else { return Ok(None) };
        let name = agreement::mentioned_name(&evidence, &sample).filter(|_| lesson.on.is_empty());
        let only_name = name.and_then(|name| lesson.with_only(&evidence[name].term.shown));
        let of_names = only_name.map(|lesson| lesson.compare(labelled)).transpose()?.flatten();
        let lists_mentions = of_names.is_some();
        let (terms, sample, mut evidence) = of_names.unwrap_or((terms, sample, evidence));
        let fields = evidence.iter().filter(|one| one.term.subject != Subject::Detail).count();
        let is_one_column = fields == 1 && sample.one_table && !lists_mentions;
        let is_trained = lesson.rows() >= FEWEST_ROWS && sample.near > 0 && !is_one_column;
        if is_trained && !sample.one_table && near::may_rank(&sample) {
            evidence.extend(Evidence::of_rows(&sample));
        }
        lesson.options.progress.check()?;
        let bar = match fields {
            _ if lists_mentions => MENTIONS_BAR,
            1 => ONE_FIELD_BAR,
            _ => UNTRAINED_BAR,
        };
        let untrained = Self {
            definitions: terms.definitions,
            weights: Weights::of_agreement(
                &evidence,
                &Agreement::untrained(&evidence),
                bar,
                UNTRAINED_SOFTNESS,
            ),
            penalties: if sample.one_table {
                [0.0; 2]
            } else {
                lesson.penalties.unwrap_or([f64::INFINITY; 2])
            },
            household: Household::of(&evidence),
            evidence,
            sample,
            is_trained,
            lists_mentions,
            matched: 0.0,
            crowding: 0.0,
            leniency: 0.0,
        };
        Ok(Some(if is_trained && !lists_mentions { untrained.trained(lesson) } else { untrained }))
    }

    fn trained(self, lesson: &Lesson) -> Self {
        let odds = Odds::new(&self.evidence, &self.sample, lesson.penalties);
        let weights = Weights::fitted(&self.evidence, &self.sample, &odds, |at| !self.keeps_apart(at));
        let leniency = odds.leniency();
        Self {
            weights,
            penalties: odds.penalties,
            matched: odds.matched,
            crowding: odds.crowding,
            leniency,
            ..self
        }
    }

    fn keeps_apart(&self, pair: usize) -> bool {
        self.household.is_some_and(|household| household.keeps_apart(&self.evidence, pair))
    }

    /// Whether it has seen enough matches to say where the others are.
    pub fn suits_candidates(&self) -> bool {
        self.is_trained && self.matched * self.sample.probes.len() as f64 > ENOUGH_MATCHES
    }

    /// The fields that it compares.
    pub fn compared(&self) -> Vec<String> {
        let fields = self.evidence.iter().filter(|one| matches!(one.term.subject, Subject::Field(_)));
        fields.map(|one| one.term.shown.clone()).collect()
    }

    /// The sampled pairs. Those that have answers are the last.
    pub fn pairs(&self) -> &[Pair] {
        &self.sample.pairs
    }
}

impl Lesson<'_> {
    /// Samples the pairs, and finds their levels in the fields that tell rows apart.
    fn compare(&self, labelled: &[Pair]) -> Result<Option<(Terms, Sample, Vec<Evidence>)>> {
        let stated = self.options.stated();
        let of_rows = self.profiles()?;
        let mut terms = Terms::new(self.rows());
        let Some(comparisons) = self.row_texts(&of_rows, &mut terms) else { return Ok(None) };
        let conditions = Vec::from_iter(comparisons.iter().map(|comparison| comparison.condition(0.9)));
        let sample = Sample::new(
            &Measured::new(self.tables, &stated, &terms.definitions, &conditions, true)?,
            comparisons,
            labelled,
            self,
        );
        self.options.progress.check()?;

        let likeliest = sample.likeliest(SAMPLE);
        let of_matches =
            |side: Side| self.profile(side, &Vec::from_iter(likeliest.iter().map(|pair| pair.row(side))));
        let profiles = Profiles { of_rows, of_matches: [of_matches(Side::Left)?, of_matches(Side::Right)?] };
        let mut fields = profiles.fields(sample.one_table, &self.on);
        keep_most_telling(&mut fields);
        let functions = terms.definitions.clone();
        let can_run = |condition: &str| {
            Measured::new(self.tables, &stated, &functions, &[condition.to_owned()], false).is_ok()
        };
        fields.iter().for_each(|field| terms.add(field, &can_run));
        if terms.list.is_empty() {
            return Ok(None);
        }
        let conditions =
            Vec::from_iter(evidence::comparisons(&terms.list).into_iter().map(|(_, condition)| condition));
        let measured = Measured::new(self.tables, &stated, &terms.definitions, &conditions, false)?;
        let mut evidence = Evidence::of_terms(&terms.list, &measured, &sample);
        // Among a few rows, one value throughout may well be one entity's.
        let is_few = self.rows() < FEWEST_ROWS && evidence.len() > 1;
        evidence.retain(|one| one.values.as_ref().is_none_or(|values| values.distinct > f64::from(!is_few)));
        Ok((!evidence.is_empty()).then_some((terms, sample, evidence)))
    }

    fn profile(&self, side: Side, rows: &[u32]) -> Result<Vec<ColumnProfile>> {
        columns::columns(side.of(self.tables), &side.of(&self.usable)[..], rows, &self.options.stated())
    }

    /// What the usable columns of each side are like.
    fn profiles(&self) -> Result<[Vec<ColumnProfile>; 2]> {
        let [left, right] =
            Side::BOTH.map(|side| self.profile(side, &sample_rows(side.of(self.tables).rows(), SAMPLE, 0)));
        Ok([left?, right?])
    }

    /// The measures that neighbours are found by: of the joined short texts of a row if it has any, and else of what it has.
    fn row_texts(&self, columns: &[Vec<ColumnProfile>; 2], terms: &mut Terms) -> Option<Vec<Comparison>> {
        let chosen = |is_apt: fn(&ColumnProfile) -> bool| {
            let both = columns.each_ref().map(|side| {
                Vec::from_iter(
                    side.iter().filter(|column| column.filled().next().is_some() && is_apt(column)),
                )
            });
            both.iter().all(|side| !side.is_empty()).then_some(both)
        };
        let is_short = |column: &ColumnProfile| {
            let has_fractions = column.content == Content::Number
                && column.filled().any(|cell| cell.contains('.') && !cell.ends_with(".0"));
            column.content != Content::Vector && column.length < TITLE_LENGTH.end && !has_fractions
        };
        let has_text = |both: &[Vec<&ColumnProfile>; 2]| {
            both.iter().all(|side| side.iter().any(|column| column.length > 4.0))
        };
        let Some(texts) =
            chosen(is_short).filter(has_text).or_else(|| chosen(|column| column.content != Content::Vector))
        else {
            let vectors = chosen(|_| true)?;
            let operands = Side::BOTH
                .map(|side| format!("vector({})", columns::joined(side.pick('t', 's'), &vectors[side][..1])));
            return Some(vec![Comparison { measure: Some("cosine"), operands }]);
        };
        let operands =
            terms.define("row", Side::BOTH.map(|side| columns::joined(side.pick('t', 's'), &texts[side])));
        let characters = |side: Side| {
            texts[side].iter().map(|column| column.length).sum::<f64>() * self.whole_rows()[side] as f64
        };
        let is_grammed = Side::BOTH[..self.tables.len()].iter().map(|&side| characters(side)).sum::<f64>()
            < MOST_GRAMMED[self.tables.len() - 1];
        let of = |form: &str| Comparison {
            measure: Some("tfidf"),
            operands: operands.each_ref().map(|operand| form.replace('#', operand)),
        };
        Some([of("#")].into_iter().chain(is_grammed.then(|| of("grams(#)"))).collect())
    }
}

/// Keeps names, and then the fields with the most distinct values in their samples.
fn keep_most_telling(fields: &mut Vec<Field>) {
    let worth = |field: &Field| {
        (field.role() != fields::Role::Other, foldhash::HashSet::from_iter(field.cells()).len())
    };
    let mut order = Vec::from_iter(0..fields.len());
    order.sort_by_cached_key(|&at| std::cmp::Reverse(worth(&fields[at])));
    order.truncate(MOST_FIELDS);
    order.sort_unstable();
    *fields = order.into_iter().map(|at| fields[at].clone()).collect();
}
