//! Takes many pairs through a formula, an instruction at a time.

use hyperblocker_kernels::evaluate;
use hyperblocker_kernels::formula::{self, ArchivedAddition, ArchivedInstruction, HOLDS};
use hyperblocker_kernels::plan::ArchivedTest;

use super::{Verdict, Verifier, reader, sift};
use crate::base::ids::{PredicateId, RowPair};

/// For each instruction, the pairs that have come to it. The last two lists have those that fail, and those that pass.
struct Waiting(Vec<Vec<u32>>);

impl Waiting {
    fn at(&mut self, target: impl Into<u32>) -> &mut Vec<u32> {
        let target = target.into();
        let last = self.0.len() - 1;
        &mut self.0[if target == HOLDS { last } else { (target as usize).min(last - 1) }]
    }
}

impl Verifier<'_> {
    /// Decides the open pairs, and writes their verdicts in `memo`. It leaves none open.
    pub(super) fn formula(&mut self, id: PredicateId, pairs: &[RowPair], memo: &mut [Verdict]) {
        let instructions = &self.plan.formulas[id].instructions;
        let mut waiting = Waiting(self.spare.pop().unwrap_or_default());
        waiting.0.resize(waiting.0.len().max(instructions.len() + 2), Vec::new());
        self.open.iter().for_each(|&pair| memo[pair as usize] = Verdict::Fails);
        waiting.0[0].append(&mut self.open);
        self.sums.resize(self.sums.len().max(pairs.len()), 0);
        for (at, instruction) in instructions.iter().enumerate() {
            let mut here = std::mem::take(&mut waiting.0[at]);
            match instruction.addition.as_ref() {
                _ if here.is_empty() => {}
                Some(addition) => self.add(instruction.predicate, addition, pairs, &here, &mut waiting),
                None => self.branch(instruction, pairs, &here, &mut waiting),
            }
            here.clear();
            waiting.0[at] = here;
        }
        waiting.at(HOLDS).iter().for_each(|&pair| memo[pair as usize] = Verdict::Holds);
        waiting.0.iter_mut().rev().take(2).for_each(Vec::clear);
        self.spare.push(waiting.0);
        self.open.clear();
        self.verdicts.clear();
    }

    /// Sends each pair on by its verdict.
    fn branch(
        &mut self,
        instruction: &ArchivedInstruction,
        pairs: &[RowPair],
        here: &[u32],
        waiting: &mut Waiting,
    ) {
        let predicate = &self.plan.predicates[instruction.predicate];
        if !predicate.test.compares_ids() {
            let verdicts = self.test(instruction.predicate, pairs, here);
            sift(here, waiting.at(instruction.on_success), |pair| verdicts[pair as usize] == Verdict::Holds);
            sift(here, waiting.at(instruction.on_failure), |pair| verdicts[pair as usize] == Verdict::Fails);
            return;
        }
        // Comparing ids again takes less time than remembering the verdict.
        self.evaluations[instruction.predicate] += here.len() as u64;
        let ids = reader(&self.by_row, self.data, predicate);
        self.open.clear();
        self.open.resize(here.len(), 0);
        let failed = waiting.at(instruction.on_failure);
        let mut failures = failed.len();
        failed.resize(failures + here.len(), 0);
        let mut successes = 0;
        for &pair in here {
            let holds = evaluate::compare_ids(&predicate.test, ids(pairs[pair as usize]));
            self.open[successes] = pair;
            failed[failures] = pair;
            successes += usize::from(holds);
            failures += usize::from(!holds);
        }
        failed.truncate(failures);
        waiting.at(instruction.on_success).extend_from_slice(&self.open[..successes]);
    }

    /// Adds a weight to each pair's sum. `rarity` is the predicate that has the rarities, if the weight needs any.
    fn add(
        &mut self,
        rarity: PredicateId,
        addition: &ArchivedAddition,
        pairs: &[RowPair],
        here: &[u32],
        waiting: &mut Waiting,
    ) {
        let predicate = &self.plan.predicates[rarity];
        let ids = matches!(predicate.test, ArchivedTest::Rare(_))
            .then(|| reader(&self.by_row, self.data, predicate));
        let mut held = std::mem::take(waiting.at(HOLDS));
        // After the last term no pair is left open, and there is no list for such pairs.
        let open = waiting.at(addition.next);
        let mut count = open.len();
        open.resize(count + here.len(), 0);
        for &at in here {
            let pair = pairs[at as usize];
            let verdict = addition.apply(&mut self.sums[at as usize], || match &ids {
                Some(ids) => formula::rarity(ids(pair)),
                None => evaluate::interpreter(self.plan, self.data, &mut self.scratch).rarity(rarity, pair),
            });
            open[count] = at;
            count += usize::from(verdict.is_none());
            if verdict == Some(true) {
                held.push(at);
            }
        }
        open.truncate(count);
        *waiting.at(HOLDS) = held;
    }
}
