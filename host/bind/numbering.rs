//! Numbers a job's distinct operands and predicates.

use std::collections::HashMap;
use std::sync::Arc;

use hyperblocker_kernels::formula::MILLION;
use hyperblocker_kernels::measure::{Description, Input};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Operand, Predicate, Test};
use hyperblocker_kernels::threshold::Threshold;

use super::{
    Band, Bound, BoundOperand, Condition, Conjunction, Corpus, ExpressionId, Expressions, Holds, sharing,
};
use crate::base::ids::{PredicateId, RuleId, Side};
use crate::rules::ast::{self, Sum};

/// The rarities, in bits, at which an index can tell rarer values from commoner ones.
const BANDS: [i64; 12] = [3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 24, 27];

/// The pairs that a `best` chooses among, and how. In one table, the probe is their left row.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Rivals {
    /// The predicates that they pass.
    pub among: Vec<PredicateId>,
    /// The sum or the items that score them, if no plain measure does.
    pub scored: Option<PredicateId>,
}

/// How a predicate is made of its parts.
#[derive(PartialEq, Eq, Hash)]
enum Shape {
    Simple { gram: u32 },
    All,
    Either,
    Not,
    Sum(Arc<Sum>, i64),
    Items { is_scored: bool },
    BestOf,
}

struct Numbering {
    bound: Bound,
    columns: HashMap<(usize, ExpressionId, Holds), u32>,
    /// Two conditions are one predicate if they agree in all of these.
    predicates: HashMap<(Predicate, Shape, Vec<PredicateId>, Option<Rivals>), PredicateId>,
    /// By predicate.
    rivals: Vec<Option<Rivals>>,
}

pub fn number(
    expressions: Arc<Expressions>,
    tables: usize,
    both_ways: bool,
    rules: Vec<(RuleId, Vec<Condition>)>,
    mut score: Option<Condition>,
) -> Bound {
    let bound = Bound::empty(expressions, tables);
    let mut numbering =
        Numbering { bound, columns: HashMap::new(), predicates: HashMap::new(), rivals: Vec::new() };
    let (rule_ids, mut rules): (Vec<_>, Vec<_>) = rules.into_iter().unzip();
    for (&rule, conditions) in rule_ids.iter().zip(&mut rules) {
        let forward = numbering.conjunction(conditions);
        let mirror = || Vec::from_iter(conditions.iter().map(Condition::mirrored));
        let backward = both_ways.then(|| numbering.conjunction(&mut mirror()));
        let backward = backward.filter(|backward| backward.iter().any(|id| !forward.contains(id)));
        let directions = [(forward, false)].into_iter().chain(backward.map(|backward| (backward, true)));
        numbering.bound.conjunctions.extend(directions.map(|(predicates, is_mirror)| Conjunction {
            rule,
            predicates,
            is_mirror,
        }));
    }
    if let Some(score) = &mut score {
        numbering.predicate(score, None);
    }
    let mut bound = Bound { rules, rule_ids, score, ..numbering.bound };
    sharing::assign(&mut bound, numbering.rivals);
    bound
}

impl Bound {
    /// A job with no rules.
    fn empty(expressions: Arc<Expressions>, tables: usize) -> Self {
        Self {
            expressions,
            tables,
            rules: Vec::new(),
            rule_ids: Vec::new(),
            operands: Vec::new(),
            domains: 0,
            representations: Vec::new(),
            searches: Vec::new(),
            predicates: Vec::new(),
            conditions: Vec::new(),
            scopes: Default::default(),
            bands: Default::default(),
            conjunctions: Vec::new(),
            score: None,
        }
    }
}

impl Numbering {
    /// Gives each condition its predicate, and returns the distinct ones.
    fn conjunction(&mut self, rule: &mut [Condition]) -> Vec<PredicateId> {
        let mut distinct = Vec::new();
        for at in 0..rule.len() {
            let rivals = rule[at].is_best().then(|| self.rivals(&rule[at], rule));
            let id = self.predicate(&mut rule[at], rivals);
            distinct.extend((!distinct.contains(&id)).then_some(id));
        }
        distinct
    }

    /// A `best` is judged among the pairs that pass those predicates of its rule that are not `best`.
    fn rivals(&mut self, best: &Condition, rule: &[Condition]) -> Rivals {
        let is_mirrored = self.bound.tables == 1 && best.written.x.side() == Some(Side::Right);
        let mut number = |other: &Condition| {
            self.predicate(&mut if is_mirrored { other.mirrored() } else { other.clone() }, None)
        };
        let mut among = Vec::from_iter(rule.iter().filter(|other| !other.is_best()).map(&mut number));
        among.sort_unstable();
        among.dedup();
        Rivals { among, scored: best.parts.first().map(number) }
    }

    /// Gives a condition and its parts their predicates.
    fn predicate(&mut self, condition: &mut Condition, mut rivals: Option<Rivals>) -> PredicateId {
        let mut parts = Vec::from_iter(condition.parts.iter_mut().map(|part| self.predicate(part, None)));
        let (predicate, shape) = match parts.is_empty() {
            true => (self.simple(condition, &mut rivals), Shape::Simple { gram: condition.written.gram() }),
            false => self.compound(condition),
        };
        match shape {
            Shape::All | Shape::Either | Shape::Items { .. } => {
                parts[..condition.tested_parts().len()].sort_unstable()
            }
            _ => {}
        }
        // The limits on the number of rules and predicates keep this index small.
        let next = PredicateId::new(self.bound.predicates.len() as u32);
        condition.predicate =
            *self.predicates.entry((predicate, shape, parts, rivals.clone())).or_insert(next);
        if condition.predicate == next {
            self.rivals.push(rivals);
            self.bound.predicates.push(predicate);
            self.bound.conditions.push(condition.clone());
            match condition.written.test {
                ast::Test::Items { .. } => self.note_scope(next, &condition.parts),
                ast::Test::Rarity if !condition.has_choices() => self.add_bands(condition),
                _ => {}
            }
        }
        condition.predicate
    }

