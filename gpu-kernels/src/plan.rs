//! The execution plan: predicates, the sequential path through them, and the branches.

use alloc::vec::Vec;

use rkyv::{Archive, Serialize};

use crate::data::Data;
use crate::formula::Formula;
use crate::ids::{PredicateId, RowId, RowPair, RuleId, Side, ValueId};
use crate::threshold::Threshold;

/// Stands for "no index" in a `u32` field.
pub const NONE: u32 = u32::MAX;

/// A [`Filter`] sorts values by size into this many buckets. A sketch's lowest bits hold its bucket.
pub const SIZE_BUCKETS: usize = 64;

/// The most filters that a branch has.
pub const MAX_FILTERS: usize = 3;

/// An encoded column, read at the pair's left or right row.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Operand {
    /// The row that is read.
    pub side: Side,
    /// An index into [`Data::columns`](crate::data::Data::columns).
    pub column: u32,
}

/// What a predicate asks of its operands.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Test {
    /// `x = y`
    Equal,
    /// `x != y`
    NotEqual,
    /// `missing(x)`
    Missing,
    /// `not missing(x)`
    Present,
    /// `x < y`. The operands' domain has its ids in ascending order.
    Less,
    /// `x <= y`, likewise.
    AtMost,
    /// The measure with this index in [`MEASURES`](crate::measures::MEASURES).
    Measure(u32),
    /// Whether `y` is among the nearest rows to `x` by the measure with this index. A search finds
    /// each row's cut-off first: the value in its last place, which `y` must be at least as close as.
    Nearest(u32),
    /// As `Nearest`, but only the rows that pass the rule's other predicates compete.
    Best(u32),
    /// Whether both operands, which are columns of [rarities](crate::formula::rarity), have at least so many millionths.
    Rare(u32),
    /// Whether its [`Formula`] holds. It reads no operand itself.
    Formula,
    /// Whether its [`Formula`] holds for some of the pair's [choices](crate::formula::choices) of items. `x` and `y` have the
    /// ends of the left row's choices and of the right row's.
    Items,
    /// As `Best`, by the score of a sum or of the best items. Each row is a value of its own, whose id is its number plus 1.
    BestOf,
}

impl Test {
    /// The index of the measure that it uses, if any.
    pub fn measure(self) -> Option<usize> {
        match self {
            Self::Measure(index) | Self::Nearest(index) | Self::Best(index) => Some(index as usize),
            _ => None,
        }
    }

    /// Whether it is decided by other predicates.
    pub fn has_parts(self) -> bool {
        matches!(self, Self::Formula | Self::Items | Self::BestOf)
    }
}

impl ArchivedTest {
    /// Whether [`compare_ids`](crate::evaluate::compare_ids) decides it.
    #[inline(always)]
    pub fn compares_ids(&self) -> bool {
        matches!(
            self,
            Self::Equal
                | Self::NotEqual
                | Self::Missing
                | Self::Present
                | Self::Less
                | Self::AtMost
                | Self::Rare(_)
        )
    }
}

/// One comparison.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Predicate {
    /// What is asked.
    pub test: Test,
    /// The first operand.
    pub x: Operand,
    /// The second operand; `x` again under [`Test::Missing`] and [`Test::Present`].
    pub y: Operand,
    /// For a measure, an index into [`Data::values`](crate::data::Data::values).
    pub values: u32,
    /// For a test that needs a search, the column of cut-offs, which is read at the row of `x`. Where a cut-off
    /// is missing, there were too few candidates to fill the places, and every one passes.
    pub cutoffs: u32,
    /// For a measure, its threshold; for a test that needs a search, the number of places.
    pub threshold: Threshold,
    /// Its slot in the per-pair memo, or [`NONE`] when no pair can meet it twice.
    pub memo: u32,
}

/// An edge of the execution tree, or the checkpoint that ends a rule.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// The predicate to test, or [`Step::CHECKPOINT`]. If it holds, the next step follows.
    pub predicate: PredicateId,
    /// The step that follows if the predicate fails; at a checkpoint, the rule that holds.
    pub target: u32,
}

