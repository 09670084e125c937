//! Searches for rules. At a price per pair, a set of rules is worth the matches that it can be expected
//! to find, less its pairs, its predicates and its running time; local search raises that worth.
//!
//! Every pair has the same price, so no unlabelled pair is taken for a non-match.

use super::features::{Family, Feature, NEVER};
use crate::base::parallel;

/// The most rules, and predicates in each: when matches are known, and when alike pairs stand in for them.
pub const GUIDED: [usize; 2] = [8, 3];
pub const UNGUIDED: [usize; 2] = [3, 2];
/// A new rule is grown from this many first predicates, picked at each of these discounts on the price.
const SEEDS: usize = 8;
const DISCOUNTS: [f64; 2] = [0.2, 0.02];
/// The cost of a predicate: a number of matches, plus a share of all the matches. A second of one core
/// costs a share too.
const PREDICATE_MATCHES: f64 = 1.0;
const PREDICATE_SHARE: f64 = 0.0003;
const SECOND_SHARE: f64 = 0.001;

/// What is known of one feature.
pub struct Evidence {
    /// Its level on each sampled pair, and on each match.
    sample: Vec<u8>,
    matches: Vec<u8>,
    /// By level and threshold: see [`Feature::chance`].
    chances: Vec<Vec<f32>>,
    times: Times,
    family: Family,
}

/// What a feature costs, in seconds of one core.
pub struct Times {
    /// For each threshold, the time to find the pairs that pass, and their number.
    pub finding: Vec<f64>,
    pub passing: Vec<f64>,
    /// Testing one pair that another predicate has found.
    pub testing: f64,
}

impl Evidence {
    pub fn new(feature: &Feature, sample: Vec<u8>, matches: Vec<u8>, times: Times) -> Self {
        // Rungs past the last level seen are not known, as when ranks were only followed so far.
        let rungs = sample.iter().filter(|&&level| level != NEVER).max().map_or(1, |last| last + 1);
        let chances = (0..=NEVER)
            .map(|level| (0..rungs).map(|threshold| feature.chance(level, threshold)).collect())
            .collect();
        Self { sample, matches, chances, times, family: feature.family }
    }

    pub fn rungs(&self) -> usize {
        self.chances[0].len()
    }
}

pub struct Problem {
    /// By feature.
    pub evidence: Vec<Evidence>,
    /// The pairs that each sampled pair stands for.
    pub weights: Vec<f32>,
    /// What each match counts for, with a mean of 1; empty if they all count alike.
    pub worths: Vec<f32>,
    /// All the pairs that there are.
    pub possible: f64,
    /// [`GUIDED`] or [`UNGUIDED`].
    pub most: [usize; 2],
}

/// A feature, and the index of one of its thresholds.
pub type Condition = (usize, u8);
pub type Clause = Vec<Condition>;

impl Problem {
    pub fn matches(&self) -> usize {
        self.evidence[0].matches.len()
    }

    fn chance(&self, rule: &[Condition], at: usize) -> f32 {
        let chance = |&(feature, threshold): &Condition| {
            let evidence = &self.evidence[feature];
            evidence.chances[usize::from(evidence.matches[at])][usize::from(threshold)]
        };
        rule.iter().map(chance).fold(1.0, f32::min)
    }

    fn worth(&self, at: usize) -> f32 {
        self.worths.get(at).copied().unwrap_or(1.0)
    }

    /// Only the best rule's chance counts, so that a second rule like it gains nothing.
    fn best_chance(&self, rules: &[Clause], at: usize) -> f32 {
        rules.iter().map(|rule| self.chance(rule, at)).fold(0.0, f32::max)
    }

    /// The share of matches like the first `shown` that the rules can be expected to find.
    pub fn expected_recall(&self, rules: &[Clause], shown: usize) -> f64 {
        (0..shown).map(|at| f64::from(self.worth(at) * self.best_chance(rules, at))).sum::<f64>()
            / shown as f64
    }

    /// The share of some matches that the rules find.
    pub fn recall(&self, rules: &[Clause], matches: std::ops::Range<usize>) -> f64 {
        let finds = |rule: &Clause, at: usize| {
            rule.iter().all(|&(feature, threshold)| self.evidence[feature].matches[at] <= threshold)
        };
        matches.clone().filter(|&at| rules.iter().any(|rule| finds(rule, at))).count() as f64
            / matches.len().max(1) as f64
    }

    /// For each sampled pair, whether some rule holds.
    fn taken(&self, rules: &[Clause]) -> Vec<bool> {
        let mut taken = vec![false; self.weights.len()];
        for rule in rules {
            let mut holds = vec![true; taken.len()];
            for &(feature, threshold) in rule {
                holds
                    .iter_mut()
                    .zip(&self.evidence[feature].sample)
                    .for_each(|(holds, &level)| *holds &= level <= threshold);
            }
            taken.iter_mut().zip(holds).for_each(|(taken, holds)| *taken |= holds);
        }
        taken
    }

