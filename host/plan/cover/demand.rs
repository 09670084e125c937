//! What a sum or an `or` demands of a pair, and how that splits a set of pairs into smaller ones.

use foldhash::{HashMap, HashSet};
use hyperblocker_kernels::plan::Operand;

use crate::base::ids::PredicateId;
use crate::bind::{Band, Bound, Condition};
use crate::encode::Encoded;
use crate::plan::logic;
use crate::rules::ast::{Level, Test};

/// Some predicates that all hold.
pub type Cube = Vec<PredicateId>;

/// One way for a term to get a weight. Every pair passes the cube of a way whose weight is at least the term's.
pub struct Way {
    pub cube: Cube,
    weight: i64,
    level: usize,
    /// The least rarity that the cube demands beyond the level's condition, in millionths. Ways that differ only in this are
    /// next to each other, in ascending order.
    pub rarity: u32,
}

/// The terms' weights must reach `least`. An `or` is one term, in which each part weighs 1.
pub struct Demand {
    terms: Vec<Vec<Way>>,
    least: i64,
}

/// The demands of one conjunction and of the predicates inside those, with what each of their predicates implies.
pub struct Demands<'a> {
    bound: &'a Bound,
    demands: HashMap<PredicateId, Demand>,
    implied: HashMap<PredicateId, Vec<PredicateId>>,
}

/// The pairs that pass `held`, and none of `failed`.
#[derive(Clone, Default)]
pub struct Region {
    pub held: Cube,
    pub failed: Vec<Cube>,
}

/// What a term can weigh in a region.
struct Prospect<'a> {
    /// The most that it can weigh with no further predicate.
    floor: i64,
    /// The possible ways to weigh more.
    ways: Vec<&'a Way>,
}

/// The cubes of which one holds wherever a condition does, and none holds elsewhere.
pub fn cubes(condition: &Condition) -> Vec<Cube> {
    match condition.written.test {
        Test::Either => condition.parts.iter().flat_map(cubes).collect(),
        Test::All => vec![condition.parts.iter().map(|part| part.predicate).collect()],
        _ => vec![vec![condition.predicate]],
    }
}

impl Demand {
    fn of(encoded: &Encoded, whole: &Condition) -> Option<Self> {
        match &whole.written.test {
            Test::Either => {
                let way = |cube: Cube| Way { weight: (!cube.is_empty()).into(), cube, level: 0, rarity: 0 };
                Some(Self {
                    terms: vec![cubes(whole).into_iter().chain([Cube::new()]).map(way).collect()],
                    least: 1,
                })
            }
            Test::Sum { sum, least, .. } => {
                let of_term = |levels: &[Level]| {
                    levels
                        .iter()
                        .enumerate()
                        .flat_map(|(at, level)| ways(encoded, whole, at, level))
                        .collect()
                };
                Some(Self {
                    terms: sum.terms.iter().map(|term| of_term(&term.levels)).collect(),
                    least: least - sum.constant,
                })
            }
            _ => None,
        }
    }
}

/// The ways to the level at this place in its term. Each band of rarity that adds weight is one more.
fn ways(encoded: &Encoded, whole: &Condition, at: usize, level: &Level) -> Vec<Way> {
    let rarity = level.rarity.map(|part| &whole.parts[part]);
    let rarest = rarity.map_or(0, |rarity| encoded.rarest(rarity));
    let bands = rarity
        .filter(|_| level.weight.factor > 0)
        .and_then(|rarity| encoded.bound.bands.get(&rarity.predicate));
    // A band that every value is in would only be one more predicate to test.
    let commonest = rarity.filter(|_| bands.is_some()).map_or(0, |rarity| encoded.commonest(rarity));
    let is_telling = |band: &&Band| commonest < band.least && band.least <= rarest.min(level.weight.cap);
    let bands = Vec::from_iter(bands.into_iter().flatten().filter(is_telling));
    let weight_below = |next: usize| level.range(bands.get(next).map_or(rarest, |band| band.least - 1))[1];
    let mut all = Vec::new();
    for cube in level.condition.map_or(vec![Cube::new()], |part| cubes(&whole.parts[part])) {
        all.push(Way { cube: cube.clone(), weight: weight_below(0), level: at, rarity: 0 });
        all.extend((1..).zip(&bands).map(|(next, band)| Way {
            cube: [&cube[..], &band.predicates].concat(),
            weight: weight_below(next),
            level: at,
            rarity: band.least,
        }));
    }
    all
}

