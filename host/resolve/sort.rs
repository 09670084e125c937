//! Sorts pairs in bounded memory, with sorted runs in temporary files.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use crate::base::error::{Error, Result};
use crate::base::ids::Pair;
use crate::base::sizes::Sizes;

const BATCH: usize = 1 << 13;

/// A pair's rank by score, its left row and its right row, packed in that order. A `u64` holds only the two rows.
pub trait Key: Copy + Ord + Send + Into<u128> {
    fn truncated(bits: u128) -> Self;
}

impl Key for u64 {
    fn truncated(bits: u128) -> Self {
        bits as Self
    }
}

impl Key for u128 {
    fn truncated(bits: u128) -> Self {
        bits
    }
}

pub struct Sorter<K> {
    run: usize,
    /// The run that is being gathered, and the files so far.
    state: Mutex<(Vec<K>, Vec<File>)>,
}

impl<K: Key> Sorter<K> {
    pub fn new() -> Self {
        Self { run: Sizes::current().sorted_run_bytes / size_of::<K>(), state: Mutex::default() }
    }

    /// Takes pairs, each after its place.
    pub fn add(&self, placed: impl IntoIterator<Item = (u64, Pair)>) -> Result<()> {
        let key = |(place, pair): (u64, Pair)| {
            u128::from(place) << 64 | u128::from(pair.left) << 32 | u128::from(pair.right)
        };
        let keys = Vec::from_iter(placed.into_iter().map(key).map(K::truncated));
        let lock = || self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let mut state = lock();
        state.0.extend(keys);
        if state.0.len() >= self.run {
            let mut full = std::mem::take(&mut state.0);
            drop(state);
            full.sort_unstable();
            let file = spill(&full).map_err(failed)?;
            lock().1.push(file);
        }
        Ok(())
    }

    /// Passes on all the pairs, in order.
    pub fn finish(self, mut emit: impl FnMut(&[Pair]) -> Result<()>) -> Result<()> {
        let (mut last, files) = self.state.into_inner().unwrap_or_else(PoisonError::into_inner);
        last.par_sort_unstable();
        let pair = |key: K| Pair { left: (key.into() >> 32) as u32, right: key.into() as u32 };
        if files.is_empty() {
            return last
                .chunks(BATCH)
                .try_for_each(|keys| emit(&Vec::from_iter(keys.iter().copied().map(pair))));
        }
        let mut last = last.into_iter();
        let mut files = files.into_iter().map(BufReader::new).collect::<Vec<_>>();
        let runs = files.len() + 1;
        let mut next = |run: usize| {
            let Some(file) = files.get_mut(run) else { return Ok(last.next()) };
            let mut bytes = [0; 16];
            match file.read_exact(&mut bytes[..size_of::<K>()]) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
                read => read.map(|()| Some(K::truncated(u128::from_le_bytes(bytes)))).map_err(failed),
            }
        };
        let (mut heads, mut batch) = (BinaryHeap::new(), Vec::new());
        for run in 0..runs {
            heads.extend(next(run)?.map(|key| Reverse((key, run))));
        }
        while let Some(Reverse((key, run))) = heads.pop() {
            batch.push(pair(key));
            heads.extend(next(run)?.map(|key| Reverse((key, run))));
            if batch.len() == BATCH || heads.is_empty() {
                emit(&batch)?;
                batch.clear();
            }
        }
        Ok(())
    }
}

fn spill<K: Key>(keys: &[K]) -> io::Result<File> {
    let mut writer = BufWriter::with_capacity(1 << 20, tempfile::tempfile()?);
    keys.iter().try_for_each(|&key| writer.write_all(&key.into().to_le_bytes()[..size_of::<K>()]))?;
    let mut file = writer.into_inner()?;
    file.rewind()?;
    Ok(file)
}

fn failed(error: io::Error) -> Error {
    Error::failure(format!(
        "cannot use a temporary file to order the pairs: {error}; point TMPDIR at a disk with room"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sorted<K: Key>(pairs: &[Pair], place: fn(Pair) -> u64) -> Vec<Pair> {
        let sorter = Sorter::<K> { run: 3000, state: Mutex::default() };
        let mut sorted = Vec::new();
        pairs
            .chunks(700)
            .try_for_each(|batch| sorter.add(batch.iter().map(|&pair| (place(pair), pair))))
            .unwrap();
        let collect = |batch: &[Pair]| {
            sorted.extend_from_slice(batch);
            Ok(())
        };
        sorter.finish(collect).unwrap();
        sorted
    }

    #[test]
    fn spilled_runs_merge_in_order() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut pairs: Vec<Pair> =
            (0..20_000).map(|_| Pair { left: random.u32(..50), right: random.u32(..) }).collect();
        let place = |pair: Pair| u64::MAX - u64::from(pair.right % 9);
        let by_rows = sorted::<u64>(&pairs, |_| 0);
        let by_place = sorted::<u128>(&pairs, place);
        pairs.sort();
        assert_eq!(by_rows, pairs);
        pairs.sort_by_key(|&pair| place(pair));
        assert_eq!(by_place, pairs);
    }
}
