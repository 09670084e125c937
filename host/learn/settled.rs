//! Rules that decide matches, from a [model](crate::model), with the pairs that they give.

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::model::{Decision, Doubt, Lesson, Model, probability};
use crate::rules::Rules;
use crate::rules::ast::spelt;

/// The model is fitted to odds that were drawn soft on purpose. Its sums are this many times as sure as they say.
const SHARPNESS: i64 = 2;

pub struct Settled {
    pub decision: Decision,
    /// The fields, as a summary names them.
    pub compared: Vec<String>,
    /// Otherwise the user gave the rules.
    pub is_learnt: bool,
    pub doubt: Option<Doubt>,
}

impl Settled {
    /// A `strictness` in bits is added to every threshold.
    pub fn learn(lesson: &Lesson, labels: &[(Pair, bool)], strictness: f64) -> Result<Self> {
        let (pairs, labels): (Vec<_>, Vec<_>) = labels.iter().copied().unzip();
        let has_pairs = lesson.tables.iter().all(|table| table.rows() + lesson.tables.len() > 2);
        let model = has_pairs.then(|| Model::new(lesson, &pairs)).transpose()?.flatten();
        let compared = model.as_ref().map_or(Vec::new(), Model::compared);
        let (mut decision, doubt) = match model {
            Some(model) => model.decide(lesson, &labels, strictness)?,
            None => (Decision::of_rules(joining_nothing(lesson)?, lesson)?, Some(Doubt::Untrained)),
        };
        decision.rules = Rules::parse(&format!("{}\n{}", Rules::DECIDING, decision.rules))?;
        Ok(Self { decision, compared, is_learnt: true, doubt })
    }

    /// The share of its pairs that a learnt model expects to be right.
    pub fn precision(&self) -> Option<f64> {
        let Decision { edges, sum, .. } = &self.decision;
        let total: f64 = edges.iter().map(|edge| probability(SHARPNESS * edge.sum)).sum();
        (self.is_learnt && sum.is_some() && !edges.is_empty()).then(|| total / edges.len() as f64)
    }
}

/// A rule that no pair of the tables passes.
fn joining_nothing(lesson: &Lesson) -> Result<Rules> {
    let column = |side: Side| {
        let table = side.of(lesson.tables);
        let is_named = |name: &&String| !name.contains(['\n', '\r']) && table.find(name).is_ok();
        let refusal = || {
            Error::input(format!(
                "{}: no column has a name of its own; give the columns headers",
                table.name()
            ))
        };
        table.headers().iter().find(is_named).map(|name| spelt(name)).ok_or_else(refusal)
    };
    let [left, right] = [column(Side::Left)?, column(Side::Right)?];
    Rules::parse(&format!("nothing: t.{left} = s.{right} and missing(t.{left})"))
}
