//! The pieces of a text, such that two texts within `k` edits have one in common.
//!
//! Cut the longer text into `k + 1` segments. Some segment `i` is intact in the other text, with at most `i` edits before it
//! and `k − i` after (Li, Deng and Feng 2011). So the first segments are placed from the start and the last from the end, and
//! one that may have moved is taken at each offset. Unlike those of [`segments`](crate::index::segments), a text's pieces are
//! the same whether it probes or is probed, so rows can be grouped by them as by a key.
//!
//! Texts of many lengths share one way of cutting, which is fitted to a sample so that few pairs share a piece by chance.

use std::sync::OnceLock;

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::Symbol;

use crate::base::archive::Archive;
use crate::base::hash::mix;
use crate::base::ids::ValueId;
use crate::base::parallel;
use crate::index::{Bounds, ByRole};

/// The hashes of a text's pieces. 0 stands for no piece.
pub type Signatures = [u16; 8];

/// With more edits, a text would have too many pieces.
const MOST_EDITS: u32 = 2;
/// The shares of a sample that are shorter than each length at which a new way of cutting may start.
const QUANTILES: [f64; 5] = [0.005, 0.05, 0.2, 0.5, 0.8];
/// No more than this many characters of a text are in its pieces.
const LONGEST: u32 = 48;

pub struct Pieces {
    values: Archive<Values>,
    edits: u32,
    /// By ascending length. Each is used for the pairs whose longer text is at least that long, and shorter than the next.
    cuttings: Vec<Cutting>,
    /// The mean number of a text's pieces.
    pub count: f64,
    /// The mean number that two texts share.
    pub shared: f64,
    table: OnceLock<Vec<Signatures>>,
}

/// Where each segment starts, and then where the last one ends, in a text of just that length.
#[derive(Clone)]
struct Cutting(Vec<u32>);

impl Cutting {
    fn length(&self) -> u32 {
        self.0[self.0.len() - 1]
    }

    /// Calls `each` with the hash of each piece that a text is long enough to have.
    #[inline(always)]
    fn pieces<S: Symbol>(&self, text: &[S], mut each: impl FnMut(u16)) {
        let edits = self.0.len() - 2;
        for (segment, bounds) in self.0.windows(2).enumerate() {
            let play = segment.min(edits - segment);
            let size = ((bounds[1] - bounds[0]) as usize).saturating_sub(play);
            let is_from_end = 2 * segment > edits;
            let offset = if is_from_end { self.length() - bounds[1] } else { bounds[0] } as usize;
            // An empty piece is in every text.
            let offsets = if size == 0 { 0..=0 } else { offset..=offset + play };
            for offset in offsets.filter(|offset| offset + size <= text.len()) {
                let piece = &text[if is_from_end { text.len() - offset - size } else { offset }..][..size];
                let seed = u64::from(self.length()) << 8 | segment as u64;
                let folded = piece.iter().fold(seed, |hash, &symbol| {
                    (hash ^ u64::from(symbol.into())).wrapping_mul(0x0100_0000_01b3)
                });
                each((mix(0, folded) as u16).max(1));
            }
        }
    }
}

impl Pieces {
    /// `None` if the measure does not bound the edits, or allows too many. `sample` has the values of some rows.
    pub fn new(bounds: &Bounds, sample: &ByRole<Vec<ValueId>>) -> Option<Self> {
        let sizes = &bounds.sizes.distinct;
        let mut edits = 0;
        for &probe in sizes {
            for (candidate, _) in bounds.candidates(probe) {
                edits = bounds.edits(probe, candidate).filter(|&most| most <= MOST_EDITS)?.max(edits);
            }
        }
        let values = bounds.sizes.values.clone();
        let with = |cuttings: Vec<Cutting>| Self::judged(values.clone(), edits, cuttings, sample);
        let mut lengths = Vec::from_iter(
            sample.candidate.iter().chain(&sample.probe).map(|&id| values.length(id).min(LONGEST)),
        );
        lengths.sort_unstable();
        let shortest = sizes.first().filter(|_| edits > 0 && !lengths.is_empty())?.min(&LONGEST);
        let mut starts = Vec::from_iter(
            [*shortest]
                .into_iter()
                .chain(QUANTILES.map(|share| lengths[(share * lengths.len() as f64) as usize])),
        );
        starts.dedup();
        let fitted = Vec::from_iter(
            starts.into_iter().map(|length| fitted(length, edits, |cutting| with(vec![cutting]).shared)),
        );
        // A text also has the pieces of those up to `edits` longer, which must be of one more cutting at most.
        let is_spaced = |cuttings: &Vec<Cutting>| {
            cuttings[1..].windows(2).all(|both| both[1].length() - both[0].length() >= edits)
        };
        let chosen = |set: usize| {
            Vec::from_iter((0..fitted.len()).filter(|at| set >> at & 1 == 1).map(|at| fitted[at].clone()))
        };
        let all = (1..1 << fitted.len()).step_by(2).map(chosen).filter(is_spaced).map(with);
        // Each piece is one more copy of the row to group, for each piece of another predicate.
        let price = |pieces: &Self| (pieces.shared + 1e-4) * pieces.count.powi(2);
        all.min_by(|a, b| price(a).total_cmp(&price(b)))
    }

