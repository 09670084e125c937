//! Groups the rows that the rules cannot tell apart, so that later stages compare each group once.

use std::sync::Arc;

use foldhash::HashMap;

use super::SharedIds;
use crate::base::hash::mix;
use crate::base::ids::{RowId, ValueId};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::bind::{Bound, Holds};

/// The rows of a table, in groups that are numbered in the order of their first rows.
pub struct DuplicateGroups {
    starts: Vec<u32>,
    rows: Vec<u32>,
    of_row: Vec<RowId>,
}

/// Groups each table's duplicate rows if that saves time, or as `stated`. It rewrites `ids` and `rows` to be the groups'.
/// No group has rows from both before and after `first_new`.
pub fn group(
    bound: &Bound,
    ids: &mut [SharedIds],
    rows: &mut [usize],
    first_new: Option<usize>,
    stated: Option<bool>,
) -> Option<Vec<DuplicateGroups>> {
    // A row with lists to choose from is more than one id in each column.
    if bound.operands.iter().any(|operand| bound.expressions.choices_of(operand.expression).is_some()) {
        return None;
    }
    let columns_of = |table: usize| -> Vec<&[ValueId]> {
        ids.iter()
            .zip(&bound.operands)
            .filter(|(_, operand)| operand.table == table && operand.holds != Holds::Ends)
            .map(|(ids, _)| &ids[..])
            .collect()
    };
    // Ids are compared in far less time than a measure takes.
    let pairs_per_row = if bound.representations.is_empty()
        && !bound.predicates.iter().any(|predicate| predicate.test.has_parts())
    {
        4.0
    } else {
        0.25
    };
    let would_pay = |table: usize| DuplicateGroups::would_pay(&columns_of(table), rows[table], pairs_per_row);
    if !stated.unwrap_or_else(|| (0..rows.len()).any(would_pay)) {
        return None;
    }
    let is_new =
        first_new.map(|first| Vec::from_iter((0..rows[0]).map(|row| ValueId::new(u32::from(row >= first)))));
    let by_table: Vec<_> = parallel::map(0..rows.len(), |table| {
        DuplicateGroups::new(&[columns_of(table), Vec::from_iter(is_new.as_deref())].concat(), rows[table])
    });
    let filled = ids.iter_mut().zip(&bound.operands).filter(|(_, operand)| operand.holds != Holds::Ends);
    parallel::each(filled, |(ids, operand)| {
        let groups = &by_table[operand.table];
        *ids = Arc::new(
            RowId::range(0..groups.count()).map(|group| ids[groups.rows(group)[0] as usize]).collect(),
        );
    });
    rows.iter_mut().zip(&by_table).for_each(|(rows, groups)| *rows = groups.count());
    Some(by_table)
}

impl DuplicateGroups {
    fn new(columns: &[&[ValueId]], rows: usize) -> Self {
        let of_row = if let [ids] = columns { by_id(ids) } else { by_hash(columns, rows) };
        let mut starts = vec![0; of_row.iter().max().map_or(1, |last| last.index() + 2)];
        of_row.iter().for_each(|group| starts[group.index() + 1] += 1);
        (1..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        let mut next = starts.clone();
        let mut rows = vec![0; rows];
        for (row, &group) in of_row.iter().enumerate() {
            rows[next[group] as usize] = row as u32;
            next[group] += 1;
        }
        Self { starts, rows, of_row }
    }

    /// Whether a sample suggests enough duplicate rows for grouping to save time.
    fn would_pay(columns: &[&[ValueId]], rows: usize, pairs_per_row: f64) -> bool {
        let sample = sample_rows(rows, 12 * rows.isqrt(), 0);
        let mut hashes: Vec<u64> = sample.iter().map(|&row| hash(columns, row as usize)).collect();
        hashes.sort_unstable();
        let equal_pairs: usize = hashes.chunk_by(u64::eq).map(|same| same.len() * (same.len() - 1) / 2).sum();
        equal_pairs > 0 && equal_pairs as f64 * rows as f64 >= pairs_per_row * (sample.len() as f64).powi(2)
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The table's own rows in a group, ascending.
    #[inline]
    pub fn rows(&self, group: RowId) -> &[u32] {
        &self.rows[self.starts[group] as usize..self.starts[group.index() + 1] as usize]
    }

    /// The number of groups that start before this row, which must be the first of its group.
    pub fn before(&self, row: usize) -> usize {
        self.of_row.get(row).map_or(self.count(), |group| group.index())
    }

    pub fn of_row(&self, row: u32) -> RowId {
        self.of_row[row as usize]
    }
}

/// The group of each row of one column.
fn by_id(ids: &[ValueId]) -> Vec<RowId> {
    let mut groups = vec![u32::MAX; ids.iter().max().map_or(0, |last| last.index() + 1)];
    let mut count = 0;
    let group_of = |&id: &ValueId| {
        let group = groups[id].min(count);
        (groups[id], count) = (group, count + u32::from(group == count));
        RowId::new(group)
    };
    ids.iter().map(group_of).collect()
}

/// The group of each row of any number of columns.
fn by_hash(columns: &[&[ValueId]], rows: usize) -> Vec<RowId> {
    let mut groups = HashMap::<u64, u32>::with_capacity_and_hasher(rows, Default::default());
    let mut firsts = Vec::new();
    let group_of = |row: usize| {
        let fresh = firsts.len() as u32;
        let group = *groups.entry(hash(columns, row)).or_insert(fresh);
        // After a hash collision, equal rows may be in two groups, which costs time and changes no result.
        if group != fresh && columns.iter().all(|ids| ids[row] == ids[firsts[group as usize]]) {
            return RowId::new(group);
        }
        firsts.push(row);
        RowId::new(fresh)
    };
    (0..rows).map(group_of).collect()
}

fn hash(columns: &[&[ValueId]], row: usize) -> u64 {
    columns.iter().fold(0, |hash, ids| mix(hash, ids[row].get().into()))
}
