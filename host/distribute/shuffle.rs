//! Lays out one shuffle: cuts hot keys into strips, and takes as many tasks as the copies of the rows then need.

use std::fmt;

use super::group::{Goal, Group, Work};
use super::grouping::Planner;
use super::key::Key;
use super::layout::Layout;
use super::rows::Field;
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::bind::Condition;

/// A key is not taken to be hot on fewer sampled rows than this.
const FEWEST_HITS: f64 = 8.0;

/// What is expected of a shuffle of rows to their subjobs.
#[derive(Clone, Debug)]
pub struct Shuffle {
    /// The tasks that the subjobs are run in.
    pub tasks: usize,
    /// The subjobs that a row is sent to.
    pub copies: f64,
    /// The kind of signatures, for each group that has them.
    pub schemes: Vec<&'static str>,
}

impl fmt::Display for Shuffle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "about {:.1} copies of each row, to {} tasks", self.copies, self.tasks)?;
        if self.schemes.is_empty() {
            Ok(())
        } else {
            write!(f, ", with signatures: {}", self.schemes.join(", "))
        }
    }
}

impl Planner<'_> {
    /// Assigns the groups of one shuffle to tasks, and estimates the shuffle's size.
    pub fn laid_out(&self, works: Vec<(Work, Key)>) -> Result<(Vec<Group>, Shuffle)> {
        let mut groups = Vec::new();
        let mut message_bytes = 0.0;
        let mut working_bytes = 0.0_f64;
        for (work, key) in works {
            let fields = self.fields(&work);
            let sent =
                Vec::from_iter(self.samples.iter().zip(&fields).map(|(rows, fields)| rows.only(fields)));
            let row_bytes = self.row_bytes(&sent);
            let counts = self.counts(&work, &key, self.samples)?;
            let layout =
                Layout::new(work.both_ways(self.job), self.hot_keys(&work, &key, &counts, row_bytes));
            let mut cold_rows = 0.0;
            for &side in work.sides(self.job) {
                let key_bytes = if work.carries_keys(&key) {
                    8.0 * counts.iter().map(|count| count.1[side]).sum::<f64>()
                } else {
                    0.0
                };
                let bytes = (side.of(&sent).size() as f64 + key_bytes) / side.of(&sent).len().max(1) as f64;
                for (key, hits) in &counts {
                    let rows = hits[side] * self.scale(side);
                    let tiles = layout.tiles(*key, side);
                    cold_rows += if tiles.is_none() { rows } else { 0.0 };
                    message_bytes += rows * bytes * tiles.unwrap_or(1) as f64;
                }
            }
            working_bytes = working_bytes.max(cold_rows * row_bytes);
            groups.push(Group { work, key, fields, layout });
        }
        let sizing = self.sizing;
        let tasks = sizing
            .tasks((message_bytes / sizing.message_bytes()).max(working_bytes / sizing.working_bytes()));
        let mut next = 0;
        let mut copies = 0.0;
        for Group { work, key, layout, .. } in &mut groups {
            layout.spread(tasks, &mut next);
            for role in work.roles(self.job, self.samples) {
                let sent = layout.copies(role.side, &work.keys(key, &role)?, &role.rows.hashes());
                copies +=
                    self.scale(role.side) * sent.iter().map(|(.., rows)| rows.len()).sum::<usize>() as f64;
            }
        }
        let schemes =
            groups.iter().filter_map(|group| Some(group.key.signatures.as_ref()?.1.name())).collect();
        Ok((groups, Shuffle { tasks, copies: copies / self.rows.iter().sum::<u64>().max(1) as f64, schemes }))
    }

    /// How many of the table's rows each sampled row stands for.
    fn scale(&self, side: Side) -> f64 {
        *side.of(self.rows) as f64 / side.of(self.samples).len().max(1) as f64
    }

    /// The keys that have too many rows for one subjob, each with the strips of each side.
    fn hot_keys(
        &self,
        work: &Work,
        key: &Key,
        counts: &[(u64, [f64; 2])],
        row_bytes: f64,
    ) -> Vec<(u64, [usize; 2])> {
        // Signatures stand in for strips of the whole table, so theirs are no smaller than those.
        let least = if key.signed().is_some() { self.most_rows() / self.most_strips() } else { 0.0 };
        let tile_rows = least.max(self.sizing.tile_rows as f64).min(self.sizing.strip_rows(row_bytes));
        let scales = Side::BOTH.map(|side| self.scale(side));
        let cutting = |&(key, hits): &(u64, [f64; 2])| {
            let hits = if work.both_ways(self.job) { [hits[0]; 2] } else { hits };
            // The one key of a rule that has no other is hot, however few rows could be sampled.
            let is_sure = |at: usize| hits[at] >= FEWEST_HITS || scales[at] <= 1.0 || counts.len() == 1;
            let is_hot = (0..2).any(|at| hits[at] * scales[at] > tile_rows && is_sure(at));
            is_hot.then(|| {
                (key, [0, 1].map(|at| self.sizing.strips(hits[at] * scales[at], tile_rows, row_bytes)))
            })
        };
        counts.iter().filter_map(cutting).collect()
    }

    /// For each table, the fields that rows must carry for this work.
    fn fields(&self, work: &Work) -> Vec<Vec<Field>> {
        let bound = &self.job.bound;
        let of_rules = |own: &[usize], earlier: &[usize]| {
            own.iter().chain(earlier).flat_map(|&rule| bound.rules[rule].clone()).collect()
        };
        let terms: Vec<Condition> = match work {
            Work::Directed(Goal::Search(index), _) => {
                let search = self.job.search(*index);
                search.among.into_iter().chain([search.condition.clone()]).collect()
            }
            _ if self.detail.reads_rules() => {
                bound.rules.iter().flatten().chain(&bound.score).cloned().collect()
            }
            Work::Labelled(_) => Vec::new(),
            Work::Plain { earlier, own } => of_rules(own, earlier),
            Work::Directed(Goal::Rule { index, earlier }, _) => of_rules(&[*index], earlier),
        };
        let more: &[Field] = match work {
            Work::Directed(Goal::Search(_), _) => &[Field::Number],
            _ if self.job.one_table() => &[Field::Order],
            _ => &[],
        };
        let fields = self.job.fields(terms.iter()).into_iter();
        fields.map(|fields| fields.into_iter().chain(more.iter().copied()).collect()).collect()
    }
}
