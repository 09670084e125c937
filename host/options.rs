//! How a job is run.

use crate::backend::GpuOptions;
use crate::backend::cpu::Isa;
use crate::plan::Preference;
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

/// Overrides of the engine's own choices, for tests and experiments.
#[derive(Clone, Debug, Default)]
pub struct Tuning {
    /// The instruction set.
    pub isa: Option<Isa>,
    /// Whether rows that the rules cannot tell apart are merged.
    pub merge_equal_rows: Option<bool>,
    /// Which indexes are used.
    pub preference: Preference,
    /// The estimated nanoseconds of comparing from which [`Backend::Auto`] tries a GPU.
    pub gpu_above: Option<f64>,
}
