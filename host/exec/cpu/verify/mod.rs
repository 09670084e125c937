//! The batch form of the path evaluator: takes many pairs along a path a step at a time, so that
//! cache misses overlap and edit distances fill vector lanes.

mod formula;
mod measure;

use std::sync::Arc;

use hyperblocker_kernels::data::Data;
use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::plan::{
    ArchivedBranch, ArchivedOperand, ArchivedPlan, ArchivedPredicate, ArchivedStep, ArchivedTest, NONE,
};

use super::ByRow;
use super::edits::Edits;
use crate::base::ids::{PredicateId, RowPair, ValueId};
use crate::base::simd::Isa;
use crate::exec::Verify;
use crate::index::Neighbours;

/// What is known of a predicate on a pair.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Fails,
    Holds,
    Unknown,
}

impl From<bool> for Verdict {
    #[inline(always)]
    fn from(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails }
    }
}

pub struct Verifier<'a> {
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    isa: Isa,
    /// For each step, the pairs that have come to it, as indexes.
    waiting: Vec<Vec<u32>>,
    /// For each slot, the verdict on each pair; empty until the slot is used. The last is for
    /// predicates that have no slot.
    memo: Vec<Vec<Verdict>>,
    used_slots: Vec<usize>,
    /// Spare lists like those of `waiting`, for formulas.
    spare: Vec<Vec<Vec<u32>>>,
    /// Each pair's sum so far. No sum has another inside it.
    sums: Vec<i64>,
    /// The pairs that the current predicate is evaluated on, their value ids, and its verdicts.
    open: Vec<u32>,
    ids: Vec<(ValueId, ValueId)>,
    verdicts: Vec<bool>,
    scratch: Vec<u32>,
    edits: Edits,
    /// By search.
    neighbours: Vec<Arc<Neighbours>>,
    by_row: Arc<ByRow>,
    /// How often each predicate has been evaluated.
    evaluations: Vec<u64>,
}

/// Appends the `items` that `keep` accepts, with no branch to mispredict.
#[inline(always)]
fn sift(items: &[u32], out: &mut Vec<u32>, keep: impl Fn(u32) -> bool) {
    let mut count = out.len();
    out.resize(count + items.len(), 0);
    let slots = &mut out[..];
    for &item in items {
        slots[count] = item;
        count += usize::from(keep(item));
    }
    out.truncate(count);
}

/// Reads the value ids that a predicate's operands have in a pair.
#[inline(always)]
fn reader<'a>(
    by_row: &'a ByRow,
    data: Data<'a>,
    predicate: &ArchivedPredicate,
) -> impl Fn(RowPair) -> (ValueId, ValueId) + use<'a> {
    let of_operand = |operand: &ArchivedOperand| {
        let column = operand.column.to_native() as usize;
        let side = operand.side;
        let (ids, step) = by_row.column(column).unwrap_or((data.columns[column].ids(), 1));
        move |pair: RowPair| ids[pair.row(side).index() * step]
    };
    let [x, y] = [&predicate.x, &predicate.y].map(of_operand);
    move |pair| (x(pair), y(pair))
}

impl Verify for Verifier<'_> {
    fn retain(&mut self, branch: &ArchivedBranch, pairs: &mut Vec<RowPair>) {
        self.by_row.prefetch(pairs);
        self.used_slots.drain(..).for_each(|slot| self.memo[slot].clear());
        let (_, open) = self.walk(&branch.shortcut, pairs, (0..pairs.len() as u32).collect());
        let (satisfied, _) = self.walk(&branch.path, pairs, open);
        let (_, ours) = self.walk(&self.plan.path[..branch.start.to_native() as usize], pairs, satisfied);
        let kept: Vec<RowPair> = ours.iter().map(|&index| pairs[index as usize]).collect();
        pairs.clear();
        pairs.extend(kept);
    }

    fn offer(&mut self, neighbours: &[Arc<Neighbours>], by_row: &Arc<ByRow>) {
        (self.neighbours, self.by_row) = (neighbours.to_vec(), by_row.clone());
    }

    fn evaluations(&self) -> &[u64] {
        &self.evaluations
    }
}

impl<'a> Verifier<'a> {
    pub fn new(plan: &'a ArchivedPlan, data: Data<'a>, isa: Isa) -> Self {
        Self {
            plan,
            data,
            isa,
            waiting: Vec::new(),
            memo: vec![Vec::new(); plan.predicates.len() + 1],
            used_slots: Vec::new(),
            spare: Vec::new(),
            sums: Vec::new(),
            open: Vec::new(),
            ids: Vec::new(),
            verdicts: Vec::new(),
            scratch: vec![0; plan.scratch_words.to_native() as usize],
            edits: Edits::default(),
            neighbours: Vec::new(),
            by_row: Arc::default(),
            evaluations: vec![0; plan.predicates.len()],
        }
    }

