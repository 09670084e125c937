//! Predicates that are made of others: `or`, `not`, sums of evidence, and conditions on `any` item.
//!
//! Each is a [`Formula`]: a list of tests and additions, in which every jump leads forward. A sum is kept in millionths, in
//! an integer. After each term it stops if the terms that are left cannot change the verdict. The CPU takes many pairs
//! through a formula at once, and a device takes it as part of a [route](crate::route); both use [`ArchivedAddition::apply`].

use alloc::vec::Vec;
use core::ops::Range;

use rkyv::{Archive, Serialize};

use crate::data::Data;
use crate::ids::{PredicateId, RowId, RowPair, ValueId};
use crate::measures::MEASURES;
use crate::plan::{ArchivedPlan, ArchivedTest};
use crate::score::Score;

/// Weights, rarities and sums are counted in parts of one over this.
pub const MILLION: i64 = 1_000_000;
/// Stands in place of an instruction once the formula is known to hold.
pub const HOLDS: u32 = u32::MAX;
/// Stands in place of an instruction once the formula is known to fail.
pub const FAILS: u32 = u32::MAX - 1;

/// `constant + factor * min(rarity, cap)`, with each number in millionths.
#[derive(Archive, Serialize, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Weight {
    /// What it is for a rarity of 0.
    pub constant: i64,
    /// 0 if it needs no rarity.
    pub factor: i64,
    /// The most that a rarity counts for.
    pub cap: u32,
}

impl Weight {
    /// The weight for some rarity. The product is rounded to the nearest millionth, and a half away from 0.
    #[inline(always)]
    pub fn at(self, rarity: u32) -> i64 {
        let product = self.factor.unsigned_abs() * u64::from(rarity.min(self.cap));
        let size = ((product + MILLION as u64 / 2) / MILLION as u64) as i64;
        self.constant + if self.factor < 0 { -size } else { size }
    }
}

/// The rarity of the commoner of two values; 0 if either is missing. In a column of rarities, an id is the rarity plus 1.
#[inline(always)]
pub fn rarity((x, y): (ValueId, ValueId)) -> u32 {
    x.get().min(y.get()).saturating_sub(1)
}

/// Adds the weight of one level to a sum.
#[derive(Archive, Serialize, Clone, Copy, Debug)]
pub struct Addition {
    /// What is added.
    pub weight: Weight,
    /// Whether the sum starts here, from 0.
    pub is_first: bool,
    /// Below this, the later terms cannot lift the sum to its threshold.
    pub fails_below: i64,
    /// From this up, the later terms cannot bring the sum under its threshold.
    pub holds_from: i64,
    /// Where the next term starts. After the last term, every sum is decided.
    pub next: u32,
}

impl ArchivedAddition {
    /// Adds to `sum`, and gives the verdict if that is now certain. `rarity` is only called if the weight needs one.
    #[inline(always)]
    pub fn apply(&self, sum: &mut i64, rarity: impl FnOnce() -> u32) -> Option<bool> {
        let ArchivedWeight { constant, factor, cap } = self.weight;
        let weight = Weight { constant: constant.into(), factor: factor.into(), cap: cap.into() };
        let added = if weight.factor == 0 { weight.constant } else { weight.at(rarity()) };
        *sum = added + if self.is_first { 0 } else { *sum };
        let holds = *sum >= self.holds_from.to_native();
        (holds || *sum < self.fails_below.to_native()).then_some(holds)
    }
}

/// A test of one predicate, or an addition.
#[derive(Archive, Serialize, Clone, Copy, Debug)]
pub struct Instruction {
    /// The predicate to test; for an addition, the one whose operands have the rarities.
    pub predicate: PredicateId,
    /// Whether that predicate reads the chosen items, and not the rows.
    pub reads_items: bool,
    /// `None` for a test.
    pub addition: Option<Addition>,
    /// The instruction that follows if the test holds, or the sum is sure to.
    pub on_success: u32,
    /// The instruction that follows if the test fails, or the sum is sure to.
    pub on_failure: u32,
}

/// How one predicate is decided by others. It is empty for a predicate that has no parts.
#[derive(Archive, Serialize, Clone, Debug, Default)]
pub struct Formula {
    /// It starts with the first. With none, it holds.
    pub instructions: Vec<Instruction>,
    /// Under [`Test::Items`](crate::plan::Test::Items), the measure or rarity that makes some items the best. Under
    /// [`Test::BestOf`](crate::plan::Test::BestOf), the sum or items that pairs are ranked by.
    pub scored: Option<PredicateId>,
}

/// Every choice of items that a pair of rows has. `ends` has, for each side and row, one past the row's last choice.
pub fn choices(ends: [&[ValueId]; 2], pair: RowPair) -> impl DoubleEndedIterator<Item = RowPair> + use<> {
    product(choices_of(ends[0], pair.left), choices_of(ends[1], pair.right))
}

/// Those of a pair's [`choices`] that come before `chosen`, from the nearest to the first.
pub fn choices_before(
    ends: [&[ValueId]; 2],
    pair: RowPair,
    chosen: RowPair,
) -> impl Iterator<Item = RowPair> + use<> {
    let left = chosen.left.get();
    let rights = choices_of(ends[1], pair.right);
    let beside = product(left..left + 1, rights.start..chosen.right.get());
    product(choices_of(ends[0], pair.left).start..left, rights).chain(beside).rev()
}

/// The numbers of one row's choices of items.
pub fn choices_of(ends: &[ValueId], row: RowId) -> Range<u32> {
    row.index().checked_sub(1).map_or(0, |before| ends[before].get())..ends[row].get()
}

