//! How a job is run.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::progress::Progress;
use crate::encode::{Partial, Reading};
use crate::exec::{Backend, GpuOptions, Seams};
use crate::plan::PlannerOptions;
use crate::rules::Rules;
use crate::rules::ast::{DateOrder, DecimalMark};

/// The settings of a [`Blocker`](crate::Blocker). Start from [`Options::default`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The left table's id column. By default it is `id`, or else ids are row numbers from 1.
    pub left_id: Option<String>,
    /// The right table's id column, with the same default.
    pub right_id: Option<String>,
    /// In place of `left_id`, the columns of a composite id, which is written as `a:b`. With none, ids are row numbers.
    pub left_id_columns: Option<Vec<String>>,
    /// The same for the right table.
    pub right_id_columns: Option<Vec<String>>,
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
    /// The id columns of a table, if they are stated.
    pub(crate) fn id_columns(&self, side: Side) -> Option<&[String]> {
        let (several, one) =
            side.pick((&self.left_id_columns, &self.left_id), (&self.right_id_columns, &self.right_id));
        several.as_deref().or(one.as_ref().map(std::slice::from_ref))
    }

    pub(crate) fn reading(&self) -> Reading {
        Reading {
            nulls: self.nulls.clone(),
            decimal_mark: self.decimal_mark,
            date_order: self.date_order,
            partial: self.tuning.partial.clone(),
            both_ways: self.tuning.both_ways,
            group_duplicates: self.tuning.group_duplicates,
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

/// Changes a job's rules before they are bound, and may add notes.
pub type Rewrite = fn(&mut Rules, &Options, &mut Vec<String>);

/// The engine's seams, for tests, the paper's experiments and distributed jobs.
#[derive(Clone, Debug, Default)]
pub struct Tuning {
    pub rewrite: Option<Rewrite>,
    /// Overrides the choice of whether to group the rows that the rules cannot tell apart.
    pub group_duplicates: Option<bool>,
    pub planner: PlannerOptions,
    pub exec: Seams,
    /// See [`Reading::partial`].
    pub(crate) partial: Option<Arc<Partial>>,
    /// See [`Reading::both_ways`].
    pub(crate) both_ways: bool,
}
