//! Evaluates predicates and walks a sequential path, for one pair (section 5.1 of the paper).

use crate::data::Data;
use crate::formula::Interpreter;
use crate::ids::{PredicateId, RowPair, RuleId, ValueId};
use crate::measures;
use crate::plan::{ArchivedBranch, ArchivedPlan, ArchivedPredicate, ArchivedStep, ArchivedTest, NONE};

/// The memo slots that fit in a register. Later ones live in scratch memory, sixteen to a word.
pub const REGISTER_SLOTS: u32 = 32;

const EVALUATED: u32 = 1;
const HELD: u32 = 2;

/// Whether a predicate holds for a pair.
#[inline(always)]
pub fn holds(plan: &ArchivedPlan, id: PredicateId, data: Data, pair: RowPair, scratch: &mut [u32]) -> bool {
    interpreter(plan, data, scratch).holds(id, pair)
}

/// An interpreter that takes every verdict from the data.
pub fn interpreter<'a>(
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    scratch: &'a mut [u32],
) -> Interpreter<'a, impl FnMut(PredicateId, RowPair, &mut [u32]) -> bool> {
    let simple = move |id, pair, scratch: &mut [u32]| holds_simply(&plan.predicates[id], data, pair, scratch);
    Interpreter { plan, data, scratch, simple }
}

/// [`holds`] for a predicate that has no parts.
#[inline]
pub fn holds_simply(predicate: &ArchivedPredicate, data: Data, pair: RowPair, scratch: &mut [u32]) -> bool {
    let ids = predicate.ids(data, pair);
    let values = || data.values[predicate.values.to_native() as usize];
    match predicate.test {
        ArchivedTest::Measure(measure) => {
            measures::holds(measure.into(), values(), ids, predicate.threshold.get(), scratch)
        }
        ArchivedTest::Nearest(measure) | ArchivedTest::Best(measure) => {
            let cutoffs = data.columns[predicate.cutoffs.to_native() as usize].ids();
            let cutoff =
                (cutoffs[pair.row(predicate.x.side)], matches!(predicate.test, ArchivedTest::Nearest(_)));
            predicate.threshold.get().count() > 0
                && measures::is_within(measure.into(), values(), ids, cutoff, scratch)
        }
        _ => compare_ids(&predicate.test, ids),
    }
}

/// [`holds`] for a test that involves no measure, and so needs only the value ids.
#[inline(always)]
pub fn compare_ids(test: &ArchivedTest, (x, y): (ValueId, ValueId)) -> bool {
    match test {
        ArchivedTest::Equal => (x == y) & x.is_present(),
        ArchivedTest::NotEqual => (x != y) & x.is_present() & y.is_present(),
        ArchivedTest::Missing => !x.is_present(),
        ArchivedTest::Present => x.is_present(),
        ArchivedTest::Less => (x < y) & x.is_present(),
        ArchivedTest::AtMost => (x <= y) & x.is_present(),
        ArchivedTest::Rare(least) => x.get().min(y.get()) > least.to_native(),
        _ => false,
    }
}

/// A way to take a pair along a path. The engine's is [`Sequential`]; the paper compares it with another.
pub trait Walk {
    /// The rule at the first checkpoint that the pair reaches. `memory` is the walk's own to use.
    fn witness(evaluator: &mut Evaluator, path: &[ArchivedStep], memory: &mut [u32]) -> Option<RuleId>;
}

/// Follows each step's fail jump, and so needs no memory. A jump past the end ends the walk.
pub struct Sequential;

impl Walk for Sequential {
    #[inline(always)]
    fn witness(evaluator: &mut Evaluator, path: &[ArchivedStep], _: &mut [u32]) -> Option<RuleId> {
        let mut at = 0;
        while let Some(step) = path.get(at) {
            if let Some(rule) = step.checkpoint() {
                return Some(rule);
            }
            at = if evaluator.test(step.predicate) { at + 1 } else { step.on_failure() };
        }
        None
    }
}

/// The evaluation of one pair. Its memo keeps any predicate from running twice.
pub struct Evaluator<'a> {
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    pair: RowPair,
    /// Two bits for each of the first [`REGISTER_SLOTS`] slots, and then for the rest.
    memo: u64,
    spilled_memo: &'a mut [u32],
    scratch: &'a mut [u32],
}

impl<'a> Evaluator<'a> {
    /// Starts on a pair, with [`Plan::scratch_words`](crate::plan::Plan) of scratch.
    #[inline(always)]
    pub fn new(plan: &'a ArchivedPlan, data: Data<'a>, pair: RowPair, scratch: &'a mut [u32]) -> Self {
        let (spilled_memo, scratch) = scratch.split_at_mut(plan.memo_words.to_native() as usize);
        // A call to `memset` is slow even for nothing.
        if !spilled_memo.is_empty() {
            spilled_memo.fill(0);
        }
        Self { plan, data, pair, memo: 0, spilled_memo, scratch }
    }

    /// Whether a predicate holds.
    #[inline(always)]
    pub fn test(&mut self, predicate: PredicateId) -> bool {
        let slot = self.plan.predicates[predicate].memo.to_native();
        let known = self.recall(slot);
        if known & EVALUATED != 0 {
            return known & HELD != 0;
        }
        let held = holds(self.plan, predicate, self.data, self.pair, self.scratch);
        self.remember(slot, if held { EVALUATED | HELD } else { EVALUATED });
        held
    }

    /// Whether `branch` is the first that the pair satisfies, and so the one to report it.
    #[inline(always)]
    pub fn belongs_to<W: Walk>(&mut self, branch: &ArchivedBranch, memory: &mut [u32]) -> bool {
        let earlier = &self.plan.path[..branch.start.to_native() as usize];
        // One loop for both walks keeps a single copy of the measures in the code.
        let (mut path, mut own) = (&branch.path[..], true);
        loop {
            let found = W::witness(self, path, memory).is_some();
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
            0..REGISTER_SLOTS => (self.memo >> (2 * slot)) as u32,
            _ => self.spilled_memo[(slot - REGISTER_SLOTS) as usize / 16] >> (2 * (slot % 16)),
        }
    }

    #[inline(always)]
    fn remember(&mut self, slot: u32, state: u32) {
        match slot {
            NONE => {}
            0..REGISTER_SLOTS => self.memo |= u64::from(state) << (2 * slot),
            _ => self.spilled_memo[(slot - REGISTER_SLOTS) as usize / 16] |= state << (2 * (slot % 16)),
        }
    }
}
