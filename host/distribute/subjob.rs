//! Sends rows to their subjobs, and runs a subjob.

use std::collections::BTreeMap;
use std::sync::Mutex;

use foldhash::HashMap;
use hyperblocker_kernels::threshold::Threshold;

use super::detail::Detail;
use super::group::{Goal, Group, Source, Work};
use super::job::{Job, probes};
use super::judge::Judge;
use super::key::{Role, first_shared};
use super::layout::Subjob;
use super::learning::Label;
use super::message::{Emit, Message, Output};
use super::rows::{Field, Rows, chunk_and_row, most_listed, push_words, words};
use crate::base::blobs::Blobs;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RuleId, Side};
use crate::base::parallel::{self, lock};
use crate::bind::{Bound, Condition};
use crate::engine::{Engine, Options, Outcome, Sink};
use crate::index::search::Podium;
use crate::rules::RAREST;
use crate::rules::ast::{Level, Predicate, Test};

/// The pairs of neighbours that a thread tests at a time.
const BATCH: usize = 4096;
/// The pairs that are written at a time.
const WRITTEN: usize = 1 << 14;

/// Sends a copy of each of a chunk's rows to each subjob that needs it, with only what that subjob reads.
pub fn route(job: &Job, groups: &[Group], (table, rows): (usize, &Rows), emit: Emit) -> Result<()> {
    let hashes = rows.hashes();
    let mut roles = BTreeMap::new();
    for (group, Group { work, key, fields, layout }) in groups.iter().enumerate() {
        for &side in work.sides(job).iter().filter(|&&side| job.table_of(side) == table) {
            let both_ways = work.both_ways(job);
            let role =
                roles.entry((side, both_ways)).or_insert_with(|| Role::new(job, rows, side, both_ways));
            let keys = work.keys(key, role)?;
            let mut sent = rows.only(&fields[table]);
            if work.carries_keys(key) {
                let mut carried = Blobs::default();
                let mut rest = keys.iter().peekable();
                for row in 0..rows.len() as u32 {
                    let own = std::iter::from_fn(|| rest.next_if(|&&(other, _)| other == row));
                    carried.push_with(|bytes| push_words(own.map(|&(_, key)| key), bytes));
                }
                sent.set(Field::Keys, carried);
            }
            for (subjob, side, some) in layout.copies(side, &keys, &hashes) {
                let message = Message::Copies { group, subjob, is_right: side == Side::Right };
                message.send_with(&sent.taken(&some), layout.task(subjob), emit)?;
            }
        }
    }
    Ok(())
}

pub struct SubjobRun<'a> {
    job: &'a Job,
    group: &'a Group,
    subjob: Subjob,
    /// The rows of each side, or a single set if pairs are found within it.
    rows: &'a [&'a Rows],
    options: &'a Options,
    detail: &'a Detail,
    /// The pairs that have been found, and are yet to be written.
    found: Mutex<Vec<Pair>>,
    emit: Emit<'a>,
}

/// Each rule, and in one table then its mirror image.
fn directions(job: &Job, rules: impl Iterator<Item = usize>) -> Vec<Vec<Condition>> {
    let both = |rule: usize| {
        let terms = &job.bound.rules[rule];
        [terms.clone()]
            .into_iter()
            .chain(job.one_table().then(|| terms.iter().map(Condition::mirrored).collect()))
    };
    rules.flat_map(both).collect()
}

/// A conjunction that the engine can run on two strips, and that gives at least their pairs that pass `terms` in the whole
/// tables. That works because a row's place among some rows is no worse than among all, with three exceptions. A row of one
/// table may meet itself and take a place, so there is one more. `best` may prefer a pair that passes a `rank` only within the
/// strip, so beside a `rank` it is left out. And so is a sum that such a `rank` could lower.
fn relaxed(terms: &[Condition], one_table: bool) -> Vec<Condition> {
    let has_rank = |written: &Predicate| written.has(&|test| matches!(test, Test::Nearest { .. }));
    let may_fall = |condition: &Condition| {
        let Test::Sum { sum, .. } = &condition.written.test else { return false };
        let is_ranked =
            |level: &Level| level.condition.is_some_and(|part| has_rank(&condition.written.parts[part]));
        let outweighs = |ours: &Level, later: &Level| ours.range(RAREST)[0] >= later.range(RAREST)[1];
        let falls = |levels: &[Level], at: usize| {
            let is_of_items = levels[at].rarity.is_some_and(|part| has_rank(&condition.written.parts[part]));
            is_ranked(&levels[at])
                && (is_of_items || !levels[at + 1..].iter().all(|later| outweighs(&levels[at], later)))
        };
        sum.terms.iter().any(|term| (0..term.levels.len()).any(|at| falls(&term.levels, at)))
    };
    let is_beside_rank = terms.iter().any(|term| has_rank(&term.written));
    let is_kept =
        |term: &&Condition| !((is_beside_rank && term.is_best()) || term.all().into_iter().any(may_fall));
    let mut terms = Vec::from_iter(terms.iter().filter(is_kept).cloned());
    let mut widen = |term: &mut Condition| {
        if let Test::Nearest { threshold, .. }
        | Test::Best { threshold, .. }
        | Test::BestOf { threshold, .. } = &mut term.written.test
        {
            *threshold = Threshold::new(u64::from(threshold.count()) + u64::from(one_table), 1, false);
        }
    };
    terms.iter_mut().for_each(|term| term.change_all(&mut widen));
    terms
}

