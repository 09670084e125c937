//! Finds indexes for a conjunction that has a sum or an `or`. No index serves those, so the conjunction is replaced by a
//! cover: copies of it that each demand a few more predicates, such that every pair that passes it passes some copy.
//!
//! Listing all the combinations of levels that reach a threshold would grow with the power of the terms. Instead this starts
//! from all pairs, and again and again splits the region that costs most. Each part demands one more predicate, and leaves out
//! the pairs of the parts before it, which lowers what its terms can weigh. It stops when planning would cost more than it can
//! save. Wherever it stops the cover is whole, and the sum itself decides each candidate, so the result is exact.

mod demand;

pub use demand::cubes;
use demand::{Cube, Demands, Region, Way};
use foldhash::HashMap;
use hyperblocker_kernels::formula::MILLION;
use hyperblocker_kernels::plan::Test;

use super::{Planner, price, sample};
use crate::base::error::Result;
use crate::base::ids::PredicateId;
use crate::base::parallel;
use crate::bind::Conjunction;

/// The most regions that are priced for one conjunction.
const MOST_REGIONS: usize = 500;
/// Planning may take this share of the time that the best cover so far would.
const PLANNING_SHARE: f64 = 0.2;
/// A region is not split if its index gives no more candidate pairs than this.
const FEW_PAIRS_FOR_A_ROW: f64 = 25.0;
/// An index on a similarity gives about this many times the pairs that pass it.
const LOOSENESS: f64 = 4.0;

struct Node {
    region: Region,
    /// With an index of its own: the estimated nanoseconds, and the candidate pairs.
    cost: f64,
    pairs: f64,
    /// The nodes that it has been split into, if it has.
    children: Option<std::ops::Range<usize>>,
    is_open: bool,
}

struct Search<'a> {
    planner: &'a Planner<'a>,
    conjunction: &'a Conjunction,
    demands: Demands<'a>,
    /// The share of pairs that an index on each predicate gives.
    shares: HashMap<PredicateId, f64>,
    /// What any branch costs, with the time to price it.
    fixed: f64,
    nodes: Vec<Node>,
}

/// The conjunctions that stand in for one. There are none if no pair can pass it. `None` if it needs no cover.
pub(super) fn of(planner: &Planner, conjunction: &Conjunction) -> Result<Option<Vec<Conjunction>>> {
    let encoded = planner.context.encoded;
    let Some(demands) = Demands::new(encoded, &conjunction.predicates) else { return Ok(None) };
    let fixed = encoded.rows.iter().sum::<usize>() as f64 * price::KEYED_ROW / 2.0 + price::PRICING;
    let mut search =
        Search { planner, conjunction, demands, shares: HashMap::default(), fixed, nodes: Vec::new() };
    search.add(vec![Region { held: conjunction.predicates.clone(), failed: Vec::new() }])?;
    search.grow()?;
    Ok(Some(search.cubes().into_iter().map(|cube| search.with(cube)).collect()))
}