    /// The estimated output.
    pub fn pairs(&self, rules: &[Clause]) -> f64 {
        self.taken(rules)
            .iter()
            .zip(&self.weights)
            .map(|(&taken, &weight)| f64::from(weight) * f64::from(taken))
            .sum()
    }

    /// A rule runs as fast as its best index, but a rank is worked out for every row in any case.
    fn seconds(&self, rule: impl Iterator<Item = Condition> + Clone) -> f64 {
        let testing: f64 = rule.clone().map(|(feature, _)| self.evidence[feature].times.testing).sum();
        let (mut keyed, mut indexed, mut ranking) = (self.possible, f64::INFINITY, 0.0);
        for (feature, threshold) in rule {
            let Evidence { times, family, .. } = &self.evidence[feature];
            let [finding, passing] = [&times.finding, &times.passing].map(|all| all[usize::from(threshold)]);
            match family {
                Family::Equal => keyed *= passing / self.possible,
                Family::Rank { .. } | Family::Best { .. } => (indexed, ranking) = (0.0, ranking + finding),
                _ => indexed = indexed.min(finding + passing * testing),
            }
        }
        (keyed * testing).min(indexed) + ranking
    }

    /// What a rule's length and time cost, in matches out of `shown`.
    pub fn penalty(&self, rule: impl Iterator<Item = Condition> + Clone, shown: usize) -> f64 {
        let each = PREDICATE_MATCHES.min(0.02 * shown as f64) + PREDICATE_SHARE * shown as f64;
        each * rule.clone().count() as f64 + SECOND_SHARE * shown as f64 * self.seconds(rule)
    }

    /// Improves each rule beside the others, and adds those that pay. A `thorough` search also tries
    /// a new rule in the place of each.
    pub fn improve(&self, rules: &mut Vec<Clause>, shown: usize, price: f64, thorough: bool) {
        for at in (0..rules.len()).rev() {
            let old = rules.remove(at);
            let residual = Residual::new(self, rules, shown, price);
            let best =
                best([residual.polish(old)].into_iter().chain(thorough.then(|| residual.fresh()).flatten()));
            rules.splice(at..at, best.filter(|proposal| proposal.worth > 0.0).map(|proposal| proposal.rule));
        }
        while rules.len() < self.most[0] {
            match Residual::new(self, rules, shown, price).fresh().filter(|proposal| proposal.worth > 0.0) {
                Some(proposal) => rules.push(proposal.rule),
                None => break,
            }
        }
    }
}

/// The matches and the pairs that some rules leave out. One more rule is judged on these alone.
struct Residual<'a> {
    problem: &'a Problem,
    shown: usize,
    price: f64,
    /// The sampled pairs that they do not take.
    open: Vec<u32>,
    /// The matches that they may miss, each with its chance of being found.
    missed: Vec<(usize, f32)>,
}

#[derive(Clone)]
struct Proposal {
    worth: f64,
    rule: Clause,
}

fn best(proposals: impl IntoIterator<Item = Proposal>) -> Option<Proposal> {
    proposals
        .into_iter()
        .reduce(|best, proposal| if proposal.worth > best.worth + 1e-9 { proposal } else { best })
}

/// What adding one feature to a rule gives at each threshold: the matches gained less the penalty, and the pairs.
struct Outcomes {
    feature: usize,
    by_threshold: Vec<(f64, f64)>,
}

impl Outcomes {
    fn best(&self, base: &[Condition], price: f64) -> Option<Proposal> {
        let worths =
            (0..).zip(&self.by_threshold).map(|(threshold, (gain, pairs))| (threshold, gain - price * pairs));
        let (threshold, worth) = worths.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Proposal { worth, rule: [base, &[(self.feature, threshold)]].concat() })
    }
}

impl<'a> Residual<'a> {
    fn new(problem: &'a Problem, rules: &[Clause], shown: usize, price: f64) -> Self {
        let open = (0..).zip(problem.taken(rules)).filter(|(_, taken)| !taken).map(|(at, _)| at).collect();
        let missed = (0..shown)
            .map(|at| (at, problem.best_chance(rules, at)))
            .filter(|(_, chance)| *chance < 0.999)
            .collect();
        Self { problem, shown, price, open, missed }
    }

