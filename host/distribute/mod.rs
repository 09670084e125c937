//! Distributes a job over machines. Rules are gathered into groups. Both rows of any pair that
//! a group finds have the same key, so rows are shuffled by that key, and each task runs as a job of its own.
//!
//! Invariant: a pair belongs to the first group with a rule that holds for it, and there to the least
//! key that its rows share, so it comes out once.

mod grouping;
mod key;
mod signatures;

use hyperblocker_kernels::measure::Input;
use key::{Key, Keys};
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, ErrorKind, Result};
use crate::base::ids::{Pair, RuleId, Side};
use crate::blocker::Blocker;
use crate::blocker::Options;
use crate::encode::Encoded;
use crate::rules::Rules;
use crate::rules::ast::{Function, Test};
use crate::table::Table;

/// The plan of a distributed job, which is sent to every machine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DistributedPlan {
    groups: Vec<RuleGroup>,
    one_table: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct RuleGroup {
    /// In the rule language.
    rules: Vec<String>,
    key: Key,
    /// The estimated number of tasks that each row is sent to.
    copies: f64,
}

impl DistributedPlan {
    /// Plans on a sample of each table. `tiles` is the number that the whole of a table would be cut
    /// into if all its rows had one key. Both decide only the time taken.
    pub fn new(
        rules: &Rules,
        left: Table,
        right: Option<Table>,
        tiles: u32,
        options: &Options,
    ) -> Result<Self> {
        let (rules, _) = rules.for_tables([&left, right.as_ref().unwrap_or(&left)].map(Table::headers))?;
        for predicate in rules.list.iter().flat_map(|rule| &rule.predicates) {
            if let Some((measure, name)) = predicate.test.measure().zip(predicate.test.name())
                && measure.input == Input::Weighted
            {
                let message = format!(
                    "`{name}` needs weights from the whole tables; use a set measure such as `cosine`, or one machine"
                );
                return Err(rules.source.error(&predicate.span, message));
            }
            if [&predicate.x, &predicate.y]
                .iter()
                .flat_map(|operand| operand.calls())
                .any(|(function, _)| function == Function::Frequency)
            {
                return Err(rules.source.error(
                    &predicate.span,
                    "`frequency` counts over the whole table; add the count as a column, or use one machine",
                ));
            }
            if matches!(predicate.test, Test::Nearest { .. } | Test::Best { .. }) {
                let message = "this ranks a row's partners in the whole table; give its measure a threshold, or use one machine";
                return Err(rules.source.error(&predicate.span, message));
            }
        }
        let rules = rules.with_whole_paths()?;
        let samples: Vec<Table> = [left].into_iter().chain(right).collect();
        // So that a fault in the rules is reported here, at its place in their file.
        Encoded::new(&rules, &mut samples.clone(), &key::partial(options), &mut Vec::new())?;
        let grouper = grouping::RuleGrouper { samples: &samples, tiles: tiles.into(), options };
        Ok(Self { groups: grouper.groups(&rules.list)?, one_table: samples.len() == 1 })
    }

    /// For each group, the rows that it can pair, each with its keys.
    pub fn keys(&self, table: &Table, side: Side, options: &Options) -> Result<Vec<Keys>> {
        self.groups.iter().map(|group| group.key.of(table, side, options)).collect()
    }

    /// Runs one group on some rows. Where the job has one table, `right` may be other rows of it.
    /// If the group's rows have several keys, `sink` also gets the key that each pair belongs to.
    pub fn run(
        &self,
        group: usize,
        left: Table,
        right: Option<Table>,
        options: &Options,
        sink: impl Fn(&[Pair], Option<Vec<u64>>) -> Result<()> + Sync,
    ) -> Result<()> {
        let RuleGroup { key, rules: own, .. } = &self.groups[group];
        let keys =
            |table: &Table, side| key.similarity.as_ref().map(|_| key.of(table, side, options)).transpose();
        let (ours, theirs) =
            (keys(&left, Side::Left)?, right.as_ref().map_or(Ok(None), |table| keys(table, Side::Right))?);
        let keys = ours.as_ref().map(|ours| [ours, theirs.as_ref().unwrap_or(ours)]);

        let rules: Vec<&str> =
            self.groups[..=group].iter().flat_map(|group| &group.rules).map(String::as_str).collect();
        let mut options = options.clone();
        options.tuning.planner.first_rule = RuleId::new((rules.len() - own.len()) as u32);
        (options.tuning.is_partial, options.tuning.both_ways) = (true, self.one_table);
        let blocker = Blocker::new(&Rules::parse(&rules.join("\n"))?, left, right, &options)?;
        let owner = |keys, pair: &Pair| {
            key::first_shared(keys, [pair.left, pair.right]).ok_or_else(|| {
                Error::new(
                    ErrorKind::Failure,
                    format!("a pair passes `{}` against its measure's bounds; mend them", own[0]),
                )
            })
        };
        let pass_on = |pairs: &[Pair]| {
            sink(pairs, keys.map(|keys| pairs.iter().map(|pair| owner(keys, pair)).collect()).transpose()?)
        };
        blocker.run(&pass_on).map(drop)
    }
}
