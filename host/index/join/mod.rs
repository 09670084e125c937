//! Joins: access paths that take a whole block at once, and find exactly the pairs that pass one predicate.
//! An index gives a probe its candidates one probe at a time, which cannot share a
//! vector register, a cache block or a sort among many probes as these do.

mod cosine;
mod counting;
mod deletions;
mod jaro;
mod letters;
mod sliced;
mod tokens;

use std::sync::Arc;

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::{Access, Input};
use hyperblocker_kernels::plan::Operand;

use super::tiles::Offload;
use super::{Bounds, ByRole, Role};
use crate::base::error::Result;
use crate::base::ids::{PredicateId, RowId, ValueId};
use crate::base::simd::Isa;
use crate::encode::Encoded;

/// The values of a block's rows, none of which is missing.
#[derive(Clone, Copy)]
pub struct JoinInput<'a> {
    pub candidates: &'a [ValueId],
    /// `None` where the candidates are joined with each other.
    pub probes: Option<&'a [ValueId]>,
    pub isa: Isa,
    /// Devices, for a join that [`Join::can_offload`].
    pub offload: Option<&'a dyn Offload>,
}

/// Takes passing pairs, as indexes into the block's lists, and the share of the join that was done to
/// find them. It is called from any thread, and its error ends the join.
pub type Found<'a> = &'a (dyn Fn(&[ByRole<u32>], f64) -> Result<()> + Sync);

/// Nanoseconds of one core, on the scale of `plan::price`.
#[derive(Clone, Copy)]
pub struct JoinPrices {
    pub block: f64,
    pub row: f64,
    /// For each pair of a block.
    pub pair: f64,
    /// For each of the comparisons that [`Join::run`] counts.
    pub comparison: f64,
}

/// An algorithm for one predicate.
pub trait Join: Send + Sync {
    fn name(&self) -> &'static str;

    fn prices(&self) -> JoinPrices;

    /// Whether devices can take over its work on each pair.
    fn can_offload(&self) -> bool {
        false
    }

    /// Passes on each pair of the block that the predicate holds for, once. Returns the number of pairs
    /// that it had to look at one by one.
    fn run(&self, input: JoinInput, found: Found) -> Result<u64>;
}

/// A join, with the predicate that it decides.
#[derive(Clone)]
pub struct JoinPath {
    pub(crate) predicate: PredicateId,
    pub(crate) operands: ByRole<Operand>,
    pub(crate) bounds: Bounds,
    pub(crate) join: Arc<dyn Join>,
    /// A block with fewer pairs than this is compared pair by pair.
    pub whole_above: f64,
}

impl JoinPath {
    /// The rows whose value the measure can read, and those values.
    pub(crate) fn members(
        &self,
        encoded: &Encoded,
        role: Role,
        rows: impl Iterator<Item = RowId>,
    ) -> (Vec<RowId>, Vec<ValueId>) {
        let (ids, values) = (encoded.ids(self.operands[role]), &self.bounds.sizes.values);
        rows.map(|row| (row, ids[row])).filter(|&(_, id)| values.length(id) > 0).unzip()
    }

    /// The nanoseconds that the measure's own definition takes on a typical pair.
    pub(crate) fn pair_cost(&self) -> f64 {
        let Bounds { sizes, measure, threshold, .. } = &self.bounds;
        (measure.cost_alone)(sizes.mean as u32, sizes.mean as u32, *threshold)
    }

    /// [`Join::run`], for a block of any size.
    pub(crate) fn run(&self, input: JoinInput, found: Found) -> Result<u64> {
        if input.pairs() >= self.whole_above.max(1.0) {
            return self.join.run(input, found);
        }
        let (Bounds { sizes, measure, threshold, first, .. }, mut pairs) = (&self.bounds, Vec::new());
        let probes = input.probes.unwrap_or(input.candidates);
        let longest = probes.iter().chain(input.candidates).map(|&id| sizes.values.length(id)).max();
        let mut scratch = vec![0; (measure.scratch)(longest.unwrap_or(0), Some(*threshold))];
        for (probe, &x) in (0..).zip(probes) {
            let others = (0..if input.probes.is_some() { u32::MAX } else { probe }).zip(input.candidates);
            let passing = others.filter(|&(_, &y)| {
                let ids = if *first == Role::Probe { (x, y) } else { (y, x) };
                (measure.holds_by_ids)(&sizes.values, ids, *threshold, &mut scratch)
            });
            pairs.extend(passing.map(|(candidate, _)| ByRole { probe, candidate }));
        }
        found(&pairs, 1.0).map(|()| input.pairs() as u64)
    }
}

