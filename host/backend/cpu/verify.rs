//! The batch form of the path evaluator: takes many pairs along a path a step at a time, so that
//! cache misses overlap and edit distances fill vector lanes.

use hyperblocker_kernels::data::{ArchivedValues, Data, MISSING};
use hyperblocker_kernels::evaluate::{self, Evaluator};
use hyperblocker_kernels::measure::Description;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{
    ArchivedBranch, ArchivedOperand, ArchivedPlan, ArchivedPredicate, ArchivedStep, ArchivedTest, NONE,
};

use super::edits::Edits;
use super::lanes::{Isa, Kernel, Lanes};
use crate::backend::Pair;
use crate::parallel::prefetch;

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
    /// The pairs that the current predicate is evaluated on, their value ids, and its verdicts.
    open: Vec<u32>,
    ids: Vec<(u32, u32)>,
    verdicts: Vec<bool>,
    scratch: Vec<u32>,
    edits: Edits,
    /// How often each predicate has been evaluated.
    pub evaluations: Vec<u64>,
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

impl<'a> Verifier<'a> {
    pub fn new(plan: &'a ArchivedPlan, data: Data<'a>, isa: Isa) -> Self {
        Self {
            plan,
            data,
            isa,
            waiting: Vec::new(),
            memo: vec![Vec::new(); plan.predicates.len() + 1],
            used_slots: Vec::new(),
            open: Vec::new(),
            ids: Vec::new(),
            verdicts: Vec::new(),
            scratch: vec![0; plan.scratch_words.to_native() as usize],
            edits: Edits::default(),
            evaluations: vec![0; plan.predicates.len()],
        }
    }

    /// Keeps the pairs that belong to `branch`: it is the first that they satisfy.
    pub fn retain(&mut self, branch: &ArchivedBranch, pairs: &mut Vec<Pair>) {
        if self.plan.stack_words != 0 {
            let Self { plan, data, scratch, .. } = self;
            return pairs.retain(|pair| {
                Evaluator::new(plan, *data, (pair.left, pair.right), scratch).belongs_to(branch)
            });
        }
        self.used_slots.drain(..).for_each(|slot| self.memo[slot].clear());
        let (satisfied, _) = self.walk(&branch.path, pairs, (0..pairs.len() as u32).collect());
        let (_, ours) = self.walk(&self.plan.path[..branch.start.to_native() as usize], pairs, satisfied);
        let kept: Vec<Pair> = ours.iter().map(|&index| pairs[index as usize]).collect();
        pairs.clear();
        pairs.extend(kept);
    }

