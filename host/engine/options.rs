//! How a job is run.

use rayon::ThreadPool;

use crate::base::error::Result;
use crate::base::ids::Side;
use crate::base::option::{count, nonzero};
use crate::base::progress::Progress;
use crate::base::sizes::Sizes;
use crate::exec::{Backend, GpuOptions, Seams};
use crate::plan::PlannerOptions;
use crate::profile::{Stated, stated_fields};
use crate::rules::Rules;

/// Declares [`Options`], with the fields of [`Stated`] among its own.
macro_rules! options {
    ($($(#[$attribute:meta])* $stated:ident: $kind:ty,)*) => {
        /// The settings of a [`Blocker`](crate::Blocker). Start from [`Options::default`].
        #[derive(Clone, Debug, Default, clap::Args, serde::Deserialize)]
        #[command(about = None, long_about = None)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct Options {
            /// The left table's id column. By default it is `id`, or else ids are row numbers from 1.
            #[arg(skip)]
            pub left_id: Option<String>,
            /// The right table's id column, with the same default.
            #[arg(skip)]
            pub right_id: Option<String>,
            /// In place of `left_id`, the columns of a composite id, which is written as `a:b`. With none, ids are row numbers.
            #[arg(skip)]
            pub left_id_columns: Option<Vec<String>>,
            /// The same for the right table.
            #[arg(skip)]
            pub right_id_columns: Option<Vec<String>>,
            $($(#[$attribute])* pub $stated: $kind,)*
            /// Where pairs are compared.
            #[arg(long, default_value = "auto", help_heading = "Running")]
            pub backend: Backend,
            /// The number of CPU threads. By default there is one for each core, or in Rust the caller's rayon pool.
            #[arg(long, value_name = "N", value_parser = count(4096), help_heading = "Running")]
            #[arg(help = "The number of CPU threads. By default there is one for each core")]
            #[serde(deserialize_with = "nonzero")]
            pub threads: Option<usize>,
            /// The number of partitions that each key is hashed into. By default there are enough for each to fit in cache.
            #[arg(long, value_name = "M", value_parser = count(u64::MAX), help_heading = "Running")]
            #[serde(deserialize_with = "nonzero")]
            pub partitions: Option<usize>,
            /// The settings of the GPU back end.
            #[command(flatten, next_help_heading = "GPUs")]
            #[serde(skip)]
            pub gpu: GpuOptions,
            /// A handle to watch or stop runs with.
            #[arg(skip)]
            #[serde(skip)]
            pub progress: Progress,
            #[doc(hidden)]
            #[arg(skip)]
            #[serde(skip)]
            pub tuning: Tuning,
        }

        impl Options {
            pub(crate) fn stated(&self) -> Stated {
                Stated { $($stated: self.$stated.clone(),)* }
            }
        }
    };
}
stated_fields!(options);

impl Options {
    /// The id columns of a table, if they are stated.
    pub(crate) fn id_columns(&self, side: Side) -> Option<&[String]> {
        let (several, one) =
            side.pick((&self.left_id_columns, &self.left_id), (&self.right_id_columns, &self.right_id));
        several.as_deref().or(one.as_ref().map(std::slice::from_ref))
    }

    /// Runs `work` on a pool of [`Self::threads`], and returns the pool if one was made for it.
    pub(crate) fn install<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<(T, Option<ThreadPool>)> {
        if self.threads.is_none() && self.tuning.sizes.is_none() {
            return Ok((work()?, None));
        }
        let pool = self.tuning.sizes.unwrap_or(Sizes::current()).pool(self.threads.unwrap_or(0))?;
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
    /// Other sizes than the real ones, for which the job gets threads of its own.
    pub sizes: Option<Sizes>,
}
