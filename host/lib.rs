//! Exact, fast rule-based blocking for entity resolution: given one or two tables and [`Rules`], a
//! [`Blocker`] finds every pair of rows for which some rule holds, without testing every pair.
//!
//! ```
//! use hyperblocker::{Blocker, Options, Rules, Table};
//!
//! let rules = Rules::parse("typo: t.city = s.city and levenshtein(t.name, s.name) <= 1")?;
//! let rows = [["a", "Smith", "Leeds"], ["b", "Smyth", "leeds"], ["c", "Smith", "York"]];
//! let people = Table::from_rows("people", ["id", "name", "city"], rows)?;
//!
//! let blocker = Blocker::new(&rules, people, None, &Options::default())?;
//! let pairs = blocker.pairs()?;
//! assert_eq!(pairs.len(), 1);
//! assert_eq!([blocker.left_id(pairs[0].left), blocker.right_id(pairs[0].right)], ["a", "b"]);
//! # Ok::<(), hyperblocker::Error>(())
//! ```
//!
//! [`Blocker::run`] streams pairs to a [`Sink`], and [`Blocker::write`] to a file format;
//! [`Blocker::explain`] and [`Blocker::evaluate`] report on the job.

mod archive;
mod backend;
mod blocker;
mod calibrate;
mod charset;
mod dispatch;
mod encode;
mod error;
mod generate;
mod index;
mod intern;
mod learn;
mod limits;
mod options;
mod output;
mod parallel;
mod partition;
mod plan;
mod progress;
mod report;
mod rules;
mod spread;
mod strings;
mod table;
mod variant;

pub use backend::{GpuOptions, Pair};
pub use blocker::{Blocker, Sink};
pub use error::{Error, ErrorKind, Result};
pub use learn::{Goal, Learnt};
pub use options::{Backend, Options};
pub use output::{Format, Output};
pub use progress::Progress;
pub use report::{Evaluation, Explanation, PairExplanation, Stats, Truth};
pub use rules::Rules;
pub use rules::ast::{DateOrder, DecimalMark};
pub use table::{ReadOptions, Table};

/// What this project's own command, tests, benchmarks and bindings need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::backend::cpu::Isa;
    pub use crate::backend::cpu::myers::{Myers, Text};
    pub use crate::calibrate::{Accuracy, Timings};
    pub use crate::error::{grouped, printable};
    pub use crate::generate::{Generator, Shape, every_measure};
    pub use crate::plan::{CostModel, Preference};
    pub use crate::spread::Spread;
    pub use crate::variant::Variant;
}
