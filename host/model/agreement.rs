//! The share of what two rows say that they agree on. Fields count by how much they say, and by how often matches agree on them.
//!
//! Rows that are alike by no accident may still be two things: two tracks of an album, or two people of a household. They share
//! some fields and not others, so this share tells them from a match where the weight of their evidence does not.

use super::evidence::{Blanks, Evidence};
use super::fields::{Kind, Role};
use super::sample::Sample;
use super::terms::{Subject, Term};
use crate::base::ids::Side;

/// A table's only name counts for this many times its bits.
const SOLE_NAME: f64 = 1.5;
/// The bits that are taken to disagree in every pair, so that rows with most fields missing agree less.
const DOUBT: f64 = 2.0;
/// Pairs that agree more than this show how far each field is to be trusted.
const LIKELY: f64 = 0.6;
/// The agreement that matches are expected to have in a field. That counts as much as so many matches, and this share of the rows.
const USUAL: f64 = 0.8;
const USUAL_MATCHES: (f64, f64) = (5.0, 0.02);
/// The trust in a field on which pairs hardly ever agree.
const HARDLY_EVER: f64 = 0.12;
/// The part that the text of the whole row has in the agreement, where it is a term.
const ROW_SHARE: f64 = 0.3;
/// Names and birth dates that agree less than this are different.
const SAME_FIRST_NAME: f64 = 0.5;
const SAME_FULL_NAME: f64 = 0.6;
const SAME_BIRTH: f64 = 0.8;
/// A table lists mentions if this share of its rows repeat a name, and it has no more than [`MENTIONED`] names for each row.
const REPEATED: f64 = 0.6;
const MENTIONED: f64 = 0.35;

pub struct Agreement {
    /// For each term.
    pub weights: Vec<f64>,
    /// For each pair of the sample.
    pub shares: Vec<f64>,
}

/// The terms that tell the members of a household apart, each with the agreement below which its values differ.
#[derive(Clone, Copy)]
pub struct Household {
    pub name: (usize, f64),
    pub birth: (usize, f64),
    /// Whether the name is a first name. A difference there keeps rows apart even if one lacks a birth date.
    pub is_first_name: bool,
}

impl Agreement {
    /// By the bits of the terms alone.
    pub fn untrained(all: &[Evidence]) -> Self {
        let names = all.iter().filter(|one| is_name(&one.term)).count();
        let weight =
            |one: &Evidence| one.bits() * if names == 1 && is_name(&one.term) { SOLE_NAME } else { 1.0 };
        Self::with(all, all.iter().map(weight).collect())
    }

    /// `is_no_accident` says which near pairs are too alike for chance. If `matches_are_few`, those pairs may only be near misses,
    /// so a field loses trust only if they hardly ever agree on it.
    pub fn learnt(all: &[Evidence], sample: &Sample, is_no_accident: &[bool], matches_are_few: bool) -> Self {
        let start = Self::untrained(all);
        let mut agreement = Self { weights: start.weights.clone(), shares: start.shares };
        let usual = USUAL_MATCHES.0 + USUAL_MATCHES.1 * sample.probes.len() as f64;
        for _ in 0..3 {
            let leads = Side::BOTH.map(|side| sample.leads(&agreement.shares, side));
            let is_likely = |&at: &usize| {
                is_no_accident[at]
                    && agreement.shares[at] > LIKELY
                    && leads.iter().any(|leads| leads[at] >= 0.0)
            };
            let likely = Vec::from_iter((0..sample.near).filter(is_likely));
            let mean = |one: &Evidence| {
                let known = likely.iter().filter_map(|&at| one.agreement(at));
                (known.clone().sum::<f64>() + USUAL * usual) / (known.count() as f64 + usual)
            };
            let of_names = all
                .iter()
                .filter(|one| is_name(&one.term))
                .map(mean)
                .reduce(f64::max)
                .unwrap_or(USUAL)
                .min(USUAL);
            let trust = |one: &Evidence| match (mean(one) / of_names).min(1.0).powi(2) {
                _ if one.term.role != Role::Other || one.term.subject == Subject::Field(Kind::Place) => 1.0,
                trust if matches_are_few && trust > HARDLY_EVER => 1.0,
                trust => trust,
            };
            agreement = Self::with(
                all,
                all.iter().zip(&start.weights).map(|(one, weight)| weight * trust(one)).collect(),
            );
        }
        if all.iter().any(|one| one.term.subject == Subject::Row) {
            for (at, share) in agreement.shares.iter_mut().enumerate() {
                let row = sample.texts.iter().map(|text| f64::from(text.scores[at])).sum::<f64>()
                    / sample.texts.len() as f64;
                *share += ROW_SHARE * (row - *share);
            }
        }
        agreement
    }

