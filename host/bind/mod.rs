//! Binds rules to the headers of their tables. It resolves column names, reads look-up tables, and numbers the
//! expressions, predicates and searches.
//!
//! Invariant: binding reads no cell of a table. So the result is the same for every chunk of the rows, and a cluster's
//! driver sends it to each task.

mod condition;
mod counted;
mod expressions;
mod lookup;
mod numbering;
mod resolve;
mod sharing;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use condition::Condition;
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
    /// The conditions of each rule, in the direction that it is written in. A rule that is an `or` has several entries.
    pub rules: Vec<Vec<Condition>>,
    /// For each of those entries, its rule.
    pub rule_ids: Vec<RuleId>,
    /// What each encoded column holds.
    pub operands: Vec<BoundOperand>,
    pub domains: usize,
    pub representations: Vec<Representation>,
    pub searches: Vec<BoundSearch>,
    /// The distinct predicates, as the engine runs them. Each comes after its parts.
    pub predicates: Vec<Predicate>,
    /// Each of those, as it is first written.
    pub conditions: Vec<Condition>,
    /// For each predicate that compares items and not rows, the first predicate that chooses them.
    pub scopes: BTreeMap<PredicateId, PredicateId>,
    /// For each `rarity`, the tests that its operands are at least so rare, in ascending order. Indexes use them.
    pub bands: BTreeMap<PredicateId, Vec<Band>>,
    /// In file order.
    pub conjunctions: Vec<Conjunction>,
    /// The measure or the sum that orders the pairs. It need not be in any rule.
    pub score: Option<Condition>,
}

/// An expression, evaluated over one of the job's tables.
#[derive(Clone, Serialize, Deserialize)]
pub struct BoundOperand {
    pub table: usize,
    pub expression: ExpressionId,
    pub holds: Holds,
    /// As the rules first write it.
    pub label: String,
    /// Operands that are compared, even indirectly, share a domain and so their value ids.
    pub domain: usize,
}

/// What an encoded column has in each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Holds {
    /// The id of the expression's value. If that reads `any`, the column has a row for each choice of items.
    Values,
    /// The rarity of that value in a corpus, in millionths and plus 1.
    Rarities(Corpus),
    /// One past the number of the row's last choice of items. With no lists to choose from, a row has one choice.
    Ends,
}

/// The tests that the two operands of a `rarity` reach some number of millionths.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Band {
    pub least: u32,
    pub predicates: [PredicateId; 2],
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
    /// The indexes of its measure and its representation; `None` for a `best` of a sum or of items.
    pub measured: Option<(usize, usize)>,
    /// The rows that are searched for.
    pub probes: Operand,
    /// The rows that are ranked for each probe.
    pub candidates: Operand,
    pub places: u32,
    /// For `best`, the predicates that a pair must pass to compete. In one table, the probe is their left row.
    pub among: Option<Vec<PredicateId>>,
    /// The searches of the `rank` predicates that decide which pairs compete, or how they score.
    pub needs: Vec<usize>,
}

/// A rule in one direction. In one table, an asymmetric rule has two: itself and its mirror image.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Conjunction {
    pub rule: RuleId,
    pub predicates: Vec<PredicateId>,
    /// Whether it is the mirror image of the one before it.
    pub is_mirror: bool,
}

impl Bound {
    /// Only the names and headers of `tables` are read. `notes` gets any warnings about look-up tables.
    pub fn new(rules: &Rules, tables: &[Table], notes: &mut Vec<String>) -> Result<Self> {
        let mut resolver = resolve::Resolver::new(rules, tables, notes);
        let mut resolved = Vec::new();
        for (id, rule) in RuleId::range(0..rules.list.len()).zip(&rules.list) {
            for predicates in &rule.alternatives {
                resolved.push((
                    id,
                    predicates.iter().map(|written| resolver.condition(written)).collect::<Result<_>>()?,
                ));
            }
        }
        let score = rules.score.as_ref().map(|score| resolver.condition(score)).transpose()?;
        Ok(numbering::number(Arc::new(resolver.finish()), tables.len(), tables.len() == 1, resolved, score))
    }