impl Search<'_> {
    /// The conjunction of a cube that starts with its own predicates. It leaves out those that others imply.
    fn with(&self, cube: Cube) -> Conjunction {
        let own = self.conjunction.predicates.len();
        let mut predicates = Vec::new();
        for (at, &id) in cube.iter().enumerate() {
            let is_implied = predicates
                .iter()
                .chain(&cube[at + 1..])
                .any(|&other| self.demands.implied(&[other]).contains(&id));
            predicates.extend((at < own || !is_implied).then_some(id));
        }
        Conjunction { predicates, ..self.conjunction.clone() }
    }

    /// Prices those of some regions that may have a pair, and returns their nodes.
    fn add(&mut self, mut regions: Vec<Region>) -> Result<std::ops::Range<usize>> {
        regions.retain(|region| self.demands.is_possible(region));
        let first = self.nodes.len();
        let priced = parallel::try_map(regions, |region| {
            let choice = self.planner.choice(vec![self.with(region.held.clone())]);
            choice.map(|choice| Node {
                region,
                cost: choice.cost,
                pairs: choice.visited_pairs,
                children: None,
                is_open: true,
            })
        });
        self.nodes.extend(priced?);
        Ok(first..self.nodes.len())
    }

    fn grow(&mut self) -> Result<()> {
        let policy = &self.planner.options.indexes;
        while let Some(at) = (0..self.nodes.len())
            .filter(|&at| self.nodes[at].is_open)
            .max_by(|&a, &b| self.nodes[a].cost.total_cmp(&self.nodes[b].cost))
        {
            if !policy.splits(PLANNING_SHARE * self.cost(0), price::PRICING * self.nodes.len() as f64) {
                break;
            }
            if self.shares.is_empty() {
                self.shares = self.estimate_shares();
            }
            self.nodes[at].is_open = false;
            let node = &self.nodes[at];
            // Each part would build an index again, and a sample of so few pairs cannot tell which would be cheaper.
            if !policy.splits(node.pairs, FEW_PAIRS_FOR_A_ROW * self.planner.context.encoded.rows[0] as f64) {
                continue;
            }
            let known = self.demands.implied(&node.region.held);
            let price = |way: &Way| {
                self.fixed + node.pairs * self.share(way, |id| known.contains(&id)) * price::COVERED_PAIR
            };
            let Some(ways) = self.demands.split(&node.region, price) else { continue };
            if self.nodes.len() + ways.len() > MOST_REGIONS
                || !policy.splits(node.cost, 1.5 * self.fixed * ways.len() as f64)
            {
                continue;
            }
            let mut failed = node.region.failed.clone();
            let regions = ways.iter().map(|way| {
                let region =
                    Region { held: [&node.region.held[..], &way.cube].concat(), failed: failed.clone() };
                failed.push(way.cube.clone());
                region
            });
            let regions = regions.collect();
            self.nodes[at].children = Some(self.add(regions)?);
        }
        Ok(())
    }

    fn estimate_shares(&self) -> HashMap<PredicateId, f64> {
        let context = self.planner.context;
        let ids = Vec::from_iter(self.demands.predicates());
        let mut shares =
            HashMap::from_iter(parallel::map(&ids, |&id| (id, sample::indexed_share(context, id))));
        // A sample misses rare events, but a predicate passes at least the pairs of any that implies it.
        for (given, share) in shares.clone() {
            for then in self.demands.implied(&[given]) {
                shares.entry(then).and_modify(|theirs| *theirs = theirs.max(share));
            }
        }
        for (&id, share) in &mut shares {
            if let Test::Measure(_) = context.predicate(id).test {
                *share = (*share * LOOSENESS).min(1.0);
            }
        }
        shares
    }

    /// The share of a region's pairs that an index on a way's cube would give.
    fn share(&self, way: &Way, is_known: impl Fn(PredicateId) -> bool) -> f64 {
        let of = |cube: &[PredicateId]| {
            cube.iter().filter(|&&id| !is_known(id)).map(|id| self.shares[id]).product::<f64>()
        };
        let is_equality =
            |&id: &PredicateId| self.planner.context.predicate(id).test == Test::Equal && !is_known(id);
        // Two rows seldom share a rare value.
        let sharing = if way.condition().iter().any(is_equality) {
            (-f64::from(way.rarity) / MILLION as f64).exp2()
        } else {
            1.0
        };
        of(&way.cube).min(sharing)
    }

    /// A node's children, if they cost less than it does whole.
    fn parts(&self, at: usize) -> Option<(std::ops::Range<usize>, f64)> {
        let children = self.nodes[at].children.clone()?;
        let cost = children.clone().map(|child| self.cost(child)).sum();
        self.planner.options.indexes.splits(self.nodes[at].cost, cost).then_some((children, cost))
    }

    fn cost(&self, at: usize) -> f64 {
        self.parts(at).map_or(self.nodes[at].cost, |(_, cost)| cost)
    }

    /// The cheapest cover that was found. A part needs no branch if another has all its pairs, so a split that is dear by
    /// itself may be cheap beside the others. Each is therefore tried the other way, for as long as that saves time.
    fn cubes(&self) -> Vec<Cube> {
        let implied = Vec::from_iter(self.nodes.iter().map(|node| self.demands.implied(&node.region.held)));
        let has_all_pairs = |ours: usize, theirs: usize| {
            self.nodes[ours].region.held.iter().rev().all(|id| implied[theirs].contains(id))
        };
        let wider = Vec::from_iter((0..self.nodes.len()).map(|at| {
            Vec::from_iter((0..self.nodes.len()).filter(|&other| other != at && has_all_pairs(other, at)))
        }));
        let cover = |is_split: &[bool]| {
            let mut leaves = Vec::new();
            let mut waiting = Vec::from_iter(0..self.nodes.len().min(1));
            while let Some(at) = waiting.pop() {
                match self.nodes[at].children.clone().filter(|_| is_split[at]) {
                    Some(children) => waiting.extend(children.rev()),
                    None => leaves.push(at),
                }
            }
            let mut is_kept = vec![false; self.nodes.len()];
            leaves.iter().for_each(|&at| is_kept[at] = true);
            leaves.iter().rev().for_each(|&at| is_kept[at] = !wider[at].iter().any(|&other| is_kept[other]));
            leaves.retain(|&at| is_kept[at]);
            leaves
        };
        let total = |is_split: &[bool]| cover(is_split).iter().map(|&at| self.nodes[at].cost).sum::<f64>();
        let mut is_split = Vec::from_iter((0..self.nodes.len()).map(|at| self.parts(at).is_some()));
        let mut least = total(&is_split);
        let mut has_saved = true;
        while std::mem::take(&mut has_saved) {
            for at in (0..self.nodes.len()).rev().filter(|&at| self.nodes[at].children.is_some()) {
                is_split[at] ^= true;
                let cost = total(&is_split);
                let may_change = is_split[at] || !self.planner.options.indexes.splits(cost, least);
                if cost < least && may_change {
                    least = cost;
                    has_saved = true;
                } else {
                    is_split[at] ^= true;
                }
            }
        }
        cover(&is_split).into_iter().map(|at| self.nodes[at].region.held.clone()).collect()
    }
}
