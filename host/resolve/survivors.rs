//! Puts the rows of each cluster in order, with the one that stands for it first.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Member, Stack};
use crate::base::chunked::ChunkedStrings;
use crate::table::Column;
use crate::values::cell::Nulls;
use crate::values::text;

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
                    // One column's cells in normal form, and where each row's lies.
                    let mut normal = String::new();
                    let mut held = Vec::new();
                    let mut one = String::new();
                    for column in &columns {
                        for (at, ([_, filled], member)) in merits.iter_mut().enumerate() {
                            let (side, row) = stack.place(member.row);
                            let cell = side.of(column).as_ref().map_or("", |cells| cells.get(row as usize));
                            let content = cells.nulls.content(cell);
                            *filled += usize::from(!content.is_empty());
                            if counts_shares && !content.is_empty() {
                                let start = normal.len();
                                one.clear();
                                text::normal(&content, &mut one);
                                normal.push_str(&one);
                                held.push((start..normal.len(), at));
                            }
                        }
                        let text = |held: &(Range<usize>, usize)| &normal[held.0.clone()];
                        held.sort_unstable_by_key(text);
                        for same in held.chunk_by(|a, b| text(a) == text(b)) {
                            same.iter().for_each(|&(_, at)| merits[at].0[0] += same.len() - 1);
                        }
                        held.clear();
                        normal.clear();
                    }
                    merits.sort_by_key(|&(merit, _)| Reverse(merit));
                    cluster.iter_mut().zip(merits).for_each(|(place, (_, member))| *place = member);
                })
            }
        }
    }
}
