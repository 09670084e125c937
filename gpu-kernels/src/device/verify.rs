//! The kernels of one measure, and the cull that follows them in a search for `best`.
//!
//! Thread mapping: a thread for each item of the queue.

use core::slice::{from_raw_parts, from_raw_parts_mut};
use core::sync::atomic::Ordering::Relaxed;

use super::ptx::{QUAD_BYTES, Shared, opaque};
use super::target::coordinates;
use super::warp::{item, place, put, thread};
use crate::ids::ValueId;
use crate::launch::{Counter, Cull, VERIFY_THREADS, Verify};
use crate::measure::{self, Input, Measure, Value};
use crate::route::{VACANT, Verdict};
use crate::score::Score;
use crate::threshold::Threshold;

/// The key of a pair that does not compete, and of one that the device cannot score.
const NO_SCORE: u32 = 0;
const UNSCORED: u32 = u32::MAX;
/// The bytes of a score in shared memory.
const PARKED_BYTES: u32 = 3 * QUAD_BYTES;

impl Verify {
    #[inline(always)]
    unsafe fn row(&self, index: u32, shift: u32) -> u32 {
        (*item(self.pairs, index) >> shift) as u32
    }

    #[inline(always)]
    unsafe fn ids(&self, index: u32) -> (ValueId, ValueId) {
        (*item(self.x, self.row(index, self.x_shift)), *item(self.y, self.row(index, self.y_shift)))
    }

    #[inline(always)]
    unsafe fn scratch(&self) -> &'static mut [u32] {
        let words = self.scratch_words as usize;
        from_raw_parts_mut(self.scratch.add(thread() as usize * words), words)
    }

    /// The index of the thread's pair, if it has one.
    #[inline(always)]
    unsafe fn index(&self) -> Option<u32> {
        let at = Some(self.first + thread()).filter(|&at| at < self.end)?;
        Some(if self.leader_slots == 0 { *item(self.queue, at) } else { at }).filter(|&index| index != VACANT)
    }

    #[inline(always)]
    unsafe fn length(&self, id: ValueId) -> u32 {
        (*item(self.starts, id.get() + 1) - *item(self.starts, id.get())) as u32
    }

    #[inline(always)]
    unsafe fn value<M: Measure, S>(&self, id: ValueId) -> Value<'static, S> {
        let (start, length) = (*item(self.starts, id.get()) as usize, self.length(id) as usize);
        // Only operands that are not missing are read, and the optimiser can drop tests for that.
        core::hint::assert_unchecked(length > 0);
        let statistics = self.statistics_per_value as usize;
        Value {
            symbols: from_raw_parts(self.symbols.cast::<S>().add(start), length),
            weights: if matches!(M::INPUT, Input::Bag | Input::Weighted) {
                from_raw_parts(self.weights.add(start), length)
            } else {
                &[]
            },
            statistics: from_raw_parts(self.statistics.add(id.index() * statistics), statistics),
        }
    }

    #[inline(always)]
    fn is_narrow<M: Measure>(&self) -> bool {
        matches!(M::INPUT, Input::Text) && self.is_narrow != 0
    }

    /// The verdict on two values, if their lengths alone give one.
    #[inline(always)]
    unsafe fn by_lengths(&self, x: ValueId, y: ValueId) -> Option<Verdict> {
        let (x, y) = (self.length(x), self.length(y));
        if x.min(y) == 0 {
            Some(Verdict::Fails)
        } else {
            (x.max(y) > self.longest).then_some(Verdict::TooLong)
        }
    }

    #[inline(always)]
    unsafe fn note(&self, index: u32, verdict: Verdict) {
        *self.states.add(index as usize) |= verdict as u32;
    }
}

#[inline(always)]
fn verdict(holds: bool) -> Verdict {
    if holds { Verdict::Holds } else { Verdict::Fails }
}

