//! Cuts work into tasks that fit on a device. Where the whole table does not fit either, a task
//! brings the rows and values that it reads.

use std::ops::Range;
use std::sync::Arc;

use hyperblocker_kernels::data::{ArchivedValues, IdColumn, PADDING, Values, native32, native64};
use hyperblocker_kernels::work::{ArchivedBatch, ArchivedCandidates, Batch, Candidates, SPARE, Unit};

use super::buffers::DeviceBuffers;
use crate::base::archive::{Archive, Image};
use crate::base::error::{Error, Result};
use crate::base::ids::{RowId, Side, ValueId};
use crate::exec::Prepared;
use crate::index::Index;

/// The most comparisons in a task, which keeps positions within `u32` and launches short.
pub const MOST_COMPARISONS: u64 = 1 << 30;

pub struct Task {
    pub branch: usize,
    /// The candidates and, with `rows`, the task's own columns and values.
    pub buffers: Arc<DeviceBuffers>,
    pub batch: Archive<Batch>,
    /// For each table, the row that each of the task's own rows stands for.
    pub rows: Option<Vec<Vec<RowId>>>,
    pub comparisons: u64,
    /// Its part of the planner's estimate, for progress.
    pub work: f64,
}

/// The bytes that a stream has for a task.
#[derive(Clone, Copy)]
pub struct Room {
    pub batch: usize,
    pub buffers: usize,
}

pub struct Cutter<'a> {
    pub prepared: Prepared<'a>,
    pub index: &'a Index,
    pub branch: usize,
    pub room: Room,
    pub table_is_resident: bool,
}

impl Cutter<'_> {
    /// Passes on tasks that together do the batch. `shared` holds `candidates`.
    pub fn cut(
        &self,
        candidates: &ArchivedCandidates,
        shared: &Arc<DeviceBuffers>,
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
        let buffers = DeviceBuffers::new([whole.image()]);
        if self.fits(&buffers, &whole_batch) {
            if self.table_is_resident {
                return each(self.task(buffers, whole_batch, None));
            }
            let rows = self.renumber(&mut candidates, &mut batch);
            let buffers = DeviceBuffers::new(
                [Archive::new(&candidates, 0).image()].into_iter().chain(self.table_of(&rows)),
            );
            if buffers.bytes <= self.room.buffers {
                return each(self.task(buffers, Archive::new(&batch, 0), Some(rows)));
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

    fn task(
        &self,
        buffers: Arc<DeviceBuffers>,
        batch: Archive<Batch>,
        rows: Option<Vec<Vec<RowId>>>,
    ) -> Task {
        Task { branch: self.branch, buffers, comparisons: batch.comparisons(), batch, rows, work: 0.0 }
    }

    /// The archive, and for each unit a position and a share of the bitmap.
    fn batch_bytes(&self, batch: &Archive<Batch>) -> usize {
        batch.image().bytes.len() + 5 * batch.units.len()
    }

    fn fits(&self, buffers: &DeviceBuffers, batch: &Archive<Batch>) -> bool {
        buffers.bytes <= self.room.buffers
            && self.batch_bytes(batch) <= self.room.batch
            && batch.comparisons() <= MOST_COMPARISONS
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
            let (start, end) =
                (rank(&kept_entries, unit.start.to_native()), rank(&kept_entries, unit.end.to_native()));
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
            rows: pick(&candidates.rows, &kept_members, 1),
            entries: kept_entries.iter().map(|&entry| rank(&kept_members, entries[entry as usize])).collect(),
            sketches: planes(native64(&candidates.sketches), candidates.stride(), &kept_entries, SPARE),
            later_sketches: pick(native64(&candidates.later_sketches), &kept_members, later),
        };
        let batch = Batch {
            rows: pick(&batch.rows, &kept_probes, 1),
            sketches: planes(native64(&batch.sketches), batch.rows.len(), &kept_probes, 0),
            later_sketches: pick(native64(&batch.later_sketches), &kept_probes, later),
            units: kept_units,
        };
        (candidates, batch)
    }

    /// Numbers the work's rows from 0, in their order, and returns what they were in each table.
    fn renumber(&self, candidates: &mut Candidates, batch: &mut Batch) -> Vec<Vec<RowId>> {
        let mut sides = [&mut batch.rows, &mut candidates.rows];
        if self.index.probe_side == Side::Right {
            sides.reverse();
        }
        let tables = sides.chunks_mut(if self.prepared.encoded.one_table { 2 } else { 1 }).map(|sides| {
            let rows = distinct(sides.iter().flat_map(|side| side.iter().copied()));
            sides
                .iter_mut()
                .flat_map(|side| side.iter_mut())
                .for_each(|row| *row = RowId::new(rank(&rows, *row)));
            rows
        });
        tables.collect()
    }

    /// The columns, the cut-offs and the values of some rows, with value ids renumbered within each domain.
    fn table_of(&self, rows: &[Vec<RowId>]) -> Vec<Image> {
        let Prepared { encoded, searched, .. } = self.prepared;
        let bound = &encoded.bound;
        // A search's cut-offs are values of its probes' domain, with one for each of their rows.
        let expressions = bound
            .expressions
            .iter()
            .chain(bound.searches.iter().map(|search| bound.expression(search.probes)));
        let columns: Vec<(usize, Vec<ValueId>)> =
            (encoded.columns.iter().chain(&searched.cutoffs).zip(expressions))
                .map(|(column, operand)| {
                    (operand.domain, rows[operand.table].iter().map(|&row| column.ids()[row]).collect())
                })
                .collect();
        let in_domain = |domain: usize| {
            columns.iter().filter(move |column| column.0 == domain).flat_map(|column| &column.1)
        };
        let kept: Vec<Vec<ValueId>> = (0..bound.domains)
            .map(|domain| distinct(in_domain(domain).copied().chain([ValueId::MISSING])))
            .collect();
        let columns = columns.iter().map(|(domain, ids)| {
            let ids = ids.iter().map(|&id| ValueId::new(rank(&kept[*domain], id))).collect();
            Archive::new(&IdColumn { ids }, 0).image()
        });
        let values = (encoded.values.iter().zip(&bound.representations)).map(|(values, representation)| {
            Archive::new(&values_of(values, &kept[representation.domain]), 0).image()
        });
        columns.chain(values).collect()
    }
}

fn values_of(values: &ArchivedValues, ids: &[ValueId]) -> Values {
    let statistics_per_value = values.statistics_per_value.to_native();
    let statistics = pick(
        native64(&values.statistics),
        &ids.iter().map(|id| id.get()).collect::<Vec<_>>(),
        statistics_per_value as usize,
    );
    let mut kept = Values { starts: vec![0], statistics, statistics_per_value, ..Values::default() };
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

fn distinct<T: Ord>(numbers: impl Iterator<Item = T>) -> Vec<T> {
    let mut numbers: Vec<T> = numbers.collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

/// How many of the ascending `numbers` are below `number`.
fn rank<T: Copy + Ord>(numbers: &[T], number: T) -> u32 {
    numbers.partition_point(|&other| other < number) as u32
}
