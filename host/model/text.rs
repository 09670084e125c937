//! Writes a model as a rule file, for a person to read and edit.

use std::f64::consts::LN_2;
use std::fmt::Write;

use super::Model;
use super::agreement::Household;
use super::evidence::Evidence;
use super::near::Purpose;
use super::terms::{FUNCTIONS, Subject};
use super::weights::{Weights, starts};
use crate::base::ids::Side;

/// Weights are written to two places, which is this many millionths.
pub const HUNDREDTH: i64 = 10_000;
/// A level is written only if it differs from the next by this many bits.
const LEAST_STEP: f64 = 0.1;

/// The pairs that one rule of the file takes.
#[derive(Clone, Copy, PartialEq)]
pub struct Grade {
    /// The least sum, in millionths of a bit. It is a whole number of hundredths.
    pub least: i64,
    /// For each side, whether the pair must be the best of its row there. In one table the first stands for either row.
    pub must_be_best: [bool; 2],
}

/// A rule file, but for its constant and its rules.
pub struct Text {
    definitions: String,
    /// The names of the terms, joined by `+`.
    terms: String,
    /// In millionths of a bit.
    constant: i64,
    /// What every rule needs beside the sum.
    conditions: Vec<&'static str>,
    /// An operand of `s`.
    right: String,
}

/// In millionths, to the nearest hundredth.
pub fn rounded(bits: f64) -> i64 {
    (bits * 100.0).round() as i64 * HUNDREDTH
}

fn decimal(millionths: i64) -> f64 {
    (millionths / HUNDREDTH) as f64 / 100.0
}

impl Text {
    /// `near` are the parts of the condition of that name.
    pub fn new(model: &Model, weights: &Weights, near: &[String], purpose: Purpose) -> Self {
        // Candidates come from broad keys, whose pairs are sifted by sketches. No sketch bounds Jaro-Winkler.
        let skipped = (purpose == Purpose::Candidates && !near.is_empty()).then_some("jaro_winkler");
        let mut body = String::new();
        let mut names = Vec::new();
        let mut constant = weights.0[0];
        for (one, start) in model.evidence.iter().zip(starts(&model.evidence)) {
            // A missing value weighs nothing, and the constant makes up for that.
            let base = weights.0[start
                + if one.term.subject == Subject::Place { one.term.otherwise() } else { one.term.missing() }];
            let mut levels = levels(one, weights, start, base, skipped);
            if levels.is_empty() && names.is_empty() {
                levels.push(format!("{} -> 0", one.term.levels[0].condition()));
            }
            let otherwise = weights.0[start + one.term.otherwise()];
            if levels.is_empty() {
                constant += otherwise;
                continue;
            }
            if one.term.subject != Subject::Place {
                levels.insert(0, "missing -> 0".to_owned());
                levels.push(format!("else -> {}", decimal(rounded((otherwise - base) / LN_2))));
            }
            constant += base;
            names.push(&*one.term.name);
            let _ = writeln!(body, "let {} = levels(\n    {})", one.term.name, levels.join(",\n    "));
        }
        let mut conditions = Vec::new();
        if !near.is_empty() {
            let _ = writeln!(body, "\n# The pairs that are weighed.\nlet near = {}", near.join("\n    or "));
            conditions.push("near");
        }
        if let Some(household) = model.household {
            let _ = writeln!(
                body,
                "\n# People who share an address or an email, and no more.\nlet two_people = {}",
                two_people(&model.evidence, household)
            );
            conditions.push("not two_people");
        }
        // Only the definitions that the rest uses are kept.
        let mut definitions = format!("\n{body}");
        for line in model.definitions.lines().rev() {
            let name = line["let ".len()..].split([' ', '(']).next().unwrap_or_default();
            let is_function = FUNCTIONS.iter().any(|function| function.0 == name);
            if definitions.contains(&format!("{name}{}", if is_function { "(" } else { "" })) {
                definitions.insert_str(0, &format!("{line}\n"));
            }
        }
        let right = model.evidence[0].term.levels[0].comparison.operands[Side::Right].clone();
        Self { definitions, terms: names.join(" + "), constant: rounded(constant / LN_2), conditions, right }
    }