impl<'a> Demands<'a> {
    /// `None` if no predicate of the conjunction is a sum or an `or` of two rows.
    pub fn new(encoded: &'a Encoded, conjunction: &[PredicateId]) -> Option<Self> {
        let bound = &*encoded.bound;
        let mut demands = HashMap::default();
        let mut seen = HashSet::default();
        let mut waiting = conjunction.to_vec();
        while let Some(id) = waiting.pop() {
            let condition = &bound.conditions[id];
            if seen.insert(id)
                && !condition.parts.is_empty()
                && condition.only_side().is_none()
                && let Some(demand) = Demand::of(encoded, condition)
            {
                waiting.extend(demand.terms.iter().flatten().flat_map(|way| &way.cube));
                demands.insert(id, demand);
            }
        }
        let mut by_operands = HashMap::<[Operand; 2], Vec<PredicateId>>::default();
        for id in seen.into_iter().filter(|_| !demands.is_empty()) {
            let predicate = bound.predicates[id];
            by_operands
                .entry([predicate.x.min(predicate.y), predicate.x.max(predicate.y)])
                .or_default()
                .push(id);
        }
        let mut implied = HashMap::default();
        for alike in by_operands.values() {
            for &given in alike {
                let others = if bound.predicates[given].test.has_parts() {
                    std::slice::from_ref(&given)
                } else {
                    alike
                };
                implied.insert(
                    given,
                    others.iter().copied().filter(|&then| logic::implies(bound, given, then)).collect(),
                );
            }
        }
        (!demands.is_empty()).then_some(Self { bound, demands, implied })
    }

    /// Every predicate that a cube may have.
    pub fn predicates(&self) -> impl Iterator<Item = PredicateId> {
        self.implied.keys().copied()
    }

    /// The predicates that hold wherever one of these does.
    pub fn implied(&self, cube: &[PredicateId]) -> HashSet<PredicateId> {
        cube.iter().flat_map(|id| &self.implied[id]).copied().collect()
    }

    /// Whether some pair of a region may meet all the demands that hold there.
    pub fn is_possible(&self, region: &Region) -> bool {
        let can_be_met = |(demand, prospects): (&Demand, Option<Vec<Prospect>>)| {
            prospects.is_some_and(|terms| terms.iter().map(Prospect::most).sum::<i64>() >= demand.least)
        };
        self.prospects(region).all(can_be_met)
    }

    /// Some ways, the cheapest by `price` first, such that each pair of a region that meets its demands passes one.
    /// `None` if a pair may meet them with no further predicate.
    pub fn split(&self, region: &Region, price: impl Fn(&Way) -> f64) -> Option<Vec<&Way>> {
        let splits =
            self.prospects(region).filter_map(|(demand, terms)| essential(&terms?, demand.least, &price));
        let total = |ways: &[&Way]| ways.iter().map(|way| price(way)).sum::<f64>();
        let mut ways = splits.min_by(|a, b| total(a).total_cmp(&total(b)))?;
        ways.sort_by(|a, b| price(a).total_cmp(&price(b)));
        Some(ways)
    }

    /// Each demand that holds in a region, with the prospect of each term. Those are `None` if the region is empty.
    fn prospects<'s>(
        &'s self,
        region: &Region,
    ) -> impl Iterator<Item = (&'s Demand, Option<Vec<Prospect<'s>>>)> {
        let known = self.implied(&region.held);
        let is_impossible = move |way: &Way, known: &HashSet<PredicateId>| {
            let follows = |id: &PredicateId| {
                known.contains(id) || way.cube.iter().any(|given| self.implied[given].contains(id))
            };
            region.failed.iter().any(|failed| failed.iter().all(follows))
                || way
                    .cube
                    .iter()
                    .any(|&new| region.held.iter().any(|&held| logic::excludes(self.bound, new, held)))
        };
        let prospect = move |term: &'s Vec<Way>| {
            let is_held = |way: &Way| way.cube.iter().all(|id| known.contains(id));
            // A pair takes the first level whose condition holds.
            let last_level = term.iter().find(|way| is_held(way))?.level;
            let possible = term.iter().filter(|way| way.level <= last_level && !is_impossible(way, &known));
            let (held, mut ways): (Vec<_>, Vec<_>) = possible.partition(|way| is_held(way));
            let floor = held.iter().map(|way| way.weight).max()?;
            ways.retain(|way| way.weight > floor);
            Some(Prospect { floor, ways })
        };
        let demands = region.held.iter().filter_map(|id| self.demands.get(id));
        demands.map(move |demand| (demand, demand.terms.iter().map(&prospect).collect()))
    }
}

