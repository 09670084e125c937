//! Plans a job: prices its searches, builds the execution tree, and cuts that into branches that each
//! have an index.
//!
//! Invariant: estimates decide only the time taken. They come from seeded samples and fixed prices,
//! never from a clock, so a job gets the same plan each time.

mod branch;
mod ceiling;
mod context;
mod cover;
mod formula;
mod items;
mod logic;
mod options;
mod predicates;
mod price;
pub mod sample;
mod search;
mod shortcut;
mod tree;
mod twins;

use std::collections::{HashMap, VecDeque};

pub use branch::{BranchPlanner, Choice};
use context::Cache;
pub use context::PlanningContext;
use hyperblocker_kernels::evaluate::REGISTER_SLOTS;
use hyperblocker_kernels::formula::Formula;
use hyperblocker_kernels::plan::{Branch, NONE, Plan, Predicate, Step, Test};
pub use items::ItemJoin;
pub use options::{Estimator, IndexPolicy, Order, PlannerOptions, Revision, Target};
pub use predicates::Predicates;
pub use search::PlannedSearch;
pub use tree::{Estimate, Node};

use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowPair, RuleId};
use crate::base::parallel;
use crate::bind::Conjunction;
use crate::encode::Encoded;

pub struct Planned {
    pub plan: Archive<Plan>,
    pub searches: Vec<PlannedSearch>,
    pub tree: Node,
    /// By predicate, over all pairs.
    pub estimates: HashMap<PredicateId, Estimate>,
    /// By branch.
    pub choices: Vec<Choice>,
    /// By branch: see [`twins`].
    pub twins: Vec<Option<usize>>,
    pub options: PlannerOptions,
}

/// One job's planning context, with its options.
struct Planner<'a> {
    context: &'a PlanningContext<'a>,
    options: &'a PlannerOptions,
    revisions: Vec<Revision<'a>>,
    /// The branches that have been priced, by the sorted predicates of their conjunctions.
    priced: Cache<Vec<(RuleId, Vec<PredicateId>)>, Choice>,
}

impl Planned {
    pub fn new(encoded: &Encoded, options: &PlannerOptions) -> Result<Self> {
        let context = &PlanningContext::new(encoded);
        let bound = &encoded.bound;
        let order = options.order;

        let (planner, pairs) = (Planner::new(context, options), sample::random_pairs(encoded, 1024));
        let estimate = |id| (id, planner.revised(id, &pairs, sample::estimate(context, id, &pairs)));
        let estimates = parallel::map(bound.predicate_ids(), estimate).into_iter().collect();

        let earlier = bound.conjunctions.partition_point(|conjunction| conjunction.rule < options.first_rule);
        let (earlier, ours) = bound.conjunctions.split_at(earlier);
        let mut covered = Vec::new();
        let mut stems = Vec::new();
        for (conjunction, cover) in ours.iter().zip(parallel::try_map(ours, |one| cover::of(&planner, one))?)
        {
            stems.extend(
                conjunction.predicates.iter().filter(|_| cover.as_ref().is_some_and(|cover| cover.len() > 1)),
            );
            covered.extend(cover.unwrap_or_else(|| vec![conjunction.clone()]));
        }
        stems.sort_unstable();
        let mut tree = Node::tree(&covered, &estimates, order, &stems);
        let path = tree.flatten(Node::tree(earlier, &estimates, order, &[]).flatten(Vec::new()));
        let cut = if covered.is_empty() { Vec::new() } else { planner.cut(&tree)? };
        let (starts, mut choices): (Vec<u32>, Vec<Choice>) = cut.into_iter().unzip();
        for at in 1..choices.len() {
            choices[at].shortcut = shortcut::path(bound, &choices[at], &choices[..at], &estimates);
        }
        let branches: Vec<Branch> =
            choices.iter().zip(starts).map(|(choice, start)| choice.branch(start)).collect();

        let formulas = formula::compile(encoded, Some(&estimates));
        let mut predicates = bound.predicates.clone();
        let memo_words = assign_memo_slots(&mut predicates, &formulas, &path, &branches, order)
            .saturating_sub(REGISTER_SLOTS)
            .div_ceil(16);
        let scratch_words = memo_words + context.scratch().len() as u32;
        Ok(Self {
            plan: Archive::new(&Plan { predicates, formulas, path, branches, memo_words, scratch_words }, 0),
            searches: parallel::map(&bound.searches, |search| {
                PlannedSearch::new(encoded, search, &*options.indexes)
            }),
            tree,
            estimates,
            twins: twins::of(context, &choices),
            choices,
            options: options.clone(),
        })
    }

