//! Sends rows to their units, and runs a unit.

use std::collections::BTreeMap;
use std::sync::Mutex;

use foldhash::HashMap;

use super::group::{Goal, Group, Source, Work};
use super::job::{Job, Part};
use super::judge::Judge;
use super::key::{Role, first_shared};
use super::layout::Unit;
use super::message::{Emit, Message, Output};
use super::podium::Podium;
use super::rows::{Field, Rows, chunk_and_row, push_words, words};
use super::terms::{Term, relaxed};
use crate::base::blobs::Blobs;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RuleId, Side};
use crate::base::parallel::{self, lock};
use crate::blocker::{Blocker, Options, Sink};
use crate::rules::ast::Predicate;

/// The pairs of neighbours that a thread tests at a time.
const BATCH: usize = 4096;

/// Sends a copy of each of a chunk's rows to each unit that needs it, with only what that unit reads.
pub fn route(job: &Job, groups: &[Group], (table, rows): (usize, &Rows), emit: Emit) -> Result<()> {
    let (hashes, mut roles) = (rows.hashes(), BTreeMap::new());
    for (group, Group { work, key, fields, layout }) in groups.iter().enumerate() {
        for &side in work.sides(job).iter().filter(|&&side| job.table_of(side) == table) {
            let both_ways = work.both_ways(job);
            let role =
                roles.entry((side, both_ways)).or_insert_with(|| Role::new(job, rows, side, both_ways));
            let (keys, mut sent) = (work.keys(job, key, role)?, rows.only(&fields[table]));
            if work.carries_keys(key) {
                let (mut carried, mut rest) = (Blobs::default(), keys.iter().peekable());
                for row in 0..rows.len() as u32 {
                    let own = std::iter::from_fn(|| rest.next_if(|&&(other, _)| other == row));
                    carried.push_with(|bytes| push_words(own.map(|&(_, key)| key), bytes));
                }
                sent.set(Field::Keys, carried);
            }
            for (unit, side, some) in layout.copies(side, &keys, &hashes) {
                let message = Message::Copies { group, unit, is_right: side == Side::Right };
                message.send_with(&sent.taken(&some), layout.task(unit), emit)?;
            }
        }
    }
    Ok(())
}

pub struct UnitRun<'a> {
    job: &'a Job,
    group: &'a Group,
    unit: Unit,
    /// Those of each side, or one set if the pairs are within it.
    rows: &'a [&'a Rows],
    part: Part,
    /// If each pair comes with the rules that hold for it, a judge of them all.
    namer: Option<Judge>,
    /// By side; empty unless there is one table.
    orders: [Vec<u64>; 2],
    emit: Emit<'a>,
}

/// Each rule, and in one table then its mirror image.
fn directions(job: &Job, rules: impl Iterator<Item = usize>) -> Vec<Vec<Term>> {
    let both = |rule: usize| {
        let terms = &job.terms.rules[rule];
        [terms.clone()].into_iter().chain(job.one_table().then(|| terms.iter().map(Term::mirrored).collect()))
    };
    rules.flat_map(both).collect()
}