impl<'a> Prospect<'a> {
    fn most(&self) -> i64 {
        self.ways.iter().map(|way| way.weight).fold(self.floor, i64::max)
    }

    /// The ways that cover all those that weigh more than `limit`.
    fn above(&self, limit: i64) -> Vec<&'a Way> {
        let mut ways = Vec::from_iter(self.ways.iter().copied().filter(|way| way.weight > limit));
        // A band covers the rarer ones that follow it.
        ways.dedup_by(|rarer, kept| {
            rarer.rarity > kept.rarity && rarer.level == kept.level && kept.is_like(rarer)
        });
        ways
    }
}

impl Way {
    /// The predicates of its level's condition.
    pub fn condition(&self) -> &[PredicateId] {
        &self.cube[..self.cube.len() - if self.rarity > 0 { 2 } else { 0 }]
    }

    fn is_like(&self, other: &Self) -> bool {
        self.condition() == other.condition()
    }
}

/// Gives each term a limit, such that the limits add up to less than `least`. Then a pair that reaches `least` is over the
/// limit in some term, as in MaxScore (Turtle and Flood 1995). It returns the ways that are over their limits, and picks the
/// limits greedily so that those are cheap. `None` if even the floors reach `least`.
fn essential<'a>(terms: &[Prospect<'a>], least: i64, price: &impl Fn(&Way) -> f64) -> Option<Vec<&'a Way>> {
    // For each term, its possible limits from the highest down, each with its price.
    let options = Vec::from_iter(terms.iter().map(|term| {
        let mut limits = Vec::from_iter(term.ways.iter().map(|way| way.weight).chain([term.floor]));
        limits.sort_unstable_by(|a, b| b.cmp(a));
        limits.dedup();
        Vec::from_iter(
            limits.into_iter().map(|limit| (limit, term.above(limit).into_iter().map(price).sum::<f64>())),
        )
    }));
    let mut chosen = vec![0; terms.len()];
    let mut excess = options.iter().map(|limits| limits[0].0).sum::<i64>() - least + 1;
    // Each other option of each term, with the weight that it takes off and the price that it adds.
    let changes = |chosen: &[usize]| {
        let of_term = |(term, &now): (usize, &usize)| {
            let limits: &Vec<(i64, f64)> = &options[term];
            (0..limits.len())
                .map(move |at| (term, at, limits[now].0 - limits[at].0, limits[at].1 - limits[now].1))
        };
        Vec::from_iter(chosen.iter().enumerate().flat_map(of_term))
    };
    while excess > 0 {
        let rate = |&(.., taken, added): &(usize, usize, i64, f64)| added / taken.min(excess) as f64;
        let lower = changes(&chosen).into_iter().filter(|change| change.2 > 0);
        let (term, at, taken, _) = lower.min_by(|a, b| rate(a).total_cmp(&rate(b)))?;
        chosen[term] = at;
        excess -= taken;
    }
    // The last steps may have made earlier ones needless.
    let raise = |chosen: &[usize], excess: i64| {
        changes(chosen)
            .into_iter()
            .filter(|change| (excess..0).contains(&change.2))
            .min_by(|a, b| a.3.total_cmp(&b.3))
    };
    while let Some((term, at, taken, _)) = raise(&chosen, excess) {
        chosen[term] = at;
        excess -= taken;
    }
    Some(
        terms
            .iter()
            .zip(&options)
            .zip(chosen)
            .flat_map(|((term, limits), at)| term.above(limits[at].0))
            .collect(),
    )
}