impl Step {
    /// Stands in place of a predicate at a checkpoint.
    pub const CHECKPOINT: PredicateId = PredicateId::new(NONE);

    /// The checkpoint that a pair reaches when `rule` holds for it.
    pub fn checkpoint(rule: RuleId) -> Self {
        Self { predicate: Self::CHECKPOINT, target: rule.get() }
    }
}

impl ArchivedStep {
    /// The rule that holds, if this step is a checkpoint.
    #[inline(always)]
    pub fn checkpoint(&self) -> Option<RuleId> {
        (self.predicate == Step::CHECKPOINT).then_some(RuleId::new(self.target.to_native()))
    }

    /// The step that follows if this one's predicate fails.
    #[inline(always)]
    pub fn on_failure(&self) -> usize {
        self.target.to_native() as usize
    }
}

/// A test on two values' sketches. It only rejects pairs that its predicate would reject too.
#[derive(Archive, Serialize, Clone, Debug)]
pub struct Filter {
    /// The `u64` words in a sketch.
    pub words: u32,
    /// A pair passes if fewer bits differ than `limits[probe's bucket * SIZE_BUCKETS + candidate's bucket]`.
    pub limits: Vec<u8>,
}

/// How a probe row and a candidate row become the pair `(t, s)`.
#[derive(Archive, Serialize, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pairing {
    /// Two tables: every pair counts.
    Across,
    /// One table, and the index gives each pair once: the earlier row is `t`.
    Once,
    /// One table, and the index gives pairs both ways round: only those with `t < s` count.
    Twice,
}

/// A subtree of the execution tree that has an index of its own.
#[derive(Archive, Serialize, Clone, Debug)]
pub struct Branch {
    /// The branch's rules, in the order that suits its candidate pairs.
    pub path: Vec<Step>,
    /// Where the branch begins in [`Plan::path`]. A pair that reaches a checkpoint before that
    /// belongs to an earlier branch, and is left out here.
    pub start: u32,
    /// A path that only compares ids. A pair that reaches a checkpoint on it cannot belong to the branch, so a back end may
    /// drop it at once.
    pub shortcut: Vec<Step>,
    /// Applied to every candidate before `path`.
    pub filters: Vec<Filter>,
    /// The sketch words of all the filters but the first.
    pub later_words: u32,
    /// How rows become pairs.
    pub pairing: Pairing,
    /// The table that probes come from.
    pub probe_side: Side,
}

/// All that a back end needs beside the data and the work.
#[derive(Archive, Serialize)]
pub struct Plan {
    /// Every distinct predicate.
    pub predicates: Vec<Predicate>,
    /// One for each predicate.
    pub formulas: Vec<Formula>,
    /// The execution tree, depth first.
    pub path: Vec<Step>,
    /// In the order of `path`.
    pub branches: Vec<Branch>,
    /// How many words of an evaluator's scratch the memo takes.
    pub memo_words: u32,
    /// The `u32` words of scratch that one evaluator needs, the memo included.
    pub scratch_words: u32,
}

impl ArchivedOperand {
    /// The value id that this operand has in a pair.
    #[inline(always)]
    pub fn id(&self, data: Data, pair: RowPair) -> ValueId {
        data.columns[self.column.to_native() as usize].ids()[pair.row(self.side)]
    }
}

impl ArchivedPredicate {
    /// The value ids that its operands have in a pair.
    #[inline(always)]
    pub fn ids(&self, data: Data, pair: RowPair) -> (ValueId, ValueId) {
        (self.x.id(data, pair), self.y.id(data, pair))
    }
}

impl ArchivedBranch {
    /// The pair that a probe and a candidate make, if it counts.
    #[inline(always)]
    pub fn pair(&self, probe: RowId, candidate: RowId) -> Option<RowPair> {
        let pair = RowPair::with(self.probe_side, probe, candidate);
        match self.pairing {
            ArchivedPairing::Across => Some(pair),
            ArchivedPairing::Once => Some(pair.ordered()),
            ArchivedPairing::Twice => (pair.left < pair.right).then_some(pair),
        }
    }
}
