//! The batch form of the path evaluator: takes many pairs along a path a step at a time, so that
//! cache misses overlap and edit distances fill vector lanes.

use hyperblocker_kernels::data::{Data, MISSING};
use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{
    ArchivedBranch, ArchivedPlan, ArchivedPredicate, ArchivedStep, ArchivedTest, NONE,
};

use super::edits::Edits;
use super::lanes::Isa;
use crate::backend::Pair;
use crate::parallel::prefetch;

pub struct Verifier<'a> {
    plan: &'a ArchivedPlan,
    data: Data<'a>,
    isa: Isa,
    /// For each step, the pairs that have come to it, as indexes.
    waiting: Vec<Vec<u32>>,
    /// For each slot, what each pair's verdict was; empty until the slot is used.
    memo: Vec<Vec<Option<bool>>>,
    used_slots: Vec<usize>,
    ids: Vec<(u32, u32)>,
    verdicts: Vec<bool>,
    scratch: Vec<u32>,
    edits: Edits,
    /// How often each predicate has been evaluated.
    pub evaluations: Vec<u64>,
}

impl<'a> Verifier<'a> {
    pub fn new(plan: &'a ArchivedPlan, data: Data<'a>, isa: Isa) -> Self {
        Self {
            plan,
            data,
            isa,
            waiting: Vec::new(),
            memo: vec![Vec::new(); plan.predicates.len()],
            used_slots: Vec::new(),
            ids: Vec::new(),
            verdicts: Vec::new(),
            scratch: vec![0; plan.scratch_words.to_native() as usize],
            edits: Edits::default(),
            evaluations: vec![0; plan.predicates.len()],
        }
    }

    /// Keeps the pairs that belong to `branch`: it is the first that they satisfy.
    pub fn retain(&mut self, branch: &ArchivedBranch, pairs: &mut Vec<Pair>) {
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
                let exits = [path.len().min(step.target.to_native() as usize), at + 1];
                self.test(step.predicate.to_native() as usize, pairs, &mut here, |index, held| {
                    waiting[exits[usize::from(held)]].push(index)
                });
                here.clear();
            }
            waiting[at] = here;
        }
        let unwitnessed = std::mem::take(&mut waiting[path.len()]);
        self.waiting = waiting;
        (witnessed, unwitnessed)
    }

    fn test(
        &mut self,
        index: usize,
        pairs: &[Pair],
        selected: &mut Vec<u32>,
        mut route: impl FnMut(u32, bool),
    ) {
        let predicate = &self.plan.predicates[index];
        let slot = (predicate.memo != NONE).then(|| predicate.memo.to_native() as usize);
        if let Some(slot) = slot {
            let memo = &mut self.memo[slot];
            if memo.is_empty() {
                memo.resize(pairs.len(), None);
                self.used_slots.push(slot);
            } else {
                selected.retain(|&pair| memo[pair as usize].inspect(|&held| route(pair, held)).is_none());
            }
        }
        let data = self.data;
        let ids = |pair: Pair| {
            (predicate.x.id(data, pair.left, pair.right), predicate.y.id(data, pair.left, pair.right))
        };
        self.ids.clear();
        self.ids.extend(selected.iter().map(|&pair| ids(pairs[pair as usize])));
        self.evaluations[index] += selected.len() as u64;
        self.decide(predicate);
        for (&pair, &held) in selected.iter().zip(&self.verdicts) {
            route(pair, held);
            if let Some(slot) = slot {
                self.memo[slot][pair as usize] = Some(held);
            }
        }
    }

    /// Gives a verdict for each of `ids`.
    fn decide(&mut self, predicate: &ArchivedPredicate) {
        let Self { data, ids, verdicts, scratch, .. } = self;
        verdicts.clear();
        let ArchivedTest::Measure(measure) = predicate.test else {
            return verdicts
                .extend(ids.iter().map(|&(x, y)| evaluate::holds(predicate, *data, x, y, &mut [])));
        };
        let (measure, values) =
            (&MEASURES[measure.to_native() as usize], data.values[predicate.values.to_native() as usize]);
        for id in ids.iter().flat_map(|&(x, y)| [x, y]) {
            let start = values.span(id).start;
            if values.is_narrow() { prefetch(&values.narrow, start) } else { prefetch(&values.wide, start) }
        }
        let mut previous = None;
        let mut one_by_one = |ids: &[(u32, u32)], verdicts: &mut Vec<bool>| {
            verdicts.extend(ids.iter().map(|&pair| match previous {
                Some((same, held)) if same == pair => held,
                _ => previous.insert((pair, evaluate::holds(predicate, *data, pair.0, pair.1, scratch))).1,
            }));
        };
        if !measure.decided_by_edits {
            return one_by_one(ids, verdicts);
        }
        // The pairs of one probe come together, with the probe on either side.
        let (threshold, mut rest) = (predicate.threshold.get(), &ids[..]);
        while let [(x, y), after @ ..] = rest {
            let probe = if after.first().is_some_and(|next| next.0 == *x || next.1 == *x) { *x } else { *y };
            let joins = |&&(x, y): &&(u32, u32)| (x == probe || y == probe) && x != MISSING && y != MISSING;
            let count = rest.iter().take_while(joins).count();
            let (run, after) = rest.split_at(count.max(1));
            let length = values.length(probe);
            let limit = |other: u32| (measure.max_edits)(length, other, threshold).unwrap_or(0);
            let others = run.iter().map(|&(x, y)| x ^ y ^ probe);
            if count == 0 || !self.edits.decide(self.isa, values, probe, others, limit, verdicts) {
                one_by_one(run, verdicts);
            }
            rest = after;
        }
    }
}
