//! The batch form of the path evaluator: takes many pairs along a path a step at a time, so that
//! cache misses overlap and edit distances fill vector lanes.

mod formula;

use std::sync::Arc;

use hyperblocker_kernels::data::{ArchivedValues, Data};
use hyperblocker_kernels::evaluate::{self};
use hyperblocker_kernels::measure::BatchForm;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{
    ArchivedBranch, ArchivedOperand, ArchivedPlan, ArchivedPredicate, ArchivedStep, ArchivedTest, NONE,
};

use super::ByRow;
use super::edits::Edits;
use crate::base::ids::{PredicateId, RowPair, ValueId};
use crate::base::parallel::prefetch_value;
use crate::base::simd::{Isa, Kernel, Lanes};
use crate::exec::Verify;
use crate::index::Neighbours;
use hyperblocker_kernels::measures;
use hyperblocker_kernels::threshold::Threshold;

/// What is known of a predicate on a pair.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Fails,
    Holds,
    Unknown,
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
    for &item in items {
        out[count] = item;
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
        if memo.is_empty() {
            memo.resize(pairs.len(), Verdict::Unknown);
            self.used_slots.push(slot);
        }
        sift(selected, &mut self.open, |pair| {
            predicate.memo == NONE || memo[pair as usize] == Verdict::Unknown
        });
        self.evaluations[index] += self.open.len() as u64;

        self.ids.clear();
        if !matches!(predicate.test, ArchivedTest::Formula) {
            let ids = reader(&self.by_row, self.data, predicate);
            self.ids.extend(self.open.iter().map(|&pair| ids(pairs[pair as usize])));
        }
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
                if MEASURES[measure.to_native() as usize].batch.is_some() {
                    self.settle_equal_values(&mut memo);
                }
                self.measure(predicate, measure.into());
            }
            ArchivedTest::Nearest(_) | ArchivedTest::Best(_) | ArchivedTest::BestOf => {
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
            _ => {
                self.verdicts.extend(self.ids.iter().map(|&ids| evaluate::compare_ids(&predicate.test, ids)))
            }
        }
        for (&pair, &held) in self.open.iter().zip(&self.verdicts) {
            memo[pair as usize] = if held { Verdict::Holds } else { Verdict::Fails };
        }
        self.memo[slot] = memo;
        &self.memo[slot]
    }

    /// Decides the pairs whose texts need not be read: equal ones pass, and missing ones fail.
    fn settle_equal_values(&mut self, memo: &mut [Verdict]) {
        let mut count = 0;
        for at in 0..self.open.len() {
            let (pair, (x, y)) = (self.open[at], self.ids[at]);
            let present = x.is_present() & y.is_present();
            memo[pair as usize] = if present { Verdict::Holds } else { Verdict::Fails };
            (self.open[count], self.ids[count]) = (pair, (x, y));
            count += usize::from(present & (x != y));
        }
        self.open.truncate(count);
        self.ids.truncate(count);
    }

    /// Decides the open pairs, by the measure with this index.
    fn measure(&mut self, predicate: &ArchivedPredicate, index: u32) {
        let Self { data, ids, verdicts, scratch, .. } = self;
        let (measure, threshold) = (&MEASURES[index as usize], predicate.threshold.get());
        let values = data.values[predicate.values.to_native() as usize];
        ids.iter().for_each(|&(x, y)| [x, y].into_iter().for_each(|id| prefetch_value(values, id)));
        let mut one_by_one = |ids: &[(ValueId, ValueId)], verdicts: &mut Vec<bool>| {
            self.isa.run(OneByOne { measure: index, values, threshold, ids, scratch, verdicts });
        };
        let Some(batch) = measure.batch else { return one_by_one(ids, verdicts) };
        // The pairs of one probe come together, with the probe on either side.
        let mut rest = &ids[..];
        while let [(x, y), after @ ..] = rest {
            let probe = if after.first().is_some_and(|next| next.0 == *x || next.1 == *x) { *x } else { *y };
            let (run, after) =
                rest.split_at(rest.iter().take_while(|&&(x, y)| x == probe || y == probe).count());
            let length = values.length(probe);
            let limit = |other: u32| (measure.max_edits)(length, other, threshold).unwrap_or(0);
            let others = run.iter().map(|&(x, y)| if x == probe { y } else { x });
            let is_decided = match batch {
                BatchForm::EditDistance => {
                    self.edits.decide::<false>(self.isa, values, probe, others, limit, verdicts)
                }
                BatchForm::EditDistanceWithSwaps => self.edits.decide::<true>(
                    self.isa,
                    values,
                    probe,
                    others,
                    |other| limit(other) / 2,
                    verdicts,
                ),
            };
            if !is_decided {
                one_by_one(run, verdicts);
            }
            rest = after;
        }
    }
}

/// A measure's own definition, which the compiler may vectorise for the instruction set.
struct OneByOne<'a> {
    measure: u32,
    values: &'a ArchivedValues,
    threshold: Threshold,
    ids: &'a [(ValueId, ValueId)],
    scratch: &'a mut [u32],
    verdicts: &'a mut Vec<bool>,
}

impl Kernel for OneByOne<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        // Neighbouring pairs often have the same values.
        let mut previous = None;
        for &ids in self.ids {
            let held = match previous {
                Some((same, held)) if same == ids => held,
                _ => measures::holds(self.measure, self.values, ids, self.threshold, self.scratch),
            };
            previous = Some((ids, held));
            self.verdicts.push(held);
        }
    }
}
