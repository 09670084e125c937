//! Numbers a job's distinct operands and predicates, and works out what they can share: domains, representations and
//! searches.

use std::collections::HashMap;
use std::sync::Arc;

use hyperblocker_kernels::measure::{Description, Input};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::plan::{NONE, Operand, Predicate, Test};
use hyperblocker_kernels::threshold::Threshold;

use super::{
    Bound, BoundOperand, BoundSearch, Condition, Conjunction, ExpressionId, Expressions, Representation,
};
use crate::base::ids::{PredicateId, RuleId, Side};
use crate::rules::ast;

/// See [`BoundSearch::among`].
type Among = Option<Vec<PredicateId>>;

struct Numbering {
    bound: Bound,
    columns: HashMap<(usize, ExpressionId), u32>,
    /// A predicate is the same as another only with the same size of grams and the same rivals.
    predicates: HashMap<(Predicate, u32, Among), PredicateId>,
    /// By predicate.
    among: Vec<Among>,
}

pub fn number(
    expressions: Arc<Expressions>,
    tables: usize,
    both_ways: bool,
    mut rules: Vec<Vec<Condition>>,
    mut score: Option<Condition>,
) -> Bound {
    let bound = Bound::empty(expressions, tables);
    let mut numbering =
        Numbering { bound, columns: HashMap::new(), predicates: HashMap::new(), among: Vec::new() };
    for (rule, conditions) in RuleId::range(0..rules.len()).zip(&mut rules) {
        let forward = numbering.conjunction(conditions);
        let mirror = || Vec::from_iter(conditions.iter().map(Condition::mirrored));
        let backward = both_ways.then(|| numbering.conjunction(&mut mirror()));
        let backward = backward.filter(|backward| backward.iter().any(|id| !forward.contains(id)));
        let directions = [forward].into_iter().chain(backward);
        numbering.bound.conjunctions.extend(directions.map(|predicates| Conjunction { rule, predicates }));
    }
    if let Some(score) = &mut score {
        score.predicate = numbering.predicate(score, None);
    }
    let mut bound = Bound { rules, score, ..numbering.bound };
    assign_domains(&mut bound);
    assign_representations(&mut bound);
    assign_searches(&mut bound, numbering.among);
    bound
}

impl Bound {
    /// A job with no rules.
    pub fn empty(expressions: Arc<Expressions>, tables: usize) -> Self {
        Self {
            expressions,
            tables,
            rules: Vec::new(),
            operands: Vec::new(),
            domains: 0,
            representations: Vec::new(),
            searches: Vec::new(),
            predicates: Vec::new(),
            written: Vec::new(),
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
            let among = rule[at].is_best().then(|| self.among(&rule[at], rule));
            let id = self.predicate(&rule[at], among);
            rule[at].predicate = id;
            distinct.extend((!distinct.contains(&id)).then_some(id));
        }
        distinct
    }

    /// The predicates that a `best` is judged among: those of its rule that are not `best`.
    fn among(&mut self, best: &Condition, rule: &[Condition]) -> Vec<PredicateId> {
        let is_mirrored = self.bound.tables == 1 && best.written.x.side() == Some(Side::Right);
        let others = rule.iter().filter(|other| !other.is_best());
        let mut among = Vec::from_iter(others.map(|other| match is_mirrored {
            true => self.predicate(&other.mirrored(), None),
            false => self.predicate(other, None),
        }));
        among.sort_unstable();
        among.dedup();
        among
    }

