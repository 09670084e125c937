//! Gathers work into groups, and gives each the key that shuffles the fewest copies of rows. It goes by samples, which
//! decide only the time.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::group::{Goal, Group, Source, Work};
use super::job::Job;
use super::key::{Key, operands};
use super::layout::{Layout, TASK_ROWS, tiles};
use super::rows::{Field, Rows};
use super::signatures::Scheme;
use super::terms::{Place, Term};
use super::{Shuffle, Sizing};
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::base::strings::Strings;
use crate::rules::ast::Test;

/// The rows of each table that keys are chosen on.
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
    /// By table: its rows, and a sample of them.
    pub rows: &'a [u64],
    pub samples: &'a [Rows],
    /// By search, the rows that are tied.
    pub tied: &'a BTreeMap<usize, u64>,
    /// Whether every rule is tested on every pair that is found.
    pub names_rules: bool,
}

/// What a sample says of a key.
struct Estimate {
    /// The share of pairs that agree on it, where a row has one key.
    agreeing: f64,
    /// The units that a row is sent to, for each side that it plays.
    copies: f64,
}

/// An equality's operands, and where it is written.
type Equality = ([String; 2], Place);

impl Planner<'_> {
    /// The work of the searches with these indexes.
    pub fn searches(&self, indexes: &[usize]) -> Result<Vec<(Work, Key)>> {
        let (mut all, part) = (Vec::new(), self.job.no_rows());
        for &index in indexes {
            let term = &self.job.terms.searches[index].term;
            let alone = self.job.rules_of([vec![term.predicate.clone()]]);
            let excludes_self = self.job.one_table()
                && (term.is_best() || part.survey(&alone)?.compares_a_column_with_itself());
            all.extend(self.directed(Goal::Search { index, excludes_self })?);
        }
        Ok(all)
    }

    /// The work that gives the job's pairs. Rules with a search come last, so that no other has to test them.
    pub fn rules(&self) -> Result<Vec<(Work, Key)>> {
        let rules = &self.job.terms.rules;
        let (plain, searched): (Vec<_>, Vec<_>) =
            (0..rules.len()).partition(|&rule| rules[rule].iter().all(|term| term.search.is_none()));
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

    /// If a goal needs a `rank` or a `best`, its pairs are among the neighbours of that with the fewest.
    fn directed(&self, goal: Goal) -> Result<Vec<(Work, Key)>> {
        let terms = goal.conditions(self.job);
        let tied = |term: &Term| term.search.and_then(|search| self.tied.get(&search)).copied().unwrap_or(0);
        let keyed = |source| {
            let work = Work::Directed(goal.clone(), source);
            self.cheapest_key(&Work::Directed(goal.clone(), Source::Engine), terms).map(|key| (work, key))
        };
        let Some(lead) = terms
            .iter()
            .filter(|term| term.search.is_some())
            .min_by_key(|term| (tied(term) > 0, term.places()))
        else {
            return Ok(vec![keyed(Source::Engine)?]);
        };
        let listed = (Work::Directed(goal.clone(), Source::Neighbours(lead.place)), Key::default());
        [Ok(listed)].into_iter().chain((tied(lead) > 0).then(|| keyed(Source::Tied(lead.place)))).collect()
    }

    /// Rules that can share a key, with that key.
    fn plain(&self, rules: &[usize]) -> Result<Vec<(Vec<usize>, Key)>> {
        let (work, mut signed, mut waiting) =
            (Work::Plain { earlier: Vec::new(), own: Vec::new() }, Vec::new(), Vec::new());
        for &rule in rules {
            let terms = &self.job.terms.rules[rule];
            match self.cheapest_key(&work, terms)? {
                key if key.similarity.is_some() => signed.push((vec![rule], key)),
                _ => waiting.push((rule, self.equalities(&work, terms))),
            }
        }
        let key_of = |equalities: &[Equality]| Key {
            equalities: equalities.iter().map(|&(_, place)| place).collect(),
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
    fn cheapest_key(&self, work: &Work, terms: &[Term]) -> Result<Key> {
        let mut best = Key {
            equalities: self.equalities(work, terms).into_iter().map(|(_, place)| place).collect(),
            similarity: None,
        };
        let mut fewest = self.estimate(work, &best)?.copies;
        if fewest <= FEW_COPIES {
            return Ok(best);
        }
        for Term { predicate, place, .. } in terms.iter().filter(|term| operands(&term.predicate).is_some()) {
            let sample = || {
                let (samples, mut texts) = (self.few_rows(), Strings::default());
                for role in work.roles(self.job, &samples) {
                    for values in role.values(*place)? {
                        (0..role.rows.len() as u32).for_each(|row| texts.push(values.text(row)));
                    }
                }
                Ok(texts)
            };
            for scheme in Scheme::all(predicate, sample)? {
                let key = Key { similarity: Some((*place, scheme)), ..best.clone() };
                let copies = self.estimate(work, &key)?.copies;
                if copies < fewest {
                    (best, fewest) = (key, copies);
                }
            }
        }
        Ok(best)
    }

    /// Where a rule may hold either way round, only an equality that is its own mirror is a key.
    fn equalities(&self, work: &Work, terms: &[Term]) -> Vec<Equality> {
        let equalities = terms.iter().filter(|term| matches!(term.predicate.test, Test::Equal));
        let both = equalities.filter_map(|term| Some((operands(&term.predicate)?, term.place)));
        both.filter(|([x, y], _)| !work.both_ways(self.job) || x == y).collect()
    }

    fn few_rows(&self) -> Vec<Rows> {
        let few = |rows: &Rows| {
            rows.taken(&Vec::from_iter((0..rows.len() as u32).step_by(rows.len() / PLANNING_ROWS + 1)))
        };
        self.samples.iter().map(few).collect()
    }

    /// The rows that each sampled one stands for.
    fn scale(&self, side: Side) -> f64 {
        *side.of(self.rows) as f64 / side.of(self.samples).len().max(1) as f64
    }

    fn all_rows(&self) -> f64 {
        self.rows.iter().sum::<u64>() as f64
    }

    fn most_rows(&self) -> f64 {
        self.rows.iter().copied().max().unwrap_or(0) as f64
    }

    /// The tiles that the larger table would be cut into, if all its rows had one key.
    fn most_tiles(&self) -> f64 {
        tiles(self.most_rows(), self.sizing.tile_rows as f64, self.sizing.tasks(self.all_rows() / TASK_ROWS))
            as f64
    }

    /// Each key with its rows on each side, in order, so that sums are the same in every run.
    fn counts(&self, work: &Work, key: &Key, samples: &[Rows]) -> Result<Vec<(u64, [f64; 2])>> {
        let mut counts = HashMap::<u64, [f64; 2]>::default();
        for role in work.roles(self.job, samples) {
            work.keys(self.job, key, &role)?
                .into_iter()
                .for_each(|(_, key)| counts.entry(key).or_default()[role.side] += 1.0);
        }
        let mut counts = Vec::from_iter(counts);
        counts.sort_unstable_by_key(|&(key, _)| key);
        Ok(counts)
    }

    fn estimate(&self, work: &Work, key: &Key) -> Result<Estimate> {
        let (samples, sides, tiles) = (self.few_rows(), work.sides(self.job), self.most_tiles());
        let rows = Vec::from_iter(sides.iter().map(|side| side.of(&samples).len().max(1) as f64));
        let (last, mut agreeing, mut copies) = (rows.len() - 1, 0.0, 0.0);
        for (_, count) in self.counts(work, key, &samples)? {
            for side in 0..=last {
                // The share of the other side's rows that have the key. In one table, the row itself is left out.
                let share =
                    (count[last - side] - f64::from(self.job.one_table())).max(0.0) / rows[last - side];
                agreeing += count[side] * share;
                copies += count[side] * (share * tiles).max(1.0);
            }
        }
        let all: f64 = rows.iter().sum();
        Ok(Estimate { agreeing: agreeing / all, copies: copies / all })
    }

    /// By table, what rows must carry for some work.
    fn fields(&self, work: &Work) -> Result<Vec<Vec<Field>>> {
        let (rules, searches) = (&self.job.terms.rules, &self.job.terms.searches);
        let terms: Vec<&Term> = match work {
            Work::Directed(Goal::Search { index, .. }, _) => {
                searches[*index].among.iter().chain([&searches[*index].term]).collect()
            }
            _ if self.names_rules => rules.iter().flatten().collect(),
            Work::Plain { earlier, own } => {
                earlier.iter().chain(own).flat_map(|&rule| &rules[rule]).collect()
            }
            Work::Directed(Goal::Rule { index, earlier }, _) => {
                earlier.iter().chain([index]).flat_map(|&rule| &rules[rule]).collect()
            }
        };
        let more: &[Field] = match work {
            Work::Directed(Goal::Search { .. }, _) => &[Field::Number],
            _ if self.job.one_table() => &[Field::Order],
            _ => &[],
        };
        let fields = self.job.fields(terms.into_iter())?;
        Ok(fields
            .into_iter()
            .map(|fields| fields.into_iter().chain(more.iter().copied()).collect())
            .collect())
    }

    /// The groups of one shuffle, and what is expected of it.
    pub fn laid_out(&self, works: Vec<(Work, Key)>) -> Result<(Vec<Group>, Shuffle)> {
        let (mut groups, mut copies, mut bytes) = (Vec::new(), 0.0, 0.0);
        for (work, key) in works {
            let (fields, each) = (self.fields(&work)?, self.estimate(&work, &key)?.copies);
            for table in work.sides(self.job).iter().map(|&side| self.job.table_of(side)) {
                let (sample, sent) =
                    (self.samples[table].only(&fields[table]), each * self.rows[table] as f64);
                (copies, bytes) =
                    (copies + sent, bytes + sent * sample.size() as f64 / sample.len().max(1) as f64);
            }
            groups.push(Group { work, key, fields, layout: Layout::default() });
        }
        let (tasks, mut next) = (self.sizing.tasks((copies / TASK_ROWS).max(bytes / TASK_BYTES)), 0);
        for Group { work, key, layout, .. } in &mut groups {
            // Signatures stand in for tiles of the whole table, so theirs are no smaller than those.
            let least = if key.similarity.is_some() { self.most_rows() / self.most_tiles() } else { 0.0 };
            let (tile_rows, both_ways) = (least.max(self.sizing.tile_rows as f64), work.both_ways(self.job));
            let scales = Side::BOTH.map(|side| self.scale(side));
            let tiling = |(key, hits): (u64, [f64; 2])| {
                let hits = if both_ways { [hits[0]; 2] } else { hits };
                let is_hot = (0..2).any(|at| {
                    hits[at] * scales[at] > tile_rows && (hits[at] >= FEWEST_HITS || scales[at] <= 1.0)
                });
                is_hot.then(|| (key, [0, 1].map(|at| tiles(hits[at] * scales[at], tile_rows, tasks))))
            };
            *layout = Layout::new(
                tasks,
                both_ways,
                self.counts(work, key, self.samples)?.into_iter().filter_map(tiling),
                &mut next,
            );
        }
        let mut copies = 0.0;
        for Group { work, key, layout, .. } in &groups {
            for role in work.roles(self.job, self.samples) {
                let sent = layout.copies(role.side, &work.keys(self.job, key, &role)?, &role.rows.hashes());
                copies +=
                    self.scale(role.side) * sent.iter().map(|(.., rows)| rows.len()).sum::<usize>() as f64;
            }
        }
        let schemes =
            groups.iter().filter_map(|group| Some(group.key.similarity.as_ref()?.1.name())).collect();
        Ok((groups, Shuffle { tasks, copies: copies / self.all_rows().max(1.0), schemes }))
    }
}
