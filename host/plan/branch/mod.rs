//! Plans one branch: tries each index that its predicates allow on a sample, and prices it.

mod pieces;

use std::collections::HashMap;
use std::sync::Arc;

use hyperblocker_kernels::plan::{Branch, MAX_FILTERS, Step, Test};

use super::sample::{DryRun, JoinRun, Sample};
use super::tree::{Estimate, Node};
use super::{ItemJoin, Planner, Target, price, sample};
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowId, RowPair};
use crate::bind::Conjunction;
use crate::encode::Encoded;
use crate::index::{AccessPath, ByRole, Index, JoinPath, Role, SketchFilter};

/// The probes that a dry run takes, and the pairs that it draws.
const PROBES: usize = 96;
const DRAWS: usize = 1500;
/// With fewer pairs than this from a dry run, random pairs stand in.
const ENOUGH: usize = 12;
/// A smaller block is scanned whole in less time than it is sorted.
const SORT_ABOVE: usize = 96;
/// An access path is only tried if the key alone costs more nanoseconds than this for each row, and its
/// signatures only if sorting alone costs more than that.
const WORTH_SORTING: f64 = 100.0;
const WORTH_SIGNING: f64 = 150.0;
/// A join on pieces is only tried for a branch that costs more nanoseconds than this, and other indexes are then only tried if it
/// still costs so many for each row.
const WORTH_FITTING: f64 = 1e7;
const WORTH_AFTER_PIECES: f64 = 600.0;

/// An index for some rules, with the path for its candidate pairs.
#[derive(Clone)]
pub struct Choice {
    pub(crate) index: Index,
    /// Where this is set, it finds the candidates, and `index` only describes them.
    pub(crate) items: Option<Arc<ItemJoin>>,
    pub(crate) conjunctions: Vec<Conjunction>,
    path: Vec<Step>,
    /// See [`Branch::shortcut`].
    pub(super) shortcut: Vec<Step>,
    /// Estimated nanoseconds of one core.
    pub(crate) cost: f64,
    /// Estimated.
    pub(crate) candidate_pairs: f64,
    /// The pairs that it visits: those, or all that a join scans.
    pub(crate) visited_pairs: f64,
}

impl Choice {
    /// The predicates that are in all its conjunctions.
    pub(super) fn shared(&self) -> Vec<PredicateId> {
        shared(&self.conjunctions)
    }

    /// The branch as back ends take it. `start` is where it begins in the whole path.
    pub(crate) fn branch(&self, start: u32) -> Branch {
        Branch {
            path: self.path.clone(),
            start,
            shortcut: self.shortcut.clone(),
            filters: self.index.filters.iter().map(|filter| (*filter.limits).clone()).collect(),
            later_words: self.index.words().1 as u32,
            pairing: self.index.pairing,
            probe_side: self.index.probe_side,
        }
    }
}

/// The price of an index for each row in a block, and for each pair that the key alone would give.
struct Trial {
    index: Index,
    path: Vec<Step>,
    per_row: f64,
    per_pair: f64,
    /// The share of those pairs that are its candidates.
    share: f64,
}

/// The indexes that some rules could share, and their prices.
pub struct BranchPlanner<'a> {
    planner: &'a Planner<'a>,
    encoded: &'a Encoded,
    conjunctions: Vec<Conjunction>,
    /// The predicates that are in all the rules, which are the only ones that an index may use.
    shared: Vec<PredicateId>,
    /// The index on the equalities alone.
    keyed: Index,
    sample: Sample,
    /// The rows and the pairs of each block in the sample, at the table's scale.
    blocks: Vec<(f64, f64)>,
    pairs: f64,
    rows: f64,
}