impl<'a> SubjobRun<'a> {
    pub fn new(
        job: &'a Job,
        options: &'a Options,
        group: &'a Group,
        subjob: Subjob,
        rows: &'a [&'a Rows],
        detail: &'a Detail,
        emit: Emit<'a>,
    ) -> Self {
        Self { job, group, subjob, rows, options, detail, found: Mutex::default(), emit }
    }

    pub fn run(&self) -> Result<()> {
        self.find()?;
        let are_labelled = matches!(self.group.work, Work::Labelled(_));
        self.detail.write(self.job, self.rows, &lock(&self.found), are_labelled, self.emit)
    }

    fn find(&self) -> Result<()> {
        match &self.group.work {
            Work::Plain { earlier, own } => {
                let mut options = self.options.clone();
                options.tuning.planner.first_rule = RuleId::new(earlier.len() as u32);
                let rules =
                    earlier.iter().chain(own).map(|&rule| self.job.bound.rules[rule].clone()).collect();
                let bound = self.job.bound.with_rules(rules, self.rows.len(), self.job.one_table());
                self.engine(bound, &options, &|pairs: &[Pair]| self.write(pairs))
            }
            Work::Labelled(_) => {
                lock(&self.found).extend(self.labelled());
                Ok(())
            }
            Work::Directed(Goal::Rule { index, earlier }, source) => self.rule(*index, earlier, *source),
            Work::Directed(Goal::Search(index), source) => self.search(*index, *source),
        }
    }

    /// Passes on the pairs that the engine finds for some rules, and that are this subjob's to give.
    fn engine(&self, bound: Bound, options: &Options, sink: &dyn Sink) -> Result<()> {
        let engine =
            Engine::new(self.job.encode(bound.into(), self.rows, options.tuning.group_duplicates)?, options)?;
        let run = engine.start()?;
        let warn = |outcome: Outcome| {
            outcome.tally.notes.into_iter().try_for_each(|note| (self.emit)(Output::Note(note)))
        };
        let Some(condition) = self.group.key.signed() else { return warn(run.pairs(sink)?) };
        let [ours, theirs] = Side::BOTH.map(|side| side.of(self.rows).get(Field::Keys));
        let keep_own = |pairs: &[Pair]| {
            let mut own = Vec::new();
            for &pair in pairs {
                let key = first_shared(ours.get(pair.left as usize), theirs.get(pair.right as usize))
                    .ok_or_else(|| {
                        let predicate = &condition.written;
                        Error::failure(format!(
                            "a pair passes `{predicate}`, though its measure's bounds say that it cannot; correct those bounds"
                        ))
                    })?;
                own.extend(self.group.layout.owns(self.subjob, key).then_some(pair));
            }
            sink.accept(&own)
        };
        warn(run.pairs(&keep_own)?)
    }

    /// Passes on every pair of this subjob that passes `terms`, and maybe others.
    fn candidates(&self, terms: &[Condition], source: Source, sink: &dyn Sink) -> Result<()> {
        let Source::Neighbours(lead) = source else {
            let bound = self.job.bound.with_rules(vec![relaxed(terms, self.job.one_table())], 2, false);
            return self.engine(bound, self.options, sink);
        };
        let side = lead.probes;
        let lists = self.rows[side].get(Field::Keys);
        let rows = HashMap::from_iter(self.rows[!side].words(Field::Keys).into_iter().zip(0..));
        let mut pairs = Vec::new();
        for (probe, list) in (0..).zip(lists.iter()) {
            let neighbours = words(list).filter_map(|number| rows.get(&number));
            pairs.extend(
                neighbours.map(|&row| {
                    side.pick(Pair { left: probe, right: row }, Pair { left: row, right: probe })
                }),
            );
        }
        parallel::try_each(pairs.chunks(BATCH), |pairs| sink.accept(pairs))
    }

    fn search(&self, index: usize, source: Source) -> Result<()> {
        let search = self.job.search(index);
        let side = probes(search.condition);
        let places = self.job.bound.searches[index].places;
        // Under `rank`, a row competes for itself if the operands are two different expressions.
        let [x, y] = search.condition.expressions;
        let excludes_self = self.job.one_table() && (search.condition.is_best() || x == y);
        let judge = Judge::new(self.job, self.rows, &[search.among.clone(), vec![search.condition.clone()]])?;
        let [ours, theirs] = [side, !side].map(|side| self.rows[side].words(Field::Number));
        let podiums = Vec::from_iter(ours.iter().map(|_| Mutex::new(Podium::default())));
        let compete = |pairs: &[Pair]| {
            let mut tester = judge.tester();
            for &pair in pairs.iter().filter(|_| places > 0) {
                let probe = pair.row(side) as usize;
                let other = theirs[pair.row(!side) as usize];
                if !(excludes_self && ours[probe] == other)
                    && tester.holds(0, pair)
                    && let Some(score) = tester.score(1, pair)
                {
                    lock(&podiums[probe]).add_listing(most_listed(places), places, score, other, 1);
                }
            }
            Ok(())
        };
        self.candidates(
            &[&search.among[..], std::slice::from_ref(search.condition)].concat(),
            source,
            &compete,
        )?;
        let mut by_chunk = BTreeMap::<usize, Vec<_>>::new();
        for (&number, podium) in ours.iter().zip(&podiums) {
            let ((chunk, row), podium) = (chunk_and_row(number), std::mem::take(&mut *lock(podium)));
            if !podium.is_empty() {
                by_chunk.entry(chunk).or_default().push((row, podium));
            }
        }
        by_chunk.into_iter().try_for_each(|(chunk, podiums)| {
            Message::Podiums { search: index, chunk, podiums }.send(chunk, self.emit)
        })
    }

    fn rule(&self, index: usize, earlier: &[usize], source: Source) -> Result<()> {
        let conjunctions = directions(self.job, [index].into_iter().chain(earlier.iter().copied()));
        let judge = Judge::new(self.job, self.rows, &conjunctions)?;
        let one_table = self.job.one_table();
        let [ours, theirs] = Side::BOTH.map(|side| self.rows[side].get(Field::Id));
        let keep_passing = |pairs: &[Pair]| {
            let mut tester = judge.tester();
            let is_ours = |&pair: &Pair| {
                let (left, right) = (ours.get(pair.left as usize), theirs.get(pair.right as usize));
                // In one table, a pair that passes both ways is given where its lesser id is on the left.
                let others = 1 + usize::from(one_table && left < right)..conjunctions.len();
                !(one_table && left == right)
                    && tester.holds(0, pair)
                    && !others.into_iter().any(|other| tester.holds(other, pair))
            };
            self.write(&Vec::from_iter(pairs.iter().copied().filter(is_ours)))
        };
        self.candidates(&conjunctions[0], source, &keep_passing)
    }

    /// The pairs of this subjob that are labelled a match.
    fn labelled(&self) -> Vec<Pair> {
        let ids = Side::BOTH.map(|side| side.of(self.rows).get(Field::Id));
        let [ours, theirs] = ids.each_ref().map(|ids| HashMap::from_iter(ids.iter().zip(0..)));
        let pair = |left: &str, right: &str| {
            Some(Pair { left: *ours.get(left.as_bytes())?, right: *theirs.get(right.as_bytes())? })
        };
        let matches = self.detail.labels.iter().filter(|label| label.2);
        let found = |(left, right, _): &Label| {
            pair(left, right).or_else(|| pair(right, left).filter(|_| self.job.one_table()))
        };
        matches.filter_map(found).collect()
    }

    /// Pairs are written many at a time, since describing them encodes their rows again.
    fn write(&self, pairs: &[Pair]) -> Result<()> {
        let mut found = lock(&self.found);
        found.extend_from_slice(pairs);
        if found.len() < WRITTEN {
            return Ok(());
        }
        let all = std::mem::take(&mut *found);
        drop(found);
        self.detail.write(self.job, self.rows, &all, false, self.emit)
    }
}
