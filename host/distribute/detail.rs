//! What the last stage says of each pair: its ids, and whatever else the result needs. Each cell travels as text, which is empty
//! where one machine has none.

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::judge::Judge;
use super::learning::Label;
use super::message::{Emit, Output};
use super::rows::{Field, Rows};
use crate::answer::NEEDS_SUM;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, PredicateId, RowPair, Side};
use crate::base::option::PROBABILITY;
use crate::bind::Bound;
use crate::exec::Inspector;
use crate::model::probability;
use crate::output::{Datum, ScoreColumn};
use crate::resolve::LABEL;

/// What is asked for. The columns come in the order of these fields, after the two ids.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Detail {
    /// `rules`: the indexes of the rules that hold, with commas between.
    pub rules: bool,
    /// `rule`: the name of the first.
    pub witness: bool,
    /// `score`, and `place`, which orders pairs from best to worst.
    pub ranks: bool,
    /// `probability`, by the first sum. That sum also stands in for a score, as it does in an [`Answer`](crate::Answer).
    pub probability: bool,
    /// The columns of [`Output::scores`](crate::Output::scores).
    pub scores: bool,
    /// Pairs that are less probable are left out.
    pub least: Option<f64>,
    /// Those that say "match" are pairs, and the others are not, whatever the rules say. They must be in order.
    pub labels: Vec<Label>,
    /// The driver fills these in.
    pub rule_names: Vec<String>,
}

#[derive(Clone, Copy)]
enum Content {
    Rules,
    Witness,
    Place,
    Probability,
    Score(Option<ScoreColumn>),
}

impl Detail {
    /// Refuses what the rules cannot give.
    pub fn check(&self, bound: &Bound) -> Result<()> {
        match self.least.is_some() && bound.first_sum().is_none() {
            true => Err(Error::input(format!("{PROBABILITY} {NEEDS_SUM}"))),
            false => Ok(()),
        }
    }

    /// Whether pairs are tested again, under all the job's rules.
    pub fn reads_rules(&self) -> bool {
        self.rules || self.witness || self.ranks || self.probability || self.scores || self.least.is_some()
    }

    /// The name of each column after the ids, and whether it has numbers.
    pub fn headers(&self, bound: &Bound) -> Vec<(String, bool)> {
        let is_number = |content| match content {
            Content::Score(column) => column.is_none_or(ScoreColumn::is_number),
            other => matches!(other, Content::Probability),
        };
        self.columns(bound).into_iter().map(|(name, content)| (name, is_number(content))).collect()
    }

    fn score(&self, bound: &Bound) -> Option<PredicateId> {
        bound.score.as_ref().map(|score| score.predicate).or(bound.first_sum().filter(|_| self.probability))
    }

    fn columns(&self, bound: &Bound) -> Vec<(String, Content)> {
        let fixed = [
            (self.rules, "rules", Content::Rules),
            (self.witness, "rule", Content::Witness),
            (self.ranks, "score", Content::Score(self.score(bound).map(ScoreColumn::Score))),
            (self.ranks, "place", Content::Place),
            (self.probability, "probability", Content::Probability),
        ];
        let fixed =
            fixed.into_iter().filter(|column| column.0).map(|(_, name, content)| (name.to_owned(), content));
        let scores = self.scores.then(|| ScoreColumn::all(bound)).into_iter().flatten();
        fixed.chain(scores.map(|(name, column)| (name, Content::Score(Some(column))))).collect()
    }

    fn is_labelled(&self, job: &Job, [left, right]: [&str; 2]) -> bool {
        let ids = if job.one_table() && right < left { (right, left) } else { (left, right) };
        self.labels.binary_search_by(|label| (&*label.0, &*label.1).cmp(&ids)).is_ok()
    }