impl<'a> BranchPlanner<'a> {
    pub(super) fn new(planner: &'a Planner<'a>, conjunctions: Vec<Conjunction>) -> Self {
        let shared = shared(&conjunctions);
        let encoded = planner.context.encoded;
        let keyed = planner.context.keyed_index(&shared);
        let sample = Sample::new(encoded.joined_rows(), &keyed);
        let found = keyed.blocks(encoded, &sample.rows);
        let scaled = |spans: &ByRole<std::ops::Range<u32>>| {
            let rows = ByRole::from_fn(|role| spans[role].len() as f64 * sample.scales[role]);
            (rows.candidate + rows.probe, found.pairs(spans) as f64 * sample.pair_scale())
        };
        let blocks: Vec<(f64, f64)> = found.spans.iter().map(scaled).collect();
        let pairs = blocks.iter().map(|block| block.1).sum();
        let rows = keyed.roles().iter().map(|&role| keyed.rows(encoded, role).len() as f64).sum();
        Self { planner, encoded, conjunctions, shared, keyed, sample, blocks, pairs, rows }
    }

    /// Every access path that the branch could take. Each sorts all its blocks, and signs none.
    pub fn access_paths(&self) -> Vec<AccessPath> {
        self.shared.iter().flat_map(|&id| self.planner.context.access_paths(id, &self.keyed)).collect()
    }

    /// Every filter that the branch could use.
    pub fn filters(&self) -> Vec<SketchFilter> {
        self.shared.iter().flat_map(|&id| self.planner.context.filters(id, &self.keyed)).collect()
    }

    /// The branch with this access path, and with as many of these filters as a branch can have.
    pub fn with(&self, access: Option<AccessPath>, filters: &[SketchFilter]) -> Result<Choice> {
        let trial = self.trial(access, Some(&filters[..filters.len().min(MAX_FILTERS)]))?;
        Ok(self.choice(self.cost(&trial), self.pairs * trial.share, trial))
    }

    /// The branch with the index that is estimated to be fastest.
    pub fn cheapest(&self) -> Result<Choice> {
        let whole = self.trial(None, None)?;
        let cost = self.cost(&whole);
        let mut best = self.choice(cost, self.pairs, whole);
        if cost > WORTH_SORTING * self.rows {
            if cost > WORTH_FITTING && self.suits_pieces() {
                best = std::cmp::min_by(best, self.with_pieces(false)?, |a, b| a.cost.total_cmp(&b.cost));
            }
            // Sorting and signing the rows cannot beat a join that is already cheaper than that.
            let may_pay = best.index.pieces.is_none()
                || best.cost > WORTH_AFTER_PIECES * self.rows.min(2.0 * self.pairs);
            for access in self.access_paths().into_iter().filter(|_| may_pay) {
                best = std::cmp::min_by(best, self.tuned(access)?, |a, b| a.cost.total_cmp(&b.cost));
            }
            if may_pay {
                best = self.with_cheapest_join(best)?;
            }
            for items in self.item_joins() {
                best = std::cmp::min_by(best, self.with_items(items)?, |a, b| a.cost.total_cmp(&b.cost));
            }
        }
        Ok(best)
    }

    /// The branch with a join, if one is cheaper than `best`. Where much is at stake, each gets a second and longer dry run.
    fn with_cheapest_join(&self, mut best: Choice) -> Result<Choice> {
        let whole =
            |join: JoinPath| JoinPath { whole_above: join.join.prices().block / join.pair_cost(), ..join };
        let joins = Vec::from_iter(self.joins().into_iter().map(whole));
        for is_second in [false, true] {
            for join in &joins {
                let stake = if is_second { best.cost } else { 0.0 };
                if self.scanning_cost(join) < best.cost && (!is_second || JoinRun::is_longer_for(stake)) {
                    let joined = self.tried_join(join.clone(), stake)?;
                    let is_same =
                        best.index.join.as_ref().is_some_and(|ours| Arc::ptr_eq(&ours.join, &join.join));
                    best = if is_same || joined.cost < best.cost { joined } else { best };
                }
            }
        }
        Ok(best)
    }

    /// The conditions with `any` that the branch could join on.
    pub fn item_joins(&self) -> Vec<PredicateId> {
        let bound = &self.encoded.bound;
        let is_join = |&id: &PredicateId| {
            bound.predicates[id].test == Test::Items && bound.conditions[id].only_side().is_none()
        };
        self.shared.iter().copied().filter(is_join).collect()
    }

