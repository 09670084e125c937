//! Parallel loops on the current rayon pool, and prefetching.
//!
//! Threads take the items in order, one at a time, so an item should be worth a lock: a chunk of rows, not
//! a row. Every loop goes through one function that is not generic, because rayon's own iterators are
//! compiled anew for each use, which took two fifths of this crate's build time.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use hyperblocker_kernels::data::ArchivedValues;
use rayon::prelude::*;

use super::ids::ValueId;

/// `0..count` in chunks of `size`.
pub fn ranges(count: usize, size: usize) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
    (0..count.div_ceil(size)).map(move |chunk| chunk * size..count.min((chunk + 1) * size))
}

/// Calls `step` until it returns false, on each of up to `most` threads.
fn repeat(most: Option<usize>, step: &(dyn Fn() -> bool + Sync)) {
    match most.unwrap_or(usize::MAX).min(rayon::current_num_threads()) {
        ..=1 => while step() {},
        threads => (0..threads).into_par_iter().with_max_len(1).for_each(|_| while step() {}),
    }
}

/// The result for each item, in order. After an error no more items are begun, and the error of the
/// earliest item is returned.
pub fn try_map<T, U: Send, E: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> Result<U, E> + Sync,
) -> Result<Vec<U>, E> {
    let mut items = items.into_iter();
    share_out(items.size_hint().1, &mut move || items.next(), &work)
}

/// Does the work of `try_map`. It is compiled once for all loops whose items and results have the same types.
fn share_out<T, U: Send, E: Send>(
    most: Option<usize>,
    next: &mut (dyn FnMut() -> Option<T> + Send),
    work: &(dyn Fn(T) -> Result<U, E> + Sync),
) -> Result<Vec<U>, E> {
    // The items that are left, if nothing has failed, and a slot for the result of each that was begun.
    let state = Mutex::new((Some(next), Vec::<Option<Result<U, E>>>::new()));
    repeat(most, &|| {
        let mut held = lock(&state);
        let Some(item) = held.0.as_mut().and_then(|next| next()) else { return false };
        let slot = held.1.len();
        held.1.push(None);
        drop(held);
        let result = work(item);
        let mut held = lock(&state);
        if result.is_err() {
            held.0 = None;
        }
        held.1[slot] = Some(result);
        true
    });
    let slots = state.into_inner().unwrap_or_else(PoisonError::into_inner).1;
    let mut results = Vec::with_capacity(slots.len());
    for slot in slots {
        results.push(slot.expect("every item that is begun is finished")?);
    }
    Ok(results)
}

/// The result for each item, in order.
pub fn map<T, U: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    let Ok(results) = try_map(items, |item| Ok::<_, Infallible>(work(item)));
    results
}

pub fn each<T>(items: impl IntoIterator<Item = T, IntoIter: Send>, work: impl Fn(T) + Sync) {
    map(items, work);
}

pub fn try_each<T, E: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    try_map(items, work).map(drop)
}

/// The item for each index of `0..count`, where one is too quick to be a task: a thread makes `size` at a time.
pub fn tabulate<U: Clone + Default + Send>(
    count: usize,
    size: usize,
    item: impl Fn(usize) -> U + Sync,
) -> Vec<U> {
    let mut items = vec![U::default(); count];
    each(items.chunks_mut(size).zip(ranges(count, size)), |(slots, indexes)| {
        slots.iter_mut().zip(indexes).for_each(|(slot, index)| *slot = item(index));
    });
    items
}

/// Copies of an item. Filling new memory is mostly page faults, which all threads share here.
pub fn filled<T: Clone + Send>(item: T, count: usize) -> Vec<T> {
    const BYTES_AT_ONCE: usize = 4 << 20;
    rayon::iter::repeat_n(item, count).with_min_len(BYTES_AT_ONCE / size_of::<T>()).collect()
}

/// The first index of `0..count` that passes a quick test.
pub fn position(count: usize, passes: impl Fn(usize) -> bool + Sync) -> Option<usize> {
    try_each(ranges(count, 1 << 14), |mut indexes| indexes.find(|&index| passes(index)).map_or(Ok(()), Err))
        .err()
}

/// Asks for `items[index]` to be brought into cache. Any index is harmless.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_address(items.as_ptr().wrapping_add(index));
}

/// Any address is harmless.
#[inline(always)]
pub fn prefetch_address<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch does not dereference its address, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // A large item may reach into one more line of the cache than its size fills.
        for line in 0..if size_of::<T>() > 64 { size_of::<T>().div_ceil(64) + 1 } else { 1 } {
            _mm_prefetch::<_MM_HINT_T0>(address.cast::<i8>().wrapping_add(64 * line));
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for some words, or for the first 2 KiB of many. The processor fetches the rest by itself.
#[inline(always)]
pub fn prefetch_all(words: &[u32]) {
    (0..words.len().min(512)).step_by(16).for_each(|at| prefetch(words, at));
}

/// The item at each of some scattered indexes. Asking for them well ahead keeps over twice as many cache misses in flight.
pub fn gather<T: Copy, I: Copy>(items: &[T], indexes: &[I], place: impl Fn(I) -> usize) -> Vec<T> {
    const AHEAD: usize = 48;
    let ask = |&index: &I| prefetch(items, place(index));
    indexes.iter().take(AHEAD).for_each(ask);
    let fetch = |(at, &index): (usize, &I)| {
        if let Some(later) = indexes.get(at + AHEAD) {
            ask(later);
        }
        items[place(index)]
    };
    indexes.iter().enumerate().map(fetch).collect()
}

/// Asks for the first symbols of some values. Where they lie is asked for first, in a loop of its own.
#[inline(always)]
pub fn prefetch_values(values: &ArchivedValues, ids: impl Iterator<Item = ValueId> + Clone) {
    ids.clone().for_each(|id| prefetch_span(values, id));
    for start in ids.map(|id| values.span(id).start) {
        if values.is_narrow() { prefetch(&values.narrow, start) } else { prefetch(&values.wide, start) }
    }
}

/// Asks for where a value starts and ends.
#[inline(always)]
pub fn prefetch_span(values: &ArchivedValues, id: ValueId) {
    prefetch(&values.starts, id.index());
    prefetch(&values.starts, id.index() + 1);
}

/// Locks a mutex. A panic under the lock ends the run in any case, so poisoning is passed over.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_earliest_error_wins() {
        rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap().install(|| {
            let nested = map(0..50, |outer| tabulate(100, 7, |inner| 100 * outer + inner));
            assert!(nested.into_iter().flatten().eq(0..5000));
            assert_eq!(try_map(0..5000, |n| if n % 700 == 699 { Err(n) } else { Ok(n) }), Err(699));
            assert_eq!(
                [70_000, 1 << 20].map(|first| position(200_000, |n| n >= first)),
                [Some(70_000), None]
            );
        });
    }
}