impl<'a> UnitRun<'a> {
    pub fn new(
        job: &'a Job,
        group: &'a Group,
        unit: Unit,
        rows: &'a [&'a Rows],
        names_rules: bool,
        emit: Emit<'a>,
    ) -> Result<Self> {
        let part = job.part(rows);
        let namer = names_rules
            .then(|| Judge::new(job, &part, rows, &directions(job, 0..job.terms.rules.len())))
            .transpose()?;
        Ok(Self {
            job,
            group,
            unit,
            rows,
            part,
            namer,
            orders: Side::BOTH.map(|side| side.of(rows).words(Field::Order)),
            emit,
        })
    }

    pub fn run(&self) -> Result<()> {
        match &self.group.work {
            Work::Plain { earlier, own } => {
                let mut options = self.part.options.clone();
                options.tuning.planner.first_rule = RuleId::new(earlier.len() as u32);
                options.tuning.both_ways = self.job.one_table();
                let rules =
                    earlier.iter().chain(own).map(|&rule| self.job.rules.list[rule].predicates.clone());
                self.engine(rules.collect(), &options, &|pairs: &[Pair]| self.write(pairs))
            }
            Work::Directed(Goal::Rule { index, earlier }, source) => self.rule(*index, earlier, *source),
            Work::Directed(Goal::Search { index, excludes_self }, source) => {
                self.search(*index, *excludes_self, *source)
            }
        }
    }

    /// Passes on the pairs that the engine finds for some rules, and that are this unit's to give.
    fn engine(&self, rules: Vec<Vec<Predicate>>, options: &Options, sink: &dyn Sink) -> Result<()> {
        let tables = &self.part.tables;
        let blocker =
            Blocker::new(&self.job.rules_of(rules), tables[0].clone(), tables.get(1).cloned(), options)?;
        let Some((place, _)) = &self.group.key.similarity else { return blocker.run(sink).map(drop) };
        let [ours, theirs] = Side::BOTH.map(|side| side.of(self.rows).get(Field::Keys));
        let keep_own = |pairs: &[Pair]| {
            let mut own = Vec::new();
            for &pair in pairs {
                let key = first_shared(ours.get(pair.left as usize), theirs.get(pair.right as usize))
                    .ok_or_else(|| {
                        let predicate = self.job.terms.predicate(*place);
                        Error::failure(format!(
                            "a pair passes `{predicate}` against its measure's bounds; mend them"
                        ))
                    })?;
                own.extend(self.group.layout.owns(self.unit, key).then_some(pair));
            }
            sink.accept(&own)
        };
        blocker.run(&keep_own).map(drop)
    }

    /// Passes on every pair of this unit that passes `terms`, and maybe others.
    fn candidates(&self, terms: &[Term], source: Source, sink: &dyn Sink) -> Result<()> {
        let Source::Neighbours((rule, at)) = source else {
            return self.engine(vec![relaxed(terms, self.job.one_table())], &self.part.options, sink);
        };
        let side = self.job.terms.rules[rule][at].probes();
        let (lists, rows) = (
            self.rows[side].get(Field::Keys),
            HashMap::from_iter(self.rows[!side].words(Field::Keys).into_iter().zip(0..)),
        );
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

    fn search(&self, index: usize, excludes_self: bool, source: Source) -> Result<()> {
        let search = &self.job.terms.searches[index];
        let (side, places) = (search.term.probes(), search.term.places().unwrap_or(0) as usize);
        let judge =
            Judge::new(self.job, &self.part, self.rows, &[search.among.clone(), vec![search.term.clone()]])?;
        let [ours, theirs] = [side, !side].map(|side| self.rows[side].words(Field::Number));
        let podiums = Vec::from_iter(ours.iter().map(|_| Mutex::new(Podium::default())));
        let compete = |pairs: &[Pair]| {
            let scratch = &mut Vec::new();
            for &pair in pairs {
                let (probe, other) = (pair.row(side) as usize, theirs[pair.row(!side) as usize]);
                if !(excludes_self && ours[probe] == other)
                    && judge.holds(0, pair, scratch)
                    && let Some(score) = judge.score(1, pair, scratch)
                {
                    lock(&podiums[probe]).add(places, score, other);
                }
            }
            Ok(())
        };
        self.candidates(&[&search.among[..], std::slice::from_ref(&search.term)].concat(), source, &compete)?;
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
        let (judge, one_table) =
            (Judge::new(self.job, &self.part, self.rows, &conjunctions)?, self.job.one_table());
        let [ours, theirs] = Side::BOTH.map(|side| self.rows[side].get(Field::Id));
        let keep_passing = |pairs: &[Pair]| {
            let scratch = &mut Vec::new();
            let is_ours = |&pair: &Pair| {
                let (left, right) = (ours.get(pair.left as usize), theirs.get(pair.right as usize));
                // In one table, a pair that passes both ways is given where its lesser id is on the left.
                let others = 1 + usize::from(one_table && left < right)..conjunctions.len();
                !(one_table && left == right)
                    && judge.holds(0, pair, scratch)
                    && !others.into_iter().any(|other| judge.holds(other, pair, scratch))
            };
            self.write(&Vec::from_iter(pairs.iter().copied().filter(is_ours)))
        };
        self.candidates(&conjunctions[0], source, &keep_passing)
    }

    /// Gives pairs by their ids, and in one table with the earlier row first.
    fn write(&self, pairs: &[Pair]) -> Result<()> {
        let (ids, mut columns) =
            (Side::BOTH.map(|side| side.of(self.rows).get(Field::Id)), vec![Vec::new(); 2]);
        for &pair in pairs {
            let [left, right] = Side::BOTH.map(|side| {
                (self.orders[side].get(pair.row(side) as usize), ids[side].text(pair.row(side) as usize))
            });
            let [left, right] = if left.0 > right.0 { [right, left] } else { [left, right] };
            columns[0].push(left.1);
            columns[1].push(right.1);
        }
        let names = self.namer.as_ref().map(|judge| {
            let (scratch, ways) = (&mut Vec::new(), 1 + usize::from(self.job.one_table()));
            Vec::from_iter(pairs.iter().map(|&pair| {
                let holds = |rule: &usize| (0..ways).any(|way| judge.holds(rule * ways + way, pair, scratch));
                Vec::from_iter((0..self.job.terms.rules.len()).filter(holds).map(|rule| rule.to_string()))
                    .join(",")
            }))
        });
        columns.extend(names.iter().map(|names| names.iter().map(String::as_str).collect()));
        (self.emit)(Output::Pairs(columns))
    }
}