    /// The branch with a join on the items of one of [`Self::item_joins`].
    pub fn with_items(&self, predicate: PredicateId) -> Result<Choice> {
        let items = ItemJoin::new(self.planner, predicate, &self.shared)?;
        let total = |of: fn(&Choice) -> f64| items.planned.choices.iter().map(of).sum::<f64>();
        let pairs = total(|choice| choice.candidate_pairs);
        let choice = self.choice(
            items.planned.join_cost() + pairs * price::SURVIVOR,
            pairs,
            self.trial(None, Some(&[]))?,
        );
        Ok(Choice {
            visited_pairs: total(|choice| choice.visited_pairs),
            items: Some(Arc::new(items)),
            ..choice
        })
    }

    /// Every join that the branch could take.
    pub fn joins(&self) -> Vec<JoinPath> {
        let all = self.shared.iter().flat_map(|&id| self.planner.context.joins(id, &self.keyed));
        all.filter(|path| self.planner.options.target == Target::Cpu || path.join.can_offload()).collect()
    }

    /// The branch with this join, whose predicate the path then leaves out.
    pub fn with_join(&self, join: JoinPath) -> Result<Choice> {
        self.tried_join(join, 0.0)
    }

    /// As [`Self::with_join`]. The more that it would cost without the join, the longer is its dry run.
    fn tried_join(&self, join: JoinPath, stake: f64) -> Result<Choice> {
        let run = JoinRun::new(self.encoded, &self.keyed, &join, &self.sample, stake)?;
        let mut rest = self.conjunctions.clone();
        rest.iter_mut().for_each(|conjunction| conjunction.predicates.retain(|&id| id != join.predicate));
        let drawn = self.enough(run.drawn).into_iter().filter_map(|rows| self.keyed.pair(rows));
        let (path, verifying) = self.path(&rest, &drawn.collect::<Vec<_>>());
        let per_pair =
            run.compared * join.join.prices().comparison + run.passed * (price::SURVIVOR + verifying);
        let cost = self.scanning_cost(&join) + self.pairs * per_pair;

        let trial = Trial {
            index: Index { join: Some(join), ..self.keyed.clone() },
            path,
            per_row: 0.0,
            per_pair: 0.0,
            share: run.passed,
        };
        Ok(self.choice(cost, self.pairs * run.passed, trial))
    }

    /// What a join costs even if it looks at no pair by itself. Blocks are taken to be of one size.
    fn scanning_cost(&self, join: &JoinPath) -> f64 {
        let prices = join.join.prices();
        let rows = self.rows.min(2.0 * self.pairs);
        let blocks = if self.keyed.keys.is_empty() { 1.0 } else { rows * rows / (2.0 * self.pairs + 1.0) };
        blocks * prices.block
            + rows * prices.row
            + self.pairs * prices.pair / self.planner.options.target.gain()
    }

    /// The pairs that a dry run drew, with random ones if they are too few to judge by.
    fn enough(&self, mut drawn: Vec<ByRole<RowId>>) -> Vec<ByRole<RowId>> {
        if drawn.len() < ENOUGH {
            let by_role = |pair: RowPair| ByRole::from_fn(|role| pair.row(self.keyed.side(role)));
            drawn.extend(sample::random_pairs(self.encoded, 64).into_iter().map(by_role));
        }
        drawn
    }

