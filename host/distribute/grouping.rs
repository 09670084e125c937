//! Groups rules that can share a shuffle key, and picks the key that copies the fewest rows. The choice is made on
//! samples, so it affects the running time and never the result.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::group::{Goal, Lead, Source, Work};
use super::job::Job;
use super::key::{Key, Signatures};
use super::rows::Rows;
use super::signatures::Signing;
use super::{Detail, Sizing};
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::base::strings::Strings;
use crate::bind::{Condition, ExpressionId};
use crate::rules::ast::Test;

/// The number of sampled rows of each table on which keys are compared.
pub const PLANNING_ROWS: usize = 2000;
/// Rules share an equality as their key if at most this share of pairs passes it.
const SELECTIVE: f64 = 0.01;
/// Signatures are only tried where equalities would send a row to more tasks than this.
const FEW_COPIES: f64 = 2.0;

pub struct Planner<'a> {
    pub job: &'a Job,
    pub sizing: &'a Sizing,
    /// For each table, its row count and a sample of its rows.
    pub rows: &'a [u64],
    pub samples: &'a [Rows],
    /// For each search, the number of rows with too many tied neighbours to list.
    pub tied: &'a BTreeMap<usize, u64>,
    pub detail: &'a Detail,
}

/// A key's cost, as estimated on the sample.
struct Estimate {
    /// The share of pairs that have the same key. It is only meaningful where each row has one key.
    agreeing: f64,
    /// The subjobs that a row is sent to, for each side that it plays.
    copies: f64,
}

/// An equality, with its operand of `t` and its operand of `s`.
type Equality = ([ExpressionId; 2], Condition);

