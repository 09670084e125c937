//! Walks a sequential path for one pair (section 5.1 of the paper).

use crate::data::{Data, MISSING};
use crate::measures;
use crate::plan::{ArchivedBranch, ArchivedPlan, ArchivedPredicate, ArchivedStep, ArchivedTest, NONE};

/// Memo slots that fit in a register; later ones live in scratch, sixteen to a word.
pub const NEAR_SLOTS: u32 = 32;

const EVALUATED: u32 = 1;
const HELD: u32 = 2;

/// Whether a predicate holds for the value ids `x` and `y`.
#[inline(always)]
pub fn holds(predicate: &ArchivedPredicate, data: Data, x: u32, y: u32, scratch: &mut [u32]) -> bool {
    let ArchivedTest::Measure(measure) = predicate.test else { return compares(&predicate.test, x, y) };
    let values = data.values[predicate.values.to_native() as usize];
    measures::holds(measure.into(), values, x, y, predicate.threshold.get(), scratch)
}

/// [`holds`] for a test that is not a measure, and so needs only the ids.
#[inline(always)]
pub fn compares(test: &ArchivedTest, x: u32, y: u32) -> bool {
    match test {
        ArchivedTest::Equal => (x == y) & (x != MISSING),
        ArchivedTest::NotEqual => (x != y) & (x != MISSING) & (y != MISSING),
        ArchivedTest::Missing => x == MISSING,
        ArchivedTest::Measure(_) => false,
    }
}

/// The evaluation of one pair. Its memo keeps any predicate from running twice.
pub struct Evaluator<'a> {
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    pair: (u32, u32),
    near: u64,
    far: &'a mut [u32],
    stack: &'a mut [u32],
    scratch: &'a mut [u32],
}

impl<'a> Evaluator<'a> {
    /// Starts on the rows `(t, s)`, with [`Plan::scratch_words`](crate::plan::Plan) of scratch.
    #[inline(always)]
    pub fn new(plan: &'a ArchivedPlan, data: Data<'a>, pair: (u32, u32), scratch: &'a mut [u32]) -> Self {
        let (far, scratch) = scratch.split_at_mut(plan.memo_words.to_native() as usize);
        far.fill(0);
        let (stack, scratch) = scratch.split_at_mut(plan.stack_words.to_native() as usize);
        Self { plan, data, pair, near: 0, far, stack, scratch }
    }

    /// Whether the predicate with this index holds.
    #[inline(always)]
    pub fn test(&mut self, predicate: u32) -> bool {
        let predicate = &self.plan.predicates[predicate as usize];
        let slot = predicate.memo.to_native();
        let known = self.recall(slot);
        if known & EVALUATED != 0 {
            return known & HELD != 0;
        }
        let (t, s) = self.pair;
        let (x, y) = (predicate.x.id(self.data, t, s), predicate.y.id(self.data, t, s));
        let held = holds(predicate, self.data, x, y, self.scratch);
        self.remember(slot, if held { EVALUATED | HELD } else { EVALUATED });
        held
    }

    /// The rule at the first checkpoint that the pair reaches. A jump past the end ends the walk.
    #[inline(always)]
    pub fn witness(&mut self, path: &[ArchivedStep]) -> Option<u32> {
        let (mut at, mut depth) = (0, 0);
        while let Some(step) = path.get(at) {
            if step.predicate == NONE {
                return Some(step.target.into());
            }
            let held = self.test(step.predicate.into());
            at = if held { at + 1 } else { step.target.to_native() as usize };
            if !self.stack.is_empty() {
                (at, depth) = self.call_or_return(held.then_some(step.target.into()), at, depth);
            }
        }
        None
    }

    /// Enters the subtree that ends at `entered`, or else returns from each subtree that is exhausted.
    #[inline(always)]
    fn call_or_return(&mut self, entered: Option<u32>, mut at: usize, mut depth: usize) -> (usize, usize) {
        if let Some(end) = entered {
            self.stack[depth] = end;
            return (at, depth + 1);
        }
        while depth > 0 && self.stack[depth - 1] as usize <= at {
            (at, depth) = (self.stack[depth - 1] as usize, depth - 1);
        }
        (at, depth)
    }

    /// Whether `branch` is the first that the pair satisfies, and so the one to report it.
    #[inline(always)]
    pub fn belongs_to(&mut self, branch: &ArchivedBranch) -> bool {
        let earlier = &self.plan.path[..branch.start.to_native() as usize];
        // One loop for both walks keeps a single copy of the measures in device code.
        let (mut path, mut own) = (&branch.path[..], true);
        loop {
            let found = self.witness(path).is_some();
            if !(own && found) {
                return !own && !found;
            }
            (path, own) = (earlier, false);
        }
    }

    #[inline(always)]
    fn recall(&self, slot: u32) -> u32 {
        match slot {
            NONE => 0,
            0..NEAR_SLOTS => (self.near >> (2 * slot)) as u32,
            _ => self.far[(slot - NEAR_SLOTS) as usize / 16] >> (2 * (slot % 16)),
        }
    }

    #[inline(always)]
    fn remember(&mut self, slot: u32, state: u32) {
        match slot {
            NONE => {}
            0..NEAR_SLOTS => self.near |= u64::from(state) << (2 * slot),
            _ => self.far[(slot - NEAR_SLOTS) as usize / 16] |= state << (2 * (slot % 16)),
        }
    }
}