    /// The branch with this access path, signing only the blocks that are large enough to repay it.
    fn tuned(&self, access: AccessPath) -> Result<Choice> {
        let signing = |sign_above| self.trial(Some(AccessPath { sign_above, ..access.clone() }), None);
        let mut trial = signing(f64::INFINITY)?;
        let mut cost = self.cost(&trial);
        let mut pairs = self.pairs * trial.share;
        let mut sign_above = f64::INFINITY;
        let may_sign = access.scheme.signatures.is_some() && cost > WORTH_SIGNING * self.rows;
        if let Some(signed) =
            may_sign.then(|| signing(0.0)).transpose()?.filter(|signed| signed.per_pair < trial.per_pair)
        {
            let extra_per_row = signed.per_row - trial.per_row;
            let saved_per_pair = trial.per_pair - signed.per_pair;
            let break_even = extra_per_row / saved_per_pair;
            let large = self.blocks.iter().filter(|(rows, pairs)| *pairs >= break_even * rows);
            let (large_rows, large_pairs) =
                large.fold((0.0, 0.0), |sum, block| (sum.0 + block.0, sum.1 + block.1));
            // With a key, the table may have large blocks that the sample missed.
            if large_pairs > 0.0 || !self.keyed.keys.is_empty() {
                sign_above = break_even;
            }
            cost -= large_pairs * saved_per_pair - large_rows * extra_per_row;
            pairs -= large_pairs * (trial.share - signed.share);
            if 2.0 * large_pairs > self.pairs {
                trial = signed;
            }
        }
        trial.index.access = Some(AccessPath { sign_above, sort_above: SORT_ABOVE, ..access });
        Ok(self.choice(cost, pairs, trial))
    }

    fn choice(&self, cost: f64, candidate_pairs: f64, trial: Trial) -> Choice {
        let is_scan = trial.index.join.as_ref().is_some_and(|path| path.join.prices().pair > 0.0);
        Choice {
            visited_pairs: if is_scan { self.pairs } else { candidate_pairs },
            index: trial.index,
            items: None,
            shortcut: Vec::new(),
            conjunctions: self.conjunctions.clone(),
            path: trial.path,
            cost: cost + self.rows * price::KEYED_ROW,
            candidate_pairs,
        }
    }

    fn cost(&self, trial: &Trial) -> f64 {
        // A row counts once as a candidate and once as a probe, and only if it has a partner.
        let roles = if trial.index.is_two_sided() { 1.0 } else { 2.0 };
        (roles * self.rows).min(4.0 * self.pairs) * trial.per_row + self.pairs * trial.per_pair
    }

    /// Prices an access path with the `stated` filters, or else with those that are worth their time.
    fn trial(&self, access: Option<AccessPath>, stated: Option<&[SketchFilter]>) -> Result<Trial> {
        let encoded = self.encoded;
        let mut index = Index { access, ..self.keyed.clone() };
        let signed = index.access.clone().filter(|access| access.sign_above.is_finite());
        let run = match signed.as_ref().and_then(|access| access.neighbours) {
            Some(used) => DryRun::of_neighbours(encoded, &index, &self.sample, used),
            None => DryRun::new(encoded, &index, &self.sample, PROBES, DRAWS)?,
        };
        let share = match self.pairs > 0.0 {
            true => (run.candidate_pairs + 1.0) * self.sample.pair_scale() / self.pairs,
            false => 1.0,
        };
        let drawn = self.enough(run.drawn);

        let verdicts =
            |filter: &SketchFilter| drawn.iter().map(|&rows| filter.admits(encoded, rows)).collect();
        let filters = match stated {
            Some(filters) => filters.iter().map(|filter| (filter.clone(), verdicts(filter))).collect(),
            None => self.useful_filters(verdicts),
        };
        let mut per_candidate = 0.0;
        let mut surviving = 1.0;
        let mut survives = vec![true; drawn.len()];
        for (filter, passes) in filters {
            let words = filter.sketcher.words as f64;
            per_candidate += match index.filters.is_empty() {
                true => price::SKETCH_WORD * words,
                false => surviving * (price::LATER_FILTER + words),
            };
            survives.iter_mut().zip(&passes).for_each(|(survives, passes)| *survives &= passes);
            // Where no pair is left to count, take the filters as independent.
            surviving =
                if survives.contains(&true) { passing(&survives) } else { surviving * passing(&passes) };
            index.filters.push(filter);
        }
        let survivors: Vec<ByRole<RowId>> =
            drawn.iter().zip(&survives).filter(|(_, survives)| **survives).map(|(&rows, _)| rows).collect();
        let typical = if survivors.len() < ENOUGH { &drawn } else { &survivors };
        let (path, verifying) = self.path(
            &self.conjunctions,
            &typical.iter().filter_map(|&rows| index.pair(rows)).collect::<Vec<_>>(),
        );
        per_candidate += surviving * (price::SURVIVOR + verifying);

        let mut per_row = price::MEMBER + price::SKETCHED_MEMBER * index.filters.len() as f64;
        per_row += if index.access.is_some() { price::SORTED_MEMBER } else { 0.0 };
        per_row += signed.map_or(0.0, |access| self.signing_cost(&index, &access, run.signatures, share));
        Ok(Trial {
            index,
            path,
            per_row,
            per_pair: share * per_candidate / self.planner.options.target.gain(),
            share,
        })
    }

