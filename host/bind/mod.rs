//! Binds rules to the headers of their tables. It resolves column names, reads look-up tables, and numbers the
//! expressions, predicates and searches.
//!
//! Invariant: binding reads no cell of a table. So the result is the same for every chunk of the rows, and a cluster's
//! driver sends it to each task.

mod counted;
mod expressions;
mod lookup;
mod numbering;
mod resolve;

use std::sync::Arc;

pub use counted::{Corpus, Counted};
pub use expressions::{ExpressionId, Expressions, Kind};
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::plan::{NONE, Operand, Predicate};
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::ids::{PredicateId, RuleId, Side};
use crate::rules::{Rules, ast};
use crate::table::Table;

/// Rules whose names are resolved against one or two tables.
#[derive(Clone, Serialize, Deserialize)]
pub struct Bound {
    pub expressions: Arc<Expressions>,
    pub tables: usize,
    /// Each rule's predicates, in the direction that it is written in.
    pub rules: Vec<Vec<Condition>>,
    /// What each encoded column holds.
    pub operands: Vec<BoundOperand>,
    pub domains: usize,
    pub representations: Vec<Representation>,
    pub searches: Vec<BoundSearch>,
    /// The distinct predicates, as the engine runs them.
    pub predicates: Vec<Predicate>,
    /// Each of those, as it is first written.
    pub written: Vec<ast::Predicate>,
    /// In file order.
    pub conjunctions: Vec<Conjunction>,
    /// The measure that orders the pairs. It need not be in any rule.
    pub score: Option<Condition>,
}

/// A predicate at its place in a rule.
#[derive(Clone, Serialize, Deserialize)]
pub struct Condition {
    pub written: ast::Predicate,
    /// The operands, in the order that they are written in.
    pub expressions: [ExpressionId; 2],
    /// The predicate that decides it.
    pub predicate: PredicateId,
    whole_floats: Option<WholeFloats>,
}

/// Another reading of a predicate that takes text apart or measures it, in which `5550101.0` is `5550101`. pandas writes
/// integers so in a column that has a gap.
#[derive(Clone, Serialize, Deserialize)]
struct WholeFloats {
    /// The columns whose cells decide whether this reading applies.
    cells: Vec<ExpressionId>,
    expressions: [ExpressionId; 2],
}

/// An expression, evaluated over one of the job's tables.
#[derive(Clone, Serialize, Deserialize)]
pub struct BoundOperand {
    pub table: usize,
    pub expression: ExpressionId,
    /// As the rules first write it.
    pub label: String,
    /// Operands that are compared, even indirectly, share a domain and so their value ids.
    pub domain: usize,
}

/// The form of a domain's values that some measure reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Representation {
    pub domain: usize,
    pub input: Input,
    /// The size of the q-grams, or 0 for words.
    pub gram: u32,
    /// For TF-IDF, the encoded columns that its weights are taken over.
    pub columns: Option<[u32; 2]>,
}

/// The nearest-row search that one or more `rank` or `best` predicates need.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BoundSearch {
    /// The first predicate that needs it.
    pub predicate: PredicateId,
    /// The index of the measure.
    pub measure: usize,
    /// The rows that are searched for.
    pub probes: Operand,
    /// The rows that are ranked for each probe.
    pub candidates: Operand,
    /// The index of the representation.
    pub values: usize,
    pub places: u32,
    /// For `best`, the predicates that a pair must pass to compete. In one table, the probe is their left row.
    pub among: Option<Vec<PredicateId>>,
}

/// A rule in one direction. In one table, an asymmetric rule has two: itself and its mirror image.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Conjunction {
    pub rule: RuleId,
    pub predicates: Vec<PredicateId>,
}

