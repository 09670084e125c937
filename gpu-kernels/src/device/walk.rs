//! Takes pairs along their route as far as ids and remembered verdicts can (section 5.1 of the paper), and queues
//! those that wait at one measure, so that its kernel runs with full warps.
//!
//! Thread mapping: a thread for each pair. Lanes at different stops still run the same instructions.

use super::warp::{count, item, place, put, thread};
use crate::evaluate::compare_ids;
use crate::formula::rarity;
use crate::ids::ValueId;
use crate::launch::{Counter, Walk};
use crate::plan::{ArchivedOperand, ArchivedTest, NONE};
use crate::route::{ACCEPTED, DEFERRED, FINISHED, State, VACANT, Verdict};

/// Unless it `REGROUPS`, each pair keeps its own place in the queue, as in the paper's `noSeq`.
#[inline(always)]
pub unsafe fn run<const REGROUPS: bool>(launch: Walk) {
    let (index, is_present) = (thread().min(launch.count - 1), thread() < launch.count);
    let (pair, state) =
        (*item(launch.pairs, index), if is_present { *item(launch.states, index) } else { FINISHED << 2 });
    let at = advance(&launch, index, pair, state);
    if is_present {
        put(launch.states, index, if at < ACCEPTED { at } else { FINISHED } << 2);
    }
    if let Some(place) = place(launch.counters, Counter::Accepted, at == ACCEPTED) {
        put(launch.results, place, pair);
    }
    if at == DEFERRED {
        put(launch.results, launch.count - 1 - count(launch.counters, Counter::Deferred, 1), pair);
    }
    match place(launch.counters, Counter::Queued, at == launch.wanted) {
        Some(place) => put(launch.queue, if REGROUPS { place } else { index }, index),
        None if is_present && !REGROUPS => put(launch.queue, index, VACANT),
        None => {}
    }
}

/// The stop at which a pair must wait for a measure, or what has become of it.
#[inline(always)]
unsafe fn advance(launch: &Walk, index: u32, pair: u64, state: State) -> u32 {
    let (mut at, mut verdict) = (state >> 2, state & 3);
    if verdict == Verdict::TooLong as u32 {
        at = DEFERRED;
    }
    while at < ACCEPTED {
        let stop = item(launch.stops, at);
        let id = |operand: &ArchivedOperand| {
            let column = launch.table.add(*item(launch.columns, operand.column.into()) as usize);
            *item(column.cast::<ValueId>(), (pair >> (32 * operand.side.index())) as u32)
        };
        let verdict_of = |holds| if holds { Verdict::Holds } else { Verdict::Fails } as u32;
        if let Some(addition) = stop.addition.as_ref() {
            let sum = &mut *launch.sums.add(index as usize);
            let Some(holds) = addition.apply(sum, || rarity((id(&stop.x), id(&stop.y)))) else {
                at = addition.next.into();
                continue;
            };
            verdict = verdict_of(holds);
        } else if matches!(stop.test, ArchivedTest::Items | ArchivedTest::BestOf) {
            return DEFERRED;
        } else if matches!(
            stop.test,
            ArchivedTest::Measure(_) | ArchivedTest::Nearest(_) | ArchivedTest::Best(_)
        ) {
            let slot = stop.memo.to_native();
            if slot != NONE {
                let word = launch.memo.add((slot / 16) as usize * launch.count as usize + index as usize);
                *word |= verdict << (slot % 16 * 2);
                verdict = *word >> (slot % 16 * 2) & 3;
            }
        } else {
            verdict = verdict_of(compare_ids(&stop.test, (id(&stop.x), id(&stop.y))));
        }
        if verdict == Verdict::Unknown as u32 {
            break;
        }
        at = if verdict == Verdict::Holds as u32 { stop.on_success } else { stop.on_failure }.into();
        verdict = Verdict::Unknown as u32;
    }
    at
}