    /// A job of other rules, made of this job's conditions, on `tables` tables. If this job has one table, those may be
    /// two strips of it. With `both_ways`, a pair counts if a rule holds for it in either direction.
    pub fn with_rules(&self, rules: Vec<Vec<Condition>>, tables: usize, both_ways: bool) -> Self {
        let rules = RuleId::range(0..rules.len()).zip(rules).collect();
        numbering::number(self.expressions.clone(), tables, both_ways, rules, None)
    }

    /// As [`Self::with_rules`], for one rule in one direction, and with a score.
    pub fn with_rule(&self, rule: Vec<Condition>, tables: usize, score: Option<Condition>) -> Self {
        numbering::number(self.expressions.clone(), tables, false, vec![(RuleId::default(), rule)], score)
    }

    /// Reads `7.0` as `7` in each predicate whose columns `are_whole`. `None` if there is no such predicate.
    pub fn with_whole_floats(&self, mut are_whole: impl FnMut(&[ExpressionId]) -> bool) -> Option<Self> {
        let (mut rules, mut score) = (self.rules.clone(), self.score.clone());
        let mut has_changed = false;
        let mut change = |condition: &mut Condition| {
            if let Some(reading) = condition.whole_floats.take().filter(|reading| are_whole(&reading.cells)) {
                condition.expressions = reading.expressions;
                has_changed = true;
            }
        };
        rules.iter_mut().flatten().chain(&mut score).for_each(|condition| condition.change_all(&mut change));
        let rules = self.rule_ids.iter().copied().zip(rules).collect();
        has_changed
            .then(|| numbering::number(self.expressions.clone(), self.tables, self.tables == 1, rules, score))
    }

    /// A predicate as it is first written.
    pub fn written(&self, predicate: PredicateId) -> &ast::Predicate {
        &self.conditions[predicate].written
    }

    /// The searches that a predicate and its parts need.
    pub fn searches_within(&self, predicate: PredicateId) -> impl Iterator<Item = usize> {
        self.conditions[predicate].all().into_iter().filter_map(|part| self.search_of(part.predicate))
    }

    /// Whether a predicate can be tested on two rows, and is not only a part of a condition on their items.
    pub fn takes_rows(&self, predicate: PredicateId) -> bool {
        !self.scopes.contains_key(&predicate)
    }

    /// The encoded column that holds something of an expression, on one of the job's tables.
    pub fn column_of(&self, table: usize, expression: ExpressionId, holds: Holds) -> Option<usize> {
        self.operands.iter().position(|operand| {
            (operand.table, operand.expression, operand.holds) == (table, expression, holds)
        })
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

    /// The first sum that the rules test.
    pub fn first_sum(&self) -> Option<PredicateId> {
        let mut tested =
            self.conjunctions.iter().flat_map(|conjunction| conjunction.predicates.iter().copied());
        tested.find(|&id| matches!(self.written(id).test, ast::Test::Sum { .. }))
    }

    /// For each side, whether the rules give a row there only its best pairs.
    pub fn is_best_only(&self) -> [bool; 2] {
        let chooses_one = |id: PredicateId, side: Side| {
            let search = self.search_of(id).map(|search| &self.searches[search]);
            search.is_some_and(|search| {
                search.among.is_some() && search.places == 1 && search.probes.side == side
            })
        };
        Side::BOTH.map(|side| {
            self.conjunctions.iter().all(|one| one.predicates.iter().any(|&id| chooses_one(id, side)))
        })
    }

    /// An error at the first predicate that `is_at_fault`.
    pub fn error(&self, is_at_fault: impl Fn(&Predicate) -> bool, message: String) -> Error {
        let first = self.predicates.iter().position(is_at_fault).unwrap_or(0);
        self.expressions.source.error(&self.conditions[first].written.span, message)
    }
}