    fn with(all: &[Evidence], weights: Vec<f64>) -> Self {
        let untried = Self { shares: Vec::new(), weights };
        let shares = crate::base::parallel::tabulate(all[0].levels.len(), 4096, |pair| {
            untried.share(all, pair, Blanks::NONE)
        });
        Self { shares, ..untried }
    }

    /// That of a pair by its fields, if it lacked some of them.
    pub fn share(&self, all: &[Evidence], pair: usize, blanks: Blanks) -> f64 {
        let kept = all.iter().zip(&self.weights).enumerate().filter(|(term, _)| !blanks.has(*term));
        let known = kept.filter_map(|(_, (one, weight))| Some((one.agreement(pair)?, weight)));
        let (agreed, total) = known
            .fold((0.0, DOUBT), |sums, (agreement, weight)| (sums.0 + agreement * weight, sums.1 + weight));
        agreed / total
    }

    /// A sum that is positive where the share is over `least`: the weight of each level of each term, and the constant.
    pub fn as_sum(&self, all: &[Evidence], least: f64) -> (Vec<Vec<f64>>, f64) {
        let total = self.weights.iter().sum::<f64>() + DOUBT;
        let of_term = |(one, weight): (&Evidence, &f64)| {
            let levels =
                (0..=one.term.otherwise()).map(|level| weight * (one.term.agreement(level) - least) / total);
            levels.chain([0.0]).collect()
        };
        (all.iter().zip(&self.weights).map(of_term).collect(), -least * DOUBT / total)
    }
}

fn is_name(term: &Term) -> bool {
    term.role.is_name() && term.subject != Subject::Detail
}

impl Household {
    pub fn of(all: &[Evidence]) -> Option<Self> {
        let with = |role: Role| {
            all.iter().position(|one| one.term.role == role && one.term.subject != Subject::Detail)
        };
        let first_name = with(Role::FirstName).map(|term| (term, SAME_FIRST_NAME));
        let name = first_name.or(with(Role::Name).map(|term| (term, SAME_FULL_NAME)))?;
        Some(Self { name, birth: (with(Role::Birth)?, SAME_BIRTH), is_first_name: first_name.is_some() })
    }

    pub fn keeps_apart(self, all: &[Evidence], pair: usize) -> bool {
        let differs =
            |(term, least): (usize, f64)| all[term].agreement(pair).map(|agreement| agreement < least);
        differs(self.name) == Some(true) && differs(self.birth).unwrap_or(self.is_first_name)
    }
}

/// The term of the name, if the table lists mentions of fewer things, as one of patents lists their applicants. There, rows with
/// one name have their other fields in common more often than chance would have it, but not as a rule.
pub fn mentioned_name(all: &[Evidence], sample: &Sample) -> Option<usize> {
    let names = Vec::from_iter((0..all.len()).filter(|&at| is_name(&all[at].term)));
    let &[name] = &names[..] else { return None };
    let values = all[name].values.as_ref()?;
    let may_be = sample.one_table
        && all[name].term.subject == Subject::Field(Kind::Text)
        && all.iter().all(|one| one.term.role != Role::Birth)
        && values.repeated > REPEATED
        && values.distinct < MENTIONED * values.present;
    let others = || all.iter().filter(|one| !one.term.role.is_name());
    let mean = |pairs: &[usize]| {
        let known = others().flat_map(|one| {
            pairs.iter().filter_map(|&at| one.agreement(at)).map(|agreement| (agreement, one.bits()))
        });
        let (agreed, total) =
            known.fold((0.0, 1.0), |sums, (agreement, bits)| (sums.0 + agreement * bits, sums.1 + bits));
        agreed / total
    };
    let namesakes = Vec::from_iter((0..sample.near).filter(|&at| all[name].level(at) == 0));
    let by_chance = mean(&Vec::from_iter(sample.random.clone()));
    (may_be && (by_chance + 0.1..LIKELY).contains(&mean(&namesakes))).then_some(name)
}
