//! A branch's two paths as one route for a device: its own path, which a pair must satisfy, and then the
//! path of the earlier branches, which it must not. A formula is laid out in the route, as a stop for each instruction.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

use crate::formula::{Addition, ArchivedAddition, FAILS, HOLDS, Weight};
use crate::ids::PredicateId;
use crate::plan::{ArchivedOperand, ArchivedPlan, ArchivedStep, ArchivedTest, NONE, Operand, Test};

/// Stands in place of a stop once a pair is known to belong to the branch.
pub const ACCEPTED: u32 = (1 << 30) - 3;
/// Stands in place of a stop once a pair has been handed to the host.
pub const DEFERRED: u32 = ACCEPTED + 1;
/// Stands in place of a stop once nothing is left to do for a pair.
pub const FINISHED: u32 = ACCEPTED + 2;
/// A place in a queue that holds no pair.
pub const VACANT: u32 = u32::MAX;

/// What a measure's kernel has found at the stop where a pair waits.
#[derive(Clone, Copy)]
pub enum Verdict {
    /// Nothing yet.
    Unknown,
    /// The predicate fails.
    Fails,
    /// The predicate holds.
    Holds,
    /// A value is too long for the device.
    TooLong,
}

/// Where a pair is on its route: the stop, shifted left by two, and a [`Verdict`].
pub type State = u32;

/// One predicate of a route.
#[derive(Archive, Serialize, Clone, Copy, Debug)]
pub struct Stop {
    /// The plan's predicate.
    pub predicate: PredicateId,
    /// Its test. A pair that comes to one that has parts is left to the host.
    pub test: Test,
    /// If the stop adds to a sum and tests nothing, what it adds. `x` and `y` then have any rarities.
    pub addition: Option<Addition>,
    /// Its first operand.
    pub x: Operand,
    /// Its second operand.
    pub y: Operand,
    /// Its slot in the route's memo, or [`NONE`]. Only measures have one: ids are compared again.
    pub memo: u32,
    /// The next stop if it holds.
    pub on_success: u32,
    /// The next stop if it fails.
    pub on_failure: u32,
}

/// The stops of a branch. A jump from one measure never leads back to an earlier one.
#[derive(Archive, Serialize, Clone, Debug)]
pub struct Route {
    /// The stops.
    pub stops: Vec<Stop>,
    /// The stop that a pair begins at.
    pub first: u32,
    /// The number of memo slots.
    pub memo_slots: u32,
    /// Whether any step of its paths is decided by other predicates.
    pub has_formulas: bool,
}

impl Route {
    /// The route of a branch whose own path is `own`, and which begins at `start` in the plan's.
    pub fn new(plan: &ArchivedPlan, own: &[ArchivedStep], start: usize) -> Self {
        let earlier = &plan.path[..start];
        // The stop for each step of a path, and for its end.
        let stops_of = |path: &[ArchivedStep], mut next: u32, at_checkpoint: u32, at_end: u32| {
            let mut stop = |step: &ArchivedStep| match step.checkpoint() {
                Some(_) => at_checkpoint,
                None => take(&mut next, stop_count(plan, step.predicate)),
            };
            Vec::from_iter(path.iter().map(&mut stop).chain([at_end]))
        };
        let own_tests = own.iter().filter(|step| step.checkpoint().is_none());
        let own_count = own_tests.map(|step| stop_count(plan, step.predicate)).sum();
        let earlier_stops = stops_of(earlier, own_count, FINISHED, ACCEPTED);
        let own_stops = stops_of(own, 0, earlier_stops[0], FINISHED);

        let mut layout = Layout { plan, stops: Vec::new(), remembered: Vec::new() };
        for (path, numbers) in [(own, &own_stops), (earlier, &earlier_stops)] {
            for (at, step) in path.iter().enumerate().filter(|(_, step)| step.checkpoint().is_none()) {
                layout.test(step.predicate, numbers[at + 1], numbers[step.on_failure().min(path.len())]);
            }
        }
        let mut tests = own.iter().chain(earlier).filter(|step| step.checkpoint().is_none());
        let has_formulas = tests.any(|step| native(&plan.predicates[step.predicate].test).has_parts());
        Self {
            stops: layout.stops,
            first: own_stops[0],
            memo_slots: layout.remembered.len() as u32,
            has_formulas,
        }
    }
}

/// Takes so many numbers from a counter, and returns the first.
fn take(next: &mut u32, count: u32) -> u32 {
    core::mem::replace(next, *next + count)
}

