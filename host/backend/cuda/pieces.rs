//! Cuts work into tasks that fit on a device. Where the whole table does not fit either, a task
//! brings the rows and values that it reads.

use std::ops::Range;
use std::sync::Arc;

use hyperblocker_kernels::data::{ArchivedValues, Column, MISSING, PADDING, Values, native32, native64};
use hyperblocker_kernels::work::{ArchivedBatch, ArchivedCandidates, Batch, Candidates, SPARE, Unit};

use super::bundle::Bundle;
use crate::archive::{Archive, Image};
use crate::encode::Encoded;
use crate::error::{Error, Result};
use crate::index::Index;

/// The most comparisons in a task, which keeps positions within `u32` and launches short.
pub const MOST_COMPARISONS: u64 = 1 << 30;

pub struct Task {
    pub branch: usize,
    /// The candidates and, with `rows`, the task's own columns and values.
    pub bundle: Arc<Bundle>,
    pub batch: Archive<Batch>,
    /// For each table, the row that each of the task's own rows stands for.
    pub rows: Option<Vec<Vec<u32>>>,
    pub comparisons: u64,
    /// Its part of the planner's estimate, for progress.
    pub work: f64,
}

/// The bytes that a stream has for a task.
#[derive(Clone, Copy)]
pub struct Room {
    pub batch: usize,
    pub bundle: usize,
}

pub struct Cutter<'a> {
    pub encoded: &'a Encoded,
    pub index: &'a Index,
    pub branch: usize,
    pub room: Room,
    pub table_is_resident: bool,
}

pub fn comparisons(batch: &ArchivedBatch) -> u64 {
    batch.units.iter().map(|unit| unit.range().len() as u64).sum()
}

