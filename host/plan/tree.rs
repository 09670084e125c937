//! The execution plan generator of the paper's section 4: predicate order, the execution tree with
//! its edge scores, and the sequential path.

use std::collections::HashMap;

use hyperblocker_kernels::plan::Step;

use super::options::Order;
use crate::base::ids::PredicateId;
use crate::bind::Conjunction;

/// What is expected of a predicate.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// The probability that it holds: the paper's `sp`.
    pub selectivity: f64,
    /// The time that it takes, in nanoseconds.
    pub cost: f64,
}

impl Estimate {
    /// The pairs that it rejects for each nanosecond, which the paper orders predicates by.
    pub fn effectiveness(self) -> f64 {
        (1.0 - self.selectivity) / self.cost
    }
}

/// A node, with the edge that leads to it.
#[derive(Debug)]
pub struct Node {
    /// It means nothing at the root.
    pub predicate: PredicateId,
    /// The probability of the likeliest witness below the edge.
    pub score: f64,
    /// The conjunctions that end here. The paper has them only at leaves, but one rule may be a
    /// prefix or a repeat of another.
    pub ends: Vec<Conjunction>,
    /// By falling score.
    pub children: Vec<Node>,
    /// The edge's step in the path; at the root, the tree's first step.
    pub step: u32,
}

impl Node {
    /// The execution tree of some conjunctions, merged on the prefixes that they share. The predicates in `stems`, which is
    /// sorted, come before the others, so that a rule's cover hangs below the rule's own predicates.
    pub fn tree(
        conjunctions: &[Conjunction],
        estimates: &HashMap<PredicateId, Estimate>,
        order: Order,
        stems: &[PredicateId],
    ) -> Self {
        let mut root = Self::new(Step::CHECKPOINT);
        for conjunction in conjunctions {
            let priority = |(position, &id): (usize, &PredicateId)| {
                ((order.predicates)(id, position, estimates[&id]), id)
            };
            let mut ranked: Vec<_> = conjunction.predicates.iter().enumerate().map(priority).collect();
            ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            ranked.sort_by_key(|(_, id)| stems.binary_search(id).is_err());
            let predicates: Vec<PredicateId> = ranked.into_iter().map(|(_, id)| id).collect();
            // The paper's `wp`: the probability that all the predicates hold, taking them as independent.
            let probability = predicates.iter().map(|id| estimates[id].selectivity).product();
            let score = (order.rules)(conjunction.rule, probability);
            let mut node = &mut root;
            for &predicate in &predicates {
                let known = node.children.iter().position(|child| child.predicate == predicate);
                let at = known.filter(|_| (order.shares)(predicate)).unwrap_or_else(|| {
                    node.children.push(Self::new(predicate));
                    node.children.len() - 1
                });
                node = &mut node.children[at];
                node.score = node.score.max(score);
            }
            node.ends.push(Conjunction { predicates, ..*conjunction });
        }
        root.sort();
        root
    }

    fn new(predicate: PredicateId) -> Self {
        Self { predicate, score: 0.0, ends: Vec::new(), children: Vec::new(), step: 0 }
    }

    fn sort(&mut self) {
        self.children.sort_by(|a, b| b.score.total_cmp(&a.score));
        self.children.iter_mut().for_each(Self::sort);
    }

    /// The children that a pair can reach: none, once a rule holds.
    pub fn reachable(&self) -> &[Self] {
        if self.ends.is_empty() { &self.children } else { &[] }
    }

    /// The conjunctions that can be the first to hold below this node.
    pub fn conjunctions(&self) -> Vec<Conjunction> {
        self.ends
            .iter()
            .take(1)
            .cloned()
            .chain(self.reachable().iter().flat_map(Self::conjunctions))
            .collect()
    }

    /// The nanoseconds that a pair takes to go through the subtrees, if no rule holds for it.
    pub fn expected_cost(&self, estimates: &HashMap<PredicateId, Estimate>) -> f64 {
        let edge = |child: &Self| {
            let Estimate { cost, selectivity } = estimates[&child.predicate];
            cost + selectivity * child.expected_cost(estimates)
        };
        self.reachable().iter().map(edge).sum()
    }

    /// The tree in depth-first order. A failed predicate jumps over its subtree. The steps follow those of `path`.
    pub fn flatten(&mut self, mut path: Vec<Step>) -> Vec<Step> {
        self.step = path.len() as u32;
        self.append_below(&mut path);
        path
    }