impl Planner<'_> {
    /// Plans the work of some searches, given by index.
    pub fn searches(&self, indexes: &[usize]) -> Result<Vec<(Work, Key)>> {
        let each = indexes.iter().map(|&index| self.directed(Goal::Search(index)));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The work that gives the job's pairs. Rules with a search come last, so that no other has to test them.
    pub fn rules(&self) -> Result<Vec<(Work, Key)>> {
        let rules = &self.job.bound.rules;
        let (plain, searched): (Vec<_>, Vec<_>) =
            (0..rules.len()).partition(|&rule| rules[rule].iter().all(|term| !self.job.needs_search(term)));
        let (mut all, mut earlier) = (Vec::new(), Vec::new());
        for (own, key) in self.plain(&plain)? {
            all.push((Work::Plain { earlier: earlier.clone(), own: own.clone() }, key));
            earlier.extend(own);
        }
        for index in searched {
            all.extend(self.directed(Goal::Rule { index, earlier: earlier.clone() })?);
            earlier.push(index);
        }
        let mut labelled = vec![Vec::new(); self.rows.len()];
        for (left, right, _) in self.detail.labels.iter().filter(|label| label.2) {
            labelled[0].push(left.clone());
            labelled[self.job.table_of(Side::Right)].push(right.clone());
        }
        labelled.iter_mut().for_each(|ids| ids.sort_unstable());
        all.extend((!labelled[0].is_empty()).then(|| (Work::Labelled(labelled), Key::default())));
        Ok(all)
    }

    /// A goal that needs a `rank` or a `best` takes its pairs from the search that lists the fewest neighbours.
    fn directed(&self, goal: Goal) -> Result<Vec<(Work, Key)>> {
        let terms = goal.conditions(self.job);
        let has_ties = |lead: &Lead| self.tied.get(&lead.search).is_some_and(|&rows| rows > 0);
        let keyed = |source| {
            let work = Work::Directed(goal.clone(), source);
            self.cheapest_key(&Work::Directed(goal.clone(), Source::Engine), &terms).map(|key| (work, key))
        };
        let leads = terms.iter().filter_map(|term| Lead::of(self.job, term));
        let Some(lead) =
            leads.min_by_key(|lead| (has_ties(lead), self.job.bound.searches[lead.search].places))
        else {
            return Ok(vec![keyed(Source::Engine)?]);
        };
        let listed = (Work::Directed(goal.clone(), Source::Neighbours(lead)), Key::default());
        [Ok(listed)].into_iter().chain(has_ties(&lead).then(|| keyed(Source::Tied(lead)))).collect()
    }

    /// Splits rules that have no search into groups that can share a key. Returns each group with its key.
    fn plain(&self, rules: &[usize]) -> Result<Vec<(Vec<usize>, Key)>> {
        let work = Work::Plain { earlier: Vec::new(), own: Vec::new() };
        let mut signed = Vec::new();
        let mut waiting = Vec::new();
        for &rule in rules {
            let terms = &self.job.bound.rules[rule];
            match self.cheapest_key(&work, terms)? {
                key if key.signed().is_some() => signed.push((vec![rule], key)),
                _ => waiting.push((rule, self.equalities(&work, terms))),
            }
        }
        let key_of = |equalities: &[Equality]| Key {
            equalities: equalities.iter().map(|(_, condition)| condition.clone()).collect(),
            signatures: None,
        };
        let has = |all: &[Equality], wanted: &Equality| all.iter().any(|(operands, _)| *operands == wanted.0);
        let mut selective = Vec::new();
        for equality in BTreeMap::from_iter(waiting.iter().flat_map(|(_, all)| all.clone())) {
            let agreeing = self.estimate(&work, &key_of(std::slice::from_ref(&equality)))?.agreeing;
            selective.extend((agreeing <= SELECTIVE).then_some(equality));
        }
        let mut groups = Vec::new();
        while let Some((_, first)) = waiting.first() {
            let users = |equality: &Equality| waiting.iter().filter(|(_, all)| has(all, equality)).count();
            let commonest = selective
                .iter()
                .filter(|equality| users(equality) > 1)
                .max_by_key(|equality| users(equality));
            let key = commonest.map_or(first.clone(), |equality| vec![equality.clone()]);
            let fits = |all: &[Equality]| {
                all.is_empty() == key.is_empty() && key.iter().all(|equality| has(all, equality))
            };
            groups.push((
                waiting.extract_if(.., |(_, all)| fits(all)).map(|(rule, _)| rule).collect(),
                key_of(&key),
            ));
        }
        groups.extend(signed);
        Ok(groups)
    }

    /// The equalities of a conjunction, with the signatures of a similarity if those shuffle fewer copies.
    fn cheapest_key(&self, work: &Work, terms: &[Condition]) -> Result<Key> {
        let mut best = Key {
            equalities: self.equalities(work, terms).into_iter().map(|(_, condition)| condition).collect(),
            signatures: None,
        };
        let mut fewest = self.estimate(work, &best)?.copies;
        if fewest <= FEW_COPIES {
            return Ok(best);
        }
        for term in terms {
            for signatures in self.signatures(work, term)? {
                let key = Key { signatures: Some((term.clone(), signatures)), ..best.clone() };
                let copies = self.estimate(work, &key)?.copies;
                if copies < fewest {
                    (best, fewest) = (key, copies);
                }
            }
        }
        Ok(best)
    }

    /// The kinds of signatures that a condition has.
    fn signatures(&self, work: &Work, term: &Condition) -> Result<Vec<Signatures>> {
        if matches!(term.written.test, Test::Either) {
            let key = |side: &Condition| match side.written.test {
                Test::All => self.cheapest_key(work, &side.parts),
                _ => self.cheapest_key(work, std::slice::from_ref(side)),
            };
            return Ok(vec![Signatures::Alternatives(term.parts.iter().map(key).collect::<Result<_>>()?)]);
        }
        let sample = || {
            let samples = self.few_rows();
            let mut texts = Strings::default();
            for role in work.roles(self.job, &samples) {
                for values in role.values(term)? {
                    (0..role.rows.len()).for_each(|row| texts.push(values.cells.get(row)));
                }
            }
            Ok(texts)
        };
        let signings = term.across().map(|_| Signing::all(&term.written, sample)).transpose()?;
        Ok(signings.into_iter().flatten().map(Signatures::Similarity).collect())
    }

    /// Where a rule may hold either way round, only an equality that is its own mirror is a key.
    fn equalities(&self, work: &Work, terms: &[Condition]) -> Vec<Equality> {
        let equalities = terms.iter().filter(|term| matches!(term.written.test, Test::Equal));
        let both = equalities.filter_map(|term| Some((term.across()?, term.clone())));
        both.filter(|([x, y], _)| !work.both_ways(self.job) || x == y).collect()
    }

    fn few_rows(&self) -> Vec<Rows> {
        let few = |rows: &Rows| {
            rows.taken(&Vec::from_iter((0..rows.len() as u32).step_by(rows.len() / PLANNING_ROWS + 1)))
        };
        self.samples.iter().map(few).collect()
    }

    /// The mean memory that a task needs for one of some rows, in the table whose rows need most.
    pub fn row_bytes(&self, samples: &[Rows]) -> f64 {
        let each = |rows: &Rows| self.job.memory(1.0, rows.size() as f64 / rows.len().max(1) as f64);
        samples.iter().map(each).fold(1.0, f64::max)
    }

    pub fn most_rows(&self) -> f64 {
        self.rows.iter().copied().max().unwrap_or(0) as f64
    }

    /// The strips that the larger table would be cut into, if all its rows had one key.
    pub fn most_strips(&self) -> f64 {
        self.sizing.strips(self.most_rows(), self.sizing.tile_rows as f64, self.row_bytes(self.samples))
            as f64
    }

    /// Each key with its number of sampled rows on each side. They are sorted, so that float sums are the same in every run.
    pub fn counts(&self, work: &Work, key: &Key, samples: &[Rows]) -> Result<Vec<(u64, [f64; 2])>> {
        let mut counts = HashMap::<u64, [f64; 2]>::default();
        for role in work.roles(self.job, samples) {
            work.keys(key, &role)?
                .into_iter()
                .for_each(|(_, key)| counts.entry(key).or_default()[role.side] += 1.0);
        }
        let mut counts = Vec::from_iter(counts);
        counts.sort_unstable_by_key(|&(key, _)| key);
        Ok(counts)
    }

    fn estimate(&self, work: &Work, key: &Key) -> Result<Estimate> {
        let samples = self.few_rows();
        let sides = work.sides(self.job);
        let strips = self.most_strips();
        let rows = Vec::from_iter(sides.iter().map(|side| side.of(&samples).len().max(1) as f64));
        let last = rows.len() - 1;
        let mut agreeing = 0.0;
        let mut copies = 0.0;
        for (_, count) in self.counts(work, key, &samples)? {
            for side in 0..=last {
                // The share of the other side's rows that have the key. In one table, the row itself is left out.
                let share =
                    (count[last - side] - f64::from(self.job.one_table())).max(0.0) / rows[last - side];
                agreeing += count[side] * share;
                copies += count[side] * (share * strips).max(1.0);
            }
        }
        let all: f64 = rows.iter().sum();
        Ok(Estimate { agreeing: agreeing / all, copies: copies / all })
    }
}
