//! Puts the rows of each cluster in order, with the one that stands for it first.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Member, Stack};
use crate::base::chunked::ChunkedStrings;
use crate::table::Column;
use crate::values::cell::Nulls;
use crate::values::text::to_normal;

/// Which rows are preferred. Of rows that tie, the first is.
#[derive(Debug, Default)]
pub enum Preference {
    #[default]
    First,
    Last,
    Fullest(Cells),
    /// Rows whose cells most others share, and then the fullest.
    Commonest(Cells),
    /// Rows with a higher number here.
    Highest(Vec<u32>),
}

#[derive(Debug)]
pub struct Cells {
    /// Each column, in each table that has it.
    pub columns: Vec<Vec<Option<Arc<Column>>>>,
    pub nulls: Nulls,
}

impl Preference {
    /// Takes every row, cluster by cluster, and within each in the order of the tables.
    pub(super) fn sort(&self, stack: Stack, members: &mut [Member]) {
        let clusters =
            members.par_chunk_by_mut(|a, b| a.cluster == b.cluster).filter(|cluster| cluster.len() > 1);
        match self {
            Self::First => {}
            Self::Last => clusters.for_each(<[Member]>::reverse),
            Self::Highest(numbers) => clusters
                .for_each(|cluster| cluster.sort_by_key(|member| Reverse(numbers[member.row as usize]))),
            Self::Fullest(cells) | Self::Commonest(cells) => {
                let texts =
                    |column: &Option<Arc<Column>>| Some(ChunkedStrings::new(column.as_ref()?.texts()));
                let columns =
                    Vec::from_iter(cells.columns.iter().map(|own| Vec::from_iter(own.iter().map(texts))));
                clusters.for_each(|cluster| {
                    // Two rows share just as many cells with each other.
                    let counts_shares = matches!(self, Self::Commonest(_)) && cluster.len() > 2;
                    // For each row: how often others share its cells, and how many it has.
                    let mut merits = Vec::from_iter(cluster.iter().map(|&member| ([0; 2], member)));
                    let mut holders = HashMap::<String, Vec<usize>>::default();
                    for column in &columns {
                        for (at, ([_, filled], member)) in merits.iter_mut().enumerate() {
                            let (side, row) = stack.place(member.row);
                            let cell = side.of(column).as_ref().map_or("", |cells| cells.get(row as usize));
                            let content = cells.nulls.content(cell);
                            *filled += usize::from(!content.is_empty());
                            if counts_shares && !content.is_empty() {
                                holders.entry(to_normal(&content)).or_default().push(at);
                            }
                        }
                        for (_, rows) in holders.drain() {
                            rows.iter().for_each(|&at| merits[at].0[0] += rows.len() - 1);
                        }
                    }
                    merits.sort_by_key(|&(merit, _)| Reverse(merit));
                    cluster.iter_mut().zip(merits).for_each(|(place, (_, member))| *place = member);
                })
            }
        }
    }
}