/// The number of stops that decide a predicate.
fn stop_count(plan: &ArchivedPlan, id: PredicateId) -> u32 {
    if !matches!(plan.predicates[id].test, ArchivedTest::Formula) {
        return 1;
    }
    let instructions = plan.formulas[id].instructions.iter();
    instructions.map(|one| if one.addition.is_some() { 1 } else { stop_count(plan, one.predicate) }).sum()
}

struct Layout<'a> {
    plan: &'a ArchivedPlan,
    stops: Vec<Stop>,
    /// The predicate in each memo slot.
    remembered: Vec<PredicateId>,
}

impl Layout<'_> {
    /// Appends the stops that decide a predicate.
    fn test(&mut self, id: PredicateId, on_success: u32, on_failure: u32) {
        let mut stop = self.stop(id, on_success, on_failure);
        if stop.test == Test::Formula {
            return self.formula(id, on_success, on_failure);
        }
        let predicate = &self.plan.predicates[id];
        if stop.test.measure().is_some() && predicate.memo != NONE {
            stop.memo = self.remembered.iter().take_while(|&&other| other != id).count() as u32;
            self.remembered.extend((stop.memo as usize == self.remembered.len()).then_some(id));
        }
        // With no places, no pair is within them.
        if matches!(stop.test, Test::Nearest(_) | Test::Best(_)) && predicate.threshold.get().count() == 0 {
            stop.on_success = on_failure;
        }
        self.stops.push(stop);
    }

    fn formula(&mut self, id: PredicateId, on_success: u32, on_failure: u32) {
        let plan = self.plan;
        let instructions = &plan.formulas[id].instructions;
        let mut next = self.stops.len() as u32;
        let firsts = Vec::from_iter(instructions.iter().map(|one| {
            take(&mut next, if one.addition.is_some() { 1 } else { stop_count(plan, one.predicate) })
        }));
        let stop_of = |target: rkyv::rend::u32_le| match target.to_native() {
            HOLDS => on_success,
            FAILS => on_failure,
            at => firsts[at as usize],
        };
        for one in instructions.iter() {
            let [on_success, on_failure] = [one.on_success, one.on_failure].map(stop_of);
            let Some(addition) = one.addition.as_ref() else {
                self.test(one.predicate, on_success, on_failure);
                continue;
            };
            let mut stop = self.stop(one.predicate, on_success, on_failure);
            // The rarity of the best items is for the host to find.
            if addition.weight.factor == 0 || !stop.test.has_parts() {
                stop.test = Test::Rare(0);
                stop.addition = Some(native_addition(addition, stop_of(addition.next)));
            }
            self.stops.push(stop);
        }
    }

    fn stop(&self, id: PredicateId, on_success: u32, on_failure: u32) -> Stop {
        let predicate = &self.plan.predicates[id];
        let operand = |of: &ArchivedOperand| Operand { side: of.side, column: of.column.into() };
        let [x, y] = [&predicate.x, &predicate.y].map(operand);
        let test = native(&predicate.test);
        Stop { predicate: id, test, addition: None, x, y, memo: NONE, on_success, on_failure }
    }
}

fn native_addition(addition: &ArchivedAddition, next: u32) -> Addition {
    let weight = &addition.weight;
    Addition {
        weight: Weight {
            constant: weight.constant.into(),
            factor: weight.factor.into(),
            cap: weight.cap.into(),
        },
        is_first: addition.is_first,
        fails_below: addition.fails_below.into(),
        holds_from: addition.holds_from.into(),
        next,
    }
}

fn native(test: &ArchivedTest) -> Test {
    match *test {
        ArchivedTest::Equal => Test::Equal,
        ArchivedTest::NotEqual => Test::NotEqual,
        ArchivedTest::Missing => Test::Missing,
        ArchivedTest::Present => Test::Present,
        ArchivedTest::Less => Test::Less,
        ArchivedTest::AtMost => Test::AtMost,
        ArchivedTest::Measure(index) => Test::Measure(index.into()),
        ArchivedTest::Nearest(index) => Test::Nearest(index.into()),
        ArchivedTest::Best(index) => Test::Best(index.into()),
        ArchivedTest::Rare(least) => Test::Rare(least.into()),
        ArchivedTest::Formula => Test::Formula,
        ArchivedTest::Items => Test::Items,
        ArchivedTest::BestOf => Test::BestOf,
    }
}
