//! Spreads a job over machines. Rules are gathered into groups that each have a key, which every pair
//! of the group's rules shares; so rows can be shuffled by it, and each share run as a job of its own.
//!
//! Invariant: a pair belongs to the first group with a rule that holds for it, so it comes out once.

use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;
use serde::{Deserialize, Serialize};

use crate::blocker::Blocker;
use crate::encode::{Encoded, Reading};
use crate::error::Result;
use crate::options::Options;
use crate::parallel::hash_text;
use crate::rules::Rules;
use crate::rules::ast::{Predicate, Rule, Test};
use crate::table::Table;

/// One equality is key enough if at most this share of pairs passes it.
const SELECTIVE: f64 = 0.01;

/// The plan of a spread job, which is sent to every machine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spread {
    groups: Vec<Group>,
    one_table: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Group {
    /// In the rule language.
    rules: Vec<String>,
    key: Vec<Equality>,
}

/// An operand of `t` and one of `s`, each as it reads when its table is the only one.
type Equality = [String; 2];

impl Spread {
    /// Plans on a sample of each table. The sample steers only the time taken.
    pub fn new(rules: &Rules, left: Table, right: Option<Table>, options: &Options) -> Result<Self> {
        let tables = [&left, right.as_ref().unwrap_or(&left)];
        let (rules, _) = rules.for_tables(tables.map(Table::headers))?;
        for predicate in rules.list.iter().flat_map(|rule| &rule.predicates) {
            if let Test::Measure { index, .. } = predicate.test
                && matches!(MEASURES[index].input, Input::Weighted | Input::Ranked)
            {
                let name = MEASURES[index].name;
                let message = format!(
                    "`{name}` needs weights from the whole tables; use a set measure such as `cosine`, or one machine"
                );
                return Err(rules.source.error(&predicate.span, message));
            }
        }
        // So that a fault in the rules is reported here, at its place in their file.
        let mut samples: Vec<Table> = [&left].into_iter().chain(&right).cloned().collect();
        Encoded::new(&rules, &mut samples, &partial(options), &mut Vec::new())?;
        let one_table = right.is_none();
        let mut waiting: Vec<(&Rule, Vec<Equality>)> =
            rules.list.iter().map(|rule| (rule, equalities(rule, one_table))).collect();
        let mut selective = Vec::new();
        for equality in waiting.iter().flat_map(|(_, all)| all).collect::<std::collections::BTreeSet<_>>() {
            let [ours, theirs] = [0, 1].map(|side| hashes(&[&equality[side]], tables[side], options));
            selective.extend((agreeing(ours?, theirs?, one_table) <= SELECTIVE).then(|| equality.clone()));
        }
        let mut groups = Vec::new();
        while let Some((_, first)) = waiting.first() {
            let users =
                |equality: &Equality| waiting.iter().filter(|(_, all)| all.contains(equality)).count();
            let commonest = selective
                .iter()
                .filter(|equality| users(equality) > 1)
                .max_by_key(|equality| users(equality));
            let key = commonest.map_or(first.clone(), |equality| vec![equality.clone()]);
            let fits = |all: &[Equality]| {
                all.is_empty() == key.is_empty() && key.iter().all(|equality| all.contains(equality))
            };
            let rules =
                waiting.extract_if(.., |(_, all)| fits(all)).map(|(rule, _)| rule.to_string()).collect();
            groups.push(Group { rules, key });
        }
        Ok(Self { groups, one_table })
    }

    /// For each group, each row's key: a hash that is the same on every machine, or `None` for a row
    /// that the group cannot pair.
    pub fn keys(&self, table: &Table, right: bool, options: &Options) -> Result<Vec<Vec<Option<u64>>>> {
        let keys = |group: &Group| {
            hashes(
                &group.key.iter().map(|equality| &equality[usize::from(right)]).collect::<Vec<_>>(),
                table,
                options,
            )
        };
        self.groups.iter().map(keys).collect()
    }

    /// The job of one group on some rows. Where the job has one table, `right` may be other rows of it.
    pub fn job(&self, group: usize, left: Table, right: Option<Table>, options: &Options) -> Result<Blocker> {
        let rules: Vec<&str> =
            self.groups[..=group].iter().flat_map(|group| &group.rules).map(String::as_str).collect();
        let mut options = options.clone();
        options.tuning.steering.first_rule = (rules.len() - self.groups[group].rules.len()) as u32;
        (options.tuning.is_partial, options.tuning.both_ways) = (true, self.one_table);
        Blocker::new(&Rules::parse(&rules.join("\n"))?, left, right, &options)
    }
}

fn partial(options: &Options) -> Reading {
    Reading { is_partial: true, merge_equal_rows: Some(false), ..options.reading() }
}

/// In one table a rule may hold either way round, so only an equality that is its own mirror is a key.
fn equalities(rule: &Rule, one_table: bool) -> Vec<Equality> {
    let equality = |predicate: &Predicate| {
        let mirror = predicate.mirrored();
        let operands = match (&predicate.test, predicate.x.side()?, predicate.y.side()?) {
            (Test::Equal, false, true) => [&predicate.x, &mirror.y],
            (Test::Equal, true, false) => [&predicate.y, &mirror.x],
            _ => return None,
        };
        Some(operands.map(ToString::to_string)).filter(|[x, y]| !one_table || x == y)
    };
    rule.predicates.iter().filter_map(equality).collect()
}

fn hashes(operands: &[&String], table: &Table, options: &Options) -> Result<Vec<Option<u64>>> {
    let mut hashes = vec![Some(0); table.rows()];
    for operand in operands {
        let rules = Rules::parse(&format!("key: missing({operand})"))?;
        let encoded = Encoded::new(&rules, &mut [table.clone()], &partial(options), &mut Vec::new())?;
        for (row, hash) in (0..).zip(&mut hashes) {
            let text = encoded.text(encoded.bound.predicates[0].x, row);
            *hash = hash.filter(|_| !text.is_empty()).map(|hash| hash_text(hash, text));
        }
    }
    Ok(hashes)
}

/// The share of pairs whose keys agree.
fn agreeing(ours: Vec<Option<u64>>, theirs: Vec<Option<u64>>, one_table: bool) -> f64 {
    let mut counts = foldhash::HashMap::<u64, usize>::default();
    theirs.iter().flatten().for_each(|&hash| *counts.entry(hash).or_default() += 1);
    let pairs: usize =
        ours.iter().flatten().filter_map(|hash| Some(counts.get(hash)? - usize::from(one_table))).sum();
    pairs as f64 / (ours.len() * theirs.len()).max(1) as f64
}
