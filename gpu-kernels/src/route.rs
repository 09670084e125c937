//! A branch's two paths as one route for a device: its own path, which a pair must satisfy, and then the
//! path of the earlier branches, which it must not.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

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
    /// Its test.
    pub test: Test,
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
}

impl Route {
    /// The route of a branch whose own path is `own`, and which begins at `start` in the plan's.
    pub fn new(plan: &ArchivedPlan, own: &[ArchivedStep], start: usize) -> Self {
        let earlier = &plan.path[..start];
        let tests =
            |path: &[ArchivedStep]| path.iter().filter(|step| step.checkpoint().is_none()).count() as u32;
        // The stop for each step of a path, and for its end.
        let stops_of = |path: &[ArchivedStep], first: u32, at_checkpoint: u32, at_end: u32| -> Vec<u32> {
            let mut numbers = first..;
            let stop = |step: &ArchivedStep| {
                step.checkpoint().map_or_else(|| numbers.next(), |_| Some(at_checkpoint))
            };
            path.iter().filter_map(stop).chain([at_end]).collect()
        };
        let earlier_stops = stops_of(earlier, tests(own), FINISHED, ACCEPTED);
        let own_stops = stops_of(own, 0, earlier_stops[0], FINISHED);

        let (mut stops, mut remembered) = (Vec::new(), Vec::new());
        for (path, numbers) in [(own, &own_stops), (earlier, &earlier_stops)] {
            for (at, step) in path.iter().enumerate().filter(|(_, step)| step.checkpoint().is_none()) {
                let predicate = &plan.predicates[step.predicate];
                let (test, mut memo) = (native(&predicate.test), NONE);
                if test.measure().is_some() && predicate.memo != NONE {
                    memo = remembered.iter().take_while(|&&other| other != step.predicate).count() as u32;
                    remembered.extend((memo as usize == remembered.len()).then_some(step.predicate));
                }
                let operand = |of: &ArchivedOperand| Operand { side: of.side, column: of.column.into() };
                // With no places, no pair is within them.
                let never_holds = matches!(test, Test::Nearest(_) | Test::Best(_))
                    && predicate.threshold.get().count() == 0;
                let on_failure = numbers[step.on_failure().min(path.len())];
                stops.push(Stop {
                    predicate: step.predicate,
                    test,
                    x: operand(&predicate.x),
                    y: operand(&predicate.y),
                    memo,
                    on_success: if never_holds { on_failure } else { numbers[at + 1] },
                    on_failure,
                });
            }
        }
        Self { stops, first: own_stops[0], memo_slots: remembered.len() as u32 }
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
    }
}
