//! The rules' predicates, each with the search that it needs, numbered alike on every machine.

use hyperblocker_kernels::threshold::Threshold;

use crate::base::ids::Side;
use crate::rules::Rules;
use crate::rules::ast::{Predicate, Test};

/// A rule's index, and that of a predicate in it.
pub type Place = (usize, usize);

#[derive(Clone)]
pub struct Term {
    pub predicate: Predicate,
    pub place: Place,
    /// For `rank` and `best`, the index of the search whose cut-offs decide it.
    pub search: Option<usize>,
}

/// A nearest-row search, as it is first written.
pub struct Search {
    pub term: Term,
    /// What a pair must pass to compete.
    pub among: Vec<Term>,
}

pub struct Terms {
    /// By rule.
    pub rules: Vec<Vec<Term>>,
    pub searches: Vec<Search>,
}

impl Term {
    /// For `rank` and `best`, the side of the rows that are searched for.
    pub fn probes(&self) -> Side {
        self.predicate.x.side().unwrap_or(Side::Left)
    }

    /// For `rank` and `best`, the number of places.
    pub fn places(&self) -> Option<u32> {
        let (Test::Nearest { threshold, .. } | Test::Best { threshold, .. }) = self.predicate.test else {
            return None;
        };
        Some(threshold.count())
    }

    pub fn is_best(&self) -> bool {
        matches!(self.predicate.test, Test::Best { .. })
    }

    pub fn mirrored(&self) -> Self {
        Self { predicate: self.predicate.mirrored(), ..*self }
    }
}

impl Search {
    /// Whether it must wait for the results of another.
    pub fn is_among_ranks(&self) -> bool {
        self.among.iter().any(|term| term.search.is_some())
    }

    /// The same for two that give the same results. In one table, those include a search and its mirror image.
    fn identity(&self, one_table: bool) -> Vec<String> {
        let is_mirrored = one_table && self.term.probes() == Side::Right;
        let spelt = |term: &Term| {
            if is_mirrored { term.predicate.mirrored().to_string() } else { term.predicate.to_string() }
        };
        let mut texts = Vec::from_iter([&self.term].into_iter().chain(&self.among).map(spelt));
        texts[1..].sort();
        texts
    }
}

impl Terms {
    pub fn new(rules: &Rules, one_table: bool) -> Self {
        let (mut all, mut known) =
            (Self { rules: Vec::new(), searches: Vec::new() }, foldhash::HashMap::default());
        for (index, rule) in rules.list.iter().enumerate() {
            let term = |(at, predicate): (usize, &Predicate)| Term {
                predicate: predicate.clone(),
                place: (index, at),
                search: None,
            };
            let mut terms = Vec::from_iter(rule.predicates.iter().enumerate().map(term));
            // A `best` is among the rule's other predicates, so each `rank` gets its search first.
            let mut searched = Vec::from_iter((0..terms.len()).filter(|&at| terms[at].places().is_some()));
            searched.sort_by_key(|&at| terms[at].is_best());
            for at in searched {
                let among =
                    terms.iter().filter(|other| terms[at].is_best() && !other.is_best()).cloned().collect();
                let search = Search { term: terms[at].clone(), among };
                terms[at].search = Some(*known.entry(search.identity(one_table)).or_insert_with(|| {
                    all.searches.push(search);
                    all.searches.len() - 1
                }));
            }
            all.rules.push(terms);
        }
        all
    }

    pub fn predicate(&self, (rule, at): Place) -> &Predicate {
        &self.rules[rule][at].predicate
    }
}

/// A conjunction that the engine can run on two tiles, and that gives at least their pairs that pass `terms` in the
/// whole tables. A row's place among some rows is no worse than among all. But a row of one table may meet itself and
/// take a place, and `best` may prefer a pair that only passes a `rank` within the tile.
pub fn relaxed(terms: &[Term], one_table: bool) -> Vec<Predicate> {
    let has_rank = terms.iter().any(|term| matches!(term.predicate.test, Test::Nearest { .. }));
    let widened = |term: &Term| {
        let mut predicate = term.predicate.clone();
        if let Test::Nearest { threshold, .. } | Test::Best { threshold, .. } = &mut predicate.test {
            *threshold = Threshold::new(u64::from(threshold.count()) + u64::from(one_table), 1, false);
        }
        predicate
    };
    terms.iter().filter(|term| !(has_rank && term.is_best())).map(widened).collect()
}