    fn judged(
        values: Archive<Values>,
        edits: u32,
        cuttings: Vec<Cutting>,
        sample: &ByRole<Vec<ValueId>>,
    ) -> Self {
        let pieces = Self { values, edits, cuttings, count: 0.0, shared: 0.0, table: OnceLock::new() };
        let of_sample = |ids: &[ValueId]| {
            Vec::from_iter(ids.iter().flat_map(|&id| pieces.compute(id)).filter(|&hash| hash != 0))
        };
        let [ours, theirs] = [&sample.candidate, &sample.probe].map(|ids| of_sample(ids));
        let mut counts = vec![0_u16; 1 << u16::BITS];
        ours.iter().for_each(|&hash| counts[usize::from(hash)] += 1);
        let shared: f64 = theirs.iter().map(|&hash| f64::from(counts[usize::from(hash)])).sum();
        let [candidates, probes] = [&sample.candidate, &sample.probe].map(|ids| ids.len().max(1) as f64);
        Self {
            count: (ours.len() + theirs.len()) as f64 / (candidates + probes),
            shared: (shared + 1.0) / (candidates * probes),
            ..pieces
        }
    }

    /// Every value's signatures, by its id.
    pub fn table(&self) -> &[Signatures] {
        if self.table.get().is_none() {
            // As for sketches, the parallel loop must run outside `get_or_init`.
            let _ = self.table.set(parallel::tabulate(self.values.count(), 1 << 12, |id| {
                self.compute(ValueId::new(id as u32))
            }));
        }
        self.table.get().map_or(&[], Vec::as_slice)
    }

    fn compute(&self, id: ValueId) -> Signatures {
        match self.values.is_narrow() {
            true => self.of_text(self.values.narrow_value(id).symbols),
            false => self.of_text(self.values.wide_value(id).symbols),
        }
    }

    fn of_text<S: Symbol>(&self, text: &[S]) -> Signatures {
        let mut signatures = Signatures::default();
        let mut count = 0;
        let length = text.len() as u32;
        let first = self.cuttings.iter().rposition(|cutting| cutting.length() <= length).unwrap_or(0);
        for cutting in self.cuttings[first..]
            .iter()
            .take_while(|cutting| length > 0 && cutting.length() <= length + self.edits)
        {
            cutting.pieces(text, |hash| {
                let is_new = !signatures[..count].contains(&hash);
                signatures[count] = if is_new { hash } else { 0 };
                count += usize::from(is_new);
            });
        }
        signatures
    }
}

/// A cutting for texts of some length. It starts with even segments, and moves their ends while that lowers `price`.
fn fitted(length: u32, edits: u32, price: impl Fn(Cutting) -> f64) -> Cutting {
    let mut best = Cutting((0..=edits + 1).map(|segment| segment * length / (edits + 1)).collect());
    let mut least = price(best.clone());
    loop {
        let moves = (1..=edits as usize).flat_map(|at| [(at, -1), (at, 1)]).map(|(at, step)| {
            let mut moved = best.clone();
            moved.0[at] = moved.0[at].saturating_add_signed(step).clamp(moved.0[at - 1], moved.0[at + 1]);
            (price(moved.clone()), moved)
        });
        match moves.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|(price, _)| *price < least) {
            Some(better) => (least, best) = better,
            None => return best,
        }
    }
}

/// The greatest signature that two texts share; 0 if they share none.
#[inline(always)]
pub fn greatest_shared(ours: &Signatures, theirs: &Signatures) -> u16 {
    // With no branch, the compiler compares all of `ours` at once.
    let mut shared = Signatures::default();
    for &other in theirs {
        shared
            .iter_mut()
            .zip(ours)
            .for_each(|(shared, &hash)| *shared |= if hash == other { hash } else { 0 });
    }
    shared.into_iter().fold(0, u16::max)
}
