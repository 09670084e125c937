//! Groups rules that can share a shuffle key, and picks the key that copies the fewest rows. The choice is made on
//! samples, so it affects the running time and never the result.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::group::{Goal, Group, Lead, Source, Work};
use super::job::Job;
use super::key::Key;
use super::layout::{Layout, TASK_ROWS, strips};
use super::rows::{Field, Rows};
use super::signatures::Signing;
use super::{Shuffle, Sizing};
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
/// A key is not taken to be hot on fewer sampled rows than this.
const FEWEST_HITS: f64 = 8.0;
/// The bytes that a task should be sent.
const TASK_BYTES: f64 = 256e6;

pub struct Planner<'a> {
    pub job: &'a Job,
    pub sizing: &'a Sizing,
    /// For each table, its row count and a sample of its rows.
    pub rows: &'a [u64],
    pub samples: &'a [Rows],
    /// For each search, the number of rows with too many tied neighbours to list.
    pub tied: &'a BTreeMap<usize, u64>,
    /// Whether every rule is tested on every pair that is found.
    pub names_rules: bool,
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
                key if key.similarity.is_some() => signed.push((vec![rule], key)),
                _ => waiting.push((rule, self.equalities(&work, terms))),
            }
        }
        let key_of = |equalities: &[Equality]| Key {
            equalities: equalities.iter().map(|(_, condition)| condition.clone()).collect(),
            similarity: None,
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
            similarity: None,
        };
        let mut fewest = self.estimate(work, &best)?.copies;
        if fewest <= FEW_COPIES {
            return Ok(best);
        }
        for term in terms.iter().filter(|term| term.across().is_some()) {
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
            for signing in Signing::all(&term.written, sample)? {
                let key = Key { similarity: Some((term.clone(), signing)), ..best.clone() };
                let copies = self.estimate(work, &key)?.copies;
                if copies < fewest {
                    (best, fewest) = (key, copies);
                }
            }
        }
        Ok(best)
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

    /// How many of the table's rows each sampled row stands for.
    fn scale(&self, side: Side) -> f64 {
        *side.of(self.rows) as f64 / side.of(self.samples).len().max(1) as f64
    }

    fn all_rows(&self) -> f64 {
        self.rows.iter().sum::<u64>() as f64
    }

    fn most_rows(&self) -> f64 {
        self.rows.iter().copied().max().unwrap_or(0) as f64
    }

    /// The strips that the larger table would be cut into, if all its rows had one key.
    fn most_strips(&self) -> f64 {
        strips(self.most_rows(), self.sizing.tile_rows as f64, self.sizing.tasks(self.all_rows() / TASK_ROWS))
            as f64
    }

    /// Each key with its number of sampled rows on each side. They are sorted, so that float sums are the same in every run.
    fn counts(&self, work: &Work, key: &Key, samples: &[Rows]) -> Result<Vec<(u64, [f64; 2])>> {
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

    /// For each table, the fields that rows must carry for this work.
    fn fields(&self, work: &Work) -> Vec<Vec<Field>> {
        let rules = &self.job.bound.rules;
        let of_rules = |own: &[usize], earlier: &[usize]| {
            own.iter().chain(earlier).flat_map(|&rule| rules[rule].clone()).collect()
        };
        let terms: Vec<Condition> = match work {
            Work::Directed(Goal::Search(index), _) => {
                let search = self.job.search(*index);
                search.among.into_iter().chain([search.condition.clone()]).collect()
            }
            _ if self.names_rules => rules.concat(),
            Work::Plain { earlier, own } => of_rules(own, earlier),
            Work::Directed(Goal::Rule { index, earlier }, _) => of_rules(&[*index], earlier),
        };
        let more: &[Field] = match work {
            Work::Directed(Goal::Search(_), _) => &[Field::Number],
            _ if self.job.one_table() => &[Field::Order],
            _ => &[],
        };
        self.job
            .fields(terms.iter())
            .into_iter()
            .map(|fields| fields.into_iter().chain(more.iter().copied()).collect())
            .collect()
    }

    /// Assigns the groups of one shuffle to tasks, and estimates the shuffle's size.
    pub fn laid_out(&self, works: Vec<(Work, Key)>) -> Result<(Vec<Group>, Shuffle)> {
        let mut groups = Vec::new();
        let mut copies = 0.0;
        let mut bytes = 0.0;
        for (work, key) in works {
            let fields = self.fields(&work);
            let each = self.estimate(&work, &key)?.copies;
            for table in work.sides(self.job).iter().map(|&side| self.job.table_of(side)) {
                let sample = self.samples[table].only(&fields[table]);
                let sent = each * self.rows[table] as f64;
                (copies, bytes) =
                    (copies + sent, bytes + sent * sample.size() as f64 / sample.len().max(1) as f64);
            }
            groups.push(Group { work, key, fields, layout: Layout::default() });
        }
        let tasks = self.sizing.tasks((copies / TASK_ROWS).max(bytes / TASK_BYTES));
        let mut next = 0;
        for Group { work, key, layout, .. } in &mut groups {
            // Signatures stand in for strips of the whole table, so theirs are no smaller than those.
            let least = if key.similarity.is_some() { self.most_rows() / self.most_strips() } else { 0.0 };
            let tile_rows = least.max(self.sizing.tile_rows as f64);
            let both_ways = work.both_ways(self.job);
            let scales = Side::BOTH.map(|side| self.scale(side));
            let cutting = |(key, hits): (u64, [f64; 2])| {
                let hits = if both_ways { [hits[0]; 2] } else { hits };
                let is_hot = (0..2).any(|at| {
                    hits[at] * scales[at] > tile_rows && (hits[at] >= FEWEST_HITS || scales[at] <= 1.0)
                });
                is_hot.then(|| (key, [0, 1].map(|at| strips(hits[at] * scales[at], tile_rows, tasks))))
            };
            *layout = Layout::new(
                tasks,
                both_ways,
                self.counts(work, key, self.samples)?.into_iter().filter_map(cutting),
                &mut next,
            );
        }
        let mut copies = 0.0;
        for Group { work, key, layout, .. } in &groups {
            for role in work.roles(self.job, self.samples) {
                let sent = layout.copies(role.side, &work.keys(key, &role)?, &role.rows.hashes());
                copies +=
                    self.scale(role.side) * sent.iter().map(|(.., rows)| rows.len()).sum::<usize>() as f64;
            }
        }
        let schemes =
            groups.iter().filter_map(|group| Some(group.key.similarity.as_ref()?.1.name())).collect();
        Ok((groups, Shuffle { tasks, copies: copies / self.all_rows().max(1.0), schemes }))
    }
}
