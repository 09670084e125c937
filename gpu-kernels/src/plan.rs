//! The execution plan: predicates, the sequential path through them, and the branches.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

use crate::threshold::Threshold;

/// Stands for "no index" in a `u32` field.
pub const NONE: u32 = u32::MAX;

/// Lengths fall into this many classes for a [`Filter`]. A sketch's lowest bits hold its class.
pub const CLASSES: usize = 64;

/// The most filters that a branch has.
pub const MAX_FILTERS: usize = 3;

/// An encoded column, read at the pair's left or right row.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Operand {
    /// Whether the row is `s` rather than `t`.
    pub right: bool,
    /// An index into [`Data::columns`](crate::data::Data::columns).
    pub column: u32,
}

/// What a predicate asks of its operands.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    /// `x = y`
    Equal,
    /// `x != y`
    NotEqual,
    /// `missing(x)`
    Missing,
    /// The measure with this index in [`MEASURES`](crate::measures::MEASURES).
    Measure(u32),
}

/// One comparison.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Predicate {
    /// What is asked.
    pub test: Test,
    /// The first operand.
    pub x: Operand,
    /// The second operand; `x` again under [`Test::Missing`].
    pub y: Operand,
    /// For a measure, an index into [`Data::values`](crate::data::Data::values).
    pub values: u32,
    /// For a measure, its threshold.
    pub threshold: Threshold,
    /// Its slot in the per-pair memo, or [`NONE`] when no pair can meet it twice.
    pub memo: u32,
}

/// An edge of the execution tree, or the checkpoint that ends a rule.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// The predicate to test, or [`NONE`] at a checkpoint. If it holds, the next step follows.
    pub predicate: u32,
    /// The step that follows if the predicate fails; at a checkpoint, the rule that holds.
    pub target: u32,
}

/// A test on two values' sketches that only fails where a predicate must.
#[derive(Archive, Serialize, Clone, Debug)]
pub struct Filter {
    /// The `u64` words in a sketch.
    pub words: u32,
    /// A pair passes if fewer bits differ than `limits[probe's class * CLASSES + candidate's class]`.
    pub limits: Vec<u8>,
}

/// How a probe row and a candidate row become the pair `(t, s)`.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing {
    /// Two tables: every pair counts.
    Across,
    /// One table, and the index offers each pair once: the earlier row is `t`.
    Once,
    /// One table, and the index offers pairs both ways round: only those with `t < s` count.
    Twice,
}

/// A subtree of the execution tree that has an index of its own.
#[derive(Archive, Serialize, Clone, Debug)]
pub struct Branch {
    /// The branch's rules, in the order that suits the pairs which its index offers.
    pub path: Vec<Step>,
    /// Where the branch begins in [`Plan::path`]. A checkpoint before that takes the pair away.
    pub start: u32,
    /// Applied to every candidate before `path`.
    pub filters: Vec<Filter>,
    /// The words of all the filters but the first.
    pub later_words: u32,
    /// How rows become pairs.
    pub pairing: Pairing,
    /// Whether probes are rows of the right table.
    pub probes_right: bool,
}

/// All that a back end needs beside the data and the work.
#[derive(Archive, Serialize)]
pub struct Plan {
    /// Every distinct predicate.
    pub predicates: Vec<Predicate>,
    /// The execution tree, depth first.
    pub path: Vec<Step>,
    /// In the order of `path`.
    pub branches: Vec<Branch>,
    /// How many words of an evaluator's scratch the memo takes.
    pub memo_words: u32,
    /// How many words of it a stack takes. Unless it is 0, paths are walked as a recursive search of the
    /// tree would walk them, which is the paper's ablation `noSeq`.
    pub stack_words: u32,
    /// The `u32` words of scratch that one evaluator needs, the memo and the stack included.
    pub scratch_words: u32,
}

impl ArchivedOperand {
    /// The value id that this operand has in the pair `(t, s)`.
    #[inline(always)]
    pub fn id(&self, data: crate::data::Data, t: u32, s: u32) -> u32 {
        data.columns[self.column.to_native() as usize].ids()[if self.right { s } else { t } as usize]
    }
}

impl ArchivedBranch {
    /// The pair `(t, s)` that a probe and a candidate make, if it counts.
    #[inline(always)]
    pub fn pair(&self, probe: u32, candidate: u32) -> Option<(u32, u32)> {
        let (t, s) = if self.probes_right { (candidate, probe) } else { (probe, candidate) };
        match self.pairing {
            ArchivedPairing::Across => Some((t, s)),
            ArchivedPairing::Once => Some((t.min(s), t.max(s))),
            ArchivedPairing::Twice => (t < s).then_some((t, s)),
        }
    }
}
