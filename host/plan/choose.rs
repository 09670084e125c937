//! Chooses the index of a branch: tries each that its predicates allow on a sample, and prices it.

use std::collections::HashMap;

use hyperblocker_kernels::plan::{MAX_FILTERS, Step};

use super::catalog::Catalog;
use super::sample::{self, DryRun, Sample};
use super::tree::{Estimate, Node};
use super::{Preference, Steering};
use crate::encode::Conjunction;
use crate::index::{Index, Lead, Sieve};

/// Nanoseconds, from profiles on one core with AVX-512. Only their ratios matter.
mod price {
    pub const KEYED_ROW: f64 = 14.0;
    pub const MEMBER: f64 = 20.0;
    pub const SORTED_MEMBER: f64 = 40.0;
    pub const SKETCHED_MEMBER: f64 = 10.0;
    pub const ENTRY: f64 = 30.0;
    pub const ENTRY_WORD: f64 = 8.0;
    pub const LOOKUP: f64 = 20.0;
    pub const UNIT: f64 = 25.0;
    pub const UNIT_WORD: f64 = 15.0;
    pub const LATER_SIEVE: f64 = 8.0;
    pub const SKETCH_WORD: f64 = 0.2;
    pub const SURVIVOR: f64 = 12.0;
}

const PROBES: usize = 96;
const DRAWS: usize = 1500;
/// With fewer pairs than this from a dry run, random pairs stand in.
const ENOUGH: usize = 12;

/// An index for some rules, with the path for the pairs that it offers.
pub struct Choice {
    pub index: Index,
    pub conjunctions: Vec<Conjunction>,
    pub path: Vec<Step>,
    /// Estimated nanoseconds of one core.
    pub cost: f64,
    /// The part of that which is spent on pairs, and which a GPU would take over.
    #[cfg_attr(not(feature = "cuda"), expect(dead_code))]
    pub comparing: f64,
    /// The estimated pairs that the index offers.
    pub offered: f64,
}

/// The price of an index for each row in a group, and for each pair that the key alone would offer.
struct Trial {
    index: Index,
    path: Vec<Step>,
    per_row: f64,
    per_pair: f64,
    /// The share of those pairs that it offers.
    offered: f64,
}

struct Chooser<'a> {
    catalog: &'a Catalog<'a>,
    steering: &'a Steering,
    conjunctions: &'a [Conjunction],
    shared: &'a [u32],
    sample: Sample,
    /// The rows and the pairs of each group in the sample, at the table's scale.
    groups: Vec<(f64, f64)>,
    pairs: f64,
    rows: f64,
}

pub fn choose(catalog: &Catalog, steering: &Steering, conjunctions: Vec<Conjunction>) -> Choice {
    let is_shared =
        |predicate: &u32| conjunctions.iter().all(|conjunction| conjunction.predicates.contains(predicate));
    let shared: Vec<u32> = conjunctions[0].predicates.iter().copied().filter(is_shared).collect();
    let (encoded, index) = (catalog.encoded, catalog.keyed_index(&shared));
    let sample = Sample::new(encoded.rows, &index);
    let found = index.group(encoded, &sample.candidates, &sample.probes);
    let sides = if index.is_two_sided() { 2 } else { 1 };
    let scaled = |spans: &[std::ops::Range<u32>; 2]| {
        let rows = (0..2).map(|side| spans[side].len() as f64 * sample.scales[side]).sum::<f64>();
        (rows, found.pairs(spans) as f64 * sample.pair_scale())
    };
    let groups: Vec<(f64, f64)> = found.spans.iter().map(scaled).collect();
    let pairs = groups.iter().map(|group| group.1).sum();
    let rows = [false, true][..sides].iter().map(|&probe| index.rows(encoded, probe) as f64).sum::<f64>();
    let chooser = Chooser {
        catalog,
        steering,
        conjunctions: &conjunctions,
        shared: &shared,
        sample,
        groups,
        pairs,
        rows,
    };
    let (trial, cost, offered) = chooser.best(index);
    let comparing = pairs * trial.per_pair;
    Choice {
        comparing,
        index: trial.index,
        path: trial.path,
        cost: cost + rows * price::KEYED_ROW,
        offered,
        conjunctions,
    }
}

