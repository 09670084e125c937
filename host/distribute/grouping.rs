//! Gathers rules into groups, and gives each the key that shuffles the fewest copies of rows.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::RuleGroup;
use super::key::{Key, Operands, Similarity, operands};
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::blocker::Options;
use crate::rules::ast::{Rule, Test};
use crate::table::Table;

/// Rules share an equality as their key if at most this share of pairs passes it.
const SELECTIVE: f64 = 0.01;
/// Signatures are only tried where equalities would send a row to more tasks than this.
const FEW_COPIES: f64 = 2.0;

pub struct RuleGrouper<'a> {
    /// A sample of each table.
    pub samples: &'a [Table],
    /// The number of tiles that a whole table would be cut into, if all its rows had one key.
    pub tiles: f64,
    pub options: &'a Options,
}

/// What a sample says of a key.
struct Estimate {
    /// The share of pairs that agree on it, where a row has one key.
    agreeing: f64,
    copies: f64,
}

impl RuleGrouper<'_> {
    pub fn groups(&self, rules: &[Rule]) -> Result<Vec<RuleGroup>> {
        let (mut signed, mut waiting) = (Vec::new(), Vec::new());
        for rule in rules {
            match self.signed(rule)? {
                Some(group) => signed.push(group),
                None => waiting.push((rule, self.equalities(rule))),
            }
        }
        let mut selective = Vec::new();
        for equality in waiting.iter().flat_map(|(_, all)| all).collect::<BTreeSet<_>>() {
            let key = Key { equalities: vec![equality.clone()], similarity: None };
            selective.extend((self.estimate(&key)?.agreeing <= SELECTIVE).then(|| equality.clone()));
        }
        let mut groups = Vec::new();
        while let Some((_, first)) = waiting.first() {
            let users =
                |equality: &Operands| waiting.iter().filter(|(_, all)| all.contains(equality)).count();
            let commonest = selective
                .iter()
                .filter(|equality| users(equality) > 1)
                .max_by_key(|equality| users(equality));
            let key = commonest.map_or(first.clone(), |equality| vec![equality.clone()]);
            let fits = |all: &[Operands]| {
                all.is_empty() == key.is_empty() && key.iter().all(|equality| all.contains(equality))
            };
            let rules =
                waiting.extract_if(.., |(_, all)| fits(all)).map(|(rule, _)| rule.to_string()).collect();
            groups.push(self.group(rules, Key { equalities: key, similarity: None })?);
        }
        groups.extend(signed);
        Ok(groups)
    }

    /// A group for this rule alone, if adding a similarity's signatures to its key shuffles fewer copies.
    fn signed(&self, rule: &Rule) -> Result<Option<RuleGroup>> {
        let with = |similarity| {
            self.group(vec![rule.to_string()], Key { equalities: self.equalities(rule), similarity })
        };
        let mut best = with(None)?;
        if best.copies <= FEW_COPIES {
            return Ok(None);
        }
        for predicate in &rule.predicates {
            for similarity in Similarity::all(predicate, self.samples, self.options)? {
                let group = with(Some(similarity))?;
                if group.copies < best.copies {
                    best = group;
                }
            }
        }
        Ok(Some(best).filter(|best| best.key.similarity.is_some()))
    }

    /// In one table a rule may hold either way round, so only an equality that is its own mirror is a key.
    fn equalities(&self, rule: &Rule) -> Vec<Operands> {
        let equalities = rule.predicates.iter().filter(|predicate| matches!(predicate.test, Test::Equal));
        equalities.filter_map(operands).filter(|[x, y]| self.samples.len() == 2 || x == y).collect()
    }

    fn group(&self, rules: Vec<String>, key: Key) -> Result<RuleGroup> {
        Ok(RuleGroup { rules, copies: self.estimate(&key)?.copies, key })
    }

    fn estimate(&self, key: &Key) -> Result<Estimate> {
        let mut counts = HashMap::<u64, [f64; 2]>::default();
        for (side, sample) in Side::BOTH.into_iter().zip(self.samples) {
            for (_, key) in key.of(sample, side, self.options)? {
                counts.entry(key).or_default()[side] += 1.0;
            }
        }
        // In order, so that the sums are the same in every run.
        let mut counts = Vec::from_iter(counts);
        counts.sort_unstable_by_key(|&(key, _)| key);
        let rows: Vec<f64> = self.samples.iter().map(|sample| sample.rows().max(1) as f64).collect();
        let (last, mut agreeing, mut copies) = (rows.len() - 1, 0.0, 0.0);
        for (_, count) in counts {
            for side in 0..=last {
                // The share of the other table's rows that have the key. In one table, the row itself is left out.
                let share = (count[last - side] - f64::from(last == 0)) / rows[last - side];
                agreeing += count[side] * share;
                copies += count[side] * (share * self.tiles).max(1.0);
            }
        }
        let all: f64 = rows.iter().sum();
        Ok(Estimate { agreeing: agreeing / all, copies: copies / all })
    }
}