impl Cutter<'_> {
    /// Passes on tasks that together do the batch. `shared` is the bundle of `candidates`.
    pub fn cut(
        &self,
        candidates: &ArchivedCandidates,
        shared: &Arc<Bundle>,
        batch: &Archive<Batch>,
        each: &mut dyn FnMut(Task) -> Result<()>,
    ) -> Result<()> {
        if self.table_is_resident && self.fits(shared, batch) {
            return each(self.task(shared.clone(), batch.clone(), None));
        }
        self.cut_part(self.restrict(candidates, batch, 0..batch.rows.len(), 0..candidates.rows.len()), each)
    }

    fn cut_part(
        &self,
        (mut candidates, mut batch): (Candidates, Batch),
        each: &mut dyn FnMut(Task) -> Result<()>,
    ) -> Result<()> {
        if batch.units.is_empty() {
            return Ok(());
        }
        let (whole, whole_batch) = (Archive::new(&candidates, 0), Archive::new(&batch, 0));
        let bundle = Bundle::new([whole.image()]);
        if self.fits(&bundle, &whole_batch) {
            if self.table_is_resident {
                return each(self.task(bundle, whole_batch, None));
            }
            let rows = self.renumber(&mut candidates, &mut batch);
            let bundle =
                Bundle::new([Archive::new(&candidates, 0).image()].into_iter().chain(self.table_of(&rows)));
            if bundle.bytes <= self.room.bundle {
                return each(self.task(bundle, Archive::new(&batch, 0), Some(rows)));
            }
        }
        drop((candidates, batch));
        let (probes, members) = (whole_batch.rows.len(), whole.rows.len());
        let halves =
            if probes > 1 && (4 * probes >= members || self.batch_bytes(&whole_batch) > self.room.batch) {
                [(0..probes / 2, 0..members), (probes / 2..probes, 0..members)]
            } else if members > 1 {
                [(0..probes, 0..members / 2), (0..probes, members / 2..members)]
            } else {
                return Err(Error::failure(
                    "one pair of rows does not fit in GPU memory; raise --gpu-memory, or use --backend cpu",
                ));
            };
        halves.into_iter().try_for_each(|(probes, members)| {
            self.cut_part(self.restrict(&whole, &whole_batch, probes, members), each)
        })
    }

    fn task(&self, bundle: Arc<Bundle>, batch: Archive<Batch>, rows: Option<Vec<Vec<u32>>>) -> Task {
        Task { branch: self.branch, bundle, comparisons: comparisons(&batch), batch, rows, work: 0.0 }
    }

    /// The archive, and for each unit a position and a share of the bitmap.
    fn batch_bytes(&self, batch: &Archive<Batch>) -> usize {
        batch.image().bytes.len() + 5 * batch.units.len()
    }

    fn fits(&self, bundle: &Bundle, batch: &Archive<Batch>) -> bool {
        bundle.bytes <= self.room.bundle
            && self.batch_bytes(batch) <= self.room.batch
            && comparisons(batch) <= MOST_COMPARISONS
    }

    /// The work between some probes and some members, without the entries and rows that it does not
    /// touch. A probe keeps all its units with a member, so each pair still has one first signature.
    fn restrict(
        &self,
        candidates: &ArchivedCandidates,
        batch: &ArchivedBatch,
        probes: Range<usize>,
        members: Range<usize>,
    ) -> (Candidates, Batch) {
        let entries = native32(&candidates.entries);
        let units = || batch.units.iter().filter(|unit| probes.contains(&(unit.probe.to_native() as usize)));
        let mut depth = vec![0_i64; entries.len() + 1];
        for range in units().map(|unit| unit.range()) {
            depth[range.start] += 1;
            depth[range.end] -= 1;
        }
        let mut covering = 0;
        let is_kept = |&entry: &u32| {
            covering += depth[entry as usize];
            covering > 0 && members.contains(&(entries[entry as usize] as usize))
        };
        let kept_entries: Vec<u32> = (0..entries.len() as u32).filter(is_kept).collect();
        let kept_members = distinct(kept_entries.iter().map(|&entry| entries[entry as usize]));
        let (mut kept_probes, mut kept_units) = (Vec::new(), Vec::new());
        for unit in units() {
            let (start, end) = (rank(&kept_entries, unit.start.into()), rank(&kept_entries, unit.end.into()));
            if start < end {
                kept_probes
                    .extend(Some(unit.probe.to_native()).filter(|probe| kept_probes.last() != Some(probe)));
                kept_units.push(Unit { probe: kept_probes.len() as u32 - 1, start, end });
            }
        }
        let later = self.index.words().1;
        let planes = |words: &[u64], stride: usize, kept: &[u32], spare: usize| {
            words
                .chunks(stride.max(1))
                .flat_map(|plane| pick(plane, kept, 1).into_iter().chain(vec![0; spare]))
                .collect()
        };
        let candidates = Candidates {
            rows: pick(native32(&candidates.rows), &kept_members, 1),
            entries: kept_entries.iter().map(|&entry| rank(&kept_members, entries[entry as usize])).collect(),
            sketches: planes(native64(&candidates.sketches), candidates.stride(), &kept_entries, SPARE),
            later_sketches: pick(native64(&candidates.later_sketches), &kept_members, later),
        };
        let batch = Batch {
            rows: pick(native32(&batch.rows), &kept_probes, 1),
            sketches: planes(native64(&batch.sketches), batch.rows.len(), &kept_probes, 0),
            later_sketches: pick(native64(&batch.later_sketches), &kept_probes, later),
            units: kept_units,
        };
        (candidates, batch)
    }

    /// Numbers the work's rows from 0, in their order, and returns what they were in each table.
    fn renumber(&self, candidates: &mut Candidates, batch: &mut Batch) -> Vec<Vec<u32>> {
        let mut sides = [&mut batch.rows, &mut candidates.rows];
        if self.index.probes_right {
            sides.reverse();
        }
        let tables = sides.chunks_mut(if self.encoded.one_table { 2 } else { 1 }).map(|sides| {
            let rows = distinct(sides.iter().flat_map(|side| side.iter().copied()));
            sides.iter_mut().flat_map(|side| side.iter_mut()).for_each(|row| *row = rank(&rows, *row));
            rows
        });
        tables.collect()
    }

    /// The columns and the values of some rows, with value ids renumbered within each domain.
    fn table_of(&self, rows: &[Vec<u32>]) -> Vec<Image> {
        let (bound, encoded) = (&self.encoded.bound, self.encoded);
        let columns: Vec<Vec<u32>> = encoded
            .columns
            .iter()
            .zip(&bound.recipes)
            .map(|(column, recipe)| pick(column.ids(), &rows[recipe.table], 1))
            .collect();
        let in_domain = |domain: usize| {
            columns.iter().zip(&bound.recipes).filter(move |(_, recipe)| recipe.domain == domain)
        };
        let kept: Vec<Vec<u32>> = (0..bound.domains)
            .map(|domain| {
                distinct(in_domain(domain).flat_map(|(ids, _)| ids.iter().copied()).chain([MISSING]))
            })
            .collect();
        let columns = columns.iter().zip(&bound.recipes).map(|(ids, recipe)| {
            Archive::new(&Column { ids: ids.iter().map(|&id| rank(&kept[recipe.domain], id)).collect() }, 0)
                .image()
        });
        let values = encoded
            .values
            .iter()
            .zip(&bound.views)
            .map(|(values, view)| Archive::new(&values_of(values, &kept[view.domain]), 0).image());
        columns.chain(values).collect()
    }
}

fn values_of(values: &ArchivedValues, ids: &[u32]) -> Values {
    let facts_per_value = values.facts_per_value.to_native();
    let facts = pick(native64(&values.facts), ids, facts_per_value as usize);
    let mut kept = Values { starts: vec![0], facts, facts_per_value, ..Values::default() };
    for span in ids.iter().map(|&id| values.span(id)) {
        kept.narrow.extend(values.narrow.get(span.clone()).unwrap_or_default());
        kept.wide.extend(native32(&values.wide).get(span.clone()).unwrap_or_default());
        kept.weights.extend(native32(&values.weights).get(span).unwrap_or_default());
        kept.starts.push((kept.narrow.len() + kept.wide.len()) as u64);
    }
    kept.narrow.extend(values.is_narrow().then_some([0; PADDING]).into_iter().flatten());
    kept
}

/// The records of `width` items at these indexes.
fn pick<T: Copy>(items: &[T], indexes: &[u32], width: usize) -> Vec<T> {
    indexes.iter().flat_map(|&index| &items[index as usize * width..][..width]).copied().collect()
}

fn distinct(numbers: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut numbers: Vec<u32> = numbers.collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

/// How many of the ascending `numbers` are below `number`.
fn rank(numbers: &[u32], number: u32) -> u32 {
    numbers.partition_point(|&other| other < number) as u32
}
