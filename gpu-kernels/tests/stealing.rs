//! Model-checks the claim and steal protocol with loom, on the code that devices run: in every
//! interleaving, and under relaxed memory, each piece of work is done exactly once.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use hyperblocker_kernels::steal::{Claims, Schedule, Word, give_back, pack, steal_half, take};

struct Modelled(loom::sync::atomic::AtomicU64);

impl Word for Modelled {
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    fn set(&self, value: u64) {
        // A swap, since loom lets a later read-modify-write miss a plain store, which no hardware does.
        self.0.swap(value, Relaxed);
    }

    fn or(&self, bits: u64) -> u64 {
        self.0.fetch_or(bits, Relaxed)
    }

    fn replace(&self, old: u64, new: u64) -> Result<u64, u64> {
        self.0.compare_exchange(old, new, Relaxed, Relaxed)
    }
}

fn words(values: &[u64]) -> Vec<Modelled> {
    values.iter().map(|&value| Modelled(value.into())).collect()
}

/// Runs `blocks` at once on shared words, and then `after` alone; together they must do `0..count`.
fn check(
    start: Vec<u64>,
    blocks: u32,
    count: u32,
    block: fn(&[Modelled], u32) -> Vec<u32>,
    after: fn(&[Modelled]) -> Vec<u32>,
) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(if blocks > 2 { 2 } else { 4 });
    model.check(move || {
        let shared = Arc::new(words(&start));
        let spawn =
            |(index, shared): (u32, Arc<Vec<Modelled>>)| loom::thread::spawn(move || block(&shared, index));
        let others: Vec<_> = (1..blocks).map(|index| (index, shared.clone())).map(spawn).collect();
        let mut done = block(&shared, 0);
        done.extend(others.into_iter().flat_map(|other| other.join().unwrap()));
        done.extend(after(&shared));
        done.sort_unstable();
        assert_eq!(done, (0..count).collect::<Vec<_>>());
    });
}

fn drain(slot: &Modelled) -> Vec<u32> {
    std::iter::repeat_with(|| take(slot, 2)).take_while(|chunk| !chunk.is_empty()).flatten().collect()
}

/// Drains its own slot, and steals into it for as long as there is something to steal.
fn work_and_steal(slots: &[Modelled], block: u32) -> Vec<u32> {
    let (own, mut done) = (&slots[block as usize], Vec::new());
    loop {
        done.extend(drain(own));
        let others = slots.iter().filter(|slot| !std::ptr::eq(*slot, own));
        let Some(half) = others.into_iter().find_map(|slot| steal_half(slot, 1)) else { return done };
        own.set(pack(half));
    }
}

#[test]
fn each_interval_is_claimed_once() {
    fn claim_all<const WINDOWS: bool>(bitmap: &[Modelled], block: u32) -> Vec<u32> {
        let windows = Schedule::sliding_windows(3, 4);
        let stretches = Schedule { block_step: windows.share, step: 1, ..windows };
        let mut claims = Claims::new(block, 4, if WINDOWS { &windows } else { &stretches });
        std::iter::from_fn(|| claims.claim(|word| &bitmap[word as usize]))
            .map(|claim| claim.interval)
            .collect()
    }
    check(vec![0], 3, 4, claim_all::<true>, |_| Vec::new());
    check(vec![0], 3, 4, claim_all::<false>, |_| Vec::new());
}

#[test]
fn a_block_that_runs_alone_steals_every_interval_across_words() {
    let (bitmap, mut claims) = (
        [0, 0, 0].map(std::sync::atomic::AtomicU64::new),
        Claims::new(1, 130, &Schedule::sliding_windows(7, 130)),
    );
    let mut claimed: Vec<_> = std::iter::from_fn(|| claims.claim(|word| &bitmap[word as usize]))
        .map(|claim| (claim.interval, claim.stolen))
        .collect();
    claimed.sort_unstable();
    assert_eq!(claimed, (0..130).map(|interval| (interval, interval % 7 != 1)).collect::<Vec<_>>());
}

#[test]
fn each_position_is_done_once_however_it_is_stolen_and_stolen_back() {
    check(vec![pack(0..9), 0], 2, 9, work_and_steal, |_| Vec::new());
    check(vec![pack(0..4), 0, 0], 3, 4, work_and_steal, |_| Vec::new());
}

#[test]
fn work_that_a_full_buffer_stops_is_resumed_once() {
    /// Block 0 finds the buffer full halfway through its first chunk.
    fn stop_or_work(words: &[Modelled], block: u32) -> Vec<u32> {
        if block > 0 {
            return work_and_steal(words, block);
        }
        let mut chunk: Range<u32> = take(&words[0], 2);
        let done = chunk.next();
        give_back(&words[0], chunk.start);
        done.into_iter().collect()
    }
    check(vec![pack(0..8), 0], 2, 8, stop_or_work, |words| words.iter().flat_map(drain).collect());
}

#[test]
fn the_split_stays_within_a_range_near_the_top_of_u32() {
    let slot = std::sync::atomic::AtomicU64::new(pack(u32::MAX - 10..u32::MAX));
    assert_eq!((steal_half(&slot, 5), steal_half(&slot, 5)), (Some(u32::MAX - 5..u32::MAX), None));
}