    /// The cost for each row of filing and looking up so many `signatures`.
    fn signing_cost(&self, index: &Index, access: &AccessPath, signatures: ByRole<f64>, share: f64) -> f64 {
        let rows = ByRole::from_fn(|role| index.rows(self.encoded, role).len() as f64);
        let words = index.words().0 as f64;
        let making = access.scheme.signatures.as_ref().map_or(0.0, |signatures| signatures.probe_cost());
        let lookups = rows.probe * signatures[Role::Probe];
        // On the whole table, many more lookups find a bucket than on the sample.
        let units = lookups.min(self.pairs * share);
        let probing =
            rows.probe * making + lookups * price::LOOKUP + units * (price::UNIT + price::UNIT_WORD * words);
        let filing =
            rows.candidate * signatures[Role::Candidate] * (price::ENTRY + price::ENTRY_WORD * words);
        (filing + probing) / (rows.candidate + rows.probe).max(1.0)
    }

    /// The filters that are worth their time, best first, each with its `verdicts` on the drawn pairs.
    fn useful_filters(
        &self,
        verdicts: impl Fn(&SketchFilter) -> Vec<bool>,
    ) -> Vec<(SketchFilter, Vec<bool>)> {
        // Sketching a value costs about as much as comparing it once.
        let pays = |filter: &&SketchFilter| {
            self.pairs > f64::min(1.5 * self.rows, 2.0 * filter.sketcher.values() as f64)
        };
        let mut filters: Vec<_> =
            self.filters().iter().filter(pays).map(|filter| (filter.clone(), verdicts(filter))).collect();
        filters.retain(|(_, verdicts)| passing(verdicts) < 0.85);
        let merit = |(filter, verdicts): &(SketchFilter, Vec<bool>)| {
            passing(verdicts).ln() / filter.sketcher.words as f64
        };
        filters.sort_by(|a, b| merit(a).total_cmp(&merit(b)));
        filters.truncate(MAX_FILTERS);
        filters
    }

    /// The path for pairs like these, and the time that it takes on one.
    fn path(&self, conjunctions: &[Conjunction], pairs: &[RowPair]) -> (Vec<Step>, f64) {
        let mut sampled = HashMap::<PredicateId, Estimate>::new();
        for &id in conjunctions.iter().flat_map(|conjunction| &conjunction.predicates) {
            sampled.entry(id).or_insert_with(|| sample::estimate(self.planner.context, id, pairs));
        }
        let revised =
            sampled.iter().map(|(&id, &sampled)| (id, self.planner.revised(id, pairs, sampled))).collect();
        let mut tree = Node::tree(conjunctions, &revised, self.planner.options.order, &[]);
        (tree.flatten(Vec::new()), tree.expected_cost(&sampled))
    }
}

fn shared(conjunctions: &[Conjunction]) -> Vec<PredicateId> {
    let is_shared =
        |id: &PredicateId| conjunctions.iter().all(|conjunction| conjunction.predicates.contains(id));
    conjunctions[0].predicates.iter().copied().filter(is_shared).collect()
}

/// The share of verdicts that pass. It is never 0, since a sample cannot show that.
fn passing(verdicts: &[bool]) -> f64 {
    (verdicts.iter().filter(|&&passes| passes).count() as f64 + 0.3) / (verdicts.len() as f64 + 0.3)
}
