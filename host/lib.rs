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
//! [`Blocker::explain`] and [`Blocker::evaluate`] report on the job. The example of each function goes on from the one above.

extern crate self as hyperblocker;

#[macro_use]
mod base;
mod answer;
mod bind;
mod blocker;
mod checkup;
mod cli;
mod derive;
mod distribute;
mod encode;
mod engine;
mod evaluate;
mod exec;
mod explain;
mod generate;
mod index;
mod learn;
mod model;
mod output;
mod paper;
mod plan;
mod profile;
mod report;
mod resolution;
mod resolve;
mod rules;
mod splink;
mod table;
mod values;

pub use answer::{Answer, Matches, Matching};
pub use base::error::{Error, ErrorKind, Result};
pub use base::ids::Pair;
pub use base::progress::Progress;
pub use blocker::{Blocker, Stats};
pub use checkup::GpuCheck;
pub use engine::{Options, Sink};
pub use evaluate::{Evaluation, Truth};
pub use exec::{Backend, GpuOptions};
pub use explain::{Explanation, PairExplanation};
pub use learn::{Goal, Labeller, Learnt, Question};
pub use output::{Format, Output};
pub use report::Report;
pub use resolution::{Keep, Resolution};
pub use resolve::{Assignment, Ties, Unmatched};
pub use rules::Rules;
pub use splink::SplinkModel;
pub use table::{ReadOptions, Table};
pub use values::date::DateOrder;
pub use values::number::DecimalMark;

/// What this project's own command, tests, benchmarks and bindings need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::answer::{Basis, Figures, Summary};
    pub use crate::base::ids::Side;
    pub use crate::base::message::{counted, grouped, printable};
    pub use crate::base::option::{Suggestion, spell_options};
    pub use crate::base::simd::Isa;
    pub use crate::base::sizes::Sizes;
    pub use crate::cli::{Allocator, command};
    pub use crate::distribute::{
        Cluster, Components, Detail, Distributed, Inbox, Label, Output, RemoteTables, Resolved, Sizing,
        Stage, known_labels, known_verdicts, learn_from_samples, value_order,
    };
    pub use crate::exec::cpu::myers::{Myers, Text};
    pub use crate::exec::trial::every_measure;
    pub use crate::generate::{Generator, Shape};
    pub use crate::model::{Excerpt, Neighbour, RowSearch};
    #[cfg(feature = "xlsx")]
    pub use crate::output::workbook_of_table;
    pub use crate::paper::{Accuracy, CostModel, LshSelectivity, Timings, Variant};
    pub use crate::plan::{BranchPlanner, Choice, IndexPolicy};
    pub use crate::report::Observed;
    pub use crate::resolve::{Contest, Partners, swallowing};
    #[cfg(feature = "arrow")]
    pub use crate::table::check_text;
    pub use crate::values::functions::text_functions;
}