    /// Emits pairs of one or two sets of `rows`. In one table, the earlier row comes first. Pairs that have a label are left out,
    /// unless these `are_labelled`.
    pub fn write(
        &self,
        job: &Job,
        rows: &[&Rows],
        pairs: &[Pair],
        are_labelled: bool,
        emit: Emit,
    ) -> Result<()> {
        let (tables, mut pairs) = as_tables(job, rows, pairs);
        let ids = Side::BOTH.map(|side| side.of(&tables).get(Field::Id));
        let id = |pair: Pair, side: Side| ids[side].text(pair.row(side) as usize);
        pairs.retain(|&pair| are_labelled || !self.is_labelled(job, Side::BOTH.map(|side| id(pair, side))));
        let mut cells = Vec::new();
        if self.reads_rules() && !pairs.is_empty() {
            let judge = Judge::of_job(job, &Vec::from_iter(&tables))?;
            let inspector = &mut judge.inspector();
            let sum = job.bound.first_sum();
            let chance = |inspector: &mut Inspector, pair: RowPair| match are_labelled {
                true => Some(1.0),
                false => Some(probability((inspector.score(sum?, pair)? * 1e6).round() as i64)),
            };
            pairs.retain(|&pair| {
                self.least.is_none() || chance(inspector, judge.encoded.encoded_pair(pair)) >= self.least
            });
            let score = self.score(&job.bound);
            let mut cell = |content, pair| match content {
                Content::Rules => {
                    Vec::from_iter(inspector.rules(pair).map(|rule| rule.get().to_string())).join(",")
                }
                Content::Witness => {
                    inspector.rules(pair).next().map_or(LABEL, |rule| &self.rule_names[rule]).to_owned()
                }
                Content::Place => score.map_or(0, |score| inspector.place(score, pair)).to_string(),
                Content::Probability => chance(inspector, pair)
                    .map_or(String::new(), |chance| spelt((chance * 1e4).round() / 1e4)),
                Content::Score(column) => {
                    match column.map(|column| column.datum(&judge.encoded, pair, inspector)) {
                        Some(Datum::Number(number)) => spelt(number),
                        Some(Datum::Text(text)) => text.into_owned(),
                        _ => String::new(),
                    }
                }
            };
            for (_, content) in self.columns(&job.bound) {
                cells.push(Vec::from_iter(
                    pairs.iter().map(|&pair| cell(content, judge.encoded.encoded_pair(pair))),
                ));
            }
        }
        if pairs.is_empty() {
            return Ok(());
        }
        let ids = Side::BOTH.map(|side| Vec::from_iter(pairs.iter().map(|&pair| id(pair, side))));
        let cells = cells.iter().map(|column| column.iter().map(String::as_str).collect());
        emit(Output::Pairs(ids.into_iter().chain(cells).collect()))
    }
}

/// As Spark reads it back.
fn spelt(number: f64) -> String {
    ryu::Buffer::new().format(number).replace("inf", "Infinity")
}

/// Just the rows that are in some pairs, as a set for each of the job's tables; and those pairs, in their order there.
fn as_tables(job: &Job, rows: &[&Rows], pairs: &[Pair]) -> (Vec<Rows>, Vec<Pair>) {
    let used = Side::BOTH.map(|side| {
        let mut used = Vec::from_iter(pairs.iter().map(|pair| pair.row(side)));
        used.sort_unstable();
        used.dedup();
        used
    });
    let [mut left, right] = Side::BOTH.map(|side| side.of(rows).taken(&used[side]));
    let place = |pair: &Pair, side: Side| used[side].partition_point(|&row| row < pair.row(side)) as u32;
    let pairs =
        pairs.iter().map(|pair| Pair { left: place(pair, Side::Left), right: place(pair, Side::Right) });
    if !job.one_table() {
        return (vec![left, right], pairs.collect());
    }
    left.append(&right);
    let orders = left.words(Field::Order);
    let ordered = |pair: Pair| {
        let mut both = [pair.left, pair.right + used[Side::Left].len() as u32];
        both.sort_by_key(|&row| orders[row as usize]);
        Pair { left: both[0], right: both[1] }
    };
    (vec![left], pairs.map(ordered).collect())
}