    /// Each branch with the index that suits devices.
    #[cfg(feature = "cuda")]
    pub fn for_devices(&self, encoded: &Encoded) -> Result<Vec<Choice>> {
        if self.options.target == Target::Devices {
            return Ok(self.choices.clone());
        }
        let context = &PlanningContext::new(encoded);
        let options = &PlannerOptions { target: Target::Devices, ..self.options.clone() };
        let planner = Planner::new(context, options);
        parallel::try_map(&self.choices, |choice| planner.choice(choice.conjunctions.clone()))
    }

    /// The estimated nanoseconds of one core for all the searches.
    pub fn search_cost(&self) -> f64 {
        self.searches.iter().map(PlannedSearch::cost).sum()
    }

    /// The estimated nanoseconds of one core for all the branches.
    pub fn join_cost(&self) -> f64 {
        self.choices.iter().map(|choice| choice.cost).sum()
    }
}

impl<'a> Planner<'a> {
    fn new(context: &'a PlanningContext<'a>, options: &'a PlannerOptions) -> Self {
        Self {
            context,
            options,
            revisions: options.estimators.iter().map(|estimator| estimator.revision(context)).collect(),
            priced: Cache::new(),
        }
    }

    /// The index for a branch of these conjunctions.
    fn choice(&self, conjunctions: Vec<Conjunction>) -> Result<Choice> {
        let mut key = Vec::from_iter(
            conjunctions.iter().map(|conjunction| (conjunction.rule, conjunction.predicates.clone())),
        );
        key.iter_mut().for_each(|(_, predicates)| predicates.sort_unstable());
        self.priced.try_get(key, || self.options.indexes.choose(&BranchPlanner::new(self, conjunctions)))
    }

    /// The estimate to order a predicate by, given what a sample of `pairs` showed.
    fn revised(&self, predicate: PredicateId, pairs: &[RowPair], sampled: Estimate) -> Estimate {
        self.revisions.iter().fold(sampled, |estimate, revise| revise(predicate, pairs, estimate))
    }

    /// The branches that cover a subtree, each with its first step: one index for all the subtree's
    /// rules, or each child's own.
    fn cut(&self, mut node: &Node) -> Result<Vec<(u32, Choice)>> {
        while let [only] = node.reachable() {
            node = only;
        }
        let policy = &self.options.indexes;
        let (together, apart) = rayon::join(
            || self.choice(node.conjunctions()),
            || parallel::try_map(node.reachable(), |child| self.cut(child)),
        );
        let together = together?;
        let apart = apart?.concat();
        let is_shared = apart.is_empty()
            || policy.shares_index(together.cost, apart.iter().map(|(_, choice)| choice.cost).sum());
        Ok(if is_shared { vec![(node.step, together)] } else { apart })
    }
}

/// Gives a memo slot to each predicate that some pair could meet twice, and returns their number.
fn assign_memo_slots(
    predicates: &mut [Predicate],
    formulas: &[Formula],
    path: &[Step],
    branches: &[Branch],
    order: Order,
) -> u32 {
    let mut slots = 0;
    let mut last_met_in = vec![usize::MAX; predicates.len()];
    for (index, branch) in branches.iter().enumerate() {
        let steps = branch.path.iter().chain(&path[..branch.start as usize]);
        let mut met =
            VecDeque::from_iter(steps.map(|step| step.predicate).filter(|&id| id != Step::CHECKPOINT));
        while let Some(id) = met.pop_front() {
            if std::mem::replace(&mut last_met_in[id], index) != index {
                let tests = formulas[id].instructions.iter().filter(|one| one.addition.is_none());
                met.extend(tests.filter(|_| predicates[id].test == Test::Formula).map(|one| one.predicate));
            } else if (order.shares)(id) && predicates[id].memo == NONE {
                predicates[id].memo = slots;
                slots += 1;
            }
        }
    }
    slots
}