    /// The outcomes of adding each of `features` to the predicates `base`.
    fn outcomes(&self, base: &[Condition], features: std::ops::Range<usize>) -> Vec<Outcomes> {
        let Problem { evidence, weights, .. } = self.problem;
        let passes = |at: &&u32| {
            base.iter().all(|&(feature, threshold)| evidence[feature].sample[**at as usize] <= threshold)
        };
        let open: Vec<(u32, f32)> =
            self.open.iter().filter(passes).map(|&at| (at, weights[at as usize])).collect();
        let missed = self.missed.iter().map(|&(at, found)| (at, found, self.problem.chance(base, at)));
        let missed: Vec<_> = missed.filter(|&(_, found, most)| most > found + 1e-3).collect();
        let outcomes = |feature: usize| {
            let (ours, mut pairs) = (&evidence[feature], [0.0; 256]);
            open.iter()
                .for_each(|&(at, weight)| pairs[usize::from(ours.sample[at as usize])] += f64::from(weight));
            let mut gains = vec![0.0; ours.rungs()];
            for &(at, found, most) in &missed {
                let worth = self.problem.worth(at);
                for (gain, &chance) in gains.iter_mut().zip(&ours.chances[usize::from(ours.matches[at])]) {
                    let chance = if chance < most { chance } else { most };
                    *gain += if chance > found { worth * (chance - found) } else { 0.0 };
                }
            }
            let mut total = 0.0;
            let outcome = |(threshold, gain): (u8, f32)| {
                total += pairs[usize::from(threshold)];
                (
                    f64::from(gain)
                        - self
                            .problem
                            .penalty(base.iter().copied().chain([(feature, threshold)]), self.shown),
                    total,
                )
            };
            Outcomes { feature, by_threshold: (0..).zip(gains).map(outcome).collect() }
        };
        let admits = |a: usize, b: usize| a != b && evidence[a].family.admits(b, evidence[b].family);
        let fits = |&feature: &usize| {
            base.iter().all(|&(other, _)| admits(feature, other) && admits(other, feature))
        };
        parallel::map(features.filter(fits), outcomes)
    }

    /// The best rule of `base` and one more predicate, of any feature or of `only` that one.
    fn extend(&self, base: &[Condition], only: Option<usize>) -> Option<Proposal> {
        let features = only.map_or(0..self.problem.evidence.len(), |feature| feature..feature + 1);
        best(self.outcomes(base, features).iter().filter_map(|outcomes| outcomes.best(base, self.price)))
    }

    /// Removes the first predicate and adds it again at the end, with its best threshold. If `freely`, any
    /// feature may take its place.
    fn rotate(&self, proposal: Proposal, freely: bool) -> Proposal {
        self.extend(&proposal.rule[1..], Some(proposal.rule[0].0).filter(|_| !freely)).unwrap_or(proposal)
    }

    /// Exchanges each predicate for the best there is, and then tries the rule shorter and longer.
    fn polish(&self, rule: Clause) -> Proposal {
        let tuned = |proposal: Proposal| {
            (0..proposal.rule.len()).fold(proposal, |proposal, _| self.rotate(proposal, false))
        };
        let proposal = (0..rule.len())
            .fold(Proposal { worth: f64::MIN, rule }, |proposal, _| self.rotate(proposal, true));
        let length = proposal.rule.len();
        let without = |at: usize| Proposal {
            worth: f64::MIN,
            rule: [&proposal.rule[..at], &proposal.rule[at + 1..]].concat(),
        };
        let longer = (length < self.problem.most[1]).then(|| self.extend(&proposal.rule, None)).flatten();
        let others = (0..length).filter(|_| length > 1).map(without).chain(longer).map(tuned);
        best([proposal.clone()].into_iter().chain(others)).unwrap_or(proposal)
    }

    /// The best new rule. A predicate that gives too many pairs alone may be the best with another,
    /// so first predicates are also picked at lower prices.
    fn fresh(&self) -> Option<Proposal> {
        let alone = self.outcomes(&[], 0..self.problem.evidence.len());
        let at_price = |price: f64| alone.iter().filter_map(move |outcomes| outcomes.best(&[], price));
        let mut seeds: Vec<Clause> = Vec::new();
        for discount in DISCOUNTS {
            let mut proposals: Vec<Proposal> =
                at_price(self.price * discount).filter(|proposal| !seeds.contains(&proposal.rule)).collect();
            proposals.sort_by(|a, b| b.worth.total_cmp(&a.worth));
            seeds.extend(
                proposals
                    .into_iter()
                    .take(SEEDS)
                    .filter(|proposal| proposal.worth > 0.0)
                    .map(|proposal| proposal.rule),
            );
        }
        let paired: Vec<Proposal> =
            parallel::map(seeds.iter().filter(|_| self.problem.most[1] > 1), |seed| {
                Some(self.rotate(self.extend(seed, None)?, false))
            })
            .into_iter()
            .flatten()
            .collect();
        let starts = [best(at_price(self.price)), best(paired)];
        best(starts.into_iter().flatten().map(|proposal| self.polish(proposal.rule)))
    }
}
