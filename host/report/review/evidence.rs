//! A sum of evidence, in the words that the page uses for its terms and levels.

use hyperblocker_kernels::formula::MILLION;

use crate::base::ids::{Pair, PredicateId};
use crate::bind::Condition;
use crate::exec::Inspector;
use crate::model::probability;
use crate::resolve::Supply;
use crate::rules::ast::{self, Predicate, Sum, Test};

pub struct Evidence<'a> {
    supply: &'a Supply<'a>,
    whole: &'a Condition,
    sum: &'a Sum,
    pub terms: Vec<Term>,
    /// In bits, as are all weights here.
    pub constant: f64,
}

pub struct Term {
    pub name: String,
    pub levels: Vec<Level>,
}

pub struct Level {
    /// A few words for the condition, such as `equal`.
    pub label: String,
    pub condition: String,
    /// Its least and greatest weight.
    pub range: [f64; 2],
}

fn bits(millionths: i64) -> f64 {
    millionths as f64 / MILLION as f64
}

/// The probability of a sum. It is never rounded to certainty.
pub fn percent(bits: f64) -> String {
    match 100.0 * probability((bits * MILLION as f64) as i64) {
        99.9.. => "over 99.9%".to_owned(),
        percent @ 99.0.. => format!("{percent:.1}%"),
        percent => format!("{percent:.0}%"),
    }
}

impl<'a> Evidence<'a> {
    pub fn new(supply: &'a Supply<'a>, predicate: PredicateId) -> Option<Self> {
        let encoded = supply.encoded();
        let whole = &encoded.bound.conditions[predicate];
        let Test::Sum { sum, .. } = &whole.written.test else { return None };
        let parts = &whole.written.parts;
        let term = |(at, term): (usize, &ast::Term)| {
            let named = sum.named.iter().find(|named| named.terms == (at..at + 1));
            let name = named.map_or(format!("term {}", at + 1), |named| {
                named.name.strip_suffix("_weight").unwrap_or(&named.name).replace('_', " ")
            });
            let mut levels = Vec::<Level>::new();
            for level in &term.levels {
                let condition = level.condition_text(parts);
                let short = level.condition.map_or(Some("otherwise".to_owned()), |part| label(&parts[part]));
                let short =
                    short.filter(|short| !level.is_short && levels.iter().all(|other| other.label != *short));
                let rarities = level.rarity.map_or([0; 2], |part| {
                    [encoded.commonest(&whole.parts[part]), encoded.rarest(&whole.parts[part])]
                });
                let [common, rare] = rarities.map(|rarity| bits(level.weight.at(rarity)));
                levels.push(Level {
                    label: short.unwrap_or(condition.clone()),
                    condition,
                    range: [common.min(rare), common.max(rare)],
                });
            }
            Term { name, levels }
        };
        let terms = sum.terms.iter().enumerate().map(term).collect();
        Some(Self { supply, whole, sum, terms, constant: bits(sum.constant) + supply.shift })
    }

    /// For each term, a pair's level and its weight.
    pub fn steps(&self, pair: Pair) -> Vec<(&Term, &Level, f64)> {
        let mut inspector = Inspector::new(self.supply.prepared);
        let pair = self.supply.encoded().encoded_pair(pair);
        let mut steps = Vec::new();
        for (written, term) in self.sum.terms.iter().zip(&self.terms) {
            let (level, weight) = inspector.level(self.whole, written, pair);
            let at = written.levels.iter().position(|other| std::ptr::eq(other, level)).unwrap_or_default();
            steps.push((term, &term.levels[at], bits(weight)));
        }
        steps
    }
}

/// A comparison without its operands.
fn label(predicate: &Predicate) -> Option<String> {
    match &predicate.test {
        Test::Equal => Some("equal".to_owned()),
        Test::NotEqual => Some("different".to_owned()),
        Test::Measure { comparison, .. } | Test::Nearest { comparison, .. } => {
            let measure = match predicate.test.name()? {
                "levenshtein" | "damerau_levenshtein" => "edits",
                "edit_similarity" => "spelling",
                "jaro_winkler" => "Jaro-Winkler",
                "tfidf" => "TF-IDF",
                other => other,
            };
            Some(format!(
                "{} {}",
                measure.replace('_', " "),
                comparison.replace("<=", "≤").replace(">=", "≥")
            ))
        }
        _ => None,
    }
}