/// Decides a comparison with a threshold.
#[inline(always)]
pub unsafe fn by_threshold<M: Measure>(launch: Verify) {
    let Some(index) = launch.index() else { return };
    let ((x, y), scratch) = (launch.ids(index), launch.scratch());
    let threshold =
        Threshold::from_words([launch.numerator, launch.denominator, launch.estimate, launch.strict]);
    let found = match launch.by_lengths(x, y) {
        Some(found) => found,
        None if launch.is_narrow::<M>() => verdict(M::holds_in_registers(
            launch.value::<M, _>(x),
            launch.value::<M, _>(y),
            threshold,
            scratch,
        )),
        None => {
            verdict(M::holds::<u32>(launch.value::<M, _>(x), launch.value::<M, _>(y), threshold, scratch))
        }
    };
    launch.note(index, found);
}

/// Decides `rank` or `best` by a cut-off, or scores the pairs that compete in a search.
#[inline(always)]
pub unsafe fn by_closeness<M: Measure>(launch: Verify) {
    let (Some(index), is_search) = (launch.index(), launch.leader_slots != 0) else { return };
    let (x, y) = launch.ids(index);
    let cutoff =
        if is_search { ValueId::MISSING } else { *item(launch.cutoffs, launch.row(index, launch.x_shift)) };
    if let Some(found) =
        launch.by_lengths(x, y).or((launch.length(cutoff) > launch.longest).then_some(Verdict::TooLong))
    {
        let key = if matches!(found, Verdict::TooLong) { UNSCORED } else { NO_SCORE };
        return if is_search { put(launch.states, index, key) } else { launch.note(index, found) };
    }
    // One loop for both scores keeps a single copy of the measure. The first waits in shared memory, and not in
    // registers, while the second is worked out.
    let (parked, place) =
        (Shared::reserve::<{ VERIFY_THREADS * PARKED_BYTES }>(), coordinates()[0] * QUAD_BYTES);
    let mut other = y;
    let holds = loop {
        let (x, scratch) = (ValueId::new(opaque(x.get())), launch.scratch());
        let score = match launch.is_narrow::<M>() {
            true => M::closeness_in_registers(launch.value::<M, _>(x), launch.value::<M, _>(other), scratch),
            false => M::closeness::<u32>(launch.value::<M, _>(x), launch.value::<M, _>(other), scratch),
        };
        let at = |quad: u32| place + quad * VERIFY_THREADS * QUAD_BYTES;
        if is_search {
            return compete(&launch, opaque(index), score.key());
        } else if other != y {
            break Score::from_quads([parked.load(at(0)), parked.load(at(1)), parked.load(at(2))]) >= score;
        } else if let Some(holds) = measure::ranks_at_once::<M>(y, score, (cutoff, launch.is_rank != 0)) {
            break holds;
        }
        (0..).zip(&score.quads()).for_each(|(quad, &words)| parked.store(at(quad), words));
        other = cutoff;
    };
    launch.note(opaque(index), verdict(holds));
}

/// Notes a pair's key. Its other row picks the leader to raise, so different leaders come from different rows.
#[inline(always)]
unsafe fn compete(launch: &Verify, index: u32, key: u32) {
    put(launch.states, index, key);
    let hash = launch.row(index, launch.y_shift).wrapping_mul(0x9e37_79b9);
    let slot = ((u64::from(hash) * u64::from(launch.leader_slots)) >> 32) as u32;
    let leader = item(launch.leaders, launch.row(index, launch.x_shift) * launch.leader_slots + slot);
    if key > leader.load(Relaxed) {
        leader.fetch_max(key, Relaxed);
    }
}

/// Keeps the pairs that may be within their row's places: it drops one only if every leader is surely closer.
#[inline(always)]
pub unsafe fn cull(launch: Cull) {
    let index = thread().min(launch.count - 1);
    let (pair, key) = (*item(launch.pairs, index), *item(launch.keys, index));
    let first = (pair >> launch.x_shift) as u32 * launch.leader_slots;
    let floor =
        (0..launch.leader_slots).fold(u32::MAX, |floor, slot| floor.min(*item(launch.leaders, first + slot)));
    let is_kept =
        (thread() < launch.count) & (key != NO_SCORE) & (key >= floor.saturating_sub(Score::KEY_MARGIN));
    if let Some(place) = place(launch.counters, Counter::Queued, is_kept) {
        put(launch.kept, place, pair);
    }
}
