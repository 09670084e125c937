//! Decides a measure on the open pairs, each by the cheapest form that can.

use hyperblocker_kernels::data::ArchivedValues;
use hyperblocker_kernels::measure::BatchForm;
use hyperblocker_kernels::measures::{self, MEASURES};
use hyperblocker_kernels::plan::ArchivedPredicate;
use hyperblocker_kernels::threshold::Threshold;

use super::{Verdict, Verifier};
use crate::base::ids::ValueId;
use crate::base::parallel::{prefetch_span, prefetch_values};
use crate::base::simd::{Kernel, Lanes};
use crate::exec::cpu::diagonals;

impl Verifier<'_> {
    /// Settles some of the open pairs in the `memo`. The others stay open, and each gets one of [`Self::verdicts`].
    pub(super) fn measure(&mut self, predicate: &ArchivedPredicate, index: u32, memo: &mut [Verdict]) {
        let measure = &MEASURES[index as usize];
        let values = self.data.values[predicate.values.to_native() as usize];
        let threshold = predicate.threshold.get();
        if measure.batch.is_some() {
            self.settle_equal_values(memo);
        }
        let limit = |x, y| (measure.max_edits)(x, y, threshold);
        if matches!(measure.batch, Some(BatchForm::EditDistance)) && are_short_and_tight(values, limit) {
            // This also fetches the texts of the pairs that it leaves open.
            self.settle_short_texts(values, limit, memo);
        } else {
            prefetch_values(values, self.ids.iter().flat_map(|&(x, y)| [x, y]));
        }
        self.decide(index, values, threshold);
    }

    /// Decides the pairs whose texts need not be read: equal ones pass, and missing ones fail.
    fn settle_equal_values(&mut self, memo: &mut [Verdict]) {
        let mut count = 0;
        for at in 0..self.open.len() {
            let (pair, (x, y)) = (self.open[at], self.ids[at]);
            let present = x.is_present() & y.is_present();
            memo[pair as usize] = present.into();
            (self.open[count], self.ids[count]) = (pair, (x, y));
            count += usize::from(present & (x != y));
        }
        self.open.truncate(count);
        self.ids.truncate(count);
    }

    /// Decides the pairs that [`diagonals`] can. `limit` gives the edits that two lengths allow.
    fn settle_short_texts(
        &mut self,
        values: &ArchivedValues,
        limit: impl Fn(u32, u32) -> Option<u32>,
        memo: &mut [Verdict],
    ) {
        /// A pair's texts are asked for so many pairs before they are read, and where they lie as many before that.
        const AHEAD: usize = 12;
        let mut count = 0;
        for step in 0..self.open.len() + 2 * AHEAD {
            let both = |behind: usize| self.ids.get(step.checked_sub(behind)?).map(|&(x, y)| [x, y]);
            if let Some(ids) = both(0) {
                ids.iter().for_each(|&id| prefetch_span(values, id));
            }
            if let Some(ids) = both(AHEAD) {
                ids.iter().for_each(|&id| diagonals::prefetch(&values.narrow, values.span(id).start));
            }
            let Some(at) = step.checked_sub(2 * AHEAD) else { continue };
            let (pair, ids) = (self.open[at], self.ids[at]);
            let [x, y] = [ids.0, ids.1].map(|id| values.span(id));
            let limit = limit(x.len() as u32, y.len() as u32);
            match limit.and_then(|limit| diagonals::within(&values.narrow, x, y, limit)) {
                Some(held) => memo[pair as usize] = held.into(),
                None => {
                    (self.open[count], self.ids[count]) = (pair, ids);
                    count += 1;
                }
            }
        }
        self.open.truncate(count);
        self.ids.truncate(count);
    }

    /// Decides the open pairs, by the measure with this index.
    fn decide(&mut self, index: u32, values: &ArchivedValues, threshold: Threshold) {
        let Self { ids, verdicts, scratch, .. } = self;
        let measure = &MEASURES[index as usize];
        let mut one_by_one = |ids: &[(ValueId, ValueId)], verdicts: &mut Vec<bool>| {
            self.isa.run(OneByOne { measure: index, values, threshold, ids, scratch, verdicts });
        };
        let Some(batch) = measure.batch else { return one_by_one(ids, verdicts) };
        // The pairs of one probe come together, with the probe on either side.
        let mut rest = &ids[..];
        while let [(x, y), after @ ..] = rest {
            let probe = if after.first().is_some_and(|next| next.0 == *x || next.1 == *x) { *x } else { *y };
            let (run, after) =
                rest.split_at(rest.iter().take_while(|&&(x, y)| x == probe || y == probe).count());
            let length = values.length(probe);
            let limit = |other: u32| (measure.max_edits)(length, other, threshold).unwrap_or(0);
            let others = run.iter().map(|&(x, y)| if x == probe { y } else { x });
            let is_decided = match batch {
                BatchForm::EditDistance => {
                    self.edits.decide::<false>(self.isa, values, probe, others, limit, verdicts)
                }
                BatchForm::EditDistanceWithSwaps => self.edits.decide::<true>(
                    self.isa,
                    values,
                    probe,
                    others,
                    |other| limit(other) / 2,
                    verdicts,
                ),
            };
            if !is_decided {
                one_by_one(run, verdicts);
            }
            rest = after;
        }
    }
}

/// Whether [`diagonals`] can decide two texts of the mean length, and so is worth a pass over the pairs.
fn are_short_and_tight(values: &ArchivedValues, limit: impl Fn(u32, u32) -> Option<u32>) -> bool {
    let mean = values.narrow.len().div_ceil(values.count());
    values.is_narrow() && limit(mean as u32, mean as u32).is_some_and(|limit| diagonals::takes(mean, limit))
}

/// A measure's own definition, which the compiler may vectorise for the instruction set.
struct OneByOne<'a> {
    measure: u32,
    values: &'a ArchivedValues,
    threshold: Threshold,
    ids: &'a [(ValueId, ValueId)],
    scratch: &'a mut [u32],
    verdicts: &'a mut Vec<bool>,
}

impl Kernel for OneByOne<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        // Neighbouring pairs often have the same values.
        let mut previous = None;
        for &ids in self.ids {
            let held = match previous {
                Some((same, held)) if same == ids => held,
                _ => measures::holds(self.measure, self.values, ids, self.threshold, self.scratch),
            };
            previous = Some((ids, held));
            self.verdicts.push(held);
        }
    }
}
