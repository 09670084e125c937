//! What cells show of how their column is written: its decimal mark, its order of day and month, its fields. The
//! evidence of parts of a column merges into that of the whole.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::census::Fingerprint;
use super::date;
use super::number::Marks;
use crate::base::hash::hash_text;
use crate::rules::ast::DateOrder;

/// Distinct spellings are counted exactly up to this many, and beyond it by the least hashes (Bar-Yossef et al. 2002).
const SPELLINGS_KEPT: usize = 1024;
/// The names of fields that are kept for an error's hint.
pub const NAMES_KEPT: usize = 1000;

/// By the expression that needs it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Evidence {
    pub(super) marks: BTreeMap<Fingerprint, MarkEvidence>,
    pub(super) orders: BTreeMap<Fingerprint, OrderEvidence>,
    pub(super) fields: BTreeMap<Fingerprint, FieldEvidence>,
}

/// A cell for a message.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Example {
    pub place: String,
    pub cell: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MarkEvidence {
    pub own: Marks,
    /// A cell that reads differently under each mark, such as `1,200`.
    pub ambiguous: Option<Example>,
    /// Those of all the table's columns that are read as numbers.
    pub others: Marks,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OrderEvidence {
    /// The hashes of the ambiguous spellings, by the set of [`date::ORDERS`] in which they are a date.
    spellings: [BTreeSet<u64>; 8],
    /// By one order and a rival, a cell that the rival reads as another date.
    doubts: [[Option<Example>; 3]; 3],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldEvidence {
    pub has_cells: bool,
    pub is_found: bool,
    pub is_nested: bool,
    pub typed_numbers: bool,
    /// The fields that there are, while it is not found.
    pub names: BTreeSet<String>,
}

/// The lesser, so that the order of merging does not matter.
fn keep_one(ours: &mut Option<Example>, theirs: Option<Example>) {
    *ours = ours.take().into_iter().chain(theirs).min();
}

impl Evidence {
    pub fn is_empty(&self) -> bool {
        self.marks.is_empty() && self.orders.is_empty() && self.fields.is_empty()
    }

    pub fn merge(&mut self, other: Self) {
        for (expression, theirs) in other.marks {
            let ours = self.marks.entry(expression).or_default();
            (ours.own, ours.others) = (ours.own | theirs.own, ours.others | theirs.others);
            keep_one(&mut ours.ambiguous, theirs.ambiguous);
        }
        for (expression, theirs) in other.orders {
            let ours = self.orders.entry(expression).or_default();
            for (orders, hashes) in theirs.spellings.into_iter().enumerate() {
                hashes.into_iter().for_each(|hash| ours.add(orders, hash));
            }
            let doubts = ours.doubts.iter_mut().flatten().zip(theirs.doubts.into_iter().flatten());
            doubts.for_each(|(ours, theirs)| keep_one(ours, theirs));
        }
        for (expression, theirs) in other.fields {
            let ours = self.fields.entry(expression).or_default();
            ours.has_cells |= theirs.has_cells;
            ours.is_found |= theirs.is_found;
            ours.is_nested |= theirs.is_nested;
            ours.typed_numbers |= theirs.typed_numbers;
            ours.names.extend(theirs.names.into_iter().take(NAMES_KEPT.saturating_sub(ours.names.len())));
        }
    }
}

impl OrderEvidence {
    /// `example` is given the index of a cell.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, example: impl Fn(usize) -> Example) -> Self {
        let mut evidence = Self::default();
        for (index, cell) in cells.enumerate().filter(|(_, cell)| date::is_ambiguous(cell)) {
            let days = date::readings(cell);
            let orders = (0..3).filter(|&order| days[order].is_some());
            evidence.add(orders.clone().map(|order| 1 << order).sum(), hash_text(0, cell));
            for (best, rival) in orders.flat_map(|rival| (0..3).map(move |best| (best, rival))) {
                if days[rival] != days[best] {
                    evidence.doubts[best][rival].get_or_insert_with(|| example(index));
                }
            }
        }
        evidence
    }

    fn add(&mut self, orders: usize, hash: u64) {
        let hashes = &mut self.spellings[orders];
        if hashes.insert(hash) && hashes.len() > SPELLINGS_KEPT {
            hashes.pop_last();
        }
    }

    /// The spellings whose set of orders passes.
    fn count(&self, passes: impl Fn(usize) -> bool) -> f64 {
        let distinct = |hashes: &BTreeSet<u64>| match hashes.last() {
            Some(&last) if hashes.len() == SPELLINGS_KEPT => {
                SPELLINGS_KEPT as f64 * u64::MAX as f64 / last as f64
            }
            _ => hashes.len() as f64,
        };
        (0..8).filter(|&orders| passes(orders)).map(|orders| distinct(&self.spellings[orders])).sum()
    }

    /// The order that the cells follow, or else a cell that could be read in two ways.
    pub fn order(&self) -> Result<DateOrder, &Example> {
        let has = |orders: usize, order: usize| orders >> order & 1 == 1;
        let readable = |order: &usize| self.count(|orders| has(orders, *order));
        let best = (0..3).rev().max_by(|a, b| readable(a).total_cmp(&readable(b))).unwrap_or(0);
        let only = |a: usize, b: usize| self.count(|orders| has(orders, a) && !has(orders, b));
        // A few spellings against a clear majority are typing slips; more mean a mixed column.
        let mut rivals = (0..3).filter(|&rival| only(best, rival) <= 10.0 * only(rival, best));
        rivals.find_map(|rival| self.doubts[best][rival].as_ref()).map_or(Ok(date::ORDERS[best]), Err)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The order, or the cell in doubt. The evidence of each cell on its own must merge into the same.
    fn order(cells: &[&str]) -> Result<DateOrder, String> {
        let of = |cells: &[&str]| {
            OrderEvidence::of(cells.iter().copied(), |at| Example {
                place: String::new(),
                cell: cells[at].to_owned(),
            })
        };
        let mut merged = Evidence::default();
        cells.chunks(1).for_each(|cell| {
            merged.merge(Evidence { orders: [(0, of(cell))].into(), ..Evidence::default() })
        });
        assert_eq!(merged.orders[&0].order().ok(), of(cells).order().ok());
        of(cells).order().map_err(|doubt| doubt.cell.clone())
    }

    #[test]
    fn a_column_tells_its_order_or_is_refused() {
        assert_eq!(order(&["01/02/2024", "13/02/2024"]), Ok(DateOrder::Dmy));
        assert_eq!(order(&["01/02/2024", "02/13/2024 1:30 PM"]), Ok(DateOrder::Mdy));
        assert_eq!(order(&["01/01/2024", "01/02/2024"]).unwrap_err(), "01/02/2024");
        assert_eq!(order(&["13/02/2024", "02/13/2024"]).unwrap_err(), "02/13/2024");
        assert_eq!(order(&["24-01-05", "23-12-25"]).unwrap_err(), "24-01-05");
    }

    #[test]
    fn a_spelling_counts_once_however_many_rows_have_it() {
        let days = Vec::from_iter((0..3000).map(|at| format!("{}/03/{}", 13 + at % 15, 1800 + at / 15)));
        let cells = days.iter().map(String::as_str).chain(["12/31/9999"; 5000]);
        assert_eq!(order(&Vec::from_iter(cells)), Ok(DateOrder::Dmy));
    }
}
