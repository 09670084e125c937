//! A result of clusters, as it is written: its rows in order, each with its cluster's id, its witness and the rows that fill it.

use std::sync::Arc;

use super::{Clustering, Entities, Join, Member, NONE, Names, Preference, Resolver, Stack};
use crate::values::cell::Nulls;

#[derive(Default)]
pub struct Roster {
    pub members: Vec<Member>,
    /// With none, a cluster's id is its number.
    pub names: Option<Arc<Names>>,
    /// For each row: the row that it was joined through, and the index of that pair among `joins`.
    witnesses: Vec<[u32; 2]>,
    joins: Vec<Join>,
    /// If blanks are filled: for each row the next of its cluster, and what counts as a blank.
    fills: Option<(Vec<u32>, Nulls)>,
}

impl Roster {
    /// Every row under its label, cluster by cluster. The row that stands for a cluster is its first.
    pub fn ordered(clustering: &Clustering, preference: &Preference, stack: Stack) -> Vec<Member> {
        let mut next = clustering.sizes.clone();
        let mut end = 0;
        next.iter_mut().for_each(|size| (*size, end) = (end, end + *size));
        let mut members = vec![Member::default(); clustering.labels.len()];
        for (row, &cluster) in (0..).zip(&clustering.labels) {
            members[next[cluster as usize] as usize] = Member { cluster, row };
            next[cluster as usize] += 1;
        }
        preference.sort(stack, &mut members);
        members
    }

    /// Takes every row in that order, and puts each under its cluster's id.
    pub fn new(
        mut members: Vec<Member>,
        joins: Vec<Join>,
        resolver: &Resolver,
        stack: Stack,
        entities: Option<&Entities>,
    ) -> Self {
        let names = match (entities, &resolver.previous) {
            (Some(entities), _) => Some(entities.names.clone()),
            (_, Some(previous)) => {
                previous.rename(&mut members);
                previous.names.clone()
            }
            _ => {
                for (number, cluster) in (1..).zip(members.chunk_by_mut(|a, b| a.cluster == b.cluster)) {
                    cluster.iter_mut().for_each(|member| member.cluster = number);
                }
                None
            }
        };
        let witnesses = witnesses(&members, &joins, stack);
        Self { members, names, witnesses, joins, fills: None }
    }

    /// Only the row that stands for each cluster, in the order of the tables.
    pub fn into_survivors(mut self, resolver: &Resolver) -> Self {
        self.fills = resolver.fills.clone().map(|nulls| {
            let mut next = vec![NONE; self.members.len()];
            for two in self.members.windows(2).filter(|two| two[0].cluster == two[1].cluster) {
                next[two[0].row as usize] = two[1].row;
            }
            (next, nulls)
        });
        self.members.dedup_by_key(|member| member.cluster);
        rayon::slice::ParallelSliceMut::par_sort_by_key(&mut self.members[..], |member| member.row);
        self
    }

    /// The row that a row was joined through, and their pair. The row that stands for a cluster has none.
    pub fn witness(&self, row: u32) -> Option<(u32, &Join)> {
        let &[through, join] = self.witnesses.get(row as usize)?;
        Some((through, self.joins.get(join as usize)?))
    }

    /// The row whose cell is written for a survivor, given each row's `cell` in that column.
    #[inline]
    pub fn filler<'a>(&self, survivor: u32, cell: impl Fn(u32) -> &'a str) -> u32 {
        let Some((next, nulls)) = &self.fills else { return survivor };
        let mut rows =
            std::iter::successors(Some(survivor), |&row| Some(next[row as usize]).filter(|&row| row != NONE));
        rows.find(|&row| !nulls.content(cell(row)).is_empty()).unwrap_or(survivor)
    }
}

/// Hangs each tree of joins from its first member.
fn witnesses(members: &[Member], joins: &[Join], stack: Stack) -> Vec<[u32; 2]> {
    if joins.is_empty() {
        return Vec::new();
    }
    // Each join is in two linked lists, one for each of its rows. Its places in those are `2 * join` and `2 * join + 1`.
    let mut heads = vec![usize::MAX; members.len()];
    let rows = joins.iter().flat_map(|join| stack.rows(join.pair)).enumerate();
    let next = Vec::from_iter(rows.map(|(end, row)| std::mem::replace(&mut heads[row as usize], end)));
    let mut witnesses = vec![[NONE; 2]; members.len()];
    let mut waiting = Vec::new();
    for member in members {
        waiting.push(member.row);
        while let Some(row) = waiting.pop() {
            let mut end = std::mem::replace(&mut heads[row as usize], usize::MAX);
            while end != usize::MAX {
                let join = (end / 2) as u32;
                if witnesses[row as usize][1] != join {
                    let other = stack.rows(joins[end / 2].pair)[1 - end % 2];
                    witnesses[other as usize] = [row, join];
                    waiting.push(other);
                }
                end = next[end];
            }
        }
    }
    witnesses
}
