//! Sorts pairs in bounded memory, with sorted runs in temporary files.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use crate::base::error::{Error, Result};
use crate::base::ids::Pair;

/// The pairs in a run: 128 MiB.
const RUN: usize = 1 << 24;
const BATCH: usize = 1 << 13;

pub struct Sorter {
    run: usize,
    /// Pairs packed left row first, and the files so far.
    state: Mutex<(Vec<u64>, Vec<File>)>,
}

impl Default for Sorter {
    fn default() -> Self {
        Self::new(RUN)
    }
}

impl Sorter {
    fn new(run: usize) -> Self {
        Self { run, state: Mutex::default() }
    }

    pub fn add(&self, pairs: &[Pair]) -> Result<()> {
        let lock = || self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let mut state = lock();
        state.0.extend(pairs.iter().map(|pair| u64::from(pair.left) << 32 | u64::from(pair.right)));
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
        let (mut last, mut files) =
            (last.into_iter(), files.into_iter().map(BufReader::new).collect::<Vec<_>>());
        let runs = files.len() + 1;
        let mut next = |run: usize| {
            let Some(file) = files.get_mut(run) else { return Ok(last.next()) };
            let mut bytes = [0; 8];
            match file.read_exact(&mut bytes) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
                read => read.map(|()| Some(u64::from_le_bytes(bytes))).map_err(failed),
            }
        };
        let (mut heads, mut batch) = (BinaryHeap::new(), Vec::new());
        for run in 0..runs {
            heads.extend(next(run)?.map(|key| Reverse((key, run))));
        }
        while let Some(Reverse((key, run))) = heads.pop() {
            batch.push(Pair { left: (key >> 32) as u32, right: key as u32 });
            heads.extend(next(run)?.map(|key| Reverse((key, run))));
            if batch.len() == BATCH || heads.is_empty() {
                emit(&batch)?;
                batch.clear();
            }
        }
        Ok(())
    }
}

fn spill(keys: &[u64]) -> io::Result<File> {
    let mut writer = BufWriter::with_capacity(1 << 20, tempfile::tempfile()?);
    keys.iter().try_for_each(|key| writer.write_all(&key.to_le_bytes()))?;
    let mut file = writer.into_inner()?;
    file.rewind()?;
    Ok(file)
}

fn failed(error: io::Error) -> Error {
    Error::failure(format!(
        "cannot use a temporary file for --sorted: {error}; point TMPDIR at a disk with room"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spilled_runs_merge_in_order() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut pairs: Vec<Pair> =
            (0..20_000).map(|_| Pair { left: random.u32(..50), right: random.u32(..) }).collect();
        let (sorter, mut sorted) = (Sorter::new(3000), Vec::new());
        pairs.chunks(700).try_for_each(|batch| sorter.add(batch)).unwrap();
        let collect = |batch: &[Pair]| {
            sorted.extend_from_slice(batch);
            Ok(())
        };
        sorter.finish(collect).unwrap();
        pairs.sort();
        assert_eq!(sorted, pairs);
    }
}
