//! The encoded table as a device holds it: whole or, where that does not fit, just the rows of one task.

use std::sync::Arc;

use hyperblocker_kernels::data::{ArchivedValues, IdColumn, PADDING, Values, native32, native64};

use super::buffers::DeviceBuffers;
use super::tasks::{distinct, rank};
use crate::base::archive::Archive;
use crate::base::ids::{RowId, RowPair, Side, ValueId};
use crate::bind::Holds;
use crate::exec::Prepared;
use crate::index::picking::pick;

pub struct DeviceTable {
    /// The encoded columns, and then the searches' cut-offs.
    pub columns: Vec<Archive<IdColumn>>,
    pub values: Vec<Archive<Values>>,
    pub buffers: Arc<DeviceBuffers>,
    /// For each table, the row that each of this one's rows stands for; `None` if they are the same.
    rows: Option<Vec<Vec<RowId>>>,
}

impl DeviceTable {
    fn new(
        columns: Vec<Archive<IdColumn>>,
        values: Vec<Archive<Values>>,
        rows: Option<Vec<Vec<RowId>>>,
    ) -> Self {
        let buffers =
            DeviceBuffers::new(columns.iter().map(Archive::image).chain(values.iter().map(Archive::image)));
        Self { columns, values, buffers, rows }
    }

    pub fn whole(Prepared { encoded, searched, .. }: Prepared) -> Self {
        Self::new(
            encoded.columns.iter().chain(&searched.cutoffs).cloned().collect(),
            encoded.values.clone(),
            None,
        )
    }

    /// Some rows of each table, with value ids renumbered within each domain.
    pub fn of_rows(Prepared { encoded, searched, .. }: Prepared, rows: Vec<Vec<RowId>>) -> Self {
        let bound = &encoded.bound;
        // A search's cut-offs are values of its probes' domain, with one for each of their rows.
        let operands =
            bound.operands.iter().chain(bound.searches.iter().map(|search| bound.operand(search.probes)));
        let columns = Vec::from_iter(encoded.columns.iter().chain(&searched.cutoffs).zip(operands).map(
            |(column, operand)| {
                // Only the host tests items.
                let own = rows[operand.table]
                    .iter()
                    .filter(|_| bound.expressions.choices_of(operand.expression).is_none());
                (operand, Vec::from_iter(own.map(|&row| column.ids()[row])))
            },
        ));
        let in_domain = |domain: usize| {
            columns.iter().filter(move |column| column.0.domain == domain).flat_map(|column| &column.1)
        };
        let kept: Vec<Vec<ValueId>> = (0..bound.domains)
            .map(|domain| distinct(in_domain(domain).copied().chain([ValueId::MISSING])))
            .collect();
        let columns = columns.iter().map(|(operand, ids)| {
            let renumbered = |&id: &ValueId| {
                if operand.holds == Holds::Values {
                    ValueId::new(rank(&kept[operand.domain], id))
                } else {
                    id
                }
            };
            Archive::new(&IdColumn { ids: ids.iter().map(renumbered).collect() }, 0)
        });
        let values = (encoded.values.iter().zip(&bound.representations)).map(|(values, representation)| {
            Archive::new(&values_of(values, &kept[representation.domain]), 0)
        });
        Self::new(columns.collect(), values.collect(), Some(rows))
    }

    /// The number of rows that a column has.
    pub fn rows_of(&self, column: u32) -> usize {
        self.columns[column as usize].ids().len()
    }

    /// The job's pairs for some that a device gave, as left and right rows in turn.
    pub fn pairs(&self, words: &[u32]) -> Vec<RowPair> {
        let row = |side: Side, row: u32| {
            self.rows.as_ref().map_or(RowId::new(row), |by_table| side.of(by_table)[row as usize])
        };
        words
            .as_chunks()
            .0
            .iter()
            .map(|&[left, right]| RowPair { left: row(Side::Left, left), right: row(Side::Right, right) })
            .collect()
    }
}

fn values_of(values: &ArchivedValues, ids: &[ValueId]) -> Values {
    let statistics_per_value = values.statistics_per_value.to_native();
    let statistics = pick(
        native64(&values.statistics),
        &ids.iter().map(|id| id.get()).collect::<Vec<_>>(),
        statistics_per_value as usize,
    );
    let mut kept = Values { starts: vec![0], statistics, statistics_per_value, ..Values::default() };
    for span in ids.iter().map(|&id| values.span(id)) {
        kept.narrow.extend(values.narrow.get(span.clone()).unwrap_or_default());
        kept.wide.extend(native32(&values.wide).get(span.clone()).unwrap_or_default());
        kept.weights.extend(native32(&values.weights).get(span).unwrap_or_default());
        kept.starts.push((kept.narrow.len() + kept.wide.len()) as u64);
    }
    kept.narrow.extend(values.is_narrow().then_some([0; PADDING]).into_iter().flatten());
    kept
}