    fn append(&mut self, path: &mut Vec<Step>) {
        self.step = path.len() as u32;
        path.push(Step { predicate: self.predicate, target: 0 });
        self.append_below(path);
        path[self.step as usize].target = path.len() as u32;
    }

    fn append_below(&mut self, path: &mut Vec<Step>) {
        match self.ends.first() {
            Some(conjunction) => path.push(Step::checkpoint(conjunction.rule)),
            None => self.children.iter_mut().for_each(|child| child.append(path)),
        }
    }
}

/// The paper's worked examples on its Products table.
#[cfg(test)]
mod tests {
    use hyperblocker_kernels::plan::NONE;

    use super::*;
    use crate::base::ids::RuleId;

    const SNAME: u32 = 0;
    const PRICE: u32 = 1;
    const PNAME: u32 = 2;
    const COLOR: u32 = 3;
    const DESCRIPTION: u32 = 4;
    const SADDRESS: u32 = 5;

    /// The text gives the figures for `color` and `pname`, and the selectivities of `sname` and
    /// `description`. That of `price` follows from wp(φ1) = 0.048, and the rest from its tree.
    fn estimate(predicate: u32) -> Estimate {
        let figures = [(0.4, 0.1), (0.6, 0.1), (0.2, 1.0), (1.0, 0.1), (0.2, 1.0), (0.2, 0.9)];
        let (selectivity, cost) = figures[predicate as usize];
        Estimate { selectivity, cost }
    }

    fn tree(rules: &[&[u32]]) -> Node {
        let conjunction = |(rule, predicates): (u32, &&[u32])| Conjunction {
            rule: RuleId::new(rule),
            is_mirror: false,
            predicates: predicates.iter().copied().map(PredicateId::new).collect(),
        };
        let conjunctions: Vec<_> = (0..).zip(rules).map(conjunction).collect();
        let estimates = (0..6).map(|predicate| (PredicateId::new(predicate), estimate(predicate))).collect();
        Node::tree(&conjunctions, &estimates, Order::default(), &[])
    }

    fn products() -> Node {
        tree(&[&[COLOR, PRICE, SNAME, PNAME], &[SNAME, DESCRIPTION], &[SADDRESS, DESCRIPTION]])
    }

    fn steps(mut tree: Node) -> Vec<(u32, u32)> {
        tree.flatten(Vec::new()).iter().map(|step| (step.predicate.get(), step.target)).collect()
    }

    #[test]
    fn a_costly_selective_predicate_precedes_one_that_always_holds() {
        assert_eq!((estimate(COLOR).effectiveness(), estimate(PNAME).effectiveness()), (0.0, 0.8));
    }

    #[test]
    fn an_edge_scores_as_its_likeliest_witness() {
        let root = products();
        let sname = &root.children[0];
        assert_eq!((root.children.len(), sname.predicate.get(), sname.children.len()), (2, SNAME, 2));
        for (node, score) in [(sname, 0.08), (&sname.children[0], 0.08), (&sname.children[1], 0.048)] {
            assert!((node.score - score).abs() < 1e-12);
        }
    }

    #[test]
    fn the_path_checks_the_second_rule_then_the_first_then_the_third() {
        let second = [(SNAME, 7), (DESCRIPTION, 3), (NONE, 1)];
        let first = [(PRICE, 7), (PNAME, 7), (COLOR, 7), (NONE, 0)];
        let third = [(SADDRESS, 10), (DESCRIPTION, 10), (NONE, 2)];
        assert_eq!(steps(products()), [&second[..], &first, &third].concat());
    }

    #[test]
    fn a_tree_that_follows_another_starts_where_that_one_ends() {
        let mut second = tree(&[&[PRICE], &[COLOR]]);
        second.flatten(tree(&[&[SNAME]]).flatten(Vec::new()));
        assert_eq!([second.step, second.children[0].step, second.children[1].step], [2, 2, 4]);
    }

    #[test]
    fn a_rule_may_be_a_prefix_or_a_repeat_of_another() {
        assert_eq!(steps(tree(&[&[SNAME, PRICE], &[SNAME], &[SNAME]])), [(SNAME, 2), (NONE, 1)]);
    }
}