    fn simple(&mut self, condition: &Condition, rivals: &mut Option<Rivals>) -> Predicate {
        let written = &condition.written;
        let unused = Threshold::new(0, 1, false);
        let (mut test, threshold, is_symmetric) = match written.test {
            ast::Test::Equal => (Test::Equal, unused, true),
            ast::Test::NotEqual => (Test::NotEqual, unused, true),
            ast::Test::Missing => (Test::Missing, unused, true),
            ast::Test::Present => (Test::Present, unused, true),
            ast::Test::Order { is_strict: true, .. } => (Test::Less, unused, false),
            ast::Test::Order { is_strict: false, .. } => (Test::AtMost, unused, false),
            ast::Test::Measure { index, threshold, .. } => {
                let measure = &MEASURES[index];
                (Test::Measure(index as u32), (measure.prepared)(threshold), measure.symmetric)
            }
            ast::Test::Nearest { index, threshold, .. } => (Test::Nearest(index as u32), threshold, false),
            ast::Test::Best { index, threshold, .. } => (Test::Best(index as u32), threshold, false),
            ast::Test::Rare { least, .. } => (Test::Rare(least), unused, true),
            _ => (Test::Rare(0), unused, true),
        };
        let [mut x, mut y] = [0, 1].map(|at| self.operand(condition, at, Holds::Values));
        if let Test::Rare(_) = test {
            let holds = Holds::Rarities(Corpus::of_values(condition.expressions));
            let read = if let ast::Test::Rare { operand, .. } = written.test { [operand; 2] } else { [0, 1] };
            [x, y] = read.map(|at| self.operand(condition, at, holds));
        }
        if (is_symmetric && y < x) || matches!(written.test, ast::Test::Order { is_reversed: true, .. }) {
            (x, y) = (y, x);
        }
        // Among all rows, the best vectors are those that `rank` finds, and its search is faster. The exception is two
        // columns of one table, where `rank` lets a row compete for itself.
        if let Test::Best(index) = test
            && let Description { input: Input::Vector, search: [_, ..], .. } = MEASURES[index as usize]
            && rivals.as_ref().is_some_and(|rivals| rivals.among.is_empty())
            && (self.bound.tables == 2 || x.column == y.column)
        {
            test = Test::Nearest(index);
            *rivals = None;
        }
        Predicate { test, x, y, values: NONE, cutoffs: NONE, threshold, memo: NONE }
    }

    fn compound(&mut self, condition: &Condition) -> (Predicate, Shape) {
        let mut threshold = Threshold::new(0, 1, false);
        let (test, shape) = match &condition.written.test {
            ast::Test::Either => (Test::Formula, Shape::Either),
            ast::Test::Not => (Test::Formula, Shape::Not),
            ast::Test::Sum { sum, least, .. } => (Test::Formula, Shape::Sum(sum.clone(), *least)),
            &ast::Test::Items { is_scored } => (Test::Items, Shape::Items { is_scored }),
            ast::Test::BestOf { threshold: places, .. } => {
                threshold = *places;
                (Test::BestOf, Shape::BestOf)
            }
            _ => (Test::Formula, Shape::All),
        };
        let [mut x, mut y] = match test {
            Test::Formula => Side::BOTH.map(|side| Operand { side, column: NONE }),
            _ => [0, 1].map(|at| self.operand(condition, at, Holds::Ends)),
        };
        if test == Test::Items && x.side == Side::Right {
            (x, y) = (y, x);
        }
        (Predicate { test, x, y, values: NONE, cutoffs: NONE, threshold, memo: NONE }, shape)
    }

    /// Notes the predicates among `parts` that read the items that `scope` chooses.
    fn note_scope(&mut self, scope: PredicateId, parts: &[Condition]) {
        for part in parts {
            let is_joining = matches!(part.written.test, ast::Test::All | ast::Test::Either);
            if is_joining {
                self.note_scope(scope, &part.parts);
            }
            let has_items = |inner: &Condition| !self.bound.takes_rows(inner.predicate);
            if part.has_choices() || (is_joining && part.parts.iter().any(has_items)) {
                self.bound.scopes.entry(part.predicate).or_insert(scope);
            }
        }
    }

    fn add_bands(&mut self, rarity: &Condition) {
        let band = |bits: i64| {
            let least = (bits * MILLION) as u32;
            let test =
                |operand| self.predicate(&mut rarity.with_test(ast::Test::Rare { operand, least }), None);
            Band { least, predicates: [0, 1].map(test) }
        };
        let bands = BANDS.map(band).into();
        self.bound.bands.insert(rarity.predicate, bands);
    }

    /// A condition's first or second operand. A new one starts in a domain of its own.
    fn operand(
        &mut self,
        Condition { written, expressions, .. }: &Condition,
        at: usize,
        holds: Holds,
    ) -> Operand {
        let side = written.sides()[at];
        let table = side.table(self.bound.tables);
        let column = *self.columns.entry((table, expressions[at], holds)).or_insert_with(|| {
            let domain = self.bound.operands.len();
            let label = [&written.x, &written.y][at].to_string();
            self.bound.operands.push(BoundOperand {
                table,
                expression: expressions[at],
                holds,
                label,
                domain,
            });
            domain as u32
        });
        Operand { side, column }
    }
}