    /// Splits `selected` into the pairs that reach a checkpoint and those that leave the path.
    fn walk(&mut self, path: &[ArchivedStep], pairs: &[RowPair], selected: Vec<u32>) -> (Vec<u32>, Vec<u32>) {
        let (mut waiting, mut witnessed) = (std::mem::take(&mut self.waiting), Vec::new());
        waiting.resize(waiting.len().max(path.len() + 1), Vec::new());
        waiting[0] = selected;
        for (at, step) in path.iter().enumerate() {
            let mut here = std::mem::take(&mut waiting[at]);
            if step.checkpoint().is_some() {
                witnessed.append(&mut here);
            } else if !here.is_empty() {
                let verdicts = self.test(step.predicate, pairs, &here);
                let on_failure = path.len().min(step.on_failure());
                sift(&here, &mut waiting[at + 1], |pair| verdicts[pair as usize] == Verdict::Holds);
                sift(&here, &mut waiting[on_failure], |pair| verdicts[pair as usize] == Verdict::Fails);
                here.clear();
            }
            waiting[at] = here;
        }
        let unwitnessed = std::mem::take(&mut waiting[path.len()]);
        self.waiting = waiting;
        (witnessed, unwitnessed)
    }

    /// Evaluates a predicate on the `selected` pairs that its memo lacks, and returns the verdict on each pair.
    fn test(&mut self, index: PredicateId, pairs: &[RowPair], selected: &[u32]) -> &[Verdict] {
        let predicate = &self.plan.predicates[index];
        let slot = (predicate.memo.to_native() as usize).min(self.memo.len() - 1);
        let mut memo = std::mem::take(&mut self.memo[slot]);
        self.open.clear();
        let is_fresh = memo.is_empty();
        if is_fresh {
            memo.resize(pairs.len(), Verdict::Unknown);
            self.used_slots.push(slot);
        }
        if is_fresh || predicate.memo == NONE {
            self.open.extend(selected);
        } else {
            let known = &memo[..];
            sift(selected, &mut self.open, |pair| known[pair as usize] == Verdict::Unknown);
        }
        self.evaluations[index] += self.open.len() as u64;

        self.verdicts.clear();
        match predicate.test {
            ArchivedTest::Formula => self.formula(index, pairs, &mut memo),
            ArchivedTest::Items => {
                let holds = |&pair: &u32| {
                    evaluate::holds(self.plan, index, self.data, pairs[pair as usize], &mut self.scratch)
                };
                self.verdicts.extend(self.open.iter().map(holds));
            }
            ArchivedTest::Measure(measure) => {
                self.read_ids(predicate, pairs);
                self.measure(predicate, measure.into(), &mut memo);
            }
            ArchivedTest::Nearest(_) | ArchivedTest::Best(_) | ArchivedTest::BestOf => {
                self.read_ids(predicate, pairs);
                // The last columns are the searches' cut-offs.
                let search =
                    predicate.cutoffs.to_native() as usize + self.neighbours.len() - self.data.columns.len();
                for &pair in &self.open {
                    self.neighbours[search].prefetch(pairs[pair as usize].row(predicate.x.side));
                }
                let holds = |(&pair, &(_, y)): (&u32, &(ValueId, ValueId))| {
                    let pair = pairs[pair as usize];
                    let listed = self.neighbours[search].includes(pair.row(predicate.x.side), y);
                    listed.unwrap_or_else(|| {
                        evaluate::holds(self.plan, index, self.data, pair, &mut self.scratch)
                    })
                };
                self.verdicts.extend(self.open.iter().zip(&self.ids).map(holds));
            }
            ref test => {
                let (ids, memo) = (reader(&self.by_row, self.data, predicate), &mut memo[..]);
                for &pair in &self.open {
                    memo[pair as usize] = evaluate::compare_ids(test, ids(pairs[pair as usize])).into();
                }
            }
        }
        for (&pair, &held) in self.open.iter().zip(&self.verdicts) {
            memo[pair as usize] = held.into();
        }
        self.memo[slot] = memo;
        &self.memo[slot]
    }

    /// Fills [`Self::ids`] with the values that a predicate compares in each open pair.
    fn read_ids(&mut self, predicate: &ArchivedPredicate, pairs: &[RowPair]) {
        let ids = reader(&self.by_row, self.data, predicate);
        self.ids.clear();
        self.ids.extend(self.open.iter().map(|&pair| ids(pairs[pair as usize])));
    }
}