    /// The rule file, with `shift` millionths of a bit added to its sum.
    pub fn with(&self, shift: i64, grades: &[Grade]) -> String {
        let constant = self.constant + shift;
        let sign = if constant < 0 { '-' } else { '+' };
        let mut text = format!(
            "{}\n# The odds of a match are 2 to this power.\nlet weight = {} {sign} {}\n",
            self.definitions,
            self.terms,
            decimal(constant.abs())
        );
        if grades.iter().any(|grade| grade.must_be_best[Side::Right]) {
            let _ = writeln!(
                text,
                "# The same sum. It starts from `s`, so `best` chooses for the right row.\nlet weight_for_s = levels(missing({}) -> 0) + weight",
                self.right
            );
        }
        text.push('\n');
        for (place, grade) in grades.iter().enumerate() {
            let name = if place == 0 {
                "match".to_owned()
            } else {
                format!("strong_match{}", if place > 1 { place.to_string() } else { String::new() })
            };
            let threshold = format!("weight >= {}", decimal(grade.least));
            let best = ["best(weight) <= 1", "best(weight_for_s) <= 1"]
                .into_iter()
                .zip(grade.must_be_best)
                .filter_map(|(best, must)| must.then_some(best));
            let all = Vec::from_iter(self.conditions.iter().copied().chain([&*threshold]).chain(best));
            let _ = writeln!(text, "{name}: {}", all.join(" and "));
        }
        text
    }
}

/// The levels of a term that starts at some weight, each less `base`. One that adds nothing to the next is left out, and so
/// are those of the `skipped` measure.
fn levels(one: &Evidence, weights: &Weights, start: usize, base: f64, skipped: Option<&str>) -> Vec<String> {
    let term = &one.term;
    let factor = rounded(weights.rarity_factor(one, start) / LN_2);
    let mut lines = Vec::new();
    let mut looser = weights.0[start + term.otherwise()];
    // The comparison of the last level that was written. It holds for the pairs of a closer level by the same measure.
    let mut written = None;
    for (at, level) in term.levels.iter().enumerate().rev() {
        if skipped.is_some() && level.comparison.measure == skipped {
            continue;
        }
        let weight = weights.0[start + at];
        let bits = (weight - base) / LN_2;
        let is_implied =
            written.is_none_or(|written| written == &level.comparison || level.comparison.measure.is_none());
        if let Some(values) = one.values.as_ref().filter(|_| at == 0 && factor > 0) {
            let [x, y] = &level.comparison.operands;
            let fixed = decimal(rounded(bits - decimal(factor) * values.entropy));
            lines.push(format!("{} -> {fixed} + {} * rarity({x}, {y})", level.condition(), decimal(factor)));
        } else if (weight - looser) / LN_2 >= LEAST_STEP || !is_implied {
            lines.push(format!("{} -> {}", level.condition(), decimal(rounded(bits))));
            looser = weight;
            written = Some(&level.comparison);
        }
    }
    lines.reverse();
    lines
}

/// The condition of [`Household::keeps_apart`].
fn two_people(all: &[Evidence], household: Household) -> String {
    let differs = |(term, least): (usize, f64), may_be_missing: bool| {
        let levels = &all[term].term.levels;
        let agreeing = &levels[..levels.partition_point(|level| level.agreement >= least)];
        let loosest =
            agreeing.chunk_by(|a, b| a.comparison == b.comparison).map(|rungs| &rungs[rungs.len() - 1]);
        let condition =
            |level: &super::terms::Level| match (&level.comparison.operands, level.comparison.measure) {
                ([x, y], None) if !may_be_missing => format!("{x} != {y}"),
                _ => format!("not {}", level.condition()),
            };
        Vec::from_iter(loosest.map(condition))
    };
    [differs(household.name, false), differs(household.birth, household.is_first_name)]
        .concat()
        .join("\n    and ")
}