    fn predicate(&mut self, condition: &Condition, mut among: Among) -> PredicateId {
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
        };
        let [mut x, mut y] = [0, 1].map(|at| self.operand(condition, at));
        if (is_symmetric && y < x) || matches!(written.test, ast::Test::Order { is_reversed: true, .. }) {
            (x, y) = (y, x);
        }
        // Among all rows, the best vectors are those that `rank` finds, and its search is faster. The exception is two
        // columns of one table, where `rank` lets a row compete for itself.
        if let Test::Best(index) = test
            && let Description { input: Input::Vector, search: [_, ..], .. } = MEASURES[index as usize]
            && among == Some(Vec::new())
            && (self.bound.tables == 2 || x.column == y.column)
        {
            test = Test::Nearest(index);
            among = None;
        }
        let predicate = Predicate { test, x, y, values: NONE, cutoffs: NONE, threshold, memo: NONE };
        *self.predicates.entry((predicate, written.gram(), among.clone())).or_insert_with(|| {
            self.among.push(among);
            self.bound.predicates.push(predicate);
            self.bound.written.push(written.clone());
            // The limits on the number of rules and predicates keep this index small.
            PredicateId::new(self.bound.predicates.len() as u32 - 1)
        })
    }

    /// A condition's first or second operand. A new one starts in a domain of its own.
    fn operand(&mut self, Condition { written, expressions, .. }: &Condition, at: usize) -> Operand {
        let side = written.sides()[at];
        let table = side.table(self.bound.tables);
        let column = *self.columns.entry((table, expressions[at])).or_insert_with(|| {
            let domain = self.bound.operands.len();
            let label = [&written.x, &written.y][at].to_string();
            self.bound.operands.push(BoundOperand { table, expression: expressions[at], label, domain });
            domain as u32
        });
        Operand { side, column }
    }
}

/// Gives the operands of each predicate the same domain, and numbers the domains from 0.
fn assign_domains(bound: &mut Bound) {
    for predicate in &bound.predicates {
        let [kept, merged] = [predicate.x, predicate.y].map(|operand| bound.operand(operand).domain);
        if kept != merged {
            let members = bound.operands.iter_mut().filter(|operand| operand.domain == merged);
            members.for_each(|operand| operand.domain = kept);
        }
    }
    let mut dense = HashMap::new();
    for operand in &mut bound.operands {
        let next = dense.len();
        operand.domain = *dense.entry(operand.domain).or_insert(next);
    }
    bound.domains = dense.len();
}

fn assign_representations(bound: &mut Bound) {
    for (predicate, written) in bound.predicates.iter_mut().zip(&bound.written) {
        let Some(measure) = predicate.test.measure() else { continue };
        let [x, y] = [predicate.x.column, predicate.y.column];
        let input = MEASURES[measure].input;
        let columns = (input == Input::Weighted).then_some([x.min(y), x.max(y)]);
        let wanted = Representation {
            domain: bound.operands[x as usize].domain,
            input,
            gram: written.gram(),
            columns,
        };
        predicate.values =
            bound.representations.iter().position(|&known| known == wanted).unwrap_or_else(|| {
                bound.representations.push(wanted);
                bound.representations.len() - 1
            }) as u32;
    }
}

/// In one table, a predicate and its mirror image read the same columns, and so share a search. The search for a `best`
/// comes after the searches of the predicates that it is among.
fn assign_searches(bound: &mut Bound, among: Vec<Among>) {
    let mut known = HashMap::new();
    for ((id, predicate), among) in bound.predicate_ids().zip(&mut bound.predicates).zip(among) {
        let Predicate { test: Test::Nearest(measure) | Test::Best(measure), x, y, values, threshold, .. } =
            *predicate
        else {
            continue;
        };
        let search = known
            .entry((measure, x.column, y.column, values, threshold, among.clone()))
            .or_insert_with(|| {
                let side = if bound.tables == 1 { Side::Left } else { x.side };
                bound.searches.push(BoundSearch {
                    predicate: id,
                    measure: measure as usize,
                    probes: Operand { side, ..x },
                    candidates: Operand { side: !side, ..y },
                    values: values as usize,
                    places: threshold.count(),
                    among,
                });
                bound.searches.len() - 1
            });
        predicate.cutoffs = (bound.operands.len() + *search) as u32;
    }
}