/// The joins for an access path that a measure declares. `sample` has some of the values.
pub fn new(access: Access, bounds: &Bounds, sample: &[ValueId]) -> Vec<Arc<dyn Join>> {
    match (access, bounds.measure.input) {
        (Access::Prefixes, Input::Set) if bounds.bounds_shared() => {
            let counting = bounds.measure.symmetric.then(|| Arc::new(counting::Counting::new(bounds)) as _);
            counting.into_iter().chain([Arc::new(tokens::Tokens::new(bounds, sample)) as _]).collect()
        }
        _ if !bounds.measure.symmetric => Vec::new(),
        (Access::Deletions | Access::DeletionsWithSwaps, Input::Text) => {
            vec![
                Arc::new(deletions::Deletions::new(bounds, sample)),
                Arc::new(letters::Letters::new(bounds, sample)),
            ]
        }
        (Access::Segments, Input::Text) if bounds.edits(1, 1).is_some() => {
            vec![Arc::new(counting::Counting::new(bounds))]
        }
        (Access::JaroLanes(most_prefix), Input::Text) => {
            vec![Arc::new(jaro::JaroLanes::new(bounds, most_prefix, sample))]
        }
        // A threshold of 0 passes weighted values that share no token, which the tiles leave out.
        (Access::CosineTiles, Input::Weighted) if bounds.threshold.reached_by(0, 1) => Vec::new(),
        (Access::CosineTiles, Input::Weighted | Input::Vector) => {
            vec![Arc::new(cosine::CosineTiles::new(bounds, sample))]
        }
        _ => Vec::new(),
    }
}

/// The members of a list whose values have one length.
struct SameLength {
    length: u32,
    members: Vec<u32>,
}

/// A list's members by the length of their values, shortest first. Values with no symbols are left out.
fn by_length(values: &ArchivedValues, ids: &[ValueId]) -> Vec<SameLength> {
    const DIRECT: u32 = 256;
    let mut all: Vec<_> = (0..DIRECT).map(|length| SameLength { length, members: Vec::new() }).collect();
    let mut long = Vec::new();
    for (member, length) in (0..).zip(ids.iter().map(|&id| values.length(id))) {
        match all.get_mut(length as usize) {
            Some(same) => same.members.push(member),
            None => long.push(u64::from(length) << 32 | u64::from(member)),
        }
    }
    long.sort_unstable();
    all.extend(long.chunk_by(|a, b| a >> 32 == b >> 32).map(|same| SameLength {
        length: (same[0] >> 32) as u32,
        members: same.iter().map(|&key| key as u32).collect(),
    }));
    all.retain(|same| same.length > 0 && !same.members.is_empty());
    all
}

/// One list of a block, by length.
struct Lengths<'a> {
    ids: &'a [ValueId],
    by_length: Vec<SameLength>,
}

/// A way to take a block's pairs by their longer value: `longer` supplies it, and `shorter` the other.
struct Direction<'a> {
    longer: &'a Lengths<'a>,
    shorter: &'a Lengths<'a>,
    /// What becomes of two values of the same length.
    equal: EqualLengths,
    longer_is_probe: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum EqualLengths {
    /// The two lists are one, and a member pairs with those before it.
    Earlier,
    All,
    /// The other direction has them.
    None,
}

impl Direction<'_> {
    fn pair(&self, longer: u32, shorter: u32) -> ByRole<u32> {
        if self.longer_is_probe {
            ByRole { probe: longer, candidate: shorter }
        } else {
            ByRole { probe: shorter, candidate: longer }
        }
    }
}

impl JoinInput<'_> {
    pub fn pairs(&self) -> f64 {
        let candidates = self.candidates.len() as f64;
        candidates * self.probes.map_or((candidates - 1.0) / 2.0, |probes| probes.len() as f64)
    }

    /// Calls `join` with the directions that together cover each pair once, and the share of the work in each.
    fn by_longer(
        &self,
        values: &ArchivedValues,
        join: impl Fn(&Direction, f64) -> Result<u64>,
    ) -> Result<u64> {
        let lengths = |ids| Lengths { ids, by_length: by_length(values, ids) };
        let (candidates, probes) = (&lengths(self.candidates), self.probes.map(lengths));
        let Some(probes) = &probes else {
            return join(
                &Direction {
                    longer: candidates,
                    shorter: candidates,
                    equal: EqualLengths::Earlier,
                    longer_is_probe: true,
                },
                1.0,
            );
        };
        let forward = Direction {
            longer: probes,
            shorter: candidates,
            equal: EqualLengths::All,
            longer_is_probe: true,
        };
        let backward = Direction {
            longer: candidates,
            shorter: probes,
            equal: EqualLengths::None,
            longer_is_probe: false,
        };
        Ok(join(&forward, 0.5)? + join(&backward, 0.5)?)
    }
}
