//! The sizes at which the engine changes its method: it makes another pass, spills to disk, or reaches a limit. Real
//! sizes need huge inputs to reach, so tests run the engine on threads that have [`Sizes::TINY`].

use std::cell::Cell;

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::error::{Error, Result};
use super::limits;
use super::option::THREADS;

/// None of these changes a result, except that the last two are limits.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// From this many texts, a dictionary is built in partitions, since one hash table would miss the cache.
    pub partitioned_from: usize,
    /// The texts in one of those partitions.
    pub partition_texts: usize,
    /// The bits of a text's hash that are compared before the text itself is.
    pub hash_bits: u32,
    /// The tied neighbours that a search lists for a value, beyond twice its places.
    pub spare_neighbours: usize,
    /// The hashes in a bucket of the deletion join, whose table then stays in cache.
    pub bucket_hashes: usize,
    /// The buckets that one pass of that join fills.
    pub buckets_at_once: usize,
    /// The values in a tile of the counting join.
    pub counted_members: usize,
    /// The letters join aligns a text with a whole tile if so many members are left for each cell in a row of the band.
    pub aligned_from: f64,
    /// The values whose cosines with one probe are tallied at a time.
    pub tallied_values: usize,
    /// From this many postings, a run of a common token may be set aside while the others are tallied.
    pub set_aside_from: usize,
    /// With more tokens than this, a probe's tallies have 32 bits and not 16, since their errors add up.
    pub narrow_tokens: usize,
    /// The vectors in a leaf, within which a search for the nearest starts.
    pub leaf_vectors: usize,
    /// Vectors are turned to their principal axes if a scan of all their coordinates would take this many times as long.
    pub turned_from: f64,
    /// From this many bytes of text, long q-grams that occur once are found before any is given an id.
    pub sifted_from: usize,
    /// A Parquet column's pages are decoded in runs of about this many bytes, each on a thread.
    pub parquet_run_bytes: usize,
    /// Ordering more bytes of pairs than this spills to disk.
    pub sorted_run_bytes: usize,
    /// See [`limits::DISTINCT_VALUES`].
    pub distinct_values: usize,
    /// See [`limits::INDEX_ENTRIES`].
    pub index_entries: usize,
}

thread_local!(static CURRENT: Cell<Sizes> = const { Cell::new(Sizes::REAL) });

impl Sizes {
    const REAL: Self = Self {
        partitioned_from: 1 << 16,
        partition_texts: 1 << 14,
        hash_bits: 32,
        spare_neighbours: 1024,
        bucket_hashes: 1 << 13,
        buckets_at_once: 1 << 11,
        counted_members: 1 << 13,
        aligned_from: 0.6,
        tallied_values: 1 << 14,
        set_aside_from: 256,
        narrow_tokens: 512,
        leaf_vectors: 1 << 12,
        turned_from: 3.0,
        sifted_from: 1 << 22,
        parquet_run_bytes: 1 << 20,
        sorted_run_bytes: 128 << 20,
        distinct_values: limits::DISTINCT_VALUES,
        index_entries: limits::INDEX_ENTRIES,
    };

    /// Sizes that a table of a few dozen rows reaches. The limits take a hundred thousand.
    pub const TINY: Self = Self {
        partitioned_from: 8,
        partition_texts: 16,
        hash_bits: 5,
        spare_neighbours: 2,
        bucket_hashes: 16,
        buckets_at_once: 4,
        counted_members: 7,
        aligned_from: 0.05,
        tallied_values: 23,
        set_aside_from: 2,
        narrow_tokens: 12,
        leaf_vectors: 16,
        turned_from: 0.0,
        sifted_from: 100,
        parquet_run_bytes: 100,
        sorted_run_bytes: 256,
        distinct_values: 100_000,
        index_entries: 100_000,
    };

    /// The sizes of this thread's pool.
    #[inline]
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// A pool whose threads have these sizes. With 0 `threads`, it has one for each core.
    pub fn pool(self, threads: usize) -> Result<ThreadPool> {
        let pool =
            ThreadPoolBuilder::new().num_threads(threads).start_handler(move |_| CURRENT.set(self)).build();
        pool.map_err(|error| {
            Error::failure(format!("cannot start threads: {error}; ask for fewer with {THREADS}"))
        })
    }

    /// Runs a unit test with [`Self::TINY`].
    #[cfg(test)]
    pub fn tiny<T: Send>(test: impl FnOnce() -> T + Send) -> T {
        Self::TINY.pool(0).unwrap().install(test)
    }
}