impl Bound {
    /// Only the names and headers of `tables` are read. `notes` gets any warnings about look-up tables.
    pub fn new(rules: &Rules, tables: &[Table], notes: &mut Vec<String>) -> Result<Self> {
        let mut resolver = resolve::Resolver::new(rules, tables, notes);
        let mut resolved = Vec::new();
        for rule in &rules.list {
            resolved.push(
                rule.predicates.iter().map(|written| resolver.condition(written)).collect::<Result<_>>()?,
            );
        }
        let score = rules.score.as_ref().map(|score| resolver.condition(score)).transpose()?;
        Ok(numbering::number(Arc::new(resolver.finish()), tables.len(), tables.len() == 1, resolved, score))
    }

    /// A job of other rules, made of this job's conditions, on `tables` tables. If this job has one table, those may be
    /// two strips of it. With `both_ways`, a pair counts if a rule holds for it in either direction.
    pub fn with_rules(&self, rules: Vec<Vec<Condition>>, tables: usize, both_ways: bool) -> Self {
        numbering::number(self.expressions.clone(), tables, both_ways, rules, None)
    }

    /// Reads `7.0` as `7` in each predicate whose columns `are_whole`. `None` if there is no such predicate.
    pub fn with_whole_floats(&self, mut are_whole: impl FnMut(&[ExpressionId]) -> bool) -> Option<Self> {
        let (mut rules, mut score) = (self.rules.clone(), self.score.clone());
        let mut has_changed = false;
        for condition in rules.iter_mut().flatten().chain(&mut score) {
            if let Some(reading) = condition.whole_floats.take().filter(|reading| are_whole(&reading.cells)) {
                condition.expressions = reading.expressions;
                has_changed = true;
            }
        }
        has_changed
            .then(|| numbering::number(self.expressions.clone(), self.tables, self.tables == 1, rules, score))
    }

    pub fn operand(&self, operand: Operand) -> &BoundOperand {
        &self.operands[operand.column as usize]
    }

    /// Every expression that is an operand on one of the job's tables, or a part of one.
    pub fn expressions_of(&self, table: usize) -> Vec<ExpressionId> {
        let operands = self.operands.iter().filter(|operand| operand.table == table);
        self.expressions.within(operands.map(|operand| operand.expression), |_| true)
    }

    /// The columns that the rules read in one of the job's tables, in order.
    pub fn columns_of(&self, table: usize) -> Vec<usize> {
        let column =
            |id| if let Kind::Cell(column) = self.expressions[id].kind { Some(column) } else { None };
        let mut columns = Vec::from_iter(self.expressions_of(table).into_iter().filter_map(column));
        columns.sort_unstable();
        columns
    }

    pub fn predicate_ids(&self) -> impl Iterator<Item = PredicateId> + use<> {
        PredicateId::range(0..self.predicates.len())
    }

    /// The index of the search that a predicate needs, if any.
    pub fn search_of(&self, predicate: PredicateId) -> Option<usize> {
        let cutoffs = self.predicates[predicate].cutoffs;
        (cutoffs != NONE).then(|| cutoffs as usize - self.operands.len())
    }

    /// An error at the first predicate that `is_at_fault`.
    pub fn error(&self, is_at_fault: impl Fn(&Predicate) -> bool, message: String) -> Error {
        let first = self.predicates.iter().position(is_at_fault).unwrap_or(0);
        self.expressions.source.error(&self.written[first].span, message)
    }
}

impl Condition {
    /// The condition with `t` and `s` exchanged, for a job of one table. It needs the same search.
    pub fn mirrored(&self) -> Self {
        Self { written: self.written.mirrored(), ..self.clone() }
    }

    pub fn is_best(&self) -> bool {
        matches!(self.written.test, ast::Test::Best { .. })
    }

    /// Its operand of `t` and its operand of `s`, if it has one of each.
    pub fn across(&self) -> Option<[ExpressionId; 2]> {
        let [x, y] = self.expressions;
        let side: Side = self.written.x.side()?;
        (self.written.y.side()? != side).then(|| side.pick([x, y], [y, x]))
    }
}