impl Chooser<'_> {
    fn best(&self, index: Index) -> (Trial, f64, f64) {
        let whole = self.trial(index.clone());
        let (mut cost, mut offered) = (self.cost(&whole), self.pairs);
        let forced = self.steering.preference == Preference::Signatures;
        let mut best = None;
        if self.steering.preference != Preference::KeysOnly && (forced || cost > 100.0 * self.rows) {
            let mut leads: Vec<_> =
                self.shared.iter().flat_map(|&predicate| self.catalog.leads(predicate, &index)).collect();
            // Some are never the cheapest on small tables, so a test's number of rows picks one.
            if forced && !leads.is_empty() {
                leads = vec![leads.swap_remove(self.catalog.encoded.rows[0] % leads.len())];
            }
            for lead in leads {
                let signs = lead.scheme.signatures.is_some();
                let led = |sign_above| {
                    self.trial(Index { lead: Some(Lead { sign_above, ..lead.clone() }), ..index.clone() })
                };
                let ordered = led(f64::INFINITY);
                let mut option = (self.cost(&ordered), self.pairs * ordered.offered, f64::INFINITY);
                let signed = (signs && (forced || option.0 > 150.0 * self.rows)).then(|| led(0.0));
                let mut trial = ordered;
                if let Some(signed) = signed.filter(|signed| forced || signed.per_pair < trial.per_pair) {
                    let sign_above = if forced {
                        0.0
                    } else {
                        (signed.per_row - trial.per_row) / (trial.per_pair - signed.per_pair)
                    };
                    let large = self.groups.iter().filter(|(rows, pairs)| *pairs >= sign_above * rows);
                    let (rows, pairs) =
                        large.fold((0.0, 0.0), |sum, group| (sum.0 + group.0, sum.1 + group.1));
                    let sign_above = if pairs == 0.0 && index.keys.is_empty() && !forced {
                        f64::INFINITY
                    } else {
                        sign_above
                    };
                    let saved =
                        pairs * (trial.per_pair - signed.per_pair) - rows * (signed.per_row - trial.per_row);
                    option =
                        (option.0 - saved, option.1 - pairs * (trial.offered - signed.offered), sign_above);
                    if forced || 2.0 * pairs > self.pairs {
                        trial = signed;
                    }
                }
                if option.0 < cost || forced {
                    trial.index.lead = Some(Lead { sign_above: option.2, always_sort: forced, ..lead });
                    (cost, offered, best) = (option.0, option.1, Some(trial));
                }
            }
        }
        (best.unwrap_or(whole), cost, offered)
    }

    fn cost(&self, trial: &Trial) -> f64 {
        // A row counts once as a candidate and once as a probe, and only if it has a partner.
        let sides = if trial.index.is_two_sided() { 1.0 } else { 2.0 };
        (sides * self.rows).min(4.0 * self.pairs) * trial.per_row + self.pairs * trial.per_pair
    }

    fn trial(&self, mut index: Index) -> Trial {
        let encoded = self.catalog.encoded;
        let run = DryRun::new(encoded, &index, &self.sample, PROBES, DRAWS);
        let offered =
            if self.pairs > 0.0 { (run.offered + 1.0) * self.sample.pair_scale() / self.pairs } else { 1.0 };
        let mut drawn = run.drawn;
        if drawn.len() < ENOUGH {
            let as_probed = |(t, s)| if index.probes_right { (s, t) } else { (t, s) };
            drawn.extend(sample::random_pairs(encoded, 64).into_iter().map(as_probed));
        }
        let (mut per_offer, mut surviving) = (0.0, 1.0);

        let mut survives = vec![true; drawn.len()];
        if self.steering.preference != Preference::KeysOnly {
            for (sieve, passes) in self.sieves(&index, &drawn) {
                let words = sieve.sketcher.words as f64;
                per_offer += if index.sieves.is_empty() {
                    price::SKETCH_WORD * words
                } else {
                    surviving * (price::LATER_SIEVE + words)
                };
                survives.iter_mut().zip(&passes).for_each(|(survives, passes)| *survives &= passes);
                // Where too few are left to count, take the sieves as independent.
                surviving =
                    if survives.contains(&true) { share(&survives) } else { surviving * share(&passes) };
                index.sieves.push(sieve);
            }
        }
        let survivors: Vec<_> =
            drawn.iter().zip(&survives).filter(|(_, survives)| **survives).map(|(&pair, _)| pair).collect();
        let typical = if survivors.len() < ENOUGH { &drawn } else { &survivors };
        let typical: Vec<_> = typical.iter().filter_map(|&pair| sample::oriented(&index, pair)).collect();
        let (path, verifying) = self.path(&typical);
        per_offer += surviving * (price::SURVIVOR + verifying);
        let mut per_row = price::MEMBER + price::SKETCHED_MEMBER * index.sieves.len() as f64;
        if let Some(lead) = &index.lead {
            per_row += price::SORTED_MEMBER;
            if lead.sign_above == 0.0 {
                let [candidates, probes] = [false, true].map(|probe| index.rows(encoded, probe) as f64);
                // On the whole table, many more lookups find a bucket than on the sample.
                let (words, lookups) = (index.words().0 as f64, probes * run.lookups_per_probe);
                let finding =
                    lead.scheme.signatures.as_ref().map_or(0.0, |signatures| signatures.probe_cost());
                let probing = probes * finding
                    + lookups * price::LOOKUP
                    + lookups.min(self.pairs * offered) * (price::UNIT + price::UNIT_WORD * words);
                let filing =
                    candidates * run.entries_per_candidate * (price::ENTRY + price::ENTRY_WORD * words);
                per_row += (filing + probing) / (candidates + probes).max(1.0);
            }
        }
        Trial { index, path, per_row, per_pair: offered * per_offer, offered }
    }

    /// The sieves that are worth their time, best first, each with its verdicts on the pairs.
    fn sieves(&self, index: &Index, drawn: &[(u32, u32)]) -> Vec<(Sieve, Vec<bool>)> {
        let verdicts = |sieve: Sieve| {
            let verdicts: Vec<bool> =
                drawn.iter().map(|&pair| sieve.admits(self.catalog.encoded, pair)).collect();
            (sieve, verdicts)
        };
        let forced = self.steering.preference == Preference::Signatures;
        // Sketching a value costs about as much as comparing it once.
        let pays = |sieve: &Sieve| {
            forced || self.pairs > f64::min(1.5 * self.rows, 2.0 * sieve.sketcher.values() as f64)
        };
        let mut sieves: Vec<_> = self
            .shared
            .iter()
            .flat_map(|&predicate| self.catalog.sieves(predicate, index))
            .filter(pays)
            .map(verdicts)
            .collect();
        sieves.retain(|(_, verdicts)| forced || share(verdicts) < 0.85);
        sieves.sort_by(|a, b| {
            let merit =
                |(sieve, verdicts): &(Sieve, Vec<bool>)| share(verdicts).ln() / sieve.sketcher.words as f64;
            merit(a).total_cmp(&merit(b))
        });
        sieves.truncate(MAX_FILTERS);
        sieves
    }

    /// The path for pairs like these, and the time that it takes on one.
    fn path(&self, pairs: &[(u32, u32)]) -> (Vec<Step>, f64) {
        let mut estimates = HashMap::<u32, Estimate>::new();
        for &predicate in self.conjunctions.iter().flat_map(|conjunction| &conjunction.predicates) {
            estimates.entry(predicate).or_insert_with(|| sample::estimate(self.catalog, predicate, pairs));
        }
        let steered = |(&predicate, &sampled)| {
            (predicate, self.steering.estimate(self.catalog, predicate, pairs, sampled))
        };
        let mut tree = self.steering.tree(self.conjunctions, &estimates.iter().map(steered).collect());
        (tree.flatten(Vec::new()), expected_cost(&tree, &|predicate| estimates[&predicate]))
    }
}

/// The share that is true; never 0, which a sample cannot show.
fn share(verdicts: &[bool]) -> f64 {
    (verdicts.iter().filter(|&&passes| passes).count() as f64 + 0.3) / (verdicts.len() as f64 + 0.3)
}

fn expected_cost(node: &Node, estimate: &impl Fn(u32) -> Estimate) -> f64 {
    let edge = |child: &Node| {
        estimate(child.predicate).cost
            + estimate(child.predicate).selectivity * expected_cost(child, estimate)
    };
    node.reachable().iter().map(edge).sum()
}
