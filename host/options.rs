//! How a job is run.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::backend::GpuOptions;
use crate::backend::cpu::Isa;
use crate::encode::Reading;
use crate::error::{Error, Result};
use crate::plan::Steering;
use crate::progress::Progress;
use crate::rules::ast::{DateOrder, DecimalMark};

/// Where pairs are compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// GPUs, if the job is large and they pass a check against the CPU; else the CPU.
    #[default]
    Auto,
    /// All the CPU's cores.
    Cpu,
    /// NVIDIA GPUs, which need the `cuda` feature.
    Cuda,
}

/// The settings of a [`Blocker`](crate::Blocker). Start from [`Options::default`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The left table's id column. By default it is `id`, or else ids are row numbers from 1.
    pub left_id: Option<String>,
    /// The right table's id column, with the same default.
    pub right_id: Option<String>,
    /// Cells that stand for a missing value, such as `NULL`.
    pub nulls: Vec<String>,
    /// The decimal mark for `number()`, where it should not be inferred.
    pub decimal_mark: Option<DecimalMark>,
    /// The order for `date()`, where it should not be inferred.
    pub date_order: Option<DateOrder>,
    /// Where pairs are compared.
    pub backend: Backend,
    /// The CPU threads; by default, those of the rayon pool that the call is made in.
    pub threads: Option<usize>,
    /// The partitions that each key is hashed into; by default, enough for each to fit in cache.
    pub partitions: Option<usize>,
    /// The settings of the GPU back end.
    pub gpu: GpuOptions,
    /// A handle to watch or stop runs with.
    pub progress: Progress,
    #[doc(hidden)]
    pub tuning: Tuning,
}

impl Options {
    pub(crate) fn reading(&self) -> Reading {
        Reading {
            nulls: self.nulls.clone(),
            decimal_mark: self.decimal_mark,
            date_order: self.date_order,
            is_partial: self.tuning.is_partial,
            both_ways: self.tuning.both_ways,
            merge_equal_rows: self.tuning.merge_equal_rows,
        }
    }

    /// Runs `work` on a pool of [`Self::threads`], and returns the pool if one was made for it.
    pub(crate) fn install<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<(T, Option<ThreadPool>)> {
        let Some(threads) = self.threads else { return Ok((work()?, None)) };
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        let pool =
            pool.map_err(|error| Error::failure(format!("cannot start threads: {error}; ask for fewer")))?;
        Ok((pool.install(work)?, Some(pool)))
    }
}

/// Overrides of the engine's own choices, for tests and experiments.
#[derive(Clone, Debug, Default)]
pub struct Tuning {
    /// The instruction set.
    pub isa: Option<Isa>,
    /// Whether rows that the rules cannot tell apart are merged.
    pub merge_equal_rows: Option<bool>,
    /// The planner's settings.
    pub steering: Steering,
    /// Whether rules with no key are narrowed to LSH buckets, which loses pairs.
    pub(crate) lossy: bool,
    /// See [`Reading::is_partial`].
    pub(crate) is_partial: bool,
    /// See [`Reading::both_ways`].
    pub(crate) both_ways: bool,
    /// The estimated nanoseconds of comparing from which [`Backend::Auto`] tries a GPU.
    pub gpu_above: Option<f64>,
}
