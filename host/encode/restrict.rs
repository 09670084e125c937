//! Derives the job that a search for `best` runs in each round: some of its probes, as a table of their own,
//! against all the rows that it ranks.

use hyperblocker_kernels::data::IdColumn;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Operand, Predicate, Test};
use hyperblocker_kernels::threshold::Threshold;

use super::Encoded;
use crate::base::archive::Archive;
use crate::base::ids::{PredicateId, RowId, RuleId};
use crate::bind::{Bound, BoundOperand, BoundSearch, Conjunction};

/// Some rows of a column.
pub fn gathered(column: &Archive<IdColumn>, rows: &[RowId]) -> Archive<IdColumn> {
    let ids = column.ids();
    Archive::new(&IdColumn { ids: rows.iter().map(|&row| ids[row]).collect() }, 4 * rows.len())
}

impl Encoded {
    /// The job of two tables whose pairs are those that compete in `search` for these `rows`, and that meet
    /// `threshold` if there is one. It has a search of its own for each `rank` that they must pass.
    /// The search's own predicate comes with it, in terms of its columns.
    pub fn restricted(
        &self,
        search: &BoundSearch,
        rows: &[RowId],
        threshold: Option<Threshold>,
    ) -> (Self, Predicate) {
        let ours = &self.bound;
        let side = search.probes.side;
        let among = search.among.iter().flatten().map(|&id| (id, ours.predicates[id]));
        let measured = threshold.map(MEASURES[search.measure].prepared).map(|threshold| {
            let test = Test::Measure(search.measure as u32);
            let best = ours.predicates[search.predicate];
            (
                search.predicate,
                Predicate { test, x: search.probes, y: search.candidates, cutoffs: NONE, threshold, ..best },
            )
        });
        let kept: Vec<(PredicateId, Predicate)> = among.chain(measured).collect();
        let mut operands: Vec<Operand> = kept
            .iter()
            .flat_map(|(_, predicate)| [predicate.x, predicate.y])
            .chain([search.probes, search.candidates])
            .collect();
        operands.sort_unstable();
        operands.dedup();
        let renumbered = |operand: Operand| Operand {
            column: operands.partition_point(|&other| other < operand) as u32,
            ..operand
        };

        let expression = |&operand: &Operand| BoundOperand {
            table: operand.side.table(2),
            ..ours.operand(operand).clone()
        };
        let mut bound = Bound {
            operands: operands.iter().map(expression).collect(),
            domains: ours.domains,
            representations: ours.representations.clone(),
            conjunctions: vec![Conjunction {
                rule: RuleId::default(),
                predicates: PredicateId::range(0..kept.len()).collect(),
            }],
            ..Bound::empty(ours.expressions.clone(), 2)
        };
        for (id, (was, predicate)) in PredicateId::range(0..kept.len()).zip(kept) {
            let mut predicate =
                Predicate { x: renumbered(predicate.x), y: renumbered(predicate.y), ..predicate };
            if let Some(rank) = ours.search_of(was).filter(|_| predicate.cutoffs != NONE) {
                predicate.cutoffs = (operands.len() + bound.searches.len()) as u32;
                bound.searches.push(BoundSearch {
                    predicate: id,
                    probes: predicate.x,
                    candidates: predicate.y,
                    ..ours.searches[rank].clone()
                });
            }
            bound.predicates.push(predicate);
            bound.written.push(ours.written[was].clone());
        }
        let column = |operand: &Operand| {
            let whole = &self.columns[operand.column as usize];
            if operand.side == side { gathered(whole, rows) } else { whole.clone() }
        };
        let mut counts = self.rows;
        counts[side] = rows.len();
        let own = Predicate {
            x: renumbered(search.probes),
            y: renumbered(search.candidates),
            cutoffs: NONE,
            ..ours.predicates[search.predicate]
        };
        let encoded = Self {
            bound: bound.into(),
            columns: operands.iter().map(column).collect(),
            values: self.values.clone(),
            dictionaries: self.dictionaries.clone(),
            rows: counts,
            table_rows: counts.into(),
            one_table: false,
            duplicates: None,
            first_new: None,
            first_new_row: None,
            common: Default::default(),
        };
        (encoded, own)
    }
}