fn product(lefts: Range<u32>, rights: Range<u32>) -> impl DoubleEndedIterator<Item = RowPair> {
    lefts.flat_map(move |left| {
        rights.clone().map(move |right| RowPair { left: RowId::new(left), right: RowId::new(right) })
    })
}

/// Evaluates formulas for one pair at a time, on the host.
pub struct Interpreter<'a, L> {
    /// The predicates and their formulas.
    pub plan: &'a ArchivedPlan,
    /// What they read.
    pub data: Data<'a>,
    /// See [`Plan::scratch_words`](crate::plan::Plan).
    pub scratch: &'a mut [u32],
    /// Decides a predicate that has no parts.
    pub simple: L,
}

impl<'a, L: FnMut(PredicateId, RowPair, &mut [u32]) -> bool> Interpreter<'a, L> {
    /// Whether any predicate holds.
    pub fn holds(&mut self, id: PredicateId, pair: RowPair) -> bool {
        let predicate = &self.plan.predicates[id];
        match predicate.test {
            ArchivedTest::Formula => self.run(id, pair, pair, true).0,
            ArchivedTest::Items => self.choices(id, pair).any(|items| self.holds_with(id, pair, items)),
            ArchivedTest::BestOf => {
                let side = predicate.x.side;
                // The cut-off is the number of the row in the last place, plus 1.
                let cutoff = self.data.columns[predicate.cutoffs.to_native() as usize].ids()[pair.row(side)];
                let last = cutoff
                    .get()
                    .checked_sub(1)
                    .map(|row| RowPair::with(side, pair.row(side), RowId::new(row)));
                let ours = self.score(id, pair).filter(|_| predicate.threshold.get().count() > 0);
                ours.is_some() && ours >= last.and_then(|last| self.score(id, last))
            }
            _ => (self.simple)(id, pair, self.scratch),
        }
    }

    /// Whether a [`Test::Items`](crate::plan::Test::Items) holds for one choice of items.
    pub fn holds_with(&mut self, id: PredicateId, pair: RowPair, items: RowPair) -> bool {
        self.run(id, pair, items, true).0
    }

    /// The value of a sum, in millionths.
    pub fn sum(&mut self, id: PredicateId, pair: RowPair) -> i64 {
        self.run(id, pair, pair, false).1
    }

    /// The rarity that a weight takes from this predicate: that of its operands, or of its best items.
    pub fn rarity(&mut self, id: PredicateId, pair: RowPair) -> u32 {
        match self.plan.formulas[id].scored.as_ref() {
            Some(&scored) => self.best_items(id, pair).map_or(0, |(_, items)| self.rarity(scored, items)),
            None => rarity(self.plan.predicates[id].ids(self.data, pair)),
        }
    }

    /// Of the choices for which it holds, the one with the best score.
    fn best_items(&mut self, id: PredicateId, pair: RowPair) -> Option<(Score, RowPair)> {
        let scored = *self.plan.formulas[id].scored.as_ref()?;
        let choices = self.choices(id, pair).rev();
        let score =
            |items| Some((self.holds_with(id, pair, items).then(|| self.score(scored, items))??, items));
        choices.filter_map(score).max_by_key(|&(score, _)| score)
    }

    /// What ranks a pair under a predicate; `None` if it has no score.
    pub fn score(&mut self, id: PredicateId, pair: RowPair) -> Option<Score> {
        let predicate = &self.plan.predicates[id];
        match predicate.test {
            ArchivedTest::Formula => {
                let sum = self.sum(id, pair);
                let size = Score::new(sum.unsigned_abs().into(), 1);
                Some(if sum < 0 { size.negated() } else { size })
            }
            ArchivedTest::Items => self.best_items(id, pair).map(|(score, _)| score),
            ArchivedTest::BestOf => self.score(*self.plan.formulas[id].scored.as_ref()?, pair),
            ArchivedTest::Rare(_) => Some(Score::new(self.rarity(id, pair).into(), 1)),
            ArchivedTest::Measure(measure) | ArchivedTest::Nearest(measure) | ArchivedTest::Best(measure) => {
                let values = self.data.values[predicate.values.to_native() as usize];
                let (x, y) = predicate.ids(self.data, pair);
                let closeness = MEASURES[measure.to_native() as usize].closeness_by_ids;
                (values.length(x) > 0 && values.length(y) > 0)
                    .then(|| closeness(values, (x, y), self.scratch))
            }
            _ => None,
        }
    }

    /// The choices of items that a [`Test::Items`](crate::plan::Test::Items) has for a pair.
    pub fn choices(
        &self,
        id: PredicateId,
        pair: RowPair,
    ) -> impl DoubleEndedIterator<Item = RowPair> + use<L> {
        let items = &self.plan.predicates[id];
        choices(
            [&items.x, &items.y].map(|ends| self.data.columns[ends.column.to_native() as usize].ids()),
            pair,
        )
    }

    /// The verdict, and the sum so far. Unless it `stops_early`, that is the whole sum, and the verdict means nothing.
    fn run(&mut self, id: PredicateId, pair: RowPair, items: RowPair, stops_early: bool) -> (bool, i64) {
        let instructions = &self.plan.formulas[id].instructions;
        let mut at = 0;
        let mut sum = 0;
        while let Some(instruction) = instructions.get(at as usize) {
            let follow = |holds| if holds { instruction.on_success } else { instruction.on_failure }.into();
            at = match instruction.addition.as_ref() {
                Some(addition) => {
                    let verdict = addition.apply(&mut sum, || self.rarity(instruction.predicate, pair));
                    verdict.filter(|_| stops_early).map_or(addition.next.into(), follow)
                }
                None => follow(
                    self.holds(instruction.predicate, if instruction.reads_items { items } else { pair }),
                ),
            };
        }
        (at != FAILS, sum)
    }
}