    /// Splits `selected` into the pairs that reach a checkpoint and those that leave the path.
    fn walk(&mut self, path: &[ArchivedStep], pairs: &[Pair], selected: Vec<u32>) -> (Vec<u32>, Vec<u32>) {
        let (mut waiting, mut witnessed) = (std::mem::take(&mut self.waiting), Vec::new());
        waiting.resize(waiting.len().max(path.len() + 1), Vec::new());
        waiting[0] = selected;
        for (at, step) in path.iter().enumerate() {
            let mut here = std::mem::take(&mut waiting[at]);
            if step.predicate == NONE {
                witnessed.append(&mut here);
            } else if !here.is_empty() {
                let verdicts = self.test(step.predicate.to_native() as usize, pairs, &here);
                let on_failure = path.len().min(step.target.to_native() as usize);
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

    /// A predicate's verdicts, by pair. Those on the `selected` pairs are known.
    fn test(&mut self, index: usize, pairs: &[Pair], selected: &[u32]) -> &[Verdict] {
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

        let reader = |operand: &ArchivedOperand| {
            let (ids, right) = (self.data.columns[operand.column.to_native() as usize].ids(), operand.right);
            move |pair: Pair| ids[if right { pair.right } else { pair.left } as usize]
        };
        let (x, y) = (reader(&predicate.x), reader(&predicate.y));
        self.ids.clear();
        self.ids.extend(self.open.iter().map(|&pair| (x(pairs[pair as usize]), y(pairs[pair as usize]))));
        self.verdicts.clear();
        if let ArchivedTest::Measure(measure) = predicate.test {
            let measure = &MEASURES[measure.to_native() as usize];
            if measure.decided_by_edits {
                self.settle_equal_values(&mut memo);
            }
            self.measure(predicate, measure);
        } else {
            self.verdicts.extend(self.ids.iter().map(|&(x, y)| evaluate::compares(&predicate.test, x, y)));
        }
        for (&pair, &held) in self.open.iter().zip(&self.verdicts) {
            memo[pair as usize] = if held { Verdict::Holds } else { Verdict::Fails };
        }
        self.memo[slot] = memo;
        &self.memo[slot]
    }

    /// Closes the pairs whose texts need no reading: equal ones, which are no edits apart, and missing ones.
    fn settle_equal_values(&mut self, memo: &mut [Verdict]) {
        let mut count = 0;
        for at in 0..self.open.len() {
            let (pair, (x, y)) = (self.open[at], self.ids[at]);
            let present = (x != MISSING) & (y != MISSING);
            memo[pair as usize] = if present { Verdict::Holds } else { Verdict::Fails };
            (self.open[count], self.ids[count]) = (pair, (x, y));
            count += usize::from(present & (x != y));
        }
        self.open.truncate(count);
        self.ids.truncate(count);
    }

    fn measure(&mut self, predicate: &ArchivedPredicate, measure: &Description) {
        let Self { data, ids, verdicts, scratch, .. } = self;
        let values = data.values[predicate.values.to_native() as usize];
        ids.iter().for_each(|&(x, y)| [x, y].into_iter().for_each(|id| prefetch_value(values, id)));
        let mut one_by_one = |ids: &[(u32, u32)], verdicts: &mut Vec<bool>| {
            self.isa.run(OneByOne { predicate, data: *data, ids, scratch, verdicts });
        };
        if !measure.decided_by_edits {
            return one_by_one(ids, verdicts);
        }
        // The pairs of one probe come together, with the probe on either side.
        let (threshold, mut rest) = (predicate.threshold.get(), &ids[..]);
        while let [(x, y), after @ ..] = rest {
            let probe = if after.first().is_some_and(|next| next.0 == *x || next.1 == *x) { *x } else { *y };
            let (run, after) =
                rest.split_at(rest.iter().take_while(|&&(x, y)| x == probe || y == probe).count());
            let length = values.length(probe);
            let limit = |other: u32| (measure.max_edits)(length, other, threshold).unwrap_or(0);
            if !self.edits.decide(
                self.isa,
                values,
                probe,
                run.iter().map(|&(x, y)| x ^ y ^ probe),
                limit,
                verdicts,
            ) {
                one_by_one(run, verdicts);
            }
            rest = after;
        }
    }
}

/// A measure's own definition, which the compiler may vectorise for the instruction set.
struct OneByOne<'a> {
    predicate: &'a ArchivedPredicate,
    data: Data<'a>,
    ids: &'a [(u32, u32)],
    scratch: &'a mut [u32],
    verdicts: &'a mut Vec<bool>,
}

impl Kernel for OneByOne<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let mut previous = None;
        for &pair in self.ids {
            self.verdicts.push(match previous {
                Some((same, held)) if same == pair => held,
                _ => {
                    previous
                        .insert((
                            pair,
                            evaluate::holds(self.predicate, self.data, pair.0, pair.1, self.scratch),
                        ))
                        .1
                }
            });
        }
    }
}

#[inline(always)]
fn prefetch_value(values: &ArchivedValues, id: u32) {
    let start = values.span(id).start;
    if values.is_narrow() { prefetch(&values.narrow, start) } else { prefetch(&values.wide, start) }
}
